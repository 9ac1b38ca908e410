//! Aggregates whose state is their result: counts, extremes, logic and joined strings.

use super::unpack;
use crate::function::Registry;
use crate::scalar::comparison::ordered_types;
use crate::scalar::integer::INTEGERS;
use crate::{Accumulator, Env, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    r.aggregate("count", [], Int8, |_| Box::new(Count(0)));
    r.aggregate("count", [Any], Int8, |_| Box::new(Count(0)));
    r.aggregate("regr_count", [Float8, Float8], Int8, |_| Box::new(Count(0)));
    r.aggregate("any_value", [AnyElement], AnyElement, |_| fold(|_, _| None));
    let has_extremes = |ty: &Type| !matches!(ty, Bool | Name | Char | Uuid | Jsonb | Xid | AclItem);
    for ty in ordered_types().filter(has_extremes) {
        let returns = if matches!(ty, Record(_)) { AnyElement } else { ty.clone() };
        r.aggregate("min", [ty.clone()], returns.clone(), |_| {
            fold(|least, next| (next <= least).then(|| next.clone()))
        });
        r.aggregate("max", [ty], returns, |_| {
            fold(|most, next| (next >= most).then(|| next.clone()))
        });
    }
    for name in ["bool_and", "every"] {
        r.aggregate(name, [Bool], Bool, |_| fold(|all, next| Some(all.min(next).clone())));
    }
    r.aggregate("bool_or", [Bool], Bool, |_| fold(|any, next| Some(any.max(next).clone())));
    for ty in INTEGERS {
        let params = [ty.clone()];
        r.aggregate("bit_and", &params[..], ty.clone(), |_| bitwise(|a, b| a & b));
        r.aggregate("bit_or", &params[..], ty.clone(), |_| bitwise(|a, b| a | b));
        r.aggregate("bit_xor", params, ty, |_| bitwise(|a, b| a ^ b));
    }
    for ty in [Text, Bytea] {
        r.aggregate("string_agg", [ty.clone(), ty.clone()], ty, |callee| {
            Box::new(Joined { is_text: *callee.returns() == Text, bytes: Vec::new(), start: None })
        });
    }
}

struct Count(i64);

impl Accumulator for Count {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        self.0 += i64::from(!args.iter().any(Value::is_null));
        Ok(())
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        Ok(self.state())
    }

    fn state(&self) -> Value {
        Value::Int(self.0)
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        self.0 += state.int()?;
        Ok(())
    }
}

/// Starts from the first value that is not NULL. `step` gives the new result if it changes.
struct Fold<F> {
    result: Value,
    step: F,
}

fn fold(
    step: impl Fn(&Value, &Value) -> Option<Value> + Send + Sync + 'static,
) -> Box<dyn Accumulator> {
    Box::new(Fold { result: Value::Null, step })
}

fn bitwise(op: fn(i64, i64) -> i64) -> Box<dyn Accumulator> {
    fold(move |bits, next| Some(op(bits.as_int()?, next.as_int()?).into()))
}

impl<F: Fn(&Value, &Value) -> Option<Value> + Send + Sync> Accumulator for Fold<F> {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        args.first().map_or(Ok(()), |next| self.merge(next))
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        Ok(self.state())
    }

    fn state(&self) -> Value {
        self.result.clone()
    }

    fn merge(&mut self, next: &Value) -> Result<()> {
        if self.result.is_null() {
            self.result = next.clone();
        } else if !next.is_null()
            && let Some(result) = (self.step)(&self.result, next)
        {
            self.result = result;
        }
        Ok(())
    }
}

/// `string_agg`. Every item is kept after its delimiter, since merging may put others before it.
struct Joined {
    is_text: bool,
    bytes: Vec<u8>,
    /// The length of the first delimiter, once there is an item.
    start: Option<usize>,
}

impl Joined {
    fn append(&mut self, delimiter: &[u8], item: &[u8]) -> Result<()> {
        Value::check_size(self.bytes.len() + delimiter.len() + item.len())?;
        self.start.get_or_insert(delimiter.len());
        self.bytes.extend_from_slice(delimiter);
        self.bytes.extend_from_slice(item);
        Ok(())
    }
}

fn contents(value: &Value) -> Option<&[u8]> {
    value.as_str().map(str::as_bytes).or(value.as_bytes())
}

impl Accumulator for Joined {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        let Some(item) = args.first().and_then(contents) else { return Ok(()) };
        self.append(args.get(1).and_then(contents).unwrap_or_default(), item)
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        Ok(match self.start.map(|start| &self.bytes[start..]) {
            Some(joined) if self.is_text => Value::text(String::from_utf8_lossy(joined)),
            joined => joined.into(),
        })
    }

    fn state(&self) -> Value {
        let Some(start) = self.start else { return Value::Null };
        Value::Record([self.bytes[..start].into(), self.bytes[start..].into()].into())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        if state.is_null() {
            return Ok(());
        }
        let [delimiter, joined] = unpack(state)?;
        self.append(delimiter.bytes()?, joined.bytes()?)
    }

    fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }
}
