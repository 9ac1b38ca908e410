//! The casts, operators and functions of `numeric`.

use super::Numeric;
use super::arithmetic::Rounding;
use crate::function::{Registry, ScalarFn};
use crate::scalar::integer::{self, INTEGERS};
use crate::scalar::{float, math};
use crate::{Call, Coercion, Error, Result, SqlState, Type, Value};

/// The factorial of the next number has too many digits.
const MAX_FACTORIAL: i64 = 32_177;

pub(crate) fn register(r: &mut Registry) {
    use Type::{Float4, Float8, Int4, Int8};
    const N: Type = Type::Numeric;
    let unary: [(&[&str], ScalarFn); 13] = [
        (&["+"], |c| Ok(c.arg(0).clone())),
        (&["-"], |c| Ok(c.numeric(0)?.neg().into())),
        (&["@", "abs"], |c| Ok(c.numeric(0)?.abs().into())),
        (&["sign"], |c| Ok(sign(c.numeric(0)?).into())),
        (&["round"], |c| Ok(c.numeric(0)?.round(0)?.into())),
        (&["trunc"], |c| Ok(c.numeric(0)?.trunc(0)?.into())),
        (&["floor"], |c| Ok(c.numeric(0)?.floor()?.into())),
        (&["ceil", "ceiling"], |c| Ok(c.numeric(0)?.ceil()?.into())),
        (&["trim_scale"], |c| Ok(c.numeric(0)?.trim_scale().into())),
        (&["sqrt"], |c| Ok(c.numeric(0)?.sqrt()?.into())),
        (&["exp"], |c| Ok(c.numeric(0)?.exp(c.env)?.into())),
        (&["ln"], |c| Ok(c.numeric(0)?.ln(c.env)?.into())),
        (&["log", "log10"], |c| Ok(c.numeric(0)?.log(&10.into(), c.env)?.into())),
    ];
    let binary: [(&[&str], ScalarFn); 10] = [
        (&["+"], |c| apply(c, Numeric::add)),
        (&["-"], |c| apply(c, Numeric::sub)),
        (&["*"], |c| apply(c, Numeric::mul)),
        (&["/"], |c| apply(c, Numeric::div)),
        (&["%", "mod"], |c| apply(c, Numeric::rem)),
        (&["div"], |c| apply(c, Numeric::div_trunc)),
        (&["gcd"], |c| apply(c, |a, b| Ok(a.gcd(b)))),
        (&["lcm"], |c| apply(c, least_common_multiple)),
        (&["^", "power", "pow"], |c| apply(c, |base, exponent| base.pow(exponent, c.env))),
        (&["log"], |c| apply(c, |base, number| number.log(base, c.env))),
    ];
    r.family(&[N], &N, &unary);
    r.family(&[N, N], &N, &binary);
    r.scalar("round", [N, Int4], N, |c| Ok(c.numeric(0)?.round(c.int(1)? as i32)?.into()));
    r.scalar("trunc", [N, Int4], N, |c| Ok(c.numeric(0)?.trunc(c.int(1)? as i32)?.into()));
    r.scalar("scale", [N], Int4, |c| Ok(scale(c.numeric(0)?)));
    r.scalar("min_scale", [N], Int4, |c| Ok(scale(&c.numeric(0)?.trim_scale())));
    r.scalar("factorial", [Int8], N, factorial);
    r.scalar("width_bucket", [N, N, N, Int4], Int4, width_bucket);

    for int in INTEGERS {
        r.cast(int.clone(), N, Coercion::Implicit, |c| Ok(Numeric::from(c.int(0)?).into()));
        r.cast(N, int, Coercion::Assignment, to_integer);
    }
    r.cast(N, Float4, Coercion::Implicit, to_float);
    r.cast(N, Float8, Coercion::Implicit, to_float);
    r.cast(Float8, N, Coercion::Assignment, |c| Ok(Numeric::from_f64(c.float(0)?).into()));
    r.cast(Float4, N, Coercion::Assignment, |c| {
        Ok(Numeric::from_float(c.float(0)?, f32::DIGITS as usize).into())
    });
}

#[inline]
fn apply(call: &Call, op: impl Fn(&Numeric, &Numeric) -> Result<Numeric>) -> Result<Value> {
    op(call.numeric(0)?, call.numeric(1)?).map(Value::Numeric)
}

fn sign(number: &Numeric) -> Numeric {
    if number.is_nan() { Numeric::NAN } else { (number.cmp(&Numeric::ZERO) as i32).into() }
}

fn scale(number: &Numeric) -> Value {
    number.is_finite().then(|| i64::from(number.scale())).into()
}

fn least_common_multiple(a: &Numeric, b: &Numeric) -> Result<Numeric> {
    let divisor = a.gcd(b);
    if divisor.is_zero() {
        return Ok(divisor);
    }
    a.div_trunc(&divisor)?.mul(b)?.abs().round(divisor.scale().into())
}

fn factorial(call: &Call) -> Result<Value> {
    match call.int(0)? {
        ..0 => Err(Error::out_of_range("factorial of a negative number is undefined")),
        last @ 0..=MAX_FACTORIAL => Ok(Numeric::from_big((1..=last).product(), 0).into()),
        _ => Err(super::overflow()),
    }
}

fn width_bucket(call: &Call) -> Result<Value> {
    let (operand, start, end) = (call.numeric(0)?, call.numeric(1)?, call.numeric(2)?);
    let has_nan = [operand, start, end].iter().any(|number| number.is_nan());
    math::bucket(call, has_nan, start.is_finite() && end.is_finite(), |count| {
        let offset = operand.sub(start)?.mul(&count.into())?;
        let index = offset.div_to_scale(&end.sub(start)?, 0, Rounding::TowardZero)?;
        Ok(index.to_i64().unwrap_or(count))
    })
}

fn to_integer(call: &Call) -> Result<Value> {
    let number = call.numeric(0)?;
    if !number.is_finite() {
        let what = if number.is_nan() { "NaN" } else { "infinity" };
        let message = format!("cannot convert {what} to {}", call.returns);
        return Err(Error::new(SqlState::FEATURE_NOT_SUPPORTED, message));
    }
    integer::checked(call.returns, number.to_i64())
}

fn to_float(call: &Call) -> Result<Value> {
    let number = call.numeric(0)?;
    if *call.returns == Type::Float8 && number.small().is_some() && number.scale() < 300 {
        return Ok(number.to_f64().into());
    }
    float::parse(call.returns, &number.to_string()).map(Value::Float)
}
