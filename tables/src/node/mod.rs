//! A node: what one process knows of the cluster, and the upkeep that it owes it.
//!
//! It holds nothing that the store does not, so it may be killed at any moment.

mod advisory;
mod environment;
mod estimates;
mod ids;
mod leases;
mod repository;
mod samples;
mod sequences;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use lockstep_catalog::{FIRST_ID, NodeId};
use lockstep_storage::{Check, Commit, KeyRange, Outcome, Snapshot, Store, Timestamp, Write};
use lockstep_values::datetime::{Settings, Zone};
use lockstep_values::{Error, Result};
use parking_lot::Mutex;

pub use advisory::AdvisoryLock;
pub(crate) use environment::{Environment, STACK_BYTES, System};
pub(crate) use ids::{Allocator, take_numbers};
pub use sequences::Sequences;

use crate::error::Sql;
use crate::jobs::Runners;
use crate::keyspace::Counter;
use crate::sabotage::Sabotage;

/// How a node is set up.
#[derive(Clone, Debug)]
pub struct Options {
    /// What operators see it as.
    pub name: String,
    /// The longest that it can delay a schema change by dying or freezing.
    pub lease: Duration,
    /// How many pairs a reorganization writes in one commit. Clients' commits wait behind one.
    pub batch_rows: usize,
    /// The most memory that one transaction's writes may take.
    pub max_transaction_bytes: usize,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            name: String::new(),
            lease: Duration::from_secs(10),
            batch_rows: 2048,
            max_transaction_bytes: 4 << 30,
        }
    }
}

/// How a node is doing.
#[derive(Clone, Copy, Debug)]
pub struct Statistics {
    /// Commits that lost to another transaction, since the node started.
    pub conflicts: u64,
    /// Commits that the store refused for their schema version, since the node started.
    pub fenced_writes: u64,
    /// The time since the lease was renewed.
    pub lease_age: Duration,
    pub lease_period: Duration,
    pub version: u64,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) conflicts: AtomicU64,
    fenced_writes: AtomicU64,
}

/// One of the stateless servers that share a store.
pub struct Node {
    id: NodeId,
    pub(crate) options: Options,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) environment: Arc<dyn Environment>,
    pub(crate) ids: Allocator,
    pub(crate) row_ids: Allocator,
    pub(crate) runners: Runners,
    pub(crate) counters: Counters,
    repository: repository::Repository,
    lease: leases::Holder,
    sequence_blocks: sequences::Blocks,
    estimates: estimates::Estimates,
    samples: samples::Samples,
    zones: Mutex<HashMap<String, Arc<Settings>>>,
    stopped: AtomicBool,
    #[cfg(test)]
    pub(crate) sabotage: std::sync::OnceLock<Sabotage>,
}

impl Node {
    /// Joins the cluster, setting up the store if it is new, and keeps up its lease and runs jobs
    /// in the background until [`Node::shutdown`].
    pub fn start(store: Arc<dyn Store>, options: Options) -> Result<Arc<Node>> {
        let node = Node::open(store, Arc::new(System::new()), options)?;
        node.start_upkeep();
        Ok(node)
    }

    /// Joins the cluster and takes a lease, but does nothing until it is called.
    pub(crate) fn open(
        store: Arc<dyn Store>,
        environment: Arc<dyn Environment>,
        options: Options,
    ) -> Result<Arc<Node>> {
        let mut node = Node {
            id: 0,
            options,
            store,
            environment,
            ids: Allocator::new(Counter::Id, u64::from(FIRST_ID / 2), 64),
            row_ids: Allocator::new(Counter::RowId, 1, 1 << 20),
            runners: Runners::default(),
            counters: Counters::default(),
            repository: Default::default(),
            lease: Default::default(),
            sequence_blocks: Default::default(),
            estimates: Default::default(),
            samples: samples::Samples::default(),
            zones: Mutex::default(),
            stopped: AtomicBool::new(false),
            #[cfg(test)]
            sabotage: Default::default(),
        };
        node.set_up_store()?;
        node.id = node.new_id()?;
        node.renew_lease()?;
        Ok(Arc::new(node))
    }

