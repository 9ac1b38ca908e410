//! The store in a local folder: a redo log in front of redb.
//!
//! A commit first passes the `turnstile`, where it waits for reservations of its keys. It then
//! joins the `queue`, and one of the waiting threads, as the `writer`, appends the whole group to
//! the `log` with a single sync and adds it to a `layer` in memory. That thread publishes the new
//! `snapshot`, wakes the `watchers`, and only then lets the group learn its outcomes. In the
//! background the `pacer` has the `engine` move each full layer into the data `file`,
//! which holds the pairs a `block` to a page.

mod apply;
mod block;
mod engine;
#[cfg(test)]
mod fault_tests;
#[cfg(test)]
mod faulty_disk;
mod file;
mod folder;
mod layer;
#[cfg(test)]
mod layer_tests;
mod log;
mod pacer;
mod queue;
mod snapshot;
mod turnstile;
mod watchers;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use bytes::Bytes;

use self::engine::Engine;
use self::folder::Folder;
use self::pacer::Pacer;
use self::queue::{Queue, Size};
use self::turnstile::Turnstile;
use self::watchers::Watchers;
use self::writer::Prepared;
use crate::footprint::{Footprint, RangeSet};
use crate::judge;
use crate::{
    Commit, Entry, Error, KeyRange, Outcome, Reservation, Result, Snapshot, Store, Timestamp,
};

/// A commit with more checks and writes than this is written alone, and yields to smaller ones.
const SMALL_COMMIT_MAX_KEYS: usize = 256;
/// Larger layers make checkpoints cheaper for each key, and take more memory and time to recover.
const LAYER_BYTES: usize = 32 << 20;

/// A durable store that one process holds.
pub struct EmbeddedStore {
    turnstile: Arc<Turnstile>,
    queue: Queue<Prepared, Result<Outcome>>,
    engine: Arc<Engine>,
    pacer: Arc<Pacer>,
    pacer_thread: Option<JoinHandle<()>>,
    watchers: Watchers,
}

impl EmbeddedStore {
    /// Opens the store in `folder`, creating both if need be. `cache_bytes` bounds the page cache.
    ///
    /// A folder that is in use or of a newer format is left untouched.
    pub fn open(folder: &Path, cache_bytes: usize) -> Result<EmbeddedStore> {
        let folder = Folder::claim(folder)?;
        let logs = folder.open_logs()?;
        let engine = Engine::recover(Box::new(move || folder.open_database(cache_bytes)), logs)?;
        EmbeddedStore::start(engine, LAYER_BYTES)
    }

    fn start(engine: Engine, layer_bytes: usize) -> Result<EmbeddedStore> {
        let engine = Arc::new(engine);
        let pacer = Arc::new(Pacer::new(engine.clone(), layer_bytes));
        let running = pacer.clone();
        let thread = thread::Builder::new().name("checkpoint".into()).spawn(move || running.run());
        Ok(EmbeddedStore {
            turnstile: Arc::default(),
            queue: Queue::new(),
            watchers: Watchers::new(engine.current().timestamp()),
            engine,
            pacer,
            pacer_thread: Some(thread.map_err(|error| Error::Unavailable(error.to_string()))?),
        })
    }

    /// Closes the files, once a checkpoint in progress has ended. Later calls fail.
    pub fn close(&self) {
        self.pacer.stop();
        self.engine.close();
    }

    fn write_group(&self, group: &mut [Prepared]) -> Vec<Result<Outcome>> {
        match self.engine.write(group) {
            Ok(outcomes) => {
                self.watchers.announce(group, &outcomes);
                outcomes.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error); group.len()],
        }
    }
}

impl Drop for EmbeddedStore {
    fn drop(&mut self) {
        self.close();
        // The thread holds the folder's lock until it ends.
        if let Some(thread) = self.pacer_thread.take() {
            _ = thread.join();
        }
    }
}

impl Store for EmbeddedStore {
    fn snapshot_with(&self, keys: &[Bytes]) -> Result<(Arc<dyn Snapshot>, Vec<Option<Entry>>)> {
        let snapshot = self.engine.current();
        let entries = snapshot.get_many(keys)?;
        Ok((snapshot, entries))
    }

    fn commit(&self, commit: Commit) -> Result<Outcome> {
        let is_small = commit.checks.len() + commit.writes.len() <= SMALL_COMMIT_MAX_KEYS;
        let size = if is_small { Size::Small } else { Size::Bulk };
        self.pacer.admit(size)?;
        let footprint = Arc::new(Footprint::of(&commit.writes));
        let _passage = self.turnstile.pass(footprint.clone(), commit.reservation.is_some());

        // A commit that has lost already need not wait for a sync to hear it.
        let current = self.engine.current();
        if let Some(refusal) = judge::refusal(&commit, current.versions(), current.lookup())? {
            return Ok(refusal);
        }
        let prepared = Prepared::new(commit, footprint, current.timestamp());
        drop(current);
        self.queue.submit(prepared, size, |group| self.write_group(group))
    }

    fn reserve(&self, ranges: &[KeyRange], hold: Duration) -> Result<Box<dyn Reservation>> {
        Ok(Box::new(self.turnstile.reserve(RangeSet::new(ranges), hold)))
    }

    fn watch(&self, range: &KeyRange, since: Timestamp, timeout: Duration) -> Result<()> {
        self.watchers.wait(RangeSet::new([range]), since, timeout);
        Ok(())
    }
}
