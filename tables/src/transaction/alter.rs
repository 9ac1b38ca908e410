//! A transaction's own schema. Nobody else sees it before the commit makes a job of it.

use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Fill, Object, Oid, Plan, RowUse, Schema, Table, plan};
use lockstep_storage::Direction;
use lockstep_values::{Env, Expr, Result};

use super::own_rows::Written;
use super::reads::Read;
use super::write::Current;
use super::{RowHandle, Transaction};
use crate::keyspace::index_range;
use crate::row::{Fields, IndexEntry, Tuple, fill_missing};
use crate::violation::naming_row;

/// When the rows are first checked against what has been added to the schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// At once, so that the statement fails where PostgreSQL's would, and again by the job.
    Now,
    /// By the job alone.
    AtCommit,
}

impl Transaction {
    /// Makes `schema`, an edited copy of [`Transaction::schema`], the transaction's schema.
    pub fn alter(&mut self, mut schema: Schema, check: Check, env: &dyn Env) -> Result<()> {
        self.end_statement(env)?;
        self.write_seen_fills()?;
        let altered: Vec<(Arc<Table>, Option<Arc<Table>>)> =
            (self.view.schema.differences(&schema))
                .filter_map(|(old, new)| {
                    Some((old?.as_table()?.clone(), new.and_then(Object::as_table).cloned()))
                })
                .collect();
        let earlier = std::mem::replace(&mut self.view.schema, schema.clone());
        self.view.refuse_outdated_fills(&earlier)?;
        for (old, new) in altered {
            match new.filter(|new| new.contents == old.contents) {
                None => self.discard_rows(&old),
                Some(new) => {
                    self.reshape_rows(&old, &new, env)?;
                    if let Some(inlined) = self.inline_fills(&old, &new) {
                        schema.put(inlined);
                    }
                }
            }
        }
        self.view.schema = schema;
        if check == Check::Now { self.check_additions(env) } else { Ok(()) }
    }

    /// The versions and reorganizations that committing its schema would take.
    pub fn explain_change(&self) -> Result<Vec<String>> {
        let plan = self.plan()?;
        Ok(plan
            .map_or_else(|| vec!["Nothing changes".to_owned()], |plan| plan.explain(self.base())))
    }

    /// `None` if its schema is as it was.
    pub(crate) fn plan(&self) -> Result<Option<Plan>> {
        if !self.changes_schema() {
            return Ok(None);
        }
        let read = self.view.shared.reads.lock().queries.iter().map(Read::table).collect();
        plan(self.base(), self.schema(), &RowUse { has_written: self.has_writes(), read })
    }

    fn discard_rows(&mut self, table: &Table) {
        self.view.overlay.rows.discard(&index_range(self.view.home(table)));
        self.view.overlay.homes.remove(&table.id);
    }

    /// Gives the rows that the transaction has written the columns and index entries of `new`.
    fn reshape_rows(&mut self, old: &Table, new: &Table, env: &dyn Env) -> Result<()> {
        let home = self.view.home(old);
        let added: Vec<Oid> =
            new.columns.iter().map(|it| it.id).filter(|id| old.column(*id).is_none()).collect();
        let indexes: Vec<_> = new.named_indexes().filter(|it| old.index(it.id).is_none()).collect();
        if added.is_empty()
            && indexes.is_empty()
            && (old.columns.len(), old.primary) == (new.columns.len(), new.primary)
        {
            return Ok(());
        }
        let before = self.view.overlay.rows.clone();
        let mut rows = before.range(&index_range(home), Direction::Forward).peekable();
        if new.primary != home && !(rows.peek().is_none() && self.view.base_of(new).is_none()) {
            self.view.overlay.homes.insert(new.id, home);
        } else {
            self.view.overlay.homes.remove(&new.id);
        }
        let (schema, sequences) = (self.view.schema.clone(), self.sequences());
        let fills = crate::row::FillEnv::new(&schema, &sequences);
        for pending in rows {
            env.check_interrupt()?;
            let Some(image) = pending.image else { continue };
            let earlier = Tuple::decode(old, Fields::new(image))?;
            let mut row = Tuple::decode(new, Fields::new(image))?;
            let name_row = |error| naming_row(error, &earlier, env);
            fill_missing(&mut row, Some(&earlier), |column, row| fills.fill(column, row).map(Some))
                .map_err(name_row)?;
            for index in &indexes {
                let entry = IndexEntry::of(index, &row, pending.key).map_err(name_row)?;
                self.view.overlay.entries.extend(entry.map(|entry| (entry.key, Some(entry.value))));
            }
            let written = Written {
                table: pending.table,
                stored: pending.stored.cloned(),
                image: Some(row.image()?),
                changed: pending.changed.clone().and(added.clone()),
                statement: pending.statement,
            };
            self.view.overlay.rows.put(Bytes::copy_from_slice(pending.key), written);
        }
        Ok(())
    }

    /// A column that the transaction both added and dropped will never be stored, so fills that
    /// read it take over its fill. `None` if there are none such.
    fn inline_fills(&self, old: &Table, new: &Table) -> Option<Table> {
        let base = self.view.base_of(new)?;
        let is_passing = |id| base.column(id).is_none() && new.column(id).is_none();
        let passing: Vec<_> = old.columns.iter().filter(|it| is_passing(it.id)).collect();
        let mut table = (!passing.is_empty()).then(|| new.clone())?;
        let mut inline = |part: &mut Expr| {
            let Some(column) = passing
                .iter()
                .find(|it| matches!(part, Expr::Column { index, .. } if *index == it.id as usize))
            else {
                return;
            };
            *part = match &column.fill {
                Fill::Constant(value) => Expr::constant(value.clone(), column.ty.clone()),
                Fill::Computed { expr, .. } => expr.clone(),
            };
        };
        for column in &mut table.columns {
            if let Fill::Computed { expr, .. } = &mut column.fill {
                // One passing column's fill may read another.
                (0..passing.len()).for_each(|_| expr.rewrite(&mut inline));
            }
        }
        Some(table)
    }

    /// Writes the rows whose volatile fills the transaction has seen, or a backfill would give
    /// them other values.
    pub(super) fn write_seen_fills(&mut self) -> Result<()> {
        let seen: Vec<_> = self.view.shared.private.lock().fills.keys().cloned().collect();
        for (table, key, column) in seen {
            let table = self
                .view
                .schema
                .table(table)
                .filter(|it| self.view.is_unsettled(it, column))
                .cloned();
            let Some(table) = table.filter(|_| !self.view.overlay.rows.contains(&key)) else {
                continue;
            };
            let stored = self.view.stored_entries(std::slice::from_ref(&key))?.pop().flatten();
            if let Some(Current { key, row, stored, changed }) =
                self.current(&table, &RowHandle { key, stored })?
            {
                self.buffer(&table, key, stored, changed, (Some(&row), Some(&row)))?;
            }
        }
        self.statement += 1;
        Ok(())
    }
}
