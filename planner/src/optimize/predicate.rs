//! Reasoning about conditions, for which NULL is as good as false.

use lockstep_values::function::Body;
use lockstep_values::{Comparison, Expr, Type, Value};

use crate::plan::ColumnId;

/// Comparing every pair of terms is worthwhile only among this many.
const MAX_COMPARED_TERMS: usize = 64;

/// An equivalent condition, with negations pushed inward and common terms drawn out of each `OR`.
pub(super) fn simplify(condition: Expr) -> Expr {
    match condition {
        Expr::Not(inner) => match negate(*inner) {
            negated @ Expr::Not(_) => negated,
            negated => simplify(negated),
        },
        Expr::And(terms) => all(terms.into_iter().map(simplify)),
        Expr::Or(terms) => any(terms.into_iter().map(simplify)),
        Expr::CompareRows { op: Comparison::Eq, pairs } => {
            all(pairs.into_iter().map(|(left, right)| Expr::compare(Comparison::Eq, left, right)))
        }
        Expr::Const { value, .. } => Expr::boolean(value.is_true()),
        other => other,
    }
}

/// `NOT condition`, exactly.
fn negate(condition: Expr) -> Expr {
    match condition {
        Expr::Not(inner) => *inner,
        Expr::And(terms) => Expr::Or(terms.into_iter().map(negate).collect()),
        Expr::Or(terms) => Expr::And(terms.into_iter().map(negate).collect()),
        Expr::Compare { op, left, right } => Expr::Compare { op: op.negated(), left, right },
        Expr::IsNull { arg, negated } if !is_record(&arg) => {
            Expr::IsNull { arg, negated: !negated }
        }
        Expr::Const { value, .. } => {
            Expr::constant(Value::from(value.as_bool().map(|truth| !truth)), Type::Bool)
        }
        other => Expr::Not(Box::new(other)),
    }
}

fn all(terms: impl Iterator<Item = Expr>) -> Expr {
    let terms: Vec<Expr> = terms.flat_map(conjuncts).collect();
    if terms.iter().any(|term| truth(term) == Some(false)) {
        return Expr::boolean(false);
    }
    conjunction(terms).unwrap_or_else(|| Expr::boolean(true))
}

fn any(terms: impl Iterator<Item = Expr>) -> Expr {
    let mut branches = Vec::new();
    for term in terms {
        match term {
            Expr::Or(inner) => branches.extend(inner),
            _ if truth(&term) == Some(true) => return term,
            _ if truth(&term) == Some(false) => {}
            _ => branches.push(term),
        }
    }
    match branches.len() {
        0 => Expr::boolean(false),
        1 => branches.remove(0),
        _ => factor(branches),
    }
}

/// Turns `(a AND b) OR (a AND c)` into `a AND (b OR c)`.
fn factor(branches: Vec<Expr>) -> Expr {
    let shared = |term: &&Expr| branches[1..].iter().all(|b| b.conjuncts().contains(term));
    let first = branches[0].conjuncts().into_iter().take(MAX_COMPARED_TERMS);
    let common: Vec<Expr> = first.filter(shared).cloned().collect();
    if common.is_empty() {
        return Expr::Or(branches);
    }
    let rest = any(branches
        .into_iter()
        .map(|branch| all(conjuncts(branch).into_iter().filter(|term| !common.contains(term)))));
    all(common.into_iter().chain([rest]))
}

/// The value of a constant condition.
pub(super) fn truth(condition: &Expr) -> Option<bool> {
    condition.as_constant().map(Value::is_true)
}

/// The terms that must all hold, without those that always do.
pub(super) fn conjuncts(condition: Expr) -> Vec<Expr> {
    let mut terms = condition.into_conjuncts();
    terms.retain(|term| truth(term) != Some(true));
    terms
}

/// `None` if there are no terms. Those that run subqueries are tested last.
pub(super) fn conjunction(mut terms: Vec<Expr>) -> Option<Expr> {
    if terms.len() < 2 {
        return terms.pop();
    }
    terms.sort_by_cached_key(has_subquery);
    Some(Expr::And(terms))
}

pub(super) fn has_subquery(expr: &Expr) -> bool {
    expr.any(&mut |part| matches!(part, Expr::Subquery { .. }))
}

/// Whether `expr` reads a column for which `among` is true.
pub(super) fn reads(expr: &Expr, among: impl Fn(ColumnId) -> bool) -> bool {
    expr.any(&mut |part| matches!(part, Expr::Column { index, .. } if among(*index)))
}

