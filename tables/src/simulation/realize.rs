//! Edits a real schema to match a model, as DDL would: an element keeps its id only while it keeps
//! its meaning.
//!
//! A real column or element is named after its label. A table's name can change, so its label is in
//! its comment.

use std::collections::BTreeSet;
use std::sync::Arc;

use lockstep_catalog::{
    Action, Column, Constraint, DEFAULT_LOCK, Fill, ForeignKey, Index, KeyPart, Lock, Object, Oid,
    Rule, Schema, Table, Unique, UniqueForm,
};
use lockstep_values::{BareEnv, Coercion, Comparison, Expr, Result, Type, Value};

use super::model::{self, Cell, Element, Label, Model, OnDelete, PARTIAL_FROM, ROW_ID, Source};
use crate::Transaction;

/// The schema `public` of the first database.
const NAMESPACE: Oid = 2200;

pub(super) fn name(label: Label) -> String {
    format!("n{label}")
}

pub(super) fn value(cell: Cell) -> Value {
    cell.map_or(Value::Null, Value::Int)
}

/// Every table, with its label.
pub(super) fn tables(schema: &Schema) -> impl Iterator<Item = (Label, &Arc<Table>)> {
    schema.objects().filter_map(Object::as_table).map(|table| (tag(&table.comment).0, table))
}

pub(super) fn table(schema: &Schema, label: Label) -> Option<&Arc<Table>> {
    tables(schema).find(|(its, _)| *its == label).map(|(_, table)| table)
}

pub(super) fn column(table: &Table, label: Label) -> &Column {
    table.column_named(&name(label)).expect("the model's column is in the real table")
}

/// A label, and how often what it names has been emptied or rewritten.
fn tag(comment: &Option<String>) -> (Label, u32) {
    let (label, count) = comment.as_ref().and_then(|it| it.split_once(' ')).unwrap();
    (label.parse().unwrap(), count.parse().unwrap())
}

/// The transaction's schema, made to match `model`.
pub(super) fn realize(txn: &Transaction, model: &Model) -> Result<Schema> {
    let mut schema = txn.schema().clone();
    for (_, gone) in tables(txn.schema()).filter(|(label, _)| !model.tables.contains_key(label)) {
        schema.remove(gone.id);
    }
    // Foreign keys come last, since they need the ids of other tables' columns.
    for pass in [Editor::structure, Editor::constraints] {
        for (label, wanted) in &model.tables {
            let old = table(&schema, *label).cloned();
            let table = match &old {
                Some(old) => Table::clone(old),
                None => Table::new(txn.new_id()?, NAMESPACE, "", txn.new_id()?),
            };
            let mut editor = Editor { txn, label: *label, wanted, table };
            pass(&mut editor, &schema)?;
            if old.as_deref() != Some(&editor.table) {
                schema.put(editor.table);
            }
        }
    }
    Ok(schema)
}

struct Editor<'a> {
    txn: &'a Transaction,
    label: Label,
    wanted: &'a model::Table,
    table: Table,
}

