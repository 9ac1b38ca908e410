//! The verifier: is the data consistent with a schema version (Definition 4)? It reads one snapshot
//! and writes nothing, so it can run under any load.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Catalog, Index, Object, Oid, Table};
use lockstep_storage::{Direction, KeyRange, Pair, Snapshot};
use lockstep_values::{Env, Error, Result};

use crate::error::Sql;
use crate::jobs::duplicates;
use crate::keyspace::{
    Space, everything, first_pair, for_each_pair, index_of, index_range, scan_batch,
};
use crate::node::Node;
use crate::row::{
    IndexEntry, Kind, StoredEntry, StoredRow, Translator, Tuple, Writer, primary_key,
};
use crate::transaction::Reader;
use crate::violation::show_row;

/// The verifier stops listing after this many.
const MOST_BREACHES: usize = 1000;
const BATCH_ROWS: usize = 2048;

/// A way in which the data is not consistent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Breach {
    /// The clause of Definition 4, from 1 to 7.
    pub clause: u8,
    pub table: Option<String>,
    pub element: Option<String>,
    pub detail: String,
}

/// The clauses of Definition 4, by what breaks them.
#[derive(Clone, Copy)]
enum Clause {
    OrphanValue = 1,
    MissingValue = 2,
    OrphanIndex = 3,
    MissingEntry = 4,
    DanglingEntry = 5,
    BrokenConstraint = 6,
    UnknownPair = 7,
}

impl Node {
    /// Checks one database's tables, and that every pair in the store belongs to something.
    pub fn verify(self: &Arc<Node>, database: Oid, env: &dyn Env) -> Result<Vec<Breach>> {
        let (snapshot, catalog) = self.latest()?;
        verify(self, snapshot, catalog, Some(database), env)
    }
}

/// `catalog` may be any version that can commit in `snapshot`.
pub(crate) fn verify(
    node: &Arc<Node>,
    snapshot: Arc<dyn Snapshot>,
    catalog: Arc<Catalog>,
    database: Option<Oid>,
    env: &dyn Env,
) -> Result<Vec<Breach>> {
    let view = Reader::of_all(node, snapshot, catalog);
    let mut verifier = Verifier { view: &view, env, breaches: Vec::new() };
    verifier.check_keyspaces()?;
    let schema = view.catalog().all();
    for stored in view.catalog().stored_objects() {
        let is_asked =
            database.is_none_or(|database| schema.database_of(&stored.object) == database);
        // A table that is not public is being written ahead or cleared, in no particular order.
        if let (Object::Table(table), true) = (&stored.object, is_asked && stored.state.is_public())
        {
            verifier.check_table(table)?;
        }
    }
    Ok(verifier.breaches)
}

struct Verifier<'a> {
    view: &'a Reader,
    env: &'a dyn Env,
    breaches: Vec<Breach>,
}

fn hex(key: &[u8]) -> String {
    key.iter().take(48).map(|byte| format!("{byte:02x}")).collect()
}

