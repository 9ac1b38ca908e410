//! `LIKE` and `ILIKE`.

use super::case::lower;
use crate::function::Registry;
use crate::{Call, Env, Error, Result, SqlState, Type, Value};

const RETRIES_BETWEEN_INTERRUPT_CHECKS: usize = 4096;

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, Bpchar, Bytea, Name, Text};
    for subject in [Text, Bpchar, Name] {
        r.family(
            &[subject, Text],
            &Bool,
            &[
                (&["~~"], |c| Ok(like(c.str(0)?, c.str(1)?, c.env)?.into())),
                (&["!~~"], |c| Ok((!like(c.str(0)?, c.str(1)?, c.env)?).into())),
                (&["~~*"], |c| Ok(like_ignoring_case(c)?.into())),
                (&["!~~*"], |c| Ok((!like_ignoring_case(c)?).into())),
            ],
        );
    }
    r.family(
        &[Bytea, Bytea],
        &Bool,
        &[
            (&["~~"], |c| Ok(matches(c.bytes(0)?, c.bytes(1)?, |_| 1, c.env)?.into())),
            (&["!~~"], |c| Ok((!matches(c.bytes(0)?, c.bytes(1)?, |_| 1, c.env)?).into())),
        ],
    );
    r.scalar("like_escape", [Text, Text], Text, with_backslash_escapes);
}

fn like(text: &str, pattern: &str, env: &dyn Env) -> Result<bool> {
    let width = |lead: u8| lead.leading_ones().max(1) as usize;
    matches(text.as_bytes(), pattern.as_bytes(), width, env)
}

fn like_ignoring_case(call: &Call) -> Result<bool> {
    like(&lower(call.str(0)?), &lower(call.str(1)?), call.env)
}

/// On a mismatch, only the latest `%` need take in more, so no recursion is needed. `width` gives
/// the length of the character that begins with a byte.
fn matches(
    mut text: &[u8],
    mut pattern: &[u8],
    width: impl Fn(u8) -> usize,
    env: &dyn Env,
) -> Result<bool> {
    let mut retry = None;
    let mut retries = 0;
    loop {
        (text, pattern) = match (text, pattern) {
            ([], []) | (_, [b'%']) => return Ok(true),
            (_, [b'%', rest @ ..]) => *retry.insert((text, rest)),
            ([], _) => return Ok(false),
            (_, [b'\\']) => {
                let message = "LIKE pattern must not end with escape character";
                return Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, message));
            }
            ([lead, ..], [b'_', rest @ ..]) => (&text[width(*lead)..], rest),
            ([byte, text @ ..], [b'\\', escaped, rest @ ..]) if byte == escaped => (text, rest),
            ([byte, text @ ..], [wanted, rest @ ..]) if byte == wanted && *byte != b'\\' => {
                (text, rest)
            }
            _ => {
                let Some((from @ [lead, ..], rest)) = retry else { return Ok(false) };
                retries += 1;
                if retries % RETRIES_BETWEEN_INTERRUPT_CHECKS == 0 {
                    env.check_interrupt()?;
                }
                let Some(from) = next_start(&from[width(*lead)..], rest) else { return Ok(false) };
                *retry.insert((from, rest))
            }
        };
    }
}

/// Skips to the first place where `pattern` could begin to match.
fn next_start<'a>(text: &'a [u8], pattern: &[u8]) -> Option<&'a [u8]> {
    match pattern {
        [] | [b'%' | b'_' | b'\\', ..] => Some(text),
        [literal, ..] => memchr::memchr(*literal, text).map(|at| &text[at..]),
    }
}

/// The one character of an `ESCAPE` clause, if it is not empty.
pub(super) fn escape_character(escape: &str) -> Result<Option<char>> {
    let mut chars = escape.chars();
    match (chars.next(), chars.next()) {
        (first, None) => Ok(first),
        _ => Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, "invalid escape string")
            .with_hint("Escape string must be empty or one character.")),
    }
}

fn with_backslash_escapes(call: &Call) -> Result<Value> {
    let escape = escape_character(call.str(1)?)?;
    let mut pattern = String::new();
    let mut chars = call.str(0)?.chars();
    while let Some(c) = chars.next() {
        if Some(c) == escape {
            pattern.push('\\');
            pattern.extend(chars.next());
        } else {
            pattern.extend(std::iter::repeat_n(c, if c == '\\' { 2 } else { 1 }));
        }
    }
    Value::check_size(pattern.len())?;
    Ok(pattern.into())
}
