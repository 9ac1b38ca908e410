//! The questions that constraints ask of other rows. Statements, commits, validation and the
//! verifier all ask them here.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::Unbounded;
use std::sync::Arc;

use lockstep_catalog::{Constraint, Index, Oid, Rule, Schema, Table};
use lockstep_storage::{Direction, KeyRange};
use lockstep_values::{Env, Error, Result, Value, key};

use super::{IndexRange, Reader, RowHandle, RowRef};
use crate::row::Tuple;
use crate::violation::{self, Found, Link};

/// The values of a foreign key's columns, in its order.
pub(crate) type KeyValues = Vec<Value>;

/// The foreign key that `constraint` is, if it is one.
pub(crate) fn link<'a>(
    schema: &'a Schema,
    child: &'a Arc<Table>,
    constraint: &'a Constraint,
) -> Option<Link<'a>> {
    let Rule::ForeignKey(key) = &constraint.rule else { return None };
    Some(Link { child, constraint, key, parent: schema.table(key.parent)? })
}

impl Link<'_> {
    /// The parent key that a child row needs, if it needs one.
    pub(crate) fn needed_key(&self, row: &Tuple<'_>, env: &dyn Env) -> Result<Option<KeyValues>> {
        let values = row.pick(&self.key.columns);
        match values.iter().filter(|value| value.is_null()).count() {
            0 => Ok(Some(values)),
            nulls if nulls < values.len() && self.key.match_full => Err(self.orphan(&values, env)),
            _ => Ok(None),
        }
    }

    /// The key that a parent row gives up by becoming `new`, if a child could reference it.
    pub(crate) fn lost_key(&self, old: &Tuple<'_>, new: Option<&Tuple<'_>>) -> Option<KeyValues> {
        let values = old.pick(&self.key.parent_columns);
        let is_kept = new.is_some_and(|new| new.pick(&self.key.parent_columns) == values);
        (!is_kept && !values.iter().any(Value::is_null)).then_some(values)
    }
}

/// The ranges of `index`, which leads with `columns`, that hold these values of them.
fn ranges(index: &Index, columns: &[Oid], keys: &BTreeSet<KeyValues>) -> Vec<IndexRange> {
    let place = |id| columns.iter().position(|column| Some(*column) == id);
    let places: Vec<usize> =
        index.keys.iter().take(columns.len()).filter_map(|it| place(it.column())).collect();
    let range = |key: &KeyValues| {
        let equal: Vec<Value> = places.iter().map(|at| key[*at].clone()).collect();
        IndexRange::new(index, &equal, Unbounded, Unbounded)
    };
    keys.iter().map(range).collect()
}

impl Reader {
    /// The rows that have an entry beginning with `prefix`, up to `most` of them.
    pub(crate) fn holders(
        &self,
        table: &Table,
        index: &Index,
        prefix: &[u8],
        most: usize,
    ) -> Result<Vec<bytes::Bytes>> {
        let (mut rest, mut keys) = (Some(KeyRange::prefix(prefix)), Vec::new());
        while let Some(range) = rest.filter(|_| keys.len() < most) {
            rest = self.entries(table, index, (&range, Direction::Forward, most + 2), |entry| {
                keys.push(entry.row_key(self.home(table)));
                Ok(())
            })?;
        }
        Ok(keys)
    }

    /// Those of `keys` that no parent row has. It reads only that the others exist.
    pub(crate) fn without_parent(
        &self,
        link: &Link<'_>,
        keys: BTreeSet<KeyValues>,
    ) -> Result<BTreeSet<KeyValues>> {
        if keys.is_empty() {
            return Ok(keys);
        }
        let (parent, columns) = (link.parent, &link.key.parent_columns);
        let no_index = || Error::internal(format!("\"{}\" has no index", link.constraint.name));
        let index = parent.referenceable_index(columns).ok_or_else(no_index)?;
        let ranges = ranges(index, columns, &keys);
        let mut found = BTreeSet::new();
        if index.id == self.home(parent) {
            let mut keep = |_: &mut [Value], row: RowRef<'_>| found.extend([row.handle().key]);
            self.scan_all(parent, index, ranges.clone(), Vec::new(), &mut keep)?;
        } else {
            for range in &ranges {
                let holders = self.holders(parent, index, &range.keys.start, 1)?;
                found.extend(holders.first().map(|_| range.keys.start.clone()));
            }
        }
        let missing =
            keys.into_iter().zip(&ranges).filter(|(_, it)| !found.contains(&it.keys.start));
        Ok(missing.map(|(key, _)| key).collect())
    }

    /// The child rows that reference any of `keys`, each with its key.
    pub(crate) fn children(
        &self,
        link: &Link<'_>,
        keys: &BTreeSet<KeyValues>,
    ) -> Result<Vec<(KeyValues, RowHandle)>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let (child, columns) = (link.child, &link.key.columns);
        let index = child.indexes.iter().find(|it| it.state.is_public() && it.leads_with(columns));
        let (index, ranges) = match index {
            Some(index) => (index, ranges(index, columns, keys)),
            None => (child.primary_index(), vec![IndexRange::all(child.primary_index())]),
        };
        let positions = columns.iter().filter_map(|id| child.position(*id)).collect();
        // Encoded, a `char(n)` key equals the same text, as it does in an index.
        let encode = |values: &[Value]| {
            let mut encoded = Vec::new();
            values.iter().for_each(|value| key::encode(value, key::Order::default(), &mut encoded));
            encoded
        };
        let wanted: BTreeMap<Vec<u8>, &KeyValues> =
            keys.iter().map(|key| (encode(key), key)).collect();
        let mut found = Vec::new();
        self.scan_all(child, index, ranges, positions, &mut |values, row| {
            found.extend(
                wanted.get(&encode(values)).map(|key| (KeyValues::clone(key), row.handle())),
            );
        })?;
        Ok(found)
    }

    /// An error for each of `rows` that breaks a constraint other than a unique one.
    pub(crate) fn violations(
        &self,
        (table, constraint): (&Arc<Table>, &Constraint),
        rows: &[Tuple<'_>],
        env: &dyn Env,
    ) -> Result<Vec<Error>> {
        let Some(link) = link(&self.schema, table, constraint) else {
            let check = |row| {
                let error = violation::check_row(constraint, row, Found::InTable, env).err()?;
                Some(violation::naming_row(error, row, env))
            };
            return Ok(rows.iter().filter_map(check).collect());
        };
        let (mut errors, mut needed) = (Vec::new(), BTreeSet::new());
        for row in rows {
            match link.needed_key(row, env) {
                Ok(key) => needed.extend(key),
                Err(error) => errors.push(error),
            }
        }
        errors.extend(self.without_parent(&link, needed)?.iter().map(|key| link.orphan(key, env)));
        Ok(errors)
    }

    /// Fails unless each of `keys` has a parent row.
    pub(crate) fn require_parents(
        &self,
        link: &Link<'_>,
        keys: BTreeSet<KeyValues>,
        env: &dyn Env,
    ) -> Result<()> {
        self.without_parent(link, keys)?.first().map_or(Ok(()), |key| Err(link.orphan(key, env)))
    }

    /// Fails if any of `keys` has children but no parent.
    pub(crate) fn refuse_orphans(
        &self,
        link: &Link<'_>,
        keys: BTreeSet<KeyValues>,
        env: &dyn Env,
    ) -> Result<()> {
        let orphans = self.children(link, &self.without_parent(link, keys)?)?;
        orphans.first().map_or(Ok(()), |(key, _)| Err(link.still_referenced(key, false, env)))
    }
}
