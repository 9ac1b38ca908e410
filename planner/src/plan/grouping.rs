//! Operators that compute over groups of rows: aggregation and windows.

use lockstep_values::{Callee, Expr};

use super::{Column, ColumnId, Plan, SortKey};

/// A row for each group: `keys`, `calls`, then the index of the grouping set if there are sets.
/// With no keys there is one group, even of no rows.
#[derive(Debug, Clone)]
pub(crate) struct Aggregate {
    pub input: Box<Plan>,
    pub keys: Vec<(ColumnId, Expr)>,
    pub calls: Vec<(Column, AggregateCall)>,
    pub sets: Option<GroupingSets>,
}

/// Several groupings of one input. The keys outside a row's set are NULL.
#[derive(Debug, Clone)]
pub(crate) struct GroupingSets {
    /// Ascending positions in [`Aggregate::keys`]. A set may be empty, or repeated.
    pub sets: Vec<Vec<usize>>,
    /// An `integer`: the position in `sets` of the set that made the row.
    pub index: Column,
}

/// A call of an aggregate function. `count(*)` has no arguments.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct AggregateCall {
    pub callee: Callee,
    /// Evaluated for each input row. An ordered-set aggregate has its direct arguments first, the
    /// same throughout a group, and then the expressions of `order_by`.
    pub args: Vec<Expr>,
    pub distinct: bool,
    pub filter: Option<Expr>,
    /// The order in which a group's rows are fed, from `ORDER BY` or `WITHIN GROUP`.
    pub order_by: Vec<SortKey>,
}

/// Window functions that share a partitioning and an order: the input's columns, then `calls`.
#[derive(Debug, Clone)]
pub(crate) struct Window {
    pub input: Box<Plan>,
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortKey>,
    pub calls: Vec<(Column, WindowCall)>,
}

/// A call of a window function, or of an aggregate over a frame.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct WindowCall {
    pub callee: Callee,
    pub args: Vec<Expr>,
    pub filter: Option<Expr>,
    pub frame: Frame,
}

/// The rows of its partition that a window function sees from the current row.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Frame {
    pub units: FrameUnits,
    pub start: FrameBound,
    pub end: FrameBound,
    pub exclude: FrameExclusion,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FrameUnits {
    Rows,
    Range,
    Groups,
}

/// One end of a frame.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum FrameBound {
    UnboundedPreceding,
    Preceding(FrameOffset),
    CurrentRow,
    Following(FrameOffset),
    UnboundedFollowing,
}

/// How far a frame reaches from the current row.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FrameOffset {
    /// Reads no columns, and is a `bigint` unless the units are `Range`. NULL is an error (22004),
    /// and so is a negative value (22013).
    pub distance: Expr,
    /// In `Range` units: the value at which the frame ends, computed from the current row. It
    /// compares with the window's only sort key as a `Value`, and allows for a descending order.
    pub edge: Option<Expr>,
}

/// The rows near the current one that a frame leaves out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FrameExclusion {
    NoOthers,
    CurrentRow,
    Group,
    Ties,
}
