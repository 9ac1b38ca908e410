//! Reading rows by key and by ranges of an index.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Index, Oid, Table};
use lockstep_storage::{Direction, Entry, KeyRange, Pair};
use lockstep_values::{Error, Result, Value};

use super::merge::{Batch, Item, Source, in_order, merge};
use super::projection::Projection;
use super::reads::{Columns, Read};
use super::{IndexRange, Reader};
use crate::keyspace::index_range;
use crate::row::{Fields, StoredEntry, StoredRow, key_prefix};

/// Batches grow to this, so that a short scan reads, and conflicts with, little more than it needs.
const LARGEST_BATCH: usize = 2048;

/// What to read.
pub struct Scan {
    pub table: Arc<Table>,
    pub index: Oid,
    /// Read in this order.
    pub ranges: Vec<IndexRange>,
    /// Whether each range is read from its end.
    pub backward: bool,
    /// Positions in the table. Only changes to these conflict with the read.
    pub columns: Vec<usize>,
    /// How many rows the caller expects to need.
    pub first_batch: usize,
    /// Whether rows will be written through [`RowRef::handle`].
    pub needs_handles: bool,
}

/// Names a row that was read, so that it can be written.
#[derive(Clone, Debug)]
pub struct RowHandle {
    pub(super) key: Bytes,
    /// `None` for a row that the transaction had written already.
    pub(super) stored: Option<Entry>,
}

impl RowHandle {
    /// Tells the row from every other of its table.
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// The handle as a `bytea`, in which form it can pass through a query plan.
    pub fn to_value(&self) -> Value {
        let (value, timestamp) =
            self.stored.as_ref().map_or((&[][..], 0), |it| (&it.value, it.timestamp));
        let key_length = (self.key.len() as u64).to_be_bytes();
        Value::Bytes([&key_length, &timestamp.to_be_bytes(), &self.key[..], value].concat().into())
    }

    pub fn from_value(value: &Value) -> Result<RowHandle> {
        let parse = |bytes: &[u8]| {
            let (key_length, rest) = bytes.split_first_chunk()?;
            let (timestamp, rest) = rest.split_first_chunk()?;
            let key_length = usize::try_from(u64::from_be_bytes(*key_length)).ok()?;
            let mut value = Bytes::copy_from_slice(rest);
            let key = (key_length <= value.len()).then(|| value.split_to(key_length))?;
            let stored = Entry { value, timestamp: u64::from_be_bytes(*timestamp) };
            Some(RowHandle { key, stored: Some(stored).filter(|it| it.timestamp > 0) })
        };
        parse(value.bytes()?).ok_or_else(|| Error::internal("not a row handle"))
    }
}

/// The row that a cursor is showing.
#[derive(Clone, Copy)]
pub struct RowRef<'a>(Place<'a>);

#[derive(Clone, Copy)]
enum Place<'a> {
    Lent(Pair<'a>),
    Held(&'a [u8], Option<&'a Entry>),
}

impl RowRef<'_> {
    pub fn handle(&self) -> RowHandle {
        match self.0 {
            Place::Lent(Pair { key, value, timestamp }) => RowHandle {
                key: Bytes::copy_from_slice(key),
                stored: Some(Entry { value: Bytes::copy_from_slice(value), timestamp }),
            },
            Place::Held(key, stored) => {
                RowHandle { key: Bytes::copy_from_slice(key), stored: stored.cloned() }
            }
        }
    }
}

