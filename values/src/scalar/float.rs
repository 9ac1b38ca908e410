//! `real` and `double precision`: their text form, casts and arithmetic.

use std::fmt::Write;

use super::integer::{self, INTEGERS};
use crate::function::{Registry, ScalarFn};
use crate::{Call, Coercion, Error, Result, Text, Type, Value};

pub(crate) fn parse(ty: &Type, text: &str) -> Result<f64> {
    let trimmed = crate::text::trim(text);
    let parsed = match ty {
        Type::Float4 => trimmed.parse::<f32>().map(f64::from),
        _ => trimmed.parse(),
    };
    let float = parsed.map_err(|_| Error::invalid_text(ty, text))?;
    let mantissa = || trimmed.bytes().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    if (float == 0.0 || float.is_infinite()) && mantissa().any(|byte| matches!(byte, b'1'..=b'9')) {
        return Err(Error::out_of_range(format!("\"{trimmed}\" is out of range for type {ty}")));
    }
    Ok(float)
}

/// With `extra_digits` above zero, writes the fewest digits that read back exactly.
pub(crate) fn format(ty: &Type, float: f64, extra_digits: i32, out: &mut String) {
    if !float.is_finite() {
        let infinity = if float < 0.0 { "-Infinity" } else { "Infinity" };
        return out.push_str(if float.is_nan() { "NaN" } else { infinity });
    }
    let is_real = *ty == Type::Float4;
    let precision = if is_real { f32::DIGITS } else { f64::DIGITS } as i32;
    let precision = (precision + extra_digits.min(0)).max(1);
    let (digits, exponent) = match extra_digits {
        1.. => shortest_digits(float.abs(), is_real),
        _ => rounded_digits(float.abs(), precision as usize),
    };
    if float.is_sign_negative() {
        out.push('-');
    }
    lay_out(&digits[..1], &digits[1..], exponent, precision, out);
}

/// Significant digits, and the power of ten of the first.
type Digits = (Text, i32);

fn split_digits(decimal: &str) -> Digits {
    let (mantissa, exponent) = decimal.split_once('e').unwrap_or((decimal, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits: Text = [whole, fraction].into_iter().collect();
    let Some(zeros) = digits.find(|digit| digit != '0') else { return ("0".into(), 0) };
    let exponent = exponent.parse().unwrap_or(0) + whole.len() as i32 - 1 - zeros as i32;
    (digits.trim_matches('0').into(), exponent)
}

fn rounded_digits(magnitude: f64, count: usize) -> Digits {
    split_digits(&compact_str::format_compact!("{magnitude:.*e}", count - 1))
}

/// PostgreSQL does not accept a decimal that is exactly midway between two floats, although it
/// would read back as the right one. That can happen only where floats are whole numbers.
fn shortest_digits(magnitude: f64, is_real: bool) -> Digits {
    let mut buffer = ryu::Buffer::new();
    let (shortest, spacing) = match (is_real, magnitude as f32) {
        (true, real) => (buffer.format_finite(real), f64::from(real.next_up() - real)),
        (false, _) => (buffer.format_finite(magnitude), magnitude.next_up() - magnitude),
    };
    let is_midway = |(digits, exponent): &Digits| {
        let zeros = u32::try_from(exponent + 1 - digits.len() as i32).ok()?;
        let whole = digits.parse::<u128>().ok()?.checked_mul(10_u128.checked_pow(zeros)?)?;
        Some(whole.abs_diff(magnitude as u128) == spacing as u128 / 2)
    };
    let mut digits = split_digits(shortest);
    let mut count = digits.0.len();
    while spacing >= 2.0 && is_midway(&digits) == Some(true) {
        count += 1;
        digits = rounded_digits(magnitude, count);
    }
    digits
}

/// Writes `first.rest` × 10^`exponent` as C's `%g` does.
fn lay_out(first: &str, rest: &str, exponent: i32, precision: i32, out: &mut String) {
    let point = |fraction: &str| if fraction.is_empty() { "" } else { "." };
    let places = exponent.unsigned_abs() as usize;
    // Writing to a string cannot fail.
    let _ = match exponent {
        -4..0 => write!(out, "0.{first:0>places$}{rest}"),
        0.. if exponent < precision => {
            let (whole, fraction) = rest.split_at(places.min(rest.len()));
            write!(out, "{first}{whole:0<places$}{}{fraction}", point(fraction))
        }
        _ => write!(out, "{first}{}{rest}e{exponent:+03}", point(rest)),
    };
}

pub(crate) fn overflow() -> Error {
    Error::out_of_range("value out of range: overflow")
}

/// Rounds a result to the call's type. It may be infinite only if an argument is, and zero only
/// if `may_be_zero`.
#[inline]
pub(super) fn checked(call: &Call, result: f64, may_be_zero: bool) -> Result<Value> {
    let result =
        if matches!(call.returns, Type::Float4) { f64::from(result as f32) } else { result };
    let is_infinite = |arg: &&Value| arg.as_float().is_some_and(f64::is_infinite);
    if result.is_infinite() && !call.args.iter().any(is_infinite) {
        return Err(overflow());
    }
    if result == 0.0 && !may_be_zero {
        return Err(Error::out_of_range("value out of range: underflow"));
    }
    Ok(Value::Float(result))
}

pub(super) fn register(r: &mut Registry) {
    use Type::{Float4, Float8};
    let arithmetic: [(&str, ScalarFn); 4] = [
        ("+", |c| checked(c, c.float(0)? + c.float(1)?, true)),
        ("-", |c| checked(c, c.float(0)? - c.float(1)?, true)),
        ("*", multiply),
        ("/", divide),
    ];
    let unary: [(&str, ScalarFn); 4] = [
        ("+", |c| Ok(c.arg(0).clone())),
        ("-", |c| Ok((-c.float(0)?).into())),
        ("@", |c| Ok(c.float(0)?.abs().into())),
        ("abs", |c| Ok(c.float(0)?.abs().into())),
    ];
    for ty in [Float4, Float8] {
        for (symbol, body) in arithmetic {
            r.scalar(symbol, [ty.clone(), Float4], ty.clone(), body);
            r.scalar(symbol, [ty.clone(), Float8], Float8, body);
        }
        for (name, body) in unary {
            r.scalar(name, [ty.clone()], ty.clone(), body);
        }
        for int in INTEGERS {
            r.cast(ty.clone(), int, Coercion::Assignment, to_integer);
        }
    }
    for int in INTEGERS {
        r.cast(int.clone(), Float4, Coercion::Implicit, |c| Ok((c.int(0)? as f32).into()));
        r.cast(int, Float8, Coercion::Implicit, |c| Ok((c.int(0)? as f64).into()));
    }
    r.cast(Float8, Float4, Coercion::Assignment, |c| checked(c, c.float(0)?, c.float(0)? == 0.0));
}

fn multiply(call: &Call) -> Result<Value> {
    let (left, right) = (call.float(0)?, call.float(1)?);
    checked(call, left * right, left == 0.0 || right == 0.0)
}

fn divide(call: &Call) -> Result<Value> {
    let (dividend, divisor) = (call.float(0)?, call.float(1)?);
    if divisor == 0.0 && !dividend.is_nan() {
        return Err(Error::division_by_zero());
    }
    checked(call, dividend / divisor, dividend == 0.0 || divisor.is_infinite())
}

fn to_integer(call: &Call) -> Result<Value> {
    integer::checked(call.returns, num_traits::cast(call.float(0)?.round_ties_even()))
}
