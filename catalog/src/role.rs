//! Roles, which belong to the whole cluster, and their memberships.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use crate::{NameKind, Object, Oid, Schema};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Role {
    pub id: Oid,
    pub name: String,
    pub superuser: bool,
    pub inherit: bool,
    pub create_role: bool,
    pub create_database: bool,
    pub login: bool,
    pub connection_limit: Option<u32>,
    /// A SCRAM verifier, in PostgreSQL's text form.
    pub verifier: Option<String>,
    /// When the password expires, as a `timestamptz`.
    pub valid_until: Option<i64>,
    pub member_of: Vec<Membership>,
    /// What `ALTER ROLE ... SET` has set, for each database or for all (zero).
    pub settings: Vec<(Oid, Vec<(String, String)>)>,
    /// Only the first superuser has one: the secret from which every node makes up the same salt
    /// for a user who does not exist.
    pub decoy_seed: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Membership {
    pub role: Oid,
    pub grantor: Oid,
    /// Whether the member may admit and remove others.
    pub admin: bool,
}

/// These exist without being stored. Only the first can be altered, and is stored from then on.
static BUILT_IN: LazyLock<[Arc<Role>; 8]> = LazyLock::new(|| {
    let within = |role| Membership { role, grantor: Role::POSTGRES, admin: false };
    let postgres = Role::new(Role::POSTGRES, "postgres");
    [
        Role { superuser: true, create_role: true, create_database: true, login: true, ..postgres },
        Role::new(Role::DATABASE_OWNER, "pg_database_owner"),
        Role::new(Role::READ_ALL_DATA, "pg_read_all_data"),
        Role::new(Role::WRITE_ALL_DATA, "pg_write_all_data"),
        Role {
            member_of: vec![within(Role::READ_ALL_SETTINGS), within(Role::READ_ALL_STATS)],
            ..Role::new(Role::MONITOR, "pg_monitor")
        },
        Role::new(Role::READ_ALL_SETTINGS, "pg_read_all_settings"),
        Role::new(Role::READ_ALL_STATS, "pg_read_all_stats"),
        Role::new(Role::SIGNAL_BACKEND, "pg_signal_backend"),
    ]
    .map(Arc::new)
});

impl Role {
    /// Stands for every role, as a grantee.
    pub const PUBLIC: Oid = 0;
    /// The first superuser, which stays one.
    pub const POSTGRES: Oid = 10;
    /// Its one member is the owner of the current database.
    pub const DATABASE_OWNER: Oid = 6171;
    pub const READ_ALL_DATA: Oid = 6181;
    pub const WRITE_ALL_DATA: Oid = 6182;
    pub const READ_ALL_STATS: Oid = 3375;
    pub const SIGNAL_BACKEND: Oid = 4200;
    const MONITOR: Oid = 3373;
    const READ_ALL_SETTINGS: Oid = 3374;

    /// As `CREATE ROLE` makes it when given no options.
    pub fn new(id: Oid, name: &str) -> Role {
        Role {
            id,
            name: name.to_owned(),
            superuser: false,
            inherit: true,
            create_role: false,
            create_database: false,
            login: false,
            connection_limit: None,
            verifier: None,
            valid_until: None,
            member_of: Vec::new(),
            settings: Vec::new(),
            decoy_seed: Vec::new(),
        }
    }
}

impl Schema {
    pub fn role(&self, id: Oid) -> Option<&Arc<Role>> {
        match self.get(id) {
            Some(Object::Role(role)) => Some(role),
            _ => BUILT_IN.iter().find(|role| role.id == id),
        }
    }

    pub fn role_named(&self, name: &str) -> Option<&Arc<Role>> {
        let built_in = BUILT_IN.iter().find(|role| role.name == name).map(|role| role.id);
        self.role(built_in.or_else(|| self.lookup(0, NameKind::Role, name))?)
    }

    /// The built-in ones, and then the others in order of name.
    pub fn roles(&self) -> impl Iterator<Item = &Arc<Role>> {
        let created = self.cluster_wide().filter(|id| *id != Role::POSTGRES);
        BUILT_IN.iter().map(|role| role.id).chain(created).filter_map(|id| self.role(id))
    }
}
