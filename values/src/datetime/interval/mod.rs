//! Intervals and their arithmetic.

mod input;
mod output;

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

pub(super) use input::parse;
pub(super) use output::format;

use super::unit::Unit;
use super::{DAY, SECOND, overflow, round_micros};
use crate::types::typmod;
use crate::{Error, Result};

/// The length of a month wherever months must be compared with days or turned into them.
const MONTH_DAYS: i128 = 30;

/// Months, days and microseconds, kept apart because their lengths vary with the calendar.
///
/// Two intervals are equal when their [`span`](Self::span)s are: `1 mon` equals `30 days`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

pub(super) fn out_of_range() -> Error {
    overflow("interval out of range")
}

/// The last field that a modifier such as `day to minute` keeps.
fn smallest_unit(typmod: i32) -> Unit {
    let last = typmod::interval_fields(typmod).and_then(|fields| fields.rsplit(' ').next());
    last.and_then(Unit::parse).unwrap_or(Unit::Second)
}

impl Interval {
    pub const INFINITY: Self = Self { months: i32::MAX, days: i32::MAX, micros: i64::MAX };
    pub const NEG_INFINITY: Self = Self { months: i32::MIN, days: i32::MIN, micros: i64::MIN };

    pub fn from_micros(micros: i64) -> Self {
        Self { months: 0, days: 0, micros }
    }

    /// A finite interval, if each field fits.
    pub(super) fn checked(months: i128, days: i128, micros: i128) -> Result<Self> {
        let narrow = || {
            let (months, days) = (months.try_into().ok()?, days.try_into().ok()?);
            Some(Self { months, days, micros: micros.try_into().ok()? })
        };
        narrow().filter(|interval| interval.is_finite()).ok_or_else(out_of_range)
    }

    pub(super) fn infinite(negative: bool) -> Self {
        if negative { Self::NEG_INFINITY } else { Self::INFINITY }
    }

    pub(super) fn wide(self) -> [i128; 3] {
        [self.months.into(), self.days.into(), self.micros.into()]
    }

    /// The length in microseconds, at 30 days a month and 24 hours a day.
    pub fn span(self) -> i128 {
        let [months, days, micros] = self.wide();
        (months * MONTH_DAYS + days) * i128::from(DAY) + micros
    }

    /// 1 for infinity, -1 for minus infinity, and otherwise 0.
    pub(super) fn infinite_sign(self) -> i8 {
        i8::from(self.wide() == Self::INFINITY.wide())
            - i8::from(self.wide() == Self::NEG_INFINITY.wide())
    }

    pub fn is_finite(self) -> bool {
        self.infinite_sign() == 0
    }

    /// Changes the fields of a finite interval; an infinite one stays as it is.
    fn map_finite(self, change: impl FnOnce([i128; 3]) -> [i128; 3]) -> Result<Self> {
        if !self.is_finite() {
            return Ok(self);
        }
        let [months, days, micros] = change(self.wide());
        Self::checked(months, days, micros)
    }

    pub(super) fn negated(self) -> Result<Self> {
        Self::default().plus(self, -1)
    }

    /// Adds `other` if `sign` is 1, and subtracts it if it is -1.
    pub(super) fn plus(self, other: Self, sign: i8) -> Result<Self> {
        match (self.infinite_sign(), other.infinite_sign() * sign) {
            (0, 0) => self.map_finite(|fields| {
                std::array::from_fn(|i| fields[i] + other.wide()[i] * i128::from(sign))
            }),
            (left, right) if left + right == 0 => Err(out_of_range()),
            (left, right) => Ok(Self::infinite(left + right < 0)),
        }
    }

    pub(super) fn times(self, factor: f64) -> Result<Self> {
        if self.is_finite() && factor.is_finite() {
            return self.scaled(|field| field * factor);
        }
        let product = self.span() as f64 * factor;
        if product == 0.0 || product.is_nan() {
            Err(out_of_range())
        } else {
            Ok(Self::infinite(product < 0.0))
        }
    }

