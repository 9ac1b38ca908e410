//! A database with one client, no states and no keys: what a serial run would give.
//!
//! It shares no code with the real thing. Tables, columns and elements have labels that are never
//! reused, and each row carries a number in the column [`ROW_ID`] by which it is followed.

mod change;
mod net_effect;
mod statement;

use std::collections::{BTreeMap, BTreeSet};

pub(super) use change::Change;
pub(super) use net_effect::drop_undone;
pub(super) use statement::{Assignment, Event, Filter, Query, Rows, Statement};

pub(super) type Label = u32;
pub(super) type Cell = Option<i64>;
pub(super) type RowId = i64;

/// A row keeps its cells of dropped columns, which an older transaction may have read.
pub(super) type Row = BTreeMap<Label, Cell>;

/// Every table has this column. It is never updated, altered or dropped.
pub(super) const ROW_ID: Label = 0;

/// Ordinary values are below this, so that they often collide.
pub(super) const DOMAIN: i64 = 16;

/// A partial index holds the rows whose first column is at least this.
pub(super) const PARTIAL_FROM: i64 = 4;

/// Stands for any value of a volatile column, which cannot be predicted but must be there.
pub(super) const VOLATILE: Cell = Some(0);

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Model {
    pub(super) tables: BTreeMap<Label, Table>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Table {
    pub(super) name: u8,
    pub(super) truncations: u32,
    pub(super) columns: BTreeMap<Label, Column>,
    /// An older transaction may still compute these in the rows that it writes, and read them back.
    pub(super) dropped_columns: BTreeMap<Label, Column>,
    pub(super) locks: BTreeSet<Label>,
    pub(super) elements: BTreeMap<Label, Element>,
    pub(super) rows: BTreeMap<RowId, Row>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Column {
    pub(super) source: Source,
    /// `smallint` rather than `bigint`.
    pub(super) narrow: bool,
    /// `None` for the default lock.
    pub(super) lock: Option<Label>,
    /// How often its type has changed, each time `USING` its value plus one.
    pub(super) rewrites: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Source {
    Default(Cell),
    Volatile,
    /// Generated as another column plus one.
    Successor(Label),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Element {
    PrimaryKey(Vec<Label>),
    Index(Index),
    NotNull(Label),
    /// `CHECK (left <> right)`.
    Check {
        left: Label,
        right: Label,
        validated: bool,
    },
    ForeignKey(ForeignKey),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Index {
    pub(super) columns: Vec<Label>,
    pub(super) include: Option<Label>,
    pub(super) descending: bool,
    pub(super) partial: bool,
    pub(super) unique: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct ForeignKey {
    pub(super) column: Label,
    pub(super) parent: Label,
    pub(super) parent_column: Label,
    pub(super) on_delete: OnDelete,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum OnDelete {
    Refuse,
    Cascade,
    SetNull,
}

pub(super) fn cell(row: &Row, column: Label) -> Cell {
    row.get(&column).copied().flatten()
}

impl Column {
    pub(super) fn new(source: Source) -> Column {
        Column { source, narrow: false, lock: None, rewrites: 0 }
    }

    pub(super) fn is_writable(&self) -> bool {
        matches!(self.source, Source::Default(_))
    }
}

impl Element {
    pub(super) fn columns(&self) -> Vec<Label> {
        match self {
            Element::PrimaryKey(columns) => columns.clone(),
            Element::Index(index) => index.columns.iter().copied().chain(index.include).collect(),
            Element::NotNull(column) => vec![*column],
            Element::Check { left, right, .. } => vec![*left, *right],
            Element::ForeignKey(key) => vec![key.column],
        }
    }

    /// The column that it makes fit to be referenced.
    pub(super) fn unique_column(&self) -> Option<Label> {
        let columns = match self {
            Element::PrimaryKey(columns) => columns,
            Element::Index(Index { columns, unique: true, partial: false, .. }) => columns,
            _ => return None,
        };
        (columns.len() == 1).then(|| columns[0])
    }
}

impl Table {
    /// Gives a row the columns that it lacks, and computes the generated ones.
    fn complete(columns: &BTreeMap<Label, Column>, row: &mut Row) {
        for (label, column) in columns {
            match column.source {
                // A row from before the column gets what the stored rows got, conversions included.
                Source::Default(default) => {
                    row.entry(*label).or_insert(default.map(|it| it + i64::from(column.rewrites)));
                }
                Source::Volatile => _ = row.insert(*label, VOLATILE),
                Source::Successor(_) => {}
            }
        }
        for (label, column) in columns {
            if let Source::Successor(of) = column.source {
                row.insert(*label, cell(row, of).map(|value| value + 1));
            }
        }
    }

    pub(super) fn values(&self, column: Label) -> impl Iterator<Item = i64> {
        self.rows.values().filter_map(move |row| cell(row, column))
    }

    /// The rows as SQL would show them.
    pub(super) fn visible_rows(&self) -> Rows {
        let visible = |row| self.columns.keys().map(|label| cell(row, *label)).collect();
        self.rows.iter().map(|(id, row)| (*id, visible(row))).collect()
    }

    fn is_unique(&self, columns: &[Label], from: Cell) -> bool {
        let key = |row| columns.iter().map(|label| cell(row, *label)).collect::<Option<Vec<_>>>();
        let keys = self.rows.values().filter(|row| cell(row, columns[0]) >= from).filter_map(key);
        let mut seen = BTreeSet::new();
        keys.into_iter().all(|key| seen.insert(key))
    }

    fn has_no_null(&self, column: Label) -> bool {
        self.values(column).count() == self.rows.len()
    }
}

fn passes_check(row: &Row, left: Label, right: Label) -> bool {
    cell(row, left).is_none() || cell(row, left) != cell(row, right)
}

impl Model {
    /// A column that holds a value too large for it, or an element that does not hold.
    pub(super) fn broken_rule(&self) -> Option<Label> {
        self.tables.values().find_map(|table| {
            let overflows = |label| table.values(label).any(|value| value > i16::MAX.into());
            let column = table.columns.iter().find(|(label, it)| it.narrow && overflows(**label));
            let element = table.elements.iter().find(|(_, element)| !self.holds(table, element));
            column.map(|(label, _)| *label).or(element.map(|(label, _)| *label))
        })
    }

    fn holds(&self, table: &Table, element: &Element) -> bool {
        match element {
            Element::PrimaryKey(columns) => {
                table.is_unique(columns, None) && columns.iter().all(|it| table.has_no_null(*it))
            }
            Element::Index(Index { columns, unique, partial, .. }) => {
                !unique || table.is_unique(columns, partial.then_some(PARTIAL_FROM))
            }
            Element::NotNull(column) => table.has_no_null(*column),
            Element::Check { left, right, validated } => {
                !validated || table.rows.values().all(|row| passes_check(row, *left, *right))
            }
            Element::ForeignKey(key) => self.orphans(table, key).next().is_none(),
        }
    }

    fn orphans(&self, child: &Table, key: &ForeignKey) -> impl Iterator<Item = RowId> {
        let parents: BTreeSet<i64> = self.tables[&key.parent].values(key.parent_column).collect();
        let is_orphan = move |row| cell(row, key.column).is_some_and(|it| !parents.contains(&it));
        child.rows.iter().filter(move |(_, row)| is_orphan(*row)).map(|(id, _)| *id)
    }

    /// Every foreign key, with the label of its table.
    pub(super) fn foreign_keys(&self) -> impl Iterator<Item = (Label, &ForeignKey)> {
        self.tables.iter().flat_map(|(label, table)| {
            table.elements.values().filter_map(move |element| match element {
                Element::ForeignKey(key) => Some((*label, key)),
                _ => None,
            })
        })
    }
}
