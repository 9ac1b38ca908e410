//! Sets of keys in a form that is quick to intersect: what a commit writes, what a check covers.

use crate::{KeyRange, Write};

/// Keys that begin with as many of the same bytes are taken to be of one table or index.
pub(crate) const FAMILY_BYTES: usize = 5;
/// Fewer keys than this are quick to search.
const KEYS_WORTH_AN_OUTLINE: usize = 64;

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

    /// The parts of `range` that it leaves out, in order.
    pub(crate) fn gaps_in(&self, range: &KeyRange) -> Vec<KeyRange> {
        let within = || self.0.iter().filter(|it| it.overlaps(range));
        let starts = [&range.start].into_iter().chain(within().map(|it| &it.end));
        let ends = within().map(|it| &it.start).chain([&range.end]);
        let gaps = starts.zip(ends).filter(|(start, end)| start < end);
        gaps.map(|(start, end)| KeyRange { start: start.clone(), end: end.clone() }).collect()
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
    /// If there are many keys, a few ranges that hold them all.
    outline: Option<RangeSet>,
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
        let mut footprint =
            Footprint { bytes, keys, outline: None, cleared: RangeSet::new(cleared) };
        footprint.outline = footprint.draw_outline();
        footprint
    }

    /// One that takes little memory, and has every key within this one's outline.
    pub(crate) fn blurred(&self) -> Option<Footprint> {
        let cleared = RangeSet::new(self.outline.as_ref()?.iter().chain(self.cleared.iter()));
        Some(Footprint { bytes: Vec::new(), keys: Vec::new(), outline: None, cleared })
    }

    fn draw_outline(&self) -> Option<RangeSet> {
        let (mut rest, mut ranges) = (&self.keys[..], Vec::new());
        while let Some(first) = rest.first().map(|span| self.key(span)) {
            if ranges.len() == self.keys.len() / KEYS_WORTH_AN_OUTLINE {
                return None;
            }
            let family = &first[..first.len().min(FAMILY_BYTES)];
            let count = rest.partition_point(|span| self.key(span).starts_with(family));
            let end = KeyRange::successor(self.key(&rest[count - 1]));
            ranges.push(KeyRange { start: first.to_vec().into(), end });
            rest = &rest[count..];
        }
        Some(RangeSet::new(&ranges))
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
            + self
                .outline
                .iter()
                .chain([&self.cleared])
                .map(|it| size_of_val(&it.0[..]))
                .sum::<usize>()
    }

    pub(crate) fn clears_within(&self, range: &KeyRange) -> bool {
        self.cleared.overlaps_range(range)
    }

    fn has_key_in(&self, range: &KeyRange) -> bool {
        self.keys_in(range).next().is_some()
    }

    pub(crate) fn keys_in<'a>(&'a self, range: &KeyRange) -> impl Iterator<Item = &'a [u8]> {
        let first = match &self.outline {
            Some(outline) if !outline.overlaps_range(range) => self.keys.len(),
            _ => self.keys.partition_point(|span| self.key(span) < range.start.as_ref()),
        };
        self.keys[first..].iter().map(|span| self.key(span)).take_while(|key| **key < range.end[..])
    }

    fn key(&self, &(start, end): &(usize, usize)) -> &[u8] {
        &self.bytes[start..end]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_footprint_with_an_outline_finds_exactly_its_keys() {
        let key = |family: u8, number: u8| [&[family; FAMILY_BYTES][..], &[number]].concat();
        let keys = [1, 3].into_iter().flat_map(|it| (10..200).step_by(2).map(move |n| key(it, n)));
        let keys: Vec<_> = keys.collect();
        let writes: Vec<_> =
            keys.iter().map(|it| Write::Delete { key: it.clone().into() }).collect();
        let footprint = Footprint::of(&writes);
        assert!(footprint.outline.is_some());
        for (family, from) in (0..5).flat_map(|family| (0..250).map(move |from| (family, from))) {
            let range =
                KeyRange { start: key(family, from).into(), end: key(family, from + 3).into() };
            assert!(footprint.keys_in(&range).eq(keys.iter().filter(|it| range.contains(it))));
        }
    }
}
