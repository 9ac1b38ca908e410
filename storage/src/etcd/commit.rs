//! A commit as one etcd transaction, tried again until its outcome is certain.
//!
//! etcd does not say which comparison failed, so the failure branch reads what is needed to tell.
//! An error does not mean that nothing happened, so each commit also writes its id to a receipt,
//! on condition that the receipt is as the previous commit left it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use prost::Message;

use super::Etcd;
use super::client::{Failure, TXN, out_of_space};
use super::conditions::Conditions;
use super::layout::{Area, damaged, decode_versions, encode_versions};
use super::messages::{Compare, KeyValue, Op, RangeRequest, Request, Txn, TxnResponse};
use super::reservations::{Turn, overlaps_any};
use super::writes::Writes;
use crate::{Commit, Error, Outcome, Result, Timestamp, VersionsChange};

/// etcd's default `--max-request-bytes`, less room for its own headers.
const MAX_REQUEST_BYTES: usize = (3 << 19) - 4096;
/// Past this many refusals that may have had another cause, a commit with checks gives up.
const MOST_DOUBTFUL_REFUSALS: u32 = 8;
/// Past this many, it takes a turn at its keys.
const REFUSALS_BEFORE_TURN: u32 = 2;
const TURN_HOLD: Duration = Duration::from_secs(2);

pub(super) struct Receipt {
    key: Bytes,
    /// Zero until it is first written.
    revision: Timestamp,
}

impl Receipt {
    fn note(&mut self, found: &[KeyValue]) {
        self.revision = found.first().map_or(0, |receipt| receipt.mod_revision as u64);
    }
}

pub(super) struct Attempt<'a> {
    etcd: &'a Arc<Etcd>,
    id: Bytes,
    fence: Option<u64>,
    versions: Option<VersionsChange>,
    conditions: Conditions,
    writes: Writes,
    receipt: Receipt,
    /// Reservations up to this revision are known not to be in the way. `None` if none can be.
    reservations_seen: Option<Timestamp>,
    turn: Option<Turn>,
    refusals: u32,
}

/// What one try came to.
enum Answer {
    Decided(Outcome),
    /// It had no effect, and is to be sent again.
    Again,
}

