//! What a transaction sees: a snapshot, under its own writes and its own schema.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use imbl::OrdMap;
use lockstep_catalog::{Catalog, Column, Index, Oid, Schema, Table};
use lockstep_storage::{Entry, KeyRange, Snapshot};
use lockstep_values::{Error, Result, Value, Volatility};
use parking_lot::Mutex;

use super::own_rows::OwnRows;
use super::reads::{Columns, Purpose, Read, Reads};
use crate::error::Sql;
use crate::keyspace::{self, index_range};
use crate::node::{Node, Sequences};
use crate::row::{Fields, FillEnv, IndexEntry, StoredRow, Tuple, fill_missing, sources};

/// A transaction's writes, under the keys that they shadow.
#[derive(Clone, Default)]
pub(super) struct Overlay {
    pub(super) rows: OwnRows,
    /// Index entries, for the transaction's own reads only. `None` hides a stored one.
    pub(super) entries: OrdMap<Bytes, Option<Bytes>>,
    /// The index that holds a table's rows for this transaction, where that is not its primary: a
    /// table gets its new key only at commit.
    pub(super) homes: OrdMap<Oid, Oid>,
    /// For a stored row whose key it has updated: by the new key, the one it is stored under.
    pub(super) moves: OrdMap<Bytes, Bytes>,
    /// About how much memory it takes.
    pub(super) bytes: usize,
}

/// What all views of one transaction share, and savepoints leave alone.
pub(super) struct Shared {
    pub(super) snapshot: Arc<dyn Snapshot>,
    pub(super) catalog: Arc<Catalog>,
    /// The tables as their stored rows know them.
    pub(super) base: Schema,
    pub(super) sequences: Sequences,
    /// A pair that came with the snapshot.
    fetched: Option<(Bytes, Option<Entry>)>,
    pub(super) reads: Mutex<Reads>,
    pub(super) private: Mutex<Private>,
}

/// What stored rows would hold for elements that only this transaction has, computed on demand.
#[derive(Default)]
pub(super) struct Private {
    indexes: HashMap<Oid, Arc<BTreeMap<Bytes, Bytes>>>,
    /// By table, row key and column: volatile fills, which must keep the value that was seen.
    pub(super) fills: BTreeMap<(Oid, Bytes, Oid), Value>,
}

/// A transaction's data at one moment. Whatever is read through it counts as read by the
/// transaction.
#[derive(Clone)]
pub struct Reader {
    pub(super) shared: Arc<Shared>,
    pub(super) schema: Schema,
    pub(super) overlay: Overlay,
    /// `None` if reads are not noted.
    pub(super) purpose: Option<Purpose>,
}

impl Reader {
    pub(super) fn for_transaction(
        node: &Arc<Node>,
        snapshot: Arc<dyn Snapshot>,
        catalog: Arc<Catalog>,
        fetched: Option<(Bytes, Option<Entry>)>,
    ) -> Reader {
        let schema = catalog.public().clone();
        let sequences =
            Sequences::new(Arc::clone(node), Arc::clone(&catalog), snapshot.timestamp());
        let (base, reads, private) = (schema.clone(), Mutex::default(), Mutex::default());
        let shared =
            Arc::new(Shared { snapshot, catalog, base, sequences, fetched, reads, private });
        Reader { shared, schema, overlay: Overlay::default(), purpose: Some(Purpose::Query) }
    }

    /// A view of every element, whatever its state, through which constraints are checked. It
    /// notes no reads.
    pub(crate) fn of_all(
        node: &Arc<Node>,
        snapshot: Arc<dyn Snapshot>,
        catalog: Arc<Catalog>,
    ) -> Reader {
        let schema = catalog.all().clone();
        let mut reader = Reader::for_transaction(node, snapshot, catalog, None);
        if let Some(shared) = Arc::get_mut(&mut reader.shared) {
            shared.base = schema.clone();
        }
        Reader { schema, purpose: None, ..reader }
    }

    pub(crate) fn node(&self) -> &Arc<Node> {
        self.shared.sequences.node()
    }

    pub(crate) fn snapshot(&self) -> &dyn Snapshot {
        &*self.shared.snapshot
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.shared.catalog
    }

