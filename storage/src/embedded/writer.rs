//! Judges a group of commits, and makes those that pass durable with one sync of the log.

use std::sync::Arc;

use super::log::{Log, Record, Salt};
use super::snapshot::Layered;
use crate::footprint::Footprint;
use crate::history::{self, History};
use crate::judge::{self, RangeChecks, Timestamps};
use crate::{Commit, KeyRange, Outcome, Result, Timestamp, Write};

/// A commit, with all the work done that does not need the writer's turn.
pub(super) struct Prepared {
    pub(super) commit: Commit,
    pub(super) footprint: Arc<Footprint>,
    range_checks: RangeChecks,
    /// Holds all its guards.
    guarded: Option<KeyRange>,
}

impl Prepared {
    pub(super) fn new(commit: Commit, footprint: Arc<Footprint>) -> Prepared {
        let guards = commit.writes.iter().filter_map(|write| match write {
            Write::PutIfUnchanged { guard, .. } => Some(&guard[..]),
            _ => None,
        });
        let guarded = guards.clone().min().zip(guards.max()).map(|(first, last)| KeyRange {
            start: first.to_vec().into(),
            end: KeyRange::successor(last),
        });
        Prepared { range_checks: RangeChecks::of(&commit), commit, footprint, guarded }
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
        for Prepared { commit, footprint, range_checks, guarded } in group {
            let refusal = judge::refusal(commit, next.head.versions, next)?
                .or_else(|| (!range_checks.hold(&self.history)).then_some(Outcome::Conflict));
            if let Some(refusal) = refusal {
                outcomes.push(refusal);
                continue;
            }
            let suspects = (guarded.as_ref().zip(commit.guards_read_at))
                .and_then(|(guarded, since)| self.history.keys_written(guarded, since));
            let effects =
                judge::effects(std::mem::take(&mut commit.writes), |guard, timestamp| {
                    let is_untouched =
                        suspects.as_ref().is_some_and(|it| it.binary_search(&guard).is_err());
                    Ok(is_untouched || next.written_at(guard)? == Some(timestamp))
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
