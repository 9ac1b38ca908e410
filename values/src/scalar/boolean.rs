//! `boolean`.

use crate::function::Registry;
use crate::{Coercion, Error, Result, Type, Value};

/// Any prefix of these that no other shares spells the value.
const WORDS: [(&str, bool); 8] = [
    ("true", true),
    ("false", false),
    ("yes", true),
    ("no", false),
    ("on", true),
    ("off", false),
    ("1", true),
    ("0", false),
];

pub(crate) fn parse(text: &str) -> Result<bool> {
    let prefix = crate::text::trim(text);
    let begins =
        |word: &str| word.get(..prefix.len()).is_some_and(|w| w.eq_ignore_ascii_case(prefix));
    let mut matches = WORDS.iter().filter(|(word, _)| begins(word));
    match (matches.next(), matches.next()) {
        (Some((_, truth)), None) => Ok(*truth),
        _ => Err(Error::invalid_text(Type::Bool, text)),
    }
}

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    r.cast(Bool, Int4, Coercion::Explicit, |c| Ok(Value::Int(c.bool(0)?.into())));
    r.cast(Int4, Bool, Coercion::Explicit, |c| Ok((c.int(0)? != 0).into()));
    for string in [Text, Varchar, Bpchar] {
        r.cast(Bool, string, Coercion::Assignment, |c| {
            crate::text::parse(c.returns, if c.bool(0)? { "true" } else { "false" }, c.env)
        });
    }
}
