//! COMMENT ON.

use lockstep_catalog::{Table, View};
use lockstep_values::Result;

use super::Editor;
use super::editor::wrong_kind;
use super::table::{column_mut, constraint_mut, no_such_column};
use crate::sql::Name;
use crate::sql::ddl::{CommentTarget, ObjectKind};

impl Editor<'_> {
    pub(super) fn comment(&mut self, target: &CommentTarget, text: Option<String>) -> Result<()> {
        match target {
            CommentTarget::Object(kind, name) => {
                let id = self.find(*kind, name)?;
                let Some((table, _)) = self.schema.index(id) else {
                    return self.edit_label(id, |label| *label.comment = text);
                };
                self.edit_table(table.id, |table| {
                    if let Some(index) = table.indexes.iter_mut().find(|index| index.id == id) {
                        index.comment = text;
                    }
                })
            }
            CommentTarget::Column { relation, column } => {
                self.comment_column(relation, column, text)
            }
            CommentTarget::Constraint { table, constraint } => {
                let mut table = self.table(self.find(ObjectKind::Table, table)?)?;
                constraint_mut(&mut table, constraint)?.comment = text;
                self.schema.put(table);
                Ok(())
            }
        }
    }

    fn comment_column(&mut self, relation: &Name, name: &str, text: Option<String>) -> Result<()> {
        let (id, _) = self.relation(relation)?;
        if let Some(mut table) = self.schema.table(id).map(|table| Table::clone(table)) {
            column_mut(&mut table, name)?.comment = text;
            self.schema.put(table);
        } else if let Some(mut view) = self.schema.view(id).map(|view| View::clone(view)) {
            let column = view.columns.iter_mut().find(|column| column.name == name);
            column.ok_or_else(|| no_such_column(&relation.name, name))?.comment = text;
            self.schema.put(view);
        } else {
            return Err(wrong_kind(&relation.name, ObjectKind::Table));
        }
        Ok(())
    }
}
