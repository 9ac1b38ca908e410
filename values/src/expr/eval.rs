//! Evaluating an expression on one row.
//!
//! Columns, constants and parameters are borrowed rather than copied, and conditions run as
//! three-valued `Option<bool>` without building a value.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::walk::with_stack;
use super::{Comparison, Expr, Row};
use crate::array::Array;
use crate::{Callee, Env, Result, Value};

impl Expr {
    #[inline]
    pub fn eval<R: Row + ?Sized>(&self, row: &R, env: &dyn Env) -> Result<Value> {
        self.eval_ref(row, env).map(Cow::into_owned)
    }

    #[inline]
    pub fn eval_ref<'a, R: Row + ?Sized>(
        &'a self,
        row: &'a R,
        env: &'a dyn Env,
    ) -> Result<Cow<'a, Value>> {
        Evaluator { row, env }.value(self)
    }

    /// Evaluates a boolean expression. `None` is NULL.
    #[inline]
    pub fn test<R: Row + ?Sized>(&self, row: &R, env: &dyn Env) -> Result<Option<bool>> {
        Evaluator { row, env }.truth(self)
    }

    /// Evaluates an expression that reads no column.
    pub fn eval_constant(&self, env: &dyn Env) -> Result<Value> {
        self.eval::<[Value]>(&[], env)
    }
}

struct Evaluator<'a, R: ?Sized> {
    row: &'a R,
    env: &'a dyn Env,
}

