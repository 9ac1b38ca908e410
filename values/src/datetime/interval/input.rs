//! Reads intervals: PostgreSQL's own forms, the SQL standard's, and ISO 8601's (manual, 8.5.4).

use super::{Interval, smallest_unit};
use crate::Result;
use crate::datetime::scan::{self, Flaw, Scanned, Token};
use crate::datetime::unit::Unit;
use crate::datetime::{DAY, HOUR, IntervalStyle, MINUTE, SECOND};
use crate::types::typmod;

pub(in crate::datetime) fn parse(
    text: &str,
    typmod: i32,
    style: IntervalStyle,
) -> Result<Interval> {
    let sum = match text.strip_prefix('P') {
        Some(rest) => iso_8601(rest),
        None => {
            let lower = text.to_ascii_lowercase();
            match lower.trim() {
                "infinity" | "+infinity" => return Ok(Interval::INFINITY),
                "-infinity" => return Ok(Interval::NEG_INFINITY),
                _ => traditional(&lower, typmod, style),
            }
        }
    };
    let sum = sum.map_err(|flaw| match flaw {
        Flaw::Field => Flaw::IntervalField.error("interval", text),
        flaw => flaw.error("interval", text),
    })?;
    let months = i128::from(sum.years) * 12 + i128::from(sum.months);
    Interval::checked(months, sum.days.into(), sum.micros.into())
}

/// A number whose parts have the same sign.
#[derive(Clone, Copy)]
struct Amount {
    whole: i64,
    fraction: f64,
}

impl Amount {
    fn parse(negative: bool, text: &str) -> Scanned<Self> {
        let (digits, fraction) = scan::split_fraction(text)?;
        let digits = if digits.is_empty() && text.len() > 1 { "0" } else { digits };
        let (whole, fraction) = (scan::long(digits)?, fraction.unwrap_or(0.0));
        Ok(if negative {
            Self { whole: -whole, fraction: -fraction }
        } else {
            Self { whole, fraction }
        })
    }
}

#[derive(Default)]
struct Sum {
    years: i32,
    months: i32,
    days: i32,
    micros: i64,
}

fn add_scaled<T: Copy + Into<i128> + TryFrom<i128>>(
    total: &mut T,
    count: i64,
    scale: i64,
) -> Scanned<()> {
    let sum = (*total).into() + i128::from(count) * i128::from(scale);
    *total = T::try_from(sum).map_err(|_| Flaw::Field)?;
    Ok(())
}

impl Sum {
    /// A fraction spills into the smaller fields, at 30 days a month; a year's stops at months.
    fn add(&mut self, Amount { whole, fraction }: Amount, unit: Unit) -> Scanned<()> {
        let mut years = |scale: i64| {
            add_scaled(&mut self.years, whole, scale)?;
            let months = (fraction * scale as f64 * 12.0).round_ties_even();
            add_scaled(&mut self.months, months as i64, 1)
        };
        match unit {
            Unit::Millennium => years(1000),
            Unit::Century => years(100),
            Unit::Decade => years(10),
            Unit::Year => years(1),
            Unit::Month => {
                add_scaled(&mut self.months, whole, 1)?;
                self.add_days(fraction * 30.0)
            }
            Unit::Week => {
                add_scaled(&mut self.days, whole, 7)?;
                self.add_days(fraction * 7.0)
            }
            Unit::Day => {
                add_scaled(&mut self.days, whole, 1)?;
                self.add_days(fraction)
            }
            Unit::Hour => self.add_micros(whole, fraction, HOUR),
            Unit::Minute => self.add_micros(whole, fraction, MINUTE),
            Unit::Second => self.add_micros(whole, fraction, SECOND),
            Unit::Millisecond => self.add_micros(whole, fraction, 1000),
            Unit::Microsecond => self.add_micros(whole, fraction, 1),
            _ => Err(Flaw::Syntax),
        }
    }

    fn add_days(&mut self, days: f64) -> Scanned<()> {
        add_scaled(&mut self.days, days as i64, 1)?;
        self.add_micros(0, days.fract(), DAY)
    }

    fn add_micros(&mut self, whole: i64, fraction: f64, scale: i64) -> Scanned<()> {
        add_scaled(&mut self.micros, whole, scale)?;
        let micros = fraction * scale as f64;
        add_scaled(&mut self.micros, micros as i64 + micros.fract().round_ties_even() as i64, 1)
    }

    fn negated(&self) -> Option<Self> {
        Some(Self {
            years: self.years.checked_neg()?,
            months: self.months.checked_neg()?,
            days: self.days.checked_neg()?,
            micros: self.micros.checked_neg()?,
        })
    }
}