    pub(crate) fn env(&self) -> FillEnv<'_> {
        FillEnv::new(&self.schema, &self.shared.sequences)
    }

    pub(crate) fn table(&self, id: Oid) -> Result<&Arc<Table>> {
        self.schema.table(id).ok_or_else(|| Error::internal(format!("table {id} is missing")))
    }

    /// The same view, whose reads count towards `purpose`.
    pub(super) fn reading_for(&self, purpose: Option<Purpose>) -> Reader {
        Reader { purpose: self.purpose.and(purpose), ..self.clone() }
    }

    pub(super) fn note(&self, read: impl FnOnce() -> Read) {
        if let Some(purpose) = self.purpose {
            self.shared.reads.lock().push(purpose, read());
        }
    }

    /// The table as its stored rows know it, or `None` if it has none since it is new or emptied.
    pub(super) fn base_of(&self, table: &Table) -> Option<&Arc<Table>> {
        self.shared.base.table(table.id).filter(|base| base.contents == table.contents)
    }

    /// The index that holds the table's rows.
    pub(super) fn home(&self, table: &Table) -> Oid {
        self.overlay.homes.get(&table.id).copied().unwrap_or(table.primary)
    }

    pub(super) fn stored_entries(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
        match (keys, &self.shared.fetched) {
            ([], _) => Ok(Vec::new()),
            ([key], Some((fetched, entry))) if key == fetched => Ok(vec![entry.clone()]),
            ([key], _) => Ok(vec![self.snapshot().get(key).sql()?]),
            _ => self.snapshot().get_many(keys).sql(),
        }
    }

    /// Decodes a row, computing the columns that this transaction has added if it is a stored one.
    /// Volatile ones are left unfilled unless asked for, since the row must then be written.
    pub(super) fn tuple<'t>(
        &self,
        table: &'t Table,
        key: &[u8],
        fields: Fields<'_>,
        with_volatile: bool,
    ) -> Result<Tuple<'t>> {
        let mut row = Tuple::decode(table, fields)?;
        let Some(base) = self.base_of(table).filter(|_| !row.unfilled.is_empty()) else {
            return Ok(row);
        };
        let earlier = Tuple::decode(base, fields)?;
        let env = self.env();
        fill_missing(&mut row, Some(&earlier), |column, sources| {
            if base.column(column.id).is_some() {
                return Ok(None);
            }
            if !is_volatile(column) {
                return env.fill(column, sources).map(Some);
            }
            if !with_volatile {
                return Ok(None);
            }
            let slot = (table.id, Bytes::copy_from_slice(key), column.id);
            if let Some(value) = self.shared.private.lock().fills.get(&slot) {
                return Ok(Some(value.clone()));
            }
            let value = env.fill(column, sources)?;
            Ok(Some(self.shared.private.lock().fills.entry(slot).or_insert(value).clone()))
        })?;
        Ok(row)
    }

    /// Whether stored rows get this column, which the transaction added, from something volatile.
    pub(super) fn is_unsettled(&self, table: &Table, id: Oid) -> bool {
        let is_added = self.base_of(table).is_some_and(|base| base.column(id).is_none());
        table.column(id).filter(|_| is_added).is_some_and(|column| {
            is_volatile(column)
                || sources(column).into_iter().any(|id| self.is_unsettled(table, id))
        })
    }

    /// The entries that the stored rows would have in an index that this transaction has added.
    pub(super) fn private_index(
        &self,
        table: &Table,
        index: &Index,
    ) -> Result<Arc<BTreeMap<Bytes, Bytes>>> {
        if let Some(built) = self.shared.private.lock().indexes.get(&index.id) {
            return Ok(Arc::clone(built));
        }
        let mut entries = BTreeMap::new();
        let with_volatile = index.columns().any(|id| self.is_unsettled(table, id));
        keyspace::for_each_pair(self.snapshot(), &index_range(self.home(table)), |pair| {
            let fields = StoredRow::parse(pair.value, pair.timestamp)?.fields;
            // A row that does not fit has been overwritten by this transaction, or fails its commit.
            let entry = (self.tuple(table, pair.key, fields, with_volatile))
                .and_then(|row| IndexEntry::of(index, &row, pair.key));
            entries.extend(entry.ok().flatten().map(|entry| (entry.key, entry.value)));
            Ok(())
        })?;
        let built = Arc::new(entries);
        self.shared.private.lock().indexes.insert(index.id, Arc::clone(&built));
        Ok(built)
    }

    /// Notes that some columns of every row of a table were read.
    pub(super) fn note_whole_table(&self, base: &Table, columns: Columns) -> Result<()> {
        let Some(purpose) = self.purpose else { return Ok(()) };
        if self.shared.reads.lock().is_first_whole_read(purpose, base.id, columns) {
            let range: KeyRange = index_range(base.primary);
            let count = self.snapshot().survey(&range, u64::MAX, u64::MAX).sql()?.count;
            self.note(|| Read::Range { table: base.id, range, count, columns });
        }
        Ok(())
    }
}

/// Whether the column's fill may give another value each time.
fn is_volatile(column: &Column) -> bool {
    matches!(&column.fill, lockstep_catalog::Fill::Computed { expr, .. }
        if expr.volatility() == Volatility::Volatile)
}
