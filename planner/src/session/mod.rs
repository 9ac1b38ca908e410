//! One client's conversation: its transaction, settings, prepared statements and portals.
//!
//! Text arrives through `simple` or `extended` and becomes a `prepared` statement, which `dispatch`
//! either carries out on the session itself or turns into a `task` on the transaction. A task runs
//! in a [`Context`] and gives a `stream` of rows. `transaction` keeps the block's state, and
//! `commit` ends it: when the store reports a conflict, the `log` of tasks is replayed at a new
//! snapshot, and the client hears of the conflict only if it would have been told something else.

mod admission;
mod advisory;
mod background;
mod cache;
mod client;
mod commit;
mod context;
mod cursor;
mod digest;
mod dispatch;
mod encoding;
mod extended;
mod literals;
mod log;
mod named;
mod oversight;
mod portal;
mod prepared;
mod registry;
mod run;
mod settings;
mod shared;
mod simple;
mod stream;
mod tape;
mod task;
mod temporary;
mod transaction;
mod utility;

use std::sync::Arc;
use std::time::Duration;

use lockstep_values::{Error, Result, SqlState};

pub(crate) use self::admission::role_of;
pub use self::admission::{Challenge, set_first_password};
pub(crate) use self::advisory::{AdvisoryKey, AdvisoryMode, AdvisoryScope};
use self::cache::Cache;
pub(crate) use self::client::Codec;
pub use self::client::{Client, Column, Description, Format, Row, Severity, Tag, routine};
pub(crate) use self::context::Context;
pub use self::encoding::Encoding;
pub use self::oversight::{Counts, Limits};
use self::portal::Portals;
pub use self::registry::{Login, Registry};
use self::registry::{Membership, ending, now};
use self::settings::{Options, Scoped, Settings};
use self::shared::Shared;
use self::transaction::Pending;
pub use crate::system::install as install_functions;

/// How long a dismissed session waits, so that its client has read its last answer.
const DISMISSAL_DELAY: Duration = Duration::from_secs(1);

/// Every method that takes a [`Client`] answers through it, except that an error is returned. The
/// caller then calls [`fail`](Session::fail) and reports it.
pub struct Session {
    shared: Arc<Shared>,
    status: Status,
    pending: Pending,
    settings: Scoped,
    /// The settings as of the last commit.
    committed_settings: Arc<Settings>,
    /// The settings as the client last heard of them.
    reported_settings: Option<Arc<Settings>>,
    cache: Cache,
    portals: Portals,
    /// The text of the client's latest message, and when that arrived.
    query: Arc<str>,
    query_time: i64,
    /// Whether the message holds several statements, which makes them a block of a kind.
    in_batch: bool,
    is_resting: bool,
    /// Whether its last transaction has ended while the node drains.
    is_dismissed: bool,
    has_temporary_schema: bool,
    _membership: Membership,
}

/// Where a session stands between statements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Outside a transaction block. Statements up to the end of a message, or up to Sync, form an
    /// implicit transaction.
    Idle,
    InTransaction,
    /// In a block that takes nothing but a rollback.
    Failed,
}

/// How far a statement ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Execution {
    Complete,
    /// The portal stopped at its row limit.
    Suspended,
    /// The text held no statement.
    Empty,
}

impl Session {
    fn open(membership: Membership) -> Result<Session> {
        let catalog = membership.registry.node.current_catalog()?;
        membership.registry.check_admission(&membership.handle.login, catalog.public())?;
        let (shared, settings) =
            Shared::open(&membership.registry, &membership.handle, catalog.public())?;
        Ok(Session {
            shared,
            status: Status::Idle,
            pending: Pending::default(),
            settings: Scoped::new(&settings),
            committed_settings: settings,
            reported_settings: None,
            cache: Cache::default(),
            portals: Portals::default(),
            query: Arc::default(),
            query_time: 0,
            in_batch: false,
            is_resting: false,
            is_dismissed: false,
            has_temporary_schema: false,
            _membership: membership,
        })
    }

    pub fn pid(&self) -> i32 {
        self.shared.handle.pid
    }

    pub fn encoding(&self) -> Encoding {
        self.options().encoding
    }

