//! NOT NULL and CHECK, and what all constraints share.

use std::collections::HashMap;

use lockstep_catalog::{Constraint, Deferral, Oid, Rule, Table};
use lockstep_values::{Env, Error, Result};
use sqlparser::ast;

use super::column::describe;
use super::{check_constraint_name, column_named, constraint_mut, has_constraint};
use crate::bind::{self, Clause, error};
use crate::ddl::dependency::Item;
use crate::ddl::{Editor, naming};
use crate::sql::ddl::{self, ConstraintKind, Key};

/// Puts the primary key first and foreign keys, which may reference the others, last. A key that
/// repeats an earlier one is left out, though it lends its name if that one has none.
pub(super) fn in_creation_order(mut constraints: Vec<&ddl::Constraint>) -> Vec<ddl::Constraint> {
    constraints.sort_by_key(|constraint| match &constraint.kind {
        ConstraintKind::Check(_) | ConstraintKind::NotNull(_) => 0,
        ConstraintKind::Key(Key { primary: true, .. }) => 1,
        ConstraintKind::Key(_) | ConstraintKind::KeyUsingIndex { .. } => 2,
        ConstraintKind::ForeignKey(_) => 3,
    });
    let mut kept: Vec<ddl::Constraint> = Vec::new();
    let mut places = HashMap::new();
    for constraint in constraints {
        if let ConstraintKind::Key(key) = &constraint.kind {
            let Key { primary, columns, include, nulls_distinct } = key;
            let shape = (columns, include, nulls_distinct, constraint.deferral as u8);
            let place = *places.entry(shape).or_insert(kept.len());
            if let Some(earlier) = kept.get_mut(place).filter(|_| !primary) {
                earlier.name = earlier.name.take().or_else(|| constraint.name.clone());
                continue;
            }
        }
        kept.push(constraint.clone());
    }
    kept
}

/// The name given, if it is free, or else a generated one.
pub(super) fn constraint_name(
    table: &Table,
    given: Option<&str>,
    columns: &[String],
    label: &str,
) -> Result<String> {
    match given {
        Some(name) => check_constraint_name(table, name).map(|()| name.to_owned()),
        None => {
            Ok(naming::generate(&table.name, columns, label, |name| has_constraint(table, name)))
        }
    }
}

impl Editor<'_> {
    pub(super) fn add_constraint(
        &mut self,
        table: &mut Table,
        written: &ddl::Constraint,
    ) -> Result<()> {
        self.context.check_interrupt()?;
        let ddl::Constraint { name, kind, deferral, not_valid } = written;
        let (name, deferral) = (name.as_deref(), *deferral);
        let (name, rule) = match kind {
            ConstraintKind::NotNull(column) => return self.set_not_null(table, column, name),
            ConstraintKind::Key(key) => return self.add_key(table, name, key, deferral),
            ConstraintKind::KeyUsingIndex { primary, index } => {
                return self.adopt_index(table, name, index, *primary, deferral);
            }
            ConstraintKind::Check(condition) => self.check_rule(table, name, condition)?,
            ConstraintKind::ForeignKey(key) => {
                let name = constraint_name(table, name, &key.columns, "fkey")?;
                let key = self.foreign_key(table, &name, key)?;
                (name, Rule::ForeignKey(key))
            }
        };
        let constraint = Constraint::new(self.new_id()?, name, rule);
        table.constraints.push(Constraint { validated: !not_valid, deferral, ..constraint });
        Ok(())
    }

    fn check_rule(
        &self,
        table: &Table,
        name: Option<&str>,
        written: &ast::Expr,
    ) -> Result<(String, Rule)> {
        let condition = bind::stored(written, Some(table), Clause::Check, self.names())?;
        let read = condition.columns().into_iter().filter_map(|id| table.column(id as Oid));
        let read: Vec<String> = read.map(|column| column.name.clone()).collect();
        let name =
            constraint_name(table, name, if read.len() == 1 { &read } else { &[] }, "check")?;
        Ok((name, Rule::Check(condition)))
    }

    pub(super) fn set_not_null(
        &mut self,
        table: &mut Table,
        column: &str,
        name: Option<&str>,
    ) -> Result<()> {
        let id = column_named(table, column)?.id;
        if !table.is_not_null(id) {
            let name = constraint_name(table, name, &[column.to_owned()], "not_null")?;
            table.constraints.push(Constraint::new(
                self.new_id()?,
                name,
                Rule::NotNull { column: id },
            ));
        }
        Ok(())
    }

    pub(super) fn drop_constraint(
        &mut self,
        table: &mut Table,
        name: &str,
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let found = constraint_mut(table, name).map(|constraint| constraint.clone());
        let Some(constraint) = self.if_exists(if_exists, found)? else { return Ok(()) };
        match constraint.rule {
            Rule::NotNull { column } => drop_not_null(table, column),
            _ => self.drop_from(table, Item::Constraint(table.id, constraint.id), cascade),
        }
    }

    pub(super) fn rename_constraint(&self, table: &mut Table, from: &str, to: &str) -> Result<()> {
        if let Some(index) = constraint_mut(table, from)?.index() {
            return self.rename_index(table, index, to);
        }
        check_constraint_name(table, to)?;
        to.clone_into(&mut constraint_mut(table, from)?.name);
        Ok(())
    }
}

pub(super) fn drop_not_null(table: &mut Table, id: Oid) -> Result<()> {
    let Some(column) = table.column(id) else { return Ok(()) };
    if column.identity.is_some() {
        return Err(error!(
            SYNTAX_ERROR,
            "{} is an identity column",
            describe(table, &column.name)
        ));
    }
    if table.primary_key().is_some_and(|(_, index)| index.key_columns().any(|it| it == id)) {
        return Err(error!(
            INVALID_TABLE_DEFINITION,
            "column \"{}\" is in a primary key", column.name
        ));
    }
    table.constraints.retain(|constraint| constraint.rule != Rule::NotNull { column: id });
    Ok(())
}

pub(super) fn validate_constraint(table: &mut Table, name: &str) -> Result<()> {
    let constraint = constraint_mut(table, name)?;
    if constraint.index().is_some() {
        return Err(wrong_constraint(table, name, "a foreign key or check constraint"));
    }
    constraint.validated = true;
    Ok(())
}

pub(super) fn alter_constraint(table: &mut Table, name: &str, deferral: Deferral) -> Result<()> {
    let constraint = constraint_mut(table, name)?;
    if !matches!(constraint.rule, Rule::ForeignKey(_)) {
        return Err(wrong_constraint(table, name, "a foreign key constraint"));
    }
    constraint.deferral = deferral;
    Ok(())
}

fn wrong_constraint(table: &Table, name: &str, wanted: &str) -> Error {
    error!(
        WRONG_OBJECT_TYPE,
        "constraint \"{name}\" of relation \"{}\" is not {wanted}", table.name
    )
}
