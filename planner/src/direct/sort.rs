//! Sorts in memory. Rows that compare equal keep their order.

use std::cmp::Ordering;

use lockstep_values::{Result, Value, key};

use super::rows::Spool;
use super::{Execution, Frame, Source, input, resolve_bounds, source};
use crate::optimize::{Bounds, Node};
use crate::plan::SortKey;

/// Under a limit, at least this many rows are gathered before the surplus is thrown away.
const MIN_SURPLUS_ROWS: usize = 256;

pub(super) fn open<'p>(
    node: &'p Node,
    keys: &'p [SortKey],
    bounds: Option<&Bounds>,
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let (skip, keep) = bounds.map_or(Ok((0, None)), |bounds| resolve_bounds(bounds, frame))?;
    let wanted = keep.map_or(usize::MAX, |keep| keep.saturating_add(skip));
    let capacity = wanted.saturating_add(wanted.max(MIN_SURPLUS_ROWS));
    let width = keys.len() + node.columns.len();
    let mut input = input(node, frame)?;
    // Each row has its keys first.
    let mut rows = Spool::new(width);
    let (mut key, mut trimmed) = (Vec::new(), false);
    while input.next(frame)? {
        frame.eval_into(keys.iter().map(|key| &key.expr), &mut key)?;
        if trimmed && (wanted == 0 || compare(keys, &key, rows.row(wanted - 1)).is_ge()) {
            continue;
        }
        rows.push(key.drain(..).chain(frame.values(&node.columns)), frame.execution)?;
        if rows.len() >= capacity {
            (rows, trimmed) = (first_rows(&rows, keys, wanted, width, frame.execution)?, true);
        }
    }
    let mut order = ordered(&rows, keys).into_iter();
    Ok(source(move |frame| {
        frame.tick()?;
        let row = order.next().map(|index| &rows.row(index)[keys.len()..]);
        Ok(row.map(|row| frame.restore(&node.columns, row)).is_some())
    }))
}

fn first_rows(
    rows: &Spool,
    keys: &[SortKey],
    count: usize,
    width: usize,
    execution: &Execution,
) -> Result<Spool> {
    let mut first = Spool::new(width);
    for index in ordered(rows, keys).into_iter().take(count) {
        first.push(rows.row(index).iter().cloned(), execution)?;
    }
    Ok(first)
}

fn ordered(rows: &Spool, keys: &[SortKey]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by(|a, b| compare(keys, rows.row(*a), rows.row(*b)));
    order
}

/// Compares two rows that begin with the values of `keys`.
pub(super) fn compare(keys: &[SortKey], left: &[Value], right: &[Value]) -> Ordering {
    let mut orderings = keys.iter().zip(left.iter().zip(right)).map(|(key, (left, right))| {
        key::Order { descending: key.descending, nulls_first: key.nulls_first }.compare(left, right)
    });
    orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
}
