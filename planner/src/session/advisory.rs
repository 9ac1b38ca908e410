//! Advisory locks. The store knows who holds each; the session counts how often it took it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use lockstep_tables::AdvisoryLock;
use lockstep_values::{Error, Result, SqlState};
use parking_lot::Mutex;

use super::shared::Shared;

const MAX_LOCKS: usize = 10_000;
/// How often a waiter looks whether it has been cancelled.
const POLL: Duration = Duration::from_millis(50);
/// How long a session waits before it looks for a deadlock.
const DEADLOCK_PATIENCE: Duration = Duration::from_secs(1);

/// One `bigint` and two `integer`s never name the same lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum AdvisoryKey {
    Single(i64),
    Pair(i32, i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum AdvisoryMode {
    Exclusive,
    Shared,
}

impl AdvisoryMode {
    pub(super) fn name(self) -> &'static str {
        match self {
            AdvisoryMode::Exclusive => "ExclusiveLock",
            AdvisoryMode::Shared => "ShareLock",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum AdvisoryScope {
    Session,
    Transaction,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Request {
    pub key: AdvisoryKey,
    pub mode: AdvisoryMode,
    pub action: Action,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Action {
    Lock { scope: AdvisoryScope, wait: bool },
    Unlock,
}

type Name = (AdvisoryKey, AdvisoryMode);

#[derive(Default)]
pub(super) struct Advisory(Mutex<Held>);

#[derive(Default)]
struct Held {
    /// How many times each was taken for the session.
    for_session: BTreeMap<Name, u64>,
    /// In the order taken, so that a rollback to a savepoint frees the latest.
    for_transaction: Vec<Name>,
}

impl Held {
    fn contains(&self, name: &Name) -> bool {
        self.for_session.contains_key(name) || self.for_transaction.contains(name)
    }

    /// Frees a lock in the store, unless the session has another claim to it.
    fn free(&self, name: Name, session: &Shared) {
        if !self.contains(&name)
            && let Err(error) = session.registry.node.advisory_unlock(&stored(name, session))
        {
            tracing::warn!(%error, "cannot release an advisory lock");
        }
    }
}

impl Advisory {
    pub(super) fn perform(
        &self,
        Request { key, mode, action }: Request,
        session: &Shared,
        timeout: Option<Duration>,
    ) -> Result<bool> {
        let name = (key, mode);
        let mut held = self.0.lock();
        let Action::Lock { scope, wait } = action else {
            let Some(count) = held.for_session.remove(&name) else { return Ok(false) };
            held.for_session.extend((count > 1).then_some((name, count - 1)));
            held.free(name, session);
            return Ok(true);
        };
        if !held.contains(&name) {
            let count = held.for_session.len() + held.for_transaction.len();
            super::check_room(count, MAX_LOCKS, "advisory locks")?;
            let lock = stored(name, session);
            if !session.registry.node.try_advisory_lock(&lock)? {
                if !wait {
                    return Ok(false);
                }
                *session.handle.awaited.lock() = Some(lock);
                let waited = wait_for(&lock, session, timeout);
                *session.handle.awaited.lock() = None;
                waited?;
            }
        }
        match scope {
            AdvisoryScope::Session => *held.for_session.entry(name).or_default() += 1,
            AdvisoryScope::Transaction if held.for_transaction.contains(&name) => {}
            AdvisoryScope::Transaction => held.for_transaction.push(name),
        }
        Ok(true)
    }

    pub(super) fn transaction_lock_count(&self) -> usize {
        self.0.lock().for_transaction.len()
    }

    /// Releases all but the first `kept`.
    pub(super) fn release_transaction_locks(&self, kept: usize, session: &Shared) {
        let mut held = self.0.lock();
        while held.for_transaction.len() > kept
            && let Some(name) = held.for_transaction.pop()
        {
            held.free(name, session);
        }
    }

    pub(super) fn release_session_locks(&self, session: &Shared) {
        let mut held = self.0.lock();
        while let Some((name, _)) = held.for_session.pop_first() {
            held.free(name, session);
        }
    }
}

fn stored((key, mode): Name, session: &Shared) -> AdvisoryLock {
    let (key, is_pair) = match key {
        AdvisoryKey::Single(key) => (key, false),
        AdvisoryKey::Pair(high, low) => (i64::from(high) << 32 | i64::from(low as u32), true),
    };
    let shared = mode == AdvisoryMode::Shared;
    AdvisoryLock { database: session.database, key, is_pair, pid: session.handle.pid, shared }
}

fn wait_for(lock: &AdvisoryLock, session: &Shared, timeout: Option<Duration>) -> Result<()> {
    let node = &session.registry.node;
    let start = Instant::now();
    let mut has_looked_for_deadlock = false;
    loop {
        node.await_advisory_change(POLL)?;
        session.handle.check_interrupt()?;
        if node.try_advisory_lock(lock)? {
            return Ok(());
        }
        if timeout.is_some_and(|timeout| start.elapsed() >= timeout) {
            let message = "canceling statement due to lock timeout";
            return Err(Error::new(SqlState::LOCK_NOT_AVAILABLE, message));
        }
        // Once is enough: whoever closes a cycle later will find it.
        if start.elapsed() >= DEADLOCK_PATIENCE && !has_looked_for_deadlock {
            has_looked_for_deadlock = true;
            check_no_deadlock(lock, session)?;
        }
    }
}

/// Follows the waits of this node's sessions. Other nodes do not say what theirs wait for.
fn check_no_deadlock(wanted: &AdvisoryLock, session: &Shared) -> Result<()> {
    let registry = &session.registry;
    let mut held = registry.node.advisory_locks()?;
    held.retain(|(node, _)| *node == registry.node.id());
    let mut awaited = vec![*wanted];
    let mut visited = BTreeSet::new();
    while let Some(waiting) = awaited.pop() {
        for (_, holder) in held.iter().filter(|(_, holder)| blocks(holder, &waiting)) {
            if holder.pid == wanted.pid {
                return Err(Error::new(SqlState::DEADLOCK_DETECTED, "deadlock detected"));
            }
            if visited.insert(holder.pid) {
                awaited.extend(registry.find(holder.pid).and_then(|it| *it.awaited.lock()));
            }
        }
    }
    Ok(())
}

fn blocks(held: &AdvisoryLock, wanted: &AdvisoryLock) -> bool {
    let name = |lock: &AdvisoryLock| (lock.database, lock.key, lock.is_pair);
    name(held) == name(wanted) && held.pid != wanted.pid && !(held.shared && wanted.shared)
}
