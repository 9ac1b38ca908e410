//! Tests written in words after an operand: IS, IN, BETWEEN, LIKE, SIMILAR TO, ANY and ALL.

use lockstep_values::Result;
use sqlparser::ast::{
    BinaryOperator, Expr, InTarget, JsonKeyUniqueness, JsonPredicateType, UnaryOperator,
};
use sqlparser::parser::Parser;

use super::operand::at_subquery;
use super::{Precedence, call, expression, node, restricted_expression, tighter_than};
use crate::sql::cursor::Cursor;
use crate::sql::markers;

pub(super) fn is(p: &mut Parser, operand: Expr) -> Result<Expr> {
    let operand = Box::new(operand);
    if p.eat("isnull") {
        return Ok(Expr::IsNull(operand));
    }
    if p.eat("notnull") {
        return Ok(Expr::IsNotNull(operand));
    }
    p.require("is")?;
    let negated = p.eat("not");
    let test: fn(Box<Expr>) -> Expr = match (p.word(), negated) {
        ("null", false) => Expr::IsNull,
        ("null", true) => Expr::IsNotNull,
        ("true", false) => Expr::IsTrue,
        ("true", true) => Expr::IsNotTrue,
        ("false", false) => Expr::IsFalse,
        ("false", true) => Expr::IsNotFalse,
        ("unknown", false) => Expr::IsUnknown,
        ("unknown", true) => Expr::IsNotUnknown,
        ("distinct", _) => {
            p.require("distinct from")?;
            let test = if negated { Expr::IsNotDistinctFrom } else { Expr::IsDistinctFrom };
            return Ok(test(operand, Box::new(tighter_than(p, Precedence::Is)?)));
        }
        ("json", _) => return Ok(is_json(p, operand, negated)),
        _ => return is_normalized(p, *operand, negated),
    };
    p.advance();
    Ok(test(operand))
}

fn is_json(p: &mut Parser, expr: Box<Expr>, negated: bool) -> Expr {
    p.advance();
    let kind = p.choose(&[
        ("value", JsonPredicateType::Value),
        ("scalar", JsonPredicateType::Scalar),
        ("array", JsonPredicateType::Array),
        ("object", JsonPredicateType::Object),
    ]);
    let unique_keys = p.choose(&[
        ("with unique", JsonKeyUniqueness::WithUniqueKeys),
        ("without unique", JsonKeyUniqueness::WithoutUniqueKeys),
    ]);
    if unique_keys.is_some() {
        p.eat("keys");
    }
    Expr::IsJson { expr, kind, unique_keys, negated }
}

fn is_normalized(p: &mut Parser, operand: Expr, negated: bool) -> Result<Expr> {
    let span = p.get_next_token().span;
    let form = call::normal_form(p);
    p.require("normalized")?;
    let test = node::builtin_call("is_normalized", [operand].into_iter().chain(form), span);
    Ok(if negated { Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(test) } } else { test })
}

pub(super) fn starts_membership(p: &Parser, ahead: usize) -> bool {
    match p.word_at(ahead) {
        "in" | "between" | "like" | "ilike" => true,
        "similar" => p.word_at(ahead + 1) == "to",
        _ => false,
    }
}

pub(super) fn membership(p: &mut Parser, operand: Expr) -> Result<Expr> {
    let negated = p.eat("not");
    if p.eat("in") {
        let target = if at_subquery(p) {
            InTarget::Subquery(p.parenthesized(Cursor::query)?)
        } else {
            InTarget::List(p.parenthesized(|p| p.list(expression))?)
        };
        return Ok(Expr::In { expr: Box::new(operand), target, negated, global: false });
    }
    if p.eat("between") { between(p, operand, negated) } else { pattern_match(p, operand, negated) }
}

fn between(p: &mut Parser, operand: Expr, negated: bool) -> Result<Expr> {
    let symmetric = p.choose(&[("symmetric", true), ("asymmetric", false)]).unwrap_or(false);
    let mut low = restricted_expression(p)?;
    p.require("and")?;
    let mut high = tighter_than(p, Precedence::Membership)?;
    if symmetric {
        (low, high) = (Expr::Tuple(vec![low, high]), Expr::Identifier(markers::SYMMETRIC.into()));
    }
    Ok(Expr::Between { expr: Box::new(operand), negated, low: Box::new(low), high: Box::new(high) })
}

fn pattern_match(p: &mut Parser, operand: Expr, negated: bool) -> Result<Expr> {
    let span = p.get_next_token().span;
    let plain = p.require_one(&[("like", "~~"), ("ilike", "~~*"), ("similar to", "~")])?;
    let symbol = if negated { format!("!{plain}") } else { plain.to_owned() };
    let operator = markers::new_operator(symbol, span);
    let is_similar = plain == "~";
    if !is_similar && at_quantifier(p) {
        return quantified(p, operand, operator);
    }
    let mut pattern = tighter_than(p, Precedence::Membership)?;
    let escape = p.after("escape", |p| tighter_than(p, Precedence::Membership))?;
    if is_similar || escape.is_some() {
        let translation = if is_similar { "similar_to_escape" } else { "like_escape" };
        pattern = node::builtin_call(translation, [pattern].into_iter().chain(escape), span);
    }
    Ok(node::binary(operand, operator, pattern))
}

pub(super) fn at_quantifier(p: &Parser) -> bool {
    matches!(p.word(), "any" | "some" | "all")
}

/// `ANY (...)` or `ALL (...)` after an operator.
pub(super) fn quantified(p: &mut Parser, left: Expr, compare_op: BinaryOperator) -> Result<Expr> {
    let is_all = p.word() == "all";
    p.advance();
    let right = Box::new(if at_subquery(p) {
        Expr::Subquery(p.parenthesized(Cursor::query)?)
    } else {
        p.parenthesized(expression)?
    });
    let left = Box::new(left);
    Ok(if is_all {
        Expr::AllOp { left, compare_op, right }
    } else {
        Expr::AnyOp { left, compare_op, right, is_some: false }
    })
}
