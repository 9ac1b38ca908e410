//! Statements about roles, ownership and privileges.

use lockstep_catalog::Privileges;

use super::Name;
use super::ddl::{ObjectKind, Role};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum AccessChange {
    CreateRole {
        name: String,
        options: Vec<RoleOption>,
    },
    AlterRole {
        role: Role,
        options: Vec<RoleOption>,
    },
    RenameRole {
        role: Role,
        to: String,
    },
    DropRoles {
        names: Vec<String>,
        if_exists: bool,
    },
    Configure(Configure),
    /// With `admin`, a grant includes ADMIN OPTION, and a revocation takes only that.
    Membership {
        is_grant: bool,
        roles: Vec<Role>,
        members: Vec<Role>,
        admin: bool,
    },
    Privileges(PrivilegeChange),
    ReassignOwned {
        roles: Vec<Role>,
        to: Role,
    },
    DropOwned {
        roles: Vec<Role>,
        cascade: bool,
    },
}

impl AccessChange {
    pub(super) fn command(&self) -> &'static str {
        match self {
            Self::CreateRole { .. } => "CREATE ROLE",
            Self::Configure(Configure { role: None, .. }) => "ALTER DATABASE",
            Self::AlterRole { .. } | Self::RenameRole { .. } | Self::Configure(_) => "ALTER ROLE",
            Self::DropRoles { .. } => "DROP ROLE",
            Self::Membership { is_grant: true, .. } => "GRANT ROLE",
            Self::Membership { is_grant: false, .. } => "REVOKE ROLE",
            Self::Privileges(PrivilegeChange { is_grant: true, .. }) => "GRANT",
            Self::Privileges(PrivilegeChange { is_grant: false, .. }) => "REVOKE",
            Self::ReassignOwned { .. } => "REASSIGN OWNED",
            Self::DropOwned { .. } => "DROP OWNED",
        }
    }

    pub(crate) fn holds_password(&self) -> bool {
        matches!(self, Self::CreateRole { options, .. } | Self::AlterRole { options, .. }
            if options.iter().any(|option| matches!(option, RoleOption::Password(Some(_)))))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum RoleOption {
    Superuser(bool),
    Inherit(bool),
    CreateRole(bool),
    CreateDatabase(bool),
    Login(bool),
    ConnectionLimit(i64),
    Password(Option<String>),
    ValidUntil(String),
    /// The roles that it joins.
    InRoles(Vec<Role>),
    /// The roles that join it, without and with ADMIN OPTION.
    Members(Vec<Role>),
    Admins(Vec<Role>),
}

/// SET or RESET, for the sessions of a role, of a database, or of a role in a database.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Configure {
    pub role: Option<Role>,
    pub database: Option<String>,
    /// `None` is ALL.
    pub setting: Option<String>,
    /// Empty to reset it.
    pub values: Vec<String>,
}

/// GRANT or REVOKE, on objects.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PrivilegeChange {
    pub is_grant: bool,
    /// `None` is ALL.
    pub privileges: Option<Privileges>,
    /// `Table` stands for views too.
    pub kind: ObjectKind,
    pub objects: Objects,
    pub grantees: Vec<Role>,
    /// A grant includes GRANT OPTION, and a revocation takes only that.
    pub grant_option: bool,
    pub cascade: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Objects {
    Named(Vec<Name>),
    AllInSchemas(Vec<String>),
}
