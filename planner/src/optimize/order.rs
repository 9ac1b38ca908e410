//! Plans `ORDER BY` and `LIMIT`.

use lockstep_values::{Expr, Result};

use super::estimate::{UNKNOWN_ROWS, clamp_rows, cost};
use super::predicate::{has_subquery, reads};
use super::pushdown::{Goal, projected};
use super::{Bounds, Node, Op, Order, Planner};
use crate::plan::{self, Plan, SortKey};

impl Planner<'_> {
    pub(super) fn order_by(
        &mut self,
        input: &Plan,
        keys: &[SortKey],
        filters: Vec<Expr>,
        goal: Goal<'_>,
    ) -> Result<Node> {
        let serves_goal = keys.starts_with(goal.order);
        let rows = goal.rows.filter(|_| serves_goal);
        let mut node = self.sorted(input, filters, Goal { order: keys, rows })?;
        let requested = serves_goal && !goal.order.is_empty();
        node.order = if requested { Order::Requested } else { Order::Explicit };
        Ok(node)
    }

    /// Plans `input` in the order of `goal`, sorting it if nothing else gives that order.
    pub(super) fn sorted(&mut self, input: &Plan, filters: Vec<Expr>, goal: Goal) -> Result<Node> {
        let mut node = self.plan(input, filters, goal)?;
        if goal.is_met_by(&node) {
            return Ok(node);
        }
        // As in PostgreSQL, side effects happen in the final order, and only for rows that are read.
        let mut postponed = Vec::new();
        if let Op::Project(columns) = &mut node.op {
            let sorts = |id| goal.order.iter().any(|key| reads(&key.expr, |read| read == id));
            postponed.extend(columns.extract_if(.., |(id, expr)| {
                !sorts(*id) && (has_subquery(expr) || self.is_volatile(expr))
            }));
        }
        let mut node = node.under(Op::Sort { keys: goal.order.to_vec(), bounds: None });
        node.cost += cost::sort(node.rows);
        node.order = Order::Requested;
        Ok(projected(node, postponed))
    }

    pub(super) fn limit(&mut self, limit: &plan::Limit) -> Result<Node> {
        let plan::Limit { input, count, offset, ties } = limit;
        let guess = |expr: &Expr| match expr.as_constant() {
            Some(value) => value.as_int().map(|number| number.max(0) as f64),
            None => Some(UNKNOWN_ROWS),
        };
        let kept = count.as_ref().and_then(guess);
        let rows =
            kept.map(|kept| clamp_rows(kept + offset.as_ref().and_then(guess).unwrap_or(0.0)));
        let mut node = self.plan(input, Vec::new(), Goal { order: &[], rows })?;
        let bounds = Bounds { count: count.clone(), offset: offset.clone() };
        if ties.is_empty() && !count.iter().chain(offset).any(|expr| self.is_volatile(expr)) {
            bound_sort(&mut node, &bounds);
        }
        let mut node = node.under(Op::Limit { bounds, ties: ties.clone() });
        node.rows = clamp_rows(kept.map_or(node.rows, |kept| kept.min(node.rows)));
        Ok(node)
    }
}

/// Tells the sort that feeds a limit, if there is one, how few of its rows are wanted.
fn bound_sort(node: &mut Node, limit: &Bounds) {
    match &mut node.op {
        Op::Project(_) => bound_sort(&mut node.inputs[0], limit),
        Op::Sort { bounds, .. } => *bounds = Some(limit.clone()),
        _ => {}
    }
}
