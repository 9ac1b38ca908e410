//! The sum and average of intervals.

use super::Interval;
use crate::function::Registry;
use crate::{Accumulator, Env, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    r.aggregate("sum", [Type::Interval], Type::Interval, |_| Box::<Total>::default());
    r.aggregate("avg", [Type::Interval], Type::Interval, |_| {
        Box::new(Total { averages: true, ..Total::default() })
    });
}

#[derive(Default)]
struct Total {
    sum: Interval,
    count: i64,
    averages: bool,
}

impl Total {
    fn add(&mut self, sum: Interval, count: i64) -> Result<()> {
        self.sum = self.sum.plus(sum, 1)?;
        self.count += count;
        Ok(())
    }
}

impl Accumulator for Total {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        args.first().and_then(Value::as_interval).map_or(Ok(()), |interval| self.add(interval, 1))
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        Ok(match self.count {
            0 => Value::Null,
            count if self.averages => self.sum.divided_by(count as f64)?.into(),
            _ => self.sum.into(),
        })
    }

    fn state(&self) -> Value {
        Value::Record([self.sum.into(), self.count.into()].into())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        match state.record()? {
            [sum, count] => self.add(sum.interval()?, count.int()?),
            _ => Err(state.mismatch("sum and count")),
        }
    }
}
