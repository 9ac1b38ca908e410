//! `to_date` and `to_timestamp`: reads fields as a template places them, then assembles them.

use std::collections::HashMap;

use super::date_pattern::{self, Directive, Field};
use super::template::{Piece, take_char, take_roman};
use crate::datetime::calendar::{self, Civil, JULIAN_EPOCH, MONTH_NAMES, WEEKDAY_NAMES};
use crate::datetime::scan::{self, Flaw};
use crate::datetime::{HOUR, MINUTE, SECOND, Zone, checked_date, checked_timestamp, overflow};
use crate::{Error, Result, SqlState};

const ERA: Field = Field::Era { dotted: false };
const MERIDIEM: Field = Field::Meridiem { dotted: false };
const YEAR: Field = Field::Year(4);
const MICROS: Field = Field::Fraction(6);

pub(super) fn date(text: &str, template: &str) -> Result<i32> {
    let (days, _) = Fields::read(text, template)?.assemble(text)?;
    checked_date(days).map_err(|_| overflow(format!("date out of range: \"{text}\"")))
}

pub(super) fn timestamp(text: &str, template: &str, session_zone: &Zone) -> Result<i64> {
    let fields = Fields::read(text, template)?;
    let (days, time) = fields.assemble(text)?;
    let zone = fields.zone(text)?;
    checked_timestamp(
        calendar::join(days, time)
            .map(|local| zone.as_ref().unwrap_or(session_zone).instant(local)),
    )
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_DATETIME_FORMAT, message)
}

fn is_separator(c: char) -> bool {
    c.is_ascii_whitespace() || c.is_ascii_punctuation()
}

/// The text that is still to be read.
struct Input<'a> {
    rest: &'a str,
    /// The character skipped just before, which may turn out to be an offset's sign.
    skipped: Option<char>,
}

impl Input<'_> {
    fn skip_spaces(&mut self) -> usize {
        let before = self.rest.len();
        self.rest = self.rest.trim_ascii_start();
        before - self.rest.len()
    }

    fn refuse(&self, length: usize, directive: &Directive, detail: &str) -> Error {
        let shown: String =
            self.rest.chars().take(length).take_while(|c| !c.is_whitespace()).collect();
        invalid(format!("invalid value \"{shown}\" for \"{}\"", directive.name)).with_detail(detail)
    }

    /// A number and its length. With `exact`, it must have that many characters.
    fn number(&mut self, exact: Option<usize>, directive: &Directive) -> Result<(i64, usize)> {
        self.skip_spaces();
        let sign = usize::from(self.rest.starts_with(['+', '-']));
        let length = sign + self.rest.bytes().skip(sign).take_while(u8::is_ascii_digit).count();
        let width = exact.or(directive.field.width()).unwrap_or(2);
        if length == sign {
            return Err(self.refuse(width, directive, "Value must be an integer."));
        }
        if exact.is_some_and(|exact| length < exact) {
            return Err(self.refuse(
                width,
                directive,
                &format!("Field requires {width} characters."),
            ));
        }
        let (digits, rest) = self.rest.split_at(exact.unwrap_or(length));
        self.rest = rest;
        let out_of_range = |_| {
            overflow(format!("value for \"{}\" in source string is out of range", directive.name))
        };
        Ok((digits.parse::<i32>().map_err(out_of_range)?.into(), digits.len()))
    }

    /// The position among `names`, each cut to `length`, of the one that comes next.
    fn name(&mut self, names: &[&str], length: usize, directive: &Directive) -> Result<i64> {
        for (position, name) in (0..).zip(names) {
            let name = name.get(..length).unwrap_or(name);
            if self.rest.get(..name.len()).is_some_and(|next| next.eq_ignore_ascii_case(name)) {
                self.rest = &self.rest[name.len()..];
                return Ok(position);
            }
        }
        Err(self.unknown_name(directive))
    }

    fn unknown_name(&self, directive: &Directive) -> Error {
        self.refuse(
            usize::MAX,
            directive,
            "The given value did not match any of the allowed values for this field.",
        )
    }

    fn eat(&mut self, wanted: char) -> bool {
        self.rest.strip_prefix(wanted).map(|rest| self.rest = rest).is_some()
    }
}

#[derive(Default)]
struct Fields {
    /// Each under one field that stands for all its spellings.
    values: HashMap<Field, i64>,
    /// Whether the date is given by ISO week, once any field has told.
    by_iso_week: Option<bool>,
    twelve_hour: bool,
    short_year: bool,
    west: bool,
    zone: Option<Zone>,
    /// The digits of a second that `FF1` to `FF6` round to.
    precision: Option<u32>,
}

