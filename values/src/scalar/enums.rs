//! Enums. A value is its label's sort rank, and [`Env`] knows the labels.

use crate::array::Array;
use crate::function::Registry;
use crate::{Call, Env, Error, Result, SqlState, Type, Value};

pub(crate) fn parse(type_oid: u32, label: &str, env: &dyn Env) -> Result<i64> {
    env.enum_rank(type_oid, label).ok_or_else(|| {
        let name = Type::Enum(type_oid).sql_name(env);
        let message = format!("invalid input value for enum {name}: \"{label}\"");
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
    })
}

pub(crate) fn label(type_oid: u32, rank: i64, env: &dyn Env) -> Result<String> {
    env.enum_label(type_oid, rank).ok_or_else(|| {
        let message = format!("invalid internal value for enum: {rank}");
        Error::new(SqlState::INVALID_BINARY_REPRESENTATION, message)
    })
}

pub(super) fn register(r: &mut Registry) {
    use Type::{AnyArray, AnyEnum};
    r.scalar("enum_first", [AnyEnum], AnyEnum, |c| end(c, ranks(c).first()))
        .stable()
        .called_on_null();
    r.scalar("enum_last", [AnyEnum], AnyEnum, |c| end(c, ranks(c).last()))
        .stable()
        .called_on_null();
    r.scalar("enum_range", [AnyEnum], AnyArray, |c| Ok(range(c, None, None)))
        .stable()
        .called_on_null();
    r.scalar("enum_range", [AnyEnum, AnyEnum], AnyArray, |c| {
        Ok(range(c, c.arg(0).as_int(), c.arg(1).as_int()))
    })
    .stable()
    .called_on_null();
}

fn ranks(call: &Call) -> Vec<i64> {
    call.env.enum_ranks(call.ty(0).oid())
}

fn end(call: &Call, rank: Option<&i64>) -> Result<Value> {
    rank.map(|rank| Value::Int(*rank)).ok_or_else(|| {
        let message = format!("enum {} contains no values", call.ty(0).sql_name(call.env));
        Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
    })
}

fn range(call: &Call, first: Option<i64>, last: Option<i64>) -> Value {
    let bounds = first.unwrap_or(i64::MIN)..=last.unwrap_or(i64::MAX);
    let within = ranks(call).into_iter().filter(|rank| bounds.contains(rank));
    Array::from(within.map(Value::Int).collect::<Vec<_>>()).into()
}
