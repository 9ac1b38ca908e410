//! The plan that the executors run.
//!
//! Columns keep the ids that the binder gave them. An operator reads those of its inputs and adds
//! its own; it may also read *free* columns, which belong to the left side of an enclosing
//! [`Op::Loop`] or are the [`Query::inputs`].

use std::collections::BTreeMap;
use std::sync::Arc;

use lockstep_catalog::{Oid, Table};
use lockstep_tables::IndexRange;
use lockstep_values::Expr;

use super::dependence::calls_volatile;
use super::{Path, Point};
use crate::plan::{
    AggregateCall, Assignment, Column, ColumnId, ConflictUpdate, CteId, FrameBound, GroupingSets,
    Label, SetCall, SetOpKind, SortKey, WindowCall,
};
use crate::system::SystemTable;

/// A whole statement, ready to run.
#[derive(Debug)]
pub(crate) struct Program {
    pub main: Query,
    /// By the id in `Expr::Subquery`.
    pub subqueries: BTreeMap<usize, Subquery>,
    pub ctes: BTreeMap<CteId, Cte>,
    /// One for each column id.
    pub labels: Vec<Label>,
    /// Every [`Node::id`] is below this.
    pub node_count: usize,
}

/// A tree of operators that runs by itself.
#[derive(Debug)]
pub(crate) struct Query {
    pub root: Node,
    /// The free columns, which its caller sets.
    pub inputs: Vec<ColumnId>,
    pub output: Vec<Column>,
}

#[derive(Debug)]
pub(crate) struct Cte {
    pub name: String,
    pub query: Query,
    pub writes: bool,
    /// Whether it is computed afresh each time its [`Op::With`] runs.
    pub varies: bool,
}

#[derive(Debug)]
pub(crate) struct Subquery {
    pub query: Query,
    pub kind: SubqueryKind,
    pub reuse: Reuse,
}

/// How a subquery's rows become a value. See [`crate::plan::SubqueryKind`].
#[derive(Debug)]
pub(crate) enum SubqueryKind {
    Scalar,
    Exists,
    Array,
    /// If `test` is nothing but equalities, `keys` has their operands: the caller's, then ours.
    Any {
        test: Expr,
        keys: Vec<(Expr, Expr)>,
    },
}

/// When a subquery gives the same rows as before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reuse {
    Always,
    WithEqualArguments,
    Never,
}

/// An operator and its inputs.
#[derive(Debug, Clone)]
pub(crate) struct Node {
    pub op: Op,
    pub inputs: Vec<Node>,
    /// The columns that it gives and that something above it reads.
    pub columns: Vec<Column>,
    /// Estimated, for one run.
    pub rows: f64,
    /// Estimated for one run with its inputs, in units of one row read by a sequential scan.
    pub cost: f64,
    pub order: Order,
    pub engine: Engine,
    /// Whether it is a [`Op::Loop`] that deals out its outer rows among threads.
    pub is_spread: bool,
    /// Unique within the program.
    pub id: usize,
}

/// Whether the order of a node's rows means anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Any,
    /// That of an `ORDER BY` further down.
    Explicit,
    /// The one that an operator further up asked for, and relies on.
    Requested,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Engine {
    Direct,
    Fusion { parallel: bool },
}

#[derive(Debug, Clone)]
pub(crate) enum Op {
    Scan(Box<Scan>),
    /// Each column comes with its position in the source, here and in `CteScan`.
    System {
        table: &'static SystemTable,
        alias: String,
        columns: Vec<(usize, Column)>,
    },
    CteScan {
        cte: CteId,
        columns: Vec<(usize, Column)>,
    },
    Values {
        rows: Vec<Vec<Expr>>,
        columns: Vec<Column>,
    },
    Filter(Expr),
    /// A filter that reads no column of its input, and so is tested once, before the input starts.
    Gate(Expr),
    /// Adds computed columns.
    Project(Vec<(ColumnId, Expr)>),
    Expand {
        calls: Vec<SetCall>,
        ordinality: Option<Column>,
    },
    /// Streams the first input past a hash table of the second. Each key has an operand from each.
    Join {
        kind: JoinKind,
        keys: Vec<(Expr, Expr)>,
        residual: Option<Expr>,
    },
    /// Runs the second input again for each row of the first. Never `Right` or `Full`.
    Loop {
        kind: JoinKind,
        condition: Option<Expr>,
    },
    /// The input rows in which each key's second operand equals its first, which reads only free
    /// columns. The input has none, so if it is wanted twice it is kept in a hash table.
    Lookup {
        keys: Vec<(Expr, Expr)>,
    },
    Aggregate(Aggregate),
    /// Its input is sorted by partition and then by `order_by`.
    Window(Window),
    /// With `bounds`, the rows beyond them may be left out.
    Sort {
        keys: Vec<SortKey>,
        bounds: Option<Bounds>,
    },
    Limit {
        bounds: Bounds,
        ties: Vec<Expr>,
    },
    /// The first row of each group that is equal in these.
    Distinct(Vec<Expr>),
    /// The rows of each input in turn.
    Append(Merged),
    /// `INTERSECT` or `EXCEPT`.
    SetOperation {
        kind: SetOpKind,
        all: bool,
        merged: Merged,
    },
    /// Has `ctes` computed afresh, from these values of their inputs.
    With {
        ctes: Vec<CteId>,
        args: Vec<Expr>,
    },
    Recursive {
        working: CteId,
        all: bool,
        merged: Merged,
    },
    Insert(Box<Insert>),
    Update(Box<Update>),
    Delete(Target),
}

