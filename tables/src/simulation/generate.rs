//! Random statements that suit a model.

use super::model::{Assignment, Cell, Change, DOMAIN, Element, Filter, ForeignKey, Index, Label};
use super::model::{Model, OnDelete, Query, ROW_ID, Source, Statement, Table};
use super::world::{Dice, World};

/// Tables take their names from so few that migrations compete for them.
const TABLE_NAMES: u8 = 4;
/// Deletes outweigh inserts in a table with more rows than this.
const USUAL_ROWS: usize = 7;
const TOO_LARGE_FOR_SMALLINT: i64 = 40_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    CreateTable,
    DropTable,
    Truncate,
    Rename,
    AddOptionalColumn,
    AddRequiredColumn,
    DropColumn,
    Retype,
    Widen,
    AddIndex,
    AddUnique,
    AddNotNull,
    AddCheck,
    Validate,
    AddForeignKey,
    SetPrimaryKey,
    DropElement,
    Cover,
    DropLock,
}

impl Kind {
    #[rustfmt::skip]
    pub(super) const ALL: [Kind; 19] = {
        use Kind::*;
        [
            CreateTable, DropTable, Truncate, Rename, AddOptionalColumn, AddRequiredColumn,
            DropColumn, Retype, Widen, AddIndex, AddUnique, AddNotNull, AddCheck, Validate,
            AddForeignKey, SetPrimaryKey, DropElement, Cover, DropLock,
        ]
    };

    pub(super) fn of(change: &Change) -> Kind {
        match change {
            Change::Create { .. } => Kind::CreateTable,
            Change::Drop => Kind::DropTable,
            Change::Truncate => Kind::Truncate,
            Change::Rename(_) => Kind::Rename,
            Change::AddColumn(_, Source::Default(_)) => Kind::AddOptionalColumn,
            Change::AddColumn(..) => Kind::AddRequiredColumn,
            Change::DropColumn(_) => Kind::DropColumn,
            Change::Retype { .. } => Kind::Retype,
            Change::Widen(_) => Kind::Widen,
            Change::AddElement(_, Element::Index(index)) if index.unique => Kind::AddUnique,
            Change::AddElement(_, Element::Index(_)) => Kind::AddIndex,
            Change::AddElement(_, Element::NotNull(_)) => Kind::AddNotNull,
            Change::AddElement(_, Element::Check { .. }) => Kind::AddCheck,
            Change::AddElement(_, Element::ForeignKey(_)) => Kind::AddForeignKey,
            Change::AddElement(_, Element::PrimaryKey(_)) => Kind::SetPrimaryKey,
            Change::Validate(_) => Kind::Validate,
            Change::DropElement(_) => Kind::DropElement,
            Change::Cover { .. } => Kind::Cover,
            Change::DropLock(_) => Kind::DropLock,
        }
    }
}

/// Makes statements about one table.
pub(super) struct Generator<'a> {
    world: &'a World,
    dice: &'a Dice,
    model: &'a Model,
    label: Label,
    table: &'a Table,
}

/// A statement that reads or writes rows, if there is a table.
pub(super) fn row_statement(world: &World, model: &Model) -> Option<Statement> {
    let generator = Generator::new(world, model, *world.dice.pick(model.tables.keys())?);
    let inserts = if generator.table.rows.len() < USUAL_ROWS { 3 } else { 1 };
    let first_roll = if world.scenario.churn { 0 } else { 4 };
    match world.dice.roll(first_roll..10) {
        roll if roll < inserts => Some(generator.insert()),
        ..4 => Some(Statement::Delete(generator.query(true)?)),
        4..8 => generator.update(),
        _ => Some(Statement::Select(generator.query(false)?)),
    }
}

/// Statements that delete a row and insert its like, under the same key.
pub(super) fn replacement(world: &World, model: &Model) -> Option<[Statement; 2]> {
    let (label, table) = world.dice.pick(&model.tables)?;
    let (id, row) = world.dice.pick(&table.rows)?;
    let filter = Some(Filter { column: ROW_ID, low: *id, high: *id });
    let mut row = row.clone();
    row.retain(|column, _| table.columns.get(column).is_some_and(|it| it.is_writable()));
    row.insert(ROW_ID, Some(new_label(world).into()));
    let delete = Statement::Delete(Query { table: *label, filter, columns: Vec::new() });
    Some([delete, Statement::Insert(*label, row)])
}

