//! What a transaction has done and what its client saw, kept so that it can be done again.
//!
//! If every statement gives the same answers at a newer snapshot, the client would have sent the
//! same statements there. Committing that run is then no different from the transaction having
//! begun later.

use std::sync::Arc;

use lockstep_tables::{Savepoint, Transaction};
use lockstep_values::{Env, Result};
use parking_lot::Mutex;

use super::Context;
use super::stream::{Seen, Stream, follows_from_data};
use super::task::Task;

/// A longer transaction is not replayed.
pub(super) const MAX_LOG_BYTES: usize = 64 << 20;

/// One run of a transaction.
pub(super) struct Work {
    pub transaction: Transaction,
    /// The open savepoints, oldest first.
    marks: Vec<Savepoint>,
}

/// A use of savepoints. The number is one's place among those that are open.
#[derive(Clone, Copy)]
pub(super) enum Marking {
    Set,
    RollbackTo(usize),
    Release(usize),
}

impl Work {
    pub(super) fn new(transaction: Transaction) -> Work {
        Work { transaction, marks: Vec::new() }
    }

    pub(super) fn mark(&mut self, marking: Marking) {
        match marking {
            Marking::Set => self.marks.push(self.transaction.savepoint()),
            Marking::RollbackTo(place) => {
                self.marks.truncate(place + 1);
                self.transaction.rollback_to(&self.marks[place]);
            }
            Marking::Release(place) => self.marks.truncate(place),
        }
    }
}

#[derive(Default)]
pub(super) struct Log {
    entries: Vec<Entry>,
    size_bytes: usize,
}

enum Entry {
    /// The client may still be fetching, and seeing more.
    Task {
        task: Task,
        context: Arc<Context>,
        seen: Arc<Mutex<Seen>>,
    },
    Marking(Marking),
}

impl Log {
    pub(super) fn is_empty(&self) -> bool {
        self.size_bytes == 0
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn is_whole(&self) -> bool {
        self.size_bytes <= MAX_LOG_BYTES
    }

    /// Notes that the transaction did something that cannot be done again.
    pub(super) fn give_up(&mut self) {
        *self = Log { entries: Vec::new(), size_bytes: usize::MAX };
    }

    pub(super) fn add_marking(&mut self, marking: Marking) {
        self.add(Entry::Marking(marking), 0);
    }

    pub(super) fn add_task(
        &mut self,
        task: Task,
        context: Arc<Context>,
        outcome: &mut Result<Stream>,
    ) {
        let seen = match outcome {
            _ if !self.is_whole() => return,
            Ok(stream) => stream.witness(),
            Err(error) if follows_from_data(error) => {
                Arc::new(Mutex::new(Seen { error: Some(error.clone()), ..Seen::default() }))
            }
            // Whatever it wrote will be rolled back.
            Err(_) => return,
        };
        let size_bytes = task.size_bytes() + context.size_bytes();
        self.add(Entry::Task { task, context, seen }, size_bytes);
    }

    fn add(&mut self, entry: Entry, size_bytes: usize) {
        self.size_bytes = self.size_bytes.saturating_add(size_of::<Entry>() + size_bytes);
        if self.is_whole() { self.entries.push(entry) } else { self.give_up() }
    }

    /// Does it all again in `transaction`. `None` if the client would have seen anything else.
    pub(super) fn replay(&self, transaction: Transaction) -> Result<Option<Work>> {
        let mut work = Work::new(transaction);
        for entry in &self.entries {
            match entry {
                Entry::Marking(marking) => work.mark(*marking),
                Entry::Task { task, context, seen } => {
                    context.check_interrupt()?;
                    let context = context.again(&work.transaction);
                    if !gives(&seen.lock(), task.start(&context, &mut work.transaction))? {
                        return Ok(None);
                    }
                }
            }
        }
        Ok(Some(work))
    }
}

/// Whether a statement shows just what was `seen`, when fetched as far as the client fetched it.
fn gives(seen: &Seen, started: Result<Stream>) -> Result<bool> {
    let mut again = Seen::default();
    let fetched = started.and_then(|mut stream| {
        let witness = stream.witness();
        let wanted = match seen.error {
            Some(_) => u64::MAX,
            None => seen.digest.rows + u64::from(seen.digest.is_complete),
        };
        let fetched = stream.skip(wanted);
        again = witness.lock().clone();
        fetched
    });
    match (fetched, &seen.error) {
        (Err(error), _) if !follows_from_data(&error) => Err(error),
        // It failed before any row was sent, however many had been computed.
        (Err(error), Some(expected)) if seen.tag.is_none() => Ok(error == *expected),
        _ => Ok(again == *seen),
    }
}
