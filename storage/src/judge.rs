//! The conditions of a commit, decided in one place for every backend that holds its own data.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::footprint::RangeSet;
use crate::history::History;
use crate::{Check, Commit, KeyRange, Outcome, Timestamp, Versions, Write};

/// Tells when a key was last written, or `None` if it is absent.
pub(crate) trait Timestamps {
    type Error;

    fn written_at(&mut self, key: &[u8]) -> Result<Option<Timestamp>, Self::Error>;
}

/// The refusal that `commit` meets from the fence, the versions or its checks of single keys.
pub(crate) fn refusal<T: Timestamps>(
    commit: &Commit,
    versions: Versions,
    mut pairs: T,
) -> Result<Option<Outcome>, T::Error> {
    if commit.fence.is_some_and(|fence| fence < versions.floor) {
        return Ok(Some(Outcome::Fenced));
    }
    if commit.versions.is_some_and(|change| change.expected != versions) {
        return Ok(Some(Outcome::Conflict));
    }
    for check in &commit.checks {
        if let Check::Key { key, timestamp } = check
            && pairs.written_at(key)? != *timestamp
        {
            return Ok(Some(Outcome::Conflict));
        }
    }
    Ok(None)
}

/// The range checks of a commit, gathered by their timestamp.
pub(crate) struct RangeChecks(Vec<(Timestamp, RangeSet)>);

impl RangeChecks {
    pub(crate) fn of(commit: &Commit) -> RangeChecks {
        let mut gathered = BTreeMap::<Timestamp, Vec<&KeyRange>>::new();
        for check in &commit.checks {
            if let Check::Range { range, since } = check {
                gathered.entry(*since).or_default().push(range);
            }
        }
        RangeChecks(gathered.into_iter().map(|(since, all)| (since, RangeSet::new(all))).collect())
    }

    pub(crate) fn hold(&self, history: &History) -> bool {
        !self.0.iter().any(|(since, ranges)| history.may_have_changed(ranges, *since))
    }
}

/// A write that is certain to be applied. Redo logs hold the variants by position.
#[derive(Serialize, Deserialize)]
pub(crate) enum Effect {
    Put(Bytes, Bytes),
    Delete(Bytes),
    Clear(KeyRange),
}

impl Effect {
    /// About how much it takes in a redo log.
    pub(crate) fn size_bytes(&self) -> usize {
        const FRAME_BYTES: usize = 8;
        FRAME_BYTES
            + match self {
                Effect::Put(a, b) | Effect::Clear(KeyRange { start: a, end: b }) => {
                    a.len() + b.len()
                }
                Effect::Delete(key) => key.len(),
            }
    }
}

/// What `writes` come to. `holds` tells whether a key was last written at a timestamp, before any
/// of them.
pub(crate) fn effects<E>(
    writes: Vec<Write>,
    mut holds: impl FnMut(&[u8], Timestamp) -> Result<bool, E>,
) -> Result<Vec<Effect>, E> {
    let mut effects = Vec::with_capacity(writes.len());
    for write in writes {
        effects.extend(match write {
            Write::Put { key, value } => Some(Effect::Put(key, value)),
            Write::Delete { key } => Some(Effect::Delete(key)),
            Write::Clear { range } => (!range.is_empty()).then_some(Effect::Clear(range)),
            Write::PutIfUnchanged { key, value, guard, timestamp } => {
                holds(&guard, timestamp)?.then_some(Effect::Put(key, value))
            }
        });
    }
    Ok(effects)
}
