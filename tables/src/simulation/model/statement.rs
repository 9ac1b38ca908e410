//! Statements on the model, and the events that they come to.
//!
//! A transaction's statements run on a copy of the model as of its snapshot. When it commits, its
//! events are replayed on the model as it is then, where every read must give what it gave before.

use std::collections::BTreeMap;

use super::{Cell, Change, DOMAIN, Element, ForeignKey, Label, Model, OnDelete, Row, RowId, Table};
use super::{ROW_ID, cell, passes_check};

/// The cells of some columns, by row.
pub(in crate::simulation) type Rows = BTreeMap<RowId, Vec<Cell>>;

#[derive(Clone, Debug)]
pub(in crate::simulation) enum Statement {
    Select(Query),
    Insert(Label, Row),
    /// Its query reads what the assignment needs.
    Update(Query, Label, Assignment),
    Delete(Query),
    Alter(Label, Change),
}

#[derive(Clone, Debug)]
pub(in crate::simulation) struct Query {
    pub table: Label,
    pub filter: Option<Filter>,
    pub columns: Vec<Label>,
}

/// `column BETWEEN low AND high`.
#[derive(Clone, Copy, Debug)]
pub(in crate::simulation) struct Filter {
    pub column: Label,
    pub low: i64,
    pub high: i64,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::simulation) enum Assignment {
    Constant(Cell),
    /// One more than the query's first column.
    Increment,
}

#[derive(Clone, Debug)]
pub(in crate::simulation) enum Event {
    Read(Query, Rows),
    Insert {
        table: Label,
        row: Row,
    },
    Set {
        table: Label,
        row: RowId,
        column: Label,
        value: Cell,
    },
    Remove {
        table: Label,
        row: RowId,
    },
    /// A foreign key of this table takes its action.
    Act(Label, ForeignKey),
    Alter(Label, Change),
}

impl Filter {
    pub(in crate::simulation) fn admits(&self, value: Cell) -> bool {
        value.is_some_and(|value| (self.low..=self.high).contains(&value))
    }
}

impl Assignment {
    pub(in crate::simulation) fn value(self, read: &[Cell]) -> Cell {
        match self {
            Assignment::Constant(value) => value,
            Assignment::Increment => Some((read[0].unwrap_or(0) + 1) % DOMAIN),
        }
    }
}

impl Event {
    /// The table and the row that it writes.
    pub(in crate::simulation) fn written(&self) -> Option<(Label, RowId)> {
        match self {
            Event::Insert { table, row } => Some((*table, cell(row, ROW_ID)?)),
            Event::Set { table, row, .. } | Event::Remove { table, row } => Some((*table, *row)),
            Event::Read(..) | Event::Act(..) | Event::Alter(..) => None,
        }
    }
}

impl Model {
    fn select(&self, query: &Query) -> Option<Rows> {
        let rows = self.tables.get(&query.table)?.rows.iter();
        let found =
            rows.filter(|(_, row)| query.filter.is_none_or(|it| it.admits(cell(row, it.column))));
        let cells = |row| query.columns.iter().map(|label| cell(row, *label)).collect();
        Some(found.map(|(id, row)| (*id, cells(row))).collect())
    }

    /// Carries out a statement that suits the model, whether or not the rules then hold.
    pub(in crate::simulation) fn execute(&mut self, statement: &Statement) -> Vec<Event> {
        let mut events = match statement {
            Statement::Insert(table, row) => {
                vec![Event::Insert { table: *table, row: row.clone() }]
            }
            Statement::Alter(table, change) => vec![Event::Alter(*table, change.clone())],
            Statement::Select(query) => self.for_each_row(query, |_, _| None),
            Statement::Update(query @ Query { table, .. }, column, assignment) => self
                .for_each_row(query, |row, read| {
                    let value = assignment.value(read);
                    Some(Event::Set { table: *table, row, column: *column, value })
                }),
            Statement::Delete(query) => {
                self.for_each_row(query, |row, _| Some(Event::Remove { table: query.table, row }))
            }
        };
        events.iter().for_each(|event| self.replay(event).unwrap());
        while matches!(statement, Statement::Delete(_)) && self.act_once(&mut events) {}
        events
    }

    fn for_each_row(
        &self,
        query: &Query,
        write: impl Fn(RowId, &[Cell]) -> Option<Event>,
    ) -> Vec<Event> {
        let rows = self.select(query).unwrap();
        let writes = rows.iter().filter_map(|(id, cells)| write(*id, cells));
        [Event::Read(query.clone(), rows.clone())].into_iter().chain(writes).collect()
    }

    /// Has each foreign key act on all the rows that have lost their parents, and returns whether
    /// there were any. Rows that lose theirs by this wait for the next round.
    fn act_once(&mut self, events: &mut Vec<Event>) -> bool {
        let acting = self.foreign_keys().filter(|(_, key)| key.on_delete != OnDelete::Refuse);
        let due: Vec<(Label, ForeignKey, RowId)> = acting
            .flat_map(|(table, key)| {
                self.orphans(&self.tables[&table], key).map(move |row| (table, key.clone(), row))
            })
            .collect();
        for (table, key, row) in due.iter().cloned() {
            if !self.orphans(&self.tables[&table], &key).any(|orphan| orphan == row) {
                continue;
            }
            let write = match key.on_delete {
                OnDelete::Cascade => Event::Remove { table, row },
                _ => Event::Set { table, row, column: key.column, value: None },
            };
            for event in [Event::Act(table, key), write] {
                self.replay(&event).unwrap();
                events.push(event);
            }
        }
        !due.is_empty()
    }

    /// Whether the statement that came to `events` must fail. The rows that it wrote must pass even
    /// the checks that are not validated.
    pub(in crate::simulation) fn refuses(&self, events: &[Event]) -> bool {
        let fails_a_check = |(table, row): (Label, RowId)| {
            let table = &self.tables[&table];
            table.elements.values().any(|element| match (element, table.rows.get(&row)) {
                (Element::Check { left, right, .. }, Some(row)) => {
                    !passes_check(row, *left, *right)
                }
                _ => false,
            })
        };
        self.broken_rule().is_some() || events.iter().filter_map(Event::written).any(fails_a_check)
    }

    /// Fails if the event could not happen here.
    pub(in crate::simulation) fn replay(&mut self, event: &Event) -> Result<(), String> {
        let happened = match event {
            Event::Read(query, seen) => match self.select(query) {
                Some(rows) if rows == *seen => Some(()),
                other => return Err(format!("{query:?} read {seen:?}, but would read {other:?}")),
            },
            Event::Act(table, key) => self.foreign_keys().find(|it| *it == (*table, key)).map(drop),
            Event::Alter(table, change) => {
                self.altered_despite_names(*table, change).map(|model| *self = model)
            }
            Event::Insert { table, row } => {
                self.tables.get_mut(table).and_then(|it| it.put(row.clone()))
            }
            Event::Set { table, row, column, value } => {
                self.tables.get_mut(table).and_then(|table| {
                    let mut row = table.rows.remove(row)?;
                    row.insert(*column, *value);
                    table.put(row)
                })
            }
            Event::Remove { table, row } => {
                self.tables.get_mut(table).and_then(|table| table.rows.remove(row)).map(drop)
            }
        };
        happened.ok_or_else(|| format!("what {event:?} acts on is gone"))
    }
}

impl Table {
    fn put(&mut self, mut row: Row) -> Option<()> {
        Table::complete(&self.columns, &mut row);
        Table::complete(&self.dropped_columns, &mut row);
        self.rows.insert(cell(&row, ROW_ID)?, row);
        Some(())
    }
}
