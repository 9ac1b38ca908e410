//! Text to statements.
//!
//! `tokens` cuts the text into statements, by PostgreSQL's lexical rules, and bounds their
//! nesting. `statement` has the grammar of DDL and utility statements. sqlparser has that of
//! queries, and calls back through `dialect` for each `expression`. The few clauses of a query
//! that sqlparser has no place for travel as `markers`.

mod ast;
mod cursor;
mod dialect;
mod expression;
mod markers;
mod statement;
#[cfg(test)]
mod tests;
mod tokens;

use lockstep_values::{Error, Result, SqlState};
use sqlparser::ast::{DataType, Expr, Query};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

pub(crate) use self::ast::*;
use self::cursor::Cursor;
use self::dialect::Postgres;
pub(crate) use self::markers::*;
use self::tokens::{Lexer, StatementTokens};
pub(crate) use self::tokens::{MAX_IDENTIFIER_BYTES, clip, is_bare_label};

/// Parses every statement of `text`, skipping empty ones.
pub(crate) fn parse(text: &str) -> Result<Vec<Parsed>> {
    parse_statements(text).map_err(|error| match error.message().split_once(" at or near ") {
        // The token that it quotes may be a password, and clients log their errors.
        Some((problem, _)) if crate::password::may_be_in(text) => {
            Error::new(error.state(), problem).with_position(error.position().unwrap_or(1))
        }
        _ => error,
    })
}

fn parse_statements(text: &str) -> Result<Vec<Parsed>> {
    let mut lexer = Lexer::new(text);
    let mut statements = Vec::new();
    while let Some(found) = lexer.next_statement()? {
        let StatementTokens { tokens, source, parameter_count, notices } = found;
        let statement = parse_tokens(text, tokens, |p| statement::statement(p, source))?;
        let is_prepare = matches!(statement, Statement::Prepare { .. });
        statements.push(Parsed {
            statement,
            text: source.text.to_owned(),
            position: source.position,
            parameter_count: if is_prepare { 0 } else { parameter_count },
            notices,
        });
    }
    Ok(statements)
}

pub(crate) fn parse_query(text: &str) -> Result<Box<Query>> {
    parse_fragment(text, |p| p.query())
}

pub(crate) fn parse_expr(text: &str) -> Result<Expr> {
    parse_fragment(text, expression::expression)
}

pub(crate) fn parse_type(text: &str) -> Result<DataType> {
    parse_fragment(text, expression::type_name)
}

pub(crate) fn parse_name(text: &str) -> Result<Name> {
    parse_fragment(text, |p| p.name())
}

/// Whether two statements differ only in white space, comments, letter case and needless quotes.
pub(crate) fn same_tokens(a: &str, b: &str) -> bool {
    let spellings = |text| {
        let tokens = Lexer::new(text).next_statement().ok()??.tokens.into_iter();
        let spelling = |token: TokenWithSpan| match token.token {
            Token::Word(word) => word.value,
            other => other.to_string(),
        };
        Some(tokens.map(spelling).collect::<Vec<_>>())
    };
    spellings(a) == spellings(b)
}

/// The 1-based character position at which a node starts, as error reports carry it.
pub(crate) fn position(span: Span) -> Option<usize> {
    usize::try_from(span.start.column).ok().filter(|&column| column > 0)
}

/// The lexer treats the whole text as one line, so a column is a position.
fn span_between(start: usize, end: usize) -> Span {
    Span::new(Location::new(1, start as u64), Location::new(1, end as u64))
}

fn parse_fragment<T>(text: &str, grammar: impl FnOnce(&mut Parser) -> Result<T>) -> Result<T> {
    let mut lexer = Lexer::new(text);
    let tokens = lexer.next_statement()?.map(|found| found.tokens).unwrap_or_default();
    if let Some(extra) = lexer.next_statement()? {
        return Err(syntax_error(text, extra.tokens.first()));
    }
    parse_tokens(text, tokens, grammar)
}

/// Runs `grammar`, which must use up the tokens.
fn parse_tokens<T>(
    text: &str,
    tokens: Vec<TokenWithSpan>,
    grammar: impl FnOnce(&mut Parser) -> Result<T>,
) -> Result<T> {
    tokens::check_nesting(&tokens)?;
    let dialect = Postgres::default();
    let mut parser = Parser::new(&dialect)
        .with_recursion_limit(usize::MAX)
        .with_tokens_with_locations(tokens::rewrite(tokens));
    let outcome = grammar(&mut parser).and_then(|tree| parser.require_end().map(|()| tree));
    outcome.map_err(|error| {
        let error = dialect.take_failure().unwrap_or(error);
        if error.message() != cursor::UNEXPECTED_TOKEN {
            return error;
        }
        let tokens = parser.into_tokens();
        let at = tokens.iter().position(|token| position(token.span) == error.position());
        let (before, after) = tokens.split_at(at.unwrap_or(tokens.len()));
        unsupported_clause(before, after).unwrap_or_else(|| syntax_error(text, after.first()))
    })
}

/// Names a clause of PostgreSQL's that starts where parsing stopped.
fn unsupported_clause(before: &[TokenWithSpan], after: &[TokenWithSpan]) -> Option<Error> {
    let word = |token: Option<&TokenWithSpan>| Some(tokens::spelling(&token?.token).to_owned());
    let clause = match (&*word(before.last())?, &*word(after.first())?, &*word(after.get(1))?) {
        (")", "search", "depth" | "breadth") => "SEARCH in a recursive query",
        (")", "cycle", _) if word(before.first())? == "with" => "CYCLE in a recursive query",
        _ => return None,
    };
    Some(Error::unsupported(clause))
}

/// Quotes the offending token as it was written.
fn syntax_error(text: &str, culprit: Option<&TokenWithSpan>) -> Error {
    let (message, position) = match culprit {
        Some(TokenWithSpan { span, .. }) => {
            let (start, end) = (span.start.column as usize, span.end.column as usize);
            let written: String = text.chars().take(end - 1).skip(start - 1).collect();
            (format!("syntax error at or near \"{written}\""), start)
        }
        None => ("syntax error at end of input".to_owned(), text.chars().count() + 1),
    };
    let has_odd_space = message.contains(|it: char| it.is_whitespace() && !it.is_ascii());
    let error = Error::new(SqlState::SYNTAX_ERROR, message).with_position(position);
    if has_odd_space {
        error.with_hint("Replace the non-breaking space with an ordinary one.")
    } else {
        error
    }
}
