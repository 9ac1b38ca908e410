//! Rewrites the clauses of a query that sqlparser cannot parse into ones that it can.

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::{is_reserved, spelling, word_token};
use crate::sql::markers;

pub(crate) fn rewrite(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    if !tokens.iter().any(|token| may_need_rewriting(spelling(&token.token))) {
        return tokens;
    }
    let mut rewriter = Rewriter {
        output: Vec::with_capacity(tokens.len()),
        input: tokens.into_iter(),
        clause: Clause::Other,
        outer: Vec::new(),
    };
    while !rewriter.input.as_slice().is_empty() {
        rewriter.step();
    }
    rewriter.output
}

/// Each rule needs one of these words, and most statements have none.
fn may_need_rewriting(word: &str) -> bool {
    matches!(
        word,
        "table" | "for" | "conflict" | "group" | "rows" | "range" | "groups" | "fetch" | "[" | "as"
    )
}

/// Where the rewriter is, within the innermost brackets.
#[derive(Clone, Copy, PartialEq)]
enum Clause {
    Assignments,
    /// The names after `FOR UPDATE OF` or `FOR SHARE OF`.
    LockedTables(&'static str),
    OrderBy,
    /// A window frame, with its place in the output and whether ORDER BY came before it.
    Frame {
        start: usize,
        is_ordered: bool,
    },
    Other,
}

struct Rewriter {
    input: std::vec::IntoIter<TokenWithSpan>,
    output: Vec<TokenWithSpan>,
    clause: Clause,
    outer: Vec<Clause>,
}

impl Rewriter {
    fn step(&mut self) {
        let (previous, clause) = (self.behind(0), self.clause);
        match (previous, self.ahead(0), self.ahead(1), self.ahead(2)) {
            (_, "table", ..) if self.starts_table_query() => {
                self.replace(1, &["select", "*", "from"])
            }
            ("for", "no", "key", "update") => self.replace(2, &[]),
            ("for", "key", "share", _) => self.replace(1, &[]),
            (_, "for", "read", "only") => self.replace(3, &[]),
            ("by", "all", ..) => self.replace(1, &[]),
            ("by", "distinct", ..) => self.replace(1, &[markers::GROUP_BY_DISTINCT, ","]),
            ("from" | "join" | "lateral" | "," | "(", "rows", "from", "(") => {
                self.replace(2, &[markers::ROWS_FROM]);
            }
            ("conflict", "(", ..) if self.behind(1) == "on" => {
                self.replace(0, &["(", markers::ARBITER, ")", "where", markers::ARBITER]);
            }
            ("set" | ",", _, "[", _) if clause == Clause::Assignments => self.subscripted_target(),
            (_, "fetch", "first" | "next", "(") => self.fetch_expression(),
            ("range" | "between" | "and", "", "preceding" | "following", _) => self.frame_offset(),
            (_, "exclude", ..) => self.frame_exclusion(),
            (")", "as", "(", _) if self.starts_column_types(2) => {
                self.copy();
                self.replace(0, &[""]);
                self.column_types();
            }
            ("as", _, "(", _) if self.behind(1) == ")" && self.starts_column_types(2) => {
                self.copy();
                self.column_types();
            }
            (_, ",", ..) => match clause {
                Clause::LockedTables(strength) => self.replace(1, &["for", strength, "of"]),
                _ => self.copy(),
            },
            _ => self.copy(),
        }
    }

    fn ahead(&self, count: usize) -> &str {
        self.input.as_slice().get(count).map_or("", |token| spelling(&token.token))
    }

    fn behind(&self, count: usize) -> &str {
        self.output.iter().nth_back(count).map_or("", |token| spelling(&token.token))
    }

    /// Passes one token on unchanged, and follows the clauses.
    fn copy(&mut self) {
        let (previous, next) = (self.behind(0), self.ahead(1));
        self.clause = match self.ahead(0) {
            "(" | "[" => {
                self.outer.push(self.clause);
                Clause::Other
            }
            ")" | "]" => self.outer.pop().unwrap_or(Clause::Other),
            "set" => Clause::Assignments,
            "of" if previous == "update" => Clause::LockedTables("update"),
            "of" if previous == "share" => Clause::LockedTables("share"),
            "order" => Clause::OrderBy,
            "rows" | "range" | "groups" if self.clause != Clause::Assignments && next != "," => {
                let is_ordered = self.clause == Clause::OrderBy;
                Clause::Frame { start: self.output.len(), is_ordered }
            }
            "from" if previous == "distinct" => self.clause,
            "from" | "where" | "returning" | "limit" | "offset" | "fetch" => Clause::Other,
            _ => self.clause,
        };
        self.output.extend(self.input.next());
    }

