//! The current time, ages, periods and series (manual, 9.9 and 9.26).

use std::cmp::Ordering;

use super::arithmetic::{age, date_of, midnight, to_instant, zone_of};
use super::casts::{apply_typmod, clock_at, session_zone};
use super::operators::shifted;
use super::{Zone, from_unix, is_finite, now, widen};
use crate::function::{Registry, Rows};
use crate::types::typmod;
use crate::{Call, Error, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, Date, Interval, Text, Time, TimeTz, Timestamp, TimestampTz};
    register_clocks(r);

    r.scalar("isfinite", [Date], Bool, |c| Ok(is_finite(widen(c.date(0)?)).into()));
    r.scalar("isfinite", [Interval], Bool, |c| Ok(c.interval(0)?.is_finite().into()));
    r.scalar("justify_hours", [Interval], Interval, |c| Ok(c.interval(0)?.justify_hours()?.into()));
    r.scalar("justify_days", [Interval], Interval, |c| Ok(c.interval(0)?.justify_days()?.into()));
    r.scalar("justify_interval", [Interval], Interval, |c| Ok(c.interval(0)?.justify()?.into()));
    for ty in [Timestamp, TimestampTz] {
        r.scalar("isfinite", [ty.clone()], Bool, |c| Ok(is_finite(c.timestamp(0)?).into()));
        r.scalar("age", [ty.clone()], Interval, age_today).stable();
        r.scalar("age", [ty.clone(), ty], Interval, |c| {
            Ok(age(c.timestamp(0)?, c.timestamp(1)?, zone_of(c, 0))?.into())
        });
    }

    for ty in [Time, Timestamp, TimestampTz] {
        for ends in [[&ty, &ty], [&ty, &Interval], [&Interval, &ty], [&Interval, &Interval]] {
            let params = [&ty, ends[0], &ty, ends[1]].map(Type::clone);
            let entry = r.scalar("overlaps", params, Bool, overlaps).called_on_null();
            if ty == TimestampTz && ends.contains(&&Interval) {
                entry.stable();
            }
        }
    }
    r.scalar("overlaps", vec![TimeTz; 4], Bool, overlaps).called_on_null();

    r.scalar("date_add", [TimestampTz, Interval], TimestampTz, |c| shift(c, 1)).stable();
    r.scalar("date_add", [TimestampTz, Interval, Text], TimestampTz, |c| shift(c, 1));
    r.scalar("date_subtract", [TimestampTz, Interval], TimestampTz, |c| shift(c, -1)).stable();
    r.scalar("date_subtract", [TimestampTz, Interval, Text], TimestampTz, |c| shift(c, -1));
    r.set("generate_series", [Timestamp, Timestamp, Interval], Timestamp, series);
    r.set("generate_series", [TimestampTz, TimestampTz, Interval], TimestampTz, series).stable();
    r.set("generate_series", [TimestampTz, TimestampTz, Interval, Text], TimestampTz, series);
}

fn register_clocks(r: &mut Registry) {
    use Type::{Date, Int4, Text, Time, TimeTz, Timestamp, TimestampTz};
    for (name, ty) in
        [("now", TimestampTz), ("transaction_timestamp", TimestampTz), ("current_date", Date)]
    {
        r.scalar(name, [], ty, current).stable();
    }
    let with_precision = [
        ("current_timestamp", TimestampTz),
        ("localtimestamp", Timestamp),
        ("current_time", TimeTz),
        ("localtime", Time),
    ];
    for (name, ty) in with_precision {
        r.scalar(name, [], ty.clone(), current).stable();
        r.scalar(name, [Int4], ty, |c| {
            apply_typmod(c.returns, current(c)?, typmod::parse(c.returns, &[c.int(0)?])?)
        })
        .stable();
    }
    r.scalar("statement_timestamp", [], TimestampTz, |c| {
        Ok(Value::TimestampTz(from_unix(c.env.statement_time())))
    })
    .stable();
    r.scalar("clock_timestamp", [], TimestampTz, |c| {
        Ok(Value::TimestampTz(from_unix(c.env.clock_time())))
    })
    .volatile();
    r.scalar("timeofday", [], Text, |c| {
        let now = Value::TimestampTz(from_unix(c.env.clock_time()));
        crate::formatting::format_datetime(&now, "Dy Mon DD HH24:MI:SS.US YYYY TZ", c.env)
    })
    .volatile();
}

/// The transaction's start, as the type that the function returns.
fn current(call: &Call) -> Result<Value> {
    let (now, zone) = (now(call.env), session_zone(call));
    Ok(match call.returns {
        Type::Date => Value::Date(date_of(now, zone)),
        Type::Time => Value::Time(zone.local(now).rem_euclid(super::DAY)),
        Type::TimeTz => clock_at(now, zone).into(),
        Type::Timestamp => Value::Timestamp(zone.local(now)),
        _ => Value::TimestampTz(now),
    })
}

fn age_today(call: &Call) -> Result<Value> {
    let zone = zone_of(call, 0);
    let today = to_instant(midnight(date_of(now(call.env), session_zone(call)))?, zone)?;
    Ok(age(today, call.timestamp(0)?, zone)?.into())
}

/// The zone that the argument at `index` names, or else that of the first argument.
fn chosen_zone(call: &Call, index: usize) -> Result<Zone> {
    call.arg(index).as_str().map_or_else(|| Ok(zone_of(call, 0).clone()), Zone::from_argument)
}

fn shift(call: &Call, sign: i64) -> Result<Value> {
    shifted(call.arg(0), call.interval(1)?, sign, &chosen_zone(call, 2)?)
}

/// Periods include their start and not their end. An unknown end sorts last, and leaves the
/// answer unknown unless the other period is known to contain this one's start.
fn overlaps(call: &Call) -> Result<Value> {
    let period = |first: usize| -> Result<[Value; 2]> {
        let start = call.arg(first);
        let end = match call.arg(first + 1) {
            Value::Interval(_) if start.is_null() => Value::Null,
            Value::Interval(length) => shifted(start, *length, 1, zone_of(call, first))?,
            end => end.clone(),
        };
        Ok(if *start <= end { [start.clone(), end] } else { [end, start.clone()] })
    };
    let mut periods = [period(0)?, period(2)?];
    periods.sort();
    let [[first_start, first_end], [second_start, second_end]] = periods;
    Ok(if second_start.is_null() || first_end.is_null() {
        Value::Null
    } else if first_start != second_start && second_start < first_end {
        true.into()
    } else {
        (!second_end.is_null()).then_some(first_start == second_start).into()
    })
}

fn series(call: &Call) -> Result<Rows> {
    let (end, step, zone) = (call.arg(1).clone(), call.interval(2)?, chosen_zone(call, 3)?);
    let beyond = match step.span().cmp(&0) {
        Ordering::Equal => return Err(Error::invalid_parameter("step size cannot equal zero")),
        _ if !step.is_finite() => {
            return Err(Error::invalid_parameter("step size cannot be infinite"));
        }
        direction => direction,
    };
    let values =
        std::iter::successors(Some(Ok(call.arg(0).clone())), move |previous: &Result<Value>| {
            Some(shifted(previous.as_ref().ok()?, step, 1, &zone))
        });
    Ok(Box::new(
        values.take_while(move |value| !matches!(value, Ok(value) if value.cmp(&end) == beyond)),
    ))
}
