//! Errors that many rules share, and the places in the text that errors point at.

use lockstep_values::{Error, Result, SqlState};
use sqlparser::ast;

use crate::sql;

/// A 1-based character offset in the client's text.
pub(super) type Position = Option<usize>;

/// Points an error at a place in the text, unless it already points at a better one.
pub(super) trait Locate {
    fn at(self, position: Position) -> Self;
}

impl Locate for Error {
    fn at(self, position: Position) -> Self {
        match position {
            Some(position) if self.position().is_none() => self.with_position(position),
            _ => self,
        }
    }
}

impl<T> Locate for Result<T> {
    fn at(self, position: Position) -> Self {
        self.map_err(|error| error.at(position))
    }
}

/// An [`Error`] of the named SQLSTATE, with a formatted message.
macro_rules! error {
    ($state:ident, $($message:tt)+) => {
        lockstep_values::Error::new(lockstep_values::SqlState::$state, format!($($message)+))
    };
}
pub(crate) use error;

pub(super) fn too_complex(message: &str) -> Error {
    Error::new(SqlState::STATEMENT_TOO_COMPLEX, message)
}

/// Refuses the first clause that is present, out of some that sqlparser knows from other dialects.
pub(super) fn refuse(clauses: &[(bool, &str)]) -> Result<()> {
    match clauses.iter().find(|(present, _)| *present) {
        Some((_, name)) => Err(Error::unsupported(name)),
        None => Ok(()),
    }
}

pub(super) fn name_position(name: &ast::ObjectName) -> Position {
    sql::position(name.0.first()?.as_ident()?.span)
}

/// Where an expression starts, as far as its tokens are kept.
pub(super) fn start(mut expr: &ast::Expr) -> Position {
    use ast::Expr::*;
    loop {
        expr = match expr {
            Identifier(name) => return sql::position(name.span),
            CompoundIdentifier(names) => return sql::position(names.first()?.span),
            Value(value) => return sql::position(value.span),
            Function(call) => return name_position(&call.name),
            QualifiedWildcard(name, _) => return name_position(name),
            Case { case_token, .. } => return sql::position(case_token.0.span),
            Subquery(query) | Exists { subquery: query, .. } => return query_start(query),
            Tuple(items) | Array(ast::Array { elem: items, .. }) => items.first()?,
            BinaryOp { left, .. } | AnyOp { left, .. } | AllOp { left, .. } => left,
            IsDistinctFrom(left, _) | IsNotDistinctFrom(left, _) => left,
            CompoundFieldAccess { root, .. } => root,
            Nested(inner) | IsNull(inner) | IsNotNull(inner) => inner,
            IsTrue(inner) | IsNotTrue(inner) | IsFalse(inner) | IsNotFalse(inner) => inner,
            Cast { expr, .. } | Collate { expr, .. } | UnaryOp { expr, .. } => expr,
            In { expr, .. } | Between { expr, .. } => expr,
            _ => return None,
        }
    }
}

/// The position of the bracket that usually comes just before a subquery's `SELECT`.
fn query_start(query: &ast::Query) -> Position {
    let ast::SetExpr::Select(select) = &*query.body else { return None };
    sql::position(select.select_token.0.span).map(|position| position - 1)
}
