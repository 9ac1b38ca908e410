//! Decides which token of a date or time is which field (manual, appendix B.1).

use super::calendar::{self, Civil, JULIAN_EPOCH, MONTH_NAMES, WEEKDAY_NAMES};
use super::scan::{self, Flaw, Scanned, Token};
use super::settings::FieldOrder;
use super::{DAY, HOUR, MINUTE, SECOND, UNIX_EPOCH, Zone};

/// What the text of a date or time says.
pub(super) enum Reading {
    Infinity { negative: bool },
    Finite { days: Option<i64>, time: Option<i64>, zone: Option<Written> },
}

/// A time zone as the text gives it.
pub(super) enum Written {
    Offset(i32),
    Named(Zone),
}

/// What the reading of text depends on.
pub(super) struct Context<'a> {
    pub order: FieldOrder,
    pub zone: &'a Zone,
    pub now: &'a dyn Fn() -> i64,
    /// Bare digits are a time, not a date.
    pub wants_time: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Keyword {
    Month(i64),
    Weekday,
    Noise,
    Afternoon(bool),
    BeforeChrist(bool),
    /// Today, moved by some days.
    Day(i64),
    Now,
    Epoch,
    Midnight,
    Infinity,
    JulianDay,
    TimeFollows,
}

fn keyword(word: &str) -> Option<Keyword> {
    let names =
        |name: &&str| name.eq_ignore_ascii_case(word) || name[..3].eq_ignore_ascii_case(word);
    Some(match word {
        "t" => Keyword::TimeFollows,
        "j" | "jd" | "julian" => Keyword::JulianDay,
        "at" | "on" => Keyword::Noise,
        "am" | "pm" => Keyword::Afternoon(word == "pm"),
        "ad" | "bc" => Keyword::BeforeChrist(word == "bc"),
        "yesterday" => Keyword::Day(-1),
        "today" => Keyword::Day(0),
        "tomorrow" => Keyword::Day(1),
        "now" => Keyword::Now,
        "epoch" => Keyword::Epoch,
        "allballs" => Keyword::Midnight,
        "infinity" => Keyword::Infinity,
        "sept" => Keyword::Month(9),
        "tues" | "weds" | "thur" | "thurs" => Keyword::Weekday,
        _ if WEEKDAY_NAMES.iter().any(names) => Keyword::Weekday,
        _ => Keyword::Month(MONTH_NAMES.iter().position(names)? as i64 + 1),
    })
}

pub(super) fn read(text: &str, context: &Context<'_>) -> Scanned<Reading> {
    let text = text.to_ascii_lowercase();
    let tokens = scan::tokens(&text, |word| keyword(word).is_some())?;
    match tokens[..] {
        [Token::Word("infinity")] => return Ok(Reading::Infinity { negative: false }),
        [Token::SignedWord { negative, word: "infinity" }] => {
            return Ok(Reading::Infinity { negative });
        }
        _ => {}
    }
    let opens_with_date = matches!(tokens[..], [_, Token::Time(_), ..] | [_, .., Token::Joined(_)]);
    let mut fields = Fields::default();
    for (position, token) in tokens.into_iter().enumerate() {
        fields.date_closed = context.wants_time && !(position == 0 && opens_with_date);
        fields.token(token, context)?;
    }
    fields.finish()
}

#[derive(Default)]
struct Fields {
    year: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    time: Option<i64>,
    zone: Option<Written>,
    afternoon: Option<bool>,
    before_christ: Option<bool>,
    /// A keyword that says what the next token is.
    prefix: Option<Keyword>,
    short_year: bool,
    month_is_named: bool,
    /// The date came whole from a day number, and its year is astronomical.
    computed: bool,
    /// No further token is part of the date.
    date_closed: bool,
}

/// A field may be given once.
fn set<T>(field: &mut Option<T>, value: T) -> Scanned<()> {
    field.replace(value).map_or(Ok(()), |_| Err(Flaw::Syntax))
}

impl Fields {
    fn has_date(&self) -> bool {
        self.date_closed || (self.year.is_some() && self.month.is_some() && self.day.is_some())
    }

    fn date_is_blank(&self) -> bool {
        !self.date_closed && self.year.is_none() && self.month.is_none() && self.day.is_none()
    }

