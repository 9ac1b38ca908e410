//! The server's side of one connection.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::channel::{Channel, FRAME_MAX_BYTES};
use super::login::ServerSecurity;
use super::protocol::{Call, Reply, Request, put_pair};
use super::receipt::{self, Receipt};
use super::sessions::{Session, Sessions};
use crate::{Commit, Direction, Entry, KeyRange, Outcome, Reservation, Result, Snapshot, Store};

/// For the whole of a login, TLS included.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);

/// A reply takes no more pairs once it has reached either bound.
const REPLY_BYTES: usize = 1 << 20;
const REPLY_PAIRS: usize = 4096;

/// A watch ends by then, so that a thread does not outlive a vanished client for long.
pub(super) const WATCH_MAX: Duration = Duration::from_secs(10);

pub(super) struct Handler<'a> {
    store: &'a dyn Store,
    session: Arc<Session>,
    receipt: Option<Receipt>,
    reservation: Option<Box<dyn Reservation>>,
}

/// Answers calls until the connection fails or closes, which is the error returned.
pub(super) fn serve(
    stream: TcpStream,
    store: &dyn Store,
    sessions: &Sessions,
    security: &ServerSecurity,
) -> io::Result<()> {
    let mut channel = Channel::new(stream, LOGIN_TIMEOUT)?;
    let session = security.admit(&mut channel)?;
    channel.set_timeout(None)?;

    let mut handler = Handler::new(store, sessions.join(session));
    loop {
        let Request { released, call } = channel.receive(FRAME_MAX_BYTES)?;
        handler.session.hear(&released);
        let has_reply = !matches!(call, Call::Unreserve);
        let reply = handler.answer(call);
        if has_reply {
            channel.send(&reply)?;
        }
    }
}

impl<'a> Handler<'a> {
    pub(super) fn new(store: &'a dyn Store, session: Arc<Session>) -> Handler<'a> {
        Handler { store, session, receipt: None, reservation: None }
    }

    pub(super) fn answer(&mut self, call: Call<'_>) -> Result<Reply> {
        Ok(match call {
            Call::Ping => Reply::Done,
            Call::Snapshot { id, keys } => {
                let snapshot = self.store.snapshot()?;
                let entries = get_some(&*snapshot, &keys)?;
                let (timestamp, versions) = (snapshot.timestamp(), snapshot.versions());
                self.session.hold(id, snapshot);
                Reply::Snapshot { timestamp, versions, entries }
            }
            Call::Get { snapshot, keys } => {
                Reply::Entries(get_some(&*self.session.snapshot(snapshot)?, &keys)?)
            }
            Call::Scan { snapshot, range, direction, limit } => {
                scan_page(&*self.session.snapshot(snapshot)?, &range, direction, limit)?
            }
            Call::Survey { snapshot, range, stride, limit } => {
                Reply::Survey(self.session.snapshot(snapshot)?.survey(&range, stride, limit)?)
            }
            Call::OpenReceipt => Reply::Receipt(self.receipt.insert(Receipt::open(self.store)?).id),
            Call::Commit(commit) => {
                self.commit(commit.into_owned())?.map_or(Reply::NotCommitted, Reply::Outcome)
            }
            Call::Resolve { receipt, commit } => receipt::resolve(self.store, receipt, commit)?
                .map_or(Reply::NotCommitted, |at| Reply::Outcome(Outcome::Committed(at))),
            Call::Reserve { ranges, hold } => {
                self.reservation = None;
                Reply::Reserved(self.reservation.insert(self.store.reserve(&ranges, hold)?).id())
            }
            Call::Unreserve => {
                self.reservation = None;
                Reply::Done
            }
            Call::Watch { range, since, timeout } => {
                self.store.watch(&range, since, timeout.min(WATCH_MAX))?;
                Reply::Done
            }
        })
    }

    fn commit(&mut self, commit: Commit) -> Result<Option<Outcome>> {
        self.receipt.as_mut().map_or(Ok(None), |receipt| receipt.commit(self.store, commit))
    }
}

/// Answers as many of the first keys as fit a reply.
fn get_some(snapshot: &dyn Snapshot, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
    let mut entries = Vec::new();
    let mut size_bytes = 0;
    for key in keys {
        let entry = snapshot.get(key)?;
        size_bytes += entry.as_ref().map_or(0, |entry| entry.value.len());
        entries.push(entry);
        if size_bytes >= REPLY_BYTES {
            break;
        }
    }
    Ok(entries)
}

fn scan_page(
    snapshot: &dyn Snapshot,
    range: &KeyRange,
    direction: Direction,
    limit: usize,
) -> Result<Reply> {
    let mut page = Vec::new();
    let mut overflowed = false;
    let exhausted = snapshot.scan(range, direction, limit.min(REPLY_PAIRS), &mut |pair| {
        overflowed = page.len() >= REPLY_BYTES;
        if !overflowed {
            put_pair(&mut page, pair);
        }
    })?;
    Ok(Reply::Page { pairs: page.into(), exhausted: exhausted && !overflowed })
}
