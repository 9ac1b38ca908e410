//! Names of types.
//!
//! Each is `DataType::Custom` with integer modifiers, or an array of one. Standard SQL's spellings
//! become the names in `pg_catalog`: `double precision` is `pg_catalog.float8`.

use lockstep_values::{Result, SqlState};
use sqlparser::ast::{ArrayElemTypeDef, DataType, Expr, ObjectName, TypeModifier};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::node;
use crate::sql::cursor::Cursor;
use crate::sql::tokens::is_function_name;

// The bits of an interval's first modifier, which names its fields.
const MONTH: i64 = 1 << 1;
const YEAR: i64 = 1 << 2;
const DAY: i64 = 1 << 3;
const HOUR: i64 = 1 << 10;
const MINUTE: i64 = 1 << 11;
const SECOND: i64 = 1 << 12;
const ALL_FIELDS: i64 = 0x7fff;

/// A name in `pg_catalog`, and its modifiers.
type Builtin = (&'static str, Vec<i64>);

pub(crate) fn type_name(p: &mut Parser) -> Result<DataType> {
    let span = p.get_next_token().span;
    let element = match standard_type(p)? {
        Some((name @ ("bpchar" | "bit"), modifiers)) if modifiers.is_empty() => {
            custom_type(node::builtin_name(name, span), &[1])
        }
        Some((name, modifiers)) => custom_type(node::builtin_name(name, span), &modifiers),
        None => named_type(p)?,
    };
    // PostgreSQL does not enforce an array's sizes or its number of dimensions.
    let mut is_array = p.eat("array");
    while p.eat("[") {
        is_array = true;
        if !p.at("]") {
            p.integer()?;
        }
        p.require("]")?;
    }
    Ok(match is_array {
        true => DataType::Array(ArrayElemTypeDef::SquareBracket(Box::new(element), None)),
        false => element,
    })
}

pub(super) fn custom_type(name: ObjectName, modifiers: &[i64]) -> DataType {
    let number = |modifier: &i64| TypeModifier::Number(modifier.to_string(), false);
    DataType::Custom(name, modifiers.iter().map(number).collect())
}

/// A string after one of standard SQL's type names, such as `interval '2' day`.
pub(super) fn typed_literal(p: &mut Parser) -> Option<Expr> {
    p.attempt(|p| {
        let span = p.get_next_token().span;
        let (name, mut modifiers) = standard_type(p).ok()??;
        let text_span = p.get_next_token().span;
        let text = p.at_string().then(|| p.string().ok())??;
        if name == "interval" && modifiers.is_empty() {
            modifiers = interval_fields(p).ok()?;
        }
        let data_type = custom_type(node::builtin_name(name, span), &modifiers);
        Some(node::cast(node::string(text, text_span), data_type))
    })
}

fn named_type(p: &mut Parser) -> Result<DataType> {
    if !matches!(p.token(0), Token::Word(_)) || !is_function_name(p.word()) {
        return Err(p.unexpected());
    }
    let mut parts = vec![p.label()?];
    while p.eat(".") {
        parts.push(p.label()?);
    }
    Ok(custom_type(parts.into(), &modifiers(p)?))
}

fn modifiers(p: &mut Parser) -> Result<Vec<i64>> {
    p.optional_list(Cursor::integer)
}

fn standard_type(p: &mut Parser) -> Result<Option<Builtin>> {
    let name = match p.word() {
        "int" | "integer" => "int4",
        "smallint" => "int2",
        "bigint" => "int8",
        "real" => "float4",
        "boolean" => "bool",
        "double" if p.word_at(1) == "precision" => {
            p.advance();
            "float8"
        }
        "float" => return float(p).map(Some),
        "numeric" | "decimal" | "dec" => return modified(p, "numeric").map(Some),
        "varchar" => return modified(p, "varchar").map(Some),
        "national" if matches!(p.word_at(1), "character" | "char") => {
            p.advance();
            return varying(p, "bpchar", "varchar").map(Some);
        }
        "character" | "char" | "nchar" => return varying(p, "bpchar", "varchar").map(Some),
        "bit" => return varying(p, "bit", "varbit").map(Some),
        "timestamp" => return zoned(p, "timestamp", "timestamptz").map(Some),
        "time" => return zoned(p, "time", "timetz").map(Some),
        "interval" => return interval(p).map(Some),
        _ => return Ok(None),
    };
    p.advance();
    Ok(Some((name, Vec::new())))
}

/// Takes the last word of a type's name, and its modifiers.
fn modified(p: &mut Parser, name: &'static str) -> Result<Builtin> {
    p.advance();
    Ok((name, modifiers(p)?))
}

fn varying(p: &mut Parser, fixed: &'static str, varying: &'static str) -> Result<Builtin> {
    if p.word_at(1) == "varying" {
        p.advance();
        return modified(p, varying);
    }
    modified(p, fixed)
}

fn zoned(p: &mut Parser, plain: &'static str, zoned: &'static str) -> Result<Builtin> {
    let (_, precision) = modified(p, plain)?;
    let name = p.choose(&[("with time zone", zoned), ("without time zone", plain)]);
    Ok((name.unwrap_or(plain), precision))
}

fn float(p: &mut Parser) -> Result<Builtin> {
    let problem = match modified(p, "float8")?.1[..] {
        [] | [25..=53] => return Ok(("float8", Vec::new())),
        [1..=24] => return Ok(("float4", Vec::new())),
        [..=0] => "must be at least 1 bit",
        [_] => "must be less than 54 bits",
        _ => return Err(p.unexpected()),
    };
    Err(p.error(SqlState::INVALID_PARAMETER_VALUE, format!("precision for type float {problem}")))
}

fn interval(p: &mut Parser) -> Result<Builtin> {
    let (name, mut modifiers) = modified(p, "interval")?;
    if modifiers.is_empty() {
        return Ok((name, interval_fields(p)?));
    }
    modifiers.insert(0, ALL_FIELDS);
    Ok((name, modifiers))
}

fn interval_fields(p: &mut Parser) -> Result<Vec<i64>> {
    let fields = p.choose(&[
        ("year to month", YEAR | MONTH),
        ("day to hour", DAY | HOUR),
        ("day to minute", DAY | HOUR | MINUTE),
        ("day to second", DAY | HOUR | MINUTE | SECOND),
        ("hour to minute", HOUR | MINUTE),
        ("hour to second", HOUR | MINUTE | SECOND),
        ("minute to second", MINUTE | SECOND),
        ("year", YEAR),
        ("month", MONTH),
        ("day", DAY),
        ("hour", HOUR),
        ("minute", MINUTE),
        ("second", SECOND),
    ]);
    let has_seconds = fields.is_some_and(|fields| fields & SECOND != 0);
    let precision = if has_seconds { modifiers(p)? } else { Vec::new() };
    Ok(fields.into_iter().chain(precision).collect())
}
