//! Sets of keys in a form that is quick to intersect: what a commit writes, what a check covers.

use crate::{KeyRange, Write};

/// Sorted ranges, none of them empty or overlapping another.
#[derive(Clone, Debug, Default)]
pub(crate) struct RangeSet(Vec<KeyRange>);

impl RangeSet {
    pub(crate) fn new<'a>(ranges: impl IntoIterator<Item = &'a KeyRange>) -> RangeSet {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|r| !r.is_empty()).cloned().collect();
        ranges.sort();
        ranges.dedup_by(|next, merged| {
            let joins = next.start <= merged.end;
            if joins && next.end > merged.end {
                merged.end = next.end.clone();
            }
            joins
        });
        RangeSet(ranges)
    }

    pub(crate) fn overlaps(&self, other: &RangeSet) -> bool {
        let (few, many) = if self.0.len() <= other.0.len() { (self, other) } else { (other, self) };
        few.0.iter().any(|range| many.overlaps_range(range))
    }

    pub(crate) fn overlaps_range(&self, range: &KeyRange) -> bool {
        self.first_past(&range.start).is_some_and(|first| first.overlaps(range))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &KeyRange> {
        self.0.iter()
    }

    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        self.first_past(key).is_some_and(|range| range.contains(key))
    }

    /// The first range that ends after `key`.
    fn first_past(&self, key: &[u8]) -> Option<&KeyRange> {
        self.0.get(self.0.partition_point(|range| range.end.as_ref() <= key))
    }
}

/// The keys that a commit may write. They are copied, so that no larger buffer is kept alive.
#[derive(Debug)]
pub(crate) struct Footprint {
    /// The keys, end to end.
    bytes: Vec<u8>,
    /// Where each key lies in `bytes`, in key order.
    keys: Vec<(usize, usize)>,
    cleared: RangeSet,
}

impl Footprint {
    pub(crate) fn of(writes: &[Write]) -> Footprint {
        let (mut bytes, mut keys, mut cleared) =
            (Vec::new(), Vec::with_capacity(writes.len()), Vec::new());
        for write in writes {
            match write {
                Write::Clear { range } => cleared.push(range),
                Write::Put { key, .. }
                | Write::Delete { key }
                | Write::PutIfUnchanged { key, .. } => {
                    keys.push((bytes.len(), bytes.len() + key.len()));
                    bytes.extend_from_slice(key);
                }
            }
        }
        bytes.shrink_to_fit();
        keys.sort_by_key(|&(start, end)| &bytes[start..end]);
        Footprint { bytes, keys, cleared: RangeSet::new(cleared) }
    }

    pub(crate) fn touches(&self, ranges: &RangeSet) -> bool {
        let touches_a_key = if self.keys.len() <= ranges.0.len() {
            self.keys.iter().any(|span| ranges.contains(self.key(span)))
        } else {
            ranges.0.iter().any(|range| self.has_key_in(range))
        };
        touches_a_key || self.cleared.overlaps(ranges)
    }

    /// About how much memory it holds.
    pub(crate) fn size_bytes(&self) -> usize {
        size_of::<Footprint>()
            + self.bytes.capacity()
            + self.keys.capacity() * size_of::<(usize, usize)>()
            + self.cleared.0.len() * size_of::<KeyRange>()
    }

    pub(crate) fn clears_within(&self, range: &KeyRange) -> bool {
        self.cleared.overlaps_range(range)
    }

    fn has_key_in(&self, range: &KeyRange) -> bool {
        self.keys_in(range).next().is_some()
    }

    pub(crate) fn keys_in<'a>(&'a self, range: &KeyRange) -> impl Iterator<Item = &'a [u8]> {
        let first = self.keys.partition_point(|span| self.key(span) < range.start.as_ref());
        self.keys[first..].iter().map(|span| self.key(span)).take_while(|key| **key < range.end[..])
    }

    fn key(&self, &(start, end): &(usize, usize)) -> &[u8] {
        &self.bytes[start..end]
    }
}
