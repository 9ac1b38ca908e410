//! One batch of a scan over stored pairs and the writes that shadow them.

use std::collections::BTreeMap;

use bytes::Bytes;
use lockstep_storage::{Direction, KeyRange, Pair, Snapshot};
use lockstep_values::Result;

use crate::error::Sql;

/// Where the stored pairs come from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Store(&'a dyn Snapshot),
    Memory(&'a BTreeMap<Bytes, Bytes>),
    Nothing,
}

pub(super) enum Item<'a, V> {
    Stored(Pair<'a>),
    Own(&'a [u8], V),
}

/// What a batch covered.
pub(super) struct Batch {
    pub(super) covered: KeyRange,
    /// The stored pairs in it, shadowed ones included.
    pub(super) stored_count: u64,
    pub(super) rest: Option<KeyRange>,
}

pub(super) fn in_order<T>(
    mut items: impl DoubleEndedIterator<Item = T>,
    direction: Direction,
) -> impl Iterator<Item = T> {
    std::iter::from_fn(move || direction.next(&mut items))
}

impl Source<'_> {
    fn scan(
        self,
        range: &KeyRange,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool> {
        match self {
            Source::Store(snapshot) => snapshot.scan(range, direction, limit, visit).sql(),
            Source::Memory(pairs) => {
                let mut pairs =
                    in_order(pairs.range(range.start.clone()..range.end.clone()), direction);
                for (key, value) in pairs.by_ref().take(limit) {
                    visit(Pair { key, value, timestamp: 0 });
                }
                Ok(pairs.next().is_none())
            }
            Source::Nothing => Ok(true),
        }
    }
}

/// Shows `visit` at most `limit` items of `range`, which is not empty, in order. `own` has the
/// writes within the range, in that order too.
pub(super) fn merge<'o, V>(
    source: Source<'_>,
    own: impl Iterator<Item = (&'o [u8], V)>,
    range: &KeyRange,
    direction: Direction,
    limit: usize,
    mut visit: impl FnMut(Item<'_, V>) -> Result<()>,
) -> Result<Batch> {
    let mut own = own.peekable();
    if own.peek().is_none() {
        let (mut stored_count, mut last, mut result) = (0, Vec::new(), Ok(()));
        let exhausted = source.scan(range, direction, limit, &mut |pair| {
            stored_count += 1;
            pair.key.clone_into(&mut last);
            if result.is_ok()
                && let Err(error) = visit(Item::Stored(pair))
            {
                result = Err(error);
            }
        })?;
        return result
            .map(|()| Batch::of(range, direction, stored_count, (!exhausted).then_some(last)));
    }
    let comes_first = |a: &[u8], b: &[u8]| direction.order(a, b).is_lt();
    let (mut shown, mut stored_count, mut last, mut result) = (0, 0, Vec::new(), Ok(()));
    // Returns whether there was room for the item.
    let mut show = |item: Item<'_, V>| {
        if shown == limit || result.is_err() {
            return false;
        }
        match &item {
            Item::Stored(pair) => pair.key.clone_into(&mut last),
            Item::Own(key, _) => (*key).clone_into(&mut last),
        }
        (shown, result) = (shown + 1, visit(item));
        true
    };
    let mut fits = true;
    let mut exhausted = source.scan(range, direction, limit, &mut |pair| {
        while let Some((key, value)) = own.next_if(|(key, _)| fits && comes_first(key, pair.key)) {
            fits = show(Item::Own(key, value));
        }
        let shadow = own.next_if(|(key, _)| *key == pair.key);
        fits =
            fits && show(shadow.map_or(Item::Stored(pair), |(key, value)| Item::Own(key, value)));
        stored_count += u64::from(fits);
    })?;
    exhausted = exhausted && fits && own.all(|(key, value)| show(Item::Own(key, value)));
    result.map(|()| Batch::of(range, direction, stored_count, (!exhausted).then_some(last)))
}

impl Batch {
    /// One that ends with `last`, or with its range.
    fn of(
        range: &KeyRange,
        direction: Direction,
        stored_count: u64,
        last: Option<Vec<u8>>,
    ) -> Batch {
        let cut = match (last, direction) {
            (None, _) => return Batch { covered: range.clone(), stored_count, rest: None },
            (Some(last), Direction::Forward) => KeyRange::successor(&last),
            (Some(last), Direction::Backward) => last.into(),
        };
        let low = KeyRange { start: range.start.clone(), end: cut.clone() };
        let high = KeyRange { start: cut, end: range.end.clone() };
        let (covered, rest) =
            if direction == Direction::Forward { (low, high) } else { (high, low) };
        Batch { covered, stored_count, rest: Some(rest).filter(|rest| !rest.is_empty()) }
    }
}
