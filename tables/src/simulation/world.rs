//! What all tasks of one run share: the store, the dice, and the referee.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use lockstep_storage::{Commit, KeyRange, MemoryStore, Outcome, Store, Timestamp, Write};
use parking_lot::Mutex;
use rand::distr::uniform::{SampleRange, SampleUniform};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::referee::{AttemptId, Referee};
use super::scenario::Scenario;
use super::scheduler::{Scheduler, TaskId};

/// The only source of randomness. Its algorithm is fixed, so a seed means the same everywhere.
pub(super) struct Dice(Mutex<Xoshiro256PlusPlus>);

impl Dice {
    pub(super) fn new(seed: u64) -> Dice {
        Dice(Mutex::new(Xoshiro256PlusPlus::seed_from_u64(seed)))
    }

    pub(super) fn roll<T: SampleUniform>(&self, range: impl SampleRange<T>) -> T {
        self.0.lock().random_range(range)
    }

    pub(super) fn chance(&self, probability: f64) -> bool {
        self.0.lock().random_bool(probability)
    }

    pub(super) fn micros(&self, range: Range<u64>) -> Duration {
        Duration::from_micros(self.roll(range))
    }

    pub(super) fn pick<T>(&self, items: impl IntoIterator<Item = T>) -> Option<T> {
        let mut items: Vec<T> = items.into_iter().collect();
        (!items.is_empty()).then(|| items.swap_remove(self.roll(0..items.len())))
    }
}

pub(super) struct World {
    pub(super) scenario: Scenario,
    pub(super) scheduler: Scheduler,
    pub(super) dice: Dice,
    pub(super) store: Arc<MemoryStore>,
    pub(super) referee: Mutex<Referee>,
    /// Whether faults strike. They do not while the world is set up, nor while it heals.
    stormy: AtomicBool,
    /// Clocks go wrong from then on, and stay wrong.
    pub(super) storm_began: OnceLock<Duration>,
    /// When the last delay or outage so far will be over.
    troubled_until: Mutex<Duration>,
    changes: Mutex<Changes>,
}

/// What watches need.
#[derive(Default)]
struct Changes {
    written_at: BTreeMap<Bytes, Timestamp>,
    versions_changed_at: Timestamp,
    watchers: BTreeMap<TaskId, KeyRange>,
}

impl World {
    pub(super) fn new(scenario: Scenario) -> World {
        let store = Arc::new(MemoryStore::with_history_limit(scenario.history_bytes));
        World {
            scheduler: Scheduler::default(),
            dice: Dice::new(!scenario.seed),
            referee: Mutex::new(Referee::new(&store)),
            store,
            stormy: AtomicBool::new(false),
            storm_began: OnceLock::new(),
            troubled_until: Mutex::default(),
            changes: Mutex::default(),
            scenario,
        }
    }

    pub(super) fn set_stormy(&self, stormy: bool) {
        self.storm_began.get_or_init(|| self.scheduler.now());
        self.stormy.store(stormy, Ordering::Relaxed);
    }

    pub(super) fn is_stormy(&self) -> bool {
        self.stormy.load(Ordering::Relaxed)
    }

    /// Whether a fault of this probability strikes now.
    pub(super) fn strikes(&self, probability: f64) -> bool {
        self.is_stormy() && self.dice.chance(probability)
    }

    /// Notes a delay or an outage that begins now, and returns its length.
    pub(super) fn trouble(&self, length: Duration) -> Duration {
        let mut until = self.troubled_until.lock();
        *until = until.max(self.scheduler.now() + length);
        length
    }

    /// Waits until whatever was held up or cut off has come through.
    pub(super) fn outlast_trouble(&self) {
        let left = self.troubled_until.lock().saturating_sub(self.scheduler.now());
        self.scheduler.sleep(left);
    }

    pub(super) fn trace(&self, event: fmt::Arguments<'_>) {
        if self.scenario.traced {
            let (now, task) = (self.scheduler.now(), self.scheduler.current());
            println!("{:>9.3} ms  task {task:<3} {event}", now.as_secs_f64() * 1000.0);
        }
    }

    /// A commit reaches the store, and the referee looks at what it did.
    pub(super) fn deliver(&self, commit: &Commit, sender: Option<AttemptId>) -> Outcome {
        let outcome = self.store.commit(commit.clone()).unwrap();
        if let Outcome::Committed(timestamp) = outcome {
            self.announce(commit, timestamp);
            self.referee.lock().observe(self, commit, sender);
        }
        outcome
    }

    pub(super) fn watch(&self, range: &KeyRange, since: Timestamp, timeout: Duration) {
        let mut changes = self.changes.lock();
        let is_news = |(key, at): (&Bytes, &Timestamp)| *at > since && range.contains(key);
        if changes.versions_changed_at > since || changes.written_at.iter().any(is_news) {
            return;
        }
        let task = self.scheduler.current();
        changes.watchers.insert(task, range.clone());
        drop(changes);
        self.scheduler.sleep(timeout);
        self.changes.lock().watchers.remove(&task);
    }

    fn announce(&self, commit: &Commit, timestamp: Timestamp) {
        let mut changes = self.changes.lock();
        if commit.versions.is_some() {
            changes.versions_changed_at = timestamp;
        }
        changes.written_at.extend(keys_of(commit).map(|key| (key.clone(), timestamp)));
        for (task, range) in &changes.watchers {
            if commit.versions.is_some() || keys_of(commit).any(|key| range.contains(key)) {
                self.scheduler.wake(*task);
            }
        }
    }
}

/// The keys that a commit writes. A cleared range counts as its first key.
pub(super) fn keys_of(commit: &Commit) -> impl Iterator<Item = &Bytes> {
    commit.writes.iter().map(|write| match write {
        Write::Put { key, .. } | Write::Delete { key } | Write::PutIfUnchanged { key, .. } => key,
        Write::Clear { range } => &range.start,
    })
}
