//! Roles, their members and their settings.

use lockstep_catalog::{Oid, Role};
use lockstep_values::{Result, Value};

use super::PG_AUTHID;
use crate::bind::error;
use crate::session::Context;
use crate::system::rows::{Row, Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[AUTHID, ROLES, USER, AUTH_MEMBERS, DB_ROLE_SETTING];

const AUTHID: Declaration = Declaration::table(
    "pg_authid",
    PG_AUTHID,
    "oid oid, rolname name, rolsuper bool, rolinherit bool, rolcreaterole bool, rolcreatedb bool,
     rolcanlogin bool, rolreplication bool, rolbypassrls bool, rolconnlimit int4, rolpassword text,
     rolvaliduntil timestamptz",
)
.filled_by(|context, rows| {
    if !context.authority().acts_for(Role::READ_ALL_DATA) {
        return Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied for table pg_authid"));
    }
    for role in context.schema().roles() {
        set!(add_role(rows, role), rolpassword: role.verifier.as_ref());
    }
    Ok(())
});

const ROLES: Declaration = Declaration::view(
    "pg_roles",
    "rolname name, rolsuper bool, rolinherit bool, rolcreaterole bool, rolcreatedb bool,
     rolcanlogin bool, rolreplication bool, rolconnlimit int4, rolpassword text = ********,
     rolvaliduntil timestamptz, rolbypassrls bool, rolconfig text[], oid oid",
)
.filled_by(|context, rows| {
    for role in context.schema().roles() {
        set!(add_role(rows, role), rolconfig: general_settings(role));
    }
    Ok(())
});

fn add_role<'r>(rows: &'r mut Rows<'_>, role: &Role) -> Row<'r> {
    let (mut row, is_first) = (rows.add(), role.id == Role::POSTGRES);
    set!(row, oid: role.id, rolname: &role.name, rolsuper: role.superuser, rolinherit: role.inherit,
        rolcreaterole: role.create_role, rolcreatedb: role.create_database, rolcanlogin: role.login,
        rolreplication: is_first, rolbypassrls: is_first,
        rolconnlimit: role.connection_limit.map_or(-1, i64::from),
        rolvaliduntil: role.valid_until.map(Value::TimestampTz));
    row
}

const USER: Declaration = Declaration::view(
    "pg_user",
    "usename name, usesysid oid, usecreatedb bool, usesuper bool, userepl bool, usebypassrls bool,
     passwd text = ********, valuntil timestamptz, useconfig text[]",
)
.filled_by(|context, rows| {
    for role in context.schema().roles().filter(|role| role.login) {
        let is_first = role.id == Role::POSTGRES;
        set!(rows.add(), usename: &role.name, usesysid: role.id, usecreatedb: role.create_database,
            usesuper: role.superuser, userepl: is_first, usebypassrls: is_first,
            valuntil: role.valid_until.map(Value::TimestampTz), useconfig: general_settings(role));
    }
    Ok(())
});

const AUTH_MEMBERS: Declaration = Declaration::table(
    "pg_auth_members",
    1261,
    "roleid oid, member oid, grantor oid, admin_option bool",
)
.filled_by(|context, rows| {
    for member in context.schema().roles() {
        for it in &member.member_of {
            set!(rows.add(), roleid: it.role, member: member.id, grantor: it.grantor,
                admin_option: it.admin);
        }
    }
    Ok(())
});

const DB_ROLE_SETTING: Declaration = Declaration::table(
    "pg_db_role_setting",
    2964,
    "setdatabase oid, setrole oid, setconfig text[]",
)
.filled_by(stored_settings);

fn stored_settings(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let schema = context.schema();
    let mut add = |database: Oid, role: Oid, settings: &[(String, String)]| {
        if !settings.is_empty() && (database == 0 || schema.database(database).is_some()) {
            set!(rows.add(), setdatabase: database, setrole: role, setconfig: listed(settings));
        }
    };
    schema.databases().for_each(|database| add(database.id, 0, &database.settings));
    for role in schema.roles() {
        role.settings.iter().for_each(|(database, settings)| add(*database, role.id, settings));
    }
    Ok(())
}

fn general_settings(role: &Role) -> Option<Vec<String>> {
    role.settings.iter().find(|(database, _)| *database == 0).map(|(_, settings)| listed(settings))
}

fn listed(settings: &[(String, String)]) -> Vec<String> {
    settings.iter().map(|(name, value)| format!("{name}={value}")).collect()
}
