//! Insert, update and delete (§2.4), as a transaction buffers them.
//!
//! Callers give values already cast to their columns' types, with defaults applied. Generated
//! columns are computed here.

use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Oid, Table};
use lockstep_storage::Entry;
use lockstep_values::{Env, Error, Result, SqlState, Value};

use super::own_rows::Written;
use super::reads::{Columns, Purpose, Read};
use super::{RowHandle, Transaction};
use crate::keyspace::hidden_row_key;
use crate::row::{
    Changed, Fields, IndexEntry, StoredRow, Tuple, generate, generated_from, primary_key,
};
use crate::violation::{self, Found};

/// What a buffered row and a buffered index entry take beyond their own bytes.
const ROW_BYTES: usize = 240;
const ENTRY_BYTES: usize = 120;

fn row_bytes(key: &[u8], stored: Option<&Entry>, image: Option<&[u8]>) -> usize {
    ROW_BYTES + key.len() + stored.map_or(0, |it| it.value.len()) + image.map_or(0, <[u8]>::len)
}

/// A row as the transaction has it before a write.
pub(super) struct Current<'t> {
    pub(super) key: Bytes,
    pub(super) row: Tuple<'t>,
    pub(super) stored: Option<Entry>,
    /// What the transaction has written to it so far.
    pub(super) changed: Changed,
}

impl Transaction {
    /// Returns the row with its generated columns.
    pub fn insert(
        &mut self,
        table: &Arc<Table>,
        values: Vec<Value>,
        env: &dyn Env,
    ) -> Result<Vec<Value>> {
        let mut row = Tuple::new(table, values);
        if let Err(error) = complete(&mut row, env) {
            // An earlier row's duplicate key is reported first.
            self.run_probes(env)?;
            return Err(error);
        }
        let key = self.new_key(&row)?;
        let stored = self.claim_key(&row, &key, env)?;
        self.buffer(table, key.clone(), stored, Changed::Row, (None, Some(&row)))?;
        self.queue_foreign_keys(table, None, Some((&row, &key)), true);
        self.run_probes_if_many(env)?;
        Ok(row.values)
    }

    /// Sets the columns at these positions, and returns the whole new row. Does nothing to a row
    /// that this statement has written already.
    pub fn update(
        &mut self,
        table: &Arc<Table>,
        row: &RowHandle,
        changes: Vec<(usize, Value)>,
        env: &dyn Env,
    ) -> Result<Option<Vec<Value>>> {
        if self.written_by_statement(row) {
            return Ok(None);
        }
        self.update_row(table, row, changes, env)
    }

    /// Returns whether it deleted the row, which it does not if this statement has written it.
    pub fn delete(&mut self, table: &Arc<Table>, row: &RowHandle, env: &dyn Env) -> Result<bool> {
        Ok(!self.written_by_statement(row) && self.delete_row(table, row, env)?)
    }

    pub(super) fn written_by_statement(&self, row: &RowHandle) -> bool {
        self.view.overlay.rows.get(&row.key).is_some_and(|it| it.statement == self.statement)
    }

