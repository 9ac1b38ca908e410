//! What each version of a plan makes of the catalog before it.
//!
//! A transition edits only the plan's own elements, since an earlier job may still be reclaiming
//! others in the same table.

use super::{Change, Plan, Staging, Transition};
use crate::{Catalog, Column, Constraint, Heading, Index, Lock, Object, Oid, State, Stored, Table};

const ADDED: State = State::DeleteOnly(Heading::Adding);
const WRITTEN: State = State::WriteOnly(Heading::Adding);
const HIDDEN: State = State::WriteOnly(Heading::Dropping);

/// The next schema version.
#[derive(Clone, Debug, PartialEq)]
pub struct Edit {
    /// The objects that are different or absent in it.
    pub objects: Vec<(Oid, Option<Stored>)>,
    /// Whether it changes what SQL sees.
    pub visible: bool,
    /// Whether the floor rises with it.
    pub fenced: bool,
}

impl Plan {
    /// The version that follows `catalog`. It may change no object, and is then not published.
    pub fn edit(&self, transition: Transition, catalog: &Catalog) -> Edit {
        let edited = self.changes.iter().filter_map(|(id, change)| {
            let current = catalog.stored(*id);
            let staging = self.stagings.get(id);
            let next = match transition {
                Transition::DeleteOnly => stage(change, staging, current, 0),
                Transition::WriteOnly { round } => stage(change, staging, current, round),
                Transition::Switch => self.switch(change, current, catalog.version() + 1),
                Transition::Retire => current.map(|current| edit_table(current, retire)),
                Transition::WalkBack => current.map(|current| walk_back(current, staging)),
                Transition::Absent { walked_back } => {
                    current.and_then(|current| self.remove_garbage(current, walked_back))
                }
            };
            (next.as_ref() != current).then_some((*id, next))
        });
        let is_switch = transition == Transition::Switch;
        Edit {
            objects: edited.collect(),
            visible: is_switch,
            fenced: transition == Transition::WalkBack || is_switch && self.is_fenced(),
        }
    }

    fn switch(&self, change: &Change, current: Option<&Stored>, version: u64) -> Option<Stored> {
        let current_table = current.and_then(|current| current.object.as_table());
        let (object, state) = match (&change.new, current_table) {
            (Some(Object::Table(new)), Some(table)) if change.old.is_some() => {
                (switched(table, new, self.is_fenced()).into(), State::Public)
            }
            (Some(new), _) => (new.clone(), State::Public),
            (None, Some(table)) => (abandoned(table).into(), State::RETIRED),
            (None, None) => return None,
        };
        let barrier = match self.barriers.contains(&object.id()) {
            true => version,
            false => current.map_or(0, |current| current.barrier),
        };
        Some(Stored { object, state, revision: version, barrier })
    }

    /// Each altered table as the switch would leave it, had no other job touched it.
    pub(super) fn switched_tables(&self) -> impl Iterator<Item = Table> + '_ {
        let fenced = self.is_fenced();
        (self.changes.values()).filter_map(move |change| {
            Some(switched(change.old_table()?, change.new_table()?, fenced))
        })
    }

    pub(super) fn leaves_write_only(&self) -> bool {
        self.switched_tables().any(|table| {
            let mut retired = table.clone();
            retire(&mut retired);
            retired != table
        })
    }
}

pub(super) fn edit_table(stored: &Stored, edit: impl FnOnce(&mut Table)) -> Stored {
    let Object::Table(table) = &stored.object else { return stored.clone() };
    let mut table = Table::clone(table);
    edit(&mut table);
    Stored { object: table.into(), ..*stored }
}

/// The object with its additions of rounds up to `round` write-only, and the rest delete-only.
fn stage(
    change: &Change,
    staging: Option<&Staging>,
    current: Option<&Stored>,
    round: u8,
) -> Option<Stored> {
    let stored = match (current, &change.new) {
        (Some(current), _) => current.clone(),
        // New sequences and types come early too, since the elements being filled may use them.
        (None, Some(new)) => {
            let stored = Stored { object: new.clone(), state: ADDED, revision: 0, barrier: 0 };
            edit_table(&stored, |table| table.constraints.retain(|it| it.index().is_some()))
        }
        (None, None) => return None,
    };
    let Some(staging) = staging else { return Some(stored) };
    Some(edit_table(&stored, |table| stage_elements(table, staging, round)))
}

