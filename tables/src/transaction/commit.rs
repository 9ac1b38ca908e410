//! The commit loop.
//!
//! 1. Translate the writes under the node's newest schema version (`assemble`).
//! 2. Commit, on condition that what was read is unchanged and the version is not fenced.
//! 3. If refused, look again at a new snapshot. If no lock that covers what was read has moved,
//!    and the ranges hold the same rows, go to 1. Otherwise it is a conflict.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use lockstep_catalog::{Catalog, Oid, Plan, Schema, Table};
use lockstep_storage::{Direction, Entry, KeyRange, Outcome, Snapshot, Timestamp};
use lockstep_values::{Error, Result};
use parking_lot::Mutex;

use super::Transaction;
use super::lookup::KeyValues;
use super::own_rows::Pending;
use super::reads::{Columns, Read, cover};
use crate::error::{CommitError, Retry, Sql, conflict, is_conflict, is_too_large};
use crate::jobs::{self, Client};
use crate::keyspace::{Space, first_pair, for_each_pair, index_of, index_range};
use crate::row::{Changed, FillEnv, StoredRow};

/// After this many refusals that were no conflicts, a commit queues for a turn at its rows.
const REFUSALS_BEFORE_QUEUEING: u32 = 3;
const KEYS_PER_READ: usize = 2048;

/// A transaction on its way to the store.
pub(crate) struct Committer {
    pub(super) txn: Transaction,
    pub(super) reads: Vec<Read>,
    /// The reads are known to hold in this snapshot.
    pub(super) snapshot: Arc<dyn Snapshot>,
    /// Written rows as they are in that snapshot, where that is not as the transaction found them.
    newer: BTreeMap<Bytes, Entry>,
    refusals: u32,
    /// What [`Committer::own_parent_keys`] has found, by constraint.
    pub(super) parent_keys: Mutex<BTreeMap<Oid, Arc<BTreeSet<KeyValues>>>>,
}

impl Transaction {
    /// Commits durably. One that changed the schema becomes a job, which `client` may steer.
    pub fn commit(mut self, client: &dyn Client) -> Result<(), CommitError> {
        if !self.has_writes() && !self.changes_schema() {
            return Ok(());
        }
        let (schema, sequences) = (self.view.schema.clone(), self.sequences());
        self.finish(&FillEnv::new(&schema, &sequences))?;
        drop(sequences);
        let plan = self.plan()?;
        let reads = std::mem::take(&mut *self.view.shared.reads.lock());
        let snapshot = Arc::clone(&self.view.shared.snapshot);
        let mut committer = Committer {
            txn: self,
            reads: reads.constraints,
            snapshot,
            newer: BTreeMap::new(),
            refusals: 0,
            parent_keys: Mutex::default(),
        };
        // A change that only adds, as CREATE TABLE AS does, takes nothing from what it read, and
        // under load could never commit if that had to stay as it was.
        let only_adds = plan.as_ref().is_some_and(|plan| {
            !(plan.is_destructive() || committer.writes_stored_rows() || client.has_locked_tables())
        });
        if !only_adds {
            committer.reads.extend(reads.queries);
        }
        if let Some(plan) = plan {
            return committer.commit_as_job(plan, client);
        }
        match committer.commit_rows(client) {
            Err(error) if is_too_large(&error) => {
                let plan = committer.plan_load()?.ok_or(error)?;
                committer.commit_as_job(plan, client)
            }
            result => result.map_err(|error| committer.failure(error)),
        }
    }

    /// Does whatever the statements have left for the end.
    fn finish(&mut self, env: &dyn lockstep_values::Env) -> Result<()> {
        self.end_statement(env)?;
        self.run_deferred(env)?;
        if self.changes_schema() {
            self.write_seen_fills()?;
            if self.has_writes() {
                self.check_additions(env)?;
            }
        }
        Ok(())
    }
}

impl Committer {
    fn commit_as_job(mut self, plan: Plan, client: &dyn Client) -> Result<(), CommitError> {
        self.end_turn();
        let (node, attempts) = (Arc::clone(self.txn.node()), self.txn.attempts);
        jobs::submit(&node, plan, self, client).map_err(|error| match is_conflict(&error) {
            false => CommitError::Failed(error),
            true => CommitError::Conflict(Retry {
                attempts,
                contended: Vec::new(),
                rows: 0,
                is_schema_change: true,
                error,
            }),
        })
    }

    /// For a commit that the store finds too large: plans to give each written table that was
    /// empty new indexes, so that its rows can be written ahead in batches. `None` if none was.
    fn plan_load(&mut self) -> Result<Option<Plan>> {
        let written: BTreeSet<Oid> = self.stored_table_rows().map(|it| it.table).collect();
        for id in written {
            let mut table = Table::clone(self.txn.view.table(id)?);
            let range = index_range(table.primary);
            if first_pair(&*self.snapshot, &range, Direction::Forward)?.is_none() {
                self.reads.push(Read::Range { table: id, range, count: 0, columns: Columns::NONE });
                self.txn.view.overlay.homes.insert(id, table.primary);
                table.truncate(&mut || self.txn.new_id())?;
                self.txn.view.schema.put(table);
            }
        }
        self.txn.plan()
    }

