//! Functions and operators on text and bytes. Positions and lengths of text count characters.

mod bytes;
mod case;
mod digest;
mod edit;
mod format;
mod like;
mod regex;
mod slice;
mod sql_syntax;

use crate::function::Registry;

pub(crate) fn register(registry: &mut Registry) {
    let modules = [
        bytes::register,
        case::register,
        digest::register,
        edit::register,
        format::register,
        like::register,
        regex::register,
        slice::register,
        sql_syntax::register,
    ];
    modules.iter().for_each(|register| register(registry));
}

/// The byte at which character number `chars`, counted from 0, begins; or the end of the text.
fn offset(text: &str, chars: usize) -> usize {
    match text.as_bytes().get(..chars) {
        None => text.len(),
        Some(prefix) if prefix.is_ascii() => chars,
        Some(_) => text.char_indices().nth(chars).map_or(text.len(), |(at, _)| at),
    }
}

fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

/// A count from SQL, where a negative one means none.
fn count(int: i64) -> usize {
    int.try_into().unwrap_or(0)
}
