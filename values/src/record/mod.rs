//! Row values.

use crate::{Env, Error, Result, Type, Value};

pub(crate) fn parse_text(ty: &Type, _: &str, _: &dyn Env) -> Result<Value> {
    Err(Error::unsupported(ty))
}

pub(crate) fn format_text(ty: &Type, _: &Value, _: &dyn Env, _: &mut String) -> Result<()> {
    Err(Error::unsupported(ty))
}

pub(crate) fn parse_binary(ty: &Type, _: &[u8], _: &dyn Env) -> Result<Value> {
    Err(Error::unsupported(ty))
}

pub(crate) fn format_binary(ty: &Type, _: &Value, _: &dyn Env, _: &mut Vec<u8>) -> Result<()> {
    Err(Error::unsupported(ty))
}
