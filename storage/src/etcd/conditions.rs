//! A commit's checks as etcd's comparisons, of which there can be few.
//!
//! When there are too many, the keys are compared here at a new revision, and the transaction asks
//! only that nothing has been written near them since.

use std::sync::Arc;

use bytes::Bytes;

use super::Etcd;
use super::layout::{Area, coarsen, decode};
use super::messages::{Compare, KeyValue};
use super::writes::TOP_LEVEL_OPS;
use crate::footprint::RangeSet;
use crate::{Check, KeyRange, Result, Snapshot, Timestamp};

/// The rest are for the versions, the fence, the receipt, wide commits and reservations.
const MOST_COMPARES: usize = TOP_LEVEL_OPS - 5;

pub(super) struct Conditions {
    keys: Vec<(Bytes, Option<Timestamp>)>,
    ranges: Vec<(KeyRange, Timestamp)>,
    /// If the keys are too many: ranges that hold them, and when they were last compared.
    folded: Option<(Vec<KeyRange>, Timestamp)>,
    /// Wide commits up to this revision are known not to touch the ranges.
    pub(super) wide_seen: Timestamp,
}

impl Conditions {
    pub(super) fn of(checks: Vec<Check>) -> Conditions {
        let (mut keys, mut ranges) = (Vec::new(), Vec::new());
        for check in checks {
            match check {
                Check::Key { key, timestamp } => keys.push((key, timestamp)),
                Check::Range { range, since } if !range.is_empty() => ranges.push((range, since)),
                Check::Range { .. } => {}
            }
        }
        let oldest = ranges.iter().map(|(_, since)| *since).min();
        if ranges.len() > MOST_COMPARES / 2 {
            let coarse =
                coarsen(ranges.into_iter().map(|(range, _)| range).collect(), MOST_COMPARES / 2);
            ranges = coarse.into_iter().map(|range| (range, oldest.unwrap_or(0))).collect();
        }
        let room = MOST_COMPARES - ranges.len();
        let folded = (keys.len() > room).then(|| {
            (coarsen(keys.iter().map(|(key, _)| KeyRange::single(key)).collect(), room), 0)
        });
        Conditions { keys, ranges, folded, wide_seen: oldest.unwrap_or(Timestamp::MAX) }
    }

    /// The ranges that stand in for too many keys.
    pub(super) fn folded_ranges(&self) -> Option<&[KeyRange]> {
        self.folded.as_ref().map(|(ranges, _)| ranges.as_slice())
    }

    /// Compares folded keys now, and returns whether they hold.
    pub(super) fn compare_folded(&mut self, etcd: &Arc<Etcd>) -> Result<bool> {
        if self.folded.is_none() {
            return Ok(true);
        }
        let (hold, now) = self.compare_keys(etcd)?;
        self.folded.iter_mut().for_each(|(_, compared_at)| *compared_at = now);
        self.wide_seen = if self.ranges.is_empty() { now } else { self.wide_seen.min(now) };
        Ok(hold)
    }

    /// Whether the checks of single keys hold now, and which revision that is.
    pub(super) fn compare_keys(&self, etcd: &Arc<Etcd>) -> Result<(bool, Timestamp)> {
        let keys: Vec<Bytes> = self.keys.iter().map(|(key, _)| key.clone()).collect();
        let (snapshot, entries) = etcd.snapshot_with(&keys)?;
        let found = entries.into_iter().map(|entry| entry.map(|entry| entry.timestamp));
        Ok((found.eq(self.keys.iter().map(|(_, timestamp)| *timestamp)), snapshot.timestamp()))
    }

    pub(super) fn compares(&self, etcd: &Etcd) -> Vec<Compare> {
        let unmarked =
            |range, since| Compare::none_after(etcd.layout.span(Area::Marks, range), since);
        let mut compares: Vec<Compare> =
            self.ranges.iter().map(|(range, since)| unmarked(range, *since)).collect();
        match &self.folded {
            Some((ranges, since)) => {
                compares.extend(ranges.iter().map(|range| unmarked(range, *since)))
            }
            None => compares.extend(self.keys.iter().map(|(key, timestamp)| {
                Compare::written_at(etcd.layout.key(Area::Data, key), timestamp.unwrap_or(0))
            })),
        }
        if self.wide_seen < Timestamp::MAX {
            compares.push(Compare::none_after(etcd.layout.all(Area::Wide), self.wide_seen));
        }
        compares
    }

    /// Whether any of these records of wide commits fails a range check.
    pub(super) fn fails_by(&self, wide: &[KeyValue]) -> Result<bool> {
        for record in wide {
            let written = RangeSet::new(&decode::<Vec<KeyRange>>(&record.value)?);
            let older = self.ranges.iter().filter(|(_, since)| *since < record.mod_revision as u64);
            if RangeSet::new(older.map(|(range, _)| range)).overlaps(&written) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
