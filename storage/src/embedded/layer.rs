//! Commits that are durable in the redo log and not yet in the data file.

use std::cmp::Ordering;
use std::ops::Bound;
use std::sync::Arc;

use bytes::Bytes;
use imbl::OrdMap;

use crate::footprint::{FAMILY_BYTES, RangeSet};
use crate::judge::Effect;
use crate::{Direction, Entry, KeyRange, Timestamp};

/// What a key takes in memory beyond its own bytes and its value's.
const KEY_OVERHEAD_BYTES: usize = 150;
/// A cleared range takes little memory, but only a checkpoint frees its pages.
const CLEAR_WEIGHT_BYTES: usize = 128 << 10;
/// A run costs a checkpoint no less for having waited, so it is made to bring one on sooner. The
/// memory and the log that it takes are then used again while they are at hand.
const RUN_WEIGHT_FACTOR: usize = 2;
pub(super) const RUN_MIN_PUTS: usize = 32;

/// A key, and its entry unless it is deleted.
pub(super) type Change<'a> = (&'a Bytes, &'a Option<Entry>);

/// Puts of one commit, in key order.
type Run = Vec<(Bytes, Option<Entry>)>;

/// Hides what older layers and the data file hold under its keys and in its cleared ranges.
#[derive(Clone, Default)]
pub(super) struct Layer {
    /// A key here is newer than in a run.
    pairs: OrdMap<Bytes, Option<Entry>>,
    /// By last key. They do not overlap. A load or a backfill is added a run at a time, which is
    /// far quicker than a key at a time, and other commits wait for it.
    runs: OrdMap<Bytes, Arc<Run>>,
    pub(super) cleared: RangeSet,
    /// Grows with every write, overwrites included, so it bounds the log as well as the memory.
    pub(super) weight_bytes: usize,
}

/// The changes of both in order. Under a key that both have, only the newer.
pub(super) fn merge<'a>(
    mut newer: impl Iterator<Item = Change<'a>>,
    mut older: impl Iterator<Item = Change<'a>>,
    direction: Direction,
) -> impl Iterator<Item = Change<'a>> {
    let (mut new, mut old) = (newer.next(), older.next());
    std::iter::from_fn(move || {
        let first = match (new, old) {
            (Some((a, _)), Some((b, _))) => direction.order(a, b),
            (Some(_), None) => Ordering::Less,
            (None, _) => Ordering::Greater,
        };
        let change = if first.is_le() { new } else { old }?;
        if first.is_le() {
            new = newer.next();
        }
        if first.is_ge() {
            old = older.next();
        }
        Some(change)
    })
}

/// A run does not span unrelated keys.
fn continues_run(previous: &Effect, next: &Effect) -> bool {
    matches!((previous, next), (Effect::Put(a, _), Effect::Put(b, _))
        if a < b && a.get(..FAMILY_BYTES) == b.get(..FAMILY_BYTES))
}

impl Layer {
    pub(super) fn apply(&mut self, effects: Vec<Effect>, timestamp: Timestamp) {
        self.weight_bytes += KEY_OVERHEAD_BYTES;
        let lengths: Vec<usize> = effects.chunk_by(continues_run).map(<[_]>::len).collect();
        let mut effects = effects.into_iter();
        for length in lengths {
            let mut run = Run::with_capacity(length);
            for effect in effects.by_ref().take(length) {
                match effect {
                    Effect::Put(key, value) => run.push((key, Some(Entry { value, timestamp }))),
                    Effect::Delete(key) => run.push((key, None)),
                    Effect::Clear(range) => self.clear(&range),
                }
            }
            let weight: usize = run.iter().map(weight_bytes).sum();
            if run.len() >= RUN_MIN_PUTS && self.make_way_for(&run) {
                self.weight_bytes += RUN_WEIGHT_FACTOR * weight;
                self.runs.insert(run[run.len() - 1].0.clone(), Arc::new(run));
            } else {
                self.weight_bytes += weight;
                self.pairs.extend(run);
            }
        }
    }

