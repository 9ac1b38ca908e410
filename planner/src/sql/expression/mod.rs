//! Expressions, with PostgreSQL's precedence (section 4.1.6 of its manual).
//!
//! They are reduced to few forms, as PostgreSQL's own grammar does. Every operator but AND and OR
//! is a symbol, LIKE and SIMILAR TO included. Special syntax such as EXTRACT or
//! AT TIME ZONE is a call of a function in `pg_catalog`, and a typed literal is a cast.

mod call;
mod node;
mod operand;
mod predicate;
mod type_name;

use lockstep_values::{Result, SqlState};
use sqlparser::ast::{BinaryOperator, Expr, UnaryOperator, Value};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

pub(super) use self::operand::index_element;
pub(super) use self::type_name::type_name;
use super::cursor::Cursor;
use super::markers;

const STACK_RED_ZONE_BYTES: usize = 256 << 10;
const STACK_GROWTH_BYTES: usize = 4 << 20;

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    And,
    Not,
    Is,
    Comparison,
    /// BETWEEN, IN, LIKE and SIMILAR TO.
    Membership,
    OtherOperator,
    Sum,
    Product,
    Power,
    TimeZone,
    Collate,
    Sign,
    Cast,
}

pub(super) fn expression(p: &mut Parser) -> Result<Expr> {
    chain(p, "or", &BinaryOperator::Or, |p| {
        chain(p, "and", &BinaryOperator::And, |p| tighter_than(p, Precedence::And))
    })
}

/// An expression without AND, OR or IS, as a column's DEFAULT must be.
pub(super) fn restricted_expression(p: &mut Parser) -> Result<Expr> {
    tighter_than(p, Precedence::Is)
}

fn chain(
    p: &mut Parser,
    connective: &str,
    operator: &BinaryOperator,
    term: impl Fn(&mut Parser) -> Result<Expr>,
) -> Result<Expr> {
    let first = term(p)?;
    if p.word() != connective {
        return Ok(first);
    }
    let mut terms = vec![first];
    while p.eat(connective) {
        terms.push(term(p)?);
    }
    Ok(node::balanced(terms, operator))
}

/// An expression whose operators all bind tighter than `floor`.
fn tighter_than(p: &mut Parser, floor: Precedence) -> Result<Expr> {
    stacker::maybe_grow(STACK_RED_ZONE_BYTES, STACK_GROWTH_BYTES, || {
        let mut left = prefixed(p)?;
        while let Some(precedence) = next_precedence(p).filter(|&next| next > floor) {
            left = infix(p, left, precedence)?;
            let is_comparison =
                precedence == Precedence::Comparison && matches!(left, Expr::BinaryOp { .. });
            if is_comparison && next_precedence(p) == Some(precedence) {
                return Err(p.unexpected());
            }
        }
        Ok(left)
    })
}

fn next_precedence(p: &Parser) -> Option<Precedence> {
    Some(match p.word() {
        "," | ")" | "" => return None,
        "=" | "<" | ">" | "<=" | ">=" | "<>" => Precedence::Comparison,
        "+" | "-" => Precedence::Sum,
        "*" | "/" | "%" => Precedence::Product,
        "^" => Precedence::Power,
        "::" => Precedence::Cast,
        "is" | "isnull" | "notnull" => Precedence::Is,
        "collate" => Precedence::Collate,
        "at" if p.at("at time zone") || p.at("at local") => Precedence::TimeZone,
        "operator" if p.word_at(1) == "(" => Precedence::OtherOperator,
        "not" if predicate::starts_membership(p, 1) => Precedence::Membership,
        _ if predicate::starts_membership(p, 0) => Precedence::Membership,
        _ if matches!(p.token(0), Token::CustomBinaryOperator(_)) => Precedence::OtherOperator,
        _ => return None,
    })
}

fn infix(p: &mut Parser, left: Expr, precedence: Precedence) -> Result<Expr> {
    match precedence {
        Precedence::Is => predicate::is(p, left),
        Precedence::Membership => predicate::membership(p, left),
        Precedence::Cast => {
            p.advance();
            Ok(node::cast(left, type_name(p)?))
        }
        Precedence::Collate => {
            p.advance();
            Ok(Expr::Collate { expr: Box::new(left), collation: p.name()?.to_object_name() })
        }
        Precedence::TimeZone => {
            let span = p.get_next_token().span;
            let zone = p.after("at time zone", |p| tighter_than(p, precedence))?;
            if zone.is_none() {
                p.require("at local")?;
            }
            Ok(node::builtin_call("timezone", zone.into_iter().chain([left]), span))
        }
        _ => {
            let operator = operator(p)?;
            if predicate::at_quantifier(p) {
                return predicate::quantified(p, left, operator);
            }
            Ok(node::binary(left, operator, tighter_than(p, precedence)?))
        }
    }
}

/// `+`, or `OPERATOR(pg_catalog.+)`.
fn operator(p: &mut Parser) -> Result<BinaryOperator> {
    let span = p.get_next_token().span;
    let is_wrapped = p.eat("operator (");
    if is_wrapped && p.at_identifier() {
        if p.identifier()? != "pg_catalog" {
            return Err(p.error(SqlState::UNDEFINED_FUNCTION, "operator does not exist"));
        }
        p.require(".")?;
    }
    if !matches!(p.token(0), Token::CustomBinaryOperator(_) | Token::Eq | Token::Mul) {
        return Err(p.unexpected());
    }
    let symbol = p.word().to_owned();
    p.advance();
    if is_wrapped {
        p.require(")")?;
    }
    Ok(markers::new_operator(symbol, span))
}

/// An operand, with any prefix operators.
fn prefixed(p: &mut Parser) -> Result<Expr> {
    let (op, precedence) = match p.word() {
        "not" => (UnaryOperator::Not, Precedence::Not),
        "-" => (UnaryOperator::Minus, Precedence::Sign),
        "+" => (UnaryOperator::Plus, Precedence::Sign),
        "~" => (UnaryOperator::BitwiseNot, Precedence::OtherOperator),
        "@" => (UnaryOperator::PGAbs, Precedence::OtherOperator),
        "|/" => (UnaryOperator::PGSquareRoot, Precedence::OtherOperator),
        "||/" => (UnaryOperator::PGCubeRoot, Precedence::OtherOperator),
        _ => return operand::operand(p),
    };
    let start = p.next_token().span.start;
    let mut operand = tighter_than(p, precedence)?;
    // The sign is part of a constant, which makes -2147483648 an integer.
    if let (UnaryOperator::Minus, Expr::Value(constant)) = (&op, &mut operand)
        && let Value::Number(digits, _) = &mut constant.value
    {
        *digits = digits.strip_prefix('-').map_or_else(|| format!("-{digits}"), str::to_owned);
        constant.span.start = start;
        return Ok(operand);
    }
    Ok(Expr::UnaryOp { op, expr: Box::new(operand) })
}
