//! Operators, functions and casts that read JSON.

use std::collections::HashSet;

use super::node::Node;
use super::tree::{Kind, all};
use super::{Jsonb, both, parse, parse_text, write};
use crate::cast::Cast;
use crate::function::{Registry, Rows, columns, rows};
use crate::types::typmod;
use crate::{Call, Coercion, Error, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    register_extraction(r);
    register_sets(r);
    register_tests(r);
    for (name, ty) in both("json_typeof", "jsonb_typeof") {
        r.scalar(name, [ty], Type::Text, |c| Ok(Node::of(c.arg(0))?.kind().name().into()));
    }
    for (name, ty) in both("json_array_length", "jsonb_array_length") {
        r.scalar(name, [ty], Type::Int4, |c| {
            Ok((document(c, Kind::Array, "get array length of")?.elements()?.len() as i64).into())
        });
    }
    r.scalar("jsonb_pretty", [Type::Jsonb], Type::Text, |c| {
        let mut text = String::new();
        write::tree(c.jsonb(0)?, Some(0), &mut text)?;
        Ok(text.into())
    });

    r.cast(Type::Json, Type::Jsonb, Coercion::Assignment, |c| {
        parse_text(c.returns, c.str(0)?, c.env)
    });
    r.cast(Type::Jsonb, Type::Json, Coercion::Assignment, |c| {
        Ok(Node::of(c.arg(0))?.to_json()?.into())
    });
    for ty in
        [Type::Bool, Type::Int2, Type::Int4, Type::Int8, Type::Float4, Type::Float8, Type::Numeric]
    {
        r.cast(Type::Jsonb, ty, Coercion::Explicit, to_scalar);
    }
}

fn register_extraction(r: &mut Registry) {
    use Type::{Int4, Text};
    for ty in [Type::Json, Type::Jsonb] {
        for (step, path, returns) in [("->", "#>", ty.clone()), ("->>", "#>>", Text)] {
            r.scalar(step, [ty.clone(), Text], returns.clone(), |c| {
                found(c, Node::of(c.arg(0))?.member(c.str(1)?)?)
            });
            r.scalar(step, [ty.clone(), Int4], returns.clone(), element);
            r.scalar(path, [ty.clone(), Text.array()], returns, |c| {
                found(c, Node::of(c.arg(0))?.follow(c.array(1)?.elements())?)
            });
        }
    }
    for (name, ty) in both("json_extract_path", "jsonb_extract_path") {
        r.scalar(name, [ty.clone(), Text], ty, extract_path).variadic();
    }
    for (name, ty) in both("json_extract_path_text", "jsonb_extract_path_text") {
        r.scalar(name, [ty, Text], Text, extract_path).variadic();
    }
    r.scalar("jsonb_subscript", [Type::Jsonb, Text], Type::Jsonb, extract_path).variadic();
}

fn register_sets(r: &mut Registry) {
    use Type::Text;
    for (name, ty) in both("json_array_elements", "jsonb_array_elements") {
        r.set(name, [ty.clone()], ty, elements).column_name("value");
    }
    for (name, ty) in both("json_array_elements_text", "jsonb_array_elements_text") {
        r.set(name, [ty], Text, elements).column_name("value");
    }
    for (name, ty) in both("json_each", "jsonb_each") {
        r.set(name, [ty.clone()], columns(&[("key", Text), ("value", ty)]), |c| each(c, c.ty(0)));
    }
    for (name, ty) in both("json_each_text", "jsonb_each_text") {
        r.set(name, [ty], columns(&[("key", Text), ("value", Text)]), |c| each(c, &Text));
    }
    for (name, ty) in both("json_object_keys", "jsonb_object_keys") {
        r.set(name, [ty], Text, |c| {
            let members = document(c, Kind::Object, "list the keys of")?.members()?;
            rows(members.into_iter().map(|(key, _)| key).collect::<Vec<_>>())
        });
    }
}

fn register_tests(r: &mut Registry) {
    use Type::{Bool, Text};
    const JSONB: Type = Type::Jsonb;
    let operators = ["@>", "<@", "?", "?|", "?&"];
    let functions = [
        "jsonb_contains",
        "jsonb_contained",
        "jsonb_exists",
        "jsonb_exists_any",
        "jsonb_exists_all",
    ];
    for [contains, contained, has, has_any, has_all] in [operators, functions] {
        r.scalar(contains, [JSONB; 2], Bool, |c| {
            Ok(c.jsonb(0)?.contains(c.jsonb(1)?, c.env)?.into())
        });
        r.scalar(contained, [JSONB; 2], Bool, |c| {
            Ok(c.jsonb(1)?.contains(c.jsonb(0)?, c.env)?.into())
        });
        r.scalar(has, [JSONB, Text], Bool, |c| Ok(c.jsonb(0)?.has_key(c.str(1)?).into()));
        r.scalar(has_any, [JSONB, Text.array()], Bool, |c| Ok((!every_key(c, false)?).into()));
        r.scalar(has_all, [JSONB, Text.array()], Bool, |c| Ok(every_key(c, true)?.into()));
    }
    r.scalar("is_json", [Text, Text, Bool], Bool, is_json);
}