impl Editor<'_> {
    fn structure(&mut self, _: &Schema) -> Result<()> {
        let Editor { txn, label, wanted, table } = self;
        if table.comment.is_some() && tag(&table.comment).1 != wanted.truncations {
            table.truncate(&mut || txn.new_id())?;
        }
        table.name = format!("t{}", wanted.name);
        table.comment = Some(format!("{label} {}", wanted.truncations));
        self.locks()?;
        self.columns()?;
        self.indexes()
    }

    fn locks(&mut self) -> Result<()> {
        let names = names(&self.wanted.locks);
        self.table.locks.retain(|lock| lock.id == DEFAULT_LOCK || names.contains(&lock.name));
        for name in names {
            if self.table.locks.iter().all(|lock| lock.name != name) {
                self.table.locks.push(Lock::new(self.txn.new_id()?, name));
            }
        }
        Ok(())
    }

    fn columns(&mut self) -> Result<()> {
        let names = names(self.wanted.columns.keys());
        self.table.columns.retain(|column| names.contains(&column.name));
        for (label, wanted) in &self.wanted.columns {
            let mut column = match self.table.column_named(&name(*label)) {
                Some(column) => column.clone(),
                None => self.add_column(*label, wanted.source)?,
            };
            let at = self.table.position(column.id).unwrap();
            column.ty = if wanted.narrow { Type::Int2 } else { Type::Int8 };
            if tag(&column.comment).1 != wanted.rewrites {
                let using =
                    successor(&column)?.cast(&column.ty, -1, Coercion::Assignment, &BareEnv)?;
                (column.id, column.fill) = (self.txn.new_id()?, computed(using));
                column.comment = Some(format!("{label} {}", wanted.rewrites));
            }
            let lock =
                self.table.locks.iter().find(|it| Some(&it.name) == wanted.lock.map(name).as_ref());
            column.lock = lock.map_or(DEFAULT_LOCK, |lock| lock.id);
            self.table.columns[at] = column;
        }
        Ok(())
    }

    fn add_column(&mut self, label: Label, source: Source) -> Result<Column> {
        let mut added = Column::new(self.txn.new_id()?, name(label), Type::Int8, -1);
        added.comment = Some(format!("{label} 0"));
        added.fill = match source {
            Source::Default(default) => Fill::Constant(value(default)),
            Source::Volatile => computed(Expr::call("random", vec![int(0), int(1000)], &BareEnv)?),
            Source::Successor(of) => {
                computed(added.generated.insert(successor(column(&self.table, of))?).clone())
            }
        };
        self.table.add_column(added);
        Ok(column(&self.table, label).clone())
    }

    fn keys(&self, columns: &[Label], descending: bool) -> Vec<KeyPart> {
        let part = |label: &Label| {
            let column = column(&self.table, *label);
            KeyPart {
                expr: read(column),
                descending,
                nulls_first: descending,
                operator_class: None,
            }
        };
        columns.iter().map(part).collect()
    }

    fn indexes(&mut self) -> Result<()> {
        let key = self.wanted.elements.iter().find_map(|(label, element)| match element {
            Element::PrimaryKey(columns) => Some((name(*label), self.keys(columns, false))),
            _ => None,
        });
        let primary = self.table.primary_index();
        match key {
            Some((name, keys)) if (&primary.name, &primary.keys) != (&name, &keys) => {
                self.table.set_row_key(&name, keys, &mut || self.txn.new_id())?;
            }
            None if !primary.is_hidden() => self.table.hide_row_key(),
            _ => {}
        }
        let mut indexes = vec![self.table.primary_index().clone()];
        for (label, element) in &self.wanted.elements {
            if let Element::Index(wanted) = element {
                let index = self.index(*label, wanted);
                let same = self
                    .table
                    .indexes
                    .iter()
                    .find(|it| **it == Index { id: it.id, ..index.clone() });
                indexes.push(Index {
                    id: same.map_or_else(|| self.txn.new_id(), |it| Ok(it.id))?,
                    ..index
                });
            }
        }
        self.table.indexes = indexes;
        Ok(())
    }

    fn index(&self, label: Label, wanted: &model::Index) -> Index {
        let keys = self.keys(&wanted.columns, wanted.descending);
        let from = || Expr::compare(Comparison::Ge, keys[0].expr.clone(), int(PARTIAL_FROM));
        // Every read wants the row's number, so an index covers none without it.
        let include = wanted.include.into_iter().flat_map(|label| [label, ROW_ID]);
        Index {
            predicate: wanted.partial.then(from),
            include: include.map(|label| column(&self.table, label).id).collect(),
            ..Index::new(0, name(label), keys.clone(), self.table.primary)
        }
    }

    fn constraints(&mut self, schema: &Schema) -> Result<()> {
        let mut constraints = Vec::new();
        for (label, element) in &self.wanted.elements {
            for rule in self.rules(*label, element, schema) {
                let name = name(*label);
                let same =
                    self.table.constraints.iter().find(|it| (&it.name, &it.rule) == (&name, &rule));
                let id = same.map_or_else(|| self.txn.new_id(), |it| Ok(it.id))?;
                let validated = !matches!(element, Element::Check { validated: false, .. });
                constraints.push(Constraint { validated, ..Constraint::new(id, name, rule) });
            }
        }
        self.table.constraints = constraints;
        Ok(())
    }

    fn rules(&self, label: Label, element: &Element, schema: &Schema) -> Vec<Rule> {
        let own = |label: &Label| column(&self.table, *label);
        let not_null = |label| Rule::NotNull { column: own(label).id };
        let unique = |form| {
            let index = self.table.indexes.iter().find(|index| index.name == name(label)).unwrap();
            Rule::Unique(Unique { index: index.id, nulls_distinct: true, form })
        };
        match element {
            Element::PrimaryKey(columns) => {
                columns.iter().map(not_null).chain([unique(UniqueForm::PrimaryKey)]).collect()
            }
            Element::Index(index) => {
                Vec::from_iter(index.unique.then(|| unique(UniqueForm::Index)))
            }
            Element::NotNull(column) => vec![not_null(column)],
            Element::Check { left, right, .. } => {
                vec![Rule::Check(Expr::compare(Comparison::Ne, read(own(left)), read(own(right))))]
            }
            Element::ForeignKey(key) => {
                let parent = table(schema, key.parent).unwrap();
                vec![Rule::ForeignKey(ForeignKey {
                    columns: vec![own(&key.column).id],
                    parent: parent.id,
                    parent_columns: vec![column(parent, key.parent_column).id],
                    match_full: false,
                    on_delete: match key.on_delete {
                        OnDelete::Refuse => Action::NoAction,
                        OnDelete::Cascade => Action::Cascade,
                        OnDelete::SetNull => Action::SetNull,
                    },
                    on_update: Action::NoAction,
                    delete_sets: None,
                })]
            }
        }
    }
}

pub(super) fn names<'a>(labels: impl IntoIterator<Item = &'a Label>) -> BTreeSet<String> {
    labels.into_iter().copied().map(name).collect()
}

/// Integers of all widths are alike as values, so widening a column leaves this as it is.
fn read(column: &Column) -> Expr {
    Expr::column(column.id as usize, Type::Int8)
}

fn int(number: i64) -> Expr {
    Expr::constant(Value::Int(number), Type::Int8)
}

fn successor(column: &Column) -> Result<Expr> {
    Expr::operator("+", vec![read(column), int(1)], &BareEnv)
}

fn computed(expr: Expr) -> Fill {
    Fill::Computed { expr, time_zone: "UTC".into() }
}
