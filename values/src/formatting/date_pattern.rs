//! The keywords of date and time templates (manual, tables 9.27 and 9.28).

use super::template::{self, Case, Piece, take_keyword};
use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Field {
    Era {
        dotted: bool,
    },
    Century,
    /// The last so many digits.
    Year(u32),
    YearWithComma,
    IsoYear(u32),
    Quarter,
    Month,
    MonthName {
        short: bool,
    },
    RomanMonth,
    Week,
    IsoWeek,
    WeekOfMonth,
    Day,
    DayOfYear,
    IsoDayOfYear,
    Weekday,
    IsoWeekday,
    WeekdayName {
        short: bool,
    },
    Julian,
    Meridiem {
        dotted: bool,
    },
    Hour12,
    Hour24,
    Minute,
    Second,
    SecondOfDay,
    /// The first so many digits after the second.
    Fraction(u32),
    Offset,
    OffsetHour,
    OffsetMinute,
    ZoneName,
    /// `FX`: input must follow the template character for character.
    Exact,
}

/// A keyword comes before any other that it begins with.
const KEYWORDS: &[(&str, Field)] = {
    use Field::*;
    &[
        ("A.D.", Era { dotted: true }),
        ("B.C.", Era { dotted: true }),
        ("AD", Era { dotted: false }),
        ("BC", Era { dotted: false }),
        ("A.M.", Meridiem { dotted: true }),
        ("P.M.", Meridiem { dotted: true }),
        ("AM", Meridiem { dotted: false }),
        ("PM", Meridiem { dotted: false }),
        ("CC", Century),
        ("Day", WeekdayName { short: false }),
        ("Dy", WeekdayName { short: true }),
        ("DDD", DayOfYear),
        ("DD", Day),
        ("D", Weekday),
        ("FF1", Fraction(1)),
        ("FF2", Fraction(2)),
        ("FF3", Fraction(3)),
        ("FF4", Fraction(4)),
        ("FF5", Fraction(5)),
        ("FF6", Fraction(6)),
        ("FX", Exact),
        ("HH24", Hour24),
        ("HH12", Hour12),
        ("HH", Hour12),
        ("IDDD", IsoDayOfYear),
        ("ID", IsoWeekday),
        ("IW", IsoWeek),
        ("IYYY", IsoYear(4)),
        ("IYY", IsoYear(3)),
        ("IY", IsoYear(2)),
        ("I", IsoYear(1)),
        ("J", Julian),
        ("MI", Minute),
        ("MM", Month),
        ("MS", Fraction(3)),
        ("US", Fraction(6)),
        ("Month", MonthName { short: false }),
        ("Mon", MonthName { short: true }),
        ("OF", Offset),
        ("Q", Quarter),
        ("RM", RomanMonth),
        ("SSSSS", SecondOfDay),
        ("SSSS", SecondOfDay),
        ("SS", Second),
        ("TZH", OffsetHour),
        ("TZM", OffsetMinute),
        ("TZ", ZoneName),
        ("WW", Week),
        ("W", WeekOfMonth),
        ("Y,YYY", YearWithComma),
        ("YYYY", Year(4)),
        ("YYY", Year(3)),
        ("YY", Year(2)),
        ("Y", Year(1)),
    ]
};

impl Field {
    /// The digits that the field is padded to; `None` if it is not a plain number.
    pub(super) fn width(self) -> Option<usize> {
        use Field::*;
        Some(match self {
            Quarter | WeekOfMonth | Weekday | IsoWeekday | Julian | SecondOfDay | YearWithComma => {
                1
            }
            Century | Month | Week | IsoWeek | Day | Hour12 | Hour24 | Minute | Second
            | OffsetMinute => 2,
            DayOfYear | IsoDayOfYear => 3,
            Year(digits) | IsoYear(digits) | Fraction(digits) => digits as usize,
            _ => return None,
        })
    }
}

/// A keyword with its modifiers.
#[derive(Clone, Copy)]
pub(super) struct Directive {
    pub name: &'static str,
    pub field: Field,
    pub case: Case,
    /// `FM`, or `TM` before a name.
    pub unpadded: bool,
    /// `TH`.
    pub ordinal: Option<Case>,
}

pub(super) fn parse(template: &str) -> Result<Vec<Piece<Directive>>> {
    template::pieces(template, |rest| {
        let prefix = take_keyword(rest, &[("FM", true), ("TM", false)]);
        let (name, field, case) = take_keyword(rest, KEYWORDS)?;
        let unpadded = prefix.is_some_and(|(_, fills, _)| fills || field.width().is_none());
        let ordinal = take_keyword(rest, &[("TH", true), ("SP", false)])
            .and_then(|(_, is, case)| is.then_some(case));
        Some(Directive { name, field, case, unpadded, ordinal })
    })
}
