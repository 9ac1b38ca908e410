//! Commits that are durable in the redo log and not yet in the data file.

use bytes::Bytes;
use imbl::OrdMap;

use crate::footprint::RangeSet;
use crate::judge::Effect;
use crate::{Entry, KeyRange, Timestamp};

/// What a key takes in memory beyond its own bytes and its value's.
const KEY_OVERHEAD_BYTES: usize = 150;
/// A cleared range takes little memory, but scans step over its pairs until a checkpoint.
const CLEAR_WEIGHT_BYTES: usize = 512 << 10;

/// Hides what older layers and the data file hold under its keys and in its cleared ranges.
#[derive(Clone, Default)]
pub(super) struct Layer {
    /// `None` for a deleted key.
    pub(super) pairs: OrdMap<Bytes, Option<Entry>>,
    pub(super) cleared: RangeSet,
    /// Grows with every write, overwrites included, so it bounds the log as well as the memory.
    pub(super) weight_bytes: usize,
}

impl Layer {
    pub(super) fn apply(&mut self, effects: Vec<Effect>, timestamp: Timestamp) {
        self.weight_bytes += KEY_OVERHEAD_BYTES;
        for effect in effects {
            match effect {
                Effect::Put(key, value) => self.insert(key, Some(Entry { value, timestamp })),
                Effect::Delete(key) => self.insert(key, None),
                Effect::Clear(range) => self.clear(&range),
            }
        }
    }

    fn insert(&mut self, key: Bytes, entry: Option<Entry>) {
        let value_bytes = entry.as_ref().map_or(0, |entry| entry.value.len());
        self.weight_bytes += KEY_OVERHEAD_BYTES + key.len() + value_bytes;
        self.pairs.insert(key, entry);
    }

    fn clear(&mut self, range: &KeyRange) {
        let keys: Vec<Bytes> = self.range(range).map(|(key, _)| key.clone()).collect();
        for key in keys {
            self.pairs.remove(&key);
        }
        self.cleared = RangeSet::new(self.cleared.iter().chain([range]));
        self.weight_bytes += CLEAR_WEIGHT_BYTES;
    }

    /// `None` if what lies below decides.
    pub(super) fn get(&self, key: &[u8]) -> Option<Option<&Entry>> {
        match self.pairs.get(key) {
            Some(entry) => Some(entry.as_ref()),
            None => self.cleared.contains(key).then_some(None),
        }
    }

    pub(super) fn range<'a>(
        &'a self,
        range: &KeyRange,
    ) -> impl DoubleEndedIterator<Item = (&'a Bytes, &'a Option<Entry>)> + use<'a> {
        let is_empty = range.is_empty() || self.pairs.is_empty();
        let pairs = (!is_empty).then(|| self.pairs.range(range.start.clone()..range.end.clone()));
        pairs.into_iter().flatten()
    }
}