    fn commit_rows(&mut self, client: &dyn Client) -> Result<()> {
        let node = Arc::clone(self.txn.node());
        loop {
            let catalog = node.pin();
            // A constraint of a newer version may rely on an index that the snapshot lacks.
            if catalog.version() <= self.snapshot.versions().latest {
                self.check_schema(&catalog)?;
                let commit = self.assemble(&catalog, false)?;
                if let Outcome::Committed(_) = node.commit(commit)? {
                    return Ok(());
                }
            }
            drop(catalog);
            client.check_interrupt()?;
            self.refused()?;
            let (snapshot, catalog) = node.latest()?;
            self.look_again(snapshot, &catalog)?;
        }
    }

    fn failure(&self, error: Error) -> CommitError {
        if !is_conflict(&error) {
            return CommitError::Failed(error);
        }
        self.txn.node().counters.conflicts.fetch_add(1, Relaxed);
        let (contended, rows) = self.contended();
        CommitError::Conflict(Retry {
            attempts: self.txn.attempts,
            contended,
            rows,
            is_schema_change: false,
            error,
        })
    }

    /// What the transaction read and wrote, and how many rows that is.
    fn contended(&self) -> (Vec<KeyRange>, u64) {
        let rows = &self.txn.view.overlay.rows;
        let ranges = self
            .reads
            .iter()
            .map(Read::range)
            .chain(rows.iter().map(|it| KeyRange::single(it.key)));
        (
            cover(ranges.collect()),
            self.reads.iter().map(Read::row_count).sum::<u64>() + rows.iter().count() as u64,
        )
    }

    /// Notes that the store refused the commit. Take a new snapshot only after this.
    pub(crate) fn refused(&mut self) -> Result<()> {
        self.refusals += 1;
        if let Some(attempts) = self.refusals.checked_sub(REFUSALS_BEFORE_QUEUEING) {
            self.end_turn();
            let (mut ranges, rows) = self.contended();
            // A switch also loses to any other job's next version.
            ranges.extend(self.txn.changes_schema().then(|| Space::Version.range()));
            self.txn.reservation = Some(self.txn.node().reserve(&ranges, rows, attempts + 1)?);
        }
        Ok(())
    }

    pub(crate) fn end_turn(&mut self) {
        self.txn.reservation = None;
    }

    /// A written row as it is in the committer's snapshot.
    pub(super) fn stored<'a>(&'a self, pending: Pending<'a>) -> Option<&'a Entry> {
        self.newer.get(pending.key).or(pending.stored)
    }

