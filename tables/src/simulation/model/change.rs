//! Schema changes, as the model makes them: at once. Every drop cascades.

use std::collections::{BTreeMap, BTreeSet};

use super::{Column, Element, Label, Model, ROW_ID, Source, Table};

/// A change to the table with some label.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::simulation) enum Change {
    /// With these columns, of which the first is the primary key if that has a label.
    Create {
        name: u8,
        columns: Vec<Label>,
        primary_key: Option<Label>,
    },
    Drop,
    Truncate,
    Rename(u8),
    AddColumn(Label, Source),
    DropColumn(Label),
    Retype {
        column: Label,
        narrow: bool,
    },
    Widen(Label),
    /// A primary key replaces the one there is.
    AddElement(Label, Element),
    DropElement(Label),
    Validate(Label),
    /// The lock is added if the table lacks it.
    Cover {
        column: Label,
        lock: Option<Label>,
    },
    DropLock(Label),
}

impl Model {
    /// `None` if the change makes no sense here, or would change nothing. The rows may break what
    /// it adds.
    pub(in crate::simulation) fn altered(&self, table: Label, change: &Change) -> Option<Model> {
        self.altered_despite_names(table, change).filter(Model::has_distinct_names)
    }

    pub(in crate::simulation) fn has_distinct_names(&self) -> bool {
        let mut names = BTreeSet::new();
        self.tables.values().all(|table| names.insert(table.name))
    }

    /// A migration needs only the names that it leaves behind, not those it uses on the way.
    pub(super) fn altered_despite_names(&self, table: Label, change: &Change) -> Option<Model> {
        let mut model = self.clone();
        match change {
            Change::Create { name, columns, primary_key } => {
                model.tables.insert(table, Table::create(*name, columns, *primary_key));
            }
            Change::Drop => drop(model.tables.remove(&table)?),
            Change::Truncate => model.truncate(table)?,
            _ => model.tables.get_mut(&table)?.alter(change)?,
        }
        while model.drop_dependents() {}
        if let Some((was, is)) = self.tables.get(&table).zip(model.tables.get_mut(&table)) {
            let dropped = was.columns.iter().filter(|(label, _)| !is.columns.contains_key(label));
            is.dropped_columns.extend(dropped.map(|(label, column)| (*label, column.clone())));
        }

        let is_added = match change {
            Change::AddElement(label, _) => model.tables[&table].elements.contains_key(label),
            Change::AddColumn(label, _) => model.tables[&table].columns.contains_key(label),
            _ => true,
        };
        (is_added && model != *self).then_some(model)
    }

    fn truncate(&mut self, table: Label) -> Option<()> {
        let mut emptied = vec![table];
        while let Some((child, _)) = (self.foreign_keys())
            .find(|(child, key)| emptied.contains(&key.parent) && !emptied.contains(child))
        {
            emptied.push(child);
        }
        for label in emptied {
            let table = self.tables.get_mut(&label)?;
            table.rows.clear();
            table.truncations += 1;
        }
        Some(())
    }

    /// Drops what has lost something that it needs, and returns whether there was any.
    fn drop_dependents(&mut self) -> bool {
        let before = self.clone();
        let is_referenceable = |parent, column| {
            let elements =
                before.tables.get(&parent).into_iter().flat_map(|it| it.elements.values());
            elements.filter_map(Element::unique_column).any(|unique| unique == column)
        };
        for (label, table) in &mut self.tables {
            let exists = |column: &Label| before.tables[label].columns.contains_key(column);
            table
                .columns
                .retain(|_, it| !matches!(it.source, Source::Successor(of) if !exists(&of)));
            table.elements.retain(|_, element| match element {
                Element::ForeignKey(key) if !is_referenceable(key.parent, key.parent_column) => {
                    false
                }
                element => element.columns().iter().all(exists),
            });
        }
        *self != before
    }
}

impl Table {
    fn create(name: u8, columns: &[Label], primary_key: Option<Label>) -> Table {
        // The row's number has a lock of its own, so that reading it conflicts with no update.
        let row_id = Column { lock: Some(ROW_ID), ..Column::new(Source::Default(None)) };
        let plain = columns.iter().map(|label| (*label, Column::new(Source::Default(None))));
        let key = primary_key.map(|label| (label, Element::PrimaryKey(vec![columns[0]])));
        Table {
            name,
            columns: plain.chain([(ROW_ID, row_id)]).collect(),
            locks: [ROW_ID].into(),
            elements: BTreeMap::from_iter(key),
            ..Table::default()
        }
    }

    fn alter(&mut self, change: &Change) -> Option<()> {
        match change {
            Change::Create { .. } | Change::Drop | Change::Truncate => return None,
            Change::Rename(name) => self.name = *name,
            Change::AddColumn(label, source) => {
                self.columns.insert(*label, Column::new(*source));
                self.rows.values_mut().for_each(|row| Table::complete(&self.columns, row));
            }
            Change::DropColumn(label) => _ = self.columns.remove(label)?,
            Change::Retype { column, narrow } => self.retype(*column, *narrow)?,
            Change::Widen(column) => self.columns.get_mut(column)?.narrow = false,
            Change::AddElement(label, element) => {
                let is_key = |element: &Element| matches!(element, Element::PrimaryKey(_));
                self.elements.retain(|_, other| !(is_key(element) && is_key(other)));
                self.elements.insert(*label, element.clone());
            }
            Change::DropElement(label) => drop(self.elements.remove(label)?),
            Change::Validate(label) => match self.elements.get_mut(label)? {
                Element::Check { validated, .. } => *validated = true,
                _ => return None,
            },
            Change::Cover { column, lock } => {
                self.columns.get_mut(column)?.lock = *lock;
                self.locks.extend(*lock);
            }
            Change::DropLock(label) => {
                self.locks.take(label)?;
                self.columns.values_mut().for_each(|it| _ = it.lock.take_if(|lock| lock == label));
            }
        }
        Some(())
    }

    fn retype(&mut self, label: Label, narrow: bool) -> Option<()> {
        if self.columns.values().any(|it| it.source == Source::Successor(label)) {
            return None;
        }
        let column = self.columns.get_mut(&label)?;
        (column.narrow, column.rewrites) = (narrow, column.rewrites + 1);
        for value in self.rows.values_mut().filter_map(|row| row.get_mut(&label)?.as_mut()) {
            *value += 1;
        }
        Some(())
    }
}
