//! Hash joins, nested loops, and lookups in rows that were read before.

use std::sync::Arc;

use lockstep_values::{Expr, Result, SqlState, Value};

use super::rows::RowTable;
use super::{Frame, Operator, Source, input, nothing, open, source, streaming};
use crate::optimize::{JoinKind, Node};

/// The rows of a join's right side that may match the current left row.
trait Candidates: Send {
    /// Goes on to the left row that is in the frame.
    fn restart(&mut self, frame: &mut Frame<'_>) -> Result<()>;

    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool>;

    /// Notes that the last candidate matched.
    fn accept(&mut self) {}

    /// Once the left side is exhausted, gives the rows that never matched.
    fn next_unmatched(&mut self, _frame: &mut Frame<'_>) -> Result<bool> {
        Ok(false)
    }
}

/// What every kind of join does with its matches, however it finds them.
struct Join<'p, C> {
    node: &'p Node,
    kind: JoinKind,
    condition: Option<&'p Expr>,
    left: Source<'p>,
    right: C,
    phase: Phase,
}

#[derive(Clone, Copy)]
enum Phase {
    NeedsLeftRow,
    Matching { matched: bool },
    LeftExhausted,
}

impl<C: Candidates> Operator for Join<'_, C> {
    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        loop {
            frame.tick()?;
            match self.phase {
                Phase::NeedsLeftRow if self.left.next(frame)? => {
                    self.right.restart(frame)?;
                    self.phase = Phase::Matching { matched: false };
                }
                Phase::NeedsLeftRow => self.phase = Phase::LeftExhausted,
                Phase::Matching { matched } => {
                    if self.try_candidate(matched, frame)? {
                        return Ok(true);
                    }
                }
                Phase::LeftExhausted if matches!(self.kind, JoinKind::Right | JoinKind::Full) => {
                    frame.set_null(&self.node.inputs[0].columns);
                    return self.right.next_unmatched(frame);
                }
                Phase::LeftExhausted => return Ok(false),
            }
        }
    }
}

impl<C: Candidates> Join<'_, C> {
    /// Takes one step with the current left row, and says whether that gave a row.
    fn try_candidate(&mut self, matched: bool, frame: &mut Frame<'_>) -> Result<bool> {
        use JoinKind::{Anti, Full, Left, Semi};
        if !self.right.next(frame)? {
            self.phase = Phase::NeedsLeftRow;
            let padded = !matched && matches!(self.kind, Left | Full | Anti);
            if padded {
                frame.set_null(&self.node.inputs[1].columns);
            }
            return Ok(padded);
        }
        if !frame.passes(self.condition)? {
            return Ok(false);
        }
        self.right.accept();
        self.phase = match self.kind {
            Semi | Anti => Phase::NeedsLeftRow,
            _ => Phase::Matching { matched: true },
        };
        Ok(self.kind != Anti)
    }
}

fn join<'p>(
    node: &'p Node,
    kind: JoinKind,
    condition: Option<&'p Expr>,
    left: Source<'p>,
    right: impl Candidates + 'p,
) -> Source<'p> {
    Box::new(Join { node, kind, condition, left, right, phase: Phase::NeedsLeftRow })
}

pub(super) fn nested<'p>(
    node: &'p Node,
    kind: JoinKind,
    condition: Option<&'p Expr>,
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    Ok(nested_over(input(node, frame)?, node, kind, condition))
}

/// As [`nested`], with `left` in place of the node's first input.
pub(super) fn nested_over<'p>(
    left: Source<'p>,
    node: &'p Node,
    kind: JoinKind,
    condition: Option<&'p Expr>,
) -> Source<'p> {
    join(node, kind, condition, left, Rerun { node: &node.inputs[1], rows: nothing() })
}

struct Rerun<'p> {
    node: &'p Node,
    rows: Source<'p>,
}

impl Candidates for Rerun<'_> {
    fn restart(&mut self, frame: &mut Frame<'_>) -> Result<()> {
        self.rows = open(self.node, frame)?;
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        self.rows.next(frame)
    }
}