    /// The written rows of tables that have stored rows.
    pub(super) fn stored_table_rows(&self) -> impl Iterator<Item = Pending<'_>> {
        let view = &self.txn.view;
        view.overlay
            .rows
            .of_tables(|id| view.schema.table(id).is_some_and(|it| view.base_of(it).is_some()))
    }

    fn writes_stored_rows(&self) -> bool {
        self.stored_table_rows().next().is_some()
    }

    /// Whether a job can commit the transaction only with what this holds in memory.
    pub(crate) fn is_needed(&self) -> bool {
        !self.reads.is_empty() || self.txn.has_writes() || self.txn.sequences().has_used_private()
    }

    pub(crate) fn transaction(&self) -> &Transaction {
        &self.txn
    }

    /// A table as the transaction's snapshot had it, and as it is in `catalog`.
    fn versions_of<'a>(
        &'a self,
        table: Oid,
        catalog: &'a Catalog,
    ) -> Result<(&'a Table, &'a Table)> {
        let both = self.txn.base().public().table(table).zip(catalog.all().table(table));
        both.map(|(base, current)| (&**base, &**current)).ok_or_else(|| conflict("schema change"))
    }

    /// Fails if the tables used are no longer stored as the transaction knew them. Running it
    /// again will usually give the same results.
    fn check_schema(&self, catalog: &Catalog) -> Result<()> {
        if catalog.public().is(self.txn.base().public()) {
            return Ok(());
        }

        let is_dropped = |(table, id): &(Oid, Oid)| {
            let has_it = |schema: &Schema| {
                schema.table(*table).is_some_and(|it| it.constraint(*id).is_some())
            };
            has_it(self.txn.base().public()) && !has_it(catalog.public())
        };
        if self.txn.acted.iter().any(is_dropped) {
            return Err(conflict("schema change"));
        }
        let read = self.reads.iter().map(|read| (read.table(), read.index()));
        let written = self.stored_table_rows().map(|it| (it.table, index_of(it.key)));
        for (table, index) in read.chain(written).collect::<BTreeSet<_>>() {
            let (base, current) = self.versions_of(table, catalog)?;
            let holds = catalog.public().table(table).is_some()
                && (base.primary, base.primary_index().is_hidden())
                    == (current.primary, current.primary_index().is_hidden())
                && index
                    .and_then(|id| current.index(id))
                    .is_some_and(|index| index.state.is_written())
                && catalog.stored(table).is_some_and(|it| it.barrier <= self.txn.base().version());
            if !holds {
                return Err(conflict("schema change"));
            }
        }
        Ok(())
    }

    /// Moves to `snapshot`, whose latest version is `catalog`, or fails with a conflict.
    pub(crate) fn look_again(
        &mut self,
        snapshot: Arc<dyn Snapshot>,
        catalog: &Catalog,
    ) -> Result<()> {
        self.check_schema(catalog)?;
        let newer = self.recheck_writes(&*snapshot, catalog)?;
        let timestamps = self.recheck_reads(&*snapshot, catalog)?;
        for (at, newest) in timestamps {
            if let Read::Row { timestamp, .. } = &mut self.reads[at] {
                *timestamp = Some(newest);
            }
        }
        self.newer.extend(newer);
        self.snapshot = snapshot;
        Ok(())
    }

    fn began_at(&self) -> Timestamp {
        self.txn.view.snapshot().timestamp()
    }

    /// Returns the written rows that have changed harmlessly.
    fn recheck_writes(
        &self,
        snapshot: &dyn Snapshot,
        catalog: &Catalog,
    ) -> Result<Vec<(Bytes, Entry)>> {
        let mut newer = Vec::new();
        for rows in self.stored_table_rows().collect::<Vec<_>>().chunks(KEYS_PER_READ) {
            let keys: Vec<Bytes> = rows.iter().map(|it| Bytes::copy_from_slice(it.key)).collect();
            let entries = snapshot.get_many(&keys).sql()?;
            for ((pending, key), entry) in rows.iter().zip(keys).zip(entries) {
                let timestamp = |entry: Option<&Entry>| entry.map(|entry| entry.timestamp);
                if timestamp(entry.as_ref()) == timestamp(self.stored(*pending)) {
                    continue;
                }
                let (base, current) = self.versions_of(pending.table, catalog)?;
                let entry = entry.filter(|_| pending.stored.is_some());
                let entry = entry.ok_or_else(|| conflict("update"))?;
                let row = StoredRow::of(&entry)?;
                let changed = match pending.changed {
                    // A migration's job has left the row alone, counting on no client writing it.
                    Changed::Columns(ids) if !self.alters(pending.table) => Columns::of(
                        base,
                        base,
                        ids.iter().copied(),
                    )
                    .changed_in(row, self.began_at(), base, current)?,
                    _ => row.stamps()?.written > self.began_at(),
                };
                if changed {
                    return Err(conflict("update"));
                }
                newer.push((key, entry));
            }
        }
        Ok(newer)
    }

    /// Whether the transaction has changed the table's definition.
    pub(super) fn alters(&self, table: Oid) -> bool {
        match (self.txn.base().public().table(table), self.txn.schema().table(table)) {
            (Some(base), Some(own)) => !Arc::ptr_eq(base, own) && base != own,
            _ => true,
        }
    }

    /// Returns the places in `reads` of rows that have changed harmlessly, with their timestamps.
    fn recheck_reads(
        &self,
        snapshot: &dyn Snapshot,
        catalog: &Catalog,
    ) -> Result<Vec<(usize, Timestamp)>> {
        let mut rows = Vec::new();
        for (at, read) in self.reads.iter().enumerate() {
            match read {
                Read::Row { table, key, timestamp, columns } => {
                    rows.push((key, (at, *table, *timestamp, *columns)))
                }
                Read::Range { table, range, count, columns } => {
                    self.recheck_range(
                        snapshot,
                        self.versions_of(*table, catalog)?,
                        range,
                        *count,
                        *columns,
                    )?;
                }
            }
        }
        let mut newer = Vec::new();
        for rows in rows.chunks(KEYS_PER_READ) {
            let keys: Vec<Bytes> = rows.iter().map(|(key, _)| Bytes::clone(key)).collect();
            for ((_, (at, table, seen, columns)), entry) in
                rows.iter().zip(snapshot.get_many(&keys).sql()?)
            {
                if entry.as_ref().map(|entry| entry.timestamp) == *seen {
                    continue;
                }
                let entry = entry.filter(|_| seen.is_some()).ok_or_else(|| conflict("update"))?;
                let (base, current) = self.versions_of(*table, catalog)?;
                if columns.changed_in(StoredRow::of(&entry)?, self.began_at(), base, current)? {
                    return Err(conflict("update"));
                }
                newer.push((*at, entry.timestamp));
            }
        }
        Ok(newer)
    }

    /// If no pair is new and there are as many as before, none has been deleted either.
    fn recheck_range(
        &self,
        snapshot: &dyn Snapshot,
        (base, current): (&Table, &Table),
        range: &KeyRange,
        count: u64,
        columns: Columns,
    ) -> Result<()> {
        let (holds_rows, since) = (index_of(&range.start) == Some(base.primary), self.began_at());
        let mut found = 0;
        for_each_pair(snapshot, range, |pair| {
            found += 1;
            let changed = pair.timestamp > since
                && (!holds_rows
                    || columns.changed_in(
                        StoredRow::parse(pair.value, pair.timestamp)?,
                        since,
                        base,
                        current,
                    )?);
            if changed { Err(conflict("update")) } else { Ok(()) }
        })?;
        if found == count { Ok(()) } else { Err(conflict("update")) }
    }
}
