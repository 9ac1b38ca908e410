//! The vocabulary that our grammars are written in, added to sqlparser's `Parser`.
//!
//! A *phrase* is keywords and punctuation with spaces between them, such as `"if not exists"`.

use lockstep_values::{Error, Result, SqlState};
use sqlparser::ast::{Ident, Query};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::ast::Name;
use super::tokens::{is_reserved, spelling};

/// The message of a syntax error until the offending token is quoted into it.
pub(super) const UNEXPECTED_TOKEN: &str = "syntax error";

pub(super) trait Cursor: Sized {
    /// The token `ahead` of the next one.
    fn token(&self, ahead: usize) -> &Token;
    /// The position of the next token.
    fn position(&self) -> Option<usize>;
    fn advance(&mut self);
    /// Any word, reserved or not.
    fn label(&mut self) -> Result<Ident>;
    fn query(&mut self) -> Result<Box<Query>>;
    /// Runs `grammar`, and goes back to where it started if that gives `None`.
    fn attempt<T>(&mut self, grammar: impl FnOnce(&mut Self) -> Option<T>) -> Option<T>;

    /// The next keyword or piece of punctuation. Empty for any other token.
    fn word(&self) -> &str {
        self.word_at(0)
    }

    fn word_at(&self, ahead: usize) -> &str {
        spelling(self.token(ahead))
    }

    fn at(&self, phrase: &str) -> bool {
        phrase.split(' ').enumerate().all(|(ahead, word)| self.word_at(ahead) == word)
    }

    fn at_end(&self) -> bool {
        *self.token(0) == Token::EOF
    }

    fn at_identifier(&self) -> bool {
        matches!(self.token(0), Token::Word(_)) && !is_reserved(self.word())
    }

    fn at_string(&self) -> bool {
        matches!(self.token(0), Token::SingleQuotedString(_))
    }

    /// Consumes the whole phrase or nothing.
    fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        if found {
            phrase.split(' ').for_each(|_| self.advance());
        }
        found
    }

    fn eat_any(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    /// Consumes the first of the phrases that is next, and gives what it stands for.
    fn choose<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.eat(phrase)).map(|&(_, meaning)| meaning)
    }

    fn require(&mut self, phrase: &str) -> Result<()> {
        let found = phrase.split(' ').all(|word| self.eat(word));
        if found { Ok(()) } else { Err(self.unexpected()) }
    }

    fn require_one<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T> {
        self.choose(choices).ok_or_else(|| self.unexpected())
    }

    fn require_end(&self) -> Result<()> {
        if self.at_end() { Ok(()) } else { Err(self.unexpected()) }
    }

    fn unexpected(&self) -> Error {
        self.error(SqlState::SYNTAX_ERROR, UNEXPECTED_TOKEN)
    }

    /// An error that points at the next token.
    fn error(&self, state: SqlState, message: impl Into<String>) -> Error {
        located(Error::new(state, message.into()), self.position())
    }

    /// Fails with 0A000 if one of the phrases is next. Each comes with the feature's name.
    fn refuse(&self, features: &[(&str, &str)]) -> Result<()> {
        match features.iter().find(|(phrase, _)| self.at(phrase)) {
            Some((_, feature)) => Err(located(Error::unsupported(feature), self.position())),
            None => Ok(()),
        }
    }

    /// What follows `phrase`, if that is next.
    fn after<T>(
        &mut self,
        phrase: &str,
        grammar: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(phrase).then(|| grammar(self)).transpose()
    }

    /// One or more items with commas between them.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn parenthesized<T>(&mut self, grammar: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.require("(")?;
        let inner = grammar(self)?;
        self.require(")")?;
        Ok(inner)
    }

    /// `(a, b)` or `()`.
    fn possibly_empty_list<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat("( )") { Ok(Vec::new()) } else { self.parenthesized(|p| p.list(item)) }
    }

    /// `(a, b)`, or nothing at all.
    fn optional_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if self.at("(") { self.parenthesized(|p| p.list(item)) } else { Ok(Vec::new()) }
    }

    fn identifier(&mut self) -> Result<String> {
        if self.at_identifier() { Ok(self.label()?.value) } else { Err(self.unexpected()) }
    }

    /// `(a, b)`.
    fn identifiers(&mut self) -> Result<Vec<String>> {
        self.parenthesized(|p| p.list(Self::identifier))
    }

    /// `a.b.c`, with any number of parts.
    fn dotted(&mut self) -> Result<Vec<String>> {
        let mut parts = vec![self.identifier()?];
        while self.eat(".") {
            parts.push(self.label()?.value);
        }
        Ok(parts)
    }

    fn name(&mut self) -> Result<Name> {
        let position = self.position();
        name_from_parts(self.dotted()?, position)
    }

    /// `table.column`, where the table may have a schema.
    fn column_name(&mut self) -> Result<(Name, String)> {
        let position = self.position();
        let mut parts = self.dotted()?;
        match parts.pop() {
            Some(column) if !parts.is_empty() => Ok((name_from_parts(parts, position)?, column)),
            _ => Err(Error::new(SqlState::SYNTAX_ERROR, "column name must be qualified")),
        }
    }

    /// A table's name. No table has descendants, so ONLY and `*` change nothing.
    fn table_name(&mut self) -> Result<Name> {
        let name = if self.eat("only") && self.at("(") {
            self.parenthesized(Self::name)?
        } else {
            self.name()?
        };
        self.eat("*");
        Ok(name)
    }

    fn string(&mut self) -> Result<String> {
        let Token::SingleQuotedString(text) = self.token(0) else { return Err(self.unexpected()) };
        let text = text.clone();
        self.advance();
        Ok(text)
    }

    /// A number with an optional sign, as text.
    fn number(&mut self) -> Result<String> {
        let sign = self.choose(&[("-", "-"), ("+", "")]).unwrap_or("");
        let Token::Number(digits, _) = self.token(0) else { return Err(self.unexpected()) };
        let number = format!("{sign}{digits}");
        self.advance();
        Ok(number)
    }

    fn at_number(&self) -> bool {
        matches!(self.token(0), Token::Number(..)) || matches!(self.word(), "-" | "+")
    }

    fn integer(&mut self) -> Result<i64> {
        let number = self.number()?;
        number.parse().map_err(|_| {
            if number.contains(['.', 'e', 'E']) {
                let message = format!("invalid input syntax for type bigint: \"{number}\"");
                return Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message);
            }
            let message = format!("value \"{number}\" is out of range for type bigint");
            Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message)
        })
    }

    /// The value of a setting or an option: a word, a string or a number.
    fn setting_value(&mut self) -> Result<String> {
        match self.token(0) {
            Token::Word(_) => Ok(self.label()?.value),
            Token::SingleQuotedString(_) => self.string(),
            _ => self.number(),
        }
    }
}

