//! Computing ahead of time the parts of an expression that no row or session can change.

use super::walk::with_stack;
use super::{Comparison, Expr};
use crate::function::Body;
use crate::{Env, Result, Type, Value, Volatility};

impl Expr {
    /// Replaces immutable operations on constants by their results, and drops the branches that
    /// constants rule out. As in PostgreSQL, it fails if a branch that remains does.
    pub fn fold(self, env: &dyn Env) -> Result<Expr> {
        with_stack(|| match self {
            Expr::And(terms) => fold_terms(terms, false, env).map(Expr::and),
            Expr::Or(terms) => fold_terms(terms, true, env).map(Expr::or),
            Expr::Coalesce(args) => fold_coalesce(args, env),
            Expr::Case { operand, branches, otherwise } => {
                let operand = operand.map(|operand| operand.fold(env)).transpose()?;
                fold_case(operand, branches, *otherwise, env)
            }
            mut expr => {
                for child in expr.children_mut() {
                    *child = std::mem::replace(child, Expr::boolean(false)).fold(env)?;
                }
                expr.fold_node(env)
            }
        })
    }

    /// Folds a node whose children are folded.
    fn fold_node(self, env: &dyn Env) -> Result<Expr> {
        let children = self.children();
        let constants = || children.iter().map(|child| child.as_constant());
        if self.is_strict() && constants().flatten().any(Value::is_null) {
            return Ok(Expr::null(self.ty().clone()));
        }
        if self.is_computable() && constants().all(|value| value.is_some()) {
            return Ok(Expr::constant(self.eval_constant(env)?, self.ty().clone()));
        }
        Ok(match self {
            Expr::InList { arg, list } => Expr::in_list(*arg, list),
            Expr::Quantified { op, all, arg, array } => {
                let members = array.as_constant().and_then(Value::as_array);
                match (op.function().body, members.filter(|array| !array.elements().is_empty())) {
                    (Body::Comparison(Comparison::Eq), Some(members)) if !all => {
                        let ty = array.ty().element().unwrap_or(arg.ty()).clone();
                        let item = |value: &Value| Expr::constant(value.clone(), ty.clone());
                        Expr::in_list(*arg, members.elements().iter().map(item).collect())
                    }
                    _ => Expr::Quantified { op, all, arg, array },
                }
            }
            expr => expr,
        })
    }

    fn is_strict(&self) -> bool {
        match self {
            Expr::Call { callee, .. } => {
                callee.function().strict && matches!(callee.function().body, Body::Scalar(_))
            }
            _ => matches!(self, Expr::Compare { .. } | Expr::Cast { .. }),
        }
    }

    fn is_computable(&self) -> bool {
        match self {
            Expr::Const { .. } | Expr::Column { .. } => false,
            Expr::Call { callee, .. } if matches!(callee.function().body, Body::Set(_)) => false,
            _ => self.own_volatility() == Volatility::Immutable,
        }
    }
}

/// The terms of an OR if `decisive` is true, or of an AND.
fn fold_terms(terms: Vec<Expr>, decisive: bool, env: &dyn Env) -> Result<Vec<Expr>> {
    let mut kept = Vec::new();
    for term in terms {
        let term = term.fold(env)?;
        match term.as_constant().and_then(Value::as_bool) {
            Some(truth) if truth == decisive => return Ok(vec![term]),
            Some(_) => {}
            None => kept.push(term),
        }
    }
    Ok(kept)
}

fn fold_coalesce(args: Vec<Expr>, env: &dyn Env) -> Result<Expr> {
    let ty = args.first().map_or(&Type::Unknown, Expr::ty).clone();
    let mut kept = Vec::new();
    for arg in args {
        let arg = arg.fold(env)?;
        let is_null = arg.as_constant().map(Value::is_null);
        if is_null != Some(true) {
            kept.push(arg);
        }
        if is_null == Some(false) {
            break;
        }
    }
    Ok(match kept.len() {
        0 | 1 => kept.pop().unwrap_or_else(|| Expr::null(ty)),
        _ => Expr::Coalesce(kept),
    })
}

fn fold_case(
    operand: Option<Expr>,
    branches: Vec<(Expr, Expr)>,
    mut otherwise: Expr,
    env: &dyn Env,
) -> Result<Expr> {
    let mut kept = Vec::new();
    for (when, then) in branches {
        let when = when.fold(env)?;
        let applies = when.as_constant().and_then(|when| match &operand {
            Some(operand) => Some(Comparison::Eq.test(operand.as_constant()?, when) == Some(true)),
            None => Some(when.is_true()),
        });
        match applies {
            None => kept.push((when, then.fold(env)?)),
            Some(false) => {}
            Some(true) => {
                otherwise = then;
                break;
            }
        }
    }
    let otherwise = otherwise.fold(env)?;
    if kept.is_empty() {
        return Ok(otherwise);
    }
    let (operand, otherwise) = (operand.map(Box::new), Box::new(otherwise));
    Ok(Expr::Case { operand, branches: kept, otherwise })
}
