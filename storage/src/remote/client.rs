//! The store contract, kept over a connection to a store server.

use std::borrow::Cow;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::login::NodeSecurity;
use super::pool::{Attempt, Connection, Pool};
use super::protocol::{Call, Reply, SnapshotId, take_pair};
use crate::{
    Commit, Direction, Entry, Error, KeyRange, Outcome, Pair, Reservation, ReservationId, Result,
    Snapshot, Store, Survey, Timestamp, Versions,
};

/// The most keys asked for in one call.
const GET_MAX_KEYS: usize = 4096;

/// A client of a [`StoreServer`](crate::StoreServer).
pub struct RemoteStore {
    pool: Arc<Pool>,
}

impl RemoteStore {
    /// A client of the server at `address`, which is `HOST:PORT`. It connects when first called.
    ///
    /// Each call waits up to `patience` for a server that is restarting or has not yet started.
    pub fn new(
        address: &str,
        patience: Duration,
        security: NodeSecurity,
    ) -> io::Result<RemoteStore> {
        Ok(RemoteStore { pool: Pool::start(address.to_owned(), patience, security)? })
    }

    /// Fails only if it is certain that the commit has had no effect and may be sent again.
    fn try_commit(&self, mut connection: Connection, commit: &Commit) -> Attempt<Outcome> {
        let receipt = match connection.receipt {
            Some(receipt) => receipt,
            None => match self.pool.exchange(&mut connection, Call::OpenReceipt)? {
                Ok(Reply::Receipt(receipt)) => receipt,
                other => return Ok(other.and_then(unexpected)),
            },
        };
        let reply = match self.pool.exchange(&mut connection, Call::Commit(Cow::Borrowed(commit))) {
            Ok(reply) => {
                connection.receipt = matches!(reply, Ok(Reply::Outcome(_))).then_some(receipt);
                self.pool.put_back(connection);
                reply
            }
            Err(error) if error.kind() == ErrorKind::FileTooLarge => return Err(error),
            Err(_) => self.resolve(receipt, commit.id),
        };
        match reply {
            Ok(Reply::Outcome(outcome)) => Ok(Ok(outcome)),
            Ok(Reply::NotCommitted) => Err(io::Error::other("the commit did not get through")),
            other => Ok(other.and_then(unexpected)),
        }
    }

    fn resolve(&self, receipt: u128, commit: u128) -> Result<Reply> {
        self.pool.call(&Call::Resolve { receipt, commit }).map_err(|error| match error {
            Error::OutcomeUnknown(_) => error,
            other => Error::OutcomeUnknown(other.to_string()),
        })
    }
}

impl Store for RemoteStore {
    fn snapshot_with(&self, keys: &[Bytes]) -> Result<(Arc<dyn Snapshot>, Vec<Option<Entry>>)> {
        // A repeated call names a new snapshot: the first may yet arrive, and would replace it.
        let (handle, reply) = self.pool.persist(|mut connection| {
            let handle = Handle { id: self.pool.new_snapshot(), pool: self.pool.clone() };
            let call = Call::Snapshot { id: handle.id, keys: first_keys(keys) };
            let reply = self.pool.exchange(&mut connection, call)?;
            self.pool.put_back(connection);
            Ok(reply.map(|reply| (handle, reply)))
        })?;
        let Reply::Snapshot { timestamp, versions, mut entries } = reply else {
            return unexpected(reply);
        };
        let snapshot = RemoteSnapshot { handle, timestamp, versions };
        snapshot.complete(keys, &mut entries)?;
        Ok((Arc::new(snapshot), entries))
    }

    fn commit(&self, commit: Commit) -> Result<Outcome> {
        self.pool.persist(|connection| self.try_commit(connection, &commit))
    }

    fn reserve(&self, ranges: &[KeyRange], hold: Duration) -> Result<Box<dyn Reservation>> {
        let (connection, reply) = self.pool.persist(|mut connection| {
            let call = Call::Reserve { ranges: Cow::Borrowed(ranges), hold };
            Ok(self.pool.exchange(&mut connection, call)?.map(|reply| (connection, reply)))
        })?;
        let Reply::Reserved(id) = reply else { return unexpected(reply) };
        Ok(Box::new(RemoteReservation {
            id,
            connection: Some(connection),
            pool: self.pool.clone(),
        }))
    }

    fn watch(&self, range: &KeyRange, since: Timestamp, timeout: Duration) -> Result<()> {
        self.pool.call(&Call::Watch { range: range.clone(), since, timeout }).map(drop)
    }
}

struct RemoteReservation {
    id: ReservationId,
    connection: Option<Connection>,
    pool: Arc<Pool>,
}

impl Reservation for RemoteReservation {
    fn id(&self) -> ReservationId {
        self.id
    }
}

impl Drop for RemoteReservation {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take() {
            self.pool.unreserve(connection);
        }
    }
}

/// The name of a snapshot that the server may hold. Dropping it releases the snapshot.
struct Handle {
    id: SnapshotId,
    pool: Arc<Pool>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.pool.release(self.id);
    }
}

struct RemoteSnapshot {
    handle: Handle,
    timestamp: Timestamp,
    versions: Versions,
}

impl RemoteSnapshot {
    /// Reads the keys that `entries` does not answer yet.
    fn complete(&self, keys: &[Bytes], entries: &mut Vec<Option<Entry>>) -> Result<()> {
        while entries.len() < keys.len() {
            let keys = first_keys(&keys[entries.len()..]);
            match self.handle.pool.call(&Call::Get { snapshot: self.handle.id, keys })? {
                Reply::Entries(more) if !more.is_empty() => entries.extend(more),
                other => return unexpected(other),
            }
        }
        Ok(())
    }
}

impl Snapshot for RemoteSnapshot {
    fn timestamp(&self) -> Timestamp {
        self.timestamp
    }

    fn versions(&self) -> Versions {
        self.versions
    }

    fn get(&self, key: &[u8]) -> Result<Option<Entry>> {
        Ok(self.get_many(&[Bytes::copy_from_slice(key)])?.pop().flatten())
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Entry>>> {
        let mut entries = Vec::with_capacity(keys.len());
        self.complete(keys, &mut entries)?;
        Ok(entries)
    }

    fn scan(
        &self,
        range: &KeyRange,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(Pair<'_>),
    ) -> Result<bool> {
        let call = Call::Scan { snapshot: self.handle.id, range: range.clone(), direction, limit };
        let reply = self.handle.pool.call(&call)?;
        let Reply::Page { pairs, exhausted } = reply else { return unexpected(reply) };
        let mut page = pairs.as_ref();
        while !page.is_empty() {
            visit(take_pair(&mut page).ok_or_else(malformed)?);
        }
        Ok(exhausted)
    }

    fn survey(&self, range: &KeyRange, stride: u64, limit: u64) -> Result<Survey> {
        let call = Call::Survey { snapshot: self.handle.id, range: range.clone(), stride, limit };
        match self.handle.pool.call(&call)? {
            Reply::Survey(survey) => Ok(survey),
            other => unexpected(other),
        }
    }
}

fn first_keys(keys: &[Bytes]) -> Cow<'_, [Bytes]> {
    Cow::Borrowed(&keys[..keys.len().min(GET_MAX_KEYS)])
}

fn unexpected<T>(_: Reply) -> Result<T> {
    Err(malformed())
}

fn malformed() -> Error {
    Error::Unusable("the store server sent a reply that does not fit the call".into())
}
