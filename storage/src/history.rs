//! The keys that recent commits wrote. A deleted key leaves no timestamp in the store, so range
//! checks are answered from here.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::footprint::{Footprint, RangeSet};
use crate::{KeyRange, Timestamp};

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
        since < self.horizon || self.after(since).any(|footprint| footprint.touches(ranges))
    }

    /// The keys of `range` that commits after `since` may have written, in order, if that is known.
    pub(crate) fn keys_written(&self, range: &KeyRange, since: Timestamp) -> Option<Vec<&[u8]>> {
        if since < self.horizon || self.after(since).any(|it| it.clears_within(range)) {
            return None;
        }
        let mut keys: Vec<_> = self.after(since).flat_map(|it| it.keys_in(range)).collect();
        keys.sort_unstable();
        Some(keys)
    }

    fn after(&self, since: Timestamp) -> impl Iterator<Item = &Footprint> {
        let newer = self.commits.iter().rev().take_while(move |(timestamp, _)| *timestamp > since);
        newer.map(|(_, footprint)| &**footprint)
    }
}