    /// The settings that the client follows and has not been told of: at first, all of them.
    pub fn take_changed_settings(&mut self) -> Vec<(&'static str, String)> {
        let current = &self.settings.current;
        if self.reported_settings.as_ref().is_some_and(|told| Arc::ptr_eq(told, current)) {
            return Vec::new();
        }
        self.shared.handle.activity.lock().application_name =
            Arc::clone(&current.options.application_name);
        current.to_report(self.reported_settings.replace(Arc::clone(current)).as_deref())
    }

    /// Notes that the session now waits for its client.
    pub fn rest(&mut self) -> Status {
        self.pause();
        let mut activity = self.shared.handle.activity.lock();
        activity.resting = Some(self.status);
        activity.transaction_start = self.pending.start_time;
        activity.snapshot_start = self.snapshot_start();
        drop(activity);
        self.is_dismissed = self.status == Status::Idle && self.shared.registry.is_draining();
        self.status
    }

    /// Fails with the reason if the session may not take the message that it has waited for.
    ///
    /// A dismissed session ends only here. Some drivers take a farewell that follows right behind
    /// the answer to `COMMIT` for a failure of that commit.
    pub fn resume(&self) -> Result<()> {
        if self.is_dismissed {
            self.shared.handle.terminate();
        }
        self.check_not_ended()
    }

    /// Notes that the client may take its time over the next message.
    pub fn pause(&mut self) {
        if !std::mem::replace(&mut self.is_resting, true) {
            self.log_if_slow();
        }
        self.pending.release_unused_snapshot();
    }

    /// Fails with the reason if the session must end.
    pub fn check_not_ended(&self) -> Result<()> {
        self.shared.handle.check_not_ended()
    }

    /// How long a resting session may wait for its client.
    pub fn idle_timeout(&self) -> Option<Duration> {
        let idle = match self.status {
            Status::Idle => self.options().idle_timeout,
            Status::InTransaction | Status::Failed => self.options().idle_in_transaction_timeout,
        };
        let linger = self.is_dismissed.then_some(DISMISSAL_DELAY);
        idle.into_iter().chain(linger).chain(self.shared.handle.transaction_time_left()).min()
    }

    pub fn idle_timeout_error(&self) -> Error {
        match self.status {
            Status::Idle => ending(SqlState::IDLE_SESSION_TIMEOUT, "idle-session timeout"),
            Status::InTransaction | Status::Failed => {
                ending(SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT, "idle-in-transaction timeout")
            }
        }
    }

    fn options(&self) -> &Options {
        &self.settings.current.options
    }

    /// Starts work on a message about `text`.
    fn wake(&mut self, text: &Arc<str>) {
        if std::mem::take(&mut self.is_resting) {
            self.shared.handle.forget_cancellation();
        } else {
            self.log_if_slow();
        }
        self.in_batch = false;
        self.query = Arc::clone(text);
        self.query_time = now();
        self.begin_statement();
        let mut activity = self.shared.handle.activity.lock();
        activity.resting = None;
        activity.query = Arc::clone(text);
        activity.query_start = Some(self.query_time);
        activity.transaction_start = self.pending.start_time;
        activity.snapshot_start = self.snapshot_start();
    }

    /// Starts the clocks of a statement, and of its transaction if it is the first.
    fn begin_statement(&mut self) {
        self.shared.handle.limit_statement(self.options().statement_timeout);
        if self.pending.start_time.is_none() {
            self.pending.start_time = Some(self.query_time);
            self.shared.handle.limit_transaction(self.options().transaction_timeout);
        }
    }

    fn notify(&self, severity: Severity, notice: &Error, client: &mut dyn Client) {
        if self.options().sends(severity) {
            client.report(severity, notice);
        }
    }

    fn warn(&self, state: SqlState, message: impl Into<String>, client: &mut dyn Client) {
        self.notify(Severity::Warning, &Error::new(state, message), client);
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.end_transaction(false);
        self.shared.advisory.release_session_locks(&self.shared);
        let Shared { registry, database, temp_schema, .. } = &*self.shared;
        if self.has_temporary_schema
            && let Err(error) = temporary::remove(registry, *database, temp_schema, self.pid())
        {
            tracing::warn!(%error, "cannot drop a session's temporary tables");
        }
    }
}

/// Refuses one more of something that a session keeps in memory.
fn check_room(held: usize, limit: usize, what: &str) -> Result<()> {
    if held < limit {
        return Ok(());
    }
    let message = format!("a session may have at most {limit} {what}");
    Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message))
}
