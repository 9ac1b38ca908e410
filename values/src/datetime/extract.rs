//! `extract` and `date_part` (manual, 9.9.1).

use super::arithmetic::{midnight, zone_of};
use super::calendar::{self, Civil, JULIAN_EPOCH};
use super::unit::Unit;
use super::{DAY, HOUR, Interval, MINUTE, SECOND, UNIX_EPOCH, Zone, is_finite, widen};
use crate::function::Registry;
use crate::{Call, Numeric, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Date, Float8, Text, Time, TimeTz, Timestamp, TimestampTz};
    for ty in [Date, Time, TimeTz, Timestamp, Type::Interval] {
        r.scalar("extract", [Text, ty.clone()], Type::Numeric, extract);
        r.scalar("date_part", [Text, ty], Float8, date_part);
    }
    r.scalar("extract", [Text, TimestampTz], Type::Numeric, extract).stable();
    r.scalar("date_part", [Text, TimestampTz], Float8, date_part).stable();
}

#[derive(Clone, Copy)]
enum Part {
    /// A coefficient and its decimal places.
    Decimal(i128, u16),
    /// Whole days and the microseconds after them.
    Days(i64, i64),
    /// A field that grows without bound, of an infinite value.
    Infinite { negative: bool },
    /// A field that goes round and round, of an infinite value.
    Undefined,
}

fn whole(number: i64) -> Part {
    Part::Decimal(number.into(), 0)
}

fn extract(call: &Call) -> Result<Value> {
    Ok(match part(call, call.arg(1), call.ty(1))? {
        Part::Decimal(coefficient, scale) => Numeric::new(coefficient, scale).into(),
        Part::Days(days, micros) => {
            Numeric::from(micros).div(&DAY.into())?.add(&days.into())?.into()
        }
        Part::Infinite { negative: true } => Numeric::NEG_INFINITY.into(),
        Part::Infinite { negative: false } => Numeric::INFINITY.into(),
        Part::Undefined => Value::Null,
    })
}

fn date_part(call: &Call) -> Result<Value> {
    let part = match *call.arg(1) {
        Value::Date(date) => part(call, &Value::Timestamp(midnight(date)?), &Type::Timestamp)?,
        ref value => part(call, value, call.ty(1))?,
    };
    Ok(match part {
        Part::Decimal(coefficient, scale) => {
            (coefficient as f64 / 10_f64.powi(scale.into())).into()
        }
        Part::Days(days, micros) => (days as f64 + micros as f64 / DAY as f64).into(),
        Part::Infinite { negative } => {
            if negative { f64::NEG_INFINITY } else { f64::INFINITY }.into()
        }
        Part::Undefined => Value::Null,
    })
}

fn part(call: &Call, value: &Value, ty: &Type) -> Result<Part> {
    Unit::apply(call.str(0)?, Unit::IsoYear, ty, |unit| {
        Ok(match *value {
            Value::Date(date) => of_date(widen(date), unit),
            Value::Time(micros) if unit == Unit::Epoch => Some(Part::Decimal(micros.into(), 6)),
            Value::Time(micros) => of_clock(micros, unit),
            Value::TimeTz(time) if unit == Unit::Epoch => Some(Part::Decimal(time.utc().into(), 6)),
            Value::TimeTz(time) => of_clock(time.micros, unit).or(of_offset(time.offset, unit)),
            Value::Interval(interval) => of_interval(interval, unit),
            Value::Timestamp(local) if unit.is_offset() && is_finite(local) => None,
            _ => of_timestamp(value.timestamp()?, zone_of(call, 1), unit),
        })
    })
}

fn of_infinity(negative: bool, unit: Unit) -> Part {
    use Unit::{Century, Decade, Epoch, IsoYear, Julian, Millennium, Year};
    match unit {
        Year | Decade | Century | Millennium | Julian | IsoYear | Epoch => {
            Part::Infinite { negative }
        }
        _ => Part::Undefined,
    }
}

