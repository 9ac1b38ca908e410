//! ALTER TABLE: the order of its actions, and which function does each.

use std::borrow::Cow;

use lockstep_catalog::{Oid, Table};
use lockstep_tables::Check;
use lockstep_values::{Env, Error, Result};

use super::column::rename_column;
use super::constraint::{alter_constraint, drop_not_null, in_creation_order, validate_constraint};
use super::{column_named, duplicate_column, lock};
use crate::bind::error;
use crate::ddl::Editor;
use crate::ddl::dependency::Item;
use crate::ddl::editor::wrong_kind;
use crate::sql::ddl::{AlterTable, ColumnChange, ConstraintKind, ObjectKind, TableAction};

/// Actions run in PostgreSQL's order, whatever the order in which they are written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pass {
    Drop,
    Type,
    AddColumn,
    NotNull,
    Key,
    OtherAddition,
    Rest,
}

fn pass(action: &TableAction) -> Pass {
    use ColumnChange as Change;
    match action {
        TableAction::DropColumn { .. }
        | TableAction::DropConstraint { .. }
        | TableAction::DropLock { .. } => Pass::Drop,
        TableAction::AddColumn { .. } => Pass::AddColumn,
        TableAction::AddConstraint(constraint) => match constraint.kind {
            ConstraintKind::Key(_) | ConstraintKind::KeyUsingIndex { .. } => Pass::Key,
            _ => Pass::OtherAddition,
        },
        TableAction::AddLock { .. } => Pass::OtherAddition,
        TableAction::AlterColumn { change, .. } => match change {
            Change::Default(None)
            | Change::NotNull(false)
            | Change::DropIdentity { .. }
            | Change::DropExpression { .. } => Pass::Drop,
            Change::Type { .. } => Pass::Type,
            Change::NotNull(true) | Change::SetExpression(_) => Pass::NotNull,
            Change::Default(Some(_)) | Change::AddIdentity(_) => Pass::OtherAddition,
            Change::AlterIdentity { .. } | Change::SetLock(_) | Change::Hint => Pass::Rest,
        },
        _ => Pass::Rest,
    }
}

/// The constraints written on added columns, as actions of their own.
fn column_constraints(table: &Table, actions: &[TableAction]) -> impl Iterator<Item = TableAction> {
    let constraints = actions.iter().flat_map(|action| match action {
        TableAction::AddColumn { column, if_not_exists }
            if !(*if_not_exists && table.column_named(&column.name).is_some()) =>
        {
            in_creation_order(column.constraints.iter().collect())
        }
        _ => Vec::new(),
    });
    constraints.map(|constraint| TableAction::AddConstraint(Box::new(constraint)))
}

