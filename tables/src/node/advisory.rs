//! Advisory locks that hold across nodes. A lock counts only while its holder's node has a lease.

use std::time::Duration;

use lockstep_catalog::{Lease, NodeId, Oid};
use lockstep_storage::{Check, KeyRange, Snapshot, Write};
use lockstep_values::Result;
use serde::{Deserialize, Serialize};

use super::Node;
use crate::keyspace::{self, Space};

/// One session's hold on one advisory lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AdvisoryLock {
    pub database: Oid,
    pub key: i64,
    /// Whether the key was given as two integers, which makes it another lock.
    pub is_pair: bool,
    pub pid: i32,
    pub shared: bool,
}

type Hold = (NodeId, AdvisoryLock);

impl AdvisoryLock {
    fn prefix(&self) -> Vec<u8> {
        let head = [Space::Advisory as u8, u8::from(self.is_pair)];
        [&head[..], &self.database.to_be_bytes(), &self.key.to_be_bytes()].concat()
    }

    fn hold_key(&self, node: NodeId) -> bytes::Bytes {
        let holder = [node.to_be_bytes(), self.pid.to_be_bytes()].concat();
        [self.prefix(), holder, vec![u8::from(self.shared)]].concat().into()
    }
}

/// The holds in `range` whose nodes are alive, and those whose nodes are not.
fn holds(snapshot: &dyn Snapshot, range: &KeyRange) -> Result<(Vec<Hold>, Vec<Hold>)> {
    let (mut live, mut dead) = (Vec::new(), Vec::new());
    for (hold, _) in keyspace::records::<Hold>(snapshot, range)? {
        let has_lease = Space::Lease.get::<Lease>(snapshot, hold.0)?.is_some();
        if has_lease { &mut live } else { &mut dead }.push(hold);
    }
    Ok((live, dead))
}

impl Node {
    /// Takes the lock unless another session holds it in a conflicting mode.
    pub fn try_advisory_lock(&self, lock: &AdvisoryLock) -> Result<bool> {
        self.require_lease()?;
        let range = KeyRange::prefix(&lock.prefix());
        let blocks = |(node, held): &Hold| {
            (*node, held.pid) != (self.id, lock.pid) && !(held.shared && lock.shared)
        };
        loop {
            let snapshot = self.snapshot()?;
            let (live, dead) = holds(&*snapshot, &range)?;
            if live.iter().any(blocks) {
                return Ok(false);
            }
            let mut writes: Vec<Write> = dead
                .iter()
                .map(|(node, held)| Write::Delete { key: held.hold_key(*node) })
                .collect();
            let value = keyspace::encode(&(self.id, lock))?;
            writes.push(Write::Put { key: lock.hold_key(self.id), value });
            let unchanged = Check::Range { range: range.clone(), since: snapshot.timestamp() };
            if self.commit_if(vec![unchanged], writes)? {
                return Ok(true);
            }
        }
    }

    pub fn advisory_unlock(&self, lock: &AdvisoryLock) -> Result<()> {
        self.commit_if(Vec::new(), vec![Write::Delete { key: lock.hold_key(self.id) }]).map(drop)
    }

    /// Waits at most `timeout` for a hint that some advisory lock has been freed.
    pub fn await_advisory_change(&self, timeout: Duration) -> Result<()> {
        self.watch(&Space::Advisory.range(), self.snapshot()?.timestamp(), timeout)
    }

    /// Every advisory lock that is held, with its holder's node.
    pub fn advisory_locks(&self) -> Result<Vec<(NodeId, AdvisoryLock)>> {
        Ok(holds(&*self.snapshot()?, &Space::Advisory.range())?.0)
    }
}
