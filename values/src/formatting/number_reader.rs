//! `to_number`.

use super::number_pattern::{Mark, Pattern};
use super::template::{Piece, take_char, take_roman};
use crate::{Error, Numeric, Result, SqlState, Value};

/// PostgreSQL applies `V` as a power of ten with this many more digits, which the result keeps.
const SHIFTED_DIGITS: i32 = 16;

/// Each slot of the template consumes a character, whether or not it is a digit.
pub(super) fn parse(text: &str, template: &str) -> Result<Value> {
    let pattern = Pattern::parse(template)?;
    if template.is_empty() {
        return Ok(Value::Null);
    }
    if pattern.has(Mark::Exponent) {
        return Err(Error::new(
            SqlState::FEATURE_NOT_SUPPORTED,
            "\"EEEE\" not supported for input",
        ));
    }
    if pattern.has(Mark::Roman) {
        let invalid = || Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid Roman numeral");
        return Ok(Numeric::from(take_roman(&mut text.trim_start()).ok_or_else(invalid)?).into());
    }
    let mut reader = Reader {
        rest: text,
        digits: String::new(),
        negative: false,
        awaits_point: pattern.has(Mark::Point),
        decimals_left: None,
        decimals: pattern.digits_after(Mark::Point),
        brackets: pattern.has(Mark::Brackets),
        anchored: pattern.has(Mark::Anchored),
        placed_sign: [Mark::Minus, Mark::Plus, Mark::Sign]
            .into_iter()
            .any(|mark| pattern.has(mark)),
    };
    pattern.pieces.iter().for_each(|piece| match piece {
        Piece::Keyword((mark, _)) => reader.mark(*mark),
        Piece::Plain(_) | Piece::Quoted(_) => drop(take_char(&mut reader.rest)),
    });
    reader.finish(&pattern)
}

struct Reader<'a> {
    rest: &'a str,
    digits: String,
    negative: bool,
    awaits_point: bool,
    /// Once the point has been read, how many more digits count.
    decimals_left: Option<usize>,
    decimals: usize,
    brackets: bool,
    anchored: bool,
    placed_sign: bool,
}

impl Reader<'_> {
    fn eat(&mut self, accept: impl Fn(char) -> bool) -> bool {
        self.rest.strip_prefix(accept).map(|rest| self.rest = rest).is_some()
    }

    /// Skips a character that cannot be part of a number.
    fn skip_decoration(&mut self) {
        self.eat(|c| !c.is_ascii_digit() && !".,+-".contains(c));
    }

    fn sign(&mut self) -> bool {
        let minus = self.eat(|c| c == '-');
        self.negative |= minus;
        minus || self.eat(|c| c == '+')
    }

    fn mark(&mut self, mark: Mark) {
        match mark {
            Mark::Nine | Mark::Zero | Mark::Point => self.slot(),
            Mark::Group => drop(self.eat(|c| c == ',')),
            Mark::Currency => self.skip_decoration(),
            Mark::Ordinal => (0..2).for_each(|_| self.skip_decoration()),
            Mark::Minus | Mark::Plus | Mark::Sign if !self.sign() => self.skip_decoration(),
            _ => {}
        }
    }

    fn slot(&mut self) {
        self.eat(|c| c == ' ');
        if self.digits.is_empty() && !self.sign() && self.brackets {
            self.negative |= self.eat(|c| c == '<');
        }
        match take_char(&mut self.rest) {
            Some(digit @ '0'..='9') if self.decimals_left != Some(0) => {
                self.digits.push(digit);
                self.decimals_left = self.decimals_left.map(|left| left - 1);
            }
            Some('.') if self.awaits_point => {
                self.digits.push('.');
                (self.awaits_point, self.decimals_left) = (false, Some(self.decimals));
            }
            Some('-') => self.negative |= self.placed_sign,
            _ => {}
        }
        if self.anchored && !self.digits.is_empty() {
            self.sign();
        }
    }

    fn finish(self, pattern: &Pattern) -> Result<Value> {
        let digits = self.digits.trim_end_matches('.');
        if digits.is_empty() {
            return Err(Error::invalid_text("numeric", " "));
        }
        let room = pattern.slots().into_iter().take_while(|&slot| slot != Mark::Point).count();
        if digits.trim_start_matches('0').chars().take_while(char::is_ascii_digit).count() > room {
            return Err(Error::out_of_range("numeric field overflow"));
        }
        let (sign, shift) =
            (if self.negative { "-" } else { "" }, pattern.digits_after(Mark::Shift));
        let number: Numeric = format!("{sign}{digits}e-{shift}").parse()?;
        Ok(if shift > 0 { number.round(SHIFTED_DIGITS + shift as i32)? } else { number }.into())
    }
}
