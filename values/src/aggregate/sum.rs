//! Sums and means of all numbers, and the variance of exact ones.

use super::unpack;
use crate::function::{AggregateFn, Registry};
use crate::scalar::{float, integer};
use crate::{Accumulator, Callee, Env, Numeric, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Float4, Float8, Int2, Int4, Int8};
    const N: Type = Type::Numeric;
    for (ty, total) in [(Int2, Int8), (Int4, Int8), (Int8, N), (N, N)] {
        r.aggregate("sum", [ty.clone()], total, |callee| match callee.returns() {
            Int8 => exact(|sums| integer::checked(&Int8, sums.total()?.to_i64())),
            _ => exact(|sums| Ok(sums.total()?.into())),
        });
        r.aggregate("avg", [ty.clone()], N, |_| {
            exact(|sums| Ok(sums.total()?.div(&sums.count.into())?.into()))
        });
        for (name, _) in SPREADS {
            r.aggregate(name, [ty.clone()], N, |callee| {
                Box::new(ExactSpread { spread: Spread::of(callee), sums: Default::default() })
            });
        }
    }
    let float_sum: AggregateFn = |callee| {
        let (is_real, averages) = (*callee.returns() == Float4, callee.name() == "avg");
        Box::new(FloatSum { is_real, averages, count: 0, sum: -0.0 })
    };
    for ty in [Float4, Float8] {
        r.aggregate("sum", [ty.clone()], ty.clone(), float_sum);
        r.aggregate("avg", [ty], Float8, float_sum);
    }
}

/// A measure of how far values lie from their mean.
#[derive(Clone, Copy, Default)]
pub(super) struct Spread {
    /// Divides by one less than the count.
    pub(super) of_sample: bool,
    /// The standard deviation rather than the variance.
    pub(super) is_root: bool,
}

pub(super) const SPREADS: [(&str, Spread); 6] = [
    ("var_pop", Spread { of_sample: false, is_root: false }),
    ("var_samp", Spread { of_sample: true, is_root: false }),
    ("variance", Spread { of_sample: true, is_root: false }),
    ("stddev_pop", Spread { of_sample: false, is_root: true }),
    ("stddev_samp", Spread { of_sample: true, is_root: true }),
    ("stddev", Spread { of_sample: true, is_root: true }),
];

impl Spread {
    pub(super) fn of(callee: &Callee) -> Spread {
        let named = SPREADS.iter().find(|(name, _)| *name == callee.name());
        named.map(|(_, spread)| *spread).unwrap_or_default()
    }
}

#[derive(Default)]
struct Sum {
    count: i64,
    /// Apart from the rest for speed. No count of 64-bit integers can overflow it.
    integers: i128,
    rest: Numeric,
}

impl Sum {
    #[inline]
    fn add(&mut self, value: &Value) -> Result<()> {
        match value {
            Value::Null => return Ok(()),
            Value::Int(int) => self.integers += i128::from(*int),
            other => self.rest = self.rest.add(other.numeric()?)?,
        }
        self.count += 1;
        Ok(())
    }

    fn total(&self) -> Result<Numeric> {
        self.rest.add(&self.integers.into())
    }

    fn state(&self) -> Value {
        let integers = Numeric::from(self.integers);
        Value::Record([self.count.into(), integers.into(), self.rest.clone().into()].into())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        let [count, integers, rest] = unpack(state)?;
        self.count += count.int()?;
        self.rest = self.rest.add(integers.numeric()?)?.add(rest.numeric()?)?;
        Ok(())
    }
}

struct ExactSum {
    sum: Sum,
    result: fn(&Sum) -> Result<Value>,
}

fn exact(result: fn(&Sum) -> Result<Value>) -> Box<dyn Accumulator> {
    Box::new(ExactSum { sum: Sum::default(), result })
}

impl Accumulator for ExactSum {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        args.first().map_or(Ok(()), |value| self.sum.add(value))
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        if self.sum.count == 0 { Ok(Value::Null) } else { (self.result)(&self.sum) }
    }

    fn state(&self) -> Value {
        self.sum.state()
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        self.sum.merge(state)
    }
}

struct ExactSpread {
    spread: Spread,
    /// Of the values, and of their squares.
    sums: [Sum; 2],
}

impl Accumulator for ExactSpread {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        let square = match args {
            [Value::Int(int)] => i128::from(*int).pow(2).into(),
            [Value::Numeric(number)] => number.mul(number)?,
            _ => return Ok(()),
        };
        self.sums[0].add(&args[0])?;
        self.sums[1].add(&Value::Numeric(square))
    }

    /// The variance is (n Σx² - (Σx)²) / n², or over n (n - 1) for a sample.
    fn finish(&self, _: &dyn Env) -> Result<Value> {
        let [values, squares] = &self.sums;
        let freedom = values.count - i64::from(self.spread.of_sample);
        if freedom <= 0 {
            return Ok(Value::Null);
        }
        let (count, sum) = (Numeric::from(values.count), values.total()?);
        let scatter = count.mul(&squares.total()?)?.sub(&sum.mul(&sum)?)?;
        if scatter <= Numeric::ZERO {
            return Ok(Numeric::ZERO.into());
        }
        let variance = scatter.div(&count.mul(&freedom.into())?)?;
        match self.spread.is_root {
            true => variance.sqrt_to_scale(variance.scale()).map(Value::Numeric),
            false => Ok(variance.into()),
        }
    }

    fn state(&self) -> Value {
        Value::Record(self.sums.iter().map(Sum::state).collect())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        self.sums.iter_mut().zip(unpack::<2>(state)?).try_for_each(|(sum, part)| sum.merge(part))
    }
}

struct FloatSum {
    is_real: bool,
    averages: bool,
    count: i64,
    sum: f64,
}

impl FloatSum {
    fn add(&mut self, count: i64, addend: f64) -> Result<()> {
        let sum = self.sum + addend;
        let sum = if self.is_real { f64::from(sum as f32) } else { sum };
        if sum.is_infinite() && self.sum.is_finite() && addend.is_finite() {
            return Err(float::overflow());
        }
        self.count += count;
        self.sum = sum;
        Ok(())
    }
}

impl Accumulator for FloatSum {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        args.first().and_then(Value::as_float).map_or(Ok(()), |addend| self.add(1, addend))
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        let result = if self.averages { self.sum / self.count as f64 + 0.0 } else { self.sum };
        Ok((self.count > 0).then_some(result).into())
    }

    fn state(&self) -> Value {
        Value::Record([self.count.into(), self.sum.into()].into())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        let [count, sum] = unpack(state)?;
        self.add(count.int()?, sum.float()?)
    }
}