pub(super) fn hash<'p>(
    node: &'p Node,
    kind: JoinKind,
    keys: &'p [(Expr, Expr)],
    residual: Option<&'p Expr>,
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let right = Hashed {
        node: &node.inputs[1],
        keys,
        table: None,
        key: Vec::new(),
        matched: Vec::new(),
        current: 0,
        following: None,
        swept: 0,
    };
    Ok(join(node, kind, residual, input(node, frame)?, right))
}

struct Hashed<'p> {
    node: &'p Node,
    keys: &'p [(Expr, Expr)],
    /// Built when it is first needed, and so not at all if an inner join's left side is empty.
    table: Option<RowTable>,
    key: Vec<Value>,
    matched: Vec<bool>,
    current: usize,
    following: Option<usize>,
    /// How many rows `next_unmatched` has passed.
    swept: usize,
}

impl Hashed<'_> {
    fn build(&mut self, frame: &mut Frame<'_>) -> Result<()> {
        if self.table.is_none() {
            let rows = open(self.node, frame)?;
            let table = RowTable::build(rows, &self.node.columns, self.keys, frame)?;
            self.matched = vec![false; table.rows.len()];
            self.table = Some(table);
        }
        Ok(())
    }
}

impl Candidates for Hashed<'_> {
    fn restart(&mut self, frame: &mut Frame<'_>) -> Result<()> {
        self.build(frame)?;
        frame.eval_into(self.keys.iter().map(|(left, _)| left), &mut self.key)?;
        self.following = self.table.as_ref().and_then(|table| table.first(&self.key));
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        let (Some(table), Some(row)) = (&self.table, self.following) else { return Ok(false) };
        frame.restore(&self.node.columns, table.rows.row(row));
        (self.current, self.following) = (row, table.after(row));
        Ok(true)
    }

    fn accept(&mut self) {
        self.matched[self.current] = true;
    }

    fn next_unmatched(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
        self.build(frame)?;
        let row = (self.swept..self.matched.len()).find(|row| !self.matched[*row]);
        let (Some(table), Some(row)) = (&self.table, row) else { return Ok(false) };
        frame.restore(&self.node.columns, table.rows.row(row));
        self.swept = row + 1;
        Ok(true)
    }
}

/// What a lookup knows of its input.
#[derive(Default)]
pub(super) enum Kept {
    #[default]
    Unread,
    /// Many lookups run only once, and then a table is not worth building.
    ReadOnce,
    Table(Arc<RowTable>),
    TooLarge,
}

pub(super) fn lookup<'p>(
    node: &'p Node,
    keys: &'p [(Expr, Expr)],
    frame: &mut Frame<'_>,
) -> Result<Source<'p>> {
    let mut wanted = Vec::new();
    frame.eval_into(keys.iter().map(|(outer, _)| outer), &mut wanted)?;
    if wanted.iter().any(Value::is_null) {
        return Ok(nothing());
    }
    let Some(table) = kept_table(node, keys, frame)? else {
        let mut own = Vec::new();
        return Ok(streaming::retain(input(node, frame)?, move |frame| {
            frame.eval_into(keys.iter().map(|(_, own)| own), &mut own)?;
            Ok(own == wanted)
        }));
    };
    let mut following = table.first(&wanted);
    Ok(source(move |frame| {
        frame.tick()?;
        let Some(row) = following else { return Ok(false) };
        frame.restore(&node.columns, table.rows.row(row));
        following = table.after(row);
        Ok(true)
    }))
}

fn kept_table(
    node: &Node,
    keys: &[(Expr, Expr)],
    frame: &mut Frame<'_>,
) -> Result<Option<Arc<RowTable>>> {
    let execution = frame.execution;
    execution.lookups.with(node.id, |kept| {
        match kept {
            Kept::Unread => *kept = Kept::ReadOnce,
            Kept::ReadOnce => {
                *kept = match RowTable::build(input(node, frame)?, &node.columns, keys, frame) {
                    Ok(table) => Kept::Table(Arc::new(table)),
                    Err(error) if error.state() == SqlState::OUT_OF_MEMORY => Kept::TooLarge,
                    Err(error) => return Err(error),
                };
            }
            Kept::Table(_) | Kept::TooLarge => {}
        }
        Ok(if let Kept::Table(table) = kept { Some(Arc::clone(table)) } else { None })
    })
}
