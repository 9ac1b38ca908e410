//! Numbers that are never given twice, taken from the store a block at a time.

use std::ops::Range;

use lockstep_catalog::Oid;
use lockstep_storage::{Check, Snapshot, Write};
use lockstep_values::{Error, Result, SqlState};
use parking_lot::Mutex;

use super::Node;
use crate::keyspace::{Counter, Space};

pub(crate) struct Allocator {
    counter: Counter,
    first: u64,
    block_size: u64,
    block: Mutex<Range<u64>>,
}

/// The next `count` numbers of a counter, with the check and the write that take them.
pub(crate) fn take_numbers(
    snapshot: &dyn Snapshot,
    counter: Counter,
    first: u64,
    count: u64,
) -> Result<(Range<u64>, Check, Write)> {
    let stored = Space::Counter.get::<u64>(snapshot, counter as u64)?;
    let start = stored.map_or(first, |(next, _)| next);
    let check = Check::Key { key: counter.key(), timestamp: stored.map(|(_, at)| at) };
    Ok((start..start + count, check, Space::Counter.put(counter as u64, &(start + count))?))
}

impl Allocator {
    pub(super) fn new(counter: Counter, first: u64, block_size: u64) -> Allocator {
        Allocator { counter, first, block_size, block: Mutex::new(0..0) }
    }

    pub(crate) fn next(&self, node: &Node) -> Result<u64> {
        loop {
            if let Some(number) = self.block.lock().next() {
                return Ok(number);
            }
            let (numbers, check, write) =
                take_numbers(&*node.snapshot()?, self.counter, self.first, self.block_size)?;
            if node.commit_if(vec![check], vec![write])? {
                *self.block.lock() = numbers;
            }
        }
    }
}

impl Node {
    pub(crate) fn new_id(&self) -> Result<Oid> {
        Oid::try_from(2 * self.ids.next(self)?).map_err(|_| {
            Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "the store has run out of object ids")
        })
    }
}
