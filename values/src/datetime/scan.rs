//! Cuts the text of a date, time or interval into tokens (manual, appendix B.1), and reads the
//! pieces that all of them share.

use super::{HOUR, MINUTE, SECOND, zone};
use crate::{Error, SqlState};

const MAX_TOKENS: usize = 25;
const MAX_OFFSET_HOURS: i64 = 15;

/// Why input was refused. [`Flaw::error`] adds the type and the text.
#[derive(Debug)]
pub(crate) enum Flaw {
    Syntax,
    Field,
    /// A month or day that another `DateStyle` might have accepted.
    MonthOrDay,
    IntervalField,
    Offset,
    Zone(String),
}

pub(crate) type Scanned<T> = Result<T, Flaw>;

impl Flaw {
    pub(crate) fn error(self, type_name: &str, text: &str) -> Error {
        let error = |state, what: &str| Error::new(state, format!("{what}: \"{text}\""));
        let field =
            || error(SqlState::DATETIME_FIELD_OVERFLOW, "date/time field value out of range");
        match self {
            Self::Syntax => error(
                SqlState::INVALID_DATETIME_FORMAT,
                &format!("invalid input syntax for type {type_name}"),
            ),
            Self::Field => field(),
            Self::MonthOrDay => {
                field().with_hint("Perhaps you need a different \"DateStyle\" setting.")
            }
            Self::IntervalField => {
                error(SqlState::INTERVAL_FIELD_OVERFLOW, "interval field value out of range")
            }
            Self::Offset => error(
                SqlState::INVALID_TIME_ZONE_DISPLACEMENT_VALUE,
                "time zone displacement out of range",
            ),
            Self::Zone(name) => zone::unrecognized(&name),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token<'a> {
    /// Digits with at most one point.
    Number(&'a str),
    /// Pieces joined by punctuation: a date, or a zone's name.
    Joined(&'a str),
    /// Digits with colons.
    Time(&'a str),
    /// What follows a sign and starts with a digit: an offset, or an interval's field.
    Signed {
        negative: bool,
        digits: &'a str,
    },
    /// A word after a sign.
    SignedWord {
        negative: bool,
        word: &'a str,
    },
    Word(&'a str),
}

/// `text` must be in lower case. `is_keyword` tells a word that digits may follow directly, as
/// in `t0405`, from the start of a zone such as `est5edt`.
pub(super) fn tokens(text: &str, is_keyword: fn(&str) -> bool) -> Scanned<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.bytes().next() {
        let token = match first {
            b'0'..=b'9' => numeric(&mut rest),
            b'.' => Token::Number(take(&mut rest, 1, |b| b.is_ascii_digit())),
            b'a'..=b'z' => alphabetic(&mut rest, is_keyword),
            b'+' | b'-' => signed(&mut rest)?,
            _ if first.is_ascii_whitespace() || first.is_ascii_punctuation() => {
                rest = &rest[1..];
                continue;
            }
            _ => return Err(Flaw::Syntax),
        };
        if tokens.len() == MAX_TOKENS {
            return Err(Flaw::Syntax);
        }
        tokens.push(token);
    }
    Ok(tokens)
}

/// Where the run of bytes that `accept` takes, from `start`, ends.
fn run_end(text: &str, start: usize, accept: impl Fn(u8) -> bool) -> usize {
    start + text.bytes().skip(start).take_while(|&b| accept(b)).count()
}

/// Cuts off `start` bytes and the run after them. `accept` must take only ASCII.
pub(super) fn take<'a>(rest: &mut &'a str, start: usize, accept: impl Fn(u8) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(run_end(rest, start, accept));
    *rest = after;
    taken
}

fn numeric<'a>(rest: &mut &'a str) -> Token<'a> {
    let bytes = rest.as_bytes();
    let end = run_end(rest, 0, |b| b.is_ascii_digit());
    match bytes.get(end).copied() {
        Some(b':') => {
            Token::Time(take(rest, end, |b| b.is_ascii_digit() || b == b':' || b == b'.'))
        }
        Some(joint @ (b'-' | b'/' | b'.')) => {
            let second_end = run_end(rest, end + 1, |b| b.is_ascii_digit());
            if second_end == end + 1 {
                Token::Joined(take(rest, end, |b| b.is_ascii_alphanumeric() || b == joint))
            } else if joint == b'.' && bytes.get(second_end) != Some(&joint) {
                Token::Number(take(rest, second_end, |_| false))
            } else {
                Token::Joined(take(rest, end, |b| b.is_ascii_digit() || b == joint))
            }
        }
        _ => Token::Number(take(rest, end, |_| false)),
    }
}

fn alphabetic<'a>(rest: &mut &'a str, is_keyword: fn(&str) -> bool) -> Token<'a> {
    let end = run_end(rest, 0, |b| b.is_ascii_alphabetic());
    let joined = match rest.as_bytes().get(end) {
        Some(b'-' | b'/' | b'.') => true,
        Some(b'+' | b'0'..=b'9') => !is_keyword(&rest[..end]),
        _ => false,
    };
    if joined {
        Token::Joined(take(rest, end, |b| b.is_ascii_alphanumeric() || b"+-/_.:".contains(&b)))
    } else {
        Token::Word(take(rest, end, |_| false))
    }
}

