//! What a node's operator limits in its sessions, and learns of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use super::registry::now;
use super::{Registry, Session};
use crate::{password, sql};

/// How often snapshots are looked at. Statements are spared a look at the clock for each row.
const PATROL_INTERVAL: Duration = Duration::from_millis(250);
const LOGGED_TEXT_BYTES: usize = 2048;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_sessions: usize,
    pub max_query_memory_mb: u32,
    /// A snapshot keeps the store from reusing space, so a session that holds one longer is ended.
    pub max_snapshot_age: Option<Duration>,
    /// These two are defaults, which a session may change. Zero is none.
    pub statement_timeout: Duration,
    pub idle_in_transaction_timeout: Duration,
    /// A statement that takes this long is logged.
    pub slow_statement: Option<Duration>,
}

impl Limits {
    /// The settings that every session begins with.
    pub(super) fn default_settings(&self) -> [(String, String); 3] {
        let milliseconds = |timeout: Duration| timeout.as_millis().to_string();
        [
            ("lockstep.query_memory", self.max_query_memory()),
            ("statement_timeout", milliseconds(self.statement_timeout)),
            ("idle_in_transaction_session_timeout", milliseconds(self.idle_in_transaction_timeout)),
        ]
        .map(|(name, value)| (name.to_owned(), value))
    }

    pub(super) fn max_query_memory(&self) -> String {
        format!("{}MB", self.max_query_memory_mb)
    }
}

/// The sessions open now, and totals since the node started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts<T = u64> {
    pub sessions: T,
    pub connections: T,
    pub statements: T,
    pub errors: T,
    /// Commits that the store refused because of another transaction.
    pub conflicts: T,
    /// Conflicts and lost snapshots after which a replay let the transaction go on.
    pub replays: T,
}

#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, amount: i64) {
        self.0.fetch_add(amount.cast_unsigned(), Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

impl Registry {
    pub fn counts(&self) -> Counts {
        let Counts { sessions, connections, statements, errors, conflicts, replays } =
            &self.counters;
        Counts {
            sessions: sessions.get(),
            connections: connections.get(),
            statements: statements.get(),
            errors: errors.get(),
            conflicts: conflicts.get(),
            replays: replays.get(),
        }
    }
}

/// Ends the sessions with old snapshots, for as long as there is a registry.
pub(super) fn start_patrol(registry: &Arc<Registry>) -> std::io::Result<()> {
    let Some(max_age) = registry.limits.max_snapshot_age else { return Ok(()) };
    let registry = Arc::downgrade(registry);
    let patrol = move || {
        while let Some(registry) = registry.upgrade() {
            registry.end_snapshots_before(now().saturating_sub(max_age.as_micros() as i64));
            drop(registry);
            thread::sleep(PATROL_INTERVAL);
        }
    };
    thread::Builder::new().name("snapshots".to_owned()).spawn(patrol).map(drop)
}

impl Session {
    /// When the oldest snapshot that the session may hold was taken, at the earliest.
    pub(super) fn snapshot_start(&self) -> Option<i64> {
        self.pending.start_time.into_iter().chain(self.portals.oldest_snapshot()).min()
    }

    /// Call it when work on the latest message ends.
    pub(super) fn log_if_slow(&self) {
        let Some(threshold) = self.shared.registry.limits.slow_statement else { return };
        let taken = Duration::from_micros((now() - self.query_time).try_into().unwrap_or(0));
        if self.query.is_empty() || taken < threshold {
            return;
        }
        let mut words = self.query.as_bytes().windows("password".len());
        let text = if words.any(|word| word.eq_ignore_ascii_case(b"password")) {
            password::WITHHELD
        } else {
            sql::clip(&self.query, LOGGED_TEXT_BYTES)
        };
        let login = &self.shared.handle.login;
        tracing::warn!(
            milliseconds = taken.as_millis() as u64,
            pid = self.pid(),
            user = %login.user,
            database = %login.database,
            statement = text,
            "slow statement"
        );
    }
}