    fn token(&mut self, token: Token<'_>, context: &Context<'_>) -> Scanned<()> {
        match (self.prefix.take(), token) {
            (Some(Keyword::JulianDay), Token::Number(text)) => self.julian_day(text),
            (Some(Keyword::JulianDay), Token::Joined(text)) => {
                let digits = self.cut_offset(text)?;
                self.julian_day(digits)
            }
            (None | Some(Keyword::TimeFollows), Token::Time(text)) => {
                self.set_time(scan::clock(text, false)?)
            }
            (Some(_), Token::Number(text)) => self.packed_time(text),
            (Some(_), Token::Joined(text)) => self.packed_time_and_offset(text),
            (Some(_), _) | (None, Token::SignedWord { .. }) => Err(Flaw::Syntax),
            (None, Token::Number(text)) => self.number(text, context.order),
            (None, Token::Joined(text)) => self.joined(text, context.order),
            (None, Token::Word(word)) => self.word(word, context),
            (None, Token::Signed { negative, digits }) => {
                set(&mut self.zone, Written::Offset(scan::offset(negative, digits)?))
            }
        }
    }

    fn set_time(&mut self, micros: i64) -> Scanned<()> {
        if micros > DAY { Err(Flaw::Field) } else { set(&mut self.time, micros) }
    }

    fn set_days(&mut self, days: i64) -> Scanned<()> {
        self.computed = true;
        self.set_date(Civil::from_days(days))
    }

    fn set_date(&mut self, civil: Civil) -> Scanned<()> {
        set(&mut self.year, civil.year)?;
        set(&mut self.month, civil.month)?;
        set(&mut self.day, civil.day)
    }

    fn set_instant(&mut self, instant: i64, zone: &Zone) -> Scanned<()> {
        let (days, time) = calendar::split(zone.local(instant));
        self.set_days(days)?;
        self.set_time(time)?;
        set(&mut self.zone, Written::Offset(zone.offset_at(instant)))
    }

    fn julian_day(&mut self, text: &str) -> Scanned<()> {
        let (whole, fraction) = scan::split_fraction(text)?;
        self.set_days(scan::integer(whole)? - JULIAN_EPOCH)?;
        fraction.map_or(Ok(()), |fraction| self.set_time((fraction * DAY as f64) as i64))
    }

