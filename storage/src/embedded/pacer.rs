//! Decides when to checkpoint, and holds commits back while checkpoints lag or fail.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::engine::Engine;
use super::queue::{AbortOnPanic, Size};
use crate::{Error, Result};

/// Small commits wait once the active layer is this many times due. Bulk ones wait at once.
const SMALL_COMMIT_HEADROOM: usize = 8;
/// Scans are quickest with empty layers, so a store that takes less than `QUIET_BYTES` in this
/// time is checkpointed early, unless it holds next to nothing.
const QUIET_TIME: Duration = Duration::from_millis(250);
const QUIET_BYTES: usize = 2 << 10;
const NEGLIGIBLE_BYTES: usize = 256 << 10;

pub(super) struct Pacer {
    engine: Arc<Engine>,
    /// The weight at which the active layer is due.
    due_bytes: usize,
    state: Mutex<State>,
    work: Condvar,
    room: Condvar,
}

#[derive(Default)]
struct State {
    /// Why the last checkpoint failed. Commits are refused until one succeeds.
    failure: Option<Error>,
    /// Each failure loses the open snapshots, so only a refused commit brings on another try.
    wants_retry: bool,
    is_stopped: bool,
}

impl Pacer {
    pub(super) fn new(engine: Arc<Engine>, due_bytes: usize) -> Pacer {
        let (work, room) = (Condvar::new(), Condvar::new());
        Pacer { engine, due_bytes, state: Mutex::default(), work, room }
    }

    fn weight_bytes(&self) -> usize {
        self.engine.current().active.weight_bytes
    }

    /// Waits until the layers have room for a commit.
    pub(super) fn admit(&self, size: Size) -> Result<()> {
        let limit = self.due_bytes * if size == Size::Small { SMALL_COMMIT_HEADROOM } else { 1 };
        let mut state = self.state.lock();
        loop {
            if let Some(failure) = state.failure.clone() {
                state.wants_retry = true;
                return Err(failure);
            }
            let weight = self.weight_bytes();
            if weight >= self.due_bytes {
                self.work.notify_one();
            }
            if weight < limit || state.is_stopped {
                return Ok(());
            }
            self.room.wait(&mut state);
        }
    }

    /// Makes checkpoints until it is stopped.
    pub(super) fn run(&self) {
        let _guard = AbortOnPanic;
        // Kept for a while, so that this thread frees it, and not the last client to read it.
        let mut spent = None;
        let mut state = self.state.lock();
        while !state.is_stopped {
            let before = self.weight_bytes();
            let mut is_due = before >= self.due_bytes && state.failure.is_none();
            if !is_due {
                let is_late = self.work.wait_for(&mut state, QUIET_TIME).timed_out();
                MutexGuard::unlocked(&mut state, || drop(spent.take()));
                let is_quiet = is_late && self.weight_bytes() < before + QUIET_BYTES;
                is_due = match state.failure {
                    Some(_) => std::mem::take(&mut state.wants_retry),
                    None => is_quiet && before >= NEGLIGIBLE_BYTES,
                };
            }
            if is_due && !state.is_stopped {
                state.failure = MutexGuard::unlocked(&mut state, || {
                    let layer = self.engine.checkpoint(|| self.announce_room());
                    layer.map(|layer| spent = Some(layer)).err()
                });
                if let Some(failure) = &state.failure {
                    tracing::error!(
                        "cannot write the data file, so commits are refused: {failure}"
                    );
                    self.room.notify_all();
                }
            }
        }
    }

    fn announce_room(&self) {
        let _state = self.state.lock();
        self.room.notify_all();
    }

    pub(super) fn stop(&self) {
        self.state.lock().is_stopped = true;
        self.work.notify_all();
        self.room.notify_all();
    }
}
