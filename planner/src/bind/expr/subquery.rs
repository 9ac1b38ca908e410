//! Queries inside expressions (manual §9.24).

use std::cmp::Ordering;
use std::convert::Infallible;
use std::ops::ControlFlow;

use lockstep_values::{Expr, Result, Type, function};
use sqlparser::ast;

use super::operator::Side;
use super::{negate_if, record};
use crate::bind::coerce::Operand;
use crate::bind::columns::close;
use crate::bind::error::error;
use crate::bind::query::Output;
use crate::bind::scope::Named;
use crate::bind::{Binder, Clause};
use crate::plan::{Column, Plan, Subquery, SubqueryKind};
use crate::sql;

/// Each new subquery is compared with this many at most.
const MAX_SHARED: usize = 2_000;

/// A subquery that still reads the outer levels' columns directly.
struct Open {
    plan: Plan,
    outputs: Vec<Output>,
    free: Vec<Column>,
    reads_varying_cte: bool,
}

impl Binder<'_> {
    /// Gives a subquery that is written twice the same id both times, so that `GROUP BY` and
    /// `DISTINCT` know it for one expression.
    pub(super) fn shared(
        &mut self,
        written: &ast::Expr,
        bind: impl FnOnce(&mut Self) -> Result<Expr>,
    ) -> Result<Expr> {
        let clause = self.level.clause;
        let is_compared = clause.follows_grouping() || clause == Clause::GroupBy;
        let Some(earlier) = self.level.shared_subqueries.as_ref().filter(|_| is_compared) else {
            return bind(self);
        };
        let written = without_positions(written);
        if let Some((_, expr)) = earlier.iter().find(|(other, _)| *other == written) {
            return Ok(expr.clone());
        }
        let expr = bind(self)?;
        let shared = self.level.shared_subqueries.get_or_insert_default();
        if shared.len() < MAX_SHARED {
            shared.push((written, expr.clone()));
        }
        Ok(expr)
    }

    fn open(&mut self, query: &ast::Query) -> Result<Open> {
        self.level.clause.check_subquery()?;
        let (first, varying_scans) = (self.columns.len(), self.varying_scans);
        self.subquery_depth += 1;
        let rows = self.query(query);
        self.subquery_depth -= 1;
        let (plan, outputs) = self.project(rows?)?;
        let free = self.free_columns(&plan, first);
        let reads_varying_cte = self.varying_scans > varying_scans;
        Ok(Open { plan, outputs, free, reads_varying_cte })
    }

    /// Stores the subquery. `args` are those that its kind needs; the plan's own follow them.
    fn register(&mut self, open: Open, kind: SubqueryKind, mut args: Vec<Expr>, ty: Type) -> Expr {
        let Open { mut plan, free, reads_varying_cte, .. } = open;
        close(&mut plan, &free, &mut args);
        let correlated = reads_varying_cte || !free.is_empty();
        self.subqueries.push(Subquery { kind, plan, correlated });
        Expr::Subquery { id: self.subqueries.len() - 1, args, ty }
    }

    pub(super) fn scalar_subquery(&mut self, query: &ast::Query) -> Result<Expr> {
        let open = self.open(query)?;
        let ty = only_type(&open)?;
        Ok(self.register(open, SubqueryKind::Scalar, Vec::new(), ty))
    }

    pub(super) fn array_subquery(&mut self, query: &ast::Query) -> Result<Expr> {
        let open = self.open(query)?;
        let ty = only_type(&open)?.array();
        Ok(self.register(open, SubqueryKind::Array, Vec::new(), ty))
    }

    pub(super) fn exists(&mut self, query: &ast::Query) -> Result<Expr> {
        let open = self.open(query)?;
        Ok(self.register(open, SubqueryKind::Exists, Vec::new(), Type::Bool))
    }

    /// A subquery of at most one row, as a row value.
    pub(in crate::bind) fn row_subquery(&mut self, query: &ast::Query) -> Result<Expr> {
        let mut open = self.open(query)?;
        let fields =
            open.outputs.iter().map(|it| Named { name: it.name.clone(), expr: it.column.expr() });
        let row = record(fields.collect());
        let column = self.column_for(&row);
        open.plan = open.plan.project(vec![(column.id, row)]);
        Ok(self.register(open, SubqueryKind::Scalar, Vec::new(), column.ty))
    }

    /// `(a, b) op (SELECT ...)`.
    pub(super) fn compare_with_subquery(
        &mut self,
        fields: &[ast::Expr],
        symbol: &str,
        query: &ast::Query,
    ) -> Result<Expr> {
        let left = self.row_fields(fields)?;
        let row = self.row_subquery(query)?;
        let right: Vec<Operand> =
            self.all_fields(&row)?.into_iter().map(|it| it.expr.into()).collect();
        check_width(left.len(), right.len())?;
        self.compare_rows(symbol, left, right)
    }

    /// `left op ANY (SELECT ...)` or `ALL`.
    pub(super) fn quantified_subquery(
        &mut self,
        left: &ast::Expr,
        symbol: &str,
        all: bool,
        query: &ast::Query,
    ) -> Result<Expr> {
        let open = self.open(query)?;
        let operands = match self.side(left)? {
            Side::Single(operand) => vec![operand],
            Side::Row(fields) => fields,
        };
        check_width(operands.len(), open.outputs.len())?;
        let mut args = Vec::new();
        for (operand, output) in operands.into_iter().zip(&open.outputs) {
            let types = [operand.ty().clone(), output.column.ty.clone()];
            let resolution = function::resolve_operator(symbol, &types, &self.names)?;
            args.push(self.coerce(operand, &resolution.targets[0])?);
        }
        let outer =
            |(index, arg): (usize, &Expr)| Expr::Outer { index, ty: arg.ty().clone() }.into();
        let left = args.iter().enumerate().map(outer).collect();
        let right = open.outputs.iter().map(|output| output.column.expr().into()).collect();
        let test = match self.compare_rows(symbol, left, right)? {
            Expr::Compare { op, left, right } if all => {
                Expr::Compare { op: op.negated(), left, right }
            }
            test => negate_if(all, test),
        };
        Ok(negate_if(all, self.register(open, SubqueryKind::Any { test }, args, Type::Bool)))
    }
}

/// Operators are the only nodes whose positions count when trees are compared.
fn without_positions(written: &ast::Expr) -> ast::Expr {
    use ast::Expr::{AllOp, AnyOp, BinaryOp};
    let mut copy = written.clone();
    let ControlFlow::<Infallible>::Continue(()) = ast::visit_expressions_mut(&mut copy, |expr| {
        if let BinaryOp { op, .. } | AnyOp { compare_op: op, .. } | AllOp { compare_op: op, .. } =
            expr
            && let Some((symbol, _)) = sql::operator(op)
        {
            *op = ast::BinaryOperator::Custom(symbol.to_owned());
        }
        ControlFlow::Continue(())
    });
    copy
}

fn only_type(open: &Open) -> Result<Type> {
    match open.outputs.as_slice() {
        [only] => Ok(only.column.ty.clone()),
        _ => Err(error!(SYNTAX_ERROR, "subquery must return only one column")),
    }
}

fn check_width(wanted: usize, found: usize) -> Result<()> {
    match found.cmp(&wanted) {
        Ordering::Less => Err(error!(SYNTAX_ERROR, "subquery has too few columns")),
        Ordering::Greater => Err(error!(SYNTAX_ERROR, "subquery has too many columns")),
        Ordering::Equal => Ok(()),
    }
}