impl Editor<'_> {
    pub(in crate::ddl) fn alter_table(&mut self, alter: &AlterTable) -> Result<()> {
        let AlterTable { kind, name, if_exists, actions } = alter;
        let found = self.relation(name);
        let Some((id, found_kind)) = self.if_exists(*if_exists, found)? else { return Ok(()) };
        if ![found_kind, ObjectKind::Table].contains(kind) {
            return Err(wrong_kind(&name.name, *kind));
        }
        if found_kind != ObjectKind::Table {
            return actions
                .iter()
                .try_for_each(|action| self.alter_other_relation(id, &name.name, action));
        }
        let mut table = self.table(id)?;
        let original = table.clone();
        let mut ordered: Vec<_> =
            actions.iter().map(|action| (pass(action), Cow::Borrowed(action))).collect();
        ordered.extend(
            column_constraints(&table, actions).map(|action| (pass(&action), Cow::Owned(action))),
        );
        ordered.sort_by_key(|(pass, _)| *pass);
        for (at, (pass, action)) in ordered.iter().enumerate() {
            self.context.check_interrupt()?;
            // USING expressions read the columns that are dropped or replaced beside them.
            if at > 0 && *pass > Pass::Type {
                self.schema.put(table);
                self.settle(Check::AtCommit)?;
                table = self.table(id)?;
            }
            self.run_action(&mut table, &original, action)?;
        }
        self.schema.put(table);
        self.check_foreign_keys(id)
    }

    fn alter_other_relation(&mut self, id: Oid, name: &str, action: &TableAction) -> Result<()> {
        match (action, self.schema.view(id).cloned()) {
            (TableAction::RenameColumn { from, to }, Some(view)) => {
                self.rename_view_column(&view, from, to)
            }
            (TableAction::AlterColumn { change: ColumnChange::Default(_), .. }, Some(_)) => {
                Err(Error::unsupported("a default on a view's column"))
            }
            (TableAction::Hint, Some(_)) => Err(Error::unsupported("ALTER VIEW with options")),
            (TableAction::Hint, None) => Ok(()),
            (TableAction::Owner(role), _) => self.change_owner(id, role),
            _ => Err(error!(
                WRONG_OBJECT_TYPE,
                "this ALTER action cannot be performed on relation \"{name}\""
            )),
        }
    }

    /// `original` is the table as it was before the statement, which USING expressions read.
    fn run_action(
        &mut self,
        table: &mut Table,
        original: &Table,
        action: &TableAction,
    ) -> Result<()> {
        match action {
            TableAction::AddColumn { column, if_not_exists } => {
                if table.column_named(&column.name).is_some() {
                    return self
                        .skip_or_fail(*if_not_exists, duplicate_column(&table.name, &column.name));
                }
                self.add_column(table, column)
            }
            TableAction::DropColumn { name, if_exists, cascade } => {
                let found =
                    column_named(table, name).map(|column| Item::Column(table.id, column.id));
                let column = self.if_exists(*if_exists, found)?;
                column.map_or(Ok(()), |column| self.drop_from(table, column, *cascade))
            }
            TableAction::AlterColumn { name, change } => {
                self.alter_column(table, original, name, change)
            }
            TableAction::RenameColumn { from, to } => rename_column(table, from, to),
            TableAction::AddConstraint(constraint) => self.add_constraint(table, constraint),
            TableAction::DropConstraint { name, if_exists, cascade } => {
                self.drop_constraint(table, name, *if_exists, *cascade)
            }
            TableAction::AlterConstraint { name, deferral } => {
                alter_constraint(table, name, *deferral)
            }
            TableAction::ValidateConstraint(name) => validate_constraint(table, name),
            TableAction::RenameConstraint { from, to } => self.rename_constraint(table, from, to),
            TableAction::AddLock { name, columns } => self.add_lock(table, name, columns),
            TableAction::DropLock { name, if_exists } => self.drop_lock(table, name, *if_exists),
            TableAction::SetColumnOrder(names) => self.order_columns(table, names),
            TableAction::Owner(role) => self.change_table_owner(table, role),
            TableAction::Hint => Ok(()),
        }
    }

    fn alter_column(
        &mut self,
        table: &mut Table,
        original: &Table,
        name: &str,
        change: &ColumnChange,
    ) -> Result<()> {
        let id = column_named(table, name)?.id;
        match change {
            ColumnChange::Type { data_type, collation, using } => self.change_type(
                table,
                original,
                name,
                (data_type, collation.as_deref()),
                using.as_deref(),
            ),
            ColumnChange::Default(default) => self.set_default(table, name, default.as_deref()),
            ColumnChange::NotNull(true) => self.set_not_null(table, name, None),
            ColumnChange::NotNull(false) => drop_not_null(table, id),
            ColumnChange::AddIdentity(identity) => self.add_identity(table, name, identity),
            ColumnChange::AlterIdentity { always, options } => {
                self.alter_identity(table, name, *always, options)
            }
            ColumnChange::DropIdentity { if_exists } => self.drop_identity(table, name, *if_exists),
            ColumnChange::SetExpression(written) => self.set_expression(table, name, written),
            ColumnChange::DropExpression { if_exists } => {
                self.drop_expression(table, name, *if_exists)
            }
            ColumnChange::SetLock(name_of_lock) => lock::cover(table, name, name_of_lock),
            ColumnChange::Hint => Ok(()),
        }
    }

    /// Drops something that `table` has, which may take other tables' elements with it.
    pub(super) fn drop_from(&mut self, table: &mut Table, item: Item, cascade: bool) -> Result<()> {
        self.schema.put(table.clone());
        self.drop_items(vec![item], cascade)?;
        *table = self.table(table.id)?;
        Ok(())
    }
}
