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
mod guard;
mod limits;
mod listener;
mod scram;
mod socket;
mod startup;

pub(crate) use self::guard::{Guard, Tls};
pub(crate) use self::limits::Limits;
pub(crate) use self::listener::Server;
