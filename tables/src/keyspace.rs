//! Every key in the store. Numbers are big-endian, and records are CBOR, which
//! names its fields, so that later releases can add some.

use bytes::Bytes;
use lockstep_catalog::Oid;
use lockstep_storage::{Direction, KeyRange, Pair, Snapshot, Timestamp, Write};
use lockstep_values::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Sql;

/// The first byte of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Space {
    /// By id: a [`lockstep_catalog::Stored`].
    Object = 1,
    /// By version: a [`lockstep_catalog::VersionRecord`].
    Version = 2,
    /// By [`Counter`]: the next unused number.
    Counter = 3,
    /// By a sequence's counter id: how far it has got.
    Sequence = 4,
    /// By node: its [`lockstep_catalog::Lease`].
    Lease = 5,
    /// By job id, while it is unfinished: a [`crate::Job`].
    Job = 6,
    /// By job id, while it is unfinished: its [`lockstep_catalog::Plan`].
    Plan = 7,
    /// By job id, until its release: its place in the queue and what it needs.
    Claim = 8,
    /// By job id: a finished [`crate::Job`].
    FinishedJob = 9,
    /// By lock and then holder: an advisory lock.
    Advisory = 10,
    /// By a four-byte index id and then the encoded key. A primary index holds rows; in any other
    /// the key goes on with the row's key.
    Data = 32,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Counter {
    Id = 1,
    RowId = 2,
    Job = 3,
}

impl Space {
    pub(crate) const ALL: [Space; 11] = [
        Space::Object,
        Space::Version,
        Space::Counter,
        Space::Sequence,
        Space::Lease,
        Space::Job,
        Space::Plan,
        Space::Claim,
        Space::FinishedJob,
        Space::Advisory,
        Space::Data,
    ];

    pub(crate) fn key(self, number: impl Into<u64>) -> Bytes {
        [&[self as u8][..], &number.into().to_be_bytes()].concat().into()
    }

    pub(crate) fn range(self) -> KeyRange {
        KeyRange::prefix(&[self as u8])
    }

    pub(crate) fn put(self, number: impl Into<u64>, record: &impl Serialize) -> Result<Write> {
        Ok(Write::Put { key: self.key(number), value: encode(record)? })
    }

    pub(crate) fn delete(self, number: impl Into<u64>) -> Write {
        Write::Delete { key: self.key(number) }
    }

    /// A record and the timestamp of its last write.
    pub(crate) fn get<T: DeserializeOwned>(
        self,
        snapshot: &dyn Snapshot,
        number: impl Into<u64>,
    ) -> Result<Option<(T, Timestamp)>> {
        let entry = snapshot.get(&self.key(number)).sql()?;
        entry.map(|entry| Ok((decode(&entry.value)?, entry.timestamp))).transpose()
    }
}

impl Counter {
    pub(crate) fn key(self) -> Bytes {
        Space::Counter.key(self as u64)
    }
}

pub(crate) fn everything() -> KeyRange {
    KeyRange::prefix(&[])
}

/// The length of what all keys of one index begin with.
pub(crate) const INDEX_PREFIX_BYTES: usize = 5;
const USUAL_KEY_BYTES: usize = 32;

/// Begins a hidden row key. No encoded value begins with it.
const HIDDEN_KEY_MARK: u8 = 0x80;

pub(crate) fn index_prefix(index: Oid) -> Vec<u8> {
    let mut key = Vec::new();
    begin_key(index, &mut key);
    key
}

/// Replaces `key` with the prefix of `index`.
pub(crate) fn begin_key(index: Oid, key: &mut Vec<u8>) {
    key.clear();
    key.reserve(USUAL_KEY_BYTES);
    key.push(Space::Data as u8);
    key.extend(index.to_be_bytes());
}

pub(crate) fn index_range(index: Oid) -> KeyRange {
    KeyRange::prefix(&index_prefix(index))
}

/// The index that a key of [`Space::Data`] belongs to.
pub(crate) fn index_of(key: &[u8]) -> Option<Oid> {
    Some(Oid::from_be_bytes(key.get(1..INDEX_PREFIX_BYTES)?.try_into().ok()?))
}

/// The part of a row's key that its index entries end with.
pub(crate) fn row_suffix(key: &[u8]) -> &[u8] {
    key.get(INDEX_PREFIX_BYTES..).unwrap_or_default()
}

