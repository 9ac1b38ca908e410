//! Transaction blocks and savepoints.

use std::sync::Arc;

use lockstep_tables::{Node, Transaction};
use lockstep_values::{Error, Result, SqlState};

use super::log::{Log, Marking, Work};
use super::settings::{Assignment, MODES, Scoped};
use super::shared::{SequenceValues, Shared};
use super::{Client, Session, Status, Tag};
use crate::sql::{Statement, TransactionControl, TransactionMode};

const MAX_SAVEPOINTS: usize = 100_000;

/// The transaction under way, implicit or in a block.
#[derive(Default)]
pub(super) struct Pending {
    pub start_time: Option<i64>,
    pub work: Option<Work>,
    /// Whether anything depends on the snapshot.
    pub has_run: bool,
    /// Whether it has run `LOCK`.
    pub has_locked: bool,
    pub has_written: bool,
    pub log: Log,
    /// As they were at the snapshot.
    pub sequence_values: Option<Arc<SequenceValues>>,
    /// The text of each DDL statement, for the record of the job.
    pub schema_changes: Vec<Arc<str>>,
    /// The role that ran them, or the one that logged in if there were several.
    pub schema_changer: Option<lockstep_catalog::Oid>,
    savepoints: Vec<Savepoint>,
}

/// What a rollback restores beside the transaction's own writes.
struct Savepoint {
    name: String,
    settings: Scoped,
    advisory_locks: usize,
    schema_changes: usize,
    next_portal: u64,
}

impl Pending {
    pub(super) fn work(&mut self, shared: &Shared) -> Result<&mut Work> {
        self.work_begun_by(shared, Node::begin)
    }

    pub(super) fn work_begun_by(
        &mut self,
        shared: &Shared,
        begin: impl FnOnce(&Arc<Node>) -> Result<Transaction>,
    ) -> Result<&mut Work> {
        match &mut self.work {
            Some(work) => Ok(work),
            none => {
                self.sequence_values = Some(Arc::clone(&shared.sequence_values.lock()));
                Ok(none.insert(Work::new(begin(&shared.registry.node)?)))
            }
        }
    }

    /// A snapshot taken only to prepare a statement would be stale by the time that runs.
    pub(super) fn release_unused_snapshot(&mut self) {
        if !self.has_run {
            self.work = None;
        }
    }
}

impl Session {
    /// Takes note that a statement or message has failed.
    pub fn fail(&mut self) {
        self.shared.registry.counters.errors.add(1);
        if self.status == Status::Idle {
            return self.end_transaction(false);
        }
        match self.pending.savepoints.len().checked_sub(1) {
            Some(latest) => self.restore(latest),
            None => self.end_transaction(false),
        }
        self.status = Status::Failed;
    }

    /// A failed block accepts only the statements that leave it.
    pub(super) fn check_accepts(&self, statement: Option<&Statement>) -> Result<()> {
        use TransactionControl::{Commit, Rollback, RollbackTo};
        let is_exit = matches!(
            statement,
            Some(Statement::Transaction(Commit { .. } | Rollback { .. } | RollbackTo(_)))
        );
        if self.status != Status::Failed || is_exit {
            return Ok(());
        }
        Err(Error::new(
            SqlState::IN_FAILED_SQL_TRANSACTION,
            "current transaction is aborted, commands ignored until end of transaction block",
        ))
    }

    /// Whether more statements can follow in this transaction.
    pub(super) fn in_block(&self) -> bool {
        self.status != Status::Idle || self.in_batch
    }

