//! Plans `DISTINCT`, set operations and common table expressions.

use lockstep_values::{Expr, Result};

use super::estimate::{self, clamp_rows, cost};
use super::predicate::{has_subquery, substitute};
use super::pushdown::{Goal, ids, split_reading};
use super::{Cte, Merged, Node, Op, Planner};
use crate::plan::{self, Column, Plan, SetOpKind};

impl Planner<'_> {
    pub(super) fn distinct(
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

    pub(super) fn set_operation(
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
            node.op = Op::SetOperation { kind: set.kind, all: set.all, merged };
            node.cost += node.rows * cost::HASHED_ROW;
            node.rows = node.inputs[0].rows;
        } else if !set.all {
            let rows = node.rows;
            node = deduplicated(node, set.columns.iter().map(Column::expr).collect(), rows);
        }
        Ok(self.filter(plan, node, above))
    }

    pub(super) fn recursive(&mut self, recursive: &plan::Recursive) -> Result<Node> {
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

    pub(super) fn with(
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
                let (name, writes) = (cte.name.clone(), cte.writes);
                self.ctes.insert(cte.id, Cte { name, query, writes, varies });
            }
        }
        let node = self.plan(body, filters, goal)?;
        if varying.is_empty() {
            return Ok(node);
        }
        Ok(node.under(Op::With { ctes: varying, args: free.iter().map(Column::expr).collect() }))
    }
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

pub(super) fn merged<'p>(columns: &[Column], inputs: impl IntoIterator<Item = &'p Plan>) -> Merged {
    Merged { columns: columns.to_vec(), sources: inputs.into_iter().map(ids).collect() }
}
