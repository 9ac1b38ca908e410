//! Calculations on dates and timestamps.
//!
//! Those that depend on the calendar take a zone. A timestamp without time zone behaves as an
//! instant in UTC does, so both types share each function.

use super::calendar::{self, Civil};
use super::interval::out_of_range;
use super::{
    DAY, Interval, Zone, checked_date, checked_timestamp, infinite_timestamp, is_finite, overflow,
    widen,
};
use crate::{Call, Result, Type};

/// The zone in which a call's argument is a wall-clock time: the session's, or none at all.
pub(super) fn zone_of<'a>(call: &Call<'a>, index: usize) -> &'a Zone {
    match call.ty(index) {
        Type::TimestampTz => &call.env.date_settings().zone,
        _ => &Zone::UTC,
    }
}

pub(super) fn midnight(date: i32) -> Result<i64> {
    match widen(date) {
        days if is_finite(days) => checked_timestamp(days.checked_mul(DAY))
            .map_err(|_| overflow("date out of range for timestamp")),
        infinity => Ok(infinity),
    }
}

pub(super) fn date_of(timestamp: i64, zone: &Zone) -> i32 {
    if is_finite(timestamp) {
        calendar::split(zone.local(timestamp)).0 as i32
    } else {
        super::infinite_date(timestamp < 0)
    }
}

pub(super) fn to_local(instant: i64, zone: &Zone) -> Result<i64> {
    if is_finite(instant) { checked_timestamp(zone.local(instant)) } else { Ok(instant) }
}

pub(super) fn to_instant(local: i64, zone: &Zone) -> Result<i64> {
    if is_finite(local) { checked_timestamp(zone.instant(local)) } else { Ok(local) }
}

pub(super) fn add_days(date: i32, days: i64) -> Result<i32> {
    if is_finite(widen(date)) { checked_date(i64::from(date) + days) } else { Ok(date) }
}

pub(super) fn days_between(end: i32, start: i32) -> Result<i64> {
    if is_finite(widen(end)) && is_finite(widen(start)) {
        Ok(i64::from(end) - i64::from(start))
    } else {
        Err(overflow("cannot subtract infinite dates"))
    }
}

/// Months and then days move the wall clock; the rest is elapsed time.
pub(super) fn add(timestamp: i64, interval: Interval, zone: &Zone) -> Result<i64> {
    if !interval.is_finite() {
        let sum = infinite_timestamp(interval.micros < 0);
        return if is_finite(timestamp) || timestamp == sum {
            Ok(sum)
        } else {
            checked_timestamp(None)
        };
    }
    if !is_finite(timestamp) {
        return Ok(timestamp);
    }
    let move_date = |instant: i64, change: &dyn Fn(i64) -> i64| {
        let (days, time) = calendar::split(zone.local(instant));
        checked_timestamp(calendar::join(change(days), time).map(|local| zone.instant(local)))
    };
    let mut sum = timestamp;
    if interval.months != 0 {
        sum = move_date(sum, &|days| {
            Civil::from_days(days).add_months(interval.months.into()).days()
        })?;
    }
    if interval.days != 0 {
        sum = move_date(sum, &|days| days + i64::from(interval.days))?;
    }
    checked_timestamp(sum.checked_add(interval.micros))
}

/// A time of day goes round the clock, and ignores months and days. `sign` is 1 or -1.
pub(super) fn add_to_time(time: i64, interval: Interval, sign: i64) -> Result<i64> {
    match (interval.is_finite(), sign) {
        (true, _) => Ok((time + sign * (interval.micros % DAY)).rem_euclid(DAY)),
        (false, 1) => Err(overflow("cannot add infinite interval to time")),
        (false, _) => Err(overflow("cannot subtract infinite interval from time")),
    }
}

fn infinite_difference(end: i64, start: i64) -> Option<Result<Interval>> {
    let difference =
        || if end == start { Err(out_of_range()) } else { Ok(Interval::infinite(end < start)) };
    (!is_finite(end) || !is_finite(start)).then(difference)
}

/// Elapsed time, in days of 24 hours.
pub(super) fn difference(end: i64, start: i64) -> Result<Interval> {
    infinite_difference(end, start).unwrap_or_else(|| {
        Interval::from_micros(end.checked_sub(start).ok_or_else(out_of_range)?).justify_hours()
    })
}

/// The difference field by field. Days are borrowed from the month of the earlier date.
pub(super) fn age(end: i64, start: i64, zone: &Zone) -> Result<Interval> {
    if let Some(infinite) = infinite_difference(end, start) {
        return infinite;
    }
    let [(early, early_time), (late, late_time)] =
        [end.min(start), end.max(start)].map(|instant| {
            let (days, time) = calendar::split(zone.local(instant));
            (Civil::from_days(days), time)
        });
    let mut months = (late.year - early.year) * 12 + late.month - early.month;
    let mut days = late.day - early.day - i64::from(late_time < early_time);
    while days < 0 {
        days += early.month_length();
        months -= 1;
    }
    let micros = (late_time - early_time).rem_euclid(DAY);
    let sign = if end < start { -1 } else { 1 };
    Interval::checked((sign * months).into(), (sign * days).into(), (sign * micros).into())
}
