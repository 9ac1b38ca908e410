//! The table and columns that a COPY names.

use std::sync::Arc;

use lockstep_catalog::Table;
use lockstep_values::{Error, Result, SqlState, quote_identifier};
use sqlparser::ast;

use crate::bind::{Names, Relation};
use crate::sql::{self, Name};

/// The query that gives the rows of `COPY name (columns) TO`.
pub(crate) fn query_of_table(
    name: &Name,
    columns: &[String],
    names: Names<'_>,
) -> Result<Box<ast::Query>> {
    let list = |columns: Vec<&str>| {
        columns.into_iter().map(quote_identifier).collect::<Vec<_>>().join(", ")
    };
    let list = match names.relation(name)? {
        Relation::System(_) if columns.is_empty() => "*".to_owned(),
        Relation::System(_) => list(columns.iter().map(String::as_str).collect()),
        _ => {
            let table = table(name, "from", names)
                .map_err(|error| error.with_hint("Try the COPY (SELECT ...) TO variant."))?;
            let copied = copied(table, columns)?.into_iter();
            list(copied.map(|position| table.columns[position].name.as_str()).collect())
        }
    };
    let parts: Vec<_> =
        name.schema.iter().chain([&name.name]).map(|it| quote_identifier(it)).collect();
    sql::parse_query(&format!("SELECT {list} FROM {}", parts.join(".")))
}

/// `preposition` says which way the rows would go.
pub(super) fn table<'a>(
    name: &Name,
    preposition: &str,
    names: Names<'a>,
) -> Result<&'a Arc<Table>> {
    let kind = match names.relation(name)? {
        Relation::Table(table) => return Ok(table),
        Relation::View(_) => "view",
        Relation::Sequence(_) => "sequence",
        Relation::Index(..) => "index",
        Relation::System(_) => "system table",
    };
    let message = format!("cannot copy {preposition} {kind} \"{}\"", name.name);
    Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message))
}

/// The positions of the columns that are copied: those listed, or all that are not generated.
pub(super) fn copied(table: &Table, listed: &[String]) -> Result<Vec<usize>> {
    let is_generated = |position: &usize| table.columns[*position].generated.is_some();
    if listed.is_empty() {
        return Ok((0..table.columns.len()).filter(|position| !is_generated(position)).collect());
    }
    let positions = positions(table, listed)?;
    if let Some(position) = positions.iter().copied().find(is_generated) {
        let message = format!("column \"{}\" is a generated column", table.columns[position].name);
        return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message)
            .with_detail("Generated columns cannot be used in COPY."));
    }
    Ok(positions)
}

/// Where each of a list of distinct columns is in the table's rows.
pub(crate) fn positions(table: &Table, listed: &[String]) -> Result<Vec<usize>> {
    let mut positions = Vec::new();
    for name in listed {
        let position =
            table.columns.iter().position(|column| column.name == *name).ok_or_else(|| {
                let message =
                    format!("column \"{name}\" of relation \"{}\" does not exist", table.name);
                Error::new(SqlState::UNDEFINED_COLUMN, message)
            })?;
        if positions.contains(&position) {
            let message = format!("column \"{name}\" specified more than once");
            return Err(Error::new(SqlState::DUPLICATE_COLUMN, message));
        }
        positions.push(position);
    }
    Ok(positions)
}
