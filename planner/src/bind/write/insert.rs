//! `INSERT`: matching values to columns, and completing each row.

use lockstep_catalog::Column as TableColumn;
use lockstep_values::{Error, Expr, Result};
use sqlparser::ast::{self, InsertOverriding};

use super::column_default;
use super::target::{Destination, Target};
use crate::bind::coerce::Operand;
use crate::bind::error::{Locate, error, refuse};
use crate::bind::query::Rows;
use crate::bind::{Binder, Clause};
use crate::plan::{Command, Insert, Plan};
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
        let columns = self.table_columns(target.table());
        self.level.scope.push(target.item_over(&columns));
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
            rows.push(self.whole_table_row(listed, &destinations, values)?);
        }
        if self.level.set_calls.is_empty() {
            return Ok(Plan::Values { rows, columns: self.table_columns(listed.target.table()) });
        }
        let input = self.expand_remaining(Plan::unit());
        Ok(self.project_row(input, rows.concat()))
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
        let row = self.whole_table_row(listed, &listed.destinations(&values)?, values)?;
        Ok(self.project_row(rows.input, row))
    }

    pub(super) fn project_row(&mut self, input: Plan, row: Vec<Expr>) -> Plan {
        let columns = row.into_iter().map(|expr| (self.new_column(expr.ty().clone()).id, expr));
        input.project(columns.collect())
    }

    /// An expression for every column of the table, in its order.
    pub(super) fn whole_table_row(
        &mut self,
        listed: &Listed<'_>,
        destinations: &[Destination],
        values: Vec<Option<Operand>>,
    ) -> Result<Vec<Expr>> {
        let columns = &listed.target.table().columns;
        let mut given: Vec<Option<Expr>> = vec![None; columns.len()];
        for (destination, value) in destinations.iter().zip(values) {
            let Some(value) = value else { continue };
            let column = listed.target.column(destination);
            let expr = self.assign(value, &destination.name, (&column.ty, column.typmod))?;
            given[destination.index] = listed.takes_value(column)?.then_some(expr);
        }
        let complete =
            |(expr, column): (Option<Expr>, _)| expr.map_or_else(|| column_default(column), Ok);
        given.into_iter().zip(columns).map(complete).collect()
    }
}

/// The rows of a query that is nothing but `VALUES`. Their types come from the table alone.
fn plain_values(query: &ast::Query) -> Option<&ast::Values> {
    let ast::SetExpr::Values(values) = &*query.body else { return None };
    let is_plain = query.with.is_none()
        && query.order_by.is_none()
        && query.limit_clause.is_none()
        && query.fetch.is_none()
        && query.locks.is_empty()
        && values.rows.iter().all(|row| !row.content.is_empty());
    is_plain.then_some(values)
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