pub(crate) fn row_key(primary: Oid, suffix: &[u8]) -> Bytes {
    let mut key = index_prefix(primary);
    key.extend(suffix);
    key.into()
}

pub(crate) fn hidden_row_key(primary: Oid, row_id: u64) -> Bytes {
    let mut key = index_prefix(primary);
    key.push(HIDDEN_KEY_MARK);
    key.extend(row_id.to_be_bytes());
    key.into()
}

pub(crate) fn encode(record: &impl Serialize) -> Result<Bytes> {
    let mut bytes = Vec::new();
    ciborium::into_writer(record, &mut bytes).map_err(Error::internal)?;
    Ok(bytes.into())
}

/// Whatever was stored must load again, however deeply its expressions nest.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    const USUAL_DEPTH: usize = 40;
    const STACK_BYTES_PER_BYTE: usize = 256;
    let read = |depth| ciborium::de::from_reader_with_recursion_limit(bytes, depth);
    let record = match read(USUAL_DEPTH) {
        Err(ciborium::de::Error::RecursionLimitExceeded) => {
            let stack = (bytes.len() * STACK_BYTES_PER_BYTE).min(1 << 30);
            stacker::maybe_grow(stack, stack + (1 << 20), || read(usize::MAX))
        }
        record => record,
    };
    record.map_err(|error| Error::corrupt(format!("a stored record is damaged: {error}")))
}

/// Shows `visit` every pair of `range`, a batch at a time.
pub(crate) fn for_each_pair(
    snapshot: &dyn Snapshot,
    range: &KeyRange,
    mut visit: impl FnMut(Pair<'_>) -> Result<()>,
) -> Result<()> {
    let mut rest = Some(range.clone());
    while let Some(range) = rest {
        rest = scan_batch(snapshot, &range, 4096, &mut visit)?;
    }
    Ok(())
}

/// Shows `visit` at most `limit` pairs from the start of `range`, and returns the rest of it.
pub(crate) fn scan_batch(
    snapshot: &dyn Snapshot,
    range: &KeyRange,
    limit: usize,
    mut visit: impl FnMut(Pair<'_>) -> Result<()>,
) -> Result<Option<KeyRange>> {
    let (mut last, mut result) = (Vec::new(), Ok(()));
    let mut visit_pair = |pair: Pair<'_>| {
        if result.is_ok() {
            result = visit(pair);
            pair.key.clone_into(&mut last);
        }
    };
    let exhausted = snapshot.scan(range, Direction::Forward, limit, &mut visit_pair).sql()?;
    result?;
    Ok((!exhausted).then(|| KeyRange { start: KeyRange::successor(&last), end: range.end.clone() }))
}

/// The first pair of `range` in `direction`.
pub(crate) fn first_pair(
    snapshot: &dyn Snapshot,
    range: &KeyRange,
    direction: Direction,
) -> Result<Option<(Bytes, Bytes)>> {
    let mut first = None;
    let mut keep = |pair: Pair<'_>| {
        first = Some((Bytes::copy_from_slice(pair.key), Bytes::copy_from_slice(pair.value)));
    };
    snapshot.scan(range, direction, 1, &mut keep).sql()?;
    Ok(first)
}

/// The records of `range`, each with the timestamp of its last write.
pub(crate) fn records<T: DeserializeOwned>(
    snapshot: &dyn Snapshot,
    range: &KeyRange,
) -> Result<Vec<(T, Timestamp)>> {
    let mut records = Vec::new();
    for_each_pair(snapshot, range, |pair| {
        records.push((decode(pair.value)?, pair.timestamp));
        Ok(())
    })?;
    Ok(records)
}

/// Cuts `range` into at most `parts` pieces, at evenly spaced ones of `splits`.
pub(crate) fn cut(range: KeyRange, splits: &[Bytes], parts: usize) -> Vec<KeyRange> {
    let parts = parts.clamp(1, splits.len() + 1);
    let cuts = (1..parts).map(|part| splits[part * (splits.len() + 1) / parts - 1].clone());
    let bounds: Vec<Bytes> = [range.start].into_iter().chain(cuts).chain([range.end]).collect();
    bounds
        .windows(2)
        .map(|pair| KeyRange { start: pair[0].clone(), end: pair[1].clone() })
        .collect()
}

pub(crate) fn is_hidden_key(key: &[u8]) -> bool {
    row_suffix(key).first() == Some(&HIDDEN_KEY_MARK)
}
