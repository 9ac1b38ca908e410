//! Object identifiers, the `reg*` types that show them by name, and the sequence functions that
//! take them.

use super::integer::{self, INTEGERS};
use crate::function::Registry;
use crate::{Call, Coercion, Env, Error, Result, Type, Value};

pub(crate) fn parse(ty: &Type, text: &str, env: &dyn Env) -> Result<u32> {
    if ty.is_reg() && text == "-" {
        return Ok(0);
    }
    if ty.is_reg() && (text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_digit())) {
        return env.object_oid(ty, text);
    }
    let int = integer::parse(&Type::Oid, text)?;
    u32::try_from(int)
        .or_else(|_| i32::try_from(int).map(i32::cast_unsigned))
        .map_err(|_| Error::out_of_range(format!("value \"{text}\" is out of range for type oid")))
}

/// Writes the object's name if `ty` is a `reg*` type and there is one, and otherwise the number.
pub(crate) fn format(ty: &Type, oid: i64, env: &dyn Env, out: &mut String) {
    if ty.is_reg() && oid == 0 {
        return out.push('-');
    }
    match ty.is_reg().then(|| env.object_name(ty, oid as u32)).flatten() {
        Some(name) => out.push_str(&name),
        None => out.push_str(itoa::Buffer::new().format(oid)),
    }
}

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    for ty in Type::SIMPLE.iter().filter(|ty| ty.is_reg() || **ty == Oid) {
        for int in INTEGERS {
            r.cast(int, ty.clone(), Coercion::Implicit, from_integer);
        }
        r.cast(ty.clone(), Int4, Coercion::Assignment, |c| Ok((c.int(0)? as i32).into()));
        r.cast(ty.clone(), Int8, Coercion::Assignment, |c| Ok(c.arg(0).clone()));
    }
    for string in [Text, Varchar] {
        r.cast(string, RegClass, Coercion::Implicit, |c| {
            Ok(parse(c.returns, c.str(0)?, c.env)?.into())
        })
        .stable();
    }
    r.scalar("nextval", [RegClass], Int8, |c| Ok(c.env.next_value(sequence(c)?)?.into()))
        .volatile();
    r.scalar("currval", [RegClass], Int8, |c| Ok(c.env.current_value(sequence(c)?)?.into()))
        .volatile();
    r.scalar("lastval", [], Int8, |c| Ok(c.env.last_value()?.into())).volatile();
    r.scalar("setval", [RegClass, Int8], Int8, set_value).volatile();
    r.scalar("setval", [RegClass, Int8, Bool], Int8, set_value).volatile();
}

/// A negative `integer` stands for the oid with the same bits.
fn from_integer(call: &Call) -> Result<Value> {
    let int = call.int(0)?;
    if *call.ty(0) == Type::Int8 && u32::try_from(int).is_err() {
        return Err(Error::out_of_range("OID out of range"));
    }
    Ok((int as u32).into())
}

fn sequence(call: &Call) -> Result<u32> {
    Ok(call.int(0)? as u32)
}

fn set_value(call: &Call) -> Result<Value> {
    let is_called = call.arg(2).as_bool().unwrap_or(true);
    call.env.set_value(sequence(call)?, call.int(1)?, is_called)?;
    Ok(call.arg(1).clone())
}
