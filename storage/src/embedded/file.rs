//! The data file, in redb: its layout, reading it, and writing a layer into it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use redb::{
    AccessGuard, Database, ReadOnlyTable, ReadableDatabase, ReadableTable, StorageError,
    TableDefinition, WriteTransaction,
};

use super::apply::Applier;
use super::layer::Layer;
use super::log::Salt;
use crate::{Error, KeyRange, Pair, Result, Timestamp, Versions};

pub(super) type Raw = &'static [u8];

/// Each value begins with its commit timestamp, in eight little-endian bytes.
const PAIRS: TableDefinition<Raw, Raw> = TableDefinition::new("pairs");

/// One row: the timestamp of the last commit that the file holds whole, the latest, visible and
/// floor versions as of then, and the salt of the log records that follow.
const HEAD: TableDefinition<(), (u64, u64, u64, u64, Salt)> = TableDefinition::new("head");

/// A checkpoint syncs after this much work, so that a sync of the log never waits behind much.
const SLICE_TIME: Duration = Duration::from_millis(20);
/// After this many keys it looks at the clock, and lets any client that waits have the processor.
const KEYS_PER_PAUSE: usize = 256;

/// Where the store stands.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Head {
    pub(super) timestamp: Timestamp,
    pub(super) versions: Versions,
}

/// Opens the database, and holds whatever lock keeps other processes from it.
pub(super) type Opener = Box<dyn Fn() -> Result<Database> + Send>;

pub(super) struct DataFile {
    /// `None` once closed, or while it cannot be reopened.
    database: Option<Database>,
    opener: Opener,
}

impl DataFile {
    pub(super) fn open(opener: Opener) -> Result<DataFile> {
        Ok(DataFile { database: Some(opener()?), opener })
    }

    pub(super) fn close(&mut self) {
        self.database = None;
    }

    /// After an I/O error redb refuses all work until it is reopened. Older bases stop working.
    pub(super) fn reopen(&mut self) -> Result<Arc<Base>> {
        // The file cannot be opened twice.
        self.close();
        let database = self.database.insert((self.opener)()?);
        Base::take(database).map_err(store_error)
    }

    /// `None` in a new file.
    pub(super) fn head(&self) -> Result<Option<(Head, Salt)>> {
        let read = |database: &Database| -> std::result::Result<_, redb::Error> {
            let transaction = database.begin_read()?;
            if transaction.list_tables()?.next().is_none() {
                return Ok(None);
            }
            Ok(transaction.open_table(HEAD)?.get(())?.map(|row| row.value()))
        };
        let row = read(self.database()?).map_err(store_error)?;
        Ok(row.map(|(timestamp, latest, visible, floor, salt)| {
            (Head { timestamp, versions: Versions { latest, visible, floor } }, salt)
        }))
    }

    fn database(&self) -> Result<&Database> {
        self.database.as_ref().ok_or_else(|| Error::Unavailable("its data file is closed".into()))
    }

    /// Writes `layer` in slices, and then `head`, and shows `advance` the file after each but the
    /// last. The layer hides all that a slice changes, and writing it twice does no harm, so the
    /// file may be read, or lose power, between slices.
    pub(super) fn absorb(
        &self,
        layer: &Layer,
        (head, salt): (Head, Salt),
        mut advance: impl FnMut(Arc<Base>),
    ) -> Result<Arc<Base>> {
        let database = self.database()?;
        let (mut cleared, mut pairs) = (layer.cleared.iter(), layer.changes());
        let mut write_slice = || -> std::result::Result<_, redb::Error> {
            let transaction = begin(database)?;
            let mut table = transaction.open_table(PAIRS)?;
            let (started, mut is_last) = (Instant::now(), false);
            let mut applier = Applier::new(&mut table);
            while !is_last && started.elapsed() < SLICE_TIME {
                if let Some(range) = cleared.next() {
                    applier.clear(range)?;
                } else {
                    let some: Vec<_> = pairs.by_ref().take(KEYS_PER_PAUSE).collect();
                    applier.apply(&some)?;
                    is_last = some.len() < KEYS_PER_PAUSE;
                }
                std::thread::yield_now();
            }
            drop(table);
            if is_last {
                let Versions { latest, visible, floor } = head.versions;
                let row = (head.timestamp, latest, visible, floor, salt);
                transaction.open_table(HEAD)?.insert((), row)?;
            }
            transaction.commit()?;
            Ok((Base::take(database)?, is_last))
        };
        loop {
            match write_slice().map_err(store_error)? {
                (base, true) => return Ok(base),
                (base, false) => advance(base),
            }
        }
    }
}

/// A transaction after which a crash needs no scan of the whole file.
fn begin(database: &Database) -> std::result::Result<WriteTransaction, redb::Error> {
    let mut transaction = database.begin_write()?;
    transaction.set_quick_repair(true);
    transaction.open_table(HEAD)?;
    Ok(transaction)
}

/// Builds the stored form of a value in `buffer`.
pub(super) fn stamp<'a>(value: &[u8], timestamp: Timestamp, buffer: &'a mut Vec<u8>) -> &'a [u8] {
    buffer.clear();
    buffer.extend_from_slice(&timestamp.to_le_bytes());
    buffer.extend_from_slice(value);
    buffer
}

#[inline]
fn unstamp(stored: &[u8]) -> Result<(Timestamp, &[u8])> {
    match stored.split_first_chunk() {
        Some((timestamp, value)) => Ok((Timestamp::from_le_bytes(*timestamp), value)),
        None => Err(read_error(StorageError::Corrupted("a value lacks its timestamp".into()))),
    }
}

/// The data file as of one of its transactions.
pub(super) struct Base(ReadOnlyTable<Raw, Raw>);

pub(super) struct PairGuard<'a>(AccessGuard<'a, Raw>, AccessGuard<'a, Raw>);

impl PairGuard<'_> {
    #[inline]
    pub(super) fn pair(&self) -> Result<Pair<'_>> {
        let (timestamp, value) = unstamp(self.1.value())?;
        Ok(Pair { key: self.0.value(), value, timestamp })
    }
}

impl Base {
    fn take(database: &Database) -> std::result::Result<Arc<Base>, redb::Error> {
        Ok(Arc::new(Base(database.begin_read()?.open_table(PAIRS)?)))
    }

    pub(super) fn get<T>(
        &self,
        key: &[u8],
        read: impl FnOnce(Timestamp, &[u8]) -> T,
    ) -> Result<Option<T>> {
        let Some(stored) = self.0.get(key).map_err(read_error)? else { return Ok(None) };
        let (timestamp, value) = unstamp(stored.value())?;
        Ok(Some(read(timestamp, value)))
    }

    pub(super) fn range(
        &self,
        range: &KeyRange,
    ) -> Result<impl DoubleEndedIterator<Item = Result<PairGuard<'_>>>> {
        let end = (&range.end).max(&range.start);
        let pairs = self.0.range(range.start.as_ref()..end.as_ref()).map_err(read_error)?;
        Ok(pairs.map(|pair| pair.map(|(key, value)| PairGuard(key, value)).map_err(read_error)))
    }
}

#[cold]
fn read_error(error: StorageError) -> Error {
    match error {
        StorageError::DatabaseClosed => Error::SnapshotLost,
        error => store_error(error.into()),
    }
}

/// What a failure of redb means to a caller whose commit, if it made one, had no effect.
fn store_error(error: redb::Error) -> Error {
    match error {
        redb::Error::Corrupted(what) => Error::Unusable(format!("the data is damaged: {what}")),
        error => Error::Unavailable(error.to_string()),
    }
}
