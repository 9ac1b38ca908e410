//! The mathematical functions of `double precision`, and random numbers.

use std::f64::consts::PI;

use super::float::checked;
use super::integer;
use crate::function::{Registry, ScalarFn};
use crate::{Call, Error, Result, SqlState, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Float8 as F, Int4, Int8};
    let unary: &[(&[&str], ScalarFn)] = &[
        (&["round"], |c| total(c, f64::round_ties_even)),
        (&["trunc"], |c| total(c, f64::trunc)),
        (&["floor"], |c| total(c, f64::floor)),
        (&["ceil", "ceiling"], |c| total(c, f64::ceil)),
        (&["sign"], |c| total(c, |x| f64::from(i8::from(x > 0.0) - i8::from(x < 0.0)))),
        (&["sqrt", "|/"], square_root),
        (&["cbrt", "||/"], |c| total(c, f64::cbrt)),
        (&["exp"], |c| checked(c, c.float(0)?.exp(), c.float(0)?.is_infinite())),
        (&["ln"], |c| logarithm(c, f64::ln)),
        (&["log", "log10"], |c| logarithm(c, f64::log10)),
        (&["degrees"], |c| checked(c, c.float(0)? / (PI / 180.0), true)),
        (&["radians"], |c| total(c, f64::to_radians)),
        (&["sin"], |c| partial(c, f64::sin)),
        (&["cos"], |c| partial(c, f64::cos)),
        (&["tan"], |c| partial(c, f64::tan)),
        (&["cot"], |c| partial(c, |x| 1.0 / x.tan())),
        (&["asin"], |c| partial(c, f64::asin)),
        (&["acos"], |c| partial(c, f64::acos)),
        (&["atan"], |c| total(c, f64::atan)),
        (&["sind"], |c| partial(c, sin_degrees)),
        (&["cosd"], |c| partial(c, cos_degrees)),
        (&["tand"], |c| partial(c, |x| tangent(sin_degrees(x), cos_degrees(x)))),
        (&["cotd"], |c| partial(c, |x| tangent(cos_degrees(x), sin_degrees(x)))),
        (&["asind"], |c| partial(c, |x| asin_degrees(x.abs()).copysign(x))),
        (&["acosd"], |c| partial(c, acos_degrees)),
        (&["atand"], |c| total(c, |x| x.atan() / 1_f64.atan() * 45.0)),
        (&["sinh"], |c| total(c, f64::sinh)),
        (&["cosh"], |c| total(c, f64::cosh)),
        (&["tanh"], |c| total(c, f64::tanh)),
        (&["asinh"], |c| total(c, f64::asinh)),
        (&["acosh"], |c| partial(c, f64::acosh)),
        (&["atanh"], |c| partial(c, f64::atanh)),
    ];
    let binary: &[(&[&str], ScalarFn)] = &[
        (&["^", "power", "pow"], power),
        (&["atan2"], |c| Ok(c.float(0)?.atan2(c.float(1)?).into())),
        (&["atan2d"], |c| Ok((c.float(0)?.atan2(c.float(1)?) / 1_f64.atan() * 45.0).into())),
    ];
    r.family(&[F], &F, unary);
    r.family(&[F, F], &F, binary);
    r.scalar("pi", [], F, |_| Ok(PI.into()));
    r.scalar("width_bucket", [F, F, F, Int4], Int4, width_bucket);
    r.scalar("random", [], F, |c| Ok(uniform(c).into())).volatile();
    for ty in [Int4, Int8] {
        r.scalar("random", [ty.clone(), ty.clone()], ty, random_between)
            .param_names(&["min", "max"])
            .volatile();
    }
    r.scalar("random_normal", [F, F], F, random_normal)
        .param_names(&["mean", "stddev"])
        .defaults([0.0.into(), 1.0.into()])
        .volatile();
}

fn total(call: &Call, function: impl Fn(f64) -> f64) -> Result<Value> {
    Ok(function(call.float(0)?).into())
}

/// For a function that gives NaN outside its domain.
fn partial(call: &Call, function: impl Fn(f64) -> f64) -> Result<Value> {
    let argument = call.float(0)?;
    match function(argument) {
        result if result.is_nan() && !argument.is_nan() => {
            Err(Error::out_of_range("input is out of range"))
        }
        result => Ok(result.into()),
    }
}

fn square_root(call: &Call) -> Result<Value> {
    if call.float(0)? < 0.0 { Err(negative_root()) } else { total(call, f64::sqrt) }
}

fn logarithm(call: &Call, function: fn(f64) -> f64) -> Result<Value> {
    logarithm_domain(call.float(0)? == 0.0, call.float(0)? < 0.0)?;
    total(call, function)
}

fn power(call: &Call) -> Result<Value> {
    let (base, exponent) = (call.float(0)?, call.float(1)?);
    if base == 0.0 && exponent < 0.0 {
        return Err(zero_to_negative());
    }
    if base < 0.0 && exponent.floor() < exponent {
        return Err(complex_power());
    }
    checked(call, base.powf(exponent), base == 0.0 || base.is_infinite() || exponent.is_infinite())
}

