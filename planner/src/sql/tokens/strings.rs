//! String constants and quoted identifiers: plain, with backslashes, Unicode and dollar-quoted.

use lockstep_values::{Error, Result, SqlState};
use sqlparser::tokenizer::Token;

use super::{Lexer, continues_word, is_space};

impl Lexer<'_> {
    /// `'...'`, `N'...'` or `E'...'`.
    pub(super) fn string(&mut self) -> Result<Token> {
        match self.take_while(|byte| byte != b'\'') {
            "e" | "E" => self.escaped_text().map(Token::SingleQuotedString),
            "n" | "N" => self.quoted_text(b'\'').map(Token::NationalStringLiteral),
            _ => self.quoted_text(b'\'').map(Token::SingleQuotedString),
        }
    }

    /// The text between quotes, in which a doubled quote stands for one.
    pub(super) fn quoted_text(&mut self, quote: u8) -> Result<String> {
        let mut text = String::new();
        self.offset += 1;
        loop {
            text.push_str(self.take_while(|byte| byte != quote));
            if self.rest().is_empty() {
                let what = if quote == b'"' { "quoted identifier" } else { "quoted string" };
                return Err(self.unterminated(what));
            }
            self.offset += 1;
            if self.peek(0) == quote {
                text.push(quote.into());
                self.offset += 1;
            } else if quote == b'"' || !self.resume_string() {
                return Ok(text);
            }
        }
    }

    /// Two strings are one if only white space with a line break separates them.
    fn resume_string(&mut self) -> bool {
        let end = self.offset;
        let mut saw_line_break = false;
        loop {
            saw_line_break |= self.take_while(is_space).contains(['\n', '\r']);
            if !self.rest().starts_with("--") {
                break;
            }
            self.skip_line();
        }
        let resumes = saw_line_break && self.peek(0) == b'\'';
        self.offset = if resumes { self.offset + 1 } else { end };
        resumes
    }

    fn escaped_text(&mut self) -> Result<String> {
        let mut bytes = Vec::new();
        self.offset += 1;
        loop {
            bytes.extend(self.take_while(|byte| byte != b'\'' && byte != b'\\').bytes());
            if self.rest().is_empty() {
                return Err(self.unterminated("quoted string"));
            }
            let (special, next) = (self.peek(0), self.peek(1));
            self.offset += 1;
            match (special, next) {
                (b'\\', _) => self.backslash_escape(&mut bytes)?,
                (_, b'\'') => {
                    bytes.push(b'\'');
                    self.offset += 1;
                }
                _ if self.resume_string() => {}
                _ => return text_from_bytes(bytes),
            }
        }
    }

    /// What follows a backslash.
    fn backslash_escape(&mut self, bytes: &mut Vec<u8>) -> Result<()> {
        if let Some(code) = self.take_code(8, 3) {
            bytes.push(code as u8);
            return Ok(());
        }
        let Some(escaped) = self.rest().chars().next() else { return Ok(()) };
        self.offset += escaped.len_utf8();
        let character = match escaped {
            'b' => '\x08',
            'f' => '\x0c',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\x0b',
            'u' => self.unicode_escape(4)?,
            'U' => self.unicode_escape(8)?,
            'x' => {
                bytes.push(self.take_code(16, 2).map_or(b'x', |code| code as u8));
                return Ok(());
            }
            other => other,
        };
        bytes.extend(character.encode_utf8(&mut [0; 4]).bytes());
        Ok(())
    }

    /// A number of one to `most` digits.
    fn take_code(&mut self, radix: u32, most: usize) -> Option<u32> {
        let is_digit = |&ahead: &usize| char::from(self.peek(ahead)).is_digit(radix);
        let length = (0..most).take_while(is_digit).count();
        let code = u32::from_str_radix(&self.rest()[..length], radix).ok()?;
        self.offset += length;
        Some(code)
    }

    fn unicode_escape(&mut self, digits: usize) -> Result<char> {
        let Some(first) = hexadecimal(self.rest(), digits) else {
            return Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, "invalid Unicode escape")
                .with_hint("Unicode escapes must be \\uXXXX or \\UXXXXXXXX."));
        };
        self.offset += digits;
        let mut second = None;
        if is_high_surrogate(first) {
            second = self.rest().strip_prefix("\\u").and_then(|rest| hexadecimal(rest, 4));
            self.offset += second.map_or(0, |_| 6);
        }
        code_point(first, second).ok_or_else(|| self.error("invalid Unicode escape value"))
    }

    /// `U&'...'` or `U&"..."`.
    pub(super) fn unicode_quoted(&mut self) -> Result<Token> {
        self.offset += 2;
        let quote = self.peek(0);
        let written = self.quoted_text(quote)?;
        let escape = self.escape_clause()?;
        let Some(text) = unescape_unicode(&written, escape) else {
            return Err(self.error("invalid Unicode escape"));
        };
        if quote == b'"' { self.quoted_word(text) } else { Ok(Token::SingleQuotedString(text)) }
    }

    /// The character named by an optional `UESCAPE 'c'`.
    fn escape_clause(&mut self) -> Result<char> {
        let end = self.offset;
        self.take_while(is_space);
        if !self.take_while(continues_word).eq_ignore_ascii_case("uescape") {
            self.offset = end;
            return Ok('\\');
        }
        self.take_while(is_space);
        let written = if self.peek(0) == b'\'' { self.quoted_text(b'\'')? } else { String::new() };
        match *written.as_bytes() {
            [byte] if !byte.is_ascii_hexdigit() && !b"+'\" ".contains(&byte) => Ok(byte.into()),
            _ => Err(self.error("invalid Unicode escape character")),
        }
    }

    pub(super) fn dollar_quoted(&mut self) -> Result<Token> {
        self.offset += 1;
        self.take_while(|byte| byte != b'$' && continues_word(byte));
        if self.peek(0) != b'$' {
            self.offset = self.start + 1;
            return Ok(Token::Char('$'));
        }
        self.offset += 1;
        let delimiter = &self.text[self.start..self.offset];
        let Some((text, _)) = self.rest().split_once(delimiter) else {
            return Err(self.unterminated("dollar-quoted string"));
        };
        self.offset += text.len() + delimiter.len();
        Ok(Token::SingleQuotedString(text.to_owned()))
    }
}