fn convert(node: Node<'_>, ty: &Type) -> Result<Value> {
    if *ty == Type::Text { node.to_text() } else { Ok(node.to_value()) }
}

fn found(call: &Call, node: Option<Node<'_>>) -> Result<Value> {
    node.map_or(Ok(Value::Null), |node| convert(node, call.returns))
}

/// A `jsonb` scalar answers as an array of one.
fn element(call: &Call) -> Result<Value> {
    match (Node::of(call.arg(0))?, call.int(1)?) {
        (node @ Node::Tree(tree), 0 | -1) if tree.kind().is_scalar() => found(call, Some(node)),
        (node, index) => found(call, node.element(index)?),
    }
}

fn extract_path(call: &Call) -> Result<Value> {
    found(call, Node::of(call.arg(0))?.follow(call.args.iter().skip(1).copied())?)
}

/// The first argument, which must be of the kind that `action` needs.
fn document<'a>(call: &Call<'a>, needed: Kind, action: &str) -> Result<Node<'a>> {
    let node = Node::of(call.arg(0))?;
    match node.kind() {
        kind if kind == needed => Ok(node),
        kind if kind.is_scalar() => {
            Err(Error::invalid_parameter(format!("cannot {action} a scalar")))
        }
        _ => Err(Error::invalid_parameter(format!("cannot {action} a non-{}", needed.name()))),
    }
}

fn elements(call: &Call) -> Result<Rows> {
    let elements = document(call, Kind::Array, "extract elements from")?.elements()?;
    rows(elements.into_iter().map(|node| convert(node, call.returns)).collect::<Result<Vec<_>>>()?)
}

fn each(call: &Call, ty: &Type) -> Result<Rows> {
    let members = document(call, Kind::Object, "deconstruct")?.members()?;
    let pairs = members
        .into_iter()
        .map(|(key, node)| Ok(Value::Record([key.into(), convert(node, ty)?].into())));
    rows(pairs.collect::<Result<Vec<_>>>()?)
}

/// Whether the document has every key that is not NULL, or else lacks every one.
fn every_key(call: &Call, present: bool) -> Result<bool> {
    let document = call.jsonb(0)?;
    all(call.array(1)?.elements(), |key| {
        call.env.check_interrupt()?;
        Ok(key.as_str().is_none_or(|key| document.has_key(key) == present))
    })
}

/// `text IS JSON kind [WITH UNIQUE KEYS]`.
fn is_json(call: &Call) -> Result<Value> {
    let text = call.str(0)?;
    let kind = Node::Source(text).kind();
    let fits = match call.str(1)? {
        "value" => true,
        "scalar" => kind.is_scalar(),
        name => kind.name() == name,
    };
    Ok((fits
        && parse::validate(text).is_ok()
        && (!call.bool(2)? || has_unique_keys(Node::Source(text))?))
    .into())
}

fn has_unique_keys(node: Node<'_>) -> Result<bool> {
    let mut pending = vec![node];
    while let Some(node) = pending.pop() {
        let (keys, values): (HashSet<_>, Vec<_>) = node.members()?.into_iter().unzip();
        if keys.len() < values.len() {
            return Ok(false);
        }
        pending.extend(values.into_iter().chain(node.elements()?));
    }
    Ok(true)
}

fn to_scalar(call: &Call) -> Result<Value> {
    let from_number = Cast::find(&Type::Numeric, call.returns, typmod::NONE, Coercion::Explicit);
    match (call.jsonb(0)?, from_number) {
        (Jsonb::Null, _) => Ok(Value::Null),
        (Jsonb::Bool(truth), _) if *call.returns == Type::Bool => Ok((*truth).into()),
        (Jsonb::Number(number), Some(cast)) => cast.apply(&number.clone().into(), call.env),
        (other, _) => {
            let kind = if other.kind() == Kind::Number { "numeric" } else { other.kind().name() };
            Err(Error::invalid_parameter(format!(
                "cannot cast jsonb {kind} to type {}",
                call.returns
            )))
        }
    }
}
