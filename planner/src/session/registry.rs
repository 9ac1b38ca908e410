//! The sessions of one node, as other threads see and stop them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use lockstep_catalog::Oid;
use lockstep_tables::{AdvisoryLock, Node};
use lockstep_values::{Error, Result, SqlState};
use parking_lot::{Condvar, Mutex};

use super::oversight::{Counter, start_patrol};
use super::{Counts, Limits, Session, Status};

/// How long ended sessions get to clean up at shutdown.
const FAREWELL: Duration = Duration::from_secs(2);
const NO_DEADLINE: u64 = u64::MAX;

pub struct Registry {
    pub(super) node: Arc<Node>,
    pub(super) limits: Limits,
    pub(super) counters: Counts<Counter>,
    handles: Mutex<BTreeMap<i32, Arc<Handle>>>,
    departure: Condvar,
    draining: AtomicBool,
}

/// A client that may have a session.
pub struct Login {
    pub user: String,
    /// The role whose [`Challenge`](super::Challenge) it has met.
    pub role: Oid,
    pub database: String,
    pub settings: Vec<(String, String)>,
    pub address: Option<SocketAddr>,
    /// Whether the node offers TLS.
    pub offers_tls: bool,
    /// What a request to cancel must present.
    pub cancel_secret: Vec<u8>,
    /// Wakes the session's thread if it is waiting for the client.
    pub hang_up: Box<dyn Fn() + Send + Sync>,
}

/// A row of `pg_stat_activity`. Times are in microseconds since the Unix epoch.
#[derive(Clone)]
pub(crate) struct Activity {
    pub pid: i32,
    pub user: Arc<str>,
    pub role: Oid,
    pub database: Arc<str>,
    pub address: Option<SocketAddr>,
    pub application_name: Arc<str>,
    pub session_start: i64,
    pub transaction_start: Option<i64>,
    pub snapshot_start: Option<i64>,
    pub query_start: Option<i64>,
    pub query: Arc<str>,
    /// `None` while a statement runs.
    pub resting: Option<Status>,
}

impl Activity {
    pub(crate) fn state(&self) -> &'static str {
        match self.resting {
            None => "active",
            Some(Status::Idle) => "idle",
            Some(Status::InTransaction) => "idle in transaction",
            Some(Status::Failed) => "idle in transaction (aborted)",
        }
    }
}

/// The part of a session that other threads may touch.
pub(super) struct Handle {
    pub pid: i32,
    pub login: Login,
    pub activity: Mutex<Activity>,
    pub awaited: Mutex<Option<AdvisoryLock>>,
    cancelled: AtomicBool,
    terminated: AtomicBool,
    snapshot_too_old: AtomicBool,
    opened: Instant,
    /// In microseconds after `opened`.
    statement_deadline: AtomicU64,
    transaction_deadline: AtomicU64,
}

impl Registry {
    pub fn new(node: Arc<Node>, limits: Limits) -> std::io::Result<Arc<Registry>> {
        let registry = Arc::new(Registry {
            node,
            limits,
            counters: Counts::default(),
            handles: Mutex::default(),
            departure: Condvar::new(),
            draining: AtomicBool::new(false),
        });
        super::background::install_replanner(&registry);
        start_patrol(&registry)?;
        super::temporary::start_sweeper(&registry)?;
        Ok(registry)
    }

    pub fn open(self: &Arc<Registry>, login: Login) -> Result<Session> {
        let mut handles = self.handles.lock();
        if self.is_draining() {
            return Err(Error::new(
                SqlState::CANNOT_CONNECT_NOW,
                "the database system is shutting down",
            ));
        }
        if handles.len() >= self.limits.max_sessions {
            return Err(Error::new(
                SqlState::TOO_MANY_CONNECTIONS,
                "sorry, too many clients already",
            ));
        }
        // At random, so that a number seldom means one session here and another on the next node.
        let mut pid = 0;
        while pid == 0 || handles.contains_key(&pid) {
            pid = rand::random_range(1..i32::MAX);
        }
        let handle = Arc::new(Handle::new(pid, login));
        handles.insert(pid, Arc::clone(&handle));
        drop(handles);
        self.counters.sessions.add(1);
        self.counters.connections.add(1);
        Session::open(Membership { registry: Arc::clone(self), handle })
    }

    /// Answers a CancelRequest. The sender learns nothing, not even from the time taken.
    pub fn cancel_with_secret(&self, pid: i32, secret: &[u8]) {
        let Some(handle) = self.find(pid) else { return };
        let expected = &handle.login.cancel_secret;
        let difference = expected.iter().zip(secret).fold(0, |bits, (a, b)| bits | (a ^ b));
        if difference == 0 && expected.len() == secret.len() {
            handle.cancel();
        }
    }

    /// Ends idle sessions now, the others at their next transaction, and all after `grace`.
    pub fn drain(&self, grace: Duration) {
        let mut handles = self.handles.lock();
        self.draining.store(true, SeqCst);
        let is_idle = |handle: &&Arc<Handle>| handle.activity.lock().resting == Some(Status::Idle);
        handles.values().filter(is_idle).for_each(|handle| handle.terminate());
        self.departure.wait_while_for(&mut handles, |handles| !handles.is_empty(), grace);
        handles.values().for_each(|handle| handle.terminate());
        self.departure.wait_while_for(&mut handles, |handles| !handles.is_empty(), FAREWELL);
    }

