//! The bytes of a row.
//!
//! ```text
//! row    = 0x01 stamps field*
//! stamps = created written count (lock timestamp)*
//! field  = id length value
//! ```
//!
//! Every number is a LEB128 varint. A timestamp of zero stands for the pair's own commit timestamp,
//! which the writer cannot know. A field's `id` is the zigzag difference from the field before.
//! Its `length` is zero for NULL, and otherwise one more than the length of its value. A column
//! with no field reads as its constant fill.

use std::ops::RangeInclusive;

use lockstep_catalog::Oid;
use lockstep_storage::{Entry, Timestamp};
use lockstep_values::stored::write_varint;
use lockstep_values::{Error, Result, Type, Value, stored};

use super::Stamps;

/// The first byte of a value in the data space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Kind {
    Row = 1,
    Entry = 2,
}

impl Kind {
    /// What follows the first byte, if that is this kind's.
    pub(crate) fn strip(self, value: &[u8]) -> Result<&[u8]> {
        value.strip_prefix(&[self as u8]).ok_or_else(damaged)
    }
}

#[cold]
pub(super) fn damaged() -> Error {
    Error::corrupt("a stored row or index entry is damaged")
}

#[inline]
pub(super) fn take_varint(bytes: &mut &[u8]) -> Result<u64> {
    stored::read_varint(bytes).ok_or_else(damaged)
}

/// A row as the store holds it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StoredRow<'a> {
    stamps: &'a [u8],
    timestamp: Timestamp,
    pub(crate) fields: Fields<'a>,
}

impl<'a> StoredRow<'a> {
    #[inline]
    pub(crate) fn parse(value: &'a [u8], timestamp: Timestamp) -> Result<StoredRow<'a>> {
        let stamps = Kind::Row.strip(value)?;
        let mut rest = stamps;
        take_varint(&mut rest)?;
        take_varint(&mut rest)?;
        for _ in 0..take_varint(&mut rest)?.saturating_mul(2) {
            take_varint(&mut rest)?;
        }
        Ok(StoredRow { stamps, timestamp, fields: Fields::new(rest) })
    }

    pub(crate) fn of(entry: &'a Entry) -> Result<StoredRow<'a>> {
        StoredRow::parse(&entry.value, entry.timestamp)
    }

    pub(crate) fn stamps(&self) -> Result<Stamps> {
        Stamps::decode(self.stamps, self.timestamp)
    }

    /// The row's value as if the commit that stores it had created it.
    pub(crate) fn as_new(&self) -> Vec<u8> {
        self.with_stamps(&Stamps::new())
    }

    /// The row's value with its fields as they are, under other stamps.
    pub(super) fn with_stamps(&self, stamps: &Stamps) -> Vec<u8> {
        let mut value = stamps.encode(self.fields.rest.len());
        value.extend(self.fields.rest);
        value
    }
}

/// Values tagged by column id.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fields<'a> {
    rest: &'a [u8],
    last_id: Oid,
}

/// One column's stored value, which is `None` for NULL.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Field<'a> {
    pub(crate) id: Oid,
    bytes: Option<&'a [u8]>,
}

impl Field<'_> {
    #[inline]
    pub(crate) fn decode_into(&self, ty: &Type, value: &mut Value) -> Result<()> {
        match self.bytes {
            Some(bytes) => return stored::decode_into(ty, bytes, value),
            None => *value = Value::Null,
        }
        Ok(())
    }

    /// For a column that is stored as an integer. A damaged value passes, and fails when decoded.
    #[inline]
    pub(crate) fn is_within(&self, bounds: &RangeInclusive<i64>) -> bool {
        self.bytes
            .is_some_and(|bytes| stored::read_int(bytes).is_none_or(|it| bounds.contains(&it)))
    }
}

impl<'a> Fields<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Fields<'a> {
        Fields { rest: bytes, last_id: 0 }
    }

    /// The fields that are left.
    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.rest
    }

    #[inline(always)]
    pub(crate) fn next_field(&mut self) -> Result<Option<Field<'a>>> {
        let (zigzag, length);
        (zigzag, length, self.rest) = match self.rest {
            [] => return Ok(None),
            [zigzag @ ..0x80, length @ ..0x80, rest @ ..] => {
                ((*zigzag).into(), (*length).into(), rest)
            }
            long => long_header(long)?,
        };
        self.last_id = self.last_id.wrapping_add((zigzag >> 1) ^ (zigzag & 1).wrapping_neg());
        let bytes = match length.checked_sub(1) {
            None => None,
            Some(length) => Some(self.rest.split_off(..length as usize).ok_or_else(damaged)?),
        };
        Ok(Some(Field { id: self.last_id, bytes }))
    }
}

/// A field's id and length, and what follows them.
#[inline]
fn long_header(mut bytes: &[u8]) -> Result<(u32, u64, &[u8])> {
    Ok((take_varint(&mut bytes)? as u32, take_varint(&mut bytes)?, bytes))
}

/// Appends fields to a buffer.
pub(super) struct FieldWriter<'a> {
    out: &'a mut Vec<u8>,
    last_id: Oid,
}

impl FieldWriter<'_> {
    pub(super) fn new(out: &mut Vec<u8>) -> FieldWriter<'_> {
        FieldWriter { out, last_id: 0 }
    }

    fn put_id(&mut self, id: Oid) {
        let difference = id.wrapping_sub(self.last_id) as i32;
        write_varint(u64::from(((difference << 1) ^ (difference >> 31)) as u32), self.out);
        self.last_id = id;
    }

    pub(super) fn put(&mut self, id: Oid, value: &Value) {
        self.put_id(id);
        let length_at = self.out.len();
        self.out.push(0);
        if value.is_null() {
            return;
        }
        stored::encode(value, self.out);
        let length = self.out.len() - length_at;
        if length < 0x80 {
            self.out[length_at] = length as u8;
        } else {
            let mut varint = Vec::new();
            write_varint(length as u64, &mut varint);
            self.out.splice(length_at..=length_at, varint);
        }
    }

    pub(super) fn copy(&mut self, field: Field<'_>) {
        self.put_id(field.id);
        write_varint(field.bytes.map_or(0, |bytes| bytes.len() as u64 + 1), self.out);
        self.out.extend(field.bytes.unwrap_or_default());
    }
}
