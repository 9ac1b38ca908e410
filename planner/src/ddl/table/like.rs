//! `CREATE TABLE ... (LIKE source INCLUDING ...)`.

use lockstep_catalog::{Column, Constraint, Index, Oid, Privileges, Rule, Table};
use lockstep_values::{Expr, Result};

use super::column::append_column;
use super::{check_constraint_name, column_mut};
use crate::bind::Relation;
use crate::ddl::editor::wrong_kind;
use crate::ddl::sequence::sequence_options;
use crate::ddl::{Editor, naming};
use crate::sql::Name;
use crate::sql::ddl::{Identity, LikePart, ObjectKind};

impl Editor<'_> {
    /// Appends the source's columns, and returns the source as a table.
    pub(super) fn copy_columns(
        &mut self,
        table: &mut Table,
        source: &Name,
        including: &[LikePart],
    ) -> Result<Table> {
        let source = match self.names().relation(source)? {
            Relation::Table(source) => Table::clone(source),
            Relation::View(view) => {
                let mut shape = Table::new(view.id, view.namespace, &view.name, view.id);
                shape.columns.extend(view.columns.iter().map(|it| Column {
                    comment: it.comment.clone(),
                    ..Column::new(0, &it.name, it.ty.clone(), it.typmod)
                }));
                shape
            }
            _ => return Err(wrong_kind(&source.name, ObjectKind::Table)),
        };
        self.authority().require(source.id, Privileges::SELECT)?;
        for original in &source.columns {
            let copy = Column {
                collation: original.collation.clone(),
                default: kept(including, LikePart::Defaults, &original.default),
                comment: kept(including, LikePart::Comments, &original.comment),
                ..Column::new(self.new_id()?, &original.name, original.ty.clone(), original.typmod)
            };
            append_column(table, copy)?;
        }
        Ok(source)
    }

    /// Copies what refers to the columns.
    pub(super) fn copy_elements(
        &mut self,
        table: &mut Table,
        source: &Table,
        including: &[LikePart],
    ) -> Result<()> {
        for original in &source.columns {
            let name = &original.name;
            if source.is_not_null(original.id) {
                self.set_not_null(table, name, None)?;
            }
            if let Some(expr) = kept(including, LikePart::Generated, &original.generated) {
                column_mut(table, name)?.generated = Some(translate(&expr, source, table));
            }
            if let Some(identity) = kept(including, LikePart::Identity, &original.identity) {
                let options = sequence_options(&self.sequence(identity.sequence)?);
                self.attach_identity(table, name, &Identity { always: identity.always, options })?;
            }
        }
        for original in
            source.constraints.iter().filter(|_| including.contains(&LikePart::Constraints))
        {
            if let Rule::Check(condition) = &original.rule {
                check_constraint_name(table, &original.name)?;
                let rule = Rule::Check(translate(condition, source, table));
                let comment = kept(including, LikePart::Comments, &original.comment);
                let copy = Constraint::new(self.new_id()?, &original.name, rule);
                table.constraints.push(Constraint { comment, ..copy });
            }
        }
        for original in source.named_indexes().filter(|_| including.contains(&LikePart::Indexes)) {
            let comment = kept(including, LikePart::Comments, &original.comment);
            self.copy_index(
                table,
                source,
                Index { name: String::new(), comment, ..original.clone() },
            )?;
        }
        Ok(())
    }

    fn copy_index(&mut self, table: &mut Table, source: &Table, mut index: Index) -> Result<()> {
        let unique = source.unique_on(index.id).map(|(it, unique)| (unique.clone(), it.deferral));
        let name_of = |id: Option<Oid>| {
            id.and_then(|id| source.column(id)).map_or("expr", |it| &it.name).to_owned()
        };
        let ids = index
            .keys
            .iter()
            .map(|key| key.column())
            .chain(index.include.iter().copied().map(Some));
        let columns = naming::distinct(ids.map(name_of));
        for expr in index.keys.iter_mut().map(|key| &mut key.expr).chain(&mut index.predicate) {
            *expr = translate(expr, source, table);
        }
        index.include.iter_mut().for_each(|id| *id = counterpart(*id, source, table));
        self.add_index(table, index, &columns, unique)
    }
}

fn kept<T: Clone>(including: &[LikePart], part: LikePart, original: &Option<T>) -> Option<T> {
    original.as_ref().filter(|_| including.contains(&part)).cloned()
}

fn counterpart(id: Oid, source: &Table, copy: &Table) -> Oid {
    source.column(id).and_then(|column| copy.column_named(&column.name)).map_or(id, |it| it.id)
}

fn translate(expr: &Expr, source: &Table, copy: &Table) -> Expr {
    expr.map_columns(|id| counterpart(id as Oid, source, copy) as usize)
}
