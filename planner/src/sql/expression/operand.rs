//! Operands: constants, columns, brackets, rows, arrays, CASE and subqueries.

use lockstep_values::{Error, Result};
use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{
    AccessExpr, Array, BinaryOperator, CaseWhen, Expr, FunctionArguments, Subscript, Value,
};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::type_name::{custom_type, typed_literal};
use super::{call, expression, node, type_name};
use crate::sql::ast::ddl::IndexElement;
use crate::sql::cursor::Cursor;
use crate::sql::markers;
use crate::sql::tokens::{is_function_name, is_reserved};

pub(super) fn operand(p: &mut Parser) -> Result<Expr> {
    let span = p.get_next_token().span;
    let value = match p.token(0) {
        Token::Number(digits, _) => Value::Number(digits.clone(), false),
        Token::SingleQuotedString(text) => Value::SingleQuotedString(text.clone()),
        Token::NationalStringLiteral(text) => {
            let text = node::string(text.clone(), span);
            p.advance();
            return Ok(node::cast(text, custom_type(node::builtin_name("bpchar", span), &[])));
        }
        Token::Placeholder(name) => {
            let parameter = node::constant(Value::Placeholder(name.clone()), span);
            p.advance();
            return accesses(p, parameter);
        }
        Token::LParen => return bracketed(p),
        Token::Word(_) => match p.word() {
            "null" => Value::Null,
            "true" => Value::Boolean(true),
            "false" => Value::Boolean(false),
            _ => return starting_with_word(p),
        },
        _ => return Err(p.unexpected()),
    };
    p.advance();
    Ok(node::constant(value, span))
}

fn starting_with_word(p: &mut Parser) -> Result<Expr> {
    match (p.word(), p.word_at(1)) {
        ("case", _) => case(p),
        ("cast", _) => cast(p),
        ("array", _) => array(p),
        ("exists", "(") => {
            p.advance();
            Ok(Expr::Exists { subquery: p.parenthesized(Cursor::query)?, negated: false })
        }
        ("row", "(") => {
            let fields = row(p)?;
            row_or_overlaps(p, fields)
        }
        ("grouping", "sets") | ("rollup" | "cube", "(") => grouping_sets(p),
        ("current", "of") => Err(Error::unsupported("WHERE CURRENT OF")),
        ("default", _) => Ok(Expr::Identifier(p.label()?)),
        (markers::ARBITER, _) => arbiter(p),
        (markers::ELEMENT_ASSIGNMENT, _) => element_assignment(p),
        _ => match typed_literal(p) {
            Some(literal) => Ok(literal),
            None => call::special_form(p)?.map_or_else(|| named(p), Ok),
        },
    }
}

/// A column, `t.*`, a call, or a literal after the name of its type.
fn named(p: &mut Parser) -> Result<Expr> {
    let is_call = p.word_at(1) == "(" && is_function_name(p.word());
    if !is_call && is_reserved(p.word()) {
        return Err(p.unexpected());
    }
    let mut parts = vec![p.label()?];
    while p.eat(".") {
        if p.at("*") {
            return Ok(Expr::QualifiedWildcard(parts.into(), AttachedToken(p.next_token())));
        }
        parts.push(p.label()?);
    }
    if p.word() == "(" {
        return call::call(p, parts.into());
    }
    if p.at_string() {
        return Ok(node::cast(operand(p)?, custom_type(parts.into(), &[])));
    }
    let column = match parts.len() {
        1 => Expr::Identifier(parts.remove(0)),
        _ => Expr::CompoundIdentifier(parts),
    };
    accesses(p, column)
}

/// Subscripts and field selections. A final `.*` is left for the select list to take.
fn accesses(p: &mut Parser, root: Expr) -> Result<Expr> {
    let mut access_chain = Vec::new();
    while at_access(p) {
        access_chain.push(if p.eat(".") {
            AccessExpr::Dot(Expr::Identifier(p.label()?))
        } else {
            AccessExpr::Subscript(subscript(p)?)
        });
    }
    if access_chain.is_empty() {
        return Ok(root);
    }
    Ok(Expr::CompoundFieldAccess { root: Box::new(root), access_chain })
}

fn at_access(p: &Parser) -> bool {
    p.word() == "[" || (p.word() == "." && p.word_at(1) != "*")
}

fn subscript(p: &mut Parser) -> Result<Subscript> {
    let bound =
        |p: &mut Parser| (!matches!(p.word(), ":" | "]")).then(|| expression(p)).transpose();
    p.require("[")?;
    let subscript = match (bound(p)?, p.eat(":")) {
        (lower_bound, true) => {
            Subscript::Slice { lower_bound, upper_bound: bound(p)?, stride: None }
        }
        (Some(index), false) => Subscript::Index { index },
        (None, false) => return Err(p.unexpected()),
    };
    p.require("]")?;
    Ok(subscript)
}

/// Whether the next bracket holds a query. In `((SELECT 1) UNION ...)` it does, and in
/// `((SELECT 1) + 1)` it does not: what follows each inner bracket decides.
pub(super) fn at_subquery(p: &Parser) -> bool {
    let opened = (0..).take_while(|&ahead| p.word_at(ahead) == "(").count();
    let first = (p.word_at(opened), p.word_at(opened + 1));
    if opened == 0 || !matches!(first, ("select" | "with", _) | ("values", "(")) {
        return false;
    }
    let (mut depth, mut unclosed, mut ahead) = (opened, opened, opened);
    while unclosed > 1 {
        match p.token(ahead) {
            Token::LParen => depth += 1,
            Token::RParen => depth -= 1,
            Token::EOF => return true,
            _ => {}
        }
        ahead += 1;
        if depth < unclosed {
            unclosed = depth;
            if !continues_query(p.word_at(ahead)) {
                return false;
            }
        }
    }
    true
}

