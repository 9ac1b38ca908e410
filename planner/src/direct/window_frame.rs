//! Which rows of its partition a window function sees from each row.

use std::ops::Range;

use lockstep_values::{Error, Expr, Result, SqlState, Value};

use super::window::Partition;
use super::{Frame, sort};
use crate::plan::{self, FrameBound, FrameExclusion, FrameOffset, FrameUnits};

/// A frame clause whose offsets have been evaluated.
pub(super) struct WindowFrame<'p> {
    clause: &'p plan::Frame,
    start: End<'p>,
    end: End<'p>,
}

#[derive(Clone, Copy)]
enum End<'p> {
    First,
    Last,
    Current,
    /// This many rows or groups ahead.
    Steps(i64),
    /// Where the sort key reaches `edge`.
    Value {
        edge: &'p Expr,
        ahead: bool,
    },
}

impl<'p> WindowFrame<'p> {
    pub(super) fn new(clause: &'p plan::Frame, frame: &Frame<'_>) -> Result<WindowFrame<'p>> {
        let start = End::new(&clause.start, "starting", frame)?;
        Ok(WindowFrame { clause, start, end: End::new(&clause.end, "ending", frame)? })
    }

    /// The frame of `row`, as runs of rows in order. The row must be in `frame`.
    pub(super) fn rows(
        &self,
        partition: &Partition<'_>,
        row: usize,
        frame: &Frame<'_>,
    ) -> Result<[Range<usize>; 3]> {
        let start = self.locate(self.start, false, partition, row, frame)?;
        let end = self.locate(self.end, true, partition, row, frame)?.max(start);
        let clip = |rows: Range<usize>| rows.start.clamp(start, end)..rows.end.clamp(start, end);
        let (hole, kept) = match self.clause.exclude {
            FrameExclusion::NoOthers => (end..end, end..end),
            FrameExclusion::CurrentRow => (clip(row..row + 1), end..end),
            FrameExclusion::Group => (clip(partition.peers(row)), end..end),
            FrameExclusion::Ties => (clip(partition.peers(row)), clip(row..row + 1)),
        };
        Ok([start..hole.start, kept, hole.end..end])
    }

    /// The first row of the frame, or with `is_end`, the row after its last.
    fn locate(
        &self,
        end: End<'_>,
        is_end: bool,
        partition: &Partition<'_>,
        row: usize,
        frame: &Frame<'_>,
    ) -> Result<usize> {
        let step = |from: usize, steps: i64, limit: usize| {
            let to = (from as i64).saturating_add(steps).saturating_add(is_end.into());
            to.clamp(0, limit as i64) as usize
        };
        let steps = match end {
            End::First => return Ok(0),
            End::Last => return Ok(partition.len()),
            End::Value { edge, ahead } => return reach(edge, ahead, is_end, partition, frame),
            End::Current => 0,
            End::Steps(steps) => steps,
        };
        Ok(match self.clause.units {
            FrameUnits::Rows => step(row, steps, partition.len()),
            FrameUnits::Range | FrameUnits::Groups => {
                let starts = &partition.group_starts;
                starts[step(partition.groups[row], steps, starts.len() - 1)]
            }
        })
    }
}

/// The first row whose sort key is at `edge` or past it, or with `is_end`, strictly past it.
fn reach(
    edge: &Expr,
    ahead: bool,
    is_end: bool,
    partition: &Partition<'_>,
    frame: &Frame<'_>,
) -> Result<usize> {
    let keys = &partition.window.order_by;
    let overflows = [SqlState::NUMERIC_VALUE_OUT_OF_RANGE, SqlState::DATETIME_FIELD_OVERFLOW];
    match frame.eval(edge) {
        Ok(edge) => Ok(partition.first_where(|key| {
            let ordering = sort::compare(keys, key, std::slice::from_ref(&edge));
            if is_end { ordering.is_gt() } else { ordering.is_ge() }
        })),
        // The edge lies beyond every value, but not beyond the NULLs.
        Err(error) if overflows.contains(&error.state()) => Ok(partition
            .first_where(|key| if key[0].is_null() { !keys[0].nulls_first } else { !ahead })),
        Err(error) => Err(error),
    }
}

impl<'p> End<'p> {
    fn new(bound: &'p FrameBound, which: &str, frame: &Frame<'_>) -> Result<End<'p>> {
        let (FrameOffset { distance, edge }, ahead) = match bound {
            FrameBound::UnboundedPreceding => return Ok(End::First),
            FrameBound::UnboundedFollowing => return Ok(End::Last),
            FrameBound::CurrentRow => return Ok(End::Current),
            FrameBound::Preceding(offset) => (offset, false),
            FrameBound::Following(offset) => (offset, true),
        };
        let distance = frame.eval(distance)?;
        if distance.is_null() {
            let message = format!("frame {which} offset must not be null");
            return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, message));
        }
        if !is_valid_distance(&distance) {
            let message = match edge {
                Some(_) => "invalid preceding or following size in window function".to_owned(),
                None => format!("frame {which} offset must not be negative"),
            };
            return Err(Error::new(SqlState::INVALID_PRECEDING_OR_FOLLOWING_SIZE, message));
        }
        Ok(match edge {
            Some(edge) => End::Value { edge, ahead },
            None => End::Steps(if ahead { distance.int()? } else { -distance.int()? }),
        })
    }
}

fn is_valid_distance(distance: &Value) -> bool {
    match distance {
        Value::Int(int) => *int >= 0,
        Value::Float(float) => *float >= 0.0,
        Value::Numeric(number) => !number.is_negative() && !number.is_nan(),
        Value::Interval(interval) => interval.span() >= 0,
        _ => true,
    }
}
