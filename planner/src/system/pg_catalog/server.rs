//! What belongs to the server as a whole: databases, roles and time zones.

use lockstep_catalog::Oid;
use lockstep_values::datetime::{self, Interval, Zone};
use lockstep_values::{Env, Result, Value};

use super::PG_DATABASE;
use crate::session::Context;
use crate::system::rows::{Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] =
    &[DATABASE, DB_ROLE_SETTING, TABLESPACE, AUTHID, ROLES_VIEW, USER, TIMEZONE_NAMES];

pub(in crate::system) struct Role {
    pub oid: Oid,
    pub name: &'static str,
}

/// Owns every object, and holds every privilege.
pub(in crate::system) const SUPERUSER: Role = Role { oid: 10, name: "postgres" };
const DATABASE_OWNER: Role = Role { oid: 6171, name: "pg_database_owner" };

/// The others are those of PostgreSQL's predefined roles that tools ask about.
pub(in crate::system) const ROLES: [Role; 6] = [
    SUPERUSER,
    DATABASE_OWNER,
    Role { oid: 3373, name: "pg_monitor" },
    Role { oid: 3374, name: "pg_read_all_settings" },
    Role { oid: 3375, name: "pg_read_all_stats" },
    Role { oid: 4200, name: "pg_signal_backend" },
];

/// With any other owner for `public`, pg_dump would write a statement to restore it.
pub(in crate::system) fn owner_of_namespace(name: &str) -> Role {
    if name == "public" { DATABASE_OWNER } else { SUPERUSER }
}

const DEFAULT_TABLESPACE: Oid = 1663;

const DATABASE: Declaration = Declaration::table(
    "pg_database",
    PG_DATABASE,
    "oid oid, datname name, datdba oid, encoding int4 = 6, datlocprovider char = c,
     datistemplate bool = f, datallowconn bool = t, datconnlimit int4 = -1, datfrozenxid xid = 0,
     datminmxid xid = 0, dattablespace oid, datcollate text = C, datctype text = C,
     daticulocale text, datcollversion text, datacl aclitem[]",
)
.filled_by(|context, rows| {
    for database in context.schema().databases() {
        set!(rows.add(), oid: database.id, datname: &database.name, datdba: SUPERUSER.oid,
            dattablespace: DEFAULT_TABLESPACE);
    }
    Ok(())
});

const DB_ROLE_SETTING: Declaration = Declaration::table(
    "pg_db_role_setting",
    2964,
    "setdatabase oid, setrole oid = 0, setconfig text[]",
)
.filled_by(|context, rows| {
    for database in context.schema().databases().filter(|it| !it.settings.is_empty()) {
        let settings = database.settings.iter().map(|(name, value)| format!("{name}={value}"));
        set!(rows.add(), setdatabase: database.id, setconfig: Vec::from_iter(settings));
    }
    Ok(())
});

const TABLESPACE: Declaration = Declaration::table(
    "pg_tablespace",
    1213,
    "oid oid, spcname name, spcowner oid, spcacl aclitem[], spcoptions text[]",
)
.filled_by(|_, rows| {
    set!(rows.add(), oid: DEFAULT_TABLESPACE, spcname: "pg_default", spcowner: SUPERUSER.oid);
    Ok(())
});

const AUTHID: Declaration = Declaration::table(
    "pg_authid",
    1260,
    "oid oid, rolname name, rolsuper bool, rolinherit bool = t, rolcreaterole bool,
     rolcreatedb bool, rolcanlogin bool, rolreplication bool, rolbypassrls bool,
     rolconnlimit int4 = -1, rolpassword text, rolvaliduntil timestamptz",
)
.filled_by(roles);

const ROLES_VIEW: Declaration = Declaration::view(
    "pg_roles",
    "rolname name, rolsuper bool, rolinherit bool = t, rolcreaterole bool, rolcreatedb bool,
     rolcanlogin bool, rolreplication bool, rolconnlimit int4 = -1, rolpassword text = ********,
     rolvaliduntil timestamptz, rolbypassrls bool, rolconfig text[], oid oid",
)
.filled_by(roles);

fn roles(_: &Context, rows: &mut Rows<'_>) -> Result<()> {
    for role in ROLES {
        let may = role.oid == SUPERUSER.oid;
        set!(rows.add(), oid: role.oid, rolname: role.name, rolsuper: may, rolcreaterole: may,
            rolcreatedb: may, rolcanlogin: may, rolreplication: may, rolbypassrls: may);
    }
    Ok(())
}

const USER: Declaration = Declaration::view(
    "pg_user",
    "usename name, usesysid oid, usecreatedb bool = t, usesuper bool = t, userepl bool = t,
     usebypassrls bool = t, passwd text = ********, valuntil timestamptz, useconfig text[]",
)
.filled_by(|_, rows| {
    set!(rows.add(), usename: SUPERUSER.name, usesysid: SUPERUSER.oid);
    Ok(())
});

const TIMEZONE_NAMES: Declaration = Declaration::view(
    "pg_timezone_names",
    "name text, abbrev text, utc_offset interval, is_dst bool",
)
.filled_by(|context, rows| {
    let now = datetime::from_unix(context.transaction_time());
    for zone in Zone::names().filter_map(|name| Zone::from_setting(&name)) {
        let offset = Interval::from_micros(i64::from(zone.offset_at(now)) * 1_000_000);
        set!(rows.add(), name: zone.name(), abbrev: zone.abbreviation_at(now),
            utc_offset: Value::from(offset), is_dst: zone.is_daylight_at(now));
    }
    Ok(())
});
