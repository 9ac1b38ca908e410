//! From two schemas to the steps between them (§3.3, §3.4, §4.2).
//!
//! Adding an index gives: delete-only, write-only, backfill, switch, release. The steps of all
//! elements overlap, so a whole migration takes no more versions than its slowest element.
//!
//! Any two versions in a row keep the data consistent for each other. The [`Transition::Switch`] is
//! the point of no return: before it nothing is destroyed, and a failure takes
//! [`Plan::walk_back_steps`] instead.

mod explain;
mod footprint;
mod garbage;
mod staging;
mod step;
#[cfg(test)]
mod tests;
mod transition;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_values::Result;
use serde::{Deserialize, Serialize};

pub use footprint::Footprint;
pub use garbage::Garbage;
use staging::Staging;
pub use step::{Phase, Reorganization, Step, Transition};
pub use transition::Edit;

use crate::{Catalog, Fill, Object, Oid, Schema, Table};

/// A schema change, and how to make it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// The version it was planned against.
    base_version: u64,
    changes: BTreeMap<Oid, Change>,
    /// For each table that is created or altered, what enters it before the switch.
    stagings: BTreeMap<Oid, Staging>,
    footprint: Footprint,
    /// Whether the transaction wrote rows, which the switch commits.
    has_rows: bool,
    /// The tables that no older transaction may use once it has switched: those in which it converts
    /// a column, and those that it read, and so may have copied, and that lose a name or a column.
    #[serde(default)]
    barriers: BTreeSet<Oid>,
    steps: Vec<Step>,
}

/// What a migration did with rows, besides changing the schema.
#[derive(Clone, Debug, Default)]
pub struct RowUse {
    pub has_written: bool,
    /// The tables whose stored rows its queries read.
    pub read: BTreeSet<Oid>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Change {
    old: Option<Object>,
    new: Option<Object>,
}

impl Change {
    fn old_table(&self) -> Option<&Arc<Table>> {
        self.old.as_ref().and_then(Object::as_table)
    }

    fn new_table(&self) -> Option<&Arc<Table>> {
        self.new.as_ref().and_then(Object::as_table)
    }

    /// Whether a write made under the old schema could be lost or wrong under the new one.
    fn needs_fence(&self) -> bool {
        match (&self.old, &self.new) {
            (Some(Object::Table(old)), Some(Object::Table(new))) => {
                let keeps = |column: &crate::Column| {
                    new.column(column.id).is_some_and(|kept| kept.ty == column.ty)
                };
                old.primary != new.primary
                    || old.primary_index().is_hidden() != new.primary_index().is_hidden()
                    || !old.columns.iter().all(keeps)
            }
            (Some(Object::Sequence(old)), Some(Object::Sequence(new))) => {
                old.counter != new.counter
            }
            (Some(Object::Table(_) | Object::Sequence(_)), None) => true,
            _ => false,
        }
    }

    /// Whether a column takes another's place, or is computed once from others.
    fn converts_a_column(&self) -> bool {
        self.old_table().zip(self.new_table()).is_some_and(|(old, new)| {
            new.columns.iter().filter(|it| old.column(it.id).is_none()).any(|column| {
                let has_sources = matches!(&column.fill, Fill::Computed { expr, .. } if !expr.columns().is_empty());
                column.number <= old.last_number || has_sources && column.generated.is_none()
            })
        })
    }

    /// Such a key cannot be write-only: it would refuse a delete that both schemas allow.
    fn drops_acting_key(&self) -> bool {
        self.old_table().zip(self.new_table()).is_some_and(|(old, new)| {
            old.foreign_keys().any(|(it, key)| key.acts() && new.constraint(it.id).is_none())
        })
    }
}

/// Whether a table that stays, or one of its columns, is no longer found under its name.
fn loses_a_name(table: Oid, base: &Schema, new: &Schema) -> bool {
    let Some((was, is)) = base.table(table).zip(new.table(table)) else { return false };
    let keeps =
        |column: &crate::Column| is.column(column.id).is_some_and(|it| it.name == column.name);
    was.name != is.name
        || base.get(was.namespace).map(Object::name) != new.get(is.namespace).map(Object::name)
        || !was.columns.iter().all(keeps)
}

/// Plans the change from the public schema of `base` to `new`, or returns `None` if they are the
/// same.
pub fn plan(base: &Catalog, new: &Schema, rows: &RowUse) -> Result<Option<Plan>> {
    let mut changes: BTreeMap<Oid, Change> = (base.public().differences(new))
        .filter_map(|(old, new)| {
            Some((old.or(new)?.id(), Change { old: old.cloned(), new: new.cloned() }))
        })
        .collect();
    if changes.is_empty() {
        return Ok(None);
    }
    let copied = rows.read.iter().copied().filter(|id| loses_a_name(*id, base.public(), new));
    let converted = changes.iter().filter(|(_, it)| it.converts_a_column()).map(|(id, _)| *id);
    let barriers: BTreeSet<Oid> = copied.chain(converted).collect();
    for id in &barriers {
        // A table whose namespace is renamed is itself unchanged.
        let table = || new.get(*id).cloned();
        changes.entry(*id).or_insert_with(|| Change { old: table(), new: table() });
    }
    let mut plan = Plan {
        base_version: base.version(),
        stagings: staging::stage_all(&changes, base.public())?,
        footprint: Footprint::of(&changes, base.public()),
        changes,
        has_rows: rows.has_written,
        barriers,
        steps: Vec::new(),
    };
    plan.steps = plan.forward_steps();
    Ok(Some(plan))
}

impl Plan {
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The steps that undo whatever has been done before the switch.
    pub fn walk_back_steps(&self) -> &'static [Step] {
        &[
            Step::Publish(Transition::WalkBack),
            Step::Release,
            Step::Reclaim,
            Step::Publish(Transition::Absent { walked_back: true }),
        ]
    }

