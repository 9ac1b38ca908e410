//! The SQL/JSON path language (manual, 9.16.2), without its date and time methods.
//!
//! A `jsonpath` value is its normalized text, which each call parses again.

mod eval;
mod method;
mod parse;
mod print;

use super::Jsonb;
use crate::function::{Registry, rows};
use crate::{Call, Comparison, Error, Result, SqlState, Text, Type, Value};
use eval::Evaluator;
use method::Method;

struct Path {
    strict: bool,
    body: Node,
}

/// An expression, which gives a sequence of items, or a predicate, which gives one truth value.
enum Node {
    Root,
    Current,
    Last,
    Variable(Text),
    Literal(Jsonb),
    Access(Box<Node>, Vec<Step>),
    Signed { negative: bool, operand: Box<Node> },
    Binary(Operator, Box<Node>, Box<Node>),
    Not(Box<Node>),
    IsUnknown(Box<Node>),
    Exists(Box<Node>),
    LikeRegex { operand: Box<Node>, pattern: Text, flags: String, regex: regex::Regex },
}

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    Or,
    And,
    Compare(Comparison),
    StartsWith,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

enum Step {
    Member(Text),
    AnyMember,
    AnyElement,
    /// Each an index, or a range of them.
    Elements(Vec<(Node, Option<Node>)>),
    /// `.**`: whatever lies between two depths. `u32::MAX` is `last`.
    Descend(u32, u32),
    Filter(Node),
    Method(Method),
}

/// A spelling comes before any other that it begins with, and the first of each is the normal one.
const OPERATORS: [(&str, Operator); 15] = [
    ("||", Operator::Or),
    ("&&", Operator::And),
    ("==", Operator::Compare(Comparison::Eq)),
    ("!=", Operator::Compare(Comparison::Ne)),
    ("<>", Operator::Compare(Comparison::Ne)),
    ("<=", Operator::Compare(Comparison::Le)),
    (">=", Operator::Compare(Comparison::Ge)),
    ("<", Operator::Compare(Comparison::Lt)),
    (">", Operator::Compare(Comparison::Gt)),
    ("starts with", Operator::StartsWith),
    ("+", Operator::Add),
    ("-", Operator::Subtract),
    ("*", Operator::Multiply),
    ("/", Operator::Divide),
    ("%", Operator::Remainder),
];

/// How tightly things bind, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Any,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Sign,
    Primary,
}

impl Operator {
    fn symbol(self) -> &'static str {
        OPERATORS.iter().find(|(_, operator)| *operator == self).map_or("", |(symbol, _)| symbol)
    }

    fn precedence(self) -> Precedence {
        match self {
            Self::Or => Precedence::Or,
            Self::And => Precedence::And,
            Self::Compare(_) | Self::StartsWith => Precedence::Comparison,
            Self::Add | Self::Subtract => Precedence::Sum,
            Self::Multiply | Self::Divide | Self::Remainder => Precedence::Product,
        }
    }
}

impl Node {
    fn is_predicate(&self) -> bool {
        match self {
            Self::Binary(operator, ..) => operator.precedence() <= Precedence::Comparison,
            Self::Not(_) | Self::IsUnknown(_) | Self::Exists(_) | Self::LikeRegex { .. } => true,
            _ => false,
        }
    }
}

pub(super) fn normalize(text: &str) -> Result<String> {
    parse::path(text).map(|path| print::path(&path))
}

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, JsonPath};
    const JSONB: Type = Type::Jsonb;
    const NAMES: &[&str] = &["target", "path", "vars", "silent"];
    let params = [JSONB, JsonPath, JSONB, Bool];
    let defaults = [Jsonb::Object(Default::default()).into(), false.into()];
    r.scalar("@?", &params[..2], Bool, exists);
    r.scalar("@@", &params[..2], Bool, matches);
    let mut add = |name, returns, body| {
        r.scalar(name, params.clone(), returns, body).param_names(NAMES).defaults(defaults.clone());
    };
    add("jsonb_path_exists", Bool, exists);
    add("jsonb_path_match", Bool, matches);
    add("jsonb_path_query_first", JSONB, |c| Ok(run(c)?.items.into_iter().next().into()));
    add("jsonb_path_query_array", JSONB, |c| Jsonb::Array(run(c)?.items).checked());
    r.set("jsonb_path_query", params, JSONB, |c| rows(run(c)?.items))
        .param_names(NAMES)
        .defaults(defaults);
}

struct Outcome {
    items: Vec<Jsonb>,
    /// An error cut the search short, and was suppressed.
    failed: bool,
}

/// The operators, which have no such argument, are silent.
fn is_silent(call: &Call) -> bool {
    call.arg(3).as_bool().unwrap_or(true)
}

/// Whether an error is one that the document's contents caused, which predicates and silent
/// calls absorb.
fn is_suppressible(error: &Error) -> bool {
    error.state().code().starts_with("22")
}

fn run(call: &Call) -> Result<Outcome> {
    let path = parse::path(call.str(1)?)?;
    let variables = match call.arg(2).as_jsonb() {
        Some(Jsonb::Object(variables)) => Some(variables),
        Some(_) => return Err(Error::invalid_parameter("\"vars\" argument is not an object")),
        None => None,
    };
    let root = call.jsonb(0)?;
    let evaluator =
        Evaluator { root, current: root, last: 0, variables, strict: path.strict, env: call.env };
    let mut items = Vec::new();
    match evaluator.collect(&path.body, false, &mut items) {
        Err(error) if !is_silent(call) || !is_suppressible(&error) => Err(error),
        // A lax test of existence would have stopped at the first item.
        result => {
            Ok(Outcome { failed: result.is_err() && (path.strict || items.is_empty()), items })
        }
    }
}

fn exists(call: &Call) -> Result<Value> {
    run(call).map(|Outcome { items, failed }| (!failed).then_some(!items.is_empty()).into())
}

fn matches(call: &Call) -> Result<Value> {
    match run(call)?.items[..] {
        [Jsonb::Bool(truth)] => Ok(truth.into()),
        [Jsonb::Null] => Ok(Value::Null),
        _ if is_silent(call) => Ok(Value::Null),
        _ => Err(Error::new(
            SqlState::SINGLETON_SQL_JSON_ITEM_REQUIRED,
            "single boolean result is expected",
        )),
    }
}
