//! The operators of a plan. Each says which columns it gives, in order.

use std::sync::Arc;

use lockstep_catalog::Table;
use lockstep_values::{Callee, Expr};

use super::{Aggregate, Column, ColumnId, Delete, Insert, Update, Window};
use crate::system::SystemTable;

/// A tree of relational operators.
#[derive(Debug, Clone)]
pub(crate) enum Plan {
    Scan(Scan),
    /// A table computed from the catalog, with one column for each of its own.
    System {
        table: &'static SystemTable,
        alias: String,
        columns: Vec<Column>,
    },
    /// Rows of expressions that read no columns.
    Values {
        rows: Vec<Vec<Expr>>,
        columns: Vec<Column>,
    },
    /// The input rows for which `predicate` is true.
    Filter {
        input: Box<Plan>,
        predicate: Expr,
    },
    /// Exactly the listed columns. One that is only passed along may keep its id.
    Project {
        input: Box<Plan>,
        columns: Vec<(ColumnId, Expr)>,
    },
    Expand(Expand),
    Join(Join),
    Lateral(Lateral),
    Aggregate(Aggregate),
    Window(Window),
    /// The input in order. Nodes with one input, but `Aggregate` and `Window`, keep an order.
    Sort {
        input: Box<Plan>,
        keys: Vec<SortKey>,
    },
    Limit(Limit),
    /// The first input row of each group that is equal in `on`.
    Distinct {
        input: Box<Plan>,
        on: Vec<Column>,
    },
    SetOp(SetOp),
    /// `body`, in which `CteScan` may read `ctes`. Each may also read those before it.
    With {
        ctes: Vec<Cte>,
        body: Box<Plan>,
    },
    /// The rows of a [`Cte`] or the working table of a [`Recursive`], matched by position.
    CteScan {
        cte: CteId,
        columns: Vec<Column>,
    },
    Recursive(Recursive),
    Insert(Box<Insert>),
    Update(Update),
    Delete(Delete),
}

impl Plan {
    /// One row of no columns: the input of a query with no `FROM`.
    pub(crate) fn unit() -> Plan {
        Plan::Values { rows: vec![Vec::new()], columns: Vec::new() }
    }

    pub(crate) fn filter(self, predicate: Expr) -> Plan {
        Plan::Filter { input: Box::new(self), predicate }
    }

    pub(crate) fn project(self, columns: Vec<(ColumnId, Expr)>) -> Plan {
        Plan::Project { input: Box::new(self), columns }
    }

    /// Adds computed columns after the plan's own.
    pub(crate) fn extend(self, more: Vec<(ColumnId, Expr)>) -> Plan {
        if more.is_empty() {
            return self;
        }
        let kept = self.columns().into_iter().map(|column| (column.id, column.expr()));
        self.project(kept.chain(more).collect())
    }
}

/// Every row of a stored table: `columns`, then `key`.
#[derive(Debug, Clone)]
pub(crate) struct Scan {
    pub table: Arc<Table>,
    pub alias: String,
    /// Each with its position in `table.columns`.
    pub columns: Vec<(usize, Column)>,
    /// A `bytea` that identifies the row, for an [`Update`] or a [`Delete`], or for `ctid`.
    pub key: Option<Column>,
    /// `FOR UPDATE` or one of its kin applies to this table.
    pub locked: bool,
}

/// Set-returning functions, run side by side for each input row and padded with NULLs to the
/// longest: the input's columns, that of each call, then `ordinality`. A function in `FROM` is
/// this over [`Plan::unit`].
#[derive(Debug, Clone)]
pub(crate) struct Expand {
    pub input: Box<Plan>,
    pub calls: Vec<SetCall>,
    /// A `bigint` that counts from 1 for each input row.
    pub ordinality: Option<Column>,
}

/// A call of a set-returning function.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SetCall {
    pub callee: Callee,
    pub args: Vec<Expr>,
    /// What the function yields: a record if it has several columns.
    pub column: Column,
}

/// The columns of `left`, then those of `right`.
#[derive(Debug, Clone)]
pub(crate) struct Join {
    pub kind: JoinKind,
    pub left: Box<Plan>,
    pub right: Box<Plan>,
    /// `None` pairs every row with every row.
    pub on: Option<Expr>,
}

/// Which rows a join keeps. A right join is bound as a left join with its sides exchanged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Full,
    /// The left rows that have a match, and only their columns.
    Semi,
    /// The left rows that have no match, and only their columns.
    Anti,
}

/// A join whose right side runs again for each left row. Its kind is never `Full`.
#[derive(Debug, Clone)]
pub(crate) struct Lateral {
    pub join: Join,
    /// Computed from the left row. They are all that `Expr::Outer` means in `join.right`, while
    /// `join.on` belongs to the plan outside.
    pub args: Vec<Expr>,
}

/// One term of an ordering.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

/// `LIMIT` and `OFFSET`: `bigint` expressions that read no columns. NULL is the same as absent,
/// and a negative value is an error (2201W and 2201X).
#[derive(Debug, Clone)]
pub(crate) struct Limit {
    pub input: Box<Plan>,
    pub count: Option<Expr>,
    pub offset: Option<Expr>,
    /// `WITH TIES`: further rows are kept while they equal the last in these expressions.
    pub ties: Vec<Expr>,
}

/// A set operation on inputs whose columns match `columns` in position and type. A union has two
/// inputs or more, and the others have two.
#[derive(Debug, Clone)]
pub(crate) struct SetOp {
    pub kind: SetOpKind,
    pub all: bool,
    pub inputs: Vec<Plan>,
    pub columns: Vec<Column>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SetOpKind {
    Union,
    Intersect,
    Except,
}

/// Names a common table expression or a working table within a statement.
pub(crate) type CteId = usize;

/// A common table expression, computed at most once each time its `With` runs.
#[derive(Debug, Clone)]
pub(crate) struct Cte {
    pub id: CteId,
    pub name: String,
    pub plan: Plan,
    /// It writes, so it runs to its end even if nothing reads it. No part of the statement sees
    /// the writes of another.
    pub writes: bool,
}

/// The rows of `initial`, and of `step` for as long as it gives any. `step` reads the previous
/// round's rows as a `CteScan` of `working`. Both match `columns` in position and type.
#[derive(Debug, Clone)]
pub(crate) struct Recursive {
    pub working: CteId,
    pub initial: Box<Plan>,
    pub step: Box<Plan>,
    /// If false, a row equal to any earlier one is dropped.
    pub all: bool,
    pub columns: Vec<Column>,
}
