//! What is due at the end of a statement, or deferred to commit: foreign key actions and checks,
//! and deferrable uniqueness.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Action, Constraint, Deferral, Oid, Table};
use lockstep_values::cast::Coercion;
use lockstep_values::{Env, Expr, Result, Value};

use super::lookup::{KeyValues, link};
use super::reads::Purpose;
use super::unique::Probe;
use super::{Reader, Transaction};
use crate::row::{Fields, Tuple};
use crate::violation::Link;

/// Something to do for one constraint on account of one row.
#[derive(Clone, Debug)]
pub(super) struct Task {
    /// The table that has the constraint.
    table: Oid,
    constraint: Oid,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    /// A parent key was deleted, or changed to `new`, under a rule that acts at once.
    Act {
        action: Action,
        old: KeyValues,
        new: Option<KeyValues>,
    },
    /// This parent key must be back, or have no children.
    Unreferenced(KeyValues),
    /// The row under this key must have its parent.
    HasParent(Bytes),
    Unique(Probe),
}

impl Task {
    pub(super) fn unique(table: Oid, constraint: Oid, probe: Probe) -> Task {
        Task { table, constraint, kind: Kind::Unique(probe) }
    }
}

/// A constraint and its table.
type GroupKey = (Oid, Oid);

/// The tasks of each constraint, which are done together.
fn by_constraint(tasks: impl IntoIterator<Item = Task>) -> BTreeMap<GroupKey, Vec<Kind>> {
    let mut groups: BTreeMap<_, Vec<Kind>> = BTreeMap::new();
    for task in tasks {
        groups.entry((task.constraint, task.table)).or_default().push(task.kind);
    }
    groups
}

