//! A nested loop whose outer rows are dealt out among threads. Its rows come in the same order as
//! from one thread.

use std::collections::VecDeque;
use std::thread;

use lockstep_values::{Error, Expr, Result, Value};

use super::memory::bytes_of;
use super::{Execution, Frame, Source, input, join, source};
use crate::fusion::{PARTITIONS, STACK_BYTES};
use crate::optimize::{JoinKind, Node};
use crate::plan::Column;

/// Fewer outer rows than this take less time than starting a thread.
const MIN_ROWS_PER_THREAD: usize = 32;
/// These bound what is read ahead for each thread, on either side of the join.
const MAX_ROWS_PER_THREAD: usize = 4096;
const MAX_BYTES_PER_THREAD: usize = 2 << 20;

/// Rows that an operator has given ahead of demand.
#[derive(Default)]
struct Ahead {
    values: VecDeque<Value>,
    rows: usize,
}

impl Ahead {
    /// Reads for as many `threads`, and returns whether `from` may have more.
    fn fill(
        &mut self,
        from: &mut Source<'_>,
        columns: &[Column],
        threads: usize,
        frame: &mut Frame<'_>,
    ) -> Result<bool> {
        let mut bytes = 0;
        while self.rows < threads * MAX_ROWS_PER_THREAD && bytes < threads * MAX_BYTES_PER_THREAD {
            if !from.next(frame)? {
                return Ok(false);
            }
            for value in frame.values(columns) {
                bytes += bytes_of(std::slice::from_ref(&value));
                self.values.push_back(value);
            }
            self.rows += 1;
        }
        Ok(true)
    }

    fn take(&mut self, rows: usize, width: usize) -> Ahead {
        self.rows -= rows;
        Ahead { values: self.values.drain(..rows * width).collect(), rows }
    }

    fn next(&mut self, columns: &[Column], frame: &mut Frame<'_>) -> bool {
        let Some(rows) = self.rows.checked_sub(1) else { return false };
        self.rows = rows;
        for column in columns {
            frame.slots[column.id] = self.values.pop_front().unwrap_or_default();
        }
        true
    }
}

/// The join of some of the outer rows.
struct Share<'p> {
    join: Source<'p>,
    slots: Vec<Value>,
    ahead: Ahead,
    has_more: bool,
}

impl Share<'_> {
    fn advance(&mut self, node: &Node, execution: &Execution) -> Result<()> {
        let mut frame = Frame::new(&mut self.slots, execution);
        self.has_more = self.ahead.fill(&mut self.join, &node.columns, 1, &mut frame)?;
        Ok(())
    }
}

pub(super) fn open<'p>(
    node: &'p Node,
    kind: JoinKind,
    condition: Option<&'p Expr>,
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let (mut left, mut has_more) = (input(node, frame)?, true);
    let (outer, mut shares) = (&node.inputs[0].columns, VecDeque::<Share<'p>>::new());
    // The outer side may rely on the slots that it last set, so it has its own.
    let mut left_slots = frame.slots.to_vec();
    Ok(source(move |frame| {
        loop {
            frame.tick()?;
            if let Some(share) = shares.front_mut() {
                if share.ahead.next(&node.columns, frame) {
                    return Ok(true);
                } else if share.has_more {
                    share.advance(node, frame.execution)?;
                } else {
                    shares.pop_front();
                }
                continue;
            }
            if !has_more {
                return Ok(false);
            }
            let (mut rows, mut left_frame) =
                (Ahead::default(), Frame::new(&mut left_slots, frame.execution));
            has_more = rows.fill(&mut left, outer, *PARTITIONS, &mut left_frame)?;
            for threads_left in (1..=(rows.rows / MIN_ROWS_PER_THREAD).clamp(1, *PARTITIONS)).rev()
            {
                let mut own = rows.take(rows.rows / threads_left, outer.len());
                let own = source(move |frame| Ok(own.next(outer, frame)));
                let join = join::nested_over(own, node, kind, condition);
                shares.push_back(Share {
                    join,
                    slots: frame.slots.to_vec(),
                    ahead: Ahead::default(),
                    has_more: true,
                });
            }
            advance_together(shares.make_contiguous(), node, frame.execution)?;
        }
    }))
}

/// A share whose thread cannot start is advanced later, when its rows are wanted.
fn advance_together(shares: &mut [Share<'_>], node: &Node, execution: &Execution) -> Result<()> {
    let Some((first, others)) = shares.split_first_mut() else { return Ok(()) };
    thread::scope(|scope| {
        let threads = others.iter_mut().filter_map(|share| {
            let thread = thread::Builder::new().name("join".into()).stack_size(STACK_BYTES);
            thread.spawn_scoped(scope, || share.advance(node, execution)).ok()
        });
        let threads: Vec<_> = threads.collect();
        let mut result = first.advance(node, execution);
        for thread in threads {
            result = result
                .and(thread.join().unwrap_or_else(|_| Err(Error::internal("a join panicked"))));
        }
        result
    })
}