    /// Takes the offset from `digits-offset`, and returns the digits.
    fn cut_offset<'a>(&mut self, text: &'a str) -> Scanned<&'a str> {
        let (digits, offset) = text.split_once('-').ok_or(Flaw::Syntax)?;
        set(&mut self.zone, Written::Offset(scan::offset(true, offset)?))?;
        Ok(digits)
    }

    fn packed_time_and_offset(&mut self, text: &str) -> Scanned<()> {
        let digits = self.cut_offset(text)?;
        self.packed_time(digits)
    }

    /// `hhmm` or `hhmmss`, with any fraction.
    fn packed_time(&mut self, text: &str) -> Scanned<()> {
        let (whole, fraction) = scan::split_fraction(text)?;
        let packed = match whole.len() {
            4 => scan::integer(whole)? * 100,
            6 => scan::integer(whole)?,
            _ => return Err(Flaw::Syntax),
        };
        let (hour, minute, second) = (packed / 10_000, packed / 100 % 100, packed % 100);
        if minute > 59 || second > 60 {
            return Err(Flaw::Field);
        }
        self.set_time(
            hour * HOUR + minute * MINUTE + second * SECOND + scan::fraction_micros(fraction),
        )
    }

    fn number(&mut self, text: &str, order: FieldOrder) -> Scanned<()> {
        if text.contains('.') && self.date_is_blank() {
            self.date(text, order)
        } else if text.contains('.') || self.has_date() {
            self.packed_time(text)
        } else if text.len() >= 6 && (self.date_is_blank() || self.time.is_none()) {
            let packed = scan::long(text)?;
            self.short_year = text.len() == 6;
            self.set_date(Civil::new(packed / 10_000, packed / 100 % 100, packed % 100))
        } else {
            self.date_part(text, order)
        }
    }

    fn joined(&mut self, text: &str, order: FieldOrder) -> Scanned<()> {
        if !self.date_closed && (self.month.is_none() || self.day.is_none()) {
            self.date(text, order)
        } else if text.starts_with(|c: char| c.is_ascii_digit()) {
            self.packed_time_and_offset(text)
        } else {
            let zone = Zone::named(text).ok_or_else(|| Flaw::Zone(text.to_owned()))?;
            set(&mut self.zone, Written::Named(zone))
        }
    }

    /// A whole date in one token. A month's name is placed first, since it is never ambiguous.
    fn date(&mut self, text: &str, order: FieldOrder) -> Scanned<()> {
        let parts =
            text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|part| !part.is_empty());
        let is_word = |part: &&str| part.starts_with(|c: char| c.is_ascii_alphabetic());
        for word in parts.clone().filter(is_word) {
            let Some(Keyword::Month(month)) = keyword(word) else { return Err(Flaw::Syntax) };
            set(&mut self.month, month)?;
            self.month_is_named = true;
        }
        for digits in parts.filter(|part| !is_word(part)) {
            self.date_part(digits, order)?;
        }
        if self.has_date() && self.time.is_none() { Ok(()) } else { Err(Flaw::Syntax) }
    }

    /// Places a number by what is known so far, by its length, and by the field order.
    fn date_part(&mut self, digits: &str, order: FieldOrder) -> Scanned<()> {
        let value = scan::integer(digits)?;
        let long = digits.len() >= 3;
        let may_lead = long || order == FieldOrder::Ymd;
        let is_year = match (self.year, self.month, self.day) {
            (None, None, None) => may_lead,
            (None, Some(_), None) => may_lead && self.month_is_named,
            (None, Some(_), Some(_)) => true,
            (Some(_), None, None) if digits.len() == 3 && (1..=366).contains(&value) => {
                (self.month, self.day, self.day_of_year) = (Some(1), Some(1), Some(value));
                return Ok(());
            }
            (Some(_), Some(_), None) if self.month_is_named && long && self.short_year => {
                self.day = self.year.take();
                true
            }
            _ => false,
        };
        if is_year {
            self.short_year = !long;
            set(&mut self.year, value)
        } else if self.month.is_some() || (self.date_is_blank() && order == FieldOrder::Dmy) {
            set(&mut self.day, value)
        } else {
            set(&mut self.month, value)
        }
    }

    fn word(&mut self, word: &str, context: &Context<'_>) -> Scanned<()> {
        let Some(keyword) = keyword(word) else {
            let own =
                if word == "z" { Some(Zone::UTC) } else { context.zone.own_abbreviation(word) };
            let zone = own.or_else(|| Zone::abbreviated(word)).or_else(|| Zone::named(word));
            return set(&mut self.zone, Written::Named(zone.ok_or(Flaw::Syntax)?));
        };
        match keyword {
            Keyword::Month(_) | Keyword::Weekday | Keyword::Day(_) | Keyword::Epoch
                if context.wants_time =>
            {
                Err(Flaw::Syntax)
            }
            Keyword::Month(month) => {
                // The number before the name, taken for a month, was the day.
                if !self.month_is_named && self.day.is_none() {
                    self.day = self.month.take();
                }
                self.month_is_named = true;
                set(&mut self.month, month)
            }
            Keyword::Weekday | Keyword::Noise => Ok(()),
            Keyword::Afternoon(afternoon) => set(&mut self.afternoon, afternoon),
            Keyword::BeforeChrist(before) => set(&mut self.before_christ, before),
            Keyword::Day(shift) => {
                self.set_days(calendar::split(context.zone.local((context.now)())).0 + shift)
            }
            Keyword::Now => self.set_instant((context.now)(), context.zone),
            Keyword::Epoch => self.set_instant(UNIX_EPOCH, &Zone::UTC),
            Keyword::Midnight => {
                self.set_time(0)?;
                set(&mut self.zone, Written::Offset(0))
            }
            Keyword::Infinity => Err(Flaw::Syntax),
            Keyword::TimeFollows if !self.has_date() && !context.wants_time => Err(Flaw::Syntax),
            Keyword::JulianDay | Keyword::TimeFollows => set(&mut self.prefix, keyword),
        }
    }

    fn finish(self) -> Scanned<Reading> {
        if self.prefix.is_some() {
            return Err(Flaw::Syntax);
        }
        let days = self.days()?;
        let time = match (self.time, self.afternoon) {
            (Some(time), Some(_)) if time >= 13 * HOUR => return Err(Flaw::Field),
            (Some(time), Some(afternoon)) => {
                Some(time % (12 * HOUR) + i64::from(afternoon) * 12 * HOUR)
            }
            (time, _) => time,
        };
        Ok(Reading::Finite { days, time, zone: self.zone })
    }

    fn days(&self) -> Scanned<Option<i64>> {
        let year = self.year.map(|year| self.astronomical(year)).transpose()?;
        let outside = |field: Option<i64>, most| field.is_some_and(|n| !(1..=most).contains(&n));
        if outside(self.month, 12) || outside(self.day, 31) {
            return Err(Flaw::MonthOrDay);
        }
        match (year, self.month, self.day) {
            (None, None, None) => Ok(None),
            (Some(year), Some(month), Some(day)) => {
                let civil = Civil::new(year, month, day);
                let days = civil.days() + self.day_of_year.map_or(0, |day| day - 1);
                if civil.is_valid() { Ok(Some(days)) } else { Err(Flaw::Field) }
            }
            _ => Err(Flaw::Syntax),
        }
    }

    fn astronomical(&self, year: i64) -> Scanned<i64> {
        let before_christ = self.before_christ == Some(true);
        match year {
            _ if self.computed => Ok(year),
            _ if self.short_year && !before_christ => {
                Ok(year + if year < 70 { 2000 } else { 1900 })
            }
            _ if year == 0 || year > i32::MAX.into() => Err(Flaw::Field),
            _ => Ok(if before_christ { 1 - year } else { year }),
        }
    }
}