impl Cursor for Parser<'_> {
    fn token(&self, ahead: usize) -> &Token {
        &self.token_at(self.index() + ahead).token
    }

    fn position(&self) -> Option<usize> {
        super::position(self.get_next_token().span)
    }

    fn advance(&mut self) {
        self.advance_token();
    }

    fn label(&mut self) -> Result<Ident> {
        let next = self.get_next_token();
        let Token::Word(word) = &next.token else { return Err(self.unexpected()) };
        let label = word.to_ident(next.span);
        self.advance();
        Ok(label)
    }

    fn query(&mut self) -> Result<Box<Query>> {
        self.parse_query().map_err(|error| from_sqlparser(&error))
    }

    fn attempt<T>(&mut self, grammar: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let start = self.index();
        let found = grammar(self);
        while found.is_none() && self.index() > start {
            self.prev_token();
        }
        found
    }
}

/// sqlparser's errors are text that ends with the offending token's column.
pub(super) fn from_sqlparser(error: &ParserError) -> Error {
    let message = error.to_string();
    let position = message.rsplit_once("Column: ").and_then(|(_, column)| column.parse().ok());
    located(Error::new(SqlState::SYNTAX_ERROR, UNEXPECTED_TOKEN), position)
}

fn located(error: Error, position: Option<usize>) -> Error {
    match position {
        Some(position) => error.with_position(position),
        None => error,
    }
}

pub(super) fn name_from_parts(mut parts: Vec<String>, position: Option<usize>) -> Result<Name> {
    if parts.len() > 3 {
        let message =
            format!("improper qualified name (too many dotted names): {}", parts.join("."));
        return Err(located(Error::new(SqlState::SYNTAX_ERROR, message), position));
    }
    let name = parts.pop().unwrap_or_default();
    Ok(Name { name, schema: parts.pop(), database: parts.pop(), position })
}
