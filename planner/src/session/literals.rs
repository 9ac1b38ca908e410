//! Takes the literals out of a plain statement, so that one cached plan serves all its values.
//!
//! `UPDATE t SET n = n + 5 WHERE id = 7` has the shape `UPDATE t SET n = n + $1 WHERE id = $2`.
//! A parameter does not mean the same as a literal everywhere (`ORDER BY 1`, `varchar(8)`,
//! `date '2020-01-01'`), so only an operand or an item of a list is taken, and anything unusual
//! has no shape at all.

use std::borrow::Cow;
use std::fmt::Write;

use lockstep_values::Type;

const MAX_TEXT_BYTES: usize = 4096;
const COMMANDS: [&str; 4] = ["select", "insert", "update", "delete"];
/// With these, expressions are compared with one another, and equal literals must stay equal.
const MATCHING_WORDS: [&str; 5] = ["group", "distinct", "conflict", "over", "select"];
/// The parentheses after these hold a list of values.
const LIST_WORDS: [&str; 2] = ["values", "in"];

#[derive(Debug, Default, PartialEq)]
pub(super) struct Shape<'a> {
    pub text: String,
    /// The type that each literal has by itself, which for a string is unknown.
    pub types: Vec<Type>,
    pub literals: Vec<Cow<'a, str>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Previous {
    Operator,
    /// A word of `LIST_WORDS`.
    ListWord,
    /// The opening parenthesis of a list, or a comma in it.
    ListItemStart,
    Other,
}

struct Scanner<'a> {
    rest: &'a str,
    shape: Shape<'a>,
    previous: Previous,
    /// How many parentheses are open, and how many were open inside the current list.
    depth: usize,
    list_depth: Option<usize>,
}

impl<'a> Shape<'a> {
    pub(super) fn of(sql: &'a str) -> Option<Shape<'a>> {
        let sql = sql.trim_ascii().trim_end_matches(';');
        let (command, rest) = split_while(sql, is_word_byte);
        if sql.len() > MAX_TEXT_BYTES || !is_among(command, &COMMANDS) {
            return None;
        }
        let mut shape = Shape { text: String::with_capacity(sql.len() + 8), ..Shape::default() };
        shape.text.push_str(command);
        let mut scanner =
            Scanner { rest, shape, previous: Previous::Other, depth: 0, list_depth: None };
        while !scanner.rest.is_empty() {
            scanner.token()?;
        }
        Some(scanner.shape)
    }
}

impl<'a> Scanner<'a> {
    fn token(&mut self) -> Option<()> {
        let bytes = self.rest.as_bytes();
        let expects_value = matches!(self.previous, Previous::Operator | Previous::ListItemStart);
        self.previous = match *bytes {
            [b'$' | b';' | b'\\', ..] | [b'-', b'-', ..] | [b'/', b'*', ..] => return None,
            [b'0'..=b'9', ..] => self.number(expects_value),
            [b'-', b'0'..=b'9', ..] if expects_value => self.number(true),
            [b'\'', ..] => self.string(expects_value)?,
            [b'"', ..] => self.keep(self.rest[1..].find('"')? + 2, Previous::Other),
            [b'=' | b'<' | b'>' | b'+' | b'-' | b'*' | b'/', ..] => {
                self.keep(1, Previous::Operator)
            }
            [b'(' | b')' | b',', ..] => self.punctuation(bytes[0])?,
            [byte, ..] if is_word_byte(byte) => self.word()?,
            [byte, ..] if byte.is_ascii_whitespace() => self.keep(1, self.previous),
            _ => self.keep(1, Previous::Other),
        };
        Some(())
    }

    fn keep(&mut self, length: usize, kind: Previous) -> Previous {
        let (token, rest) = self.rest.split_at(length);
        self.shape.text.push_str(token);
        self.rest = rest;
        kind
    }

    /// Replaces the next `length` bytes with a parameter, unless a cast follows them.
    fn take(&mut self, length: usize, ty: Type, literal: Cow<'a, str>) -> Previous {
        let rest = &self.rest[length..];
        if rest.trim_ascii_start().starts_with(':') {
            return self.keep(length, Previous::Other);
        }
        self.rest = rest;
        self.shape.types.push(ty);
        self.shape.literals.push(literal);
        // Writing to a string cannot fail.
        write!(self.shape.text, "${} ", self.shape.literals.len()).ok();
        Previous::Other
    }

    fn word(&mut self) -> Option<Previous> {
        let (word, _) = split_while(self.rest, |byte| is_word_byte(byte) || byte == b'$');
        let kind = if is_among(word, &LIST_WORDS) { Previous::ListWord } else { Previous::Other };
        (!is_among(word, &MATCHING_WORDS)).then(|| self.keep(word.len(), kind))
    }

