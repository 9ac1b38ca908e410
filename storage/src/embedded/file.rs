//! The data file, in redb: its layout, reading it, and writing a layer into it.

use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use redb::{
    AccessGuard, Database, ReadOnlyTable, ReadableDatabase, ReadableTable, StorageError,
    TableDefinition, WriteTransaction,
};

use super::apply::Applier;
use super::block::{Block, Seek};
use super::layer::Layer;
use super::log::Salt;
use crate::{Direction, Error, KeyRange, Pair, Result, Timestamp, Versions};

pub(super) type Raw = &'static [u8];

/// Each [`Block`] under its last key. None is empty, and they do not overlap.
const BLOCKS: TableDefinition<Raw, Raw> = TableDefinition::new("blocks");

/// One row: the timestamp of the last commit that the file holds whole, the latest, visible and
/// floor versions as of then, and the salt of the log records that follow.
const HEAD: TableDefinition<(), (u64, u64, u64, u64, Salt)> = TableDefinition::new("head");

/// A checkpoint syncs after this much work, so that a sync of the log never waits behind much.
const SLICE_TIME: Duration = Duration::from_millis(20);
/// This often it lets any client that waits have the processor.
const YIELD_TIME: Duration = Duration::from_micros(50);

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
            transaction.open_table(BLOCKS)?;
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
        let (mut cleared, mut changes) = (layer.cleared.iter(), layer.changes().peekable());
        loop {
            let transaction = begin(database).map_err(store_error)?;
            let mut table = transaction.open_table(BLOCKS).map_err(store_error)?;
            let mut applier = Applier::new(&mut table);
            let (started, mut yielded, mut is_last) = (Instant::now(), Duration::ZERO, false);
            while !is_last && yielded < SLICE_TIME {
                match cleared.next() {
                    Some(range) => applier.clear(range)?,
                    None if changes.peek().is_some() => applier.apply_some(&mut changes)?,
                    None => is_last = true,
                }
                if started.elapsed() > yielded + YIELD_TIME {
                    std::thread::yield_now();
                    yielded = started.elapsed();
                }
            }
            drop(table);
            let base = finish(database, transaction, is_last.then_some((head, salt)));
            match base.map_err(store_error)? {
                base if is_last => return Ok(base),
                base => advance(base),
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

fn finish(
    database: &Database,
    transaction: WriteTransaction,
    head: Option<(Head, Salt)>,
) -> std::result::Result<Arc<Base>, redb::Error> {
    if let Some((Head { timestamp, versions: Versions { latest, visible, floor } }, salt)) = head {
        transaction.open_table(HEAD)?.insert((), (timestamp, latest, visible, floor, salt))?;
    }
    transaction.commit()?;
    Base::take(database)
}

/// The data file as of one of its transactions.
pub(super) struct Base(ReadOnlyTable<Raw, Raw>);

/// Reads single keys, and keeps the last block in case the next key is in it too.
pub(super) struct Seeker<'a> {
    base: &'a Base,
    held: Option<(AccessGuard<'a, Raw>, AccessGuard<'a, Raw>)>,
    /// A key that was not found, from which on nothing is stored before `held`.
    missed: Option<Vec<u8>>,
}

impl Seeker<'_> {
    pub(super) fn get(&mut self, key: &[u8]) -> Result<Option<Pair<'_>>> {
        let is_new = !self.holds_place_of(key)?;
        if is_new {
            let cursor = self.base.0.lower_bound(Bound::Included(key));
            self.held = cursor.and_then(|mut it| it.peek_next()).map_err(read_error)?;
        }
        let block = self.held.as_ref().map(|(_, block)| Block::parse(block.value())).transpose()?;
        let pair = block.unwrap_or_default().get(key)?;
        if is_new {
            self.missed = pair.is_none().then(|| key.to_vec());
        }
        Ok(pair)
    }

    fn holds_place_of(&self, key: &[u8]) -> Result<bool> {
        let is_past_miss = self.missed.as_ref().is_some_and(|missed| &missed[..] <= key);
        let Some((last, block)) = &self.held else { return Ok(is_past_miss) };
        Ok(key <= last.value() && (is_past_miss || Block::parse(block.value())?.key(0)? <= key))
    }
}

impl Base {
    fn take(database: &Database) -> std::result::Result<Arc<Base>, redb::Error> {
        Ok(Arc::new(Base(database.begin_read()?.open_table(BLOCKS)?)))
    }

    pub(super) fn seeker(&self) -> Seeker<'_> {
        Seeker { base: self, held: None, missed: None }
    }

    /// Shows `visit` the pairs of `range`, a block at a time, until it returns false. Returns
    /// whether it never did.
    pub(super) fn walk(
        &self,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(Block<'_>) -> Result<bool>,
    ) -> Result<bool> {
        let is_forward = direction == Direction::Forward;
        let from = if is_forward { &range.start } else { &range.end };
        let mut cursor = self.0.lower_bound(Bound::Included(&from[..])).map_err(read_error)?;
        if !is_forward {
            cursor.next().map_err(read_error)?;
        }
        while let Some((last, bytes)) =
            if is_forward { cursor.next() } else { cursor.prev() }.map_err(read_error)?
        {
            let mut block = Block::parse(bytes.value())?;
            let meets_start = block.key(0)? < &range.start[..];
            let meets_end = last.value() >= &range.end[..];
            if meets_start {
                block = block.split_before(&range.start, Seek::Anywhere)?.1;
            }
            if meets_end {
                block = block.split_before(&range.end, Seek::NearFront)?.0;
            }
            if !visit(block)? {
                return Ok(false);
            }
            if is_forward && meets_end || !is_forward && meets_start {
                break;
            }
        }
        Ok(true)
    }
}

#[cold]
fn read_error(error: StorageError) -> Error {
    match error {
        StorageError::DatabaseClosed => Error::SnapshotLost,
        error => store_error(error),
    }
}

/// What a failure of redb means to a caller whose commit, if it made one, had no effect.
pub(super) fn store_error(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::Corrupted(what) => Error::Unusable(format!("the data is damaged: {what}")),
        error => Error::Unavailable(error.to_string()),
    }
}
