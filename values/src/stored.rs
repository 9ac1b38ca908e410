//! The form of a value in a stored row. It is permanent: stores hold it.
//!
//! The caller keeps the type and the length. Neither an integer's width nor a type modifier shows,
//! so widening a column rewrites nothing.
//!
//! | Value | Bytes |
//! |---|---|
//! | boolean | 0 or 1 |
//! | integer, oid, enum, date, time, timestamp | zigzag, low byte first, high zero bytes dropped |
//! | float | the double's bits, high byte first |
//! | numeric | a varint: 0 NaN, 1 infinity, 2 minus infinity, else 3 + scale; then the coefficient in two's complement, low byte first |
//! | string, json, bytea, uuid | the bytes themselves |
//! | timetz | signed varints: microseconds, seconds east of UTC |
//! | interval | signed varints: months, days, microseconds |
//! | inet | the prefix length, then the address in 4 or 16 bytes |
//! | jsonb | as [`Jsonb::encode_stored`] writes it |
//! | array | a varint count of dimensions; of each a signed lower bound and a length; then parts |
//! | record | parts |
//!
//! A varint is LEB128, and a signed one is zigzagged first. A part is the varint 0 for NULL, or
//! else its length plus one and then its bytes.

use std::net::IpAddr;

use crate::array::{Array, Dimension};
use crate::datetime::{Interval, TimeTz};
use crate::json::Jsonb;
use crate::network::Inet;
pub use crate::numeric::StoredArithmetic;
use crate::{Error, Numeric, Result, Type, Value};

/// Appends a value that is not NULL.
pub fn encode(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Null => {}
        Value::Bool(truth) => out.push((*truth).into()),
        Value::Int(int) | Value::Time(int) | Value::Timestamp(int) | Value::TimestampTz(int) => {
            write_int(*int, out);
        }
        Value::Date(days) => write_int((*days).into(), out),
        Value::Float(float) => out.extend(float.to_be_bytes()),
        Value::Numeric(number) => number.encode_stored(out),
        Value::Text(text) | Value::Padded(text) => out.extend(text.as_bytes()),
        Value::Bytes(bytes) => out.extend_from_slice(bytes),
        Value::Uuid(bytes) => out.extend(bytes),
        Value::TimeTz(time) => write_signed(&[time.micros, time.offset.into()], out),
        Value::Interval(span) => {
            write_signed(&[span.months.into(), span.days.into(), span.micros], out);
        }
        Value::Jsonb(json) => json.encode_stored(out),
        Value::Inet(inet) => {
            out.push(inet.prefix);
            match inet.address {
                IpAddr::V4(address) => out.extend(address.octets()),
                IpAddr::V6(address) => out.extend(address.octets()),
            }
        }
        Value::Array(array) => {
            write_varint(array.dimensions().len() as u64, out);
            for dimension in array.dimensions() {
                write_signed(&[dimension.lower.into()], out);
                write_varint(dimension.length as u64, out);
            }
            write_parts(array.elements(), out);
        }
        Value::Record(fields) => write_parts(fields, out),
    }
}

/// Reads a value that takes up all of `bytes`.
#[inline]
pub fn decode(ty: &Type, bytes: &[u8]) -> Result<Value> {
    read(ty, bytes).ok_or_else(|| Error::corrupt(format_args!("a stored {ty} value is damaged")))
}

/// As [`encode`], for a `numeric`.
#[inline]
pub fn encode_numeric(number: &Numeric, out: &mut Vec<u8>) {
    number.encode_stored(out);
}

/// As [`decode`]. The common types are built in place, which halves the cost of a scan.
#[inline]
pub fn decode_into(ty: &Type, bytes: &[u8], out: &mut Value) -> Result<()> {
    if !matches!(out, Value::Null | Value::Int(_) | Value::Date(_)) {
        *out = Value::Null;
    }
    // What is forgotten owns nothing. With nothing to drop, the value needs no temporary copy.
    let mut put = |value| std::mem::forget(std::mem::replace(out, value));
    match ty {
        Type::Int4 | Type::Int8 if let Some(int) = read_int(bytes) => put(Value::Int(int)),
        Type::Date if let Some(Ok(days)) = read_int(bytes).map(i32::try_from) => {
            put(Value::Date(days))
        }
        Type::Numeric if let Some(number) = Numeric::decode_short(bytes) => {
            put(Value::Numeric(number))
        }
        Type::Text | Type::Varchar if let Ok(text) = str::from_utf8(bytes) => {
            put(Value::text(text))
        }
        Type::Bpchar if let Ok(text) = str::from_utf8(bytes) => put(Value::Padded(text.into())),
        _ => put(decode(ty, bytes)?),
    }
    Ok(())
}

/// Whether two values are the same in every detail, as the equal numbers `1.0` and `1.00` are not.
pub fn identical(left: &Value, right: &Value) -> bool {
    let encoded = |value| {
        let mut bytes = Vec::new();
        encode(value, &mut bytes);
        bytes
    };
    match (left, right) {
        (Value::Padded(left), Value::Padded(right)) => left == right,
        (Value::Null | Value::Bool(_) | Value::Int(_) | Value::Text(_), _) => left == right,
        _ => left == right && encoded(left) == encoded(right),
    }
}

