//! `INSERT`: matching values to columns, and completing each row.

use std::mem;

use lockstep_catalog::{Column as TableColumn, Table};
use lockstep_values::{Error, Expr, Result, Type};
use sqlparser::ast::{self, InsertOverriding};

use super::column_default;
use super::target::{Destination, Target};
use crate::bind::coerce::Operand;
use crate::bind::error::{Locate, error, refuse};
use crate::bind::query::Rows;
use crate::bind::scope::Named;
use crate::bind::{Binder, Clause};
use crate::plan::{Column, Command, Insert, OnConflict, Plan};
use crate::sql;

/// The columns that an `INSERT` fills from its source.
pub(super) struct Listed<'t> {
    pub target: &'t Target,
    /// `None` takes as many of the leading columns as there are values.
    pub columns: Option<Vec<Destination>>,
    pub overriding: Option<&'t InsertOverriding>,
}

impl<'t> Listed<'t> {
    pub(super) fn new(
        target: &'t Target,
        written: &[ast::ObjectName],
        overriding: Option<&'t InsertOverriding>,
    ) -> Result<Self> {
        let mut columns: Vec<Destination> = Vec::new();
        for name in written {
            let column = target.destination(name)?;
            if columns.iter().any(|other| other.index == column.index) {
                let error =
                    error!(DUPLICATE_COLUMN, "column \"{}\" specified more than once", column.name);
                return Err(error.at(column.position));
            }
            columns.push(column);
        }
        Ok(Listed { target, columns: (!written.is_empty()).then_some(columns), overriding })
    }

    /// The column for each of the values, where `None` stands for `DEFAULT`.
    pub(super) fn destinations(&self, values: &[Option<Operand>]) -> Result<Vec<Destination>> {
        let available = self.columns.as_ref().map_or(self.target.item.columns.len(), Vec::len);
        if let Some(extra) = values.get(available) {
            let error = error!(SYNTAX_ERROR, "INSERT has more expressions than target columns");
            return Err(error.at(extra.as_ref().and_then(|value| value.position)));
        }
        match &self.columns {
            None => (0..values.len()).map(|index| self.target.destination_at(index)).collect(),
            Some(columns) => match columns.get(values.len()) {
                None => Ok(columns.clone()),
                Some(extra) => {
                    Err(error!(SYNTAX_ERROR, "INSERT has more target columns than expressions")
                        .at(extra.position))
                }
            },
        }
    }

    /// Whether a value given for the column is stored, rather than passed over for its default.
    fn takes_value(&self, column: &TableColumn) -> Result<bool> {
        let name = &column.name;
        let refusal =
            || error!(GENERATED_ALWAYS, "cannot insert a non-DEFAULT value into column \"{name}\"");
        match (column.identity, self.overriding) {
            _ if column.generated.is_some() => {
                Err(refusal().with_detail(format!("Column \"{name}\" is a generated column.")))
            }
            (Some(_), Some(InsertOverriding::User)) => Ok(false),
            (Some(identity), None) if identity.always => Err(refusal()
                .with_detail(format!(
                    "Column \"{name}\" is an identity column defined as GENERATED ALWAYS."
                ))
                .with_hint("Use OVERRIDING SYSTEM VALUE to override.")),
            _ => Ok(true),
        }
    }
}

