//! What one node allows its clients, as flags of `lockstep serve`.

use std::time::Duration;

use clap::{Args, value_parser};
use lockstep_planner::session;

/// The longest timeout that a session's settings can hold.
const MAX_DURATION: Duration = Duration::from_millis(i32::MAX as u64);

#[derive(Args, Clone, Copy, Debug)]
#[command(next_help_heading = "Limits (a DURATION of 0 is none)")]
pub(crate) struct Limits {
    /// The most sessions at once
    #[arg(long, env = "LOCKSTEP_MAX_CONNECTIONS", value_name = "N", default_value_t = 2000)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,

    /// The longest message from a client that has logged in
    #[arg(long, env = "LOCKSTEP_MAX_MESSAGE_MB", value_name = "MB", default_value_t = 256)]
    #[arg(value_parser = value_parser!(u32).range(1..=1024))]
    max_message_mb: u32,

    /// The most memory for one query, whatever its session sets
    #[arg(long, env = "LOCKSTEP_MAX_QUERY_MEMORY_MB", value_name = "MB", default_value_t = 1024)]
    #[arg(value_parser = value_parser!(u32).range(1..=1 << 20))]
    max_query_memory_mb: u32,

    /// Ends a session whose transaction or cursor has kept old data from being freed for this long
    #[arg(long, env = "LOCKSTEP_MAX_SNAPSHOT_AGE", value_name = "DURATION")]
    #[arg(default_value = "4h", value_parser = duration)]
    max_snapshot_age: Duration,

    /// The statement_timeout that sessions begin with
    #[arg(long, env = "LOCKSTEP_STATEMENT_TIMEOUT", value_name = "DURATION")]
    #[arg(default_value = "0", value_parser = duration)]
    statement_timeout: Duration,

    /// The idle_in_transaction_session_timeout that sessions begin with
    #[arg(long, env = "LOCKSTEP_IDLE_IN_TRANSACTION_TIMEOUT", value_name = "DURATION")]
    #[arg(default_value = "0", value_parser = duration)]
    idle_in_transaction_timeout: Duration,

    /// How long a client may take to log in
    #[arg(long, env = "LOCKSTEP_LOGIN_TIMEOUT", value_name = "DURATION")]
    #[arg(default_value = "1m", value_parser = duration)]
    login_timeout: Duration,

    /// Disconnects a client that reads none of its results for this long
    #[arg(long, env = "LOCKSTEP_WRITE_TIMEOUT", value_name = "DURATION")]
    #[arg(default_value = "15m", value_parser = duration)]
    write_timeout: Duration,

    /// Logs each statement that takes this long
    #[arg(long, env = "LOCKSTEP_LOG_SLOW_STATEMENTS", value_name = "DURATION")]
    #[arg(default_value = "0", value_parser = duration)]
    log_slow_statements: Duration,
}

impl Limits {
    pub(super) fn of_sessions(&self) -> session::Limits {
        session::Limits {
            max_sessions: self.max_connections(),
            max_query_memory_mb: self.max_query_memory_mb,
            max_snapshot_age: unless_zero(self.max_snapshot_age),
            statement_timeout: self.statement_timeout,
            idle_in_transaction_timeout: self.idle_in_transaction_timeout,
            slow_statement: unless_zero(self.log_slow_statements),
        }
    }

    pub(super) fn max_connections(&self) -> usize {
        self.max_connections as usize
    }

    pub(super) fn max_message_bytes(&self) -> usize {
        (self.max_message_mb as usize) << 20
    }

    pub(super) fn login_timeout(&self) -> Option<Duration> {
        unless_zero(self.login_timeout)
    }

    pub(super) fn write_timeout(&self) -> Option<Duration> {
        unless_zero(self.write_timeout)
    }
}

fn unless_zero(duration: Duration) -> Option<Duration> {
    Some(duration).filter(|duration| !duration.is_zero())
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    if text == "0" {
        return Ok(Duration::ZERO);
    }
    let duration = text.parse::<jiff::SignedDuration>().ok().and_then(|it| it.try_into().ok());
    duration
        .filter(|duration| (Duration::from_millis(1)..=MAX_DURATION).contains(duration))
        .ok_or("expected a duration from 1ms to 596h, such as 30s, or 0 for none")
}
