//! The text form of values: literals, COPY, and the wire's text format.

use std::fmt::Write;

use crate::scalar::{boolean, bytea, enums, float, integer, oid, string, uuid};
use crate::{Coercion, Env, Error, Result, SqlState, Type, Value};
use crate::{array, cast, datetime, json, network, record};

/// Reads a value of type `ty`.
pub fn parse(ty: &Type, text: &str, env: &dyn Env) -> Result<Value> {
    use Type::*;
    Ok(match ty {
        Int2 | Int4 | Int8 => Value::Int(integer::parse(ty, text)?),
        Text | Varchar | Unknown | Tid | PgLsn | PgNodeTree | AclItem => Value::text(text),
        Bpchar => Value::Padded(text.into()),
        Name => Value::text(string::truncate_name(text)),
        Char => string::single_char(text),
        Void => Value::text(""),
        Bool => Value::Bool(boolean::parse(text)?),
        Float4 | Float8 => Value::Float(float::parse(ty, text)?),
        Numeric => Value::Numeric(text.parse()?),
        Bytea => bytea::parse(text)?.into(),
        Uuid => Value::Uuid(uuid::parse(text)?),
        Oid | Xid | RegClass | RegType | RegProc | RegProcedure | RegOper | RegOperator
        | RegNamespace | RegRole | RegCollation | RegConfig => oid::parse(ty, text, env)?.into(),
        Enum(oid) => Value::Int(enums::parse(*oid, text, env)?),
        Date | Time | TimeTz | Timestamp | TimestampTz | Interval => {
            datetime::parse_text(ty, text, env)?
        }
        Json | Jsonb | JsonPath => json::parse_text(ty, text, env)?,
        Inet | Cidr => network::parse_text(ty, text, env)?,
        Array(_) | Int2Vector | OidVector => array::parse_text(ty, text, env)?,
        Record(_) => record::parse_text(ty, text, env)?,
        Any | AnyElement | AnyArray | AnyNonArray | AnyEnum | AnyCompatible
        | AnyCompatibleArray => {
            let message = format!("cannot accept a value of type {ty}");
            return Err(Error::new(SqlState::FEATURE_NOT_SUPPORTED, message));
        }
    })
}

/// Reads a value of type `ty` and makes it fit the type's modifier.
pub fn parse_modified(
    ty: &Type,
    typmod: i32,
    coercion: Coercion,
    text: &str,
    env: &dyn Env,
) -> Result<Value> {
    if *ty == Type::Interval {
        return datetime::parse_interval(text, typmod, env);
    }
    if typmod < 0 {
        return parse(ty, text, env);
    }
    cast::apply_typmod(ty, parse(ty, text, env)?, typmod, coercion, env)
}

/// Appends a value that is not NULL.
pub fn format(ty: &Type, value: &Value, env: &dyn Env, out: &mut String) -> Result<()> {
    match (value, ty) {
        (Value::Text(text) | Value::Padded(text), _) => out.push_str(text),
        (Value::Int(int), Type::Int4 | Type::Int8) => {
            out.push_str(itoa::Buffer::new().format(*int))
        }
        (Value::Int(rank), Type::Enum(oid)) => out.push_str(&enums::label(*oid, *rank, env)?),
        (Value::Int(int), _) => oid::format(ty, *int, env, out),
        (Value::Bool(truth), _) => out.push(if *truth { 't' } else { 'f' }),
        (Value::Float(float), _) => float::format(ty, *float, env.extra_float_digits(), out),
        (Value::Numeric(number), _) => write!(out, "{number}").map_err(Error::internal)?,
        (Value::Bytes(bytes), _) => bytea::format(bytes, env.escapes_bytea(), out),
        (Value::Uuid(bytes), _) => uuid::format(*bytes, out),
        (Value::Date(_) | Value::Time(_) | Value::TimeTz(_) | Value::Interval(_), _)
        | (Value::Timestamp(_) | Value::TimestampTz(_), _) => {
            datetime::format_text(ty, value, env, out)?;
        }
        (Value::Jsonb(_), _) => json::format_text(ty, value, env, out)?,
        (Value::Inet(_), _) => network::format_text(ty, value, env, out)?,
        (Value::Array(_), _) => array::format_text(ty, value, env, out)?,
        (Value::Record(_), _) => record::format_text(ty, value, env, out)?,
        (Value::Null, _) => return Err(value.mismatch(ty)),
    }
    Ok(())
}

pub fn to_string(ty: &Type, value: &Value, env: &dyn Env) -> Result<String> {
    let mut out = String::new();
    format(ty, value, env, &mut out)?;
    Ok(out)
}

/// Checks that bytes from a client are text: UTF-8 with no zero byte.
pub fn utf8(bytes: &[u8]) -> Result<&str> {
    let offending = match std::str::from_utf8(bytes) {
        Ok(text) if !bytes.contains(&0) => return Ok(text),
        Ok(_) => &[0],
        Err(error) => &bytes[error.valid_up_to()..],
    };
    let length = offending.first().map(|lead| lead.leading_ones() as usize);
    let length = length.filter(|length| (2..=4).contains(length)).unwrap_or(1);
    let shown: Vec<_> = offending.iter().take(length).map(|byte| format!("{byte:#04x}")).collect();
    let message = format!("invalid byte sequence for encoding \"UTF8\": {}", shown.join(" "));
    Err(Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message))
}

/// Strips the white space that input functions ignore.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\n', '\r', '\x0b', '\x0c'])
}
