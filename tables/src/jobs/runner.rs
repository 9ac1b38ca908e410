//! Takes a job's steps. Each commits its effect and the job's record together, on condition that
//! the record is as it was read, so no step is taken twice or by two runners.

use std::sync::Arc;
use std::time::Duration;

use lockstep_catalog::{Catalog, Plan, Step, Transition};
use lockstep_storage::{Check, Commit, Entry, KeyRange, Outcome, Snapshot, Timestamp};
use lockstep_values::{Error, Result, SqlState};

use super::Job;
use super::record::Course;
use super::reorganize::Work;
use crate::Node;
use crate::error::{is_too_large, is_transient};
use crate::keyspace::{self, Space};
use crate::sabotage::Sabotage;
use crate::transaction::Committer;

/// The longest that a runner waits before it looks at its job and its client again.
pub(super) const LONGEST_WAIT: Duration = Duration::from_millis(100);
const WAIT_AFTER_ERROR: Duration = Duration::from_secs(1);
/// How many finished jobs the store remembers.
const FINISHED_JOBS_KEPT: u64 = 10_000;

/// Marks a job as having a runner on this node, for as long as it lives.
pub(super) struct Running {
    node: Arc<Node>,
    job: u64,
    epoch: u64,
}

impl Running {
    pub(super) fn new(node: &Arc<Node>, job: &Job) -> Running {
        node.runners.running.lock().push((job.id, job.epoch));
        Running { node: Arc::clone(node), job: job.id, epoch: job.epoch }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let mut running = self.node.runners.running.lock();
        if let Some(at) = running.iter().position(|it| *it == (self.job, self.epoch)) {
            running.swap_remove(at);
        }
    }
}

/// What came of a call to [`Runner::step`].
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    Worked,
    /// There is nothing to do until `range` changes after `since`, or `timeout` passes.
    Blocked {
        range: KeyRange,
        since: Timestamp,
        timeout: Duration,
    },
    /// Another runner has taken over. The record was last seen at `since`.
    Replaced {
        since: Timestamp,
    },
    Finished,
}

/// What a step works from: one snapshot, and the job and the catalog as they are in it.
pub(super) struct Turn {
    pub(super) snapshot: Arc<dyn Snapshot>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) job: Job,
    recorded_at: Timestamp,
}

impl Turn {
    pub(super) fn blocked(&self, range: KeyRange, timeout: Duration) -> Progress {
        Progress::Blocked { range, since: self.snapshot.timestamp(), timeout }
    }

    pub(super) fn blocked_on_job(&self, timeout: Duration) -> Progress {
        self.blocked(KeyRange::single(&Space::Job.key(self.job.id)), timeout)
    }
}

pub(crate) struct Runner {
    running: Running,
    /// The record as last seen.
    pub(crate) job: Job,
    pub(super) plan: Arc<Plan>,
    /// The submitting transaction, if its rows or reads are part of the change.
    pub(super) own: Option<Committer>,
    pub(super) work: Work,
    /// The version whose leases it is waiting for, and since when.
    pub(super) waiting: Option<(u64, Duration)>,
}

impl Runner {
    pub(super) fn new(running: Running, job: Job, plan: Plan, own: Option<Committer>) -> Runner {
        Runner { running, job, plan: Arc::new(plan), own, work: Work::default(), waiting: None }
    }

    pub(super) fn node(&self) -> &Arc<Node> {
        &self.running.node
    }

    pub(super) fn run_in_background(mut self) {
        self.own = None;
        let environment = Arc::clone(&self.node().environment);
        environment.spawn("job", Box::new(move || while self.step_and_wait() {}));
    }

    /// Returns whether there is more for this runner to do.
    fn step_and_wait(&mut self) -> bool {
        let result = match self.step() {
            Ok(Progress::Finished | Progress::Replaced { .. }) => return false,
            progress => progress.and_then(|progress| self.wait(progress)),
        };
        if let (Err(error), false) = (result, self.node().is_stopped()) {
            tracing::warn!(job = self.job.id, ?error, "a step failed and will be tried again");
            self.node().environment.sleep(WAIT_AFTER_ERROR);
        }
        !self.node().is_stopped()
    }

    pub(super) fn wait(&self, progress: Progress) -> Result<()> {
        match progress {
            Progress::Worked | Progress::Finished => Ok(()),
            Progress::Blocked { range, since, timeout } => {
                self.node().watch(&range, since, timeout.min(LONGEST_WAIT))
            }
            Progress::Replaced { since } => self.node().watch(
                &KeyRange::single(&Space::Job.key(self.job.id)),
                since,
                LONGEST_WAIT,
            ),
        }
    }

