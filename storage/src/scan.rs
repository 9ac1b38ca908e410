//! Scans and surveys over any iterator of pairs.

use bytes::Bytes;

use crate::{Direction, Result, Survey};

/// Hands `visit` at most `limit` items, and returns whether none is left.
pub(crate) fn walk<T>(
    mut items: impl DoubleEndedIterator<Item = Result<T>>,
    direction: Direction,
    limit: usize,
    mut visit: impl FnMut(T) -> Result<()>,
) -> Result<bool> {
    let mut next = || match direction {
        Direction::Forward => items.next(),
        Direction::Backward => items.next_back(),
    };
    for _ in 0..limit {
        match next() {
            Some(item) => visit(item?)?,
            None => return Ok(true),
        }
    }
    Ok(next().is_none())
}

/// Counts at most `limit` items, and takes the key of those at each multiple of `stride`.
pub(crate) fn survey<T>(
    items: impl Iterator<Item = Result<T>>,
    stride: u64,
    limit: u64,
    key_of: impl Fn(T) -> Bytes,
) -> Result<Survey> {
    let mut survey = Survey::default();
    for (position, item) in (0..limit).zip(items) {
        let item = item?;
        if position > 0 && position.is_multiple_of(stride) {
            survey.splits.push(key_of(item));
        }
        survey.count += 1;
    }
    Ok(survey)
}
