//! `date_trunc` and `date_bin` (manual, 9.9.2 and 9.9.3).

use super::arithmetic::zone_of;
use super::calendar::{self, Civil};
use super::unit::Unit;
use super::{Zone, checked_timestamp, interval, is_finite, overflow};
use crate::function::Registry;
use crate::{Call, Error, Result, SqlState, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Interval, Text, Timestamp, TimestampTz};
    r.scalar("date_trunc", [Text, Timestamp], Timestamp, |c| date_trunc(c, zone_of(c, 1)));
    r.scalar("date_trunc", [Text, TimestampTz], TimestampTz, |c| date_trunc(c, zone_of(c, 1)))
        .stable();
    r.scalar("date_trunc", [Text, TimestampTz, Text], TimestampTz, |c| {
        date_trunc(c, &Zone::from_argument(c.str(2)?)?)
    });
    r.scalar("date_trunc", [Text, Interval], Interval, |c| {
        let truncated = |unit| Ok(c.interval(1)?.truncated(unit).map(Value::from));
        Unit::apply(c.str(0)?, Unit::OffsetMinute, c.ty(1), truncated)
    });
    for ty in [Timestamp, TimestampTz] {
        r.scalar("date_bin", [Interval, ty.clone(), ty.clone()], ty, date_bin);
    }
}

fn result(call: &Call, timestamp: i64) -> Value {
    match call.returns {
        Type::Timestamp => Value::Timestamp(timestamp),
        _ => Value::TimestampTz(timestamp),
    }
}

fn date_trunc(call: &Call, zone: &Zone) -> Result<Value> {
    let timestamp = call.timestamp(1)?;
    let truncated = Unit::apply(call.str(0)?, Unit::OffsetMinute, call.ty(1), |unit| match unit {
        _ if unit.is_offset() => Ok(None),
        _ if is_finite(timestamp) => checked_timestamp(truncated(timestamp, unit, zone)).map(Some),
        _ => Ok(Some(timestamp)),
    })?;
    Ok(result(call, truncated))
}

/// Below a day the offset is kept, so each of a repeated hour's two passes truncates to itself.
fn truncated(timestamp: i64, unit: Unit, zone: &Zone) -> Option<i64> {
    let (days, time) = calendar::split(zone.local(timestamp));
    let first_day = match (unit.micros(), unit.months()) {
        (Some(step), _) => return Some(timestamp - time % step),
        (_, Some(step)) => {
            let Civil { year, month, .. } = Civil::from_days(days);
            // Centuries and millennia begin with their year 1.
            let origin = i64::from(unit >= Unit::Century);
            let months = ((year - origin) * 12 + month - 1).div_euclid(step) * step;
            Civil::new(origin, 1, 1).add_months(months).days()
        }
        _ if unit == Unit::Week => days - calendar::iso_weekday(days) + 1,
        _ => days,
    };
    Some(zone.instant(calendar::join(first_day, 0)?))
}

fn date_bin(call: &Call) -> Result<Value> {
    let (stride, timestamp, origin) = (call.interval(0)?, call.timestamp(1)?, call.timestamp(2)?);
    if !is_finite(timestamp) {
        return Ok(result(call, timestamp));
    }
    if !is_finite(origin) {
        return Err(overflow("origin out of range"));
    }
    if !stride.is_finite() {
        return Err(overflow("timestamps cannot be binned into infinite intervals"));
    }
    if stride.months != 0 {
        let message = "timestamps cannot be binned into intervals containing months or years";
        return Err(Error::new(SqlState::FEATURE_NOT_SUPPORTED, message));
    }
    let step = i64::try_from(stride.span()).map_err(|_| interval::out_of_range())?;
    if step <= 0 {
        return Err(overflow("stride must be greater than zero"));
    }
    let elapsed = timestamp.checked_sub(origin).ok_or_else(interval::out_of_range)?;
    Ok(result(call, checked_timestamp(timestamp.checked_sub(elapsed.rem_euclid(step)))?))
}