    pub(super) fn update_row(
        &mut self,
        table: &Arc<Table>,
        handle: &RowHandle,
        changes: Vec<(usize, Value)>,
        env: &dyn Env,
    ) -> Result<Option<Vec<Value>>> {
        self.run_probes(env)?;
        let Some(Current { key, row: old, stored, changed }) = self.current(table, handle)? else {
            return Ok(None);
        };
        let was_written = self.view.overlay.rows.contains(&key);
        let mut new = old.clone();
        let mut set = Vec::with_capacity(changes.len());
        for (at, value) in changes {
            set.push(table.columns.get(at).ok_or_else(|| Error::internal("unknown column"))?.id);
            new.set(at, value);
        }
        let dependent = generated_from(table, &set);
        set.extend(dependent);
        self.note_constraint_reads(table, &key, stored.as_ref(), &set);
        complete(&mut new, env)?;

        let new_key =
            match self.is_keyed(table) && new.differs(&old, table.primary_index().columns()) {
                true => primary_key(table.primary_index(), &new, &key)?,
                false => key.clone(),
            };
        if new_key == key {
            self.buffer(table, key, stored, changed.and(set), (Some(&old), Some(&new)))?;
        } else {
            let moves = &mut self.view.overlay.moves;
            let origin = moves.remove(&key).or((changed != Changed::Row).then(|| key.clone()));
            moves.extend(origin.map(|origin| (new_key.clone(), origin)));
            self.buffer(table, key, stored, Changed::Row, (Some(&old), None))?;
            let stored = self.claim_key(&new, &new_key, env)?;
            self.buffer(table, new_key.clone(), stored, Changed::Row, (None, Some(&new)))?;
        }
        self.queue_foreign_keys(table, Some(&old), Some((&new, &new_key)), was_written);
        self.run_probes(env)?;
        Ok(Some(new.values))
    }

    pub(super) fn delete_row(
        &mut self,
        table: &Arc<Table>,
        handle: &RowHandle,
        env: &dyn Env,
    ) -> Result<bool> {
        self.run_probes(env)?;
        let Some(Current { key, row, stored, .. }) = self.current(table, handle)? else {
            return Ok(false);
        };
        self.view.overlay.moves.remove(&key);
        self.buffer(table, key, stored, Changed::Row, (Some(&row), None))?;
        self.queue_foreign_keys(table, Some(&row), None, false);
        Ok(true)
    }

