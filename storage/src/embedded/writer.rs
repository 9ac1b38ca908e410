//! Judges a group of commits, and makes those that pass durable with one sync of the log.

use std::sync::Arc;

use bytes::Bytes;

use super::log::{Log, Record, Salt};
use super::snapshot::Layered;
use crate::footprint::Footprint;
use crate::history::{self, History};
use crate::judge::{self, RangeChecks, Timestamps};
use crate::{Check, Commit, KeyRange, Outcome, Result, Timestamp, Write};

/// Fewer keys than this are quicker to read than to look for in the history.
const KEYS_WORTH_A_HISTORY: usize = 4;

/// A commit, with all the work done that does not need the writer's turn.
pub(super) struct Prepared {
    pub(super) commit: Commit,
    pub(super) footprint: Arc<Footprint>,
    range_checks: RangeChecks,
    checked: Option<Known>,
    guarded: Option<Known>,
}

/// Many keys that were as expected at a timestamp. Only those written since need be read again,
/// which keeps a large commit's turn short.
struct Known {
    span: KeyRange,
    since: Timestamp,
}

impl Known {
    fn of<'a>(keys: impl Iterator<Item = &'a Bytes> + Clone, since: Timestamp) -> Option<Known> {
        keys.clone().nth(KEYS_WORTH_A_HISTORY - 1)?;
        let (first, last) = keys.clone().min().zip(keys.max())?;
        Some(Known {
            span: KeyRange { start: first.clone(), end: KeyRange::successor(last) },
            since,
        })
    }
}

/// Tells whether a key may have been written since it was known.
fn suspicion<'a>(known: Option<&Known>, history: &'a History) -> impl Fn(&[u8]) -> bool + use<'a> {
    let written = known.and_then(|known| history.keys_written(&known.span, known.since));
    move |key| written.as_ref().is_none_or(|written| written.binary_search(&key).is_ok())
}

impl Prepared {
    /// Its checks of single keys must have held at `checked_at`.
    pub(super) fn new(
        commit: Commit,
        footprint: Arc<Footprint>,
        checked_at: Timestamp,
    ) -> Prepared {
        let checks = commit.checks.iter().filter_map(|check| match check {
            Check::Key { key, .. } => Some(key),
            Check::Range { .. } => None,
        });
        let guards = commit.writes.iter().filter_map(|write| match write {
            Write::PutIfUnchanged { guard, .. } => Some(guard),
            _ => None,
        });
        let checked = Known::of(checks, checked_at);
        let guarded = commit.guards_read_at.and_then(|since| Known::of(guards, since));
        Prepared { range_checks: RangeChecks::of(&commit), commit, footprint, checked, guarded }
    }
}

pub(super) struct Writer {
    pub(super) log: Log,
    salt: Salt,
    /// After a failed write it holds commits that did not happen, which can only refuse more.
    history: History,
}

impl Writer {
    pub(super) fn new(log: Log, salt: Salt, now: Timestamp) -> Writer {
        Writer { log, salt, history: History::new(now, history::DEFAULT_LIMIT_BYTES) }
    }

    /// Judges each commit in turn, as if those before it had been written alone, and takes its
    /// writes into `next`. After an error, `next` must be dropped.
    pub(super) fn write(
        &mut self,
        group: &mut [Prepared],
        next: &mut Layered,
    ) -> Result<Vec<Outcome>> {
        let before = next.head.timestamp;
        let (mut record, mut outcomes) =
            (Record::following(before), Vec::with_capacity(group.len()));
        for Prepared { commit, footprint, range_checks, checked, guarded } in group {
            if checked.is_some() {
                let is_suspect = suspicion(checked.as_ref(), &self.history);
                commit.checks.retain(|it| matches!(it, Check::Key { key, .. } if is_suspect(key)));
            }
            let refusal = judge::refusal(commit, next.head.versions, next.lookup())?
                .or_else(|| (!range_checks.hold(&self.history)).then_some(Outcome::Conflict));
            if let Some(refusal) = refusal {
                outcomes.push(refusal);
                continue;
            }
            let (is_suspect, mut lookup) =
                (suspicion(guarded.as_ref(), &self.history), next.lookup());
            let effects =
                judge::effects(std::mem::take(&mut commit.writes), move |guard, timestamp| {
                    Ok(!is_suspect(guard) || lookup.written_at(guard)? == Some(timestamp))
                })?;
            next.head.timestamp += 1;
            next.head.versions = commit.versions.map_or(next.head.versions, |change| change.new);
            record.add(next.head.versions, &effects);
            next.active.apply(effects, next.head.timestamp);
            self.history.record(next.head.timestamp, footprint.clone());
            outcomes.push(Outcome::Committed(next.head.timestamp));
        }
        if next.head.timestamp > before {
            self.log.append(record, self.salt)?;
        }
        Ok(outcomes)
    }
}
