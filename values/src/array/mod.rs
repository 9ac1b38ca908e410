//! Arrays of any number of dimensions, with any bounds (manual, 8.15 and 9.19).

mod aggregate;
mod binary;
mod functions;
mod search;
mod subscript;
mod syntax;
mod text;

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

pub(crate) use binary::{format_binary, parse_binary};
pub use syntax::{Subscript, assign, subscript};
pub(crate) use text::{format_text, parse_text};

use crate::function::Registry;
use crate::{Error, MAX_VALUE_BYTES, Result, SqlState, Type, Value};

pub const MAX_DIMENSIONS: usize = 6;
/// The most elements in an array that a function builds.
pub const MAX_ELEMENTS: usize = MAX_VALUE_BYTES / size_of::<Value>();

pub(crate) fn register(registry: &mut Registry) {
    aggregate::register(registry);
    functions::register(registry);
    search::register(registry);
    subscript::register(registry);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Dimension {
    pub lower: i32,
    pub length: usize,
}

impl Dimension {
    /// Subscripts from 1 to `length`.
    pub fn of(length: usize) -> Self {
        Self { lower: 1, length }
    }

    /// Subscripts from `lower` to `upper` inclusive; none if they are crossed.
    fn between(lower: i32, upper: i64) -> Self {
        Self { lower, length: usize::try_from(upper - i64::from(lower) + 1).unwrap_or(0) }
    }

    pub fn upper(self) -> i64 {
        i64::from(self.lower) + self.length as i64 - 1
    }

    /// How far a subscript is from the first, if it is within bounds.
    fn position(self, subscript: i64) -> Option<usize> {
        usize::try_from(subscript - i64::from(self.lower)).ok().filter(|&at| at < self.length)
    }
}

/// Elements in row-major order. An empty array has no dimensions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Array {
    dimensions: Vec<Dimension>,
    elements: Vec<Value>,
}

impl Array {
    pub fn new(dimensions: Vec<Dimension>, elements: Vec<Value>) -> Result<Self> {
        match element_count(&dimensions)? {
            count if count != elements.len() => Err(mismatched_dimensions()),
            0 => Ok(Self::default()),
            _ => check_text_size(&elements).map(|()| Self { dimensions, elements }),
        }
    }

    /// The shape of `int2vector` and `oidvector`: one dimension, counted from 0.
    pub fn vector(elements: Vec<Value>) -> Self {
        Self::list(0, elements)
    }

    fn list(lower: i32, elements: Vec<Value>) -> Self {
        let dimension =
            (!elements.is_empty()).then_some(Dimension { lower, length: elements.len() });
        Self { dimensions: dimension.into_iter().collect(), elements }
    }

    /// `ARRAY[a, b]` of arrays: they must have one shape, unless all are empty or NULL.
    pub fn stack(arrays: Vec<Value>) -> Result<Value> {
        let mut shapes =
            arrays.iter().map(|array| array.as_array().map_or(&[][..], Self::dimensions));
        let shape = shapes.next().unwrap_or_default();
        if shapes.any(|other| other != shape) {
            return Err(mismatched_dimensions());
        }
        if shape.is_empty() {
            return Ok(Self::default().into());
        }
        let dimensions = [&[Dimension::of(arrays.len())], shape].concat();
        element_count(&dimensions)?;
        let elements = arrays.iter().filter_map(Value::as_array).flat_map(Self::elements);
        check_text_size(elements.clone())?;
        Ok(Self { dimensions, elements: elements.cloned().collect() }.into())
    }

    pub fn dimensions(&self) -> &[Dimension] {
        &self.dimensions
    }

    pub fn elements(&self) -> &[Value] {
        &self.elements
    }

    /// The lower bound of the first dimension.
    fn lower(&self) -> i32 {
        self.dimensions.first().map_or(1, |dimension| dimension.lower)
    }

    /// The runs of elements that share a subscript in the first dimension.
    fn items(&self) -> std::slice::Chunks<'_, Value> {
        self.elements.chunks(self.dimensions.iter().skip(1).map(|inner| inner.length).product())
    }

    /// An array with other [`items`](Self::items) of the same shape.
    fn with_items(&self, lower: i32, items: &[&[Value]]) -> Result<Self> {
        let inner = self.dimensions.iter().skip(1).copied();
        let outer = Dimension { lower, length: items.len() };
        Self::new(std::iter::once(outer).chain(inner).collect(), items.concat())
    }
}

impl From<Vec<Value>> for Array {
    fn from(elements: Vec<Value>) -> Self {
        Self::list(1, elements)
    }
}

impl<T: Into<Value>> FromIterator<T> for Array {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        Self::list(1, elements.into_iter().map(Into::into).collect())
    }
}

/// By elements first, and only then by shape.
impl Ord for Array {
    fn cmp(&self, other: &Self) -> Ordering {
        let (left, right) = (self.dimensions.iter(), other.dimensions.iter());
        self.elements
            .cmp(&other.elements)
            .then_with(|| left.len().cmp(&right.len()))
            .then_with(|| left.clone().map(|d| d.length).cmp(right.clone().map(|d| d.length)))
            .then_with(|| left.map(|d| d.lower).cmp(right.map(|d| d.lower)))
    }
}

impl PartialOrd for Array {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// How many elements fill a shape, which must be within every limit.
fn element_count(dimensions: &[Dimension]) -> Result<usize> {
    check_dimension_count(dimensions.len())?;
    let any = usize::from(!dimensions.is_empty());
    let count =
        dimensions.iter().fold(any, |count, dimension| count.saturating_mul(dimension.length));
    check_element_count(count)?;
    match dimensions.iter().find(|dimension| count > 0 && dimension.upper() >= i32::MAX.into()) {
        Some(dimension) => {
            Err(limit(format!("array lower bound is too large: {}", dimension.lower)))
        }
        None => Ok(count),
    }
}

fn check_dimension_count(count: usize) -> Result<()> {
    if count > MAX_DIMENSIONS {
        return Err(limit(format!(
            "number of array dimensions ({count}) exceeds the maximum allowed ({MAX_DIMENSIONS})"
        )));
    }
    Ok(())
}

fn check_element_count(count: usize) -> Result<()> {
    if count > MAX_ELEMENTS {
        return Err(limit(format!("array size exceeds the maximum allowed ({MAX_ELEMENTS})")));
    }
    Ok(())
}

/// Refuses elements whose text is too much to copy. Other payloads are shared, not copied.
fn check_text_size<'a>(elements: impl IntoIterator<Item = &'a Value>) -> Result<()> {
    Value::check_size(elements.into_iter().filter_map(Value::as_str).map(str::len).sum())
}

fn limit(message: String) -> Error {
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
}

fn subscript_error(message: impl Into<String>) -> Error {
    Error::new(SqlState::ARRAY_SUBSCRIPT_ERROR, message)
}

fn mismatched_dimensions() -> Error {
    subscript_error("multidimensional arrays must have array expressions with matching dimensions")
}

fn element_type(ty: &Type) -> Result<&Type> {
    ty.element().ok_or_else(|| Error::unsupported(format_args!("a value of type {ty}")))
}
