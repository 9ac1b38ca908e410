//! Serializable optimistic transactions (§2.5).
//!
//! A transaction reads at one snapshot and buffers logical writes, checking constraints as it goes.
//! Nothing reaches the store before `commit`.

mod alter;
mod assemble;
mod commit;
mod cursor;
mod enforce;
mod fill_check;
mod foreign_keys;
mod lookup;
mod merge;
mod own_rows;
mod projection;
mod range;
mod reads;
mod scan_check;
mod unique;
mod view;
mod write;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_catalog::{Catalog, Oid, Schema, Table};
use lockstep_storage::{Direction, Reservation};
use lockstep_values::{Result, Value};

pub use alter::Check;
pub(crate) use commit::Committer;
pub use cursor::{Cursor, RowHandle, RowRef, Scan};
pub(crate) use lookup::{KeyValues, link};
pub use range::IndexRange;
pub use unique::Collision;
pub use view::Reader;

use crate::error::{Retry, Sql};
use crate::keyspace::index_range;
use crate::node::{Node, Sequences};
use crate::row::key_prefix;
use foreign_keys::Task;
use view::Overlay;

/// How long others wait for a transaction's turn at contended rows, should its node freeze.
const TURN: Duration = Duration::from_millis(500);
const TURN_PER_ROW: Duration = Duration::from_micros(50);

/// A transaction. After any error it must be rolled back to a savepoint, or dropped.
pub struct Transaction {
    view: Reader,
    /// Counts statements, so that one does not write a row twice.
    statement: u64,
    /// Uniqueness checks of this statement's inserts, saved up to be made together.
    probes: Vec<unique::Probe>,
    /// Checks and actions due at the end of this statement.
    tasks: Vec<Task>,
    checks: PendingChecks,
    /// The foreign keys whose actions have changed rows, each after its table.
    acted: BTreeSet<(Oid, Oid)>,
    attempts: u32,
    reservation: Option<Box<dyn Reservation>>,
}

/// What is still to be checked, as a savepoint keeps it.
#[derive(Clone, Default)]
struct PendingChecks {
    deferred: Option<imbl::Vector<Task>>,
    /// What `SET CONSTRAINTS` said, oldest first: of which constraint or all, and whether deferred.
    timing: Vec<(Option<Oid>, bool)>,
    /// The private schema as of which the rows are known to obey it.
    scanned: Option<Schema>,
}

/// A point that a transaction can return to. What it has read since still counts as read.
#[derive(Clone)]
pub struct Savepoint {
    schema: Schema,
    overlay: Overlay,
    checks: PendingChecks,
}

impl Node {
    pub fn begin(self: &Arc<Node>) -> Result<Transaction> {
        self.begin_fetching(None)
    }

    /// As [`Node::begin`], fetching the row with this key in the same round trip to the store.
    pub fn begin_reading(self: &Arc<Node>, table: &Table, key: &[Value]) -> Result<Transaction> {
        self.begin_fetching(Some(key_prefix(table.primary_index(), key).into()))
    }

    /// Begins a transaction that will repeat one that conflicted, once it is its turn at the rows
    /// that that one used. Others then wait to write them, so nobody starves.
    pub fn begin_again(self: &Arc<Node>, retry: Retry) -> Result<Transaction> {
        let reservation = match retry.contended.is_empty() {
            true => None,
            false => Some(self.reserve(&retry.contended, retry.rows, retry.attempts)?),
        };
        Ok(Transaction { attempts: retry.attempts + 1, reservation, ..self.begin()? })
    }

    pub(crate) fn reserve(
        &self,
        ranges: &[lockstep_storage::KeyRange],
        rows: u64,
        attempts: u32,
    ) -> Result<Box<dyn Reservation>> {
        let turn = TURN + TURN_PER_ROW.saturating_mul(u32::try_from(rows).unwrap_or(u32::MAX));
        self.store.reserve(ranges, turn * attempts.clamp(1, 16)).sql()
    }

    fn begin_fetching(self: &Arc<Node>, key: Option<Bytes>) -> Result<Transaction> {
        self.require_lease()?;
        loop {
            let (snapshot, entries) = self.store.snapshot_with(key.as_slice()).sql()?;
            let catalog = self.catch_up_with_visible(&*snapshot)?;
            // A version newer than the snapshot might show an index that is not yet built in it.
            if catalog.version() > snapshot.versions().latest {
                continue;
            }
            let fetched = key.zip(entries.into_iter().next());
            return Ok(Transaction {
                view: Reader::for_transaction(self, snapshot, catalog, fetched),
                statement: 0,
                probes: Vec::new(),
                tasks: Vec::new(),
                checks: PendingChecks::default(),
                acted: BTreeSet::new(),
                attempts: 1,
                reservation: None,
            });
        }
    }
}

impl Transaction {
    /// The public schema of its snapshot, with its own changes.
    pub fn schema(&self) -> &Schema {
        &self.view.schema
    }

    /// The data as it is now, unaffected by later writes.
    pub fn reader(&self) -> Reader {
        self.view.clone()
    }

    /// Saves the cost of noting reads, in a transaction that will never write.
    pub fn stop_recording_reads(&mut self) {
        self.view.purpose = None;
    }

    pub fn sequences(&self) -> Sequences {
        self.view.shared.sequences.clone()
    }

    /// An id for a new object or element.
    pub fn new_id(&self) -> Result<Oid> {
        self.node().new_id()
    }

    pub fn changes_schema(&self) -> bool {
        !self.view.schema.is(self.base().public())
    }

    /// Call it between statements.
    pub fn savepoint(&self) -> Savepoint {
        Savepoint {
            schema: self.view.schema.clone(),
            overlay: self.view.overlay.clone(),
            checks: self.checks.clone(),
        }
    }

    pub fn rollback_to(&mut self, savepoint: &Savepoint) {
        Savepoint { schema: self.view.schema, overlay: self.view.overlay, checks: self.checks } =
            savepoint.clone();
        self.probes.clear();
        self.tasks.clear();
        self.statement += 1;
    }

    /// Roughly how many rows the table has, counting those that the transaction has written.
    pub fn estimate_rows(&self, table: &Table) -> u64 {
        const MOST_COUNTED: usize = 10_000;
        let home = index_range(self.view.home(table));
        let written =
            self.view.overlay.rows.range(&home, Direction::Forward).take(MOST_COUNTED).count();
        written as u64 + self.view.base_of(table).map_or(0, |base| self.node().estimate_rows(base))
    }

    /// Whether entries with equal keys come in the order of the table's primary key. They do unless
    /// the transaction has changed that key.
    pub fn keeps_rows_in_key_order(&self, table: &Table) -> bool {
        self.is_keyed(table)
    }

    pub(crate) fn has_writes(&self) -> bool {
        !self.view.overlay.rows.is_empty()
    }

    pub(crate) fn node(&self) -> &Arc<Node> {
        self.view.node()
    }

    /// The schema version that it began with.
    pub(crate) fn base(&self) -> &Arc<Catalog> {
        &self.view.shared.catalog
    }
}
