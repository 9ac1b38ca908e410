//! What a plan leaves to be reclaimed, whether it went through or walked back.

use std::collections::BTreeSet;

use super::Plan;
use super::transition::edit_table;
use crate::{Catalog, Oid, Stored, Table};

/// The pairs of one table that belong to nothing any more.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Garbage {
    pub table: Oid,
    /// Indexes to clear.
    pub keyspaces: Vec<Oid>,
    /// Whether rows hold values of dropped columns or locks.
    pub in_rows: bool,
}

impl Plan {
    pub(super) fn leaves_garbage(&self) -> bool {
        self.discarded_tables().next().is_some()
            || self.switched_tables().any(|table| {
                let public = table.public_part();
                Table { constraints: public.constraints.clone(), ..table } != public
            })
    }

    /// What to reclaim, once the plan has switched or walked back.
    pub fn garbage(&self, catalog: &Catalog, walked_back: bool) -> Vec<Garbage> {
        let of_table = |id: &Oid| {
            let stored = catalog.stored(*id)?;
            let table = stored.object.as_table()?;
            let own = self.retired_elements(stored, walked_back);
            let mut in_rows =
                (table.columns.iter().map(|it| it.id)).chain(table.locks.iter().map(|it| it.id));
            let keyspaces: BTreeSet<Oid> =
                table.keyspaces().filter(|id| own.contains(id)).collect();
            Some(Garbage {
                table: *id,
                keyspaces: keyspaces.into_iter().collect(),
                in_rows: in_rows.any(|id| own.contains(&id)),
            })
        };
        self.changes.keys().filter_map(of_table).collect()
    }

    pub(super) fn remove_garbage(&self, current: &Stored, walked_back: bool) -> Option<Stored> {
        if self.retired_whole(current, walked_back) {
            return None;
        }
        let own = self.retired_elements(current, walked_back);
        Some(edit_table(current, |table| {
            table.columns.retain(|it| !own.contains(&it.id));
            table.locks.retain(|it| !own.contains(&it.id));
            table.indexes.retain(|it| !own.contains(&it.id));
            table.detached.retain(|id| !own.contains(id));
        }))
    }

    /// Whether this plan dropped the object, or failed to create it.
    fn retired_whole(&self, stored: &Stored, walked_back: bool) -> bool {
        self.changes.get(&stored.object.id()).is_some_and(|change| {
            if walked_back { change.old.is_none() } else { change.new.is_none() }
        })
    }

    /// The elements of a table that this plan retired, as opposed to another job.
    fn retired_elements(&self, stored: &Stored, walked_back: bool) -> BTreeSet<Oid> {
        let Some(table) = stored.object.as_table() else { return BTreeSet::new() };
        if self.retired_whole(stored, walked_back) {
            return table.keyspaces().collect();
        }
        let (Some(change), true) = (self.changes.get(&table.id), stored.state.is_public()) else {
            return BTreeSet::new();
        };
        let (old, mut entered) = (element_ids(change.old_table()), element_ids(change.new_table()));
        let kept = if walked_back { old.clone() } else { entered.clone() };
        let staged = self.stagings.get(&table.id).into_iter().flat_map(|it| &it.indexes);
        entered.extend(staged.map(|(_, index)| index.id));
        &(&old | &entered) - &kept
    }
}

fn element_ids(table: Option<&std::sync::Arc<Table>>) -> BTreeSet<Oid> {
    let Some(table) = table else { return BTreeSet::new() };
    let columns = table.columns.iter().map(|it| it.id);
    columns.chain(table.locks.iter().map(|it| it.id)).chain(table.keyspaces()).collect()
}