    /// Takes the next step, or a batch of it. An error is the store's, and the call may be repeated.
    pub(crate) fn step(&mut self) -> Result<Progress> {
        if self.job.finished_at.is_some() {
            return Ok(Progress::Finished);
        }
        if self.node().is_stopped() {
            return Err(Error::new(SqlState::ADMIN_SHUTDOWN, "the node is shutting down"));
        }
        let ((snapshot, mut entries), catalog) =
            self.node().latest_with(&[Space::Job.key(self.job.id)])?;
        let Some(Entry { value, timestamp: recorded_at }) = entries.pop().flatten() else {
            let finished = Space::FinishedJob.get(&*snapshot, self.job.id)?;
            self.job = finished.ok_or_else(|| Error::internal("a job's record is missing"))?.0;
            return Ok(Progress::Finished);
        };
        let job: Job = keyspace::decode(&value)?;
        self.job = job.clone();
        if job.epoch != self.running.epoch {
            return Ok(Progress::Replaced { since: snapshot.timestamp() });
        }
        let mut turn = Turn { snapshot, catalog, job, recorded_at };
        match self.dispatch(&mut turn) {
            Err(error) if is_too_large(&error) && self.halve_batches() => Ok(Progress::Worked),
            Err(error) if self.job.can_stop() && !is_transient(&error) => {
                turn.job = self.job.clone();
                turn.job.stop(error);
                self.save(&mut turn, Commit::default())
            }
            result => result,
        }
    }

    fn dispatch(&mut self, turn: &mut Turn) -> Result<Progress> {
        let job = &mut turn.job;
        if job.course == Course::Queued && !job.paused {
            return self.leave_queue(turn);
        }
        if job.course == Course::Forward && (job.error.is_some() || job.yields) {
            (job.course, job.step, job.pass, job.throttle) = (Course::Back, 0, None, None);
            self.work = Work::default();
            self.own.iter_mut().for_each(Committer::end_turn);
            return self.save(turn, Commit::default());
        }
        if job.paused {
            return Ok(turn.blocked_on_job(LONGEST_WAIT));
        }
        if job.is_due_to_pause() {
            return self.after_floor_reaches_job(turn, |runner, turn| {
                (turn.job.paused, turn.job.pause_at) = (true, None);
                runner.save(turn, Commit::default())
            });
        }
        let plan = Arc::clone(&self.plan);
        match job.steps(&plan).get(job.step) {
            None => self.queue_again(turn),
            Some(step) if self.is_sabotaged(step) => self.advance(turn, Commit::default()),
            Some(Step::Publish(transition)) => self.publish(turn, *transition),
            Some(step @ Step::Reorganize(_))
                if self.node().is_sabotaged(Sabotage::EarlyValidation) =>
            {
                self.reorganize(turn, step)
            }
            Some(Step::Release) => self.after_floor_reaches_job(turn, |runner, turn| {
                let commit =
                    Commit { writes: vec![Space::Claim.delete(turn.job.id)], ..Commit::default() };
                turn.job.released = true;
                runner.advance(turn, commit)
            }),
            Some(Step::WriteAhead) => self.after_floor_reaches_job(turn, Runner::write_ahead),
            Some(step) => {
                self.after_floor_reaches_job(turn, |runner, turn| runner.reorganize(turn, step))
            }
        }
    }

    fn is_sabotaged(&self, step: &Step) -> bool {
        self.node().is_sabotaged(match step {
            Step::Publish(Transition::DeleteOnly) if !self.plan.has_rows() => {
                Sabotage::NoDeleteOnly
            }
            Step::Publish(Transition::WriteOnly { .. }) => Sabotage::NoWriteOnly,
            Step::Reorganize(lockstep_catalog::Reorganization::Backfill { .. }) => {
                Sabotage::NoBackfill
            }
            _ => return false,
        })
    }

    /// Commits the last of a step's work, and with it whatever follows that needs no waiting.
    pub(super) fn advance(&mut self, turn: &mut Turn, mut commit: Commit) -> Result<Progress> {
        let job = &mut turn.job;
        let steps = job.steps(&self.plan);
        let still_enforced = steps.get(job.step) == Some(&Step::Publish(Transition::Retire));
        (job.step, job.pass) = (job.step + 1, None);
        if steps.get(job.step) == Some(&Step::Release) && !still_enforced && !job.is_due_to_pause()
        {
            commit.writes.push(Space::Claim.delete(job.id));
            (job.step, job.released) = (job.step + 1, true);
        }
        if job.step == steps.len() && !job.yields {
            job.finished_at = Some(self.node().environment.wall_time());
        }
        self.save(turn, commit)
    }

    /// Commits with the job's record. If the store refuses, the next step reads it afresh.
    pub(super) fn save(&mut self, turn: &mut Turn, commit: Commit) -> Result<Progress> {
        self.try_save(turn, commit).map(|_| Progress::Worked)
    }

    /// As [`Runner::save`], and returns whether the store accepted.
    pub(super) fn try_save(&mut self, turn: &mut Turn, mut commit: Commit) -> Result<bool> {
        let (job, id) = (&turn.job, turn.job.id);
        commit
            .checks
            .push(Check::Key { key: Space::Job.key(id), timestamp: Some(turn.recorded_at) });
        if job.finished_at.is_some() {
            commit
                .writes
                .extend([Space::Job, Space::Plan, Space::Claim].map(|space| space.delete(id)));
            commit.writes.push(Space::FinishedJob.put(id, job)?);
            commit.writes.extend(
                id.checked_sub(FINISHED_JOBS_KEPT).map(|old| Space::FinishedJob.delete(old)),
            );
        } else {
            commit.writes.push(Space::Job.put(id, job)?);
        }
        let outcome = self.node().commit(commit)?;
        self.work.note(outcome);
        let accepted = matches!(outcome, Outcome::Committed(_));
        if accepted {
            self.job = job.clone();
        }
        Ok(accepted)
    }
}
