//! What each kind of reorganization does to a batch of pairs.
//!
//! No pass makes a client wait or fail. A client's write completes its row, so a pass leaves out
//! whatever it computed from an older form of that row (the Thomas write rule).

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Constraint, Garbage, Index, Oid, Plan, Reorganization, Step, Table};
use lockstep_storage::{Check, Direction, KeyRange, Pair, Timestamp, Write};
use lockstep_values::{Error, Result};

use super::entries::Entries;
use crate::error::Sql;
use crate::keyspace::{self, first_pair, index_of, index_range, scan_batch};
use crate::row::{EntryBuffer, StoredEntry, StoredRow, Translator, Tuple, Writer};
use crate::sabotage::Sabotage;
use crate::transaction::{Committer, KeyValues, Reader, link};
use crate::violation::{self, Found};

/// A pass stops reading once its threads hold this much to write.
const MOST_BYTES: usize = 32 << 20;
const MOST_BACKFILL_BYTES: usize = 96 << 20;
const ROWS_PER_SCAN: usize = 1024;
/// A client whose thread waits for the processor gets it within this many rows.
const ROWS_PER_YIELD: u64 = 128;

/// What a batch comes to.
#[derive(Default)]
pub(super) struct Piece {
    pub(super) writes: Vec<Write>,
    pub(super) checks: Vec<Check>,
    /// What a backfill has instead of writes.
    pub(super) entries: Entries,
    pub(super) rows: u64,
    bytes: usize,
}

impl Piece {
    /// Adds a write that holds only while `row` is unchanged.
    fn add(&mut self, write: Write, row: &Bytes, timestamp: Timestamp) {
        self.writes.push(match write {
            Write::Put { key, value } => {
                self.bytes += key.len() + value.len();
                Write::PutIfUnchanged { key, value, guard: row.clone(), timestamp }
            }
            other => {
                self.checks.push(Check::Key { key: row.clone(), timestamp: Some(timestamp) });
                other
            }
        });
    }
}

enum Kind<'a> {
    Rewrite(&'a Arc<Table>),
    Backfill(&'a Arc<Table>, Vec<&'a Index>),
    /// Each constraint, with the parent keys that the migration's own rows will bring.
    Validate(&'a Arc<Table>, Vec<(&'a Constraint, Arc<BTreeSet<KeyValues>>)>),
    Reclaim(Vec<Garbage>),
}

/// One step's reorganization, at one snapshot.
pub(super) struct Task<'a> {
    view: &'a Reader,
    /// The migration's transaction. Rows that it writes are left to its switch.
    own: Option<&'a Committer>,
    kind: Kind<'a>,
}

