//! PostgreSQL's lexical rules (section 4.1 of its manual), giving sqlparser's tokens.
//!
//! Words are folded and truncated here. Every form of string but `N'...'` becomes
//! `SingleQuotedString`, every operator but `*` and `=` becomes `CustomBinaryOperator`, and white
//! space is dropped.

mod keywords;
mod nesting;
mod numbers;
mod rewrite;
mod strings;

use lockstep_values::{Error, Result, SqlState};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Word};

pub(crate) use self::keywords::{is_bare_label, is_function_name, is_reserved};
pub(super) use self::nesting::check_nesting;
pub(super) use self::rewrite::rewrite;

pub(crate) const MAX_IDENTIFIER_BYTES: usize = 63;
/// Bounds the memory that the tokens and trees of one text can take.
const MAX_TOKENS: usize = 5_000_000;
const MAX_PARAMETERS: usize = 65_535;

/// The longest prefix of `text` that fits in `bytes`.
pub(crate) fn clip(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

/// The text of one statement, and the position of its first character.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub text: &'a str,
    pub position: usize,
}

impl Source<'_> {
    /// The text from the first token's start to the last one's end.
    pub(super) fn between(self, first: &TokenWithSpan, last: &TokenWithSpan) -> String {
        let offset = |column: u64| (column as usize).saturating_sub(self.position);
        let (start, end) = (offset(first.span.start.column), offset(last.span.end.column));
        self.text.chars().take(end).skip(start).collect()
    }
}

pub(super) struct StatementTokens<'a> {
    pub tokens: Vec<TokenWithSpan>,
    pub source: Source<'a>,
    pub parameter_count: usize,
    pub notices: Vec<String>,
}

