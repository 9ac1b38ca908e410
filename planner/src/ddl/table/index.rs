//! Indexes.

use lockstep_catalog::{
    Constraint, Deferral, Index, KeyPart, Oid, Rule, Table, Unique, UniqueForm,
};
use lockstep_values::{Error, Result, Type};

use super::column::checked_collation;
use super::{check_constraint_name, has_constraint};
use crate::bind::{self, Clause, error};
use crate::ddl::editor::duplicate_relation;
use crate::ddl::{Editor, naming};
use crate::sql::ddl::{CreateIndex, IndexElement, ObjectKind};
use crate::system;

pub(super) const MAX_INDEX_COLUMNS: usize = 32;

impl Editor<'_> {
    /// Every build is online, so CONCURRENTLY changes nothing.
    pub(in crate::ddl) fn create_index(&mut self, create: &CreateIndex) -> Result<()> {
        let CreateIndex { name, unique, if_not_exists, elements, include, nulls_distinct, .. } =
            create;
        let mut table = self.table(self.find(ObjectKind::Table, &create.table)?)?;
        self.require_create_in(table.namespace)?;
        check_method(create)?;
        let keys = elements.iter().map(|element| self.key_part(&table, element));
        let name = name.as_deref().unwrap_or("");
        let mut index = Index::new(0, name, keys.collect::<Result<_>>()?, table.primary);
        for name in include {
            let missing = || error!(UNDEFINED_COLUMN, "column \"{name}\" does not exist");
            index.include.push(table.column_named(name).ok_or_else(missing)?.id);
        }
        if let Some(written) = &create.predicate {
            index.predicate =
                Some(bind::stored(written, Some(&table), Clause::IndexPredicate, self.names())?);
        }
        if *if_not_exists && self.is_relation_name(&table, name) {
            return self.skip_or_fail(true, duplicate_relation(name));
        }
        let names = elements.iter().map(|element| match bind::column_name(&element.expr) {
            name if name == "?column?" => "expr".to_owned(),
            name => name,
        });
        let columns =
            naming::distinct(names.chain(include.iter().cloned()).take(MAX_INDEX_COLUMNS));
        let rule = Unique { index: 0, nulls_distinct: *nulls_distinct, form: UniqueForm::Index };
        self.add_index(
            &mut table,
            index,
            &columns,
            unique.then_some((rule, Deferral::NotDeferrable)),
        )?;
        self.schema.put(table);
        Ok(())
    }

    fn key_part(&self, table: &Table, element: &IndexElement) -> Result<KeyPart> {
        let IndexElement { expr, collation, operator_class, descending, nulls_first } = element;
        let expr = bind::stored(expr, Some(table), Clause::IndexExpression, self.names())?;
        checked_collation(expr.ty(), collation.as_deref())?;
        let class = operator_class.as_deref().map(|name| recorded_class(name, expr.ty()));
        Ok(KeyPart {
            operator_class: class.transpose()?.flatten(),
            expr,
            descending: *descending,
            nulls_first: nulls_first.unwrap_or(*descending),
        })
    }

    /// Adds an index, and the constraint that makes it unique. Their ids are chosen here, and an
    /// empty name is replaced by one made from `columns`.
    pub(super) fn add_index(
        &mut self,
        table: &mut Table,
        mut index: Index,
        columns: &[String],
        unique: Option<(Unique, Deferral)>,
    ) -> Result<()> {
        let form = unique.as_ref().map(|(unique, _)| unique.form);
        check_index(&index)?;
        if form == Some(UniqueForm::PrimaryKey) {
            self.prepare_primary_key(table, &index)?;
        }
        index.name = self.index_name(table, &index.name, columns, form)?;
        let name = index.name.clone();
        // Rows cannot be stored under a key that may repeat until the transaction ends.
        let holds_rows = matches!(
            unique,
            Some((Unique { form: UniqueForm::PrimaryKey, .. }, Deferral::NotDeferrable))
        );
        let id = if holds_rows {
            self.move_rows(table, index)?
        } else {
            let id = self.new_id()?;
            table.indexes.push(Index { id, primary: table.primary, ..index });
            id
        };
        if let Some((unique, deferral)) = unique {
            let rule = Rule::Unique(Unique { index: id, ..unique });
            table
                .constraints
                .push(Constraint { deferral, ..Constraint::new(self.new_id()?, name, rule) });
        }
        Ok(())
    }

    /// Keeps the rows in an index like `index` from now on, and returns its id.
    pub(super) fn move_rows(&mut self, table: &mut Table, index: Index) -> Result<Oid> {
        table.set_row_key(&index.name, index.keys, &mut || self.new_id())?;
        if let Some(primary) = table.indexes.iter_mut().find(|index| index.holds_rows()) {
            (primary.include, primary.comment) = (index.include, index.comment);
        }
        Ok(table.primary)
    }

    fn index_name(
        &self,
        table: &Table,
        given: &str,
        columns: &[String],
        form: Option<UniqueForm>,
    ) -> Result<String> {
        let (columns, label) = match form {
            Some(UniqueForm::PrimaryKey) => (&[][..], "pkey"),
            Some(UniqueForm::Constraint) => (columns, "key"),
            Some(UniqueForm::Index) | None => (columns, "idx"),
        };
        let is_constraint = label != "idx";
        if given.is_empty() {
            return Ok(naming::generate(&table.name, columns, label, |name| {
                self.is_relation_name(table, name) || (is_constraint && has_constraint(table, name))
            }));
        }
        if self.is_relation_name(table, given) {
            return Err(duplicate_relation(given));
        }
        if is_constraint {
            check_constraint_name(table, given)?;
        }
        Ok(given.to_owned())
    }
}

