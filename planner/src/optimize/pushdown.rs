//! The walk down a logical plan. It carries predicates as far as they may go, tells each input
//! which order and how many rows are wanted, and builds the physical plan on the way back up.

use lockstep_values::{Expr, Result};

use super::estimate::{self, UNKNOWN_ROWS, clamp_rows, cost};
use super::predicate::{self, conjunction, conjuncts, has_subquery, reads, substitute};
use super::{Bounds, Cte, Insert, Merged, Node, Op, Order, Planner, Target, Update, descend};
use crate::plan::{self, Column, ColumnId, Plan, SetOpKind, SortKey};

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

    fn order_by(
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

    fn limit(&mut self, limit: &plan::Limit) -> Result<Node> {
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

    fn distinct(
        &mut self,
        plan: &Plan,
        input: &Plan,
        on: &[Column],
        filters: Vec<Expr>,
        goal: Goal<'_>,
    ) -> Result<Node> {
        let mut others = input.columns();
        others.retain(|column| !on.contains(column));
        let (above, below) = split_reading(filters, &others);
        let keys: Vec<Expr> = on.iter().map(Column::expr).collect();
        // Which row of a group comes first matters if they differ in some column.
        let inner = if others.is_empty() && goal.rows.is_some() { goal } else { Goal::ANY };
        let node = self.plan(input, below, inner)?;
        let groups = self.groups(input, keys.iter(), node.rows);
        Ok(self.filter(plan, deduplicated(node, keys, groups), above))
    }

    fn set_operation(
        &mut self,
        plan: &Plan,
        set: &plan::SetOp,
        filters: Vec<Expr>,
    ) -> Result<Node> {
        let (above, below): (Vec<_>, Vec<_>) = filters.into_iter().partition(has_subquery);
        let mut inputs = Vec::new();
        for input in &set.inputs {
            let sources = input.columns();
            let sources = set.columns.iter().zip(&sources).map(|(own, from)| (own.id, from.expr()));
            let sources: Vec<_> = sources.collect();
            let filters = below.iter().map(|filter| substitute(filter, &sources)).collect();
            inputs.push(self.plan(input, filters, Goal::ANY)?);
        }
        let merged = merged(&set.columns, &set.inputs);
        let mut node = appended(Op::Append(merged.clone()), inputs);
        if set.kind != SetOpKind::Union {
            node.op = Op::SetOp { kind: set.kind, all: set.all, merged };
            node.cost += node.rows * cost::HASHED_ROW;
            node.rows = node.inputs[0].rows;
        } else if !set.all {
            let rows = node.rows;
            node = deduplicated(node, set.columns.iter().map(Column::expr).collect(), rows);
        }
        Ok(self.filter(plan, node, above))
    }

    fn recursive(&mut self, recursive: &plan::Recursive) -> Result<Node> {
        let plan::Recursive { working, initial, step, all, columns } = recursive;
        self.varying_ctes.insert(*working);
        let first = self.plan(initial, Vec::new(), Goal::ANY)?;
        let next = self.with_repeats(true, |this| this.plan(step, Vec::new(), Goal::ANY))?;
        let rounds = estimate::UNKNOWN_ELEMENTS;
        let (rows, cost) = (first.rows + rounds * next.rows, first.cost + rounds * next.cost);
        let merged = merged(columns, [&**initial, &**step]);
        let op = Op::Recursive { working: *working, all: *all, merged };
        Ok(Node::new(op, vec![first, next], clamp_rows(rows), cost))
    }

    fn with(
        &mut self,
        ctes: &[plan::Cte],
        body: &Plan,
        filters: Vec<Expr>,
        goal: Goal<'_>,
    ) -> Result<Node> {
        let (mut varying, mut free) = (Vec::new(), Vec::new());
        for cte in ctes {
            let dependence = self.dependence(&cte.plan);
            if self.varies(&dependence) {
                self.varying_ctes.insert(cte.id);
                varying.push(cte.id);
                free.extend(dependence.free);
            }
        }
        for cte in ctes {
            let varies = varying.contains(&cte.id);
            let inputs = free.iter().filter(|_| varies).map(|column| column.id).collect();
            if !self.ctes.contains_key(&cte.id) {
                let query = self
                    .with_repeats(varies, |this| this.query(&cte.plan, inputs, Goal::ANY, &[]))?;
                self.ctes.insert(cte.id, Cte { name: cte.name.clone(), query, writes: cte.writes });
            }
        }
        let node = self.plan(body, filters, goal)?;
        if varying.is_empty() {
            return Ok(node);
        }
        Ok(node.under(Op::With { ctes: varying, args: free.iter().map(Column::expr).collect() }))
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

fn projected(node: Node, columns: Vec<(ColumnId, Expr)>) -> Node {
    if columns.is_empty() { node } else { node.under(Op::Project(columns)) }
}

fn deduplicated(node: Node, keys: Vec<Expr>, groups: f64) -> Node {
    let mut node = node.under(Op::Distinct(keys));
    node.cost += node.rows * cost::ROW + groups * cost::HASHED_ROW;
    node.rows = groups;
    node
}

/// A node that gives the rows of all its inputs.
pub(super) fn appended(op: Op, inputs: Vec<Node>) -> Node {
    let rows = inputs.iter().map(|input| input.rows).sum();
    let cost = inputs.iter().map(|input| input.cost).sum();
    Node::new(op, inputs, clamp_rows(rows), cost)
}

/// Tells the sort that feeds a limit, if there is one, how few of its rows are wanted.
fn bound_sort(node: &mut Node, limit: &Bounds) {
    match &mut node.op {
        Op::Project(_) => bound_sort(&mut node.inputs[0], limit),
        Op::Sort { bounds, .. } => *bounds = Some(limit.clone()),
        _ => {}
    }
}

/// Splits `filters` into those that read one of `columns` and the rest.
pub(super) fn split_reading<'c>(
    filters: Vec<Expr>,
    columns: impl IntoIterator<Item = &'c Column>,
) -> (Vec<Expr>, Vec<Expr>) {
    let ids: Vec<ColumnId> = columns.into_iter().map(|column| column.id).collect();
    filters.into_iter().partition(|filter| reads(filter, |id| ids.contains(&id)))
}

pub(super) fn merged<'p>(columns: &[Column], inputs: impl IntoIterator<Item = &'p Plan>) -> Merged {
    Merged { columns: columns.to_vec(), sources: inputs.into_iter().map(ids).collect() }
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
