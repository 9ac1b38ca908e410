//! The rows that a transaction has written.
//!
//! A load brings new rows in key order, and those are packed end to end in runs. That takes a third
//! of the memory and a fraction of the time of a map entry each.

use std::cmp::Ordering;
use std::sync::Arc;

use bytes::Bytes;
use imbl::OrdMap;
use lockstep_catalog::Oid;
use lockstep_storage::{Direction, Entry, KeyRange};

use super::merge::in_order;
use crate::row::Changed;

/// A statement inserts this many rows for each run that it starts, so that keys in no order do not
/// get a run each.
const INSERTS_PER_RUN: usize = 16;
const RUN_BYTES: usize = 256 << 10;

/// A transaction's write to one row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pending<'a> {
    pub(super) key: &'a [u8],
    pub(super) table: Oid,
    /// The row at the snapshot.
    pub(super) stored: Option<&'a Entry>,
    /// Every field of the row as the transaction sees it, or `None` if it is deleted.
    pub(super) image: Option<&'a [u8]>,
    pub(super) changed: &'a Changed,
    pub(super) statement: u64,
}

/// A [`Pending`] that owns its parts, but for the key.
#[derive(Clone, Debug)]
pub(super) struct Written {
    pub(super) table: Oid,
    pub(super) stored: Option<Entry>,
    pub(super) image: Option<Vec<u8>>,
    pub(super) changed: Changed,
    pub(super) statement: u64,
}

impl Written {
    fn under<'a>(&'a self, key: &'a [u8]) -> Pending<'a> {
        let Written { table, stored, image, changed, statement } = self;
        let (stored, image) = (stored.as_ref(), image.as_deref());
        Pending { key, table: *table, stored, image, changed, statement: *statement }
    }
}

/// Rows that one statement inserted, in key order. It is never empty.
#[derive(Clone)]
struct Run {
    table: Oid,
    statement: u64,
    bytes: Vec<u8>,
    /// Where each row's key and then its image begin.
    starts: Vec<[u32; 2]>,
}

impl Run {
    fn key(&self, [key, image]: &[u32; 2]) -> &[u8] {
        &self.bytes[*key as usize..*image as usize]
    }

    fn first_key(&self) -> &[u8] {
        self.key(&self.starts[0])
    }

    fn ends_before(&self, key: &[u8]) -> bool {
        self.starts.last().is_some_and(|last| self.key(last) < key)
    }

    fn count_below(&self, key: &[u8]) -> usize {
        self.starts.partition_point(|start| self.key(start) < key)
    }

    fn row(&self, at: usize) -> Pending<'_> {
        let end = self.starts.get(at + 1).map_or(self.bytes.len(), |[key, _]| *key as usize);
        Pending {
            key: self.key(&self.starts[at]),
            table: self.table,
            stored: None,
            image: Some(&self.bytes[self.starts[at][1] as usize..end]),
            changed: &Changed::Row,
            statement: self.statement,
        }
    }

    fn rows(&self) -> impl Iterator<Item = Pending<'_>> {
        (0..self.starts.len()).map(|at| self.row(at))
    }

    fn within<'a>(
        &'a self,
        range: &KeyRange,
    ) -> impl DoubleEndedIterator<Item = Pending<'a>> + use<'a> {
        (self.count_below(&range.start)..self.count_below(&range.end)).map(|at| self.row(at))
    }

    fn push(&mut self, key: &[u8], image: &[u8]) {
        self.starts.push([self.bytes.len(), self.bytes.len() + key.len()].map(|at| at as u32));
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(image);
    }
}

/// A clone is cheap, and unaffected by later writes.
#[derive(Clone, Default)]
pub(super) struct OwnRows {
    /// A row here is newer than in a run.
    single: OrdMap<Bytes, Arc<Written>>,
    /// By first key. They do not overlap.
    runs: OrdMap<Bytes, Arc<Run>>,
    /// The run that is growing, which is not among them yet, and the first key of the next one.
    open: Option<Arc<Run>>,
    after_open: Option<Bytes>,
    /// The latest statement, and how many rows it has inserted since it last started a run.
    inserts: (u64, usize),
}

impl OwnRows {
    pub(super) fn is_empty(&self) -> bool {
        self.single.is_empty() && self.open.is_none() && self.runs.is_empty()
    }

