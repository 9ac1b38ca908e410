//! How a commit fails, and how the store's errors reach clients.

use lockstep_storage::{self as storage, KeyRange};
use lockstep_values::{Error, Result, SqlState};

/// Why a transaction did not commit.
#[derive(Debug)]
pub enum CommitError {
    /// It had no effect, and may well succeed if run again.
    Conflict(Retry),
    Failed(Error),
}

/// What [`crate::Node::begin_again`] needs to give a transaction a better chance.
#[derive(Debug)]
pub struct Retry {
    pub(crate) attempts: u32,
    /// What the transaction read and wrote.
    pub(crate) contended: Vec<KeyRange>,
    /// How many rows that was, to judge how long it will need them.
    pub(crate) rows: u64,
    pub(crate) is_schema_change: bool,
    pub(crate) error: Error,
}

impl Retry {
    /// How many times the transaction has been tried.
    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// Whether a further try repeats a schema change, with its reorganizations.
    pub fn is_schema_change(&self) -> bool {
        self.is_schema_change
    }

    /// The serialization failure to report if it is not tried again.
    pub fn error(&self) -> Error {
        self.error.clone()
    }
}

impl From<Error> for CommitError {
    fn from(error: Error) -> CommitError {
        CommitError::Failed(error)
    }
}

impl From<CommitError> for Error {
    fn from(error: CommitError) -> Error {
        match error {
            CommitError::Conflict(retry) => retry.error,
            CommitError::Failed(error) => error,
        }
    }
}

pub(crate) fn conflict(cause: &str) -> Error {
    let message = format!("could not serialize access due to concurrent {cause}");
    Error::new(SqlState::SERIALIZATION_FAILURE, message)
        .with_hint("The transaction might succeed if retried.")
}

pub(crate) fn is_conflict(error: &Error) -> bool {
    error.state() == SqlState::SERIALIZATION_FAILURE
}

const SNAPSHOT_LOST: &str = "the transaction's snapshot was lost when the store was interrupted";

pub(crate) fn is_snapshot_lost(error: &Error) -> bool {
    is_conflict(error) && error.message() == SNAPSHOT_LOST
}

const TOO_LARGE: &str = "Nothing was stored. Do the work in smaller transactions.";

/// Whether the store refused a commit for its size.
pub(crate) fn is_too_large(error: &Error) -> bool {
    error.hint() == Some(TOO_LARGE)
}

/// Whether the error is the store's passing trouble, and says nothing about the data.
pub(crate) fn is_transient(error: &Error) -> bool {
    [SqlState::CANNOT_CONNECT_NOW, SqlState::TRANSACTION_RESOLUTION_UNKNOWN]
        .contains(&error.state())
        || is_snapshot_lost(error)
}

/// Gives a store's error its SQLSTATE.
pub(crate) trait Sql<T> {
    fn sql(self) -> Result<T>;
}

impl<T> Sql<T> for storage::Result<T> {
    fn sql(self) -> Result<T> {
        self.map_err(|error| {
            let state = match error {
                storage::Error::SnapshotLost => {
                    return Error::new(SqlState::SERIALIZATION_FAILURE, SNAPSHOT_LOST);
                }
                storage::Error::Unavailable(_) => SqlState::CANNOT_CONNECT_NOW,
                storage::Error::OutcomeUnknown(_) => SqlState::TRANSACTION_RESOLUTION_UNKNOWN,
                storage::Error::TooLarge(message) => {
                    return Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                        .with_hint(TOO_LARGE);
                }
                storage::Error::Unusable(_) => SqlState::IO_ERROR,
            };
            Error::new(state, error.to_string())
        })
    }
}
