//! Functions that measure, join, rearrange and take apart arrays.

use super::{
    Array, Dimension, MAX_ELEMENTS, check_element_count, check_text_size, element_count,
    element_type, search, subscript_error, text,
};
use crate::function::{Registry, Rows, rows};
use crate::{Call, Error, Result, SqlState, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{AnyArray, AnyCompatible, AnyCompatibleArray, AnyElement, Bool, Int4, Text};

    r.scalar("cardinality", [AnyArray], Int4, |c| Ok((c.array(0)?.elements.len() as i64).into()));
    r.scalar("array_ndims", [AnyArray], Int4, |c| {
        unless_empty(c, |array| (array.dimensions.len() as i64).into())
    });
    r.scalar("array_dims", [AnyArray], Text, |c| {
        unless_empty(c, |array| text::bounds(array).into())
    });
    r.scalar("array_length", [AnyArray, Int4], Int4, |c| {
        Ok(dimension(c)?.map(|d| d.length as i64).into())
    });
    r.scalar("array_lower", [AnyArray, Int4], Int4, |c| Ok(dimension(c)?.map(|d| d.lower).into()));
    r.scalar("array_upper", [AnyArray, Int4], Int4, |c| {
        Ok(dimension(c)?.map(Dimension::upper).into())
    });

    for [appends, prepends, joins] in [["array_append", "array_prepend", "array_cat"], ["||"; 3]] {
        r.scalar(appends, [AnyCompatibleArray, AnyCompatible], AnyCompatibleArray, |c| push(c, 0))
            .called_on_null();
        r.scalar(prepends, [AnyCompatible, AnyCompatibleArray], AnyCompatibleArray, |c| push(c, 1))
            .called_on_null();
        r.scalar(joins, [AnyCompatibleArray, AnyCompatibleArray], AnyCompatibleArray, concatenate)
            .called_on_null();
    }
    for bounds in [vec![Int4.array()], vec![Int4.array(); 2]] {
        r.scalar("array_fill", [vec![AnyElement], bounds].concat(), AnyArray, fill)
            .called_on_null();
    }

    r.scalar("trim_array", [AnyArray, Int4], AnyArray, trim);
    r.scalar("array_reverse", [AnyArray], AnyArray, |c| rearrange(c, |items| items.reverse()));
    for params in [&[AnyArray][..], &[AnyArray, Bool], &[AnyArray, Bool, Bool]] {
        let names = &["array", "descending", "nulls_first"][..params.len()];
        r.scalar("array_sort", params, AnyArray, sort).param_names(names);
    }
    r.scalar("array_shuffle", [AnyArray], AnyArray, |c| rearrange(c, |items| shuffle(c, items)))
        .volatile();
    r.scalar("array_sample", [AnyArray, Int4], AnyArray, sample).volatile();

    r.scalar("array_to_string", [AnyArray, Text], Text, to_string).stable();
    r.scalar("array_to_string", [AnyArray, Text, Text], Text, to_string).stable().called_on_null();
    for params in [vec![Text; 2], vec![Text; 3]] {
        r.scalar("string_to_array", params.clone(), Text.array(), |c| {
            Ok(split(c)?.map(Array::from).into())
        })
        .called_on_null();
        r.set("string_to_table", params, Text, |c| rows(split(c)?.unwrap_or_default()))
            .called_on_null();
    }

    r.set("unnest", [AnyArray], AnyElement, |c| rows(c.array(0)?.elements.clone()));
    r.set("generate_subscripts", [AnyArray, Int4], Int4, subscripts);
    r.set("generate_subscripts", [AnyArray, Int4, Bool], Int4, subscripts);
}

fn unless_empty(call: &Call, describe: fn(&Array) -> Value) -> Result<Value> {
    let array = call.array(0)?;
    Ok((!array.elements.is_empty()).then(|| describe(array)).into())
}

/// The dimension of the first argument that the second numbers.
fn dimension(call: &Call) -> Result<Option<Dimension>> {
    let (array, position) = (call.array(0)?, usize::try_from(call.int(1)? - 1).ok());
    Ok(position.and_then(|position| array.dimensions.get(position).copied()))
}

fn subscripts(call: &Call) -> Result<Rows> {
    let all = dimension(call)?.into_iter().flat_map(|d| i64::from(d.lower)..=d.upper());
    if call.arg(2).is_true() { rows(all.rev()) } else { rows(all) }
}

/// Puts the other argument after or before the array at `index`.
fn push(call: &Call, index: usize) -> Result<Value> {
    let empty = Array::default();
    let array = call.arg(index).as_array().unwrap_or(&empty);
    if array.dimensions.len() > 1 {
        return Err(Error::new(
            SqlState::DATA_EXCEPTION,
            "argument must be empty or one-dimensional array",
        ));
    }
    let mut parts = [array.elements(), std::slice::from_ref(call.arg(1 - index))];
    parts.swap(0, index);
    let dimension = Dimension { lower: array.lower(), length: array.elements.len() + 1 };
    Ok(Array::new(vec![dimension], parts.concat())?.into())
}