impl Binder<'_> {
    pub(in crate::bind) fn insert(&mut self, insert: &ast::Insert) -> Result<Rows> {
        check_dialect(insert)?;
        let ast::TableObject::TableName(name) = &insert.table else {
            return Err(Error::unsupported("INSERT into anything but a table or a view"));
        };
        let target =
            self.target(Command::Insert, name, insert.table_alias.as_ref().map(|it| &it.alias))?;
        let listed = Listed::new(&target, &insert.columns, insert.overriding.as_ref())?;
        let input = match insert.source.as_deref() {
            None => self.insert_values(&listed, [&[][..]].into_iter())?,
            Some(query) => match plain_values(query) {
                Some(values) => {
                    self.insert_values(&listed, values.rows.iter().map(|row| &row.content[..]))?
                }
                None => self.insert_query(&listed, query)?,
            },
        };
        let on_conflict = insert.on.as_ref().map(|on| self.on_conflict(&target, on)).transpose()?;
        let columns = self.target_row(&target);
        let mut item = target.item_over(&columns);
        item.system_columns.push(xmax(on_conflict.as_ref()));
        self.level.scope.push(item);
        let node = Insert { table: target.table().clone(), input, on_conflict, columns };
        self.returning(Command::Insert, Plan::Insert(Box::new(node)), insert.returning.as_deref())
    }

    fn insert_values<'w>(
        &mut self,
        listed: &Listed<'_>,
        written: impl ExactSizeIterator<Item = &'w [ast::Expr]>,
    ) -> Result<Plan> {
        self.level.clause = if written.len() == 1 { Clause::SingleRow } else { Clause::Values };
        let (mut rows, mut destinations) = (Vec::new(), Vec::new());
        for row in written {
            self.check_progress()?;
            let values = self.row_values(row)?;
            if rows.is_empty() {
                destinations = listed.destinations(&values)?;
            } else if values.len() != destinations.len() {
                let position = values.iter().flatten().next().and_then(|value| value.position);
                return Err(
                    error!(SYNTAX_ERROR, "VALUES lists must all be the same length").at(position)
                );
            }
            rows.push(self.stored_values(listed, &destinations, values)?);
        }
        let table = listed.target.table();
        if let [only] = rows.as_mut_slice() {
            let row = whole_row(table, &destinations, mem::take(only))?;
            if self.level.set_calls.is_empty() {
                return Ok(Plan::Values { rows: vec![row], columns: self.table_columns(table) });
            }
            let input = self.expand_remaining(Plan::unit());
            return Ok(self.project_row(input, row));
        }
        let types = destinations.iter().map(|it| listed.target.column(it).ty.clone());
        let columns: Vec<Column> = types.map(|ty| self.new_column(ty)).collect();
        let row = whole_row(table, &destinations, columns.iter().map(Column::expr).collect())?;
        Ok(self.project_row(Plan::Values { rows, columns }, row))
    }

    /// The entries of a `VALUES` list, with `None` for `DEFAULT`.
    pub(super) fn row_values(&mut self, written: &[ast::Expr]) -> Result<Vec<Option<Operand>>> {
        let mut values = Vec::with_capacity(written.len());
        for value in written {
            match value {
                _ if sql::is_default(value) => values.push(None),
                ast::Expr::QualifiedWildcard(..) => {
                    values.extend(
                        self.row_fields(std::slice::from_ref(value))?.into_iter().map(Some),
                    );
                }
                _ => values.push(Some(self.operand(value)?)),
            }
        }
        Ok(values)
    }

    fn insert_query(&mut self, listed: &Listed<'_>, query: &ast::Query) -> Result<Plan> {
        let rows = self.query(query)?;
        let values: Vec<_> = rows.targets.into_iter().map(|target| Some(target.value)).collect();
        let row = self.inserted_row(listed, values)?;
        Ok(self.project_row(rows.input, row))
    }

    /// An expression for every column of the table, from the values of one row.
    pub(super) fn inserted_row(
        &mut self,
        listed: &Listed<'_>,
        values: Vec<Option<Operand>>,
    ) -> Result<Vec<Expr>> {
        let destinations = listed.destinations(&values)?;
        let stored = self.stored_values(listed, &destinations, values)?;
        whole_row(listed.target.table(), &destinations, stored)
    }

    /// What each of the destinations is to hold.
    fn stored_values(
        &mut self,
        listed: &Listed<'_>,
        destinations: &[Destination],
        values: Vec<Option<Operand>>,
    ) -> Result<Vec<Expr>> {
        let stored = destinations.iter().zip(values).map(|(destination, value)| {
            let column = listed.target.column(destination);
            if let Some(value) = value {
                let expr = self.assign(value, &destination.name, (&column.ty, column.typmod))?;
                if listed.takes_value(column)? {
                    return Ok(expr);
                }
            }
            let default = column_default(column)?;
            self.count_copy(&default).map(|()| default)
        });
        stored.collect()
    }
}

/// Puts the values in the table's order, with defaults for its other columns.
fn whole_row(table: &Table, destinations: &[Destination], values: Vec<Expr>) -> Result<Vec<Expr>> {
    let mut given: Vec<Option<Expr>> = vec![None; table.columns.len()];
    for (destination, value) in destinations.iter().zip(values) {
        given[destination.index] = Some(value);
    }
    let complete =
        |(expr, column): (Option<Expr>, _)| expr.map_or_else(|| column_default(column), Ok);
    given.into_iter().zip(&table.columns).map(complete).collect()
}

/// Clients tell an upsert's inserted rows from its updated ones by `xmax = 0`.
fn xmax(on_conflict: Option<&OnConflict>) -> Named {
    let xid = |value: i64| Expr::constant(value, Type::Xid);
    let expr = match on_conflict.and_then(|conflict| conflict.update.as_ref()) {
        Some(update) => {
            let branches = vec![(update.updated.expr(), xid(1))];
            Expr::Case { operand: None, branches, otherwise: Box::new(xid(0)) }
        }
        None => xid(0),
    };
    Named { name: "xmax".to_owned(), expr }
}

/// The rows of a query that is nothing but `VALUES`. Their types come from the table alone.
fn plain_values(query: &ast::Query) -> Option<&ast::Values> {
    let is_plain = query.with.is_none()
        && query.order_by.is_none()
        && query.limit_clause.is_none()
        && query.fetch.is_none()
        && query.locks.is_empty();
    match &*query.body {
        ast::SetExpr::Query(inner) if is_plain => plain_values(inner),
        ast::SetExpr::Values(values) if is_plain => {
            values.rows.iter().all(|row| !row.content.is_empty()).then_some(values)
        }
        _ => None,
    }
}

fn check_dialect(insert: &ast::Insert) -> Result<()> {
    let ast::Insert {
        insert_token: _,
        optimizer_hints: _,
        table: _,
        table_alias: _,
        columns: _,
        source: _,
        overriding: _,
        on: _,
        returning: _,
        into,
        or,
        ignore,
        by_name,
        overwrite,
        assignments,
        partitioned,
        after_columns,
        has_table_keyword,
        output,
        replace_into,
        priority,
        insert_alias,
        settings,
        format_clause,
        multi_table_insert_type,
        multi_table_into_clauses,
        multi_table_when_clauses,
        multi_table_else_clause,
    } = insert;
    let has_modifier = or.is_some() || *ignore || *overwrite || *replace_into || priority.is_some();
    let is_multi_table = multi_table_insert_type.is_some()
        || !multi_table_into_clauses.is_empty()
        || !multi_table_when_clauses.is_empty()
        || multi_table_else_clause.is_some();
    refuse(&[
        (!into || *has_table_keyword || has_modifier, "anything but INTO after INSERT"),
        (*by_name, "BY NAME"),
        (!assignments.is_empty(), "INSERT with SET"),
        (partitioned.is_some() || !after_columns.is_empty(), "PARTITION"),
        (output.is_some(), "OUTPUT"),
        (insert_alias.is_some(), "an alias after VALUES"),
        (settings.is_some() || format_clause.is_some(), "SETTINGS or FORMAT"),
        (is_multi_table, "INSERT into several tables"),
    ])
}