    pub(super) fn forbid_in_block(&self, command: &str) -> Result<()> {
        if !self.in_block() && !self.pending.has_run {
            return Ok(());
        }
        let message = format!("{command} cannot run inside a transaction block");
        Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, message))
    }

    pub(super) fn warn_outside_block(&self, command: &str, client: &mut dyn Client) {
        if !self.in_block() {
            self.notify(super::Severity::Warning, &needs_block(command), client);
        }
    }

    /// Forgets the transaction. Unless it has committed, what it did to the session is undone.
    pub(super) fn end_transaction(&mut self, committed: bool) {
        self.status = Status::Idle;
        self.pending = Pending::default();
        self.portals.end_transaction(committed);
        self.shared.advisory.release_transaction_locks(0, &self.shared);
        self.shared.handle.limit_transaction(None);
        if committed {
            self.committed_settings = Arc::clone(&self.settings.lasting);
        }
        self.settings = Scoped::new(&self.committed_settings);
    }

    pub(super) fn control(
        &mut self,
        control: &TransactionControl,
        client: &mut dyn Client,
    ) -> Result<Tag> {
        let tag = match control {
            TransactionControl::Begin { modes, start } => {
                if self.status != Status::Idle {
                    let message = "there is already a transaction in progress";
                    self.warn(SqlState::ACTIVE_SQL_TRANSACTION, message, client);
                }
                self.set_modes(modes, "")?;
                self.status = Status::InTransaction;
                if *start { "START TRANSACTION" } else { "BEGIN" }
            }
            TransactionControl::Commit { chain } => self.end_block("COMMIT", *chain, client)?,
            TransactionControl::Rollback { chain } => self.end_block("ROLLBACK", *chain, client)?,
            TransactionControl::Savepoint(name) => {
                self.set_savepoint(name).map(|()| "SAVEPOINT")?
            }
            TransactionControl::Release(name) => self.release(name).map(|()| "RELEASE")?,
            TransactionControl::RollbackTo(name) => self.rollback_to(name).map(|()| "ROLLBACK")?,
            TransactionControl::SetModes(modes) => {
                self.warn_outside_block("SET TRANSACTION", client);
                self.set_modes(modes, "").map(|()| "SET")?
            }
            TransactionControl::SetDefaultModes(modes) => {
                self.set_modes(modes, "default_").map(|()| "SET")?
            }
        };
        Ok(Tag::new(tag))
    }

    /// Carries out COMMIT or ROLLBACK, and returns which of them happened.
    fn end_block(
        &mut self,
        command: &str,
        chain: bool,
        client: &mut dyn Client,
    ) -> Result<&'static str> {
        if self.status == Status::Idle {
            if chain {
                return Err(needs_block(&format!("{command} AND CHAIN")));
            }
            let message = "there is no transaction in progress";
            self.warn(SqlState::NO_ACTIVE_SQL_TRANSACTION, message, client);
        }
        let settings = Arc::clone(&self.settings.current);
        let commits = command == "COMMIT" && self.status != Status::Failed;
        if commits {
            self.commit(client)?
        } else {
            self.end_transaction(false)
        }
        if chain {
            self.status = Status::InTransaction;
            for (name, _) in MODES {
                self.assign(&Assignment::local(name, settings.get(name).unwrap_or_default()))?;
            }
        }
        Ok(if commits { "COMMIT" } else { "ROLLBACK" })
    }

    fn set_modes(&mut self, modes: &[TransactionMode], prefix: &str) -> Result<()> {
        let switch = |on: bool| if on { "on" } else { "off" };
        for mode in modes {
            let (name, value) = match *mode {
                TransactionMode::Isolation(level) => ("transaction_isolation", level),
                TransactionMode::ReadOnly(on) => ("transaction_read_only", switch(on)),
                TransactionMode::Deferrable(on) => ("transaction_deferrable", switch(on)),
            };
            let (name, value) = (format!("{prefix}{name}"), Some(value.to_owned()));
            self.assign(&Assignment { name, value, local: false })?;
        }
        Ok(())
    }

    fn set_savepoint(&mut self, name: &str) -> Result<()> {
        if self.status == Status::Idle {
            return Err(needs_block("SAVEPOINT"));
        }
        super::check_room(self.pending.savepoints.len(), MAX_SAVEPOINTS, "savepoints")?;
        self.mark(Marking::Set)?;
        self.pending.savepoints.push(Savepoint {
            name: name.to_owned(),
            settings: self.settings.clone(),
            advisory_locks: self.shared.advisory.transaction_lock_count(),
            schema_changes: self.pending.schema_changes.len(),
            next_portal: self.portals.next_serial(),
        });
        Ok(())
    }

    fn rollback_to(&mut self, name: &str) -> Result<()> {
        let place = self.find_savepoint(name, "ROLLBACK TO SAVEPOINT")?;
        self.mark(Marking::RollbackTo(place))?;
        self.pending.savepoints.truncate(place + 1);
        self.restore(place);
        self.status = Status::InTransaction;
        Ok(())
    }

    /// Undoes what has been done to the session since a savepoint.
    fn restore(&mut self, place: usize) {
        let savepoint = &self.pending.savepoints[place];
        self.settings = savepoint.settings.clone();
        self.shared.advisory.release_transaction_locks(savepoint.advisory_locks, &self.shared);
        self.portals.close_from(savepoint.next_portal);
        self.pending.schema_changes.truncate(savepoint.schema_changes);
    }

    fn release(&mut self, name: &str) -> Result<()> {
        let place = self.find_savepoint(name, "RELEASE SAVEPOINT")?;
        self.mark(Marking::Release(place))?;
        let was_read_only = self.pending.savepoints[place].settings.current.options.is_read_only();
        self.pending.savepoints.truncate(place);
        // SET TRANSACTION READ ONLY lasts only as long as the savepoint that it follows.
        if self.options().is_read_only() && !was_read_only {
            self.settings.assign(&Assignment::local("transaction_read_only", "off"))?;
        }
        Ok(())
    }

    fn find_savepoint(&self, name: &str, command: &str) -> Result<usize> {
        if self.status == Status::Idle {
            return Err(needs_block(command));
        }
        self.pending.savepoints.iter().rposition(|savepoint| savepoint.name == name).ok_or_else(
            || {
                let message = format!("savepoint \"{name}\" does not exist");
                Error::new(SqlState::INVALID_SAVEPOINT_SPECIFICATION, message)
            },
        )
    }

    fn mark(&mut self, marking: Marking) -> Result<()> {
        self.pending.work(&self.shared)?.mark(marking);
        self.pending.has_run = true;
        self.pending.log.add_marking(marking);
        Ok(())
    }
}

pub(super) fn needs_block(command: &str) -> Error {
    let message = format!("{command} can only be used in transaction blocks");
    Error::new(SqlState::NO_ACTIVE_SQL_TRANSACTION, message)
}
