//! Foreign keys.

use lockstep_catalog::{Action, Column, ForeignKey, Oid, Privileges, Table};
use lockstep_values::{Coercion, Error, Result, cast};

use crate::bind::error;
use crate::ddl::Editor;
use crate::sql::ddl::{self, ObjectKind};

impl Editor<'_> {
    pub(super) fn foreign_key(
        &self,
        table: &Table,
        name: &str,
        written: &ddl::ForeignKey,
    ) -> Result<ForeignKey> {
        let parent_id = self.locate(ObjectKind::Table, &written.parent)?;
        self.authority().require(parent_id, Privileges::REFERENCES)?;
        let parent = self.schema.table(parent_id).filter(|parent| parent.id != table.id);
        let parent = parent.map_or(table, AsRef::as_ref);
        if self.is_temporary(table.namespace) != self.is_temporary(parent.namespace) {
            let kind = if self.is_temporary(table.namespace) { "temporary" } else { "permanent" };
            return Err(error!(
                INVALID_TABLE_DEFINITION,
                "constraints on {kind} tables may reference only {kind} tables"
            ));
        }
        let key = ForeignKey {
            columns: column_ids(table, &written.columns)?,
            parent: parent.id,
            parent_columns: referenced_columns(parent, &written.parent_columns)?,
            match_full: written.match_full,
            on_delete: written.on_delete,
            on_update: written.on_update,
            delete_sets: Some(column_ids(table, &written.on_delete_columns)?)
                .filter(|it| !it.is_empty()),
        };
        if key.columns.len() != key.parent_columns.len() {
            return Err(error!(
                INVALID_FOREIGN_KEY,
                "number of referencing and referenced columns for foreign key disagree"
            ));
        }
        if let Some(stray) =
            written.on_delete_columns.iter().find(|it| !written.columns.contains(it))
        {
            return Err(error!(
                INVALID_COLUMN_REFERENCE,
                "column \"{stray}\" referenced in ON DELETE SET action must be part of foreign key"
            ));
        }
        check_actions(table, &key)?;
        self.check_key_types(name, table, parent, &key)?;
        Ok(key)
    }

    /// A child's values are looked up as they are in the parent's index, so each pair of columns
    /// must encode equal values alike.
    pub(super) fn check_key_types(
        &self,
        name: &str,
        child: &Table,
        parent: &Table,
        key: &ForeignKey,
    ) -> Result<()> {
        let columns = key.columns.iter().filter_map(|id| child.column(*id));
        let referenced = key.parent_columns.iter().filter_map(|id| parent.column(*id));
        let Some((from, to)) = columns.zip(referenced).find(|(from, to)| !encode_alike(from, to))
        else {
            return Ok(());
        };
        let types =
            format!("{} and {}", from.ty.sql_name(&self.names()), to.ty.sql_name(&self.names()));
        if cast::exists(&from.ty, &to.ty, Coercion::Implicit) {
            return Err(Error::unsupported(format!("a foreign key between the types {types}")));
        }
        Err(error!(DATATYPE_MISMATCH, "foreign key constraint \"{name}\" cannot be implemented").with_detail(format!(
            "Key columns \"{}\" of the referencing table and \"{}\" of the referenced table are of incompatible types: {types}.",
            from.name, to.name
        )))
    }
}

fn encode_alike(Column { ty: a, .. }: &Column, Column { ty: b, .. }: &Column) -> bool {
    a == b
        || (a.is_integer() && b.is_integer())
        || (a.is_string() && b.is_string())
        || (a.is_float() && b.is_float())
}

fn column_ids(table: &Table, names: &[String]) -> Result<Vec<Oid>> {
    let id = |name: &String| match table.column_named(name) {
        Some(column) => Ok(column.id),
        None => Err(error!(
            UNDEFINED_COLUMN,
            "column \"{name}\" referenced in foreign key constraint does not exist"
        )),
    };
    names.iter().map(id).collect()
}

fn referenced_columns(parent: &Table, names: &[String]) -> Result<Vec<Oid>> {
    let table = &parent.name;
    let columns = match (names, parent.primary_key()) {
        ([], Some((_, index))) => index.key_columns().collect(),
        ([], None) => {
            return Err(error!(
                UNDEFINED_OBJECT,
                "there is no primary key for referenced table \"{table}\""
            ));
        }
        _ => column_ids(parent, names)?,
    };
    let is_distinct = columns.iter().enumerate().all(|(at, id)| !columns[..at].contains(id));
    if is_distinct && parent.referenceable_index(&columns).is_some() {
        return Ok(columns);
    }
    let mut indexes = parent.uniques().filter_map(|(_, unique)| parent.index(unique.index));
    if is_distinct
        && indexes.any(|index| index.keys.len() == columns.len() && index.leads_with(&columns))
    {
        return Err(error!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "cannot use a deferrable unique constraint for referenced table \"{table}\""
        ));
    }
    Err(error!(
        INVALID_FOREIGN_KEY,
        "there is no unique constraint matching given keys for referenced table \"{table}\""
    ))
}

/// No action may assign to a generated column.
fn check_actions(table: &Table, key: &ForeignKey) -> Result<()> {
    let mut columns = key.columns.iter().filter_map(|id| table.column(*id));
    let event = match (key.on_update, key.on_delete) {
        _ if columns.all(|column| column.generated.is_none()) => return Ok(()),
        (Action::Cascade | Action::SetNull | Action::SetDefault, _) => "UPDATE",
        (_, Action::SetNull | Action::SetDefault) => "DELETE",
        _ => return Ok(()),
    };
    Err(error!(
        SYNTAX_ERROR,
        "invalid ON {event} action for foreign key constraint containing generated column"
    ))
}