/// The rows of a stored table that lie on any of `paths` and pass `filter`, each once.
#[derive(Debug, Clone)]
pub(crate) struct Scan {
    pub table: Arc<Table>,
    pub alias: String,
    /// Each with its position in `table.columns`.
    pub columns: Vec<(usize, Column)>,
    pub key: Option<Column>,
    pub locked: bool,
    pub paths: Vec<Path>,
    pub filter: Option<Expr>,
    /// Whether something relies on the order of the index.
    pub ordered: bool,
    /// How many rows it is expected to read, before `filter`.
    pub examined: f64,
    /// In the copy that one of several threads runs, its share of the table.
    pub part: Option<IndexRange>,
}

/// Which rows a join keeps besides the pairs that match.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
    Semi,
    Anti,
}

/// See [`crate::plan::Aggregate`].
#[derive(Debug, Clone)]
pub(crate) struct Aggregate {
    pub keys: Vec<(ColumnId, Expr)>,
    pub calls: Vec<(Column, AggregateCall)>,
    pub sets: Option<GroupingSets>,
}

#[derive(Debug, Clone)]
pub(crate) struct Window {
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortKey>,
    pub calls: Vec<(Column, WindowCall)>,
}

/// `LIMIT` and `OFFSET`.
#[derive(Debug, Clone)]
pub(crate) struct Bounds {
    pub count: Option<Expr>,
    pub offset: Option<Expr>,
}

/// Columns that take their values from one input or another.
#[derive(Debug, Clone)]
pub(crate) struct Merged {
    pub columns: Vec<Column>,
    /// For each input, the source of each column.
    pub sources: Vec<Vec<ColumnId>>,
}

/// See [`crate::plan::Insert`].
#[derive(Debug, Clone)]
pub(crate) struct Insert {
    pub table: Arc<Table>,
    /// The input's columns, in the order of `table.columns`.
    pub source: Vec<ColumnId>,
    /// The unique indexes whose conflicts are handled: by `update`, or else by skipping the row.
    pub arbiters: Vec<Oid>,
    pub update: Option<ConflictUpdate>,
    /// Of the row as stored, each with its position.
    pub columns: Vec<(usize, Column)>,
}

/// The rows that an update or a delete writes.
#[derive(Debug, Clone)]
pub(crate) struct Target {
    pub table: Arc<Table>,
    /// The input column that identifies the row.
    pub key: ColumnId,
    /// Whether meeting a row for the second time is an error, as in `MERGE`.
    pub exclusive: bool,
}

/// See [`crate::plan::Update`].
#[derive(Debug, Clone)]
pub(crate) struct Update {
    pub target: Target,
    pub assignments: Vec<Assignment>,
    pub columns: Vec<(usize, Column)>,
}

impl Program {
    pub(crate) fn queries(&self) -> impl Iterator<Item = &Query> {
        let subqueries = self.subqueries.values().map(|subquery| &subquery.query);
        [&self.main].into_iter().chain(subqueries).chain(self.ctes.values().map(|cte| &cte.query))
    }
}

impl Node {
    pub(super) fn new(op: Op, inputs: Vec<Node>, rows: f64, cost: f64) -> Node {
        let (order, engine) = (Order::Any, Engine::Direct);
        Node { op, inputs, columns: Vec::new(), rows, cost, order, engine, is_spread: false, id: 0 }
    }

    /// Puts `op` above this node, with the same estimates and order.
    pub(super) fn under(self, op: Op) -> Node {
        let (rows, cost, order) = (self.rows, self.cost, self.order);
        Node { order, ..Node::new(op, vec![self], rows, cost) }
    }

    /// Whether every run of it may read all of some table.
    pub(crate) fn reads_whole_table(&self) -> bool {
        match &self.op {
            Op::Scan(scan) => scan.paths.iter().any(Path::is_whole),
            Op::Lookup { .. } => false,
            _ => self.inputs.iter().any(Node::reads_whole_table),
        }
    }

