//! The keys that a store keeps in etcd, all under its prefix.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::messages::Span;
use crate::{Error, KeyRange, Result, Versions};

#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Area {
    /// The format version.
    Format = b'f',
    /// The floor, latest and visible versions, in that order so that the fence is one comparison.
    Versions = b'v',
    /// The store's pairs.
    Data = b'd',
    /// An empty value under each key recently put or deleted. Range checks compare these, which are
    /// few and include deletions.
    Marks = b'm',
    /// For each recent commit too wide to mark key by key, the ranges that it may have written.
    Wide = b'w',
    /// For each committer, the id of its last commit.
    Receipts = b'i',
    Reservations = b'r',
}

#[derive(Clone)]
pub(super) struct Layout {
    prefix: Bytes,
}

impl Layout {
    pub(super) fn new(prefix: &str) -> Layout {
        Layout { prefix: format!("{}/", prefix.trim_end_matches('/')).into() }
    }

    pub(super) fn key(&self, area: Area, key: &[u8]) -> Bytes {
        [&self.prefix[..], &[area as u8], key].concat().into()
    }

    pub(super) fn span(&self, area: Area, range: &KeyRange) -> Span {
        (self.key(area, &range.start), self.key(area, &range.end))
    }

    pub(super) fn all(&self, area: Area) -> Span {
        let all = KeyRange::prefix(&self.key(area, &[]));
        (all.start, all.end)
    }

    /// The store's own key within one of etcd's.
    pub(super) fn strip(&self, key: &Bytes) -> Bytes {
        key.slice((self.prefix.len() + 1).min(key.len())..)
    }

    pub(super) fn versions(&self) -> Bytes {
        self.key(Area::Versions, &[])
    }
}

pub(super) fn encode_versions(versions: Versions) -> Bytes {
    [versions.floor, versions.latest, versions.visible].map(u64::to_be_bytes).concat().into()
}

pub(super) fn decode_versions(bytes: &[u8]) -> Result<Versions> {
    let ([floor, latest, visible], []) = bytes.as_chunks() else { return Err(damaged()) };
    let [floor, latest, visible] = [*floor, *latest, *visible].map(u64::from_be_bytes);
    Ok(Versions { latest, visible, floor })
}

pub(super) fn encode(record: &impl Serialize) -> Result<Bytes> {
    postcard::to_stdvec(record).map(Bytes::from).map_err(|_| damaged())
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|_| damaged())
}

pub(super) fn damaged() -> Error {
    Error::Unusable("the store's own records in etcd are missing or damaged".into())
}

pub(super) fn shared_length(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// At most `most` ranges that hold all of `ranges`, parted where their keys have least in common.
pub(super) fn coarsen(mut ranges: Vec<KeyRange>, most: usize) -> Vec<KeyRange> {
    ranges.sort();
    let mut gaps: Vec<usize> = (1..ranges.len()).collect();
    gaps.sort_by_key(|at| shared_length(&ranges[at - 1].start, &ranges[*at].start));
    gaps.truncate(most.saturating_sub(1));
    let mut coarse: Vec<KeyRange> = Vec::new();
    for (at, range) in ranges.into_iter().enumerate() {
        match coarse.last_mut().filter(|_| !gaps.contains(&at)) {
            Some(last) => last.end = range.end.max(last.end.clone()),
            None => coarse.push(range),
        }
    }
    coarse
}
