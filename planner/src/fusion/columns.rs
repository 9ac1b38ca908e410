//! How values are carried in Arrow arrays.
//!
//! Every type has a form that loses nothing. Where Arrow's equality and order on that form are not
//! SQL's (`1.0` and `1.00`, `-0`, `NaN`, trailing spaces, `jsonb`), joins, groups and sorts use a
//! second column that holds the value's index key.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, BooleanBuilder, Float64Array, Float64Builder,
    Int64Array, Int64Builder, LargeBinaryArray, LargeStringArray, LargeStringBuilder,
    NullBufferBuilder,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::DataType;
use lockstep_values::{Error, Result, Type, Value, key, stored};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Bool,
    Int,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Float,
    Text,
    Padded,
    /// As in a stored row.
    Stored,
    /// With the type of each part, for rows whose shape the plan may not know.
    Tagged,
    /// As in an index. It compares as the value does, and is never read back.
    Key,
}

impl Form {
    pub(super) fn of(ty: &Type) -> Form {
        match ty {
            Type::Bool => Form::Bool,
            Type::Oid | Type::Xid | Type::Enum(_) => Form::Int,
            _ if ty.is_integer() || ty.is_reg() => Form::Int,
            Type::Date => Form::Date,
            Type::Time => Form::Time,
            Type::Timestamp => Form::Timestamp,
            Type::TimestampTz => Form::TimestampTz,
            Type::Float4 | Type::Float8 => Form::Float,
            Type::Text | Type::Varchar | Type::Name | Type::Json => Form::Text,
            Type::Bpchar => Form::Padded,
            Type::Record(_) => Form::Tagged,
            Type::Array(element) if matches!(**element, Type::Record(_)) => Form::Tagged,
            _ if ty.is_polymorphic() => Form::Tagged,
            _ => Form::Stored,
        }
    }

    pub(super) fn data_type(self) -> DataType {
        match self {
            Form::Bool => DataType::Boolean,
            Form::Int | Form::Date | Form::Time | Form::Timestamp | Form::TimestampTz => {
                DataType::Int64
            }
            Form::Float => DataType::Float64,
            Form::Text | Form::Padded => DataType::LargeUtf8,
            Form::Stored | Form::Tagged | Form::Key => DataType::LargeBinary,
        }
    }

    /// Whether Arrow compares and hashes this form as SQL does the values.
    pub(super) fn compares_natively(self) -> bool {
        !matches!(self, Form::Float | Form::Padded | Form::Stored | Form::Tagged)
    }
}

/// Builds an array of bytes from parts that are written in place.
pub(super) struct BytesBuilder {
    bytes: Vec<u8>,
    offsets: Vec<i64>,
    nulls: NullBufferBuilder,
}

impl BytesBuilder {
    pub(super) fn new(rows: usize) -> BytesBuilder {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        BytesBuilder { bytes: Vec::new(), offsets, nulls: NullBufferBuilder::new(rows) }
    }

    #[inline]
    pub(super) fn push<T>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let outcome = write(&mut self.bytes);
        self.offsets.push(self.bytes.len() as i64);
        self.nulls.append_non_null();
        outcome
    }

    pub(super) fn push_null(&mut self) {
        self.offsets.push(self.bytes.len() as i64);
        self.nulls.append_null();
    }

    pub(super) fn finish(mut self) -> ArrayRef {
        let offsets = OffsetBuffer::new(self.offsets.into());
        Arc::new(LargeBinaryArray::new(offsets, self.bytes.into(), self.nulls.finish()))
    }
}

/// Builds an array from values.
pub(super) enum Encoder {
    Bool(BooleanBuilder),
    Int(Int64Builder),
    Float(Float64Builder),
    Text(LargeStringBuilder),
    Bytes(BytesBuilder, Form),
}

impl Encoder {
    pub(super) fn new(form: Form, rows: usize) -> Encoder {
        match form.data_type() {
            DataType::Boolean => Encoder::Bool(BooleanBuilder::with_capacity(rows)),
            DataType::Int64 => Encoder::Int(Int64Builder::with_capacity(rows)),
            DataType::Float64 => Encoder::Float(Float64Builder::with_capacity(rows)),
            DataType::LargeUtf8 => Encoder::Text(LargeStringBuilder::with_capacity(rows, 0)),
            _ => Encoder::Bytes(BytesBuilder::new(rows), form),
        }
    }

    #[inline]
    pub(super) fn push(&mut self, value: &Value) -> Result<()> {
        use Value::{Bool, Date, Float, Int, Null, Padded, Text, Time, Timestamp, TimestampTz};
        match (self, value) {
            (Encoder::Bool(builder), Null) => builder.append_null(),
            (Encoder::Int(builder), Null) => builder.append_null(),
            (Encoder::Float(builder), Null) => builder.append_null(),
            (Encoder::Text(builder), Null) => builder.append_null(),
            (Encoder::Bytes(builder, _), Null) => builder.push_null(),
            (Encoder::Bool(builder), Bool(truth)) => builder.append_value(*truth),
            (Encoder::Int(builder), Int(n) | Time(n) | Timestamp(n) | TimestampTz(n)) => {
                builder.append_value(*n);
            }
            (Encoder::Int(builder), Date(days)) => builder.append_value((*days).into()),
            (Encoder::Float(builder), Float(float)) => builder.append_value(*float),
            (Encoder::Text(builder), Text(text) | Padded(text)) => builder.append_value(text),
            (Encoder::Bytes(builder, Form::Key), _) => {
                builder.push(|out| key::encode(value, key::Order::default(), out));
            }
            (Encoder::Bytes(builder, Form::Tagged), _) => {
                let tagged = postcard::to_stdvec(value).map_err(Error::internal)?;
                builder.push(|out| out.extend(tagged));
            }
            (Encoder::Bytes(builder, _), Value::Numeric(number)) => {
                builder.push(|out| stored::encode_numeric(number, out));
            }
            (Encoder::Bytes(builder, _), _) => builder.push(|out| stored::encode(value, out)),
            _ => return Err(value.mismatch("that fits its column")),
        }
        Ok(())
    }

