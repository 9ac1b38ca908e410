//! Functions that fill the fields of a row from the members of a JSON object.

use super::both;
use super::node::Node;
use super::tree::Kind;
use crate::array::Array;
use crate::function::{Registry, Rows, rows};
use crate::{Call, Env, Error, Result, SqlState, Type, Value, text};

pub(super) fn register(r: &mut Registry) {
    use Type::AnyElement;
    for (name, ty) in both("json_populate_record", "jsonb_populate_record") {
        r.scalar(name, [AnyElement, ty], AnyElement, |c| one(c, c.arg(0), c.arg(1)))
            .called_on_null()
            .stable();
    }
    for (name, ty) in both("json_populate_recordset", "jsonb_populate_recordset") {
        r.set(name, [AnyElement, ty], AnyElement, |c| many(c, c.arg(0), c.arg(1)))
            .called_on_null()
            .stable();
    }
    for (name, ty) in both("json_to_record", "jsonb_to_record") {
        r.scalar(name, [ty], Type::any_record(), |c| one(c, &Value::Null, c.arg(0))).stable();
    }
    for (name, ty) in both("json_to_recordset", "jsonb_to_recordset") {
        r.set(name, [ty], Type::any_record(), |c| many(c, &Value::Null, c.arg(0))).stable();
    }
}

fn one(call: &Call, base: &Value, document: &Value) -> Result<Value> {
    if document.is_null() {
        Ok(base.clone())
    } else {
        record(call.returns, base, Node::of(document)?, call.env)
    }
}

fn many(call: &Call, base: &Value, document: &Value) -> Result<Rows> {
    let objects = match document {
        Value::Null => Vec::new(),
        _ if Node::of(document)?.kind() == Kind::Array => Node::of(document)?.elements()?,
        _ => return Err(Error::invalid_parameter("cannot make a set of rows from a non-array")),
    };
    rows(
        objects
            .into_iter()
            .map(|node| record(call.returns, base, node, call.env))
            .collect::<Result<Vec<_>>>()?,
    )
}

/// A field that the object lacks keeps its value in `base`.
fn record(ty: &Type, base: &Value, object: Node<'_>, env: &dyn Env) -> Result<Value> {
    let fields = match ty {
        Type::Record(fields) if !fields.is_empty() => fields,
        Type::Record(_) => {
            return Err(Error::new(
                SqlState::FEATURE_NOT_SUPPORTED,
                "could not determine row type for result",
            )
            .with_hint("Call the function in the FROM clause using a column definition list."));
        }
        _ => {
            return Err(Error::new(
                SqlState::DATATYPE_MISMATCH,
                "first argument must be a row type",
            ));
        }
    };
    if object.kind() != Kind::Object {
        return Err(Error::invalid_parameter("cannot make a row from a non-object"));
    }
    let members = object.members()?;
    let values = fields.iter().enumerate().map(|(position, field)| {
        let old = base.as_record().and_then(|base| base.get(position)).unwrap_or(&Value::Null);
        match members.iter().rfind(|(key, _)| *key == field.name) {
            Some((_, node)) => convert(&field.ty, old, *node, env),
            None => Ok(old.clone()),
        }
    });
    values.collect::<Result<_>>().map(Value::Record)
}

fn convert(ty: &Type, old: &Value, node: Node<'_>, env: &dyn Env) -> Result<Value> {
    match (ty, node.kind()) {
        (_, Kind::Null) => Ok(Value::Null),
        (Type::Json | Type::Jsonb, _) => text::parse(ty, &node.to_json()?, env),
        (Type::Record(_), kind) if kind != Kind::String => record(ty, old, node, env),
        (Type::Array(element), kind) if kind != Kind::String => array(element, node, env),
        _ => text::parse(ty, node.to_text()?.str()?, env),
    }
}

/// An array whose first element is an array has a further dimension.
fn array(element: &Type, node: Node<'_>, env: &dyn Env) -> Result<Value> {
    let malformed = |message| Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message);
    if node.kind() != Kind::Array {
        return Err(malformed("expected JSON array"));
    }
    let items = node.elements()?;
    if items.first().is_some_and(|first| first.kind() == Kind::Array) {
        let rows = items.into_iter().map(|row| array(element, row, env)).collect::<Result<_>>()?;
        return Array::stack(rows).map_err(|_| malformed("malformed JSON array"));
    }
    let elements = items.into_iter().map(|item| convert(element, &Value::Null, item, env));
    elements.collect::<Result<Array>>().map(Value::from)
}
