//! The binary wire form of arrays: a header, the bounds, and each element with its length.

use super::{Array, Dimension, check_dimension_count, element_count, element_type};
use crate::binary::Reader;
use crate::record::{check_oid, read_field, write_field};
use crate::{Env, Error, Result, SqlState, Type, Value};

pub(crate) fn parse_binary(ty: &Type, bytes: &[u8], env: &dyn Env) -> Result<Value> {
    let invalid = |message: &str| Error::new(SqlState::INVALID_BINARY_REPRESENTATION, message);
    let element = element_type(ty)?;
    let mut reader = Reader::new(bytes);
    let rank =
        usize::try_from(reader.i32()?).map_err(|_| invalid("invalid number of dimensions"))?;
    check_dimension_count(rank)?;
    if !matches!(reader.i32()?, 0 | 1) {
        return Err(invalid("invalid array flags"));
    }
    check_oid(element, &mut reader)?;
    let mut dimensions = Vec::new();
    for _ in 0..rank {
        let length = usize::try_from(reader.i32()?).map_err(|_| invalid("invalid array length"))?;
        dimensions.push(Dimension { length, lower: reader.i32()? });
    }
    let elements = (0..element_count(&dimensions)?).map(|_| read_field(element, &mut reader, env));
    let elements = elements.collect::<Result<_>>()?;
    reader.finish()?;
    Ok(Array::new(dimensions, elements)?.into())
}

pub(crate) fn format_binary(
    ty: &Type,
    value: &Value,
    env: &dyn Env,
    out: &mut Vec<u8>,
) -> Result<()> {
    let (array, element) = (value.array()?, element_type(ty)?);
    let has_nulls = array.elements.iter().any(Value::is_null);
    for word in [array.dimensions.len() as u32, has_nulls.into(), element.oid()] {
        out.extend(word.to_be_bytes());
    }
    for dimension in &array.dimensions {
        out.extend((dimension.length as u32).to_be_bytes());
        out.extend(dimension.lower.to_be_bytes());
    }
    array.elements.iter().try_for_each(|value| write_field(element, value, env, out))
}
