//! ALTER COLUMN TYPE and SET EXPRESSION.
//!
//! A column whose values all fit the new type as they are changes in place. Otherwise a new column,
//! filled from the old one, takes its name, number and place, and each index and constraint that
//! mentions it is replaced as well.

use lockstep_catalog::{Column, ColumnRef, Constraint, Index, Oid, Rule, Sequence, Table};
use lockstep_values::types::typmod;
use lockstep_values::{Coercion, Error, Expr, Result, Type, cast, quote_identifier};
use sqlparser::ast;

use super::column::{check_column_type, checked_collation, unready};
use super::index::check_index;
use super::{column_mut, column_named};
use crate::bind::{self, Clause, error};
use crate::ddl::Editor;
use crate::ddl::dependency::{generated_from, owned_sequences, views_using};
use crate::sql;
use crate::system::Deparser;

/// A column's id before and after a change, and the table before it.
struct Swap {
    before: Table,
    old: Oid,
    new: Oid,
}

impl Swap {
    fn is_in_place(&self) -> bool {
        self.old == self.new
    }

    fn renumber<'i>(&self, ids: impl IntoIterator<Item = &'i mut Oid>) {
        ids.into_iter().filter(|id| **id == self.old).for_each(|id| *id = self.new);
    }
}

impl Editor<'_> {
    pub(super) fn change_type(
        &mut self,
        table: &mut Table,
        original: &Table,
        name: &str,
        (data_type, collation): (&ast::DataType, Option<&str>),
        using: Option<&ast::Expr>,
    ) -> Result<()> {
        let old = column_named(table, name)?.clone();
        let (ty, typmod) = self.names().data_type(data_type)?;
        check_column_type(name, &ty)?;
        self.check_retypable(table, original, &old, using.is_some())?;
        let mut new =
            Column { collation: checked_collation(&ty, collation)?, ty, typmod, ..old.clone() };
        let value = match using {
            Some(written) => bind::stored(written, Some(original), Clause::Using, self.names())?,
            None => old.expr(),
        };
        let value =
            self.convert(value, &new).ok_or_else(|| self.uncastable(&new, using.is_some()))??;
        new.default = self.carry_over(old.default.as_ref(), &new, "default")?;
        new.generated = self.carry_over(old.generated.as_ref(), &new, "generation expression")?;
        if let Some(identity) = old.identity {
            self.retype_sequence(identity.sequence, &new.ty)?;
        }
        if !keeps_values(&value, &old) {
            (new.id, new.fill) =
                (self.new_id()?, self.computed(new.generated.clone().unwrap_or(value)));
        }
        self.swap_column(table, new)
    }

    pub(super) fn set_expression(
        &mut self,
        table: &mut Table,
        name: &str,
        written: &ast::Expr,
    ) -> Result<()> {
        let old = column_named(table, name)?;
        if old.generated.is_none() {
            return Err(unready(table, name, "is not a generated column"));
        }
        let expr = self.generation(table, name, written)?;
        let (generated, fill) = (Some(expr.clone()), self.computed(expr));
        let new = Column { id: self.new_id()?, generated, fill, ..old.clone() };
        self.swap_column(table, new)
    }

    fn check_retypable(
        &self,
        table: &Table,
        original: &Table,
        column: &Column,
        has_using: bool,
    ) -> Result<()> {
        let name = &column.name;
        let unchanged = |it: &Column| (&it.ty, it.typmod) == (&column.ty, column.typmod);
        if !original.column(column.id).is_some_and(unchanged) {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot alter type of column \"{name}\" twice"
            ));
        }
        if has_using && column.generated.is_some() {
            return Err(error!(
                INVALID_COLUMN_DEFINITION,
                "cannot specify USING when altering type of generated column"
            ));
        }
        if let Some(generated) = generated_from(table, column.id).next() {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot alter type of a column used by a generated column"
            )
            .with_detail(format!(
                "Column \"{name}\" is used by generated column \"{}\".",
                generated.name
            )));
        }
        match views_using(&self.schema, table.id, column.number).next() {
            Some(view) => Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot alter type of a column used by a view or rule"
            )
            .with_detail(format!(
                "rule _RETURN on view {} depends on column \"{name}\"",
                view.name
            ))),
            None => Ok(()),
        }
    }

    /// `None` if no assignment cast leads to the column's type.
    fn convert(&self, value: Expr, column: &Column) -> Option<Result<Expr>> {
        cast::exists(value.ty(), &column.ty, Coercion::Assignment).then(|| {
            bind::assign(
                value,
                &column.name,
                &column.ty,
                column.typmod,
                Clause::Using,
                self.names(),
            )
        })
    }

    fn uncastable(&self, column: &Column, has_using: bool) -> Error {
        let (name, ty) = (&column.name, column.ty.sql_name(&self.names()));
        let (subject, hint) = if has_using {
            (
                "result of USING clause for column",
                "You might need to add an explicit cast.".to_owned(),
            )
        } else {
            let ty = typmod::format(&column.ty, column.typmod, &self.names());
            (
                "column",
                format!("You might need to specify \"USING {}::{ty}\".", quote_identifier(name)),
            )
        };
        error!(DATATYPE_MISMATCH, "{subject} \"{name}\" cannot be cast automatically to type {ty}")
            .with_hint(hint)
    }

    /// A default or a generation expression, cast to the column's new type in place of the old.
    fn carry_over(&self, expr: Option<&Expr>, column: &Column, what: &str) -> Result<Option<Expr>> {
        let Some(mut expr) = expr else { return Ok(None) };
        while let Expr::Cast { arg, cast } = expr
            && cast.coercion() != Coercion::Explicit
        {
            expr = arg;
        }
        let converted = self.convert(expr.clone(), column).ok_or_else(|| {
            let (name, ty) = (&column.name, column.ty.sql_name(&self.names()));
            error!(
                DATATYPE_MISMATCH,
                "{what} for column \"{name}\" cannot be cast automatically to type {ty}"
            )
        });
        converted?.map(Some)
    }

    /// Puts `column` in place of the one with its name, and brings along all that mentions it.
    fn swap_column(&mut self, table: &mut Table, column: Column) -> Result<()> {
        let (before, new) = (table.clone(), column.id);
        let place = column_mut(table, &column.name)?;
        let swap = Swap { before, old: std::mem::replace(place, column).id, new };
        self.swap_in_indexes(table, &swap)?;
        self.swap_in_constraints(table, &swap)?;
        self.swap_in_foreign_keys(table, &swap)?;
        for id in owned_sequences(&self.schema, table.id, Some(swap.old)) {
            let owned_by = Some(ColumnRef { table: table.id, column: new });
            self.schema.put(Sequence { owned_by, ..self.sequence(id)? });
        }
        Ok(())
    }

    /// Reads a stored expression afresh, since the column's new type may choose other operators.
    fn rebind(&self, expr: &Expr, table: &Table, swap: &Swap, clause: Clause) -> Result<Expr> {
        if !expr.columns().contains(&(swap.old as usize)) {
            return Ok(expr.clone());
        }
        let text = Deparser::new(self.names()).expression(expr, Some(&swap.before));
        let bound = bind::stored(&sql::parse_expr(&text)?, Some(table), clause, self.names());
        // Its position is one in the text above, which the client never saw.
        bound.map_err(Error::without_position)
    }

    fn swap_in_indexes(&mut self, table: &mut Table, swap: &Swap) -> Result<()> {
        for at in 0..table.indexes.len() {
            let old = &table.indexes[at];
            if old.columns().all(|id| id != swap.old) {
                continue;
            }
            let mut new = old.clone();
            for key in &mut new.keys {
                key.expr = self.rebind(&key.expr, table, swap, Clause::IndexExpression)?;
            }
            let predicate = old.predicate.as_ref();
            new.predicate = predicate
                .map(|it| self.rebind(it, table, swap, Clause::IndexPredicate))
                .transpose()?;
            swap.renumber(&mut new.include);
            check_index(&new)?;
            if swap.is_in_place() && expressions(old).eq(expressions(&new)) {
                table.indexes[at] = new;
            } else {
                self.replace_index(table, at, new)?;
            }
        }
        Ok(())
    }

    /// Gives the index, and the constraint that makes it unique, new ids.
    fn replace_index(&mut self, table: &mut Table, at: usize, index: Index) -> Result<()> {
        let unique = table.constraints.iter().position(|it| it.index() == Some(index.id));
        let unique = unique.map(|place| (place, table.constraints.remove(place)));
        let id = if index.holds_rows() {
            self.move_rows(table, index)?
        } else {
            let id = self.new_id()?;
            table.indexes[at] = Index { id, ..index };
            id
        };
        if let Some((place, mut constraint)) = unique {
            if let Rule::Unique(unique) = &mut constraint.rule {
                unique.index = id;
            }
            table.constraints.insert(place, Constraint { id: self.new_id()?, ..constraint });
        }
        Ok(())
    }

    fn swap_in_constraints(&mut self, table: &mut Table, swap: &Swap) -> Result<()> {
        for at in 0..table.constraints.len() {
            let rule = match &table.constraints[at].rule {
                Rule::NotNull { column } if *column == swap.old => {
                    Rule::NotNull { column: swap.new }
                }
                Rule::Check(condition) => {
                    Rule::Check(self.rebind(condition, table, swap, Clause::Check)?)
                }
                _ => continue,
            };
            let constraint = &mut table.constraints[at];
            if constraint.rule != rule {
                (constraint.id, constraint.rule) = (self.new_id()?, rule);
            }
        }
        Ok(())
    }

    fn swap_in_foreign_keys(&mut self, table: &mut Table, swap: &Swap) -> Result<()> {
        let others = self.schema.references_to(table.id).filter(|(child, _, key)| {
            child.id != table.id && key.parent_columns.contains(&swap.old)
        });
        let mut children: Vec<Oid> = others.map(|(child, ..)| child.id).collect();
        children.dedup();
        for id in children {
            let mut child = self.table(id)?;
            self.renumber_keys(&mut child, swap)?;
            self.schema.put(child);
        }
        self.renumber_keys(table, swap)
    }

    fn renumber_keys(&mut self, table: &mut Table, swap: &Swap) -> Result<()> {
        for constraint in table.constraints.iter_mut().filter(|_| !swap.is_in_place()) {
            let Rule::ForeignKey(key) = &mut constraint.rule else { continue };
            if key.columns.iter().chain(&key.parent_columns).any(|id| *id == swap.old) {
                let sets = key.delete_sets.iter_mut().flatten();
                swap.renumber(key.columns.iter_mut().chain(&mut key.parent_columns).chain(sets));
                constraint.id = self.new_id()?;
            }
        }
        Ok(())
    }

    /// Checks the types of the foreign keys from and to a table. It waits for the end of the
    /// statement, which may change both sides of a key.
    pub(super) fn check_foreign_keys(&self, id: Oid) -> Result<()> {
        let own = self.schema.table(id).into_iter().flat_map(|table| {
            table.foreign_keys().map(move |(constraint, key)| (table, constraint, key))
        });
        own.chain(self.schema.references_to(id)).try_for_each(|(child, constraint, key)| {
            let parent = self.schema.table(key.parent);
            parent
                .map_or(Ok(()), |parent| self.check_key_types(&constraint.name, child, parent, key))
        })
    }
}

/// What an index computes, apart from plain columns.
fn expressions(index: &Index) -> impl Iterator<Item = &Expr> {
    let keys = index.keys.iter().filter(|key| key.column().is_none());
    keys.map(|key| &key.expr).chain(&index.predicate)
}

/// Whether `value` is `column` under casts that leave each of its values as it is.
fn keeps_values(value: &Expr, column: &Column) -> bool {
    match value {
        Expr::Cast { arg, cast } => {
            let modifier_fits = cast.typmod() == typmod::NONE
                || (*cast.to() == column.ty
                    && typmod::widens(&column.ty, column.typmod, cast.typmod()));
            modifier_fits && holds_all(cast.to(), arg.ty()) && keeps_values(arg, column)
        }
        _ => *value == column.expr(),
    }
}

/// Whether `wide` has every value of `narrow`, in the same encoding.
fn holds_all(wide: &Type, narrow: &Type) -> bool {
    match (wide, narrow) {
        (Type::Array(wide), Type::Array(narrow)) => holds_all(wide, narrow),
        (Type::Text | Type::Varchar, Type::Text | Type::Varchar) => true,
        _ if wide.is_integer() && narrow.is_integer() => wide.length() >= narrow.length(),
        _ => wide == narrow,
    }
}
