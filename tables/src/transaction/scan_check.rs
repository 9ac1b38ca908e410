//! Checks the rows that a transaction sees against what it has added to its schema.
//!
//! This only puts the error at the right statement. Other transactions go on writing meanwhile, so
//! the job checks again, and nothing scanned here counts as read.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Constraint, Index, Table};
use lockstep_storage::{Direction, KeyRange};
use lockstep_values::{Env, Result};

use super::merge::{Item, Source, merge};
use super::reads::Purpose;
use super::{Reader, Transaction};
use crate::keyspace::index_range;
use crate::row::{Fields, IndexEntry, StoredRow, Tuple};
use crate::violation::{self, Found};

const BATCH_ROWS: usize = 2048;

impl Transaction {
    pub(super) fn check_additions(&mut self, env: &dyn Env) -> Result<()> {
        let scanned = self.checks.scanned.as_ref().unwrap_or(self.base().public());
        for (old, new) in scanned.differences(&self.view.schema) {
            if let Some(new) = new.and_then(|new| new.as_table()) {
                let old = old.and_then(|old| old.as_table());
                // No job validates a table that has no stored rows, so its parents must stay.
                let purpose = self.view.base_of(new).is_none().then_some(Purpose::Constraint);
                self.view.reading_for(purpose).check_table(old.map(|old| &**old), new, env)?;
            }
        }
        self.checks.scanned = Some(self.view.schema.clone());
        Ok(())
    }
}

impl Reader {
    fn check_table(&self, old: Option<&Table>, table: &Arc<Table>, env: &dyn Env) -> Result<()> {
        let is_settled =
            |columns: Vec<_>| !columns.into_iter().any(|id| self.is_unsettled(table, id));
        let was_valid = |id| old.and_then(|old| old.constraint(id)).is_some_and(|it| it.validated);
        let constraints: Vec<&Constraint> = (table.constraints.iter())
            .filter(|it| it.validated && it.index().is_none() && !was_valid(it.id))
            .filter(|it| is_settled(it.columns(table)))
            .collect();
        let can_fail = |index: &Index| match table.unique_on(index.id) {
            Some((constraint, _)) => !was_valid(constraint.id),
            None => {
                old.is_none_or(|old| old.index(index.id).is_none())
                    && (index.predicate.is_some()
                        || index.keys.iter().any(|it| it.column().is_none()))
            }
        };
        let mut indexes: Vec<(&Index, HashSet<Bytes>)> = (table.named_indexes())
            .filter(|index| can_fail(index) && is_settled(index.columns().collect()))
            .map(|index| (index, HashSet::new()))
            .collect();
        let computes = table.columns.iter().any(|it| {
            it.is_required()
                && old.is_none_or(|old| old.column(it.id).is_none())
                && is_settled(vec![it.id])
        });
        let has_work = computes || !constraints.is_empty() || !indexes.is_empty();
        let mut rest = has_work.then(|| index_range(self.home(table)));
        while let Some(range) = rest {
            env.check_interrupt()?;
            let mut rows = Vec::new();
            rest = self.tuples(table, &range, &mut rows)?;
            for (index, seen) in &mut indexes {
                rows.iter().try_for_each(|row| check_entry(index, row, seen, env))?;
            }
            for constraint in &constraints {
                let errors = self.violations((table, constraint), &rows, env)?;
                errors.into_iter().next().map_or(Ok(()), Err)?;
            }
        }
        Ok(())
    }

    /// Collects a batch of the rows in `range`, and returns the rest of it.
    fn tuples<'t>(
        &self,
        table: &'t Table,
        range: &KeyRange,
        rows: &mut Vec<Tuple<'t>>,
    ) -> Result<Option<KeyRange>> {
        let source =
            self.base_of(table).map_or(Source::Nothing, |_| Source::Store(self.snapshot()));
        let own = self.overlay.rows.range(range, Direction::Forward).map(|it| (it.key, it.image));
        let batch = merge(source, own, range, Direction::Forward, BATCH_ROWS, |item| {
            match item {
                Item::Stored(pair) => {
                    let fields = StoredRow::parse(pair.value, pair.timestamp)?.fields;
                    rows.push(self.tuple(table, pair.key, fields, false)?);
                }
                Item::Own(_, image) => {
                    rows.extend(image.map(|it| Tuple::decode(table, Fields::new(it))).transpose()?);
                }
            }
            Ok(())
        })?;
        Ok(batch.rest)
    }
}

fn check_entry(
    index: &Index,
    row: &Tuple<'_>,
    seen: &mut HashSet<Bytes>,
    env: &dyn Env,
) -> Result<()> {
    let entry =
        IndexEntry::of(index, row, &[]).map_err(|error| violation::naming_row(error, row, env))?;
    if let Some((entry, (_, unique))) = entry.zip(row.table.unique_on(index.id))
        && entry.parts()?.must_be_alone(unique.nulls_distinct)
        && !seen.insert(entry.key)
    {
        return Err(violation::duplicate(index, row, Found::InTable, env));
    }
    Ok(())
}
