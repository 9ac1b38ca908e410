//! The keys that recent commits wrote. A deleted key leaves no timestamp in the store, so range
//! checks are answered from here.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::footprint::{Footprint, RangeSet};
use crate::{KeyRange, Timestamp};

/// Holds minutes of commits.
pub(crate) const DEFAULT_LIMIT_BYTES: usize = 64 << 20;
/// Of a large commit that this many others have followed, only the outline is remembered. A load or
/// a backfill would otherwise push everything else out.
const EXACT_LARGE_COMMITS: usize = 32;
const LARGE_BYTES: usize = 16 << 10;

pub(crate) struct History {
    /// Every commit after `horizon`, oldest first.
    commits: VecDeque<(Timestamp, Arc<Footprint>)>,
    horizon: Timestamp,
    /// The large commits that are remembered exactly, oldest first.
    large: VecDeque<Timestamp>,
    size_bytes: usize,
    limit_bytes: usize,
}

impl History {
    /// A history that knows nothing of the commits up to `horizon`.
    pub(crate) fn new(horizon: Timestamp, limit_bytes: usize) -> History {
        History {
            commits: VecDeque::new(),
            horizon,
            large: VecDeque::new(),
            size_bytes: 0,
            limit_bytes,
        }
    }

    pub(crate) fn record(&mut self, timestamp: Timestamp, footprint: Arc<Footprint>) {
        self.size_bytes += footprint.size_bytes();
        self.large.extend((footprint.size_bytes() >= LARGE_BYTES).then_some(timestamp));
        self.commits.push_back((timestamp, footprint));
        if self.large.len() > EXACT_LARGE_COMMITS {
            self.blur_oldest();
        }
        while self.size_bytes > self.limit_bytes
            && let Some((timestamp, footprint)) = self.commits.pop_front()
        {
            self.size_bytes -= footprint.size_bytes();
            self.horizon = timestamp;
        }
    }

    fn blur_oldest(&mut self) {
        if let Some(oldest) = self.large.pop_front()
            && let Ok(at) = self.commits.binary_search_by_key(&oldest, |(timestamp, _)| *timestamp)
            && let Some(blurred) = self.commits[at].1.blurred()
        {
            self.size_bytes += blurred.size_bytes();
            self.size_bytes -=
                std::mem::replace(&mut self.commits[at].1, blurred.into()).size_bytes();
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Write;

    #[test]
    fn an_old_large_commit_still_counts_for_every_key_that_it_wrote_and_for_no_other_table() {
        let key = |table: u8, number: u16| [&[table; 5][..], &number.to_be_bytes()].concat();
        let mut history = History::new(0, DEFAULT_LIMIT_BYTES);
        for timestamp in 1..100 {
            let table = if timestamp == 1 { 1 } else { 3 };
            let writes: Vec<_> =
                (0..1000).map(|n| Write::Delete { key: key(table, n).into() }).collect();
            history.record(timestamp, Footprint::of(&writes).into());
        }
        let changed =
            |key: Vec<u8>| history.may_have_changed(&RangeSet::new([&KeyRange::single(&key)]), 0);
        assert!(changed(key(1, 0)) && changed(key(1, 999)) && !changed(key(2, 0)));
        assert_eq!(history.keys_written(&KeyRange::prefix(&[1]), 0), None);
        assert!(history.size_bytes < 2 * EXACT_LARGE_COMMITS * LARGE_BYTES);
    }
}
