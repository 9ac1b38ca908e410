//! Variance, covariance and linear regression over floats, by Youngs and Cramer's updates.

use super::sum::{SPREADS, Spread};
use super::unpack;
use crate::function::Registry;
use crate::scalar::float;
use crate::{Accumulator, Env, Result, Type, Value};

type Statistic = fn(&Moments) -> Option<f64>;

/// The aggregates of `(y, x)`. Each is NULL over no rows.
const STATISTICS: [(&str, Statistic); 11] = [
    ("regr_avgx", |m| Some(m.x / m.count)),
    ("regr_avgy", |m| Some(m.y / m.count)),
    ("regr_sxx", |m| Some(m.xx)),
    ("regr_syy", |m| Some(m.yy)),
    ("regr_sxy", |m| Some(m.xy)),
    ("covar_pop", |m| Some(m.xy / m.count)),
    ("covar_samp", |m| (m.count > 1.0).then(|| m.xy / (m.count - 1.0))),
    ("corr", |m| (m.xx != 0.0 && m.yy != 0.0).then(|| m.xy / (m.xx * m.yy).sqrt())),
    ("regr_slope", |m| (m.xx != 0.0).then(|| m.xy / m.xx)),
    ("regr_intercept", |m| (m.xx != 0.0).then(|| (m.y - m.x * m.xy / m.xx) / m.count)),
    ("regr_r2", |m| {
        (m.xx != 0.0).then(|| if m.yy == 0.0 { 1.0 } else { m.xy * m.xy / (m.xx * m.yy) })
    }),
];

pub(super) fn register(r: &mut Registry) {
    use Type::{Float4, Float8};
    for ((name, _), ty) in
        SPREADS.into_iter().flat_map(|spread| [(spread, Float4), (spread, Float8)])
    {
        r.aggregate(name, [ty], Float8, |callee| {
            let Spread { of_sample, is_root } = Spread::of(callee);
            regression(move |m| {
                let freedom = m.count - f64::from(of_sample);
                let variance = (freedom > 0.0).then(|| m.xx / freedom);
                variance.map(|variance| if is_root { variance.sqrt() } else { variance }).into()
            })
        });
    }
    for (name, _) in STATISTICS {
        r.aggregate(name, [Float8, Float8], Float8, |callee| {
            let named = STATISTICS.into_iter().find(|(name, _)| *name == callee.name());
            regression(move |m| named.filter(|_| m.count > 0.0).and_then(|(_, of)| of(m)).into())
        });
    }
}

/// The sums of `x` and `y`, and of the products of their distances from their means.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    x: f64,
    y: f64,
    xx: f64,
    yy: f64,
    xy: f64,
}

impl Moments {
    fn add(&mut self, x: f64, y: Option<f64>) -> Result<()> {
        let (is_pair, y) = (y.is_some(), y.unwrap_or(0.0));
        let before = *self;
        self.count += 1.0;
        self.x += x;
        self.y += y;
        // Both are zero for the first row, unless it is not finite.
        let (dx, dy) = (x * self.count - self.x, y * self.count - self.y);
        let pairs = self.count * before.count.max(1.0);
        let weight = 1.0 / pairs;
        // The two forms round differently, and each is the one that PostgreSQL uses.
        self.xx += if is_pair { dx * dx * weight } else { dx * dx / pairs };
        self.yy += dy * dy * weight;
        self.xy += dx * dy * weight;
        let overflows = |sum: f64, scatter: f64, inputs: [f64; 2]| {
            (sum.is_infinite() || scatter.is_infinite()) && inputs.iter().all(|v| v.is_finite())
        };
        if overflows(self.x, self.xx, [before.x, x]) || overflows(self.y, self.yy, [before.y, y]) {
            return Err(float::overflow());
        }
        Ok(())
    }

    fn combine(&mut self, other: Moments) {
        if self.count > 0.0 && other.count > 0.0 {
            let dx = self.x / self.count - other.x / other.count;
            let dy = self.y / self.count - other.y / other.count;
            let weight = self.count * other.count / (self.count + other.count);
            self.xx += dx * dx * weight;
            self.yy += dy * dy * weight;
            self.xy += dx * dy * weight;
        }
        self.count += other.count;
        self.x += other.x;
        self.y += other.y;
        self.xx += other.xx;
        self.yy += other.yy;
        self.xy += other.xy;
    }
}

struct Regression<F> {
    moments: Moments,
    result: F,
}

fn regression(result: impl Fn(&Moments) -> Value + Send + Sync + 'static) -> Box<dyn Accumulator> {
    Box::new(Regression { moments: Moments::default(), result })
}

impl<F: Fn(&Moments) -> Value + Send + Sync> Accumulator for Regression<F> {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        match *args {
            [Value::Float(x)] => self.moments.add(x, None),
            [Value::Float(y), Value::Float(x)] => self.moments.add(x, Some(y)),
            _ => Ok(()),
        }
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        Ok((self.result)(&self.moments))
    }

    fn state(&self) -> Value {
        let Moments { count, x, y, xx, yy, xy } = self.moments;
        Value::Record([count, x, y, xx, yy, xy].map(Value::Float).into())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        let [count, x, y, xx, yy, xy] = unpack(state)?.each_ref().map(Value::float);
        self.moments.combine(Moments { count: count?, x: x?, y: y?, xx: xx?, yy: yy?, xy: xy? });
        Ok(())
    }
}
