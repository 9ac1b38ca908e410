//! Text to statements.

mod ast;

use sqlparser::tokenizer::{Location, Span};

pub(crate) use self::ast::*;

/// The 1-based character position at which a node starts, as error reports carry it.
pub(crate) fn position(span: Span) -> Option<usize> {
    usize::try_from(span.start.column).ok().filter(|&column| column > 0)
}

/// The lexer treats the whole text as one line, so a column is a position.
fn span_at(position: usize) -> Span {
    let location = Location::new(1, position as u64);
    Span::new(location, location)
}