    /// Removes the pairs that `run` replaces, unless another run or many pairs are in its way.
    fn make_way_for(&mut self, run: &Run) -> bool {
        let (first, last) = (&run[0].0, &run[run.len() - 1].0);
        if self.runs.get_next(first).is_some_and(|(_, other)| other[0].0 <= last) {
            return false;
        }
        let within = self.pairs.range(first.clone()..=last.clone()).take(run.len());
        let within: Vec<Bytes> = within.map(|(key, _)| key.clone()).collect();
        if within.len() == run.len() {
            return false;
        }
        for key in within.iter().filter(|key| find(run, key).is_some()) {
            self.pairs.remove(key);
        }
        true
    }

    fn clear(&mut self, range: &KeyRange) {
        self.weight_bytes += CLEAR_WEIGHT_BYTES;
        let runs = self.runs.range(range.start.clone()..).map(|(_, run)| run);
        let cut: Vec<Arc<Run>> = runs.take_while(|run| run[0].0 < range.end).cloned().collect();
        for run in cut {
            self.runs.remove(&run[run.len() - 1].0);
            let inside = within(&run, range);
            for rest in [&run[..inside.start], &run[inside.end..]] {
                self.runs
                    .extend(rest.last().map(|(last, _)| (last.clone(), Arc::new(rest.to_vec()))));
            }
        }
        let pairs = self.pairs.range(range.start.clone()..range.end.clone());
        for key in pairs.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.pairs.remove(&key);
        }
        self.cleared = RangeSet::new(self.cleared.iter().chain([range]));
    }

    /// `None` if what lies below decides.
    pub(super) fn get(&self, key: &[u8]) -> Option<Option<&Entry>> {
        match self.pairs.get(key).or_else(|| find(self.runs.get_next(key)?.1, key)) {
            Some(entry) => Some(entry.as_ref()),
            None => self.cleared.contains(key).then_some(None),
        }
    }

    /// False only if it has no key in `range`. An idle store has only leases, which come first.
    pub(super) fn may_have_keys_in(&self, range: &KeyRange) -> bool {
        let last_pair = self.pairs.get_max().map(|(key, _)| key);
        let last_in_run = self.runs.get_max().map(|(key, _)| key);
        !range.is_empty() && last_pair.max(last_in_run).is_some_and(|last| *last >= range.start)
    }

    /// All its changes, in key order.
    pub(super) fn changes(&self) -> impl Iterator<Item = Change<'_>> {
        let runs = self.runs.values().flat_map(|run| run.iter().map(|(key, entry)| (key, entry)));
        merge(self.pairs.iter(), runs, Direction::Forward)
    }

    /// `range` must not be empty.
    pub(super) fn range<'a>(
        &'a self,
        range: &'a KeyRange,
        direction: Direction,
    ) -> impl Iterator<Item = Change<'a>> {
        let mut pairs = (!self.pairs.is_empty())
            .then(|| self.pairs.range(range.start.clone()..range.end.clone()));
        let mut runs = (!self.runs.is_empty()).then(|| {
            let last = self.runs.get_next(&range.end).map(|(last, _)| last.clone());
            let bounds = (
                Bound::Included(range.start.clone()),
                last.map_or(Bound::Unbounded, Bound::Included),
            );
            let changes = self.runs.range(bounds).flat_map(|(_, run)| &run[within(run, range)]);
            changes.map(|(key, entry)| (key, entry))
        });
        merge(
            std::iter::from_fn(move || direction.next(pairs.as_mut()?)),
            std::iter::from_fn(move || direction.next(runs.as_mut()?)),
            direction,
        )
    }
}

fn weight_bytes((key, entry): &(Bytes, Option<Entry>)) -> usize {
    KEY_OVERHEAD_BYTES + key.len() + entry.as_ref().map_or(0, |entry| entry.value.len())
}

fn find<'a>(run: &'a Run, key: &[u8]) -> Option<&'a Option<Entry>> {
    run.binary_search_by(|(other, _)| other[..].cmp(key)).ok().map(|at| &run[at].1)
}

fn within(run: &Run, range: &KeyRange) -> std::ops::Range<usize> {
    let place = |bound: &Bytes| run.partition_point(|(key, _)| key < bound);
    place(&range.start)..place(&range.end)
}