fn power_domain(message: &str) -> Error {
    Error::new(SqlState::INVALID_ARGUMENT_FOR_POWER_FUNCTION, message)
}

pub(crate) fn negative_root() -> Error {
    power_domain("cannot take square root of a negative number")
}

pub(crate) fn zero_to_negative() -> Error {
    power_domain("zero raised to a negative power is undefined")
}

pub(crate) fn complex_power() -> Error {
    power_domain("a negative number raised to a non-integer power yields a complex result")
}

pub(crate) fn logarithm_domain(is_zero: bool, is_negative: bool) -> Result<()> {
    let message = match (is_zero, is_negative) {
        (_, true) => "cannot take logarithm of a negative number",
        (true, _) => "cannot take logarithm of zero",
        _ => return Ok(()),
    };
    Err(Error::new(SqlState::INVALID_ARGUMENT_FOR_LOGARITHM, message))
}

/// Of an angle from 0 to 90 degrees, scaled so that 30 and 90 give exact results.
fn quadrant_sine(angle: f64) -> f64 {
    if angle <= 30.0 {
        return angle.to_radians().sin() / 30_f64.to_radians().sin() / 2.0;
    }
    let versine = |angle: f64| 1.0 - angle.to_radians().cos();
    1.0 - versine(90.0 - angle) / versine(60.0) / 2.0
}

fn sin_degrees(angle: f64) -> f64 {
    let turn = (angle % 360.0).abs();
    let (half, sign) = if turn > 180.0 { (360.0 - turn, -1.0) } else { (turn, 1.0) };
    sign * angle.signum() * quadrant_sine(half.min(180.0 - half)) + 0.0
}

fn cos_degrees(angle: f64) -> f64 {
    let turn = (angle % 360.0).abs();
    sin_degrees(90.0 - turn.min(360.0 - turn))
}

fn tangent(above: f64, below: f64) -> f64 {
    if above.abs() == below.abs() { (above * below).signum() } else { above / below + 0.0 }
}

/// Of a number from 0 to 1, scaled so that 0.5 and 1 give exact results.
fn asin_degrees(x: f64) -> f64 {
    if x <= 0.5 { x.asin() / 0.5_f64.asin() * 30.0 } else { 90.0 - acos_degrees(x) }
}

fn acos_degrees(x: f64) -> f64 {
    match x {
        ..0.0 => 90.0 + asin_degrees(-x),
        0.0..=0.5 => 90.0 - asin_degrees(x),
        _ => x.acos() / 0.5_f64.acos() * 60.0,
    }
}

fn width_bucket(call: &Call) -> Result<Value> {
    let (operand, start, end) = (call.float(0)?, call.float(1)?, call.float(2)?);
    let has_nan = [operand, start, end].iter().any(|float| float.is_nan());
    bucket(call, has_nan, start.is_finite() && end.is_finite(), |count| {
        // Halving keeps the differences finite.
        let fraction = (operand / 2.0 - start / 2.0) / (end / 2.0 - start / 2.0);
        Ok((count as f64 * fraction) as i64)
    })
}

/// `width_bucket` for any type of number. `index` places an operand that is within the bounds.
pub(crate) fn bucket(
    call: &Call,
    has_nan: bool,
    has_finite_bounds: bool,
    index: impl Fn(i64) -> Result<i64>,
) -> Result<Value> {
    let (operand, start, end, count) = (call.arg(0), call.arg(1), call.arg(2), call.int(3)?);
    let direction = start.cmp(end);
    let problem = match count {
        ..=0 => "count must be greater than zero",
        _ if has_nan => "operand, lower bound, and upper bound cannot be NaN",
        _ if !has_finite_bounds => "lower and upper bounds must be finite",
        _ if direction.is_eq() => "lower bound cannot equal upper bound",
        _ if operand.cmp(start) == direction => return Ok(Value::Int(0)),
        _ if operand.cmp(end) != direction => {
            return integer::checked(call.returns, Some(count + 1));
        }
        _ => return Ok(Value::Int(index(count)?.min(count - 1) + 1)),
    };
    Err(Error::new(SqlState::INVALID_ARGUMENT_FOR_WIDTH_BUCKET_FUNCTION, problem))
}

/// At least 0 and less than 1.
fn uniform(call: &Call) -> f64 {
    (call.env.random() >> 11) as f64 / (1_u64 << 53) as f64
}

fn random_between(call: &Call) -> Result<Value> {
    let (low, high) = (call.int(0)?, call.int(1)?);
    if low > high {
        let message = "lower bound must be less than or equal to upper bound";
        return Err(Error::invalid_parameter(message));
    }
    let bits = u128::from(call.env.random()) << 64 | u128::from(call.env.random());
    let offset = bits % (u128::from(high.abs_diff(low)) + 1);
    Ok(low.wrapping_add_unsigned(offset as u64).into())
}

/// By the Box-Muller transform.
fn random_normal(call: &Call) -> Result<Value> {
    let radius = (-2.0 * (1.0 - uniform(call)).ln()).sqrt();
    let standard = radius * (2.0 * PI * uniform(call)).sin();
    Ok((call.float(0)? + call.float(1)? * standard).into())
}