/// Every index is ordered, which serves all that a hash index would.
fn check_method(create: &CreateIndex) -> Result<()> {
    let is_plain = !create.unique && create.elements.len() == 1 && create.include.is_empty();
    match create.method.as_deref() {
        None | Some("btree") => Ok(()),
        Some("hash") if is_plain => Ok(()),
        Some("hash") => Err(Error::unsupported("a unique or multicolumn hash index")),
        Some(method @ ("gin" | "gist" | "spgist" | "brin")) => {
            Err(Error::unsupported(format!("index access method \"{method}\"")))
        }
        Some(method) => Err(error!(UNDEFINED_OBJECT, "access method \"{method}\" does not exist")),
    }
}

/// The operator class to record, which is none for a type's default one.
fn recorded_class(name: &str, ty: &Type) -> Result<Option<String>> {
    let Some(class) = system::operator_class(name) else {
        return Err(error!(
            UNDEFINED_OBJECT,
            "operator class \"{name}\" does not exist for access method \"btree\""
        ));
    };
    let default = system::default_operator_class(ty);
    let is_text_class = class.input.is_string() && matches!(ty, Type::Text | Type::Varchar);
    if !is_text_class && default.is_none_or(|default| default.input != class.input) {
        return Err(error!(
            DATATYPE_MISMATCH,
            "operator class \"{name}\" does not accept data type {ty}"
        ));
    }
    Ok(default.is_none_or(|default| default.name != name).then(|| name.to_owned()))
}

pub(super) fn check_index(index: &Index) -> Result<()> {
    if index.keys.len() + index.include.len() > MAX_INDEX_COLUMNS {
        return Err(error!(
            TOO_MANY_COLUMNS,
            "cannot use more than {MAX_INDEX_COLUMNS} columns in an index"
        ));
    }
    for key in &index.keys {
        let ty = key.expr.ty();
        if !ty.is_comparable() {
            return Err(error!(
                UNDEFINED_OBJECT,
                "data type {ty} has no default operator class for access method \"btree\""
            ));
        }
        key.operator_class.iter().try_for_each(|name| recorded_class(name, ty).map(drop))?;
    }
    Ok(())
}
