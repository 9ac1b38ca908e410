//! Turns written subscripts, of arrays and of `jsonb`, into calls.

use super::check_dimension_count;
use super::subscript::OMITTED;
use crate::Coercion::{Assignment, Implicit};
use crate::json::Jsonb;
use crate::types::typmod;
use crate::{Env, Error, Expr, Result, SqlState, Type, Value};

/// What is written between one pair of brackets.
#[derive(Clone, Debug)]
pub enum Subscript {
    Index(Expr),
    Slice(Option<Expr>, Option<Expr>),
}

/// `base[..][..]`, given all its consecutive subscripts.
pub fn subscript(base: Expr, subscripts: Vec<Subscript>, env: &dyn Env) -> Result<Expr> {
    let (name, arguments) = if *base.ty() == Type::Jsonb {
        ("jsonb_subscript", json_path(subscripts, env)?)
    } else if *base.ty() == Type::Name && !is_slice(&subscripts) {
        ("name_subscript", bounds(subscripts, env)?)
    } else {
        let name = if is_slice(&subscripts) { "array_slice" } else { "array_subscript" };
        element_of(&base, env)?;
        (name, bounds(subscripts, env)?)
    };
    Expr::call(name, [vec![base], arguments].concat(), env)
}

/// The whole new value of `base` after `SET base[..][..] = value`.
pub fn assign(base: Expr, subscripts: Vec<Subscript>, value: Expr, env: &dyn Env) -> Result<Expr> {
    let (name, base, needed, arguments) = if *base.ty() == Type::Jsonb {
        let by_position =
            matches!(subscripts.first(), Some(Subscript::Index(key)) if key.ty().is_integer());
        let empty =
            if by_position { Jsonb::Array(Vec::new()) } else { Jsonb::Object(Default::default()) };
        let base = Expr::Coalesce(vec![base, Expr::constant(Value::from(empty), Type::Jsonb)]);
        ("jsonb_assign", base, Type::Jsonb, json_path(subscripts, env)?)
    } else {
        let element = element_of(&base, env)?;
        let (name, needed) = if is_slice(&subscripts) {
            ("array_assign_slice", element.array())
        } else {
            ("array_assign", element)
        };
        (name, base, needed, bounds(subscripts, env)?)
    };
    if !crate::cast::exists(value.ty(), &needed, Assignment) {
        let (needed, given) = (needed.sql_name(env), value.ty().sql_name(env));
        return Err(mismatch(format!(
            "subscripted assignment requires type {needed} but expression is of type {given}"
        )));
    }
    let value = value.cast(&needed, typmod::NONE, Assignment, env)?;
    Expr::call(name, [vec![base, value], arguments].concat(), env)
}

fn mismatch(message: impl Into<String>) -> Error {
    Error::new(SqlState::DATATYPE_MISMATCH, message)
}

fn element_of(base: &Expr, env: &dyn Env) -> Result<Type> {
    base.ty().element().cloned().ok_or_else(|| {
        let name = base.ty().sql_name(env);
        mismatch(format!("cannot subscript type {name} because it does not support subscripting"))
    })
}

fn is_slice(subscripts: &[Subscript]) -> bool {
    subscripts.iter().any(|subscript| matches!(subscript, Subscript::Slice(..)))
}

/// If any subscript is a slice, all are: `[n]` then means `[1:n]`.
fn bounds(subscripts: Vec<Subscript>, env: &dyn Env) -> Result<Vec<Expr>> {
    check_dimension_count(subscripts.len())?;
    let slices = is_slice(&subscripts);
    let constant = |bound: i64| Expr::constant(Value::Int(bound), Type::Int8);
    let written = subscripts.into_iter().flat_map(|subscript| match subscript {
        Subscript::Index(index) if slices => vec![Some(constant(1)), Some(index)],
        Subscript::Index(index) => vec![Some(index)],
        Subscript::Slice(lower, upper) => vec![lower, upper],
    });
    written
        .map(|bound| match bound {
            None => Ok(constant(OMITTED)),
            Some(bound) if crate::cast::exists(bound.ty(), &Type::Int4, Assignment) => {
                bound.cast(&Type::Int4, typmod::NONE, Assignment, env)
            }
            Some(_) => Err(mismatch("array subscript must have type integer")),
        })
        .collect()
}

/// Keys and positions alike become text, as in a path.
fn json_path(subscripts: Vec<Subscript>, env: &dyn Env) -> Result<Vec<Expr>> {
    let step = |subscript| match subscript {
        Subscript::Slice(..) => Err(mismatch("jsonb subscript does not support slices")),
        Subscript::Index(key)
            if [Type::Text, Type::Int4]
                .iter()
                .any(|ty| crate::cast::exists(key.ty(), ty, Implicit)) =>
        {
            key.cast(&Type::Text, typmod::NONE, Assignment, env)
        }
        Subscript::Index(key) => {
            Err(mismatch(format!("subscript type {} is not supported", key.ty().sql_name(env)))
                .with_hint("jsonb subscript must be coercible to either integer or text."))
        }
    };
    subscripts.into_iter().map(step).collect()
}
