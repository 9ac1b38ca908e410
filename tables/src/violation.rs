//! Constraints on a single row, and PostgreSQL's errors for every kind of violation.

use lockstep_catalog::{Constraint, ForeignKey, Index, Oid, Rule, Table};
use lockstep_values::{Env, Error, Result, SqlState, Type, Value, text};

use crate::row::Tuple;

/// Whether the offending row is being written, or was found in a table that a constraint is being
/// added to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Found {
    InWrite,
    InTable,
}

/// How much of each value an error shows.
const SHOWN_CHARS: usize = 64;

fn show<'a>(values: impl Iterator<Item = (&'a Type, &'a Value)>, env: &dyn Env) -> String {
    let show_value = |(ty, value): (&Type, &Value)| {
        if value.is_null() {
            return "null".to_owned();
        }
        let text = text::to_string(ty, value, env).unwrap_or_else(|_| "?".into());
        match text.char_indices().nth(SHOWN_CHARS) {
            Some((end, _)) => format!("{}...", &text[..end]),
            None => text,
        }
    };
    values.map(show_value).collect::<Vec<_>>().join(", ")
}

/// The public columns of a row.
pub(crate) fn show_row(row: &Tuple<'_>, env: &dyn Env) -> String {
    let columns = row.table.columns.iter().zip(&row.values).filter(|(it, _)| it.state.is_public());
    show(columns.map(|(column, value)| (&column.ty, value)), env)
}

fn show_key(table: &Table, columns: &[Oid], values: &[Value], env: &dyn Env) -> String {
    let columns = || columns.iter().filter_map(|id| table.column(*id));
    let names: Vec<&str> = columns().map(|column| column.name.as_str()).collect();
    let values = show(columns().map(|column| &column.ty).zip(values), env);
    format!("Key ({})=({values})", names.join(", "))
}

fn about(error: Error, table: &Table, constraint: &Constraint) -> Error {
    error.with_table(&table.name).with_constraint(&constraint.name)
}

/// Checks a NOT NULL or CHECK constraint. Other kinds involve other rows, and pass.
pub(crate) fn check_row(
    constraint: &Constraint,
    row: &Tuple<'_>,
    found: Found,
    env: &dyn Env,
) -> Result<()> {
    let (table, name) = (&row.table.name, &constraint.name);
    let error = match &constraint.rule {
        Rule::NotNull { column } if row.get(*column).is_null() => {
            let column = row.table.column(*column).map_or("?", |column| &column.name);
            let subject = format!("column \"{column}\" of relation \"{table}\"");
            let message = match found {
                Found::InWrite => format!("null value in {subject} violates not-null constraint"),
                Found::InTable => format!("{subject} contains null values"),
            };
            Error::new(SqlState::NOT_NULL_VIOLATION, message).with_column(column)
        }
        Rule::Check(expr) if expr.test(row, env)? == Some(false) => {
            let message = match found {
                Found::InWrite => {
                    format!("new row for relation \"{table}\" violates check constraint \"{name}\"")
                }
                Found::InTable => format!(
                    "check constraint \"{name}\" of relation \"{table}\" is violated by some row"
                ),
            };
            Error::new(SqlState::CHECK_VIOLATION, message).with_constraint(name)
        }
        _ => return Ok(()),
    };
    Err(naming_row(error.with_table(table), row, env))
}

/// Adds the row to an error that arose from it.
pub(crate) fn naming_row(error: Error, row: &Tuple<'_>, env: &dyn Env) -> Error {
    if error.detail().is_some() {
        return error;
    }
    showing(error, format!("Failing row contains ({}).", show_row(row, env)), row.table)
}

fn showing(error: Error, detail: String, table: &Table) -> Error {
    error.with_values(detail, table.id, table.access.owner)
}

pub(crate) fn duplicate(index: &Index, row: &Tuple<'_>, found: Found, env: &dyn Env) -> Error {
    let column_name = |id| row.table.column(id).map(|column| column.name.as_str());
    let names = index.keys.iter().map(|key| key.column().and_then(column_name).unwrap_or("expr"));
    let values: Vec<Value> =
        index.keys.iter().map(|key| key.expr.eval(row, env).unwrap_or_default()).collect();
    let values = show(index.keys.iter().map(|key| key.expr.ty()).zip(&values), env);
    let key = format!("Key ({})=({values})", names.collect::<Vec<_>>().join(", "));
    let (message, detail) = match found {
        Found::InWrite => ("duplicate key value violates unique constraint", "already exists"),
        Found::InTable => ("could not create unique index", "is duplicated"),
    };
    let error = Error::new(SqlState::UNIQUE_VIOLATION, format!("{message} \"{}\"", index.name));
    showing(error, format!("{key} {detail}."), row.table)
        .with_table(&row.table.name)
        .with_constraint(&index.name)
}

/// A foreign key with the tables at both its ends.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub(crate) child: &'a std::sync::Arc<Table>,
    pub(crate) constraint: &'a Constraint,
    pub(crate) key: &'a ForeignKey,
    pub(crate) parent: &'a std::sync::Arc<Table>,
}

impl Link<'_> {
    /// A child row with these values has no parent.
    pub(crate) fn orphan(&self, values: &[Value], env: &dyn Env) -> Error {
        let message = format!(
            "insert or update on table \"{}\" violates foreign key constraint \"{}\"",
            self.child.name, self.constraint.name
        );
        let detail = if values.iter().any(Value::is_null) {
            "MATCH FULL does not allow mixing of null and nonnull key values.".to_owned()
        } else {
            let key = show_key(self.child, &self.key.columns, values, env);
            format!("{key} is not present in table \"{}\".", self.parent.name)
        };
        let error = Error::new(SqlState::FOREIGN_KEY_VIOLATION, message);
        about(showing(error, detail, self.child), self.child, self.constraint)
    }

    /// A parent row with these values went while it had children.
    pub(crate) fn still_referenced(
        &self,
        values: &[Value],
        restrict: bool,
        env: &dyn Env,
    ) -> Error {
        let (state, setting, still) = match restrict {
            true => (SqlState::RESTRICT_VIOLATION, "RESTRICT setting of ", ""),
            false => (SqlState::FOREIGN_KEY_VIOLATION, "", "still "),
        };
        let (parent, child, name) = (&self.parent.name, &self.child.name, &self.constraint.name);
        let message = format!(
            "update or delete on table \"{parent}\" violates {setting}foreign key constraint \
             \"{name}\" on table \"{child}\""
        );
        let key = show_key(self.parent, &self.key.parent_columns, values, env);
        let detail = format!("{key} is {still}referenced from table \"{child}\".");
        about(showing(Error::new(state, message), detail, self.parent), self.child, self.constraint)
    }
}
