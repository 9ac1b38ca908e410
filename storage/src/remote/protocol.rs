//! The messages between a node and the store server.

use std::borrow::Cow;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use serde::{Deserialize, Serialize};

use crate::{Commit, Direction, Entry, KeyRange, Outcome, Pair, ReservationId, Survey};
use crate::{Timestamp, Versions};

/// Changes whenever a message does. Both ends must have the same.
pub(super) const VERSION: u32 = 2;

/// Chosen by the client, and unique within its session.
pub(super) type SnapshotId = u64;

pub(super) type Challenge = [u8; 32];

/// The server's first message. TLS begins right after it.
#[derive(Serialize, Deserialize)]
pub(super) struct Terms {
    pub(super) has_tls: bool,
    /// Present if the server has a secret.
    pub(super) challenge: Option<Challenge>,
}

/// The node's first message. Connections that name one session share its snapshots.
#[derive(Serialize, Deserialize)]
pub(super) struct Hello {
    pub(super) session: u128,
    /// To a challenge: one of the node's own, and its proof.
    pub(super) answer: Option<(Challenge, Vec<u8>)>,
}

/// The reply to `Hello` from a server that has a secret.
#[derive(Serialize, Deserialize)]
pub(super) struct Welcome {
    /// `None` if the node is refused.
    pub(super) proof: Option<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Request<'a> {
    /// Snapshots that the client has dropped. They ride along to save a round trip.
    pub(super) released: Cow<'a, [SnapshotId]>,
    pub(super) call: Call<'a>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Call<'a> {
    /// Does nothing but carry releases and show that the client lives.
    Ping,
    Snapshot {
        id: SnapshotId,
        keys: Cow<'a, [Bytes]>,
    },
    Get {
        snapshot: SnapshotId,
        keys: Cow<'a, [Bytes]>,
    },
    Scan {
        snapshot: SnapshotId,
        range: KeyRange,
        direction: Direction,
        limit: usize,
    },
    Survey {
        snapshot: SnapshotId,
        range: KeyRange,
        stride: u64,
        limit: u64,
    },
    /// Must come before a connection's first commit.
    OpenReceipt,
    Commit(Cow<'a, Commit>),
    /// Asks after a commit that was sent on another connection, whose receipt this was.
    Resolve {
        receipt: u128,
        commit: u128,
    },
    /// The reservation belongs to the connection, and ends with it.
    Reserve {
        ranges: Cow<'a, [KeyRange]>,
        hold: Duration,
    },
    /// Ends the connection's reservation. Alone among calls, it has no reply.
    Unreserve,
    Watch {
        range: KeyRange,
        since: Timestamp,
        timeout: Duration,
    },
}

/// Replies travel as `Result<Reply>`. To bound a reply, `entries` may answer only the first keys.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Reply {
    Done,
    Snapshot {
        timestamp: Timestamp,
        versions: Versions,
        entries: Vec<Option<Entry>>,
    },
    Entries(Vec<Option<Entry>>),
    Page {
        pairs: Bytes,
        exhausted: bool,
    },
    Survey(Survey),
    Receipt(u128),
    Outcome(Outcome),
    /// The commit has had no effect and never will, and may be sent again under a new receipt.
    NotCommitted,
    Reserved(ReservationId),
}

/// Appends to a page, in a form from which the client lends pairs without allocating.
pub(super) fn put_pair(page: &mut Vec<u8>, pair: Pair<'_>) {
    page.put_u64_le(pair.timestamp);
    for part in [pair.key, pair.value] {
        page.put_u32_le(part.len() as u32);
        page.put_slice(part);
    }
}

/// Takes the next pair off a page, or gives `None` if it is cut short.
pub(super) fn take_pair<'a>(page: &mut &'a [u8]) -> Option<Pair<'a>> {
    let timestamp = page.try_get_u64_le().ok()?;
    let mut part = || {
        let length = page.try_get_u32_le().ok()?;
        page.split_off(..length as usize)
    };
    Some(Pair { key: part()?, value: part()?, timestamp })
}
