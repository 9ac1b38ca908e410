//! The relation that a statement writes: a table, or a view that only filters and projects one.

use std::sync::Arc;

use lockstep_catalog::{Column as TableColumn, Privileges, Table};
use lockstep_values::{Error, Expr, Result, Type};
use sqlparser::ast;

use crate::bind::columns::substitute;
use crate::bind::error::{Locate, Position, error};
use crate::bind::names::qualified_name;
use crate::bind::query::alias_of;
use crate::bind::scope::Item;
use crate::bind::{Binder, Relation};
use crate::plan::{Column, ColumnId, Command, Plan, Scan};
use crate::sql;

/// A table, and how the statement sees it.
pub(super) struct Target {
    pub command: Command,
    /// The relation's name, and not its alias.
    pub name: String,
    pub scan: Scan,
    pub key: Column,
    /// A view's conditions. These and the item's columns read the scan.
    pub filters: Vec<Expr>,
    pub item: Item,
    /// Its place among the statement's needs.
    pub need: usize,
}

/// A column of the table that a statement names.
#[derive(Clone)]
pub(super) struct Destination {
    /// As the statement knows it.
    pub name: String,
    /// In the table's columns.
    pub index: usize,
    pub position: Position,
}

impl Target {
    pub(super) fn table(&self) -> &Arc<Table> {
        &self.scan.table
    }

    pub(super) fn column(&self, destination: &Destination) -> &TableColumn {
        &self.scan.table.columns[destination.index]
    }

    /// The rows that the statement may write, with their keys.
    pub(super) fn rows(&self) -> Plan {
        let scan = Plan::Scan(Scan { key: Some(self.key.clone()), ..self.scan.clone() });
        self.filters.iter().cloned().fold(scan, Plan::filter)
    }

    /// Where a column of the scan is in the table.
    pub(super) fn index_of(&self, id: ColumnId) -> Option<usize> {
        self.scan.columns.iter().find(|(_, column)| column.id == id).map(|(index, _)| *index)
    }

    /// The item as it describes another row of the table.
    pub(super) fn item_over(&self, row: &[Column]) -> Item {
        let mut item = self.item.clone();
        item.system_columns.retain(|column| column.expr.columns().is_empty());
        for column in &mut item.columns {
            column.expr =
                column.expr.map_columns(|id| self.index_of(id).map_or(id, |at| row[at].id));
        }
        item
    }

    pub(super) fn destination(&self, written: &ast::ObjectName) -> Result<Destination> {
        let Some(first) = written.0.first().and_then(|part| part.as_ident()) else {
            return Err(Error::unsupported("this kind of column name"));
        };
        let (name, position) = (&first.value, sql::position(first.span));
        let Some(index) = self.item.columns.iter().position(|column| column.name == *name) else {
            let relation = &self.name;
            let error = error!(
                UNDEFINED_COLUMN,
                "column \"{name}\" of relation \"{relation}\" does not exist"
            );
            return Err(error.at(position));
        };
        if written.0.len() > 1 {
            let message =
                format!("cannot assign to a field of column \"{name}\", which is not composite");
            return Err(error!(DATATYPE_MISMATCH, "{message}").at(position));
        }
        Ok(Destination { position, ..self.destination_at(index)? })
    }

    /// The table's column behind one of the item's.
    pub(super) fn destination_at(&self, index: usize) -> Result<Destination> {
        let column = &self.item.columns[index];
        let stored = match column.expr {
            Expr::Column { index, .. } => self.index_of(index),
            _ => None,
        };
        let name = column.name.clone();
        let Some(index) = stored else {
            let (verb, view) = (verb(self.command), &self.name);
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot {verb} column \"{name}\" of view \"{view}\""
            )
            .with_detail(
                "View columns that are not columns of their base relation are not updatable.",
            ));
        };
        Ok(Destination { name, index, position: None })
    }
}

fn verb(command: Command) -> &'static str {
    match command {
        Command::Insert => "insert into",
        Command::Delete => "delete from",
        Command::Merge => "merge into",
        Command::Update | Command::Select => "update",
    }
}

