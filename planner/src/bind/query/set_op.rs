//! Queries that combine rows and so must agree on types: set operations and `VALUES` (manual §10.5).

use std::mem;

use lockstep_values::{Error, Expr, Result, Type};
use sqlparser::ast;

use super::order::SelectList;
use super::stages::Stages;
use super::{Output, Rows, Tail, Target};
use crate::bind::coerce::Operand;
use crate::bind::error::{Locate, error, start, too_complex};
use crate::bind::scope::Named;
use crate::bind::{Binder, Clause};
use crate::plan::{Plan, SetOp, SetOpKind};

/// How often the operator or the column types may change along one chain.
const MAX_CHAIN_HEIGHT: usize = 1_000;

/// A set operator, with whether it keeps duplicates.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Operator {
    pub kind: SetOpKind,
    pub all: bool,
}

impl Operator {
    pub(super) fn of(op: &ast::SetOperator, quantifier: &ast::SetQuantifier) -> Result<Operator> {
        let kind = match op {
            ast::SetOperator::Union => SetOpKind::Union,
            ast::SetOperator::Intersect => SetOpKind::Intersect,
            ast::SetOperator::Except => SetOpKind::Except,
            ast::SetOperator::Minus => return Err(Error::unsupported("MINUS")),
        };
        match quantifier {
            ast::SetQuantifier::All => Ok(Operator { kind, all: true }),
            ast::SetQuantifier::Distinct | ast::SetQuantifier::None => {
                Ok(Operator { kind, all: false })
            }
            _ => Err(Error::unsupported("BY NAME")),
        }
    }

    fn name(self) -> &'static str {
        match self.kind {
            SetOpKind::Union => "UNION",
            SetOpKind::Intersect => "INTERSECT",
            SetOpKind::Except => "EXCEPT",
        }
    }
}