impl<'a, R: Row + ?Sized> Evaluator<'a, R> {
    #[inline]
    fn value(&self, expr: &'a Expr) -> Result<Cow<'a, Value>> {
        match expr {
            Expr::Column { index, .. } => Ok(Cow::Borrowed(self.row.value(*index))),
            Expr::Const { value, .. } => Ok(Cow::Borrowed(value)),
            _ => with_stack(|| self.compute(expr)),
        }
    }

    fn compute(&self, expr: &'a Expr) -> Result<Cow<'a, Value>> {
        use Expr::*;
        Ok(Cow::Owned(match expr {
            Column { .. } | Const { .. } => return self.value(expr),
            Param { index, .. } => return self.env.parameter(*index).map(Cow::Borrowed),
            Outer { index, .. } => return self.env.outer(*index).map(Cow::Borrowed),
            Subquery { id, args, .. } => self.env.subquery(*id, &self.values(args)?)?,
            Call { callee, args } => self.call(callee, args)?,
            Cast { arg, cast } if cast.is_relabel() => return self.value(arg),
            Cast { arg, cast } => cast.apply(&*self.value(arg)?, self.env)?,
            Case { operand, branches, otherwise } => {
                return self.value(self.branch(operand.as_deref(), branches)?.unwrap_or(otherwise));
            }
            Coalesce(args) => return self.first_not_null(args),
            NullIf { left, right } => {
                let left = self.value(left)?;
                if left != self.value(right)? {
                    return Ok(left);
                }
                Value::Null
            }
            Greatest(args) => return self.extreme(args, Ordering::Greater),
            Least(args) => return self.extreme(args, Ordering::Less),
            Array { elements, .. } => self.array(elements)?,
            Record { fields, .. } => Value::Record(self.values(fields)?.into()),
            Field { arg, index, .. } => {
                let record = self.value(arg)?;
                record
                    .as_record()
                    .and_then(|fields| fields.get(*index))
                    .cloned()
                    .unwrap_or_default()
            }
            Compare { .. } | CompareRows { .. } | Distinct { .. } | And(_) | Or(_) | Not(_) => {
                self.truth(expr)?.into()
            }
            IsNull { .. } | Is { .. } | InList { .. } | InSet { .. } | Quantified { .. } => {
                self.truth(expr)?.into()
            }
        }))
    }

    fn truth(&self, expr: &'a Expr) -> Result<Option<bool>> {
        use Expr::*;
        let nested = |term| with_stack(|| self.truth(term));
        Ok(match expr {
            Compare { op, left, right } => op.test(&*self.value(left)?, &*self.value(right)?),
            CompareRows { op, pairs } => self.compare_rows(*op, pairs)?,
            Distinct { left, right, negated } => {
                Some((self.value(left)? == self.value(right)?) == *negated)
            }
            And(terms) => settle(false, terms.iter().map(nested))?,
            Or(terms) => settle(true, terms.iter().map(nested))?,
            Not(arg) => nested(arg)?.map(|truth| !truth),
            IsNull { arg, negated } => Some(match &*self.value(arg)? {
                Value::Record(fields) => fields.iter().all(|field| field.is_null() != *negated),
                value => value.is_null() != *negated,
            }),
            Is { arg, truth, negated } => Some((nested(arg)? == Some(*truth)) != *negated),
            InList { arg, list } => {
                let arg = self.value(arg)?;
                let equals = |item| Ok(Comparison::Eq.test(&arg, &*self.value(item)?));
                settle(true, list.iter().map(equals))?
            }
            InSet { arg, set } => set.test(&*self.value(arg)?),
            Quantified { op, all, arg, array } => {
                let (arg, array) = (self.value(arg)?, self.value(array)?);
                let Some(array) = array.as_array() else { return Ok(None) };
                let test = |element| Ok(op.call(&[&arg, element], self.env)?.as_bool());
                settle(!all, array.elements().iter().map(test))?
            }
            _ => self.value(expr)?.as_bool(),
        })
    }

    fn values(&self, exprs: &'a [Expr]) -> Result<Vec<Value>> {
        exprs.iter().map(|expr| self.value(expr).map(Cow::into_owned)).collect()
    }

    /// Up to three arguments stay on the stack.
    fn call(&self, callee: &Callee, args: &'a [Expr]) -> Result<Value> {
        match args {
            [a] => callee.call(&[&*self.value(a)?], self.env),
            [a, b] => callee.call(&[&*self.value(a)?, &*self.value(b)?], self.env),
            [a, b, c] => {
                callee.call(&[&*self.value(a)?, &*self.value(b)?, &*self.value(c)?], self.env)
            }
            _ => {
                let values = args.iter().map(|arg| self.value(arg)).collect::<Result<Vec<_>>>()?;
                callee.call(&values.iter().map(|value| &**value).collect::<Vec<_>>(), self.env)
            }
        }
    }

    /// The result expression of the first branch that applies.
    fn branch(
        &self,
        operand: Option<&'a Expr>,
        branches: &'a [(Expr, Expr)],
    ) -> Result<Option<&'a Expr>> {
        let operand = operand.map(|operand| self.value(operand)).transpose()?;
        for (when, then) in branches {
            let applies = match &operand {
                Some(operand) => Comparison::Eq.test(operand, &*self.value(when)?),
                None => self.truth(when)?,
            };
            if applies == Some(true) {
                return Ok(Some(then));
            }
        }
        Ok(None)
    }

    fn first_not_null(&self, args: &'a [Expr]) -> Result<Cow<'a, Value>> {
        for arg in args {
            let value = self.value(arg)?;
            if !value.is_null() {
                return Ok(value);
            }
        }
        Ok(Cow::Owned(Value::Null))
    }

    fn extreme(&self, args: &'a [Expr], better: Ordering) -> Result<Cow<'a, Value>> {
        let mut best = Cow::Borrowed(&Value::Null);
        for arg in args {
            let value = self.value(arg)?;
            if !value.is_null() && (best.is_null() || value.cmp(&best) == better) {
                best = value;
            }
        }
        Ok(best)
    }

    fn array(&self, elements: &'a [Expr]) -> Result<Value> {
        let values = self.values(elements)?;
        match elements.first().map(Expr::ty) {
            Some(crate::Type::Array(_)) => Array::stack(values),
            _ => Ok(Array::from(values).into()),
        }
    }

    /// Section 9.25.5 of PostgreSQL's manual: equality looks past a NULL, order stops at it.
    fn compare_rows(&self, op: Comparison, pairs: &'a [(Expr, Expr)]) -> Result<Option<bool>> {
        let mut saw_null = false;
        for (left, right) in pairs {
            let (left, right) = (self.value(left)?, self.value(right)?);
            if left.is_null() || right.is_null() {
                saw_null = true;
                if !matches!(op, Comparison::Eq | Comparison::Ne) {
                    break;
                }
            } else if left != right {
                return Ok(Some(op.holds(left.cmp(&right))));
            }
        }
        Ok((!saw_null).then(|| op.holds(Ordering::Equal)))
    }
}

/// OR if `decisive` is true and AND if it is false. Stops at the first decisive term.
#[inline]
fn settle(
    decisive: bool,
    terms: impl Iterator<Item = Result<Option<bool>>>,
) -> Result<Option<bool>> {
    let mut result = Some(!decisive);
    for term in terms {
        match term? {
            Some(truth) if truth == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => result = None,
        }
    }
    Ok(result)
}
