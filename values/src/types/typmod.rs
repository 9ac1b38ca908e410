//! Type modifiers, such as the 20 of `varchar(20)`, packed into an `i32` as drivers expect.

use crate::{Env, Error, Result, SqlState, Type};

/// No modifier.
pub const NONE: i32 = -1;

/// Added to lengths and numeric precisions.
const HEADER: i32 = 4;
const MAX_LENGTH: i64 = 10_485_760;
const MAX_NUMERIC_PRECISION: i64 = 1000;
const MAX_SECONDS_PRECISION: i64 = 6;
const ALL_INTERVAL_FIELDS: i32 = 0x7fff;
const FULL_INTERVAL_PRECISION: i32 = 0xffff;

/// The field restrictions of `interval`, with the mask that stands for each.
const INTERVAL_FIELDS: [(&str, i32); 13] = [
    ("year", 0x4),
    ("month", 0x2),
    ("day", 0x8),
    ("hour", 0x400),
    ("minute", 0x800),
    ("second", 0x1000),
    ("year to month", 0x6),
    ("day to hour", 0x408),
    ("day to minute", 0xc08),
    ("day to second", 0x1c08),
    ("hour to minute", 0xc00),
    ("hour to second", 0x1c00),
    ("minute to second", 0x1800),
];

/// Packs the numbers in brackets after a type's name. An array takes its element's, and an
/// interval's begin with the mask of its fields.
pub fn parse(ty: &Type, modifiers: &[i64]) -> Result<i32> {
    use Type::*;
    match (ty, modifiers) {
        (_, []) => Ok(NONE),
        (Array(element), _) => parse(element, modifiers),
        (Varchar, [length]) => pack_length("varchar", *length),
        (Bpchar, [length]) => pack_length("char", *length),
        (Numeric, [precision]) => pack_numeric(*precision, 0),
        (Numeric, [precision, scale]) => pack_numeric(*precision, *scale),
        (Numeric, _) => Err(Error::invalid_parameter("invalid NUMERIC type modifier")),
        (Time | TimeTz | Timestamp | TimestampTz, [digits]) => pack_seconds(ty, *digits),
        (Interval, [mask]) => pack_interval(*mask, FULL_INTERVAL_PRECISION),
        (Interval, [mask, digits]) => pack_interval(*mask, pack_seconds(ty, *digits)?),
        (Varchar | Bpchar | Time | TimeTz | Timestamp | TimestampTz | Interval, _) => {
            Err(Error::invalid_parameter("invalid type modifier"))
        }
        _ => Err(Error::new(
            SqlState::SYNTAX_ERROR,
            format!("type modifier is not allowed for type \"{}\"", ty.name()),
        )),
    }
}

fn pack_interval(mask: i64, digits: i32) -> Result<i32> {
    let mut masks = INTERVAL_FIELDS.iter().map(|(_, mask)| *mask).chain([ALL_INTERVAL_FIELDS]);
    match masks.find(|known| i64::from(*known) == mask) {
        Some(ALL_INTERVAL_FIELDS) if digits == FULL_INTERVAL_PRECISION => Ok(NONE),
        Some(mask) => Ok(mask << 16 | digits),
        None => Err(Error::invalid_parameter("invalid INTERVAL type modifier")),
    }
}

fn pack_length(name: &str, length: i64) -> Result<i32> {
    let problem = match length {
        ..1 => "must be at least 1".to_owned(),
        1..=MAX_LENGTH => return Ok(length as i32 + HEADER),
        _ => format!("cannot exceed {MAX_LENGTH}"),
    };
    Err(Error::invalid_parameter(format!("length for type {name} {problem}")))
}

fn pack_numeric(precision: i64, scale: i64) -> Result<i32> {
    let max = MAX_NUMERIC_PRECISION;
    if !(1..=max).contains(&precision) {
        let message = format!("NUMERIC precision {precision} must be between 1 and {max}");
        return Err(Error::invalid_parameter(message));
    }
    if !(-max..=max).contains(&scale) {
        let message = format!("NUMERIC scale {scale} must be between -{max} and {max}");
        return Err(Error::invalid_parameter(message));
    }
    Ok((precision << 16 | scale & 0x7ff) as i32 + HEADER)
}

fn pack_seconds(ty: &Type, digits: i64) -> Result<i32> {
    if digits < 0 {
        let name = ty.name().to_uppercase();
        let message = format!("{name}({digits}) precision must not be negative");
        return Err(Error::invalid_parameter(message));
    }
    Ok(digits.min(MAX_SECONDS_PRECISION) as i32)
}

/// The `n` of `varchar(n)` or `char(n)`.
pub fn length(typmod: i32) -> Option<usize> {
    (typmod >= HEADER).then(|| (typmod - HEADER) as usize)
}

/// The `p` and `s` of `numeric(p, s)`.
pub fn precision_and_scale(typmod: i32) -> Option<(i32, i32)> {
    let packed = length(typmod)? as i32;
    Some((packed >> 16, ((packed & 0x7ff) ^ 0x400) - 0x400))
}

/// The field restriction of an `interval`, such as `day to second`.
pub fn interval_fields(typmod: i32) -> Option<&'static str> {
    INTERVAL_FIELDS.iter().find_map(|(name, mask)| (typmod >> 16 == *mask).then_some(*name))
}

/// The digits kept after the seconds by a time, timestamp or interval type.
pub fn seconds_precision(typmod: i32) -> Option<u32> {
    let digits = typmod & FULL_INTERVAL_PRECISION;
    (typmod >= 0 && digits != FULL_INTERVAL_PRECISION).then_some(digits as u32)
}

/// The type as `format_type` spells it, such as `character varying(20)[]`.
pub fn format(ty: &Type, typmod: i32, env: &dyn Env) -> String {
    let name = ty.sql_name(env);
    let digits = || seconds_precision(typmod).map(|n| format!("({n})")).unwrap_or_default();
    match (ty, length(typmod), precision_and_scale(typmod)) {
        (Type::Array(element), ..) => format!("{}[]", format(element, typmod, env)),
        (Type::Varchar | Type::Bpchar, Some(length), _) => format!("{name}({length})"),
        (Type::Bpchar, None, _) => ty.name(),
        (Type::Numeric, _, Some((precision, scale))) => format!("{name}({precision},{scale})"),
        (Type::Time | Type::TimeTz | Type::Timestamp | Type::TimestampTz, ..) => {
            name.replacen(' ', &format!("{} ", digits()), 1)
        }
        (Type::Interval, ..) => match interval_fields(typmod) {
            Some(fields) => format!("{name} {fields}{}", digits()),
            None => name + &digits(),
        },
        _ => name,
    }
}

/// Whether every value of `ty` that fits the modifier `from` fits `to` unchanged.
pub fn widens(ty: &Type, from: i32, to: i32) -> bool {
    if to == NONE || from == to {
        return true;
    }
    match ty {
        Type::Array(element) => widens(element, from, to),
        Type::Varchar => from != NONE && from <= to,
        Type::Numeric => precision_and_scale(from)
            .zip(precision_and_scale(to))
            .is_some_and(|(from, to)| from.1 == to.1 && from.0 <= to.0),
        Type::Time | Type::TimeTz | Type::Timestamp | Type::TimestampTz => {
            i64::from(to) == MAX_SECONDS_PRECISION || (from != NONE && from <= to)
        }
        _ => false,
    }
}
