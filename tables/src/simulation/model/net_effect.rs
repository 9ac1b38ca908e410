//! A migration is the difference between its first schema and its last. What it does to the schema
//! and undoes again never happens, so it neither conflicts with anything nor shows.

use super::{Change, Element, Event, Label, Model, Table};

/// Removes the changes that touch no row and that the transaction, which led from `first` to
/// `last`, has itself undone.
pub(in crate::simulation) fn drop_undone(events: &mut Vec<Event>, first: &Model, last: &Model) {
    let is_as_it_was = |label: &Label| {
        let definition = |it: &Table| Table { rows: Default::default(), ..it.clone() };
        (first.tables.get(label).zip(last.tables.get(label)))
            .is_some_and(|(first, last)| definition(first) == definition(last))
    };
    // A key that is gone again may have carried a TRUNCATE to its table meanwhile.
    let truncates = events.iter().any(|it| matches!(it, Event::Alter(_, Change::Truncate)));
    let mut passing_keys = Vec::new();
    events.retain(|event| match event {
        Event::Alter(table, Change::AddElement(key, Element::ForeignKey(_)))
            if !truncates
                && last.tables.get(table).is_none_or(|it| !it.elements.contains_key(key)) =>
        {
            passing_keys.push(*key);
            false
        }
        Event::Alter(_, Change::DropElement(label)) if passing_keys.contains(label) => false,
        Event::Alter(_, Change::AddColumn(..) | Change::DropColumn(_) | Change::Retype { .. }) => {
            true
        }
        Event::Alter(table, _) => !is_as_it_was(table),
        Event::Act(table, key) => first.foreign_keys().any(|it| it == (*table, key)),
        _ => true,
    });
}

impl Model {
    /// Gives the columns that have been dropped since `before` the values that they had then. Those
    /// are the last that any other transaction can have read.
    pub(in crate::simulation) fn restore_dropped_cells(&mut self, before: &Model) {
        for (label, was) in &before.tables {
            let Some(Table { columns, rows, .. }) = self.tables.get_mut(label) else { continue };
            for column in was.columns.keys().filter(|it| !columns.contains_key(it)) {
                for (id, row) in rows.iter_mut() {
                    row.extend(was.rows.get(id).map(|old| (*column, super::cell(old, *column))));
                }
            }
        }
    }
}
