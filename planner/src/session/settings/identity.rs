//! The two settings that say who a session is. They hold roles by id, so that a new role gains no
//! session by taking an old one's name.

use std::sync::Arc;

use lockstep_catalog::{Oid, Role};
use lockstep_values::{Error, Result};

use super::{Assignment, Scoped, Settings};
use crate::authority::Authority;
use crate::bind::error;

const ROLE: &str = "role";
const SESSION_AUTHORIZATION: &str = "session_authorization";

pub(in crate::session) fn is_identity(name: &str) -> bool {
    name.eq_ignore_ascii_case(ROLE) || name.eq_ignore_ascii_case(SESSION_AUTHORIZATION)
}

/// Whether RESET ALL leaves it alone.
pub(super) fn survives_reset(name: &str) -> bool {
    is_identity(name) || name == "is_superuser"
}

impl Settings {
    pub(crate) fn session_user(&self) -> &str {
        self.values.get(SESSION_AUTHORIZATION).map_or("", |name| name)
    }

    pub(crate) fn current_user(&self) -> &str {
        let role = self.values.get(ROLE).filter(|name| &***name != "none");
        role.map_or(self.session_user(), |name| name)
    }

    /// SET ROLE or SET SESSION AUTHORIZATION. `login` is the role that logged in.
    pub(in crate::session) fn assume(
        &mut self,
        name: &str,
        value: Option<&str>,
        login: Authority<'_>,
    ) -> Result<()> {
        let named = |name: &str| {
            let missing = || Error::invalid_parameter(format!("role \"{name}\" does not exist"));
            login.schema.role_named(name).ok_or_else(missing)
        };
        let with_id = |id: Oid| {
            let role = login.schema.role(id);
            role.ok_or_else(|| error!(UNDEFINED_OBJECT, "role {id} was concurrently dropped"))
        };
        if name.eq_ignore_ascii_case(SESSION_AUTHORIZATION) {
            let role = value.map_or_else(|| with_id(login.role), named)?;
            if role.id != login.role {
                login.require_superuser("set session authorization")?;
            }
            return self.authorize(role);
        }
        let origin = Arc::clone(&self.origin);
        match value.or(origin.values.get(ROLE).map(|name| &**name)).unwrap_or("none") {
            "none" => self.take_role(with_id(self.session_role)?, "none"),
            name if login.of(self.session_role).may_become(named(name)?.id) => {
                self.take_role(named(name)?, name)
            }
            name => Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied to set role \"{name}\"")),
        }
    }

    fn authorize(&mut self, role: &Role) -> Result<()> {
        self.session_role = role.id;
        self.values.insert(SESSION_AUTHORIZATION.into(), role.name.as_str().into());
        self.take_role(role, "none")
    }

    fn take_role(&mut self, role: &Role, shown: &str) -> Result<()> {
        self.values.insert(ROLE.into(), shown.into());
        self.values.insert("is_superuser".into(), if role.superuser { "on" } else { "off" }.into());
        Arc::make_mut(&mut self.options.planning).role = role.id;
        let search_path = self.get("search_path").unwrap_or_default().to_owned();
        self.options.derive("search_path", search_path, &role.name).map(drop)
    }
}

impl Scoped {
    pub(in crate::session) fn assume(
        &mut self,
        Assignment { name, value, local }: &Assignment,
        login: Authority<'_>,
    ) -> Result<()> {
        Arc::make_mut(&mut self.current).assume(name, value.as_deref(), login)?;
        if !local {
            Arc::make_mut(&mut self.lasting).assume(name, value.as_deref(), login)?;
        }
        Ok(())
    }
}
