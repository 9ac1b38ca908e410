//! `ORDER BY`, `DISTINCT` and `LIMIT`, and how clauses refer to the select list.

use lockstep_values::{Expr, Result, Type, Value};
use sqlparser::ast;

use super::{Tail, Target};
use crate::bind::coerce::Operand;
use crate::bind::columns::ColumnKind;
use crate::bind::error::{Locate, error, refuse, start};
use crate::bind::limits::check_entries;
use crate::bind::names::parts;
use crate::bind::{Binder, Clause};
use crate::plan::SortKey;
use crate::sql;

/// The entries that `ORDER BY`, `GROUP BY` and `DISTINCT ON` can refer to.
pub(super) struct SelectList {
    pub targets: Vec<Target>,
}

impl SelectList {
    fn named(&self, name: &str, clause: Clause) -> Result<Option<usize>> {
        let mut called = self.targets.iter().enumerate().filter(|(_, target)| target.name == name);
        let Some((index, first)) = called.next() else { return Ok(None) };
        if called.any(|(_, other)| other.value.expr != first.value.expr) {
            return Err(error!(AMBIGUOUS_COLUMN, "{} \"{name}\" is ambiguous", clause.name()));
        }
        Ok(Some(index))
    }

    fn numbered(&self, constant: &ast::Value, clause: Clause) -> Result<usize> {
        let clause = clause.name();
        let number = match constant {
            ast::Value::Number(digits, _) => digits.parse::<i32>().ok(),
            _ => None,
        };
        let number =
            number.ok_or_else(|| error!(SYNTAX_ERROR, "non-integer constant in {clause}"))?;
        let index = usize::try_from(number).ok().and_then(|number| number.checked_sub(1));
        index.filter(|index| *index < self.targets.len()).ok_or_else(|| {
            error!(INVALID_COLUMN_REFERENCE, "{clause} position {number} is not in select list")
        })
    }
}

/// `LIMIT` and `OFFSET`.
pub(super) struct Bounds {
    pub count: Option<Expr>,
    pub offset: Option<Expr>,
    pub with_ties: bool,
}

