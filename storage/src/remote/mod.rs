//! A store served over TCP, so that several nodes can share it.
//!
//! The `client` keeps a `pool` of connections and makes one call at a time on each. The `server`
//! gives each connection a thread, so a slow client holds up nobody else. `protocol` has the
//! messages and `channel` frames them. A `receipt` stored with each commit settles its outcome
//! when the reply is lost.

mod channel;
mod client;
mod handler;
mod pool;
mod protocol;
mod receipt;
mod server;
mod sessions;

pub use client::RemoteStore;
pub use server::StoreServer;
