//! Files in memory that behave as badly as real ones may.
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

use super::{EmbeddedStore, Engine, LAYER_BYTES};
use crate::Error;

const PAGE_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
    /// One write, sync or change of length fails, after this many have succeeded.
    Once { after: usize },
    /// All of them fail from then on.
    Lasting { after: usize },
    /// No file can grow.
    Full,
}

/// Holds the data file and the two logs.
#[derive(Clone, Debug)]
pub(super) struct Disk(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    files: [Pages; 3],
    fault: Option<Fault>,
    random: StdRng,
}

#[derive(Debug, Default)]
struct Pages {
    cached: Vec<u8>,
    durable: Vec<u8>,
    dirty: BTreeSet<usize>,
    /// The pages that a failed sync dropped.
    lost: BTreeSet<usize>,
}

#[derive(Debug)]
struct File(Disk, usize);

impl Disk {
    pub(super) fn new(seed: u64) -> Disk {
        Disk::holding(Default::default(), seed)
    }

    fn holding(files: [Vec<u8>; 3], seed: u64) -> Disk {
        let files =
            files.map(|durable| Pages { cached: durable.clone(), durable, ..Pages::default() });
        Disk(Arc::new(Mutex::new(State {
            files,
            fault: None,
            random: StdRng::seed_from_u64(seed),
        })))
    }

    pub(super) fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    pub(super) fn after_power_loss(&self) -> Disk {
        let State { files, random, .. } = &mut *self.0.lock();
        let files = files.each_ref().map(|file| {
            let mut durable = file.durable.clone();
            for page in file.dirty.iter().filter(|_| random.random()) {
                copy_page(*page, &file.cached, &mut durable);
            }
            durable
        });
        Disk::holding(files, random.random())
    }

    /// Flips a bit in the first record of a log.
    pub(super) fn damage_log(&self, log: usize) {
        self.0.lock().files[1 + log].durable[20] ^= 1;
    }

    pub(super) fn open(&self) -> EmbeddedStore {
        self.try_open(LAYER_BYTES).unwrap()
    }

    /// Like the real opener, it first has the cache forget what the disk does not hold.
    pub(super) fn try_open(&self, layer_bytes: usize) -> Result<EmbeddedStore, Error> {
        let disk = self.clone();
        let opener = move || {
            disk.0.lock().files[0].forget_lost_pages();
            let database = Database::builder().create_with_backend(File(disk.clone(), 0));
            database.map_err(|error| Error::Unusable(error.to_string()))
        };
        let logs = [1, 2].map(|at| Box::new(File(self.clone(), at)) as Box<dyn StorageBackend>);
        EmbeddedStore::start(Engine::recover(Box::new(opener), logs)?, layer_bytes)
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
}

impl Pages {
    fn forget_lost_pages(&mut self) {
        for page in std::mem::take(&mut self.lost).difference(&self.dirty) {
            copy_page(*page, &self.durable, &mut self.cached);
        }
    }
}

impl StorageBackend for File {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.0.lock().files[self.1].cached.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        out.copy_from_slice(&self.0.0.lock().files[self.1].cached[offset as usize..][..out.len()]);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let (mut state, length) = (self.0.0.lock(), length as usize);
        if matches!(state.fault, Some(Fault::Full)) && length > state.files[self.1].cached.len() {
            return Err(io::Error::from(ErrorKind::StorageFull).into());
        }
        state.attempt()?;
        state.files[self.1].cached.resize(length, 0);
        state.files[self.1].durable.resize(length, 0);
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let state = &mut *self.0.0.lock();
        let (result, file) = (state.attempt(), &mut state.files[self.1]);
        for page in std::mem::take(&mut file.dirty) {
            if result.is_ok() || state.random.random() {
                copy_page(page, &file.cached, &mut file.durable);
            } else {
                file.lost.insert(page);
            }
        }
        result
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let (mut state, start) = (self.0.0.lock(), offset as usize);
        state.attempt()?;
        let file = &mut state.files[self.1];
        file.cached[start..][..data.len()].copy_from_slice(data);
        file.dirty.extend(start / PAGE_BYTES..(start + data.len()).div_ceil(PAGE_BYTES));
        Ok(())
    }
}
