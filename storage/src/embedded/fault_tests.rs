//! The embedded store on a disk that fails, fills up and loses power.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use redb::{BackendError, Database, StorageBackend};

use super::EmbeddedStore;
use crate::{Commit, Error, Outcome, Result, Store, Write};

#[derive(Clone, Debug, Default)]
struct Disk(Arc<Mutex<DiskState>>);

#[derive(Debug, Default)]
struct DiskState {
    cached: Vec<u8>,
    synced: Vec<u8>,
    /// How many more changes succeed before one fails.
    fails_after: Option<usize>,
    stays_broken: bool,
}

impl Disk {
    fn change(&self, change: impl FnOnce(&mut DiskState)) -> std::result::Result<(), BackendError> {
        let mut state = self.0.lock();
        if state.fails_after == Some(0) {
            state.fails_after = state.stays_broken.then_some(0);
            return Err(io::Error::from(io::ErrorKind::StorageFull).into());
        }
        state.fails_after = state.fails_after.map(|changes| changes - 1);
        change(&mut state);
        Ok(())
    }

    fn fail(&self, after: Option<usize>, stays_broken: bool) {
        let mut state = self.0.lock();
        (state.fails_after, state.stays_broken) = (after, stays_broken);
    }

    fn after_power_loss(&self) -> Disk {
        let synced = self.0.lock().synced.clone();
        let state = DiskState { cached: synced.clone(), synced, ..DiskState::default() };
        Disk(Arc::new(Mutex::new(state)))
    }

    fn open(&self) -> EmbeddedStore {
        let disk = self.clone();
        let opener = move || {
            let database = Database::builder().create_with_backend(disk.clone());
            database.map_err(|error| Error::Unusable(error.to_string()))
        };
        EmbeddedStore::open_with(Box::new(opener)).unwrap()
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> std::result::Result<u64, BackendError> {
        Ok(self.0.lock().cached.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> std::result::Result<(), BackendError> {
        out.copy_from_slice(&self.0.lock().cached[offset as usize..][..out.len()]);
        Ok(())
    }

    fn set_len(&self, length: u64) -> std::result::Result<(), BackendError> {
        self.change(|state| state.cached.resize(length as usize, 0))
    }

    fn sync_data(&self) -> std::result::Result<(), BackendError> {
        self.change(|state| state.synced = state.cached.clone())
    }

    fn write(&self, offset: u64, data: &[u8]) -> std::result::Result<(), BackendError> {
        self.change(|state| state.cached[offset as usize..][..data.len()].copy_from_slice(data))
    }
}

fn pair_of_keys(number: u8) -> [Bytes; 2] {
    [0, 1].map(|half| Bytes::from(vec![half, number]))
}

fn put_pair(store: &EmbeddedStore, number: u8) -> Result<Outcome> {
    let put = |key| Write::Put { key, value: vec![number; 3000].into() };
    store.commit(Commit { writes: pair_of_keys(number).map(put).into(), ..Commit::default() })
}

fn has_pair(store: &EmbeddedStore, number: u8) -> bool {
    let (_, entries) = store.snapshot_with(&pair_of_keys(number)).unwrap();
    assert_eq!(entries[0], entries[1], "commit {number} is there in part");
    entries[0].is_some()
}

#[test]
fn a_commit_that_meets_a_disk_error_is_reported_truly_and_survives_power_loss() {
    let mut failures = 0;
    for fails_after in 0..40 {
        let disk = Disk::default();
        let store = disk.open();
        disk.fail(Some(fails_after), false);
        let results: Vec<_> = (0..6).map(|number| put_pair(&store, number)).collect();

        let restarted = disk.after_power_loss().open();
        for (number, result) in (0..).zip(&results) {
            assert!(matches!(result, Ok(Outcome::Committed(_)) | Err(Error::Unavailable(_))));
            assert_eq!(has_pair(&store, number), result.is_ok(), "{fails_after}: {result:?}");
            assert_eq!(has_pair(&restarted, number), result.is_ok(), "{fails_after}: {result:?}");
        }
        let failed = results.iter().filter(|result| result.is_err()).count();
        assert!(failed <= 1, "one error failed {failed} commits");
        failures += failed;
    }
    assert!(failures > 0);
}

#[test]
fn the_store_works_again_once_a_full_disk_has_room() {
    let disk = Disk::default();
    let store = disk.open();
    put_pair(&store, 1).unwrap();

    disk.fail(Some(0), true);
    assert!(put_pair(&store, 2).is_err());
    assert!(matches!(put_pair(&store, 3), Err(Error::Unavailable(_))));

    disk.fail(None, false);
    let deadline = Instant::now() + Duration::from_secs(20);
    while put_pair(&store, 4).is_err() {
        assert!(Instant::now() < deadline, "the store did not recover");
        std::thread::sleep(Duration::from_millis(10));
    }
    assert_eq!([1, 2, 3, 4].map(|number| has_pair(&store, number)), [true, false, false, true]);
}