    /// `None` if the transaction has deleted the row.
    pub(super) fn current<'t>(
        &self,
        table: &'t Table,
        handle: &RowHandle,
    ) -> Result<Option<Current<'t>>> {
        let key = handle.key.clone();
        if let Some(pending) = self.view.overlay.rows.get(&handle.key) {
            let Some(image) = pending.image else { return Ok(None) };
            let row = Tuple::decode(table, Fields::new(image))?;
            return Ok(Some(Current {
                key,
                row,
                stored: pending.stored.cloned(),
                changed: pending.changed.clone(),
            }));
        }
        let stored = handle.stored.clone().ok_or_else(|| Error::internal("a row has no handle"))?;
        let row = self.view.tuple(table, &key, StoredRow::of(&stored)?.fields, true)?;
        // Columns that this transaction added have just been computed, and are now its to store.
        let base = self.view.base_of(table).filter(|base| !std::ptr::eq(&***base, table));
        let added = base.into_iter().flat_map(|base| {
            table.columns.iter().map(|it| it.id).filter(|id| base.column(*id).is_none())
        });
        Ok(Some(Current {
            key,
            row,
            stored: Some(stored),
            changed: Changed::Columns(added.collect()),
        }))
    }

    /// Whether the table's rows are under keys that its columns decide.
    pub(super) fn is_keyed(&self, table: &Table) -> bool {
        self.view.home(table) == table.primary && !table.primary_index().is_hidden()
    }

    fn new_key(&self, row: &Tuple<'_>) -> Result<Bytes> {
        if self.is_keyed(row.table) {
            return primary_key(row.table.primary_index(), row, &[]);
        }
        Ok(hidden_row_key(self.view.home(row.table), self.node().row_ids.next(self.node())?))
    }

    /// Records a write to a row, from the first tuple to the second, and keeps up its entries.
    pub(super) fn buffer(
        &mut self,
        table: &Arc<Table>,
        key: Bytes,
        stored: Option<Entry>,
        changed: Changed,
        (old, new): (Option<&Tuple<'_>>, Option<&Tuple<'_>>),
    ) -> Result<()> {
        if self.view.purpose.is_none() {
            return Err(Error::internal("a transaction that notes no reads cannot write"));
        }
        let (home, base) = (self.view.home(table), self.view.base_of(table).cloned());
        let replaced =
            self.view.overlay.rows.get(&key).map(|it| row_bytes(&key, it.stored, it.image));
        let was_written = replaced.is_some();
        for index in table.named_indexes().filter(|index| index.id != home) {
            let old = old.and_then(|old| IndexEntry::of(index, old, &key).ok().flatten());
            let new = new.map(|new| IndexEntry::of(index, new, &key)).transpose()?.flatten();
            // In an index that the transaction added, it holds the entries of all rows it writes.
            if old == new
                && (was_written || base.as_ref().is_some_and(|it| it.index(index.id).is_some()))
            {
                continue;
            }
            if let Some(new) =
                new.as_ref().filter(|new| old.as_ref().is_none_or(|old| old.key != new.key))
            {
                self.queue_unique(table, index, new, &key)?;
            }
            let size = |entry: &IndexEntry| ENTRY_BYTES + entry.key.len() + entry.value.len();
            self.view.overlay.bytes += old.iter().chain(&new).map(size).sum::<usize>();
            let entries = &mut self.view.overlay.entries;
            entries.extend(old.map(|old| (old.key, None)));
            entries.extend(new.map(|new| (new.key, Some(new.value))));
        }
        let image = new.map(Tuple::image).transpose()?;
        let overlay = &mut self.view.overlay;
        overlay.bytes += row_bytes(&key, stored.as_ref(), image.as_deref());
        overlay.bytes = overlay.bytes.saturating_sub(replaced.unwrap_or(0));
        let written =
            Written { table: table.id, stored, image, changed, statement: self.statement };
        if was_written {
            overlay.rows.put(key, written)
        } else {
            overlay.rows.add(key, written)
        }
        self.check_size()
    }

    fn check_size(&self) -> Result<()> {
        let limit = self.node().options.max_transaction_bytes;
        if self.view.overlay.bytes <= limit {
            return Ok(());
        }
        let message = format!("the transaction's writes exceed the limit of {} MB", limit >> 20);
        Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
            .with_hint("Do the work in smaller transactions, or raise --max-transaction-mb."))
    }

    /// A constraint that was checked on new values of some columns has read its other columns too.
    fn note_constraint_reads(
        &self,
        table: &Table,
        key: &Bytes,
        stored: Option<&Entry>,
        set: &[Oid],
    ) {
        let Some((base, stored)) = self.view.base_of(table).zip(stored) else { return };
        let constrained = table.constraints.iter().map(|constraint| constraint.columns(table));
        let generated = table.columns.iter().filter_map(|column| column.generated.as_ref());
        let groups = constrained
            .chain(generated.map(|it| it.columns().iter().map(|id| *id as Oid).collect()));
        let read =
            groups.filter(|group| group.len() > 1 && group.iter().any(|id| set.contains(id)));
        let columns = Columns::of(base, table, read.flatten());
        if columns != Columns::NONE {
            let read = Read::Row {
                table: table.id,
                key: key.clone(),
                timestamp: Some(stored.timestamp),
                columns,
            };
            self.view.shared.reads.lock().push(Purpose::Constraint, read);
        }
    }
}

impl Changed {
    pub(super) fn and(self, mut more: Vec<Oid>) -> Changed {
        let Changed::Columns(columns) = self else { return Changed::Row };
        more.extend(columns);
        more.sort_unstable();
        more.dedup();
        Changed::Columns(more)
    }
}

/// Computes a row's generated columns, and checks what concerns it alone: NOT NULL first, then
/// CHECK constraints in order of name, as PostgreSQL does.
pub(super) fn complete(row: &mut Tuple<'_>, env: &dyn Env) -> Result<()> {
    generate(row)?;
    let constraints = row.table.constraints.iter();
    let failures = constraints
        .filter_map(|it| Some((it, violation::check_row(it, row, Found::InWrite, env).err()?)));
    let first = failures.min_by_key(|(constraint, _)| match constraint.rule {
        lockstep_catalog::Rule::NotNull { column } => (row.table.position(column).unwrap_or(0), ""),
        _ => (usize::MAX, constraint.name.as_str()),
    });
    first.map_or(Ok(()), |(_, error)| Err(error))
}
