//! `to_char` of numbers.

use super::number_pattern::{Mark, Pattern};
use super::template::{Case, Piece, ordinal_suffix, roman};
use crate::{Numeric, Result, Type, Value};

const ROMAN_WIDTH: usize = 15;

pub(super) fn format(value: &Value, ty: &Type, template: &str) -> Result<String> {
    let pattern = Pattern::parse(template)?;
    if pattern.has(Mark::Exponent) {
        return scientific(value, &pattern);
    }
    let text = decimal(value, ty, &pattern)?;
    Ok(Layout::new(&text, &pattern).write(&pattern))
}

fn exact(value: &Value) -> Result<Numeric> {
    value.as_int().map_or_else(|| value.numeric().cloned(), |int| Ok(int.into()))
}

/// The value, shifted and rounded as the pattern asks. A float shows only digits that it has.
fn decimal(value: &Value, ty: &Type, pattern: &Pattern) -> Result<String> {
    let (shift, decimals) = (pattern.digits_after(Mark::Shift), pattern.digits_after(Mark::Point));
    if let Value::Float(float) = value {
        let shifted = float * 10_f64.powi(shift as i32);
        let significant = if *ty == Type::Float4 { f32::DIGITS } else { f64::DIGITS } as usize;
        let whole = format!("{:.0}", shifted.abs()).len();
        return Ok(match shifted {
            _ if shifted.is_finite() => {
                format!("{shifted:.0$}", decimals.min(significant.saturating_sub(whole)))
            }
            _ => Numeric::from_f64(shifted).to_string(),
        });
    }
    Ok(exact(value)?.mul(&format!("1e{shift}").parse()?)?.round(decimals as i32)?.to_string())
}

fn scientific(value: &Value, pattern: &Pattern) -> Result<String> {
    let number =
        value.as_float().map_or_else(|| exact(value), |float| Ok(Numeric::from_f64(float)))?;
    let decimals = pattern.digits_after(Mark::Point);
    if !number.is_finite() {
        let whole = pattern.slots().into_iter().take_while(|&slot| slot != Mark::Point).count();
        return Ok(format!(" {}.{}", "#".repeat(whole), "#".repeat(decimals + 4)));
    }
    let digits = number.abs().to_string();
    let point = digits.find('.').unwrap_or(digits.len()) as i64;
    let first = digits.find(|c| matches!(c, '1'..='9')).map(|first| first as i64);
    let exponent = first.map_or(0, |first| point - first - i64::from(first < point));
    let mantissa =
        number.abs().mul(&format!("1e{}", -exponent).parse()?)?.round(decimals as i32)?;
    Ok(format!("{}{mantissa}e{exponent:+03}", if number.is_negative() { '-' } else { ' ' }))
}

/// What one slot of the pattern shows.
#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Blank,
    Shown(char),
    Dropped,
}

/// A number laid out over a pattern's slots.
struct Layout<'a> {
    digits: &'a str,
    negative: bool,
    cells: Vec<Cell>,
    fill: bool,
}

impl<'a> Layout<'a> {
    fn new(text: &'a str, pattern: &Pattern) -> Self {
        let (digits, slots, fill) =
            (text.trim_start_matches('-'), pattern.slots(), pattern.has(Mark::Fill));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let point = slots.iter().position(|&slot| slot == Mark::Point).unwrap_or(slots.len());
        let first_zero = slots[..point].iter().position(|&slot| slot == Mark::Zero);
        let forced = slots
            .iter()
            .rposition(|&slot| slot == Mark::Zero)
            .map_or(0, |last| last.saturating_sub(point));
        let decimals =
            if fill { fraction.trim_end_matches('0').len().max(forced) } else { fraction.len() };
        // A lone zero before a fraction is left out, unless nothing else would show.
        let bare_fraction = whole == "0" && decimals > 0 && first_zero.is_none();
        let padding = point.checked_sub(whole.len());
        let cell = |position: usize| match padding {
            _ if position == point && padding.is_some() && fraction.is_empty() => Cell::Dropped,
            _ if position == point => Cell::Shown('.'),
            None if position > point + fraction.len()
                && digits.starts_with(|c: char| c.is_ascii_digit()) =>
            {
                Cell::Dropped
            }
            None => Cell::Shown('#'),
            _ if position > point => {
                let digit = fraction
                    .as_bytes()
                    .get(position - point - 1)
                    .filter(|_| position - point <= decimals);
                digit.map_or(Cell::Dropped, |&digit| Cell::Shown(digit.into()))
            }
            Some(padding) if position >= padding && !bare_fraction => {
                Cell::Shown(whole.as_bytes()[position - padding].into())
            }
            _ if first_zero.is_some_and(|first| position >= first) => Cell::Shown('0'),
            _ => Cell::Blank,
        };
        Self {
            digits,
            negative: text.starts_with('-'),
            cells: (0..slots.len()).map(cell).collect(),
            fill,
        }
    }

