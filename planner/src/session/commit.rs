//! Commits the session's transaction, replaying it for as long as that resolves its conflicts.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lockstep_tables::{ChangeOptions, CommitError, Job, Origin, Retry, Transaction};
use lockstep_values::{Env, Error, Result, SqlState};

use super::admission::JOB_ROLE;
use super::log::Work;
use super::{Client, Context, Session, Severity, Status};
use crate::{ddl, password};

/// Retries wait their turn for the contended rows, so more than a few are rare.
const MAX_ATTEMPTS: u32 = 100;
/// Each attempt at a schema change may repeat its reorganizations.
const MAX_SCHEMA_CHANGE_ATTEMPTS: u32 = 4;
/// The longest log that is replayed only for the sake of a newer snapshot.
const MAX_CATCH_UP_ENTRIES: usize = 64;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);
/// The settings that give a schema change's text its meaning.
const ORIGIN_SETTINGS: [&str; 4] = ["search_path", "TimeZone", "DateStyle", "IntervalStyle"];

/// Why a run of the transaction cannot go on.
pub(super) enum Setback {
    Conflict(Retry),
    SnapshotLost(Error),
}

impl Session {
    /// Ends the transaction, whatever the outcome.
    pub(super) fn commit(&mut self, client: &mut dyn Client) -> Result<()> {
        // The role may change when the transaction ends.
        let outcome = self.commit_until_done(client).map_err(|error| self.censor(error));
        self.end_transaction(outcome.is_ok());
        outcome
    }

    fn commit_until_done(&mut self, client: &mut dyn Client) -> Result<()> {
        self.portals.read_held_ahead()?;
        loop {
            match self.try_commit(client) {
                Ok(()) => return Ok(()),
                Err(CommitError::Failed(error)) => return Err(error),
                Err(CommitError::Conflict(retry)) => self.recover(Setback::Conflict(retry))?,
            }
        }
    }

    pub(super) fn try_commit(&mut self, client: &mut dyn Client) -> Result<(), CommitError> {
        let work = self.pending.work.take().filter(|_| self.pending.has_written);
        let Some(Work { mut transaction, .. }) = work else { return Ok(()) };
        let context = Context::new(self.given(Vec::new()), Some(&transaction));
        transaction.run_deferred(&context)?;
        let mut temporary_tables = self.shared.on_commit.lock();
        if !temporary_tables.is_empty() {
            let context = context.again(&transaction);
            ddl::end_transaction(&mut temporary_tables, &context, &mut transaction)?;
        }
        drop(temporary_tables);
        let (client, last_report) = (RefCell::new(client), Cell::new(None));
        transaction.commit(&Committer { session: self, context, client, last_report })
    }

    /// Replays the log at a new snapshot, or fails with the serialization failure.
    pub(super) fn recover(&mut self, setback: Setback) -> Result<()> {
        let may_replay = self.pending.log.is_whole()
            && (self.options().replay
                || self.status == Status::Idle
                || self.pending.log.is_empty());
        self.shared.handle.check_interrupt()?;
        let node = &self.shared.registry.node;
        let (refusal, transaction) = match setback {
            Setback::SnapshotLost(error) if may_replay => (error, node.begin()?),
            Setback::SnapshotLost(error) => return Err(error),
            Setback::Conflict(retry) => {
                self.shared.registry.counters.conflicts.add(1);
                let limit = if retry.is_schema_change() {
                    MAX_SCHEMA_CHANGE_ATTEMPTS
                } else {
                    MAX_ATTEMPTS
                };
                if !may_replay || retry.attempts() >= limit {
                    return Err(retry.error());
                }
                (retry.error(), node.begin_again(retry)?)
            }
        };
        if !self.replay(transaction)? {
            return Err(refusal);
        }
        self.shared.registry.counters.replays.add(1);
        Ok(())
    }

    /// Moves to a new snapshot if the client cannot tell. One who has just been given an advisory
    /// lock expects to see what its last holder did.
    pub(super) fn catch_up(&mut self) -> Result<()> {
        let log = &self.pending.log;
        if log.is_whole() && log.len() <= MAX_CATCH_UP_ENTRIES && !self.portals.any_reading() {
            self.replay(self.shared.registry.node.begin()?)?;
        }
        Ok(())
    }

    /// Goes on in `transaction` if the log replays there.
    fn replay(&mut self, transaction: Transaction) -> Result<bool> {
        let values = &self.shared.sequence_values;
        let latest = Arc::clone(&values.lock());
        if let Some(at_start) = &self.pending.sequence_values {
            *values.lock() = Arc::clone(at_start);
        }
        match self.pending.log.replay(transaction) {
            Ok(Some(work)) => {
                self.pending.work = Some(work);
                Ok(true)
            }
            failure => {
                *values.lock() = latest;
                failure.map(|_| false)
            }
        }
    }
}

/// The session as a committing transaction sees it.
struct Committer<'a> {
    session: &'a Session,
    context: Context,
    client: RefCell<&'a mut dyn Client>,
    last_report: Cell<Option<Instant>>,
}

impl lockstep_tables::Client for Committer<'_> {
    fn change_options(&self) -> ChangeOptions {
        let Session { pending, shared, settings, has_temporary_schema, .. } = self.session;
        let setting = |name: &str| Some((name.to_owned(), settings.current.get(name)?.to_owned()));
        let role = pending.schema_changer.unwrap_or(self.context.authority().role);
        let role = (JOB_ROLE.to_owned(), role.to_string());
        let origin = Origin {
            database: shared.database,
            statement: pending.schema_changes.join("; "),
            settings: ORIGIN_SETTINGS.into_iter().filter_map(setting).chain([role]).collect(),
            repeatable: pending.log.is_empty()
                && matches!(&pending.schema_changes[..], [only] if **only != *password::WITHHELD)
                && !has_temporary_schema,
        };
        let options = self.context.options();
        ChangeOptions { origin, detach: options.detach, pause_at: options.pause_at }
    }

    fn has_locked_tables(&self) -> bool {
        self.session.pending.has_locked
    }

    fn check_interrupt(&self) -> Result<()> {
        self.context.check_interrupt()
    }

    fn progress(&self, job: &Job) {
        // A schema change may take as long as its table needs.
        self.session.shared.handle.activity.lock().snapshot_start = None;
        let now = Instant::now();
        let last_report = self.last_report.get().unwrap_or(now);
        let is_due = now - last_report >= PROGRESS_INTERVAL;
        self.last_report.set(Some(if is_due { now } else { last_report }));
        if is_due {
            let mut client = self.client.borrow_mut();
            let notice = Error::new(SqlState::SUCCESSFUL_COMPLETION, describe(job));
            self.session.notify(Severity::Notice, &notice, *client);
            // The change goes on without its client.
            client.flush().ok();
        }
    }
}

fn describe(job: &Job) -> String {
    let mut text = format!("job {} is {}", job.id, job.status().name());
    if let Some(phase) = job.phase {
        text += &format!(": {}", phase.name());
    }
    if job.rows_total > 0 {
        text += &format!(", {} of {} rows", job.rows_done, job.rows_total);
    }
    text
}
