//! `smallint`, `integer` and `bigint`. All compute in 64 bits, and then check the result's width.

use std::borrow::Cow;
use std::num::IntErrorKind;

use num_integer::Integer;

use crate::function::{Registry, ScalarFn};
use crate::{Call, Coercion, Error, Result, Type, Value};

/// From the narrowest to the widest.
pub(crate) const INTEGERS: [Type; 3] = [Type::Int2, Type::Int4, Type::Int8];

#[inline]
fn fits(ty: &Type, int: i64) -> bool {
    match ty {
        Type::Int2 => i16::try_from(int).is_ok(),
        Type::Int4 => i32::try_from(int).is_ok(),
        _ => true,
    }
}

/// A value of the integer type `ty`. `None` stands for a result past 64 bits.
#[inline]
pub(crate) fn checked(ty: &Type, int: Option<i64>) -> Result<Value> {
    match int {
        Some(int) if fits(ty, int) => Ok(Value::Int(int)),
        _ => Err(Error::out_of_range(format!("{ty} out of range"))),
    }
}

pub(crate) fn parse(ty: &Type, text: &str) -> Result<i64> {
    let parsed = text.parse::<i64>().map(Some).or_else(|_| {
        parse_any_spelling(crate::text::trim(text)).ok_or_else(|| Error::invalid_text(ty, text))
    })?;
    parsed.filter(|int| fits(ty, *int)).ok_or_else(|| {
        Error::out_of_range(format!("value \"{text}\" is out of range for type {ty}"))
    })
}

/// `None` for bad syntax, and `Some(None)` for a number past 64 bits.
fn parse_any_spelling(text: &str) -> Option<Option<i64>> {
    let (negative, unsigned) = split_sign(text);
    let (radix, digits) = split_radix(unsigned);
    let digits = without_separators(digits, radix).filter(|digits| !digits.starts_with('+'))?;
    match u64::from_str_radix(&digits, radix) {
        Ok(magnitude) if negative => Some(0_i64.checked_sub_unsigned(magnitude)),
        Ok(magnitude) => Some(magnitude.try_into().ok()),
        Err(error) => (*error.kind() == IntErrorKind::PosOverflow).then_some(None),
    }
}

/// Whether a number is negative, and the rest of it.
pub(crate) fn split_sign(text: &str) -> (bool, &str) {
    (text.starts_with('-'), text.strip_prefix(['-', '+']).unwrap_or(text))
}

/// The radix that a prefix such as `0x` names, and the digits after it.
pub(crate) fn split_radix(text: &str) -> (u32, &str) {
    let radix = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => 16,
        [b'0', b'o' | b'O', ..] => 8,
        [b'0', b'b' | b'B', ..] => 2,
        _ => return (10, text),
    };
    (radix, text[2..].strip_prefix('_').unwrap_or(&text[2..]))
}

/// Drops the underscores of `1_000`. `None` if one is not between two digits.
pub(crate) fn without_separators(text: &str, radix: u32) -> Option<Cow<'_, str>> {
    if !text.contains('_') {
        return Some(Cow::Borrowed(text));
    }
    let is_digit = |c: char| c.is_digit(radix);
    text.match_indices('_')
        .all(|(at, _)| text[..at].ends_with(is_digit) && text[at + 1..].starts_with(is_digit))
        .then(|| Cow::Owned(text.replace('_', "")))
}

