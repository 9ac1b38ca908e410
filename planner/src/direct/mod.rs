//! Runs a physical plan a row at a time.
//!
//! A row is never passed along. A [`Frame`] has one slot for each column of the statement, and an
//! operator's `next` fills the slots of the columns that it makes. So a join copies nothing, and the
//! inner side of a loop reads the outer row where it lies. An operator that holds rows back saves
//! the slots that are needed above it in a `Spool`, and restores them later.

mod aggregate;
mod execution;
mod expand;
mod join;
mod memory;
mod profile;
mod ranges;
mod rows;
mod scan;
mod screen;
mod sets;
mod sort;
mod spread;
mod stream;
mod streaming;
mod subquery;
mod window;
mod window_frame;
mod write;

use lockstep_tables::Transaction;
use lockstep_values::{Env, Expr, Result, Value};

pub(crate) use execution::Execution;
pub(crate) use memory::exhausted;
pub(crate) use rows::Spool;
pub(crate) use stream::Stream;
pub(crate) use streaming::resolve_bounds;

use crate::fusion;
use crate::optimize::{Engine, Node, Op};
use crate::plan::{Column, ColumnId};

/// Rows handled between two checks for cancellation.
const ROWS_PER_CHECK: u32 = 1024;

/// A source of rows.
pub(crate) trait Operator: Send {
    /// Puts the next row into `frame`. After false or an error it must not be called again.
    fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool>;

    /// In place of `next`: shows `visit` these columns of some rows, perhaps none, and returns
    /// whether there may be more. It spares a scan the way through the frame.
    fn next_rows(
        &mut self,
        frame: &mut Frame<'_>,
        ids: &[ColumnId],
        visit: Visit<'_>,
    ) -> Result<bool> {
        show_next(self, frame, ids, visit)
    }
}

/// Takes some values, and the place among them of each column that it has asked for. Returns
/// whether it has room for another row.
pub(crate) type Visit<'a> = &'a mut dyn FnMut(&[Value], &[usize]) -> Result<bool>;

fn show_next(
    operator: &mut (impl Operator + ?Sized),
    frame: &mut Frame<'_>,
    ids: &[ColumnId],
    visit: Visit<'_>,
) -> Result<bool> {
    Ok(operator.next(frame)? && visit(frame.slots, ids).map(|_| true)?)
}

/// An operator that borrows its plan.
pub(crate) type Source<'p> = Box<dyn Operator + 'p>;

/// The current row of every operator in one tree.
pub(crate) struct Frame<'a> {
    /// Indexed by column id.
    pub slots: &'a mut [Value],
    pub execution: &'a Execution,
    /// Present only for the trees that write.
    transaction: Option<&'a mut Transaction>,
    ticks: u32,
}

impl<'a> Frame<'a> {
    pub(crate) fn new(slots: &'a mut [Value], execution: &'a Execution) -> Frame<'a> {
        Frame { slots, execution, transaction: None, ticks: 0 }
    }

    pub(crate) fn eval(&self, expr: &Expr) -> Result<Value> {
        expr.eval(&*self.slots, self.execution)
    }

    /// Whether a condition is true. An absent one is.
    pub(crate) fn passes(&self, condition: Option<&Expr>) -> Result<bool> {
        let Some(condition) = condition else { return Ok(true) };
        Ok(condition.test(&*self.slots, self.execution)? == Some(true))
    }

    /// Replaces the contents of `values` with the results of `exprs`.
    fn eval_into<'e>(
        &self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        values: &mut Vec<Value>,
    ) -> Result<()> {
        values.clear();
        for expr in exprs {
            values.push(self.eval(expr)?);
        }
        Ok(())
    }

    fn values<'s>(&'s self, columns: &'s [Column]) -> impl Iterator<Item = Value> + 's {
        columns.iter().map(|column| self.slots[column.id].clone())
    }

    fn values_of<'s>(&'s self, ids: &'s [ColumnId]) -> impl Iterator<Item = Value> + 's {
        ids.iter().map(|id| self.slots[*id].clone())
    }

    /// Sets `columns` from the start of `row`.
    fn restore(&mut self, columns: &[Column], row: &[Value]) {
        for (column, value) in columns.iter().zip(row) {
            self.slots[column.id] = value.clone();
        }
    }

    /// Sets each column from its position in `row`.
    fn pick(&mut self, columns: &[(usize, Column)], row: &[Value]) {
        for (position, column) in columns {
            self.slots[column.id] = row[*position].clone();
        }
    }

    fn set_null(&mut self, columns: &[Column]) {
        columns.iter().for_each(|column| self.slots[column.id] = Value::Null);
    }

    /// Every loop that could run long without reading the store calls this in each round.
    #[inline]
    fn tick(&mut self) -> Result<()> {
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(ROWS_PER_CHECK) {
            self.execution.check_interrupt()?;
        }
        Ok(())
    }
}

