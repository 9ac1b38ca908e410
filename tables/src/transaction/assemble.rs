//! Translates a transaction's writes into one commit under a given schema version.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Catalog, Column, Table};
use lockstep_storage::{Check, Commit, Direction, KeyRange, Write};
use lockstep_values::Result;

use super::Committer;
use super::enforce::Enforcer;
use super::lookup::KeyValues;
use super::own_rows::Pending;
use super::reads::checks;
use crate::error::conflict;
use crate::keyspace::{everything, index_range, is_hidden_key};
use crate::node::Sequences;
use crate::row::{
    Changed, Fields, FillEnv, StoredRow, Translator, Tuple, Writer, sort_writes, sources,
};
use crate::sabotage::{Sabotage, without_dual_coverage};
use crate::violation::Link;

/// Whether a row image made under `seen` can be stored as it is under `current`.
fn is_plain(seen: &Table, current: &Table) -> bool {
    let same_columns =
        seen.columns.iter().map(|it| it.id).eq(current.columns.iter().map(|it| it.id));
    same_columns
        && current.indexes.len() == 1
        && current.columns.iter().all(|it| it.state.is_public() && it.next_lock.is_none())
        && current.locks.iter().all(|it| it.state.is_public())
}

/// Whether the commit checks this row because it writes it. A new hidden key needs no check.
fn is_checked(pending: Pending<'_>) -> bool {
    pending.stored.is_some() || !is_hidden_key(pending.key)
}

impl Committer {
    /// The commit under `catalog`. If `switching`, that is the version which the transaction's own
    /// job is about to publish.
    pub(crate) fn assemble(&self, catalog: &Arc<Catalog>, switching: bool) -> Result<Commit> {
        let (view, node) = (&self.txn.view, self.txn.node());
        let sabotaged =
            node.is_sabotaged(Sabotage::NoDualCoverage).then(|| without_dual_coverage(catalog));
        let (catalog, since) = (sabotaged.as_ref().unwrap_or(catalog), self.snapshot.timestamp());
        let sequences = Sequences::new(Arc::clone(node), Arc::clone(catalog), since);
        let env = FillEnv::new(catalog.all(), &sequences);
        let mut enforcer = Enforcer::new(self, catalog, &env, switching);
        let mut commit = Commit {
            fence: Some(catalog.version()),
            checks: checks(&self.reads, since, |key| {
                view.overlay.rows.get(key).is_some_and(is_checked)
            }),
            reservation: self.txn.reservation.as_ref().map(|reservation| reservation.id()),
            ..Commit::default()
        };
        let rows: Vec<Pending<'_>> = self.stored_table_rows().collect();
        for rows in rows.chunk_by(|a, b| a.table == b.table) {
            let seen = view.table(rows[0].table)?;
            let table = catalog.all().table(seen.id).ok_or_else(|| conflict("schema change"))?;
            let base = view.base_of(seen).filter(|_| switching && self.alters(seen.id));
            let writer = base.map_or(Writer::Client, |base| Writer::Migration { base });
            let propagates = !node.is_sabotaged(Sabotage::NoPropagation);
            let translator = Translator { table, writer, env: &env, propagates };
            let is_plain = !enforcer.begin_table(table) && base.is_none() && is_plain(seen, table);
            // The job has not propagated these rows' lock timestamps.
            let every_column =
                base.map(|_| Changed::Columns(seen.columns.iter().map(|it| it.id).collect()));
            for &pending in rows {
                let key = Bytes::copy_from_slice(pending.key);
                let moved = self.moved_image(seen, table, pending)?;
                let (stored, image) = (self.stored(pending), moved.as_deref().or(pending.image));
                if is_checked(pending) {
                    let timestamp = stored.map(|entry| entry.timestamp);
                    commit.checks.push(Check::Key { key: key.clone(), timestamp });
                }
                let changed = every_column
                    .as_ref()
                    .filter(|_| *pending.changed != Changed::Row)
                    .unwrap_or(pending.changed);
                match (stored, image) {
                    (None, None) => {}
                    _ if is_plain && stored == pending.stored => {
                        commit.writes.push(translator.write_plain(key, stored, image, changed)?);
                    }
                    _ => enforcer.add(translator.write(
                        key,
                        stored,
                        image,
                        changed,
                        &mut commit.writes,
                    )?)?,
                }
            }
        }
        sort_writes(&mut commit.writes);
        let enforced = enforcer.finish(&commit.writes)?;
        commit.checks.extend(enforced);
        Ok(commit)
    }