/// Reads from the right, since a unit follows its number and a bare number before a clock is days.
fn traditional(text: &str, typmod: i32, style: IntervalStyle) -> Scanned<Sum> {
    let mut tokens =
        scan::tokens(text, |word| matches!(word, "y" | "mon" | "d" | "h" | "m" | "s"))?;
    let ago = tokens.pop_if(|token| *token == Token::Word("ago")).is_some();
    // In the SQL standard, a lone leading minus applies to every field.
    let all_negative = style == IntervalStyle::SqlStandard
        && matches!(tokens.first(), Some(Token::Signed { negative: true, .. }))
        && !tokens.iter().skip(1).any(|token| matches!(token, Token::Signed { .. }));
    let minutes_first = typmod::interval_fields(typmod) == Some("minute to second");
    let mut reader =
        Reader { sum: Sum::default(), seen: 0, unit: smallest_unit(typmod), minutes_first };
    if ago && !matches!(tokens.last(), Some(Token::Word(_) | Token::Time(_) | Token::Signed { .. }))
    {
        return Err(Flaw::Syntax);
    }
    let mut awaits_number = false;
    for token in tokens.into_iter().rev() {
        match token {
            Token::Word(word) if !awaits_number => {
                reader.unit = Unit::parse(word).ok_or(Flaw::Syntax)?
            }
            Token::Word(_) | Token::SignedWord { .. } => return Err(Flaw::Syntax),
            Token::Signed { negative, digits } => reader.field(negative, digits)?,
            Token::Number(text) | Token::Joined(text) | Token::Time(text) => {
                reader.field(all_negative, text)?;
            }
        }
        awaits_number = matches!(token, Token::Word(_));
    }
    if awaits_number || reader.seen == 0 {
        return Err(Flaw::Syntax);
    }
    if ago { reader.sum.negated().ok_or(Flaw::Field) } else { Ok(reader.sum) }
}

struct Reader {
    sum: Sum,
    /// A bit for each unit given so far.
    seen: u32,
    /// The unit of the next number to the left.
    unit: Unit,
    minutes_first: bool,
}

impl Reader {
    fn claim(&mut self, units: &[Unit]) -> Scanned<()> {
        let bits = units.iter().fold(0, |bits, &unit| bits | 1 << unit as u32);
        let repeated = self.seen & bits != 0;
        self.seen |= bits;
        if repeated { Err(Flaw::Syntax) } else { Ok(()) }
    }

    fn field(&mut self, negative: bool, text: &str) -> Scanned<()> {
        use Unit::{Day, Hour, Microsecond, Millisecond, Minute, Month, Second};
        let sign = if negative { -1 } else { 1 };
        if text.contains(':') {
            let micros = scan::clock(text, self.minutes_first)?;
            self.unit = Day;
            add_scaled(&mut self.sum.micros, micros, sign)?;
            return self.claim(&[Hour, Minute, Second, Millisecond, Microsecond]);
        }
        if let Some((years, months)) = text.split_once('-') {
            let (years, months) = (scan::integer(years)?, scan::integer(months)?);
            if months > 11 {
                return Err(Flaw::Field);
            }
            self.unit = Month;
            add_scaled(&mut self.sum.months, years * 12 + months, sign)?;
            return self.claim(&[Month]);
        }
        let (amount, unit) = (Amount::parse(negative, text)?, self.unit);
        self.sum.add(amount, unit)?;
        if unit == Hour {
            self.unit = Day;
        } else if unit == Second && amount.fraction != 0.0 {
            self.claim(&[Millisecond, Microsecond])?;
        }
        self.claim(&[unit])
    }
}

/// What follows the `P` of `P1Y2M3DT4H5M6S`, `P0001-02-03T04:05:06` or `P00010203T040506`.
fn iso_8601(text: &str) -> Scanned<Sum> {
    use Unit::{Day, Hour, Minute, Month, Second, Week, Year};
    if text.is_empty() {
        return Err(Flaw::Syntax);
    }
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let mut sum = Sum::default();
    iso_part(date, &[(b'Y', Year), (b'M', Month), (b'D', Day), (b'W', Week)], '-', 8, &mut sum)?;
    iso_part(time, &[(b'H', Hour), (b'M', Minute), (b'S', Second)], ':', 6, &mut sum)?;
    Ok(sum)
}

/// The first three of `units` are also the fields of the forms without designators.
fn iso_part(
    mut rest: &str,
    units: &[(u8, Unit)],
    joint: char,
    packed_length: usize,
    sum: &mut Sum,
) -> Scanned<()> {
    let designated = rest.ends_with(|c: char| c.is_ascii_uppercase());
    let mut positional = units.iter().take(3);
    if rest.len() == packed_length && rest.bytes().all(|b| b.is_ascii_digit()) {
        let packed = scan::integer(rest)?;
        let parts = [packed / 10_000, packed / 100 % 100, packed % 100];
        return positional
            .zip(parts)
            .try_for_each(|(&(_, unit), whole)| sum.add(Amount { whole, fraction: 0.0 }, unit));
    }
    while !rest.is_empty() {
        let negative = rest.starts_with('-');
        rest = rest.strip_prefix('-').unwrap_or(rest);
        let amount =
            Amount::parse(negative, scan::take(&mut rest, 0, |b| b.is_ascii_digit() || b == b'.'))?;
        let unit = if designated {
            let unit = units.iter().find(|(letter, _)| rest.as_bytes().first() == Some(letter));
            rest = rest.get(1..).unwrap_or("");
            unit
        } else {
            rest = rest.strip_prefix(joint).unwrap_or(rest);
            positional.next()
        };
        sum.add(amount, unit.ok_or(Flaw::Syntax)?.1)?;
    }
    Ok(())
}
