//! The harness of the end-to-end tests: real `lockstep` processes on free loopback ports.
//!
//! `sql/` runs the files in `slt/` against a [`Standalone`] node, and `cluster/` holds the tests
//! that need several connections, nodes or signals. The harness panics when something fails.

mod cluster;
mod connection;
#[path = "../../storage/tests/conformance/ports.rs"]
mod ports;
mod process;
mod proxy;
pub mod slt;

use std::time::{Duration, Instant};

pub use cluster::{Cluster, ETCD_VARIABLE, Node, Standalone, StoreServer, serve};
pub use connection::Connection;
pub use process::{Process, Signal, lockstep};
pub use proxy::Proxy;

/// Longer than any wait that a passing test makes, on a busy machine too.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Waits for something that another process is bringing about.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !has_happened() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
