//! Translating a `SIMILAR TO` pattern into one of PostgreSQL's regular expressions.

use crate::strings::like::escape_character;
use crate::{Error, Result, SqlState, Value};

/// What the two escaped double quotes become: the part between them is the only group, and the
/// part before them takes as little as it can.
const SEPARATORS: [&str; 2] = ["){1,1}?(", "){1,1}(?:"];

pub(super) fn translate(pattern: &str, escape: &str) -> Result<String> {
    Value::check_size(pattern.len() * 3)?;
    let escape = escape_character(escape)?;
    let mut out = String::from("^(?:");
    let mut separators = SEPARATORS.iter();
    // How deep in brackets, and where in `out` the outermost ones' first member is.
    let (mut depth, mut first_member) = (0, 0);
    let mut chars = pattern.chars();
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => match chars.next() {
                Some('"') if depth == 0 => out.push_str(separators.next().ok_or_else(third_part)?),
                Some(escaped) => out.extend(['\\', escaped]),
                None => {}
            },
            '\\' => out.push_str("\\\\"),
            _ if depth > 0 => {
                match c {
                    '^' if out.len() == first_member && out.ends_with('[') => first_member += 1,
                    ']' if out.len() > first_member => depth -= 1,
                    '[' => depth += 1,
                    _ => {}
                }
                out.push(c);
            }
            '[' => {
                out.push(c);
                (depth, first_member) = (1, out.len());
            }
            '%' if separators.len() == SEPARATORS.len() && has_separator(&chars, escape) => {
                out.push_str(".*?");
            }
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '(' => out.push_str("(?:"),
            '.' | '^' | '$' => out.extend(['\\', c]),
            _ => out.push(c),
        }
    }
    Ok(out + ")$")
}

fn has_separator(rest: &std::str::Chars, escape: Option<char>) -> bool {
    escape.is_some_and(|escape| rest.as_str().contains(&format!("{escape}\"")))
}

fn third_part() -> Error {
    let message =
        "SQL regular expression may not contain more than two escape-double-quote separators";
    Error::new(SqlState::INVALID_USE_OF_ESCAPE_CHARACTER, message)
}
