//! The extended protocol: Parse, Bind, Describe, Execute and Close.

use std::sync::Arc;

use lockstep_values::{Error, Result, SqlState, Type, Value};

use super::cursor::Cursor;
use super::dispatch::{Answer, Reply, sender};
use super::portal::{self, Portal, State};
use super::prepared::Prepared;
use super::run::Course;
use super::shared::NamedStatement;
use super::{Client, Description, Execution, Format, Session};

/// The protocol counts parameters in sixteen bits.
const MAX_PARAMETERS: usize = u16::MAX as usize;

/// A parameter's value as the client sent it. `None` is NULL.
type Argument<'a> = (Format, Option<&'a [u8]>);

impl Session {
    /// A type oid of zero leaves the type to be inferred.
    pub fn parse(
        &mut self,
        name: &str,
        text: &str,
        type_oids: &[u32],
        client: &mut dyn Client,
    ) -> Result<()> {
        let cached = self.cache.text(text, type_oids);
        let text = cached.as_ref().map_or_else(|| text.into(), |cached| Arc::clone(&cached.text));
        self.wake(&text);
        if name.is_empty() {
            self.close_statement(name);
        }
        let prepared = match cached {
            Some(cached) if self.is_current(&cached)? => cached,
            _ => {
                let prepared = Arc::new(self.prepare_text(text, type_oids, client)?);
                self.cache.keep_text(type_oids, &prepared);
                prepared
            }
        };
        self.shared
            .add_statement(name, NamedStatement { prepared, time: self.query_time, sql: None })
    }

    fn prepare_text(
        &mut self,
        text: Arc<str>,
        type_oids: &[u32],
        client: &mut dyn Client,
    ) -> Result<Prepared> {
        let mut statements = self.parse_text(&text, client)?;
        if statements.len() > 1 {
            let message = "cannot insert multiple commands into a prepared statement";
            return Err(Error::new(SqlState::SYNTAX_ERROR, message));
        }
        let declared =
            type_oids.iter().map(|oid| self.declared_type(*oid)).collect::<Result<_>>()?;
        let Some(parsed) = statements.pop() else { return Ok(Prepared::empty(text, declared)) };
        if parsed.parameter_count > MAX_PARAMETERS {
            return Err(super::context::no_parameter(parsed.parameter_count));
        }
        self.prepare(parsed.statement, text, declared)
    }

    fn declared_type(&mut self, oid: u32) -> Result<Type> {
        if oid == 0 {
            return Ok(Type::Unknown);
        }
        if let Some(ty) = Type::from_oid(oid).filter(|ty| !ty.is_polymorphic()) {
            return Ok(ty);
        }
        self.check_accepts(None)?;
        let schema = self.transaction()?.schema();
        let enum_type = |oid| schema.enum_type(oid).map(|_| Type::Enum(oid));
        enum_type(oid).or_else(|| Some(enum_type(oid - 1)?.array())).ok_or_else(|| {
            Error::new(SqlState::UNDEFINED_OBJECT, format!("type with OID {oid} does not exist"))
        })
    }

