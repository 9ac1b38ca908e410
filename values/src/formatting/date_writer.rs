//! `to_char` of timestamps and intervals.

use super::date_pattern::{self, Directive, Field};
use super::template::{Case, Piece, ordinal_suffix, roman};
use crate::datetime::calendar::{self, Civil, Clock, JULIAN_EPOCH};
use crate::datetime::{SECOND, Zone, is_finite, output};
use crate::{Env, Error, Result, SqlState, Value};

/// The longest name of a month or weekday, to which the others are padded.
const NAME_WIDTH: usize = 9;

/// NULL for an infinite value or an empty template.
pub(crate) fn format(value: &Value, template: &str, env: &dyn Env) -> Result<Value> {
    let moment = match *value {
        _ if template.is_empty() => return Ok(Value::Null),
        Value::Timestamp(local) if is_finite(local) => Moment::at(local, None),
        Value::TimestampTz(instant) if is_finite(instant) => {
            Moment::at(instant, Some(&env.date_settings().zone))
        }
        Value::Interval(interval) if interval.is_finite() => {
            let (months, days) = (i64::from(interval.months), i64::from(interval.days));
            let civil = Civil::new(months / 12, months % 12, days);
            Moment {
                civil,
                day_of_year: months * 30 + days,
                micros: interval.micros,
                zone: None,
                is_interval: true,
            }
        }
        _ => return Ok(Value::Null),
    };
    let mut out = String::new();
    for piece in date_pattern::parse(template)? {
        match piece {
            Piece::Keyword(directive) => moment.write(directive, &mut out)?,
            Piece::Plain(c) | Piece::Quoted(c) => out.push(c),
        }
    }
    Ok(out.into())
}

/// The fields of a timestamp, or those of an interval, which may be zero or negative.
struct Moment<'a> {
    civil: Civil,
    day_of_year: i64,
    micros: i64,
    /// With the instant at which its rules apply.
    zone: Option<(&'a Zone, i64)>,
    is_interval: bool,
}

impl<'a> Moment<'a> {
    fn at(timestamp: i64, zone: Option<&'a Zone>) -> Self {
        let (days, micros) = calendar::split(zone.map_or(timestamp, |zone| zone.local(timestamp)));
        let (civil, zone) = (Civil::from_days(days), zone.map(|zone| (zone, timestamp)));
        Self { civil, day_of_year: civil.day_of_year(), micros, zone, is_interval: false }
    }

    fn days(&self) -> i64 {
        Civil::new(self.civil.year, 1, self.civil.day).add_months(self.civil.month - 1).days()
    }

    fn offset(&self) -> i32 {
        self.zone.map_or(0, |(zone, instant)| zone.offset_at(instant))
    }

    fn write(&self, directive: Directive, out: &mut String) -> Result<()> {
        use Field::*;
        let needs_calendar = matches!(
            directive.field,
            Era { .. }
                | MonthName { .. }
                | WeekdayName { .. }
                | Weekday
                | IsoWeekday
                | Offset
                | OffsetHour
                | OffsetMinute
                | ZoneName
        );
        if self.is_interval && needs_calendar {
            return Err(Error::new(
                SqlState::INVALID_DATETIME_FORMAT,
                "invalid format specification for an interval value",
            )
            .with_hint("Intervals are not tied to specific calendar dates."));
        }
        match self.number(directive.field) {
            Some(number) => write_number(number, directive, out),
            None => out.push_str(&self.text(directive)),
        }
        Ok(())
    }