impl Verifier<'_> {
    fn report(
        &mut self,
        clause: Clause,
        table: Option<&Table>,
        element: Option<&str>,
        detail: String,
    ) {
        if self.breaches.len() < MOST_BREACHES {
            let (table, element) =
                (table.map(|table| table.name.clone()), element.map(str::to_owned));
            self.breaches.push(Breach { clause: clause as u8, table, element, detail });
        }
    }

    /// Visits the first pair of each keyspace, and each sequence counter.
    fn check_keyspaces(&mut self) -> Result<()> {
        let (snapshot, catalog) = (self.view.snapshot(), self.view.catalog());
        let tables = catalog.all().objects().filter_map(Object::as_table);
        let known: BTreeSet<Oid> = tables.flat_map(|table| table.keyspaces()).collect();
        let mut rest = everything();
        while let Some((key, value)) = first_pair(snapshot, &rest, Direction::Forward)? {
            let space = Space::ALL.into_iter().find(|space| key.first() == Some(&(*space as u8)));
            rest.start = match (space, index_of(&key)) {
                (Some(Space::Data), Some(index)) => {
                    if !known.contains(&index) {
                        self.report_orphans(index, &value);
                    }
                    index_range(index).end
                }
                (Some(Space::Data) | None, _) => {
                    self.report(
                        Clause::UnknownPair,
                        None,
                        None,
                        format!("key {} is of no known kind", hex(&key)),
                    );
                    KeyRange::successor(&key)
                }
                (Some(space), _) => space.range().end,
            };
            self.env.check_interrupt()?;
        }
        // A counter is stored by the very commit that publishes its sequence.
        if catalog.version() == snapshot.versions().latest { self.check_counters() } else { Ok(()) }
    }

    fn report_orphans(&mut self, index: Oid, value: &[u8]) {
        let (clause, what) = match (Kind::Row.strip(value), Kind::Entry.strip(value)) {
            (Ok(_), _) => (Clause::OrphanValue, "rows"),
            (_, Ok(_)) => (Clause::OrphanIndex, "index entries"),
            _ => (Clause::UnknownPair, "pairs"),
        };
        self.report(
            clause,
            None,
            None,
            format!("there are {what} under index id {index}, which no table has"),
        );
    }

    fn check_counters(&mut self) -> Result<()> {
        let counter = |object: &Object| match object {
            Object::Sequence(sequence) => Some(Space::Sequence.key(sequence.counter)),
            _ => None,
        };
        let known: BTreeSet<Bytes> =
            self.view.catalog().all().objects().filter_map(counter).collect();
        for_each_pair(self.view.snapshot(), &Space::Sequence.range(), |pair| {
            if !known.contains(pair.key) {
                self.report(
                    Clause::UnknownPair,
                    None,
                    None,
                    format!("counter {} has no sequence", hex(pair.key)),
                );
            }
            Ok(())
        })
    }

    fn check_table(&mut self, table: &Arc<Table>) -> Result<()> {
        let indexes: Vec<&Index> =
            table.indexes.iter().filter(|index| index.id != table.primary).collect();
        let mut matched = vec![0; indexes.len()];
        let mut rest = Some(index_range(table.primary));
        while let Some(range) = rest {
            self.env.check_interrupt()?;
            let (mut rows, mut expected) = (Vec::new(), vec![Vec::new(); indexes.len()]);
            rest = scan_batch(self.view.snapshot(), &range, BATCH_ROWS, |pair| {
                let Some((row, stored)) = self.check_row(table, pair) else { return Ok(()) };
                for (index, expected) in indexes.iter().zip(&mut expected) {
                    match self.expected_pair(index, pair.key, &row, stored) {
                        Ok(entry) => expected.extend(entry.map(|entry| (rows.len(), entry))),
                        Err(error) => self.report_missing(index, &row, error.message()),
                    }
                }
                rows.push(row);
                Ok(())
            })?;
            for ((index, expected), matched) in indexes.iter().zip(&expected).zip(&mut matched) {
                *matched += self.check_entries(index, expected, &rows)?;
            }
            for constraint in
                table.constraints.iter().filter(|it| it.state.is_public() && it.validated)
            {
                let errors = self.view.violations((table, constraint), &rows, &self.view.env())?;
                self.report_violations(table, &constraint.name, errors);
            }
        }
        indexes
            .iter()
            .zip(matched)
            .try_for_each(|(index, matched)| self.check_index(table, index, matched))
    }

    /// Checks what concerns the row alone, and returns it unless it cannot be read.
    fn check_row<'t, 'p>(
        &mut self,
        table: &'t Table,
        pair: Pair<'p>,
    ) -> Option<(Tuple<'t>, StoredRow<'p>)> {
        let read = || {
            let stored = StoredRow::parse(pair.value, pair.timestamp)?;
            let (row, stamps) = (Tuple::decode(table, stored.fields)?, stored.stamps()?);
            let mut unknown: Vec<Oid> =
                stamps.lock_ids().filter(|id| table.lock(*id).is_none()).collect();
            let mut fields = stored.fields;
            while let Some(field) = fields.next_field()? {
                unknown.extend(Some(field.id).filter(|id| table.column(*id).is_none()));
            }
            let key = primary_key(table.primary_index(), &row, pair.key)?;
            Ok::<_, Error>((row, stored, unknown, key))
        };
        let Ok((row, stored, unknown, key)) = read() else {
            self.report(
                Clause::UnknownPair,
                Some(table),
                None,
                format!("key {} holds no readable row", hex(pair.key)),
            );
            return None;
        };
        let shown = || show_row(&row, &self.view.env());
        for id in unknown {
            let detail =
                format!("row ({}) has a value for id {id}, which is no column or lock", shown());
            self.report(Clause::OrphanValue, Some(table), None, detail);
        }
        for column in
            row.unfilled.iter().filter_map(|id| table.column(*id)).filter(|it| it.state.is_public())
        {
            self.report(
                Clause::MissingValue,
                Some(table),
                Some(&column.name),
                format!("row ({}) has no value", shown()),
            );
        }
        if key != pair.key {
            let detail = format!(
                "row ({}) is stored under key {}, which is not its own",
                shown(),
                hex(pair.key)
            );
            self.report(Clause::UnknownPair, Some(table), None, detail);
        }
        Some((row, stored))
    }

    fn expected_pair(
        &self,
        index: &Index,
        key: &[u8],
        row: &Tuple<'_>,
        stored: StoredRow<'_>,
    ) -> Result<Option<IndexEntry>> {
        let env = self.view.env();
        Translator { table: row.table, writer: Writer::Filler, env: &env, propagates: false }
            .backfill(index, key, row, stored)
    }

    fn report_missing(&mut self, index: &Index, row: &Tuple<'_>, why: &str) {
        if index.state.is_public() {
            let detail = format!("row ({}) has no entry: {why}", show_row(row, &self.view.env()));
            self.report(Clause::MissingEntry, Some(row.table), Some(&index.name), detail);
        }
    }

    /// Looks up the entries that a batch of rows should have, and returns how many it found.
    fn check_entries(
        &mut self,
        index: &Index,
        expected: &[(usize, IndexEntry)],
        rows: &[Tuple<'_>],
    ) -> Result<u64> {
        let keys: Vec<Bytes> = expected.iter().map(|(_, entry)| entry.key.clone()).collect();
        let mut matched = 0;
        for ((row, entry), found) in
            expected.iter().zip(self.view.snapshot().get_many(&keys).sql()?)
        {
            match found {
                Some(found) => {
                    matched += u64::from(is_same_pair(index, &entry.value, &found.value))
                }
                None => self.report_missing(index, &rows[*row], "it is not stored"),
            }
        }
        Ok(matched)
    }

    /// Checks an index from its own side, given how many of its pairs belong to rows.
    fn check_index(&mut self, table: &Table, index: &Index, matched: u64) -> Result<()> {
        let all = index_range(index.id);
        let count = self.view.snapshot().survey(&all, u64::MAX, u64::MAX).sql()?.count;
        if count > matched {
            let before = self.breaches.len();
            self.name_dangling_entries(table, index)?;
            if self.breaches.len() == before {
                let detail = format!("{} of its pairs match no row", count - matched);
                self.report(Clause::DanglingEntry, Some(table), Some(&index.name), detail);
            }
            return Ok(());
        }
        let is_unique = table.unique_on(index.id).is_some_and(|(it, _)| it.state.is_public());
        let mut rest = is_unique.then_some(all);
        while let Some(range) = rest {
            self.env.check_interrupt()?;
            let errors;
            (errors, rest) = duplicates(self.view, table, index.id, &range, BATCH_ROWS, |_| {})?;
            self.report_violations(table, &index.name, errors);
        }
        Ok(())
    }

    fn name_dangling_entries(&mut self, table: &Table, index: &Index) -> Result<()> {
        let mut rest = (index.primary == table.primary).then(|| index_range(index.id));
        while let Some(range) = rest {
            self.env.check_interrupt()?;
            let mut entries = Vec::new();
            rest = scan_batch(self.view.snapshot(), &range, BATCH_ROWS, |pair| {
                entries.push(IndexEntry {
                    key: Bytes::copy_from_slice(pair.key),
                    value: Bytes::copy_from_slice(pair.value),
                });
                Ok(())
            })?;
            for entry in entries {
                let Ok(key) = StoredEntry::parse(&entry.key, &entry.value)
                    .map(|it| it.row_key(table.primary))
                else {
                    let detail = format!("key {} holds no readable entry", hex(&entry.key));
                    self.report(Clause::UnknownPair, Some(table), Some(&index.name), detail);
                    continue;
                };
                let stored = self.view.snapshot().get(&key).sql()?;
                let row = stored
                    .as_ref()
                    .and_then(|it| Tuple::decode(table, StoredRow::of(it).ok()?.fields).ok());
                let why = match &row {
                    None => "points to no row".to_owned(),
                    Some(row)
                        if IndexEntry::of(index, row, &key)
                            .is_ok_and(|it| it.as_ref() == Some(&entry)) =>
                    {
                        continue;
                    }
                    Some(row) => {
                        format!("does not match row ({})", show_row(row, &self.view.env()))
                    }
                };
                self.report(
                    Clause::DanglingEntry,
                    Some(table),
                    Some(&index.name),
                    format!("entry {} {why}", hex(&entry.key)),
                );
            }
        }
        Ok(())
    }

    fn report_violations(&mut self, table: &Table, constraint: &str, errors: Vec<Error>) {
        for error in errors {
            let detail = error.detail().unwrap_or(error.message()).to_owned();
            self.report(Clause::BrokenConstraint, Some(table), Some(constraint), detail);
        }
    }
}

/// A copy in the next primary index is only required to be current once it is complete, when it
/// is the row itself.
fn is_same_pair(index: &Index, expected: &[u8], found: &[u8]) -> bool {
    index.holds_rows() || expected == found
}
