//! `CASE` and its abbreviations (manual §9.18).

use lockstep_values::{Comparison, Expr, Result, Type};
use sqlparser::ast;

use crate::bind::Binder;
use crate::bind::coerce::Operand;
use crate::bind::columns::ColumnKind;
use crate::bind::error::error;

impl Binder<'_> {
    pub(super) fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Expr> {
        let operand = operand.map(|written| self.value(written)).transpose()?;
        let (mut conditions, mut results) = (Vec::new(), Vec::new());
        for ast::CaseWhen { condition, result } in branches {
            conditions.push(match &operand {
                Some(operand) => {
                    let operands = vec![self.copy(operand)?.into(), self.operand(condition)?];
                    self.operator("=", operands)?
                }
                None => self.boolean(condition, "CASE/WHEN")?,
            });
            results.push(self.operand(result)?);
        }
        // ELSE has the first say in the result's type.
        let otherwise = otherwise.map(|written| self.operand(written)).transpose()?;
        results.insert(0, otherwise.unwrap_or_else(|| Expr::null(Type::Unknown).into()));
        let mut results = self.unify("CASE", results)?;
        let otherwise = Box::new(results.remove(0));
        let operand = operand.and_then(|_| factor_operand(&mut conditions));
        let branches = conditions.into_iter().zip(results).collect();
        self.without_sets("CASE", Expr::Case { operand, branches, otherwise })
    }

    /// `coalesce`, `nullif`, `greatest` or `least`.
    pub(super) fn abbreviation(&mut self, name: &str, mut args: Vec<Operand>) -> Result<Expr> {
        match (name, args.len()) {
            ("coalesce", 1..) => {
                let expr = Expr::Coalesce(self.unify("COALESCE", args)?);
                self.without_sets("COALESCE", expr)
            }
            ("greatest", 1..) => self.extremes("GREATEST", args).map(Expr::Greatest),
            ("least", 1..) => self.extremes("LEAST", args).map(Expr::Least),
            ("nullif", 2) => {
                let (left, right) = self.comparable("=", args.remove(0), args.remove(0))?;
                Ok(Expr::NullIf { left: Box::new(left), right: Box::new(right) })
            }
            _ => Err(error!(SYNTAX_ERROR, "wrong number of arguments to {}", name.to_uppercase())),
        }
    }

    fn extremes(&mut self, construct: &str, args: Vec<Operand>) -> Result<Vec<Expr>> {
        let args = self.unify(construct, args)?;
        match args.iter().find(|arg| !arg.ty().is_comparable()) {
            Some(arg) => Err(error!(
                UNDEFINED_FUNCTION,
                "could not identify a comparison function for type {}",
                self.type_name(arg.ty())
            )),
            None => Ok(args),
        }
    }

    /// A set-returning call runs before the expression around it, so no branch could skip it.
    fn without_sets(&self, construct: &str, expr: Expr) -> Result<Expr> {
        if !self.level.set_calls.is_empty() && self.reads(&expr, ColumnKind::Set) {
            let message = format!("set-returning functions are not allowed in {construct}");
            return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
        }
        Ok(expr)
    }
}

/// If the conditions all test one expression for equality, takes it out and leaves the other sides.
fn factor_operand(conditions: &mut [Expr]) -> Option<Box<Expr>> {
    let Some(Expr::Compare { left: first, .. }) = conditions.first() else { return None };
    let operand = first.clone();
    let others = conditions.iter().map(|condition| match condition {
        Expr::Compare { op: Comparison::Eq, left, right } if *left == operand => {
            Some((**right).clone())
        }
        _ => None,
    });
    let others: Vec<Expr> = others.collect::<Option<_>>()?;
    conditions.iter_mut().zip(others).for_each(|(condition, other)| *condition = other);
    Some(operand)
}
