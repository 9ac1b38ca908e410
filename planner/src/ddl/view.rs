//! Views.

use lockstep_catalog::{NameKind, Oid, View, ViewColumn};
use lockstep_values::Result;
use lockstep_values::types::typmod;

use super::Editor;
use super::editor::wrong_kind;
use super::table::{check_column_type, duplicate_column, named_fields, no_such_column};
use crate::bind::{self, BoundView, error};
use crate::sql::ddl::{CreateView, ObjectKind};

impl Editor<'_> {
    pub(super) fn create_view(&mut self, create: &CreateView) -> Result<()> {
        let CreateView { name, or_replace, temporary, columns, query, text } = create;
        let BoundView { fields, sources } = bind::view(query, self.names())?;
        if columns.len() > fields.len() {
            return Err(error!(
                SYNTAX_ERROR,
                "CREATE VIEW specifies more column names than columns"
            ));
        }
        let mut read = sources.iter().filter_map(|source| self.schema.get(source.object));
        let reads_temporary = read.any(|object| self.is_temporary(object.parent()));
        if reads_temporary && !temporary {
            self.notice(format!("view \"{}\" will be a temporary view", name.name));
        }
        let namespace = self.creation_namespace(name, *temporary || reads_temporary)?;
        let mut view = View {
            id: self.new_id()?,
            namespace,
            name: name.name.clone(),
            query: text.clone(),
            search_path: self.names().search_path.to_vec(),
            columns: Vec::new(),
            sources,
            comment: None,
            access: self.new_access(None)?,
        };
        for field in named_fields(fields, columns)? {
            check_column_type(&field.name, &field.ty)?;
            let (name, ty, typmod) = (field.name, field.ty, field.typmod);
            view.columns.push(ViewColumn { name, ty, typmod, comment: None });
        }
        match self.schema.lookup(namespace, NameKind::Relation, &view.name) {
            Some(existing) if *or_replace => self.take_over(&mut view, existing)?,
            _ => drop(self.claim_name(namespace, &view.name, false)?),
        }
        self.schema.put(view);
        Ok(())
    }

    /// A replacement keeps the view's id, owner, grants and comments, and may only add columns at the end.
    fn take_over(&self, view: &mut View, existing: Oid) -> Result<()> {
        let old =
            self.schema.view(existing).ok_or_else(|| wrong_kind(&view.name, ObjectKind::View))?;
        self.authority().require_owner(existing)?;
        view.access = old.access.clone();
        if view.columns.len() < old.columns.len() {
            return Err(error!(INVALID_TABLE_DEFINITION, "cannot drop columns from view"));
        }
        let type_name =
            |column: &ViewColumn| typmod::format(&column.ty, column.typmod, &self.names());
        for (was, now) in old.columns.iter().zip(&mut view.columns) {
            if was.name != now.name {
                return Err(error!(
                    INVALID_TABLE_DEFINITION,
                    "cannot change name of view column \"{}\" to \"{}\"", was.name, now.name
                ));
            }
            if (&was.ty, was.typmod) != (&now.ty, now.typmod) {
                return Err(error!(
                    INVALID_TABLE_DEFINITION,
                    "cannot change data type of view column \"{}\" from {} to {}",
                    was.name,
                    type_name(was),
                    type_name(now)
                ));
            }
            now.comment.clone_from(&was.comment);
        }
        (view.id, view.comment) = (old.id, old.comment.clone());
        Ok(())
    }

    pub(super) fn rename_view_column(&mut self, view: &View, from: &str, to: &str) -> Result<()> {
        let at = view.columns.iter().position(|column| column.name == from);
        let at = at.ok_or_else(|| no_such_column(&view.name, from))?;
        if view.columns.iter().any(|column| column.name == to) {
            return Err(duplicate_column(&view.name, to));
        }
        let mut view = view.clone();
        to.clone_into(&mut view.columns[at].name);
        self.schema.put(view);
        Ok(())
    }
}
