//! Columns: their types, defaults, identities and generation expressions.

use lockstep_catalog::{Column, Fill, Identity, Oid, Table};
use lockstep_values::types::typmod;
use lockstep_values::{Category, Error, Expr, Result, Type, Value, Volatility};
use sqlparser::ast;

use super::create::repeated_column;
use super::{column_mut, column_named, duplicate_column, no_such_column};
use crate::bind::{self, Clause, error};
use crate::ddl::Editor;
use crate::ddl::dependency::{Item, views_using};
use crate::sql::ddl::{self, ColumnDefinition, ColumnSource, SequenceOption};

const MAX_COLUMNS: i16 = 1600;
/// Every table in PostgreSQL has these, so a dump that used the names could not be restored there.
const SYSTEM_COLUMNS: [&str; 6] = ["tableoid", "ctid", "xmin", "xmax", "cmin", "cmax"];

impl Editor<'_> {
    /// Appends a column with its name and type. [`Editor::define_columns`] does the rest, since a
    /// generation expression may read columns that come later.
    pub(super) fn declare_column(
        &mut self,
        table: &mut Table,
        definition: &ColumnDefinition,
    ) -> Result<()> {
        if let ast::DataType::Array(ast::ArrayElemTypeDef::SquareBracket(element, _)) =
            &definition.data_type
            && serial_type(element).is_some()
        {
            return Err(error!(FEATURE_NOT_SUPPORTED, "array of serial is not implemented"));
        }
        let (ty, typmod) = match serial_type(&definition.data_type) {
            Some(ty) => (ty, typmod::NONE),
            None => self.names().data_type(&definition.data_type)?,
        };
        let collation = checked_collation(&ty, definition.collation.as_deref())?;
        let column = Column::new(self.new_id()?, &definition.name, ty, typmod);
        append_column(table, Column { collation, ..column })
    }

    pub(super) fn define_columns(
        &mut self,
        table: &mut Table,
        definitions: &[&ColumnDefinition],
    ) -> Result<()> {
        for definition in definitions {
            self.define_column(table, definition)?;
        }
        // A column may have become generated after another's expression that reads it was bound.
        let read = table.columns.iter().flat_map(|it| &it.generated).flat_map(Expr::columns);
        match read.filter_map(|id| table.column(id as Oid)).find(|it| it.generated.is_some()) {
            Some(column) => Err(error!(
                INVALID_OBJECT_DEFINITION,
                "cannot use generated column \"{}\" in column generation expression", column.name
            )),
            None => Ok(()),
        }
    }

    fn define_column(&mut self, table: &mut Table, definition: &ColumnDefinition) -> Result<()> {
        let ColumnDefinition { name, data_type, not_null, source, .. } = definition;
        let is_serial = serial_type(data_type).is_some();
        let is_counted = is_serial || matches!(source, Some(ColumnSource::Identity(_)));
        let conflict =
            |what| error!(SYNTAX_ERROR, "{what} for column \"{name}\" of table \"{}\"", table.name);
        if is_counted && *not_null == Some(false) {
            return Err(conflict("conflicting NULL/NOT NULL declarations"));
        }
        match source {
            Some(_) if is_serial => return Err(conflict("multiple default values specified")),
            Some(ColumnSource::Default(written)) => self.set_default(table, name, Some(written))?,
            Some(ColumnSource::Identity(identity)) => {
                self.attach_identity(table, name, identity)?
            }
            Some(ColumnSource::Generated(written)) => {
                column_mut(table, name)?.generated = Some(self.generation(table, name, written)?);
            }
            None if is_serial => {
                column_mut(table, name)?.default = Some(self.serial_default(table, name)?)
            }
            None => {}
        }
        if is_counted || *not_null == Some(true) {
            self.set_not_null(table, name, definition.not_null_name.as_deref())?;
        }
        Ok(())
    }

    /// ADD COLUMN, apart from its constraints.
    pub(super) fn add_column(
        &mut self,
        table: &mut Table,
        definition: &ColumnDefinition,
    ) -> Result<()> {
        self.declare_column(table, definition)?;
        self.define_columns(table, &[definition])?;
        let column = column_mut(table, &definition.name)?;
        let value = column.generated.clone().map_or_else(|| bind::column_default(column), Ok)?;
        column.fill = if column.generated.is_some() || value.volatility() == Volatility::Volatile {
            self.computed(value)
        } else {
            Fill::Constant(value.eval_constant(&self.names())?)
        };
        Ok(())
    }

    pub(super) fn computed(&self, expr: Expr) -> Fill {
        Fill::Computed {
            expr,
            time_zone: self.context.setting("timezone").unwrap_or_else(|| "UTC".into()),
        }
    }

    /// Binds an expression that gives a column its values.
    fn column_value(
        &self,
        written: &ast::Expr,
        over: Option<&Table>,
        column: &Column,
        clause: Clause,
    ) -> Result<Expr> {
        let expr = bind::stored(written, over, clause, self.names())?;
        bind::assign(expr, &column.name, &column.ty, column.typmod, clause, self.names())
    }

    pub(super) fn generation(
        &self,
        table: &Table,
        name: &str,
        written: &ast::Expr,
    ) -> Result<Expr> {
        self.column_value(written, Some(table), column_named(table, name)?, Clause::Generated)
    }

    fn serial_default(&mut self, table: &Table, name: &str) -> Result<Expr> {
        let column = column_named(table, name)?;
        let sequence = self.add_column_sequence(table, column, &[])?;
        let names = self.names();
        let argument = Expr::constant(Value::Int(sequence.into()), Type::RegClass);
        let next = Expr::call("nextval", vec![argument], &names)?;
        bind::assign(next, name, &column.ty, column.typmod, Clause::Default, names)
    }

    pub(super) fn set_default(
        &self,
        table: &mut Table,
        name: &str,
        written: Option<&ast::Expr>,
    ) -> Result<()> {
        let column = column_named(table, name)?;
        if column.identity.is_some() {
            return Err(error!(SYNTAX_ERROR, "{} is an identity column", describe(table, name)));
        }
        if column.generated.is_some() {
            return Err(error!(SYNTAX_ERROR, "{} is a generated column", describe(table, name)));
        }
        let default =
            written.map(|it| self.column_value(it, None, column, Clause::Default)).transpose()?;
        let is_null = |expr: &Expr| expr.as_constant().is_some_and(Value::is_null);
        column_mut(table, name)?.default = default.filter(|default| !is_null(default));
        Ok(())
    }

    pub(super) fn attach_identity(
        &mut self,
        table: &mut Table,
        name: &str,
        identity: &ddl::Identity,
    ) -> Result<()> {
        let sequence =
            self.add_column_sequence(table, column_named(table, name)?, &identity.options)?;
        column_mut(table, name)?.identity = Some(Identity { always: identity.always, sequence });
        Ok(())
    }

    pub(super) fn add_identity(
        &mut self,
        table: &mut Table,
        name: &str,
        identity: &ddl::Identity,
    ) -> Result<()> {
        let column = column_named(table, name)?;
        let obstacle = if !table.is_not_null(column.id) {
            "must be declared NOT NULL before identity can be added"
        } else if column.identity.is_some() {
            "is already an identity column"
        } else if column.default.is_some() || column.generated.is_some() {
            "already has a default value"
        } else {
            return self.attach_identity(table, name, identity);
        };
        Err(unready(table, name, obstacle))
    }

    pub(super) fn alter_identity(
        &mut self,
        table: &mut Table,
        name: &str,
        always: Option<bool>,
        options: &[SequenceOption],
    ) -> Result<()> {
        let Some(identity) = &mut column_mut(table, name)?.identity else {
            return Err(unready(table, name, "is not an identity column"));
        };
        identity.always = always.unwrap_or(identity.always);
        self.change_sequence(identity.sequence, options)
    }

    pub(super) fn drop_identity(
        &mut self,
        table: &mut Table,
        name: &str,
        if_exists: bool,
    ) -> Result<()> {
        match column_mut(table, name)?.identity.take() {
            Some(identity) => self.drop_from(table, Item::Object(identity.sequence), false),
            None => self.skip_or_fail(if_exists, unready(table, name, "is not an identity column")),
        }
    }

    /// From the first that moves, the columns get new numbers. Rows are untouched, as they tag
    /// their values with ids.
    pub(super) fn order_columns(&self, table: &mut Table, names: &[String]) -> Result<()> {
        let in_place =
            table.columns.iter().zip(names).take_while(|(it, name)| it.name == **name).count();
        let mut moved = table.columns.split_off(in_place);
        for name in &names[in_place..] {
            let at = moved.iter().position(|column| column.name == *name);
            let column = moved.remove(at.ok_or_else(|| match table.column_named(name) {
                Some(_) => repeated_column(name),
                None => no_such_column(&table.name, name),
            })?);
            if let Some(view) = views_using(&self.schema, table.id, column.number).next() {
                return Err(error!(FEATURE_NOT_SUPPORTED, "cannot move a column used by a view")
                    .with_detail(format!("View {} depends on column \"{name}\".", view.name)));
            }
            append_column(table, column)?;
        }
        match moved.first() {
            Some(column) => {
                Err(error!(SYNTAX_ERROR, "the column order leaves out \"{}\"", column.name))
            }
            None => Ok(()),
        }
    }

    pub(super) fn drop_expression(
        &mut self,
        table: &mut Table,
        name: &str,
        if_exists: bool,
    ) -> Result<()> {
        match column_mut(table, name)?.generated.take() {
            Some(_) => Ok(()),
            None => self.skip_or_fail(if_exists, unready(table, name, "is not a generated column")),
        }
    }
}

