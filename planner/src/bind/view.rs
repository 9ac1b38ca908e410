//! Views: recording what a definition's names mean, and expanding it with those meanings.
//!
//! A view is kept as text. Its [`ViewSource`]s fix each name in that text to an object, and each
//! relation's columns to those it had, so renames and added columns do not change the view.

use std::collections::BTreeSet;
use std::mem;

use lockstep_catalog::{Oid, View, ViewSource};
use lockstep_values::{Result, Type};
use sqlparser::ast;

use super::error::error;
use super::names::resolve_data_type;
use super::query::{Output, SEQUENCE_COLUMNS};
use super::{Binder, Names, Relation};
use crate::plan::{Field, Plan};
use crate::sql::{self, Name};

/// What the catalog keeps about a view's query besides its text.
pub(crate) struct BoundView {
    pub fields: Vec<Field>,
    pub sources: Vec<ViewSource>,
}

/// Binds the query of `CREATE VIEW`.
pub(crate) fn view(query: &ast::Query, names: Names<'_>) -> Result<BoundView> {
    let mut binder = Binder::new(names, None);
    binder.sources = Some(Vec::new());
    let rows = binder.query(query)?;
    if binder.writes.is_some_and(|command| !command.starts_with("SELECT")) {
        let message = "views must not contain data-modifying statements in WITH";
        return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
    }
    let (_, outputs) = binder.project(rows)?;
    let mentioned = binder.columns.iter().filter(|column| column.mentioned);
    let used: BTreeSet<_> = mentioned.filter_map(|column| column.origin).collect();
    let mut sources = binder.sources.take().unwrap_or_default();
    for source in &mut sources {
        let numbers = source.columns.iter().map(|(_, number)| *number);
        source.used = numbers.filter(|number| used.contains(&(source.object, *number))).collect();
    }
    Ok(BoundView { fields: binder.fields(outputs), sources })
}

impl<'a> Binder<'a> {
    /// The relation that `name` means, in a view as when the view was created.
    pub(super) fn relation(&mut self, name: &Name) -> Result<Relation<'a>> {
        let frozen = self.frozen(name).find_map(|source| self.names.relation_by_id(source.object));
        let relation = frozen.map_or_else(|| self.names.relation(name), Ok)?;
        if !matches!(relation, Relation::System(_)) {
            self.record_source(name, relation.oid(), || numbered_columns(relation));
        }
        Ok(relation)
    }

    /// In a view, a `regclass` literal is a name like any other, and keeps its meaning.
    pub(super) fn relation_in_literal(&mut self, text: &str, ty: &Type) -> Option<Oid> {
        if *ty != Type::RegClass || (self.sources.is_none() && self.views.is_empty()) {
            return None;
        }
        Some(self.relation(&sql::parse_name(text).ok()?).ok()?.oid())
    }

    /// The names and numbers of the columns by which the present text knows a relation.
    pub(super) fn known_columns(&self, relation: Relation<'_>) -> Vec<(String, i16)> {
        let sources = self.views.last().into_iter().flat_map(|view| &view.sources);
        let frozen = sources.into_iter().find(|source| source.object == relation.oid());
        frozen.map_or_else(|| numbered_columns(relation), |source| source.columns.clone())
    }

    /// The type of a cast. A relation's name stands for its row type.
    pub(super) fn data_type(&mut self, written: &ast::DataType) -> Result<(Type, i32)> {
        resolve_data_type(written, |name| {
            let frozen = self.frozen(name).find_map(|it| self.names.schema.enum_type(it.object));
            match frozen.map_or_else(|| self.names.named_type(name), |it| Ok(Type::Enum(it.id))) {
                Ok(Type::Enum(id)) => {
                    self.record_source(name, id, Vec::new);
                    Ok(Type::Enum(id))
                }
                Err(unknown) => self.row_type(name).ok_or(unknown),
                built_in => built_in,
            }
        })
    }

    fn row_type(&mut self, name: &Name) -> Option<Type> {
        let field = |name: &str, ty: &Type| lockstep_values::Field::new(name, ty.clone());
        Some(Type::Record(match self.relation(name).ok()? {
            Relation::Table(it) => it.columns.iter().map(|c| field(&c.name, &c.ty)).collect(),
            Relation::View(it) => it.columns.iter().map(|c| field(&c.name, &c.ty)).collect(),
            Relation::System(it) => it.columns.iter().map(|c| field(c.name, &c.ty)).collect(),
            Relation::Sequence(_) | Relation::Index(..) => return None,
        }))
    }

    fn frozen(&self, name: &Name) -> impl Iterator<Item = &'a ViewSource> + use<'a> {
        let view = self.views.last().copied();
        let written = view.map(|_| written(name)).unwrap_or_default();
        view.into_iter().flat_map(|view| &view.sources).filter(move |it| it.written == written)
    }

    fn record_source(
        &mut self,
        name: &Name,
        object: Oid,
        columns: impl FnOnce() -> Vec<(String, i16)>,
    ) {
        let Some(sources) = self.sources.as_mut().filter(|_| self.views.is_empty()) else { return };
        let written = written(name);
        if !sources.iter().any(|source| source.written == written && source.object == object) {
            sources.push(ViewSource { written, object, columns: columns(), used: Vec::new() });
        }
    }

    /// Binds a view's text, in which nothing of the statement around it is visible.
    pub(super) fn expand_view(&mut self, view: &'a View) -> Result<(Plan, Vec<Output>)> {
        if self.views.iter().any(|open| open.id == view.id) {
            return Err(error!(
                INVALID_OBJECT_DEFINITION,
                "infinite recursion detected in rules for relation \"{}\"", view.name
            ));
        }
        let query = sql::parse_query(&view.query)?;
        let search_path = mem::replace(&mut self.names.search_path, &view.search_path);
        let ctes = mem::take(&mut self.ctes);
        self.views.push(view);
        let rows = self.in_level(|binder| {
            binder.level.isolated = true;
            binder.query(&query)
        });
        self.views.pop();
        (self.ctes, self.names.search_path) = (ctes, search_path);
        self.project(rows?)
    }
}

fn written(name: &Name) -> Vec<String> {
    name.schema.iter().chain([&name.name]).cloned().collect()
}

fn numbered_columns(relation: Relation<'_>) -> Vec<(String, i16)> {
    match relation {
        Relation::Table(it) => it.columns.iter().map(|c| (c.name.clone(), c.number)).collect(),
        Relation::View(it) => it.columns.iter().map(|c| c.name.clone()).zip(1..).collect(),
        Relation::System(it) => it.columns.iter().map(|c| c.name.to_owned()).zip(1..).collect(),
        Relation::Sequence(_) => SEQUENCE_COLUMNS.map(String::from).into_iter().zip(1..).collect(),
        Relation::Index(..) => Vec::new(),
    }
}
