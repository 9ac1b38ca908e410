//! The arithmetic operators of dates, times and intervals (manual, table 9.32).

use super::arithmetic::{add, add_days, add_to_time, days_between, difference, midnight, zone_of};
use super::{Interval, TimeTz, checked_timestamp, is_finite};
use crate::function::Registry;
use crate::{Call, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Date, Float8, Int4, Time, TimeTz, Timestamp, TimestampTz};
    const INTERVAL: Type = Type::Interval;

    for (ty, sum) in [(Date, Timestamp), (Time, Time), (TimeTz, TimeTz), (Timestamp, Timestamp)] {
        r.scalar("+", [ty.clone(), INTERVAL], sum.clone(), |c| shift(c, 0, 1));
        r.scalar("+", [INTERVAL, ty.clone()], sum.clone(), |c| shift(c, 1, 1));
        r.scalar("-", [ty, INTERVAL], sum, |c| shift(c, 0, -1));
    }
    r.scalar("+", [TimestampTz, INTERVAL], TimestampTz, |c| shift(c, 0, 1)).stable();
    r.scalar("+", [INTERVAL, TimestampTz], TimestampTz, |c| shift(c, 1, 1)).stable();
    r.scalar("-", [TimestampTz, INTERVAL], TimestampTz, |c| shift(c, 0, -1)).stable();

    r.scalar("+", [Date, Int4], Date, |c| add_days(c.date(0)?, c.int(1)?).map(Value::Date));
    r.scalar("+", [Int4, Date], Date, |c| add_days(c.date(1)?, c.int(0)?).map(Value::Date));
    r.scalar("-", [Date, Int4], Date, |c| add_days(c.date(0)?, -c.int(1)?).map(Value::Date));
    for (time, sum) in [(Time, Timestamp), (TimeTz, TimestampTz)] {
        r.scalar("+", [Date, time.clone()], sum.clone(), |c| at_time(c.date(0)?, c.arg(1)));
        r.scalar("+", [time, Date], sum, |c| at_time(c.date(1)?, c.arg(0)));
    }

    r.scalar("-", [Date, Date], Int4, |c| Ok(days_between(c.date(0)?, c.date(1)?)?.into()));
    r.scalar("-", [Time, Time], INTERVAL, |c| {
        Ok(Interval::from_micros(c.time(0)? - c.time(1)?).into())
    });
    for ty in [Timestamp, TimestampTz] {
        r.scalar("-", [ty.clone(), ty], INTERVAL, |c| {
            Ok(difference(c.timestamp(0)?, c.timestamp(1)?)?.into())
        });
    }

    r.scalar("-", [INTERVAL], INTERVAL, |c| Ok(c.interval(0)?.negated()?.into()));
    r.scalar("+", [INTERVAL; 2], INTERVAL, |c| Ok(c.interval(0)?.plus(c.interval(1)?, 1)?.into()));
    r.scalar("-", [INTERVAL; 2], INTERVAL, |c| Ok(c.interval(0)?.plus(c.interval(1)?, -1)?.into()));
    r.scalar("*", [INTERVAL, Float8], INTERVAL, |c| Ok(c.interval(0)?.times(c.float(1)?)?.into()));
    r.scalar("*", [Float8, INTERVAL], INTERVAL, |c| Ok(c.interval(1)?.times(c.float(0)?)?.into()));
    r.scalar("/", [INTERVAL, Float8], INTERVAL, |c| {
        Ok(c.interval(0)?.divided_by(c.float(1)?)?.into())
    });
}

/// Moves the argument at `index` by the interval that is the other one.
fn shift(call: &Call, index: usize, sign: i64) -> Result<Value> {
    shifted(call.arg(index), call.interval(1 - index)?, sign, zone_of(call, index))
}

/// `sign` is 1 to move forwards and -1 to move back.
pub(super) fn shifted(
    value: &Value,
    interval: Interval,
    sign: i64,
    zone: &super::Zone,
) -> Result<Value> {
    let moved =
        |timestamp| add(timestamp, if sign < 0 { interval.negated()? } else { interval }, zone);
    Ok(match *value {
        Value::Date(date) => Value::Timestamp(moved(midnight(date)?)?),
        Value::Timestamp(local) => Value::Timestamp(moved(local)?),
        Value::TimestampTz(instant) => Value::TimestampTz(moved(instant)?),
        Value::TimeTz(time) => {
            TimeTz { micros: add_to_time(time.micros, interval, sign)?, ..time }.into()
        }
        _ => Value::Time(add_to_time(value.time()?, interval, sign)?),
    })
}

fn at_time(date: i32, time: &Value) -> Result<Value> {
    let start = midnight(date)?;
    let after =
        |micros| if is_finite(start) { checked_timestamp(start + micros) } else { Ok(start) };
    match time {
        Value::TimeTz(time) => after(time.utc()).map(Value::TimestampTz),
        _ => after(time.time()?).map(Value::Timestamp),
    }
}
