//! Rows, indexes, constraints and optimistic locks; transactions; and the jobs that change them.
//!
//! `UPDATE acct SET n = 1 WHERE id = 7` passes through like this. A [`Node`] begins a
//! [`Transaction`] at a snapshot, with that snapshot's public schema. Its [`Reader`] finds the row
//! and notes what was read. [`Transaction::update`] checks constraints and buffers the change. At
//! commit, `row::translate` turns it into pairs under the node's newest schema version, whatever
//! states its elements are in, and the store accepts them if the reads still hold and the version
//! is not below the floor.
//!
//! A transaction that edited the schema commits as a [`Job`], which takes the steps of its plan.

mod backup;
mod error;
mod jobs;
mod keyspace;
mod node;
mod row;
mod sabotage;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
mod transaction;
mod verify;
mod violation;

pub use backup::{Backup, restore};
pub use error::{CommitError, Retry};
pub use jobs::{ChangeOptions, Client, Control, Job, Origin, Replanner, Status};
pub use lockstep_storage::Versions;
pub use node::{AdvisoryLock, Node, Options, Sequences, Statistics};
pub use transaction::{
    Check, Collision, Cursor, IndexRange, Reader, RowHandle, RowRef, Savepoint, Scan, Transaction,
};
pub use verify::Breach;
