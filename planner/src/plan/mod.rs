//! The typed relational form of a statement: what `bind` produces and the executors run.
//!
//! Every column made anywhere in a statement has a [`ColumnId`] of its own, and in a plan
//! `Expr::Column.index` is that id rather than a position. An expression therefore keeps its
//! meaning when it is moved, or when the nodes below it are reordered or pruned.
//!
//! Subqueries and the right sides of lateral joins are *closed*: they see the row outside only
//! through a list of arguments, as `Expr::Outer { index }`.

mod grouping;
mod node;
mod walk;
mod write;

use lockstep_values::{Expr, Type};

use crate::authority::Need;

pub(crate) use grouping::*;
pub(crate) use node::*;
pub(crate) use write::*;

/// Names one column within a statement.
pub(crate) type ColumnId = usize;

/// A column that a node produces.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Column {
    pub id: ColumnId,
    pub ty: Type,
}

impl Column {
    /// The expression that reads this column.
    pub(crate) fn expr(&self) -> Expr {
        Expr::Column { index: self.id, ty: self.ty.clone() }
    }
}

/// A bound query, `INSERT`, `UPDATE`, `DELETE` or `MERGE`.
#[derive(Debug, Clone)]
pub(crate) struct Statement {
    pub command: Command,
    /// Its columns match `fields` one for one. The command tag counts its rows, so a write with no
    /// `RETURNING` gives a row of no columns for each row written.
    pub plan: Plan,
    /// The result's description, or `None` for a write with no `RETURNING`.
    pub fields: Option<Vec<Field>>,
    /// The types of `$1`, `$2` and so on, declared or inferred.
    pub parameters: Vec<Type>,
    /// Indexed by the id in `Expr::Subquery`.
    pub subqueries: Vec<Subquery>,
    /// What `EXPLAIN` calls each column, indexed by [`ColumnId`].
    pub labels: Vec<Label>,
    /// The first kind of write or row lock in the statement, as a read-only transaction names it.
    pub writes: Option<&'static str>,
    pub needs: Vec<Need>,
}

impl Statement {
    /// Makes a column that nothing in the statement uses yet.
    pub(crate) fn new_column(&mut self, ty: Type) -> Column {
        self.labels.push(Label::default());
        Column { id: self.labels.len() - 1, ty }
    }
}

/// The word in a statement's command tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Command {
    Select,
    Insert,
    Update,
    Delete,
    Merge,
}

/// A result column as the client is told of it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Field {
    pub name: String,
    pub ty: Type,
    pub typmod: i32,
    /// The relation's oid and the attribute number, if this is a plain reference to a column.
    pub origin: Option<(u32, i16)>,
}

/// A column's name for people. Both parts are empty for a computed column.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Label {
    pub relation: String,
    pub name: String,
}

/// A query inside an expression.
#[derive(Debug, Clone)]
pub(crate) struct Subquery {
    pub kind: SubqueryKind,
    pub plan: Plan,
    /// Whether `plan` can give different rows within one run of the statement: it reads an
    /// argument, or a common table expression that depends on an outer row.
    pub correlated: bool,
}

/// How a subquery's rows become one value.
#[derive(Debug, Clone)]
pub(crate) enum SubqueryKind {
    /// The only column of the only row: NULL with no row, and an error (21000) with several.
    Scalar,
    Exists,
    /// The only column, in order, as an array. A column of arrays gives one more dimension.
    Array,
    /// True if `test` is true of some row, else NULL if it is NULL for some row, else false.
    /// `test` reads the plan's columns and, for its left operands, arguments. `IN` is this with
    /// `=`, and `x op ALL q` is `NOT (NOT (x op y) for ANY y in q)`.
    Any {
        test: Expr,
    },
}
