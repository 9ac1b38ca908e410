//! Operators and functions that give a changed copy of a `jsonb` value.

use std::collections::HashSet;

use super::node::{index, position};
use super::{Jsonb, MAX_DEPTH, Object, too_deep};
use crate::array::{Array, MAX_ELEMENTS};
use crate::function::Registry;
use crate::{Call, Error, Result, SqlState, Type, Value};

const NAMES: &[&str] =
    &["jsonb_in", "path", "replacement", "create_if_missing", "null_value_treatment"];

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, Int4, Text};
    const JSONB: Type = Type::Jsonb;
    for [joins, deletes, deletes_path] in
        [["||", "-", "#-"], ["jsonb_concat", "jsonb_delete", "jsonb_delete_path"]]
    {
        r.scalar(joins, [JSONB; 2], JSONB, |c| concatenate(c.jsonb(0)?, c.jsonb(1)?).checked());
        r.scalar(deletes, [JSONB, Text], JSONB, |c| {
            delete_keys(c.jsonb(0)?, std::slice::from_ref(c.arg(1)))
        });
        r.scalar(deletes, [JSONB, Text.array()], JSONB, |c| {
            delete_keys(c.jsonb(0)?, flat(c.array(1)?)?)
        });
        r.scalar(deletes, [JSONB, Int4], JSONB, delete_position);
        r.scalar(deletes_path, [JSONB, Text.array()], JSONB, |c| edit(c, Edit::Delete));
    }
    let params = [JSONB, Text.array(), JSONB, Bool, Text];
    r.scalar("jsonb_set", &params[..4], JSONB, set)
        .param_names(&NAMES[..4])
        .defaults([true.into()]);
    r.scalar("jsonb_insert", &params[..4], JSONB, |c| edit(c, Edit::Insert { after: c.bool(3)? }))
        .param_names(&["jsonb_in", "path", "replacement", "insert_after"])
        .defaults([false.into()]);
    r.scalar("jsonb_set_lax", params, JSONB, set_lax)
        .param_names(NAMES)
        .defaults([true.into(), "use_json_null".into()])
        .called_on_null();
    r.scalar("jsonb_assign", [JSONB, JSONB, Text], JSONB, assign).variadic().called_on_null();
}

fn flat(array: &Array) -> Result<&[Value]> {
    if array.dimensions().len() > 1 {
        return Err(Error::new(
            SqlState::ARRAY_SUBSCRIPT_ERROR,
            "wrong number of array subscripts",
        ));
    }
    Ok(array.elements())
}

fn concatenate(left: &Jsonb, right: &Jsonb) -> Jsonb {
    match (left, right) {
        (Jsonb::Object(left), Jsonb::Object(right)) => {
            Jsonb::Object([left.members(), right.members()].concat().into())
        }
        _ => Jsonb::Array([left.as_elements(), right.as_elements()].concat()),
    }
}

fn delete_keys(document: &Jsonb, keys: &[Value]) -> Result<Value> {
    let keys: HashSet<_> = keys.iter().filter_map(Value::as_str).collect();
    let mut document = document.clone();
    match &mut document {
        Jsonb::Object(object) => object.0.retain(|(key, _)| !keys.contains(key.as_str())),
        Jsonb::Array(elements) => {
            elements.retain(|element| element.as_str().is_none_or(|text| !keys.contains(text)))
        }
        _ => return Err(Error::invalid_parameter("cannot delete from scalar")),
    }
    Ok(document.into())
}

fn delete_position(call: &Call) -> Result<Value> {
    let mut elements = match call.jsonb(0)? {
        Jsonb::Array(elements) => elements.clone(),
        Jsonb::Object(_) => {
            return Err(Error::invalid_parameter("cannot delete from object using integer index"));
        }
        _ => return Err(Error::invalid_parameter("cannot delete from scalar")),
    };
    if let Some(position) = position(call.int(1)?, elements.len()) {
        elements.remove(position);
    }
    Ok(Jsonb::Array(elements).into())
}

/// What to do at the end of a path.
#[derive(Clone, Copy, PartialEq)]
enum Edit {
    Delete,
    Replace,
    ReplaceOrAdd,
    Insert {
        after: bool,
    },
    /// Assignment to a subscript, which also makes whatever the path needs on its way.
    Assign,
}

fn set(call: &Call) -> Result<Value> {
    edit(call, if call.bool(3)? { Edit::ReplaceOrAdd } else { Edit::Replace })
}

fn set_lax(call: &Call) -> Result<Value> {
    if [0, 1, 3].iter().any(|&index| call.arg(index).is_null()) {
        return Ok(Value::Null);
    }
    match (call.arg(2), call.arg(4).as_str()) {
        (Value::Jsonb(_), Some(_)) | (_, Some("use_json_null")) => set(call),
        (_, Some("delete_key")) => edit(call, Edit::Delete),
        (_, Some("return_target")) => Ok(call.arg(0).clone()),
        (_, Some("raise_exception")) => {
            Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "JSON value must not be null"))
        }
        _ => Err(Error::invalid_parameter(
            "null_value_treatment must be \"delete_key\", \"return_target\", \"use_json_null\", or \"raise_exception\"",
        )),
    }
}

