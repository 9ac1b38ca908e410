//! Ports for servers that are told theirs in advance, or that restart on the same one.

use std::net::TcpListener;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};

/// A free port of `range`, which must lie below 32768: the system hands out those above to anyone.
pub(crate) fn spare_port(range: Range<u16>) -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || {
        let number = std::process::id() % 1000 * 997 + TAKEN.fetch_add(1, Ordering::Relaxed);
        range.start + (number % range.len() as u32) as u16
    };
    let mut ports = std::iter::repeat_with(next).take(range.len());
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).expect("no port is free")
}