    pub fn bind(
        &mut self,
        portal: &str,
        statement: &str,
        arguments: &[Argument<'_>],
        formats: Vec<Format>,
    ) -> Result<()> {
        let prepared = self.shared.statement(statement)?;
        self.wake(&prepared.text);
        if arguments.len() != prepared.parameters.len() {
            return Err(violation(format!(
                "bind message supplies {} parameters, but prepared statement \"{statement}\" \
                 requires {}",
                arguments.len(),
                prepared.parameters.len()
            )));
        }
        self.check_accepts(prepared.statement.as_ref())?;
        self.portals.check_free(portal)?;
        let params = self.decode_arguments(&prepared.parameters, arguments, portal)?;
        if formats.len() > 1
            && let Some(fields) = self.fields(&prepared)?.filter(|it| it.len() != formats.len())
        {
            return Err(violation(format!(
                "bind message has {} result formats but query has {} columns",
                formats.len(),
                fields.len()
            )));
        }
        self.portals.add(portal, Portal::new(prepared, formats, State::Bound(params)));
        Ok(())
    }

    fn decode_arguments(
        &mut self,
        types: &[Type],
        arguments: &[Argument<'_>],
        portal: &str,
    ) -> Result<Vec<Value>> {
        if arguments.is_empty() {
            return Ok(Vec::new());
        }
        let context = self.reading_context(types)?;
        let decode = |(index, (ty, (format, bytes))): (usize, (_, &Argument<'_>))| {
            let Some(bytes) = bytes else { return Ok(Value::Null) };
            context.codec().decode(ty, bytes, *format).map_err(|error| {
                error.with_context(match portal {
                    "" => format!("unnamed portal parameter ${}", index + 1),
                    _ => format!("portal \"{portal}\" parameter ${}", index + 1),
                })
            })
        };
        types.iter().zip(arguments).enumerate().map(decode).collect()
    }

    pub fn parameter_oids(&self, statement: &str) -> Result<Vec<u32>> {
        Ok(self.shared.statement(statement)?.parameters.iter().map(Type::oid).collect())
    }

    /// Describes the rows of a statement, or returns false if it has none.
    pub fn describe_statement(&mut self, name: &str, client: &mut dyn Client) -> Result<bool> {
        let prepared = self.shared.statement(name)?;
        self.describe(&prepared, &[], client)
    }

    /// Describes the rows of a portal, or returns false if it has none.
    pub fn describe_portal(&mut self, name: &str, client: &mut dyn Client) -> Result<bool> {
        let portal = self.portals.get(name).ok_or_else(|| portal::missing("portal", name))?;
        if let State::Open(cursor) = &portal.state {
            let fields = cursor.stream.fields.as_deref().unwrap_or_default();
            client.describe(&Description { fields, formats: &portal.formats });
            return Ok(true);
        }
        let (prepared, formats) = (Arc::clone(&portal.prepared), portal.formats.clone());
        self.describe(&prepared, &formats, client)
    }

    fn describe(
        &mut self,
        prepared: &Prepared,
        formats: &[Format],
        client: &mut dyn Client,
    ) -> Result<bool> {
        let Some(fields) = self.fields(prepared)? else { return Ok(false) };
        self.check_accepts(None)?;
        client.describe(&Description { fields: &fields, formats });
        Ok(true)
    }

    /// If Sync is known to follow, an implicit transaction may commit before the rows are sent.
    pub fn execute(
        &mut self,
        name: &str,
        max_rows: Option<u64>,
        sync_follows: bool,
        client: &mut dyn Client,
    ) -> Result<Execution> {
        let portal = self.portals.get(name).ok_or_else(|| portal::missing("portal", name))?;
        let (prepared, formats) = (Arc::clone(&portal.prepared), portal.formats.clone());
        let Some(statement) = &prepared.statement else { return Ok(Execution::Empty) };
        // A Bind that has only just been answered has started this statement's clocks.
        if self.is_resting || !Arc::ptr_eq(&self.query, &prepared.text) {
            self.wake(&prepared.text);
        }
        self.check_accepts(Some(statement))?;
        let course = Course { is_last: sync_follows, max_rows: max_rows.unwrap_or(u64::MAX) };
        let mut cursor = match self.set_state(name, State::Spent) {
            Some(State::Open(cursor)) => cursor,
            Some(State::Bound(params)) => {
                let mut reply = Reply { client, formats: Some(&formats), course };
                match self.dispatch(&prepared, statement, params, &mut reply)? {
                    Answer::Rows(stream) => Box::new(Cursor::new(stream, Some(false))),
                    Answer::Done(tag) => {
                        client.complete(&tag);
                        return Ok(Execution::Complete);
                    }
                }
            }
            Some(State::Spent) | None => return Err(portal::cannot_run(name)),
        };
        let rows =
            cursor.forward(course.max_rows, &mut sender(&cursor.stream, &formats, client))?;
        self.absorb(&cursor.stream.context, client)?;
        let is_suspended = rows == course.max_rows;
        if !is_suspended {
            client.complete(&cursor.stream.tag(rows));
        }
        self.set_state(name, State::Open(cursor));
        Ok(if is_suspended { Execution::Suspended } else { Execution::Complete })
    }

    /// Returns the state that a portal had, unless it is gone, as when its transaction has ended.
    fn set_state(&mut self, portal: &str, state: State) -> Option<State> {
        self.portals.get(portal).map(|portal| std::mem::replace(&mut portal.state, state))
    }

    pub fn close_statement(&mut self, name: &str) {
        self.shared.statements.lock().remove(name);
    }

    pub fn close_portal(&mut self, name: &str) {
        self.portals.close(name);
    }
}

fn violation(message: String) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, message)
}
