//! Schema changes as stored jobs (§4.2).
//!
//! A committing transaction records its plan as a [`Job`] (`submit`). The job waits until no
//! earlier one needs the same objects (`queue`), and a `runner` then takes its steps, each in one
//! commit with the job's record. It `publish`es versions as leases allow, and `reorganize`s the
//! data between them. If the runner's node dies, another takes over under a new epoch (`control`).

mod control;
mod entries;
mod passes;
mod publish;
mod queue;
mod record;
mod reorganize;
mod runner;
mod submit;

use std::sync::{Arc, OnceLock};

use lockstep_catalog::Phase;
use lockstep_values::Result;
use parking_lot::Mutex;

pub use control::Control;
pub(crate) use passes::duplicates;
pub use record::{Job, Origin, Status};
#[cfg(test)]
pub(crate) use runner::{Progress, Runner};
pub(crate) use submit::submit;

use crate::{Node, Transaction};

/// Runs a job's statement afresh in a transaction, after a change that it waited for.
pub type Replanner = Box<dyn Fn(&Arc<Node>, &Origin, &mut Transaction) -> Result<()> + Send + Sync>;

/// How a schema change is to be run.
#[derive(Clone, Debug, Default)]
pub struct ChangeOptions {
    pub origin: Origin,
    /// Return once the job is recorded. A transaction that also wrote rows waits all the same.
    pub detach: bool,
    /// Pause once every node has reached this phase.
    pub pause_at: Option<Phase>,
}

/// Whoever is waiting for a commit.
pub trait Client {
    /// Asked only if the transaction changed the schema.
    fn change_options(&self) -> ChangeOptions {
        ChangeOptions::default()
    }

    /// Whether it ran `LOCK`. What a schema change read must then still hold when it takes effect,
    /// even if it only adds.
    fn has_locked_tables(&self) -> bool {
        false
    }

    /// An error cancels the commit, or the job if it is before its switch.
    fn check_interrupt(&self) -> Result<()> {
        Ok(())
    }

    /// Called after every step of the job.
    fn progress(&self, _job: &Job) {}
}

impl Client for () {}

/// A node's part in running jobs.
#[derive(Default)]
pub(crate) struct Runners {
    /// The jobs that some thread of this node is running, or about to record, each with its
    /// epoch. A client that still waits under an earlier epoch takes no steps.
    running: Mutex<Vec<(u64, u64)>>,
    replanner: OnceLock<Replanner>,
}

impl Node {
    /// Without one, a job that waited for a change to the same objects fails with 40001. Only the
    /// first call has an effect.
    pub fn set_replanner(&self, replanner: Replanner) {
        self.runners.replanner.get_or_init(|| replanner);
    }
}