fn of_timestamp(timestamp: i64, zone: &Zone, unit: Unit) -> Option<Part> {
    if !is_finite(timestamp) {
        return Some(of_infinity(timestamp < 0, unit));
    }
    let (days, time) = calendar::split(zone.local(timestamp));
    match unit {
        Unit::Epoch => Some(Part::Decimal(i128::from(timestamp) - i128::from(UNIX_EPOCH), 6)),
        Unit::Julian => Some(Part::Days(days + JULIAN_EPOCH, time)),
        _ if unit.is_offset() => of_offset(zone.offset_at(timestamp), unit),
        _ => of_clock(time, unit).or_else(|| of_date(days, unit)),
    }
}

fn of_date(days: i64, unit: Unit) -> Option<Part> {
    if !is_finite(days) {
        return (unit >= Unit::Day && !unit.is_offset()).then(|| of_infinity(days < 0, unit));
    }
    let civil = Civil::from_days(days);
    // Years, centuries and millennia count from 1 and from -1: there is none numbered 0.
    let ordinal = |year: i64, length: i64| (year - 1).div_euclid(length) + i64::from(year > 0);
    Some(whole(match unit {
        Unit::Day => civil.day,
        Unit::Week => calendar::iso_week(days).1,
        Unit::Month => civil.month,
        Unit::Quarter => (civil.month + 2) / 3,
        Unit::Year => ordinal(civil.year, 1),
        Unit::Decade => civil.year.div_euclid(10),
        Unit::Century => ordinal(civil.year, 100),
        Unit::Millennium => ordinal(civil.year, 1000),
        Unit::Epoch => (days - UNIX_EPOCH / DAY) * (DAY / SECOND),
        Unit::Julian => days + JULIAN_EPOCH,
        Unit::Weekday => calendar::weekday(days),
        Unit::IsoWeekday => calendar::iso_weekday(days),
        Unit::DayOfYear => civil.day_of_year(),
        Unit::IsoYear => ordinal(calendar::iso_week(days).0, 1),
        _ => return None,
    }))
}

fn of_clock(micros: i64, unit: Unit) -> Option<Part> {
    let seconds = |scale| Some(Part::Decimal((micros % MINUTE).into(), scale));
    match unit {
        Unit::Microsecond => seconds(0),
        Unit::Millisecond => seconds(3),
        Unit::Second => seconds(6),
        Unit::Minute => Some(whole(micros % HOUR / MINUTE)),
        Unit::Hour => Some(whole(micros / HOUR)),
        _ => None,
    }
}

fn of_offset(offset: i32, unit: Unit) -> Option<Part> {
    match unit {
        Unit::Offset => Some(offset),
        Unit::OffsetHour => Some(offset / 3600),
        Unit::OffsetMinute => Some(offset / 60 % 60),
        _ => None,
    }
    .map(|number| whole(number.into()))
}

fn of_interval(interval: Interval, unit: Unit) -> Option<Part> {
    let (months, days) = (i64::from(interval.months), i64::from(interval.days));
    let part = match unit {
        Unit::Day => whole(days),
        Unit::Week => whole(days / 7),
        Unit::Month => whole(months % 12),
        Unit::Quarter => whole(months % 12 / 3 + if months < 0 { -1 } else { 1 }),
        // A whole year has 365.25 days, where its twelve months have only 360.
        Unit::Epoch => {
            Part::Decimal(interval.span() + i128::from(months / 12) * i128::from(DAY / 4 * 21), 6)
        }
        _ => unit
            .months()
            .map(|length| whole(months / length))
            .or(of_clock(interval.micros, unit))?,
    };
    let negative = interval.micros < 0;
    Some(match unit {
        _ if interval.is_finite() => part,
        Unit::Hour | Unit::Day => Part::Infinite { negative },
        _ => of_infinity(negative, unit),
    })
}
