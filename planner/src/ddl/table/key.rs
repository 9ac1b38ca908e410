//! UNIQUE and PRIMARY KEY.

use lockstep_catalog::{Deferral, Index, KeyPart, Rule, Table, Unique, UniqueForm};
use lockstep_values::Result;

use super::check_constraint_name;
use super::index::MAX_INDEX_COLUMNS;
use crate::bind::error;
use crate::ddl::{Editor, naming};
use crate::sql::ddl::Key;

impl Editor<'_> {
    pub(super) fn add_key(
        &mut self,
        table: &mut Table,
        name: Option<&str>,
        key: &Key,
        deferral: Deferral,
    ) -> Result<()> {
        self.require_create_in(table.namespace)?;
        let Key { primary, columns, include, nulls_distinct } = key;
        let form = if *primary { UniqueForm::PrimaryKey } else { UniqueForm::Constraint };
        let find = |name: &String| {
            let missing =
                || error!(UNDEFINED_COLUMN, "column \"{name}\" named in key does not exist");
            table.column_named(name).ok_or_else(missing)
        };
        let mut index = Index::new(0, name.unwrap_or(""), Vec::new(), table.primary);
        for name in columns {
            let part = KeyPart::ascending(find(name)?);
            if index.keys.contains(&part) {
                let kind = if *primary { "primary key" } else { "unique" };
                return Err(error!(
                    DUPLICATE_COLUMN,
                    "column \"{name}\" appears twice in {kind} constraint"
                ));
            }
            index.keys.push(part);
        }
        index.include = include.iter().map(|name| Ok(find(name)?.id)).collect::<Result<_>>()?;
        let unique = Unique { index: 0, nulls_distinct: *nulls_distinct, form };
        let columns =
            naming::distinct(columns.iter().chain(include).take(MAX_INDEX_COLUMNS).cloned());
        self.add_index(table, index, &columns, Some((unique, deferral)))
    }

    pub(super) fn prepare_primary_key(&mut self, table: &mut Table, index: &Index) -> Result<()> {
        if table.primary_key().is_some() {
            let name = &table.name;
            return Err(error!(
                INVALID_TABLE_DEFINITION,
                "multiple primary keys for table \"{name}\" are not allowed"
            ));
        }
        let columns = index.key_columns().filter_map(|id| table.column(id));
        let names: Vec<String> = columns.map(|column| column.name.clone()).collect();
        names.iter().try_for_each(|name| self.set_not_null(table, name, None))
    }

    /// USING INDEX. Nothing is rebuilt, so a primary key made this way does not hold the rows.
    pub(super) fn adopt_index(
        &mut self,
        table: &mut Table,
        name: Option<&str>,
        index_name: &str,
        primary: bool,
        deferral: Deferral,
    ) -> Result<()> {
        let index = self.adoptable_index(table, index_name)?.clone();
        let is_referenced = self
            .schema
            .references_to(table.id)
            .any(|(.., key)| table.referenceable_index(&key.parent_columns) == Some(&index));
        if is_referenced && deferral.is_deferrable() {
            return Err(error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot defer index \"{index_name}\", which a foreign key references"
            ));
        }
        if primary {
            self.prepare_primary_key(table, &index)?;
        }
        match name.filter(|name| *name != index_name) {
            Some(name) => {
                self.rename_index(table, index.id, name)?;
                self.notice(format!(
                    "ALTER TABLE / ADD CONSTRAINT USING INDEX will rename index \"{index_name}\" to \"{name}\""
                ));
            }
            None => check_constraint_name(table, index_name)?,
        }
        for constraint in table.constraints.iter_mut().filter(|it| it.index() == Some(index.id)) {
            constraint.deferral = deferral;
            if let Rule::Unique(unique) = &mut constraint.rule {
                unique.form = if primary { UniqueForm::PrimaryKey } else { UniqueForm::Constraint };
            }
        }
        Ok(())
    }

    fn adoptable_index<'t>(&self, table: &'t Table, name: &str) -> Result<&'t Index> {
        let unready =
            |problem: &str| error!(OBJECT_NOT_IN_PREREQUISITE_STATE, "index \"{name}\" {problem}");
        let Some(index) = table.named_indexes().find(|index| index.name == name) else {
            if self.is_relation_name(table, name) {
                return Err(unready(&format!("does not belong to table \"{}\"", table.name)));
            }
            return Err(error!(UNDEFINED_OBJECT, "index \"{name}\" does not exist"));
        };
        let is_ordered_otherwise =
            |key: &KeyPart| key.descending || key.nulls_first || key.operator_class.is_some();
        let problem = match table.unique_on(index.id).map(|(_, unique)| unique.form) {
            None => "is not a unique index",
            Some(UniqueForm::PrimaryKey | UniqueForm::Constraint) => {
                return Err(unready("is already associated with a constraint"));
            }
            _ if index.keys.iter().any(|key| key.column().is_none()) => "contains expressions",
            _ if index.predicate.is_some() => "is a partial index",
            _ if index.keys.iter().any(is_ordered_otherwise) => {
                "does not have default sorting behavior"
            }
            Some(UniqueForm::Index) => return Ok(index),
        };
        Err(error!(WRONG_OBJECT_TYPE, "\"{name}\" {problem}")
            .with_detail("Cannot create a primary key or unique constraint using such an index."))
    }
}
