//! The machine under one node: its clock, and its unreliable link to the store.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_storage::{
    Commit, Direction, Entry, Error, KeyRange, Outcome, Pair, Reservation, Result, Snapshot, Store,
    Survey, Timestamp, Versions,
};
use parking_lot::Mutex;

use super::scenario::LEASE;
use super::scheduler::{OUTSIDE, ProcessId};
use super::world::World;
use crate::node::Environment;

/// Commits lag this many times as often as reads, since a late commit is the dangerous kind.
const COMMIT_LAG_FACTOR: f64 = 8.0;

#[derive(Clone)]
pub(super) struct Host {
    world: Arc<World>,
    pub(super) process: ProcessId,
    clock_rate: f64,
    wall_offset_micros: i64,
    cut_off_until: Arc<Mutex<Duration>>,
}

impl Host {
    pub(super) fn new(world: &Arc<World>, process: ProcessId) -> Host {
        let dice = &world.dice;
        let (clock_rate, wall_offset_micros) = match dice.chance(world.scenario.faults.wrong_clock)
        {
            true => (dice.pick([0.2, 0.5, 2.0, 5.0]).unwrap(), dice.roll(-1 << 40..1 << 40)),
            false => (1.0, 0),
        };
        let cut_off_until = Arc::default();
        Host { world: Arc::clone(world), process, clock_rate, wall_offset_micros, cut_off_until }
    }

    pub(super) fn cut_off(&self, duration: Duration) {
        *self.cut_off_until.lock() = self.world.scheduler.now() + duration;
    }

    /// How long a duration on its own clock really is.
    fn true_length(&self, duration: Duration) -> Duration {
        self.world.storm_began.get().map_or(duration, |_| duration.div_f64(self.clock_rate))
    }

    fn latency(&self, lag_factor: f64) -> Duration {
        let World { dice, scenario, .. } = &*self.world;
        match self.world.strikes(scenario.faults.lag * lag_factor) {
            true => self.world.trouble(
                LEASE.mul_f64(dice.pick([0.05, 0.3, 1.5, 3.0]).unwrap() * dice.roll(0.5..1.0)),
            ),
            false => dice.micros(20..400),
        }
    }

    fn travel(&self, lag_factor: f64) {
        self.world.scheduler.sleep(self.latency(lag_factor));
    }

    fn loses_call(&self) -> bool {
        self.world.strikes(self.world.scenario.faults.loss)
    }

    /// Carries a request to the store.
    fn send(&self, lag_factor: f64) -> Result<()> {
        self.travel(lag_factor);
        if self.world.scheduler.now() < *self.cut_off_until.lock() || self.loses_call() {
            return Err(Error::Unavailable("simulated".into()));
        }
        Ok(())
    }
}

impl Environment for Host {
    fn now(&self) -> Duration {
        let now = self.world.scheduler.now();
        let began = self.world.storm_began.get().copied().unwrap_or(now);
        began + (now - began).mul_f64(self.clock_rate)
    }

    fn wall_time(&self) -> i64 {
        self.wall_offset_micros + self.now().as_micros() as i64
    }

    fn sleep(&self, duration: Duration) {
        self.world.scheduler.sleep(self.true_length(duration));
    }

    fn random(&self) -> u64 {
        self.world.dice.roll(0..=u64::MAX)
    }

    fn spawn(&self, _name: &str, task: Box<dyn FnOnce() + Send>) {
        self.world.scheduler.spawn(self.process, task);
    }

    fn parallelism(&self) -> usize {
        1
    }
}

impl Store for Host {
    fn snapshot_with(&self, keys: &[Bytes]) -> Result<(Arc<dyn Snapshot>, Vec<Option<Entry>>)> {
        self.send(0.0)?;
        let (inner, entries) = self.world.store.snapshot_with(keys)?;
        self.travel(1.0);
        Ok((Arc::new(Distant { inner, host: self.clone() }), entries))
    }

    fn commit(&self, commit: Commit) -> Result<Outcome> {
        let world = &self.world;
        let sender = world.referee.lock().sender(world.scheduler.current(), &commit);
        if self.loses_call() {
            // It is on its way, whatever becomes of this node.
            let (network, delay) = (Arc::clone(world), self.latency(4.0 * COMMIT_LAG_FACTOR));
            world.scheduler.spawn(OUTSIDE, move || {
                network.scheduler.sleep(delay);
                network.deliver(&commit, sender);
            });
            self.travel(1.0);
            return Err(Error::OutcomeUnknown("simulated".into()));
        }
        self.send(COMMIT_LAG_FACTOR)?;
        let outcome = world.deliver(&commit, sender);
        if matches!(outcome, Outcome::Committed(_)) {
            super::director::aim_strike(world, self.process, &commit);
        }
        self.travel(1.0);
        Ok(outcome)
    }

    fn reserve(&self, ranges: &[KeyRange], hold: Duration) -> Result<Box<dyn Reservation>> {
        self.send(1.0)?;
        self.world.store.reserve(ranges, hold)
    }

    fn watch(&self, range: &KeyRange, since: Timestamp, timeout: Duration) -> Result<()> {
        self.send(0.0)?;
        self.world.watch(range, since, self.true_length(timeout));
        self.travel(1.0);
        Ok(())
    }
}

/// A snapshot at the other end of the link.
struct Distant {
    inner: Arc<dyn Snapshot>,
    host: Host,
}

impl Distant {
    fn reach(&self) -> Result<&dyn Snapshot> {
        match self.host.send(1.0) {
            Ok(()) => Ok(&*self.inner),
            Err(_) if self.host.world.dice.chance(0.5) => Err(Error::SnapshotLost),
            Err(error) => Err(error),
        }
    }
}

impl Snapshot for Distant {
    fn timestamp(&self) -> Timestamp {
        self.inner.timestamp()
    }

    fn versions(&self) -> Versions {
        self.inner.versions()
    }

    fn get(&self, key: &[u8]) -> Result<Option<Entry>> {
        self.reach()?.get(key)
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
        self.reach()?.get_many(keys)
    }

    /// Now and then it stops early, as the contract allows.
    fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool> {
        let dice = &self.host.world.dice;
        let limit = if dice.chance(0.1) { limit.min(dice.roll(1..4)) } else { limit };
        self.reach()?.scan(range, direction, limit, visit)
    }

    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey> {
        self.reach()?.survey(range, stride, limit)
    }
}
