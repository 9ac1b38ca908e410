//! A file in memory that behaves as badly as a real one may.
//!
//! Power loss keeps any of the pages written since the last sync and drops the rest. So does a
//! failed sync, after which, as on Linux, reads still show the dropped pages and no later sync
//! writes them, until the file's cache is emptied.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use redb::{BackendError, Database, StorageBackend};

use super::EmbeddedStore;
use crate::Error;

const PAGE_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
    /// One write, sync or change of length fails, after this many have succeeded.
    Once { after: usize },
    /// All of them fail from then on.
    Lasting { after: usize },
    /// The file cannot grow.
    Full,
}

#[derive(Clone, Debug)]
pub(super) struct Disk(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    cached: Vec<u8>,
    durable: Vec<u8>,
    dirty: BTreeSet<usize>,
    /// The pages that a failed sync dropped.
    lost: BTreeSet<usize>,
    fault: Option<Fault>,
    random: StdRng,
}

impl Disk {
    pub(super) fn new(seed: u64) -> Disk {
        Disk::holding(Vec::new(), seed)
    }

    fn holding(durable: Vec<u8>, seed: u64) -> Disk {
        let (cached, random) = (durable.clone(), StdRng::seed_from_u64(seed));
        let (dirty, lost) = Default::default();
        Disk(Arc::new(Mutex::new(State { cached, durable, dirty, lost, fault: None, random })))
    }

    pub(super) fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    pub(super) fn after_power_loss(&self) -> Disk {
        let state = &mut *self.0.lock();
        let mut durable = state.durable.clone();
        for page in state.dirty.iter().filter(|_| state.random.random()) {
            copy_page(*page, &state.cached, &mut durable);
        }
        Disk::holding(durable, state.random.random())
    }

    /// Like the real opener, it first has the cache forget what the disk does not hold.
    pub(super) fn open(&self) -> EmbeddedStore {
        let disk = self.clone();
        let opener = move || {
            disk.0.lock().forget_lost_pages();
            let database = Database::builder().create_with_backend(disk.clone());
            database.map_err(|error| Error::Unusable(error.to_string()))
        };
        EmbeddedStore::open_with(Box::new(opener)).unwrap()
    }
}

fn copy_page(page: usize, from: &[u8], to: &mut [u8]) {
    if let Some((from, to)) =
        from.chunks(PAGE_BYTES).nth(page).zip(to.chunks_mut(PAGE_BYTES).nth(page))
    {
        to.copy_from_slice(from);
    }
}

impl State {
    fn attempt(&mut self) -> Result<(), BackendError> {
        match &mut self.fault {
            None | Some(Fault::Full) => return Ok(()),
            Some(Fault::Once { after: after @ 1.. } | Fault::Lasting { after: after @ 1.. }) => {
                *after -= 1;
                return Ok(());
            }
            Some(Fault::Once { .. }) => self.fault = None,
            Some(Fault::Lasting { .. }) => {}
        }
        Err(io::Error::other("the disk failed").into())
    }

    fn forget_lost_pages(&mut self) {
        for page in std::mem::take(&mut self.lost).difference(&self.dirty) {
            copy_page(*page, &self.durable, &mut self.cached);
        }
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.lock().cached.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        out.copy_from_slice(&self.0.lock().cached[offset as usize..][..out.len()]);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let (mut state, length) = (self.0.lock(), length as usize);
        if matches!(state.fault, Some(Fault::Full)) && length > state.cached.len() {
            return Err(io::Error::from(ErrorKind::StorageFull).into());
        }
        state.attempt()?;
        state.cached.resize(length, 0);
        state.durable.resize(length, 0);
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let state = &mut *self.0.lock();
        let result = state.attempt();
        for page in std::mem::take(&mut state.dirty) {
            if result.is_ok() || state.random.random() {
                copy_page(page, &state.cached, &mut state.durable);
            } else {
                state.lost.insert(page);
            }
        }
        result
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let (mut state, start) = (self.0.lock(), offset as usize);
        state.attempt()?;
        state.cached[start..][..data.len()].copy_from_slice(data);
        state.dirty.extend(start / PAGE_BYTES..(start + data.len()).div_ceil(PAGE_BYTES));
        Ok(())
    }
}
