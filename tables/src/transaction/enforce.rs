//! Enforces at commit the constraints that the transaction's statements did not know: write-only
//! ones (Definition 3), and those made public since it began.
//!
//! A write answers only for what it changes. What the row already held is the validation's to find.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Catalog, Constraint, Heading, Index, Oid, Rule, Table};
use lockstep_storage::{Check, Write};
use lockstep_values::{Error, Result};

use super::lookup::{KeyValues, link};
use super::own_rows::Written;
use super::reads::{Purpose, checks};
use super::{Committer, Reader};
use crate::error::conflict;
use crate::row::{Changed, FillEnv, IndexEntry, StoredRow, Translated, Tuple};
use crate::violation::{self, Found, Link};

/// The keys that one foreign key must be asked about.
struct Questions<'a> {
    link: Link<'a>,
    needed: BTreeSet<KeyValues>,
    lost: BTreeSet<KeyValues>,
}

pub(super) struct Enforcer<'a> {
    committer: &'a Committer,
    catalog: &'a Arc<Catalog>,
    env: &'a FillEnv<'a>,
    /// Whether these are a migration's own rows, which its validations have passed over.
    switching: bool,
    table: Option<&'a Arc<Table>>,
    constraints: Vec<&'a Constraint>,
    referrers: Vec<Link<'a>>,
    /// Prefixes that must have one entry, or keys of a new primary index that must be free.
    uniques: Vec<(&'a Index, Bytes, Tuple<'a>)>,
    foreign_keys: BTreeMap<Oid, Questions<'a>>,
}

impl<'a> Enforcer<'a> {
    pub(super) fn new(
        committer: &'a Committer,
        catalog: &'a Arc<Catalog>,
        env: &'a FillEnv<'a>,
        switching: bool,
    ) -> Self {
        Enforcer {
            committer,
            catalog,
            env,
            switching,
            table: None,
            constraints: Vec::new(),
            referrers: Vec::new(),
            uniques: Vec::new(),
            foreign_keys: BTreeMap::new(),
        }
    }

    fn is_unknown(&self, table: &Table, constraint: &Constraint) -> bool {
        let base = self.committer.txn.base().public().table(table.id);
        let is_own_drop = self.switching && constraint.state.heading() == Some(Heading::Dropping);
        !is_own_drop && base.is_none_or(|base| base.constraint(constraint.id).is_none())
    }

    /// Turns to a table's rows, and returns whether it needs to see them.
    pub(super) fn begin_table(&mut self, table: &'a Arc<Table>) -> bool {
        self.table = Some(table);
        // What a migration adds as NOT VALID binds only its later statements, which have obeyed it.
        let own = self.committer.txn.schema().table(table.id).filter(|_| self.switching);
        let is_settled = |it: &Constraint| {
            !it.validated && own.is_some_and(|own| own.constraint(it.id).is_some())
        };
        self.constraints = table
            .constraints
            .iter()
            .filter(|it| self.is_unknown(table, it) && !is_settled(it))
            .collect();
        self.referrers = (self.catalog.all().references_to(table.id))
            .filter(|(child, constraint, _)| self.is_unknown(child, constraint))
            .map(|(child, constraint, key)| Link { child, constraint, key, parent: table })
            .collect();
        !(self.constraints.is_empty() && self.referrers.is_empty())
    }

    pub(super) fn add(
        &mut self,
        Translated { key, old, new, is_update }: Translated<'a>,
    ) -> Result<()> {
        for link in self.referrers.clone() {
            let lost = old.as_ref().and_then(|old| link.lost_key(old, new.as_ref()));
            self.questions(link).lost.extend(lost);
        }
        let (Some(table), Some(new)) = (self.table, new) else { return Ok(()) };
        for constraint in self.constraints.clone() {
            let columns = constraint.columns(table);
            let is_changed = old
                .as_ref()
                .filter(|_| is_update)
                .is_none_or(|old| new.differs(old, columns.iter().copied()));
            if !(new.has(columns) && (is_changed || self.switching)) {
                continue;
            }
            violation::check_row(constraint, &new, Found::InWrite, self.env)?;
            if let Some(link) = link(self.catalog.all(), table, constraint) {
                let needed = link.needed_key(&new, self.env)?;
                self.questions(link).needed.extend(needed);
            }
            if let Rule::Unique(unique) = &constraint.rule {
                let index =
                    table.index(unique.index).ok_or_else(|| Error::internal("unknown index"))?;
                let prefix = match IndexEntry::of(index, &new, &[])? {
                    _ if index.holds_rows() => key.clone(),
                    Some(entry) if entry.parts()?.must_be_alone(unique.nulls_distinct) => entry.key,
                    _ => continue,
                };
                self.uniques.push((index, prefix, new.clone()));
            }
        }
        Ok(())
    }

