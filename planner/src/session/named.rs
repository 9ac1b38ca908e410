//! PREPARE and DECLARE, and the statements that use what they name.

use std::sync::Arc;

use lockstep_values::types::typmod;
use lockstep_values::{Error, Result, SqlState, Type, Value};
use sqlparser::ast;

use super::cursor::Cursor;
use super::dispatch::{Answer, Reply, sender};
use super::portal::{self, Portal, State};
use super::prepared::Prepared;
use super::run::Course;
use super::shared::{CursorRow, NamedStatement};
use super::stream::Stream;
use super::task::Task;
use super::transaction::needs_block;
use super::{Client, Description, Format, Session, Tag};
use crate::bind::{self, Clause, Names};
use crate::sql::{Declare, Fetch, Statement};

impl Session {
    pub(super) fn prepare_named(
        &mut self,
        name: &str,
        types: &[ast::DataType],
        query: &ast::Statement,
        text: &Arc<str>,
    ) -> Result<Tag> {
        let context = self.context(Vec::new())?;
        let resolve = |written| Ok(Names::of(&context).data_type(written)?.0);
        let declared = types.iter().map(resolve).collect::<Result<_>>()?;
        let statement = Statement::Query(Box::new(query.clone()));
        let prepared = Arc::new(self.prepare(statement, Arc::clone(text), declared)?);
        let named = NamedStatement { prepared, time: self.query_time, sql: Some(Arc::clone(text)) };
        self.shared.add_statement(name, named).map(|()| Tag::new("PREPARE"))
    }

    /// The statement that EXECUTE names, and the values of its arguments.
    pub(super) fn executed(
        &mut self,
        name: &str,
        arguments: &[ast::Expr],
        params: Vec<Value>,
    ) -> Result<(Arc<Prepared>, Vec<Value>)> {
        let target = self.shared.statement(name)?;
        let (expected, given) = (target.parameters.len(), arguments.len());
        if expected > 0 && expected != given {
            let message = format!("wrong number of parameters for prepared statement \"{name}\"");
            return Err(Error::new(SqlState::SYNTAX_ERROR, message)
                .with_detail(format!("Expected {expected} parameters but got {given}.")));
        }
        let context = self.context(params)?;
        let (names, clause) = (Names::of(&context), Clause::ExecuteArgument);
        let evaluate = |(index, (ty, written)): (usize, (&Type, &ast::Expr))| {
            let argument = bind::stored(written, None, clause, names)?;
            bind::assign(argument, &format!("${}", index + 1), ty, typmod::NONE, clause, names)?
                .eval_constant(&context)
        };
        let values = target.parameters.iter().zip(arguments).enumerate().map(evaluate);
        let values = values.collect::<Result<_>>()?;
        Ok((target, values))
    }

    pub(super) fn deallocate(&mut self, name: Option<&str>) -> Result<Tag> {
        let Some(name) = name else {
            self.shared.statements.lock().retain(|name, _| name.is_empty());
            return Ok(Tag::new("DEALLOCATE ALL"));
        };
        self.shared.statement(name)?;
        self.close_statement(name);
        Ok(Tag::new("DEALLOCATE"))
    }

    pub(super) fn declare(
        &mut self,
        prepared: &Arc<Prepared>,
        declare: &Declare,
        params: Vec<Value>,
        client: &mut dyn Client,
    ) -> Result<Tag> {
        let Declare { name, binary, scroll, hold, query: _ } = declare;
        if !hold && !self.in_block() {
            return Err(needs_block("DECLARE CURSOR"));
        }
        match prepared.last_plan().and_then(|plan| plan.writes) {
            Some("INSERT" | "UPDATE" | "DELETE") => {
                return Err(Error::unsupported("a data-modifying statement in DECLARE CURSOR"));
            }
            Some(locking) if *hold => {
                return Err(Error::unsupported(format_args!("{locking} in a cursor WITH HOLD")));
            }
            _ => {}
        }
        self.portals.check_free(name)?;
        let course = Course { is_last: false, max_rows: 0 };
        let stream = self.run(Task::Query(Arc::clone(prepared)), params, course, client)?;
        let formats = vec![if *binary { Format::Binary } else { Format::Text }];
        let state = State::Open(Box::new(Cursor::new(stream, *scroll)));
        let mut portal = Portal::new(Arc::clone(prepared), formats, state);
        let row = CursorRow {
            name: name.clone(),
            statement: Arc::clone(&prepared.text),
            is_holdable: *hold,
            is_binary: *binary,
            is_scrollable: *scroll != Some(false),
            creation_time: self.query_time,
        };
        portal.list(row, &self.shared);
        self.portals.add(name, portal);
        Ok(Tag::new("DECLARE CURSOR"))
    }

    pub(super) fn fetch(&mut self, fetch: &Fetch, reply: &mut Reply<'_>) -> Result<Answer> {
        let Fetch { cursor: name, direction, is_move } = fetch;
        let portal = self.portals.get(name).ok_or_else(|| portal::missing("cursor", name))?;
        let State::Open(mut cursor) = std::mem::replace(&mut portal.state, State::Spent) else {
            return Err(portal::cannot_run(name));
        };
        let context = Arc::clone(&cursor.stream.context);
        let fields = cursor.stream.fields.clone().unwrap_or_default();
        let answer = if *is_move {
            Answer::Done(Tag::counting("MOVE", cursor.fetch(*direction, &mut |_| Ok(()))?))
        } else if reply.course.max_rows < u64::MAX {
            // The client will take these rows a few at a time.
            let mut rows = Vec::new();
            let count = cursor.fetch(*direction, &mut |row| {
                rows.push(row.to_vec());
                Ok(())
            })?;
            Answer::Rows(Stream::listed(fields, rows, Tag::counting("FETCH", count), &context))
        } else {
            let formats = reply.formats.unwrap_or(&portal.formats);
            if reply.formats.is_none() {
                reply.client.describe(&Description { fields: &fields, formats });
            }
            let mut send = sender(&cursor.stream, formats, reply.client);
            Answer::Done(Tag::counting("FETCH", cursor.fetch(*direction, &mut send)?))
        };
        portal.state = State::Open(cursor);
        self.absorb(&context, reply.client)?;
        Ok(answer)
    }
}
