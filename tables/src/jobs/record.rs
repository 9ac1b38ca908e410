//! What the store holds about a job.

use lockstep_catalog::{Footprint, NodeId, Oid, Phase, Plan, Step};
use lockstep_storage::{KeyRange, Timestamp};
use lockstep_values::{Error, SqlState};
use serde::{Deserialize, Serialize};

/// Where a job came from.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    pub database: Oid,
    pub statement: String,
    /// The session's settings that the statement's meaning depends on.
    pub settings: Vec<(String, String)>,
    /// Whether `statement` was all of its transaction, so that it can be planned afresh.
    pub repeatable: bool,
}

/// A schema change in progress, or finished.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub id: u64,
    pub origin: Origin,
    /// `None` until its first step.
    pub phase: Option<Phase>,
    /// Of the current or last pass over a table.
    pub rows_done: u64,
    pub rows_total: u64,
    /// The name of the node that runs it.
    pub node: String,
    /// Why it is walking back, or has.
    pub error: Option<Error>,
    /// The most rows it may reorganize in a second.
    pub throttle: Option<u64>,
    /// Microseconds since the Unix epoch.
    pub created_at: i64,
    pub finished_at: Option<i64>,

    pub(super) runner: NodeId,
    /// Rises with each takeover, which fences the previous runner.
    pub(super) epoch: u64,
    pub(super) course: Course,
    /// The next of its course's steps.
    pub(super) step: usize,
    /// The version that every node must have reached before it reorganizes or is released.
    pub(super) version: u64,
    pub(super) pass: Option<Pass>,
    pub(super) paused: bool,
    pub(super) pause_at: Option<Phase>,
    /// It is to walk back and then queue again, since its table is being emptied or dropped.
    pub(super) yields: bool,
    /// Its switch commits rows that only the submitting session has.
    pub(super) needs_session: bool,
    pub(super) released: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Course {
    Queued,
    Forward,
    /// Past the point of no return.
    Switched,
    Back,
}

/// The checkpoint of a reorganization.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Pass {
    /// Every write by a client after this was made under the job's version.
    pub(super) since: Timestamp,
    /// What is left to do. Each ends where its index ended at `since`.
    pub(super) ranges: Vec<KeyRange>,
    pub(super) rows_done: u64,
}

/// A job's place in the queue.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Claim {
    pub(super) job: u64,
    pub(super) turn: u64,
    pub(super) started: bool,
    /// The tables that it empties or drops.
    pub(super) discards: Vec<Oid>,
    pub(super) footprint: Footprint,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Queued,
    Running,
    Paused,
    Done,
    Failed,
    Cancelled,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Status::Queued => "queued",
            Status::Running => "running",
            Status::Paused => "paused",
            Status::Done => "done",
            Status::Failed => "failed",
            Status::Cancelled => "cancelled",
        }
    }
}

impl Job {
    pub fn status(&self) -> Status {
        match (self.finished_at, &self.error) {
            (None, _) if self.paused => Status::Paused,
            (None, _) if self.course == Course::Queued => Status::Queued,
            (None, _) => Status::Running,
            (Some(_), None) => Status::Done,
            (Some(_), Some(error)) if error.state() == SqlState::QUERY_CANCELED => {
                Status::Cancelled
            }
            (Some(_), Some(_)) => Status::Failed,
        }
    }

    /// Readies it for another store, in which its checkpoint's timestamp means nothing.
    pub(crate) fn forget_checkpoint(&mut self) {
        self.pass = None;
    }

    /// Whether it has not yet switched, nor begun to walk back.
    pub(super) fn can_stop(&self) -> bool {
        self.finished_at.is_none() && matches!(self.course, Course::Queued | Course::Forward)
    }

    /// Has it walk back, unless it is about to for another reason.
    pub(super) fn stop(&mut self, error: Error) {
        self.error.get_or_insert(error);
        (self.paused, self.pause_at, self.yields) = (false, None, false);
    }

    pub(super) fn steps<'p>(&self, plan: &'p Plan) -> &'p [Step] {
        if self.course == Course::Back { plan.walk_back_steps() } else { plan.steps() }
    }

    /// Whether it has reached the phase it is to pause at.
    pub(super) fn is_due_to_pause(&self) -> bool {
        self.pause_at.is_some_and(|phase| {
            Some(phase) == self.phase || phase == Phase::Public && self.course == Course::Switched
        })
    }
}

impl Claim {
    pub(super) fn new(job: u64, turn: u64, plan: &Plan) -> Claim {
        let (discards, footprint) = (plan.discarded_tables().collect(), plan.footprint().clone());
        Claim { job, turn, started: false, discards, footprint }
    }

    /// Whether `other` must be released before this may start.
    pub(super) fn waits_for(&self, other: &Claim) -> bool {
        other.job != self.job
            && (other.started || other.turn < self.turn)
            && self.footprint.collides_with(&other.footprint)
    }
}
