//! Uniqueness, as statements check it.

use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Index, Oid, Table};
use lockstep_storage::{Direction, Entry, KeyRange};
use lockstep_values::{Env, Error, Result, Value};

use super::foreign_keys::Task;
use super::projection::Projection;
use super::reads::{Columns, Purpose, Read};
use super::write::complete;
use super::{Reader, RowHandle, Transaction};
use crate::keyspace::first_pair;
use crate::row::{Fields, IndexEntry, Tuple, primary_key};
use crate::violation::{self, Found};

/// Inserts are checked this many at a time, in one round trip where that can be done.
const PROBES_PER_BATCH: usize = 2048;
/// For this many, it pays to look first whether anything at all is stored among their keys.
const PROBES_WORTH_A_LOOK: usize = 16;

/// A written row must be alone under `prefix` in an index.
#[derive(Clone, Debug)]
pub(super) struct Probe {
    table: Oid,
    index: Oid,
    prefix: Bytes,
    row: Bytes,
}

/// The row that a proposed row collides with.
pub struct Collision {
    pub handle: RowHandle,
    pub row: Vec<Value>,
    pub written_by_statement: bool,
}

impl Transaction {
    /// The row that `values` would duplicate in a unique index. All its columns count as read.
    pub fn find_conflict(
        &mut self,
        table: &Arc<Table>,
        index: Oid,
        values: &[Value],
        env: &dyn Env,
    ) -> Result<Option<Collision>> {
        self.run_probes(env)?;
        let mut row = Tuple::new(table, values.to_vec());
        complete(&mut row, env)?;
        let (index, (_, unique)) = (table.index(index).zip(table.unique_on(index)))
            .ok_or_else(|| Error::internal("ON CONFLICT names an index that is not unique"))?;
        let keys = if index.id == self.view.home(table) {
            vec![primary_key(index, &row, &[])?]
        } else {
            let Some(entry) = IndexEntry::of(index, &row, &[])? else { return Ok(None) };
            if !entry.parts()?.must_be_alone(unique.nulls_distinct) {
                return Ok(None);
            }
            self.view.holders(table, index, &entry.key, 1)?
        };
        let all = (0..table.columns.len()).collect();
        let mut found = None;
        self.view.fetch(
            &mut Projection::new(&self.view, Arc::clone(table), all)?,
            &keys,
            &mut |values, row| {
                found = Some((values.to_vec(), row.handle()));
            },
        )?;
        Ok(found.map(|(row, handle)| Collision {
            written_by_statement: self.written_by_statement(&handle),
            handle,
            row,
        }))
    }

    /// Sees to it that a new row's key is free. Returns the stored row that the transaction has
    /// deleted from under it, if any.
    pub(super) fn claim_key(
        &mut self,
        row: &Tuple<'_>,
        key: &Bytes,
        env: &dyn Env,
    ) -> Result<Option<Entry>> {
        let table = row.table;
        if !self.is_keyed(table) {
            return Ok(None);
        }
        match self.view.overlay.rows.get(key) {
            Some(pending) if pending.image.is_none() => return Ok(pending.stored.cloned()),
            Some(_) => {
                self.run_probes(env)?;
                return Err(violation::duplicate(table.primary_index(), row, Found::InWrite, env));
            }
            None if self.view.base_of(table).is_none() => {}
            None => {
                let (prefix, row) = (key.clone(), key.clone());
                self.probes.push(Probe { table: table.id, index: table.primary, prefix, row });
            }
        }
        Ok(None)
    }

    /// Has a new entry checked, if its index is unique.
    pub(super) fn queue_unique(
        &mut self,
        table: &Table,
        index: &Index,
        entry: &IndexEntry,
        row: &Bytes,
    ) -> Result<()> {
        let Some((constraint, unique)) = table.unique_on(index.id) else { return Ok(()) };
        let parts = entry.parts()?;
        if parts.must_be_alone(unique.nulls_distinct) {
            let prefix = entry.key.slice_ref(parts.prefix);
            let probe = Probe { table: table.id, index: index.id, prefix, row: row.clone() };
            match constraint.deferral.is_deferrable() {
                true => self.tasks.push(Task::unique(table.id, constraint.id, probe)),
                false => self.probes.push(probe),
            }
        }
        Ok(())
    }

