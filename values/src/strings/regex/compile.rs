//! Flags, and a cache of compiled patterns for each thread.

use std::cell::RefCell;
use std::sync::Arc;

use fancy_regex::{Captures, Regex, RegexBuilder};

use super::syntax;
use crate::{Error, Result, SqlState};

const CACHED_PATTERNS: usize = 16;
const MAX_PATTERN_BYTES: usize = 1 << 20;
const MAX_COMPILED_BYTES: usize = 32 << 20;
/// To find a first match, only patterns with back references or lookaround backtrack.
const MAX_BACKTRACKS: usize = 10_000_000;
const MAX_ALTERNATIVES: usize = 10_000;

/// The options of section 9.7.3.4 of PostgreSQL's manual.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Flags {
    pub(super) global: bool,
    pub(super) ignores_case: bool,
    pub(super) is_literal: bool,
    /// White space and comments in the pattern are ignored.
    pub(super) is_expanded: bool,
    /// `.` and `[^...]` do not match a newline.
    pub(super) stops_at_newline: bool,
    /// `^` and `$` match around a newline.
    pub(super) anchors_at_newline: bool,
}

impl Flags {
    pub(super) fn parse(letters: &str) -> Result<Flags> {
        letters.chars().try_fold(Flags::default(), |flags, letter| match letter {
            'g' => Ok(Flags { global: true, ..flags }),
            'b' | 'e' => Err(Error::unsupported(format!("regular expression option \"{letter}\""))),
            _ => flags.with(letter).ok_or_else(|| {
                Error::invalid_parameter(format!("invalid regular expression option: \"{letter}\""))
            }),
        })
    }

    /// `None` unless the letter is an option that a pattern may also set for itself.
    pub(super) fn with(mut self, letter: char) -> Option<Flags> {
        match letter {
            'i' | 'c' => self.ignores_case = letter == 'i',
            'x' | 't' => self.is_expanded = letter == 'x',
            'q' => self.is_literal = true,
            'n' | 'm' | 'p' | 'w' | 's' => {
                self.stops_at_newline = "nmp".contains(letter);
                self.anchors_at_newline = "nmw".contains(letter);
            }
            _ => return None,
        }
        Some(self)
    }
}

pub(super) struct Pattern {
    /// Of alternatives that match at the same place, this takes the first.
    first: Regex,
    /// This takes the longest, as PostgreSQL does, but only by trying them all.
    longest: Option<Regex>,
}

impl Pattern {
    pub(super) fn is_match(&self, text: &str) -> Result<bool> {
        self.first.is_match(text).map_err(failure)
    }

    /// The leftmost match from byte `from` on. It is the longest there, unless there are more
    /// than [`MAX_ALTERNATIVES`] ways to try.
    pub(super) fn find<'t>(&self, text: &'t str, from: usize) -> Result<Option<Captures<'t, str>>> {
        let Some(first) = self.first.captures_from_pos(text, from).map_err(failure)? else {
            return Ok(None);
        };
        let longest =
            self.longest.as_ref().zip(first.get(0)).and_then(|(longest, whole)| {
                longest.captures_from_pos(text, whole.start()).ok()?
            });
        Ok(longest.or(Some(first)))
    }
}

thread_local! {
    /// The most recently used is first.
    static CACHE: RefCell<Vec<(String, Flags, Arc<Pattern>)>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn compile(pattern: &str, flags: Flags) -> Result<Arc<Pattern>> {
    CACHE.with_borrow_mut(|cache| {
        match cache.iter().position(|entry| entry.0 == pattern && entry.1 == flags) {
            Some(position) => cache[..=position].rotate_right(1),
            None => {
                cache.insert(0, (pattern.to_owned(), flags, Arc::new(build(pattern, flags)?)));
                cache.truncate(CACHED_PATTERNS);
            }
        }
        Ok(cache[0].2.clone())
    })
}

fn build(pattern: &str, flags: Flags) -> Result<Pattern> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(invalid("regular expression is too complex"));
    }
    let translation = syntax::translate(pattern, flags).map_err(invalid)?;
    let build = |longest: bool| {
        RegexBuilder::new(&translation.pattern)
            .leftmost_longest(longest)
            .backtrack_limit(if longest { MAX_ALTERNATIVES } else { MAX_BACKTRACKS })
            .delegate_size_limit(MAX_COMPILED_BYTES)
            .build()
    };
    let longest = translation.wants_longest.then(|| build(true).ok()).flatten();
    Ok(Pattern { first: build(false).map_err(invalid)?, longest })
}

fn invalid(reason: impl std::fmt::Display) -> Error {
    let message = format!("invalid regular expression: {reason}");
    Error::new(SqlState::INVALID_REGULAR_EXPRESSION, message)
}

fn failure(error: fancy_regex::Error) -> Error {
    Error::new(SqlState::INVALID_REGULAR_EXPRESSION, format!("regular expression failed: {error}"))
}
