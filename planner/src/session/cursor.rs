//! A position in a stream of rows, which FETCH and MOVE can take in both directions.

use lockstep_values::{Env, Error, Result, SqlState, Value};

use super::digest::size_bytes;
use super::stream::Stream;
use crate::sql::FetchDirection;

/// How much of its past a cursor remembers if it was declared with neither SCROLL nor NO SCROLL.
const DEFAULT_MEMORY_BYTES: usize = 8 << 20;

pub(super) type Visitor<'a> = &'a mut dyn FnMut(&[Value]) -> Result<()>;

pub(super) struct Cursor {
    pub stream: Stream,
    /// Zero is before the first row, and one more than `taken` is after the last.
    position: u64,
    taken: u64,
    /// Every row taken from the stream, while the cursor can still go back.
    past: Option<Vec<Vec<Value>>>,
    past_bytes: usize,
    must_scroll: bool,
}

impl Cursor {
    pub(super) fn new(stream: Stream, scroll: Option<bool>) -> Cursor {
        let past = (scroll != Some(false)).then(Vec::new);
        Cursor {
            stream,
            position: 0,
            taken: 0,
            past,
            past_bytes: 0,
            must_scroll: scroll == Some(true),
        }
    }

    /// Shows `visit` the rows that FETCH returns, and counts them.
    pub(super) fn fetch(&mut self, direction: FetchDirection, visit: Visitor<'_>) -> Result<u64> {
        use FetchDirection::{Absolute, Backward, Forward, Relative};
        let skip: Visitor<'_> = &mut |_| Ok(());
        let target = match direction {
            Forward(0) | Backward(0) => i128::from(self.position),
            Forward(rows) => return self.forward(rows, visit),
            Backward(rows) => return self.backward(rows, visit),
            Relative(offset) => i128::from(self.position) + i128::from(offset),
            Absolute(place @ 0..) => i128::from(place),
            Absolute(from_end) => {
                self.past()?;
                self.forward(u64::MAX, skip)?;
                i128::from(self.position) + i128::from(from_end)
            }
        };
        let target = u64::try_from(target.max(0)).unwrap_or(u64::MAX);
        if target > self.position {
            self.forward(target - self.position - 1, skip)?;
            return self.forward(1, visit);
        }
        if self.position == 0 {
            return Ok(0);
        }
        self.past()?;
        self.position = target + 1;
        self.backward(1, visit)
    }

    pub(super) fn forward(&mut self, rows: u64, visit: Visitor<'_>) -> Result<u64> {
        for count in 0..rows {
            if self.position < self.taken {
                self.stream.context.check_interrupt()?;
                visit(&self.past()?[self.position as usize])?;
            } else if let Some(row) = self.stream.next()? {
                visit(&row)?;
                self.remember(row)?;
            } else {
                self.position = self.taken + 1;
                return Ok(count);
            }
            self.position += 1;
        }
        Ok(rows)
    }

    fn backward(&mut self, rows: u64, visit: Visitor<'_>) -> Result<u64> {
        let before = &self.past()?[..self.position.saturating_sub(1) as usize];
        let count = rows.min(before.len() as u64);
        before.iter().rev().take(count as usize).try_for_each(|row| visit(row))?;
        self.position = self.position.saturating_sub(rows);
        Ok(count)
    }

    fn remember(&mut self, row: Vec<Value>) -> Result<()> {
        self.taken += 1;
        let Some(past) = &mut self.past else { return Ok(()) };
        self.past_bytes += size_bytes(&row);
        past.push(row);
        if !self.must_scroll && self.past_bytes > DEFAULT_MEMORY_BYTES {
            self.past = None;
        } else if self.past_bytes > self.stream.context.options().query_memory_bytes {
            return Err(Error::new(
                SqlState::OUT_OF_MEMORY,
                "out of memory for a scrollable cursor",
            )
            .with_hint("Declare it with NO SCROLL, or raise lockstep.query_memory."));
        }
        Ok(())
    }

    fn past(&self) -> Result<&[Vec<Value>]> {
        self.past.as_deref().ok_or_else(|| {
            Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, "cursor can only scan forward")
                .with_hint("Declare it with SCROLL option to enable backward scan.")
        })
    }
}
