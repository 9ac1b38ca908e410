//! When a job may start. Jobs that need the same objects go in turn; all others run side by side.

use std::sync::Arc;

use lockstep_catalog::Oid;
use lockstep_storage::{Check, Commit, Snapshot};
use lockstep_values::{Error, Result};

use super::record::{Claim, Course, Job};
use super::runner::{LONGEST_WAIT, Progress, Runner, Turn};
use crate::error::conflict;
use crate::keyspace::{self, Counter, Space};
use crate::node::take_numbers;

pub(super) fn claims(snapshot: &dyn Snapshot) -> Result<Vec<Claim>> {
    let claims = keyspace::records(snapshot, &Space::Claim.range())?;
    Ok(claims.into_iter().map(|(claim, _)| claim).collect())
}

/// Every change holds a claim until it has switched, so this also keeps a plan from going stale.
pub(super) fn claims_unchanged(snapshot: &dyn Snapshot) -> Check {
    Check::Range { range: Space::Claim.range(), since: snapshot.timestamp() }
}

/// Whether a job under way on any of `tables` has yet to commit rows of its own. Its passes leave
/// those rows alone, and so must everyone else's, or they would get pairs that its switch overlooks.
pub(super) fn awaits_own_rows(snapshot: &dyn Snapshot, tables: &[Oid]) -> Result<bool> {
    if tables.is_empty() {
        return Ok(false);
    }
    for claim in claims(snapshot)? {
        if claim.started && tables.iter().any(|table| claim.footprint.touches(*table)) {
            let job = Space::Job.get::<Job>(snapshot, claim.job)?;
            if job.is_some_and(|(job, _)| job.needs_session && job.course == Course::Forward) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

impl Runner {
    pub(super) fn leave_queue(&mut self, turn: &mut Turn) -> Result<Progress> {
        if turn.job.error.is_some() {
            return self.finish_unstarted(turn);
        }
        let claims = claims(&*turn.snapshot)?;
        let claim = claims.iter().find(|claim| claim.job == turn.job.id);
        let claim = claim.ok_or_else(|| Error::internal("a queued job has no claim"))?;
        let ahead: Vec<&Claim> = claims.iter().filter(|other| claim.waits_for(other)).collect();
        if !ahead.is_empty() {
            ahead.iter().try_for_each(|other| self.ask_to_yield(claim, other))?;
            return Ok(turn.blocked(Space::Claim.range(), LONGEST_WAIT));
        }
        // After an unanswered commit, the stored plan may be newer than the one in memory.
        let stored = Space::Plan.get(&*turn.snapshot, turn.job.id)?;
        self.plan = Arc::new(stored.ok_or_else(|| Error::internal("a job has no plan"))?.0);
        if self.plan.is_stale(&turn.catalog) {
            return self.plan_afresh(turn, claim);
        }
        (turn.job.course, turn.job.version) = (Course::Forward, turn.catalog.version());
        let started = Space::Claim.put(claim.job, &Claim { started: true, ..claim.clone() })?;
        let checks = vec![claims_unchanged(&*turn.snapshot)];
        self.save(turn, Commit { checks, writes: vec![started], ..Commit::default() })
    }

    /// Nobody waits for the reorganization of rows that are about to be discarded.
    fn ask_to_yield(&self, claim: &Claim, other: &Claim) -> Result<()> {
        let discards_its_table = claim.discards.iter().any(|table| other.footprint.touches(*table));
        if !(discards_its_table && other.started && other.discards.is_empty()) {
            return Ok(());
        }
        let asked = self.node().edit_job(other.job, |job| {
            let can_yield = job.course == Course::Forward && job.error.is_none() && !job.yields;
            if can_yield && job.origin.repeatable {
                (job.yields, job.paused, job.pause_at) = (true, false, None);
            } else if can_yield {
                job.stop(conflict("schema change"));
            }
            can_yield
        });
        asked.map(drop)
    }

    fn plan_afresh(&mut self, turn: &mut Turn, claim: &Claim) -> Result<Progress> {
        let replanner = self.node().runners.replanner.get().filter(|_| turn.job.origin.repeatable);
        let replanner = replanner.ok_or_else(|| conflict("schema change"))?;
        let mut txn = self.node().begin()?;
        replanner(self.node(), &turn.job.origin, &mut txn)?;
        if txn.has_writes() {
            return Err(conflict("schema change"));
        }
        let Some(plan) = txn.plan()? else {
            return self.finish_unstarted(turn);
        };
        let claim = Claim::new(claim.job, claim.turn, &plan);
        let writes = vec![Space::Plan.put(claim.job, &plan)?, Space::Claim.put(claim.job, &claim)?];
        self.save(turn, Commit { writes, ..Commit::default() })
    }

    fn finish_unstarted(&mut self, turn: &mut Turn) -> Result<Progress> {
        turn.job.finished_at = Some(self.node().environment.wall_time());
        self.save(turn, Commit::default())
    }

    /// Puts a job that has yielded and walked back at the end of the queue.
    pub(super) fn queue_again(&mut self, turn: &mut Turn) -> Result<Progress> {
        let (turns, is_free, take) = take_numbers(&*turn.snapshot, Counter::Job, 1, 1)?;
        let job = &mut turn.job;
        (job.course, job.step, job.phase) = (Course::Queued, 0, None);
        (job.yields, job.released, job.rows_done, job.rows_total) = (false, false, 0, 0);
        let claim = Space::Claim.put(job.id, &Claim::new(job.id, turns.start, &self.plan))?;
        self.save(
            turn,
            Commit { checks: vec![is_free], writes: vec![take, claim], ..Commit::default() },
        )
    }
}