impl<'a> Task<'a> {
    pub(super) fn new(
        view: &'a Reader,
        plan: &Plan,
        step: &Step,
        walked_back: bool,
        own: Option<&'a Committer>,
    ) -> Result<Task<'a>> {
        let Step::Reorganize(reorganization) = step else {
            return Ok(Task {
                view,
                own: None,
                kind: Kind::Reclaim(plan.garbage(view.catalog(), walked_back)),
            });
        };
        let table = view.table(reorganization.table())?;
        let kind = match reorganization {
            Reorganization::Rewrite { .. } => Kind::Rewrite(table),
            Reorganization::Backfill { indexes, .. } => {
                Kind::Backfill(table, indexes.iter().filter_map(|id| table.index(*id)).collect())
            }
            Reorganization::Validate { constraints, .. } => {
                let with_own_keys = |constraint| {
                    let own = own.zip(link(view.catalog().all(), table, constraint));
                    Ok((
                        constraint,
                        own.map(|(own, link)| own.own_parent_keys(&link))
                            .transpose()?
                            .unwrap_or_default(),
                    ))
                };
                let constraints = constraints.iter().filter_map(|id| table.constraint(*id));
                Kind::Validate(table, constraints.map(with_own_keys).collect::<Result<_>>()?)
            }
        };
        Ok(Task { view, own, kind })
    }

    pub(super) fn reads_ahead(&self) -> bool {
        matches!(self.kind, Kind::Backfill(..))
    }

    /// Whether its rows show as the job's progress.
    pub(super) fn counts_rows(&self) -> bool {
        !matches!(self.kind, Kind::Reclaim(_))
    }

    /// The tables from whose rows it removes the values of dropped columns and locks.
    pub(super) fn stripped_tables(&self) -> Vec<Oid> {
        let Kind::Reclaim(garbage) = &self.kind else { return Vec::new() };
        garbage.iter().filter(|it| it.in_rows).map(|it| it.table).collect()
    }

    /// The indexes that it passes over.
    fn keyspaces(&self) -> BTreeSet<Oid> {
        match &self.kind {
            Kind::Rewrite(table) | Kind::Backfill(table, _) => [table.primary].into(),
            Kind::Validate(table, constraints) => {
                constraints.iter().map(|(it, _)| it.index().unwrap_or(table.primary)).collect()
            }
            Kind::Reclaim(garbage) => {
                let stripped =
                    self.stripped_tables().into_iter().filter_map(|id| self.view.table(id).ok());
                let cleared = garbage.iter().flat_map(|it| it.keyspaces.iter().copied());
                cleared.chain(stripped.map(|table| table.primary)).collect()
            }
        }
    }

    /// The ranges to work through, and how many pairs they hold. They end at the last key there is
    /// now, so rows appended meanwhile cannot keep the pass from ending.
    pub(super) fn survey(&self, parts: usize, batch: usize) -> Result<(Vec<KeyRange>, u64)> {
        let (mut ranges, mut count) = (Vec::new(), 0);
        for all in self.keyspaces().into_iter().map(index_range) {
            let Some((last, _)) = first_pair(self.view.snapshot(), &all, Direction::Backward)?
            else {
                continue;
            };
            let survey = self
                .view
                .snapshot()
                .survey(&all, 4 * batch.max(ROWS_PER_SCAN) as u64, u64::MAX)
                .sql()?;
            ranges.extend(keyspace::cut(
                KeyRange { end: KeyRange::successor(&last), ..all },
                &survey.splits,
                parts,
            ));
            count += survey.count;
        }
        Ok((ranges, count))
    }

    /// Works through about `limit` pairs from the start of `range`, and returns the rest of it.
    pub(super) fn run(
        &self,
        range: &KeyRange,
        since: Timestamp,
        limit: usize,
    ) -> Result<(Piece, Option<KeyRange>)> {
        let keyspace = index_of(&range.start)
            .ok_or_else(|| Error::corrupt("a job's checkpoint is damaged"))?;
        let (mut piece, mut rest) = (Piece::default(), Some(range.clone()));
        let most_bytes = if self.reads_ahead() { MOST_BACKFILL_BYTES } else { MOST_BYTES };
        let most_bytes = most_bytes / self.view.node().environment.parallelism();
        while let Some(range) =
            rest.take_if(|_| (piece.rows as usize) < limit && piece.bytes < most_bytes)
        {
            let left = limit - piece.rows as usize;
            let batch = Batch { range: &range, since, limit: left.min(ROWS_PER_SCAN) };
            rest = match &self.kind {
                Kind::Rewrite(table) => self.rewrite(table, Writer::Filler, batch, &mut piece)?,
                Kind::Backfill(table, indexes) => {
                    self.backfill(table, indexes, batch, &mut piece)?
                }
                Kind::Validate(table, constraints) if keyspace == table.primary => {
                    self.validate_rows(table, constraints, batch, &mut piece)?
                }
                Kind::Validate(table, _) => {
                    self.validate_unique(table, keyspace, batch, &mut piece)?
                }
                Kind::Reclaim(garbage)
                    if garbage.iter().any(|it| it.keyspaces.contains(&keyspace)) =>
                {
                    self.clear(&range, left, &mut piece)?
                }
                // Another job may since have dropped the table, or moved its rows and cleaned them.
                Kind::Reclaim(_) => match self.view.catalog().public().index(keyspace) {
                    Some((table, _)) => {
                        self.rewrite(self.view.table(table.id)?, Writer::Client, batch, &mut piece)?
                    }
                    None => None,
                },
            };
        }
        Ok((piece, rest))
    }

    /// Shows the rows of a batch that are the pass's concern, and whether a client has written each
    /// since it began. Rows created since are complete and valid, and do not count.
    fn rows(
        &self,
        batch: Batch<'_>,
        piece: &mut Piece,
        mut visit: impl FnMut(Pair<'_>, StoredRow<'_>, bool, &mut Piece) -> Result<()>,
    ) -> Result<Option<KeyRange>> {
        scan_batch(self.view.snapshot(), batch.range, batch.limit, |pair| {
            let stored = StoredRow::parse(pair.value, pair.timestamp)?;
            let stamps = (pair.timestamp > batch.since).then(|| stored.stamps()).transpose()?;
            if stamps.as_ref().is_some_and(|it| it.created > batch.since) {
                return Ok(());
            }
            piece.rows += 1;
            if piece.rows.is_multiple_of(ROWS_PER_YIELD) {
                std::thread::yield_now();
            }
            if self.own.is_some_and(|own| own.writes_row(pair.key)) {
                return Ok(());
            }
            visit(pair, stored, stamps.is_some_and(|it| it.written > batch.since), piece)
        })
    }

    /// Adds a row to an error that arose from it.
    fn naming(&self, error: Error, table: &Table, stored: StoredRow<'_>) -> Error {
        match Tuple::decode(table, stored.fields) {
            Ok(row) => violation::naming_row(error, &row, &self.view.env()),
            Err(_) => error,
        }
    }

    fn rewrite(
        &self,
        table: &Table,
        writer: Writer<'_>,
        batch: Batch<'_>,
        piece: &mut Piece,
    ) -> Result<Option<KeyRange>> {
        let (env, mut writes) = (self.view.env(), Vec::new());
        let propagates = !self.view.node().is_sabotaged(Sabotage::NoPropagation);
        let translator = Translator { table, writer, env: &env, propagates };
        self.rows(batch, piece, |pair, stored, is_newer, piece| {
            // A client leaves a column unfilled if its fill fails on what the row already held.
            if is_newer && Tuple::decode(table, stored.fields)?.unfilled.is_empty() {
                return Ok(());
            }
            translator
                .rewrite(pair.key, stored, &mut writes)
                .map_err(|error| self.naming(error, table, stored))?;
            let row =
                if writes.is_empty() { Bytes::new() } else { Bytes::copy_from_slice(pair.key) };
            writes.drain(..).for_each(|write| piece.add(write, &row, pair.timestamp));
            Ok(())
        })
    }

    fn backfill(
        &self,
        table: &Table,
        indexes: &[&Index],
        batch: Batch<'_>,
        piece: &mut Piece,
    ) -> Result<Option<KeyRange>> {
        let env = self.view.env();
        let translator = Translator { table, writer: Writer::Filler, env: &env, propagates: true };
        let copies_rows = indexes.iter().any(|index| index.primary != table.primary);
        let is_read = positions(table, indexes.iter().flat_map(|index| index.columns()));
        let (mut row, mut buffer) = (Tuple::blank(table), EntryBuffer::default());
        self.rows(batch, piece, |pair, stored, is_newer, piece| {
            row.refill(stored.fields, |at| copies_rows || is_read[at])?;
            // Entries are computed for newer rows too, since a client leaves out one that fails.
            let mut keep = |key: &[u8], value: &[u8]| {
                if !is_newer {
                    piece.bytes += piece.entries.add(key, value, pair.key, pair.timestamp);
                }
            };
            let name_row = |error| self.naming(error, table, stored);
            for index in indexes {
                if index.primary != table.primary {
                    let copy = translator.backfill(index, pair.key, &row, stored);
                    copy.map_err(name_row)?.inspect(|it| keep(&it.key, &it.value));
                } else if buffer.fill(index, &row, pair.key).map_err(name_row)? {
                    keep(&buffer.key, &buffer.value);
                }
            }
            Ok(())
        })
    }

    fn validate_rows(
        &self,
        table: &Arc<Table>,
        constraints: &[(&Constraint, Arc<BTreeSet<KeyValues>>)],
        batch: Batch<'_>,
        piece: &mut Piece,
    ) -> Result<Option<KeyRange>> {
        let (env, schema) = (self.view.env(), self.view.catalog().all());
        let is_read = positions(table, constraints.iter().flat_map(|(it, _)| it.columns(table)));
        let links =
            constraints.iter().filter_map(|(it, coming)| Some((link(schema, table, it)?, coming)));
        let mut links: Vec<_> =
            links.map(|(link, coming)| (link, coming, BTreeSet::new())).collect();
        let mut row = Tuple::blank(table);
        let rest = self.rows(batch, piece, |_, stored, _, _| {
            row.refill(stored.fields, |at| is_read[at])?;
            for (constraint, _) in constraints {
                if violation::check_row(constraint, &row, Found::InTable, &env).is_err() {
                    // The error shows every column.
                    let row = Tuple::decode(table, stored.fields)?;
                    violation::check_row(constraint, &row, Found::InTable, &env)
                        .map_err(|error| violation::naming_row(error, &row, &env))?;
                }
            }
            for (link, coming, needed) in &mut links {
                needed.extend(link.needed_key(&row, &env)?.filter(|key| !coming.contains(key)));
            }
            Ok(())
        })?;
        for (link, _, needed) in links {
            self.view.require_parents(&link, needed, &env)?;
        }
        Ok(rest)
    }

    fn validate_unique(
        &self,
        table: &Table,
        index: Oid,
        batch: Batch<'_>,
        piece: &mut Piece,
    ) -> Result<Option<KeyRange>> {
        let (mut duplicates, rest) =
            duplicates(self.view, table, index, batch.range, batch.limit, |pair| {
                piece.rows += u64::from(pair.timestamp <= batch.since);
            })?;
        duplicates.pop().map_or(Ok(rest), Err)
    }

    fn clear(&self, range: &KeyRange, limit: usize, piece: &mut Piece) -> Result<Option<KeyRange>> {
        let survey = self.view.snapshot().survey(range, limit as u64, limit as u64 + 1).sql()?;
        let cut = survey.splits.into_iter().next();
        let end = cut.clone().unwrap_or_else(|| range.end.clone());
        piece.writes.push(Write::Clear { range: KeyRange { start: range.start.clone(), end } });
        piece.rows += survey.count.min(limit as u64);
        Ok(cut.map(|start| KeyRange { start, end: range.end.clone() }))
    }
}

