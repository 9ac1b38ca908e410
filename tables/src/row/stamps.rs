//! The timestamps in a row: its optimistic locks (§2.5), and its first and last write by a client.

use lockstep_catalog::{Column, Oid, State, Table};
use lockstep_storage::Timestamp;
use lockstep_values::Result;
use lockstep_values::stored::write_varint;

use super::format::{Kind, take_varint};

/// The timestamp of the commit being assembled, which is later than any other.
const THIS_COMMIT: Timestamp = Timestamp::MAX;
/// The kind and the stamps of a new row, and of most others. A value that fills its buffer exactly
/// is spared an allocation when it is shared.
const NEW_BYTES: usize = 4;
const USUAL_BYTES: usize = 16;

/// A reorganization moves none of these, except to propagate, and so conflicts with nobody.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Stamps {
    pub(crate) created: Timestamp,
    pub(crate) written: Timestamp,
    locks: Vec<(Oid, Timestamp)>,
}

impl Stamps {
    /// Those of a row that the commit being assembled creates.
    pub(super) fn new() -> Stamps {
        Stamps { created: THIS_COMMIT, written: THIS_COMMIT, locks: Vec::new() }
    }

    pub(super) fn decode(mut bytes: &[u8], commit: Timestamp) -> Result<Stamps> {
        let resolve = |stamp| if stamp == 0 { commit } else { stamp };
        let created = resolve(take_varint(&mut bytes)?);
        let written = resolve(take_varint(&mut bytes)?);
        let mut locks = Vec::new();
        for _ in 0..take_varint(&mut bytes)? {
            locks.push((take_varint(&mut bytes)? as Oid, resolve(take_varint(&mut bytes)?)));
        }
        Ok(Stamps { created, written, locks })
    }

    /// The start of a row's value, with room for `more` bytes of fields.
    pub(super) fn encode(&self, more: usize) -> Vec<u8> {
        let stored = |stamp| if stamp == THIS_COMMIT { 0 } else { stamp };
        let own = if self.created == THIS_COMMIT { NEW_BYTES } else { USUAL_BYTES };
        let mut out = Vec::with_capacity(own + more);
        out.push(Kind::Row as u8);
        write_varint(stored(self.created), &mut out);
        write_varint(stored(self.written), &mut out);
        write_varint(self.locks.len() as u64, &mut out);
        for (lock, stamp) in &self.locks {
            write_varint(u64::from(*lock), &mut out);
            write_varint(stored(*stamp), &mut out);
        }
        out
    }

    pub(crate) fn lock_ids(&self) -> impl Iterator<Item = Oid> + '_ {
        self.locks.iter().map(|(id, _)| *id)
    }

    fn lock(&self, id: Oid) -> Timestamp {
        self.locks.iter().find(|(lock, _)| *lock == id).map_or(self.created, |(_, stamp)| *stamp)
    }

    fn raise(&mut self, id: Oid, stamp: Timestamp) {
        if stamp > self.lock(id) {
            self.locks.retain(|(lock, _)| *lock != id);
            self.locks.push((id, stamp));
        }
    }

    /// The last write that may have changed a column. For one that is no longer public, and so has
    /// no lock, that is any write.
    pub(crate) fn of_column(&self, column: Option<&Column>) -> Timestamp {
        match column.filter(|column| column.state.is_public()) {
            Some(column) => column.covering_locks().map(|id| self.lock(id)).fold(0, Timestamp::max),
            None => self.written,
        }
    }

    /// Records a client's write to `columns`.
    pub(super) fn touch(&mut self, table: &Table, columns: &[Oid]) {
        self.written = THIS_COMMIT;
        for column in columns.iter().filter_map(|id| table.column(*id)) {
            column.covering_locks().for_each(|lock| self.raise(lock, THIS_COMMIT));
        }
    }

    /// Sets L2 = max(L1, L2) for each column in dual coverage (Claim 9).
    pub(super) fn propagate(&mut self, table: &Table) {
        for column in &table.columns {
            if let Some(next) = column.next_lock {
                self.raise(next, self.lock(column.lock));
            }
        }
    }

    pub(super) fn forget_retired_locks(&mut self, table: &Table) {
        self.locks
            .retain(|(id, _)| table.lock(*id).is_none_or(|lock| lock.state != State::RETIRED));
    }
}
