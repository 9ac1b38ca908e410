//! Measuring text, searching it, and taking parts of it.

use std::ops::Range;

use foldhash::HashSet;

use super::{count, length, offset};
use crate::function::{Registry, ScalarFn};
use crate::scalar::integer;
use crate::value::unpadded;
use crate::{Call, Error, Result, SqlState, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, Bpchar, Int4, Text};
    for name in ["length", "char_length", "character_length"] {
        r.scalar(name, [Text], Int4, |c| Ok(length(c.str(0)?).into()));
        r.scalar(name, [Bpchar], Int4, |c| Ok(length(unpadded(c.str(0)?)).into()));
    }
    for ty in [Text, Bpchar] {
        r.scalar("octet_length", [ty], Int4, |c| Ok((c.str(0)?.len() as i64).into()));
    }
    r.scalar("bit_length", [Text], Int4, |c| {
        integer::checked(c.returns, Some(c.str(0)?.len() as i64 * 8))
    });
    r.scalar("ascii", [Text], Int4, |c| Ok(c.str(0)?.chars().next().map_or(0, u32::from).into()));
    r.family(&[Text, Text], &Int4, &[(&["strpos", "position"], position)]);
    r.family(&[Text, Text], &Bool, &[(&["starts_with", "^@"], starts_with)]);
    for params in [&[Text, Int4][..], &[Text, Int4, Int4]] {
        r.family(params, &Text, &[(&["substr", "substring"], substring)]);
    }
    r.scalar("left", [Text, Int4], Text, left);
    r.scalar("right", [Text, Int4], Text, right);
    r.scalar("split_part", [Text, Text, Int4], Text, split_part);
    let trims: [(&[&str], ScalarFn); 3] = [
        (&["btrim"], |c| Ok(c.str(0)?.trim_matches(trimmed(c)).into())),
        (&["ltrim"], |c| Ok(c.str(0)?.trim_start_matches(trimmed(c)).into())),
        (&["rtrim"], |c| Ok(c.str(0)?.trim_end_matches(trimmed(c)).into())),
    ];
    r.family(&[Text], &Text, &trims);
    r.family(&[Text, Text], &Text, &trims);
}

/// Tells the characters to trim, which are spaces unless the call lists others.
fn trimmed(call: &Call) -> impl Fn(char) -> bool + use<> {
    let listed = call.arg(1).as_str().map(|listed| listed.chars().collect::<HashSet<char>>());
    move |c| listed.as_ref().map_or(c == ' ', |listed| listed.contains(&c))
}

fn position(call: &Call) -> Result<Value> {
    let text = call.str(0)?;
    Ok(text.find(call.str(1)?).map_or(0, |at| length(&text[..at]) + 1).into())
}

fn starts_with(call: &Call) -> Result<Value> {
    Ok(call.str(0)?.starts_with(call.str(1)?).into())
}

pub(super) fn negative_length() -> Error {
    Error::new(SqlState::SUBSTRING_ERROR, "negative substring length not allowed")
}

/// The positions, counted from 0, that `substring(_ FROM start [FOR length])` takes.
pub(super) fn substring_range(call: &Call) -> Result<Range<usize>> {
    let start = call.int(1)? - 1;
    match call.arg(2).as_int() {
        Some(..0) => Err(negative_length()),
        Some(length) => Ok(count(start)..count(start + length)),
        None => Ok(count(start)..usize::MAX),
    }
}

fn substring(call: &Call) -> Result<Value> {
    let (text, range) = (call.str(0)?, substring_range(call)?);
    let rest = &text[offset(text, range.start)..];
    Ok(rest[..offset(rest, range.len())].into())
}

fn left(call: &Call) -> Result<Value> {
    let (text, wanted) = (call.str(0)?, call.int(1)?);
    let kept = if wanted < 0 { length(text) + wanted } else { wanted };
    Ok(text[..offset(text, count(kept))].into())
}

fn right(call: &Call) -> Result<Value> {
    let (text, wanted) = (call.str(0)?, call.int(1)?);
    let skipped = if wanted < 0 { -wanted } else { length(text) - wanted };
    Ok(text[offset(text, count(skipped))..].into())
}

fn split_part(call: &Call) -> Result<Value> {
    let (text, delimiter) = (call.str(0)?, call.str(1)?);
    let part = match call.int(2)? {
        0 => return Err(Error::invalid_parameter("field position must not be zero")),
        number if delimiter.is_empty() => (number.abs() == 1).then_some(text),
        number @ 1.. => text.split(delimiter).nth(count(number - 1)),
        number => {
            let index = text.split(delimiter).count().checked_sub(count(-number));
            index.and_then(|index| text.split(delimiter).nth(index))
        }
    };
    Ok(part.unwrap_or_default().into())
}