fn signed<'a>(rest: &mut &'a str) -> Scanned<Token<'a>> {
    let negative = take(rest, 1, |b| b.is_ascii_whitespace()).starts_with('-');
    match rest.bytes().next() {
        Some(b'0'..=b'9') => {
            let digits = take(rest, 0, |b| b.is_ascii_digit() || b":.-".contains(&b));
            Ok(Token::Signed { negative, digits })
        }
        Some(b'a'..=b'z') => {
            Ok(Token::SignedWord { negative, word: take(rest, 0, |b| b.is_ascii_alphabetic()) })
        }
        _ => Err(Flaw::Syntax),
    }
}

/// Unsigned digits, as far as 64 bits hold them.
pub(super) fn long(digits: &str) -> Scanned<i64> {
    if digits.is_empty() || !digits.bytes().all(|b| b.is_ascii_digit()) {
        return Err(Flaw::Syntax);
    }
    digits.parse().map_err(|_| Flaw::Field)
}

/// Unsigned digits that fit 32 bits, so that calendar arithmetic on them cannot overflow.
pub(super) fn integer(digits: &str) -> Scanned<i64> {
    long(digits).and_then(|n| if n <= i32::MAX.into() { Ok(n) } else { Err(Flaw::Field) })
}

/// The digits before a point, and the value of the fraction after it, if there is a point.
pub(super) fn split_fraction(text: &str) -> Scanned<(&str, Option<f64>)> {
    let Some(point) = text.find('.') else { return Ok((text, None)) };
    let (whole, fraction) = text.split_at(point);
    if !fraction.bytes().skip(1).all(|b| b.is_ascii_digit()) {
        return Err(Flaw::Syntax);
    }
    Ok((whole, Some(fraction.parse().unwrap_or(0.0))))
}

pub(super) fn fraction_micros(fraction: Option<f64>) -> i64 {
    fraction.map_or(0, |fraction| (fraction * 1e6).round_ties_even() as i64)
}

/// `hh:mm[:ss[.f]]` or `mm:ss.f` as microseconds; the hours are unbounded. With `minutes_first`,
/// two fields are always minutes and seconds.
pub(super) fn clock(text: &str, minutes_first: bool) -> Scanned<i64> {
    let (whole, fraction) = split_fraction(text)?;
    let or_zero = |digits: &str| if digits.is_empty() { Ok(0) } else { integer(digits) };
    let mut parts = whole.splitn(3, ':');
    let first = long(parts.next().unwrap_or(""))?;
    let second = or_zero(parts.next().ok_or(Flaw::Syntax)?)?;
    let (hour, minute, second) = match parts.next() {
        Some(third) => (first, second, or_zero(third)?),
        None if minutes_first || fraction.is_some() => (0, first, second),
        None => (first, second, 0),
    };
    if minute > 59 || second > 60 {
        return Err(Flaw::Field);
    }
    let below_hours = minute * MINUTE + second * SECOND + fraction_micros(fraction);
    hour.checked_mul(HOUR).and_then(|micros| micros.checked_add(below_hours)).ok_or(Flaw::Field)
}

/// `h`, `hhmm` or `hh:mm[:ss]` after a sign, as seconds east of Greenwich.
pub(crate) fn offset(negative: bool, digits: &str) -> Scanned<i32> {
    let mut parts = digits.splitn(3, ':').map(|part| match integer(part) {
        Err(Flaw::Field) => Err(Flaw::Offset),
        other => other,
    });
    let first = parts.next().unwrap_or(Err(Flaw::Syntax))?;
    let (hour, minute, second) = match parts.next() {
        Some(minute) => (first, minute?, parts.next().unwrap_or(Ok(0))?),
        None if digits.len() > 2 => (first / 100, first % 100, 0),
        None => (first, 0, 0),
    };
    if hour > MAX_OFFSET_HOURS || minute > 59 || second > 59 {
        return Err(Flaw::Offset);
    }
    let seconds = (hour * 3600 + minute * 60 + second) as i32;
    Ok(if negative { -seconds } else { seconds })
}
