//! `generate_series` over numbers.

use std::iter;

use crate::function::{Registry, Rows, rows};
use crate::{Call, Error, Numeric, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    for ty in [Type::Int4, Type::Int8, Type::Numeric] {
        let body = if ty == Type::Numeric { numerics } else { integers };
        r.set("generate_series", vec![ty.clone(); 2], ty.clone(), body);
        r.set("generate_series", vec![ty.clone(); 3], ty, body);
    }
}

fn zero_step() -> Error {
    Error::invalid_parameter("step size cannot equal zero")
}

fn integers(call: &Call) -> Result<Rows> {
    let (start, stop, step) = (call.int(0)?, call.int(1)?, call.arg(2).as_int().unwrap_or(1));
    if step == 0 {
        return Err(zero_step());
    }
    let values = iter::successors(Some(start), move |value| value.checked_add(step));
    rows(values.take_while(move |value| value.cmp(&stop) != step.cmp(&0)))
}

fn numerics(call: &Call) -> Result<Rows> {
    let (start, stop) = (call.numeric(0)?.clone(), call.numeric(1)?.clone());
    let step = call.arg(2).as_numeric().cloned().unwrap_or(Numeric::ONE);
    for (role, number) in [("start value", &start), ("stop value", &stop), ("step size", &step)] {
        if !number.is_finite() {
            let what = if number.is_nan() { "NaN" } else { "infinity" };
            return Err(Error::invalid_parameter(format!("{role} cannot be {what}")));
        }
    }
    if step.is_zero() {
        return Err(zero_step());
    }
    let past = step.cmp(&Numeric::ZERO);
    let values = iter::successors(Some(start), move |value| value.add(&step).ok());
    rows(values.take_while(move |value| value.cmp(&stop) != past).map(Value::Numeric))
}
