//! What a transaction has read, and whether it still holds.
//!
//! The store can only say that a pair changed. Whether that matters is decided here, by the locks
//! that now cover the columns read (§2.5, §3.4).

use std::collections::BTreeMap;

use bytes::Bytes;
use lockstep_catalog::{Oid, Table};
use lockstep_storage::{Check, KeyRange, Timestamp};
use lockstep_values::Result;

use crate::keyspace::index_of;
use crate::row::StoredRow;

/// Past this many ranges of one index, a single range that spans them stands in for them.
const MOST_RANGES: usize = 256;

/// Why something was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Query,
    Constraint,
}

/// A set of columns, by their positions in the table as the transaction's snapshot has it. The
/// last bit stands for all later ones too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Columns(u128);

impl Columns {
    pub(super) const NONE: Columns = Columns(0);

    fn bit(position: usize) -> u128 {
        1 << position.min(127)
    }

    /// The stored columns that decide the values of `ids` in `table`.
    pub(super) fn of(base: &Table, table: &Table, ids: impl IntoIterator<Item = Oid>) -> Columns {
        let bits = |id| match base.position(id) {
            Some(position) => Columns::bit(position),
            None if table.column(id).is_some_and(|it| it.is_required()) => u128::MAX,
            None => 0,
        };
        Columns(ids.into_iter().map(bits).fold(0, |all, bits| all | bits))
    }

    /// Whether the row has been created, or any of these columns written, after `since`.
    pub(super) fn changed_in(
        self,
        row: StoredRow<'_>,
        since: Timestamp,
        base: &Table,
        current: &Table,
    ) -> Result<bool> {
        let stamps = row.stamps()?;
        let mut read =
            base.columns.iter().enumerate().filter(|(at, _)| self.0 & Columns::bit(*at) != 0);
        Ok(stamps.created > since
            || read.any(|(_, it)| stamps.of_column(current.column(it.id)) > since))
    }
}

#[derive(Clone, Debug)]
pub(super) enum Read {
    /// A row, or its absence.
    Row { table: Oid, key: Bytes, timestamp: Option<Timestamp>, columns: Columns },
    /// The `count` stored pairs of a range: rows, of which `columns` were read, or index entries.
    Range { table: Oid, range: KeyRange, count: u64, columns: Columns },
}

impl Read {
    pub(super) fn table(&self) -> Oid {
        match self {
            Read::Row { table, .. } | Read::Range { table, .. } => *table,
        }
    }

    pub(super) fn range(&self) -> KeyRange {
        match self {
            Read::Row { key, .. } => KeyRange::single(key),
            Read::Range { range, .. } => range.clone(),
        }
    }

    pub(super) fn index(&self) -> Option<Oid> {
        match self {
            Read::Row { key, .. } => index_of(key),
            Read::Range { range, .. } => index_of(&range.start),
        }
    }

    pub(super) fn row_count(&self) -> u64 {
        match self {
            Read::Row { .. } => 1,
            Read::Range { count, .. } => *count,
        }
    }
}

#[derive(Default)]
pub(super) struct Reads {
    pub(super) queries: Vec<Read>,
    pub(super) constraints: Vec<Read>,
    whole_tables: Vec<(Purpose, Oid, Columns)>,
}

impl Reads {
    pub(super) fn push(&mut self, purpose: Purpose, read: Read) {
        match purpose {
            Purpose::Query => self.queries.push(read),
            Purpose::Constraint => self.constraints.push(read),
        }
    }

    pub(super) fn is_first_whole_read(
        &mut self,
        purpose: Purpose,
        table: Oid,
        columns: Columns,
    ) -> bool {
        let is_first = !self.whole_tables.contains(&(purpose, table, columns));
        self.whole_tables.extend(is_first.then_some((purpose, table, columns)));
        is_first
    }
}

/// The checks under which `reads`, known to hold at `since`, hold at commit.
pub(super) fn checks(
    reads: &[Read],
    since: Timestamp,
    is_written: impl Fn(&Bytes) -> bool,
) -> Vec<Check> {
    let (mut checks, mut ranges) = (Vec::new(), Vec::new());
    for read in reads {
        match read {
            Read::Row { key, .. } if is_written(key) => {}
            Read::Row { key, timestamp, .. } => {
                checks.push(Check::Key { key: key.clone(), timestamp: *timestamp });
            }
            Read::Range { range, .. } => ranges.push(range.clone()),
        }
    }
    checks.extend(cover(ranges).into_iter().map(|range| Check::Range { range, since }));
    checks
}

/// A bounded number of ranges that together hold all of `ranges`.
pub(super) fn cover(mut ranges: Vec<KeyRange>) -> Vec<KeyRange> {
    ranges.sort_unstable();
    let mut by_index: BTreeMap<Option<Oid>, Vec<KeyRange>> = BTreeMap::new();
    for range in ranges {
        let joined = by_index.entry(index_of(&range.start)).or_default();
        match joined.last_mut() {
            Some(last) if range.start <= last.end => last.end = range.end.max(last.end.clone()),
            _ => joined.push(range),
        }
    }
    let span = |joined: Vec<KeyRange>| match joined.as_slice() {
        [first, .., last] if joined.len() > MOST_RANGES => {
            vec![KeyRange { start: first.start.clone(), end: last.end.clone() }]
        }
        _ => joined,
    };
    by_index.into_values().flat_map(span).collect()
}