    /// Whether `test` holds of this node or one below it.
    pub(crate) fn any(&self, test: &mut impl FnMut(&Node) -> bool) -> bool {
        test(self) || self.inputs.iter().any(|input| input.any(test))
    }
}

impl Scan {
    /// Whether it reads the whole table, in no order that matters.
    pub(crate) fn is_sequential(&self) -> bool {
        let is_primary = |path: &Path| path.index == self.table.primary;
        !self.ordered && matches!(&self.paths[..], [path] if path.is_whole() && is_primary(path))
    }

    /// The operands that make up a primary key, if it reads the one row that has it.
    pub(crate) fn row_key(&self) -> Option<impl Iterator<Item = &Expr>> {
        let [path] = self.paths.as_slice() else { return None };
        let operands = path.prefix.iter().filter_map(|point| match (&point.test, &point.narrow) {
            (Point::OneOf(operands), None) if operands.len() == 1 => operands.first(),
            _ => None,
        });
        let keys = self.table.primary_index().keys.len();
        (path.index == self.table.primary && keys > 0 && operands.clone().count() == keys)
            .then_some(operands)
    }
}

impl Op {
    pub(crate) fn writes(&self) -> bool {
        matches!(self, Op::Insert(_) | Op::Update(_) | Op::Delete(_))
    }

    pub(super) fn is_volatile(&mut self) -> bool {
        self.exprs_mut().into_iter().any(|expr| calls_volatile(expr))
    }

    /// Every expression that the operator evaluates.
    pub(crate) fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        let mut all = Vec::new();
        match self {
            Op::System { .. } | Op::CteScan { .. } | Op::Delete(_) => {}
            Op::Append(_) | Op::SetOperation { .. } | Op::Recursive { .. } => {}
            Op::Scan(scan) => {
                all.extend(scan.paths.iter_mut().flat_map(Path::operands_mut));
                all.extend(&mut scan.filter);
            }
            Op::Values { rows, .. } => all.extend(rows.iter_mut().flatten()),
            Op::Filter(predicate) | Op::Gate(predicate) => all.push(predicate),
            Op::Project(columns) => all.extend(columns.iter_mut().map(|(_, expr)| expr)),
            Op::Expand { calls, .. } => all.extend(calls.iter_mut().flat_map(|c| &mut c.args)),
            Op::Join { keys, residual, .. } => all.extend(operands(keys).chain(residual)),
            Op::Loop { condition, .. } => all.extend(condition),
            Op::Lookup { keys } => all.extend(operands(keys)),
            Op::Aggregate(aggregate) => aggregate.add_exprs(&mut all),
            Op::Window(window) => window.add_exprs(&mut all),
            Op::Sort { keys, bounds } => {
                all.extend(sorted_by(keys).chain(bounds.iter_mut().flat_map(Bounds::exprs_mut)));
            }
            Op::Limit { bounds, ties } => all.extend(bounds.exprs_mut().chain(ties)),
            Op::Distinct(exprs) | Op::With { args: exprs, .. } => all.extend(exprs),
            Op::Insert(insert) => {
                if let Some(update) = &mut insert.update {
                    all.extend(assigned(&mut update.assignments).chain(&mut update.filter));
                }
            }
            Op::Update(update) => all.extend(assigned(&mut update.assignments)),
        }
        all
    }
}

impl Aggregate {
    fn add_exprs<'a>(&'a mut self, all: &mut Vec<&'a mut Expr>) {
        all.extend(self.keys.iter_mut().map(|(_, expr)| expr));
        for (_, call) in &mut self.calls {
            all.extend(call.args.iter_mut().chain(&mut call.filter));
            all.extend(sorted_by(&mut call.order_by));
        }
    }
}

impl Window {
    fn add_exprs<'a>(&'a mut self, all: &mut Vec<&'a mut Expr>) {
        all.extend(self.partition_by.iter_mut().chain(sorted_by(&mut self.order_by)));
        for (_, call) in &mut self.calls {
            all.extend(call.args.iter_mut().chain(&mut call.filter));
            for bound in [&mut call.frame.start, &mut call.frame.end] {
                if let FrameBound::Preceding(offset) | FrameBound::Following(offset) = bound {
                    all.push(&mut offset.distance);
                    all.extend(&mut offset.edge);
                }
            }
        }
    }
}

impl Bounds {
    fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.count.iter_mut().chain(&mut self.offset)
    }
}

fn operands(keys: &mut [(Expr, Expr)]) -> impl Iterator<Item = &mut Expr> {
    keys.iter_mut().flat_map(|(first, second)| [first, second])
}

fn sorted_by(keys: &mut [SortKey]) -> impl Iterator<Item = &mut Expr> {
    keys.iter_mut().map(|key| &mut key.expr)
}

fn assigned(assignments: &mut [Assignment]) -> impl Iterator<Item = &mut Expr> {
    assignments.iter_mut().map(|assignment| &mut assignment.value)
}
