//! Roles, GRANT and REVOKE, and the settings of roles and databases.

use std::mem::discriminant;

use lockstep_catalog::Privileges;
use lockstep_values::{Error, Result, SqlState};
use sqlparser::parser::Parser;

use super::objects::{cascade, object_name, role};
use super::session::{all_or, assignment, setting_name};
use crate::sql::ast::access::{AccessChange, Configure, Objects, PrivilegeChange, RoleOption};
use crate::sql::ast::ddl::{ObjectKind, Role};
use crate::sql::cursor::Cursor;

#[rustfmt::skip]
const UNSUPPORTED_TARGETS: &[&str] = &[
    "all functions", "all procedures", "all routines", "domain", "foreign data wrapper",
    "foreign server", "function", "language", "large object", "parameter", "procedure", "routine",
    "tablespace", "type",
];

type Flag = fn(bool) -> RoleOption;

const FLAGS: &[(&str, Flag)] = &[
    ("superuser", RoleOption::Superuser),
    ("inherit", RoleOption::Inherit),
    ("createrole", RoleOption::CreateRole),
    ("createdb", RoleOption::CreateDatabase),
    ("login", RoleOption::Login),
];

/// `None`, with nothing consumed, if the statement is of another kind.
pub(super) fn access_change(p: &mut Parser) -> Result<Option<AccessChange>> {
    type Rule = fn(&mut Parser) -> Result<AccessChange>;
    if p.word_at(1) == "user" && p.word_at(2) == "mapping" && matches!(p.word_at(3), "for" | "if") {
        return Err(Error::unsupported("USER MAPPING"));
    }
    if p.at("alter database") && matches!(p.word_at(3), "set" | "reset") {
        p.require("alter database")?;
        let database = p.identifier()?;
        p.refuse(&[("set tablespace", "ALTER DATABASE SET TABLESPACE")])?;
        return configure(p, None, Some(database)).map(Some);
    }
    let rule = p.choose::<Rule>(&[
        ("create role", |p| create_role(p, false)),
        ("create group", |p| create_role(p, false)),
        ("create user", |p| create_role(p, true)),
        ("alter role", alter_role),
        ("alter user", alter_role),
        ("drop role", drop_roles),
        ("drop user", drop_roles),
        ("drop group", drop_roles),
        ("grant", |p| grant_or_revoke(p, true)),
        ("revoke", |p| grant_or_revoke(p, false)),
        ("reassign owned by", |p| {
            let roles = p.list(role)?;
            p.require("to")?;
            Ok(AccessChange::ReassignOwned { roles, to: role(p)? })
        }),
        ("drop owned by", |p| {
            Ok(AccessChange::DropOwned { roles: p.list(role)?, cascade: cascade(p) })
        }),
    ]);
    rule.map(|rule| rule(p)).transpose()
}

fn create_role(p: &mut Parser, logs_in: bool) -> Result<AccessChange> {
    let (name, mut options) = (p.identifier()?, role_options(p, true)?);
    options.insert(0, RoleOption::Login(logs_in));
    Ok(AccessChange::CreateRole { name, options })
}

fn alter_role(p: &mut Parser) -> Result<AccessChange> {
    p.refuse(&[("all", "ALTER ROLE ALL")])?;
    let role = role(p)?;
    if p.eat("rename to") {
        return Ok(AccessChange::RenameRole { role, to: p.identifier()? });
    }
    let database = p.after("in database", Cursor::identifier)?;
    if database.is_some() || matches!(p.word(), "set" | "reset") {
        return configure(p, Some(role), database);
    }
    Ok(AccessChange::AlterRole { role, options: role_options(p, false)? })
}

fn drop_roles(p: &mut Parser) -> Result<AccessChange> {
    Ok(AccessChange::DropRoles {
        if_exists: p.eat("if exists"),
        names: p.list(Cursor::identifier)?,
    })
}

fn role_options(p: &mut Parser, is_new: bool) -> Result<Vec<RoleOption>> {
    p.eat("with");
    let mut options: Vec<RoleOption> = Vec::new();
    while !p.at_end() {
        // These ask for what is always so.
        if p.eat_any(&["noreplication", "nobypassrls"]).is_some() {
            continue;
        }
        let repeated = p.error(SqlState::SYNTAX_ERROR, "conflicting or redundant options");
        let option = role_option(p, is_new)?;
        if options.iter().any(|other| discriminant(other) == discriminant(&option)) {
            return Err(repeated);
        }
        options.push(option);
    }
    Ok(options)
}

