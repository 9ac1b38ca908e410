//! Records a transaction's plan as a job, and runs it while the client waits.

use std::sync::Arc;

use lockstep_catalog::Plan;
use lockstep_values::{Error, Result, SqlState};

use super::queue::{claims, claims_unchanged};
use super::record::{Claim, Course};
use super::runner::{Progress, Runner, Running};
use super::{ChangeOptions, Client, Control, Job};
use crate::Node;
use crate::error::{conflict, is_snapshot_lost};
use crate::keyspace::{Counter, Space};
use crate::node::take_numbers;
use crate::transaction::Committer;

/// After its release a job takes this many more steps before the client hears, which is enough to
/// reclaim a little data. The rest goes on in the background.
const STEPS_AFTER_RELEASE: u32 = 3;

/// Returns once the change has taken effect or been undone, or at once if detached.
pub(crate) fn submit(
    node: &Arc<Node>,
    plan: Plan,
    committer: Committer,
    client: &dyn Client,
) -> Result<()> {
    let options = client.change_options();
    let own = Some(committer).filter(Committer::is_needed);
    let detach = options.detach && own.is_none();
    let runner = record(node, plan, own, options)?;
    if detach {
        runner.run_in_background();
        return Ok(());
    }
    attend(runner, client)
}

fn record(
    node: &Arc<Node>,
    plan: Plan,
    own: Option<Committer>,
    options: ChangeOptions,
) -> Result<Runner> {
    let ChangeOptions { mut origin, pause_at, .. } = options;
    origin.repeatable &= own.is_none() && node.runners.replanner.get().is_some();
    loop {
        let (snapshot, catalog) = node.latest()?;
        let is_stale = plan.is_stale(&catalog);
        if is_stale && !origin.repeatable {
            return Err(conflict("schema change"));
        }
        let (ids, id_is_free, take_id) = take_numbers(&*snapshot, Counter::Job, 1, 1)?;
        let mut claim = Claim::new(ids.start, ids.start, &plan);
        claim.started =
            !is_stale && !claims(&*snapshot)?.iter().any(|other| claim.waits_for(other));
        let job = Job {
            id: ids.start,
            origin: origin.clone(),
            phase: None,
            rows_done: 0,
            rows_total: 0,
            node: node.options.name.clone(),
            error: None,
            throttle: None,
            created_at: node.environment.wall_time(),
            finished_at: None,
            runner: node.id(),
            epoch: 0,
            course: if claim.started { Course::Forward } else { Course::Queued },
            step: 0,
            version: catalog.version(),
            pass: None,
            paused: false,
            pause_at,
            yields: false,
            needs_session: own.is_some(),
            released: false,
        };
        let writes = vec![
            take_id,
            Space::Job.put(job.id, &job)?,
            Space::Plan.put(job.id, &plan)?,
            Space::Claim.put(job.id, &claim)?,
        ];
        let running = Running::new(node, &job);
        if node.commit_if(vec![id_is_free, claims_unchanged(&*snapshot)], writes)? {
            return Ok(Runner::new(running, job, plan, own));
        }
    }
}

/// Takes the job's steps, or watches another node take them, until its outcome is certain.
fn attend(mut runner: Runner, client: &dyn Client) -> Result<()> {
    let (node, id) = (Arc::clone(runner.node()), runner.job.id);
    let (mut was_interrupted, mut steps_after_release) = (false, 0);
    loop {
        if let (false, Err(error)) = (was_interrupted, client.check_interrupt()) {
            was_interrupted = true;
            if !node.stop_job(id, &error).map_err(|error| undecided(id, &error))? {
                node.control_job(id, Control::Resume).map_err(|error| undecided(id, &error))?;
            }
        }
        let progress = runner.step();
        client.progress(&runner.job);
        let is_decided = runner.job.released && !runner.job.yields;
        steps_after_release += u32::from(is_decided);
        let waited = match progress {
            Ok(Progress::Finished) => return runner.job.error.take().map_or(Ok(()), Err),
            Ok(Progress::Worked) if steps_after_release <= STEPS_AFTER_RELEASE => Ok(()),
            _ if is_decided => {
                let error = runner.job.error.clone();
                runner.run_in_background();
                return error.map_or(Ok(()), Err);
            }
            progress => progress.and_then(|progress| runner.wait(progress)),
        };
        match waited {
            Err(error) if !is_snapshot_lost(&error) => return Err(undecided(id, &error)),
            _ => {}
        }
    }
}

fn undecided(job: u64, cause: &Error) -> Error {
    let message = format!("the outcome of schema change job {job} is not yet known");
    Error::new(SqlState::TRANSACTION_RESOLUTION_UNKNOWN, message)
        .with_detail(cause.message())
        .with_hint("It will take effect whole or not at all. See lockstep.jobs.")
}
