//! `array_agg`, of single values and of arrays.

use super::{Array, check_element_count, subscript_error};
use crate::function::Registry;
use crate::{Accumulator, Env, Error, Result, SqlState, Type, Value};

pub(super) fn register(r: &mut Registry) {
    r.aggregate("array_agg", [Type::AnyNonArray], Type::AnyArray, |_| Box::<Gathered>::default());
    r.aggregate("array_agg", [Type::AnyArray], Type::AnyArray, |_| {
        Box::new(Gathered { stacks: true, ..Gathered::default() })
    });
}

#[derive(Default)]
struct Gathered {
    values: Vec<Value>,
    /// The values are arrays, which become the rows of one with a further dimension.
    stacks: bool,
}

impl Gathered {
    fn push(&mut self, value: &Value) -> Result<()> {
        if self.stacks {
            let Some(array) = value.as_array() else {
                return Err(Error::new(
                    SqlState::NULL_VALUE_NOT_ALLOWED,
                    "cannot accumulate null arrays",
                ));
            };
            match self.values.first().and_then(Value::as_array) {
                None if array.elements.is_empty() => {
                    return Err(subscript_error("cannot accumulate empty arrays"));
                }
                Some(first) if first.dimensions != array.dimensions => {
                    return Err(subscript_error(
                        "cannot accumulate arrays of different dimensionality",
                    ));
                }
                _ => {}
            }
        }
        self.values.push(value.clone());
        check_element_count(self.values.len())
    }
}

impl Accumulator for Gathered {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        args.iter().try_for_each(|value| self.push(value))
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        match self.values.clone() {
            values if values.is_empty() => Ok(Value::Null),
            values if self.stacks => Array::stack(values),
            values => Ok(Array::from(values).into()),
        }
    }

    fn state(&self) -> Value {
        Value::Record(self.values.as_slice().into())
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        state.record()?.iter().try_for_each(|value| self.push(value))
    }

    fn heap_bytes(&self) -> usize {
        self.values.capacity() * size_of::<Value>()
    }
}