impl Transaction {
    /// Queues what a write to a row means for foreign keys. A row that `was_written` before may
    /// have a check waiting under the key it had then, so it is checked again.
    pub(super) fn queue_foreign_keys(
        &mut self,
        table: &Arc<Table>,
        old: Option<&Tuple<'_>>,
        new: Option<(&Tuple<'_>, &Bytes)>,
        was_written: bool,
    ) {
        let schema = &self.view.schema;
        for (child, constraint, key) in old.iter().flat_map(|_| schema.references_to(table.id)) {
            let (link, new) = (Link { child, constraint, key, parent: table }, new.map(|it| it.0));
            let Some(old) = old.and_then(|old| link.lost_key(old, new)) else { continue };
            let kind = match if new.is_some() { key.on_update } else { key.on_delete } {
                Action::NoAction => Kind::Unreferenced(old),
                action => {
                    Kind::Act { action, old, new: new.map(|it| it.pick(&key.parent_columns)) }
                }
            };
            self.tasks.push(Task { table: child.id, constraint: constraint.id, kind });
        }
        let Some((new, row)) = new else { return };
        for (constraint, key) in table.foreign_keys() {
            if was_written || old.is_none_or(|old| new.differs(old, key.columns.iter().copied())) {
                let kind = Kind::HasParent(row.clone());
                self.tasks.push(Task { table: table.id, constraint: constraint.id, kind });
            }
        }
    }

    /// Finishes a statement that wrote: runs foreign key actions, and the checks not deferred.
    pub fn end_statement(&mut self, env: &dyn Env) -> Result<()> {
        self.run_probes(env)?;
        let mut checks = Vec::new();
        while !self.tasks.is_empty() {
            env.check_interrupt()?;
            let tasks = std::mem::take(&mut self.tasks).into_iter();
            let (actions, more): (Vec<_>, Vec<_>) =
                tasks.partition(|it| matches!(it.kind, Kind::Act { .. }));
            checks.extend(more);
            for ((constraint, table), kinds) in self.in_order_of_creation(by_constraint(actions)) {
                self.act(table, constraint, kinds, env)?;
            }
        }
        self.statement += 1;
        self.check_or_defer(checks, env)
    }

    /// Of two keys that act on one row, the older goes first, as in PostgreSQL. Ids do not tell
    /// which that is, since each node draws them from a block of its own.
    fn in_order_of_creation(
        &self,
        groups: BTreeMap<GroupKey, Vec<Kind>>,
    ) -> Vec<(GroupKey, Vec<Kind>)> {
        let tables: Vec<Oid> = groups.keys().map(|(_, table)| *table).collect();
        let mut groups = Vec::from_iter(groups);
        groups.sort_by_key(|((constraint, table), _)| {
            let constraints = self.view.schema.table(*table).map(|it| &it.constraints);
            let place = constraints.and_then(|all| all.iter().position(|it| it.id == *constraint));
            (tables.iter().position(|it| it == table), place)
        });
        groups
    }

    /// `SET CONSTRAINTS`, for these constraints or for all.
    pub fn set_constraints(
        &mut self,
        constraints: Option<&[Oid]>,
        deferred: bool,
        env: &dyn Env,
    ) -> Result<()> {
        let timing = &mut self.checks.timing;
        timing.retain(|(id, _)| {
            constraints.is_some_and(|ids| id.is_none_or(|id| !ids.contains(&id)))
        });
        match constraints {
            Some(ids) => timing.extend(ids.iter().map(|id| (Some(*id), deferred))),
            None => timing.push((None, deferred)),
        }
        let waiting = self.checks.deferred.take().into_iter().flatten().collect();
        self.check_or_defer(waiting, env)
    }

    /// Makes the deferred checks. A commit makes those that are left, without a session's settings.
    pub fn run_deferred(&mut self, env: &dyn Env) -> Result<()> {
        match self.checks.deferred.take() {
            Some(tasks) => self.view.check(tasks, env),
            None => Ok(()),
        }
    }

    fn check_or_defer(&mut self, tasks: Vec<Task>, env: &dyn Env) -> Result<()> {
        if tasks.is_empty() {
            return Ok(());
        }
        let (later, now): (Vec<_>, Vec<_>) =
            tasks.into_iter().partition(|task| self.is_deferred(task));
        if !later.is_empty() {
            self.checks.deferred.get_or_insert_default().extend(later);
        }
        self.view.check(now, env)
    }

    fn is_deferred(&self, task: &Task) -> bool {
        let Some((_, constraint)) = self.view.constraint(task.table, task.constraint) else {
            return false;
        };
        let set =
            self.checks.timing.iter().rfind(|(id, _)| id.is_none_or(|id| id == constraint.id));
        match (constraint.deferral, set) {
            (Deferral::NotDeferrable, _) => false,
            (_, Some((_, deferred))) => *deferred,
            (deferral, None) => deferral == Deferral::InitiallyDeferred,
        }
    }

    /// Applies one foreign key's actions to the children of changed parent keys.
    fn act(&mut self, table: Oid, constraint: Oid, kinds: Vec<Kind>, env: &dyn Env) -> Result<()> {
        let schema = self.view.schema.clone();
        let child = schema.table(table);
        let Some(link) =
            child.and_then(|child| link(&schema, child, child.constraint(constraint)?))
        else {
            return Ok(());
        };
        let mut fates = BTreeMap::new();
        for kind in kinds {
            if let Kind::Act { action, old, new } = kind {
                fates.entry(old).or_insert((action, new));
            }
        }
        let view = self.view.reading_for(Some(Purpose::Constraint));
        let children = view.children(&link, &fates.keys().cloned().collect())?;
        drop(view);
        self.acted.extend(children.first().map(|_| (table, constraint)));
        // The child's defaults and checks are its owner's, and must not run with the caller's rights.
        let owner = children.first().and_then(|_| env.acting_as(link.child.access.owner));
        let env = owner.as_deref().unwrap_or(env);
        for (old, row) in children {
            env.check_interrupt()?;
            match &fates[&old] {
                (Action::Restrict | Action::NoAction, _) => {
                    return Err(link.still_referenced(&old, true, env));
                }
                (Action::Cascade, None) => self.delete_row(link.child, &row, env).map(drop)?,
                (action, new) => {
                    self.update_row(
                        link.child,
                        &row,
                        child_changes(&link, *action, new.as_ref(), env)?,
                        env,
                    )?;
                    if *action == Action::SetDefault {
                        self.tasks.push(Task { table, constraint, kind: Kind::Unreferenced(old) });
                    }
                }
            }
        }
        Ok(())
    }
}

/// What an action sets in a child row when its parent's key becomes `new`, or is deleted.
fn child_changes(
    link: &Link<'_>,
    action: Action,
    new: Option<&KeyValues>,
    env: &dyn Env,
) -> Result<Vec<(usize, Value)>> {
    let only = link.key.delete_sets.as_ref().filter(|_| new.is_none());
    let mut changes = Vec::new();
    for (part, id) in link.key.columns.iter().enumerate() {
        let position = link.child.position(*id).filter(|_| only.is_none_or(|ids| ids.contains(id)));
        let Some(position) = position else { continue };
        let column = &link.child.columns[position];
        let source = link.parent.column(link.key.parent_columns[part]);
        let value = match (action, new.zip(source), &column.default) {
            (Action::Cascade, Some((new, source)), _) => {
                Expr::constant(new[part].clone(), source.ty.clone())
                    .cast(&column.ty, column.typmod, Coercion::Assignment, env)?
                    .eval_constant(env)?
            }
            (Action::SetDefault, _, Some(default)) => default.eval_constant(env)?,
            _ => Value::Null,
        };
        changes.push((position, value));
    }
    Ok(changes)
}

impl Reader {
    fn constraint(&self, table: Oid, id: Oid) -> Option<(&Arc<Table>, &Constraint)> {
        let table = self.schema.table(table)?;
        Some((table, table.constraint(id)?))
    }

    /// Makes checks. One whose constraint has since been dropped passes.
    fn check(&self, tasks: impl IntoIterator<Item = Task>, env: &dyn Env) -> Result<()> {
        for ((constraint, table), kinds) in by_constraint(tasks) {
            let Some((table, constraint)) = self.constraint(table, constraint) else { continue };
            let link = link(&self.schema, table, constraint);
            let (mut probes, mut needed, mut lost) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
            for kind in kinds {
                env.check_interrupt()?;
                match (kind, &link) {
                    (Kind::Unique(probe), _) => probes.push(probe),
                    (Kind::Unreferenced(key), _) => lost.extend([key]),
                    (Kind::HasParent(row), Some(link)) => {
                        if let Some(image) = self.overlay.rows.get(&row).and_then(|it| it.image) {
                            needed.extend(
                                link.needed_key(&Tuple::decode(table, Fields::new(image))?, env)?,
                            );
                        }
                    }
                    (Kind::HasParent(_) | Kind::Act { .. }, _) => {}
                }
            }
            self.probe(&probes, env)?;
            if let Some(link) = &link {
                let view = self.reading_for(Some(Purpose::Constraint));
                view.refuse_orphans(link, lost, env)?;
                view.require_parents(link, needed, env)?;
            }
        }
        Ok(())
    }
}
