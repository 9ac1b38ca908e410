//! The proleptic Gregorian calendar over PostgreSQL's whole range, which is wider than jiff's.
//!
//! Days count from 2000-01-01. Years are astronomical: year 0 is 1 BC.

use super::{DAY, HOUR, MINUTE, SECOND};

/// The Julian day number of day 0.
pub(crate) const JULIAN_EPOCH: i64 = 2_451_545;
/// The calendar, weekdays included, repeats after this many days: 400 years.
pub(crate) const CYCLE_DAYS: i64 = 146_097;
/// From 2000-01-01 to 2000-03-01, where a cycle starts so that leap days end their year.
const DAYS_TO_MARCH: i64 = 60;

pub(crate) const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub(crate) const WEEKDAY_NAMES: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// A day as the calendar names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Civil {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

impl Civil {
    pub(crate) const fn new(year: i64, month: i64, day: i64) -> Self {
        Self { year, month, day }
    }

    pub(crate) fn from_days(days: i64) -> Self {
        let cycle = (days - DAYS_TO_MARCH).div_euclid(CYCLE_DAYS);
        let in_cycle = (days - DAYS_TO_MARCH).rem_euclid(CYCLE_DAYS);
        let years = (in_cycle - in_cycle / 1460 + in_cycle / 36_524 - in_cycle / 146_096) / 365;
        let in_year = in_cycle - (365 * years + years / 4 - years / 100);
        let months = (5 * in_year + 2) / 153;
        let month = (months + 2) % 12 + 1;
        let year = 2000 + cycle * 400 + years + i64::from(month <= 2);
        Self { year, month, day: in_year - (153 * months + 2) / 5 + 1 }
    }

    /// The month must be from 1 to 12; a day past its end runs into the next.
    pub(crate) const fn days(self) -> i64 {
        let years = self.year - 2000 - (self.month <= 2) as i64;
        let leap_days = years.div_euclid(4) - years.div_euclid(100) + years.div_euclid(400);
        let in_year = (153 * ((self.month + 9) % 12) + 2) / 5 + self.day - 1;
        DAYS_TO_MARCH + years * 365 + leap_days + in_year
    }

    pub(crate) fn is_valid(self) -> bool {
        (1..=12).contains(&self.month) && (1..=self.month_length()).contains(&self.day)
    }

    pub(crate) fn month_length(self) -> i64 {
        let leap = self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0);
        match self.month {
            2 => 28 + i64::from(leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        }
    }

    /// Moves by whole months, stopping at the end of a shorter one.
    pub(crate) fn add_months(self, months: i64) -> Self {
        let total = self.year * 12 + self.month - 1 + months;
        let first = Self::new(total.div_euclid(12), total.rem_euclid(12) + 1, 1);
        Self { day: self.day.min(first.month_length()), ..first }
    }

    pub(crate) fn day_of_year(self) -> i64 {
        self.days() - Self::new(self.year, 1, 0).days()
    }

    pub(crate) fn month_name(self) -> &'static str {
        MONTH_NAMES[(self.month - 1).rem_euclid(12) as usize]
    }
}

/// The year as it is written beside AD or BC.
pub(crate) fn year_of_era(year: i64) -> i64 {
    if year > 0 { year } else { 1 - year }
}

/// Sunday is 0.
pub(crate) fn weekday(days: i64) -> i64 {
    (days + 6).rem_euclid(7)
}

pub(crate) fn weekday_name(days: i64) -> &'static str {
    WEEKDAY_NAMES[weekday(days) as usize]
}

/// Monday is 1 and Sunday is 7.
pub(crate) fn iso_weekday(days: i64) -> i64 {
    (days + 5).rem_euclid(7) + 1
}

/// The ISO 8601 year and week: a week belongs to the year of its Thursday.
pub(crate) fn iso_week(days: i64) -> (i64, i64) {
    let thursday = Civil::from_days(days - iso_weekday(days) + 4);
    (thursday.year, (thursday.day_of_year() - 1) / 7 + 1)
}

/// The Monday that opens an ISO 8601 year.
pub(crate) fn iso_year_start(year: i64) -> i64 {
    let in_first_week = Civil::new(year, 1, 4).days();
    in_first_week - iso_weekday(in_first_week) + 1
}

/// Microseconds as a clock shows them. Hours are unbounded, and each field has the input's sign.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    pub hour: i64,
    pub minute: i64,
    pub second: i64,
    pub micro: i64,
}

impl Clock {
    pub(crate) fn new(micros: i64) -> Self {
        Self {
            hour: micros / HOUR,
            minute: micros % HOUR / MINUTE,
            second: micros % MINUTE / SECOND,
            micro: micros % SECOND,
        }
    }
}

/// A timestamp's day, and the microseconds since that day's midnight.
pub(crate) fn split(timestamp: i64) -> (i64, i64) {
    (timestamp.div_euclid(DAY), timestamp.rem_euclid(DAY))
}

/// The inverse of [`split`], or `None` on overflow.
pub(crate) fn join(days: i64, micros: i64) -> Option<i64> {
    days.checked_mul(DAY)?.checked_add(micros)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_jiff_where_both_are_defined() {
        let epoch = jiff::civil::date(2000, 1, 1);
        for days in (-2_451_545..2_900_000).step_by(373) {
            let want = epoch + jiff::Span::new().days(days);
            let civil = Civil::from_days(days);
            assert_eq!(
                civil,
                Civil::new(want.year().into(), want.month().into(), want.day().into())
            );
            assert_eq!(civil.days(), days);
            assert_eq!(weekday(days), i64::from(want.weekday().to_sunday_zero_offset()));
            let week = want.iso_week_date();
            assert_eq!(iso_week(days), (week.year().into(), week.week().into()));
        }
    }
}
