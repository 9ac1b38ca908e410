//! Ordered bytes with snapshots and conditional commits.

mod contract;

pub use contract::*;