/// Starts `node` on its engine. An operator that needs all of its input reads it now.
fn open<'p>(node: &'p Node, frame: &mut Frame<'_>) -> Result<Source<'p>> {
    match (node.engine, &node.op) {
        (Engine::Direct, _) => profile::measured(node, frame, |frame| operator(node, frame)),
        // DataFusion reads it through the bridge, which measures it.
        (Engine::Fusion { parallel }, Op::Scan(_)) => fusion::open(node, parallel, frame),
        (Engine::Fusion { parallel }, _) => {
            profile::measured(node, frame, |frame| fusion::open(node, parallel, frame))
        }
    }
}

fn operator<'p>(node: &'p Node, frame: &mut Frame<'_>) -> Result<Source<'p>> {
    match &node.op {
        Op::Scan(scan) => scan::open(scan, frame),
        Op::System { table, columns, .. } => rows::system(table, columns, frame),
        Op::CteScan { cte, columns } => Ok(rows::replay(frame.execution.cte(*cte)?, columns)),
        Op::Values { rows, columns } => Ok(streaming::values(rows, columns)),
        Op::Filter(predicate) => Ok(streaming::filter(input(node, frame)?, predicate)),
        Op::Gate(condition) if frame.passes(Some(condition))? => input(node, frame),
        Op::Gate(_) => Ok(nothing()),
        Op::Project(columns) => Ok(streaming::project(input(node, frame)?, columns)),
        Op::Expand { calls, ordinality } => {
            Ok(expand::open(input(node, frame)?, calls, ordinality.as_ref()))
        }
        Op::Join { kind, keys, residual } => {
            join::hash(node, *kind, keys, residual.as_ref(), frame)
        }
        Op::Loop { kind, condition } if node.is_spread => {
            spread::open(node, *kind, condition.as_ref(), frame)
        }
        Op::Loop { kind, condition } => join::nested(node, *kind, condition.as_ref(), frame),
        Op::Lookup { keys } => join::lookup(node, keys, frame),
        Op::Aggregate(aggregate) => aggregate::open(input(node, frame)?, aggregate, frame),
        Op::Window(window) => window::open(node, window, frame),
        Op::Sort { keys, bounds } => sort::open(node, keys, bounds.as_ref(), frame),
        Op::Limit { bounds, ties } => streaming::limit(node, bounds, ties, frame),
        Op::Distinct(on) => Ok(sets::distinct(input(node, frame)?, on)),
        Op::Append(merged) => Ok(sets::append(node, merged)),
        Op::SetOperation { kind, all, merged } => sets::compare(node, *kind, *all, merged, frame),
        Op::Recursive { working, all, merged } => {
            sets::recursive(node, *working, *all, merged, frame)
        }
        Op::With { ctes, args } => {
            let mut values = Vec::new();
            frame.eval_into(args, &mut values)?;
            ctes.iter().for_each(|cte| frame.execution.restart_cte(*cte, values.clone()));
            input(node, frame)
        }
        Op::Insert(insert) => Ok(write::insert(input(node, frame)?, insert)),
        Op::Update(update) => Ok(write::update(input(node, frame)?, update)),
        Op::Delete(target) => Ok(write::delete(input(node, frame)?, target)),
    }
}

/// Starts the first input of `node`.
fn input<'p>(node: &'p Node, frame: &mut Frame<'_>) -> Result<Source<'p>> {
    open(&node.inputs[0], frame)
}

/// An operator whose `next` is this closure, which keeps its state in what it captures.
pub(crate) fn source<'p>(
    next: impl FnMut(&mut Frame<'_>) -> Result<bool> + Send + 'p,
) -> Source<'p> {
    struct Closure<F>(F);

    impl<F: FnMut(&mut Frame<'_>) -> Result<bool> + Send> Operator for Closure<F> {
        fn next(&mut self, frame: &mut Frame<'_>) -> Result<bool> {
            (self.0)(frame)
        }
    }

    Box::new(Closure(next))
}

fn nothing<'p>() -> Source<'p> {
    source(|_| Ok(false))
}
