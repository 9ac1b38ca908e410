//! The names of the fields of dates, times and intervals.

use crate::{Error, Result, SqlState, Type};

/// Names are compared up to this length, so `milliseconds` and `millisecon` are one.
const SIGNIFICANT_LENGTH: usize = 10;

/// Lengths of time come first, shortest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    Offset,
    OffsetHour,
    OffsetMinute,
    Epoch,
    Julian,
    Weekday,
    IsoWeekday,
    DayOfYear,
    IsoYear,
}

impl Unit {
    /// `name` must be in lower case.
    pub(super) fn parse(name: &str) -> Option<Self> {
        Some(match name.get(..SIGNIFICANT_LENGTH).unwrap_or(name) {
            "us" | "usec" | "usecs" | "usecond" | "useconds" | "microsecon" => Self::Microsecond,
            "ms" | "msec" | "msecs" | "msecond" | "mseconds" | "millisecon" => Self::Millisecond,
            "s" | "sec" | "secs" | "second" | "seconds" => Self::Second,
            "m" | "min" | "mins" | "minute" | "minutes" => Self::Minute,
            "h" | "hr" | "hrs" | "hour" | "hours" => Self::Hour,
            "d" | "day" | "days" => Self::Day,
            "w" | "week" | "weeks" => Self::Week,
            "mon" | "mons" | "month" | "months" => Self::Month,
            "qtr" | "quarter" => Self::Quarter,
            "y" | "yr" | "yrs" | "year" | "years" => Self::Year,
            "dec" | "decs" | "decade" | "decades" => Self::Decade,
            "c" | "cent" | "century" | "centuries" => Self::Century,
            "mil" | "mils" | "millennia" | "millennium" => Self::Millennium,
            "timezone" => Self::Offset,
            "timezone_h" => Self::OffsetHour,
            "timezone_m" => Self::OffsetMinute,
            "epoch" => Self::Epoch,
            "j" | "jd" | "julian" => Self::Julian,
            "dow" => Self::Weekday,
            "isodow" => Self::IsoWeekday,
            "doy" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            _ => return None,
        })
    }

    /// Applies `operation`, which gives `None` for a unit that `ty` lacks, to the named unit.
    /// Units after `last` count as unknown.
    pub(super) fn apply<T>(
        name: &str,
        last: Self,
        ty: &Type,
        operation: impl FnOnce(Self) -> Result<Option<T>>,
    ) -> Result<T> {
        let lower = name.to_ascii_lowercase();
        let refuse =
            |state, why| Error::new(state, format!("unit \"{lower}\" not {why} for type {ty}"));
        let unit = Self::parse(&lower).filter(|unit| *unit <= last);
        let unit = unit.ok_or_else(|| refuse(SqlState::INVALID_PARAMETER_VALUE, "recognized"))?;
        operation(unit)?.ok_or_else(|| refuse(SqlState::FEATURE_NOT_SUPPORTED, "supported"))
    }

    pub(super) fn is_offset(self) -> bool {
        (Self::Offset..=Self::OffsetMinute).contains(&self)
    }

    /// The length of a unit below a day.
    pub(super) fn micros(self) -> Option<i64> {
        [1, 1000, super::SECOND, super::MINUTE, super::HOUR].get(self as usize).copied()
    }

    /// The length of a unit from a month up.
    pub(super) fn months(self) -> Option<i64> {
        let position = (self as usize).checked_sub(Self::Month as usize)?;
        [1, 3, 12, 120, 1200, 12_000].get(position).copied()
    }
}
