//! A store served over TCP, so that several nodes can share it.
//!
//! The `client` keeps a `pool` of connections and makes one call at a time on each. The `server`
//! gives each connection a thread, so a slow client holds up nobody else. `protocol` has the
//! messages, `channel` frames them and `transport` carries them, once `login` is satisfied. A
//! `receipt` stored with each commit settles its outcome when the reply is lost.

mod channel;
mod client;
#[cfg(test)]
mod fuzz_tests;
mod handler;
mod login;
mod pool;
mod protocol;
mod receipt;
mod server;
mod sessions;
mod transport;

pub use client::RemoteStore;
pub use login::{NodeSecurity, Secret, ServerSecurity};
pub use server::StoreServer;