    pub(super) fn get<'a>(&'a self, key: &'a [u8]) -> Option<Pending<'a>> {
        let single = self
            .single
            .get_max()
            .filter(|(last, _)| key <= last)
            .and_then(|_| self.single.get(key));
        single.map(|written| written.under(key)).or_else(|| {
            let run = self.run_before(key).filter(|run| !run.ends_before(key))?;
            Some(run.row(run.count_below(key))).filter(|row| row.key == key)
        })
    }

    /// The last run that begins with `key` or before it.
    fn run_before(&self, key: &[u8]) -> Option<&Arc<Run>> {
        let is_before_next = self.after_open.as_ref().is_none_or(|next| key < next);
        let open = self.open.as_ref().filter(|open| is_before_next && open.first_key() <= key);
        open.or_else(|| Some(self.runs.get_prev(key)?.1))
    }

    pub(super) fn contains(&self, key: &[u8]) -> bool {
        self.get(key).is_some()
    }

    /// Sets the row under `key`.
    pub(super) fn put(&mut self, key: Bytes, written: Written) {
        self.single.insert(key, Arc::new(written));
    }

    /// As [`OwnRows::put`], for a key that it does not contain.
    pub(super) fn add(&mut self, key: Bytes, written: Written) {
        match &written {
            Written {
                table,
                stored: None,
                image: Some(image),
                changed: Changed::Row,
                statement,
            } if self.pack(&key, image, *table, *statement) => {}
            _ => self.put(key, written),
        }
    }

    /// Returns whether the new row has gone into a run.
    fn pack(&mut self, key: &Bytes, image: &[u8], table: Oid, statement: u64) -> bool {
        let earlier = if self.inserts.0 == statement { self.inserts.1 } else { 0 };
        self.inserts = (statement, earlier + 1);
        let (size, before) = (key.len() + image.len(), self.run_before(key));
        if before.is_some_and(|run| !run.ends_before(key)) {
            return false;
        }
        let continues = before.zip(self.open.as_ref()).is_some_and(|(run, open)| {
            Arc::ptr_eq(run, open) && (run.table, run.statement) == (table, statement)
        });
        if let Some(open) =
            self.open.as_mut().filter(|it| continues && it.bytes.len() + size <= RUN_BYTES)
        {
            Arc::make_mut(open).push(key, image);
            return true;
        }
        if earlier < INSERTS_PER_RUN || size > RUN_BYTES / INSERTS_PER_RUN {
            return false;
        }
        self.close_run();
        // A statement that has filled one run is likely to fill the next.
        let bytes = Vec::with_capacity(if continues { RUN_BYTES } else { 0 });
        let mut run = Run { table, statement, bytes, starts: Vec::new() };
        run.push(key, image);
        self.after_open = self.runs.get_next(key).map(|(first, _)| first.clone());
        (self.open, self.inserts.1) = (Some(Arc::new(run)), 0);
        true
    }

    fn close_run(&mut self) {
        self.runs
            .extend(self.open.take().map(|run| (Bytes::copy_from_slice(run.first_key()), run)));
    }

    /// Forgets the rows of one index, whose keys are `range`.
    pub(super) fn discard(&mut self, range: &KeyRange) {
        fn remove_within<V: Clone>(map: &mut OrdMap<Bytes, V>, range: &KeyRange) {
            let keys =
                map.range(range.start.clone()..range.end.clone()).map(|(key, _)| key.clone());
            for key in keys.collect::<Vec<_>>() {
                map.remove(&key);
            }
        }
        self.close_run();
        remove_within(&mut self.single, range);
        remove_within(&mut self.runs, range);
    }

