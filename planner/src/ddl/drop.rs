//! DROP and TRUNCATE.

use std::collections::{BTreeSet, VecDeque};

use lockstep_catalog::{Oid, Privileges, Table, UniqueForm};
use lockstep_values::{Error, Result, SqlState};

use super::Editor;
use super::dependency::{Item, Tie, owned_sequences};
use crate::bind::error;
use crate::sql::Name;
use crate::sql::ddl::{Drop, ObjectKind};

/// How many dependents a message lists.
pub(super) const MAX_LISTED: usize = 100;

impl Editor<'_> {
    pub(super) fn drop_objects(&mut self, drop: &Drop) -> Result<()> {
        let Drop { kind, names, if_exists, cascade, concurrently } = drop;
        if *concurrently && (names.len() > 1 || *cascade) {
            return Err(Error::unsupported("DROP INDEX CONCURRENTLY of several objects"));
        }
        let mut targets = Vec::new();
        for name in names {
            let found =
                self.locate(*kind, name).map_err(|problem| as_missing(problem, *kind, name));
            if let Some(id) = self.if_exists(*if_exists, found)? {
                self.require_may_drop(id)?;
                targets.push(self.droppable(id)?);
            }
        }
        self.drop_items(targets, *cascade)
    }

    /// Refuses an index that belongs to a constraint, and the sequence of an identity column.
    fn droppable(&self, id: Oid) -> Result<Item> {
        let (item, owner) = match self.schema.index(id) {
            Some((table, _)) => {
                let declared = table.unique_on(id).filter(|(_, it)| it.form != UniqueForm::Index);
                (
                    Item::Index(table.id, id),
                    declared.map(|(it, _)| Item::Constraint(table.id, it.id)),
                )
            }
            None => {
                let owner = self.identity_owner(id);
                (Item::Object(id), owner.map(|owner| Item::Column(owner.table, owner.column)))
            }
        };
        let Some(owner) = owner else { return Ok(item) };
        let (item, owner) = (item.describe(self.names()), owner.describe(self.names()));
        Err(error!(DEPENDENT_OBJECTS_STILL_EXIST, "cannot drop {item} because {owner} requires it")
            .with_hint(format!("You can drop {owner} instead.")))
    }

    /// Removes the targets, with what belongs to them and, under CASCADE, what depends on them.
    pub(super) fn drop_items(&mut self, targets: Vec<Item>, cascade: bool) -> Result<()> {
        let (doomed, guarded) = self.doomed(&targets);
        if !guarded.is_empty() {
            if !cascade {
                return Err(self.still_needed(&targets, &guarded));
            }
            let is_database = |item: &Item| matches!(item, Item::Object(id) if self.schema.database(*id).is_some());
            if !targets.iter().any(is_database) {
                self.report_cascade(&guarded);
            }
        }
        for item in &doomed {
            if !item.containers().any(|container| doomed.contains(&container)) {
                self.remove(*item)?;
            }
        }
        Ok(())
    }

    /// Everything that goes, and each item that needs CASCADE with the one it depends on.
    fn doomed(&self, targets: &[Item]) -> (BTreeSet<Item>, Vec<(Item, Item)>) {
        let mut doomed = BTreeSet::new();
        let mut guarded = Vec::new();
        // Automatic ties are followed first, so an item with both kinds needs no CASCADE.
        let mut queue: VecDeque<_> = targets.iter().map(|&target| (target, None)).collect();
        while let Some((item, guard)) = queue.pop_front() {
            if !doomed.insert(item) {
                continue;
            }
            guarded.extend(guard.map(|guard| (item, guard)));
            for (dependent, tie) in item.dependents(&self.schema) {
                match tie {
                    Tie::Automatic => queue.push_front((dependent, None)),
                    Tie::Guarded => queue.push_back((dependent, Some(item))),
                }
            }
        }
        guarded.retain(|(item, _)| !item.containers().any(|container| doomed.contains(&container)));
        (doomed, guarded)
    }

    fn still_needed(&self, targets: &[Item], guarded: &[(Item, Item)]) -> Error {
        let names = self.names();
        let message = match targets {
            [only] => {
                format!("cannot drop {} because other objects depend on it", only.describe(names))
            }
            _ => "cannot drop desired object(s) because other objects depend on them".to_owned(),
        };
        let line = |(item, guard): &(Item, Item)| {
            format!("{} depends on {}", item.describe(names), guard.describe(names))
        };
        Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
            .with_detail(guarded.iter().take(MAX_LISTED).map(line).collect::<Vec<_>>().join("\n"))
            .with_hint("Use DROP ... CASCADE to drop the dependent objects too.")
    }

    fn report_cascade(&mut self, guarded: &[(Item, Item)]) {
        let line =
            |(item, _): &(Item, Item)| format!("drop cascades to {}", item.describe(self.names()));
        let lines = guarded.iter().take(MAX_LISTED).map(line).collect::<Vec<_>>().join("\n");
        self.notices.push(match guarded.len() {
            1 => Error::new(SqlState::SUCCESSFUL_COMPLETION, lines),
            count => error!(SUCCESSFUL_COMPLETION, "drop cascades to {count} other objects")
                .with_detail(lines),
        });
    }

    fn remove(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Object(id) => {
                self.schema.remove(id);
                Ok(())
            }
            Item::Column(table, id) => {
                self.edit_table(table, |table| table.columns.retain(|column| column.id != id))
            }
            Item::Default(table, id) => self.edit_table(table, |table| {
                table.columns.iter_mut().filter(|it| it.id == id).for_each(|it| it.default = None);
            }),
            Item::Index(table, id) => self.edit_table(table, |table| remove_index(table, id)),
            Item::Constraint(table, id) => {
                self.edit_table(table, |table| table.constraints.retain(|it| it.id != id))
            }
        }
    }

    pub(super) fn truncate(&mut self, names: &[Name], restart: bool, cascade: bool) -> Result<()> {
        let named = names.iter().map(|name| self.locate(ObjectKind::Table, name));
        let mut tables = named.collect::<Result<BTreeSet<Oid>>>()?;
        let mut pending: Vec<Oid> = tables.iter().copied().collect();
        while let Some(id) = pending.pop() {
            self.authority().require(id, Privileges::TRUNCATE)?;
            let table = self.table(id)?;
            let schema = self.schema.clone();
            for (child, ..) in schema.references_to(id) {
                if !tables.insert(child.id) {
                    continue;
                }
                if !cascade {
                    return Err(still_referenced(&table, child));
                }
                self.notice(format!("truncate cascades to table \"{}\"", child.name));
                pending.push(child.id);
            }
            self.empty_table(id)?;
            for sequence in owned_sequences(&schema, id, None).into_iter().filter(|_| restart) {
                self.authority().require_owner(sequence)?;
                self.restart_sequence(sequence)?;
            }
        }
        Ok(())
    }

    pub(super) fn empty_table(&mut self, id: Oid) -> Result<()> {
        let mut table = self.table(id)?;
        table.truncate(&mut || self.new_id())?;
        self.schema.put(table);
        Ok(())
    }
}

fn remove_index(table: &mut Table, id: Oid) {
    if id == table.primary {
        table.hide_row_key();
    } else {
        table.indexes.retain(|index| index.id != id);
    }
}

/// DROP names the kind of relation that it missed.
fn as_missing(problem: Error, kind: ObjectKind, name: &Name) -> Error {
    let message = format!("{} \"{}\" does not exist", kind.word(), name.name);
    match (problem.state(), kind) {
        (SqlState::UNDEFINED_TABLE, ObjectKind::Index) => {
            Error::new(SqlState::UNDEFINED_OBJECT, message)
        }
        (SqlState::UNDEFINED_TABLE, _) => Error::new(SqlState::UNDEFINED_TABLE, message),
        _ => problem,
    }
}

fn still_referenced(parent: &Table, child: &Table) -> Error {
    let (parent, child) = (&parent.name, &child.name);
    error!(FEATURE_NOT_SUPPORTED, "cannot truncate a table referenced in a foreign key constraint")
        .with_detail(format!("Table \"{child}\" references \"{parent}\"."))
        .with_hint(format!(
            "Truncate table \"{child}\" at the same time, or use TRUNCATE ... CASCADE."
        ))
}