/// Joins along the first dimension. An array with one dimension fewer counts as one item.
fn concatenate(call: &Call) -> Result<Value> {
    let filled = |index| call.arg(index).as_array().filter(|array| !array.elements.is_empty());
    let (left, right) = match (filled(0), filled(1)) {
        (Some(left), Some(right)) => (left, right),
        (None, _) if !call.arg(1).is_null() => return Ok(call.arg(1).clone()),
        _ => return Ok(call.arg(0).clone()),
    };
    let (major, minor) =
        if left.dimensions.len() >= right.dimensions.len() { (left, right) } else { (right, left) };
    let mut dimensions = major.dimensions.clone();
    dimensions[0].length += if minor.dimensions == dimensions[1..] {
        1
    } else if minor.dimensions[1..] == dimensions[1..] {
        minor.dimensions[0].length
    } else {
        return Err(subscript_error("cannot concatenate incompatible arrays").with_detail(
            "Arrays with differing dimensions are not compatible for concatenation.",
        ));
    };
    element_count(&dimensions)?;
    Ok(Array::new(dimensions, [left.elements(), right.elements()].concat())?.into())
}

fn fill(call: &Call) -> Result<Value> {
    let null = |message| Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, message);
    let integers = |index| -> Result<Vec<i64>> {
        let array = call.arg(index).as_array();
        let array =
            array.ok_or_else(|| null("dimension array or low bound array cannot be null"))?;
        if array.dimensions.len() > 1 {
            return Err(subscript_error("wrong number of array subscripts"));
        }
        array
            .elements
            .iter()
            .map(|n| n.as_int().ok_or_else(|| null("dimension values cannot be null")))
            .collect()
    };
    let lengths = integers(1)?;
    let lowers = if call.args.len() > 2 { integers(2)? } else { vec![1; lengths.len()] };
    if lowers.len() != lengths.len() {
        return Err(subscript_error("wrong number of array subscripts"));
    }
    let mut dimensions = Vec::new();
    for (length, lower) in lengths.into_iter().zip(lowers) {
        let length = usize::try_from(length).unwrap_or(usize::MAX);
        check_element_count(length)?;
        dimensions.push(Dimension { lower: lower as i32, length });
    }
    let elements = std::iter::repeat_n(call.arg(0), element_count(&dimensions)?);
    check_text_size(elements.clone())?;
    let elements = elements.cloned().collect();
    Ok(Array::new(dimensions, elements)?.into())
}

/// Reorders the items of the first dimension.
fn rearrange(call: &Call, change: impl FnOnce(&mut [&[Value]])) -> Result<Value> {
    let array = call.array(0)?;
    let mut items: Vec<_> = array.items().collect();
    change(&mut items);
    Ok(array.with_items(array.lower(), &items)?.into())
}

fn sort(call: &Call) -> Result<Value> {
    search::check_comparable(call, "a comparison function")?;
    let descending = call.arg(1).is_true();
    let nulls_first = call.arg(2).as_bool().unwrap_or(descending);
    let flat = call.array(0)?.dimensions.len() == 1;
    rearrange(call, |items| {
        items.sort_by(|a, b| if descending { b.cmp(a) } else { a.cmp(b) });
        items.sort_by_key(|item| flat && item.iter().all(Value::is_null) != nulls_first);
    })
}

fn shuffle(call: &Call, items: &mut [&[Value]]) {
    for last in (1..items.len()).rev() {
        items.swap(last, (call.env.random() % (last as u64 + 1)) as usize);
    }
}

/// The items of the first argument, and the second if it counts no more than there are.
fn items_and_count<'a>(
    call: &'a Call,
    refuse: fn(usize) -> Error,
) -> Result<(Vec<&'a [Value]>, usize)> {
    let items: Vec<_> = call.array(0)?.items().collect();
    let count = usize::try_from(call.int(1)?).ok().filter(|&count| count <= items.len());
    let count = count.ok_or_else(|| refuse(items.len()))?;
    Ok((items, count))
}

fn trim(call: &Call) -> Result<Value> {
    let (items, count) = items_and_count(call, |most| {
        subscript_error(format!("number of elements to trim must be between 0 and {most}"))
    })?;
    Ok(call.array(0)?.with_items(1, &items[..items.len() - count])?.into())
}

fn sample(call: &Call) -> Result<Value> {
    let (mut items, count) = items_and_count(call, |most| {
        Error::invalid_parameter(format!("sample size must be between 0 and {most}"))
    })?;
    shuffle(call, &mut items);
    Ok(call.array(0)?.with_items(1, &items[..count])?.into())
}

fn to_string(call: &Call) -> Result<Value> {
    let (Some(array), Some(separator)) = (call.arg(0).as_array(), call.arg(1).as_str()) else {
        return Ok(Value::Null);
    };
    let mut out = String::new();
    text::join(
        array,
        element_type(call.ty(0))?,
        separator,
        call.arg(2).as_str(),
        call.env,
        &mut out,
    )?;
    Ok(out.into())
}

/// A NULL separator cuts between all characters, and an empty one nowhere.
fn split(call: &Call) -> Result<Option<Vec<Value>>> {
    let Some(text) = call.arg(0).as_str() else { return Ok(None) };
    let parts: Box<dyn Iterator<Item = &str>> = match call.arg(1).as_str() {
        _ if text.is_empty() => Box::new(std::iter::empty()),
        None => Box::new(text.split_inclusive(|_| true)),
        Some("") => Box::new(std::iter::once(text)),
        Some(separator) => Box::new(text.split(separator)),
    };
    let null = call.arg(2).as_str();
    let values = parts.map(|part| Value::from(Some(part).filter(|_| Some(part) != null)));
    let values: Vec<_> = values.take(MAX_ELEMENTS + 1).collect();
    check_element_count(values.len())?;
    Ok(Some(values))
}