    fn number(&mut self, is_value: bool) -> Previous {
        let (tail, _) = split_while(&self.rest[1..], |byte| is_word_byte(byte) || byte == b'.');
        let mut length = 1 + tail.len();
        if tail.ends_with(['e', 'E']) && self.rest[length..].starts_with(['+', '-']) {
            length += 1 + split_while(&self.rest[length + 1..], is_word_byte).0.len();
        }
        let literal = &self.rest[..length];
        // The type of the lowest integers depends on whether their sign counts as part of them.
        let ty = match literal.trim_start_matches('-').parse::<i64>() {
            Ok(magnitude) if magnitude <= i64::from(i32::MAX) => Some(Type::Int4),
            Ok(magnitude) if magnitude > 1 << 31 => Some(Type::Int8),
            _ => is_decimal(literal).then_some(Type::Numeric),
        };
        match ty.filter(|_| is_value) {
            Some(ty) => self.take(length, ty, literal.into()),
            None => self.keep(length, Previous::Other),
        }
    }

    fn string(&mut self, is_value: bool) -> Option<Previous> {
        let mut length = 0;
        while self.rest[length..].starts_with('\'') {
            length += self.rest[length + 1..].find('\'')? + 2;
        }
        let inside = &self.rest[1..length - 1];
        if !is_value {
            // It may be an escape string, in which a backslash can hide a quote.
            return (!inside.contains('\\')).then(|| self.keep(length, Previous::Other));
        }
        let literal =
            if inside.contains('\'') { inside.replace("''", "'").into() } else { inside.into() };
        Some(self.take(length, Type::Unknown, literal))
    }

    fn punctuation(&mut self, byte: u8) -> Option<Previous> {
        match byte {
            b'(' => {
                self.depth += 1;
                if self.previous == Previous::ListWord {
                    self.list_depth = Some(self.depth);
                }
            }
            b')' => {
                self.list_depth = self.list_depth.filter(|depth| *depth < self.depth);
                self.depth = self.depth.checked_sub(1)?;
            }
            _ => {}
        }
        let starts_item = byte != b')' && self.list_depth == Some(self.depth);
        Some(self.keep(1, if starts_item { Previous::ListItemStart } else { Previous::Other }))
    }
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

fn is_decimal(literal: &str) -> bool {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let parts = literal.trim_start_matches('-').split_once('.');
    parts.is_some_and(|(whole, fraction)| digits(whole) && digits(fraction))
}

fn is_among(word: &str, words: &[&str]) -> bool {
    words.iter().any(|known| known.eq_ignore_ascii_case(word))
}

/// `accepts` must treat all bytes above ASCII alike.
fn split_while(text: &str, accepts: impl Fn(u8) -> bool) -> (&str, &str) {
    text.split_at(text.bytes().position(|byte| !accepts(byte)).unwrap_or(text.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn literals(sql: &str) -> Option<Vec<String>> {
        Shape::of(sql).map(|shape| shape.literals.into_iter().map(Cow::into_owned).collect())
    }

    #[test]
    fn statements_that_differ_in_operands_share_a_shape() {
        let one = Shape::of("UPDATE t1 SET n = n + -5, s = 'it''s' WHERE id = 7;").unwrap();
        let other = Shape::of("UPDATE t1 SET n = n + 60, s = '' WHERE id = 800").unwrap();
        assert_eq!((&one.text, &one.types), (&other.text, &other.types));
        assert_eq!(one.literals, ["-5", "it's", "7"]);
    }

    #[test]
    fn only_operands_and_list_items_are_taken() {
        let taken = |sql| literals(sql).unwrap();
        assert_eq!(
            taken("INSERT INTO t VALUES (1, 'a', 2::numeric(8, 2), 1.50)"),
            ["1", "a", "1.50"]
        );
        assert_eq!(taken("SELECT a - 1 FROM t WHERE b IN (2, 3) ORDER BY 1, 2"), ["1", "2", "3"]);
        assert!(taken("SELECT \"a = 1\", date '2020-01-01', a + 1e-5, -2147483648").is_empty());
    }

    #[test]
    fn anything_unusual_has_no_shape() {
        for sql in [
            "SELECT a + 1 FROM t GROUP BY a + 1",
            "SELECT 1; SELECT 2",
            "SELECT E'\\' = 1'",
            "SELECT a -- = 1",
            "SELECT $$ = 1$$",
            "SELECT 'open",
            "SET a = 1",
        ] {
            assert_eq!(literals(sql), None, "{sql}");
        }
    }
}
