//! The binary wire forms: the counts themselves, big-endian.

use super::{DAY, Interval, TimeTz, checked_date, checked_timestamp, is_finite, overflow, widen};
use crate::binary::Reader;
use crate::{Env, Error, Result, SqlState, Type, Value};

const OFFSET_LIMIT_SECONDS: u32 = 16 * 3600;

pub(crate) fn parse_binary(ty: &Type, bytes: &[u8], _: &dyn Env) -> Result<Value> {
    let mut reader = Reader::new(bytes);
    let timestamp = |micros| if is_finite(micros) { checked_timestamp(micros) } else { Ok(micros) };
    let time = |micros| {
        if (0..=DAY).contains(&micros) { Ok(micros) } else { Err(overflow("time out of range")) }
    };
    let value = match ty {
        Type::Date => {
            let days = reader.i32()?;
            Value::Date(if is_finite(widen(days)) { checked_date(days.into())? } else { days })
        }
        Type::Time => Value::Time(time(reader.i64()?)?),
        Type::TimeTz => {
            TimeTz { micros: time(reader.i64()?)?, offset: east(reader.i32()?)? }.into()
        }
        Type::Timestamp => Value::Timestamp(timestamp(reader.i64()?)?),
        Type::TimestampTz => Value::TimestampTz(timestamp(reader.i64()?)?),
        _ => Interval { micros: reader.i64()?, days: reader.i32()?, months: reader.i32()? }.into(),
    };
    reader.finish()?;
    Ok(value)
}

/// The wire counts seconds to the west.
fn east(west: i32) -> Result<i32> {
    if west.unsigned_abs() >= OFFSET_LIMIT_SECONDS {
        let state = SqlState::INVALID_TIME_ZONE_DISPLACEMENT_VALUE;
        return Err(Error::new(state, "time zone displacement out of range"));
    }
    Ok(-west)
}

pub(crate) fn format_binary(
    ty: &Type,
    value: &Value,
    _: &dyn Env,
    out: &mut Vec<u8>,
) -> Result<()> {
    match *value {
        Value::Date(days) => out.extend(days.to_be_bytes()),
        Value::Time(micros) | Value::Timestamp(micros) | Value::TimestampTz(micros) => {
            out.extend(micros.to_be_bytes());
        }
        Value::TimeTz(TimeTz { micros, offset }) => {
            out.extend(micros.to_be_bytes());
            out.extend(offset.saturating_neg().to_be_bytes());
        }
        Value::Interval(Interval { months, days, micros }) => {
            out.extend(micros.to_be_bytes());
            out.extend(days.to_be_bytes());
            out.extend(months.to_be_bytes());
        }
        _ => return Err(value.mismatch(ty)),
    }
    Ok(())
}
