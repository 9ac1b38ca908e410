//! Receipts settle the outcome of a commit whose reply was lost, across restarts too.
//!
//! A connection that commits owns one stored pair. Each of its commits checks that the pair is as
//! the last one left it, and overwrites it with the commit's id. To resolve a commit is to void
//! the pair unless it already holds that id. Reading it would not do: the commit may still be on
//! its way, and must then fail its check.

use bytes::Bytes;

use crate::{Check, Commit, Direction, Error, KeyRange, Outcome, Result, Store, Timestamp, Write};

/// The contract keeps the keys that begin with 0xFF for backends.
const PREFIX: [u8; 2] = [0xFF, b'r'];

/// The most receipts that one call of `prune` looks at.
const PRUNE_MAX_RECEIPTS: usize = 100_000;

pub(super) struct Receipt {
    pub(super) id: u128,
    key: Bytes,
    written_at: Timestamp,
}

impl Receipt {
    pub(super) fn open(store: &dyn Store) -> Result<Receipt> {
        let id = rand::random();
        let key = key(id);
        match store.commit(Commit { writes: vec![void(&key)], ..own_commit() }) {
            Ok(Outcome::Committed(written_at)) => Ok(Receipt { id, key, written_at }),
            Ok(_) => Err(Error::Unavailable("it refused an unconditional commit".into())),
            // The client's commit has not been sent, whatever became of this one.
            Err(Error::OutcomeUnknown(cause)) => Err(Error::Unavailable(cause)),
            Err(error) => Err(error),
        }
    }

    /// Gives `None`, with no effect, if the receipt has been voided or pruned.
    pub(super) fn commit(
        &mut self,
        store: &dyn Store,
        mut commit: Commit,
    ) -> Result<Option<Outcome>> {
        commit.checks.push(unchanged(&self.key, self.written_at));
        commit.writes.push(Write::Put { key: self.key.clone(), value: id_bytes(commit.id) });
        let outcome = store.commit(commit)?;
        if let Outcome::Committed(timestamp) = outcome {
            self.written_at = timestamp;
            return Ok(Some(outcome));
        }
        let stored = store.snapshot()?.get(&self.key)?;
        Ok(stored.is_some_and(|entry| entry.timestamp == self.written_at).then_some(outcome))
    }
}

/// The timestamp of `commit`, or `None` once it is certain that it will never happen.
pub(super) fn resolve(store: &dyn Store, receipt: u128, commit: u128) -> Result<Option<Timestamp>> {
    let key = key(receipt);
    loop {
        let Some(entry) = store.snapshot()?.get(&key)? else {
            return Err(Error::OutcomeUnknown("the store no longer has its receipt".into()));
        };
        if entry.value == id_bytes(commit) {
            return Ok(Some(entry.timestamp));
        }
        let checks = vec![unchanged(&key, entry.timestamp)];
        let voiding = Commit { checks, writes: vec![void(&key)], ..own_commit() };
        if let Outcome::Committed(_) = store.commit(voiding)? {
            return Ok(None);
        }
    }
}

/// Deletes the receipts that have not been written after `cutoff`.
pub(super) fn prune(store: &dyn Store, cutoff: Timestamp) -> Result<()> {
    let mut commit = own_commit();
    let receipts = KeyRange::prefix(&PREFIX);
    store.snapshot()?.scan(&receipts, Direction::Forward, PRUNE_MAX_RECEIPTS, &mut |pair| {
        if pair.timestamp <= cutoff {
            let key = Bytes::copy_from_slice(pair.key);
            commit.checks.push(unchanged(&key, pair.timestamp));
            commit.writes.push(Write::Delete { key });
        }
    })?;
    if !commit.writes.is_empty() {
        // A conflict means that one came back into use, and leaves the rest for the next time.
        store.commit(commit)?;
    }
    Ok(())
}

fn key(receipt: u128) -> Bytes {
    [&PREFIX[..], &receipt.to_be_bytes()].concat().into()
}

fn id_bytes(commit: u128) -> Bytes {
    Bytes::copy_from_slice(&commit.to_be_bytes())
}

fn unchanged(key: &Bytes, timestamp: Timestamp) -> Check {
    Check::Key { key: key.clone(), timestamp: Some(timestamp) }
}

fn void(key: &Bytes) -> Write {
    Write::Put { key: key.clone(), value: Bytes::new() }
}

fn own_commit() -> Commit {
    Commit { id: rand::random(), ..Commit::default() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MemoryStore;

    #[test]
    fn a_pruned_receipt_is_never_taken_for_an_answer() {
        let store = MemoryStore::new();
        let mut old = Receipt::open(&store).unwrap();
        let mut recent = Receipt::open(&store).unwrap();
        let outcome = old.commit(&store, Commit { id: 1, ..Commit::default() }).unwrap();
        let Some(Outcome::Committed(cutoff)) = outcome else { panic!("{outcome:?}") };
        recent.commit(&store, Commit { id: 2, ..Commit::default() }).unwrap();

        prune(&store, cutoff).unwrap();

        assert!(matches!(resolve(&store, old.id, 1), Err(Error::OutcomeUnknown(_))));
        assert_eq!(old.commit(&store, Commit { id: 3, ..Commit::default() }), Ok(None));
        assert_eq!(resolve(&store, recent.id, 2), Ok(Some(cutoff + 1)));
    }
}
