//! Tables and their elements.
//!
//! These functions edit a `Table` that is not in the editor's schema until the statement puts it
//! back, so they look for its own elements in it, and never in the schema.

mod alter;
mod column;
mod constraint;
mod create;
mod foreign_key;
mod index;
mod key;
mod like;
mod lock;
mod retype;

use lockstep_catalog::{Column, Constraint, NameKind, Rule, Table, Unique, UniqueForm};
use lockstep_values::{Error, Result};

pub(super) use self::column::check_column_type;
pub(super) use self::create::named_fields;
use super::Editor;
use crate::bind::error;

impl Editor<'_> {
    /// Whether a relation beside `table`, or the table or one of its indexes, has the name.
    pub(super) fn is_relation_name(&self, table: &Table, name: &str) -> bool {
        let stored = self.schema.lookup(table.namespace, NameKind::Relation, name);
        let is_own_index = |id| self.schema.index(id).is_some_and(|(on, _)| on.id == table.id);
        stored.is_some_and(|id| !is_own_index(id))
            || table.name == name
            || table.named_indexes().any(|index| index.name == name)
    }
}

pub(super) fn column_named<'t>(table: &'t Table, name: &str) -> Result<&'t Column> {
    table.column_named(name).ok_or_else(|| no_such_column(&table.name, name))
}

pub(super) fn column_mut<'t>(table: &'t mut Table, name: &str) -> Result<&'t mut Column> {
    let found = table.columns.iter_mut().find(|column| column.name == name);
    found.ok_or_else(|| no_such_column(&table.name, name))
}

pub(super) fn no_such_column(relation: &str, name: &str) -> Error {
    error!(UNDEFINED_COLUMN, "column \"{name}\" of relation \"{relation}\" does not exist")
}

pub(super) fn duplicate_column(relation: &str, name: &str) -> Error {
    error!(DUPLICATE_COLUMN, "column \"{name}\" of relation \"{relation}\" already exists")
}

/// SQL does not count the uniqueness of CREATE UNIQUE INDEX as a constraint.
fn is_called(constraint: &Constraint, name: &str) -> bool {
    constraint.name == name
        && !matches!(constraint.rule, Rule::Unique(Unique { form: UniqueForm::Index, .. }))
}

fn has_constraint(table: &Table, name: &str) -> bool {
    table.constraints.iter().any(|constraint| is_called(constraint, name))
}

pub(super) fn constraint_mut<'t>(table: &'t mut Table, name: &str) -> Result<&'t mut Constraint> {
    let (relation, constraints) = (&table.name, &mut table.constraints);
    constraints.iter_mut().find(|constraint| is_called(constraint, name)).ok_or_else(|| {
        error!(UNDEFINED_OBJECT, "constraint \"{name}\" of relation \"{relation}\" does not exist")
    })
}

pub(super) fn check_constraint_name(table: &Table, name: &str) -> Result<()> {
    if has_constraint(table, name) {
        let relation = &table.name;
        return Err(error!(
            DUPLICATE_OBJECT,
            "constraint \"{name}\" for relation \"{relation}\" already exists"
        ));
    }
    Ok(())
}
