//! Counts rows and time for `EXPLAIN ANALYZE`.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use lockstep_values::Result;

use super::{Frame, Source, source};
use crate::optimize::Node;

/// What one node has done, over all its runs.
#[derive(Debug, Default)]
pub(crate) struct Measure {
    runs: AtomicU64,
    rows: AtomicU64,
    /// Spent in it and in its inputs.
    nanoseconds: AtomicU64,
}

impl Measure {
    fn add_run(&self) {
        self.runs.fetch_add(1, Relaxed);
    }

    fn add(&self, rows: usize, since: Instant) {
        self.rows.fetch_add(rows as u64, Relaxed);
        self.nanoseconds.fetch_add(since.elapsed().as_nanos() as u64, Relaxed);
    }

    /// Runs, rows and time.
    pub(crate) fn totals(&self) -> (u64, u64, Duration) {
        let time = Duration::from_nanos(self.nanoseconds.load(Relaxed));
        (self.runs.load(Relaxed), self.rows.load(Relaxed), time)
    }
}

/// Calls `open`, and if the execution is measured, has `node`'s measure follow the operator.
#[inline]
pub(super) fn measured<'p>(
    node: &'p Node,
    frame: &mut Frame<'_>,
    open: impl FnOnce(&mut Frame<'_>) -> Result<Source<'p>>,
) -> Result<Source<'p>> {
    let Some(measures) = &frame.execution.measures else { return open(frame) };
    let start = Instant::now();
    let mut inner = open(frame)?;
    measures[node.id].add_run();
    measures[node.id].add(0, start);
    Ok(source(move |frame| {
        let start = Instant::now();
        let found = inner.next(frame)?;
        if let Some(measures) = &frame.execution.measures {
            measures[node.id].add(found.into(), start);
        }
        Ok(found)
    }))
}
