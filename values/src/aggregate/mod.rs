//! The aggregates over simple types, and the signatures of the window functions.

mod fold;
mod ordered;
mod regression;
mod sum;

use crate::function::{Body, Registry, WindowFunction};
use crate::{Error, Result, Type, Value};

pub(crate) fn register(registry: &mut Registry) {
    let modules =
        [fold::register, ordered::register, regression::register, sum::register, register_windows];
    modules.iter().for_each(|register| register(registry));
}

fn register_windows(r: &mut Registry) {
    use Type::{AnyCompatible, AnyElement, Float8, Int4, Int8};
    use WindowFunction::*;
    let signatures: [(_, &[Type], _, _); 15] = [
        ("row_number", &[], Int8, RowNumber),
        ("rank", &[], Int8, Rank),
        ("dense_rank", &[], Int8, DenseRank),
        ("percent_rank", &[], Float8, PercentRank),
        ("cume_dist", &[], Float8, CumeDist),
        ("ntile", &[Int4], Int4, Ntile),
        ("lag", &[AnyElement], AnyElement, Lag),
        ("lag", &[AnyElement, Int4], AnyElement, Lag),
        ("lag", &[AnyCompatible, Int4, AnyCompatible], AnyCompatible, Lag),
        ("lead", &[AnyElement], AnyElement, Lead),
        ("lead", &[AnyElement, Int4], AnyElement, Lead),
        ("lead", &[AnyCompatible, Int4, AnyCompatible], AnyCompatible, Lead),
        ("first_value", &[AnyElement], AnyElement, FirstValue),
        ("last_value", &[AnyElement], AnyElement, LastValue),
        ("nth_value", &[AnyElement, Int4], AnyElement, NthValue),
    ];
    for (name, params, returns, function) in signatures {
        r.add(name, params, returns, Body::Window(function)).called_on_null();
    }
}

/// The parts of a state that was made as a record.
fn unpack<const N: usize>(state: &Value) -> Result<&[Value; N]> {
    state.record()?.try_into().map_err(|_| Error::internal("an aggregate's state is malformed"))
}
