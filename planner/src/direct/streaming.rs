//! The operators that hold nothing back.

use lockstep_values::{Error, Expr, Result, SqlState};

use super::{Frame, Source, input, nothing, source};
use crate::optimize::{Bounds, Node};
use crate::plan::{Column, ColumnId};

pub(super) fn values<'p>(rows: &'p [Vec<Expr>], columns: &'p [Column]) -> Source<'p> {
    let mut rows = rows.iter();
    source(move |frame| {
        frame.tick()?;
        let Some(row) = rows.next() else { return Ok(false) };
        for (column, expr) in columns.iter().zip(row) {
            frame.slots[column.id] = frame.eval(expr)?;
        }
        Ok(true)
    })
}

pub(super) fn filter<'p>(input: Source<'p>, predicate: &'p Expr) -> Source<'p> {
    retain(input, move |frame| frame.passes(Some(predicate)))
}

/// The rows of `input` for which `keep` says so.
pub(super) fn retain<'p>(
    mut input: Source<'p>,
    mut keep: impl FnMut(&Frame<'_>) -> Result<bool> + Send + 'p,
) -> Source<'p> {
    source(move |frame| {
        while input.next(frame)? {
            if keep(frame)? {
                return Ok(true);
            }
        }
        Ok(false)
    })
}

pub(super) fn project<'p>(mut input: Source<'p>, columns: &'p [(ColumnId, Expr)]) -> Source<'p> {
    source(move |frame| {
        if !input.next(frame)? {
            return Ok(false);
        }
        for (id, expr) in columns {
            frame.slots[*id] = frame.eval(expr)?;
        }
        Ok(true)
    })
}

/// How many rows to skip, and how many to keep after those.
pub(crate) fn resolve_bounds(bounds: &Bounds, frame: &Frame<'_>) -> Result<(usize, Option<usize>)> {
    let resolve = |expr: Option<&Expr>, clause, state| {
        let number = expr.map(|expr| frame.eval(expr)).transpose()?.and_then(|v| v.as_int());
        let negative = |_| Error::new(state, format!("{clause} must not be negative"));
        number.map(|number| usize::try_from(number).map_err(negative)).transpose()
    };
    let offset = bounds.offset.as_ref();
    let skip = resolve(offset, "OFFSET", SqlState::INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE)?;
    let keep =
        resolve(bounds.count.as_ref(), "LIMIT", SqlState::INVALID_ROW_COUNT_IN_LIMIT_CLAUSE)?;
    Ok((skip.unwrap_or(0), keep))
}

pub(super) fn limit<'p>(
    node: &'p Node,
    bounds: &Bounds,
    ties: &'p [Expr],
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let (skip, keep) = resolve_bounds(bounds, frame)?;
    let mut left = keep.unwrap_or(usize::MAX);
    if left == 0 {
        return Ok(nothing());
    }
    let mut input = input(node, frame)?;
    for _ in 0..skip {
        if !input.next(frame)? {
            return Ok(nothing());
        }
    }
    let (mut last, mut current) = (Vec::new(), Vec::new());
    Ok(source(move |frame| {
        if left == 0 && ties.is_empty() || !input.next(frame)? {
            return Ok(false);
        }
        if left == 0 {
            frame.eval_into(ties, &mut current)?;
            return Ok(current == last);
        }
        left -= 1;
        if left == 0 {
            frame.eval_into(ties, &mut last)?;
        }
        Ok(true)
    }))
}