    pub(super) fn divided_by(self, divisor: f64) -> Result<Self> {
        match self.infinite_sign() {
            _ if divisor == 0.0 => Err(Error::division_by_zero()),
            0 => self.scaled(|field| field / divisor),
            sign if divisor.is_finite() => Ok(Self::infinite((sign < 0) != (divisor < 0.0))),
            _ => Err(out_of_range()),
        }
    }

    /// Fractions of a month spill into days, and fractions of a day into time, never upwards.
    fn scaled(self, scale: impl Fn(f64) -> f64) -> Result<Self> {
        let settle = |amount: f64| (amount * 1e6).round_ties_even() / 1e6;
        let [months, days, micros] = self.wide().map(|field| scale(field as f64));
        let spilled_days = settle(months.fract() * MONTH_DAYS as f64);
        let spilled_seconds =
            settle((days.fract() + spilled_days - spilled_days.trunc()) * 86_400.0);
        let whole_days = (spilled_seconds / 86_400.0).trunc();
        let micros = micros + (spilled_seconds - whole_days * 86_400.0) * SECOND as f64;
        if !micros.is_finite() {
            return Err(out_of_range());
        }
        let days = days.trunc() + spilled_days.trunc() + whole_days;
        Self::checked(months as i128, days as i128, micros.round_ties_even() as i128)
    }

    /// Turns each 24 hours into a day.
    pub(super) fn justify_hours(self) -> Result<Self> {
        self.map_finite(|[months, days, micros]| {
            let total = days * i128::from(DAY) + micros;
            [months, total / i128::from(DAY), total % i128::from(DAY)]
        })
    }

    /// Turns each 30 days into a month.
    pub(super) fn justify_days(self) -> Result<Self> {
        self.map_finite(|[months, days, micros]| {
            let total = months * MONTH_DAYS + days;
            [total / MONTH_DAYS, total % MONTH_DAYS, micros]
        })
    }

    /// Does both, and leaves all fields with one sign.
    pub(super) fn justify(self) -> Result<Self> {
        let (days, micros) = (self.span() / i128::from(DAY), self.span() % i128::from(DAY));
        self.map_finite(|_| [days / MONTH_DAYS, days % MONTH_DAYS, micros])
    }

    /// Drops whatever is smaller than `unit`; `None` if intervals have no such field.
    pub(super) fn truncated(self, unit: Unit) -> Option<Self> {
        let Self { months, days, micros } = self;
        let truncated = match (unit.micros(), unit.months()) {
            (Some(step), _) => Self { months, days, micros: micros / step * step },
            (_, Some(step)) => {
                Self { months: months / step as i32 * step as i32, days: 0, micros: 0 }
            }
            _ if unit == Unit::Day => Self { months, days, micros: 0 },
            _ => return None,
        };
        Some(if self.is_finite() { truncated } else { self })
    }

    /// As a column of type `interval fields (precision)` holds it.
    pub(super) fn restricted(self, typmod: i32) -> Result<Self> {
        match (smallest_unit(typmod), typmod::seconds_precision(typmod)) {
            (Unit::Second, Some(digits)) if self.is_finite() => Ok(Self {
                micros: round_micros(self.micros, digits).ok_or_else(out_of_range)?,
                ..self
            }),
            (Unit::Second, _) => Ok(self),
            (unit, _) => Ok(self.truncated(unit).unwrap_or(self)),
        }
    }
}

impl Ord for Interval {
    fn cmp(&self, other: &Self) -> Ordering {
        self.span().cmp(&other.span())
    }
}

impl PartialOrd for Interval {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Interval {
    fn eq(&self, other: &Self) -> bool {
        self.span() == other.span()
    }
}

impl Eq for Interval {}

impl Hash for Interval {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.span().hash(state);
    }
}
