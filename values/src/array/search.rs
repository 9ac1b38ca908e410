//! Functions and operators that look for elements in arrays.

use std::collections::HashSet;

use super::{Array, Dimension, check_text_size, element_type, subscript_error};
use crate::function::Registry;
use crate::{Call, Error, Result, SqlState, Type, Value};

/// Up to this many elements, a scan is quicker than building a hash table.
const SCAN_LIMIT: usize = 16;

pub(super) fn register(r: &mut Registry) {
    use Type::{AnyArray, AnyCompatible, AnyCompatibleArray, Bool, Int4};
    r.scalar("@>", [AnyArray, AnyArray], Bool, |c| Ok(found_in(c, 0)?.all(|found| found).into()));
    r.scalar("<@", [AnyArray, AnyArray], Bool, |c| Ok(found_in(c, 1)?.all(|found| found).into()));
    r.scalar("&&", [AnyArray, AnyArray], Bool, |c| Ok(found_in(c, 0)?.any(|found| found).into()));

    r.scalar("width_bucket", [AnyCompatible, AnyCompatibleArray], Int4, bucket);

    let mut search = |name, extra: &[Type], returns, body| {
        let params = [&[AnyCompatibleArray, AnyCompatible], extra].concat();
        r.scalar(name, params, returns, body).called_on_null();
    };
    search("array_position", &[], Int4, position);
    search("array_position", &[Int4], Int4, position);
    search("array_positions", &[], Int4.array(), |c| {
        Ok(positions(c)?.map(Array::from_iter).into())
    });
    search("array_remove", &[], AnyCompatibleArray, remove);
    search("array_replace", &[AnyCompatible], AnyCompatibleArray, replace);
}

/// Refuses a first argument whose elements, like `json`, cannot be compared.
pub(super) fn check_comparable(call: &Call, needed: &str) -> Result<()> {
    let element = element_type(call.ty(0))?;
    if !element.is_comparable() {
        let message = format!("could not identify {needed} for type {element}");
        return Err(Error::new(SqlState::UNDEFINED_FUNCTION, message));
    }
    Ok(())
}

/// For each element of the other array, whether the array at `index` has it. None has NULL.
fn found_in<'a>(call: &'a Call, index: usize) -> Result<impl Iterator<Item = bool> + 'a> {
    check_comparable(call, "an equality operator")?;
    let (haystack, needles) = (call.array(index)?.elements(), call.array(1 - index)?.elements());
    let hashed: Option<HashSet<_>> =
        (needles.len() > SCAN_LIMIT).then(|| haystack.iter().collect());
    Ok(needles.iter().map(move |needle| {
        !needle.is_null()
            && hashed.as_ref().map_or_else(|| haystack.contains(needle), |set| set.contains(needle))
    }))
}

/// The first argument, which must have at most one dimension.
fn searched<'a>(call: &Call<'a>, action: &str) -> Result<Option<&'a Array>> {
    check_comparable(call, "an equality operator")?;
    match call.arg(0).as_array() {
        Some(array) if array.dimensions.len() > 1 => {
            Err(Error::unsupported(format_args!("{action} multidimensional arrays")))
        }
        array => Ok(array),
    }
}

fn positions<'a>(call: &Call<'a>) -> Result<Option<impl Iterator<Item = i64> + 'a>> {
    let wanted = call.arg(1);
    Ok(searched(call, "searching for elements in")?.map(move |array| {
        let numbered = (i64::from(array.lower())..).zip(array.elements());
        numbered.filter_map(move |(subscript, element)| (element == wanted).then_some(subscript))
    }))
}

fn position(call: &Call) -> Result<Value> {
    let Some(mut positions) = positions(call)? else { return Ok(Value::Null) };
    if call.array(0)?.elements.is_empty() {
        return Ok(Value::Null);
    }
    let start = call.args.get(2).map_or(Some(i64::MIN), |start| start.as_int());
    let start = start.ok_or_else(|| {
        Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "initial position must not be null")
    })?;
    Ok(positions.find(|&subscript| subscript >= start).into())
}

/// How many of the ascending thresholds the first argument has reached.
fn bucket(call: &Call) -> Result<Value> {
    let thresholds = call.array(1)?;
    if thresholds.dimensions.len() > 1 {
        return Err(subscript_error("thresholds must be one-dimensional array"));
    }
    if thresholds.elements.contains(&Value::Null) {
        return Err(Error::new(
            SqlState::NULL_VALUE_NOT_ALLOWED,
            "thresholds array must not contain NULLs",
        ));
    }
    let (mut low, mut high) = (0, thresholds.elements.len());
    while low < high {
        let middle = low.midpoint(high);
        if *call.arg(0) < thresholds.elements[middle] { high = middle } else { low = middle + 1 }
    }
    Ok((low as i64).into())
}

fn remove(call: &Call) -> Result<Value> {
    let Some(array) = searched(call, "removing elements from")? else { return Ok(Value::Null) };
    let kept: Vec<_> =
        array.elements.iter().filter(|element| *element != call.arg(1)).cloned().collect();
    Ok(Array::new(vec![Dimension { lower: array.lower(), length: kept.len() }], kept)?.into())
}

fn replace(call: &Call) -> Result<Value> {
    check_comparable(call, "an equality operator")?;
    let Some(array) = call.arg(0).as_array() else { return Ok(Value::Null) };
    let elements = array
        .elements
        .iter()
        .map(|element| if element == call.arg(1) { call.arg(2) } else { element });
    check_text_size(elements.clone())?;
    Ok(Array::new(array.dimensions.clone(), elements.cloned().collect())?.into())
}