    fn questions(&mut self, link: Link<'a>) -> &mut Questions<'a> {
        let none = || Questions { link, needed: BTreeSet::new(), lost: BTreeSet::new() };
        self.foreign_keys.entry(link.constraint.id).or_insert_with(none)
    }

    /// Asks what involves other rows, as they would be after `writes`. Returns the checks under
    /// which the answers hold.
    pub(super) fn finish(mut self, writes: &[Write]) -> Result<Vec<Check>> {
        // A key that is being dropped no longer keeps its parent's index from going. By then, no
        // version that trusts the key can commit.
        let is_moot = |Link { constraint, key, parent, .. }: &Link<'_>| {
            constraint.state.heading() == Some(Heading::Dropping)
                && parent.referenceable_index(&key.parent_columns).is_none()
        };
        self.foreign_keys
            .retain(|_, it| !(it.needed.is_empty() && it.lost.is_empty() || is_moot(&it.link)));
        if self.uniques.is_empty() && self.foreign_keys.is_empty() {
            return Ok(Vec::new());
        }
        let view = self.view_after(writes)?;
        let mut new_keys = BTreeSet::new();
        for (index, prefix, row) in &self.uniques {
            let is_taken = if index.holds_rows() {
                !new_keys.insert(prefix.clone())
                    || view
                        .stored_entries(std::slice::from_ref(prefix))?
                        .iter()
                        .any(Option::is_some)
            } else {
                view.holders(row.table, index, prefix, 2)?.len() > 1
            };
            if is_taken {
                return Err(violation::duplicate(index, row, Found::InWrite, self.env));
            }
        }
        for Questions { link, needed, lost } in self.foreign_keys.into_values() {
            view.require_parents(&link, needed, self.env)?;
            // Run again, the statement that removed the parent would take the key's action.
            let would_act = link.constraint.state.is_public() && link.key.acts();
            view.refuse_orphans(&link, lost, self.env).map_err(|error| {
                if would_act && error.constraint().is_some() {
                    conflict("schema change")
                } else {
                    error
                }
            })?;
        }
        let reads = std::mem::take(&mut *view.shared.reads.lock());
        let all = [reads.constraints, reads.queries].concat();
        let free_keys = new_keys.into_iter().map(|key| Check::Key { key, timestamp: None });
        Ok([free_keys.collect(), checks(&all, view.snapshot().timestamp(), |_| false)].concat())
    }

    fn view_after(&self, writes: &[Write]) -> Result<Reader> {
        let (node, snapshot) = (self.committer.txn.node(), Arc::clone(&self.committer.snapshot));
        let mut view = Reader::of_all(node, snapshot, Arc::clone(self.catalog));
        view.purpose = Some(Purpose::Constraint);
        for write in writes {
            let (key, value) = match write {
                Write::Put { key, value } => (key, Some(value)),
                Write::Delete { key } => (key, None),
                Write::Clear { .. } | Write::PutIfUnchanged { .. } => continue,
            };
            // A key is in one index only, so it does no harm in the map for the other kind.
            let row = value
                .and_then(|value| Some(StoredRow::parse(value, 0).ok()?.fields.bytes().into()));
            let written =
                Written { table: 0, stored: None, image: row, changed: Changed::Row, statement: 0 };
            view.overlay.rows.put(key.clone(), written);
            view.overlay.entries.insert(key.clone(), value.cloned());
        }
        Ok(view)
    }
}