fn role_option(p: &mut Parser, is_new: bool) -> Result<RoleOption> {
    p.refuse(&[
        ("replication", "REPLICATION"),
        ("bypassrls", "BYPASSRLS"),
        ("sysid", "SYSID"),
        ("unencrypted", "UNENCRYPTED PASSWORD"),
    ])?;
    let negated = p.word().strip_prefix("no");
    if let Some((_, flag)) = FLAGS.iter().find(|(word, _)| *word == negated.unwrap_or(p.word())) {
        let option = flag(negated.is_none());
        p.advance();
        return Ok(option);
    }
    Ok(if p.eat_any(&["encrypted password", "password"]).is_some() {
        RoleOption::Password((!p.eat("null")).then(|| p.string()).transpose()?)
    } else if p.eat("connection limit") {
        RoleOption::ConnectionLimit(p.integer()?)
    } else if p.eat("valid until") {
        RoleOption::ValidUntil(p.string()?)
    } else if is_new && p.eat_any(&["in role", "in group"]).is_some() {
        RoleOption::InRoles(p.list(role)?)
    } else if is_new && p.eat_any(&["role", "user"]).is_some() {
        RoleOption::Members(p.list(role)?)
    } else if is_new && p.eat("admin") {
        RoleOption::Admins(p.list(role)?)
    } else {
        return Err(p.unexpected());
    })
}

fn configure(p: &mut Parser, role: Option<Role>, database: Option<String>) -> Result<AccessChange> {
    let (setting, values) = if p.require_one(&[("set", true), ("reset", false)])? {
        if p.word_at(1) == "from" {
            return Err(Error::unsupported("SET ... FROM CURRENT"));
        }
        assignment(p).map(|(name, values)| (Some(name), values))?
    } else {
        (all_or(p, setting_name)?, Vec::new())
    };
    Ok(AccessChange::Configure(Configure { role, database, setting, values }))
}

fn grant_or_revoke(p: &mut Parser, is_grant: bool) -> Result<AccessChange> {
    p.refuse(&[("inherit option", "INHERIT OPTION"), ("set option", "SET OPTION")])?;
    let takes_option = !is_grant && p.eat("grant option for");
    let takes_admin = !is_grant && !takes_option && p.eat("admin option for");
    // Only ON tells a list of privileges from one of roles.
    let is_all = p.eat_any(&["all privileges", "all"]).is_some();
    let word = |p: &mut Parser| {
        p.refuse(&[("alter system", "a privilege on a parameter")])?;
        p.label().map(|word| word.value)
    };
    let words = if is_all { Vec::new() } else { p.list(word)? };
    p.refuse(&[("(", "a privilege on a column")])?;
    let preposition = if is_grant { "to" } else { "from" };
    if !is_all && !takes_option && p.eat(preposition) {
        let (roles, members) = (words.into_iter().map(Role::Named).collect(), p.list(role)?);
        p.refuse(&[("with inherit", "WITH INHERIT"), ("with set", "WITH SET")])?;
        let admin = if is_grant { p.eat("with admin option") } else { takes_admin };
        ending(p, is_grant)?;
        return Ok(AccessChange::Membership { is_grant, roles, members, admin });
    }
    if takes_admin {
        return Err(p.unexpected());
    }
    p.require("on")?;
    let (kind, objects) = objects(p)?;
    let privileges = (!is_all).then(|| privileges(&words)).transpose()?;
    p.require(preposition)?;
    let grantees = p.list(|p| {
        p.eat("group");
        role(p)
    })?;
    let grant_option = if is_grant { p.eat("with grant option") } else { takes_option };
    let cascade = ending(p, is_grant)?;
    let change =
        PrivilegeChange { is_grant, privileges, kind, objects, grantees, grant_option, cascade };
    Ok(AccessChange::Privileges(change))
}

/// Whether it ends with CASCADE.
fn ending(p: &mut Parser, is_grant: bool) -> Result<bool> {
    p.refuse(&[("granted by", "GRANTED BY")])?;
    Ok(!is_grant && cascade(p))
}

fn privileges(words: &[String]) -> Result<Privileges> {
    words.iter().try_fold(Privileges::NONE, |all, word| match Privileges::named(word) {
        Some(privilege) => Ok(all | privilege),
        None if word == "maintain" => Err(Error::unsupported("the MAINTAIN privilege")),
        None => {
            let message = format!("unrecognized privilege type \"{word}\"");
            Err(Error::new(SqlState::SYNTAX_ERROR, message))
        }
    })
}

fn objects(p: &mut Parser) -> Result<(ObjectKind, Objects)> {
    let all = [
        ("all tables in schema", ObjectKind::Table),
        ("all sequences in schema", ObjectKind::Sequence),
    ];
    if let Some(kind) = p.choose(&all) {
        return Ok((kind, Objects::AllInSchemas(p.list(Cursor::identifier)?)));
    }
    let mut kind = ObjectKind::Table;
    // A table may be called `type` or `schema`.
    if !matches!(p.word_at(1), "to" | "from" | "," | ".") {
        if let Some(target) = p.eat_any(UNSUPPORTED_TARGETS) {
            return Err(Error::unsupported(format!("a privilege on {}", target.to_uppercase())));
        }
        let kinds =
            [ObjectKind::Table, ObjectKind::Sequence, ObjectKind::Schema, ObjectKind::Database];
        kind = p.choose(&kinds.map(|kind| (kind.word(), kind))).unwrap_or(kind);
    }
    Ok((kind, Objects::Named(p.list(|p| object_name(p, kind))?)))
}