/// A change of one of `kinds`. The rows usually allow it, so that most changes go all the way.
pub(super) fn change(world: &World, model: &Model, kinds: &[Kind]) -> Option<Statement> {
    let may_fail = world.dice.chance(0.2);
    // A kind gets several tries, or those that the rows seldom allow would be crowded out.
    let picks = std::iter::repeat_with(|| world.dice.pick(kinds)).take(5).flatten();
    picks.flat_map(|kind| [*kind; 6]).find_map(|kind| {
        let (label, change) = match (kind, world.dice.pick(model.tables.keys())) {
            (Kind::CreateTable, _) | (_, None) => (new_label(world), create_table(world)),
            (kind, Some(label)) => (*label, Generator::new(world, model, *label).change(kind)?),
        };
        let altered = model.altered(label, &change)?;
        (may_fail || altered.broken_rule().is_none()).then_some(Statement::Alter(label, change))
    })
}

fn create_table(world: &World) -> Change {
    Change::Create {
        name: world.dice.roll(0..TABLE_NAMES),
        columns: (0..3).map(|_| new_label(world)).collect(),
        primary_key: world.dice.chance(0.8).then(|| new_label(world)),
    }
}

fn is_writable(source: Source) -> bool {
    matches!(source, Source::Default(_))
}

fn new_label(world: &World) -> Label {
    world.referee.lock().new_label()
}