    pub(crate) fn activity(&self) -> Vec<Activity> {
        self.handles.lock().values().map(|handle| handle.activity.lock().clone()).collect()
    }

    /// The role that a session logged in as.
    pub(crate) fn role_of(&self, pid: i32) -> Option<Oid> {
        self.find(pid).map(|handle| handle.login.role)
    }

    /// Returns whether there is such a session.
    pub(crate) fn cancel(&self, pid: i32) -> bool {
        self.find(pid).inspect(|handle| handle.cancel()).is_some()
    }

    /// Returns whether there is such a session.
    pub(crate) fn terminate(&self, pid: i32) -> bool {
        self.find(pid).inspect(|handle| handle.terminate()).is_some()
    }

    pub(super) fn end_snapshots_before(&self, time: i64) {
        for handle in self.handles.lock().values() {
            if handle.activity.lock().snapshot_start.is_some_and(|start| start < time) {
                handle.snapshot_too_old.store(true, SeqCst);
                handle.terminate();
            }
        }
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(SeqCst)
    }

    pub(super) fn find(&self, pid: i32) -> Option<Arc<Handle>> {
        self.handles.lock().get(&pid).cloned()
    }
}

/// Keeps a session in the registry until it is dropped.
pub(super) struct Membership {
    pub registry: Arc<Registry>,
    pub handle: Arc<Handle>,
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.registry.handles.lock().remove(&self.handle.pid);
        self.registry.counters.sessions.add(-1);
        self.registry.departure.notify_all();
    }
}

impl Handle {
    pub(super) fn new(pid: i32, login: Login) -> Handle {
        let activity = Activity {
            pid,
            user: login.user.as_str().into(),
            role: login.role,
            database: login.database.as_str().into(),
            address: login.address,
            application_name: Arc::default(),
            session_start: now(),
            transaction_start: None,
            snapshot_start: None,
            query_start: None,
            query: Arc::default(),
            resting: None,
        };
        Handle {
            pid,
            login,
            activity: Mutex::new(activity),
            awaited: Mutex::default(),
            cancelled: AtomicBool::new(false),
            terminated: AtomicBool::new(false),
            snapshot_too_old: AtomicBool::new(false),
            opened: Instant::now(),
            statement_deadline: AtomicU64::new(NO_DEADLINE),
            transaction_deadline: AtomicU64::new(NO_DEADLINE),
        }
    }

    fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub(super) fn terminate(&self) {
        self.terminated.store(true, SeqCst);
        (self.login.hang_up)();
    }

    /// A cancellation that finds no statement running has no effect.
    pub(super) fn forget_cancellation(&self) {
        self.cancelled.store(false, Relaxed);
    }

    pub(super) fn limit_statement(&self, timeout: Option<Duration>) {
        self.statement_deadline.store(self.deadline(timeout), Relaxed);
    }

    pub(super) fn limit_transaction(&self, timeout: Option<Duration>) {
        self.transaction_deadline.store(self.deadline(timeout), Relaxed);
    }

    pub(super) fn transaction_time_left(&self) -> Option<Duration> {
        self.time_until(&self.transaction_deadline)
    }

    /// Fails if the running statement must stop. It reads the clock only if a timeout is set.
    pub(super) fn check_interrupt(&self) -> Result<()> {
        self.check_not_ended()?;
        let cause = if self.cancelled.load(Relaxed) {
            "user request"
        } else if self.time_until(&self.statement_deadline) == Some(Duration::ZERO) {
            "statement timeout"
        } else {
            return Ok(());
        };
        Err(Error::new(SqlState::QUERY_CANCELED, format!("canceling statement due to {cause}")))
    }

    pub(super) fn check_not_ended(&self) -> Result<()> {
        if self.snapshot_too_old.load(SeqCst) {
            Err(ending(SqlState::SNAPSHOT_TOO_OLD, "a snapshot that is too old").with_hint(
                "End transactions and close cursors sooner, or raise the node's --max-snapshot-age.",
            ))
        } else if self.terminated.load(SeqCst) {
            Err(ending(SqlState::ADMIN_SHUTDOWN, "administrator command"))
        } else if self.transaction_time_left() == Some(Duration::ZERO) {
            Err(ending(SqlState::TRANSACTION_TIMEOUT, "transaction timeout"))
        } else {
            Ok(())
        }
    }

    fn deadline(&self, timeout: Option<Duration>) -> u64 {
        timeout.map_or(NO_DEADLINE, |timeout| (self.opened.elapsed() + timeout).as_micros() as u64)
    }

    fn time_until(&self, deadline: &AtomicU64) -> Option<Duration> {
        let deadline = Some(deadline.load(Relaxed)).filter(|deadline| *deadline != NO_DEADLINE)?;
        Some(Duration::from_micros(deadline).saturating_sub(self.opened.elapsed()))
    }
}

/// Why a session ends.
pub(super) fn ending(state: SqlState, cause: &str) -> Error {
    Error::new(state, format!("terminating connection due to {cause}"))
}

/// In microseconds since the Unix epoch.
pub(super) fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
}
