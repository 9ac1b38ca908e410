//! Operators, and the comparisons built from them: of rows, `BETWEEN`, `IN`, `ANY` and `ALL`.

use lockstep_values::function::{self, Body};
use lockstep_values::{Comparison, Error, Expr, Result, Type, cast};
use sqlparser::ast::{self, BinaryOperator, UnaryOperator};

use super::negate_if;
use crate::bind::Binder;
use crate::bind::coerce::Operand;
use crate::bind::error::{Locate, Position, error};
use crate::sql;

/// One side of a comparison. Two row constructors are compared field by field.
#[derive(Clone)]
pub(super) enum Side {
    Single(Operand),
    Row(Vec<Operand>),
}

impl Binder<'_> {
    pub(super) fn unary(&mut self, op: &UnaryOperator, written: &ast::Expr) -> Result<Expr> {
        if *op == UnaryOperator::Not {
            return Ok(negate_if(true, self.boolean(written, "NOT")?));
        }
        let operand = self.operand(written)?;
        self.operator(&op.to_string(), vec![operand])
    }

    pub(super) fn binary(
        &mut self,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Expr> {
        if let BinaryOperator::And | BinaryOperator::Or = op {
            return self.connective(left, op, right);
        }
        let (symbol, position) = symbol(op)?;
        if let (ast::Expr::Tuple(fields), ast::Expr::Subquery(query)) = (left, right) {
            return self.compare_with_subquery(fields, symbol, query).at(position);
        }
        let (left, right) = (self.side(left)?, self.side(right)?);
        self.compare(symbol, left, right).at(position)
    }

    /// A whole chain of `AND` or of `OR`, as one node.
    fn connective(
        &mut self,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Expr> {
        let is_and = *op == BinaryOperator::And;
        let (mut pending, mut terms) = (vec![right, left], Vec::new());
        while let Some(written) = pending.pop() {
            match written {
                ast::Expr::BinaryOp { left, op: inner, right } if inner == op => {
                    pending.extend([&**right, &**left]);
                }
                _ => terms.push(self.boolean(written, if is_and { "AND" } else { "OR" })?),
            }
        }
        Ok(if is_and { Expr::And(terms) } else { Expr::Or(terms) })
    }

    /// Chooses a prefix or infix operator for the operands' types, and applies it (manual §10.2).
    pub(in crate::bind) fn operator(
        &mut self,
        symbol: &str,
        operands: Vec<Operand>,
    ) -> Result<Expr> {
        let types: Vec<Type> = operands.iter().map(|operand| operand.ty().clone()).collect();
        let resolution = function::resolve_operator(symbol, &types, &self.names)?;
        let args = self.arguments(operands, &resolution.targets)?;
        resolution.into_expr(args, &self.names)
    }

    /// Both operands of `symbol`, as types whose values compare directly.
    pub(super) fn comparable(
        &mut self,
        symbol: &str,
        left: Operand,
        right: Operand,
    ) -> Result<(Expr, Expr)> {
        let types = [left.ty().clone(), right.ty().clone()];
        let targets = self.comparison_types(symbol, &types)?;
        Ok((self.coerce(left, &targets[0])?, self.coerce(right, &targets[1])?))
    }

    fn comparison_types(&self, symbol: &str, types: &[Type; 2]) -> Result<Vec<Type>> {
        let resolution = function::resolve_operator(symbol, types, &self.names)?;
        match resolution.callee.function().body {
            Body::Comparison(_) => Ok(resolution.targets),
            _ => Ok(vec![cast::common_type(symbol, types, &self.names)?; 2]),
        }
    }

    pub(super) fn side(&mut self, written: &ast::Expr) -> Result<Side> {
        match written {
            ast::Expr::Tuple(fields) => self.row_fields(fields).map(Side::Row),
            _ => self.operand(written).map(Side::Single),
        }
    }

    fn single(&mut self, side: Side) -> Result<Operand> {
        match side {
            Side::Single(operand) => Ok(operand),
            Side::Row(fields) => self.row_of(fields).map(Operand::from),
        }
    }

    fn copy_side(&mut self, side: &Side) -> Result<Side> {
        let mut copy = |operand: &Operand| {
            Ok(Operand { expr: self.copy_operand(&operand.expr)?, position: operand.position })
        };
        Ok(match side {
            Side::Single(operand) => Side::Single(copy(operand)?),
            Side::Row(fields) => Side::Row(fields.iter().map(copy).collect::<Result<_>>()?),
        })
    }

    /// A copy in which a parameter has the type that an earlier copy gave it.
    fn copy_operand(&mut self, expr: &Expr) -> Result<Expr> {
        match (expr, &self.parameters) {
            (Expr::Param { index, .. }, Some(types)) => {
                Ok(Expr::Param { index: *index, ty: types[*index].clone() })
            }
            _ => self.copy(expr),
        }
    }

    pub(super) fn compare(&mut self, symbol: &str, left: Side, right: Side) -> Result<Expr> {
        match (left, right) {
            (Side::Row(left), Side::Row(right)) => self.compare_rows(symbol, left, right),
            (left, right) => {
                let operands = vec![self.single(left)?, self.single(right)?];
                self.operator(symbol, operands)
            }
        }
    }

    pub(super) fn compare_rows(
        &mut self,
        symbol: &str,
        left: Vec<Operand>,
        right: Vec<Operand>,
    ) -> Result<Expr> {
        if left.is_empty() && right.is_empty() {
            return Err(error!(FEATURE_NOT_SUPPORTED, "cannot compare rows of zero length"));
        }
        let op = Comparison::ALL.into_iter().find(|op| op.symbol() == symbol);
        let is_single = left.len() == 1;
        let pairs = paired(left, right)?;
        if let Some(op @ (Comparison::Lt | Comparison::Le | Comparison::Gt | Comparison::Ge)) = op
            && !is_single
        {
            let pairs = pairs.map(|(left, right)| self.comparable(symbol, left, right));
            return Ok(Expr::CompareRows { op, pairs: pairs.collect::<Result<_>>()? });
        }
        let tests = pairs.map(|(left, right)| self.operator(symbol, vec![left, right]));
        let tests = tests.collect::<Result<Vec<_>>>()?;
        if let Some(test) = tests.iter().find(|test| *test.ty() != Type::Bool) {
            return Err(error!(
                DATATYPE_MISMATCH,
                "row comparison operator must yield type boolean, not type {}",
                self.type_name(test.ty())
            ));
        }
        match op {
            Some(Comparison::Ne) => Ok(Expr::or(tests)),
            None if !is_single => Err(error!(
                FEATURE_NOT_SUPPORTED,
                "could not determine interpretation of row comparison operator {symbol}"
            )),
            _ => Ok(Expr::and(tests)),
        }
    }

    pub(super) fn distinct_test(
        &mut self,
        left: &ast::Expr,
        right: &ast::Expr,
        negated: bool,
    ) -> Result<Expr> {
        let pairs: Vec<_> = match (self.side(left)?, self.side(right)?) {
            (Side::Row(left), Side::Row(right)) => paired(left, right)?.collect(),
            (left, right) => vec![(self.single(left)?, self.single(right)?)],
        };
        let mut tests = Vec::new();
        for (left, right) in pairs {
            tests.push(self.distinct_pair(left, right, negated)?);
        }
        Ok(if negated { Expr::and(tests) } else { Expr::or(tests) })
    }

    fn distinct_pair(&mut self, left: Operand, right: Operand, negated: bool) -> Result<Expr> {
        // Any type can be told from a bare NULL, even one with no equality.
        let is_null = |operand: &Operand| operand.expr == Expr::null(Type::Unknown);
        let (left, right) = match (is_null(&left), is_null(&right)) {
            (false, false) => self.comparable("=", left, right)?,
            _ => (self.settle(left)?, self.settle(right)?),
        };
        Ok(Expr::Distinct { left: Box::new(left), right: Box::new(right), negated })
    }

    pub(super) fn between(
        &mut self,
        written: &ast::Expr,
        negated: bool,
        low: &ast::Expr,
        high: &ast::Expr,
    ) -> Result<Expr> {
        let symmetric = sql::symmetric_bounds(low, high);
        let (low, high) = symmetric.unwrap_or((low, high));
        let (arg, low, high) = (self.side(written)?, self.side(low)?, self.side(high)?);
        let upward = self.within(&arg, negated, &low, &high)?;
        if symmetric.is_none() {
            return Ok(upward);
        }
        let both = vec![upward, self.within(&arg, negated, &high, &low)?];
        Ok(if negated { Expr::And(both) } else { Expr::Or(both) })
    }

    fn within(&mut self, arg: &Side, negated: bool, low: &Side, high: &Side) -> Result<Expr> {
        let symbols = if negated { ["<", ">"] } else { [">=", "<="] };
        let mut tests = Vec::new();
        for (symbol, bound) in symbols.into_iter().zip([low, high]) {
            let (arg, bound) = (self.copy_side(arg)?, self.copy_side(bound)?);
            tests.push(self.compare(symbol, arg, bound)?);
        }
        Ok(if negated { Expr::Or(tests) } else { Expr::And(tests) })
    }

    /// One node if the items share a type with the operand, and otherwise a comparison with each.
    pub(super) fn in_list(
        &mut self,
        written: &ast::Expr,
        list: &[ast::Expr],
        negated: bool,
    ) -> Result<Expr> {
        let symbol = if negated { "<>" } else { "=" };
        let arg = self.side(written)?;
        let items = list.iter().map(|item| self.side(item)).collect::<Result<Vec<_>>>()?;
        if let (Side::Single(operand), Some(common)) = (&arg, self.list_type(&arg, &items)) {
            let left = if operand.is_unknown() { &common } else { operand.ty() };
            let targets = self.comparison_types(symbol, &[left.clone(), common.clone()])?;
            let arg = self.single(arg)?;
            let arg = if arg.is_unknown() { self.coerce(arg, &common)?.into() } else { arg };
            let arg = self.coerce(arg, &targets[0])?;
            let items = items.into_iter().map(|item| self.list_member(item, &common, &targets[1]));
            return Ok(negate_if(negated, Expr::in_list(arg, items.collect::<Result<_>>()?)));
        }
        let mut tests = Vec::new();
        for item in items {
            let arg = self.copy_side(&arg)?;
            tests.push(self.compare(symbol, arg, item)?);
        }
        Ok(if negated { Expr::and(tests) } else { Expr::or(tests) })
    }

    fn list_type(&self, arg: &Side, items: &[Side]) -> Option<Type> {
        let singles = std::iter::once(arg).chain(items).map(|side| match side {
            Side::Single(operand) => Some(operand),
            Side::Row(_) => None,
        });
        let operands: Vec<&Operand> = singles.collect::<Option<_>>()?;
        let common = self.common_type("IN", operands).ok()?;
        (items.len() > 1 && common.is_comparable() && !matches!(common, Type::Record(_)))
            .then_some(common)
    }

    fn list_member(&mut self, side: Side, common: &Type, target: &Type) -> Result<Expr> {
        let operand = self.single(side)?;
        let expr = self.coerce(operand, common)?;
        self.coerce(expr.into(), target)
    }

    /// `left op ANY (right)` or `ALL`, over an array or a subquery.
    pub(super) fn quantified(
        &mut self,
        left: &ast::Expr,
        op: &BinaryOperator,
        all: bool,
        right: &ast::Expr,
    ) -> Result<Expr> {
        let (symbol, position) = symbol(op)?;
        if let ast::Expr::Subquery(query) = right {
            return self.quantified_subquery(left, symbol, all, query).at(position);
        }
        let (left, array) = (self.operand(left)?, self.operand(right)?);
        self.quantified_array(left, symbol, all, array).at(position)
    }

    fn quantified_array(
        &mut self,
        left: Operand,
        symbol: &str,
        all: bool,
        array: Operand,
    ) -> Result<Expr> {
        let element = match array.ty() {
            Type::Unknown => &Type::Unknown,
            ty => ty.element().ok_or_else(|| {
                error!(WRONG_OBJECT_TYPE, "op ANY/ALL (array) requires array on right side")
            })?,
        };
        let types = [left.ty().clone(), element.clone()];
        let targets = function::resolve_operator(symbol, &types, &self.names)?.targets;
        let left = self.coerce(left, &targets[0])?;
        let array =
            if array.is_unknown() { self.coerce(array, &targets[1].array())? } else { array.expr };
        Expr::quantified(symbol, all, left, array, &self.names)
    }
}

fn symbol(op: &BinaryOperator) -> Result<(&str, Position)> {
    sql::operator(op).ok_or_else(|| Error::unsupported(format_args!("the operator {op} here")))
}

fn paired(
    left: Vec<Operand>,
    right: Vec<Operand>,
) -> Result<impl Iterator<Item = (Operand, Operand)>> {
    if left.len() != right.len() {
        return Err(error!(SYNTAX_ERROR, "unequal number of entries in row expressions"));
    }
    Ok(left.into_iter().zip(right))
}