    pub(super) fn run_probes_if_many(&mut self, env: &dyn Env) -> Result<()> {
        if self.probes.len() < PROBES_PER_BATCH { Ok(()) } else { self.run_probes(env) }
    }

    pub(super) fn run_probes(&mut self, env: &dyn Env) -> Result<()> {
        if self.probes.is_empty() {
            return Ok(());
        }
        let mut probes = std::mem::take(&mut self.probes);
        probes.sort_by_key(|probe| probe.index);
        probes
            .chunk_by(|a, b| a.index == b.index)
            .try_for_each(|probes| self.view.probe(probes, env))
    }
}

impl Reader {
    /// Makes probes of one index.
    pub(super) fn probe(&self, probes: &[Probe], env: &dyn Env) -> Result<()> {
        let Some(first) = probes.first() else { return Ok(()) };
        let table = self.table(first.table)?;
        let index = table.index(first.index).ok_or_else(|| Error::internal("unknown index"))?;
        let duplicate = match index.id == self.home(table) {
            true => self.first_taken_key(probes)?,
            false => self.first_shared_prefix(table, index, probes)?,
        };
        let Some(key) = duplicate else { return Ok(()) };
        let image = self.overlay.rows.get(&key).and_then(|pending| pending.image);
        let row = Tuple::decode(table, Fields::new(image.unwrap_or_default()))?;
        Err(violation::duplicate(index, &row, Found::InWrite, env))
    }

    /// Whether it is known at little cost that no stored key begins with any probe's prefix.
    fn nothing_stored_among(&self, probes: &[Probe]) -> Result<bool> {
        let prefixes = || probes.iter().map(|probe| &probe.prefix);
        let bounds = prefixes().min().zip(prefixes().max());
        let Some((low, high)) = bounds.filter(|_| probes.len() >= PROBES_WORTH_A_LOOK) else {
            return Ok(false);
        };
        let span = KeyRange { start: low.clone(), end: KeyRange::prefix(high).end };
        Ok(first_pair(self.snapshot(), &span, Direction::Forward)?.is_none())
    }

    /// That the keys are free needs no note: the buffered rows say so.
    fn first_taken_key(&self, probes: &[Probe]) -> Result<Option<Bytes>> {
        if self.nothing_stored_among(probes)? {
            return Ok(None);
        }
        let keys: Vec<Bytes> = probes.iter().map(|probe| probe.row.clone()).collect();
        let stored = probes.iter().zip(self.stored_entries(&keys)?);
        let mut taken = stored.filter_map(|(probe, entry)| Some((probe, entry?.timestamp)));
        Ok(taken.next().map(|(Probe { table, row, .. }, timestamp)| {
            let (table, timestamp) = (*table, Some(timestamp));
            self.note(|| Read::Row { table, key: row.clone(), timestamp, columns: Columns::NONE });
            row.clone()
        }))
    }

    fn first_shared_prefix(
        &self,
        table: &Table,
        index: &Index,
        probes: &[Probe],
    ) -> Result<Option<Bytes>> {
        let is_stored = self.base_of(table).is_some_and(|base| base.index(index.id).is_some());
        // An index that this transaction added is probed again at its switch.
        let view = self.reading_for(is_stored.then_some(Purpose::Constraint));
        let nothing_stored = is_stored && self.nothing_stored_among(probes)?;
        for probe in probes {
            let holders = if nothing_stored {
                let range = KeyRange::prefix(&probe.prefix);
                let own = self.overlay.entries.range(range.start.clone()..range.end.clone());
                view.note(|| Read::Range {
                    table: table.id,
                    range,
                    count: 0,
                    columns: Columns::NONE,
                });
                own.filter(|(_, value)| value.is_some()).take(2).count()
            } else {
                view.holders(table, index, &probe.prefix, 2)?.len()
            };
            if holders > 1 {
                return Ok(Some(probe.row.clone()));
            }
        }
        Ok(None)
    }
}
