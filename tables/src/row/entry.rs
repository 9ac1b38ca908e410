//! Index entries.
//!
//! ```text
//! key   = index-prefix encoded-key-parts row-suffix
//! value = 0x02 varint(2 * length of row-suffix + whether a key part is NULL) field*
//! ```
//!
//! Unique indexes end with the row's key too, so no row can overwrite or delete another's entry.

use bytes::Bytes;
use lockstep_catalog::{Index, Oid};
use lockstep_values::stored::write_varint;
use lockstep_values::{BareEnv, Error, Result, SqlState, Value, key};

use super::format::{FieldWriter, Kind, damaged, take_varint};
use super::{Fields, Tuple};
use crate::keyspace::{self, index_prefix};

/// Keys are compared, sent and held in memory many at a time.
const MAX_KEY_BYTES: usize = 16 << 10;

/// What the keys of `index` begin with when its first parts have these values.
pub(crate) fn key_prefix<'v>(
    index: &Index,
    values: impl IntoIterator<Item = &'v Value>,
) -> Vec<u8> {
    let mut prefix = index_prefix(index.id);
    for (part, value) in index.keys.iter().zip(values) {
        key::encode(value, part.order(), &mut prefix);
    }
    prefix
}

/// Puts a row's key parts in `index` into `encoded`, and returns whether any is NULL.
fn encode_key(index: &Index, row: &Tuple<'_>, encoded: &mut Vec<u8>) -> Result<bool> {
    let mut has_null = false;
    keyspace::begin_key(index.id, encoded);
    for part in &index.keys {
        let value = part.expr.eval_ref(row, &BareEnv)?;
        has_null |= value.is_null();
        key::encode(&value, part.order(), encoded);
    }
    if encoded.len() > MAX_KEY_BYTES {
        let (size, name) = (encoded.len(), &index.name);
        let message =
            format!("index row size {size} exceeds maximum {MAX_KEY_BYTES} for index \"{name}\"");
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
    }
    Ok(has_null)
}

/// A row's key in an index that holds rows. In a hidden one it keeps the suffix of `present_key`.
pub(crate) fn primary_key(index: &Index, row: &Tuple<'_>, present_key: &[u8]) -> Result<Bytes> {
    if index.is_hidden() {
        return Ok(keyspace::row_key(index.id, keyspace::row_suffix(present_key)));
    }
    let mut key = Vec::new();
    encode_key(index, row, &mut key)?;
    Ok(key.into())
}

/// The pair that a row should have in an index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct IndexEntry {
    pub(crate) key: Bytes,
    pub(crate) value: Bytes,
}

impl IndexEntry {
    /// `None` if the index is partial and leaves the row out, or the row lacks a column of it.
    pub(crate) fn of(index: &Index, row: &Tuple<'_>, row_key: &[u8]) -> Result<Option<IndexEntry>> {
        let mut buffer = EntryBuffer::default();
        let has_entry = buffer.fill(index, row, row_key)?;
        Ok(has_entry.then(|| IndexEntry { key: buffer.key.into(), value: buffer.value.into() }))
    }

    pub(crate) fn parts(&self) -> Result<StoredEntry<'_>> {
        StoredEntry::parse(&self.key, &self.value)
    }
}

/// Room for one [`IndexEntry`] after another.
#[derive(Default)]
pub(crate) struct EntryBuffer {
    pub(crate) key: Vec<u8>,
    pub(crate) value: Vec<u8>,
}

impl EntryBuffer {
    /// As [`IndexEntry::of`], and returns whether the row has an entry.
    pub(crate) fn fill(&mut self, index: &Index, row: &Tuple<'_>, row_key: &[u8]) -> Result<bool> {
        if !row.has(index.columns()) {
            return Ok(false);
        }
        if let Some(predicate) = &index.predicate
            && predicate.test(row, &BareEnv)? != Some(true)
        {
            return Ok(false);
        }
        let has_null = encode_key(index, row, &mut self.key)?;
        let suffix = keyspace::row_suffix(row_key);
        self.key.extend_from_slice(suffix);
        self.value.clear();
        self.value.push(Kind::Entry as u8);
        write_varint(2 * suffix.len() as u64 + u64::from(has_null), &mut self.value);
        let mut fields = FieldWriter::new(&mut self.value);
        index.covered_columns().for_each(|id| fields.put(id, row.get(id)));
        Ok(true)
    }
}

/// An index entry taken apart.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StoredEntry<'a> {
    /// The key without the row's: what a unique index holds at most once.
    pub(crate) prefix: &'a [u8],
    suffix: &'a [u8],
    has_null: bool,
    pub(crate) fields: Fields<'a>,
}

impl<'a> StoredEntry<'a> {
    pub(crate) fn parse(key: &'a [u8], value: &'a [u8]) -> Result<StoredEntry<'a>> {
        let mut rest = Kind::Entry.strip(value)?;
        let header = take_varint(&mut rest)?;
        let at = key.len().checked_sub((header / 2) as usize).ok_or_else(damaged)?;
        let (prefix, suffix) = key.split_at(at);
        Ok(StoredEntry { prefix, suffix, has_null: header % 2 == 1, fields: Fields::new(rest) })
    }

    pub(crate) fn row_key(&self, primary: Oid) -> Bytes {
        keyspace::row_key(primary, self.suffix)
    }

    /// Whether a unique constraint forbids a second entry with this prefix.
    pub(crate) fn must_be_alone(&self, nulls_distinct: bool) -> bool {
        !(self.has_null && nulls_distinct)
    }
}
