//! A store that can be cut off, limit its commits, or let something happen while one is on its way.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use lockstep_storage::{
    self as storage, Commit, Entry, KeyRange, MemoryStore, Outcome, Reservation, Snapshot, Store,
    Timestamp,
};
use parking_lot::Mutex;

type Action = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(super) struct Meddling {
    inner: MemoryStore,
    pub(super) before_next_commit: Mutex<Option<Action>>,
    pub(super) outcomes: Mutex<Vec<Outcome>>,
    pub(super) reserved: Mutex<Vec<KeyRange>>,
    pub(super) is_cut_off: AtomicBool,
    pub(super) loses_next_reply: AtomicBool,
    most_writes: Option<usize>,
}

impl Meddling {
    pub(super) fn taking_at_most(writes: usize) -> Meddling {
        Meddling { most_writes: Some(writes), ..Meddling::default() }
    }
}

impl Store for Meddling {
    fn snapshot_with(
        &self,
        keys: &[Bytes],
    ) -> storage::Result<(Arc<dyn Snapshot>, Vec<Option<Entry>>)> {
        self.inner.snapshot_with(keys)
    }

    fn commit(&self, commit: Commit) -> storage::Result<Outcome> {
        if self.is_cut_off.load(Relaxed) {
            return Err(storage::Error::Unavailable("cut off".into()));
        }
        if self.most_writes.is_some_and(|most| commit.writes.len() > most) {
            return Err(storage::Error::TooLarge("too many writes".into()));
        }
        let action = self.before_next_commit.lock().take();
        action.into_iter().for_each(|action| action());
        let outcome = self.inner.commit(commit)?;
        self.outcomes.lock().push(outcome);
        match self.loses_next_reply.swap(false, Relaxed) {
            true => Err(storage::Error::OutcomeUnknown("the reply was lost".into())),
            false => Ok(outcome),
        }
    }

    fn reserve(
        &self,
        ranges: &[KeyRange],
        hold: Duration,
    ) -> storage::Result<Box<dyn Reservation>> {
        self.reserved.lock().extend_from_slice(ranges);
        self.inner.reserve(ranges, hold)
    }

    fn watch(&self, range: &KeyRange, since: Timestamp, timeout: Duration) -> storage::Result<()> {
        self.inner.watch(range, since, timeout)
    }
}
