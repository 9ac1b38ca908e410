//! Seeing and steering jobs from any node, and taking over those whose runner is gone.

use std::sync::Arc;

use lockstep_catalog::{Lease, Oid};
use lockstep_storage::{Check, Commit, KeyRange, Outcome, Reservation};
use lockstep_values::{Error, Result, SqlState};

use super::Job;
use super::record::Claim;
use super::runner::{Runner, Running};
use crate::Node;
use crate::error::conflict;
use crate::keyspace::{self, Space};

/// What an operator can do to a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Pause,
    Resume,
    /// Walks it back, unless it is past its switch.
    Cancel,
    /// At most so many rows a second, or no limit.
    Throttle(Option<u64>),
}

impl Node {
    /// Every unfinished job and the most recent finished ones, in order of id.
    pub fn jobs(&self) -> Result<Vec<Job>> {
        let snapshot = self.snapshot()?;
        let mut jobs = keyspace::records::<Job>(&*snapshot, &Space::FinishedJob.range())?;
        jobs.extend(keyspace::records(&*snapshot, &Space::Job.range())?);
        jobs.sort_by_key(|(job, _)| job.id);
        Ok(jobs.into_iter().map(|(job, _)| job).collect())
    }

    /// In order of id.
    pub fn unfinished_jobs(&self) -> Result<Vec<Job>> {
        let jobs = keyspace::records(&*self.snapshot()?, &Space::Job.range())?;
        Ok(jobs.into_iter().map(|(job, _)| job).collect())
    }

    /// The objects on which other changes must wait for a job.
    pub fn objects_held_by(&self, job: u64) -> Result<Vec<Oid>> {
        let claim = Space::Claim.get::<Claim>(&*self.snapshot()?, job)?;
        Ok(claim.map_or_else(Vec::new, |(claim, _)| claim.footprint.objects().collect()))
    }

    /// Returns false if it is too late for that.
    pub fn control_job(&self, id: u64, control: Control) -> Result<bool> {
        self.edit_job(id, |job| {
            match control {
                Control::Pause => job.paused = true,
                Control::Resume => job.paused = false,
                Control::Throttle(rate) => job.throttle = rate.filter(|rate| *rate > 0),
                Control::Cancel => {
                    let message = format!("schema change job {id} was cancelled");
                    return try_stop(job, &Error::new(SqlState::QUERY_CANCELED, message));
                }
            }
            true
        })
    }

    /// Has a job walk back and end with `error`. Returns false if it is too late for that.
    pub(super) fn stop_job(&self, id: u64, error: &Error) -> Result<bool> {
        self.edit_job(id, |job| try_stop(job, error))
    }

    /// Changes an unfinished job's record if `edit` returns true, and returns whether it did.
    pub(super) fn edit_job(&self, id: u64, mut edit: impl FnMut(&mut Job) -> bool) -> Result<bool> {
        let key = Space::Job.key(id);
        let mut turn: Option<Box<dyn Reservation>> = None;
        loop {
            let snapshot = self.snapshot()?;
            let Some((mut job, at)) = Space::Job.get::<Job>(&*snapshot, id)? else {
                let unknown =
                    || Error::new(SqlState::UNDEFINED_OBJECT, format!("job {id} does not exist"));
                return Space::FinishedJob
                    .get::<Job>(&*snapshot, id)?
                    .map(|_| false)
                    .ok_or_else(unknown);
            };
            if !edit(&mut job) {
                return Ok(false);
            }
            let commit = Commit {
                checks: vec![Check::Key { key: key.clone(), timestamp: Some(at) }],
                writes: vec![Space::Job.put(id, &job)?],
                reservation: turn.as_ref().map(|turn| turn.id()),
                ..Default::default()
            };
            if let Outcome::Committed(_) = self.commit(commit)? {
                return Ok(true);
            }
            // A busy runner rewrites the record with every batch.
            drop(turn.take());
            turn = Some(self.reserve(&[KeyRange::single(&key)], 1, 1)?);
        }
    }

    /// Takes over each job whose runner's node has no lease, or is this one and has let go of it.
    pub(crate) fn adopt_jobs(self: &Arc<Node>) -> Result<()> {
        self.take_over_jobs()?.into_iter().for_each(Runner::run_in_background);
        Ok(())
    }

    pub(crate) fn take_over_jobs(self: &Arc<Node>) -> Result<Vec<Runner>> {
        let (snapshot, mut runners) = (self.snapshot()?, Vec::new());
        for (mut job, at) in keyspace::records::<Job>(&*snapshot, &Space::Job.range())? {
            let has_runner = match job.runner == self.id() {
                true => self.runners.running.lock().contains(&(job.id, job.epoch)),
                false => Space::Lease.get::<Lease>(&*snapshot, job.runner)?.is_some(),
            };
            if has_runner {
                continue;
            }
            (job.runner, job.epoch, job.node) =
                (self.id(), job.epoch + 1, self.options.name.clone());
            if job.needs_session && job.can_stop() {
                job.stop(conflict("failure of the node that was committing it"));
            }
            let plan = Space::Plan
                .get(&*snapshot, job.id)?
                .ok_or_else(|| Error::corrupt("a job has no plan"))?
                .0;
            let running = Running::new(self, &job);
            let unchanged = Check::Key { key: Space::Job.key(job.id), timestamp: Some(at) };
            if self.commit_if(vec![unchanged], vec![Space::Job.put(job.id, &job)?])? {
                tracing::info!(job = job.id, "took over a schema change");
                runners.push(Runner::new(running, job, plan, None));
            }
        }
        Ok(runners)
    }
}

/// One that is yielding has not really stopped, since it would queue again.
fn try_stop(job: &mut Job, error: &Error) -> bool {
    let can_stop = job.can_stop() || job.yields;
    if can_stop {
        job.stop(error.clone());
    }
    can_stop
}
