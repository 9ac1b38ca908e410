//! Operators that write a table. Each gives a row for every row that it wrote, from which a
//! projection above it computes `RETURNING`.
//!
//! Values are already cast to their columns' types and modifiers, and defaults and identities are
//! filled in. Generated columns and constraints are left to `lockstep_tables`.

use std::sync::Arc;

use lockstep_catalog::{Oid, Table};
use lockstep_values::Expr;

use super::{Column, ColumnId, Plan};

/// Gives `columns`, then [`ConflictUpdate::updated`] if it has that.
#[derive(Debug, Clone)]
pub(crate) struct Insert {
    pub table: Arc<Table>,
    /// Whole rows in the order of `table.columns`, with NULL for a generated column.
    pub input: Plan,
    pub on_conflict: Option<OnConflict>,
    /// The row as stored, in the order of `table.columns`.
    pub columns: Vec<Column>,
}

/// What to do with a row that a unique index refuses.
#[derive(Debug, Clone)]
pub(crate) struct OnConflict {
    /// The ids of the unique indexes whose conflicts are handled.
    pub arbiters: Vec<Oid>,
    /// `None` is `DO NOTHING`.
    pub update: Option<ConflictUpdate>,
}

/// `DO UPDATE`. Meeting a row that this statement has already written is an error (21000).
#[derive(Debug, Clone)]
pub(crate) struct ConflictUpdate {
    /// The row that is in the way, in the order of `table.columns`.
    pub existing: Vec<Column>,
    /// The row that was proposed, in the same order.
    pub excluded: Vec<Column>,
    /// These and `filter` read `existing` and `excluded`.
    pub assignments: Vec<Assignment>,
    pub filter: Option<Expr>,
    /// A `boolean` result: whether the row was updated rather than inserted.
    pub updated: Column,
}

/// A column's new value.
#[derive(Debug, Clone)]
pub(crate) struct Assignment {
    /// In `table.columns`.
    pub position: usize,
    pub value: Expr,
}

/// Gives the input's columns, then `columns`. Of several input rows with one key, only the first
/// takes effect.
#[derive(Debug, Clone)]
pub(crate) struct Update {
    pub table: Arc<Table>,
    pub input: Box<Plan>,
    /// The input column that comes from [`Scan::key`](super::Scan::key).
    pub key: ColumnId,
    /// As in `MERGE`, meeting a row that this statement has already written is an error (21000).
    pub exclusive: bool,
    pub assignments: Vec<Assignment>,
    /// The row as stored, each with its position in `table.columns`. Empty with no `RETURNING`.
    pub columns: Vec<(usize, Column)>,
}

/// Gives the input's columns. Of several input rows with one key, only the first takes effect.
#[derive(Debug, Clone)]
pub(crate) struct Delete {
    pub table: Arc<Table>,
    pub input: Box<Plan>,
    /// The input column that comes from [`Scan::key`](super::Scan::key).
    pub key: ColumnId,
    /// As [`Update::exclusive`].
    pub exclusive: bool,
}
