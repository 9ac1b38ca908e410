//! Takes each kind of statement to the code that carries it out.

use std::sync::Arc;

use lockstep_values::{Error, Result, SqlState, Value};

use super::cursor::Cursor;
use super::prepared::Prepared;
use super::run::Course;
use super::settings::Assignment;
use super::stream::Stream;
use super::task::Task;
use super::{Client, Description, Format, Row, Session, Tag, portal};
use crate::plan::Field;
use crate::sql::{self, CopyDirection, Fetch, Statement, UtilityOption};
use crate::{copy, explain, password};

/// Where a statement's answer goes.
pub(super) struct Reply<'a> {
    pub client: &'a mut dyn Client,
    /// The formats of the columns, which a client that has bound a portal chooses itself.
    pub formats: Option<&'a [Format]>,
    pub course: Course,
}

pub(super) enum Answer {
    /// Any rows have been sent.
    Done(Tag),
    Rows(Stream),
}

impl From<Stream> for Answer {
    fn from(stream: Stream) -> Answer {
        if stream.fields.is_some() { Answer::Rows(stream) } else { Answer::Done(stream.tag(0)) }
    }
}

impl Session {
    pub(super) fn dispatch(
        &mut self,
        prepared: &Arc<Prepared>,
        statement: &Statement,
        params: Vec<Value>,
        reply: &mut Reply<'_>,
    ) -> Result<Answer> {
        self.check_accepts(Some(statement))?;
        let is_indirect = matches!(statement, Statement::Execute { .. });
        self.shared.registry.counters.statements.add(i64::from(!is_indirect));
        let client = &mut *reply.client;
        let tag = match statement {
            Statement::Query(_) => {
                self.begin_for(prepared, &params)?;
                return self.answer(Task::Query(Arc::clone(prepared)), params, reply);
            }
            Statement::Ddl(ddl) => {
                if let Some(command) = ddl.forbidden_in_block() {
                    self.forbid_in_block(command)?;
                    reply.course.is_last = true;
                }
                let (role, login) = (self.options().planning.role, self.shared.handle.login.role);
                let is_only_role = self.pending.schema_changer.is_none_or(|other| other == role);
                self.pending.schema_changer = Some(if is_only_role { role } else { login });
                self.pending.schema_changes.push(match &**ddl {
                    sql::Ddl::Access(change) if change.holds_password() => {
                        password::WITHHELD.into()
                    }
                    _ => Arc::clone(&prepared.text),
                });
                return self.answer(Task::Ddl(ddl.clone()), params, reply);
            }
            Statement::Explain { options, statement } => {
                let (task, params) = self.explain_task(prepared, statement, options, params)?;
                return self.answer(task, params, reply);
            }
            Statement::Execute { name, arguments } => {
                let (target, params) = self.executed(name, arguments, params)?;
                let Some(statement) = &target.statement else {
                    return Ok(Answer::Done(Tag::new("")));
                };
                if matches!(statement, Statement::Execute { .. }) {
                    return Err(Error::unsupported("EXECUTE of a prepared EXECUTE"));
                }
                return self.dispatch(&target, statement, params, reply);
            }
            Statement::SetConstraints { names, deferred } => {
                self.warn_outside_block("SET CONSTRAINTS", client);
                let task = Task::SetConstraints { names: names.clone(), deferred: *deferred };
                return self.answer(task, params, reply);
            }
            Statement::Show(name) => return self.show(name.as_deref()).map(Answer::Rows),
            Statement::Fetch(fetch) => return self.fetch(fetch, reply),
            Statement::Transaction(control) => self.control(control, client)?,
            Statement::Set(sql::Set { name, values, local }) => {
                if *local {
                    self.warn_outside_block("SET LOCAL", client);
                }
                self.assign(&Assignment::listed(name, values, *local)?).map(|()| Tag::new("SET"))?
            }
            Statement::Reset(name) => self.reset(name.as_deref())?,
            Statement::Discard(what) => self.discard(*what, client)?,
            Statement::Prepare { name, types, query, parameter_count: _ } => {
                self.prepare_named(name, types, query, &prepared.text)?
            }
            Statement::Deallocate(name) => self.deallocate(name.as_deref())?,
            Statement::Declare(declare) => self.declare(prepared, declare, params, client)?,
            Statement::Close(None) => {
                self.portals.close_from(0);
                Tag::new("CLOSE CURSOR ALL")
            }
            Statement::Close(Some(name)) if self.portals.close(name) => Tag::new("CLOSE CURSOR"),
            Statement::Close(Some(name)) => return Err(portal::missing("cursor", name)),
            Statement::Copy(copy) => match copy.direction {
                CopyDirection::IntoTable { .. } => self.load(copy, client)?,
                _ => self.unload(prepared, &copy.options, params, reply)?,
            },
            Statement::Lock { tables, allowed_by } => self.lock(tables, *allowed_by)?,
            Statement::Maintenance(maintenance) => self.maintain(maintenance)?,
            Statement::Unlisten => Tag::new("UNLISTEN"),
        };
        reply.client.set_encoding(self.encoding());
        Ok(Answer::Done(tag))
    }

