//! What every backend provides (F1 §2.1): snapshots, conditional commits and the fence.
//!
//! Calls block. Nothing here asks for more than FoundationDB, TiKV or etcd could give.

use std::cmp::Ordering;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// Orders commits. Each commit gets its own, above zero and above all earlier ones, across
/// restarts too.
pub type Timestamp = u64;

/// The result of a call to a store.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call to a store failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    /// The store cannot be reached or cannot work now. A commit had no effect.
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    /// The snapshot can no longer be read, as after a restart of the store.
    #[error("the snapshot is no longer available")]
    SnapshotLost,
    /// A commit may or may not have happened, and the store could not be asked in time.
    #[error("the outcome of the commit is unknown: {0}")]
    OutcomeUnknown(String),
    /// A commit is past a limit of the backend, and had no effect.
    #[error("{0}")]
    TooLarge(String),
    /// The store cannot be used as it is: in use, damaged, or of a newer format.
    #[error("{0}")]
    Unusable(String),
}

/// The three numbers that every snapshot brings along. All are zero in a new store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Versions {
    /// The newest schema version.
    pub latest: u64,
    /// The newest version that changed what SQL can see.
    pub visible: u64,
    /// The oldest version that may still commit.
    pub floor: u64,
}

/// The keys from `start` up to but not including `end`. Empty if `start >= end`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct KeyRange {
    pub start: Bytes,
    pub end: Bytes,
}

impl KeyRange {
    /// The keys that begin with `prefix`. No stored key begins with 0xFF.
    pub fn prefix(prefix: &[u8]) -> KeyRange {
        let end = match prefix.iter().rposition(|byte| *byte != 0xFF) {
            Some(last) => [&prefix[..last], &[prefix[last] + 1]].concat(),
            None => vec![0xFF],
        };
        KeyRange { start: Bytes::copy_from_slice(prefix), end: end.into() }
    }

    /// The range that holds `key` alone.
    pub fn single(key: &[u8]) -> KeyRange {
        KeyRange { start: Bytes::copy_from_slice(key), end: KeyRange::successor(key) }
    }

    /// The first key after `key`.
    pub fn successor(key: &[u8]) -> Bytes {
        [key, &[0]].concat().into()
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.start.as_ref() <= key && key < self.end.as_ref()
    }

    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    pub fn overlaps(&self, other: &KeyRange) -> bool {
        (&self.start).max(&other.start) < (&self.end).min(&other.end)
    }
}

/// The order of a scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    /// `Less` if a scan meets `a` before `b`.
    #[inline]
    pub fn order(self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Direction::Forward => a.cmp(b),
            Direction::Backward => b.cmp(a),
        }
    }

    /// The item that a scan of `items` meets next.
    #[inline]
    pub fn next<T>(self, items: &mut impl DoubleEndedIterator<Item = T>) -> Option<T> {
        match self {
            Direction::Forward => items.next(),
            Direction::Backward => items.next_back(),
        }
    }
}

/// A value, and the timestamp of the commit that last wrote it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub value: Bytes,
    pub timestamp: Timestamp,
}

/// A pair, lent to the visitor of a scan.
#[derive(Clone, Copy, Debug)]
pub struct Pair<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    pub timestamp: Timestamp,
}

/// The size of a range, and keys that cut it into even parts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Survey {
    pub count: u64,
    /// The keys at positions `stride`, `2 * stride` and so on, counting from zero.
    pub splits: Vec<Bytes>,
}

/// The store as it was at one timestamp. It holds every commit acknowledged before it was taken,
/// and only durable ones.
pub trait Snapshot: Send + Sync {
    /// Every commit up to this timestamp is in the snapshot, and no later one.
    fn timestamp(&self) -> Timestamp;

    fn versions(&self) -> Versions;

    fn get(&self, key: &[u8]) -> Result<Option<Entry>>;

    /// Reads `keys` together, and answers in their order.
    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>>;