impl Fields {
    /// Without `FX`, spaces around fields are skipped and may stand in for literal text, and a
    /// separator in the template matches any separator or none.
    fn read(text: &str, template: &str) -> Result<Self> {
        let pieces = date_pattern::parse(template)?;
        let (mut fields, mut input) = (Self::default(), Input { rest: text, skipped: None });
        let mut exact =
            matches!(pieces.first(), Some(Piece::Keyword(first)) if first.field == Field::Exact);
        let mut spare = if exact { 0 } else { input.skip_spaces() };
        for (position, piece) in pieces.iter().enumerate() {
            match piece {
                _ if input.rest.is_empty() => break,
                Piece::Keyword(directive) => {
                    exact |= directive.field == Field::Exact;
                    if !exact {
                        input.skip_spaces();
                    }
                    let digits_follow = match pieces.get(position + 1) {
                        Some(Piece::Keyword(next)) => next.field.width().is_some(),
                        Some(Piece::Plain(c) | Piece::Quoted(c)) => c.is_ascii_digit(),
                        None => false,
                    };
                    fields.take(directive, digits_follow, &mut input)?;
                    input.skipped = None;
                    spare = if exact { 0 } else { input.skip_spaces() };
                }
                Piece::Plain(c) if !exact && is_separator(*c) => {
                    if input.rest.starts_with(is_separator) {
                        input.skipped = take_char(&mut input.rest).filter(|_| spare > 0);
                    } else {
                        spare = spare.saturating_sub(1);
                    }
                }
                _ if spare > 0 => spare -= 1,
                _ => drop(take_char(&mut input.rest)),
            }
        }
        Ok(fields)
    }

    fn take(
        &mut self,
        directive: &Directive,
        digits_follow: bool,
        input: &mut Input<'_>,
    ) -> Result<()> {
        use Field::*;
        self.note_convention(directive.field)?;
        self.twelve_hour |= matches!(directive.field, Hour12 | Meridiem { .. });
        let name_length = |short| if short { 3 } else { usize::MAX };
        let (field, value) = match directive.field {
            Exact => return Ok(()),
            Offset | OffsetHour | ZoneName => return self.take_zone(directive, input),
            Era { dotted } => (
                ERA,
                input.name(if dotted { &["a.d.", "b.c."] } else { &["ad", "bc"] }, 4, directive)?,
            ),
            Meridiem { dotted } => (
                MERIDIEM,
                input.name(if dotted { &["a.m.", "p.m."] } else { &["am", "pm"] }, 4, directive)?,
            ),
            MonthName { short } => {
                (Month, input.name(&MONTH_NAMES, name_length(short), directive)? + 1)
            }
            WeekdayName { short } => {
                (Weekday, input.name(&WEEKDAY_NAMES, name_length(short), directive)? + 1)
            }
            RomanMonth => {
                (Month, take_roman(&mut input.rest).ok_or_else(|| input.unknown_name(directive))?)
            }
            YearWithComma => {
                let (thousands, _) = input.number(None, directive)?;
                input.eat(',');
                (YEAR, thousands * 1000 + input.number(Some(3), directive)?.0)
            }
            field => {
                let runs_on = digits_follow && !directive.unpadded && directive.ordinal.is_none();
                let width =
                    if field == SecondOfDay { Some(directive.name.len()) } else { field.width() };
                let (number, length) = input.number(width.filter(|_| runs_on), directive)?;
                self.interpret(directive, number, length)
            }
        };
        if directive.ordinal.is_some() {
            take_char(&mut input.rest);
            take_char(&mut input.rest);
        }
        self.set(field, value, directive)
    }

    fn interpret(&mut self, directive: &Directive, number: i64, length: usize) -> (Field, i64) {
        use Field::*;
        match directive.field {
            Year(digits) | IsoYear(digits) => {
                self.short_year = digits <= 2;
                // A partial year is the one nearest to 2020.
                let base = match number {
                    _ if digits == 4 || length >= 4 => 0,
                    70..100 => 1900,
                    520.. => 1000,
                    _ => 2000,
                };
                (YEAR, base + number)
            }
            Fraction(digits) => {
                self.precision = directive.name.starts_with("FF").then_some(digits);
                let longest = if directive.name == "MS" { 3 } else { 6 };
                (MICROS, number * 10_i64.pow(6 - length.min(longest) as u32))
            }
            Hour12 => (Hour24, number),
            IsoWeek => (Week, number),
            IsoDayOfYear => (DayOfYear, number),
            IsoWeekday => (Weekday, number % 7 + 1),
            field => (field, number),
        }
    }

    fn take_zone(&mut self, directive: &Directive, input: &mut Input<'_>) -> Result<()> {
        let after = input.rest.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        let word = &input.rest[..input.rest.len() - after.len()];
        if directive.field == Field::ZoneName && !word.is_empty() {
            self.zone = Some(Zone::abbreviated(word).ok_or_else(|| input.unknown_name(directive))?);
            input.rest = after;
            return Ok(());
        }
        self.west = !input.eat('+') && (input.eat('-') || input.skipped == Some('-'));
        let packed = input.rest.bytes().take_while(u8::is_ascii_digit).count() > 2;
        self.set(Field::OffsetHour, input.number(packed.then_some(2), directive)?.0, directive)?;
        if directive.field != Field::OffsetHour && (packed || input.eat(':')) {
            self.set(Field::OffsetMinute, input.number(None, directive)?.0, directive)?;
        }
        Ok(())
    }