/// The operands of an equality, such that the first reads no column for which `inner` is true and
/// the second reads no other.
pub(super) fn equated(condition: &Expr, inner: impl Fn(ColumnId) -> bool) -> Option<(Expr, Expr)> {
    let Expr::Compare { op: Comparison::Eq, left, right } = condition else { return None };
    [(left, right), (right, left)]
        .into_iter()
        .find(|(first, second)| {
            !reads(first, &inner) && reads(second, &inner) && !reads(second, |id| !inner(id))
        })
        .map(|(first, second)| ((**first).clone(), (**second).clone()))
}

/// Replaces each of `columns` in `expr` by its definition.
pub(super) fn substitute(expr: &Expr, columns: &[(ColumnId, Expr)]) -> Expr {
    let mut expr = expr.clone();
    expr.rewrite(&mut |part| {
        if let Expr::Column { index, .. } = part
            && let Some((_, definition)) = columns.iter().find(|(id, _)| id == index)
        {
            *part = definition.clone();
        }
    });
    expr
}

/// Whether `condition` cannot hold when every expression for which `null` is true is NULL.
pub(super) fn rejects_nulls(condition: &Expr, null: &dyn Fn(&Expr) -> bool) -> bool {
    match condition {
        Expr::And(terms) => terms.iter().any(|term| rejects_nulls(term, null)),
        Expr::Or(terms) => terms.iter().all(|term| rejects_nulls(term, null)),
        Expr::IsNull { arg, negated: true } | Expr::Is { arg, negated: false, .. } => {
            becomes_null(arg, null)
        }
        Expr::Quantified { op, all: false, arg, .. } => {
            matches!(op.function().body, Body::Comparison(_)) && becomes_null(arg, null)
        }
        other => becomes_null(other, null),
    }
}

fn becomes_null(expr: &Expr, null: &dyn Fn(&Expr) -> bool) -> bool {
    null(expr)
        || match expr {
            Expr::Compare { left, right, .. } => {
                becomes_null(left, null) || becomes_null(right, null)
            }
            Expr::Call { callee, args } => {
                callee.function().strict && args.iter().any(|arg| becomes_null(arg, null))
            }
            Expr::Cast { arg, .. }
            | Expr::Not(arg)
            | Expr::InList { arg, .. }
            | Expr::InSet { arg, .. } => becomes_null(arg, null),
            _ => false,
        }
}

/// Whether every row that passes all of `known` is certain to pass `goal`.
pub(super) fn implies(known: &[Expr], goal: &Expr) -> bool {
    known.iter().any(|fact| entails(fact, goal))
        || match goal {
            Expr::And(terms) => terms.iter().all(|term| implies(known, term)),
            Expr::Or(terms) => terms.iter().any(|term| implies(known, term)),
            _ => false,
        }
}

fn entails(fact: &Expr, goal: &Expr) -> bool {
    if fact == goal {
        return true;
    }
    if let Expr::IsNull { arg, negated: true } = goal {
        return !is_record(arg) && rejects_nulls(fact, &|expr| expr == &**arg);
    }
    let Some((subject, op, value)) = bound(fact) else { return false };
    if let Expr::InList { arg, list } = goal {
        return op == Comparison::Eq
            && arg.without_relabel() == subject
            && list.iter().any(|item| item.as_constant() == Some(value));
    }
    let Some((goal_subject, goal_op, goal_value)) = bound(goal) else { return false };
    use Comparison::{Eq, Ge, Gt, Le, Lt, Ne};
    subject == goal_subject
        && match (op, goal_op) {
            (Eq, _) => goal_op.holds(value.cmp(goal_value)),
            (Ne, Ne) => value == goal_value,
            (Gt, Gt | Ge | Ne) | (Ge, Ge) => value >= goal_value,
            (Ge, Gt | Ne) => value > goal_value,
            (Lt, Lt | Le | Ne) | (Le, Le) => value <= goal_value,
            (Le, Lt | Ne) => value < goal_value,
            _ => false,
        }
}

/// A condition as a comparison with a constant that is not NULL.
fn bound(condition: &Expr) -> Option<(&Expr, Comparison, &Value)> {
    let (subject, op, value) = match condition {
        Expr::Compare { op, left, right } => match right.as_constant() {
            Some(value) => (&**left, *op, value),
            None => (&**right, op.flipped(), left.as_constant()?),
        },
        Expr::Column { .. } => (condition, Comparison::Eq, &Value::Bool(true)),
        Expr::Not(arg) => (&**arg, Comparison::Eq, &Value::Bool(false)),
        _ => return None,
    };
    (!value.is_null()).then(|| (subject.without_relabel(), op, value))
}

/// For a row value, `IS NULL` and `IS NOT NULL` look at the fields and are not opposites.
pub(super) fn is_record(expr: &Expr) -> bool {
    matches!(expr.ty(), Type::Record(_))
}
