//! Functions that build a date, time or interval from numbers.

use super::calendar::{self, Civil};
use super::casts::session_zone;
use super::{DAY, HOUR, Interval, MINUTE, SECOND, UNIX_EPOCH, Zone, interval, overflow, scan};
use crate::function::Registry;
use crate::{Call, Error, Result, Type, Value};

const FIELDS: &[&str] = &["year", "month", "mday", "hour", "min", "sec", "timezone"];

pub(super) fn register(r: &mut Registry) {
    use Type::{Date, Float8, Int4, Text, Time, Timestamp, TimestampTz};
    let fields = [Int4, Int4, Int4, Int4, Int4, Float8, Text];
    r.scalar("make_date", &fields[..3], Date, |c| super::checked_date(days(c)?).map(Value::Date))
        .param_names(&["year", "month", "day"]);
    r.scalar("make_time", &fields[3..6], Time, |c| time(c, 0).map(Value::Time))
        .param_names(&FIELDS[3..6]);
    r.scalar("make_timestamp", &fields[..6], Timestamp, |c| {
        timestamp(c, &Zone::UTC).map(Value::Timestamp)
    })
    .param_names(&FIELDS[..6]);
    r.scalar("make_timestamptz", &fields[..6], TimestampTz, |c| {
        timestamp(c, session_zone(c)).map(Value::TimestampTz)
    })
    .param_names(&FIELDS[..6])
    .stable();
    r.scalar("make_timestamptz", fields, TimestampTz, |c| {
        timestamp(c, &zone(c.str(6)?)?).map(Value::TimestampTz)
    })
    .param_names(FIELDS)
    .stable();
    let mut zeros = vec![Value::Int(0); 6];
    zeros.push(Value::Float(0.0));
    r.scalar(
        "make_interval",
        [Int4, Int4, Int4, Int4, Int4, Int4, Float8],
        Type::Interval,
        make_interval,
    )
    .param_names(&["years", "months", "weeks", "days", "hours", "mins", "secs"])
    .defaults(zeros);
    r.scalar("to_timestamp", [Float8], TimestampTz, |c| {
        from_epoch(c.float(0)?).map(Value::TimestampTz)
    });
}

/// From the first three arguments. A negative year is BC.
fn days(call: &Call) -> Result<i64> {
    let (year, month, day) = (call.int(0)?, call.int(1)?, call.int(2)?);
    let civil = Civil::new(year + i64::from(year < 0), month, day);
    if year == 0 || !civil.is_valid() {
        return Err(overflow(format!("date field value out of range: {year}-{month:02}-{day:02}")));
    }
    Ok(civil.days())
}

/// From three arguments, starting at `first`.
fn time(call: &Call, first: usize) -> Result<i64> {
    let (hour, minute, second) = (call.int(first)?, call.int(first + 1)?, call.float(first + 2)?);
    let micros = (second * 1e6).round_ties_even();
    let valid =
        (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60e6).contains(&micros);
    let time =
        valid.then(|| hour * HOUR + minute * MINUTE + micros as i64).filter(|time| *time <= DAY);
    time.ok_or_else(|| {
        overflow(format!("time field value out of range: {hour}:{minute:02}:{second:02}"))
    })
}

fn timestamp(call: &Call, zone: &Zone) -> Result<i64> {
    super::checked_timestamp(
        calendar::join(days(call)?, time(call, 3)?).map(|local| zone.instant(local)),
    )
}

/// Here, unlike in `AT TIME ZONE`, a signed number counts to the east.
fn zone(text: &str) -> Result<Zone> {
    let offset =
        text.strip_prefix(['+', '-']).map(|digits| scan::offset(text.starts_with('-'), digits));
    match offset {
        Some(Ok(offset)) => Ok(Zone::fixed(offset)),
        Some(Err(scan::Flaw::Offset)) => {
            Err(Error::invalid_parameter(format!("numeric time zone \"{text}\" out of range")))
        }
        _ if text.starts_with(|c: char| c.is_ascii_digit()) => Err(Error::invalid_parameter(
            format!("invalid input syntax for type numeric time zone: \"{text}\""),
        )
        .with_hint("Numeric time zones must have \"-\" or \"+\" as first character.")),
        _ => Zone::from_argument(text),
    }
}

fn make_interval(call: &Call) -> Result<Value> {
    let scaled =
        |index, scale: i64| call.int(index).map(|count| i128::from(count) * i128::from(scale));
    let micros = (call.float(6)? * 1e6).round_ties_even();
    if micros.is_nan() || micros.abs() > i64::MAX as f64 {
        return Err(interval::out_of_range());
    }
    let micros = scaled(4, HOUR)? + scaled(5, MINUTE)? + micros as i128;
    Ok(Interval::checked(scaled(0, 12)? + scaled(1, 1)?, scaled(2, 7)? + scaled(3, 1)?, micros)?
        .into())
}

fn from_epoch(seconds: f64) -> Result<i64> {
    if seconds.is_nan() {
        Err(overflow("timestamp cannot be NaN"))
    } else if seconds.is_infinite() {
        Ok(super::infinite_timestamp(seconds < 0.0))
    } else {
        super::checked_timestamp(
            ((seconds + (UNIX_EPOCH / SECOND) as f64) * 1e6).round_ties_even() as i64
        )
    }
}