impl Binder<'_> {
    /// Binds an entry of `ORDER BY`, `GROUP BY` or `DISTINCT ON`, which may be the name or the
    /// number of an output column. In `GROUP BY`, an input column of that name comes first.
    pub(super) fn key(
        &mut self,
        written: &ast::Expr,
        clause: Clause,
        list: &mut SelectList,
    ) -> Result<Expr> {
        let Some(index) = self.target_for(written, clause, list).at(start(written))? else {
            let expr = self.in_clause(clause, |binder| binder.value(written))?;
            return self.check_key(&expr, clause).at(start(written)).map(|()| expr);
        };
        let target = &mut list.targets[index].value;
        target.expr = self.settle(target.clone())?;
        self.check_key(&target.expr, clause).at(target.position)?;
        self.copy(&target.expr)
    }

    fn target_for(
        &self,
        written: &ast::Expr,
        clause: Clause,
        list: &SelectList,
    ) -> Result<Option<usize>> {
        match written {
            ast::Expr::Identifier(name) if !sql::is_default(written) => {
                let is_input = clause == Clause::GroupBy && self.has_input_column(&name.value)?;
                if is_input { Ok(None) } else { list.named(&name.value, clause) }
            }
            ast::Expr::Value(constant) if !matches!(constant.value, ast::Value::Placeholder(_)) => {
                list.numbered(&constant.value, clause).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn check_key(&self, expr: &Expr, clause: Clause) -> Result<()> {
        if clause != Clause::GroupBy {
            Ok(())
        } else if self.reads(expr, ColumnKind::Aggregate) {
            Err(error!(GROUPING_ERROR, "aggregate functions are not allowed in GROUP BY"))
        } else if self.reads(expr, ColumnKind::Window) {
            Err(error!(WINDOWING_ERROR, "window functions are not allowed in GROUP BY"))
        } else {
            Ok(())
        }
    }

    pub(super) fn order_by(
        &mut self,
        keys: &[ast::OrderByExpr],
        list: &mut SelectList,
    ) -> Result<Vec<SortKey>> {
        check_entries("ORDER BY lists", keys.len())?;
        let bind = |written: &ast::OrderByExpr| {
            let expr = self.key(&written.expr, Clause::OrderBy, list)?;
            self.sort_key(expr, written)
        };
        keys.iter().map(bind).collect()
    }

    /// Orders by `expr` in the direction that `written` gives.
    pub(in crate::bind) fn sort_key(
        &self,
        expr: Expr,
        written: &ast::OrderByExpr,
    ) -> Result<SortKey> {
        let ast::OrderByExpr {
            options: ast::OrderByOptions { sort, nulls_first }, with_fill, ..
        } = written;
        refuse(&[(with_fill.is_some(), "WITH FILL")])?;
        self.check_comparable(expr.ty(), "ordering").at(start(&written.expr))?;
        let descending = match sort {
            None | Some(ast::OrderBySort::Asc) => false,
            Some(ast::OrderBySort::Desc) => true,
            Some(ast::OrderBySort::Using(operator)) => match parts(operator).as_slice() {
                ["<"] | ["pg_catalog", "<"] => false,
                [">"] | ["pg_catalog", ">"] => true,
                _ => {
                    let message = format!("operator {operator} is not a valid ordering operator");
                    return Err(error!(WRONG_OBJECT_TYPE, "{message}"));
                }
            },
        };
        Ok(SortKey { expr, descending, nulls_first: nulls_first.unwrap_or(descending) })
    }

    /// The expressions in which rows must differ, if there is a `DISTINCT`.
    pub(super) fn distinct(
        &mut self,
        written: Option<&ast::Distinct>,
        tail: &Tail<'_>,
        order_by: &[SortKey],
        list: &mut SelectList,
    ) -> Result<Option<Vec<Expr>>> {
        match written {
            None | Some(ast::Distinct::All) => Ok(None),
            Some(ast::Distinct::Distinct) => self.distinct_rows(tail, order_by, list).map(Some),
            Some(ast::Distinct::On(keys)) => self.distinct_on(keys, order_by, list).map(Some),
        }
    }

    fn distinct_rows(
        &mut self,
        tail: &Tail<'_>,
        order_by: &[SortKey],
        list: &mut SelectList,
    ) -> Result<Vec<Expr>> {
        let mut keys = Vec::new();
        for Target { value, .. } in &mut list.targets {
            value.expr = self.settle(value.clone())?;
            self.check_comparable(value.ty(), "equality").at(value.position)?;
            keys.push(value.expr.clone());
        }
        if keys.is_empty() {
            return Err(error!(SYNTAX_ERROR, "SELECT DISTINCT must have at least one column"));
        }
        if let Some(index) = order_by.iter().position(|key| !keys.contains(&key.expr)) {
            return Err(error!(
                INVALID_COLUMN_REFERENCE,
                "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
            )
            .at(start(&tail.order_by[index].expr)));
        }
        Ok(keys)
    }

    fn distinct_on(
        &mut self,
        written: &[ast::Expr],
        order_by: &[SortKey],
        list: &mut SelectList,
    ) -> Result<Vec<Expr>> {
        check_entries("DISTINCT ON lists", written.len())?;
        let mut keys = Vec::new();
        for key in written {
            let expr = self.key(key, Clause::DistinctOn, list)?;
            self.check_comparable(expr.ty(), "equality").at(start(key))?;
            keys.push(expr);
        }
        let leading = order_by.iter().take_while(|key| keys.contains(&key.expr)).count();
        let is_leading = |expr: &Expr| order_by[..leading].iter().any(|key| key.expr == *expr);
        match keys.iter().position(|expr| leading < order_by.len() && !is_leading(expr)) {
            Some(index) => Err(error!(
                INVALID_COLUMN_REFERENCE,
                "SELECT DISTINCT ON expressions must match initial ORDER BY expressions"
            )
            .at(start(&written[index]))),
            None => Ok(keys),
        }
    }

    pub(super) fn limit(
        &mut self,
        tail: &Tail<'_>,
        order_by: &[SortKey],
    ) -> Result<Option<Bounds>> {
        if !tail.is_limited() {
            return Ok(None);
        }
        if tail.with_ties && order_by.is_empty() {
            return Err(error!(
                SYNTAX_ERROR,
                "WITH TIES cannot be specified without ORDER BY clause"
            ));
        }
        let mut bind = |clause: Clause, written| {
            let operand =
                self.in_clause(clause, |it| it.row_independent(written, clause.name()))?;
            self.require(operand, &Type::Int8, clause.name())
        };
        let offset = tail.offset.map(|written| bind(Clause::Offset, written)).transpose()?;
        let count = tail.count.map(|written| bind(Clause::Limit, written)).transpose()?;
        let one = tail.one_row.then(|| Expr::constant(Value::Int(1), Type::Int8));
        Ok(Some(Bounds { count: count.or(one), offset, with_ties: tail.with_ties }))
    }

    /// Binds an expression that must be the same for every row of the current level.
    pub(in crate::bind) fn row_independent(
        &mut self,
        written: &ast::Expr,
        construct: &str,
    ) -> Result<Operand> {
        let operand = self.operand(written)?;
        if self.reads(&operand.expr, ColumnKind::Input) {
            let message = format!("argument of {construct} must not contain variables");
            return Err(error!(INVALID_COLUMN_REFERENCE, "{message}").at(operand.position));
        }
        Ok(operand)
    }
}
