//! A store in memory, for tests and the simulator. It has no threads and no clock, and never waits.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use imbl::OrdMap;
use parking_lot::Mutex;

use crate::footprint::Footprint;
use crate::history::{self, History};
use crate::judge::{self, Effect, RangeChecks, Timestamps};
use crate::{
    Commit, Direction, Entry, KeyRange, Outcome, Pair, Reservation, ReservationId, Result,
    Snapshot, Store, Survey, Timestamp, Versions,
};

/// A deterministic store. It ignores reservations, and a watch returns at once.
pub struct MemoryStore {
    state: Mutex<State>,
}

struct State {
    current: Arc<Contents>,
    history: History,
}

#[derive(Clone, Default)]
struct Contents {
    timestamp: Timestamp,
    versions: Versions,
    pairs: OrdMap<Bytes, Entry>,
}

impl MemoryStore {
    pub fn new() -> MemoryStore {
        MemoryStore::with_history_limit(history::DEFAULT_LIMIT_BYTES)
    }

    /// A store whose range checks fail once about `limit_bytes` of keys have been written since.
    pub fn with_history_limit(limit_bytes: usize) -> MemoryStore {
        let state = State { current: Arc::default(), history: History::new(0, limit_bytes) };
        MemoryStore { state: Mutex::new(state) }
    }
}

impl Default for MemoryStore {
    fn default() -> MemoryStore {
        MemoryStore::new()
    }
}

impl Store for MemoryStore {
    fn snapshot_with(&self, keys: &[Bytes]) -> Result<(Arc<dyn Snapshot>, Vec<Option<Entry>>)> {
        let snapshot = self.state.lock().current.clone();
        let entries = snapshot.get_many(keys)?;
        Ok((snapshot, entries))
    }

    fn commit(&self, commit: Commit) -> Result<Outcome> {
        let State { current, history } = &mut *self.state.lock();
        let Ok(refusal) = judge::refusal(&commit, current.versions, &**current);
        if let Some(refusal) = refusal {
            return Ok(refusal);
        }
        if !RangeChecks::of(&commit).hold(history) {
            return Ok(Outcome::Conflict);
        }
        let footprint = Arc::new(Footprint::of(&commit.writes));
        Arc::make_mut(current).apply(commit);
        history.record(current.timestamp, footprint);
        Ok(Outcome::Committed(current.timestamp))
    }

    fn reserve(&self, _ranges: &[KeyRange], _hold: Duration) -> Result<Box<dyn Reservation>> {
        Ok(Box::new(IgnoredReservation))
    }

    fn watch(&self, _range: &KeyRange, _since: Timestamp, _timeout: Duration) -> Result<()> {
        Ok(())
    }
}

struct IgnoredReservation;

impl Reservation for IgnoredReservation {
    fn id(&self) -> ReservationId {
        0
    }
}

impl Contents {
    fn apply(&mut self, commit: Commit) {
        self.timestamp += 1;
        if let Some(change) = commit.versions {
            self.versions = change.new;
        }
        let Ok(effects) = judge::effects(commit.writes, |guard, timestamp| {
            (&*self).written_at(guard).map(|written| written == Some(timestamp))
        });
        for effect in effects {
            match effect {
                Effect::Put(key, value) => {
                    let entry = Entry { value, timestamp: self.timestamp };
                    self.pairs.insert(key, entry);
                }
                Effect::Delete(key) => {
                    self.pairs.remove(&key);
                }
                Effect::Clear(range) => {
                    let keys: Vec<_> = self.range(&range).map(|(key, _)| key.clone()).collect();
                    for key in keys {
                        self.pairs.remove(&key);
                    }
                }
            }
        }
    }

    fn range(&self, range: &KeyRange) -> impl DoubleEndedIterator<Item = (&Bytes, &Entry)> {
        let bounds = (!range.is_empty()).then(|| range.start.clone()..range.end.clone());
        bounds.into_iter().flat_map(|bounds| self.pairs.range(bounds))
    }
}

impl Timestamps for &Contents {
    type Error = Infallible;

    fn written_at(&mut self, key: &[u8]) -> std::result::Result<Option<Timestamp>, Infallible> {
        Ok(self.pairs.get(key).map(|entry| entry.timestamp))
    }
}

impl Snapshot for Contents {
    fn timestamp(&self) -> Timestamp {
        self.timestamp
    }

    fn versions(&self) -> Versions {
        self.versions
    }

    fn get(&self, key: &[u8]) -> Result<Option<Entry>> {
        Ok(self.pairs.get(key).cloned())
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
        keys.iter().map(|key| self.get(key)).collect()
    }

    fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool> {
        let mut pairs = self.range(range);
        for (key, entry) in std::iter::from_fn(|| direction.next(&mut pairs)).take(limit) {
            visit(Pair { key, value: &entry.value, timestamp: entry.timestamp });
        }
        Ok(pairs.next().is_none())
    }

    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey> {
        let keys = || (0..limit).zip(self.range(range)).map(|(at, (key, _))| (at, key));
        let splits = keys().filter(|(at, _)| *at > 0 && at.is_multiple_of(stride));
        Ok(Survey { count: keys().count() as u64, splits: splits.map(|it| it.1.clone()).collect() })
    }
}
