//! Portals: statements with their arguments, ready to run or under way. A cursor is one too.

use std::sync::Arc;

use foldhash::HashMap;
use lockstep_values::{Env, Error, Result, SqlState, Value};

use super::Format;
use super::cursor::Cursor;
use super::prepared::Prepared;
use super::shared::{CursorRow, Shared};

const MAX_PORTALS: usize = 10_000;
/// How much of a cursor WITH HOLD is computed when its transaction commits. The rest is read later
/// from the same snapshot.
const HELD_BYTES: usize = 16 << 20;

pub(super) struct Portal {
    pub prepared: Arc<Prepared>,
    pub formats: Vec<Format>,
    pub state: State,
    /// For a cursor that DECLARE made.
    listing: Option<Listing>,
    life: Life,
    serial: u64,
}

pub(super) enum State {
    Bound(Vec<Value>),
    Open(Box<Cursor>),
    /// Its statement has failed, or has run and had no rows to give.
    Spent,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Life {
    Transaction,
    /// WITH HOLD, in the transaction that declared it.
    UntilRollback,
    Session,
}

/// Shows a cursor in `pg_cursors` until it is dropped.
struct Listing(Arc<Shared>, String);

impl Drop for Listing {
    fn drop(&mut self) {
        self.0.cursors.lock().remove(&self.1);
    }
}

impl Portal {
    pub(super) fn new(prepared: Arc<Prepared>, formats: Vec<Format>, state: State) -> Portal {
        Portal { prepared, formats, state, listing: None, life: Life::Transaction, serial: 0 }
    }

    pub(super) fn list(&mut self, row: CursorRow, shared: &Arc<Shared>) {
        if row.is_holdable {
            self.life = Life::UntilRollback;
        }
        self.listing = Some(Listing(Arc::clone(shared), row.name.clone()));
        shared.cursors.lock().insert(row.name.clone(), row);
    }
}

#[derive(Default)]
pub(super) struct Portals {
    by_name: HashMap<String, Portal>,
    next_serial: u64,
}

impl Portals {
    /// Only the unnamed portal may be replaced.
    pub(super) fn check_free(&self, name: &str) -> Result<()> {
        if !name.is_empty() && self.by_name.contains_key(name) {
            let message = format!("cursor \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_CURSOR, message));
        }
        super::check_room(self.by_name.len(), MAX_PORTALS, "open cursors")
    }

    pub(super) fn add(&mut self, name: &str, portal: Portal) {
        self.by_name.insert(name.to_owned(), Portal { serial: self.next_serial, ..portal });
        self.next_serial += 1;
    }

    pub(super) fn get(&mut self, name: &str) -> Option<&mut Portal> {
        self.by_name.get_mut(name)
    }

    /// Returns whether there was one.
    pub(super) fn close(&mut self, name: &str) -> bool {
        self.by_name.remove(name).is_some()
    }

    /// Portals are numbered in the order that they were made.
    pub(super) fn next_serial(&self) -> u64 {
        self.next_serial
    }

    pub(super) fn close_from(&mut self, serial: u64) {
        self.by_name.retain(|_, portal| portal.serial < serial);
    }

    pub(super) fn end_transaction(&mut self, committed: bool) {
        self.by_name.retain(|_, portal| {
            if committed && portal.life == Life::UntilRollback {
                portal.life = Life::Session;
            }
            portal.life == Life::Session
        });
    }

    /// Whether any has yet to read from the transaction's present snapshot.
    pub(super) fn any_reading(&self) -> bool {
        self.by_name.values().any(|portal| {
            portal.life != Life::Session
                && matches!(&portal.state, State::Open(cursor) if !cursor.stream.is_computed())
        })
    }

    /// The start of the earliest transaction whose snapshot a portal still reads.
    pub(super) fn oldest_snapshot(&self) -> Option<i64> {
        let streams = self.by_name.values().filter_map(|portal| match &portal.state {
            State::Open(cursor) if !cursor.stream.is_computed() => Some(&cursor.stream),
            _ => None,
        });
        streams.map(|stream| stream.context.transaction_time()).min()
    }

    /// Whether a cursor waits for its transaction to commit.
    pub(super) fn any_to_hold(&self) -> bool {
        self.by_name.values().any(|portal| portal.life == Life::UntilRollback)
    }

    pub(super) fn read_held_ahead(&mut self) -> Result<()> {
        for portal in self.by_name.values_mut() {
            if let (Life::UntilRollback, State::Open(cursor)) = (portal.life, &mut portal.state) {
                cursor.stream.read_ahead_bytes(HELD_BYTES)?;
            }
        }
        Ok(())
    }
}

/// `kind` is what the client calls it: a portal or a cursor.
pub(super) fn missing(kind: &str, name: &str) -> Error {
    Error::new(SqlState::INVALID_CURSOR_NAME, format!("{kind} \"{name}\" does not exist"))
}

pub(super) fn cannot_run(name: &str) -> Error {
    let message = format!("portal \"{name}\" cannot be run");
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
}
