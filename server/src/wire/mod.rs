//! PostgreSQL's wire protocol, versions 3.0 and 3.2.
//!
//! A [`Server`] gives each connection a thread. `startup` admits the client and opens its session;
//! `connection` then reads messages (`frontend`), calls the session, and gathers the answers
//! (`backend`) in one buffer, so that a reply is one write to the socket.
//!
//! pgwire encodes the rare messages. Those on the path of every statement are read and written in
//! place, which spares their allocations and lets the session refuse text that is not valid in the
//! client's encoding.

mod backend;
mod connection;
mod frontend;
mod listener;
mod socket;
mod startup;

use std::time::Duration;

pub(crate) use self::listener::Server;

/// What one node allows its clients.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub max_connections: usize,
    /// The longest message after login. Before it, the protocol's own small limit holds.
    pub max_message_bytes: usize,
    /// How long a client may take to log in.
    pub startup_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            max_connections: 2000,
            max_message_bytes: 256 << 20,
            startup_timeout: Duration::from_secs(60),
        }
    }
}
