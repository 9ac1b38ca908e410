//! Removes what has served its purpose. Every node does so now and then, unless another just has.

use std::collections::VecDeque;

use bytes::Bytes;

use super::Etcd;
use super::client::COMPACT;
use super::layout::{Area, encode};
use super::messages::{Compaction, Compare, Op, RangeRequest, Request, Txn};
use super::snapshot::MAX_OPS;
use crate::{Error, KeyRange, Result, Timestamp};

/// A revision can be read for at least this many sweeps. It must be far longer than a node tries
/// to resolve a commit, since receipts go with it.
const SWEEPS_KEPT: usize = 10;

/// The revisions at the last sweeps, oldest first.
#[derive(Default)]
pub(super) struct Sweeper(VecDeque<Timestamp>);

impl Sweeper {
    pub(super) fn sweep(&mut self, etcd: &Etcd) -> Result<()> {
        let previous = self.0.back().copied().unwrap_or(0);
        self.0.push_back(forget_marks(etcd, previous)?);
        if self.0.len() > SWEEPS_KEPT
            && let Some(old) = self.0.pop_front()
        {
            remove_abandoned(etcd, Area::Receipts, old)?;
            remove_abandoned(etcd, Area::Reservations, old)?;
            match etcd.client.repeat(COMPACT, &Compaction { revision: old as i64 }) {
                Ok(()) | Err(Error::SnapshotLost) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// Replaces all marks with one record that covers every key, so that a range check from before now
/// fails and is made afresh. Returns the current revision.
fn forget_marks(etcd: &Etcd, previous_sweep: Timestamp) -> Result<Timestamp> {
    let (layout, everything) = (&etcd.layout, vec![KeyRange::prefix(&[])]);
    let horizon = layout.key(Area::Wide, &[1]);
    let sweep = Txn {
        compare: vec![Compare::none_after((horizon.clone(), Bytes::new()), previous_sweep)],
        success: vec![
            Op::delete(layout.all(Area::Marks)),
            Op::delete(layout.span(Area::Wide, &KeyRange::prefix(&[0]))),
            Op::put(horizon, encode(&everything)?),
        ],
        failure: Vec::new(),
    };
    Ok(etcd.client.txn(&sweep)?.revision())
}

fn remove_abandoned(etcd: &Etcd, area: Area, old: Timestamp) -> Result<()> {
    let list = RangeRequest { keys_only: true, ..RangeRequest::of(etcd.layout.all(area)) };
    let records =
        etcd.client.txn(&Txn::of(vec![Request::Range(list).into()]))?.into_reads().flatten();
    let removals: Vec<Op> = (records.filter(|record| (record.mod_revision as u64) < old))
        .map(|record| {
            let compare = vec![Compare::written_at(record.key.clone(), record.mod_revision as u64)];
            Request::Txn(Txn { compare, ..Txn::of(vec![Op::delete((record.key, Bytes::new()))]) })
                .into()
        })
        .collect();
    removals
        .chunks(MAX_OPS / 2)
        .try_for_each(|ops| etcd.client.txn(&Txn::of(ops.to_vec())).map(drop))
}
