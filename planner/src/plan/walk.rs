//! What every node has: output columns, inputs and expressions.

use lockstep_values::Expr;

use super::{Column, ColumnId, FrameBound, Join, JoinKind, Lateral, Plan};

/// Lists a node's inputs, borrowed with `&` or `&mut`.
macro_rules! inputs {
    ($plan:expr, $($borrow:tt)+) => {
        match $plan {
            Plan::Scan(_) | Plan::System { .. } | Plan::Values { .. } | Plan::CteScan { .. } => {
                Vec::new()
            }
            Plan::Filter { input, .. }
            | Plan::Project { input, .. }
            | Plan::Sort { input, .. }
            | Plan::Distinct { input, .. } => vec![$($borrow)+ **input],
            Plan::Expand(node) => vec![$($borrow)+ *node.input],
            Plan::Aggregate(node) => vec![$($borrow)+ *node.input],
            Plan::Window(node) => vec![$($borrow)+ *node.input],
            Plan::Limit(node) => vec![$($borrow)+ *node.input],
            Plan::Insert(node) => vec![$($borrow)+ node.input],
            Plan::Update(node) => vec![$($borrow)+ *node.input],
            Plan::Delete(node) => vec![$($borrow)+ *node.input],
            Plan::Join(join) | Plan::Lateral(Lateral { join, .. }) => {
                vec![$($borrow)+ *join.left, $($borrow)+ *join.right]
            }
            Plan::SetOp(node) => ($($borrow)+ node.inputs).into_iter().collect(),
            Plan::With { ctes, body } => {
                let ctes = ctes.into_iter().map(|cte| $($borrow)+ cte.plan);
                ctes.chain([$($borrow)+ **body]).collect()
            }
            Plan::Recursive(node) => vec![$($borrow)+ *node.initial, $($borrow)+ *node.step],
        }
    };
}

/// Lists a node's own expressions, borrowed with `&` or `&mut`.
macro_rules! exprs {
    ($plan:expr, $($borrow:tt)+) => {{
        let mut all = Vec::new();
        match $plan {
            Plan::Scan(_)
            | Plan::System { .. }
            | Plan::Distinct { .. }
            | Plan::SetOp(_)
            | Plan::With { .. }
            | Plan::CteScan { .. }
            | Plan::Recursive(_)
            | Plan::Delete(_) => {}
            Plan::Values { rows, .. } => all.extend(rows.into_iter().flatten()),
            Plan::Filter { predicate, .. } => all.push(predicate),
            Plan::Project { columns, .. } => all.extend(columns.into_iter().map(|(_, expr)| expr)),
            Plan::Expand(node) => {
                for call in $($borrow)+ node.calls {
                    all.extend($($borrow)+ call.args);
                }
            }
            Plan::Join(join) => all.extend($($borrow)+ join.on),
            Plan::Lateral(node) => {
                all.extend($($borrow)+ node.args);
                all.extend($($borrow)+ node.join.on);
            }
            Plan::Aggregate(node) => {
                all.extend(($($borrow)+ node.keys).into_iter().map(|(_, expr)| expr));
                for (_, call) in $($borrow)+ node.calls {
                    all.extend($($borrow)+ call.args);
                    all.extend($($borrow)+ call.filter);
                    for key in $($borrow)+ call.order_by {
                        all.push($($borrow)+ key.expr);
                    }
                }
            }
            Plan::Window(node) => {
                all.extend($($borrow)+ node.partition_by);
                for key in $($borrow)+ node.order_by {
                    all.push($($borrow)+ key.expr);
                }
                for (_, call) in $($borrow)+ node.calls {
                    all.extend($($borrow)+ call.args);
                    all.extend($($borrow)+ call.filter);
                    for bound in [$($borrow)+ call.frame.start, $($borrow)+ call.frame.end] {
                        if let FrameBound::Preceding(by) | FrameBound::Following(by) = bound {
                            all.push($($borrow)+ by.distance);
                            all.extend($($borrow)+ by.edge);
                        }
                    }
                }
            }
            Plan::Sort { keys, .. } => {
                all.extend(keys.into_iter().map(|key| $($borrow)+ key.expr));
            }
            Plan::Limit(node) => {
                all.extend($($borrow)+ node.count);
                all.extend($($borrow)+ node.offset);
                all.extend($($borrow)+ node.ties);
            }
            Plan::Insert(node) => {
                if let Some(conflict) = $($borrow)+ node.on_conflict
                    && let Some(update) = $($borrow)+ conflict.update
                {
                    for assignment in $($borrow)+ update.assignments {
                        all.push($($borrow)+ assignment.value);
                    }
                    all.extend($($borrow)+ update.filter);
                }
            }
            Plan::Update(node) => {
                for assignment in $($borrow)+ node.assignments {
                    all.push($($borrow)+ assignment.value);
                }
            }
        }
        all
    }};
}

