//! Ordered-set aggregates. The executor gives them their rows in the order of WITHIN GROUP.

use super::unpack;
use crate::array::Array;
use crate::function::Registry;
use crate::{Accumulator, Env, Error, Expr, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{AnyArray, AnyElement, Float8, Interval};
    r.aggregate("mode", [AnyElement], AnyElement, |_| sorted(|values, _, _| Ok(mode(values))))
        .within_group(0);
    for (fraction, returns) in [(Float8, AnyElement), (Float8.array(), AnyArray)] {
        r.aggregate("percentile_disc", [fraction, AnyElement], returns, |_| {
            sorted(|values, fractions, _| each(fractions, |at| Ok(discrete(values, at))))
        })
        .within_group(1);
    }
    for ty in [Float8, Interval] {
        for (fraction, returns) in [(Float8, ty.clone()), (Float8.array(), ty.array())] {
            r.aggregate("percentile_cont", [fraction, ty.clone()], returns, |_| {
                sorted(|values, fractions, env| each(fractions, |at| continuous(values, at, env)))
            })
            .within_group(1);
        }
    }
}

/// From one or more values and the direct argument.
type Pick = fn(&[Value], &Value, &dyn Env) -> Result<Value>;

struct Sorted {
    values: Vec<Value>,
    direct: Value,
    pick: Pick,
}

fn sorted(pick: Pick) -> Box<dyn Accumulator> {
    Box::new(Sorted { values: Vec::new(), direct: Value::Null, pick })
}

impl Sorted {
    fn extend(&mut self, direct: &Value, values: &[Value]) {
        if self.direct.is_null() {
            self.direct = direct.clone();
        }
        self.values.extend(values.iter().filter(|value| !value.is_null()).cloned());
    }
}

impl Accumulator for Sorted {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        let (direct, value) = args.split_at(args.len().saturating_sub(1));
        self.extend(direct.first().unwrap_or(&Value::Null), value);
        Ok(())
    }

    fn finish(&self, env: &dyn Env) -> Result<Value> {
        match self.values.as_slice() {
            [] => Ok(Value::Null),
            values => (self.pick)(values, &self.direct, env),
        }
    }

    fn state(&self) -> Value {
        Value::Record([self.direct.clone(), Value::Record(self.values.as_slice().into())].into())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        let [direct, values] = unpack(state)?;
        self.extend(direct, values.record()?);
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        self.values.capacity() * size_of::<Value>()
    }
}

/// The first of the longest runs.
fn mode(values: &[Value]) -> Value {
    let longest = values.chunk_by(Value::eq).rev().max_by_key(|run| run.len());
    longest.and_then(<[Value]>::first).cloned().into()
}

/// The percentile at one fraction, or at each in an array of them.
fn each(fractions: &Value, percentile: impl Fn(f64) -> Result<Value>) -> Result<Value> {
    let at = |fraction: &Value| match fraction.as_float() {
        None => Ok(Value::Null),
        Some(fraction @ 0.0..=1.0) => percentile(fraction),
        Some(other) => {
            Err(Error::out_of_range(format!("percentile value {other} is not between 0 and 1")))
        }
    };
    match fractions.as_array() {
        Some(array) => Ok(Array::new(
            array.dimensions().to_vec(),
            array.elements().iter().map(at).collect::<Result<_>>()?,
        )?
        .into()),
        None => at(fractions),
    }
}

fn discrete(values: &[Value], fraction: f64) -> Value {
    values[((fraction * values.len() as f64).ceil() as usize).saturating_sub(1)].clone()
}

fn continuous(values: &[Value], fraction: f64, env: &dyn Env) -> Result<Value> {
    let position = fraction * (values.len() - 1) as f64;
    let (low, high) = (&values[position as usize], &values[position.ceil() as usize]);
    match (low, high) {
        _ if position.fract() == 0.0 => Ok(low.clone()),
        (Value::Float(low), Value::Float(high)) => {
            Ok((low + position.fract() * (high - low)).into())
        }
        _ => {
            let interval = |value: &Value| Expr::constant(value.clone(), Type::Interval);
            let apply = |symbol, left, right| Expr::operator(symbol, vec![left, right], env);
            let gap = apply("-", interval(high), interval(low))?;
            let part = apply("*", gap, Expr::constant(position.fract(), Type::Float8))?;
            apply("+", part, interval(low))?.eval_constant(env)
        }
    }
}
