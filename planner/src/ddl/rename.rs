//! RENAME TO, SET SCHEMA and OWNER TO.

use lockstep_catalog::{NameKind, Object, Oid, Privileges, Table};
use lockstep_values::Result;

use super::Editor;
use super::dependency::owned_sequences;
use super::editor::{duplicate_relation, duplicate_type};
use super::table::check_constraint_name;
use crate::bind::error;
use crate::sql::Name;
use crate::sql::ddl::{ObjectChange, ObjectKind};

impl Editor<'_> {
    pub(super) fn alter_object(
        &mut self,
        kind: ObjectKind,
        name: &Name,
        if_exists: bool,
        change: &ObjectChange,
    ) -> Result<()> {
        // As in PostgreSQL, these two spellings serve for any relation.
        let found = match kind {
            ObjectKind::Table | ObjectKind::Index => self.relation(name).map(|(id, _)| id),
            _ => self.find(kind, name),
        };
        let Some(id) = self.if_exists(if_exists, found)? else { return Ok(()) };
        match change {
            ObjectChange::Rename(to) => self.rename(id, to),
            ObjectChange::SetSchema(schema) => self.set_schema(id, name, schema),
            ObjectChange::Owner(role) => self.change_owner(id, role),
        }
    }

    fn rename(&mut self, id: Oid, to: &str) -> Result<()> {
        if let Some((table, _)) = self.schema.index(id) {
            let mut table = Table::clone(table);
            self.rename_index(&mut table, id, to)?;
            self.schema.put(table);
            return Ok(());
        }
        let object = self.object(id)?.clone();
        match &object {
            Object::Database(_) => self.require_create_database()?,
            Object::Namespace(it) => self.authority().require(it.database, Privileges::CREATE)?,
            _ => self.require_create_in(object.parent())?,
        }
        match &object {
            Object::Database(_) if id == self.names().database => {
                return Err(error!(FEATURE_NOT_SUPPORTED, "current database cannot be renamed"));
            }
            Object::Database(_) => self.check_database_name(to)?,
            Object::Namespace(_) => self.check_schema_name(to)?,
            _ => self.check_free(&object, object.parent(), to)?,
        }
        self.edit_label(id, |label| to.clone_into(label.name))
    }

    /// An index and the constraint that makes it unique share one name.
    pub(super) fn rename_index(&self, table: &mut Table, id: Oid, to: &str) -> Result<()> {
        if self.is_relation_name(table, to) {
            return Err(duplicate_relation(to));
        }
        if table.unique_on(id).is_some() {
            check_constraint_name(table, to)?;
        }
        let indexes = table.indexes.iter_mut().filter(|index| index.id == id);
        let constraints = table.constraints.iter_mut().filter(|it| it.index() == Some(id));
        for name in indexes.map(|it| &mut it.name).chain(constraints.map(|it| &mut it.name)) {
            to.clone_into(name);
        }
        Ok(())
    }

    /// Fails unless an enum or a relation may have `name` in `namespace`.
    fn check_free(&self, object: &Object, namespace: Oid, name: &str) -> Result<()> {
        if matches!(object, Object::Enum(_)) {
            return self.check_type_name(namespace, name);
        }
        if self.has_relation(namespace, name) {
            return Err(duplicate_relation(name));
        }
        match self.schema.lookup(namespace, NameKind::Type, name) {
            Some(_) => Err(duplicate_type(name)),
            None => Ok(()),
        }
    }

    fn set_schema(&mut self, id: Oid, name: &Name, schema: &str) -> Result<()> {
        let Some(object) = self.schema.get(id) else {
            return Err(error!(WRONG_OBJECT_TYPE, "cannot change schema of index \"{name}\""));
        };
        if matches!(object, Object::Sequence(sequence) if sequence.owned_by.is_some()) {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot move an owned sequence into another schema"
            ));
        }
        let is_temporary = schema == "pg_temp" || self.is_temporary(object.parent());
        if is_temporary || self.is_temporary(self.namespace(schema)?) {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot move objects into or out of temporary schemas"
            ));
        }
        let namespace = self.namespace(schema)?;
        self.require_create_in(namespace)?;
        if namespace == object.parent() {
            return Ok(());
        }
        let moved = [id].into_iter().chain(owned_sequences(&self.schema, id, None));
        moved.into_iter().try_for_each(|id| self.move_object(id, namespace))
    }

    fn move_object(&mut self, id: Oid, namespace: Oid) -> Result<()> {
        let object = self.object(id)?;
        self.check_free(object, namespace, object.name())?;
        let mut indexes = object.as_table().into_iter().flat_map(|table| table.named_indexes());
        if let Some(index) = indexes.find(|index| self.has_relation(namespace, &index.name)) {
            return Err(duplicate_relation(&index.name));
        }
        drop(indexes);
        self.edit_label(id, |label| *label.parent = namespace)
    }
}