pub(super) struct Lexer<'a> {
    text: &'a str,
    /// The byte offset of the next character.
    offset: usize,
    /// The byte offset at which the current token starts.
    start: usize,
    /// A byte offset and the number of characters before it, so that counting never starts over.
    counted: (usize, usize),
    token_count: usize,
    parameter_count: usize,
    notices: Vec<String>,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self {
            text,
            offset: 0,
            start: 0,
            counted: (0, 0),
            token_count: 0,
            parameter_count: 0,
            notices: Vec::new(),
        }
    }

    /// The tokens up to the next semicolon, or `None` when no statement is left.
    pub(super) fn next_statement(&mut self) -> Result<Option<StatementTokens<'a>>> {
        let mut tokens: Vec<TokenWithSpan> = Vec::with_capacity(16);
        let (mut first_byte, mut end_byte) = (0, 0);
        while self.skip_blanks()? {
            let after_period = tokens.last().is_some_and(|last| last.token == Token::Period);
            let token = self.token(after_period)?;
            match (&token, tokens.is_empty()) {
                (Token::SemiColon, true) => continue,
                (Token::SemiColon, false) => break,
                (_, true) => first_byte = self.start,
                (_, false) => {}
            }
            end_byte = self.offset;
            let span = super::span_between(self.position(self.start), self.position(self.offset));
            tokens.push(TokenWithSpan { token, span });
            self.count_token()?;
        }
        let position = tokens.first().and_then(|first| super::position(first.span));
        Ok(position.map(|position| StatementTokens {
            tokens,
            source: Source { text: &self.text[first_byte..end_byte], position },
            parameter_count: std::mem::take(&mut self.parameter_count),
            notices: std::mem::take(&mut self.notices),
        }))
    }

    fn count_token(&mut self) -> Result<()> {
        self.token_count += 1;
        if self.token_count > MAX_TOKENS {
            let message = format!("the query has more than {MAX_TOKENS} tokens");
            return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, message)
                .with_hint("Send it in several parts, or load the rows with COPY."));
        }
        Ok(())
    }

    /// The character position of a byte offset. Offsets must not decrease from call to call.
    fn position(&mut self, offset: usize) -> usize {
        let (from, characters) = self.counted;
        self.counted = (offset, characters + self.text[from..offset].chars().count());
        self.counted.1 + 1
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    /// The byte `ahead` of the next one, or 0 past the end.
    fn peek(&self, ahead: usize) -> u8 {
        self.text.as_bytes().get(self.offset + ahead).copied().unwrap_or(0)
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.bytes().position(|byte| !wanted(byte)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    /// A syntax error in the current token.
    fn error(&mut self, problem: &str) -> Error {
        let written = clip(&self.text[self.start..self.offset], 200);
        Error::new(SqlState::SYNTAX_ERROR, format!("{problem} at or near \"{written}\""))
            .with_position(self.position(self.start))
    }

    fn unterminated(&mut self, what: &str) -> Error {
        self.offset = self.text.len();
        self.error(&format!("unterminated {what}"))
    }

    /// Moves to the start of the next token, and says whether there is one.
    fn skip_blanks(&mut self) -> Result<bool> {
        loop {
            self.take_while(is_space);
            self.start = self.offset;
            match (self.peek(0), self.peek(1)) {
                (b'-', b'-') => self.skip_line(),
                (b'/', b'*') => self.skip_block_comment()?,
                _ => return Ok(self.offset < self.text.len()),
            }
        }
    }

    fn skip_line(&mut self) {
        self.take_while(|byte| byte != b'\n' && byte != b'\r');
    }

    fn skip_block_comment(&mut self) -> Result<()> {
        let mut depth = 0_usize;
        while self.offset < self.text.len() {
            match (self.peek(0), self.peek(1)) {
                (b'/', b'*') => (depth, self.offset) = (depth + 1, self.offset + 2),
                (b'*', b'/') => (depth, self.offset) = (depth - 1, self.offset + 2),
                _ => self.offset += 1,
            }
            if depth == 0 {
                return Ok(());
            }
        }
        Err(self.unterminated("/* comment"))
    }

    fn token(&mut self, after_period: bool) -> Result<Token> {
        let (token, length) = match (self.peek(0).to_ascii_lowercase(), self.peek(1)) {
            (b'\'', _) | (b'e' | b'n', b'\'') => return self.string(),
            (b'b' | b'x', b'\'') => return Err(Error::unsupported("a bit string")),
            (b'u', b'&') if matches!(self.peek(2), b'\'' | b'"') => return self.unicode_quoted(),
            (b'"', _) => return self.quoted_text(b'"').and_then(|name| self.quoted_word(name)),
            (b'$', b'0'..=b'9') => return self.parameter(),
            (b'$', _) => return self.dollar_quoted(),
            (b'0'..=b'9', _) | (b'.', b'0'..=b'9') => return self.number(),
            (first, _) if starts_word(first) => return Ok(self.word(after_period)),
            (first, _) if is_operator_part(first) => return Ok(self.operator()),
            (b':', b':') => (Token::DoubleColon, 2),
            (b':', b'=') => (Token::Assignment, 2),
            (b':', _) => (Token::Colon, 1),
            (b'(', _) => (Token::LParen, 1),
            (b')', _) => (Token::RParen, 1),
            (b'[', _) => (Token::LBracket, 1),
            (b']', _) => (Token::RBracket, 1),
            (b',', _) => (Token::Comma, 1),
            (b'.', _) => (Token::Period, 1),
            (b';', _) => (Token::SemiColon, 1),
            (other, _) => (Token::Char(other.into()), 1),
        };
        self.offset += length;
        Ok(token)
    }

    /// A word after a period is never a keyword, so it is marked as if it were quoted.
    fn word(&mut self, after_period: bool) -> Token {
        let folded = self.take_while(continues_word).to_ascii_lowercase();
        if after_period {
            return identifier_token(self.truncated(folded));
        }
        word_token(self.truncated(folded))
    }

    fn quoted_word(&mut self, name: String) -> Result<Token> {
        if name.is_empty() {
            return Err(self.error("zero-length delimited identifier"));
        }
        Ok(identifier_token(self.truncated(name)))
    }

    fn truncated(&mut self, name: String) -> String {
        if name.len() <= MAX_IDENTIFIER_BYTES {
            return name;
        }
        let kept = clip(&name, MAX_IDENTIFIER_BYTES);
        self.notices.push(format!("identifier \"{name}\" will be truncated to \"{kept}\""));
        kept.to_owned()
    }

    fn parameter(&mut self) -> Result<Token> {
        self.offset += 1;
        let digits = self.take_while(|byte| byte.is_ascii_digit());
        self.refuse_junk("parameter")?;
        let Some(number) = digits.parse().ok().filter(|&number| number <= MAX_PARAMETERS) else {
            let message = format!("there is no parameter ${}", clip(digits, 20));
            let position = self.position(self.start);
            return Err(Error::new(SqlState::UNDEFINED_PARAMETER, message).with_position(position));
        };
        self.parameter_count = self.parameter_count.max(number);
        Ok(Token::Placeholder(format!("${number}")))
    }

    fn refuse_junk(&mut self, after: &str) -> Result<()> {
        if starts_word(self.peek(0)) {
            self.take_while(continues_word);
            return Err(self.error(&format!("trailing junk after {after}")));
        }
        Ok(())
    }

    /// An operator stops where a comment starts. It ends in `+` or `-` only if it also has a
    /// character that no operator of standard SQL has, so that `a<-1` compares with minus one.
    fn operator(&mut self) -> Token {
        let ends_at = |length: usize| match (self.peek(length), self.peek(length + 1)) {
            (b'-', b'-') | (b'/', b'*') => true,
            (byte, _) => !is_operator_part(byte),
        };
        let length = (1..MAX_IDENTIFIER_BYTES).find(|&length| ends_at(length));
        let mut symbol = &self.rest()[..length.unwrap_or(MAX_IDENTIFIER_BYTES)];
        if !symbol.contains(['~', '!', '@', '#', '%', '^', '&', '|', '`', '?']) {
            symbol = &symbol[..symbol.trim_end_matches(['+', '-']).len().max(1)];
        }
        self.offset += symbol.len();
        match symbol {
            "*" => Token::Mul,
            "=" => Token::Eq,
            "=>" => Token::RArrow,
            "!=" => Token::CustomBinaryOperator("<>".to_owned()),
            other => Token::CustomBinaryOperator(other.to_owned()),
        }
    }
}

/// How the grammar spells a keyword or a piece of punctuation. Empty for any other token.
pub(super) fn spelling(token: &Token) -> &str {
    match token {
        Token::Word(Word { value, quote_style: None, .. }) => value,
        Token::CustomBinaryOperator(symbol) => symbol,
        Token::Mul => "*",
        Token::Eq => "=",
        Token::RArrow => "=>",
        Token::Assignment => ":=",
        Token::DoubleColon => "::",
        Token::Colon => ":",
        Token::LParen => "(",
        Token::RParen => ")",
        Token::LBracket => "[",
        Token::RBracket => "]",
        Token::Comma => ",",
        Token::Period => ".",
        _ => "",
    }
}

fn word_token(value: String) -> Token {
    Token::Word(Word { keyword: keywords::query_keyword(&value), value, quote_style: None })
}

fn identifier_token(value: String) -> Token {
    Token::Word(Word { value, quote_style: Some('"'), keyword: Keyword::NoKeyword })
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_' || !byte.is_ascii()
}

fn continues_word(byte: u8) -> bool {
    starts_word(byte) || byte.is_ascii_digit() || byte == b'$'
}

fn is_operator_part(byte: u8) -> bool {
    b"+-*/<>=~!@#%^&|`?".contains(&byte)
}
