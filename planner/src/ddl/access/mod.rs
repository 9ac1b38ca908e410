//! Roles, ownership and privileges, which change as the rest of the schema does.

mod grants;
mod owners;
mod roles;
mod settings;

use lockstep_catalog::{Access, Fill, Oid, Privileges, Role, Rule, Schema};
use lockstep_values::{Expr, Result};

use super::Editor;
use crate::authority::{Authority, role_named};
use crate::bind::error;
use crate::sql::access::AccessChange;
use crate::sql::ddl;

impl Editor<'_> {
    pub(super) fn change_access(&mut self, change: &AccessChange) -> Result<()> {
        match change {
            AccessChange::CreateRole { name, options } => self.create_role(name, options),
            AccessChange::AlterRole { role, options } => self.alter_role(role, options),
            AccessChange::RenameRole { role, to } => self.rename_role(role, to),
            AccessChange::DropRoles { names, if_exists } => {
                names.iter().try_for_each(|name| self.drop_role(name, *if_exists))
            }
            AccessChange::Configure(configure) => self.configure_sessions(configure),
            AccessChange::Membership { is_grant, roles, members, admin } => {
                self.change_memberships(*is_grant, roles, members, *admin)
            }
            AccessChange::Privileges(change) => self.change_privileges(change),
            AccessChange::ReassignOwned { roles, to } => self.reassign_owned(roles, to),
            AccessChange::DropOwned { roles, cascade } => self.drop_owned(roles, *cascade),
        }
    }

    pub(super) fn authority(&self) -> Authority<'_> {
        self.names().authority()
    }

    pub(super) fn role(&self, role: &ddl::Role) -> Result<&Role> {
        let id = match role {
            ddl::Role::Named(name) => return role_named(&self.schema, name),
            ddl::Role::Current => self.names().role,
            ddl::Role::Session => self.context.session_role(),
        };
        let role = self.schema.role(id).map(AsRef::as_ref);
        role.ok_or_else(|| error!(UNDEFINED_OBJECT, "role {id} was concurrently dropped"))
    }

    /// For a new object of the current role's, or of one that it may become.
    pub(super) fn new_access(&self, owner: Option<&ddl::Role>) -> Result<Access> {
        let owner = self.role(owner.unwrap_or(&ddl::Role::Current))?.id;
        self.authority().require_member(owner)?;
        Ok(Access::owned_by(owner))
    }

    /// A session's temporary schema goes by the database's TEMPORARY privilege.
    pub(super) fn require_create_in(&self, namespace: Oid) -> Result<()> {
        if self.is_own_temporary(namespace) {
            return self.require_temporary();
        }
        self.authority().require(namespace, Privileges::CREATE)
    }

    pub(super) fn require_temporary(&self) -> Result<()> {
        let authority = self.authority();
        authority.require(authority.database, Privileges::TEMPORARY)
    }

    fn is_own_temporary(&self, namespace: Oid) -> bool {
        self.schema.namespace(namespace).is_some_and(|it| it.name == self.names().temp_schema)
    }

    /// The owner of a schema may also drop what others have in it.
    pub(super) fn require_may_drop(&self, id: Oid) -> Result<()> {
        let authority = self.authority();
        let object = self.schema.index(id).map_or(id, |(table, _)| table.id);
        let parent = self.object(object)?.parent();
        let owns_schema =
            self.schema.namespace(parent).is_some_and(|it| authority.acts_for(it.access.owner));
        if owns_schema || self.is_own_temporary(id) { Ok(()) } else { authority.require_owner(id) }
    }
}

/// A job fills a new column, or validates a check, with no role behind it. So the sequences that it
/// will advance are checked beforehand.
pub(super) fn check_fills(before: &Schema, authority: Authority<'_>) -> Result<()> {
    if authority.is_superuser() {
        return Ok(());
    }
    let altered = before.differences(authority.schema);
    for (old, new) in altered.filter_map(|(old, new)| Some((old?.as_table()?, new?.as_table()?))) {
        let added = new.columns.iter().filter(|column| old.column(column.id).is_none());
        let fills = added.filter_map(|column| match &column.fill {
            Fill::Computed { expr, .. } => Some(expr),
            Fill::Constant(_) => None,
        });
        let checks = new.constraints.iter().filter_map(|it| match &it.rule {
            Rule::Check(expr)
                if old.constraint(it.id).is_none_or(|was| was.validated != it.validated) =>
            {
                Some(expr)
            }
            _ => None,
        });
        let mut drawn = Vec::new();
        for expr in fills.chain(checks) {
            expr.walk(&mut |part| match part {
                Expr::Call { callee, args } if callee.name() == "nextval" => {
                    drawn.push(match &args[..] {
                        [Expr::Const { value, .. }] => value.as_int(),
                        _ => None,
                    })
                }
                _ => {}
            });
        }
        for id in drawn {
            match id.and_then(|id| authority.schema.sequence(id as Oid)) {
                Some(sequence) => authority.require_next_value(sequence)?,
                None => {
                    authority.require_superuser("advance a computed sequence in a schema change")?
                }
            }
        }
    }
    Ok(())
}