fn stage_elements(table: &mut Table, staging: &Staging, round: u8) {
    let state = |own_round: u8| if own_round <= round { WRITTEN } else { ADDED };
    for column in &staging.columns {
        put(&mut table.columns, Column { state: state(1), ..column.clone() }, |it| it.id);
    }
    for lock in &staging.locks {
        put(&mut table.locks, Lock { state: state(1), ..lock.clone() }, |it| it.id);
    }
    for (at, index) in &staging.indexes {
        put(&mut table.indexes, Index { state: state(*at), ..index.clone() }, |it| it.id);
    }
    for (_, constraint) in staging.constraints.iter().filter(|(at, _)| *at <= round) {
        put(&mut table.constraints, Constraint { state: WRITTEN, ..constraint.clone() }, |it| {
            it.id
        });
    }
    for id in &staging.detached {
        put(&mut table.detached, *id, |it| *it);
    }
    for column in table.columns.iter_mut().filter(|_| round > 0) {
        let moving = staging.moves.iter().find(|(id, _)| *id == column.id);
        column.next_lock = moving.map(|(_, lock)| *lock);
    }
}

fn put<T>(elements: &mut Vec<T>, element: T, id: impl Fn(&T) -> Oid) {
    match elements.iter().position(|it| id(it) == id(&element)) {
        Some(at) => elements[at] = element,
        None => elements.push(element),
    }
}

/// `new`, and hidden within it the elements of `current` that it lacks.
///
/// Behind a fence no writer remains that trusts them, so those that could no longer be kept up are
/// let go at once.
fn switched(current: &Table, new: &Table, fenced: bool) -> Table {
    let mut table = new.clone();
    let hide = |state: State| if state.is_public() { HIDDEN } else { State::RETIRED };
    for column in current.columns.iter().filter(|it| new.column(it.id).is_none()) {
        let is_required = column.is_required() || current.is_not_null(column.id);
        let state = if is_required { hide(column.state) } else { State::RETIRED };
        table.columns.push(inert(column, state));
    }
    for lock in current.locks.iter().filter(|it| new.lock(it.id).is_none()) {
        table.locks.push(Lock { state: hide(lock.state), ..lock.clone() });
    }
    table.detached =
        current.detached.iter().copied().filter(|id| new.index(*id).is_none()).collect();
    for index in current.indexes.iter().filter(|it| new.index(it.id).is_none()) {
        table.indexes.push(Index { state: hide(index.state), ..index.clone() });
    }
    detach_stranded(&mut table);
    if !fenced {
        let dropped = current.constraints.iter().filter(|it| new.constraint(it.id).is_none());
        table.constraints.extend(dropped.map(|it| Constraint { state: HIDDEN, ..it.clone() }));
    }
    table
}

/// A dropped column, which nothing is computed for and which depends on nothing.
fn inert(column: &Column, state: State) -> Column {
    let plain = Column::new(column.id, &column.name, column.ty.clone(), column.typmod);
    Column { number: column.number, state, ..plain }
}

/// Detaches each dropped index whose columns or whose primary index are dropped too.
fn detach_stranded(table: &mut Table) {
    let is_kept = |id| table.column(id).is_some_and(|column| column.state.is_public());
    let is_stranded = |index: &&Index| {
        !index.state.is_public()
            && (index.primary != table.primary || !index.columns().all(is_kept))
    };
    let stranded: Vec<Oid> = table.indexes.iter().filter(is_stranded).map(|it| it.id).collect();
    table.indexes.retain(|index| !stranded.contains(&index.id));
    table.detached.extend(stranded);
}

/// A dropped table, which only waits for its pairs to be removed.
fn abandoned(table: &Table) -> Table {
    Table {
        detached: table.keyspaces().collect(),
        ..Table::new(table.id, table.namespace, &table.name, table.primary)
    }
}

fn retire(table: &mut Table) {
    let columns = table.columns.iter_mut().map(|it| &mut it.state);
    let indexes = table.indexes.iter_mut().map(|it| &mut it.state);
    let locks = table.locks.iter_mut().map(|it| &mut it.state);
    for state in columns.chain(indexes).chain(locks).filter(|state| **state == HIDDEN) {
        *state = State::RETIRED;
    }
    table.constraints.retain(|constraint| constraint.state != HIDDEN);
}

fn walk_back(current: &Stored, staging: Option<&Staging>) -> Stored {
    if !current.state.is_public() {
        let retired = Stored { state: State::RETIRED, ..current.clone() };
        return edit_table(&retired, |table| *table = abandoned(table));
    }
    if staging.is_none() {
        return current.clone();
    }
    let is_added = |state: State| state.heading() == Some(Heading::Adding);
    edit_table(current, |table| {
        table.constraints.retain(|constraint| !is_added(constraint.state));
        for column in &mut table.columns {
            column.next_lock = None;
            if is_added(column.state) {
                *column = inert(column, State::RETIRED);
            }
        }
        let indexes = table.indexes.iter_mut().map(|it| &mut it.state);
        for state in indexes.chain(table.locks.iter_mut().map(|it| &mut it.state)) {
            if is_added(*state) {
                *state = State::RETIRED;
            }
        }
        detach_stranded(table);
    })
}