/// The arguments are the document, the path and any new value.
fn edit(call: &Call, edit: Edit) -> Result<Value> {
    let (document, path) = (call.jsonb(0)?, flat(call.array(1)?)?);
    if document.kind().is_scalar() {
        let action = if edit == Edit::Delete { "delete" } else { "set" };
        return Err(Error::invalid_parameter(format!("cannot {action} path in scalar")));
    }
    if !edit.adds() && document.children().next().is_none() {
        return Ok(call.arg(0).clone());
    }
    edit.apply(document.clone(), path, call.arg(2))
}

fn assign(call: &Call) -> Result<Value> {
    let path: Vec<Value> = call.args.iter().skip(2).copied().cloned().collect();
    if path.iter().any(Value::is_null) {
        return Err(Error::new(
            SqlState::NULL_VALUE_NOT_ALLOWED,
            "jsonb subscript in assignment must not be null",
        ));
    }
    if path.len() > MAX_DEPTH {
        return Err(too_deep());
    }
    Edit::Assign.apply(call.arg(0).as_jsonb().cloned().unwrap_or_default(), &path, call.arg(1))
}

fn cannot_replace() -> Error {
    Error::invalid_parameter("cannot replace existing key")
}

impl Edit {
    fn adds(self) -> bool {
        !matches!(self, Self::Delete | Self::Replace)
    }

    fn apply(self, mut document: Jsonb, path: &[Value], new: &Value) -> Result<Value> {
        let mut room = MAX_ELEMENTS;
        let mut target = Some(&mut document);
        for (level, step) in path.iter().enumerate() {
            let Some(container) = target else { break };
            let Some(key) = step.as_str() else {
                let message = format!("path element at position {} is null", level + 1);
                return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, message));
            };
            let next = path.get(level + 1);
            let step = Step { edit: self, key, number: level + 1, is_last: next.is_none() };
            // What the step finds if it must make it: the new value, or a container for the next.
            let made = match next.map(|next| next.as_str().and_then(index)) {
                None => new.as_jsonb().cloned().unwrap_or_default(),
                Some(Some(_)) => Jsonb::Array(Vec::new()),
                Some(None) => Jsonb::Object(Object::default()),
            };
            target = match container {
                Jsonb::Object(object) => step.in_object(object, made)?,
                Jsonb::Array(elements) => step.in_array(elements, made, &mut room)?,
                _ if self == Self::Assign => return Err(cannot_replace()),
                _ => None,
            };
        }
        document.checked()
    }
}

/// One element of a path. Taking it gives the place where the path goes on, if there is one.
struct Step<'a> {
    edit: Edit,
    key: &'a str,
    number: usize,
    is_last: bool,
}

impl Step<'_> {
    fn adds(&self) -> bool {
        self.edit == Edit::Assign || (self.is_last && self.edit.adds())
    }

    fn in_object<'j>(&self, object: &'j mut Object, made: Jsonb) -> Result<Option<&'j mut Jsonb>> {
        match (object.find(self.key), self.edit) {
            (Ok(at), _) if !self.is_last => return Ok(Some(&mut object.0[at].1)),
            (Ok(_), Edit::Insert { .. }) => return Err(cannot_replace()),
            (Ok(at), Edit::Delete) => drop(object.0.remove(at)),
            (Ok(at), _) => object.0[at].1 = made,
            (Err(at), _) if self.adds() => {
                return Ok(Some(&mut object.0.insert_mut(at, (self.key.into(), made)).1));
            }
            (Err(_), _) => {}
        }
        Ok(None)
    }

    /// `room` is how many more nulls the whole path may add to fill gaps.
    fn in_array<'j>(
        &self,
        elements: &'j mut Vec<Jsonb>,
        made: Jsonb,
        room: &mut usize,
    ) -> Result<Option<&'j mut Jsonb>> {
        let refuse = |state, why: &str| {
            Error::new(state, format!("path element at position {} is {why}", self.number))
        };
        let index = index(self.key).ok_or_else(|| {
            refuse(
                SqlState::INVALID_TEXT_REPRESENTATION,
                &format!("not an integer: \"{}\"", self.key),
            )
        })?;
        match (position(index, elements.len()), self.edit) {
            (Some(at), _) if !self.is_last => return Ok(elements.get_mut(at)),
            (Some(at), Edit::Insert { after }) => elements.insert(at + usize::from(after), made),
            (Some(at), Edit::Delete) => drop(elements.remove(at)),
            (Some(at), _) => elements[at] = made,
            (None, Edit::Assign) => {
                let at = usize::try_from(index).ok().filter(|&at| at < *room);
                let out_of_range =
                    || refuse(SqlState::INVALID_PARAMETER_VALUE, &format!("out of range: {index}"));
                elements.resize(at.ok_or_else(out_of_range)?, Jsonb::Null);
                *room -= elements.len();
                return Ok(Some(elements.push_mut(made)));
            }
            (None, _) if self.adds() => {
                elements.insert(if index < 0 { 0 } else { elements.len() }, made)
            }
            (None, _) => {}
        }
        Ok(None)
    }
}
