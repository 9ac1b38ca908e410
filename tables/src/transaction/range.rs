//! Ranges of an index, from values.

use std::ops::Bound;

use bytes::Bytes;
use lockstep_catalog::Index;
use lockstep_storage::KeyRange;
use lockstep_values::{Value, key};

use crate::keyspace::index_range;
use crate::row::key_prefix;

/// A part of one index. Ranges sort by where they begin.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct IndexRange {
    pub(super) keys: KeyRange,
    /// Whether `keys.start` has a value for every key part.
    pub(super) is_whole_key: bool,
}

impl IndexRange {
    pub fn all(index: &Index) -> IndexRange {
        IndexRange::of_keys(index_range(index.id))
    }

    pub(super) fn of_keys(keys: KeyRange) -> IndexRange {
        IndexRange { keys, is_whole_key: false }
    }

    /// The entries whose first key parts are `equal`, where NULL matches NULL, and whose next part
    /// is within the bounds. The bounds are in the order of values, even for a descending part,
    /// and either one leaves NULL out.
    pub fn new(
        index: &Index,
        equal: &[Value],
        lower: Bound<&Value>,
        upper: Bound<&Value>,
    ) -> IndexRange {
        let bounded = (lower, upper) != (Bound::Unbounded, Bound::Unbounded);
        let Some(part) = index.keys.get(equal.len()).filter(|_| bounded) else {
            let is_whole_key = !index.is_hidden() && equal.len() >= index.keys.len();
            return IndexRange { keys: KeyRange::prefix(&key_prefix(index, equal)), is_whole_key };
        };
        let not_null = IndexRange::not_null(index, equal).keys;
        let with =
            |value: &Value| KeyRange::prefix(&key_prefix(index, equal.iter().chain([value])));
        let is_null =
            |bound| matches!(bound, Bound::Included(&Value::Null) | Bound::Excluded(&Value::Null));
        let (first, last) = if part.descending { (upper, lower) } else { (lower, upper) };
        let start: Bytes = match first {
            _ if is_null(first) || is_null(last) => not_null.end.clone(),
            Bound::Included(value) => with(value).start,
            Bound::Excluded(value) => with(value).end,
            Bound::Unbounded => not_null.start,
        };
        let end = match last {
            _ if is_null(last) => not_null.end,
            Bound::Included(value) => with(value).end,
            Bound::Excluded(value) => with(value).start,
            Bound::Unbounded => not_null.end,
        };
        IndexRange::of_keys(KeyRange { start, end })
    }

    /// The entries whose first key parts are `equal`, and whose next part is not NULL.
    pub fn not_null(index: &Index, equal: &[Value]) -> IndexRange {
        let mut prefix = key_prefix(index, equal);
        prefix.push(key::NOT_NULL);
        IndexRange::of_keys(KeyRange::prefix(&prefix))
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }
}
