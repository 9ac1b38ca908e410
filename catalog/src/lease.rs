//! Schema leases (§4.3). They let a job go on early; safety rests on the fence alone.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Names one run of a node. A restarted node has a new one.
pub type NodeId = u32;

/// A node's word that it has no commit in flight under a version before `version`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    pub node: NodeId,
    pub name: String,
    pub version: u64,
    pub period: Duration,
    /// Microseconds since the Unix epoch by the holder's clock. Only for people to read.
    pub renewed_at: i64,
}

/// Tells when leases run out without comparing clocks: a lease has run out once the observer has
/// seen it go unrenewed for its period.
#[derive(Debug, Default)]
pub struct LeaseObserver {
    /// For each node, its last renewal and when the observer first saw that.
    seen: BTreeMap<NodeId, (u64, Duration)>,
}

impl LeaseObserver {
    /// Takes every lease with the timestamp of its last renewal, and returns the time each has
    /// left. `now` is the observer's monotonic clock.
    pub fn observe(&mut self, leases: &[(Lease, u64)], now: Duration) -> Vec<Duration> {
        let before = std::mem::take(&mut self.seen);
        let time_left = |(lease, renewal): &(Lease, u64)| {
            let since = match before.get(&lease.node) {
                Some((seen, since)) if seen >= renewal => *since,
                _ => now,
            };
            self.seen.insert(lease.node, (*renewal, since));
            (since + lease.period).saturating_sub(now)
        };
        leases.iter().map(time_left).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_runs_out_one_period_after_its_last_renewal_was_seen() {
        let seconds = Duration::from_secs;
        let lease =
            Lease { node: 1, name: "a".into(), version: 1, period: seconds(10), renewed_at: 0 };
        let mut observer = LeaseObserver::default();
        let mut left =
            |renewal, now| observer.observe(&[(lease.clone(), renewal)], seconds(now))[0];
        assert_eq!(left(7, 100), seconds(10));
        assert_eq!(left(7, 104), seconds(6));
        assert_eq!(left(8, 105), seconds(10));
        assert_eq!(left(8, 200), Duration::ZERO);
    }
}
