//! CREATE TABLE and the definition of a column.

use lockstep_values::{Error, Result, SqlState};
use sqlparser::parser::Parser;

use super::{constraint, sequence};
use crate::sql::ast::ddl::{
    ColumnDefinition, ColumnSource, CreateTable, CreateTableAs, Ddl, LikePart, NewTable, OnCommit,
    TableElement,
};
use crate::sql::cursor::Cursor;
use crate::sql::expression::{expression, restricted_expression, type_name};

/// How the names of PostgreSQL's storage parameters begin.
const STORAGE_PARAMETERS: &[&str] = &[
    "autovacuum_",
    "deduplicate_items",
    "fillfactor",
    "log_autovacuum_",
    "n_distinct",
    "oids",
    "parallel_workers",
    "toast_tuple_target",
    "vacuum_",
];

pub(super) fn create_table(p: &mut Parser, temporary: bool) -> Result<Ddl> {
    let if_not_exists = p.eat("if not exists");
    let name = p.name()?;
    p.refuse(&[("partition of", "PARTITION OF"), ("of", "a typed table")])?;
    let has_elements = p.at("(") && !matches!(p.word_at(2), "," | ")") || p.at("( )");
    if has_elements {
        let elements = p.possibly_empty_list(element)?;
        let table = NewTable { name, temporary, if_not_exists, on_commit: table_options(p)? };
        return Ok(Ddl::CreateTable(CreateTable { table, elements }));
    }
    let columns = p.optional_list(Cursor::identifier)?;
    let table = NewTable { name, temporary, if_not_exists, on_commit: table_options(p)? };
    p.require("as")?;
    p.refuse(&[("execute", "CREATE TABLE AS EXECUTE")])?;
    if matches!(p.word(), "insert" | "update" | "delete") {
        return Err(p.unexpected());
    }
    let query = p.query()?;
    let with_data = p.choose(&[("with data", true), ("with no data", false)]).unwrap_or(true);
    Ok(Ddl::CreateTableAs(CreateTableAs { table, columns, query, with_data }))
}

fn table_options(p: &mut Parser) -> Result<Option<OnCommit>> {
    p.refuse(&[("inherits", "INHERITS"), ("partition by", "PARTITION BY")])?;
    if let Some(method) = p.after("using", Cursor::identifier)?.filter(|method| method != "heap") {
        let message = format!("access method \"{method}\" does not exist");
        return Err(Error::new(SqlState::UNDEFINED_OBJECT, message));
    }
    p.eat("without oids");
    p.after("with", storage_parameters)?;
    let on_commit = p.after("on commit", |p| {
        p.require_one(&[
            ("preserve rows", OnCommit::PreserveRows),
            ("delete rows", OnCommit::DeleteRows),
            ("drop", OnCommit::Drop),
        ])
    })?;
    p.after("tablespace", tablespace)?;
    Ok(on_commit)
}

/// `(fillfactor = 100, ...)`.
pub(super) fn storage_parameters(p: &mut Parser) -> Result<()> {
    let parameter = |p: &mut Parser| {
        let name = p.dotted()?.join(".");
        let bare = name.trim_start_matches("toast.");
        if !STORAGE_PARAMETERS.iter().any(|prefix| bare.starts_with(prefix)) {
            return Err(Error::invalid_parameter(format!("unrecognized parameter \"{name}\"")));
        }
        match (bare, p.after("=", Cursor::setting_value)?.as_deref()) {
            ("oids", value) if value != Some("false") => Err(Error::unsupported("WITH OIDS")),
            _ => Ok(()),
        }
    };
    p.parenthesized(|p| p.list(parameter)).map(drop)
}

pub(super) fn tablespace(p: &mut Parser) -> Result<()> {
    match p.identifier()?.as_str() {
        "pg_default" => Ok(()),
        other => {
            let message = format!("tablespace \"{other}\" does not exist");
            Err(Error::new(SqlState::UNDEFINED_OBJECT, message))
        }
    }
}

pub(super) fn nulls_distinct(p: &mut Parser) -> bool {
    p.choose(&[("nulls distinct", true), ("nulls not distinct", false)]).unwrap_or(true)
}

fn element(p: &mut Parser) -> Result<TableElement> {
    if p.eat("like") {
        return Ok(TableElement::Like { source: p.name()?, including: like_parts(p)? });
    }
    if constraint::at_table_constraint(p) {
        return Ok(TableElement::Constraint(Box::new(constraint::table_constraint(p)?)));
    }
    Ok(TableElement::Column(Box::new(column(p)?)))
}

fn like_parts(p: &mut Parser) -> Result<Vec<LikePart>> {
    use LikePart::{Comments, Constraints, Defaults, Generated, Identity, Indexes};
    let mut included = Vec::new();
    while let Some(including) = p.choose(&[("including", true), ("excluding", false)]) {
        let parts = p.require_one::<&[LikePart]>(&[
            ("all", &[Comments, Constraints, Defaults, Generated, Identity, Indexes]),
            ("comments", &[Comments]),
            ("constraints", &[Constraints]),
            ("defaults", &[Defaults]),
            ("generated", &[Generated]),
            ("identity", &[Identity]),
            ("indexes", &[Indexes]),
            ("compression", &[]),
            ("statistics", &[]),
            ("storage", &[]),
        ])?;
        included.retain(|part| !parts.contains(part));
        if including {
            included.extend(parts);
        }
    }
    Ok(included)
}

pub(super) fn column(p: &mut Parser) -> Result<ColumnDefinition> {
    let mut column = ColumnDefinition {
        name: p.identifier()?,
        data_type: type_name(p)?,
        collation: None,
        not_null: None,
        not_null_name: None,
        source: None,
        constraints: Vec::new(),
    };
    p.after("storage", Cursor::label)?;
    p.after("compression", Cursor::label)?;
    while !matches!(p.word(), "," | ")") && !p.at_end() {
        column_option(p, &mut column)?;
    }
    Ok(column)
}

fn column_option(p: &mut Parser, column: &mut ColumnDefinition) -> Result<()> {
    let name = p.after("constraint", Cursor::identifier)?;
    let conflict = |p: &Parser, what: &str| {
        p.error(SqlState::SYNTAX_ERROR, format!("{what} for column \"{}\"", column.name))
    };
    if let Some(not_null) = p.choose(&[("not null", true), ("null", false)]) {
        if column.not_null == Some(!not_null) {
            return Err(conflict(p, "conflicting NULL/NOT NULL declarations"));
        }
        column.not_null = Some(not_null);
        column.not_null_name = name;
    } else if let Some(source) = column_source(p)? {
        if column.source.is_some() {
            return Err(conflict(p, "multiple default values specified"));
        }
        column.source = Some(source);
    } else if p.eat("collate") {
        column.collation = Some(p.name()?.name);
    } else {
        column.constraints.push(constraint::column_constraint(p, name, &column.name)?);
    }
    Ok(())
}

fn column_source(p: &mut Parser) -> Result<Option<ColumnSource>> {
    if p.eat("default") {
        return Ok(Some(ColumnSource::Default(restricted_expression(p)?)));
    }
    if p.at("generated always as (") {
        p.require("generated always as")?;
        let expr = p.parenthesized(expression)?;
        // A virtual column reads the same as a stored one.
        p.eat_any(&["stored", "virtual"]);
        return Ok(Some(ColumnSource::Generated(expr)));
    }
    Ok(p.after("generated", sequence::identity)?.map(ColumnSource::Identity))
}