pub(super) fn append_column(table: &mut Table, column: Column) -> Result<()> {
    check_column_name(&column.name)?;
    if table.column_named(&column.name).is_some() {
        return Err(repeated_column(&column.name));
    }
    check_column_type(&column.name, &column.ty)?;
    if table.columns.len() >= MAX_COLUMNS as usize || table.last_number == i16::MAX {
        return Err(error!(TOO_MANY_COLUMNS, "tables can have at most {MAX_COLUMNS} columns"));
    }
    table.add_column(column);
    Ok(())
}

pub(super) fn rename_column(table: &mut Table, from: &str, to: &str) -> Result<()> {
    if table.column_named(from).is_none() {
        return Err(error!(UNDEFINED_COLUMN, "column \"{from}\" does not exist"));
    }
    check_column_name(to)?;
    if table.column_named(to).is_some() {
        return Err(duplicate_column(&table.name, to));
    }
    to.clone_into(&mut column_mut(table, from)?.name);
    Ok(())
}

fn check_column_name(name: &str) -> Result<()> {
    if SYSTEM_COLUMNS.contains(&name) {
        return Err(error!(
            DUPLICATE_COLUMN,
            "column name \"{name}\" conflicts with a system column name"
        ));
    }
    Ok(())
}

pub(in crate::ddl) fn check_column_type(name: &str, ty: &Type) -> Result<()> {
    match ty.element().unwrap_or(ty).category() {
        Category::Pseudo | Category::Unknown => {
            Err(error!(INVALID_TABLE_DEFINITION, "column \"{name}\" has pseudo-type {ty}"))
        }
        _ => Ok(()),
    }
}

/// The collation to record, which is none for the default one.
pub(super) fn checked_collation(ty: &Type, collation: Option<&str>) -> Result<Option<String>> {
    let Some(collation) = collation else { return Ok(None) };
    bind::check_collation(collation, ty)?;
    Ok((collation != "default").then(|| collation.to_owned()))
}

fn serial_type(written: &ast::DataType) -> Option<Type> {
    let ast::DataType::Custom(ast::ObjectName(parts), modifiers) = written else { return None };
    let ([name], []) = (parts.as_slice(), modifiers.as_slice()) else { return None };
    match name.as_ident()?.value.as_str() {
        "smallserial" | "serial2" => Some(Type::Int2),
        "serial" | "serial4" => Some(Type::Int4),
        "bigserial" | "serial8" => Some(Type::Int8),
        _ => None,
    }
}

pub(super) fn describe(table: &Table, column: &str) -> String {
    format!("column \"{column}\" of relation \"{}\"", table.name)
}

pub(super) fn unready(table: &Table, column: &str, obstacle: &str) -> Error {
    error!(OBJECT_NOT_IN_PREREQUISITE_STATE, "{} {obstacle}", describe(table, column))
}
