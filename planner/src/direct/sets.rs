//! `DISTINCT`, set operations and recursion.

use lockstep_values::{Expr, Result, Value};

use super::rows::{Keys, Spool};
use super::streaming::retain;
use super::{Frame, Source, input, nothing, open, source};
use crate::optimize::{Merged, Node};
use crate::plan::{CteId, SetOpKind};

pub(super) fn distinct<'p>(input: Source<'p>, on: &'p [Expr]) -> Source<'p> {
    let (mut seen, mut key) = (Keys::default(), Vec::new());
    retain(input, move |frame| {
        frame.eval_into(on, &mut key)?;
        Ok(seen.add(&key, frame.execution)?.1)
    })
}

/// Reads the row that input `at` has just given.
fn read(merged: &Merged, at: usize, frame: &Frame<'_>, row: &mut Vec<Value>) {
    row.clear();
    row.extend(frame.values_of(&merged.sources[at]));
}

pub(super) fn append<'p>(node: &'p Node, merged: &'p Merged) -> Source<'p> {
    let mut inputs = node.inputs.iter().zip(&merged.sources);
    let (mut current, mut sources) = (nothing(), &[][..]);
    source(move |frame| {
        while !current.next(frame)? {
            let Some((input, its_sources)) = inputs.next() else { return Ok(false) };
            (current, sources) = (open(input, frame)?, its_sources);
        }
        for (column, source) in merged.columns.iter().zip(sources) {
            frame.slots[column.id] = frame.slots[*source].clone();
        }
        Ok(true)
    })
}

/// `INTERSECT` and `EXCEPT`: counts the second input's rows, then streams the first.
pub(super) fn compare<'p>(
    node: &'p Node,
    kind: SetOpKind,
    all: bool,
    merged: &'p Merged,
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let (mut keys, mut counts, mut row) = (Keys::default(), Vec::<u64>::new(), Vec::new());
    let mut second = open(&node.inputs[1], frame)?;
    while second.next(frame)? {
        read(merged, 1, frame, &mut row);
        match keys.add(&row, frame.execution)? {
            (_, true) => counts.push(1),
            (number, false) => counts[number] += 1,
        }
    }
    let mut first = input(node, frame)?;
    Ok(source(move |frame| {
        while first.next(frame)? {
            read(merged, 0, frame, &mut row);
            let kept = if kind == SetOpKind::Except && !all {
                keys.add(&row, frame.execution)?.1
            } else {
                let count = keys.get(&row).map(|number| &mut counts[number]).filter(|n| **n > 0);
                let paired = count.map(|count| *count = if all { *count - 1 } else { 0 }).is_some();
                paired == (kind == SetOpKind::Intersect)
            };
            if kept {
                frame.restore(&merged.columns, &row);
                return Ok(true);
            }
        }
        Ok(false)
    }))
}

/// Gives each row as soon as it is found, so that a limit can end an endless recursion.
pub(super) fn recursive<'p>(
    node: &'p Node,
    working: CteId,
    all: bool,
    merged: &'p Merged,
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let width = merged.columns.len();
    let (mut current, mut at) = (input(node, frame)?, 0);
    let (mut round, mut seen, mut row) = (Spool::new(width), Keys::default(), Vec::new());
    Ok(source(move |frame| {
        loop {
            frame.tick()?;
            if current.next(frame)? {
                read(merged, at, frame, &mut row);
                if all || seen.add(&row, frame.execution)?.1 {
                    frame.restore(&merged.columns, &row);
                    round.push(row.drain(..), frame.execution)?;
                    return Ok(true);
                }
            } else if round.len() == 0 {
                return Ok(false);
            } else {
                frame.execution.set_cte(working, std::mem::replace(&mut round, Spool::new(width)));
                (current, at) = (open(&node.inputs[1], frame)?, 1);
            }
        }
    }))
}
