//! Publishes schema versions and raises the floor, so that at most two versions can ever commit
//! (Invariant 1).

use std::sync::Arc;
use std::time::Duration;

use lockstep_catalog::{
    Catalog, Edit, Object, Oid, Phase, Step, Stored, Transition, VersionRecord,
};
use lockstep_storage::{Commit, Versions, VersionsChange, Write};
use lockstep_values::Result;

use super::record::Course;
use super::runner::{Progress, Runner, Turn};
use crate::error::conflict;
use crate::keyspace::Space;

/// How many versions the history keeps. A node that is further behind loads everything.
const VERSIONS_KEPT: u64 = 10_000;
/// How often a runner looks whether its own node's older commits have ended.
const OWN_COMMITS_POLL: Duration = Duration::from_micros(250);

impl Runner {
    /// `Some` while a node may still be committing under a version before `version`, and has not
    /// had a whole lease period to stop.
    fn wait_for_leases(&mut self, turn: &Turn, version: u64) -> Result<Option<Progress>> {
        let (node, floor) = (Arc::clone(self.node()), turn.snapshot.versions().floor);
        if floor >= version {
            return Ok(None);
        }
        let now = node.environment.now();
        let since =
            self.waiting.filter(|(waited_for, _)| *waited_for == version).map_or(now, |it| it.1);
        self.waiting = Some((version, since));
        let waited = now.saturating_sub(since);
        // A lease below the floor has been waited for already, and is fenced.
        let is_behind = |held: u64| (floor..version).contains(&held);
        let leases = node.observe_leases(&*turn.snapshot)?;
        let others = (leases.iter().filter(|it| is_behind(it.lease.version)))
            .map(|it| it.time_left.min(it.lease.period.saturating_sub(waited)));
        let own = (is_behind(node.oldest_version_in_use()) && waited < node.options.lease)
            .then_some(OWN_COMMITS_POLL);
        let timeout = others.chain(own).filter(|left| !left.is_zero()).min();
        Ok(timeout.map(|timeout| turn.blocked(Space::Lease.range(), timeout)))
    }

    /// Does `work` if no version before the job's own can commit, and otherwise works towards that.
    pub(super) fn after_floor_reaches_job(
        &mut self,
        turn: &mut Turn,
        work: impl FnOnce(&mut Runner, &mut Turn) -> Result<Progress>,
    ) -> Result<Progress> {
        let (expected, floor) = (turn.snapshot.versions(), turn.job.version);
        if expected.floor >= floor {
            return work(self, turn);
        }
        if let Some(blocked) = self.wait_for_leases(turn, floor)? {
            return Ok(blocked);
        }
        let versions = Some(VersionsChange { expected, new: Versions { floor, ..expected } });
        self.node().commit(Commit { versions, ..Commit::default() })?;
        Ok(Progress::Worked)
    }

    pub(super) fn publish(&mut self, turn: &mut Turn, transition: Transition) -> Result<Progress> {
        let edit = self.plan.edit(transition, &turn.catalog);
        if edit.objects.is_empty() {
            return self.advance(turn, Commit::default());
        }
        let expected = turn.snapshot.versions();
        if let Some(blocked) = self.wait_for_leases(turn, expected.latest)? {
            return Ok(blocked);
        }
        let version = expected.latest + 1;
        let next = Arc::new(turn.catalog.advanced(version, edit.objects.iter().cloned()));
        let is_switch = transition == Transition::Switch;
        let mut commit = if is_switch { self.own_commit(turn, &next)? } else { Commit::default() };
        let phase = self.plan.phase(&Step::Publish(transition)).unwrap_or(Phase::Public);
        commit.writes.extend(self.version_writes(turn, &edit, phase)?);
        let new = Versions {
            latest: version,
            visible: if edit.visible { version } else { expected.visible },
            floor: if edit.fenced { version } else { expected.latest },
        };
        commit.versions = Some(VersionsChange { expected, new });
        (turn.job.version, turn.job.phase) = (version, Some(phase));
        if is_switch {
            turn.job.course = Course::Switched;
        }
        if phase == Phase::Absent {
            turn.job.phase =
                Some(if turn.job.course == Course::Back { Phase::Absent } else { Phase::Public });
        }
        let progress = self.advance(turn, commit)?;
        if self.job.version == version {
            self.node().install(Catalog::clone(&next));
            self.own.take_if(|_| is_switch);
        } else if let (Some(own), true) = (&mut self.own, is_switch) {
            own.refused()?;
        }
        Ok(progress)
    }

    /// The submitting transaction's rows under the version that makes its schema public.
    fn own_commit(&mut self, turn: &Turn, next: &Arc<Catalog>) -> Result<Commit> {
        match &mut self.own {
            Some(own) => {
                own.look_again(Arc::clone(&turn.snapshot), &turn.catalog)?;
                own.assemble(next, true)
            }
            None if turn.job.needs_session => Err(conflict("schema change")),
            None => Ok(Commit::default()),
        }
    }

    fn version_writes(&self, turn: &Turn, edit: &Edit, phase: Phase) -> Result<Vec<Write>> {
        let record = VersionRecord {
            version: turn.catalog.version() + 1,
            objects: edit.objects.iter().map(|(id, _)| *id).collect(),
            job: Some(turn.job.id),
            phase,
            visible: edit.visible,
            published_at: self.node().environment.wall_time(),
        };
        let mut writes = vec![Space::Version.put(record.version, &record)?];
        writes.extend(
            record.version.checked_sub(VERSIONS_KEPT).map(|old| Space::Version.delete(old)),
        );
        for (id, stored) in &edit.objects {
            writes.push(match stored {
                Some(stored) => Space::Object.put(*id, stored)?,
                None => Space::Object.delete(*id),
            });
            let (old, new) = (counter(turn.catalog.stored(*id)), counter(stored.as_ref()));
            if old != new {
                writes.extend(old.map(|counter| Space::Sequence.delete(counter)));
                let used = self.own.as_ref().zip(new);
                writes.extend(
                    used.and_then(|(own, new)| own.transaction().sequences().private_write(new))
                        .transpose()?,
                );
            }
        }
        Ok(writes)
    }
}

fn counter(stored: Option<&Stored>) -> Option<Oid> {
    match &stored?.object {
        Object::Sequence(sequence) => Some(sequence.counter),
        _ => None,
    }
}
