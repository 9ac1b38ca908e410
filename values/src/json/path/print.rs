//! Writes a JSON path in its normal form.

use super::{Node, Path, Precedence, Step};
use crate::json::{Jsonb, write};

pub(super) fn path(path: &Path) -> String {
    format!("{}{}", if path.strict { "strict " } else { "" }, enclosed(&path.body))
}

fn quoted(content: &str) -> String {
    let mut text = String::new();
    write::string(content, &mut text);
    text
}

fn precedence(node: &Node) -> Precedence {
    match node {
        Node::Binary(operator, ..) => operator.precedence(),
        Node::Signed { .. } => Precedence::Sign,
        _ => Precedence::Primary,
    }
}

/// In brackets, if it has an operator.
fn enclosed(node: &Node) -> String {
    let has_operator =
        matches!(node, Node::Binary(..) | Node::Signed { .. } | Node::LikeRegex { .. });
    if has_operator { format!("({})", bare(node)) } else { bare(node) }
}

fn bare(node: &Node) -> String {
    let inner = |operand| {
        if precedence(operand) <= precedence(node) { enclosed(operand) } else { bare(operand) }
    };
    match node {
        Node::Root => "$".into(),
        Node::Current => "@".into(),
        Node::Last => "last".into(),
        Node::Variable(name) => format!("${}", quoted(name)),
        Node::Literal(Jsonb::String(content)) => quoted(content),
        Node::Literal(Jsonb::Number(number)) => number.to_string(),
        Node::Literal(Jsonb::Bool(truth)) => truth.to_string(),
        Node::Literal(_) => "null".into(),
        Node::Access(base, steps) => {
            let steps: String = steps.iter().map(step).collect();
            match **base {
                Node::Literal(Jsonb::Number(_))
                | Node::Not(_)
                | Node::IsUnknown(_)
                | Node::Exists(_) => {
                    format!("({}){steps}", bare(base))
                }
                _ => enclosed(base) + &steps,
            }
        }
        Node::Signed { negative, operand } => {
            format!("{}{}", if *negative { '-' } else { '+' }, inner(operand))
        }
        Node::Binary(operator, left, right) => {
            format!("{} {} {}", inner(left), operator.symbol(), inner(right))
        }
        Node::Not(operand) => format!("!({})", bare(operand)),
        Node::IsUnknown(operand) => format!("({}) is unknown", bare(operand)),
        Node::Exists(operand) => format!("exists ({})", bare(operand)),
        Node::LikeRegex { operand, pattern, flags, .. } => {
            let flags = if flags.is_empty() { String::new() } else { format!(" flag \"{flags}\"") };
            format!("{} like_regex {}{flags}", inner(operand), quoted(pattern))
        }
    }
}

fn step(step: &Step) -> String {
    let depth = |depth: u32| if depth == u32::MAX { "last".to_owned() } else { depth.to_string() };
    let range = |(from, to): &(Node, Option<Node>)| match to {
        Some(to) => format!("{} to {}", bare(from), bare(to)),
        None => bare(from),
    };
    match step {
        Step::Member(key) => format!(".{}", quoted(key)),
        Step::AnyMember => ".*".into(),
        Step::AnyElement => "[*]".into(),
        Step::Elements(ranges) => {
            format!("[{}]", ranges.iter().map(range).collect::<Vec<_>>().join(","))
        }
        Step::Descend(0, u32::MAX) => ".**".into(),
        Step::Descend(from, to) if from == to => format!(".**{{{}}}", depth(*from)),
        Step::Descend(from, to) => format!(".**{{{} to {}}}", depth(*from), depth(*to)),
        Step::Filter(predicate) => format!("?({})", bare(predicate)),
        Step::Method(method) => format!(".{}()", method.name()),
    }
}
