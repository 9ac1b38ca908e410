//! Ordered bytes with snapshots and conditional commits.
//!
//! [`Store`] is the contract, and [`MemoryStore`] keeps it in memory for tests and the simulator.

mod contract;
mod footprint;
mod history;
mod judge;
mod memory;
mod scan;

pub use contract::*;
pub use memory::MemoryStore;
