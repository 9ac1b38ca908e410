//! Building text from other text. Whatever can grow checks its size first.

use std::collections::HashMap;
use std::ops::Range;

use super::slice::negative_length;
use super::{count, length, offset};
use crate::function::Registry;
use crate::{Call, Error, Result, SqlState, Text, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{AnyNonArray, Int4, Text};
    r.scalar("||", [Text, Text], Text, concatenate);
    r.scalar("||", [Text, AnyNonArray], Text, concatenate).takes_text();
    r.scalar("||", [AnyNonArray, Text], Text, concatenate).takes_text();
    r.scalar("textcat", [Text, Text], Text, concatenate);
    for params in [&[Text, Int4][..], &[Text, Int4, Text]] {
        r.scalar("lpad", params, Text, |c| pad(c, |text, fill| join(&[fill, text])));
        r.scalar("rpad", params, Text, |c| pad(c, |text, fill| join(&[text, fill])));
    }
    r.scalar("overlay", [Text, Text, Int4], Text, overlay);
    r.scalar("overlay", [Text, Text, Int4, Int4], Text, overlay);
    r.scalar("repeat", [Text, Int4], Text, |c| Ok(repeat(c.str(0)?, count(c.int(1)?))?.into()));
    r.scalar("reverse", [Text], Text, |c| Ok(Value::Text(c.str(0)?.chars().rev().collect())));
    r.scalar("replace", [Text, Text, Text], Text, replace);
    r.scalar("translate", [Text, Text, Text], Text, translate);
    r.scalar("chr", [Int4], Text, character);
}

fn join(parts: &[&str]) -> Result<Value> {
    let size = parts.iter().map(|part| part.len()).sum();
    Value::check_size(size)?;
    let mut joined = Text::with_capacity(size);
    parts.iter().for_each(|part| joined.push_str(part));
    Ok(Value::Text(joined))
}

fn concatenate(call: &Call) -> Result<Value> {
    join(&[call.str(0)?, call.str(1)?])
}

fn repeat(text: &str, times: usize) -> Result<String> {
    Value::check_size(text.len().saturating_mul(times))?;
    Ok(text.repeat(times))
}

fn pad(call: &Call, arrange: fn(&str, &str) -> Result<Value>) -> Result<Value> {
    let (text, width) = (call.str(0)?, call.int(1)?);
    let fill = call.arg(2).as_str().unwrap_or(" ");
    let missing = width - length(text);
    if missing <= 0 || fill.is_empty() {
        return Ok(text[..offset(text, count(width))].into());
    }
    let mut padding = repeat(fill, count(missing / length(fill)))?;
    padding.push_str(&fill[..offset(fill, count(missing % length(fill)))]);
    arrange(text, &padding)
}

/// Where `overlay(_ PLACING _ FROM start [FOR length])` stops and resumes, counted from 0.
pub(super) fn overlay_range(call: &Call, placed_length: i64) -> Result<Range<usize>> {
    let start = call.int(2)?;
    if start <= 0 {
        return Err(negative_length());
    }
    Ok(count(start - 1)..count(start - 1 + call.arg(3).as_int().unwrap_or(placed_length)))
}

fn overlay(call: &Call) -> Result<Value> {
    let (text, placed) = (call.str(0)?, call.str(1)?);
    let Range { start, end } = overlay_range(call, length(placed))?;
    join(&[&text[..offset(text, start)], placed, &text[offset(text, end)..]])
}

fn replace(call: &Call) -> Result<Value> {
    let (text, from, to) = (call.str(0)?, call.str(1)?, call.str(2)?);
    if from.is_empty() {
        return Ok(text.into());
    }
    if to.len() > from.len() {
        Value::check_size(text.len() + text.matches(from).count() * (to.len() - from.len()))?;
    }
    Ok(text.replace(from, to).into())
}

fn translate(call: &Call) -> Result<Value> {
    let mut replacements = HashMap::new();
    let mut targets = call.str(2)?.chars();
    for source in call.str(1)?.chars() {
        replacements.entry(source).or_insert(targets.next());
    }
    let translated = |c| replacements.get(&c).copied().unwrap_or(Some(c));
    Ok(Value::Text(call.str(0)?.chars().filter_map(translated).collect()))
}

fn character(call: &Call) -> Result<Value> {
    let code = call.int(0)?;
    let problem = match (code, char::from_u32(code as u32)) {
        (..0, _) => return Err(Error::invalid_parameter("character number must be positive")),
        (0, _) => "null character not permitted".to_owned(),
        (_, Some(c)) => return Ok(Value::text(&*c.encode_utf8(&mut [0; 4]))),
        (..=0x10ffff, None) => format!("requested character not valid for encoding: {code}"),
        (_, None) => format!("requested character too large for encoding: {code}"),
    };
    Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, problem))
}
