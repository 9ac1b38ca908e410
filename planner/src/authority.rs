//! What a role may do (manual §5.8 and chapter 21).
//!
//! A query is checked once, when it is planned: the binder lists its [`Need`]s, and a plan is kept
//! only for the schema version and the role that it was made for. DDL is checked as it finds its
//! objects, and functions check for themselves when called.

use lockstep_catalog::{Object, Oid, Privileges, Role, Schema, Sequence};
use lockstep_values::{Error, Result};

use crate::bind::error;

/// A role, in one database and one version of the schema. One that has been dropped has only what
/// everyone has.
#[derive(Clone, Copy)]
pub(crate) struct Authority<'a> {
    pub schema: &'a Schema,
    pub database: Oid,
    pub role: Oid,
}

/// Privileges without which a statement may not run.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Need {
    /// The owner of the view that names the relation, or else the current role.
    pub role: Oid,
    pub relation: Oid,
    pub privileges: Privileges,
}

impl Authority<'_> {
    pub(crate) fn of(self, role: Oid) -> Self {
        Authority { role, ..self }
    }

    pub(crate) fn is_superuser(self) -> bool {
        self.role == Role::POSTGRES || self.schema.role(self.role).is_some_and(|it| it.superuser)
    }

    /// Whether it is a superuser, or has the attribute. Attributes are never inherited.
    pub(crate) fn has(self, attribute: fn(&Role) -> bool) -> bool {
        self.schema.role(self.role).is_some_and(|role| role.superuser || attribute(role))
    }

    /// Itself, and every role that it is a member of, however indirectly.
    pub(crate) fn memberships(self) -> Vec<Oid> {
        self.reach(|_| true)
    }

    /// Itself, and the roles whose privileges it has without SET ROLE.
    pub(crate) fn inherited(self) -> Vec<Oid> {
        self.reach(|role| role.inherit)
    }

    fn reach(self, follows: fn(&Role) -> bool) -> Vec<Oid> {
        let database_owner = self.schema.database(self.database).map(|it| it.access.owner);
        let (mut found, mut next) = (vec![self.role], 0);
        while let Some(&id) = found.get(next) {
            next += 1;
            let Some(role) = self.schema.role(id).filter(|role| follows(role)) else { continue };
            let implicit = (database_owner == Some(id)).then_some(Role::DATABASE_OWNER);
            for group in role.member_of.iter().map(|it| it.role).chain(implicit) {
                if !found.contains(&group) {
                    found.push(group);
                }
            }
        }
        found
    }

    pub(crate) fn may_become(self, role: Oid) -> bool {
        self.is_superuser() || self.memberships().contains(&role)
    }

    pub(crate) fn acts_for(self, role: Oid) -> bool {
        self.role == role || self.is_superuser() || self.inherited().contains(&role)
    }

    /// Whether it has ADMIN OPTION on the role.
    pub(crate) fn administers(self, role: Oid) -> bool {
        let roles = self.memberships().into_iter().filter_map(|id| self.schema.role(id));
        self.is_superuser()
            || roles.flat_map(|it| &it.member_of).any(|it| it.role == role && it.admin)
    }

    /// Whether it may see the statements of `role`.
    pub(crate) fn may_watch(self, role: Oid) -> bool {
        self.acts_for(role) || self.acts_for(Role::READ_ALL_STATS)
    }

    pub(crate) fn owns(self, object: &Object) -> bool {
        self.acts_for(object.access().owner)
    }

    pub(crate) fn privileges(self, object: &Object) -> Privileges {
        if self.is_superuser() {
            return object.privileges();
        }
        let roles = self.inherited();
        let mut held = Privileges::NONE;
        for grant in object.grants().iter() {
            if grant.grantee == Role::PUBLIC || roles.contains(&grant.grantee) {
                held |= grant.privileges;
            }
        }
        let writes = Privileges::INSERT | Privileges::UPDATE | Privileges::DELETE;
        for (role, privileges) in
            [(Role::READ_ALL_DATA, Privileges::SELECT), (Role::WRITE_ALL_DATA, writes)]
        {
            if roles.contains(&role) {
                let is_schema = matches!(object, Object::Namespace(_));
                held |= if is_schema { Privileges::USAGE } else { privileges };
            }
        }
        held & object.privileges()
    }

    /// The privileges that it may pass on.
    pub(crate) fn grantable(self, object: &Object) -> Privileges {
        if self.owns(object) {
            return object.privileges();
        }
        let (roles, grants) = (self.inherited(), object.grants());
        let own = grants.iter().filter(|grant| roles.contains(&grant.grantee));
        own.fold(Privileges::NONE, |all, grant| all | grant.grantable)
    }

    pub(crate) fn holds_any(self, id: Oid, any: Privileges) -> bool {
        self.is_superuser()
            || self.schema.get(id).is_some_and(|object| self.privileges(object).intersects(any))
    }

    pub(crate) fn require_any(self, id: Oid, any: Privileges) -> Result<()> {
        if self.holds_any(id, any) { Ok(()) } else { Err(self.denied(id)) }
    }

    pub(crate) fn require(self, id: Oid, all: Privileges) -> Result<()> {
        let held = self.schema.get(id).map(|object| self.privileges(object));
        if held.is_some_and(|held| held.contains(all)) { Ok(()) } else { Err(self.denied(id)) }
    }

    pub(crate) fn check_needs(self, needs: &[Need]) -> Result<()> {
        needs.iter().try_for_each(|need| self.of(need.role).require(need.relation, need.privileges))
    }

    pub(crate) fn denied(self, id: Oid) -> Error {
        let (kind, name) = self.describe(id);
        error!(INSUFFICIENT_PRIVILEGE, "permission denied for {kind} {name}")
    }

    /// An index belongs to the owner of its table.
    pub(crate) fn require_owner(self, id: Oid) -> Result<()> {
        let owned = self.schema.index(id).map_or(id, |(table, _)| table.id);
        if self.schema.get(owned).is_some_and(|object| self.owns(object)) {
            return Ok(());
        }
        let (kind, name) = self.describe(id);
        Err(error!(INSUFFICIENT_PRIVILEGE, "must be owner of {kind} {name}"))
    }

    fn describe(&self, id: Oid) -> (&'static str, &str) {
        match (self.schema.get(id), self.schema.index(id)) {
            (Some(object), _) => (object.kind_name(), object.name()),
            (None, index) => ("index", index.map_or("", |(_, index)| &index.name)),
        }
    }

    pub(crate) fn require_superuser(self, action: &str) -> Result<()> {
        match self.is_superuser() {
            true => Ok(()),
            false => Err(error!(INSUFFICIENT_PRIVILEGE, "must be superuser to {action}")),
        }
    }

    pub(crate) fn require_member(self, role: Oid) -> Result<()> {
        if self.may_become(role) {
            return Ok(());
        }
        let name = self.schema.role(role).map_or("", |role| &role.name);
        Err(error!(INSUFFICIENT_PRIVILEGE, "must be member of role \"{name}\""))
    }

    /// For cancelling or ending a session that logged in as `role`.
    pub(crate) fn require_signal(self, role: Oid) -> Result<()> {
        if self.of(role).is_superuser() {
            return self.require_superuser("signal a superuser's session");
        }
        if self.acts_for(role) || self.acts_for(Role::SIGNAL_BACKEND) {
            return Ok(());
        }
        Err(error!(
            INSUFFICIENT_PRIVILEGE,
            "must be a member of the session's role or of pg_signal_backend"
        ))
    }

    /// An identity column's sequence advances for whoever may write the column.
    pub(crate) fn require_next_value(self, sequence: &Sequence) -> Result<()> {
        let is_identity = |table: &Oid| {
            let mut columns = self.schema.table(*table).into_iter().flat_map(|it| &it.columns);
            columns.any(|it| it.identity.is_some_and(|identity| identity.sequence == sequence.id))
        };
        let table = || sequence.owned_by.map(|owner| owner.table).filter(is_identity);
        let is_allowed = self.holds_any(sequence.id, Privileges::USAGE | Privileges::UPDATE)
            || table().is_some_and(|table| self.may_write(table));
        if is_allowed { Ok(()) } else { Err(self.denied(sequence.id)) }
    }

    /// Directly, or through views.
    fn may_write(self, table: Oid) -> bool {
        let writes = Privileges::INSERT | Privileges::UPDATE;
        let (mut relations, mut next) = (vec![table], 0);
        while let Some(&id) = relations.get(next) {
            next += 1;
            if self.holds_any(id, writes) {
                return true;
            }
            for view in self.schema.dependents(id).filter_map(|it| self.schema.view(it.id())) {
                if !relations.contains(&view.id) && self.of(view.access.owner).holds_any(id, writes)
                {
                    relations.push(view.id);
                }
            }
        }
        false
    }
}

pub(crate) fn role_named<'a>(schema: &'a Schema, name: &str) -> Result<&'a Role> {
    let role = schema.role_named(name).map(AsRef::as_ref);
    role.ok_or_else(|| error!(UNDEFINED_OBJECT, "role \"{name}\" does not exist"))
}
