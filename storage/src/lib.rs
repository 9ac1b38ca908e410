//! Ordered bytes with snapshots and conditional commits.
