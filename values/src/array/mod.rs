//! Arrays.

use crate::{Env, Error, Result, Type, Value};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct Dimension {
    pub lower: i32,
    pub length: usize,
}
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct Array {
    elements: Vec<Value>,
    dimensions: Vec<Dimension>,
}
impl Array {
    pub fn new(dimensions: Vec<Dimension>, elements: Vec<Value>) -> Result<Array> {
        Ok(Array { elements, dimensions })
    }
    pub fn stack(_: Vec<Value>) -> Result<Value> {
        Err(Error::unsupported("nesting arrays"))
    }
    pub fn elements(&self) -> &[Value] {
        &self.elements
    }
    pub fn dimensions(&self) -> &[Dimension] {
        &self.dimensions
    }
}
impl From<Vec<Value>> for Array {
    fn from(elements: Vec<Value>) -> Array {
        Array { dimensions: vec![Dimension { lower: 1, length: elements.len() }], elements }
    }
}

pub(crate) fn register(_: &mut crate::function::Registry) {}

pub(crate) fn parse_text(ty: &Type, _: &str, _: &dyn Env) -> Result<Value> {
    Err(Error::unsupported(ty))
}

pub(crate) fn format_text(ty: &Type, _: &Value, _: &dyn Env, _: &mut String) -> Result<()> {
    Err(Error::unsupported(ty))
}

pub(crate) fn parse_binary(ty: &Type, _: &[u8], _: &dyn Env) -> Result<Value> {
    Err(Error::unsupported(ty))
}

pub(crate) fn format_binary(ty: &Type, _: &Value, _: &dyn Env, _: &mut Vec<u8>) -> Result<()> {
    Err(Error::unsupported(ty))
}
