//! A commit's writes as etcd's operations. etcd refuses to write one key twice in a transaction,
//! and takes only 128 operations along any path of nested ones.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::layout::{Area, Layout, coarsen, encode};
use super::messages::{Compare, Op, Request, Txn};
use crate::{KeyRange, Result, Timestamp, Write};

/// A commit that writes more keys than this records ranges instead of marking each.
const MOST_MARKS: usize = 512;
const MOST_WIDE_RANGES: usize = 32;
/// Two nested levels of this many leave 68 operations to the top level, and four to guards.
const OPS_PER_LEVEL: usize = 28;
pub(super) const TOP_LEVEL_OPS: usize = 68;

/// What becomes of one key.
enum Fate {
    Put(Bytes),
    Delete,
    /// A put if the guard holds, and otherwise whatever was written before it.
    Guarded {
        value: Bytes,
        guard: Bytes,
        timestamp: Timestamp,
        otherwise: Option<Box<Fate>>,
    },
}

impl Fate {
    fn op(self, key: &Bytes, layout: &Layout) -> Op {
        match self {
            Fate::Put(value) => Op::put(layout.key(Area::Data, key), value),
            Fate::Delete => Op::delete((layout.key(Area::Data, key), Bytes::new())),
            Fate::Guarded { value, guard, timestamp, otherwise } => Request::Txn(Txn {
                compare: vec![Compare::written_at(layout.key(Area::Data, &guard), timestamp)],
                success: vec![Fate::Put(value).op(key, layout)],
                failure: otherwise.into_iter().map(|fate| fate.op(key, layout)).collect(),
            })
            .into(),
        }
    }
}

pub(super) struct Writes {
    pub(super) ops: Vec<Op>,
    /// Ranges that hold every key written.
    pub(super) footprint: Vec<KeyRange>,
}

impl Writes {
    /// `id` names the commit's record of wide ranges, if it needs one.
    pub(super) fn of(writes: Vec<Write>, id: u128, layout: &Layout) -> Result<Writes> {
        let (fates, cleared) = final_fates(writes);
        let mut ops = Vec::new();
        for range in &cleared {
            let mut start = range.start.clone();
            for (key, _) in fates.range(range.start.clone()..range.end.clone()) {
                let before = KeyRange { start, end: key.clone() };
                ops.extend(
                    (!before.is_empty()).then(|| Op::delete(layout.span(Area::Data, &before))),
                );
                start = KeyRange::successor(key);
            }
            let rest = KeyRange { start, end: range.end.clone() };
            ops.extend((!rest.is_empty()).then(|| Op::delete(layout.span(Area::Data, &rest))));
        }
        let keys = fates.keys().map(|key| KeyRange::single(key));
        let mut footprint: Vec<KeyRange> = keys.chain(cleared.iter().cloned()).collect();
        let wide = if fates.len() > MOST_MARKS {
            footprint = coarsen(footprint, MOST_WIDE_RANGES);
            footprint.clone()
        } else {
            ops.extend(fates.keys().map(|key| Op::put(layout.key(Area::Marks, key), Bytes::new())));
            cleared
        };
        if !wide.is_empty() {
            let name = [&[0][..], &id.to_be_bytes()].concat();
            ops.push(Op::put(layout.key(Area::Wide, &name), encode(&wide)?));
        }
        ops.extend(fates.into_iter().map(|(key, fate)| fate.op(&key, layout)));
        for _ in 0..2 {
            if ops.len() > TOP_LEVEL_OPS - 2 {
                ops = nest(ops);
            }
        }
        Ok(Writes { ops, footprint })
    }
}

fn nest(ops: Vec<Op>) -> Vec<Op> {
    let mut ops = ops.into_iter().peekable();
    let next = || {
        ops.peek()
            .is_some()
            .then(|| Request::Txn(Txn::of(ops.by_ref().take(OPS_PER_LEVEL).collect())).into())
    };
    std::iter::from_fn(next).collect()
}

/// The last word on each key, and the ranges cleared.
fn final_fates(writes: Vec<Write>) -> (BTreeMap<Bytes, Fate>, Vec<KeyRange>) {
    let (mut fates, mut cleared) = (BTreeMap::new(), Vec::<KeyRange>::new());
    for write in writes {
        let (key, fate) = match write {
            Write::Put { key, value } => (key, Fate::Put(value)),
            Write::Delete { key } => (key, Fate::Delete),
            Write::PutIfUnchanged { key, value, guard, timestamp } => {
                let was_cleared =
                    || cleared.iter().any(|range| range.contains(&key)).then_some(Fate::Delete);
                let otherwise = fates.remove(&key).or_else(was_cleared).map(Box::new);
                (key, Fate::Guarded { value, guard, timestamp, otherwise })
            }
            Write::Clear { range } => {
                fates.retain(|key: &Bytes, _| !range.contains(key));
                cleared.extend(Some(range).filter(|range| !range.is_empty()));
                continue;
            }
        };
        fates.insert(key, fate);
    }
    (fates, cleared)
}
