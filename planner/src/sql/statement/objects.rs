//! DROP, TRUNCATE, COMMENT and APPLY SCHEMA, and the kinds of object that DDL names.

use lockstep_values::{Error, Result};
use sqlparser::parser::Parser;

use crate::sql::ast::Name;
use crate::sql::ast::ddl::{CommentTarget, Ddl, Drop, ObjectKind, Role};
use crate::sql::cursor::Cursor;

const KINDS: &[(&str, ObjectKind)] = &[
    ("table", ObjectKind::Table),
    ("index", ObjectKind::Index),
    ("sequence", ObjectKind::Sequence),
    ("view", ObjectKind::View),
    ("type", ObjectKind::Type),
    ("schema", ObjectKind::Schema),
    ("database", ObjectKind::Database),
];

#[rustfmt::skip]
const UNSUPPORTED_KINDS: &[&str] = &[
    "access method", "aggregate", "cast", "collation", "constraint trigger", "conversion",
    "default conversion", "default privileges", "domain", "event trigger", "extension",
    "foreign data wrapper", "foreign table", "function", "group", "language", "large object",
    "materialized view", "operator", "policy", "procedural language", "procedure",
    "publication", "role", "routine", "rule", "server", "statistics", "subscription", "system",
    "tablespace", "text search", "transform", "trigger", "trusted", "user",
];

/// The kind of object after `verb`. Those that only PostgreSQL has are refused by name.
pub(super) fn object_kind(p: &mut Parser, verb: &str) -> Result<ObjectKind> {
    match p.eat_any(UNSUPPORTED_KINDS) {
        Some(kind) => Err(Error::unsupported(format!("{verb} {}", kind.to_uppercase()))),
        None => p.require_one(KINDS),
    }
}

pub(super) fn object_name(p: &mut Parser, kind: ObjectKind) -> Result<Name> {
    match kind {
        ObjectKind::Database | ObjectKind::Schema => p.identifier().map(Name::unqualified),
        _ => p.name(),
    }
}

pub(super) fn role(p: &mut Parser) -> Result<Role> {
    match p.eat_any(&["current_user", "current_role", "session_user"]) {
        Some("session_user") => Ok(Role::Session),
        Some(_) => Ok(Role::Current),
        None => p.identifier().map(Role::Named),
    }
}

pub(super) fn cascade(p: &mut Parser) -> bool {
    p.choose(&[("cascade", true), ("restrict", false)]).unwrap_or(false)
}

pub(super) fn drop(p: &mut Parser) -> Result<Ddl> {
    p.advance();
    let kind = object_kind(p, "DROP")?;
    let concurrently = kind == ObjectKind::Index && p.eat("concurrently");
    let if_exists = p.eat("if exists");
    if kind == ObjectKind::Database {
        let name = p.identifier()?;
        let force = p.eat_any(&["with ( force )", "( force )"]).is_some();
        return Ok(Ddl::DropDatabase { name, if_exists, force });
    }
    let names = p.list(|p| object_name(p, kind))?;
    Ok(Ddl::Drop(Drop { kind, names, if_exists, cascade: cascade(p), concurrently }))
}

pub(super) fn truncate(p: &mut Parser) -> Result<Ddl> {
    p.advance();
    p.eat("table");
    let tables = p.list(Cursor::table_name)?;
    let restart = p.choose(&[("restart identity", true), ("continue identity", false)]);
    Ok(Ddl::Truncate { tables, restart_identity: restart.unwrap_or(false), cascade: cascade(p) })
}

pub(super) fn apply_schema(p: &mut Parser) -> Result<Ddl> {
    p.require("apply schema")?;
    Ok(Ddl::ApplySchema { file: p.string()?, expected: p.after("expecting", Cursor::string)? })
}

pub(super) fn comment(p: &mut Parser) -> Result<Ddl> {
    p.require("comment on")?;
    let target = if p.eat("column") {
        let (relation, column) = p.column_name()?;
        CommentTarget::Column { relation, column }
    } else if p.eat("constraint") {
        let constraint = p.identifier()?;
        p.require("on")?;
        CommentTarget::Constraint { table: p.name()?, constraint }
    } else {
        let kind = object_kind(p, "COMMENT ON")?;
        CommentTarget::Object(kind, object_name(p, kind)?)
    };
    p.require("is")?;
    let text = (!p.eat("null")).then(|| p.string()).transpose()?;
    Ok(Ddl::Comment { target, text: text.filter(|text| !text.is_empty()) })
}
