//! One of the two redo log files. A group of commits is durable once its record is synced here.
//!
//! ```text
//! record = length checksum after (versions effects)*
//! ```
//!
//! `length` is eight little-endian bytes, and counts what follows the four of `checksum`. The rest
//! is postcard: the timestamp that the group follows, then each commit. A file is overwritten from
//! its start once a checkpoint holds its records, so that a sync seldom changes its size. The
//! checksum begins from a salt that is drawn at each start of the store. So no record of an earlier
//! run, and no value that a client stored, can pass for a record.

use std::io;

use redb::StorageBackend;

use crate::judge::Effect;
use crate::{Error, Result, Timestamp, Versions};

const HEADER_BYTES: usize = 12;
/// The file grows by this many zeros at a time.
const GROWTH_BYTES: usize = 256 << 10;
/// A file that one large commit has stretched is cut back to this.
const KEPT_BYTES: u64 = 64 << 20;

pub(super) type Salt = u32;

/// A record being built.
pub(super) struct Record(Vec<u8>);

/// A record read back.
pub(super) struct Group {
    pub(super) after: Timestamp,
    pub(super) commits: Vec<(Versions, Vec<Effect>)>,
}

impl Record {
    pub(super) fn following(after: Timestamp) -> Record {
        let mut record = Record(Vec::with_capacity(2048));
        record.0.resize(HEADER_BYTES, 0);
        record.push(&after);
        record
    }

    pub(super) fn add(&mut self, versions: Versions, effects: &[Effect]) {
        self.0.reserve(effects.iter().map(Effect::size_bytes).sum());
        self.push(&(versions, effects));
    }

    fn push(&mut self, part: &impl serde::Serialize) {
        postcard::to_io(part, &mut self.0).expect("a vector takes any bytes");
    }

    fn seal(mut self, salt: Salt) -> Vec<u8> {
        let (header, body) = self.0.split_at_mut(HEADER_BYTES);
        header[..8].copy_from_slice(&(body.len() as u64).to_le_bytes());
        header[8..].copy_from_slice(&checksum(salt, body));
        self.0
    }
}

fn checksum(salt: Salt, body: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(salt);
    hasher.update(body);
    hasher.finalize().to_le_bytes()
}

impl Group {
    fn parse(body: &[u8]) -> postcard::Result<Group> {
        let (after, mut rest) = postcard::take_from_bytes(body)?;
        let mut commits = Vec::new();
        while !rest.is_empty() {
            let commit;
            (commit, rest) = postcard::take_from_bytes(rest)?;
            commits.push(commit);
        }
        Ok(Group { after, commits })
    }
}

pub(super) struct Log {
    file: Box<dyn StorageBackend>,
    length: u64,
    /// Where the next record goes. The file has room for a header there.
    end: u64,
    /// Whether a record at `end` may be on the disk, though its commits were not acknowledged.
    is_in_doubt: bool,
}

impl Log {
    pub(super) fn open(file: Box<dyn StorageBackend>) -> io::Result<Log> {
        let mut log = Log { length: file.len()?, file, end: 0, is_in_doubt: false };
        log.length = log.make_room(0)?;
        Ok(log)
    }

    /// The records up to the first that is torn or of another run. Some may be left from the file's
    /// previous use, which their timestamps show.
    pub(super) fn read(&self, salt: Salt) -> io::Result<Vec<Group>> {
        let (mut groups, mut at) = (Vec::new(), 0);
        while let Some(room) = self.length.checked_sub(at + HEADER_BYTES as u64) {
            let (mut length, mut sum) = ([0; 8], [0; 4]);
            self.file.read(at, &mut length)?;
            self.file.read(at + 8, &mut sum)?;
            let length = u64::from_le_bytes(length);
            if !(1..=room).contains(&length) {
                break;
            }
            let mut body = vec![0; length as usize];
            self.file.read(at + HEADER_BYTES as u64, &mut body)?;
            if checksum(salt, &body) != sum {
                break;
            }
            groups.push(Group::parse(&body).map_err(io::Error::other)?);
            at += HEADER_BYTES as u64 + length;
        }
        Ok(groups)
    }

    /// Makes `record` durable. After a failure it tries to make sure that the record is not.
    pub(super) fn append(&mut self, record: Record, salt: Salt) -> Result<()> {
        self.settle().map_err(|error| Error::Unavailable(error.to_string()))?;
        let Err(error) = self.write(&record.seal(salt)) else { return Ok(()) };
        tracing::error!("cannot write to the redo log: {error}");
        self.is_in_doubt = true;
        Err(match self.settle() {
            Ok(()) => Error::Unavailable(error.to_string()),
            Err(_) => Error::OutcomeUnknown(error.to_string()),
        })
    }

    fn write(&mut self, record: &[u8]) -> io::Result<()> {
        let end = self.end + record.len() as u64;
        let length = self.make_room(end)?;
        self.file.write(self.end, record)?;
        self.file.sync_data()?;
        (self.end, self.length) = (end, length);
        Ok(())
    }

    /// Sees to it that a header fits at `end`, and returns the file's length.
    fn make_room(&self, end: u64) -> io::Result<u64> {
        if end + HEADER_BYTES as u64 <= self.length {
            return Ok(self.length);
        }
        let length = end + GROWTH_BYTES as u64;
        self.file.set_len(length)?;
        self.file.write(end, &vec![0; GROWTH_BYTES])?;
        Ok(length)
    }

    /// Erases the record that is in doubt, if there is one.
    pub(super) fn settle(&mut self) -> io::Result<()> {
        if self.is_in_doubt {
            self.file.write(self.end, &[0; HEADER_BYTES])?;
            self.file.sync_data()?;
            self.is_in_doubt = false;
        }
        Ok(())
    }

    /// Makes the file ready for reuse. Its records must be in the data file.
    pub(super) fn rewind(&mut self) {
        self.end = 0;
        if self.length > KEPT_BYTES {
            self.length = KEPT_BYTES;
            if let Err(error) = self.file.set_len(KEPT_BYTES) {
                tracing::warn!("cannot shorten the redo log: {error}");
            }
        }
    }
}
