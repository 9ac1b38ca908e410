//! A summary of the rows that a client was given, to tell whether a replay gives the same.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

use lockstep_values::{Value, stored};

/// Secret, so that no client can choose two results that look alike.
static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Digest {
    pub rows: u64,
    /// Whether the client has learnt that there are no more.
    pub is_complete: bool,
    sum: u64,
}

impl Digest {
    /// Values count as they are shown, so `1.0` is not `1.00`. A row's place counts only in an
    /// ordered result.
    pub(super) fn add(&mut self, row: &[Value], is_ordered: bool) {
        self.rows += 1;
        if row.is_empty() {
            return;
        }
        let mut hasher = KEY.build_hasher();
        hasher.write_u64(if is_ordered { self.rows } else { 0 });
        let mut bytes = Vec::new();
        for value in row {
            bytes.clear();
            if !value.is_null() {
                stored::encode(value, &mut bytes);
            }
            hasher.write_usize(bytes.len() + usize::from(!value.is_null()));
            hasher.write(&bytes);
        }
        self.sum = self.sum.wrapping_add(hasher.finish());
    }
}

/// Roughly the memory that a row holds.
pub(super) fn size_bytes(row: &[Value]) -> usize {
    let outside = |value: &Value| match value {
        Value::Text(text) | Value::Padded(text) => text.len(),
        Value::Bytes(bytes) => bytes.len(),
        Value::Numeric(_) | Value::Jsonb(_) | Value::Array(_) | Value::Record(_) => {
            let mut bytes = Vec::new();
            stored::encode(value, &mut bytes);
            bytes.len()
        }
        _ => 0,
    };
    size_of::<Vec<Value>>() + size_of_val(row) + row.iter().map(outside).sum::<usize>()
}
