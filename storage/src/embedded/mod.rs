//! The store in a local folder, on redb.
//!
//! A commit first passes the `turnstile`, where it waits for reservations of its keys. It then
//! joins the `queue`, and one of the waiting threads writes the whole group to the `file` with a
//! single sync. That thread publishes the new `snapshot`, wakes the `watchers`, and only then lets
//! the group learn its outcomes.

mod apply;
#[cfg(test)]
mod fault_tests;
#[cfg(test)]
mod faulty_disk;
mod file;
mod folder;
mod queue;
mod snapshot;
mod turnstile;
mod watchers;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};

use self::file::{DataFile, Opener};
use self::folder::Folder;
use self::queue::{Queue, Size};
use self::snapshot::RedbSnapshot;
use self::turnstile::Turnstile;
use self::watchers::Watchers;
use crate::footprint::{Footprint, RangeSet};
use crate::judge::{self, RangeChecks};
use crate::{Commit, Entry, KeyRange, Outcome, Reservation, Result, Snapshot, Store, Timestamp};

/// A commit with more checks and writes than this is written alone, and yields to smaller ones.
const SMALL_COMMIT_MAX_KEYS: usize = 256;

/// A durable store that one process holds.
pub struct EmbeddedStore {
    turnstile: Arc<Turnstile>,
    queue: Queue<Prepared, Result<Outcome>>,
    file: Mutex<DataFile>,
    current: RwLock<Arc<RedbSnapshot>>,
    watchers: Watchers,
}

/// A commit, with all the work done that does not need the writer's turn.
struct Prepared {
    commit: Commit,
    footprint: Arc<Footprint>,
    range_checks: RangeChecks,
}

impl EmbeddedStore {
    /// Opens the store in `folder`, creating both if need be. `cache_bytes` bounds the page cache.
    ///
    /// A folder that is in use or of a newer format is left untouched.
    pub fn open(folder: &Path, cache_bytes: usize) -> Result<EmbeddedStore> {
        let folder = Folder::claim(folder)?;
        EmbeddedStore::open_with(Box::new(move || folder.open_database(cache_bytes)))
    }

    fn open_with(opener: Opener) -> Result<EmbeddedStore> {
        let file = DataFile::open(opener)?;
        Ok(EmbeddedStore {
            turnstile: Arc::default(),
            queue: Queue::new(),
            current: RwLock::new(file.snapshot()),
            watchers: Watchers::new(file.snapshot().timestamp()),
            file: Mutex::new(file),
        })
    }

    /// Closes the file cleanly, so that the next start needs no repair. Later calls fail.
    pub fn close(&self) {
        self.file.lock().close();
    }

    fn current(&self) -> Arc<RedbSnapshot> {
        self.current.read().clone()
    }

    fn write_group(&self, group: &[Prepared]) -> Vec<Result<Outcome>> {
        let mut file = self.file.lock();
        let written = file.write(group);
        // Dropped at the end, so that readers do not wait for its transaction to close.
        let _previous = std::mem::replace(&mut *self.current.write(), file.snapshot());
        match written {
            Ok(outcomes) => {
                self.watchers.announce(group, &outcomes);
                outcomes.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error); group.len()],
        }
    }
}

impl Store for EmbeddedStore {
    fn snapshot_with(&self, keys: &[Bytes]) -> Result<(Arc<dyn Snapshot>, Vec<Option<Entry>>)> {
        let snapshot = self.current();
        let entries = snapshot.get_many(keys)?;
        Ok((snapshot, entries))
    }

    fn commit(&self, commit: Commit) -> Result<Outcome> {
        let is_small = commit.checks.len() + commit.writes.len() <= SMALL_COMMIT_MAX_KEYS;
        let footprint = Arc::new(Footprint::of(&commit.writes));
        let _passage = self.turnstile.pass(footprint.clone(), commit.reservation.is_some());

        // A commit that has lost already need not wait for a sync to hear it. A failed read is left
        // to the writer, which can reopen the file.
        if is_small {
            let current = self.current();
            if let Ok(Some(refusal)) = judge::refusal(&commit, current.versions(), current.pairs())
            {
                return Ok(refusal);
            }
        }
        let prepared = Prepared { range_checks: RangeChecks::of(&commit), commit, footprint };
        let size = if is_small { Size::Small } else { Size::Bulk };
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
