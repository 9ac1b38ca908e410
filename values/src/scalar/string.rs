//! The string types and the casts among them.

use crate::function::Registry;
use crate::value::unpadded;
use crate::{Call, Coercion, Error, Result, Type, Value};

const MAX_NAME_BYTES: usize = 63;

pub(crate) fn truncate_name(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_NAME_BYTES)]
}

/// The `"char"` that `text` spells.
pub(crate) fn single_char(text: &str) -> Value {
    char_from_byte(char_to_byte(text))
}

/// A `"char"` is one byte, held as its text form: empty for zero, and in octal past ASCII.
pub(crate) fn char_from_byte(byte: u8) -> Value {
    match byte {
        0 => Value::text(""),
        1..0x80 => Value::text(&*char::from(byte).encode_utf8(&mut [0])),
        _ => format!("\\{byte:03o}").into(),
    }
}

pub(crate) fn char_to_byte(text: &str) -> u8 {
    let octal = text.strip_prefix('\\').filter(|digits| digits.len() == 3);
    let escaped = octal.and_then(|digits| u8::from_str_radix(digits, 8).ok());
    escaped.or(text.bytes().next()).unwrap_or(0)
}

pub(super) fn register(r: &mut Registry) {
    use Coercion::*;
    use Type::*;
    let casts = [
        (Text, Bpchar, Implicit),
        (Text, Name, Implicit),
        (Text, Char, Assignment),
        (Varchar, Bpchar, Implicit),
        (Varchar, Name, Implicit),
        (Varchar, Char, Assignment),
        (Bpchar, Text, Implicit),
        (Bpchar, Varchar, Implicit),
        (Bpchar, Name, Implicit),
        (Bpchar, Char, Assignment),
    ];
    for (from, to, context) in casts {
        r.cast(from, to, context, convert);
    }
    r.cast(Char, Int4, Explicit, |c| Ok(Value::Int((char_to_byte(c.str(0)?) as i8).into())));
    r.cast(Int4, Char, Explicit, |c| match i8::try_from(c.int(0)?) {
        Ok(byte) => Ok(char_from_byte(byte as u8)),
        Err(_) => Err(Error::out_of_range("\"char\" out of range")),
    });
}

fn convert(call: &Call) -> Result<Value> {
    let text = match call.arg(0) {
        Value::Padded(padded) => unpadded(padded),
        other => other.str()?,
    };
    crate::text::parse(call.returns, text, call.env)
}
