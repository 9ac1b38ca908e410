//! Brings a bound statement into the form that the rest of the optimizer expects.
//!
//! Afterwards no expression holds `Expr::Outer`: the right side of a lateral join reads the left
//! side's columns, and a subquery reads columns that stand for its arguments.

use lockstep_values::{Env, Expr, Result};

use super::dependence::visit;
use super::{descend, predicate, unnest};
use crate::plan::{ColumnId, Join, Label, Lateral, Plan, Statement, SubqueryKind};

/// Normalizes every plan of `statement`. Gives the id of each subquery's first argument; the others
/// follow it.
pub(super) fn statement(statement: &mut Statement, env: &dyn Env) -> Result<Vec<ColumnId>> {
    let mut inputs = Vec::with_capacity(statement.subqueries.len());
    let counts = argument_counts(statement);
    for (subquery, count) in statement.subqueries.iter_mut().zip(counts) {
        let first = statement.labels.len();
        let mut argument = |expr: &mut Expr| {
            if let Expr::Outer { index, ty } = expr {
                *expr = Expr::column(first + *index, ty.clone());
            }
        };
        replace_outer(&mut subquery.plan, &mut argument);
        if let SubqueryKind::Any { test } = &mut subquery.kind {
            test.rewrite(&mut argument);
        }
        statement.labels.resize(first + count, Label::default());
        inputs.push(first);
    }
    replace_outer(&mut statement.plan, &mut |_| {});
    fold(&mut statement.plan, env)?;
    if !statement.subqueries.is_empty() {
        for subquery in &mut statement.subqueries {
            fold(&mut subquery.plan, env)?;
        }
        unnest::statement(statement, &inputs);
    }
    Ok(inputs)
}

fn argument_counts(statement: &Statement) -> Vec<usize> {
    let mut counts = vec![0; statement.subqueries.len()];
    if counts.is_empty() {
        return counts;
    }
    let mut note = |part: &Expr| {
        if let Expr::Subquery { id, args, .. } = part {
            counts[*id] = args.len();
        }
    };
    for plan in statement.subqueries.iter().map(|s| &s.plan).chain([&statement.plan]) {
        visit(plan, &mut |node| node.exprs().into_iter().for_each(|expr| expr.walk(&mut note)));
    }
    counts
}

/// Applies `replace` to each part of every expression that sees the plan's own arguments.
fn replace_outer(plan: &mut Plan, replace: &mut dyn FnMut(&mut Expr)) {
    for expr in plan.exprs_mut() {
        expr.rewrite(&mut |part| replace(part));
    }
    descend(|| match plan {
        Plan::Lateral(Lateral { join, args }) => {
            replace_outer(&mut join.left, replace);
            replace_outer(&mut join.right, &mut |expr| {
                if let Expr::Outer { index, .. } = expr {
                    *expr = args[*index].clone();
                }
            });
            args.clear();
        }
        _ => plan.inputs_mut().into_iter().for_each(|input| replace_outer(input, replace)),
    });
}

/// Folds constants. Projections wait until it is known which of their columns are read, since an
/// error in one that is not must go unnoticed.
fn fold(plan: &mut Plan, env: &dyn Env) -> Result<()> {
    if !matches!(plan, Plan::Project { .. }) {
        for expr in plan.exprs_mut() {
            fold_in_place(expr, env)?;
        }
    }
    if let Plan::Filter { predicate, .. }
    | Plan::Join(Join { on: Some(predicate), .. })
    | Plan::Lateral(Lateral { join: Join { on: Some(predicate), .. }, .. }) = plan
    {
        *predicate = predicate::simplify(take(predicate));
    }
    descend(|| plan.inputs_mut().into_iter().try_for_each(|input| fold(input, env)))
}

pub(super) fn fold_in_place(expr: &mut Expr, env: &dyn Env) -> Result<()> {
    if !matches!(expr, Expr::Const { .. } | Expr::Column { .. } | Expr::Param { .. }) {
        *expr = take(expr).fold(env)?;
    }
    Ok(())
}

/// Moves an expression out, leaving `true`.
pub(super) fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::boolean(true))
}
