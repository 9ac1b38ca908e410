//! The layout of the redb file, and reading it.

use bytes::Bytes;
use redb::{
    AccessGuard, Database, ReadOnlyTable, ReadableDatabase, ReadableTable, StorageError,
    TableDefinition,
};

use crate::judge::Timestamps;
use crate::{Direction, Entry, Error, KeyRange, Pair, Result, Snapshot, Survey, Timestamp};
use crate::{Versions, scan};

pub(super) type Raw = &'static [u8];

/// Each value begins with its commit timestamp, in eight little-endian bytes.
pub(super) const PAIRS: TableDefinition<Raw, Raw> = TableDefinition::new("pairs");

/// One row: the last commit's timestamp, then the latest, visible and floor versions.
pub(super) const HEAD: TableDefinition<(), (u64, u64, u64, u64)> = TableDefinition::new("head");

/// Where the store stands.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Head {
    pub(super) timestamp: Timestamp,
    pub(super) versions: Versions,
}

impl Head {
    pub(super) fn to_row(self) -> (u64, u64, u64, u64) {
        let Versions { latest, visible, floor } = self.versions;
        (self.timestamp, latest, visible, floor)
    }

    fn from_row((timestamp, latest, visible, floor): (u64, u64, u64, u64)) -> Head {
        Head { timestamp, versions: Versions { latest, visible, floor } }
    }
}

/// Builds the stored form of a value in `buffer`.
pub(super) fn stamp<'a>(value: &[u8], timestamp: Timestamp, buffer: &'a mut Vec<u8>) -> &'a [u8] {
    buffer.clear();
    buffer.extend_from_slice(&timestamp.to_le_bytes());
    buffer.extend_from_slice(value);
    buffer
}

fn unstamp(stored: &[u8]) -> redb::Result<(Timestamp, &[u8])> {
    match stored.split_first_chunk() {
        Some((timestamp, value)) => Ok((Timestamp::from_le_bytes(*timestamp), value)),
        None => Err(StorageError::Corrupted("a value lacks its timestamp".into())),
    }
}

/// The table of pairs, in a read or a write transaction.
pub(super) struct Pairs<T>(pub(super) T);

impl<T: ReadableTable<Raw, Raw>> Timestamps for Pairs<T> {
    type Error = StorageError;

    fn written_at(&self, key: &[u8]) -> redb::Result<Option<Timestamp>> {
        self.0.get(key)?.map(|stored| Ok(unstamp(stored.value())?.0)).transpose()
    }
}

/// One read transaction, shared by everyone who takes a snapshot between two commits.
pub(super) struct RedbSnapshot {
    pub(super) head: Head,
    pairs: Pairs<ReadOnlyTable<Raw, Raw>>,
}

type StoredPair<'a> = (AccessGuard<'a, Raw>, AccessGuard<'a, Raw>);

impl RedbSnapshot {
    pub(super) fn take(database: &Database) -> std::result::Result<RedbSnapshot, redb::Error> {
        let transaction = database.begin_read()?;
        let head = transaction.open_table(HEAD)?.get(())?.map(|row| Head::from_row(row.value()));
        let pairs = Pairs(transaction.open_table(PAIRS)?);
        Ok(RedbSnapshot { head: head.unwrap_or_default(), pairs })
    }

    pub(super) fn pairs(&self) -> &impl Timestamps {
        &self.pairs
    }

    fn range(
        &self,
        range: &KeyRange,
    ) -> Result<impl DoubleEndedIterator<Item = Result<StoredPair<'_>>>> {
        let end = (&range.end).max(&range.start);
        let pairs = self.pairs.0.range(range.start.as_ref()..end.as_ref()).map_err(read_error)?;
        Ok(pairs.map(|pair| pair.map_err(read_error)))
    }
}

impl Snapshot for RedbSnapshot {
    fn timestamp(&self) -> Timestamp {
        self.head.timestamp
    }

    fn versions(&self) -> Versions {
        self.head.versions
    }

    fn get(&self, key: &[u8]) -> Result<Option<Entry>> {
        let Some(stored) = self.pairs.0.get(key).map_err(read_error)? else { return Ok(None) };
        let (timestamp, value) = unstamp(stored.value()).map_err(read_error)?;
        Ok(Some(Entry { value: Bytes::copy_from_slice(value), timestamp }))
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
        scan::walk(self.range(range)?, direction, limit, |(key, stored)| {
            let (timestamp, value) = unstamp(stored.value()).map_err(read_error)?;
            visit(Pair { key: key.value(), value, timestamp });
            Ok(())
        })
    }

    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey> {
        let pairs = self.range(range)?;
        scan::survey(pairs, stride, limit, |(key, _)| Bytes::copy_from_slice(key.value()))
    }
}

fn read_error(error: StorageError) -> Error {
    match error {
        StorageError::DatabaseClosed => Error::SnapshotLost,
        error => store_error(error.into()),
    }
}

/// What a failure of redb means to a caller whose commit, if it made one, had no effect.
pub(super) fn store_error(error: redb::Error) -> Error {
    match error {
        redb::Error::Corrupted(what) => Error::Unusable(format!("the data is damaged: {what}")),
        error => Error::Unavailable(error.to_string()),
    }
}
