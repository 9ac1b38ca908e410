//! Functions that read text the way the SQL lexer does.

use crate::array::Array;
use crate::function::Registry;
use crate::{Call, Error, Result, SqlState, Type, Value, text};

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, Text};
    r.scalar("parse_ident", [Text, Bool], Text.array(), parse_identifiers)
        .param_names(&["str", "strict"])
        .defaults([true.into()]);
    r.scalar("unistr", [Text], Text, unescape_unicode);
}

fn parse_identifiers(call: &Call) -> Result<Value> {
    let source = call.str(0)?;
    let invalid =
        || Error::invalid_parameter(format!("string is not a valid identifier: \"{source}\""));
    let mut parts = Vec::new();
    let mut rest = source;
    loop {
        let (part, after) = split_identifier(text::trim(rest)).ok_or_else(invalid)?;
        Value::check_size(parts.len() * size_of::<Value>())?;
        parts.push(Value::from(part));
        match text::trim(after).strip_prefix('.') {
            Some(after) => rest = after,
            None if after.is_empty() || !call.bool(1)? => return Ok(Array::from(parts).into()),
            None => return Err(invalid()),
        }
    }
}

/// The identifier that `text` begins with, and what follows it.
fn split_identifier(text: &str) -> Option<(String, &str)> {
    if let Some(quoted) = text.strip_prefix('"') {
        let mut end = quoted.find('"')?;
        while let Some(rest) = quoted[end..].strip_prefix("\"\"") {
            end += 2 + rest.find('"')?;
        }
        return (end > 0).then(|| (quoted[..end].replace("\"\"", "\""), &quoted[end + 1..]));
    }
    let is_letter = |c: char| c.is_ascii_alphabetic() || c == '_' || !c.is_ascii();
    let rest = text.trim_start_matches(|c| is_letter(c) || matches!(c, '0'..='9' | '$'));
    text.starts_with(is_letter)
        .then(|| (text[..text.len() - rest.len()].to_ascii_lowercase(), rest))
}

fn unescape_unicode(call: &Call) -> Result<Value> {
    let mut units: Vec<u16> = Vec::new();
    let mut rest = call.str(0)?;
    while let Some((literal, escape)) = rest.split_once('\\') {
        units.extend(literal.encode_utf16());
        let code;
        (code, rest) = split_escape(escape).ok_or_else(|| {
            Error::new(SqlState::SYNTAX_ERROR, "invalid Unicode escape")
                .with_hint("Unicode escapes must be \\XXXX, \\+XXXXXX, \\uXXXX, or \\UXXXXXXXX.")
        })?;
        match (u16::try_from(code), char::from_u32(code)) {
            (Ok(unit @ 1..), _) => units.push(unit),
            (Err(_), Some(c)) => units.extend_from_slice(c.encode_utf16(&mut [0; 2])),
            _ => {
                let message = format!("invalid Unicode code point: {code:04X}");
                return Err(Error::invalid_parameter(message));
            }
        }
    }
    match String::from_utf16(&units) {
        Ok(text) => Ok((text + rest).into()),
        Err(_) => Err(Error::new(SqlState::SYNTAX_ERROR, "invalid Unicode surrogate pair")),
    }
}

/// The code that follows a backslash, and the text after it.
fn split_escape(escape: &str) -> Option<(u32, &str)> {
    let (prefix, count) = match escape.bytes().next()? {
        b'\\' => return Some(('\\'.into(), &escape[1..])),
        b'u' => (1, 4),
        b'+' => (1, 6),
        b'U' => (1, 8),
        _ => (0, 4),
    };
    let (digits, rest) = escape[prefix..].split_at_checked(count)?;
    Some((digits.chars().try_fold(0, |code, digit| Some(code << 4 | digit.to_digit(16)?))?, rest))
}
