//! The walk down a logical plan. It carries predicates as far as they may go, tells each input
//! which order and how many rows are wanted, and builds the physical plan on the way back up.

use lockstep_values::{Expr, Result};

use super::estimate::{self, UNKNOWN_ROWS, clamp_rows, cost};
use super::predicate::{self, conjunction, conjuncts, has_subquery, reads, substitute};
use super::{Insert, Node, Op, Order, Planner, Target, Update, descend};
use crate::plan::{self, Column, ColumnId, Plan, SortKey};

/// How many parts a predicate may gain by passing through one projection.
const MAX_GROWTH: usize = 256;

/// What the consumer of a plan would like. It is free to ignore both.
#[derive(Clone, Copy)]
pub(super) struct Goal<'a> {
    /// A plan that gives this order says so with [`Order::Requested`].
    pub order: &'a [SortKey],
    /// Only about this many rows, the first in `order`, will be read.
    pub rows: Option<f64>,
}

impl Goal<'_> {
    pub(super) const ANY: Goal<'static> = Goal { order: &[], rows: None };
    pub(super) const FIRST_ROW: Goal<'static> = Goal { order: &[], rows: Some(1.0) };

    /// Whether `node` can stop once it has given [`Goal::rows`].
    pub(super) fn is_met_by(&self, node: &Node) -> bool {
        self.order.is_empty() || node.order == Order::Requested
    }

    /// The cost of `node`, and of the sort that it would leave to its consumer.
    pub(super) fn cost_of(&self, node: &Node) -> f64 {
        node.cost + if self.is_met_by(node) { 0.0 } else { cost::sort(node.rows) }
    }
}

