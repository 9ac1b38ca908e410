//! GRANT and REVOKE on databases, schemas, tables, views and sequences.

use lockstep_catalog::{Access, Grant, Object, Oid, Privileges, Role};
use lockstep_values::{Env, Error, Result};

use crate::bind::{Relation, error};
use crate::ddl::Editor;
use crate::ddl::editor::wrong_kind;
use crate::sql::Name;
use crate::sql::access::{Objects, PrivilegeChange};
use crate::sql::ddl::{self, ObjectKind};
use crate::system;

impl Editor<'_> {
    pub(super) fn change_privileges(&mut self, change: &PrivilegeChange) -> Result<()> {
        let objects = match &change.objects {
            Objects::Named(names) => {
                names.iter().map(|name| self.grant_target(change.kind, name)).collect()
            }
            Objects::AllInSchemas(schemas) => self.all_in(change.kind, schemas),
        }?;
        let grantee = |role: &ddl::Role| match role {
            ddl::Role::Named(name) if name == "public" => Ok(Role::PUBLIC),
            role => self.role(role).map(|role| role.id),
        };
        let grantees = change.grantees.iter().map(grantee).collect::<Result<Vec<_>>>()?;
        if change.is_grant && change.grant_option && grantees.contains(&Role::PUBLIC) {
            let message = "grant options can only be granted to roles";
            return Err(error!(INVALID_GRANT_OPERATION, "{message}"));
        }
        for id in objects {
            self.context.check_interrupt()?;
            let changed = self.with_privileges(self.object(id)?, change, &grantees)?;
            self.schema.put(changed);
        }
        Ok(())
    }

    fn grant_target(&self, kind: ObjectKind, name: &Name) -> Result<Oid> {
        match kind {
            ObjectKind::Schema if system::is_schema(&name.name) => Err(on_system_object()),
            ObjectKind::Table => match self.names().relation(name)? {
                Relation::System(_) => Err(on_system_object()),
                Relation::Index(..) => Err(wrong_kind(&name.name, kind)),
                relation => Ok(relation.oid()),
            },
            _ => self.locate(kind, name),
        }
    }

    fn all_in(&self, kind: ObjectKind, schemas: &[String]) -> Result<Vec<Oid>> {
        let is_wanted = |object: &&Object| match object {
            Object::Table(_) | Object::View(_) => kind == ObjectKind::Table,
            Object::Sequence(_) => kind == ObjectKind::Sequence,
            _ => false,
        };
        let mut ids = Vec::new();
        for schema in schemas {
            let namespace = self.grant_target(ObjectKind::Schema, &Name::unqualified(schema))?;
            self.authority().require(namespace, Privileges::USAGE)?;
            ids.extend(self.schema.dependents(namespace).filter(is_wanted).map(Object::id));
        }
        Ok(ids)
    }

    fn with_privileges(
        &self,
        object: &Object,
        change: &PrivilegeChange,
        grantees: &[Oid],
    ) -> Result<Object> {
        let asked = change.privileges.unwrap_or(object.privileges());
        if let Some((_, name, _)) = (asked - object.privileges()).each().next() {
            let kind = object.kind_name();
            return Err(error!(
                INVALID_GRANT_OPERATION,
                "invalid privilege type {name} for {kind}"
            ));
        }
        let (grantor, privileges) = self.grantor(object, asked);
        if privileges.is_empty() && self.authority().privileges(object).is_empty() {
            return Err(self.authority().denied(object.id()));
        }
        if privileges.is_empty() || (privileges != asked && change.privileges.is_some()) {
            self.context.warning(shortfall(object, change.is_grant, privileges));
        }
        if privileges.is_empty() {
            return Ok(object.clone());
        }
        let mut grants = object.grants().into_owned();
        if change.is_grant {
            let grantable = if change.grant_option { privileges } else { Privileges::NONE };
            for &grantee in grantees {
                Grant { grantee, grantor, privileges, grantable }.add_to(&mut grants);
            }
        } else {
            let is_named =
                |it: &&mut Grant| it.grantor == grantor && grantees.contains(&it.grantee);
            for grant in grants.iter_mut().filter(is_named) {
                grant.grantable = grant.grantable - privileges;
                if !change.grant_option {
                    grant.privileges = grant.privileges - privileges;
                }
            }
            if drop_unfounded(&mut grants, object.access().owner) && !change.cascade {
                return Err(error!(DEPENDENT_OBJECTS_STILL_EXIST, "dependent privileges exist")
                    .with_hint("Use CASCADE to revoke them too."));
            }
        }
        Ok(object.with_access(Access { grants: Some(grants), owner: object.access().owner }))
    }

    /// The role in whose name the current one can pass on the most of `asked`, and that part.
    fn grantor(&self, object: &Object, asked: Privileges) -> (Oid, Privileges) {
        let authority = self.authority();
        if authority.owns(object) {
            return (object.access().owner, asked);
        }
        let grants = object.grants();
        let offers =
            authority.inherited().into_iter().map(|role| (role, options(&grants, role) & asked));
        let best = offers.rev().max_by_key(|(_, privileges)| privileges.each().count());
        best.unwrap_or((authority.role, Privileges::NONE))
    }
}

fn options(grants: &[Grant], role: Oid) -> Privileges {
    let own = grants.iter().filter(|grant| grant.grantee == role);
    own.fold(Privileges::NONE, |all, grant| all | grant.grantable)
}

/// Removes the privileges that no chain of grant options leads to from the owner, and returns
/// whether there were any.
pub(super) fn drop_unfounded(grants: &mut Vec<Grant>, owner: Oid) -> bool {
    let none = Privileges::NONE;
    let mut founded: Vec<_> =
        grants.iter().map(|it| Grant { privileges: none, grantable: none, ..*it }).collect();
    loop {
        let within_options = |grant: &Grant| {
            let may = if grant.grantor == owner {
                grant.privileges
            } else {
                options(&founded, grant.grantor)
            };
            Grant { privileges: grant.privileges & may, grantable: grant.grantable & may, ..*grant }
        };
        let next: Vec<_> = grants.iter().map(within_options).collect();
        if next == founded {
            break;
        }
        founded = next;
    }
    let lost_any = founded != *grants;
    founded.retain(|grant| !grant.privileges.is_empty());
    *grants = founded;
    lost_any
}

fn shortfall(object: &Object, is_grant: bool, done: Privileges) -> Error {
    let (how_many, name) = (if done.is_empty() { "no" } else { "not all" }, object.name());
    match is_grant {
        true => error!(
            WARNING_PRIVILEGE_NOT_GRANTED,
            "{how_many} privileges were granted for \"{name}\""
        ),
        false => error!(
            WARNING_PRIVILEGE_NOT_REVOKED,
            "{how_many} privileges could be revoked for \"{name}\""
        ),
    }
}

fn on_system_object() -> Error {
    Error::unsupported("a privilege on a system catalog or schema")
}
