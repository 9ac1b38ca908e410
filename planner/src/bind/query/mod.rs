//! Queries: `WITH`, a body, and the ordering, limits and locks that follow it.

mod cte;
mod from;
mod function;
mod group;
mod join;
mod lock;
mod order;
mod recursive;
mod relation;
mod select;
mod set_op;
mod stages;

use lockstep_values::{Error, Expr, Result};
use sqlparser::ast;

pub(super) use self::cte::CommonTable;
pub(super) use self::from::alias_of;
pub(super) use self::relation::{SEQUENCE_COLUMNS, oid_constant};
use super::Binder;
use super::coerce::Operand;
use super::error::{error, refuse};
use super::scope::Named;
use crate::plan::{Column, Command, Plan};

/// A bound query whose select list is not yet computed. Whatever uses the query may therefore
/// still choose the type of a literal or a parameter in that list.
pub(super) struct Rows {
    pub input: Plan,
    /// Over the columns of `input`.
    pub targets: Vec<Target>,
    pub command: Command,
    /// False for a write with no `RETURNING`.
    pub returns_rows: bool,
}

/// An entry of a select list.
pub(super) struct Target {
    pub name: String,
    pub value: Operand,
}

/// A column of a finished query.
#[derive(Clone)]
pub(super) struct Output {
    pub name: String,
    pub column: Column,
}

impl Output {
    pub(super) fn named(&self) -> Named {
        Named { name: self.name.clone(), expr: self.column.expr() }
    }
}

impl Rows {
    pub(super) fn new(input: Plan, targets: Vec<Target>) -> Rows {
        Rows { input, targets, command: Command::Select, returns_rows: true }
    }

    fn of(plan: Plan, outputs: Vec<Output>) -> Rows {
        let target = |Output { name, column }| Target { name, value: column.expr().into() };
        Rows::new(plan, outputs.into_iter().map(target).collect())
    }
}

/// The clauses after a query's body. Those after a bracket apply to the query within it.
#[derive(Default, Clone)]
struct Tail<'w> {
    order_by: &'w [ast::OrderByExpr],
    count: Option<&'w ast::Expr>,
    offset: Option<&'w ast::Expr>,
    /// `FETCH FIRST ROW`, with no count.
    one_row: bool,
    with_ties: bool,
    locks: Vec<&'w ast::LockClause>,
}

impl<'w> Tail<'w> {
    fn is_limited(&self) -> bool {
        self.count.is_some() || self.offset.is_some() || self.one_row
    }

    fn add(&mut self, query: &'w ast::Query) -> Result<()> {
        let ast::Query {
            with: _,
            body: _,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        refuse(&[
            (for_clause.is_some(), "FOR XML or FOR JSON"),
            (settings.is_some() || format_clause.is_some(), "SETTINGS or FORMAT"),
            (!pipe_operators.is_empty(), "a pipe operator"),
        ])?;
        match order_by {
            None => {}
            Some(_) if !self.order_by.is_empty() => return Err(repeated("ORDER BY")),
            Some(ast::OrderBy { kind: ast::OrderByKind::Expressions(keys), interpolate: None }) => {
                self.order_by = keys;
            }
            Some(_) => return Err(Error::unsupported("this form of ORDER BY")),
        }
        self.locks.extend(locks);
        limit_clause.iter().try_for_each(|limit| self.add_limit(limit))?;
        fetch.iter().try_for_each(|fetch| self.add_fetch(fetch))
    }

    fn add_limit(&mut self, clause: &'w ast::LimitClause) -> Result<()> {
        let ast::LimitClause::LimitOffset { limit, offset, limit_by } = clause else {
            return Err(error!(SYNTAX_ERROR, "LIMIT #,# syntax is not supported"));
        };
        refuse(&[(!limit_by.is_empty(), "LIMIT BY")])?;
        if limit.as_ref().is_some_and(|count| self.count.replace(count).is_some() || self.one_row) {
            return Err(repeated("LIMIT"));
        }
        if offset.as_ref().is_some_and(|offset| self.offset.replace(&offset.value).is_some()) {
            return Err(repeated("OFFSET"));
        }
        Ok(())
    }

    fn add_fetch(&mut self, fetch: &'w ast::Fetch) -> Result<()> {
        let ast::Fetch { with_ties, percent, quantity } = fetch;
        refuse(&[(*percent, "FETCH with PERCENT")])?;
        if self.count.is_some() || self.one_row {
            return Err(repeated("LIMIT"));
        }
        (self.count, self.one_row) = (quantity.as_ref(), quantity.is_none());
        self.with_ties = *with_ties;
        Ok(())
    }
}

fn repeated(clause: &str) -> Error {
    error!(SYNTAX_ERROR, "multiple {clause} clauses not allowed")
}

impl Binder<'_> {
    pub(super) fn query(&mut self, query: &ast::Query) -> Result<Rows> {
        self.query_before(query, Tail::default())
    }

    fn query_before<'w>(&mut self, query: &'w ast::Query, mut tail: Tail<'w>) -> Result<Rows> {
        tail.add(query)?;
        self.nested(|binder| match &query.with {
            Some(with) => binder.with(with, |binder| binder.body(&query.body, tail)),
            None => binder.body(&query.body, tail),
        })
    }

    fn body<'w>(&mut self, body: &'w ast::SetExpr, tail: Tail<'w>) -> Result<Rows> {
        use ast::SetExpr::*;
        match body {
            Select(select) => self.in_level(|binder| binder.select(select, &tail)),
            Query(inner) => self.query_before(inner, tail),
            SetOperation { .. } => self.in_level(|binder| {
                let rows = binder.set_operation(body)?;
                binder.finish_combined(rows, &tail, "UNION/INTERSECT/EXCEPT")
            }),
            Values(values) => self.in_level(|binder| {
                let rows = binder.values(values)?;
                binder.finish_combined(rows, &tail, "VALUES")
            }),
            Insert(write) | Update(write) | Delete(write) | Merge(write) => {
                let is_bare =
                    tail.order_by.is_empty() && !tail.is_limited() && tail.locks.is_empty();
                if !is_bare || !self.outer.is_empty() {
                    return Err(error!(
                        SYNTAX_ERROR,
                        "a data-modifying statement cannot stand here"
                    ));
                }
                self.statement(write)
            }
            Table(_) => Err(Error::unsupported("this form of TABLE")),
        }
    }

    /// Computes the select list, as new columns of the current level.
    pub(super) fn project(&mut self, rows: Rows) -> Result<(Plan, Vec<Output>)> {
        let (mut columns, mut outputs) = (Vec::new(), Vec::new());
        for Target { name, value } in rows.targets {
            let expr = self.settle(value)?;
            let column = self.column_for(&expr);
            if self.columns[column.id].label.name.is_empty() {
                self.columns[column.id].label.name.clone_from(&name);
            }
            columns.push((column.id, expr));
            outputs.push(Output { name, column });
        }
        Ok((rows.input.project(columns), outputs))
    }

    /// Computes the select list, except for the literals and parameters that have no type yet.
    fn compute_typed(&mut self, mut rows: Rows) -> Rows {
        let mut columns = Vec::new();
        for target in rows.targets.iter_mut().filter(|target| !target.value.is_unknown()) {
            let column = self.column_for(&target.value.expr);
            let expr: Expr = std::mem::replace(&mut target.value.expr, column.expr());
            columns.push((column.id, expr));
        }
        Rows { input: rows.input.project(columns), ..rows }
    }
}
