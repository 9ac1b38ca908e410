//! What a plan's rows depend on besides the snapshot and the parameters.

use std::collections::BTreeSet;

use lockstep_values::{Expr, Volatility};

use super::{Planner, descend};
use crate::plan::{Column, ColumnId, CteId, Plan};

#[derive(Clone, Default)]
pub(super) struct Dependence {
    /// The columns that it reads but does not make.
    pub free: Vec<Column>,
    /// The common table expressions that it reads but does not define.
    pub ctes: BTreeSet<CteId>,
    pub volatile: bool,
}

/// The columns that `plan` reads from outside itself, in order of id.
pub(super) fn free_columns(plan: &Plan) -> Vec<Column> {
    let (mut read, mut made) = (Vec::new(), BTreeSet::<ColumnId>::new());
    visit(plan, &mut |node| {
        if !matches!(node, Plan::Filter { .. } | Plan::Join(_) | Plan::Lateral(_)) {
            made.extend(node.columns().iter().map(|column| column.id));
        }
        for expr in node.exprs() {
            expr.walk(&mut |part| {
                if let Expr::Column { index, ty } = part {
                    read.push(Column { id: *index, ty: ty.clone() });
                }
            });
        }
        if let Plan::Insert(insert) = node {
            let update = insert.on_conflict.iter().flat_map(|conflict| &conflict.update);
            let rows = update.flat_map(|update| update.existing.iter().chain(&update.excluded));
            made.extend(rows.map(|column| column.id));
        }
    });
    read.retain(|column| !made.contains(&column.id));
    read.sort_by_key(|column| column.id);
    read.dedup_by_key(|column| column.id);
    read
}

/// Shows `visitor` every node of `plan`.
pub(super) fn visit<'p>(plan: &'p Plan, visitor: &mut dyn FnMut(&'p Plan)) {
    visitor(plan);
    descend(|| plan.inputs().into_iter().for_each(|input| visit(input, visitor)));
}

/// Whether `expr` calls a volatile function itself, rather than in a subquery.
pub(super) fn calls_volatile(expr: &Expr) -> bool {
    expr.any(&mut |part| {
        matches!(part, Expr::Call { callee, .. } if callee.volatility() == Volatility::Volatile)
    })
}

impl Planner<'_> {
    pub(super) fn dependence(&mut self, plan: &Plan) -> Dependence {
        let mut found = Dependence { free: free_columns(plan), ..Dependence::default() };
        let mut defined = BTreeSet::new();
        visit(plan, &mut |node| {
            match node {
                Plan::CteScan { cte, .. } => drop(found.ctes.insert(*cte)),
                Plan::With { ctes, .. } => defined.extend(ctes.iter().map(|cte| cte.id)),
                Plan::Recursive(recursive) => drop(defined.insert(recursive.working)),
                Plan::Expand(expand) => {
                    let mut callees = expand.calls.iter().map(|call| &call.callee);
                    found.volatile |= callees.any(|c| c.volatility() == Volatility::Volatile);
                }
                _ => {}
            }
            for expr in node.exprs() {
                found.volatile |= self.is_volatile(expr);
                expr.walk(&mut |part| {
                    if let Expr::Subquery { id, .. } = part {
                        found.ctes.extend(&self.subquery_dependence(*id).ctes);
                    }
                });
            }
        });
        found.ctes.retain(|cte| !defined.contains(cte));
        found
    }

    pub(super) fn subquery_dependence(&mut self, id: usize) -> &Dependence {
        let found = match self.dependences[id].take() {
            Some(found) => found,
            None => self.dependence(&self.subqueries[id].plan),
        };
        self.dependences[id].insert(found)
    }

    /// Whether evaluating `expr` twice on one row may differ from evaluating it once. A subquery
    /// that reads nothing from outside runs once, whatever it calls.
    pub(super) fn is_volatile(&mut self, expr: &Expr) -> bool {
        calls_volatile(expr)
            || expr.any(&mut |part| match part {
                Expr::Subquery { id, .. } => {
                    let subquery = self.subquery_dependence(*id);
                    subquery.volatile && !subquery.free.is_empty()
                }
                _ => false,
            })
    }

    pub(super) fn reads_varying_cte(&self, dependence: &Dependence) -> bool {
        !dependence.ctes.is_disjoint(&self.varying_ctes)
    }

    /// Whether it reads anything that changes while the statement runs.
    pub(super) fn varies(&self, dependence: &Dependence) -> bool {
        !dependence.free.is_empty() || self.reads_varying_cte(dependence)
    }
}
