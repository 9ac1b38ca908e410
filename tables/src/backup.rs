//! A backup is every lasting pair of one snapshot, so it holds whatever the schema can, jobs in
//! progress included, and restores into any backend.
//!
//! ```text
//! file  = "lockstep backup\n" format:u32 block* end
//! block = length:u32 crc32:u32 (key-length:u32 key value-length:u32 value)+
//! end   = 0:u32 latest:u64 visible:u64 pairs:u64 crc32:u32
//! ```
//!
//! Numbers are big-endian. Timestamps belong to one store, so rows are saved without theirs.

use std::io::Read;
use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};
use lockstep_storage::{
    self as storage, Commit, KeyRange, Outcome, Pair, Snapshot, Store, Versions, VersionsChange,
    Write,
};
use lockstep_values::{Error, Result, SqlState};

use crate::error::Sql;
use crate::keyspace::{self, Space, everything, scan_batch};
use crate::row::{Kind, StoredRow};
use crate::{Job, Node};

const MAGIC: &[u8; 16] = b"lockstep backup\n";
const FORMAT: u32 = 1;
const PAIRS_PER_SCAN: usize = 64;
/// A block ends once it holds this much.
const BLOCK_BYTES: usize = 256 << 10;

/// The bytes of a backup file, in pieces.
pub struct Backup {
    snapshot: Arc<dyn Snapshot>,
    next: Part,
    pairs: u64,
}

enum Part {
    Header,
    Block(KeyRange),
    End,
    Nothing,
}

impl Backup {
    /// Of the store as it is now. It disturbs nobody.
    pub fn of(store: &dyn Store) -> Result<Backup> {
        Ok(Backup { snapshot: store.snapshot().sql()?, next: Part::Header, pairs: 0 })
    }

    fn block(&mut self, range: KeyRange) -> Result<Vec<u8>> {
        let (mut body, mut rest) = (Vec::new(), Some(range));
        while let Some(range) = rest.take_if(|_| body.len() < BLOCK_BYTES) {
            rest = scan_batch(&*self.snapshot, &range, PAIRS_PER_SCAN, |pair| {
                if let Some(value) = saved_value(pair)? {
                    for part in [pair.key, &value] {
                        body.put_u32(length(part)?);
                        body.put_slice(part);
                    }
                    self.pairs += 1;
                }
                Ok(())
            })?;
        }
        self.next = rest.map_or(Part::End, Part::Block);
        if body.is_empty() {
            return Ok(body);
        }
        Ok([&length(&body)?.to_be_bytes()[..], &crc32fast::hash(&body).to_be_bytes(), &body]
            .concat())
    }

    fn end(&self) -> Vec<u8> {
        let Versions { latest, visible, .. } = self.snapshot.versions();
        let body = [latest, visible, self.pairs].map(u64::to_be_bytes).concat();
        [&[0; 4][..], &body, &crc32fast::hash(&body).to_be_bytes()].concat()
    }
}

impl Iterator for Backup {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Result<Vec<u8>>> {
        match std::mem::replace(&mut self.next, Part::Nothing) {
            Part::Header => {
                self.next = Part::Block(everything());
                Some(Ok([&MAGIC[..], &FORMAT.to_be_bytes()].concat()))
            }
            Part::Block(range) => Some(self.block(range)),
            Part::End => Some(Ok(self.end())),
            Part::Nothing => None,
        }
    }
}

impl Node {
    pub fn backup(&self) -> Result<Backup> {
        Backup::of(&*self.store)
    }
}

fn length(bytes: &[u8]) -> Result<u32> {
    u32::try_from(bytes.len())
        .map_err(|_| Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "rows are too large to back up"))
}