impl Binder<'_> {
    /// Binds a chain from the left, in a loop because it may be very long.
    pub(super) fn set_operation(&mut self, mut body: &ast::SetExpr) -> Result<Rows> {
        let mut steps = Vec::new();
        while let ast::SetExpr::SetOperation { left, op, set_quantifier, right } = body {
            steps.push((Operator::of(op, set_quantifier)?, &**right));
            body = left;
        }
        let mut rows = self.body(body, Tail::default())?;
        let (mut previous, mut height) = (None, 0);
        for (operator, right) in steps.into_iter().rev() {
            let right = self.body(right, Tail::default())?;
            let types = self.combined_types(operator, &rows, &right)?;
            let continues = previous.replace(operator) == Some(operator)
                && operator.kind == SetOpKind::Union
                && rows.targets.iter().map(|target| target.value.ty()).eq(&types);
            if !continues {
                height += 1;
                rows = self.start_operation(operator, rows, &types)?;
            }
            if height > MAX_CHAIN_HEIGHT {
                return Err(too_complex("too many set operations"));
            }
            self.add_input(&mut rows.input, right)?;
        }
        Ok(rows)
    }

    pub(super) fn combined_types(
        &self,
        operator: Operator,
        left: &Rows,
        right: &Rows,
    ) -> Result<Vec<Type>> {
        let name = operator.name();
        if left.targets.len() != right.targets.len() {
            let error =
                error!(SYNTAX_ERROR, "each {name} query must have the same number of columns");
            return Err(error.at(right.targets.first().and_then(|target| target.value.position)));
        }
        let common = left.targets.iter().zip(&right.targets).map(|(left, right)| {
            let ty = self.common_type(name, [&left.value, &right.value])?;
            if operator != (Operator { kind: SetOpKind::Union, all: true }) {
                self.check_comparable(&ty, "equality").at(left.value.position)?;
            }
            Ok(ty)
        });
        common.collect()
    }

    /// An operation that has only its first input so far.
    fn start_operation(&mut self, operator: Operator, first: Rows, types: &[Type]) -> Result<Rows> {
        let (plan, mut outputs) = self.project_as(first, types)?;
        for Output { column, .. } in &mut outputs {
            *column = self.column_for(&column.expr());
            self.columns[column.id].origin = None;
        }
        let columns = outputs.iter().map(|output| output.column.clone()).collect();
        let Operator { kind, all } = operator;
        Ok(Rows::of(Plan::SetOp(SetOp { kind, all, inputs: vec![plan], columns }), outputs))
    }

    fn add_input(&mut self, operation: &mut Plan, input: Rows) -> Result<()> {
        let Plan::SetOp(SetOp { inputs, columns, .. }) = operation else {
            return Err(Error::internal("a set operation was not started"));
        };
        let types: Vec<Type> = columns.iter().map(|column| column.ty.clone()).collect();
        let (plan, outputs) = self.project_as(input, &types)?;
        for (column, input) in columns.iter().zip(outputs) {
            self.columns[column.id].typmod =
                self.common_typmod([&column.expr(), &input.column.expr()]);
        }
        inputs.push(plan);
        Ok(())
    }

    pub(super) fn project_as(
        &mut self,
        mut rows: Rows,
        types: &[Type],
    ) -> Result<(Plan, Vec<Output>)> {
        let targets = mem::take(&mut rows.targets).into_iter().zip(types);
        for (Target { name, value }, ty) in targets {
            rows.targets.push(Target { name, value: self.coerce(value, ty)?.into() });
        }
        self.project(rows)
    }

    pub(super) fn values(&mut self, values: &ast::Values) -> Result<Rows> {
        self.level.clause = Clause::Values;
        let mut by_column: Vec<Vec<Operand>> = Vec::new();
        for row in &values.rows {
            let operands = self.row_fields(&row.content)?;
            if by_column.is_empty() {
                by_column.resize(operands.len(), Vec::new());
            }
            if operands.len() != by_column.len() || operands.is_empty() {
                let error = error!(SYNTAX_ERROR, "VALUES lists must all be the same length");
                return Err(error.at(row.content.first().and_then(start)));
            }
            by_column.iter_mut().zip(operands).for_each(|(column, operand)| column.push(operand));
        }
        let mut rows: Vec<Vec<Expr>> = vec![Vec::new(); values.rows.len()];
        let mut outputs = Vec::new();
        for (operands, number) in by_column.into_iter().zip(1..) {
            let exprs = self.unify("VALUES", operands)?;
            let column = self.new_column(exprs[0].ty().clone());
            self.columns[column.id].typmod = self.common_typmod(&exprs);
            outputs.push(Output { name: format!("column{number}"), column });
            rows.iter_mut().zip(exprs).for_each(|(row, expr)| row.push(expr));
        }
        let columns = outputs.iter().map(|output| output.column.clone()).collect();
        Ok(Rows::of(Plan::Values { rows, columns }, outputs))
    }

    /// Applies the clauses after a set operation or `VALUES`, which see only its output columns.
    pub(super) fn finish_combined(
        &mut self,
        rows: Rows,
        tail: &Tail<'_>,
        what: &str,
    ) -> Result<Rows> {
        if let Some(lock) = tail.locks.first() {
            let strength = lock.lock_type;
            return Err(error!(FEATURE_NOT_SUPPORTED, "FOR {strength} is not allowed with {what}"));
        }
        let named = |it: &Target| Named { name: it.name.clone(), expr: it.value.expr.clone() };
        let columns = rows.targets.iter().map(named).collect();
        let mut list = SelectList { targets: rows.targets };
        let item = self.new_item(self.columns.len(), columns);
        self.level.scope.push(item);
        let order_by = self.order_by(tail.order_by, &mut list)?;
        let is_output = |expr: &Expr| list.targets.iter().any(|target| target.value.expr == *expr);
        let computed = order_by.iter().position(|key| !is_output(&key.expr));
        if let (Some(index), Plan::SetOp(_)) = (computed, &rows.input) {
            return Err(error!(FEATURE_NOT_SUPPORTED, "invalid {what} ORDER BY clause")
                .with_detail("Only result column names can be used, not expressions or functions.")
                .at(start(&tail.order_by[index].expr)));
        }
        let limit = self.limit(tail, &order_by)?;
        let mut stages = Stages { order_by, limit, targets: list.targets, ..Stages::default() };
        let plan = self.aggregation(rows.input, &mut stages)?;
        Ok(self.after_aggregation(plan, stages))
    }
}
