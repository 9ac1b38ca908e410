//! Decodes only the columns that a scan asks for.

use std::sync::Arc;

use lockstep_catalog::{Fill, Oid, Table};
use lockstep_values::{Error, Result, Value};

use super::Reader;
use super::reads::Columns;
use crate::row::Fields;

pub(super) struct Projection {
    pub(super) table: Arc<Table>,
    pub(super) positions: Vec<usize>,
    /// Each column's id and its place in `values`, in order of id.
    slots: Vec<(Oid, usize)>,
    /// What reading them counts as.
    pub(super) read: Columns,
    /// Whether one of them must be computed, because this transaction has added it.
    pub(super) computes: bool,
    /// The last row decoded, in the order of `positions`.
    pub(super) values: Vec<Value>,
}

impl Projection {
    pub(super) fn new(
        view: &Reader,
        table: Arc<Table>,
        positions: Vec<usize>,
    ) -> Result<Projection> {
        if positions.iter().any(|at| *at >= table.columns.len()) {
            return Err(Error::internal("a scan names a column that its table lacks"));
        }
        let columns = || positions.iter().map(|at| &table.columns[*at]);
        let (read, computes) = view.base_of(&table).map_or((Columns::NONE, false), |base| {
            let computes = columns().any(|it| it.is_required() && base.column(it.id).is_none());
            (Columns::of(base, &table, columns().map(|it| it.id)), computes)
        });
        let values = vec![Value::Null; positions.len()];
        let mut slots: Vec<_> = columns().map(|it| it.id).zip(0..).collect();
        slots.sort_unstable();
        Ok(Projection { table, positions, slots, read, computes, values })
    }

    pub(super) fn decode(
        &mut self,
        view: &Reader,
        key: &[u8],
        mut fields: Fields<'_>,
    ) -> Result<()> {
        if self.computes {
            let is_unsettled = |(id, _): &(Oid, usize)| view.is_unsettled(&self.table, *id);
            let row = view.tuple(&self.table, key, fields, self.slots.iter().any(is_unsettled))?;
            self.values = self.positions.iter().map(|at| row.values[*at].clone()).collect();
            return Ok(());
        }
        let column = |slot: usize| &self.table.columns[self.positions[slot]];
        for (slot, value) in self.values.iter_mut().enumerate() {
            *value = match &column(slot).fill {
                Fill::Constant(fill) if !fill.is_null() => fill.clone(),
                _ => Value::Null,
            };
        }
        let mut missing = self.slots.len();
        while missing > 0 {
            let Some(field) = fields.next_field()? else { break };
            let first = self.slots.partition_point(|(id, _)| *id < field.id);
            for (_, slot) in self.slots[first..].iter().take_while(|(id, _)| *id == field.id) {
                self.values[*slot] = field.decode(&column(*slot).ty)?;
                missing = missing.saturating_sub(1);
            }
        }
        Ok(())
    }
}
