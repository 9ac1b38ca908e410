//! Letter case, by Unicode's simple mappings: one character always gives one.

use crate::function::Registry;
use crate::{Call, Result, Text, Type, Value};

pub(super) fn register(r: &mut Registry) {
    r.family(
        &[Type::Text],
        &Type::Text,
        &[
            (&["lower", "casefold"], |c| Ok(lower(c.str(0)?).into())),
            (&["upper"], |c| Ok(upper(c.str(0)?).into())),
            (&["initcap"], capitalize_words),
        ],
    );
}

pub(super) fn lower(text: &str) -> Text {
    if text.is_ascii() {
        let mut text = Text::new(text);
        text.make_ascii_lowercase();
        return text;
    }
    text.chars().map(lower_char).collect()
}

fn upper(text: &str) -> Text {
    text.chars().map(upper_char).collect()
}

fn lower_char(c: char) -> char {
    c.to_lowercase().next().unwrap_or(c)
}

fn upper_char(c: char) -> char {
    let mut mapped = c.to_uppercase();
    mapped.next().filter(|_| mapped.len() == 0).unwrap_or(c)
}

fn capitalize_words(call: &Call) -> Result<Value> {
    let mut in_word = false;
    let recase = |c: char| match std::mem::replace(&mut in_word, c.is_alphanumeric()) {
        true => lower_char(c),
        false => upper_char(c),
    };
    Ok(Value::Text(call.str(0)?.chars().map(recase).collect()))
}
