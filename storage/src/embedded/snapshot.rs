//! The store at one timestamp: two layers in memory over the data file.

use std::sync::Arc;

use bytes::Bytes;

use super::file::{Base, Head};
use super::layer::{Change, Layer, merge, next, order};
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
        if range.is_empty() || self.active.is_empty() && self.frozen.is_empty() {
            return Box::new(std::iter::empty());
        }
        let active = self.active.range(range, direction);
        if self.frozen.is_empty() {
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
        mut visit: impl FnMut(Pair<'_>) -> bool,
    ) -> Result<bool> {
        fn lend<'a>(key: &'a [u8], entry: &'a Entry) -> Pair<'a> {
            Pair { key, value: &entry.value, timestamp: entry.timestamp }
        }
        let cleared = [&self.active.cleared, &self.frozen.cleared];
        let meets_cleared = cleared.iter().any(|it| it.overlaps_range(range));
        let mut recent = self.recent_range(range, direction);
        let mut coming = recent.next();
        let mut stored = self.base.range(range)?;
        while let Some(guard) = next(&mut stored, direction).transpose()? {
            let pair = guard.pair()?;
            let mut is_hidden = meets_cleared && cleared.iter().any(|it| it.contains(pair.key));
            while let Some((key, entry)) = coming
                && order(key, pair.key, direction).is_le()
            {
                is_hidden |= key == pair.key;
                if entry.as_ref().is_some_and(|entry| !visit(lend(key, entry))) {
                    return Ok(false);
                }
                coming = recent.next();
            }
            if !is_hidden && !visit(pair) {
                return Ok(false);
            }
        }
        let mut rest = coming.into_iter().chain(recent);
        Ok(rest.all(|(key, entry)| entry.as_ref().is_none_or(|entry| visit(lend(key, entry)))))
    }
}

impl Timestamps for Layered {
    type Error = Error;

    fn written_at(&self, key: &[u8]) -> Result<Option<Timestamp>> {
        match self.recent(key) {
            Some(entry) => Ok(entry.map(|entry| entry.timestamp)),
            None => self.base.get(key, |timestamp, _| timestamp),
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
        let copy =
            |timestamp, value: &[u8]| Entry { value: Bytes::copy_from_slice(value), timestamp };
        match self.recent(key) {
            Some(entry) => Ok(entry.cloned()),
            None => self.base.get(key, copy),
        }
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
        keys.iter().map(|key| self.get(key)).collect()
    }

    fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        mut limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool> {
        self.walk(range, direction, |pair| {
            let has_room = limit > 0;
            if has_room {
                limit -= 1;
                visit(pair);
            }
            has_room
        })
    }

    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey> {
        let mut survey = Survey::default();
        self.walk(range, Direction::Forward, |pair| {
            let has_room = survey.count < limit;
            if has_room && survey.count > 0 && survey.count.is_multiple_of(stride) {
                survey.splits.push(Bytes::copy_from_slice(pair.key));
            }
            survey.count += u64::from(has_room);
            has_room
        })?;
        Ok(survey)
    }
}