/// For each position in the table, whether its column is one of `columns`.
fn positions(table: &Table, columns: impl Iterator<Item = Oid>) -> Vec<bool> {
    let columns: BTreeSet<Oid> = columns.collect();
    table.columns.iter().map(|column| columns.contains(&column.id)).collect()
}

#[derive(Clone, Copy)]
struct Batch<'a> {
    range: &'a KeyRange,
    since: Timestamp,
    limit: usize,
}

/// An error for each entry, among the first `limit` of `range`, that repeats the one before it in a
/// unique index; and the rest of the range.
pub(crate) fn duplicates(
    view: &Reader,
    table: &Table,
    index: Oid,
    range: &KeyRange,
    limit: usize,
    mut count: impl FnMut(Pair<'_>),
) -> Result<(Vec<Error>, Option<KeyRange>)> {
    let Some((index, (_, unique))) = table.index(index).zip(table.unique_on(index)) else {
        return Ok((Vec::new(), None));
    };
    let before = KeyRange { start: index_range(index.id).start, end: range.start.clone() };
    let mut previous = match first_pair(view.snapshot(), &before, Direction::Backward)? {
        Some((key, value)) => StoredEntry::parse(&key, &value)?.prefix.to_vec(),
        None => Vec::new(),
    };
    let mut rows = Vec::new();
    let rest = scan_batch(view.snapshot(), range, limit, |pair| {
        count(pair);
        let entry = StoredEntry::parse(pair.key, pair.value)?;
        if entry.prefix == previous && entry.must_be_alone(unique.nulls_distinct) {
            rows.push(entry.row_key(index.primary));
        }
        entry.prefix.clone_into(&mut previous);
        Ok(())
    })?;
    let mut errors = Vec::new();
    if !rows.is_empty() {
        for stored in view.snapshot().get_many(&rows).sql()?.iter().flatten().rev() {
            let row = Tuple::decode(table, StoredRow::of(stored)?.fields)?;
            errors.push(violation::duplicate(index, &row, Found::InTable, &view.env()));
        }
    }
    Ok((errors, rest))
}
