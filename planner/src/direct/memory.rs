//! Charges what operators hold to the statement's memory pool.

use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use lockstep_values::json::Jsonb;
use lockstep_values::{Error, Result, SqlState, Text, Value};

use super::Execution;

/// The pool is asked only for this much at a time, so small statements never touch it.
const STEP_BYTES: usize = 64 << 10;
/// What an allocation costs beyond its contents.
const ALLOCATION_BYTES: usize = 32;

/// The memory of one operator, given back when this is dropped.
#[derive(Default)]
pub(super) struct Charge {
    unreserved_bytes: usize,
    reservation: Option<MemoryReservation>,
}

impl Charge {
    #[inline]
    pub(super) fn add(&mut self, bytes: usize, execution: &Execution) -> Result<()> {
        self.unreserved_bytes += bytes;
        if self.unreserved_bytes < STEP_BYTES { Ok(()) } else { self.reserve(execution) }
    }

    fn reserve(&mut self, execution: &Execution) -> Result<()> {
        let register = || MemoryConsumer::new("direct").register(execution.pool());
        let reservation = self.reservation.get_or_insert_with(register);
        reservation.try_grow(std::mem::take(&mut self.unreserved_bytes)).map_err(|_| exhausted())
    }
}

/// The error of a statement that needs more memory than it may have.
pub(crate) fn exhausted() -> Error {
    Error::new(SqlState::OUT_OF_MEMORY, "out of memory")
        .with_detail("The statement needs more memory than lockstep.query_memory allows.")
        .with_hint("Raise lockstep.query_memory, or make the query handle fewer rows at once.")
}

/// Roughly what holding `values` takes. Shared parts are counted for each holder.
#[inline]
pub(super) fn bytes_of(values: &[Value]) -> usize {
    values.iter().map(|value| size_of::<Value>() + heap_bytes(value)).sum()
}

fn heap_bytes(value: &Value) -> usize {
    match value {
        Value::Text(text) | Value::Padded(text) if text.is_heap_allocated() => {
            ALLOCATION_BYTES + text.len()
        }
        Value::Bytes(bytes) => ALLOCATION_BYTES + bytes.len(),
        Value::Array(array) => 2 * ALLOCATION_BYTES + bytes_of(array.elements()),
        Value::Record(fields) => ALLOCATION_BYTES + bytes_of(fields),
        Value::Jsonb(json) => json_bytes(json),
        Value::Numeric(number) => number.heap_bytes(),
        _ => 0,
    }
}

fn json_bytes(json: &Jsonb) -> usize {
    size_of::<Jsonb>()
        + match json {
            Jsonb::String(text) => text.len(),
            Jsonb::Array(items) => items.iter().map(json_bytes).sum(),
            Jsonb::Object(object) => {
                let member =
                    |(key, value): &(Text, Jsonb)| ALLOCATION_BYTES + key.len() + json_bytes(value);
                object.members().iter().map(member).sum()
            }
            Jsonb::Number(number) => number.heap_bytes(),
            Jsonb::Null | Jsonb::Bool(_) => 0,
        }
}