    fn number(&self, field: Field) -> Option<i64> {
        let (Civil { year, month, day }, clock, days) =
            (self.civil, Clock::new(self.micros), self.days());
        let shown_year = |year, digits| {
            let year = if self.is_interval { year } else { calendar::year_of_era(year) };
            if digits < 4 { year % 10_i64.pow(digits) } else { year }
        };
        Some(match field {
            Field::Century if self.is_interval => year / 100,
            Field::Century => (year - 1).div_euclid(100) + i64::from(year > 0),
            Field::Year(digits) => shown_year(year, digits),
            Field::YearWithComma => shown_year(year, 4),
            Field::IsoYear(digits) => shown_year(calendar::iso_week(days).0, digits),
            Field::Quarter if month != 0 => (month - 1) / 3 + 1,
            Field::Month => month,
            Field::Week => (self.day_of_year - 1) / 7 + 1,
            Field::IsoWeek => calendar::iso_week(days).1,
            Field::WeekOfMonth => (day - 1) / 7 + 1,
            Field::Day => day,
            Field::DayOfYear => self.day_of_year,
            Field::IsoDayOfYear => {
                (calendar::iso_week(days).1 - 1) * 7 + calendar::iso_weekday(days)
            }
            Field::Weekday => calendar::weekday(days) + 1,
            Field::IsoWeekday => calendar::iso_weekday(days),
            Field::Julian => days + JULIAN_EPOCH,
            Field::Hour12 if clock.hour % 12 == 0 => 12,
            Field::Hour12 => clock.hour % 12,
            Field::Hour24 => clock.hour,
            Field::Minute => clock.minute,
            Field::Second => clock.second,
            Field::SecondOfDay => self.micros / SECOND,
            Field::Fraction(digits) => clock.micro / 10_i64.pow(6 - digits),
            Field::OffsetMinute => (self.offset().abs() / 60 % 60).into(),
            _ => return None,
        })
    }

    fn text(&self, Directive { field, case, unpadded, .. }: Directive) -> String {
        let padded = |text: &str, width| {
            format!("{:1$}", case.apply(text), if unpadded { 0 } else { width })
        };
        let name = |name: &str, short| {
            if short { case.apply(&name[..3]) } else { padded(name, NAME_WIDTH) }
        };
        let marker =
            |marker: &str, dotted| case.apply(&marker.replace('.', if dotted { "." } else { "" }));
        let Civil { year, month, .. } = self.civil;
        match field {
            Field::Era { dotted } => marker(if year > 0 { "A.D." } else { "B.C." }, dotted),
            Field::Meridiem { dotted } => {
                marker(if Clock::new(self.micros).hour % 24 < 12 { "A.M." } else { "P.M." }, dotted)
            }
            Field::MonthName { short } => name(self.civil.month_name(), short),
            Field::WeekdayName { short } => name(calendar::weekday_name(self.days()), short),
            Field::RomanMonth if month != 0 || year != 0 => {
                // An interval's negative months count back from December.
                let number = if month > 0 || year > 0 {
                    (month + 11) % 12 + 1
                } else {
                    (month + 12) % 12 + 1
                };
                padded(&roman(number).unwrap_or_default(), 4)
            }
            Field::ZoneName => {
                let abbreviation = self
                    .zone
                    .map(|(zone, instant)| zone.abbreviation_at(instant))
                    .unwrap_or_default();
                if case == Case::Lower { case.apply(&abbreviation) } else { abbreviation }
            }
            Field::Offset | Field::OffsetHour => {
                let (sign, minutes) =
                    (if self.offset() < 0 { '-' } else { '+' }, self.offset().abs() / 60);
                let hours = format!(
                    "{sign}{:01$}",
                    minutes / 60,
                    if unpadded && field == Field::Offset { 1 } else { 2 }
                );
                if field == Field::Offset && minutes % 60 != 0 {
                    format!("{hours}:{:02}", minutes % 60)
                } else {
                    hours
                }
            }
            _ => String::new(),
        }
    }
}

fn write_number(
    number: i64,
    Directive { field, unpadded, ordinal, .. }: Directive,
    out: &mut String,
) {
    use Field::*;
    let start = out.len();
    let width = field
        .width()
        .filter(|_| !unpadded || matches!(field, Fraction(_) | OffsetMinute))
        .unwrap_or(1);
    let sign_takes_a_digit = number < 0 && matches!(field, Day | DayOfYear | Week | Fraction(_));
    out.push_str(if number < 0 { "-" } else { "" });
    if field == YearWithComma {
        out.push_str(&format!("{},{:03}", number.abs() / 1000, number.abs() % 1000));
    } else {
        output::padded(number, width - usize::from(sign_takes_a_digit), out);
    }
    if let Some(case) = ordinal {
        let suffix = case.apply(ordinal_suffix(&out[start..]));
        out.push_str(&suffix);
    }
}