/// `None` for a pair that means something only while its node runs.
fn saved_value(pair: Pair<'_>) -> Result<Option<Vec<u8>>> {
    let is_in = |space: Space| pair.key.first() == Some(&(space as u8));
    Ok(if is_in(Space::Lease) || is_in(Space::Advisory) {
        None
    } else if is_in(Space::Job) {
        let mut job: Job = keyspace::decode(pair.value)?;
        job.forget_checkpoint();
        Some(keyspace::encode(&job)?.into())
    } else if is_in(Space::Data) && Kind::Row.strip(pair.value).is_ok() {
        Some(StoredRow::parse(pair.value, pair.timestamp)?.as_new())
    } else {
        Some(pair.value.to_vec())
    })
}

fn damaged(why: &str) -> Error {
    Error::corrupt(format!("the backup {why}"))
}

/// Reads exactly `count` bytes, allocating only as they arrive.
fn read(file: &mut dyn Read, count: usize) -> Result<Bytes> {
    let mut bytes = Vec::new();
    let unreadable =
        |error| Error::new(SqlState::IO_ERROR, format!("cannot read the backup: {error}"));
    file.take(count as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() == count { Ok(bytes.into()) } else { Err(damaged("is cut short")) }
}

fn checked(body: Bytes, crc: u32) -> Result<Bytes> {
    if crc32fast::hash(&body) == crc { Ok(body) } else { Err(damaged("is damaged")) }
}

fn take_part(block: &mut Bytes) -> Result<Bytes> {
    let length = block.try_get_u32().ok().map(|it| it as usize).filter(|it| *it <= block.len());
    Ok(block.split_to(length.ok_or_else(|| damaged("is damaged"))?))
}

/// Fills a store that no node has used, and returns how many pairs it then holds.
///
/// Nodes refuse the store until this has succeeded, and it may be tried again.
pub fn restore(store: &dyn Store, file: &mut dyn Read) -> Result<u64> {
    if !read(file, MAGIC.len()).is_ok_and(|magic| magic == MAGIC[..]) {
        return Err(Error::invalid_parameter("the file is not a Lockstep backup"));
    }
    let format = read(file, 4)?.get_u32();
    if format != FORMAT {
        return Err(Error::unsupported(format!("a backup of format {format}")));
    }
    let unused = Versions::default();
    write(store, vec![Write::Clear { range: everything() }], unused)?;
    let mut pairs = 0;
    while let length @ 1.. = read(file, 4)?.get_u32() {
        let crc = read(file, 4)?.get_u32();
        let (mut block, mut writes) = (checked(read(file, length as usize)?, crc)?, Vec::new());
        while !block.is_empty() {
            writes.push(Write::Put { key: take_part(&mut block)?, value: take_part(&mut block)? });
        }
        pairs += writes.len() as u64;
        write(store, writes, unused)?;
    }
    let mut end = checked(read(file, 24)?, read(file, 4)?.get_u32())?;
    let (latest, visible) = (end.get_u64(), end.get_u64());
    if end.get_u64() != pairs {
        return Err(damaged("lacks some of its blocks"));
    }
    write(store, Vec::new(), Versions { latest, visible, floor: latest })?;
    Ok(pairs)
}

/// Commits on condition that the store is still unused, in halves if it is too much at once.
fn write(store: &dyn Store, mut writes: Vec<Write>, new: Versions) -> Result<()> {
    let versions = Some(VersionsChange { expected: Versions::default(), new });
    match store.commit(Commit {
        id: rand::random(),
        writes: writes.clone(),
        versions,
        ..Commit::default()
    }) {
        Ok(Outcome::Committed(_)) => Ok(()),
        Ok(Outcome::Conflict | Outcome::Fenced) => Err(Error::new(
            SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
            "the store is already in use; restore into a new one, before any node starts on it",
        )),
        Err(storage::Error::TooLarge(_)) if writes.len() > 1 => {
            let second = writes.split_off(writes.len() / 2);
            write(store, writes, new).and_then(|()| write(store, second, new))
        }
        Err(error) => Err(error).sql(),
    }
}
