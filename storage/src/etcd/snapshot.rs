//! Reading at one revision.
//!
//! etcd counts the whole range for every page, and loads all of it to read backwards. So a scan
//! asks for narrow pieces first, those that share most of their key with where it starts.

use std::sync::Arc;

use bytes::Bytes;

use super::Etcd;
use super::client::RANGE;
use super::layout::{Area, shared_length};
use super::messages::{DESCENDING, KeyValue, Op, RangeRequest, RangeResponse, Request, Txn};
use crate::{Direction, Entry, KeyRange, Pair, Result, Snapshot, Survey, Timestamp, Versions};

/// etcd's default `--max-txn-ops`.
pub(super) const MAX_OPS: usize = 128;
const MAX_PAGE: usize = 4096;
/// The pieces of a scan share this many more bytes with its start than its two ends do.
const PIECE_DEPTHS: [usize; 8] = [32, 16, 8, 6, 4, 3, 2, 1];

pub(super) struct EtcdSnapshot {
    pub(super) etcd: Arc<Etcd>,
    pub(super) revision: Timestamp,
    pub(super) versions: Versions,
}

pub(super) fn entry(found: Vec<KeyValue>) -> Option<Entry> {
    found.into_iter().next().map(|it| Entry { value: it.value, timestamp: it.mod_revision as u64 })
}

/// `range` in pieces that grow, in the order of the scan.
fn pieces(range: &KeyRange, direction: Direction) -> Vec<KeyRange> {
    let shared = shared_length(&range.start, &range.end);
    let (from, to) = match direction {
        Direction::Forward => (&range.start, &range.end),
        Direction::Backward => (&range.end, &range.start),
    };
    let prefixes = PIECE_DEPTHS.iter().filter_map(|depth| from.get(..shared + depth));
    let cuts = prefixes.map(|prefix| match direction {
        Direction::Forward => KeyRange::prefix(prefix).end,
        Direction::Backward => Bytes::copy_from_slice(prefix),
    });
    let inner = cuts.filter(|cut| range.start < cut && *cut < range.end);
    let mut bounds: Vec<Bytes> =
        [from.clone()].into_iter().chain(inner).chain([to.clone()]).collect();
    bounds.dedup();
    let piece = |ends: &[Bytes]| KeyRange {
        start: (&ends[0]).min(&ends[1]).clone(),
        end: (&ends[0]).max(&ends[1]).clone(),
    };
    bounds.windows(2).map(piece).collect()
}

/// A key about halfway through a range that holds more than one.
fn midpoint(range: &KeyRange) -> Bytes {
    let length = range.start.len().max(range.end.len()) + 1;
    let digit = |key: &Bytes, at: usize| u16::from(key.get(at).copied().unwrap_or(0));
    let (mut sum, mut carry) = (vec![0; length], 0);
    for at in (0..length).rev() {
        let total = digit(&range.start, at) + digit(&range.end, at) + carry;
        (sum[at], carry) = (total as u8, total >> 8);
    }
    let mut halve = |byte: u8| {
        let half = (carry << 7) as u8 | byte >> 1;
        carry = u16::from(byte & 1);
        half
    };
    sum.into_iter().map(&mut halve).collect()
}

impl EtcdSnapshot {
    /// Any member that has reached the revision can answer by itself.
    fn request(&self, request: RangeRequest) -> RangeRequest {
        RangeRequest { revision: self.revision as i64, serializable: true, ..request }
    }

    fn read(&self, range: &KeyRange, request: RangeRequest) -> Result<RangeResponse> {
        let (key, range_end) = self.etcd.layout.span(Area::Data, range);
        self.etcd.client.repeat(RANGE, &self.request(RangeRequest { key, range_end, ..request }))
    }

    fn count(&self, range: &KeyRange) -> Result<usize> {
        Ok(self.read(range, RangeRequest { count_only: true, ..RangeRequest::default() })?.count
            as usize)
    }

    /// The end of `range`: a part that is not empty unless the range is, and is cheap to load.
    fn last_part(&self, range: &KeyRange, limit: usize) -> Result<KeyRange> {
        let (mut part, mut count) = (range.clone(), self.count(range)?);
        while count > 2 * limit + 256 {
            let upper = KeyRange { start: midpoint(&part), end: part.end.clone() };
            if upper.start <= part.start || upper.is_empty() {
                break;
            }
            match self.count(&upper)? {
                0 => part.end = upper.start,
                found => (part, count) = (upper, found),
            }
        }
        Ok(part)
    }

    /// At most `limit` pairs, and whether they are all that the range has.
    fn page(
        &self,
        range: &KeyRange,
        direction: Direction,
        limit: usize,
        keys_only: bool,
    ) -> Result<(Vec<KeyValue>, bool)> {
        let (limit, mut found) = (limit.clamp(1, MAX_PAGE), Vec::new());
        for piece in pieces(range, direction).into_iter().filter(|_| !range.is_empty()) {
            let left = limit - found.len();
            if left == 0 {
                return Ok((found, false));
            }
            let (part, sort_order) = match direction {
                Direction::Forward => (piece.clone(), 0),
                Direction::Backward => (self.last_part(&piece, left)?, DESCENDING),
            };
            let request = RangeRequest {
                limit: left as i64,
                sort_order,
                keys_only,
                ..RangeRequest::default()
            };
            let answer = self.read(&part, request)?;
            found.extend(answer.kvs);
            if answer.more || part.start != piece.start {
                return Ok((found, false));
            }
        }
        Ok((found, true))
    }
}

impl Snapshot for EtcdSnapshot {
    fn timestamp(&self) -> Timestamp {
        self.revision
    }

    fn versions(&self) -> Versions {
        self.versions
    }

    fn get(&self, key: &[u8]) -> Result<Option<Entry>> {
        Ok(self.get_many(&[Bytes::copy_from_slice(key)])?.pop().flatten())
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
        let get = |key: &Bytes| {
            let request = RangeRequest::of((self.etcd.layout.key(Area::Data, key), Bytes::new()));
            Op::from(Request::Range(self.request(request)))
        };
        let mut entries = Vec::with_capacity(keys.len());
        for keys in keys.chunks(MAX_OPS) {
            entries.extend(
                self.etcd
                    .client
                    .txn(&Txn::of(keys.iter().map(get).collect()))?
                    .into_reads()
                    .map(entry),
            );
        }
        Ok(entries)
    }

    fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool> {
        let (found, exhausted) = self.page(range, direction, limit, false)?;
        for KeyValue { key, mod_revision, value } in found.iter().take(limit) {
            visit(Pair {
                key: &self.etcd.layout.strip(key),
                value,
                timestamp: *mod_revision as u64,
            });
        }
        Ok(exhausted && found.len() <= limit)
    }

    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey> {
        let (mut survey, mut rest) = (Survey::default(), range.clone());
        if stride >= limit && !range.is_empty() {
            return Ok(Survey { count: limit.min(self.count(range)? as u64), ..survey });
        }
        while survey.count < limit {
            let left = usize::try_from(limit - survey.count).unwrap_or(usize::MAX);
            let (found, exhausted) = self.page(&rest, Direction::Forward, left, true)?;
            for key in found.iter().map(|it| self.etcd.layout.strip(&it.key)) {
                rest.start = KeyRange::successor(&key);
                if survey.count > 0 && survey.count.is_multiple_of(stride) {
                    survey.splits.push(Bytes::copy_from_slice(&key));
                }
                survey.count += 1;
            }
            if exhausted {
                break;
            }
        }
        Ok(survey)
    }
}
