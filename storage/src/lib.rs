//! Ordered bytes with snapshots and conditional commits.
//!
//! [`Store`] is the contract, and one conformance suite holds each backend to it:
//!
//! - [`EmbeddedStore`] keeps the data in a local folder, on redb.
//! - [`RemoteStore`] reaches a store that a [`StoreServer`] shares among nodes.
//! - [`EtcdStore`] keeps it in a replicated etcd cluster.
//! - [`MemoryStore`] is deterministic, for tests and the simulator.

mod contract;
mod embedded;
mod etcd;
mod footprint;
mod history;
mod judge;
mod memory;
mod remote;

pub use contract::*;
pub use embedded::EmbeddedStore;
pub use etcd::{EtcdOptions, EtcdStore, EtcdTls};
pub use memory::MemoryStore;
pub use remote::{NodeSecurity, RemoteStore, Secret, ServerSecurity, StoreServer};