    /// Puts `words` in place of the next `count` tokens.
    fn replace(&mut self, count: usize, words: &[&str]) {
        self.insert(self.output.len(), words);
        self.input.by_ref().take(count).for_each(drop);
    }

    fn insert(&mut self, index: usize, words: &[&str]) {
        let Some(near) = self.input.as_slice().first().or(self.output.last()) else { return };
        let span = near.span;
        let tokens = words.iter().map(|&word| TokenWithSpan { token: token_for(word), span });
        self.output.splice(index..index, tokens);
    }

    /// `TABLE t` as a query, and not in the name of a command.
    fn starts_table_query(&self) -> bool {
        let is_in_command = matches!(
            self.behind(0),
            "create"
                | "alter"
                | "drop"
                | "truncate"
                | "lock"
                | "on"
                | "temp"
                | "temporary"
                | "unlogged"
                | "foreign"
                | "into"
        );
        let command = self.output.first().map_or("", |first| spelling(&first.token));
        let next = self.input.as_slice().get(1).map(|next| &next.token);
        let has_name = matches!(next, Some(Token::Word(_)))
            && (self.ahead(1) == "only" || !is_reserved(self.ahead(1)));
        has_name && !is_in_command && command != "reindex"
    }

    /// `a[1] = x` becomes `a = marker a[1] = x`.
    fn subscripted_target(&mut self) {
        self.output.extend(self.input.as_slice().first().cloned());
        self.replace(0, &["=", markers::ELEMENT_ASSIGNMENT]);
    }

    /// `FETCH FIRST (n) ROWS ONLY` becomes `LIMIT (n)`.
    fn fetch_expression(&mut self) {
        let mut depth = 0_usize;
        let closes = |&index: &usize| {
            match self.ahead(index) {
                "(" => depth += 1,
                ")" => depth -= 1,
                _ => {}
            }
            depth == 0
        };
        match (2..self.input.len()).find(closes) {
            Some(close) if self.ahead(close + 2) == "only" => {
                self.replace(2, &["limit"]);
                self.output.extend(self.input.by_ref().take(close - 1));
                self.replace(2, &[]);
            }
            _ => self.output.extend(self.input.by_ref()),
        }
    }

    /// sqlparser would read a bare string before PRECEDING or FOLLOWING by its own rules.
    fn frame_offset(&mut self) {
        self.replace(0, &["("]);
        self.copy();
        self.replace(0, &[")"]);
    }

    /// A frame's EXCLUDE becomes the last entry of the window's ORDER BY.
    fn frame_exclusion(&mut self) {
        let Clause::Frame { start, is_ordered } = self.clause else { return self.copy() };
        let (length, marker) = match (self.ahead(1), self.ahead(2), self.ahead(3)) {
            ("no", "others", ")") => return self.replace(3, &[]),
            ("current", "row", ")") => (3, markers::EXCLUDE_CURRENT_ROW),
            ("group", ")", _) => (2, markers::EXCLUDE_GROUP),
            ("ties", ")", _) => (2, markers::EXCLUDE_TIES),
            _ => return self.copy(),
        };
        let words: &[&str] = if is_ordered { &[",", marker] } else { &["order", "by", marker] };
        self.insert(start, words);
        self.replace(length, &[]);
    }

    /// In `(a double precision, b int[])`, each type becomes one word for `markers::column_type`.
    fn column_types(&mut self) {
        while matches!(self.ahead(0), "(" | ",") {
            self.copy();
            self.copy();
            let (mut words, mut depth) = (Vec::new(), 0_usize);
            while depth > 0 || !matches!(self.ahead(0), "," | ")") {
                depth =
                    depth + usize::from(self.ahead(0) == "(") - usize::from(self.ahead(0) == ")");
                let Some(next) = self.input.next() else { return };
                words.push(next.token.to_string());
            }
            self.replace(0, &[&words.join(" ")]);
        }
    }

    /// Whether `name type` starts `count` tokens ahead.
    fn starts_column_types(&self, count: usize) -> bool {
        let is_name = |index: usize| {
            let token = self.input.as_slice().get(index).map(|token| &token.token);
            matches!(token, Some(Token::Word(_))) && !is_reserved(self.ahead(index))
        };
        is_name(count) && is_name(count + 1) && self.ahead(count) != "update"
    }
}

fn token_for(word: &str) -> Token {
    match word {
        "(" => Token::LParen,
        ")" => Token::RParen,
        "," => Token::Comma,
        "*" => Token::Mul,
        "=" => Token::Eq,
        _ => word_token(word.to_owned()),
    }
}