    /// All of them, in key order.
    pub(super) fn iter(&self) -> impl Iterator<Item = Pending<'_>> {
        self.of_tables(|_| true)
    }

    /// Those of the tables that are `wanted`, in key order.
    pub(super) fn of_tables(
        &self,
        wanted: impl Fn(Oid) -> bool + Copy,
    ) -> impl Iterator<Item = Pending<'_>> {
        let single = self.single.iter().filter(move |(_, written)| wanted(written.table));
        let single = single.map(|(key, written)| written.under(key));
        let open = self.open.iter().filter(move |run| wanted(run.table)).flat_map(|run| run.rows());
        let closed =
            self.runs.values().filter(move |run| wanted(run.table)).flat_map(|run| run.rows());
        shadow(single, shadow(open, closed, Direction::Forward), Direction::Forward)
    }

    /// `range` must not be empty.
    pub(super) fn range<'a>(
        &'a self,
        range: &KeyRange,
        direction: Direction,
    ) -> impl Iterator<Item = Pending<'a>> + use<'a> {
        let single = (!self.single.is_empty()).then(|| {
            let rows = self.single.range(range.start.clone()..range.end.clone());
            in_order(rows, direction).map(|(key, written)| written.under(key))
        });
        let open = self.open.as_ref().map(|run| in_order(run.within(range), direction));
        let closed = (!self.runs.is_empty()).then(|| {
            let range = range.clone();
            let first = self.runs.get_prev(&range.start).map_or(&range.start, |(first, _)| first);
            let runs = self.runs.range(first.clone()..range.end.clone());
            in_order(runs.flat_map(move |(_, run)| run.within(&range)), direction)
        });
        // Boxed, since most transactions have no run and a scan moves this about.
        let packed = (open.is_some() || closed.is_some()).then(|| {
            Box::new(shadow(open.into_iter().flatten(), closed.into_iter().flatten(), direction))
        });
        shadow(single.into_iter().flatten(), packed.into_iter().flatten(), direction)
    }
}

/// The rows of both in order. Under a key that both have, only the newer.
fn shadow<'a>(
    newer: impl Iterator<Item = Pending<'a>>,
    older: impl Iterator<Item = Pending<'a>>,
    direction: Direction,
) -> impl Iterator<Item = Pending<'a>> {
    let (mut newer, mut older) = (newer.peekable(), older.peekable());
    std::iter::from_fn(move || {
        let (Some(new), Some(old)) = (newer.peek(), older.peek()) else {
            return newer.next().or_else(|| older.next());
        };
        match direction.order(new.key, old.key) {
            Ordering::Less => newer.next(),
            Ordering::Equal => older.next().and(newer.next()),
            Ordering::Greater => older.next(),
        }
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const KEYS: u16 = 600;

    fn key(table: u8, number: u16) -> Bytes {
        [&[table][..], &number.to_be_bytes()].concat().into()
    }

    fn assert_alike(rows: &OwnRows, model: &BTreeMap<Bytes, Written>, random: &mut StdRng) {
        assert!(rows.iter().eq(model.iter().map(|(key, it)| it.under(key))));
        for direction in [Direction::Forward, Direction::Backward].repeat(10) {
            let (table, from) = (random.random_range(0..2), random.random_range(0..KEYS));
            let range = KeyRange { start: key(table, from), end: key(table, from + 90) };
            let expected = model.range(range.start.clone()..range.end.clone());
            let expected = in_order(expected, direction).map(|(key, it)| it.under(key));
            assert!(rows.range(&range, direction).eq(expected));
            assert_eq!(
                rows.get(&range.start),
                model.get(&range.start).map(|it| it.under(&range.start))
            );
        }
    }

    #[test]
    fn packed_rows_read_as_single_ones_do_and_a_clone_stays_as_it_was() {
        let (mut random, mut most_runs) = (StdRng::seed_from_u64(1), 0);
        let (mut rows, mut model, mut saved) = (OwnRows::default(), BTreeMap::new(), Vec::new());
        for statement in 0..60 {
            let (table, mut number) = (random.random_range(0..2), random.random_range(0..KEYS));
            let most_bytes = [20, 20_000][random.random_range(0..2)];
            for _ in 0..random.random_range(0..90) {
                number = (number + [1, 1, 1, 2, KEYS - 1][random.random_range(0..5)]) % KEYS;
                let image = vec![number as u8; random.random_range(0..most_bytes)];
                let image = random.random_ratio(19, 20).then_some(image);
                let changed = Changed::Row;
                let written =
                    Written { table: table.into(), stored: None, image, changed, statement };
                match model.insert(key(table, number), written.clone()) {
                    Some(_) => rows.put(key(table, number), written),
                    None => rows.add(key(table, number), written),
                }
                saved.extend(random.random_ratio(1, 150).then(|| (rows.clone(), model.clone())));
            }
            most_runs = most_runs.max(rows.runs.len());
            if random.random_ratio(1, 8) {
                rows.discard(&KeyRange::prefix(&[table]));
                model.retain(|key, _| key[0] != table);
            }
            assert_alike(&rows, &model, &mut random);
        }
        saved.iter().for_each(|(rows, model)| assert_alike(rows, model, &mut random));
        assert!(most_runs > 3);
    }
}
