//! The string functions of `bytea`.

use super::edit::overlay_range;
use super::slice::substring_range;
use crate::function::Registry;
use crate::scalar::integer::{self, INTEGERS};
use crate::{Call, Coercion, Error, Result, SqlState, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Bytea, Int4, Int8};
    r.family(
        &[Bytea],
        &Int4,
        &[
            (&["length", "octet_length"], |c| Ok((c.bytes(0)?.len() as i64).into())),
            (&["bit_length"], |c| integer::checked(c.returns, Some(c.bytes(0)?.len() as i64 * 8))),
        ],
    );
    r.family(
        &[Bytea, Bytea],
        &Bytea,
        &[
            (&["||"], |c| join(&[c.bytes(0)?, c.bytes(1)?])),
            (&["btrim"], |c| trim(c, true, true)),
            (&["ltrim"], |c| trim(c, true, false)),
            (&["rtrim"], |c| trim(c, false, true)),
        ],
    );
    for params in [&[Bytea, Int4][..], &[Bytea, Int4, Int4]] {
        r.family(params, &Bytea, &[(&["substr", "substring"], substring)]);
    }
    r.scalar("overlay", [Bytea, Bytea, Int4], Bytea, overlay);
    r.scalar("overlay", [Bytea, Bytea, Int4, Int4], Bytea, overlay);
    r.scalar("position", [Bytea, Bytea], Int4, |c| {
        Ok(memchr::memmem::find(c.bytes(0)?, c.bytes(1)?).map_or(0, |at| at as i64 + 1).into())
    });
    r.scalar("reverse", [Bytea], Bytea, |c| {
        Ok(Value::Bytes(c.bytes(0)?.iter().rev().copied().collect()))
    });
    r.scalar("bit_count", [Bytea], Int8, |c| {
        Ok(Value::Int(c.bytes(0)?.iter().map(|byte| i64::from(byte.count_ones())).sum()))
    });
    r.scalar("get_byte", [Bytea, Int4], Int4, |c| Ok(Value::Int(c.bytes(0)?[index(c, 1)?].into())));
    r.scalar("set_byte", [Bytea, Int4, Int4], Bytea, set_byte);
    r.scalar("get_bit", [Bytea, Int8], Int4, get_bit);
    r.scalar("set_bit", [Bytea, Int8, Int4], Bytea, set_bit);
    for int in INTEGERS {
        r.cast(int.clone(), Bytea, Coercion::Explicit, |c| {
            Ok(c.int(0)?.to_be_bytes()[8 - c.ty(0).length() as usize..].into())
        });
        r.cast(Bytea, int, Coercion::Explicit, to_integer);
    }
}

fn join(parts: &[&[u8]]) -> Result<Value> {
    Value::check_size(parts.iter().map(|part| part.len()).sum())?;
    Ok(parts.concat().into())
}

fn trim(call: &Call, start: bool, end: bool) -> Result<Value> {
    let (mut bytes, mut set) = (call.bytes(0)?, [false; 256]);
    call.bytes(1)?.iter().for_each(|&byte| set[usize::from(byte)] = true);
    let in_set = |byte: &&u8| set[usize::from(**byte)];
    if start {
        bytes = &bytes[bytes.iter().take_while(in_set).count()..];
    }
    if end {
        bytes = &bytes[..bytes.len() - bytes.iter().rev().take_while(in_set).count()];
    }
    Ok(bytes.into())
}

fn substring(call: &Call) -> Result<Value> {
    let (bytes, range) = (call.bytes(0)?, substring_range(call)?);
    Ok(bytes[range.start.min(bytes.len())..range.end.min(bytes.len())].into())
}

fn overlay(call: &Call) -> Result<Value> {
    let (bytes, placed) = (call.bytes(0)?, call.bytes(1)?);
    let range = overlay_range(call, placed.len() as i64)?;
    join(&[&bytes[..range.start.min(bytes.len())], placed, &bytes[range.end.min(bytes.len())..]])
}

/// The second argument, checked as an index into the first.
fn index(call: &Call, units_per_byte: i64) -> Result<usize> {
    let (index, units) = (call.int(1)?, call.bytes(0)?.len() as i64 * units_per_byte);
    if !(0..units).contains(&index) {
        let message = format!("index {index} out of valid range, 0..{}", units - 1);
        return Err(Error::new(SqlState::ARRAY_SUBSCRIPT_ERROR, message));
    }
    Ok(index as usize)
}

fn set_byte(call: &Call) -> Result<Value> {
    let mut bytes = call.bytes(0)?.to_vec();
    bytes[index(call, 1)?] = call.int(2)? as u8;
    Ok(bytes.into())
}

fn get_bit(call: &Call) -> Result<Value> {
    let bit = index(call, 8)?;
    Ok(Value::Int((call.bytes(0)?[bit / 8] >> (bit % 8) & 1).into()))
}

fn set_bit(call: &Call) -> Result<Value> {
    let (mut bytes, bit) = (call.bytes(0)?.to_vec(), index(call, 8)?);
    match call.int(2)? {
        0 => bytes[bit / 8] &= !(1 << (bit % 8)),
        1 => bytes[bit / 8] |= 1 << (bit % 8),
        _ => return Err(Error::invalid_parameter("new bit must be 0 or 1")),
    }
    Ok(bytes.into())
}

/// Reads two's complement, high byte first, with zeros before bytes that are too few.
fn to_integer(call: &Call) -> Result<Value> {
    let (bytes, width) = (call.bytes(0)?, call.returns.length() as usize);
    let bits = bytes.iter().fold(0_i64, |bits, &byte| bits << 8 | i64::from(byte));
    let unused = 64 - 8 * width;
    integer::checked(call.returns, (bytes.len() <= width).then_some(bits << unused >> unused))
}