type Visit<'a> = &'a mut dyn FnMut(&mut [Value], RowRef<'_>);

/// A scan in progress.
pub struct Cursor {
    view: Reader,
    projection: Projection,
    index: Oid,
    ranges: VecDeque<IndexRange>,
    direction: Direction,
    batch: usize,
    /// Whether the index's entries hold all that is asked for.
    covered: bool,
}

impl Reader {
    /// Some columns of the row with this primary key.
    pub fn get(
        &self,
        table: &Arc<Table>,
        key: &[Value],
        columns: &[usize],
    ) -> Result<Option<(Vec<Value>, RowHandle)>> {
        let index = table.primary_index();
        let mut found = None;
        let mut keep = |values: &mut [Value], row: RowRef<'_>| {
            found = Some((values.iter_mut().map(std::mem::take).collect(), row.handle()));
        };
        let prefix = key_prefix(index, key);
        if self.home(table) == index.id {
            let mut projection = Projection::new(self, Arc::clone(table), columns.to_vec())?;
            self.fetch(&mut projection, &[prefix.into()], &mut keep)?;
        } else {
            let ranges = vec![IndexRange::of_keys(KeyRange::prefix(&prefix))];
            self.scan_all(table, index, ranges, columns.to_vec(), &mut keep)?;
        }
        Ok(found)
    }

    pub fn scan(&self, scan: Scan) -> Result<Cursor> {
        let Scan { table, mut index, mut ranges, backward, columns, first_batch, needs_handles } =
            scan;
        let definition = table.index(index).ok_or_else(|| Error::internal("unknown index"))?;
        let is_covered = |at: &usize| {
            table
                .columns
                .get(*at)
                .is_some_and(|column| definition.covered_columns().any(|id| id == column.id))
        };
        let covered = !needs_handles && columns.iter().all(is_covered);
        if definition.is_hidden() && index != self.home(&table) {
            index = self.home(&table);
            ranges = vec![IndexRange::of_keys(index_range(index))];
        }
        ranges.retain(|range| !range.is_empty());
        let projection = Projection::new(self, table, columns)?;
        Ok(Cursor {
            view: self.clone(),
            covered: covered && !projection.computes,
            projection,
            index,
            ranges: ranges.into(),
            direction: if backward { Direction::Backward } else { Direction::Forward },
            batch: first_batch.clamp(1, LARGEST_BATCH),
        })
    }

    pub(super) fn scan_all(
        &self,
        table: &Arc<Table>,
        index: &Index,
        ranges: Vec<IndexRange>,
        columns: Vec<usize>,
        visit: Visit<'_>,
    ) -> Result<()> {
        let mut cursor = self.scan(Scan {
            table: Arc::clone(table),
            index: index.id,
            ranges,
            backward: false,
            columns,
            first_batch: LARGEST_BATCH,
            needs_handles: true,
        })?;
        while cursor.next_batch(visit)? {}
        Ok(())
    }

    /// Cuts the table's primary index into at most `parts` ranges of about equal size.
    pub fn split(&self, table: &Table, parts: usize) -> Result<Vec<IndexRange>> {
        let keys = &self.node().sample(table)?.keys;
        let parts = crate::keyspace::cut(index_range(table.primary), keys, parts);
        Ok(parts.into_iter().map(IndexRange::of_keys).collect())
    }

    /// Some columns of a few hundred rows that the table held recently. Nothing counts as read.
    pub fn sample(&self, table: &Arc<Table>, columns: Vec<usize>) -> Result<Vec<Vec<Value>>> {
        let mut projection = Projection::new(self, Arc::clone(table), columns)?;
        let Some(base) = self.base_of(table).filter(|_| !projection.computes) else {
            return Ok(Vec::new());
        };
        let decode = |(key, entry): &(Bytes, Entry)| {
            projection.decode(self, key, StoredRow::of(entry)?.fields)?;
            Ok(projection.values.clone())
        };
        self.node().sample(base)?.rows.iter().map(decode).collect()
    }

    /// Shows the rows under `keys` that exist, in that order.
    pub(super) fn fetch(
        &self,
        projection: &mut Projection,
        keys: &[Bytes],
        visit: Visit<'_>,
    ) -> Result<()> {
        let (table, columns) = (projection.table.id, projection.read);
        let is_stored = self.base_of(&projection.table).is_some();
        let entries = if is_stored { self.stored_entries(keys)? } else { vec![None; keys.len()] };
        for (key, entry) in keys.iter().zip(&entries) {
            if is_stored {
                let timestamp = entry.as_ref().map(|entry| entry.timestamp);
                self.note(|| Read::Row { table, key: key.clone(), timestamp, columns });
            }
            let (fields, stored) = match (self.overlay.rows.get(key), entry) {
                (Some(pending), _) => (pending.image.map(Fields::new), None),
                (None, Some(entry)) => (Some(StoredRow::of(entry)?.fields), Some(entry)),
                (None, None) => (None, None),
            };
            if let Some(fields) = fields {
                projection.decode(self, key, fields)?;
                visit(&mut projection.values, RowRef(Place::Held(key, stored)));
            }
        }
        Ok(())
    }

    /// Shows a batch of the entries of an index that does not hold the rows.
    pub(super) fn entries(
        &self,
        table: &Table,
        index: &Index,
        (range, direction, limit): (&KeyRange, Direction, usize),
        mut visit: impl FnMut(StoredEntry<'_>) -> Result<()>,
    ) -> Result<Option<KeyRange>> {
        let built;
        let source = match self.base_of(table) {
            None => Source::Nothing,
            Some(base) if base.index(index.id).is_some() => Source::Store(self.snapshot()),
            Some(base) => {
                self.note_whole_table(base, Columns::of(base, table, index.columns()))?;
                built = self.private_index(table, index)?;
                Source::Memory(&built)
            }
        };
        let own = &self.overlay.entries;
        let own = (!own.is_empty()).then(|| own.range(range.start.clone()..range.end.clone()));
        let own = in_order(own.into_iter().flatten(), direction).map(|(key, it)| (&key[..], it));
        let batch = merge(source, own, range, direction, limit, |item| match item {
            Item::Stored(pair) => {
                let entry = StoredEntry::parse(pair.key, pair.value)?;
                let is_outdated = matches!(source, Source::Memory(_))
                    && self.overlay.rows.contains(&entry.row_key(self.home(table)));
                if is_outdated { Ok(()) } else { visit(entry) }
            }
            Item::Own(key, Some(value)) => visit(StoredEntry::parse(key, value)?),
            Item::Own(_, None) => Ok(()),
        })?;
        Ok(self.note_batch(source, table.id, batch, Columns::NONE))
    }

    fn note_batch(
        &self,
        source: Source<'_>,
        table: Oid,
        batch: Batch,
        columns: Columns,
    ) -> Option<KeyRange> {
        if let Source::Store(_) = source {
            self.note(|| Read::Range {
                table,
                range: batch.covered,
                count: batch.stored_count,
                columns,
            });
        }
        batch.rest
    }
}

impl Cursor {
    /// Lets it pass over rows in which the column at `position` is NULL or outside `bounds`. The
    /// column is among those read, and stored as an integer. Such rows still count as read.
    pub fn screen(&mut self, position: usize, bounds: RangeInclusive<i64>) {
        self.projection.screen(position, bounds);
    }

    /// Shows `visit` some rows, perhaps none, and returns whether there may be more. `visit` may
    /// take the values it is shown, and must not read through the transaction.
    pub fn next_batch(&mut self, visit: &mut dyn FnMut(&mut [Value], RowRef<'_>)) -> Result<bool> {
        let Some(range) = self.ranges.pop_front() else { return Ok(false) };
        let holds_rows = self.index == self.view.home(&self.projection.table);
        let rest = match (holds_rows, range.is_whole_key) {
            (true, true) => self.fetch_keys(range.keys.start, visit).map(|()| None)?,
            (true, false) => self.scan_rows(&range.keys, visit)?,
            (false, _) => self.scan_entries(&range.keys, visit)?,
        };
        if let Some(rest) = rest {
            self.ranges.push_front(IndexRange::of_keys(rest));
        }
        self.batch = (self.batch * 4).min(LARGEST_BATCH);
        Ok(!self.ranges.is_empty())
    }

    /// Fetches this key together with the whole keys that follow it.
    fn fetch_keys(&mut self, first: Bytes, visit: Visit<'_>) -> Result<()> {
        let mut keys = vec![first];
        while keys.len() < self.batch
            && let Some(range) = self.ranges.pop_front_if(|range| range.is_whole_key)
        {
            keys.push(range.keys.start);
        }
        self.view.fetch(&mut self.projection, &keys, visit)
    }

    fn scan_rows(&mut self, range: &KeyRange, visit: Visit<'_>) -> Result<Option<KeyRange>> {
        let (view, projection) = (&self.view, &mut self.projection);
        let source = match view.base_of(&projection.table) {
            Some(_) => Source::Store(view.snapshot()),
            None => Source::Nothing,
        };
        let own = view.overlay.rows.range(range, self.direction).map(|it| (it.key, it.image));
        let batch = merge(source, own, range, self.direction, self.batch, |item| {
            let (key, fields, place) = match item {
                Item::Stored(pair) => (
                    pair.key,
                    StoredRow::parse(pair.value, pair.timestamp)?.fields,
                    Place::Lent(pair),
                ),
                Item::Own(key, Some(image)) => (key, Fields::new(image), Place::Held(key, None)),
                Item::Own(_, None) => return Ok(()),
            };
            if projection.passes_screens(fields)? {
                projection.decode(view, key, fields)?;
                visit(&mut projection.values, RowRef(place));
            }
            Ok(())
        })?;
        Ok(view.note_batch(source, projection.table.id, batch, projection.read))
    }

    fn scan_entries(&mut self, range: &KeyRange, visit: Visit<'_>) -> Result<Option<KeyRange>> {
        let (view, projection) = (&self.view, &mut self.projection);
        let table = Arc::clone(&projection.table);
        let index = table.index(self.index).ok_or_else(|| Error::internal("unknown index"))?;
        let (home, mut keys) = (view.home(&table), Vec::new());
        let rest = view.entries(&table, index, (range, self.direction, self.batch), |entry| {
            let key = entry.row_key(home);
            if self.covered {
                projection.decode(view, &key, entry.fields)?;
                visit(&mut projection.values, RowRef(Place::Held(&key, None)));
            } else {
                keys.push(key);
            }
            Ok(())
        })?;
        view.fetch(projection, &keys, visit)?;
        Ok(rest)
    }
}
