//! The text and binary forms of row values (manual, 8.16.6).

use crate::binary::Reader;
use crate::{Env, Error, Field, Result, SqlState, Type, Value, binary, text};

/// Oids below this name built-in types, and mean the same on every server.
const FIRST_USER_OID: u32 = 16_384;

/// White space as C has it, which includes the vertical tab.
pub(crate) fn is_space(c: char) -> bool {
    c.is_ascii_whitespace() || c == '\x0b'
}

fn known_fields(ty: &Type) -> Result<&[Field]> {
    match ty {
        Type::Record(fields) if !fields.is_empty() => Ok(fields),
        _ => Err(Error::new(
            SqlState::FEATURE_NOT_SUPPORTED,
            "input of anonymous composite types is not implemented",
        )),
    }
}

/// Each field of a row value, with its name and type.
pub(crate) fn fields<'a>(
    ty: &'a Type,
    value: &'a Value,
) -> Result<impl ExactSizeIterator<Item = (&'a Field, &'a Value)>> {
    match (ty, value.record()?) {
        (Type::Record(fields), values) if fields.len() == values.len() => {
            Ok(fields.iter().zip(values))
        }
        _ => Err(Error::unsupported("showing a row value of unknown shape")),
    }
}

pub(crate) fn parse_text(ty: &Type, input: &str, env: &dyn Env) -> Result<Value> {
    let malformed = |detail| {
        let message = format!("malformed record literal: \"{input}\"");
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message).with_detail(detail)
    };
    let mut rest = input.trim_matches(is_space);
    let mut values = Vec::new();
    for field in known_fields(ty)? {
        let (opening, missing) = if values.is_empty() {
            ('(', "Missing left parenthesis.")
        } else {
            (',', "Too few columns.")
        };
        rest = rest.strip_prefix(opening).ok_or_else(|| malformed(missing))?;
        values.push(if rest.starts_with([',', ')']) {
            Value::Null
        } else {
            let content =
                unquote(&mut rest).ok_or_else(|| malformed("Unexpected end of input."))?;
            text::parse(&field.ty, &content, env)?
        });
    }
    match rest.strip_prefix(')') {
        Some("") => Ok(Value::Record(values.into())),
        Some(_) => Err(malformed("Junk after right parenthesis.")),
        None => Err(malformed("Too many columns.")),
    }
}

/// Takes one field's text, up to the comma or parenthesis that ends it.
fn unquote(rest: &mut &str) -> Option<String> {
    let (mut content, mut quoted) = (String::new(), false);
    let mut chars = rest.chars();
    while quoted || !chars.as_str().starts_with([',', ')']) {
        match chars.next()? {
            '\\' => content.push(chars.next()?),
            '"' if quoted && chars.as_str().starts_with('"') => content.push(chars.next()?),
            '"' => quoted = !quoted,
            other => content.push(other),
        }
    }
    *rest = chars.as_str();
    Some(content)
}

pub(crate) fn format_text(ty: &Type, value: &Value, env: &dyn Env, out: &mut String) -> Result<()> {
    out.push('(');
    for (position, (field, value)) in fields(ty, value)?.enumerate() {
        out.push_str(if position > 0 { "," } else { "" });
        if value.is_null() {
            continue;
        }
        let content = text::to_string(&field.ty, value, env)?;
        if content.is_empty() || content.contains(|c| "\"\\(),".contains(c) || is_space(c)) {
            out.extend(["\"", &content.replace('\\', "\\\\").replace('"', "\"\""), "\""]);
        } else {
            out.push_str(&content);
        }
        Value::check_size(out.len())?;
    }
    out.push(')');
    Ok(())
}

pub(crate) fn parse_binary(ty: &Type, bytes: &[u8], env: &dyn Env) -> Result<Value> {
    let fields = known_fields(ty)?;
    let mut reader = Reader::new(bytes);
    let count = reader.i32()?;
    if usize::try_from(count) != Ok(fields.len()) {
        let message = format!("wrong number of columns: {count}, expected {}", fields.len());
        return Err(Error::new(SqlState::DATATYPE_MISMATCH, message));
    }
    let read = |field: &Field| {
        check_oid(&field.ty, &mut reader)?;
        read_field(&field.ty, &mut reader, env)
    };
    let values = fields.iter().map(read).collect::<Result<_>>()?;
    reader.finish()?;
    Ok(Value::Record(values))
}

pub(crate) fn format_binary(
    ty: &Type,
    value: &Value,
    env: &dyn Env,
    out: &mut Vec<u8>,
) -> Result<()> {
    let fields = fields(ty, value)?;
    out.extend((fields.len() as u32).to_be_bytes());
    for (field, value) in fields {
        out.extend(field.ty.oid().to_be_bytes());
        write_field(&field.ty, value, env, out)?;
    }
    Ok(())
}

/// Reads the oid that binary data gives for its contents. Only built-in types can disagree.
pub(crate) fn check_oid(expected: &Type, reader: &mut Reader<'_>) -> Result<()> {
    let (found, oid) = (reader.i32()?.cast_unsigned(), expected.oid());
    if found != oid && found.max(oid) < FIRST_USER_OID {
        let message =
            format!("binary data has type {found} instead of expected {oid} ({expected})");
        return Err(Error::new(SqlState::DATATYPE_MISMATCH, message));
    }
    Ok(())
}

/// A field or array element: its length, which is -1 for NULL, and its bytes.
pub(crate) fn read_field(ty: &Type, reader: &mut Reader<'_>, env: &dyn Env) -> Result<Value> {
    match reader.i32()? {
        -1 => Ok(Value::Null),
        length => binary::parse(ty, reader.take(length.cast_unsigned() as usize)?, env),
    }
}

pub(crate) fn write_field(
    ty: &Type,
    value: &Value,
    env: &dyn Env,
    out: &mut Vec<u8>,
) -> Result<()> {
    out.extend((-1_i32).to_be_bytes());
    if !value.is_null() {
        let start = out.len();
        binary::format(ty, value, env, out)?;
        Value::check_size(out.len())?;
        let length = (out.len() - start) as u32;
        out[start - 4..start].copy_from_slice(&length.to_be_bytes());
    }
    Ok(())
}
