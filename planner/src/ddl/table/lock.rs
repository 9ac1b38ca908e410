//! Optimistic locks, and the columns that each covers.

use lockstep_catalog::{DEFAULT_LOCK, Lock, Oid, Table};
use lockstep_values::Result;

use super::column_mut;
use crate::bind::error;
use crate::ddl::Editor;

impl Editor<'_> {
    pub(super) fn add_lock(
        &mut self,
        table: &mut Table,
        name: &str,
        columns: &[String],
    ) -> Result<()> {
        if lock_named(table, name).is_ok() {
            return Err(error!(
                DUPLICATE_OBJECT,
                "optimistic lock \"{name}\" for relation \"{}\" already exists", table.name
            ));
        }
        table.locks.push(Lock::new(self.new_id()?, name));
        columns.iter().try_for_each(|column| cover(table, column, name))
    }

    pub(super) fn drop_lock(
        &mut self,
        table: &mut Table,
        name: &str,
        if_exists: bool,
    ) -> Result<()> {
        let Some(id) = self.if_exists(if_exists, lock_named(table, name))? else { return Ok(()) };
        if id == DEFAULT_LOCK {
            return Err(error!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "cannot drop optimistic lock {name} because table {} requires it", table.name
            ));
        }
        table.locks.retain(|lock| lock.id != id);
        for column in table.columns.iter_mut().filter(|column| column.lock == id) {
            column.lock = DEFAULT_LOCK;
        }
        Ok(())
    }
}

pub(super) fn cover(table: &mut Table, column: &str, lock: &str) -> Result<()> {
    column_mut(table, column)?.lock = lock_named(table, lock)?;
    Ok(())
}

fn lock_named(table: &Table, name: &str) -> Result<Oid> {
    table.locks.iter().find(|lock| lock.name == name).map(|lock| lock.id).ok_or_else(|| {
        error!(
            UNDEFINED_OBJECT,
            "optimistic lock \"{name}\" of relation \"{}\" does not exist", table.name
        )
    })
}
