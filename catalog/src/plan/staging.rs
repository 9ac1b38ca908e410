//! What enters a table before the switch, and in which round.

use std::collections::BTreeMap;

use lockstep_values::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{Change, Reorganization};
use crate::{Column, Constraint, Fill, ForeignKey, Index, Lock, Oid, Rule, Schema, Table, Unique};

/// The additions to one table. Columns, locks and coverage are always in round one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Staging {
    pub(super) is_new: bool,
    /// The table is new or emptied, so no stored row needs reorganizing.
    pub(super) starts_empty: bool,
    pub(super) columns: Vec<Column>,
    pub(super) locks: Vec<Lock>,
    /// Columns, each with the lock it moves to.
    pub(super) moves: Vec<(Oid, Oid)>,
    pub(super) indexes: Vec<(u8, Index)>,
    pub(super) constraints: Vec<(u8, Constraint)>,
    /// The indexes of an emptied table's next rows.
    pub(super) detached: Vec<Oid>,
    /// Constraints that stored rows may break. Those of round zero are enforced already.
    validations: Vec<(u8, Oid)>,
}

pub(super) fn stage_all(
    changes: &BTreeMap<Oid, Change>,
    base: &Schema,
) -> Result<BTreeMap<Oid, Staging>> {
    let tables = || changes.values().filter_map(|it| Some((it.old_table(), it.new_table()?)));
    let mut stagings = BTreeMap::new();
    for (old, new) in tables() {
        let staging = match old {
            None => Staging { is_new: true, starts_empty: true, ..Staging::default() },
            Some(old) if old.contents != new.contents => {
                let detached = new.keyspaces().collect();
                Staging { starts_empty: true, detached, ..Staging::default() }
            }
            Some(old) => Staging::altered(old, new)?,
        };
        stagings.insert(new.id, staging);
    }
    for (old, new) in tables() {
        let is_added = |id| old.is_none_or(|old| old.constraint(id).is_none());
        for (constraint, key) in new.foreign_keys().filter(|(it, _)| is_added(it.id)) {
            let round = foreign_key_round(&stagings[&new.id], key, &stagings, base)?;
            if let (Some(round), Some(staging)) = (round, stagings.get_mut(&new.id)) {
                staging.add_constraint(round, constraint.clone());
            }
        }
    }
    Ok(stagings)
}

/// Writers can enforce a foreign key only once the parent's index is complete. `None` if no other
/// transaction can write either side before the switch.
fn foreign_key_round(
    child: &Staging,
    key: &ForeignKey,
    stagings: &BTreeMap<Oid, Staging>,
    base: &Schema,
) -> Result<Option<u8>> {
    let parent = stagings.get(&key.parent);
    let parent_starts_empty = parent.is_some_and(|parent| parent.starts_empty);
    if child.starts_empty && (parent_starts_empty || !child.is_new) {
        return Ok(None);
    }
    if parent_starts_empty && base.table(key.parent).is_some() {
        return Err(Error::unsupported(
            "adding a foreign key to a table truncated in the same transaction",
        ));
    }
    let columns = &key.parent_columns;
    let relied_on = (parent.iter().flat_map(|parent| &parent.indexes))
        .filter(|(_, index)| !index.holds_rows())
        .filter(|(_, index)| index.keys.len() == columns.len() && index.leads_with(columns));
    Ok(Some(relied_on.map(|(round, _)| *round).max().unwrap_or(0) + 1))
}

impl Staging {
    /// Everything but added foreign keys, which depend on other tables.
    fn altered(old: &Table, new: &Table) -> Result<Staging> {
        check_kept_elements(old, new)?;
        let mut staging = Staging::default();
        for column in &new.columns {
            match old.column(column.id) {
                None => staging.columns.push(column.clone()),
                Some(was) if was.lock != column.lock => {
                    staging.moves.push((column.id, column.lock))
                }
                Some(_) => {}
            }
        }
        staging.locks.extend(new.locks.iter().filter(|it| old.lock(it.id).is_none()).cloned());

        // Two rows with the same new key would overwrite each other's copies, so rows move only
        // after an ordinary index has shown that there are none.
        let proves_key = old.primary != new.primary && !new.primary_index().is_hidden();
        let index_round = if proves_key { 2 } else { 1 };
        let added = new.indexes.iter().filter(|index| old.index(index.id).is_none());
        staging.indexes.extend(added.map(|index| (index_round, index.clone())));

        for constraint in &new.constraints {
            match (old.constraint(constraint.id), &constraint.rule) {
                (Some(was), _) if constraint.validated && !was.validated => {
                    staging.validations.push((0, constraint.id));
                }
                (Some(_), _) | (None, Rule::ForeignKey(_)) => {}
                (None, Rule::Unique(unique)) if proves_key && unique.index == new.primary => {
                    staging.prove_key(constraint, unique, new.primary_index(), old.primary);
                }
                (None, Rule::Unique(_)) => staging.add_constraint(index_round, constraint.clone()),
                (None, _) => staging.add_constraint(1, constraint.clone()),
            }
        }
        Ok(staging)
    }

