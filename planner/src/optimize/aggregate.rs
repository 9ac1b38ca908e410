//! Plans aggregation and windows.

use lockstep_values::{Expr, Result, Type};

use super::estimate::{clamp_rows, cost, plain_column};
use super::pushdown::{Goal, split_reading};
use super::sets::{appended, merged};
use super::{Aggregate, Bounds, Node, Op, Order, Planner, Window};
use crate::plan::{self, AggregateCall, Plan, SortKey};

impl Planner<'_> {
    pub(super) fn aggregate(
        &mut self,
        plan: &Plan,
        aggregate: &plan::Aggregate,
        filters: Vec<Expr>,
    ) -> Result<Node> {
        let plan::Aggregate { input, keys, calls, sets } = aggregate;
        // With no keys, or in a grouping set without them, an empty input still gives a row.
        let (below, above) = if keys.is_empty() || sets.is_some() {
            (Vec::new(), filters)
        } else {
            let (mut above, rest) = split_reading(filters, calls.iter().map(|(column, _)| column));
            let (below, refused) = self.restate(rest, keys);
            above.extend(refused);
            (below, above)
        };
        let mut node = self.plan(input, below, Goal::ANY)?;
        if let Some(extremes) = self.extremes(aggregate)?
            && extremes.cost < node.cost
        {
            node = extremes;
        }
        let set_count = sets.as_ref().map_or(1, |sets| sets.sets.len()) as f64;
        let groups = self.groups(input, keys.iter().map(|(_, key)| key), node.rows) * set_count;
        let cost = node.cost + node.rows * set_count * cost::ROW + groups * cost::HASHED_ROW;
        let op = Aggregate { keys: keys.clone(), calls: calls.clone(), sets: sets.clone() };
        let node = Node::new(Op::Aggregate(op), vec![node], clamp_rows(groups), cost);
        Ok(self.filter(plan, node, above))
    }

    /// If every call is a `min` or `max` that an index can answer, an input of one row for each.
    fn extremes(&mut self, aggregate: &plan::Aggregate) -> Result<Option<Node>> {
        let plan::Aggregate { input, keys, calls, sets } = aggregate;
        let table = match &**input {
            Plan::Filter { input, predicate } if !self.is_volatile(predicate) => input,
            _ => input,
        };
        if !matches!(**table, Plan::Scan(_)) || !keys.is_empty() || sets.is_some() {
            return Ok(None);
        }
        let mut rows = Vec::new();
        for (_, call) in calls {
            let Some(key) = extreme_order(call) else { return Ok(None) };
            let present = Expr::IsNull { arg: Box::new(key.expr.clone()), negated: true };
            let goal = Goal { order: &[key], rows: Some(1.0) };
            let node = self.plan(input, vec![present], goal)?;
            if node.order != Order::Requested {
                return Ok(None);
            }
            let one = Expr::constant(1, Type::Int8);
            let bounds = Bounds { count: Some(one), offset: None };
            rows.push(Node { rows: 1.0, ..node.under(Op::Limit { bounds, ties: Vec::new() }) });
        }
        if rows.len() < 2 {
            return Ok(rows.pop());
        }
        let merged = merged(&input.columns(), rows.iter().map(|_| &**input));
        Ok(Some(appended(Op::Append(merged), rows)))
    }

    pub(super) fn window(
        &mut self,
        plan: &Plan,
        window: &plan::Window,
        filters: Vec<Expr>,
    ) -> Result<Node> {
        let plan::Window { input, partition_by, order_by, calls } = window;
        // Only whole partitions may be filtered out beforehand.
        let mut others = plan.columns();
        others.retain(|other| !partition_by.iter().any(|key| plain_column(key) == Some(other.id)));
        let (above, below) = split_reading(filters, &others);
        let ascending =
            |key: &Expr| SortKey { expr: key.clone(), descending: false, nulls_first: false };
        let order: Vec<_> = partition_by.iter().map(ascending).chain(order_by.clone()).collect();
        let op = Op::Window(Window {
            partition_by: partition_by.clone(),
            order_by: order_by.clone(),
            calls: calls.clone(),
        });
        let mut node = self.sorted(input, below, Goal { order: &order, rows: None })?.under(op);
        node.cost += node.rows * cost::HASHED_ROW;
        node.order = Order::Any;
        Ok(self.filter(plan, node, above))
    }
}

/// The order in which the first row holds the result of a `min` or `max`.
fn extreme_order(call: &AggregateCall) -> Option<SortKey> {
    let descending = match call.callee.name() {
        "min" => false,
        "max" => true,
        _ => return None,
    };
    match (call.args.as_slice(), &call.filter) {
        ([arg], None) => Some(SortKey { expr: arg.clone(), descending, nulls_first: descending }),
        _ => None,
    }
}
