//! CREATE TABLE and CREATE TABLE AS.

use std::collections::HashSet;

use lockstep_catalog::{Column, Oid, Table};
use lockstep_values::{Error, Result};

use super::column::append_column;
use super::constraint::in_creation_order;
use crate::bind::{self, error};
use crate::ddl::Editor;
use crate::plan::Field;
use crate::sql::ddl::{CreateTable, CreateTableAs, NewTable, TableElement};

impl Editor<'_> {
    pub(in crate::ddl) fn create_table(&mut self, create: &CreateTable) -> Result<Option<Oid>> {
        let Some(mut table) = self.new_table(&create.table)? else { return Ok(None) };
        let (mut definitions, mut constraints, mut copies) = (Vec::new(), Vec::new(), Vec::new());
        for element in &create.elements {
            match element {
                TableElement::Column(definition) => {
                    self.declare_column(&mut table, definition)?;
                    definitions.push(definition.as_ref());
                    constraints.extend(&definition.constraints);
                }
                TableElement::Constraint(constraint) => constraints.push(constraint.as_ref()),
                TableElement::Like { source, including } => {
                    copies.push((self.copy_columns(&mut table, source, including)?, including));
                }
            }
        }
        // From here on its name must resolve, for foreign keys that reference it.
        self.schema.put(table.clone());
        self.define_columns(&mut table, &definitions)?;
        for constraint in in_creation_order(constraints) {
            self.add_constraint(&mut table, &constraint)?;
        }
        for (source, including) in copies {
            self.copy_elements(&mut table, &source, including)?;
        }
        // An empty table satisfies even a constraint that says NOT VALID.
        table.constraints.iter_mut().for_each(|constraint| constraint.validated = true);
        Ok(Some(self.put_new(table)))
    }

    pub(in crate::ddl) fn create_table_as(
        &mut self,
        create: &CreateTableAs,
    ) -> Result<Option<Oid>> {
        let query = bind::query(&create.query, self.names(), &[])?;
        if !query.parameters.is_empty() {
            return Err(Error::unsupported("CREATE TABLE AS with parameters"));
        }
        let Some(mut table) = self.new_table(&create.table)? else { return Ok(None) };
        let fields = query.fields.unwrap_or_default();
        if create.columns.len() > fields.len() {
            return Err(error!(SYNTAX_ERROR, "too many column names were specified"));
        }
        for field in named_fields(fields, &create.columns)? {
            append_column(
                &mut table,
                Column::new(self.new_id()?, field.name, field.ty, field.typmod),
            )?;
        }
        Ok(Some(self.put_new(table)))
    }

    /// A table without columns, or `None` if IF NOT EXISTS found one.
    fn new_table(&mut self, new: &NewTable) -> Result<Option<Table>> {
        let NewTable { name, temporary, if_not_exists, on_commit } = new;
        let namespace = self.creation_namespace(name, *temporary)?;
        if !self.claim_name(namespace, &name.name, *if_not_exists)? {
            return Ok(None);
        }
        if on_commit.is_some() && !self.is_temporary(namespace) {
            return Err(error!(
                INVALID_TABLE_DEFINITION,
                "ON COMMIT can only be used on temporary tables"
            ));
        }
        let table = Table::new(self.new_id()?, namespace, &name.name, self.new_id()?);
        Ok(Some(Table { access: self.new_access(None)?, ..table }))
    }

    fn put_new(&mut self, table: Table) -> Oid {
        let id = table.id;
        self.schema.put(table);
        id
    }
}

/// A query's columns, the first of which take `names`. No two may end up with the same name.
pub(in crate::ddl) fn named_fields(mut fields: Vec<Field>, names: &[String]) -> Result<Vec<Field>> {
    for (field, name) in fields.iter_mut().zip(names) {
        field.name.clone_from(name);
    }
    let mut seen = HashSet::new();
    match fields.iter().find(|field| !seen.insert(&field.name)) {
        Some(field) => Err(repeated_column(&field.name)),
        None => Ok(fields),
    }
}

pub(super) fn repeated_column(name: &str) -> Error {
    error!(DUPLICATE_COLUMN, "column \"{name}\" specified more than once")
}
