//! Makes a value of each date or time type from text.

use super::calendar::{self, Civil};
use super::fields::{self, Context, Reading, Written};
use super::scan::{Flaw, Scanned};
use super::{DAY, HOUR, MINUTE, SECOND, TimeTz, Zone, interval};
use crate::types::typmod;
use crate::{Env, Result, Type, Value};

pub(crate) fn parse_text(ty: &Type, text: &str, env: &dyn Env) -> Result<Value> {
    if *ty == Type::Interval {
        return parse_interval(text, typmod::NONE, env);
    }
    let settings = env.date_settings();
    let context = Context {
        order: settings.date_style.order,
        zone: &settings.zone,
        now: &|| super::now(env),
        wants_time: matches!(ty, Type::Time | Type::TimeTz),
    };
    let reading = plain_iso(text.as_bytes()).map_or_else(|| fields::read(text, &context), Ok);
    let value =
        reading.and_then(|reading| convert(ty, reading, &context)).map_err(|flaw| match ty {
            Type::Time | Type::Timestamp => flaw.error(&ty.name(), text),
            _ => flaw.error(&ty.to_string(), text),
        })?;
    let kind = if *ty == Type::Date { "date" } else { "timestamp" };
    value.ok_or_else(|| super::overflow(format!("{kind} out of range: \"{text}\"")))
}

/// An interval's modifier decides what its text means: `interval '1' year`.
pub(crate) fn parse_interval(text: &str, typmod: i32, env: &dyn Env) -> Result<Value> {
    let interval = interval::parse(text, typmod, env.date_settings().interval_style)?;
    Ok(interval.restricted(typmod)?.into())
}

/// The spelling that bulk loads use, `2024-01-02[ 03:04:05[.678]]`, read without allocating.
fn plain_iso(text: &[u8]) -> Option<Reading> {
    let number = |digits: &[u8]| {
        let push =
            |sum: i64, byte: &u8| Some(sum * 10 + i64::from(char::from(*byte).to_digit(10)?));
        digits.iter().try_fold(0, push)
    };
    let &[a, b, c, d, b'-', e, f, b'-', g, h, ref clock @ ..] = text else { return None };
    let civil = Civil::new(number(&[a, b, c, d])?, number(&[e, f])?, number(&[g, h])?);
    let time = match *clock {
        [] => None,
        [
            b' ' | b'T',
            a @ b'0'..=b'2',
            b,
            b':',
            c @ b'0'..=b'5',
            d,
            b':',
            e @ b'0'..=b'5',
            f,
            ref rest @ ..,
        ] => {
            let fraction = match rest {
                [] => 0,
                [b'.', digits @ ..] if digits.len() <= 6 => {
                    number(digits)? * 10_i64.pow(6 - digits.len() as u32)
                }
                _ => return None,
            };
            Some(
                number(&[a, b])? * HOUR
                    + number(&[c, d])? * MINUTE
                    + number(&[e, f])? * SECOND
                    + fraction,
            )
        }
        _ => return None,
    };
    let valid = civil.year > 0 && civil.is_valid() && time <= Some(DAY);
    valid.then(|| Reading::Finite { days: Some(civil.days()), time, zone: None })
}

/// `None` if the value is beyond the type's range.
fn convert(ty: &Type, reading: Reading, context: &Context<'_>) -> Scanned<Option<Value>> {
    let (days, time, zone) = match (reading, ty) {
        (Reading::Finite { days, time, zone }, _) => (days, time, zone),
        (Reading::Infinity { negative }, _) => return infinity(ty, negative).map(Some),
    };
    if context.wants_time {
        let micros = time.ok_or(Flaw::Syntax)?;
        let offset = time_offset(days, micros, zone, context)?;
        let with_zone = *ty == Type::TimeTz;
        return Ok(Some(if with_zone {
            TimeTz { micros, offset }.into()
        } else {
            Value::Time(micros)
        }));
    }
    let days = days.ok_or(Flaw::Syntax)?;
    let local = calendar::join(days, time.unwrap_or(0));
    let instant = |local: i64| match &zone {
        Some(Written::Offset(offset)) => local.saturating_sub(i64::from(*offset) * SECOND),
        Some(Written::Named(zone)) => zone.instant(local),
        None => context.zone.instant(local),
    };
    Ok(match ty {
        Type::Date => super::checked_date(days).map(Value::Date).ok(),
        Type::Timestamp => super::checked_timestamp(local).map(Value::Timestamp).ok(),
        _ => super::checked_timestamp(local.map(instant)).map(Value::TimestampTz).ok(),
    })
}

fn infinity(ty: &Type, negative: bool) -> Scanned<Value> {
    match ty {
        Type::Date => Ok(Value::Date(super::infinite_date(negative))),
        Type::Timestamp => Ok(Value::Timestamp(super::infinite_timestamp(negative))),
        Type::TimestampTz => Ok(Value::TimestampTz(super::infinite_timestamp(negative))),
        _ => Err(Flaw::Syntax),
    }
}

/// A written zone whose offset varies needs a date; the session's zone makes do with today.
fn time_offset(
    days: Option<i64>,
    micros: i64,
    zone: Option<Written>,
    context: &Context<'_>,
) -> Scanned<i32> {
    let on = |zone: &Zone, days| calendar::join(days, micros).map(|local| zone.offset_for(local));
    let today = || calendar::split(context.zone.local((context.now)())).0;
    match (zone, days) {
        (Some(Written::Offset(offset)), _) => Some(offset),
        (Some(Written::Named(zone)), Some(days)) => on(&zone, days),
        (Some(Written::Named(zone)), None) => zone.constant_offset(),
        (None, days) => on(context.zone, days.unwrap_or_else(today)),
    }
    .ok_or(Flaw::Syntax)
}
