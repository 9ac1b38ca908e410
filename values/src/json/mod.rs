//! `json`, which keeps the text it was given, and `jsonb`, which is a tree (manual, 8.14, 9.16).
//!
//! Functions that only read work on either through [`node::Node`]. Functions that build write
//! text, and parse it when the result is `jsonb`.

mod aggregate;
mod build;
mod edit;
mod encoding;
mod node;
mod parse;
mod path;
mod populate;
mod query;
mod tree;
mod write;

pub use tree::{Jsonb, Object};

use crate::function::Registry;
use crate::{Env, Error, Result, SqlState, Type, Value, text};

/// The most arrays and objects that may enclose a value.
pub const MAX_DEPTH: usize = 512;

const BINARY_VERSION: u8 = 1;

pub(crate) fn register(registry: &mut Registry) {
    aggregate::register(registry);
    build::register(registry);
    edit::register(registry);
    path::register(registry);
    populate::register(registry);
    query::register(registry);
}

/// Each type, with the one of two names that is for it.
fn both(json: &'static str, jsonb: &'static str) -> [(&'static str, Type); 2] {
    [(json, Type::Json), (jsonb, Type::Jsonb)]
}

fn too_deep() -> Error {
    Error::new(SqlState::STATEMENT_TOO_COMPLEX, "stack depth limit exceeded")
        .with_detail(format!("JSON may be nested at most {MAX_DEPTH} levels deep."))
}

pub(crate) fn parse_text(ty: &Type, input: &str, _: &dyn Env) -> Result<Value> {
    match ty {
        Type::Json => parse::validate(input).map(|()| input.into()),
        Type::Jsonb => parse::tree(input).map(Value::from),
        _ => path::normalize(input).map(Value::from),
    }
}

pub(crate) fn format_text(_: &Type, value: &Value, _: &dyn Env, out: &mut String) -> Result<()> {
    match value {
        Value::Jsonb(tree) => write::tree(tree, None, out)?,
        _ => out.push_str(value.str()?),
    }
    Ok(())
}

/// The binary forms are the text, after a version byte for all but `json`.
pub(crate) fn parse_binary(ty: &Type, bytes: &[u8], env: &dyn Env) -> Result<Value> {
    match (ty, bytes) {
        (Type::Json, input) | (_, [BINARY_VERSION, input @ ..]) => {
            parse_text(ty, text::utf8(input)?, env)
        }
        _ => Err(Error::new(
            SqlState::INVALID_BINARY_REPRESENTATION,
            format!("unsupported {ty} version number"),
        )),
    }
}

pub(crate) fn format_binary(
    ty: &Type,
    value: &Value,
    env: &dyn Env,
    out: &mut Vec<u8>,
) -> Result<()> {
    out.extend((*ty != Type::Json).then_some(BINARY_VERSION));
    out.extend(text::to_string(ty, value, env)?.as_bytes());
    Ok(())
}
