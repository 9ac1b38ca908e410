//! Constructors for sqlparser's expression nodes.

use sqlparser::ast::{
    BinaryOperator, CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentList, FunctionArguments, Ident, ObjectName, Value,
};
use sqlparser::tokenizer::Span;

pub(super) fn constant(value: Value, span: Span) -> Expr {
    Expr::Value(value.with_span(span))
}

pub(super) fn string(text: String, span: Span) -> Expr {
    constant(Value::SingleQuotedString(text), span)
}

pub(super) fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) }
}

/// Joins one or more terms, in order, into a tree of logarithmic height.
pub(super) fn balanced(mut terms: Vec<Expr>, operator: &BinaryOperator) -> Expr {
    if terms.len() == 1 {
        return terms.remove(0);
    }
    let right = terms.split_off(terms.len().div_ceil(2));
    binary(balanced(terms, operator), operator.clone(), balanced(right, operator))
}

pub(super) fn cast(expr: Expr, data_type: DataType) -> Expr {
    Expr::Cast { kind: CastKind::Cast, expr: Box::new(expr), data_type, format: None }
}

pub(super) fn builtin_name(name: &str, span: Span) -> ObjectName {
    vec![Ident::with_span(span, "pg_catalog"), Ident::with_span(span, name)].into()
}

pub(super) fn builtin_call(
    name: &str,
    arguments: impl IntoIterator<Item = Expr>,
    span: Span,
) -> Expr {
    Expr::Function(function(builtin_name(name, span), positional(arguments)))
}

pub(super) fn positional(arguments: impl IntoIterator<Item = Expr>) -> FunctionArguments {
    let args = arguments.into_iter().map(FunctionArgExpr::Expr).map(FunctionArg::Unnamed).collect();
    FunctionArguments::List(FunctionArgumentList {
        duplicate_treatment: None,
        args,
        clauses: vec![],
    })
}

pub(super) fn function(name: ObjectName, args: FunctionArguments) -> Function {
    Function {
        name,
        args,
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        within_group: Vec::new(),
        filter: None,
        null_treatment: None,
        over: None,
    }
}
