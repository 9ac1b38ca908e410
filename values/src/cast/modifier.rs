//! Making a value fit a type modifier.

use super::{Coercion, map_elements};
use crate::types::typmod;
use crate::{Env, Error, Result, SqlState, Text, Type, Value, datetime};

/// Pads, cuts or rounds a value of type `ty`. Only an explicit cast cuts more than spaces.
pub fn apply_typmod(
    ty: &Type,
    value: Value,
    typmod: i32,
    coercion: Coercion,
    env: &dyn Env,
) -> Result<Value> {
    if typmod < 0 || value.is_null() {
        return Ok(value);
    }
    let fit = |mut text: Text| {
        let Some(length) = typmod::length(typmod) else { return Ok(text) };
        let pads = *ty == Type::Bpchar;
        if fit_length(&mut text, length, pads, coercion == Coercion::Explicit) {
            return Ok(text);
        }
        let message = format!("value too long for type {}", typmod::format(ty, typmod, env));
        Err(Error::new(SqlState::STRING_DATA_RIGHT_TRUNCATION, message))
    };
    match (ty, value) {
        (Type::Varchar, Value::Text(text)) => fit(text).map(Value::Text),
        (Type::Bpchar, Value::Padded(text)) => fit(text).map(Value::Padded),
        (_, Value::Numeric(number)) => match typmod::precision_and_scale(typmod) {
            Some((precision, scale)) => number.fit(precision, scale).map(Value::Numeric),
            None => Ok(Value::Numeric(number)),
        },
        (Type::Array(element), array) => {
            map_elements(&array, |v| apply_typmod(element, v.clone(), typmod, coercion, env))
        }
        (
            Type::Time | Type::TimeTz | Type::Timestamp | Type::TimestampTz | Type::Interval,
            value,
        ) => datetime::apply_typmod(ty, value, typmod),
        (_, value) => Ok(value),
    }
}

/// False if the text is too long and may not be cut.
fn fit_length(text: &mut Text, length: usize, pads: bool, cuts: bool) -> bool {
    const SPACES: &str = "                                                                ";
    if text.len() > length
        && let Some((end, _)) = text.char_indices().nth(length)
    {
        let fits = cuts || text[end..].bytes().all(|byte| byte == b' ');
        text.truncate(end);
        return fits;
    }
    if pads {
        let mut missing = length - text.chars().count();
        text.reserve(missing);
        while missing > 0 {
            let run = missing.min(SPACES.len());
            text.push_str(&SPACES[..run]);
            missing -= run;
        }
    }
    true
}
