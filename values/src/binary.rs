//! The binary form of values, as the wire protocol and binary COPY carry them.

use crate::scalar::{enums, string};
use crate::{Env, Error, Result, SqlState, Type, Value};
use crate::{array, datetime, json, network, record, text};

/// Reads a value of type `ty` that takes up all of `bytes`.
pub fn parse(ty: &Type, bytes: &[u8], env: &dyn Env) -> Result<Value> {
    use Type::*;
    Ok(match ty {
        Bool => Value::Bool(exactly(bytes)? != [0]),
        Int2 => i16::from_be_bytes(exactly(bytes)?).into(),
        Int4 => i32::from_be_bytes(exactly(bytes)?).into(),
        Int8 => i64::from_be_bytes(exactly(bytes)?).into(),
        Float4 => f32::from_be_bytes(exactly(bytes)?).into(),
        Float8 => f64::from_be_bytes(exactly(bytes)?).into(),
        Numeric => crate::Numeric::parse_binary(bytes)?.into(),
        Char => string::char_from_byte(u8::from_be_bytes(exactly(bytes)?)),
        Bytea => bytes.into(),
        Uuid => Value::Uuid(exactly(bytes)?),
        _ if is_oid(ty) => u32::from_be_bytes(exactly(bytes)?).into(),
        Date | Time | TimeTz | Timestamp | TimestampTz | Interval => {
            datetime::parse_binary(ty, bytes, env)?
        }
        Json | Jsonb | JsonPath => json::parse_binary(ty, bytes, env)?,
        Inet | Cidr => network::parse_binary(ty, bytes, env)?,
        Array(_) | Int2Vector | OidVector => array::parse_binary(ty, bytes, env)?,
        Record(_) => record::parse_binary(ty, bytes, env)?,
        Tid | PgLsn | AclItem => return Err(no_binary_form(ty, "input")),
        _ => text::parse(ty, text::utf8(bytes)?, env)?,
    })
}

/// Appends a value that is not NULL, without its length.
pub fn format(ty: &Type, value: &Value, env: &dyn Env, out: &mut Vec<u8>) -> Result<()> {
    use Type::*;
    match ty {
        Bool => out.push(value.bool()?.into()),
        Int2 => out.extend((value.int()? as i16).to_be_bytes()),
        Int4 => out.extend((value.int()? as i32).to_be_bytes()),
        Int8 => out.extend(value.int()?.to_be_bytes()),
        Float4 => out.extend((value.float()? as f32).to_be_bytes()),
        Float8 => out.extend(value.float()?.to_be_bytes()),
        Numeric => value.numeric()?.format_binary(out),
        Text | Varchar | Bpchar | Name => out.extend(value.str()?.as_bytes()),
        Char => out.push(string::char_to_byte(value.str()?)),
        Bytea => out.extend(value.bytes()?),
        Uuid => out.extend(value.uuid()?),
        Enum(oid) => out.extend(enums::label(*oid, value.int()?, env)?.as_bytes()),
        _ if is_oid(ty) => out.extend((value.int()? as u32).to_be_bytes()),
        Date | Time | TimeTz | Timestamp | TimestampTz | Interval => {
            datetime::format_binary(ty, value, env, out)?;
        }
        Json | Jsonb | JsonPath => json::format_binary(ty, value, env, out)?,
        Inet | Cidr => network::format_binary(ty, value, env, out)?,
        Array(_) | Int2Vector | OidVector => array::format_binary(ty, value, env, out)?,
        Record(_) => record::format_binary(ty, value, env, out)?,
        Tid | PgLsn | AclItem => return Err(no_binary_form(ty, "output")),
        _ => out.extend(value.str()?.as_bytes()),
    }
    Ok(())
}

fn is_oid(ty: &Type) -> bool {
    matches!(ty, Type::Oid | Type::Xid) || ty.is_reg()
}

/// The bytes of a value whose length is fixed.
pub(crate) fn exactly<const N: usize>(bytes: &[u8]) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| match bytes.len() < N {
        true => Error::new(SqlState::PROTOCOL_VIOLATION, "insufficient data left in message"),
        false => {
            Error::new(SqlState::INVALID_BINARY_REPRESENTATION, "incorrect binary data format")
        }
    })
}

/// Takes the parts of a value off the front of its bytes.
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(crate) fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        let state = SqlState::INVALID_BINARY_REPRESENTATION;
        self.0
            .split_off(..length)
            .ok_or_else(|| Error::new(state, "insufficient data left in message"))
    }

    pub(crate) fn i32(&mut self) -> Result<i32> {
        exactly(self.take(4)?).map(i32::from_be_bytes)
    }

    pub(crate) fn i64(&mut self) -> Result<i64> {
        exactly(self.take(8)?).map(i64::from_be_bytes)
    }

    /// Refuses bytes that are left over.
    pub(crate) fn finish(self) -> Result<()> {
        exactly::<0>(self.0).map(drop)
    }
}

fn no_binary_form(ty: &Type, direction: &str) -> Error {
    let message = format!("no binary {direction} function available for type {ty}");
    Error::new(SqlState::UNDEFINED_FUNCTION, message)
}
