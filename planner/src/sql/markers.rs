//! Clauses that sqlparser's trees have no field for.
//!
//! Most travel as an unquoted word that no client can write as a name. Each has a function
//! here that reads it back.

use lockstep_values::Result;
use sqlparser::ast::{
    BinaryOperator, ConflictTarget, DataType, Expr, Ident, ObjectName, ObjectNamePart, OrderByExpr,
    WindowSpec,
};
use sqlparser::tokenizer::Span;

pub(super) const ARBITER: &str = "on conflict";
pub(super) const ELEMENT_ASSIGNMENT: &str = "set element";
pub(super) const EXCLUDE_CURRENT_ROW: &str = "exclude current row";
pub(super) const EXCLUDE_GROUP: &str = "exclude group";
pub(super) const EXCLUDE_TIES: &str = "exclude ties";
pub(super) const GROUP_BY_DISTINCT: &str = "group by distinct";
pub(super) const ROWS_FROM: &str = "rows from";
pub(super) const SYMMETRIC: &str = "between symmetric";

pub(super) fn new_operator(symbol: String, span: Span) -> BinaryOperator {
    BinaryOperator::PGCustomBinaryOperator(vec![symbol, span.start.column.to_string()])
}

/// The symbol and position of any operator but AND, OR and assignment.
pub(crate) fn operator(operator: &BinaryOperator) -> Option<(&str, Option<usize>)> {
    let BinaryOperator::PGCustomBinaryOperator(parts) = operator else { return None };
    Some((parts.first()?, parts.get(1).and_then(|position| position.parse().ok())))
}

/// The real bounds of a BETWEEN, if it says SYMMETRIC.
pub(crate) fn symmetric_bounds<'e>(low: &'e Expr, high: &Expr) -> Option<(&'e Expr, &'e Expr)> {
    match (low, word(high)) {
        (Expr::Tuple(bounds), SYMMETRIC) => Some((bounds.first()?, bounds.get(1)?)),
        _ => None,
    }
}

/// What ON CONFLICT says about the index to use.
pub(crate) enum Arbiter<'a> {
    Constraint(&'a str),
    /// A column is an `Expr::Identifier`.
    Index {
        elements: &'a [Expr],
        predicate: Option<&'a Expr>,
    },
}

pub(crate) fn arbiter(target: &ConflictTarget) -> Arbiter<'_> {
    let parts = match target {
        ConflictTarget::OnConstraint(name) => {
            return Arbiter::Constraint(last_part(name).map_or("", |name| &name.value));
        }
        ConflictTarget::Columns { predicate: Some(Expr::Tuple(parts)), .. } => parts.as_slice(),
        ConflictTarget::Columns { .. } => &[],
    };
    let elements = match parts.first() {
        Some(Expr::Tuple(elements)) => elements.as_slice(),
        _ => &[],
    };
    Arbiter::Index { elements, predicate: parts.get(1) }
}

/// The rows that a window frame leaves out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exclusion {
    Nothing,
    CurrentRow,
    Group,
    Ties,
}

/// A window's ORDER BY, and its frame's EXCLUDE.
pub(crate) fn window_order(window: &WindowSpec) -> (&[OrderByExpr], Exclusion) {
    let split = window.order_by.split_last();
    match split.map(|(last, order)| (word(&last.expr), order)) {
        Some((EXCLUDE_CURRENT_ROW, order)) => (order, Exclusion::CurrentRow),
        Some((EXCLUDE_GROUP, order)) => (order, Exclusion::Group),
        Some((EXCLUDE_TIES, order)) => (order, Exclusion::Ties),
        _ => (&window.order_by, Exclusion::Nothing),
    }
}

/// Whether GROUP BY says DISTINCT, and its items.
pub(crate) fn group_by(items: &[Expr]) -> (bool, &[Expr]) {
    match items {
        [first, rest @ ..] if word(first) == GROUP_BY_DISTINCT => (true, rest),
        _ => (false, items),
    }
}

pub(crate) fn is_default(expr: &Expr) -> bool {
    word(expr) == "default"
}

/// Whether a table function is `ROWS FROM (...)`, whose arguments are the calls.
pub(crate) fn is_rows_from(function: &ObjectName) -> bool {
    last_part(function).is_some_and(|name| unquoted(name) == ROWS_FROM)
}

/// The type in a function's column definition list, which sqlparser does not put in normal form.
pub(crate) fn column_type(written: &DataType) -> Result<DataType> {
    super::parse_type(&written.to_string())
}

/// Whether a named argument stands for `VARIADIC argument`.
pub(crate) fn is_variadic(name: &Ident) -> bool {
    unquoted(name) == "variadic"
}

pub(super) fn last_part(name: &ObjectName) -> Option<&Ident> {
    name.0.last().and_then(ObjectNamePart::as_ident)
}

fn word(expr: &Expr) -> &str {
    match expr {
        Expr::Identifier(name) => unquoted(name),
        _ => "",
    }
}

fn unquoted(name: &Ident) -> &str {
    if name.quote_style.is_none() { &name.value } else { "" }
}
