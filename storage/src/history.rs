//! The keys that recent commits wrote. A deleted key leaves no timestamp in the store, so range
//! checks are answered from here.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::Timestamp;
use crate::footprint::{Footprint, RangeSet};

/// Holds minutes of small commits, or seconds of a backfill.
pub(crate) const DEFAULT_LIMIT_BYTES: usize = 64 << 20;

pub(crate) struct History {
    /// Every commit after `horizon`, oldest first.
    commits: VecDeque<(Timestamp, Arc<Footprint>)>,
    horizon: Timestamp,
    size_bytes: usize,
    limit_bytes: usize,
}

impl History {
    /// A history that knows nothing of the commits up to `horizon`.
    pub(crate) fn new(horizon: Timestamp, limit_bytes: usize) -> History {
        History { commits: VecDeque::new(), horizon, size_bytes: 0, limit_bytes }
    }

    pub(crate) fn record(&mut self, timestamp: Timestamp, footprint: Arc<Footprint>) {
        self.size_bytes += footprint.size_bytes();
        self.commits.push_back((timestamp, footprint));
        while self.size_bytes > self.limit_bytes
            && let Some((timestamp, footprint)) = self.commits.pop_front()
        {
            self.size_bytes -= footprint.size_bytes();
            self.horizon = timestamp;
        }
    }

    /// False only if no commit after `since` wrote within `ranges`.
    pub(crate) fn may_have_changed(&self, ranges: &RangeSet, since: Timestamp) -> bool {
        let mut newer = self.commits.iter().rev().take_while(|(timestamp, _)| *timestamp > since);
        since < self.horizon || newer.any(|(_, footprint)| footprint.touches(ranges))
    }
}