fn read(ty: &Type, mut bytes: &[u8]) -> Option<Value> {
    let input = &mut bytes;
    Some(match ty {
        Type::Int2 | Type::Int4 | Type::Int8 | Type::Oid | Type::Xid | Type::Enum(_) => {
            Value::Int(read_int(input)?)
        }
        Type::Text | Type::Varchar => Value::text(str::from_utf8(input).ok()?),
        Type::Bpchar => Value::Padded(str::from_utf8(input).ok()?.into()),
        Type::Bool => Value::Bool(matches!(input, [0 | 1]).then(|| input[0] == 1)?),
        Type::Float4 | Type::Float8 => Value::Float(f64::from_be_bytes(bytes.try_into().ok()?)),
        Type::Numeric => Value::Numeric(Numeric::decode_stored(input).ok()?),
        Type::Bytea => bytes.into(),
        Type::Uuid => Value::Uuid(bytes.try_into().ok()?),
        Type::Date => Value::Date(read_int(input)?.try_into().ok()?),
        Type::Time => Value::Time(read_int(input)?),
        Type::Timestamp => Value::Timestamp(read_int(input)?),
        Type::TimestampTz => Value::TimestampTz(read_int(input)?),
        Type::TimeTz => TimeTz { micros: read_signed(input)?, offset: read_signed(input)? }.into(),
        Type::Interval => {
            let (months, days) = (read_signed(input)?, read_signed(input)?);
            Interval { months, days, micros: read_signed(input)? }.into()
        }
        Type::Jsonb => Jsonb::decode_stored(input).ok()?.into(),
        Type::Inet | Type::Cidr => read_inet(input)?.into(),
        Type::Array(_) | Type::Int2Vector | Type::OidVector => read_array(ty.element()?, input)?,
        Type::Record(fields) => {
            let values: Option<_> =
                fields.iter().map(|field| read_part(&field.ty, input)).collect();
            Value::Record(values.filter(|_| input.is_empty())?)
        }
        _ if ty.is_reg() => Value::Int(read_int(input)?),
        _ => Value::text(str::from_utf8(input).ok()?),
    })
}

fn read_inet(bytes: &[u8]) -> Option<Inet> {
    let (&prefix, octets) = bytes.split_first()?;
    let address = match <[u8; 4]>::try_from(octets) {
        Ok(octets) => IpAddr::from(octets),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(octets).ok()?),
    };
    (usize::from(prefix) <= octets.len() * 8).then_some(Inet { address, prefix })
}

fn read_array(element: &Type, input: &mut &[u8]) -> Option<Value> {
    let mut dimensions = Vec::new();
    for _ in 0..read_varint(input)? {
        let lower = read_signed(input)?;
        dimensions.push(Dimension { lower, length: read_varint(input)?.try_into().ok()? });
    }
    let mut elements = Vec::new();
    while !input.is_empty() {
        elements.push(read_part(element, input)?);
    }
    Some(Array::new(dimensions, elements).ok()?.into())
}

fn write_parts(parts: &[Value], out: &mut Vec<u8>) {
    let mut bytes = Vec::new();
    for part in parts {
        encode(part, &mut bytes);
        write_varint(bytes.len() as u64 + u64::from(!part.is_null()), out);
        out.append(&mut bytes);
    }
}

fn read_part(ty: &Type, input: &mut &[u8]) -> Option<Value> {
    match usize::try_from(read_varint(input)?).ok()? {
        0 => Some(Value::Null),
        length => read(ty, input.split_off(..length - 1)?),
    }
}

fn zigzag(int: i64) -> u64 {
    (int << 1 ^ int >> 63) as u64
}

fn unzigzag(bits: u64) -> i64 {
    (bits >> 1) as i64 ^ -((bits & 1) as i64)
}

fn write_int(int: i64, out: &mut Vec<u8>) {
    let bits = zigzag(int);
    let end = out.len() + 8 - bits.leading_zeros() as usize / 8;
    out.extend_from_slice(&bits.to_le_bytes());
    out.truncate(end);
}

/// The number that stands for an integer, a date or a time. `None` if it is damaged.
#[inline]
pub fn read_int(bytes: &[u8]) -> Option<i64> {
    let bits = || bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte));
    (bytes.len() <= 8).then(|| unzigzag(bits()))
}

fn write_signed(ints: &[i64], out: &mut Vec<u8>) {
    ints.iter().for_each(|&int| write_varint(zigzag(int), out));
}

fn read_signed<T: TryFrom<i64>>(input: &mut &[u8]) -> Option<T> {
    unzigzag(read_varint(input)?).try_into().ok()
}

/// Appends an unsigned LEB128 number.
#[inline]
pub fn write_varint(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Takes an unsigned LEB128 number off the front of `input`.
#[inline]
pub fn read_varint(input: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *input.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
