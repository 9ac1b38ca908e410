//! Plans the subqueries that did not become joins.

use std::collections::BTreeMap;

use lockstep_values::{Expr, Result, Type};

use super::predicate::{conjuncts, equated, simplify};
use super::pushdown::{Goal, ids};
use super::{Planner, Reuse, Subquery, SubqueryKind};
use crate::plan::{self, ColumnId};

impl Planner<'_> {
    /// Plans every subquery that is called. `inputs` has the id of each one's first argument.
    pub(super) fn subqueries(&mut self, inputs: &[ColumnId]) -> Result<BTreeMap<usize, Subquery>> {
        let mut planned = BTreeMap::new();
        while let Some((id, arguments)) = self.called.pop_last() {
            if let std::collections::btree_map::Entry::Vacant(entry) = planned.entry(id) {
                entry.insert(self.subquery(id, inputs[id], &arguments)?);
            }
        }
        Ok(planned)
    }

    fn subquery(&mut self, id: usize, first: ColumnId, arguments: &[Expr]) -> Result<Subquery> {
        let plan::Subquery { kind, plan, .. } = &self.subqueries[id];
        let dependence = self.subquery_dependence(id).clone();
        let reuse = if !self.varies(&dependence) {
            Reuse::Always
        } else if dependence.volatile
            || self.reads_varying_cte(&dependence)
            || !arguments.iter().all(|argument| equal_means_identical(argument.ty()))
        {
            Reuse::Never
        } else {
            Reuse::WithEqualArguments
        };
        let own = ids(plan);
        let (kind, goal, unused) = match kind {
            plan::SubqueryKind::Scalar => (SubqueryKind::Scalar, Goal::ANY, &[][..]),
            plan::SubqueryKind::Array => (SubqueryKind::Array, Goal::ANY, &[][..]),
            plan::SubqueryKind::Exists => (SubqueryKind::Exists, Goal::FIRST_ROW, &own[..]),
            plan::SubqueryKind::Any { test } => (any(test, &own), Goal::ANY, &[][..]),
        };
        let inputs: Vec<ColumnId> = (first..first + arguments.len()).collect();
        for (input, argument) in inputs.iter().zip(arguments) {
            if let Expr::Column { index, .. } = argument.without_relabel() {
                self.labels[*input] = self.labels[*index].clone();
            }
        }
        let repeated = reuse != Reuse::Always;
        let query = self.with_repeats(repeated, |this| this.query(plan, inputs, goal, unused))?;
        Ok(Subquery { query, kind, reuse })
    }
}

/// `own` has the ids of the subquery's columns.
fn any(test: &Expr, own: &[ColumnId]) -> SubqueryKind {
    let terms = match test {
        Expr::Not(_) => vec![test.clone()],
        _ => conjuncts(simplify(test.clone())),
    };
    let keys: Option<Vec<_>> =
        terms.iter().map(|term| equated(term, |id| own.contains(&id))).collect();
    SubqueryKind::Any { test: test.clone(), keys: keys.unwrap_or_default() }
}

/// Whether nothing can tell two equal values of the type apart, as it can `1.0` and `1.00`.
fn equal_means_identical(ty: &Type) -> bool {
    use Type::*;
    ty.is_integer()
        || ty.is_reg()
        || matches!(ty, Bool | Oid | Enum(_) | Text | Varchar | Name | Char | Bytea | Uuid)
        || matches!(ty, Date | Time | Timestamp | TimestampTz)
}