impl Binder<'_> {
    /// The target of `UPDATE`, `DELETE` or `MERGE`.
    pub(super) fn target_in(
        &mut self,
        command: Command,
        factor: &ast::TableFactor,
    ) -> Result<Target> {
        match (factor, alias_of(factor)?) {
            (ast::TableFactor::Table { name, args: None, .. }, alias)
                if alias.is_none_or(|alias| alias.columns.is_empty()) =>
            {
                self.target(command, name, alias.map(|alias| &alias.name))
            }
            _ => Err(error!(SYNTAX_ERROR, "only a table or a view can be written")),
        }
    }

    pub(super) fn target(
        &mut self,
        command: Command,
        written: &ast::ObjectName,
        alias: Option<&ast::Ident>,
    ) -> Result<Target> {
        let name = qualified_name(written)?;
        let relation = self.relation(&name)?;
        match relation {
            Relation::Sequence(_) => {
                return Err(error!(WRONG_OBJECT_TYPE, "cannot change sequence \"{}\"", name.name));
            }
            Relation::System(_) => {
                return Err(error!(
                    INSUFFICIENT_PRIVILEGE,
                    "permission denied for table {}", name.name
                ));
            }
            _ => {}
        }
        let need = self.needs.next_place();
        let (plan, mut item) = self.open_relation(relation, &name)?;
        let Some((mut scan, filters)) = self.flatten(plan, &mut item)? else {
            let (verb, view) = (verb(command), &name.name);
            return Err(error!(OBJECT_NOT_IN_PREREQUISITE_STATE, "cannot {verb} view \"{view}\"")
                .with_detail("Only views that filter and project a single table are updatable."));
        };
        scan.alias.clone_from(alias.map_or(&name.name, |alias| &alias.value));
        item.name = Some(scan.alias.clone());
        for (_, column) in &scan.columns {
            self.columns[column.id].depth = self.outer.len();
            self.columns[column.id].label.relation.clone_from(&scan.alias);
        }
        self.note_write(command);
        self.needs.begin_write(need);
        let privileges = match command {
            Command::Insert => Privileges::INSERT,
            Command::Update => Privileges::UPDATE,
            Command::Delete => Privileges::DELETE,
            // Each of its clauses demands its own.
            Command::Merge | Command::Select => Privileges::NONE,
        };
        self.needs.demand(&scan, privileges);
        let key = item.key.clone().unwrap_or_else(|| self.new_column(Type::Bytea));
        Ok(Target { command, name: name.name, scan, key, filters, item, need })
    }

    /// Columns for another row of the target, which the statement's text can read.
    pub(super) fn target_row(&mut self, target: &Target) -> Vec<Column> {
        let first = self.columns.len();
        let columns = self.table_columns(target.table());
        self.needs.add_row(target.need, first..self.columns.len());
        columns
    }

    fn note_write(&mut self, command: Command) {
        let word = match command {
            Command::Insert => "INSERT",
            Command::Delete => "DELETE",
            Command::Merge => "MERGE",
            Command::Update | Command::Select => "UPDATE",
        };
        if self.writes.is_none_or(|earlier| earlier.starts_with("SELECT")) {
            self.writes = Some(word);
        }
    }

    /// Reduces a plan to a scan and conditions on it, if that is all it is, and makes the item's
    /// columns read that scan.
    fn flatten(&mut self, mut plan: Plan, item: &mut Item) -> Result<Option<(Scan, Vec<Expr>)>> {
        let mut filters = Vec::new();
        loop {
            plan = match plan {
                Plan::Scan(scan) => {
                    filters.reverse();
                    return Ok(Some((scan, filters)));
                }
                Plan::Sort { input, .. } => *input,
                Plan::Filter { input, predicate } => {
                    filters.push(predicate);
                    *input
                }
                Plan::Project { input, columns } => {
                    for expr in item.columns.iter_mut().map(|it| &mut it.expr).chain(&mut filters) {
                        substitute(expr, &columns);
                        self.count_copy(expr)?;
                    }
                    *input
                }
                _ => return Ok(None),
            };
        }
    }
}
