//! Decodes only the columns that a scan asks for.

use std::ops::RangeInclusive;
use std::sync::Arc;

use lockstep_catalog::{Fill, Oid, Table};
use lockstep_values::{Error, Result, Type, Value};

use super::Reader;
use super::reads::Columns;
use crate::row::Fields;

struct Slot {
    id: Oid,
    ty: Type,
    /// Its place in `values` and in `positions`.
    at: usize,
}

pub(super) struct Projection {
    pub(super) table: Arc<Table>,
    pub(super) positions: Vec<usize>,
    /// In order of id.
    slots: Vec<Slot>,
    /// Columns that are stored as integers, and the bounds outside which a row is not wanted.
    screens: Vec<(Oid, RangeInclusive<i64>)>,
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
        let slots = columns().zip(0..).map(|(it, at)| Slot { id: it.id, ty: it.ty.clone(), at });
        let mut slots: Vec<_> = slots.collect();
        slots.sort_unstable_by_key(|slot| slot.id);
        Ok(Projection { table, positions, slots, screens: Vec::new(), read, computes, values })
    }

    pub(super) fn screen(&mut self, position: usize, bounds: RangeInclusive<i64>) {
        let Some(column) = self.table.columns.get(position).filter(|_| !self.computes) else {
            return;
        };
        match self.screens.iter_mut().find(|(id, _)| *id == column.id) {
            Some((_, old)) => {
                *old = *old.start().max(bounds.start())..=*old.end().min(bounds.end())
            }
            None => self.screens.push((column.id, bounds)),
        }
    }

    /// False if one of the row's fields is NULL or outside its bounds.
    #[inline]
    pub(super) fn passes_screens(&self, mut fields: Fields<'_>) -> Result<bool> {
        let mut unseen = self.screens.len();
        while unseen > 0
            && let Some(field) = fields.next_field()?
        {
            if let Some((_, bounds)) = self.screens.iter().find(|(id, _)| *id == field.id) {
                if !field.is_within(bounds) {
                    return Ok(false);
                }
                unseen -= 1;
            }
        }
        Ok(true)
    }

    pub(super) fn decode(
        &mut self,
        view: &Reader,
        key: &[u8],
        mut fields: Fields<'_>,
    ) -> Result<()> {
        if self.computes {
            let is_unsettled = |slot: &Slot| view.is_unsettled(&self.table, slot.id);
            let row = view.tuple(&self.table, key, fields, self.slots.iter().any(is_unsettled))?;
            self.values = self.positions.iter().map(|at| row.values[*at].clone()).collect();
            return Ok(());
        }
        let (slots, values) = (&self.slots[..], &mut self.values[..]);
        let fill = |slot: &Slot| match &self.table.columns[self.positions[slot.at]].fill {
            Fill::Constant(fill) => fill.clone(),
            Fill::Computed { .. } => Value::Null,
        };
        // Fields mostly come in order of id too. The slots before `next` have some value.
        let (mut next, mut missing, mut highest) = (0, slots.len(), 0);
        while missing > 0
            && let Some(field) = fields.next_field()?
        {
            if field.id < highest {
                for slot in slots[..next].iter().filter(|slot| slot.id == field.id) {
                    field.decode_into(&slot.ty, &mut values[slot.at])?;
                    missing = missing.saturating_sub(1);
                }
                continue;
            }
            highest = field.id;
            while let Some(slot) = slots.get(next).filter(|slot| slot.id <= field.id) {
                if slot.id == field.id {
                    field.decode_into(&slot.ty, &mut values[slot.at])?;
                    missing = missing.saturating_sub(1);
                } else {
                    values[slot.at] = fill(slot);
                }
                next += 1;
            }
        }
        slots[next..].iter().for_each(|slot| values[slot.at] = fill(slot));
        Ok(())
    }
}
