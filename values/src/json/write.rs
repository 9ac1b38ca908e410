//! Writes JSON text, from `jsonb` trees and from SQL values.

use super::{Jsonb, parse};
use crate::{Env, Error, Result, Text, Type, Value, datetime, record, text};

/// Appends `content` as a JSON string.
pub(super) fn string(content: &str, out: &mut String) {
    out.push('"');
    for c in content.chars() {
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            '\x08' => out.push_str("\\b"),
            '\x0c' => out.push_str("\\f"),
            '\n' => out.push_str("\\n"),
            '\r' => out.push_str("\\r"),
            '\t' => out.push_str("\\t"),
            ..' ' => out.push_str(&format!("\\u{:04x}", u32::from(c))),
            _ => out.push(c),
        }
    }
    out.push('"');
}

/// On one line, or given the `level` to indent from, with a line for each element and member.
pub(super) fn tree(value: &Jsonb, level: Option<usize>, out: &mut String) -> Result<()> {
    match value {
        Jsonb::Null => out.push_str("null"),
        Jsonb::String(content) => string(content, out),
        Jsonb::Number(number) => out.push_str(&number.to_string()),
        Jsonb::Bool(truth) => out.push_str(if *truth { "true" } else { "false" }),
        Jsonb::Array(_) => container(value, ['[', ']'], &[], level, out)?,
        Jsonb::Object(object) => container(value, ['{', '}'], object.members(), level, out)?,
    }
    Value::check_size(out.len())
}

fn container(
    value: &Jsonb,
    [open, close]: [char; 2],
    members: &[(Text, Jsonb)],
    level: Option<usize>,
    out: &mut String,
) -> Result<()> {
    let new_line = |level: Option<usize>, out: &mut String| {
        if let Some(level) = level {
            out.push('\n');
            out.extend(std::iter::repeat_n("    ", level));
        }
    };
    let inner = level.map(|level| level + 1);
    out.push(open);
    for (position, child) in value.children().enumerate() {
        if position > 0 {
            out.push_str(if level.is_some() { "," } else { ", " });
        }
        new_line(inner, out);
        if let Some((key, _)) = members.get(position) {
            string(key, out);
            out.push_str(": ");
        }
        tree(child, inner, out)?;
    }
    new_line(level, out);
    out.push(close);
    Ok(())
}

/// A SQL value as `to_json` gives it.
pub(super) fn value(ty: &Type, value: &Value, env: &dyn Env, out: &mut String) -> Result<()> {
    separated(ty, value, ",", env, out)
}

/// As [`value`], with `separator` between the items of the outermost array or row.
pub(super) fn separated(
    ty: &Type,
    value: &Value,
    separator: &str,
    env: &dyn Env,
    out: &mut String,
) -> Result<()> {
    match (value, ty.element()) {
        (Value::Null, _) => out.push_str("null"),
        (Value::Bool(truth), _) => tree(&Jsonb::Bool(*truth), None, out)?,
        (Value::Array(array), Some(element)) => {
            array.write_nested(['[', ']'], separator, out, &mut |item, out| {
                self::value(element, item, env, out)
            })?;
        }
        (Value::Record(_), _) => {
            out.push('{');
            for (position, (field, item)) in record::fields(ty, value)?.enumerate() {
                out.push_str(if position > 0 { separator } else { "" });
                string(&field.name, out);
                out.push(':');
                self::value(&field.ty, item, env, out)?;
            }
            out.push('}');
        }
        _ if matches!(ty, Type::Json | Type::Jsonb) => text::format(ty, value, env, out)?,
        _ => {
            let content = scalar_text(ty, value, env)?;
            let is_number = ty.is_integer() || ty.is_float() || *ty == Type::Numeric;
            if is_number && parse::is_number(&content) {
                out.push_str(&content)
            } else {
                string(&content, out)
            }
        }
    }
    Value::check_size(out.len())
}

/// A SQL value as an object's key.
pub(super) fn key(ty: &Type, value: &Value, env: &dyn Env, out: &mut String) -> Result<()> {
    if matches!(value, Value::Array(_) | Value::Record(_)) || matches!(ty, Type::Json | Type::Jsonb)
    {
        return Err(Error::invalid_parameter(
            "key value must be scalar, not array, composite, or json",
        ));
    }
    string(&scalar_text(ty, value, env)?, out);
    Ok(())
}

fn scalar_text(ty: &Type, value: &Value, env: &dyn Env) -> Result<String> {
    let mut content = String::new();
    match value {
        Value::Bool(truth) => content = truth.to_string(),
        Value::Date(_) | Value::Timestamp(_) | Value::TimestampTz(_) => {
            datetime::format_json(ty, value, env, &mut content)?
        }
        _ => text::format(ty, value, env, &mut content)?,
    }
    Ok(content)
}
