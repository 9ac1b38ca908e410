//! Reservations as records, which stand in line by the revision that wrote them.
//!
//! No clocks are compared: whoever has seen a record at the head of its line for its whole hold
//! deletes it. A node uses the same few keys again and again, because a read of the line steps over
//! every key that has been deleted since the last compaction.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::Etcd;
use super::client::TXN;
use super::layout::{Area, coarsen, decode, encode};
use super::messages::{Compare, KeyValue, Op, RangeRequest, Request, Txn, TxnResponse};
use crate::footprint::RangeSet;
use crate::{KeyRange, Reservation, ReservationId, Result};

const MOST_RANGES: usize = 64;
const LONGEST_HOLD: Duration = Duration::from_secs(20);
/// etcd tells a watcher of a change before its watch began only after up to 100 ms, so a waiter
/// also looks by itself, at growing intervals.
const FIRST_LOOK: Duration = Duration::from_millis(2);
const LONGEST_LOOK: Duration = Duration::from_millis(50);

type Record = (Vec<KeyRange>, Duration);

pub(super) fn overlaps_any(records: &[KeyValue], ranges: &[KeyRange]) -> Result<bool> {
    let records: Vec<Record> = records.iter().map(|it| decode(&it.value)).collect::<Result<_>>()?;
    Ok(RangeSet::new(records.iter().flat_map(|(ranges, _)| ranges))
        .overlaps(&RangeSet::new(ranges)))
}

pub(super) struct Turn {
    etcd: Arc<Etcd>,
    id: ReservationId,
}

struct Waiter {
    key: Bytes,
    revision: i64,
    ranges: RangeSet,
    hold: Duration,
}

impl Turn {
    pub(super) fn take(etcd: &Arc<Etcd>, ranges: &[KeyRange], hold: Duration) -> Result<Turn> {
        let id = etcd.spare_turns.lock().pop().unwrap_or_else(rand::random);
        let turn = Turn { etcd: Arc::clone(etcd), id };
        let record: Record = (coarsen(ranges.to_vec(), MOST_RANGES), hold.min(LONGEST_HOLD));
        let list =
            || Op::from(Request::Range(RangeRequest::of(etcd.layout.all(Area::Reservations))));
        let mut txn = Txn {
            compare: vec![Compare::written_at(turn.key(), 0)],
            success: vec![Op::put(turn.key(), encode(&record)?), list()],
            failure: vec![list()],
        };
        let (mut granted_since, mut look) = (HashMap::new(), FIRST_LOOK);
        loop {
            let response = etcd.client.txn(&txn)?;
            let revision = response.revision();
            let line = line(response.into_reads().next().unwrap_or_default())?;
            let is_granted =
                |at: usize| !line[..at].iter().any(|ahead| ahead.ranges.overlaps(&line[at].ranges));
            if line.iter().position(|waiter| waiter.key == turn.key()).is_none_or(is_granted) {
                return Ok(turn);
            }
            let granted =
                line.iter().enumerate().filter(|(at, _)| is_granted(*at)).map(|(_, it)| it);
            let expired = granted.filter(|it| {
                granted_since.entry(it.revision).or_insert_with(Instant::now).elapsed() >= it.hold
            });
            let deletions =
                expired.take(MOST_RANGES).map(|it| Op::delete((it.key.clone(), Bytes::new())));
            txn = Txn::of(deletions.chain([list()]).collect());
            if txn.success.len() == 1 {
                etcd.client.watch(vec![etcd.layout.all(Area::Reservations)], revision, look);
                look = (look * 2).min(LONGEST_LOOK);
            }
        }
    }

    fn key(&self) -> Bytes {
        self.etcd.layout.key(Area::Reservations, &self.id.to_be_bytes())
    }
}

fn line(mut records: Vec<KeyValue>) -> Result<Vec<Waiter>> {
    records.sort_by_key(|record| record.mod_revision);
    let waiter = |record: KeyValue| {
        let (ranges, hold): Record = decode(&record.value)?;
        Ok(Waiter {
            key: record.key,
            revision: record.mod_revision,
            ranges: RangeSet::new(&ranges),
            hold,
        })
    };
    records.into_iter().map(waiter).collect()
}

impl Reservation for Turn {
    fn id(&self) -> ReservationId {
        self.id
    }
}

impl Drop for Turn {
    /// If this fails, the reservation runs out.
    fn drop(&mut self) {
        let release = Txn::of(vec![Op::delete((self.key(), Bytes::new()))]);
        if self.etcd.client.call::<_, TxnResponse>(TXN, &release, 0).is_ok() {
            self.etcd.spare_turns.lock().push(self.id);
        }
    }
}