    /// The image of a row whose key was updated, with the values that it has been given in columns
    /// that the transaction does not know. Filled again, they might come out differently.
    fn moved_image(
        &self,
        seen: &Table,
        table: &Table,
        pending: Pending<'_>,
    ) -> Result<Option<Vec<u8>>> {
        let overlay = &self.txn.view.overlay;
        let Some((origin, image)) = overlay.moves.get(pending.key).zip(pending.image) else {
            return Ok(None);
        };
        let is_carried = |column: &Column| {
            seen.column(column.id).is_none()
                && column.is_required()
                && column.state.is_written()
                && sources(column).is_empty()
        };
        let stored = overlay.rows.get(origin).and_then(|pending| self.stored(pending));
        let Some(stored) = stored.filter(|_| table.columns.iter().any(is_carried)) else {
            return Ok(None);
        };
        let old = Tuple::decode(table, StoredRow::of(stored)?.fields)?;
        let mut new = Tuple::decode(table, Fields::new(image))?;
        for (at, column) in table.columns.iter().enumerate() {
            if is_carried(column) && old.has([column.id]) {
                new.set(at, old.values[at].clone());
            }
        }
        new.image().map(Some)
    }

    /// Whether the transaction writes the stored row under this key.
    pub(crate) fn writes_row(&self, key: &[u8]) -> bool {
        self.txn.view.overlay.rows.contains(key)
    }

    /// The keys that a foreign key could reference among the transaction's own parent rows.
    pub(crate) fn own_parent_keys(&self, link: &Link<'_>) -> Result<Arc<BTreeSet<KeyValues>>> {
        if let Some(keys) = self.parent_keys.lock().get(&link.constraint.id) {
            return Ok(Arc::clone(keys));
        }
        let view = &self.txn.view;
        let parent = view.table(link.parent.id)?;
        let range = index_range(view.home(parent));
        let images = view.overlay.rows.range(&range, Direction::Forward).filter_map(|it| it.image);
        let keys = images
            .map(|it| Ok(Tuple::decode(parent, Fields::new(it))?.pick(&link.key.parent_columns)));
        let keys = Arc::new(keys.collect::<Result<_>>()?);
        self.parent_keys.lock().insert(link.constraint.id, Arc::clone(&keys));
        Ok(keys)
    }

    /// The writes for at most `limit` rows, from `from` on, of tables that only the transaction
    /// can see, and where to go on from.
    pub(crate) fn write_ahead(
        &self,
        from: &Bytes,
        limit: usize,
    ) -> Result<(Vec<Write>, Option<Bytes>)> {
        let (view, mut writes) = (&self.txn.view, Vec::with_capacity(limit));
        let (env, rest) = (view.env(), KeyRange { start: from.clone(), ..everything() });
        let mut rows = view.overlay.rows.range(&rest, Direction::Forward).peekable();
        while writes.len() < limit
            && let Some(first) = rows.peek()
        {
            let table = view.table(first.table)?;
            let writer = Writer::Migration { base: table };
            let translator = Translator { table, writer, env: &env, propagates: true };
            let is_plain = table.indexes.len() == 1 && view.home(table) == table.primary;
            let is_private = view.base_of(table).is_none();
            while let Some(Pending { key, image, .. }) =
                rows.next_if(|it| it.table == table.id && writes.len() < limit)
            {
                let key = || Bytes::copy_from_slice(key);
                match image.filter(|_| is_private) {
                    None => {}
                    Some(_) if is_plain => {
                        writes.push(translator.write_plain(key(), None, image, &Changed::Row)?);
                    }
                    Some(_) => {
                        _ = translator.write(key(), None, image, &Changed::Row, &mut writes)?
                    }
                }
            }
        }
        sort_writes(&mut writes);
        Ok((writes, rows.next().map(|it| Bytes::copy_from_slice(it.key))))
    }
}