    fn note_convention(&mut self, field: Field) -> Result<()> {
        use Field::*;
        let iso = match field {
            IsoYear(_) | IsoWeek | IsoWeekday | IsoDayOfYear => true,
            Year(_)
            | YearWithComma
            | Month
            | MonthName { .. }
            | RomanMonth
            | Week
            | WeekOfMonth
            | Day
            | DayOfYear
            | Weekday => false,
            _ => return Ok(()),
        };
        if *self.by_iso_week.get_or_insert(iso) != iso {
            return Err(invalid("invalid combination of date conventions").with_hint(
                "Do not mix Gregorian and ISO week date conventions in a formatting template.",
            ));
        }
        Ok(())
    }

    fn set(&mut self, field: Field, value: i64, directive: &Directive) -> Result<()> {
        if self.values.insert(field, value).is_some_and(|old| old != 0 && old != value) {
            return Err(invalid(format!(
                "conflicting values for \"{}\" field in formatting string",
                directive.name
            )));
        }
        Ok(())
    }

    /// A zero counts as not given.
    fn get(&self, field: Field) -> Option<i64> {
        self.values.get(&field).copied().filter(|&value| value != 0)
    }

    /// The day, and the time within it.
    fn assemble(&self, text: &str) -> Result<(i64, i64)> {
        let time = self.time()?;
        self.days()?.zip(time).ok_or_else(|| Flaw::Field.error("timestamp", text))
    }

    fn year(&self) -> Option<i64> {
        let signed = |field| {
            self.get(field).map(|number| if self.get(ERA).is_some() { -number } else { number })
        };
        let year = match (signed(Field::Century), signed(YEAR)) {
            (Some(century), year) if year.is_none() || self.short_year => {
                let first = if century > 0 { 1 } else { 100 };
                let in_century = year.map_or(first, |year| (year.abs() + 99) % 100 + 1);
                century.signum() * ((century.abs() - 1) * 100 + in_century)
            }
            (_, year) => year?,
        };
        Some(year + i64::from(year < 0))
    }

    /// `None` if a field is out of range.
    fn days(&self) -> Result<Option<i64>> {
        let (year, iso) = (self.year(), self.by_iso_week == Some(true));
        if let Some(julian) = self.get(Field::Julian) {
            return Ok(Some(julian - JULIAN_EPOCH));
        }
        if year.is_none() && self.get(Field::DayOfYear).is_some() {
            return Err(invalid("cannot calculate day of year without year information"));
        }
        let year = year.unwrap_or(0);
        let weekday =
            self.get(Field::Weekday).filter(|_| iso).map_or(0, |weekday| (weekday + 5) % 7);
        let day_of_year =
            self.get(Field::Week).map(|week| week * 7 - 6 + weekday).or(self.get(Field::DayOfYear));
        let day = self.get(Field::Day).or(self.get(Field::WeekOfMonth).map(|week| week * 7 - 6));
        Ok(match (day_of_year, self.get(Field::Month), day) {
            (Some(ordinal), ..) if iso => Some(calendar::iso_year_start(year) + ordinal - 1),
            (Some(ordinal), None, None) => Some(Civil::new(year, 1, ordinal).days())
                .filter(|&days| Civil::from_days(days).year == year),
            (_, month, day) => {
                let civil = Civil::new(year, month.unwrap_or(1), day.unwrap_or(1));
                civil.is_valid().then(|| civil.days())
            }
        })
    }

    /// `None` if a field is out of range.
    fn time(&self) -> Result<Option<i64>> {
        let of_day = self.get(Field::SecondOfDay).unwrap_or(0);
        let mut hour = self.get(Field::Hour24).unwrap_or(of_day / 3600);
        let minute = self.get(Field::Minute).unwrap_or(of_day / 60 % 60);
        let second = self.get(Field::Second).unwrap_or(of_day % 60);
        let micros = self.get(MICROS).unwrap_or(0);
        if self.twelve_hour {
            if !(1..=12).contains(&hour) {
                return Err(invalid(format!("hour \"{hour}\" is invalid for the 12-hour clock"))
                    .with_hint("Use the 24-hour clock, or give an hour between 1 and 12."));
            }
            hour = hour % 12 + 12 * self.get(MERIDIEM).unwrap_or(0);
        }
        let limits = [(hour, 24), (minute, 60), (second, 60), (micros, SECOND)];
        let step = 10_i64.pow(6 - self.precision.unwrap_or(6));
        let valid = limits.iter().all(|(value, limit)| (0..*limit).contains(value));
        Ok(valid.then(|| {
            hour * HOUR + minute * MINUTE + second * SECOND + (micros + step / 2) / step * step
        }))
    }

    fn zone(&self, text: &str) -> Result<Option<Zone>> {
        let [hours, minutes] =
            [Field::OffsetHour, Field::OffsetMinute].map(|field| self.values.get(&field));
        if hours.or(minutes).is_none() {
            return Ok(self.zone.clone());
        }
        let offset =
            scan::offset(self.west, &format!("{}:{}", hours.unwrap_or(&0), minutes.unwrap_or(&0)));
        Ok(Some(Zone::fixed(offset.map_err(|_| Flaw::Offset.error("timestamp", text))?)))
    }
}
