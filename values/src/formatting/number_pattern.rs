//! The keywords of number templates (manual, table 9.29).

use super::template::{self, Case, Piece, take_keyword};
use crate::{Error, Result, SqlState};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Nine,
    Zero,
    Point,
    Group,
    Currency,
    /// `S`: a sign that keeps next to the digits.
    Anchored,
    Minus,
    Plus,
    /// `SG`: either sign, where it is written.
    Sign,
    Brackets,
    Fill,
    Roman,
    Ordinal,
    Shift,
    Exponent,
    /// Reserved by PostgreSQL, and without effect.
    Inert,
}

const KEYWORDS: &[(&str, Mark)] = {
    use Mark::*;
    &[
        ("9", Nine),
        ("0", Zero),
        (".", Point),
        ("D", Point),
        (",", Group),
        ("G", Group),
        ("L", Currency),
        ("MI", Minus),
        ("PL", Plus),
        ("PR", Brackets),
        ("SG", Sign),
        ("SP", Inert),
        ("S", Anchored),
        ("FM", Fill),
        ("RN", Roman),
        ("TH", Ordinal),
        ("V", Shift),
        ("EEEE", Exponent),
        ("B", Inert),
        ("C", Inert),
    ]
};

impl Mark {
    /// Whether it stands for a character of the number itself.
    pub(super) fn is_slot(self) -> bool {
        matches!(self, Self::Nine | Self::Zero | Self::Point)
    }
}

pub(super) struct Pattern {
    pub pieces: Vec<Piece<(Mark, Case)>>,
    marks: Vec<Mark>,
}

impl Pattern {
    pub(super) fn parse(template: &str) -> Result<Self> {
        let pieces = template::pieces(template, |rest| {
            take_keyword(rest, KEYWORDS).map(|(_, mark, case)| (mark, case))
        })?;
        let keyword = |piece: &Piece<(Mark, Case)>| {
            if let Piece::Keyword((mark, _)) = piece { Some(*mark) } else { None }
        };
        let pattern = Self { marks: pieces.iter().filter_map(keyword).collect(), pieces };
        match pattern.contradiction() {
            Some(message) => Err(Error::new(SqlState::SYNTAX_ERROR, message)),
            None => Ok(pattern),
        }
    }

    fn contradiction(&self) -> Option<&'static str> {
        use Mark::*;
        let with =
            |mark, others: &[Mark]| self.has(mark) && others.iter().any(|&other| self.has(other));
        let twice = |mark| self.after(mark).any(|other| other == mark);
        let rules = [
            (twice(Point), "multiple decimal points"),
            (twice(Anchored), "cannot use \"S\" twice"),
            (twice(Roman), "cannot use \"RN\" twice"),
            (with(Shift, &[Point]), "cannot use \"V\" and decimal point together"),
            (
                with(Anchored, &[Plus, Minus, Sign, Brackets]),
                "cannot use \"S\" and \"PL\"/\"MI\"/\"SG\"/\"PR\" together",
            ),
            (
                with(Brackets, &[Plus, Minus, Sign]),
                "cannot use \"PR\" and \"S\"/\"PL\"/\"MI\"/\"SG\" together",
            ),
            (self.digits_after(Brackets) > 0, "digits must be ahead of \"PR\""),
            (self.after(Exponent).next().is_some(), "\"EEEE\" must be the last pattern used"),
            (
                with(Exponent, &[Fill, Anchored, Brackets, Minus, Plus, Sign, Roman, Shift]),
                "\"EEEE\" is incompatible with other formats",
            ),
            (
                with(Roman, &[Zero, Point, Anchored, Brackets, Minus, Plus, Sign, Shift]),
                "\"RN\" is incompatible with other formats",
            ),
        ];
        rules.into_iter().find_map(|(broken, message)| broken.then_some(message))
    }

    pub(super) fn has(&self, mark: Mark) -> bool {
        self.marks.contains(&mark)
    }

    /// The marks that follow the first of this kind.
    pub(super) fn after(&self, mark: Mark) -> impl Iterator<Item = Mark> {
        self.marks.iter().copied().skip_while(move |&other| other != mark).skip(1)
    }

    pub(super) fn digits_after(&self, mark: Mark) -> usize {
        self.after(mark).filter(|other| matches!(other, Mark::Nine | Mark::Zero)).count()
    }

    pub(super) fn slots(&self) -> Vec<Mark> {
        self.marks.iter().copied().filter(|mark| mark.is_slot()).collect()
    }
}
