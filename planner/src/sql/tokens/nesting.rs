//! A bound on the height of a statement's tree, found from its tokens.
//!
//! Every later stage recurses over the tree, if only to drop it, so the bound must hold before a
//! tree exists. Lists cost nothing, and nor do chains of AND or OR, which are built balanced.

use lockstep_values::{Error, Result, SqlState};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::spelling;

const MAX_LEVELS: usize = 1_000;
/// Heights are counted in fifths of a level, which is what a set operation costs.
const LEVEL: usize = 5;
const SET_OPERATION: usize = 1;

/// The text between two brackets, or between CASE and END.
#[derive(Default)]
struct Group {
    is_case: bool,
    /// The height of joins and set operations, which stand above all the items.
    base: usize,
    /// The height of the tallest item finished.
    tallest_item: usize,
    /// The current item's operators, and the tallest group inside it.
    operators: usize,
    tallest_inner: usize,
    /// The next AND belongs to a BETWEEN.
    in_between: bool,
}

impl Group {
    fn end_item(&mut self) {
        self.tallest_item = self.tallest_item.max(self.operators + self.tallest_inner);
        (self.operators, self.tallest_inner) = (0, 0);
    }

    fn height(&self) -> usize {
        LEVEL + self.base + self.tallest_item.max(self.operators + self.tallest_inner)
    }

    fn count(&mut self, token: &Token) {
        match spelling(token) {
            "and" if self.in_between => self.in_between = false,
            "," | "and" | "or" | "when" | "then" | "else" | "select" => self.end_item(),
            "union" | "intersect" | "except" => self.base += SET_OPERATION,
            "join" => self.base += LEVEL,
            "between" => (self.in_between, self.operators) = (true, self.operators + LEVEL),
            "*" | "=" | "::" | "[" | "not" | "is" | "isnull" | "notnull" | "in" | "like"
            | "ilike" | "similar" | "collate" | "at" | "overlaps" | "variadic" => {
                self.operators += LEVEL;
            }
            _ if matches!(token, Token::CustomBinaryOperator(_)) => self.operators += LEVEL,
            _ => {}
        }
    }
}

pub(crate) fn check_nesting(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut outer = Vec::new();
    let mut group = Group::default();
    for TokenWithSpan { token, .. } in tokens {
        group.count(token);
        match (spelling(token), group.is_case) {
            (opener @ ("(" | "[" | "case"), _) => {
                let inner = Group { is_case: opener == "case", ..Group::default() };
                outer.push(std::mem::replace(&mut group, inner));
            }
            (")" | "]", _) | ("end", true) => {
                if let Some(mut parent) = outer.pop() {
                    parent.tallest_inner = parent.tallest_inner.max(group.height());
                    group = parent;
                }
            }
            _ => {}
        }
        if outer.len() * LEVEL + group.height() > MAX_LEVELS * LEVEL {
            return Err(too_complex());
        }
    }
    // Unclosed groups are a syntax error, but the parser descends into them before it knows.
    let unclosed: usize = outer.iter().map(|open| open.base + open.operators).sum();
    if unclosed > MAX_LEVELS * LEVEL { Err(too_complex()) } else { Ok(()) }
}

fn too_complex() -> Error {
    Error::new(SqlState::STATEMENT_TOO_COMPLEX, "statement is too complex")
        .with_detail(format!("Expressions and queries may nest up to {MAX_LEVELS} levels deep."))
}
