//! Inserts, updates and deletes. Their inputs read the database as the statement found it, so a
//! statement never meets its own writes.

use std::sync::Arc;

use lockstep_catalog::Table;
use lockstep_tables::{Collision, RowHandle, Transaction};
use lockstep_values::{Error, Result, SqlState, Value};

use super::{Execution, Frame, Source, source};
use crate::optimize::{Insert, Target, Update};
use crate::plan::{Assignment, ConflictUpdate};

impl Frame<'_> {
    fn writer(&mut self) -> Result<(&mut Transaction, &Execution)> {
        let missing = || Error::internal("a write is not at the top of its statement");
        Ok((self.transaction.as_deref_mut().ok_or_else(missing)?, self.execution))
    }

    fn assigned(&self, assignments: &[Assignment]) -> Result<Vec<(usize, Value)>> {
        assignments.iter().map(|set| Ok((set.position, self.eval(&set.value)?))).collect()
    }
}

/// Gives the rows of `input` for which `write` says that it wrote something.
fn writing<'p>(
    mut input: Source<'p>,
    write: impl Fn(&mut Frame<'_>) -> Result<bool> + Send + 'p,
) -> Source<'p> {
    source(move |frame| {
        while input.next(frame)? {
            frame.tick()?;
            if write(frame)? {
                return Ok(true);
            }
        }
        Ok(false)
    })
}

pub(super) fn insert<'p>(input: Source<'p>, insert: &'p Insert) -> Source<'p> {
    writing(input, move |frame| {
        let stored = insert_row(insert, frame)?;
        Ok(stored.map(|row| frame.pick(&insert.columns, &row)).is_some())
    })
}

/// Gives the row as stored, unless a conflict left everything as it was.
fn insert_row(insert: &Insert, frame: &mut Frame<'_>) -> Result<Option<Vec<Value>>> {
    let proposed: Vec<Value> = frame.values_of(&insert.source).collect();
    if let Some(update) = &insert.update {
        frame.slots[update.updated.id] = Value::Bool(false);
    }
    let (transaction, execution) = frame.writer()?;
    for index in &insert.arbiters {
        if let Some(found) =
            transaction.find_conflict(&insert.table, *index, &proposed, execution)?
        {
            let Some(update) = &insert.update else { return Ok(None) };
            return resolve_conflict(&insert.table, update, &proposed, &found, frame);
        }
    }
    transaction.insert(&insert.table, proposed, execution).map(Some)
}

fn resolve_conflict(
    table: &Arc<Table>,
    update: &ConflictUpdate,
    proposed: &[Value],
    collision: &Collision,
    frame: &mut Frame<'_>,
) -> Result<Option<Vec<Value>>> {
    if collision.written_by_statement {
        let message = "ON CONFLICT DO UPDATE command cannot affect row a second time";
        return Err(Error::new(SqlState::CARDINALITY_VIOLATION, message).with_hint(
            "Ensure that no rows proposed for insertion within the same command have duplicate \
             constrained values.",
        ));
    }
    frame.restore(&update.existing, &collision.row);
    frame.restore(&update.excluded, proposed);
    for (column, excluded) in table.columns.iter().zip(&update.excluded) {
        if let Some(generated) = &column.generated {
            let expr = generated.map_columns(|id| table.position(id as _).unwrap_or(usize::MAX));
            frame.slots[excluded.id] = expr.eval(proposed, frame.execution)?;
        }
    }
    if !frame.passes(update.filter.as_ref())? {
        return Ok(None);
    }
    let changes = frame.assigned(&update.assignments)?;
    frame.slots[update.updated.id] = Value::Bool(true);
    let (transaction, execution) = frame.writer()?;
    transaction.update(table, &collision.handle, changes, execution)
}

pub(super) fn update<'p>(input: Source<'p>, update: &'p Update) -> Source<'p> {
    let target = &update.target;
    writing(input, move |frame| {
        let handle = RowHandle::from_value(&frame.slots[target.key])?;
        let changes = frame.assigned(&update.assignments)?;
        let (transaction, execution) = frame.writer()?;
        let stored = transaction.update(&target.table, &handle, changes, execution)?;
        first_time(target, stored.map(|row| frame.pick(&update.columns, &row)).is_some())
    })
}

pub(super) fn delete<'p>(input: Source<'p>, target: &'p Target) -> Source<'p> {
    writing(input, move |frame| {
        let handle = RowHandle::from_value(&frame.slots[target.key])?;
        let (transaction, execution) = frame.writer()?;
        first_time(target, transaction.delete(&target.table, &handle, execution)?)
    })
}

/// `written` is false if the statement had already written the row.
fn first_time(target: &Target, written: bool) -> Result<bool> {
    if written || !target.exclusive {
        return Ok(written);
    }
    let message = "MERGE command cannot affect row a second time";
    Err(Error::new(SqlState::CARDINALITY_VIOLATION, message)
        .with_hint("Ensure that not more than one source row matches any one target row."))
}
