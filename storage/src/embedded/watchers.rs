//! Watches. The writer wakes only those whose keys it wrote, so an idle watch costs a busy store
//! no thread switches.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::writer::Prepared;
use crate::footprint::RangeSet;
use crate::history::History;
use crate::{Outcome, Timestamp};

/// Covers the moment between a watcher's snapshot and its watch. Past it, the watch ends at once.
const HISTORY_LIMIT_BYTES: usize = 4 << 20;

pub(super) struct Watchers {
    state: Mutex<State>,
}

struct State {
    /// Unlike the writer's history, it holds only commits that snapshots already show.
    history: History,
    versions_changed_at: Timestamp,
    waiting: Vec<Arc<Watcher>>,
}

struct Watcher {
    ranges: RangeSet,
    woken: Condvar,
}

impl Watchers {
    pub(super) fn new(now: Timestamp) -> Watchers {
        let history = History::new(now, HISTORY_LIMIT_BYTES);
        let state = State { history, versions_changed_at: now, waiting: Vec::new() };
        Watchers { state: Mutex::new(state) }
    }

    pub(super) fn wait(&self, ranges: RangeSet, since: Timestamp, timeout: Duration) {
        let mut state = self.state.lock();
        if state.versions_changed_at > since || state.history.may_have_changed(&ranges, since) {
            return;
        }
        let watcher = Arc::new(Watcher { ranges, woken: Condvar::new() });
        state.waiting.push(watcher.clone());
        watcher.woken.wait_for(&mut state, timeout);
        state.waiting.retain(|other| !Arc::ptr_eq(other, &watcher));
    }

    pub(super) fn announce(&self, group: &[Prepared], outcomes: &[Outcome]) {
        let mut state = self.state.lock();
        for (Prepared { commit, footprint, .. }, outcome) in group.iter().zip(outcomes) {
            let Outcome::Committed(timestamp) = *outcome else { continue };
            let changes_versions =
                commit.versions.is_some_and(|it| it.new.latest != it.expected.latest);
            if changes_versions {
                state.versions_changed_at = timestamp;
            }
            state.history.record(timestamp, footprint.clone());
            for watcher in &state.waiting {
                if changes_versions || footprint.touches(&watcher.ranges) {
                    watcher.woken.notify_one();
                }
            }
        }
    }
}