    pub fn footprint(&self) -> &Footprint {
        &self.footprint
    }

    pub fn has_rows(&self) -> bool {
        self.has_rows
    }

    /// Each object that it creates, alters or drops, before and after.
    pub fn changes(&self) -> impl Iterator<Item = (Option<&Object>, Option<&Object>)> {
        self.changes.values().map(|change| (change.old.as_ref(), change.new.as_ref()))
    }

    /// The tables whose stored rows it discards.
    pub fn discarded_tables(&self) -> impl Iterator<Item = Oid> + '_ {
        self.changes.values().filter_map(|change| {
            let old = change.old_table()?;
            change.new_table().is_none_or(|new| new.contents != old.contents).then_some(old.id)
        })
    }

    /// Whether the switch also raises the floor, so that nothing commits under the old schema.
    pub fn is_fenced(&self) -> bool {
        self.has_rows
            || self.is_destructive()
            || self.changes.values().any(Change::drops_acting_key)
    }

    /// Whether it drops, empties or converts stored data, or sets aside what the transaction read.
    pub fn is_destructive(&self) -> bool {
        !self.barriers.is_empty() || self.changes.values().any(Change::needs_fence)
    }

    fn forward_steps(&self) -> Vec<Step> {
        let mut steps = Vec::new();
        let stagings = || self.stagings.values();
        let writes_ahead = self.has_rows && stagings().any(|staging| staging.starts_empty);
        if writes_ahead || stagings().any(Staging::has_structure) {
            steps.push(Step::Publish(Transition::DeleteOnly));
        }
        if writes_ahead {
            steps.push(Step::WriteAhead);
        }
        let rounds = stagings().map(Staging::rounds).max().unwrap_or(0);
        for round in 0..=rounds {
            if round > 0 {
                steps.push(Step::Publish(Transition::WriteOnly { round }));
            }
            let mut work: Vec<_> = (self.stagings.iter())
                .flat_map(|(table, staging)| staging.reorganizations(*table, round))
                .collect();
            work.sort_by_key(Reorganization::order);
            steps.extend(work.into_iter().map(Step::Reorganize));
        }
        steps.push(Step::Publish(Transition::Switch));
        if self.leaves_write_only() {
            steps.push(Step::Publish(Transition::Retire));
        }
        steps.push(Step::Release);
        if self.leaves_garbage() {
            steps.extend([Step::Reclaim, Step::Publish(Transition::Absent { walked_back: false })]);
        }
        steps
    }

    /// The phase that a job is in once it has begun `step`.
    pub fn phase(&self, step: &Step) -> Option<Phase> {
        Some(match step {
            Step::Publish(Transition::Switch) if self.leaves_write_only() => Phase::WriteOnly,
            Step::Publish(Transition::Switch) if self.leaves_garbage() => Phase::DeleteOnly,
            Step::Publish(Transition::Switch) => Phase::Public,
            Step::Publish(Transition::WriteOnly { .. }) => Phase::WriteOnly,
            Step::Publish(Transition::DeleteOnly | Transition::Retire | Transition::WalkBack) => {
                Phase::DeleteOnly
            }
            Step::Publish(Transition::Absent { .. }) => Phase::Absent,
            Step::Reorganize(Reorganization::Validate { .. }) => Phase::Validate,
            Step::Reorganize(_) => Phase::Backfill,
            Step::Reclaim => Phase::Reclaim,
            Step::WriteAhead | Step::Release => return None,
        })
    }
}