    fn blank(&self) -> &'static str {
        if self.fill { "" } else { " " }
    }

    fn sign(&self) -> &'static str {
        if self.negative { "-" } else { "+" }
    }

    /// What goes directly before and after the digits.
    fn enclosure(&self, pattern: &Pattern) -> (&'static str, &'static str) {
        let leads = pattern
            .after(Mark::Anchored)
            .take_while(|&mark| mark != Mark::Point)
            .any(Mark::is_slot)
            && !pattern.after(Mark::Point).any(|mark| mark == Mark::Anchored);
        match self.negative {
            _ if pattern.has(Mark::Anchored) => {
                if leads {
                    (self.sign(), "")
                } else {
                    ("", self.sign())
                }
            }
            _ if pattern.has(Mark::Minus) || pattern.has(Mark::Sign) => ("", ""),
            true if pattern.has(Mark::Brackets) => ("<", ">"),
            false if pattern.has(Mark::Brackets) => (self.blank(), self.blank()),
            true => ("-", ""),
            false => (self.blank(), ""),
        }
    }

    fn write(&self, pattern: &Pattern) -> String {
        let (before, after) = self.enclosure(pattern);
        let is_shown = |cell: &Cell| matches!(cell, Cell::Shown(_));
        let (first, last) =
            (self.cells.iter().position(is_shown), self.cells.iter().rposition(is_shown));
        let counts =
            !self.negative && !pattern.has(Mark::Point) && !self.cells.contains(&Cell::Shown('#'));
        let is_roman = pattern.has(Mark::Roman);
        let (mut cells, mut follows_digit) = (self.cells.iter().enumerate(), false);
        let mut out = String::new();
        for piece in &pattern.pieces {
            match *piece {
                Piece::Plain(c) | Piece::Quoted(c) => out.push(c),
                Piece::Keyword((mark, _)) if mark.is_slot() && !is_roman => {
                    let Some((position, cell)) = cells.next() else { continue };
                    out.push_str(if Some(position) == first { before } else { "" });
                    match cell {
                        Cell::Shown(c) => out.push(*c),
                        Cell::Blank => out.push_str(self.blank()),
                        Cell::Dropped => {}
                    }
                    out.push_str(if Some(position) == last { after } else { "" });
                    follows_digit = is_shown(cell) && mark != Mark::Point;
                }
                Piece::Keyword((Mark::Group, _)) => {
                    out.push_str(if follows_digit { "," } else { self.blank() })
                }
                Piece::Keyword((Mark::Ordinal, case)) if counts && !is_roman => {
                    out.push_str(&case.apply(ordinal_suffix(self.digits)))
                }
                Piece::Keyword((Mark::Roman, case)) => out.push_str(&self.roman(case)),
                Piece::Keyword((mark, _)) => out.push_str(self.symbol(mark)),
            }
        }
        out
    }

    fn symbol(&self, mark: Mark) -> &'static str {
        match (mark, self.negative) {
            (Mark::Sign, _) | (Mark::Minus, true) | (Mark::Plus, false) => self.sign(),
            (Mark::Minus | Mark::Plus, _) => self.blank(),
            (Mark::Currency, _) => " ",
            _ => "",
        }
    }

    fn roman(&self, case: Case) -> String {
        let numeral = self.digits.parse().ok().filter(|_| !self.negative).and_then(roman);
        let numeral = numeral.unwrap_or_else(|| "#".repeat(ROMAN_WIDTH));
        format!("{:>1$}", case.apply(&numeral), if self.fill { 0 } else { ROMAN_WIDTH })
    }
}