impl Plan {
    /// The plans directly below this node. Subqueries in its expressions are not among them.
    pub(crate) fn inputs(&self) -> Vec<&Plan> {
        inputs!(self, &)
    }

    pub(crate) fn inputs_mut(&mut self) -> Vec<&mut Plan> {
        inputs!(self, &mut)
    }

    /// The expressions of this node alone.
    pub(crate) fn exprs(&self) -> Vec<&Expr> {
        exprs!(self, &)
    }

    pub(crate) fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        exprs!(self, &mut)
    }

    /// Visits every part of every expression in this plan, but not the plans of subqueries.
    pub(crate) fn each_expr(&self, visit: &mut impl FnMut(&Expr)) {
        let mut pending = vec![self];
        while let Some(node) = pending.pop() {
            node.exprs().into_iter().for_each(|expr| expr.walk(visit));
            pending.extend(node.inputs());
        }
    }

    /// Visits every node, each before its inputs.
    pub(crate) fn each_node_mut(&mut self, visit: &mut impl FnMut(&mut Plan)) {
        let mut pending = vec![self];
        while let Some(node) = pending.pop() {
            visit(node);
            pending.extend(node.inputs_mut());
        }
    }

    /// Moves the plan out, leaving [`Plan::unit`].
    pub(crate) fn take(&mut self) -> Plan {
        std::mem::replace(self, Plan::unit())
    }

    /// The columns of the rows that this plan gives, in order.
    pub(crate) fn columns(&self) -> Vec<Column> {
        match self {
            Plan::Scan(scan) => {
                scan.columns.iter().map(|(_, column)| column).chain(&scan.key).cloned().collect()
            }
            Plan::System { columns, .. }
            | Plan::Values { columns, .. }
            | Plan::CteScan { columns, .. } => columns.clone(),
            Plan::SetOp(node) => node.columns.clone(),
            Plan::Recursive(node) => node.columns.clone(),
            Plan::Insert(node) => {
                let update = node.on_conflict.iter().flat_map(|conflict| &conflict.update);
                node.columns.iter().chain(update.map(|update| &update.updated)).cloned().collect()
            }
            Plan::Project { columns, .. } => computed(columns).collect(),
            Plan::Filter { input, .. }
            | Plan::Sort { input, .. }
            | Plan::Distinct { input, .. }
            | Plan::With { body: input, .. } => input.columns(),
            Plan::Limit(node) => node.input.columns(),
            Plan::Delete(node) => node.input.columns(),
            Plan::Update(node) => node.input.followed_by(node.columns.iter().map(|(_, new)| new)),
            Plan::Window(node) => node.input.followed_by(node.calls.iter().map(|(new, _)| new)),
            Plan::Expand(node) => {
                let results = node.calls.iter().map(|call| &call.column);
                node.input.followed_by(results.chain(&node.ordinality))
            }
            Plan::Join(join) | Plan::Lateral(Lateral { join, .. }) => joined(join),
            Plan::Aggregate(node) => computed(&node.keys)
                .chain(node.calls.iter().map(|(column, _)| column.clone()))
                .chain(node.sets.iter().map(|sets| sets.index.clone()))
                .collect(),
        }
    }

    fn followed_by<'a>(&self, more: impl Iterator<Item = &'a Column>) -> Vec<Column> {
        let mut columns = self.columns();
        columns.extend(more.cloned());
        columns
    }
}

fn computed(columns: &[(ColumnId, Expr)]) -> impl Iterator<Item = Column> {
    columns.iter().map(|(id, expr)| Column { id: *id, ty: expr.ty().clone() })
}

fn joined(join: &Join) -> Vec<Column> {
    match join.kind {
        JoinKind::Semi | JoinKind::Anti => join.left.columns(),
        JoinKind::Inner | JoinKind::Left | JoinKind::Full => {
            join.left.followed_by(join.right.columns().iter())
        }
    }
}
