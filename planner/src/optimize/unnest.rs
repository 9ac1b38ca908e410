//! Turns `IN`, `EXISTS` and `NOT EXISTS` among the terms of a `WHERE` into joins, so that they take
//! part in join ordering. A subquery that does not fit stays as it is, and is run for each row.

use lockstep_values::Expr;

use super::dependence::{calls_volatile, free_columns, visit};
use super::descend;
use super::normalize::take;
use super::predicate::{conjunction, conjuncts, equated, has_subquery, reads, substitute};
use crate::plan::{
    Column, ColumnId, Join, JoinKind, Label, Plan, Statement, Subquery, SubqueryKind,
};

/// `inputs` has the id of each subquery's first argument.
pub(super) fn statement(statement: &mut Statement, inputs: &[ColumnId]) {
    let Statement { plan, subqueries, labels, .. } = statement;
    let joined = vec![false; subqueries.len()];
    let mut unnester = Unnester { subqueries, inputs, labels, joined };
    // A subquery has a lower id than those that contain it.
    for id in 0..unnester.subqueries.len() {
        let mut plan = unnester.subqueries[id].plan.take();
        unnester.plan(&mut plan);
        unnester.subqueries[id].plan = plan;
    }
    unnester.plan(plan);
}

struct Unnester<'a> {
    subqueries: &'a mut [Subquery],
    inputs: &'a [ColumnId],
    labels: &'a mut Vec<Label>,
    /// A subquery may be joined only once, since its columns must stay unique.
    joined: Vec<bool>,
}

/// The right side of a join that stands for a subquery.
struct Joined {
    kind: JoinKind,
    right: Plan,
    on: Vec<Expr>,
}

impl Unnester<'_> {
    fn plan(&mut self, plan: &mut Plan) {
        descend(|| plan.inputs_mut().into_iter().for_each(|input| self.plan(input)));
        let Plan::Filter { input, predicate } = plan else { return };
        if !has_subquery(predicate) {
            return;
        }
        let columns = input.columns();
        let mut left = input.take();
        let mut kept = Vec::new();
        for term in conjuncts(take(predicate)) {
            match self.term(&term, &columns) {
                Some(Joined { kind, right, on }) => {
                    let (outer, right) = (Box::new(left), Box::new(right));
                    left = Plan::Join(Join { kind, left: outer, right, on: conjunction(on) });
                }
                None => kept.push(term),
            }
        }
        *plan = left.filter(conjunction(kept).unwrap_or_else(|| Expr::boolean(true)));
        if plan.columns().len() > columns.len() {
            *plan = plan.take().project(columns.iter().map(|c| (c.id, c.expr())).collect());
        }
    }

    /// `outer` has the columns of the rows that `term` filters.
    fn term(&mut self, term: &Expr, outer: &[Column]) -> Option<Joined> {
        let (call, negated) = match term {
            Expr::Not(inner) => (&**inner, true),
            _ => (term, false),
        };
        let Expr::Subquery { id, args, .. } = call else { return None };
        if self.joined[*id]
            || args.iter().any(|arg| has_subquery(arg) || calls_volatile(arg))
            || !reads(call, |column| outer.iter().any(|own| own.id == column))
        {
            return None;
        }
        let Subquery { kind, plan, correlated } = &self.subqueries[*id];
        let mut joined = match (kind, negated) {
            (SubqueryKind::Exists, false) => correlated_join(JoinKind::Semi, plan, None)?,
            (SubqueryKind::Exists, true) => correlated_join(JoinKind::Anti, plan, None)?,
            (SubqueryKind::Any { test }, false) if *correlated => {
                correlated_join(JoinKind::Semi, plan, Some(test))?
            }
            (SubqueryKind::Any { test }, false) => distinct_join(plan, test, self.labels)?,
            _ => return None,
        };
        let arguments: Vec<_> = (self.inputs[*id]..).zip(args.iter().cloned()).collect();
        joined.on = joined.on.iter().map(|term| substitute(term, &arguments)).collect();
        self.joined[*id] = true;
        Some(joined)
    }
}

/// `x IN (q)` as an inner join with the distinct rows of `q`, which either side may drive.
fn distinct_join(plan: &Plan, test: &Expr, labels: &mut Vec<Label>) -> Option<Joined> {
    let own = plan.columns();
    let (mut keys, mut on) = (Vec::new(), Vec::new());
    for term in conjuncts(super::predicate::simplify(test.clone())) {
        let (theirs, ours) = equated(&term, |id| own.iter().any(|column| column.id == id))?;
        let key = Column { id: labels.len(), ty: ours.ty().clone() };
        let label = ours.columns().first().map(|id| labels[*id].clone());
        labels.push(label.unwrap_or_default());
        on.push(Expr::compare(lockstep_values::Comparison::Eq, theirs, key.expr()));
        keys.push((key.id, ours));
    }
    let input = Box::new(plan.clone().project(keys));
    let right = Plan::Distinct { on: input.columns(), input };
    Some(Joined { kind: JoinKind::Inner, right, on })
}

/// A semi or anti join, if the subquery reads its arguments only in its own `WHERE`.
fn correlated_join(kind: JoinKind, mut plan: &Plan, test: Option<&Expr>) -> Option<Joined> {
    let mut volatile = false;
    visit(plan, &mut |node| volatile |= node.exprs().into_iter().any(calls_volatile));
    let mut on = test.cloned().map_or_else(Vec::new, conjuncts);
    loop {
        plan = match plan {
            Plan::Project { input, columns } => {
                on = on.iter().map(|term| substitute(term, columns)).collect();
                input
            }
            Plan::Filter { input, predicate } => {
                on.extend(conjuncts(predicate.clone()));
                input
            }
            Plan::Sort { input, .. } => input,
            Plan::Distinct { input, .. } if on.is_empty() => input,
            Plan::Limit(limit) if on.is_empty() && limit.offset.is_none() => {
                let count = limit.count.as_ref()?.as_constant()?.as_int()?;
                (count > 0).then_some(&limit.input)?
            }
            _ => break,
        };
    }
    (!volatile && free_columns(plan).is_empty()).then(|| Joined { kind, right: plan.clone(), on })
}