impl Attempt<'_> {
    pub(super) fn commit(etcd: &Arc<Etcd>, commit: Commit) -> Result<Outcome> {
        let id: u128 = rand::random();
        let fresh =
            || Receipt { key: etcd.layout.key(Area::Receipts, &id.to_be_bytes()), revision: 0 };
        let mut attempt = Attempt {
            etcd,
            id: Bytes::copy_from_slice(&id.to_be_bytes()),
            fence: commit.fence,
            versions: commit.versions,
            conditions: Conditions::of(commit.checks),
            writes: Writes::of(commit.writes, id, &etcd.layout)?,
            receipt: etcd.receipts.lock().pop().unwrap_or_else(fresh),
            reservations_seen: commit.reservation.is_none().then_some(0),
            turn: None,
            refusals: 0,
        };
        let outcome = attempt.run()?;
        etcd.receipts.lock().push(attempt.receipt);
        Ok(outcome)
    }

    fn run(&mut self) -> Result<Outcome> {
        let (began, mut unanswered) = (Instant::now(), 0);
        check_size(&self.txn())?;
        loop {
            if !self.conditions.compare_folded(self.etcd)? {
                return Ok(Outcome::Conflict);
            }
            let answer = match self.etcd.client.call::<_, TxnResponse>(TXN, &self.txn(), unanswered)
            {
                Ok(response) if response.succeeded => self.committed(response.revision()),
                Ok(response) => self.diagnose(response)?,
                Err(Failure::Final(error)) => return Err(error),
                Err(Failure::OutOfSpace) => {
                    match self.read_receipt(Txn::of(vec![Op::get(self.receipt.key.clone())]))? {
                        Answer::Again => return Err(out_of_space()),
                        decided => decided,
                    }
                }
                Err(Failure::Unanswered(cause)) => match self.void_or_confirm()? {
                    Answer::Again if began.elapsed() >= self.etcd.client.patience => {
                        return Err(Error::Unavailable(format!("etcd: {cause}")));
                    }
                    answer => {
                        unanswered += 1;
                        answer
                    }
                },
            };
            if let Answer::Decided(outcome) = answer {
                return Ok(outcome);
            }
        }
    }

    fn txn(&self) -> Txn {
        let layout = &self.etcd.layout;
        let mut compare = self.conditions.compares(self.etcd);
        let mut success = self.writes.ops.clone();
        compare.push(Compare::written_at(self.receipt.key.clone(), self.receipt.revision));
        success.push(Op::put(self.receipt.key.clone(), self.id.clone()));
        if let Some(fence) = self.fence {
            let above = Bytes::copy_from_slice(&fence.saturating_add(1).to_be_bytes());
            compare.push(Compare::value_below(layout.versions(), above));
        }
        if let Some(VersionsChange { expected, new }) = self.versions {
            compare.push(Compare::value_is(layout.versions(), encode_versions(expected)));
            success.push(Op::put(layout.versions(), encode_versions(new)));
        }
        compare.extend(
            self.reservations_seen
                .map(|seen| Compare::none_after(layout.all(Area::Reservations), seen)),
        );
        let newer = |area, seen: Timestamp| {
            let min_mod_revision = i64::try_from(seen).map_or(i64::MAX, |seen| seen + 1);
            Op::from(Request::Range(RangeRequest {
                min_mod_revision,
                ..RangeRequest::of(layout.all(area))
            }))
        };
        let failure = vec![
            Op::get(layout.versions()),
            Op::get(self.receipt.key.clone()),
            newer(Area::Wide, self.conditions.wide_seen),
            newer(Area::Reservations, self.reservations_seen.unwrap_or(Timestamp::MAX)),
        ];
        Txn { compare, success, failure }
    }

    fn committed(&mut self, revision: Timestamp) -> Answer {
        self.receipt.revision = revision;
        Answer::Decided(Outcome::Committed(revision))
    }

    /// Tells a refusal by the commit's own conditions from one by this backend's bookkeeping.
    fn diagnose(&mut self, response: TxnResponse) -> Result<Answer> {
        let revision = response.revision();
        let reads: Vec<Vec<KeyValue>> = response.into_reads().collect();
        let [versions, receipt, wide, reservations] = reads.as_slice() else {
            return Err(damaged());
        };
        let versions = decode_versions(&versions.first().ok_or_else(damaged)?.value)?;
        let receipt_was = self.receipt.revision;
        self.receipt.note(receipt);
        if self.fence.is_some_and(|fence| fence < versions.floor) {
            return Ok(Answer::Decided(Outcome::Fenced));
        }
        let is_doubtful = self.conditions.folded_ranges().is_some()
            || self.receipt.revision != receipt_was
            || !(wide.is_empty() && reservations.is_empty());
        self.refusals += 1;
        if self.versions.is_some_and(|change| change.expected != versions)
            || self.conditions.fails_by(wide)?
            || !is_doubtful
            || self.refusals > MOST_DOUBTFUL_REFUSALS
        {
            return Ok(Answer::Decided(Outcome::Conflict));
        }
        if !wide.is_empty() {
            self.conditions.wide_seen = revision;
        }
        let must_wait = overlaps_any(reservations, &self.writes.footprint)?;
        if self.reservations_seen.is_some() && (must_wait || self.refusals >= REFUSALS_BEFORE_TURN)
        {
            // A commit that has lost already would only lengthen the line.
            if !self.conditions.compare_keys(self.etcd)?.0 {
                return Ok(Answer::Decided(Outcome::Conflict));
            }
            let ranges =
                [&self.writes.footprint, self.conditions.folded_ranges().unwrap_or_default()]
                    .concat();
            (self.turn, self.reservations_seen) =
                (Some(Turn::take(self.etcd, &ranges, TURN_HOLD)?), None);
        }
        self.reservations_seen = self.reservations_seen.map(|_| revision);
        Ok(Answer::Again)
    }

    /// After a call that went unanswered. Only reading the receipt would race with a proposal that
    /// is still on its way, so this writes it, unless the commit already has.
    fn void_or_confirm(&mut self) -> Result<Answer> {
        let Receipt { key, revision } = &self.receipt;
        self.read_receipt(Txn {
            compare: vec![Compare::written_at(key.clone(), *revision)],
            success: vec![Op::put(key.clone(), Bytes::new()), Op::get(key.clone())],
            failure: vec![Op::get(key.clone())],
        })
    }

    fn read_receipt(&mut self, txn: Txn) -> Result<Answer> {
        let response =
            self.etcd.client.txn(&txn).map_err(|error| Error::OutcomeUnknown(error.to_string()))?;
        let found = response.into_reads().next().unwrap_or_default();
        self.receipt.note(&found);
        Ok(match found.first().filter(|receipt| receipt.value == self.id) {
            Some(_) => self.committed(self.receipt.revision),
            None => Answer::Again,
        })
    }
}

fn check_size(txn: &Txn) -> Result<()> {
    match txn.encoded_len() {
        0..=MAX_REQUEST_BYTES => Ok(()),
        bytes => Err(Error::TooLarge(format!(
            "the transaction takes {} kB, and etcd's limit for one request is 1.5 MB",
            bytes >> 10
        ))),
    }
}
