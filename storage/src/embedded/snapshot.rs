//! The store at one timestamp: two layers in memory over the data file.

use std::sync::Arc;

use bytes::Bytes;

use super::block::Block;
use super::file::{Base, Head, Seeker};
use super::layer::{Change, Layer, merge};
use crate::footprint::RangeSet;
use crate::judge::Timestamps;
use crate::{
    Direction, Entry, Error, KeyRange, Pair, Result, Snapshot, Survey, Timestamp, Versions,
};

/// Shared by everyone who takes a snapshot between two groups of commits.
#[derive(Clone)]
pub(super) struct Layered {
    pub(super) head: Head,
    /// Takes new commits.
    pub(super) active: Layer,
    /// Is being written to the data file. Empty between checkpoints.
    pub(super) frozen: Arc<Layer>,
    pub(super) base: Arc<Base>,
}

/// Pairs that follow one another in a scan.
#[derive(Clone, Copy)]
enum Stretch<'a> {
    Stored(Block<'a>),
    Recent(Pair<'a>),
}

impl<'a> Stretch<'a> {
    /// Empty for a deletion.
    fn of((key, entry): Change<'a>) -> Stretch<'a> {
        entry.as_ref().map_or(Stretch::Stored(Block::default()), |entry| {
            Stretch::Recent(Pair { key, value: &entry.value, timestamp: entry.timestamp })
        })
    }

    fn len(&self) -> usize {
        match self {
            Stretch::Stored(block) => block.len(),
            Stretch::Recent(_) => 1,
        }
    }

    #[inline]
    fn pair(&self, at: usize) -> Result<Pair<'a>> {
        match self {
            Stretch::Stored(block) => block.pair(at),
            Stretch::Recent(pair) => Ok(*pair),
        }
    }
}

impl Layered {
    /// `None` if the data file decides.
    fn recent(&self, key: &[u8]) -> Option<Option<&Entry>> {
        self.active.get(key).or_else(|| self.frozen.get(key))
    }

    /// The keys of both layers in order, each with its newest entry.
    fn recent_range<'a>(
        &'a self,
        range: &'a KeyRange,
        direction: Direction,
    ) -> Box<dyn Iterator<Item = Change<'a>> + 'a> {
        let in_frozen = self.frozen.may_have_keys_in(range);
        if !in_frozen && !self.active.may_have_keys_in(range) {
            return Box::new(std::iter::empty());
        }
        let active = self.active.range(range, direction);
        if !in_frozen {
            return Box::new(active);
        }
        let frozen = self.frozen.range(range, direction);
        Box::new(merge(
            active,
            frozen.filter(|(key, _)| !self.active.cleared.contains(key)),
            direction,
        ))
    }

    /// Shows `visit` the pairs of `range` until it returns false. Returns whether it never did.
    fn walk(
        &self,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(Stretch<'_>) -> Result<bool>,
    ) -> Result<bool> {
        let mut recent = self.recent_range(range, direction).peekable();
        let is_whole = self.walk_file(range, direction, |mut block| {
            while let Some(&(key, entry)) = recent.peek()
                && block.final_key(direction)?.is_some_and(|it| direction.order(key, it).is_le())
            {
                let (below, above) = block.split_around(key)?;
                let before;
                (before, block) =
                    if direction == Direction::Forward { (below, above) } else { (above, below) };
                if !(visit(Stretch::Stored(before))? && visit(Stretch::of((key, entry)))?) {
                    return Ok(false);
                }
                recent.next();
            }
            visit(Stretch::Stored(block))
        })?;
        if !is_whole {
            return Ok(false);
        }
        for change in recent {
            if !visit(Stretch::of(change))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// As [`Base::walk`], without the ranges that the layers have cleared.
    fn walk_file(
        &self,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(Block<'_>) -> Result<bool>,
    ) -> Result<bool> {
        let cleared = [&self.active.cleared, &self.frozen.cleared];
        if !cleared.iter().any(|it| it.overlaps_range(range)) {
            return self.base.walk(range, direction, visit);
        }
        let cleared = cleared.into_iter().flat_map(RangeSet::iter).filter(|it| it.overlaps(range));
        let mut gaps = RangeSet::new(cleared).gaps_in(range).into_iter();
        while let Some(gap) = direction.next(&mut gaps) {
            if !self.base.walk(&gap, direction, &mut visit)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn lookup(&self) -> Lookup<'_> {
        Lookup { layers: self, file: self.base.seeker() }
    }
}

/// Reads single keys, quickest in their order.
pub(super) struct Lookup<'a> {
    layers: &'a Layered,
    file: Seeker<'a>,
}

impl Lookup<'_> {
    fn entry(&mut self, key: &[u8]) -> Result<Option<Entry>> {
        let copy = |pair: Pair<'_>| Entry {
            value: Bytes::copy_from_slice(pair.value),
            timestamp: pair.timestamp,
        };
        match self.layers.recent(key) {
            Some(entry) => Ok(entry.cloned()),
            None => Ok(self.file.get(key)?.map(copy)),
        }
    }
}

impl Timestamps for Lookup<'_> {
    type Error = Error;

    fn written_at(&mut self, key: &[u8]) -> Result<Option<Timestamp>> {
        match self.layers.recent(key) {
            Some(entry) => Ok(entry.map(|entry| entry.timestamp)),
            None => Ok(self.file.get(key)?.map(|pair| pair.timestamp)),
        }
    }
}

impl Snapshot for Layered {
    fn timestamp(&self) -> Timestamp {
        self.head.timestamp
    }

    fn versions(&self) -> Versions {
        self.head.versions
    }

    fn get(&self, key: &[u8]) -> Result<Option<Entry>> {
        self.lookup().entry(key)
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
        let mut lookup = self.lookup();
        keys.iter().map(|key| lookup.entry(key)).collect()
    }

    fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        mut limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool> {
        self.walk(range, direction, |stretch| {
            let (count, shown) = (stretch.len(), stretch.len().min(limit));
            if let Stretch::Stored(block) = stretch
                && shown == count
            {
                block.warm();
            }
            for at in 0..shown {
                visit(stretch.pair(if direction == Direction::Forward {
                    at
                } else {
                    count - 1 - at
                })?);
            }
            limit -= shown;
            Ok(shown == count)
        })
    }

    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey> {
        let (mut survey, mut split_at) = (Survey::default(), stride);
        self.walk(range, Direction::Forward, |stretch| {
            let count = limit.min(survey.count + stretch.len() as u64);
            while (1..count).contains(&split_at) {
                let key = stretch.pair((split_at - survey.count) as usize)?.key;
                survey.splits.push(Bytes::copy_from_slice(key));
                split_at += stride;
            }
            survey.count = count;
            Ok(count < limit)
        })?;
        Ok(survey)
    }
}