pub(super) fn register(r: &mut Registry) {
    let arithmetic: [(&str, ScalarFn); 5] = [
        ("+", |c| checked(c.returns, c.int(0)?.checked_add(c.int(1)?))),
        ("-", |c| checked(c.returns, c.int(0)?.checked_sub(c.int(1)?))),
        ("*", |c| checked(c.returns, c.int(0)?.checked_mul(c.int(1)?))),
        ("/", |c| checked(c.returns, c.int(0)?.checked_div(divisor(c)?))),
        ("%", remainder),
    ];
    for (i, left) in INTEGERS.iter().enumerate() {
        for (j, right) in INTEGERS.iter().enumerate() {
            for (symbol, body) in arithmetic {
                r.scalar(symbol, [left.clone(), right.clone()], INTEGERS[i.max(j)].clone(), body);
            }
            if j < i {
                r.cast(left.clone(), right.clone(), Coercion::Assignment, |c| {
                    checked(c.returns, Some(c.int(0)?))
                });
            }
        }
        register_for_width(r, left);
    }
    for ty in [Type::Int4, Type::Int8] {
        r.scalar("gcd", [ty.clone(), ty.clone()], ty.clone(), |c| of_magnitudes(c, u128::gcd));
        r.scalar("lcm", [ty.clone(), ty.clone()], ty.clone(), |c| of_magnitudes(c, u128::lcm));
        r.scalar("to_hex", [ty.clone()], Type::Text, |c| Ok(format!("{:x}", bits(c)?).into()));
        r.scalar("to_oct", [ty.clone()], Type::Text, |c| Ok(format!("{:o}", bits(c)?).into()));
        r.scalar("to_bin", [ty], Type::Text, |c| Ok(format!("{:b}", bits(c)?).into()));
    }
}

fn register_for_width(r: &mut Registry, ty: &Type) {
    let absolute: ScalarFn = |c| checked(c.returns, c.int(0)?.checked_abs());
    let unary: [(&str, ScalarFn); 5] = [
        ("+", |c| Ok(c.arg(0).clone())),
        ("-", |c| checked(c.returns, c.int(0)?.checked_neg())),
        ("~", |c| Ok((!c.int(0)?).into())),
        ("@", absolute),
        ("abs", absolute),
    ];
    for (name, body) in unary {
        r.scalar(name, [ty.clone()], ty.clone(), body);
    }
    let binary: [(&str, ScalarFn); 4] = [
        ("&", |c| Ok((c.int(0)? & c.int(1)?).into())),
        ("|", |c| Ok((c.int(0)? | c.int(1)?).into())),
        ("#", |c| Ok((c.int(0)? ^ c.int(1)?).into())),
        ("mod", remainder),
    ];
    for (name, body) in binary {
        r.scalar(name, [ty.clone(), ty.clone()], ty.clone(), body);
    }
    r.scalar("<<", [ty.clone(), Type::Int4], ty.clone(), |c| shift(c, i64::wrapping_shl));
    r.scalar(">>", [ty.clone(), Type::Int4], ty.clone(), |c| shift(c, i64::wrapping_shr));
}

fn divisor(call: &Call) -> Result<i64> {
    Some(call.int(1)?).filter(|divisor| *divisor != 0).ok_or_else(Error::division_by_zero)
}

fn remainder(call: &Call) -> Result<Value> {
    Ok(call.int(0)?.wrapping_rem(divisor(call)?).into())
}

/// Bits that leave the type's width are lost, and the distance wraps as it does in C.
fn shift(call: &Call, shift: fn(i64, u32) -> i64) -> Result<Value> {
    let (int, distance) = (call.int(0)?, call.int(1)? as u32);
    Ok(match call.returns {
        Type::Int2 => (shift(int, distance % 32) as i16).into(),
        Type::Int4 => (shift(int, distance % 32) as i32).into(),
        _ => shift(int, distance).into(),
    })
}

fn of_magnitudes(call: &Call, combine: fn(&u128, &u128) -> u128) -> Result<Value> {
    let magnitude = |index| call.int(index).map(|int| u128::from(int.unsigned_abs()));
    checked(call.returns, combine(&magnitude(0)?, &magnitude(1)?).try_into().ok())
}

/// The first argument in two's complement at its own width.
fn bits(call: &Call) -> Result<u64> {
    Ok(call.int(0)? as u64 & u64::MAX >> (64 - 8 * call.ty(0).length()))
}