impl<'a> Generator<'a> {
    pub(super) fn new(world: &'a World, model: &'a Model, label: Label) -> Generator<'a> {
        Generator { world, dice: &world.dice, model, label, table: &model.tables[&label] }
    }

    fn columns(&self, wanted: impl Fn(Source) -> bool) -> impl Iterator<Item = Label> {
        let columns = self.table.columns.iter().filter(|(label, _)| **label != ROW_ID);
        columns.filter(move |(_, column)| wanted(column.source)).map(|(label, _)| *label)
    }

    fn any_column(&self) -> Option<Label> {
        self.dice.pick(self.columns(|_| true))
    }

    fn predictable_column(&self) -> Option<Label> {
        self.dice.pick(self.columns(|source| source != Source::Volatile))
    }

    fn writable_column(&self) -> Option<Label> {
        self.dice.pick(self.columns(is_writable))
    }

    fn value(&self, column: Label) -> Cell {
        let mut keys = self.model.foreign_keys();
        let key = keys.find(|(child, key)| (*child, key.column) == (self.label, column));
        let parent = key.map(|(_, key)| (key.parent, key.parent_column));
        let fits = |value: &i64| *value <= i16::MAX.into() || !self.table.columns[&column].narrow;
        match (self.dice.roll(0..40), parent.or_else(|| self.likely_parent(column))) {
            (0, _) if fits(&TOO_LARGE_FOR_SMALLINT) => Some(TOO_LARGE_FOR_SMALLINT),
            (..4, _) => None,
            (..39, Some((table, column))) => {
                self.dice.pick(self.model.tables[&table].values(column).filter(fits))
            }
            _ => Some(self.dice.roll(0..DOMAIN)),
        }
    }

    /// Some columns mostly hold keys of the first table, so that a foreign key can be added to them.
    fn likely_parent(&self, column: Label) -> Option<(Label, Label)> {
        let (label, table) = self.model.tables.first_key_value()?;
        let key = table.elements.values().find_map(Element::unique_column)?;
        (column.is_multiple_of(4) && column != key).then_some((*label, key))
    }

    pub(super) fn insert(&self) -> Statement {
        let writable = self.table.columns.iter().filter(|(_, column)| column.is_writable());
        let value = |label| match label {
            ROW_ID => Some(new_label(self.world).into()),
            label => self.value(label),
        };
        Statement::Insert(self.label, writable.map(|(label, _)| (*label, value(*label))).collect())
    }

    /// One that is `narrow` seldom finds more than one row.
    fn query(&self, narrow: bool) -> Option<Query> {
        let key = self.table.elements.values().filter_map(Element::unique_column);
        let column = self.dice.pick(key).filter(|_| self.dice.chance(0.6));
        let column = column.or_else(|| self.predictable_column())?;
        let stored = self.dice.pick(self.table.values(column)).filter(|_| self.dice.chance(0.85));
        let low = stored.unwrap_or_else(|| self.dice.roll(0..DOMAIN));
        let width = if self.dice.chance(if narrow { 0.1 } else { 0.5 }) { 4 } else { 0 };
        let filter = Some(Filter { column, low, high: low + width });
        let filter = filter.filter(|_| narrow || self.dice.chance(0.8));
        let columns = self.columns(|_| !narrow && self.dice.chance(0.4)).collect();
        Some(Query { table: self.label, filter, columns })
    }

    fn update(&self) -> Option<Statement> {
        let (mut query, column) = (self.query(true)?, self.writable_column()?);
        if self.dice.chance(0.4) {
            return Some(Statement::Update(
                query,
                column,
                Assignment::Constant(self.value(column)),
            ));
        }
        query.columns = vec![self.predictable_column()?];
        Some(Statement::Update(query, column, Assignment::Increment))
    }

    fn change(&self, kind: Kind) -> Option<Change> {
        let Generator { dice, table, .. } = self;
        let label = new_label(self.world);
        let locks = || table.locks.iter().copied().filter(|lock| *lock != ROW_ID);
        Some(match kind {
            Kind::CreateTable => return None,
            Kind::DropTable => Change::Drop,
            Kind::Truncate => Change::Truncate,
            Kind::Rename => Change::Rename(dice.roll(0..TABLE_NAMES)),
            Kind::AddOptionalColumn => {
                Change::AddColumn(label, Source::Default(dice.chance(0.5).then_some(7)))
            }
            Kind::AddRequiredColumn if dice.chance(0.4) => {
                Change::AddColumn(label, Source::Volatile)
            }
            Kind::AddRequiredColumn => {
                Change::AddColumn(label, Source::Successor(self.writable_column()?))
            }
            Kind::DropColumn => {
                Change::DropColumn(self.any_column().filter(|_| table.columns.len() > 2)?)
            }
            Kind::Retype => {
                Change::Retype { column: self.writable_column()?, narrow: dice.chance(0.5) }
            }
            Kind::Widen => {
                Change::Widen(*dice.pick(table.columns.iter().filter(|it| it.1.narrow))?.0)
            }
            Kind::Validate => {
                let checks =
                    table.elements.iter().filter(|it| matches!(it.1, Element::Check { .. }));
                Change::Validate(*dice.pick(checks)?.0)
            }
            Kind::DropElement => Change::DropElement(*dice.pick(table.elements.keys())?),
            Kind::Cover => {
                let lock = dice.pick(locks().map(Some).chain([None, Some(label)]))?;
                Change::Cover { column: self.any_column()?, lock }
            }
            Kind::DropLock => Change::DropLock(dice.pick(locks())?),
            Kind::AddIndex => Change::AddElement(label, self.index(false)?),
            Kind::AddUnique => Change::AddElement(label, self.index(true)?),
            Kind::AddNotNull => Change::AddElement(label, Element::NotNull(self.any_column()?)),
            Kind::AddCheck => Change::AddElement(label, self.check()?),
            Kind::AddForeignKey => Change::AddElement(label, self.foreign_key()?),
            Kind::SetPrimaryKey => {
                let columns = self.one_or_two(Self::writable_column)?;
                Change::AddElement(label, Element::PrimaryKey(columns))
            }
        })
    }

    fn one_or_two(&self, column: impl Fn(&Self) -> Option<Label>) -> Option<Vec<Label>> {
        let first = column(self)?;
        let second = column(self).filter(|second| *second != first && self.dice.chance(0.4));
        Some([first].into_iter().chain(second).collect())
    }

    fn index(&self, unique: bool) -> Option<Element> {
        let column = if unique { Self::predictable_column } else { Self::any_column };
        Some(Element::Index(Index {
            columns: self.one_or_two(column)?,
            include: self.any_column().filter(|_| self.dice.chance(0.3)),
            descending: self.dice.chance(0.3),
            partial: self.dice.chance(0.25),
            unique,
        }))
    }

    fn check(&self) -> Option<Element> {
        let (left, right) = (self.predictable_column()?, self.predictable_column()?);
        (left != right).then(|| Element::Check { left, right, validated: self.dice.chance(0.6) })
    }

    fn foreign_key(&self) -> Option<Element> {
        let (parent, table) = self.dice.pick(&self.model.tables)?;
        let parent_column =
            self.dice.pick(table.elements.values().filter_map(Element::unique_column))?;
        let keys: Vec<i64> = table.values(parent_column).collect();
        let fits = |column: &Label| {
            *column != parent_column && self.table.values(*column).all(|it| keys.contains(&it))
        };
        let key = ForeignKey {
            column: self
                .dice
                .pick(self.columns(is_writable).filter(fits))
                .or_else(|| self.writable_column())?,
            parent: *parent,
            parent_column,
            on_delete: self.dice.pick([OnDelete::Refuse, OnDelete::Cascade, OnDelete::SetNull])?,
        };
        (key.column != key.parent_column).then_some(Element::ForeignKey(key))
    }
}
