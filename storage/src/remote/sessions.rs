//! The snapshots that the server holds for each client.
//!
//! An open snapshot keeps the store from reusing space, so a client loses its snapshots when its
//! last connection closes or when it falls silent.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::protocol::SnapshotId;
use crate::{Error, Result, Snapshot};

/// A client that holds a snapshot pings well within this.
pub(super) const SILENCE_MAX: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Sessions(Mutex<HashMap<u128, Weak<Session>>>);

pub(super) struct Session(Mutex<State>);

struct State {
    snapshots: HashMap<SnapshotId, Arc<dyn Snapshot>>,
    last_heard: Instant,
}

impl Sessions {
    pub(super) fn join(&self, id: u128) -> Arc<Session> {
        let mut sessions = self.0.lock();
        sessions.get(&id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let state = State { snapshots: HashMap::new(), last_heard: Instant::now() };
            let session = Arc::new(Session(Mutex::new(state)));
            sessions.insert(id, Arc::downgrade(&session));
            session
        })
    }

    /// Forgets the sessions that have ended, and takes the snapshots of those that are silent.
    pub(super) fn sweep(&self, now: Instant) {
        self.0.lock().retain(|_, session| {
            let Some(session) = session.upgrade() else { return false };
            let mut state = session.0.lock();
            if now.saturating_duration_since(state.last_heard) > SILENCE_MAX {
                state.snapshots.clear();
            }
            true
        });
    }
}

impl Session {
    pub(super) fn hear(&self, released: &[SnapshotId]) {
        let mut state = self.0.lock();
        state.last_heard = Instant::now();
        for id in released {
            state.snapshots.remove(id);
        }
    }

    pub(super) fn hold(&self, id: SnapshotId, snapshot: Arc<dyn Snapshot>) {
        self.0.lock().snapshots.insert(id, snapshot);
    }

    pub(super) fn snapshot(&self, id: SnapshotId) -> Result<Arc<dyn Snapshot>> {
        self.0.lock().snapshots.get(&id).cloned().ok_or(Error::SnapshotLost)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{MemoryStore, Store};

    #[test]
    fn a_silent_client_loses_its_snapshots() {
        let sessions = Sessions::default();
        let session = sessions.join(1);
        session.hold(7, MemoryStore::new().snapshot().unwrap());

        sessions.sweep(Instant::now());
        assert!(sessions.join(1).snapshot(7).is_ok());
        sessions.sweep(Instant::now() + SILENCE_MAX * 2);
        assert_eq!(session.snapshot(7).err(), Some(Error::SnapshotLost));
    }
}