    /// Shows `visit` at most `limit` pairs, and returns whether the range has been exhausted.
    ///
    /// A backend may stop early to bound its memory, but only after at least one pair; the caller
    /// goes on from the last key. `visit` must not call the snapshot.
    fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool>;

    /// Counts the first `limit` keys of `range` without moving them to the caller.
    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey>;
}

/// A condition of a commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Check {
    /// `key` was last written at `timestamp`, or is absent if that is `None`. Exact.
    Key { key: Bytes, timestamp: Option<Timestamp> },
    /// No key of `range` was written or deleted after `since`. It may also fail because the
    /// backend no longer remembers that far back, so the caller looks again at a new snapshot.
    Range { range: KeyRange, since: Timestamp },
}

/// A change to the store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Write {
    Put {
        key: Bytes,
        value: Bytes,
    },
    Delete {
        key: Bytes,
    },
    /// Deletes every key of a range. It may take time in proportion to their number.
    Clear {
        range: KeyRange,
    },
    /// A put that is left out unless `guard` was last written at `timestamp` before this commit:
    /// the Thomas write rule, by which the reorganizer yields to a newer write without failing.
    PutIfUnchanged {
        key: Bytes,
        value: Bytes,
        guard: Bytes,
        timestamp: Timestamp,
    },
}

/// Names a reservation to the store that granted it.
pub type ReservationId = u64;

/// An atomic, durable, conditional change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commit {
    /// Unique to this attempt, so that a lost reply can be resolved.
    pub id: u128,
    /// The schema version that the writes obey. The commit is refused if it is below the floor.
    pub fence: Option<u64>,
    pub checks: Vec<Check>,
    /// Applied in order. Runs of ascending keys are the quickest.
    pub writes: Vec<Write>,
    /// A snapshot in which every guard had its timestamp. A store that remembers what has been
    /// written since then need not read the guards.
    pub guards_read_at: Option<Timestamp>,
    /// Replaces the versions, on condition that they are still as expected.
    pub versions: Option<VersionsChange>,
    /// A commit that names a reservation never waits for one.
    pub reservation: Option<ReservationId>,
}

/// A compare-and-set of the versions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VersionsChange {
    pub expected: Versions,
    pub new: Versions,
}

/// What became of a commit. After a refusal, a new snapshot shows what caused it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Committed(Timestamp),
    /// A check failed, or the versions were not as expected.
    Conflict,
    /// The fence is below the floor.
    Fenced,
}

/// A turn at some keys. Dropping it lets the next in the queue go.
pub trait Reservation: Send + Sync {
    fn id(&self) -> ReservationId;
}

/// A snapshot, and the entries of some keys in it.
pub type Fetched = (Arc<dyn Snapshot>, Vec<Option<Entry>>);

/// An ordered key-value store that many nodes share.
pub trait Store: Send + Sync {
    /// Takes a snapshot, and reads `keys` in it within the same round trip.
    fn snapshot_with(&self, keys: &[Bytes]) -> Result<Fetched>;

    fn snapshot(&self) -> Result<Arc<dyn Snapshot>> {
        Ok(self.snapshot_with(&[])?.0)
    }

    fn commit(&self, commit: Commit) -> Result<Outcome>;

    /// Queues for a turn at `ranges`, so that a transaction that lost a conflict does not starve.
    ///
    /// Overlapping requests are granted in order of arrival, once the commits already accepted are
    /// visible. Until the reservation is dropped or `hold` has passed, other commits that write
    /// within the ranges wait. It is only a hint: correctness rests on the checks.
    fn reserve(&self, ranges: &[KeyRange], hold: Duration) -> Result<Box<dyn Reservation>>;

    /// Waits until the latest version changes or `range` is written after `since`, or for `timeout`.
    /// It may return sooner, and is only a hint to look again.
    fn watch(&self, range: &KeyRange, since: Timestamp, timeout: Duration) -> Result<()>;
}