fn continues_query(word: &str) -> bool {
    matches!(
        word,
        ")" | "union" | "intersect" | "except" | "order" | "limit" | "offset" | "fetch" | "for"
    )
}

/// Brackets leave no trace, unless an access follows them.
fn bracketed(p: &mut Parser) -> Result<Expr> {
    let inner = if at_subquery(p) {
        Expr::Subquery(p.parenthesized(Cursor::query)?)
    } else {
        let mut items = p.parenthesized(|p| p.list(expression))?;
        if items.len() > 1 {
            return row_or_overlaps(p, items);
        }
        items.remove(0)
    };
    if at_access(p) { accesses(p, Expr::Nested(Box::new(inner))) } else { Ok(inner) }
}

fn row(p: &mut Parser) -> Result<Vec<Expr>> {
    p.eat("row");
    p.possibly_empty_list(expression)
}

fn row_or_overlaps(p: &mut Parser, fields: Vec<Expr>) -> Result<Expr> {
    let span = p.get_next_token().span;
    match p.after("overlaps", row)? {
        None => Ok(Expr::Tuple(fields)),
        Some(other) if fields.len() == 2 && other.len() == 2 => {
            Ok(node::builtin_call("overlaps", fields.into_iter().chain(other), span))
        }
        Some(_) => Err(p.unexpected()),
    }
}

fn case(p: &mut Parser) -> Result<Expr> {
    let case_token = AttachedToken(p.next_token());
    let operand = (!p.at("when")).then(|| expression(p)).transpose()?.map(Box::new);
    let mut conditions = Vec::new();
    while conditions.is_empty() || p.at("when") {
        p.require("when")?;
        let condition = expression(p)?;
        p.require("then")?;
        conditions.push(CaseWhen { condition, result: expression(p)? });
    }
    let else_result = p.after("else", expression)?.map(Box::new);
    p.require("end")?;
    let end_token = AttachedToken(p.get_current_token().clone());
    Ok(Expr::Case { case_token, end_token, operand, conditions, else_result })
}

fn cast(p: &mut Parser) -> Result<Expr> {
    p.advance();
    p.parenthesized(|p| {
        let operand = expression(p)?;
        p.require("as")?;
        Ok(node::cast(operand, type_name(p)?))
    })
}

fn array(p: &mut Parser) -> Result<Expr> {
    let name = vec![p.label()?].into();
    if p.at("(") {
        let query = FunctionArguments::Subquery(p.parenthesized(Cursor::query)?);
        return Ok(Expr::Function(node::function(name, query)));
    }
    array_elements(p)
}

fn array_elements(p: &mut Parser) -> Result<Expr> {
    p.require("[")?;
    let elem = match p.word() {
        "]" => Vec::new(),
        "[" => p.list(array_elements)?,
        _ => p.list(expression)?,
    };
    p.require("]")?;
    Ok(Expr::Array(Array { elem, named: true }))
}

fn grouping_sets(p: &mut Parser) -> Result<Expr> {
    type Build = fn(Vec<Vec<Expr>>) -> Expr;
    let build = p.require_one::<Build>(&[
        ("grouping sets", Expr::GroupingSets),
        ("rollup", Expr::Rollup),
        ("cube", Expr::Cube),
    ])?;
    let set = |p: &mut Parser| {
        if p.eat("( )") {
            return Ok(Vec::new());
        }
        Ok(match expression(p)? {
            Expr::Tuple(members) => members,
            single => vec![single],
        })
    };
    Ok(build(p.parenthesized(|p| p.list(set))?))
}

/// A column, a call or a bracketed expression, with its options.
pub(crate) fn index_element(p: &mut Parser) -> Result<IndexElement> {
    if !matches!(p.token(0), Token::Word(_) | Token::LParen) {
        return Err(p.unexpected());
    }
    let (expr, inner_collation) = match operand(p)? {
        Expr::Collate { expr, collation } => {
            (*expr, markers::last_part(&collation).map(|name| name.value.clone()))
        }
        expr => (expr, None),
    };
    let collation = p.after("collate", Cursor::name)?.map(|name| name.name).or(inner_collation);
    let has_class = p.at_identifier() && !p.at("nulls first") && !p.at("nulls last");
    Ok(IndexElement {
        expr,
        collation,
        operator_class: has_class.then(|| p.name()).transpose()?.map(|class| class.name),
        descending: p.choose(&[("asc", false), ("desc", true)]).unwrap_or(false),
        nulls_first: p.choose(&[("nulls first", true), ("nulls last", false)]),
    })
}

/// `(elements) [WHERE predicate]` after ON CONFLICT, in the form that `markers::arbiter` reads.
fn arbiter(p: &mut Parser) -> Result<Expr> {
    p.advance();
    let elements = p.parenthesized(|p| p.list(|p| Ok(index_element(p)?.expr)))?;
    let predicate = p.after("where", expression)?;
    Ok(Expr::Tuple([Expr::Tuple(elements)].into_iter().chain(predicate).collect()))
}

/// `a[i] = value` after SET.
fn element_assignment(p: &mut Parser) -> Result<Expr> {
    p.advance();
    let target = named(p)?;
    p.require("=")?;
    Ok(node::binary(target, BinaryOperator::Assignment, expression(p)?))
}