fn text_from_bytes(bytes: Vec<u8>) -> Result<String> {
    let invalid = |byte: u8| {
        let message = format!("invalid byte sequence for encoding \"UTF8\": 0x{byte:02x}");
        Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message)
    };
    if bytes.contains(&0) {
        return Err(invalid(0));
    }
    String::from_utf8(bytes)
        .map_err(|error| invalid(error.as_bytes()[error.utf8_error().valid_up_to()]))
}

fn unescape_unicode(written: &str, escape: char) -> Option<String> {
    let mut text = String::new();
    let mut rest = written;
    while let Some((plain, escaped)) = rest.split_once(escape) {
        text.push_str(plain);
        if let Some(after) = escaped.strip_prefix(escape) {
            text.push(escape);
            rest = after;
            continue;
        }
        let (first, mut second);
        ((first, rest), second) = (split_code(escaped)?, None);
        if is_high_surrogate(first) {
            let (low, after) = split_code(rest.strip_prefix(escape)?)?;
            (second, rest) = (Some(low), after);
        }
        text.push(code_point(first, second)?);
    }
    Some(text + rest)
}

/// Splits `XXXX` or `+XXXXXX` from what follows it.
fn split_code(text: &str) -> Option<(u32, &str)> {
    let (text, digits) = text.strip_prefix('+').map_or((text, 4), |long| (long, 6));
    Some((hexadecimal(text, digits)?, &text[digits..]))
}

fn hexadecimal(text: &str, digits: usize) -> Option<u32> {
    let digits = text.get(..digits).filter(|digits| !digits.starts_with('+'))?;
    u32::from_str_radix(digits, 16).ok()
}

fn is_high_surrogate(code: u32) -> bool {
    (0xd800..0xdc00).contains(&code)
}

fn code_point(first: u32, low_surrogate: Option<u32>) -> Option<char> {
    match low_surrogate {
        None => char::from_u32(first).filter(|&character| character != '\0'),
        Some(low) => {
            let pair = [u16::try_from(first).ok()?, u16::try_from(low).ok()?];
            char::decode_utf16(pair).next()?.ok()
        }
    }
}
