//! `uuid`.

use uuid::{Builder, Uuid, Variant};

use crate::function::Registry;
use crate::{Call, Error, Result, Type, Value, datetime};

/// Takes 32 hexadecimal digits, perhaps in braces, with a hyphen after any group of four.
pub(crate) fn parse(text: &str) -> Result<[u8; 16]> {
    let invalid = || Error::invalid_text(Type::Uuid, text);
    let braced = text.strip_prefix('{').and_then(|inner| inner.strip_suffix('}'));
    let mut rest = braced.unwrap_or(text).as_bytes();
    let mut bytes = [0; 16];
    for (index, pair) in bytes.chunks_mut(2).enumerate() {
        if index > 0 {
            rest = rest.strip_prefix(b"-").unwrap_or(rest);
        }
        let digits = rest.split_off(..4).ok_or_else(invalid)?;
        hex::decode_to_slice(digits, pair).map_err(|_| invalid())?;
    }
    if rest.is_empty() { Ok(bytes) } else { Err(invalid()) }
}

pub(crate) fn format(bytes: [u8; 16], out: &mut String) {
    out.push_str(Uuid::from_bytes(bytes).hyphenated().encode_lower(&mut Uuid::encode_buffer()));
}

pub(super) fn register(r: &mut Registry) {
    for name in ["gen_random_uuid", "uuidv4"] {
        r.scalar(name, [], Type::Uuid, |c| Ok(built(Builder::from_random_bytes(random(c)))))
            .volatile();
    }
    r.scalar("uuidv7", [], Type::Uuid, time_ordered).volatile();
    r.scalar("uuid_extract_timestamp", [Type::Uuid], Type::TimestampTz, timestamp);
    r.scalar("uuid_extract_version", [Type::Uuid], Type::Int2, |c| {
        let uuid = Uuid::from_bytes(c.uuid(0)?);
        Ok((uuid.get_variant() == Variant::RFC4122).then(|| uuid.get_version_num() as i64).into())
    });
}

/// Version 7, with the fraction of the millisecond in the twelve bits after the version.
fn time_ordered(call: &Call) -> Result<Value> {
    let micros = call.env.clock_time().max(0) as u64;
    let mut tail: [u8; 10] = random(call);
    tail[..2].copy_from_slice(&((micros % 1000 * 4096 / 1000) as u16).to_be_bytes());
    Ok(built(Builder::from_unix_timestamp_millis(micros / 1000, &tail)))
}

fn timestamp(call: &Call) -> Result<Value> {
    let uuid = Uuid::from_bytes(call.uuid(0)?);
    let time = uuid.get_timestamp().filter(|_| uuid.get_variant() == Variant::RFC4122);
    let micros = time.map(|time| time.to_unix()).and_then(|(seconds, nanos)| {
        (seconds as i64).checked_mul(1_000_000)?.checked_add(i64::from(nanos / 1000))
    });
    Ok(micros.map(|micros| Value::TimestampTz(datetime::from_unix(micros))).into())
}

fn random<const N: usize>(call: &Call) -> [u8; N] {
    let mut bytes = [0; N];
    for chunk in bytes.chunks_mut(8) {
        chunk.copy_from_slice(&call.env.random().to_le_bytes()[..chunk.len()]);
    }
    bytes
}

fn built(builder: Builder) -> Value {
    Value::Uuid(builder.into_uuid().into_bytes())
}