    /// The size of its strings so far.
    pub(super) fn variable_bytes(&self) -> usize {
        match self {
            Encoder::Text(builder) => builder.values_slice().len(),
            Encoder::Bytes(builder, _) => builder.bytes.len(),
            Encoder::Bool(_) | Encoder::Int(_) | Encoder::Float(_) => 0,
        }
    }

    pub(super) fn finish(self) -> ArrayRef {
        match self {
            Encoder::Bool(mut builder) => Arc::new(builder.finish()),
            Encoder::Int(mut builder) => Arc::new(builder.finish()),
            Encoder::Float(mut builder) => Arc::new(builder.finish()),
            Encoder::Text(mut builder) => Arc::new(builder.finish()),
            Encoder::Bytes(builder, _) => builder.finish(),
        }
    }
}

/// An array of the values that `values` gives, or its first error.
pub(super) fn encode(
    form: Form,
    values: impl ExactSizeIterator<Item = Result<Value>>,
) -> Result<ArrayRef> {
    let mut encoder = Encoder::new(form, values.len());
    for value in values {
        encoder.push(&value?)?;
    }
    Ok(encoder.finish())
}

/// Reads values from an array.
pub(super) enum Decoder {
    Bool(BooleanArray),
    Int(Int64Array, Form),
    Float(Float64Array),
    Text(LargeStringArray),
    Padded(LargeStringArray),
    Stored(LargeBinaryArray, Type),
    Tagged(LargeBinaryArray),
}

impl Decoder {
    /// `array` must be in the form of `ty`.
    pub(super) fn new(ty: &Type, array: &ArrayRef) -> Decoder {
        match Form::of(ty) {
            Form::Bool => Decoder::Bool(array.as_boolean().clone()),
            Form::Float => Decoder::Float(array.as_primitive().clone()),
            Form::Text => Decoder::Text(array.as_string().clone()),
            Form::Padded => Decoder::Padded(array.as_string().clone()),
            Form::Stored | Form::Key => Decoder::Stored(array.as_binary().clone(), ty.clone()),
            Form::Tagged => Decoder::Tagged(array.as_binary().clone()),
            form => Decoder::Int(array.as_primitive().clone(), form),
        }
    }

    /// As [`Decoder::value`]. A `numeric` is built in place.
    #[inline]
    pub(super) fn read(&self, row: usize, out: &mut Value) -> Result<()> {
        match self {
            Decoder::Stored(array, ty) if array.is_valid(row) => {
                stored::decode_into(ty, array.value(row), out)
            }
            _ => self.value(row).map(|value| *out = value),
        }
    }

    #[inline]
    pub(super) fn value(&self, row: usize) -> Result<Value> {
        Ok(match self {
            Decoder::Int(array, form) if array.is_valid(row) => match (form, array.value(row)) {
                (Form::Date, days) => Value::Date(days as i32),
                (Form::Time, micros) => Value::Time(micros),
                (Form::Timestamp, micros) => Value::Timestamp(micros),
                (Form::TimestampTz, micros) => Value::TimestampTz(micros),
                (_, int) => Value::Int(int),
            },
            Decoder::Bool(array) if array.is_valid(row) => Value::Bool(array.value(row)),
            Decoder::Float(array) if array.is_valid(row) => Value::Float(array.value(row)),
            Decoder::Text(array) if array.is_valid(row) => Value::text(array.value(row)),
            Decoder::Padded(array) if array.is_valid(row) => Value::Padded(array.value(row).into()),
            Decoder::Stored(array, ty) if array.is_valid(row) => {
                stored::decode(ty, array.value(row))?
            }
            Decoder::Tagged(array) if array.is_valid(row) => {
                postcard::from_bytes(array.value(row)).map_err(Error::internal)?
            }
            _ => Value::Null,
        })
    }
}

/// Reads several arrays a row at a time.
pub(super) struct RowDecoder {
    decoders: Vec<Decoder>,
    row: Vec<Value>,
}

impl RowDecoder {
    pub(super) fn new(types: &[Type], arrays: &[ArrayRef]) -> RowDecoder {
        let decoders = types.iter().zip(arrays).map(|(ty, array)| Decoder::new(ty, array));
        RowDecoder { decoders: decoders.collect(), row: vec![Value::Null; types.len()] }
    }

    #[inline]
    pub(super) fn row(&mut self, index: usize) -> Result<&[Value]> {
        for (value, decoder) in self.row.iter_mut().zip(&self.decoders) {
            decoder.read(index, value)?;
        }
        Ok(&self.row)
    }
}