    /// The columns that a statement will return, if it returns rows.
    pub(super) fn fields(&mut self, prepared: &Prepared) -> Result<Option<Arc<[Field]>>> {
        let planned =
            |prepared: &Prepared| prepared.last_plan().and_then(|plan| plan.fields.clone());
        Ok(match &prepared.statement {
            Some(Statement::Query(_)) => planned(prepared),
            Some(Statement::Explain { options, .. }) => {
                Some(Arc::new([explain::Options::parse(options)?.field()]))
            }
            Some(Statement::Show(name)) => self.show(name.as_deref())?.fields,
            Some(Statement::Execute { name, .. }) => match self.shared.statement(name) {
                Ok(target) if !matches!(target.statement, Some(Statement::Execute { .. })) => {
                    self.fields(&target)?
                }
                _ => None,
            },
            Some(Statement::Fetch(Fetch { cursor, is_move: false, .. })) => {
                self.portals.get(cursor).and_then(|portal| planned(&portal.prepared))
            }
            _ => None,
        })
    }

    fn answer(&mut self, task: Task, params: Vec<Value>, reply: &mut Reply<'_>) -> Result<Answer> {
        self.run(task, params, reply.course, reply.client).map(Answer::from)
    }

    fn explain_task(
        &mut self,
        prepared: &Arc<Prepared>,
        explained: &Statement,
        options: &[UtilityOption],
        params: Vec<Value>,
    ) -> Result<(Task, Vec<Value>)> {
        let (target, params) = match explained {
            Statement::Ddl(ddl) => {
                return Ok((Task::ExplainDdl(ddl.clone(), options.to_vec()), params));
            }
            Statement::Execute { name, arguments } => self.executed(name, arguments, params)?,
            _ => (Arc::clone(prepared), params),
        };
        if !target.has_plan() {
            return Err(Error::unsupported("EXPLAIN of this kind of statement"));
        }
        Ok((Task::ExplainQuery(target, options.to_vec()), params))
    }

    fn unload(
        &mut self,
        prepared: &Arc<Prepared>,
        options: &[UtilityOption],
        params: Vec<Value>,
        reply: &mut Reply<'_>,
    ) -> Result<Tag> {
        let fields =
            prepared.last_plan().and_then(|plan| plan.fields.clone()).ok_or_else(|| {
                Error::new(
                    SqlState::FEATURE_NOT_SUPPORTED,
                    "COPY query must have a RETURNING clause",
                )
            })?;
        let context = self.context(Vec::new())?;
        let mut unloader = copy::Unloader::new(options, &fields, &context)?;
        let course = Course { max_rows: u64::MAX, ..reply.course };
        let stream = self.run(Task::Query(Arc::clone(prepared)), params, course, reply.client)?;
        unloader.start(reply.client)?;
        let mut cursor = Cursor::new(stream, Some(false));
        let rows = cursor.forward(u64::MAX, &mut |row| unloader.row(row, reply.client))?;
        unloader.finish(reply.client)?;
        self.absorb(&cursor.stream.context, reply.client)?;
        Ok(Tag::counting("COPY", rows))
    }
}

/// Sends rows to the client as a cursor yields them.
pub(super) fn sender<'a>(
    stream: &Stream,
    formats: &'a [Format],
    client: &'a mut dyn Client,
) -> impl FnMut(&[Value]) -> Result<()> + use<'a> {
    let (fields, context) = (stream.fields.clone(), Arc::clone(&stream.context));
    move |values| {
        let description = Description { fields: fields.as_deref().unwrap_or_default(), formats };
        client.row(&Row { values, description, codec: context.codec() })
    }
}
