//! Functions that make JSON of SQL values.

use super::node::Node;
use super::tree::Kind;
use super::{both, parse, write};
use crate::array::Array;
use crate::function::Registry;
use crate::{Call, Env, Error, Result, SqlState, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Any, AnyArray, AnyElement, Bool, Json, Text};
    for (name, ty) in both("to_json", "to_jsonb") {
        r.scalar(name, [AnyElement], ty, to_json).stable();
    }
    for (name, ty) in [("array_to_json", AnyArray), ("row_to_json", Type::any_record())] {
        r.scalar(name, [ty.clone()], Json, to_json).stable();
        r.scalar(name, [ty, Bool], Json, to_json).stable();
    }
    for (name, ty) in both("json_build_array", "jsonb_build_array") {
        r.scalar(name, [], ty.clone(), build_array).stable();
        r.scalar(name, [Any], ty, build_array).variadic().called_on_null().stable();
    }
    for (name, ty) in both("json_build_object", "jsonb_build_object") {
        r.scalar(name, [], ty.clone(), build_object).stable();
        r.scalar(name, [Any], ty, build_object).variadic().called_on_null().stable();
    }
    for (name, ty) in both("json_object", "jsonb_object") {
        r.scalar(name, [Text.array()], ty.clone(), object_of_pairs);
        r.scalar(name, [Text.array(), Text.array()], ty, object_of_columns);
    }
    for (name, ty) in both("json_strip_nulls", "jsonb_strip_nulls") {
        r.scalar(name, [ty.clone(), Bool], ty, |c| {
            let mut text = String::new();
            strip_nulls(Node::of(c.arg(0))?, c.bool(1)?, &mut text)?;
            finish(c.returns, text)
        })
        .param_names(&["target", "strip_in_arrays"])
        .defaults([false.into()]);
    }
}

/// JSON text as a value of `json` or `jsonb`.
pub(super) fn finish(ty: &Type, text: String) -> Result<Value> {
    if *ty == Type::Jsonb { parse::tree(&text).map(Value::from) } else { Ok(text.into()) }
}

/// Appends `"key" : value`.
pub(super) fn member(
    pair: [(&Type, &Value); 2],
    returns: &Type,
    env: &dyn Env,
    out: &mut String,
) -> Result<()> {
    let [(key_type, key), (ty, value)] = pair;
    match (key, returns) {
        (Value::Null, Type::Jsonb) => return Err(Error::invalid_parameter("key must not be null")),
        (Value::Null, _) => return Err(null_key()),
        _ => write::key(key_type, key, env, out)?,
    }
    out.push_str(" : ");
    write::value(ty, value, env, out)
}

fn null_key() -> Error {
    Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "null value not allowed for object key")
}

/// Writes `count` items between brackets.
fn enclose(
    call: &Call,
    [open, close]: [char; 2],
    count: usize,
    item: impl Fn(usize, &mut String) -> Result<()>,
) -> Result<Value> {
    let mut text = String::from(open);
    for position in 0..count {
        text.push_str(if position > 0 { ", " } else { "" });
        item(position, &mut text)?;
    }
    text.push(close);
    finish(call.returns, text)
}

fn to_json(call: &Call) -> Result<Value> {
    let separator = if call.arg(1).is_true() { ",\n " } else { "," };
    let mut text = String::new();
    write::separated(call.ty(0), call.arg(0), separator, call.env, &mut text)?;
    finish(call.returns, text)
}

fn build_array(call: &Call) -> Result<Value> {
    enclose(call, ['[', ']'], call.args.len(), |at, out| {
        write::value(call.ty(at), call.arg(at), call.env, out)
    })
}

fn build_object(call: &Call) -> Result<Value> {
    if call.args.len() % 2 == 1 {
        return Err(Error::invalid_parameter("argument list must have even number of elements")
            .with_hint("The arguments must consist of alternating keys and values."));
    }
    enclose(call, ['{', '}'], call.args.len() / 2, |at, out| {
        member(
            [2 * at, 2 * at + 1].map(|index| (call.ty(index), call.arg(index))),
            call.returns,
            call.env,
            out,
        )
    })
}

fn text_object(call: &Call, pairs: &[[&Value; 2]]) -> Result<Value> {
    enclose(call, ['{', '}'], pairs.len(), |at, out| match pairs[at] {
        [Value::Null, _] => Err(null_key()),
        pair => member(pair.map(|value| (&Type::Text, value)), call.returns, call.env, out),
    })
}

fn wrong_shape(message: &str) -> Result<Value> {
    Err(Error::new(SqlState::ARRAY_SUBSCRIPT_ERROR, message))
}

fn object_of_pairs(call: &Call) -> Result<Value> {
    let array = call.array(0)?;
    match array.dimensions() {
        [list] if list.length % 2 == 1 => wrong_shape("array must have even number of elements"),
        [_, columns] if columns.length != 2 => wrong_shape("array must have two columns"),
        [_, _, _, ..] => wrong_shape("wrong number of array subscripts"),
        _ => text_object(
            call,
            &array.elements().as_chunks().0.iter().map(<[_; 2]>::each_ref).collect::<Vec<_>>(),
        ),
    }
}

fn object_of_columns(call: &Call) -> Result<Value> {
    let columns = [call.array(0)?, call.array(1)?];
    let [keys, values] = columns.map(Array::elements);
    if columns.iter().any(|array| array.dimensions().len() > 1) {
        wrong_shape("wrong number of array subscripts")
    } else if keys.len() != values.len() {
        wrong_shape("mismatched array dimensions")
    } else {
        text_object(call, &keys.iter().zip(values).map(Into::into).collect::<Vec<_>>())
    }
}

fn strip_nulls(node: Node<'_>, in_arrays: bool, out: &mut String) -> Result<()> {
    let (open, close) = match node.kind() {
        Kind::Array => ('[', ']'),
        Kind::Object => ('{', '}'),
        Kind::String => return node.to_text()?.str().map(|content| write::string(content, out)),
        _ => {
            out.push_str(&node.to_json()?);
            return Ok(());
        }
    };
    let members = node.members()?.into_iter().map(|(key, child)| (Some(key), child));
    let children = members.chain(node.elements()?.into_iter().map(|child| (None, child)));
    let kept =
        children.filter(|(key, child)| child.kind() != Kind::Null || (key.is_none() && !in_arrays));
    out.push(open);
    for (position, (key, child)) in kept.enumerate() {
        out.push_str(if position > 0 { "," } else { "" });
        if let Some(key) = key {
            write::string(&key, out);
            out.push(':');
        }
        strip_nulls(child, in_arrays, out)?;
    }
    out.push(close);
    Ok(())
}
