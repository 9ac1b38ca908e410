//! OWNER TO, REASSIGN OWNED and DROP OWNED.

use lockstep_catalog::{Access, FIRST_ID, NameKind, Object, Oid, Privileges, Schema, Table};
use lockstep_values::Result;

use super::grants::drop_unfounded;
use crate::bind::error;
use crate::ddl::Editor;
use crate::ddl::dependency::{Item, owned_sequences};
use crate::sql::ddl;

impl Editor<'_> {
    /// The caller has seen that the current role owns the object.
    pub(in crate::ddl) fn change_owner(&mut self, id: Oid, role: &ddl::Role) -> Result<()> {
        let owner = self.role(role)?.id;
        let Some(object) = self.schema.get(id) else {
            self.context.warning(error!(WARNING, "an index always has the owner of its table"));
            return Ok(());
        };
        if object.access().owner == owner {
            return Ok(());
        }
        if matches!(object, Object::Sequence(sequence) if sequence.owned_by.is_some()) {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot change owner of sequence \"{}\"",
                object.name()
            )
            .with_detail("It has the owner of the table that it is linked to."));
        }
        self.require_transfer(object, owner)?;
        let sequences = owned_sequences(&self.schema, id, None);
        [id].into_iter().chain(sequences).try_for_each(|id| self.transfer(id, owner))
    }

    /// As [`Editor::change_owner`], for a table that is being edited.
    pub(in crate::ddl) fn change_table_owner(
        &mut self,
        table: &mut Table,
        role: &ddl::Role,
    ) -> Result<()> {
        self.change_owner(table.id, role)?;
        table.access = self.object(table.id)?.access().clone();
        Ok(())
    }

    /// Nobody gives away what the new owner could not have created.
    fn require_transfer(&self, object: &Object, owner: Oid) -> Result<()> {
        let authority = self.authority();
        authority.require_member(owner)?;
        match object {
            _ if authority.is_superuser() => Ok(()),
            Object::Database(_) => self.require_create_database(),
            Object::Namespace(it) => authority.require(it.database, Privileges::CREATE),
            _ if self.is_temporary(object.parent()) => Ok(()),
            _ => authority.of(owner).require(object.parent(), Privileges::CREATE),
        }
    }

    fn transfer(&mut self, id: Oid, owner: Oid) -> Result<()> {
        let object = self.object(id)?;
        let mut access = object.access().clone();
        access.transfer(owner);
        self.schema.put(object.with_access(access));
        Ok(())
    }

    pub(super) fn reassign_owned(&mut self, roles: &[ddl::Role], to: &ddl::Role) -> Result<()> {
        let heir = self.role(to)?.id;
        self.authority().require_member(heir)?;
        for role in roles {
            let (role, objects) = self.belongings(role)?;
            for object in objects.iter().filter(|object| object.access().owner == role) {
                self.require_transfer(object, heir)?;
                self.transfer(object.id(), heir)?;
            }
        }
        Ok(())
    }

    /// Drops what the roles own, but for databases, and revokes what they have been granted.
    pub(super) fn drop_owned(&mut self, roles: &[ddl::Role], cascade: bool) -> Result<()> {
        let mut owned = Vec::new();
        for role in roles {
            let (role, objects) = self.belongings(role)?;
            for object in objects {
                let owner = object.access().owner;
                if owner != role {
                    let mut grants = object.grants().into_owned();
                    grants.retain(|grant| grant.grantee != role);
                    drop_unfounded(&mut grants, owner);
                    self.schema.put(object.with_access(Access { owner, grants: Some(grants) }));
                } else if !matches!(object, Object::Database(_)) {
                    owned.push(Item::Object(object.id()));
                }
            }
        }
        self.drop_items(owned, cascade)
    }

    /// The role's id, and the databases and the objects of the current one that name it.
    fn belongings(&self, role: &ddl::Role) -> Result<(Oid, Vec<Object>)> {
        let role = self.role(role)?;
        if !self.authority().acts_for(role.id) {
            let name = &role.name;
            return Err(error!(
                INSUFFICIENT_PRIVILEGE,
                "must have the privileges of role \"{name}\""
            ));
        }
        if role.id < FIRST_ID {
            return Err(error!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "the objects of role {} are required by the database system", role.name
            ));
        }
        let is_here = |object: &&Object| {
            matches!(object, Object::Database(_))
                || self.schema.database_of(object) == self.names().database
        };
        Ok((role.id, self.schema.dependents(role.id).filter(is_here).cloned().collect()))
    }

    /// Gives each view that has been dropped and created again the owner and grants that it had.
    pub(crate) fn restore_view_access(&mut self, before: &Schema) -> Result<()> {
        let mut restored = Vec::new();
        for (old, new) in before.differences(&self.schema) {
            let (Some(Object::View(old)), None) = (old, new) else { continue };
            let id = self.schema.lookup(old.namespace, NameKind::Relation, &old.name);
            let Some(new @ Object::View(_)) = id.and_then(|id| self.schema.get(id)) else {
                continue;
            };
            // Its new text will run as its old owner.
            self.authority().require_member(old.access.owner)?;
            restored.push(new.with_access(old.access.clone()));
        }
        restored.into_iter().for_each(|view| self.schema.put(view));
        Ok(())
    }
}
