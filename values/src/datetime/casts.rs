//! Conversions among the date and time types, to a precision, and between zones.

use std::borrow::Borrow;

use super::arithmetic::{date_of, midnight, to_instant, to_local, zone_of};
use super::{
    DAY, Interval, SECOND, TimeTz, Zone, interval, is_finite, now, overflow, round_micros,
};
use crate::Coercion::{Assignment, Implicit};
use crate::function::Registry;
use crate::types::typmod;
use crate::{Call, Error, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Date, Text, Time, TimeTz, Timestamp, TimestampTz};

    r.cast(Date, Timestamp, Implicit, |c| midnight(c.date(0)?).map(Value::Timestamp));
    r.cast(Date, TimestampTz, Implicit, |c| {
        to_instant(midnight(c.date(0)?)?, session_zone(c)).map(Value::TimestampTz)
    })
    .stable();
    r.cast(Timestamp, TimestampTz, Implicit, in_session_zone).stable();
    r.cast(TimestampTz, Timestamp, Assignment, in_session_zone).stable();
    r.cast(Timestamp, Date, Assignment, date);
    r.cast(TimestampTz, Date, Assignment, date).stable();
    r.cast(Timestamp, Time, Assignment, time);
    r.cast(TimestampTz, Time, Assignment, time).stable();
    r.cast(TimestampTz, TimeTz, Assignment, |c| {
        Ok(clock_at(c.timestamp(0)?, session_zone(c)).into())
    })
    .stable();
    r.cast(Time, TimeTz, Implicit, time_in_session_zone).stable();
    r.cast(TimeTz, Time, Assignment, |c| Ok(Value::Time(c.timetz(0)?.micros)));
    r.cast(Time, Type::Interval, Implicit, |c| Ok(Interval::from_micros(c.time(0)?).into()));
    r.cast(Type::Interval, Time, Assignment, |c| match c.interval(0)? {
        interval if interval.is_finite() => Ok(Value::Time(interval.micros.rem_euclid(DAY))),
        _ => Err(overflow("cannot convert infinite interval to time")),
    });

    for (from, to) in [(Timestamp, TimestampTz), (TimestampTz, Timestamp), (TimeTz, TimeTz)] {
        r.scalar("timezone", [from.clone()], to.clone(), in_session_zone).stable();
        r.scalar("timezone", [Type::Interval, from.clone()], to.clone(), |c| {
            at_zone(c, 1, || displaced(c))
        });
        let depends_on_today = from == TimeTz;
        let by_name = r.scalar("timezone", [Text, from], to, |c| {
            at_zone(c, 1, || Zone::from_argument(c.str(0)?))
        });
        if depends_on_today {
            by_name.stable();
        }
    }
}

pub(crate) fn apply_typmod(_: &Type, value: Value, typmod: i32) -> Result<Value> {
    let digits = typmod::seconds_precision(typmod).unwrap_or(6);
    let round =
        |micros| round_micros(micros, digits).filter(|_| is_finite(micros)).unwrap_or(micros);
    Ok(match value {
        Value::Time(micros) => Value::Time(round(micros)),
        Value::TimeTz(time) => TimeTz { micros: round(time.micros), ..time }.into(),
        Value::Timestamp(local) => Value::Timestamp(round(local)),
        Value::TimestampTz(instant) => Value::TimestampTz(round(instant)),
        Value::Interval(interval) => interval.restricted(typmod)?.into(),
        other => other,
    })
}

pub(super) fn session_zone<'a>(call: &Call<'a>) -> &'a Zone {
    &call.env.date_settings().zone
}

/// What a zone's clocks show at an instant, if it is finite.
pub(super) fn clock_at(instant: i64, zone: &Zone) -> Option<TimeTz> {
    let clock =
        || TimeTz { micros: zone.local(instant).rem_euclid(DAY), offset: zone.offset_at(instant) };
    is_finite(instant).then(clock)
}

fn date(call: &Call) -> Result<Value> {
    Ok(Value::Date(date_of(call.timestamp(0)?, zone_of(call, 0))))
}

fn time(call: &Call) -> Result<Value> {
    let clock = clock_at(call.timestamp(0)?, zone_of(call, 0));
    Ok(clock.map_or(Value::Null, |clock| Value::Time(clock.micros)))
}

fn time_in_session_zone(call: &Call) -> Result<Value> {
    let (zone, micros) = (session_zone(call), call.time(0)?);
    let today = midnight(date_of(now(call.env), zone))?;
    Ok(TimeTz { micros, offset: zone.offset_for(today + micros) }.into())
}

fn in_session_zone(call: &Call) -> Result<Value> {
    at_zone(call, 0, || Ok(session_zone(call)))
}

/// `AT TIME ZONE`, of the argument at `index`. An infinity needs no zone.
fn at_zone<Z: Borrow<Zone>>(
    call: &Call,
    index: usize,
    zone: impl Fn() -> Result<Z>,
) -> Result<Value> {
    let chosen = call.arg(index).as_timestamp().is_none_or(is_finite).then(zone).transpose()?;
    let zone = chosen.as_ref().map_or(session_zone(call), Borrow::borrow);
    match *call.arg(index) {
        Value::Timestamp(local) => to_instant(local, zone).map(Value::TimestampTz),
        Value::TimestampTz(instant) => to_local(instant, zone).map(Value::Timestamp),
        ref time => {
            let offset = zone.offset_at(now(call.env));
            let micros = (time.timetz()?.utc() + i64::from(offset) * SECOND).rem_euclid(DAY);
            Ok(TimeTz { micros, offset }.into())
        }
    }
}

/// The zone that the first argument, an interval east of Greenwich, stands for.
fn displaced(call: &Call) -> Result<Zone> {
    let displacement = call.interval(0)?;
    let problem = match i32::try_from(displacement.micros / SECOND) {
        _ if !displacement.is_finite() => "must be finite",
        _ if displacement.months != 0 || displacement.days != 0 => {
            "must not include months or days"
        }
        Ok(offset) => return Ok(Zone::fixed(offset)),
        Err(_) => "is out of range",
    };
    let mut text = String::new();
    interval::format(displacement, call.env.date_settings().interval_style, &mut text);
    Err(Error::invalid_parameter(format!("interval time zone \"{text}\" {problem}")))
}
