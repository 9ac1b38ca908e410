//! Reading and assigning elements and slices: the functions that subscripts become.

use super::{Array, Dimension, element_count, subscript_error};
use crate::function::Registry;
use crate::scalar::string::char_from_byte;
use crate::{Call, Error, Result, SqlState, Type, Value};

/// Stands for a slice's omitted bound. Written bounds are `integer`s, so none equals it.
pub(super) const OMITTED: i64 = i64::MAX;

pub(super) fn register(r: &mut Registry) {
    use Type::{AnyArray, AnyElement, Int8};
    r.scalar("array_subscript", [AnyArray, Int8], AnyElement, element).variadic();
    r.scalar("name_subscript", [Type::Name, Int8], Type::Char, name_byte).variadic();
    r.scalar("array_slice", [AnyArray, Int8], AnyArray, slice).variadic();
    r.scalar("array_assign", [AnyArray, AnyElement, Int8], AnyArray, assign_element)
        .variadic()
        .called_on_null();
    r.scalar("array_assign_slice", [AnyArray, AnyArray, Int8], AnyArray, assign_slice)
        .variadic()
        .called_on_null();
}

fn subscripts(call: &Call, first: usize) -> Result<Vec<i64>> {
    let null = || {
        Error::new(
            SqlState::NULL_VALUE_NOT_ALLOWED,
            "array subscript in assignment must not be null",
        )
    };
    let read = |value: &&Value| match value.as_int().ok_or_else(null)? {
        subscript if subscript == OMITTED || i32::try_from(subscript).is_ok() => Ok(subscript),
        _ => Err(Error::out_of_range("integer out of range")),
    };
    call.args.iter().skip(first).map(read).collect()
}

fn element(call: &Call) -> Result<Value> {
    let (array, subscripts) = (call.array(0)?, subscripts(call, 1)?);
    let step = |offset: usize, (dimension, &subscript): (&Dimension, &i64)| {
        Some(offset * dimension.length + dimension.position(subscript.min(i32::MAX.into()))?)
    };
    let offset = array.dimensions.iter().zip(&subscripts).try_fold(0, step);
    let offset = offset.filter(|_| subscripts.len() == array.dimensions.len());
    Ok(offset.and_then(|offset| array.elements.get(offset)).cloned().into())
}

/// A `name` is also an array of `"char"`, counted from 0 and filled out with zeros.
fn name_byte(call: &Call) -> Result<Value> {
    let bytes = call.str(0)?.as_bytes();
    Ok(match subscripts(call, 1)?[..] {
        [at] if (0..Type::Name.length().into()).contains(&at) => {
            char_from_byte(bytes.get(at as usize).copied().unwrap_or(0))
        }
        _ => Value::Null,
    })
}

/// The part of each dimension that pairs of bounds name. Omitted ones are the array's own.
fn window(dimensions: &[Dimension], bounds: &[i64]) -> Vec<Dimension> {
    let part = |(position, whole): (usize, &Dimension)| {
        let bound = |side: usize| {
            bounds.get(2 * position + side).copied().filter(|&bound| bound != OMITTED)
        };
        Dimension::between(
            bound(0).map_or(whole.lower, |lower| lower as i32),
            bound(1).unwrap_or(whole.upper()),
        )
    };
    dimensions.iter().enumerate().map(part).collect()
}

/// Where each element of `window` is in an array of `dimensions`, if the window lies within it.
fn offsets(dimensions: &[Dimension], window: &[Dimension]) -> Option<Vec<usize>> {
    dimensions.iter().zip(window).try_fold(vec![0], |offsets, (whole, part)| {
        let positions = whole.position(part.lower.into())?..=whole.position(part.upper())?;
        let within =
            |outer: usize| positions.clone().map(move |inner| outer * whole.length + inner);
        Some(offsets.into_iter().flat_map(within).collect())
    })
}

fn slice(call: &Call) -> Result<Value> {
    let (array, bounds) = (call.array(0)?, subscripts(call, 1)?);
    let clip = |(part, whole): (Dimension, &Dimension)| {
        Dimension::between(part.lower.max(whole.lower), part.upper().min(whole.upper()))
    };
    let window: Vec<_> =
        window(&array.dimensions, &bounds).into_iter().zip(&array.dimensions).map(clip).collect();
    let offsets = offsets(&array.dimensions, &window).filter(|_| bounds.len() <= 2 * window.len());
    let Some(offsets) = offsets else { return Ok(Array::default().into()) };
    let elements =
        offsets.into_iter().filter_map(|offset| array.elements.get(offset)).cloned().collect();
    Ok(Array::new(window.iter().map(|part| Dimension::of(part.length)).collect(), elements)?.into())
}

fn assign_element(call: &Call) -> Result<Value> {
    let single = |subscript| Dimension { lower: subscript as i32, length: 1 };
    let window = subscripts(call, 2)?.into_iter().map(single).collect();
    overwrite(call.arg(0), window, std::slice::from_ref(call.arg(1)))
}

fn assign_slice(call: &Call) -> Result<Value> {
    let bounds = subscripts(call, 2)?;
    let Some(source) = call.arg(1).as_array() else { return Ok(call.arg(0).clone()) };
    let mut dimensions =
        call.arg(0).as_array().map(|array| array.dimensions.clone()).unwrap_or_default();
    if dimensions.is_empty() && bounds.contains(&OMITTED) {
        return Err(subscript_error("array slice subscript must provide both boundaries"));
    }
    // Subscripts beyond the array's dimensions still shape the window, which then cannot fit.
    dimensions.resize(dimensions.len().max(bounds.len() / 2), Dimension::of(0));
    let window = window(&dimensions, &bounds);
    if window.iter().any(|part| part.length == 0) {
        return Err(subscript_error("upper bound cannot be less than lower bound"));
    }
    overwrite(call.arg(0), window, source.elements())
}

/// An empty array takes the window's shape, and one of one dimension grows to cover it.
fn overwrite(target: &Value, window: Vec<Dimension>, source: &[Value]) -> Result<Value> {
    let source = source
        .get(..element_count(&window)?)
        .ok_or_else(|| subscript_error("source array too small"))?;
    let Some(target) = target.as_array().filter(|array| !array.elements.is_empty()) else {
        return Ok(Array::new(window, source.to_vec())?.into());
    };
    let mut result = match (target.dimensions(), &window[..]) {
        ([whole], [part]) => {
            let grown =
                Dimension::between(whole.lower.min(part.lower), whole.upper().max(part.upper()));
            let length = element_count(&[grown])?;
            let mut elements = vec![Value::Null; whole.lower.abs_diff(grown.lower) as usize];
            elements.extend_from_slice(target.elements());
            elements.resize(length, Value::Null);
            Array::new(vec![grown], elements)?
        }
        (whole, part) if whole.len() == part.len() => target.clone(),
        _ => return Err(subscript_error("wrong number of array subscripts")),
    };
    let offsets = offsets(&result.dimensions, &window)
        .ok_or_else(|| subscript_error("array subscript out of range"))?;
    for (offset, value) in offsets.into_iter().zip(source) {
        result.elements[offset] = value.clone();
    }
    Ok(result.into())
}
