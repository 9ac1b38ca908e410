//! Reads JSON text, into a tree or as the slices of text that its parts occupy.
//!
//! Numbers keep every digit, and repeated keys and white space survive in slices.

use super::{Jsonb, MAX_DEPTH, too_deep};
use crate::{Error, Result, SqlState, Text};

pub(super) fn validate(text: &str) -> Result<()> {
    whole(text, |parser| parser.slice().map(drop))
}

pub(super) fn tree(text: &str) -> Result<Jsonb> {
    whole(text, Parser::tree)
}

/// The text of each element of an array.
pub(super) fn elements(text: &str) -> Result<Vec<&str>> {
    whole(text, |parser| parser.list("[", "]", Parser::slice))
}

/// The key and the text of each member of an object.
pub(super) fn members(text: &str) -> Result<Vec<(Text, &str)>> {
    whole(text, |parser| {
        parser.list("{", "}", |parser| Ok((unescape(parser.key()?)?, parser.slice()?)))
    })
}

fn whole<'a, T>(text: &'a str, read: impl FnOnce(&mut Parser<'a>) -> Result<T>) -> Result<T> {
    let mut parser = Parser { rest: text, depth: 0, number_bytes: 0 };
    let result = read(&mut parser)?;
    match parser.token()? {
        "" => Ok(result),
        extra => Err(expected("end of input", extra)),
    }
}

fn invalid(detail: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json")
        .with_detail(detail)
}

fn expected(wanted: &str, found: &str) -> Error {
    match found {
        "" => invalid("The input string ended unexpectedly."),
        _ => invalid(format!("Expected {wanted}, but found \"{found}\".")),
    }
}

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
    /// What the large numbers of a tree take, which may be far more than their text.
    number_bytes: usize,
}

impl<'a> Parser<'a> {
    fn peek(&mut self) -> Option<u8> {
        self.rest = self.rest.trim_start_matches([' ', '\t', '\n', '\r']);
        self.rest.bytes().next()
    }

    /// The next token, which is well formed; empty at the end.
    fn token(&mut self) -> Result<&'a str> {
        let length = match self.peek() {
            None => 0,
            Some(b'"') => string_length(self.rest)?,
            Some(b'{' | b'}' | b'[' | b']' | b',' | b':') => 1,
            Some(_) => {
                let in_word =
                    |b: &u8| b.is_ascii_alphanumeric() || !b.is_ascii() || b"_+-.".contains(b);
                let word = &self.rest[..self.rest.bytes().take_while(in_word).count().max(1)];
                if !matches!(word, "null" | "true" | "false") && !is_number(word) {
                    return Err(invalid(format!("Token \"{word}\" is invalid.")));
                }
                word.len()
            }
        };
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest;
        Ok(token)
    }

    fn expect(&mut self, wanted: &str) -> Result<()> {
        match self.token()? {
            found if found == wanted => Ok(()),
            found => Err(expected(&format!("\"{wanted}\""), found)),
        }
    }

    fn scalar(&mut self) -> Result<&'a str> {
        match self.token()? {
            found @ ("" | "]" | "}" | "," | ":") => Err(expected("JSON value", found)),
            token => Ok(token),
        }
    }

    /// A member's key, still in its quotes. The colon is consumed.
    fn key(&mut self) -> Result<&'a str> {
        let key = self.token()?;
        if !key.starts_with('"') {
            return Err(expected("string", key));
        }
        self.expect(":").map(|()| key)
    }

    fn list<T>(
        &mut self,
        open: &str,
        close: &str,
        item: fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect(open)?;
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let mut items = Vec::new();
        let mut separator = if self.peek() == close.bytes().next() { self.token()? } else { "," };
        while separator == "," {
            items.push(item(self)?);
            separator = self.token()?;
        }
        self.depth -= 1;
        if separator == close {
            Ok(items)
        } else {
            Err(expected(&format!("\",\" or \"{close}\""), separator))
        }
    }

    fn skip(&mut self) -> Result<()> {
        match self.peek() {
            Some(b'[') => self.list("[", "]", Self::skip).map(drop),
            Some(b'{') => {
                self.list("{", "}", |parser| parser.key().and_then(|_| parser.skip())).map(drop)
            }
            _ => self.scalar().map(drop),
        }
    }

    fn slice(&mut self) -> Result<&'a str> {
        self.peek();
        let start = self.rest;
        self.skip()?;
        Ok(&start[..start.len() - self.rest.len()])
    }

    fn tree(&mut self) -> Result<Jsonb> {
        match self.peek() {
            Some(b'[') => self.list("[", "]", Self::tree).map(Jsonb::Array),
            Some(b'{') => {
                self.list("{", "}", Self::member).map(|members| Jsonb::Object(members.into()))
            }
            _ => {
                let leaf = self.scalar().and_then(leaf)?;
                if let Jsonb::Number(number) = &leaf {
                    self.number_bytes += number.heap_bytes();
                    crate::numeric::check_total_size(self.number_bytes)?;
                }
                Ok(leaf)
            }
        }
    }

    fn member(&mut self) -> Result<(Text, Jsonb)> {
        Ok((unescape(self.key()?)?, self.tree()?))
    }
}

fn leaf(token: &str) -> Result<Jsonb> {
    Ok(match token {
        "null" => Jsonb::Null,
        "true" | "false" => Jsonb::Bool(token == "true"),
        _ if token.starts_with('"') => Jsonb::String(unescape(token)?),
        _ => Jsonb::Number(token.parse()?),
    })
}

pub(super) fn is_number(text: &str) -> bool {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
    digits(whole)
        && (whole == "0" || !whole.starts_with('0'))
        && digits(fraction)
        && digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent))
}

/// The length, with both quotes, of the string that `text` opens with.
pub(super) fn string_length(text: &str) -> Result<usize> {
    let mut length = 1;
    loop {
        length += match text.as_bytes()[length..] {
            [b'"', ..] => return Ok(length + 1),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            [b'\\', b'u', a, b, c, d, ..] if [a, b, c, d].iter().all(u8::is_ascii_hexdigit) => 6,
            [b'\\', b'u', ..] => {
                return Err(invalid("\"\\u\" must be followed by four hexadecimal digits."));
            }
            [b'\\', _, ..] => {
                let escape: String = text[length..].chars().take(2).collect();
                return Err(invalid(format!("Escape sequence \"{escape}\" is invalid.")));
            }
            [control @ ..0x20, ..] => {
                return Err(invalid(format!(
                    "Character with value 0x{control:02x} must be escaped."
                )));
            }
            [_, ..] => 1,
            [] => return Err(invalid(format!("Token \"{text}\" is invalid."))),
        };
    }
}

/// The contents of a string token.
pub(super) fn unescape(token: &str) -> Result<Text> {
    if !token.contains('\\') {
        return Ok(token.trim_matches('"').into());
    }
    let content: String = serde_json::from_str(token)
        .map_err(|_| invalid("Unicode surrogates must come in pairs."))?;
    if content.contains('\0') {
        return Err(Error::new(
            SqlState::UNTRANSLATABLE_CHARACTER,
            "unsupported Unicode escape sequence",
        )
        .with_detail("\\u0000 cannot be converted to text."));
    }
    Ok(content.into())
}