impl Planner<'_> {
    /// Plans the rows of `plan` that pass `filters`, none of which is volatile.
    pub(super) fn plan(&mut self, plan: &Plan, filters: Vec<Expr>, goal: Goal<'_>) -> Result<Node> {
        self.effort += 1;
        descend(|| match plan {
            Plan::Scan(scan) => Ok(self.scan(plan, scan, filters, goal)),
            Plan::Filter { .. } | Plan::Join(_) | Plan::Lateral(_) => {
                self.joins(plan, filters, goal)
            }
            Plan::Project { input, columns } => self.project(plan, input, columns, filters, goal),
            Plan::Expand(expand) => self.expand(plan, expand, filters),
            Plan::Aggregate(aggregate) => self.aggregate(plan, aggregate, filters),
            Plan::Window(window) => self.window(plan, window, filters),
            Plan::Sort { input, keys } => self.order_by(input, keys, filters, goal),
            Plan::Distinct { input, on } => self.distinct(plan, input, on, filters, goal),
            Plan::SetOp(set) => self.set_operation(plan, set, filters),
            Plan::With { ctes, body } => self.with(ctes, body, filters, goal),
            Plan::Limit(limit) => {
                let node = self.limit(limit)?;
                Ok(self.filter(plan, node, filters))
            }
            _ => {
                let node = self.opaque(plan)?;
                Ok(self.filter(plan, node, filters))
            }
        })
    }

    /// Puts a filter above `node`, which gives the rows of `plan`.
    pub(super) fn filter(&mut self, plan: &Plan, node: Node, terms: Vec<Expr>) -> Node {
        let share = self.selectivity(plan, &terms);
        filtered(node, terms, share)
    }

    /// Plans a node that neither predicates nor a goal can enter.
    fn opaque(&mut self, plan: &Plan) -> Result<Node> {
        let leaf = |op, rows: f64| Node::new(op, Vec::new(), rows.max(1.0), rows * cost::ROW);
        Ok(match plan {
            Plan::System { table, alias, columns } => {
                let (alias, columns) = (alias.clone(), numbered(columns));
                leaf(Op::System { table, alias, columns }, UNKNOWN_ROWS)
            }
            Plan::Values { rows, columns } => {
                leaf(Op::Values { rows: rows.clone(), columns: columns.clone() }, rows.len() as f64)
            }
            Plan::CteScan { cte, columns } => {
                let rows = self.ctes.get(cte).map(|cte| cte.query.root.rows);
                let op = Op::CteScan { cte: *cte, columns: numbered(columns) };
                leaf(op, rows.unwrap_or(estimate::UNKNOWN_ELEMENTS))
            }
            Plan::Recursive(recursive) => self.recursive(recursive)?,
            _ => self.write(plan)?,
        })
    }

    fn write(&mut self, plan: &Plan) -> Result<Node> {
        let (input, op) = match plan {
            Plan::Insert(insert) => {
                let conflict = insert.on_conflict.as_ref();
                let op = Op::Insert(Box::new(Insert {
                    table: insert.table.clone(),
                    source: ids(&insert.input),
                    arbiters: conflict.map_or_else(Vec::new, |c| c.arbiters.clone()),
                    update: conflict.and_then(|conflict| conflict.update.clone()),
                    columns: numbered(&insert.columns),
                }));
                (&insert.input, op)
            }
            Plan::Update(plan::Update { table, input, key, assignments, columns, exclusive }) => {
                let target = Target { table: table.clone(), key: *key, exclusive: *exclusive };
                let (assignments, columns) = (assignments.clone(), columns.clone());
                let update = Update { target, assignments, columns };
                (&**input, Op::Update(Box::new(update)))
            }
            Plan::Delete(plan::Delete { table, input, key, exclusive }) => {
                let target = Target { table: table.clone(), key: *key, exclusive: *exclusive };
                (&**input, Op::Delete(target))
            }
            _ => return Err(lockstep_values::Error::internal("a plan has no physical form")),
        };
        Ok(self.plan(input, Vec::new(), Goal::ANY)?.under(op))
    }

    /// Splits `filters` into those that can be restated over the definitions of `columns`, so
    /// restated, and the rest.
    pub(super) fn restate(
        &mut self,
        filters: Vec<Expr>,
        columns: &[(ColumnId, Expr)],
    ) -> (Vec<Expr>, Vec<Expr>) {
        let (mut below, mut above) = (Vec::new(), Vec::new());
        if filters.is_empty() {
            return (below, above);
        }
        let fixed = columns.iter().filter(|(_, expr)| has_subquery(expr) || self.is_volatile(expr));
        let fixed: Vec<ColumnId> = fixed.map(|(id, _)| *id).collect();
        for filter in filters {
            let restated = (!reads(&filter, |id| fixed.contains(&id)))
                .then(|| substitute(&filter, columns))
                .filter(|restated| size(restated) <= size(&filter) + MAX_GROWTH)
                .and_then(|restated| restated.fold(self.world.env).ok());
            match restated {
                Some(restated) => below.extend(conjuncts(predicate::simplify(restated))),
                None => above.push(filter),
            }
        }
        (below, above)
    }

    fn project(
        &mut self,
        plan: &Plan,
        input: &Plan,
        columns: &[(ColumnId, Expr)],
        filters: Vec<Expr>,
        goal: Goal<'_>,
    ) -> Result<Node> {
        let (below, above) = self.restate(filters, columns);
        let restate = |key: &SortKey| SortKey { expr: substitute(&key.expr, columns), ..*key };
        let order: Vec<SortKey> = goal.order.iter().map(restate).collect();
        let rows = goal.rows.filter(|_| above.is_empty());
        let node = self.plan(input, below, Goal { order: &order, rows })?;
        let passed = |(id, expr): &&(ColumnId, Expr)| matches!(expr, Expr::Column { index, .. } if index == id);
        let computed = columns.iter().filter(|column| !passed(column)).cloned().collect();
        Ok(self.filter(plan, projected(node, computed), above))
    }

    fn expand(&mut self, plan: &Plan, expand: &plan::Expand, filters: Vec<Expr>) -> Result<Node> {
        let plan::Expand { input, calls, ordinality } = expand;
        let own = calls.iter().map(|call| &call.column).chain(ordinality);
        let (above, below) = split_reading(filters, own);
        let op = Op::Expand { calls: calls.clone(), ordinality: ordinality.clone() };
        let mut node = self.plan(input, below, Goal::ANY)?.under(op);
        node.rows =
            clamp_rows(node.rows * calls.iter().map(estimate::set_rows).fold(1.0, f64::max));
        node.cost += node.rows * cost::ROW;
        Ok(self.filter(plan, node, above))
    }
}

/// Puts a filter above `node`, which passes `share` of its rows.
pub(super) fn filtered(node: Node, terms: Vec<Expr>, share: f64) -> Node {
    let Some(predicate) = conjunction(terms) else { return node };
    let mut node = node.under(Op::Filter(predicate));
    node.cost += node.rows * cost::ROW;
    node.rows = clamp_rows(node.rows * share);
    node
}

pub(super) fn projected(node: Node, columns: Vec<(ColumnId, Expr)>) -> Node {
    if columns.is_empty() { node } else { node.under(Op::Project(columns)) }
}

/// Splits `filters` into those that read one of `columns` and the rest.
pub(super) fn split_reading<'c>(
    filters: Vec<Expr>,
    columns: impl IntoIterator<Item = &'c Column>,
) -> (Vec<Expr>, Vec<Expr>) {
    let ids: Vec<ColumnId> = columns.into_iter().map(|column| column.id).collect();
    filters.into_iter().partition(|filter| reads(filter, |id| ids.contains(&id)))
}

pub(super) fn ids(plan: &Plan) -> Vec<ColumnId> {
    plan.columns().iter().map(|column| column.id).collect()
}

fn numbered(columns: &[Column]) -> Vec<(usize, Column)> {
    columns.iter().cloned().enumerate().collect()
}

fn size(expr: &Expr) -> usize {
    let mut parts = 0;
    expr.walk(&mut |_| parts += 1);
    parts
}