    pub(crate) fn start_upkeep(self: &Arc<Node>) {
        let node = Arc::clone(self);
        self.environment.spawn("upkeep", Box::new(move || node.keep_up()));
    }

    /// Gives up the lease, so that no change waits for this node, and leaves its jobs to others.
    pub fn shutdown(&self) {
        self.stopped.store(true, Ordering::SeqCst);
        if let Err(error) = self.release_lease() {
            tracing::warn!(%error, "could not release the lease; it will run out");
        }
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    /// It does not touch the store.
    pub fn statistics(&self) -> Statistics {
        Statistics {
            conflicts: self.counters.conflicts.load(Ordering::Relaxed),
            fenced_writes: self.counters.fenced_writes.load(Ordering::Relaxed),
            lease_age: self.lease_age(),
            lease_period: self.options.lease,
            version: self.catalog().version(),
        }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::SeqCst)
    }

    fn keep_up(self: &Arc<Node>) {
        const LOOKS_PER_LEASE: u32 = 8;
        let tick = self.options.lease / LOOKS_PER_LEASE;
        let no_keys = KeyRange { start: Default::default(), end: Default::default() };
        let mut next_look = Duration::ZERO;
        while !self.is_stopped() {
            let result = self.keep_lease().and_then(|since| {
                if self.environment.now() >= next_look {
                    next_look = self.environment.now() + tick;
                    self.revoke_expired_leases()?;
                    self.adopt_jobs()?;
                }
                let timeout = next_look.saturating_sub(self.environment.now());
                self.store.watch(&no_keys, since, timeout).sql()
            });
            if let Err(error) = result {
                tracing::warn!(%error, "upkeep failed and will be tried again");
                self.environment.sleep(tick.min(Duration::from_millis(250)));
            }
        }
    }

    pub(crate) fn snapshot(&self) -> Result<Arc<dyn Snapshot>> {
        self.store.snapshot().sql()
    }

    /// Sends a commit under an id of its own.
    pub(crate) fn commit(&self, mut commit: Commit) -> Result<Outcome> {
        let random = || u128::from(self.environment.random());
        commit.id = random() << 64 | random();
        if self.is_sabotaged(Sabotage::NoFence) {
            commit.fence = None;
        }
        let outcome = self.store.commit(commit).sql()?;
        self.counters
            .fenced_writes
            .fetch_add(u64::from(outcome == Outcome::Fenced), Ordering::Relaxed);
        Ok(outcome)
    }

    /// Commits bookkeeping that obeys no schema, and returns whether its checks held.
    pub(crate) fn commit_if(&self, checks: Vec<Check>, writes: Vec<Write>) -> Result<bool> {
        let outcome = self.commit(Commit { checks, writes, ..Commit::default() })?;
        Ok(matches!(outcome, Outcome::Committed(_)))
    }

    /// Waits for a hint that `range` or the versions have changed.
    pub(crate) fn watch(
        &self,
        range: &KeyRange,
        since: Timestamp,
        timeout: Duration,
    ) -> Result<()> {
        self.store.watch(range, since, timeout).sql()
    }

    pub(crate) fn zone_settings(&self, name: &str) -> Result<Arc<Settings>> {
        let mut zones = self.zones.lock();
        if let Some(settings) = zones.get(name) {
            return Ok(Arc::clone(settings));
        }
        let unknown = || Error::invalid_parameter(format!("time zone \"{name}\" not recognized"));
        let zone = Zone::from_setting(name).ok_or_else(unknown)?;
        let settings = Arc::new(Settings { zone, ..Settings::DEFAULT });
        zones.insert(name.to_owned(), Arc::clone(&settings));
        Ok(settings)
    }

    #[cfg(test)]
    pub(crate) fn is_sabotaged(&self, sabotage: Sabotage) -> bool {
        self.sabotage.get() == Some(&sabotage)
    }

    #[cfg(not(test))]
    pub(crate) fn is_sabotaged(&self, _: Sabotage) -> bool {
        false
    }
}
