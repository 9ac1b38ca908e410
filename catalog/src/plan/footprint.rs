//! Which plans may run side by side, and when a plan no longer fits the catalog.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Change, Plan};
use crate::object::Name;
use crate::{Catalog, Object, Oid, Schema};

/// What a plan needs for itself from its first step until its release.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Footprint {
    changed: BTreeSet<Oid>,
    /// Objects that must stay as they are, but that other plans may rely on too.
    relied_on: BTreeSet<Oid>,
    names: BTreeSet<Name>,
}

impl Footprint {
    pub(super) fn of(changes: &BTreeMap<Oid, Change>, base: &Schema) -> Footprint {
        let mut footprint =
            Footprint { changed: changes.keys().copied().collect(), ..Footprint::default() };
        for change in changes.values() {
            let Some(new) = &change.new else { continue };
            footprint.names.extend(new.names().into_iter().map(|(name, _)| name));
            footprint.relied_on.extend(newly_relied_on(change.old.as_ref(), new));
        }
        footprint.relied_on.retain(|id| base.get(*id).is_some() && !changes.contains_key(id));
        footprint
    }

    pub fn collides_with(&self, other: &Footprint) -> bool {
        !(self.changed.is_disjoint(&other.changed)
            && self.changed.is_disjoint(&other.relied_on)
            && self.relied_on.is_disjoint(&other.changed)
            && self.names.is_disjoint(&other.names))
    }

    /// Those that it changes or relies on.
    pub fn objects(&self) -> impl Iterator<Item = Oid> + '_ {
        self.changed.union(&self.relied_on).copied()
    }

    /// Whether it changes or relies on an object.
    pub fn touches(&self, id: Oid) -> bool {
        self.changed.contains(&id) || self.relied_on.contains(&id)
    }
}

fn newly_relied_on(old: Option<&Object>, new: &Object) -> BTreeSet<Oid> {
    let mut ids = new.dependencies();
    if let (Some(old @ Object::Table(old_table)), Object::Table(table)) = (old, new) {
        ids = &ids - &old.dependencies();
        let changed =
            table.foreign_keys().filter(|(it, _)| old_table.constraint(it.id) != Some(it));
        ids.extend(changed.map(|(_, key)| key.parent));
        ids.insert(table.namespace);
    }
    ids
}

impl Plan {
    /// Whether another change has since touched what this one changes or relies on, so that it
    /// must be planned afresh.
    pub fn is_stale(&self, catalog: &Catalog) -> bool {
        let public = catalog.public();
        let is_newer =
            |id: Oid| catalog.public_revision(id).is_none_or(|at| at > self.base_version);
        let change_is_stale = |(id, change): (&Oid, &Change)| {
            let is_container = matches!(
                change.new,
                Some(Object::Database(_) | Object::Namespace(_) | Object::Role(_))
            );
            // The first superuser is stored by whichever change first alters it.
            let was_stored = matches!(public.get(*id), Some(Object::Role(_)));
            (change.old.is_some() || was_stored)
                && (is_newer(*id)
                    || !is_container && public.dependents(*id).any(|it| is_newer(it.id())))
        };
        let is_taken = |(parent, kind, name): &Name| {
            public.lookup(*parent, *kind, name).is_some_and(|id| {
                let holder = public.index(id).map_or(id, |(table, _)| table.id);
                !self.changes.contains_key(&holder)
            })
        };
        self.changes.iter().any(change_is_stale)
            || self.footprint.relied_on.iter().copied().any(is_newer)
            || self.footprint.names.iter().any(is_taken)
    }
}