    /// Stages the constraint on a new row key over an index of its own, which borrows its id.
    fn prove_key(&mut self, constraint: &Constraint, unique: &Unique, key: &Index, primary: Oid) {
        let proof = Index::new(constraint.id, &key.name, key.keys.clone(), primary);
        let rule = Rule::Unique(Unique { index: proof.id, ..unique.clone() });
        self.indexes.push((1, proof));
        self.add_constraint(1, Constraint { rule, ..constraint.clone() });
    }

    fn add_constraint(&mut self, round: u8, constraint: Constraint) {
        if constraint.validated && !self.starts_empty && !self.holds_already(&constraint.rule) {
            self.validations.push((round, constraint.id));
        }
        self.constraints.push((round, constraint));
    }

    /// Whether the rule is NOT NULL on a new column that reads as a constant in every stored row.
    fn holds_already(&self, rule: &Rule) -> bool {
        self.columns.iter().any(|column| {
            *rule == Rule::NotNull { column: column.id }
                && matches!(&column.fill, Fill::Constant(value) if !value.is_null())
        })
    }

    /// Whether it adds an element that has pairs.
    pub(super) fn has_structure(&self) -> bool {
        self.is_new
            || !(self.columns.is_empty() && self.locks.is_empty() && self.indexes.is_empty())
    }

    fn needs_rewrite(&self) -> bool {
        self.columns.iter().any(Column::is_required) || !self.moves.is_empty()
    }

    /// How many write-only versions it takes.
    pub(super) fn rounds(&self) -> u8 {
        let first = u8::from(self.needs_rewrite() || !self.locks.is_empty());
        let indexes = self.indexes.iter().map(|(round, _)| *round);
        indexes.chain(self.constraints.iter().map(|(round, _)| *round)).fold(first, u8::max)
    }

    pub(super) fn reorganizations(&self, table: Oid, round: u8) -> Vec<Reorganization> {
        let indexes: Vec<Oid> =
            self.indexes.iter().filter(|(at, _)| *at == round).map(|(_, index)| index.id).collect();
        let constraints: Vec<Oid> =
            self.validations.iter().filter(|(at, _)| *at == round).map(|(_, id)| *id).collect();
        let work = [
            (round == 1 && self.needs_rewrite()).then_some(Reorganization::Rewrite { table }),
            (!indexes.is_empty()).then_some(Reorganization::Backfill { table, indexes }),
            (!constraints.is_empty()).then_some(Reorganization::Validate { table, constraints }),
        ];
        work.into_iter().flatten().collect()
    }
}

/// Refuses an edit that changed an element's meaning but kept its id, which would skip its states.
fn check_kept_elements(old: &Table, new: &Table) -> Result<()> {
    let index_changed = |index: &&Index| {
        old.index(index.id).is_some_and(|was| {
            let shape = |index: &Index| (index.columns().collect::<Vec<_>>(), index.primary);
            !index.is_hidden() && shape(was) != shape(index)
        })
    };
    let constraint_changed = |constraint: &&Constraint| {
        old.constraint(constraint.id).is_some_and(|was| {
            was.index() != constraint.index() || was.columns(old) != constraint.columns(new)
        })
    };
    let index = new.indexes.iter().find(index_changed).map(|index| &index.name);
    match index.or(new.constraints.iter().find(constraint_changed).map(|it| &it.name)) {
        Some(name) => {
            Err(Error::internal(format!("\"{name}\" changed its meaning but not its id")))
        }
        None => Ok(()),
    }
}
