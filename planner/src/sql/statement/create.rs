//! CREATE, for everything but tables and sequences.

use lockstep_values::{Error, Result};
use sqlparser::parser::Parser;

use super::objects::{object_kind, role};
use super::table::{nulls_distinct, storage_parameters, tablespace};
use super::{sequence, table};
use crate::sql::ast::ddl::{CreateIndex, CreateView, Ddl, ObjectKind, Role};
use crate::sql::cursor::Cursor;
use crate::sql::expression::{expression, index_element};
use crate::sql::tokens::Source;

pub(super) fn create(p: &mut Parser, source: Source) -> Result<Ddl> {
    p.advance();
    if p.eat("unique index") {
        return index(p, true);
    }
    let or_replace = p.eat("or replace");
    let scope = p.eat_any(&["global", "local"]);
    let temporary = p.eat_any(&["temporary", "temp"]).is_some();
    let unlogged = !temporary && p.eat("unlogged");
    if scope.is_some() && !temporary {
        return Err(p.unexpected());
    }
    let recursive = p.at("recursive view") && p.eat("recursive");
    let misplaced = p.unexpected();
    match object_kind(p, "CREATE")? {
        ObjectKind::View if !unlogged => view(p, source, or_replace, temporary, recursive),
        _ if or_replace => Err(misplaced),
        ObjectKind::Table => table::create_table(p, temporary),
        ObjectKind::Sequence => sequence::create_sequence(p, temporary),
        _ if temporary || unlogged => Err(misplaced),
        ObjectKind::Index => index(p, false),
        ObjectKind::Type => enum_type(p),
        ObjectKind::Schema => schema(p),
        ObjectKind::Database | ObjectKind::View => database(p),
    }
}

fn database(p: &mut Parser) -> Result<Ddl> {
    let name = p.identifier()?;
    p.eat("with");
    let mut options = Vec::new();
    while !p.at_end() {
        let is_limit = p.eat("connection limit");
        let option = if is_limit { "connection_limit".to_owned() } else { p.identifier()? };
        p.eat("=");
        if !p.eat("default") {
            options.push((option, p.setting_value()?));
        }
    }
    Ok(Ddl::CreateDatabase { name, options })
}

fn schema(p: &mut Parser) -> Result<Ddl> {
    let if_not_exists = p.eat("if not exists");
    let name = (!p.at("authorization")).then(|| p.identifier()).transpose()?;
    let owner = p.after("authorization", role)?;
    let elements = "CREATE SCHEMA with statements inside it";
    p.refuse(&[("create", elements), ("grant", elements)])?;
    let name = match (name, &owner) {
        (Some(name), _) => name,
        (None, Some(Role::Named(owner))) => owner.clone(),
        (None, _) => return Err(Error::unsupported("CREATE SCHEMA AUTHORIZATION CURRENT_USER")),
    };
    Ok(Ddl::CreateSchema { name, if_not_exists, owner })
}

fn enum_type(p: &mut Parser) -> Result<Ddl> {
    let name = p.name()?;
    if !p.eat("as enum") {
        return Err(Error::unsupported("CREATE TYPE other than AS ENUM"));
    }
    Ok(Ddl::CreateEnum { name, labels: p.possibly_empty_list(Cursor::string)? })
}

fn index(p: &mut Parser, unique: bool) -> Result<Ddl> {
    let concurrently = p.eat("concurrently");
    let if_not_exists = p.eat("if not exists");
    let name = (if_not_exists || !p.at("on")).then(|| p.identifier()).transpose()?;
    p.require("on")?;
    let table = p.table_name()?;
    let method = p.after("using", Cursor::identifier)?;
    let elements = p.parenthesized(|p| p.list(index_element))?;
    let include = p.after("include", Cursor::identifiers)?.unwrap_or_default();
    let nulls_distinct = nulls_distinct(p);
    p.after("with", storage_parameters)?;
    p.after("tablespace", tablespace)?;
    let predicate = p.after("where", expression)?.map(Box::new);
    Ok(Ddl::CreateIndex(CreateIndex {
        name,
        table,
        unique,
        concurrently,
        if_not_exists,
        method,
        elements,
        include,
        nulls_distinct,
        predicate,
    }))
}

fn view(
    p: &mut Parser,
    source: Source,
    or_replace: bool,
    temporary: bool,
    recursive: bool,
) -> Result<Ddl> {
    let name = p.name()?;
    let columns = if recursive { p.identifiers()? } else { p.optional_list(Cursor::identifier)? };
    p.refuse(&[("with", "CREATE VIEW with options")])?;
    p.require("as")?;
    let first = p.get_next_token().clone();
    let mut query = p.query()?;
    let mut text = source.between(&first, p.get_current_token());
    p.refuse(&[("with", "WITH CHECK OPTION")])?;
    if recursive {
        let quote = |name: &String| lockstep_values::quote_identifier(name).into_owned();
        let (view, list) = (quote(&name.name), columns.iter().map(quote).collect::<Vec<_>>());
        let list = list.join(", ");
        text = format!("WITH RECURSIVE {view} ({list}) AS ({text}) SELECT {list} FROM {view}");
        query = crate::sql::parse_query(&text)?;
    }
    Ok(Ddl::CreateView(CreateView { name, or_replace, temporary, columns, query, text }))
}
