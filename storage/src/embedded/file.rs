//! The writer's side of the redb file: a group of commits becomes one durable transaction.
//!
//! After an I/O error redb refuses all further work, so the file is then reopened, which also
//! reveals whether the failed group reached it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use redb::{Database, ReadableDatabase, WriteTransaction};

use super::Prepared;
use super::apply::Applier;
use super::snapshot::{HEAD, Head, PAIRS, Pairs, RedbSnapshot, store_error};
use crate::history::{self, History};
use crate::{Error, Outcome, Result, judge};

/// Reopening reads the whole file, so a disk that stays broken is not tried more often than this.
const REOPEN_PAUSE: Duration = Duration::from_millis(200);

/// Opens the database, and holds whatever lock keeps other processes from it.
pub(super) type Opener = Box<dyn Fn() -> Result<Database> + Send>;

pub(super) struct DataFile {
    state: State,
    opener: Opener,
    snapshot: Arc<RedbSnapshot>,
    history: History,
}

enum State {
    Open(Database),
    Broken { cause: String, since: Instant },
    Closed,
}

/// A group that is judged and applied, but not yet durable.
struct Staged {
    transaction: WriteTransaction,
    outcomes: Vec<Outcome>,
    head: Head,
}

impl DataFile {
    pub(super) fn open(opener: Opener) -> Result<DataFile> {
        let (database, snapshot, history) = load(&opener)?;
        Ok(DataFile { state: State::Open(database), opener, snapshot, history })
    }

    pub(super) fn close(&mut self) {
        self.state = State::Closed;
    }

    /// The newest durable state.
    pub(super) fn snapshot(&self) -> Arc<RedbSnapshot> {
        self.snapshot.clone()
    }

    /// Judges each commit in turn, as if those before it had been written alone.
    pub(super) fn write(&mut self, group: &[Prepared]) -> Result<Vec<Outcome>> {
        if matches!(self.state, State::Broken { since, .. } if since.elapsed() >= REOPEN_PAUSE) {
            self.reopen();
        }
        let database = match &self.state {
            State::Open(database) => database,
            State::Broken { cause, .. } => return Err(Error::Unavailable(cause.clone())),
            State::Closed => return Err(Error::Unavailable("it is shutting down".into())),
        };
        let Staged { transaction, outcomes, head } =
            match stage(database, self.snapshot.head, &mut self.history, group) {
                Ok(staged) => staged,
                Err(error) => {
                    self.recover_from(&error);
                    return Err(store_error(error));
                }
            };
        if head == self.snapshot.head {
            return Ok(outcomes);
        }
        let committed = transaction.commit().map_err(redb::Error::from);
        let error = match committed.and_then(|()| RedbSnapshot::take(database)) {
            Ok(snapshot) => {
                self.snapshot = Arc::new(snapshot);
                return Ok(outcomes);
            }
            Err(error) => error,
        };
        self.recover_from(&error);
        match self.state {
            State::Open(_) if self.snapshot.head == head => Ok(outcomes),
            State::Open(_) => Err(store_error(error)),
            _ => Err(Error::OutcomeUnknown(error.to_string())),
        }
    }

    fn recover_from(&mut self, error: &redb::Error) {
        tracing::error!("cannot write to the store, and will reopen it: {error}");
        self.reopen();
    }

    fn reopen(&mut self) {
        // The file cannot be opened twice.
        self.close();
        self.state = match load(&self.opener) {
            Ok((database, snapshot, history)) => {
                (self.snapshot, self.history) = (snapshot, history);
                State::Open(database)
            }
            Err(Error::Unavailable(cause) | Error::Unusable(cause)) => State::broken(cause),
            Err(other) => State::broken(other.to_string()),
        };
    }
}

impl State {
    fn broken(cause: String) -> State {
        tracing::error!("cannot reopen the store: {cause}");
        State::Broken { cause, since: Instant::now() }
    }
}

fn load(opener: &Opener) -> Result<(Database, Arc<RedbSnapshot>, History)> {
    let database = opener()?;
    create_tables(&database).map_err(store_error)?;
    let snapshot = RedbSnapshot::take(&database).map_err(store_error)?;
    let history = History::new(snapshot.head.timestamp, history::DEFAULT_LIMIT_BYTES);
    Ok((database, Arc::new(snapshot), history))
}

fn create_tables(database: &Database) -> std::result::Result<(), redb::Error> {
    if database.begin_read()?.list_tables()?.next().is_none() {
        let transaction = database.begin_write()?;
        transaction.open_table(PAIRS)?;
        transaction.open_table(HEAD)?;
        transaction.commit()?;
    }
    Ok(())
}

fn stage(
    database: &Database,
    mut head: Head,
    history: &mut History,
    group: &[Prepared],
) -> std::result::Result<Staged, redb::Error> {
    let transaction = database.begin_write()?;
    let mut pairs = Pairs(transaction.open_table(PAIRS)?);
    let mut outcomes = Vec::with_capacity(group.len());
    for Prepared { commit, footprint, range_checks } in group {
        let refusal = judge::refusal(commit, head.versions, &pairs)?
            .or_else(|| (!range_checks.hold(history)).then_some(Outcome::Conflict));
        if let Some(refusal) = refusal {
            outcomes.push(refusal);
            continue;
        }
        head.timestamp += 1;
        head.versions = commit.versions.map_or(head.versions, |change| change.new);
        let effects = judge::effects(&commit.writes, &pairs)?;
        Applier::new(&mut pairs.0, head.timestamp).apply(&effects)?;
        history.record(head.timestamp, footprint.clone());
        outcomes.push(Outcome::Committed(head.timestamp));
    }
    drop(pairs);
    transaction.open_table(HEAD)?.insert((), head.to_row())?;
    Ok(Staged { transaction, outcomes, head })
}
