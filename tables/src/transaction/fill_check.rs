//! Refuses a migration whose backfill would not give the values that its statements imply.
//!
//! A backfill runs before the switch. It sees a sequence or an enum as it was before the migration
//! or, if the migration creates it, as the migration leaves it; never a form in between.

use lockstep_catalog::{Object, Schema, Table};
use lockstep_storage::Direction;
use lockstep_values::{Error, Result};

use super::Reader;
use super::reads::{Columns, Purpose};
use crate::keyspace::{first_pair, index_range};

impl Reader {
    /// `earlier` is the transaction's schema before its latest change.
    pub(super) fn refuse_outdated_fills(&self, earlier: &Schema) -> Result<()> {
        for (_, new) in self.shared.base.differences(&self.schema) {
            let Some(table) = new.and_then(Object::as_table) else { continue };
            let Some(base) = self.base_of(table) else { continue };
            let Some(source) = self.altered_source(base, table, earlier) else { continue };
            let rows = index_range(base.primary);
            if first_pair(self.snapshot(), &rows, Direction::Forward)?.is_some() {
                let (kind, name) = (source.kind_name(), source.name());
                return Err(Error::unsupported(format!(
                    "altering {kind} \"{name}\" and filling a column of \"{}\" from it in one transaction",
                    table.name
                ))
                .with_hint("Use two transactions."));
            }
            // Nothing is filled so long as the table stays empty.
            self.reading_for(Some(Purpose::Constraint)).note_whole_table(base, Columns::NONE)?;
        }
        Ok(())
    }

    /// An object that the fill of an added column uses, and that has been altered under it.
    fn altered_source(&self, base: &Table, table: &Table, earlier: &Schema) -> Option<&Object> {
        let added = table.columns.iter().filter(|it| base.column(it.id).is_none());
        added.filter(|it| it.generated.is_none()).find_map(|column| {
            let was_added =
                earlier.table(table.id).is_some_and(|it| it.column(column.id).is_some());
            column.fill.dependencies().into_iter().find_map(|id| {
                let old = self.shared.base.get(id).or(earlier.get(id).filter(|_| was_added))?;
                self.schema.get(id).filter(|new| gives_other_values(old, new))
            })
        })
    }
}

fn gives_other_values(old: &Object, new: &Object) -> bool {
    match (old, new) {
        (Object::Sequence(old), Object::Sequence(new)) => {
            let (narrows, widens) =
                (new.min > old.min || new.max < old.max, new.min < old.min || new.max > old.max);
            (old.counter, old.increment, old.cycle) != (new.counter, new.increment, new.cycle)
                || narrows
                || widens && old.cycle
        }
        (Object::Enum(old), Object::Enum(new)) => {
            old.labels.iter().any(|label| !new.labels.contains(label))
        }
        _ => false,
    }
}
