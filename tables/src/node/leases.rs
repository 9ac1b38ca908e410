//! Holding a lease, and judging those of other nodes (§4.3).

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use lockstep_catalog::{Lease, LeaseObserver};
use lockstep_storage::{Check, Snapshot, Timestamp};
use lockstep_values::{Error, Result, SqlState};
use parking_lot::Mutex;

use super::Node;
use crate::keyspace::{self, Space};

/// How often a node looks whether its commits under an older version have ended.
const DRAIN_POLL: Duration = Duration::from_micros(250);
const RENEWAL_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Holder {
    /// When the last successful renewal was sent, in microseconds on the monotonic clock.
    renewed_at: AtomicU64,
    version: AtomicU64,
    /// How many renewals are on their way to the store.
    renewals: AtomicU64,
    observer: Mutex<LeaseObserver>,
}

/// A lease as another node sees it.
pub(crate) struct Observed {
    pub(crate) lease: Lease,
    renewal: Timestamp,
    pub(crate) time_left: Duration,
}

impl Node {
    /// The lease of every node.
    pub fn leases(&self) -> Result<Vec<Lease>> {
        let leases = keyspace::records(&*self.snapshot()?, &Space::Lease.range())?;
        Ok(leases.into_iter().map(|(lease, _)| lease).collect())
    }

    pub(super) fn lease_age(&self) -> Duration {
        let renewed_at = Duration::from_micros(self.lease.renewed_at.load(Ordering::Relaxed));
        self.environment.now().saturating_sub(renewed_at)
    }

    /// Refuses work while the lease has run out and cannot be renewed.
    pub(crate) fn require_lease(&self) -> Result<()> {
        if self.lease_age() < self.options.lease {
            return Ok(());
        }
        self.renew_lease().map_err(|error| {
            Error::new(SqlState::CANNOT_CONNECT_NOW, "this node could not renew its schema lease")
                .with_detail(error.message())
                .with_hint("It resumes by itself once it reaches the store.")
        })
    }

    /// Loads any newer version, and renews if there was one or half the period has passed. Returns
    /// the timestamp up to which it has looked.
    pub(crate) fn keep_lease(&self) -> Result<Timestamp> {
        let (snapshot, catalog) = self.look_for_next()?;
        let version = catalog.version();
        let is_due = || self.lease_age() >= self.options.lease / 2;
        while self.oldest_version_in_use() < version && !is_due() {
            self.environment.sleep(DRAIN_POLL);
        }
        if is_due() || self.lease.version.load(Ordering::Relaxed) < version {
            self.write_lease()?;
        }
        Ok(snapshot.timestamp())
    }

    pub(crate) fn renew_lease(&self) -> Result<()> {
        self.current_catalog()?;
        self.write_lease()
    }

    fn write_lease(&self) -> Result<()> {
        self.lease.renewals.fetch_add(1, Ordering::SeqCst);
        let result = self.send_lease();
        self.lease.renewals.fetch_sub(1, Ordering::SeqCst);
        result
    }

    /// A node has one record, so a version that is outdated on arrival is simply replaced.
    fn send_lease(&self) -> Result<()> {
        if self.is_stopped() {
            return Err(Error::new(SqlState::CANNOT_CONNECT_NOW, "the node is shutting down"));
        }
        let sent_at = self.environment.now();
        let lease = Lease {
            node: self.id,
            name: self.options.name.clone(),
            version: self.oldest_version_in_use(),
            period: self.options.lease,
            renewed_at: self.environment.wall_time(),
        };
        self.commit_if(Vec::new(), vec![Space::Lease.put(self.id, &lease)?])?;
        self.lease.renewed_at.store(sent_at.as_micros() as u64, Ordering::Relaxed);
        self.lease.version.store(lease.version, Ordering::Relaxed);
        Ok(())
    }

    /// Once the node is stopped. A renewal that arrived later would bring the lease back.
    pub(super) fn release_lease(&self) -> Result<()> {
        let deadline = self.environment.now() + RENEWAL_PATIENCE;
        while self.lease.renewals.load(Ordering::SeqCst) > 0 && self.environment.now() < deadline {
            self.environment.sleep(DRAIN_POLL);
        }
        self.commit_if(Vec::new(), vec![Space::Lease.delete(self.id)]).map(drop)
    }

    /// The leases of the other nodes.
    pub(crate) fn observe_leases(&self, snapshot: &dyn Snapshot) -> Result<Vec<Observed>> {
        let mut leases = keyspace::records::<Lease>(snapshot, &Space::Lease.range())?;
        leases.retain(|(lease, _)| lease.node != self.id);
        let times_left = self.lease.observer.lock().observe(&leases, self.environment.now());
        let observed = |((lease, renewal), time_left)| Observed { lease, renewal, time_left };
        Ok(leases.into_iter().zip(times_left).map(observed).collect())
    }

    /// Deletes the leases that have run out, so that a dead node is waited for only once, and its
    /// jobs and advisory locks are free. A node that was only frozen writes its lease again.
    pub(crate) fn revoke_expired_leases(&self) -> Result<()> {
        let leases = self.observe_leases(&*self.snapshot()?)?;
        for Observed { lease, renewal, .. } in leases.iter().filter(|it| it.time_left.is_zero()) {
            let unrenewed =
                Check::Key { key: Space::Lease.key(lease.node), timestamp: Some(*renewal) };
            if self.commit_if(vec![unrenewed], vec![Space::Lease.delete(lease.node)])? {
                tracing::warn!(node = ?lease.name, "a node's lease has run out");
            }
        }
        Ok(())
    }
}
