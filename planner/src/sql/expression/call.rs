//! Function calls, and the functions that SQL writes with keywords.

use lockstep_values::Result;
use sqlparser::ast::{
    DuplicateTreatment, Expr, FunctionArg, FunctionArgExpr, FunctionArgOperator,
    FunctionArgumentClause, FunctionArgumentList, FunctionArguments, ObjectName, OrderByExpr,
    Value, WindowType,
};
use sqlparser::parser::Parser;

use super::{Precedence, expression, node, tighter_than};
use crate::sql::cursor::{Cursor, from_sqlparser};

/// The arguments after a function's name, and the clauses after them.
pub(super) fn call(p: &mut Parser, name: ObjectName) -> Result<Expr> {
    let mut function = node::function(name, FunctionArguments::List(p.parenthesized(arguments)?));
    if p.eat("within group") {
        function.within_group = p.parenthesized(order_by)?;
    }
    if p.eat("filter ( where") {
        function.filter = Some(Box::new(expression(p)?));
        p.require(")")?;
    }
    function.over = p.after("over", window)?;
    Ok(Expr::Function(function))
}

fn arguments(p: &mut Parser) -> Result<FunctionArgumentList> {
    let duplicate_treatment =
        p.choose(&[("distinct", DuplicateTreatment::Distinct), ("all", DuplicateTreatment::All)]);
    let args = match (p.word(), duplicate_treatment) {
        (")", None) => Vec::new(),
        ("*", None) => {
            p.advance();
            vec![FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]
        }
        _ => p.list(argument)?,
    };
    let order = p.at("order").then(|| order_by(p)).transpose()?;
    let clauses = order.into_iter().map(FunctionArgumentClause::OrderBy).collect();
    Ok(FunctionArgumentList { duplicate_treatment, args, clauses })
}

fn argument(p: &mut Parser) -> Result<FunctionArg> {
    let is_named = matches!(p.word_at(1), "=>" | ":=");
    if !is_named && p.word() != "variadic" {
        return Ok(FunctionArg::Unnamed(FunctionArgExpr::Expr(expression(p)?)));
    }
    let name = p.label()?;
    if is_named {
        p.advance();
    }
    let arg = FunctionArgExpr::Expr(expression(p)?);
    Ok(FunctionArg::Named { name, arg, operator: FunctionArgOperator::RightArrow })
}

fn order_by(p: &mut Parser) -> Result<Vec<OrderByExpr>> {
    p.require("order by")?;
    p.list(|p| p.parse_order_by_expr().map_err(|error| from_sqlparser(&error)))
}

fn window(p: &mut Parser) -> Result<WindowType> {
    if p.eat("(") {
        return p.parse_window_spec().map(WindowType::WindowSpec).map_err(|e| from_sqlparser(&e));
    }
    Ok(WindowType::NamedWindow(p.label()?))
}

/// A function with syntax of its own, if one is next.
pub(super) fn special_form(p: &mut Parser) -> Result<Option<Expr>> {
    type Form = fn(&mut Parser) -> Result<(&'static str, Vec<Expr>)>;
    let form: Form = match (p.word(), p.word_at(1) == "(") {
        ("extract", true) => extract,
        ("position", true) => position,
        ("substring", true) => substring,
        ("overlay", true) => overlay,
        ("trim", true) => trim,
        ("normalize", true) => normalize,
        ("current_time" | "current_timestamp" | "localtime" | "localtimestamp", true) => {
            let name = vec![p.label()?].into();
            let precision = node::positional([p.parenthesized(super::operand::operand)?]);
            return Ok(Some(Expr::Function(node::function(name, precision))));
        }
        (word, false) if is_value_function(word) => {
            let name = vec![p.label()?].into();
            return Ok(Some(Expr::Function(node::function(name, FunctionArguments::None))));
        }
        _ => return Ok(None),
    };
    let span = p.next_token().span;
    let (name, arguments) = p.parenthesized(form)?;
    Ok(Some(node::builtin_call(name, arguments, span)))
}

#[rustfmt::skip]
fn is_value_function(word: &str) -> bool {
    matches!(word,
        "current_catalog" | "current_date" | "current_role" | "current_schema" | "current_time" |
        "current_timestamp" | "current_user" | "localtime" | "localtimestamp" | "session_user" |
        "system_user" | "user")
}

fn extract(p: &mut Parser) -> Result<(&'static str, Vec<Expr>)> {
    let span = p.get_next_token().span;
    let field = if p.at_string() { p.string()? } else { p.identifier()? };
    p.require("from")?;
    Ok(("extract", vec![node::string(field, span), expression(p)?]))
}

fn position(p: &mut Parser) -> Result<(&'static str, Vec<Expr>)> {
    let needle = tighter_than(p, Precedence::Membership)?;
    p.require("in")?;
    Ok(("position", vec![tighter_than(p, Precedence::Membership)?, needle]))
}

fn substring(p: &mut Parser) -> Result<(&'static str, Vec<Expr>)> {
    let span = p.get_next_token().span;
    let mut arguments = p.list(expression)?;
    if arguments.len() > 1 {
        return Ok(("substring", arguments));
    }
    if let Some(pattern) = p.after("similar", expression)? {
        p.require("escape")?;
        arguments.extend([pattern, expression(p)?]);
    } else if let Some(start) = p.after("from", expression)? {
        arguments.push(start);
        arguments.extend(p.after("for", expression)?);
    } else if let Some(length) = p.after("for", expression)? {
        let first = || node::constant(Value::Number("1".to_owned(), false), span);
        arguments.extend([p.after("from", expression)?.unwrap_or_else(first), length]);
    }
    Ok(("substring", arguments))
}

fn overlay(p: &mut Parser) -> Result<(&'static str, Vec<Expr>)> {
    let mut arguments = p.list(expression)?;
    if arguments.len() == 1 && p.eat("placing") {
        arguments.push(expression(p)?);
        p.require("from")?;
        arguments.push(expression(p)?);
        arguments.extend(p.after("for", expression)?);
    }
    Ok(("overlay", arguments))
}

fn trim(p: &mut Parser) -> Result<(&'static str, Vec<Expr>)> {
    let side = p.choose(&[("both", "btrim"), ("leading", "ltrim"), ("trailing", "rtrim")]);
    let before_from = if p.at("from") { Vec::new() } else { p.list(expression)? };
    let mut arguments = p.after("from", |p| p.list(expression))?.unwrap_or_default();
    arguments.extend(before_from);
    Ok((side.unwrap_or("btrim"), arguments))
}

fn normalize(p: &mut Parser) -> Result<(&'static str, Vec<Expr>)> {
    let text = expression(p)?;
    let form = p.after(",", |p| normal_form(p).ok_or_else(|| p.unexpected()))?;
    Ok(("normalize", [text].into_iter().chain(form).collect()))
}

pub(super) fn normal_form(p: &mut Parser) -> Option<Expr> {
    let span = p.get_next_token().span;
    let form = p.eat_any(&["nfc", "nfd", "nfkc", "nfkd"])?;
    Some(node::string(form.to_uppercase(), span))
}
