//! The nodes that follow aggregation: windows, set-returning calls, sorting, `DISTINCT` and limits.

use std::mem;

use lockstep_values::Expr;

use super::group::Grouping;
use super::order::Bounds;
use super::{Rows, Target};
use crate::bind::Binder;
use crate::bind::expr::PendingWindow;
use crate::plan::{Column, ColumnId, Expand, Limit, Plan, SetCall, SortKey, Window};

/// The bound clauses of a query that come after `WHERE`.
#[derive(Default)]
pub(super) struct Stages {
    pub grouping: Option<Grouping>,
    pub having: Option<Expr>,
    pub order_by: Vec<SortKey>,
    pub distinct: Option<Vec<Expr>>,
    pub limit: Option<Bounds>,
    pub targets: Vec<Target>,
}

impl Binder<'_> {
    pub(super) fn after_aggregation(&mut self, mut plan: Plan, mut stages: Stages) -> Rows {
        for PendingWindow { partition_by, order_by, calls } in mem::take(&mut self.level.windows) {
            let keys = partition_by.iter().chain(order_by.iter().map(|key| &key.expr));
            let input = Box::new(self.expand_for(plan, keys));
            plan = Plan::Window(Window { input, partition_by, order_by, calls });
        }
        // Rows are multiplied after sorting where they can be, which keeps each set in its order.
        let keys = stages.order_by.iter().map(|key| &key.expr);
        plan = self.expand_for(plan, keys.chain(stages.distinct.iter().flatten()));
        let on = self.compute_keys(&mut plan, &mut stages);
        let Stages { order_by, limit, targets, .. } = stages;
        let ties = order_by.iter().map(|key| key.expr.clone()).collect();
        if !order_by.is_empty() {
            plan = Plan::Sort { input: Box::new(plan), keys: order_by };
        }
        if let Some(on) = on {
            plan = Plan::Distinct { input: Box::new(plan), on };
        }
        plan = self.expand_remaining(plan);
        if let Some(Bounds { count, offset, with_ties }) = limit {
            let ties = if with_ties { ties } else { Vec::new() };
            plan = Plan::Limit(Limit { input: Box::new(plan), count, offset, ties });
        }
        Rows::new(plan, targets)
    }

    /// Computes the keys of `ORDER BY` and `DISTINCT` as columns, which the select list then shares
    /// so that nothing volatile runs twice. Gives the columns for `DISTINCT`.
    fn compute_keys(&mut self, plan: &mut Plan, stages: &mut Stages) -> Option<Vec<Column>> {
        let mut computed: Vec<(ColumnId, Expr)> = Vec::new();
        let mut column_of = |expr: &Expr| match expr {
            Expr::Column { index, ty } if self.is_local(*index) => {
                Column { id: *index, ty: ty.clone() }
            }
            _ => {
                let earlier = computed.iter().find(|(_, other)| other == expr).map(|(id, _)| *id);
                let id = earlier.unwrap_or_else(|| {
                    let id = self.column_for(expr).id;
                    computed.push((id, expr.clone()));
                    id
                });
                Column { id, ty: expr.ty().clone() }
            }
        };
        for key in &mut stages.order_by {
            key.expr = column_of(&key.expr).expr();
        }
        let on = stages.distinct.as_ref().map(|keys| keys.iter().map(&mut column_of).collect());
        for Target { value, .. } in &mut stages.targets {
            if let Some((id, _)) = computed.iter().find(|(_, expr)| *expr == value.expr) {
                value.expr = Expr::column(*id, value.ty().clone());
            }
        }
        *plan = plan.take().extend(computed);
        on
    }

    /// Runs the level's set-returning calls now if `exprs` need any. They all run together, because
    /// their results are laid side by side, except for those that read columns not yet made.
    pub(super) fn expand_for<'e>(
        &mut self,
        plan: Plan,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Plan {
        let is_pending = |id| self.level.set_calls.iter().any(|call| call.column.id == id);
        if self.level.set_calls.is_empty()
            || !exprs.into_iter().flat_map(Expr::columns).any(is_pending)
        {
            return plan;
        }
        self.expand_remaining(plan)
    }

    /// Runs every pending set-returning call whose arguments `plan` can supply, inner calls first.
    pub(in crate::bind) fn expand_remaining(&mut self, mut plan: Plan) -> Plan {
        while !self.level.set_calls.is_empty() {
            let made: Vec<ColumnId> = plan.columns().iter().map(|column| column.id).collect();
            let pending = mem::take(&mut self.level.set_calls);
            let is_ready = |call: &SetCall| {
                let mut read = call.args.iter().flat_map(Expr::columns);
                read.all(|id| made.contains(&id) || !self.is_local(id))
            };
            let (calls, waiting): (Vec<_>, _) = pending.into_iter().partition(is_ready);
            self.level.set_calls = waiting;
            if calls.is_empty() {
                break;
            }
            plan = Plan::Expand(Expand { input: Box::new(plan), calls, ordinality: None });
        }
        plan
    }
}
