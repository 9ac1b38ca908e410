//! CREATE, ALTER and DROP ROLE, and membership, by the rules of PostgreSQL 15.

use std::slice;

use lockstep_catalog::{FIRST_ID, Membership, Object, Role};
use lockstep_values::{Error, Result, Type, Value, text};

use crate::authority::role_named;
use crate::bind::error;
use crate::ddl::Editor;
use crate::ddl::dependency::Item;
use crate::ddl::drop::MAX_LISTED;
use crate::password;
use crate::sql::access::RoleOption;
use crate::sql::ddl;

impl Editor<'_> {
    pub(super) fn create_role(&mut self, name: &str, options: &[RoleOption]) -> Result<()> {
        if !self.authority().has(|role| role.create_role) {
            return Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied to create role"));
        }
        self.check_role_name(name)?;
        let role = Role::new(self.new_id()?, name);
        self.put_role(role, options)
    }

    pub(super) fn alter_role(&mut self, role: &ddl::Role, options: &[RoleOption]) -> Result<()> {
        let role = self.alterable(role)?;
        let is_own_password =
            role.id == self.names().role && matches!(options, [RoleOption::Password(_)]);
        if !is_own_password {
            self.require_manager(&role)?;
        }
        self.put_role(role, options)
    }

    pub(super) fn rename_role(&mut self, role: &ddl::Role, to: &str) -> Result<()> {
        let role = self.alterable(role)?;
        if role.id == Role::POSTGRES || self.is_in_use(&role) {
            return Err(Error::unsupported("renaming postgres or the session's own role"));
        }
        self.check_role_name(to)?;
        self.require_manager(&role)?;
        self.schema.put(Role { name: to.to_owned(), ..role });
        Ok(())
    }

    pub(super) fn drop_role(&mut self, name: &str, if_exists: bool) -> Result<()> {
        if !self.authority().has(|role| role.create_role) {
            return Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied to drop role"));
        }
        let found = role_named(&self.schema, name).cloned();
        let Some(role) = self.if_exists(if_exists, found)? else { return Ok(()) };
        if self.is_in_use(&role) {
            return Err(error!(OBJECT_IN_USE, "current user cannot be dropped"));
        }
        self.require_manager(&role)?;
        if role.id < FIRST_ID {
            return Err(error!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "cannot drop role {name} because it is required by the database system"
            ));
        }
        let (mut members, mut obstacles) = (Vec::new(), Vec::new());
        for dependent in self.schema.dependents(role.id) {
            match dependent {
                Object::Role(member) => members.push(Role::clone(member)),
                _ if obstacles.len() < MAX_LISTED => obstacles.push(self.tie(dependent, &role)),
                _ => {}
            }
        }
        if !obstacles.is_empty() {
            obstacles.dedup();
            return Err(error!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "role \"{name}\" cannot be dropped because some objects depend on it"
            )
            .with_detail(obstacles.join("\n"))
            .with_hint("Run REASSIGN OWNED and DROP OWNED in each database first."));
        }
        for mut member in members {
            member.member_of.retain(|membership| membership.role != role.id);
            self.schema.put(member);
        }
        self.schema.remove(role.id);
        Ok(())
    }

    fn tie(&self, object: &Object, role: &Role) -> String {
        let database = self.schema.database_of(object);
        if database != self.names().database && database != object.id() {
            return format!("objects in {}", Item::Object(database).describe(self.names()));
        }
        let tie = if object.access().owner == role.id { "owner of" } else { "privileges for" };
        format!("{tie} {}", Item::Object(object.id()).describe(self.names()))
    }

    fn is_in_use(&self, role: &Role) -> bool {
        [self.names().role, self.context.session_role(), self.context.login_role()]
            .contains(&role.id)
    }

    /// A copy to edit and put back.
    pub(super) fn alterable(&self, role: &ddl::Role) -> Result<Role> {
        let role = self.role(role)?;
        if role.id < FIRST_ID && role.id != Role::POSTGRES {
            return Err(reserved(&role.name));
        }
        Ok(role.clone())
    }

    /// CREATEROLE must give no way to become a superuser.
    pub(super) fn require_manager(&self, role: &Role) -> Result<()> {
        let authority = self.authority();
        if self.leads_to_superuser(role) {
            return authority.require_superuser("manage a superuser or a member of one");
        }
        if authority.has(|role| role.create_role) {
            return Ok(());
        }
        Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied to manage role \"{}\"", role.name))
    }

    fn leads_to_superuser(&self, role: &Role) -> bool {
        let authority = self.authority();
        authority.of(role.id).memberships().into_iter().any(|id| authority.of(id).is_superuser())
    }

    fn check_role_name(&self, name: &str) -> Result<()> {
        if name.starts_with("pg_") || name == "public" || name == "none" {
            return Err(reserved(name));
        }
        match self.schema.role_named(name) {
            Some(_) => Err(error!(DUPLICATE_OBJECT, "role \"{name}\" already exists")),
            None => Ok(()),
        }
    }

    fn put_role(&mut self, mut role: Role, options: &[RoleOption]) -> Result<()> {
        let itself = ddl::Role::Named(role.name.clone());
        let itself = slice::from_ref(&itself);
        let mut memberships = Vec::new();
        for option in options {
            match option {
                RoleOption::Superuser(false) if role.id == Role::POSTGRES => {
                    return Err(Error::unsupported("making postgres an ordinary role"));
                }
                RoleOption::Superuser(on) => {
                    if *on {
                        self.authority().require_superuser("make a superuser")?;
                    }
                    role.superuser = *on;
                }
                RoleOption::Inherit(on) => role.inherit = *on,
                RoleOption::CreateRole(on) => role.create_role = *on,
                RoleOption::CreateDatabase(on) => role.create_database = *on,
                RoleOption::Login(on) => role.login = *on,
                RoleOption::ConnectionLimit(limit) => role.connection_limit = limit_of(*limit)?,
                RoleOption::Password(None) => role.verifier = None,
                RoleOption::Password(Some(text)) if text.is_empty() => {
                    self.notice("an empty string is no password, so the role has none".to_owned());
                    role.verifier = None;
                }
                RoleOption::Password(Some(text)) => password::set(&mut role, text)?,
                RoleOption::ValidUntil(time) => {
                    let time = text::parse(&Type::TimestampTz, time, &self.names())?;
                    if let Value::TimestampTz(time) = time {
                        role.valid_until = Some(time);
                    }
                }
                RoleOption::InRoles(groups) => memberships.push((&groups[..], itself, false)),
                RoleOption::Members(members) => memberships.push((itself, members, false)),
                RoleOption::Admins(members) => memberships.push((itself, members, true)),
            }
        }
        self.schema.put(role);
        memberships.into_iter().try_for_each(|(groups, members, admin)| {
            self.change_memberships(true, groups, members, admin)
        })
    }

    pub(super) fn change_memberships(
        &mut self,
        is_grant: bool,
        groups: &[ddl::Role],
        members: &[ddl::Role],
        admin: bool,
    ) -> Result<()> {
        for group in groups {
            let group = self.role(group)?.clone();
            if self.leads_to_superuser(&group) || !self.authority().administers(group.id) {
                self.require_manager(&group)?;
            }
            for member in members {
                let mut member = self.alterable(member)?;
                if is_grant {
                    self.admit(&group, &mut member, admin)?;
                } else {
                    self.expel(&group, &mut member, admin);
                }
                self.schema.put(member);
            }
        }
        Ok(())
    }

    fn admit(&mut self, group: &Role, member: &mut Role, admin: bool) -> Result<()> {
        let (name, grantor) = (&group.name, self.names().role);
        if group.id == Role::DATABASE_OWNER {
            return Err(Error::unsupported("an explicit member of pg_database_owner"));
        }
        if self.authority().of(group.id).memberships().contains(&member.id) {
            return Err(error!(
                INVALID_GRANT_OPERATION,
                "role \"{name}\" is a member of role \"{}\"", member.name
            ));
        }
        match member.member_of.iter_mut().find(|it| it.role == group.id) {
            Some(held) if held.admin || !admin => self
                .notice(format!("role \"{}\" is already a member of role \"{name}\"", member.name)),
            Some(held) => held.admin = true,
            None => member.member_of.push(Membership { role: group.id, grantor, admin }),
        }
        Ok(())
    }

    fn expel(&self, group: &Role, member: &mut Role, only_admin: bool) {
        match member.member_of.iter().position(|it| it.role == group.id) {
            Some(at) if only_admin => member.member_of[at].admin = false,
            Some(at) => _ = member.member_of.remove(at),
            None => self.context.warning(error!(
                WARNING,
                "role \"{}\" is not a member of role \"{}\"", member.name, group.name
            )),
        }
    }
}

fn limit_of(written: i64) -> Result<Option<u32>> {
    match i32::try_from(written) {
        Ok(limit @ -1..) => Ok(u32::try_from(limit).ok()),
        _ => Err(Error::invalid_parameter(format!("invalid connection limit: {written}"))),
    }
}

fn reserved(name: &str) -> Error {
    error!(RESERVED_NAME, "role name \"{name}\" is reserved")
}
