//! Turns a write to a row into pairs, obeying each element's state (Definitions 1 and 2).
//!
//! Every write completes the row's write-only elements, whichever columns it sets. That is what
//! lets the reorganizer yield to any newer write.

use bytes::Bytes;
use lockstep_catalog::{Heading, Index, Oid, State, Table};
use lockstep_storage::{Entry, Write};
use lockstep_values::{Error, Result, Value};

use super::fill::sources;
use super::{Fields, FillEnv, IndexEntry, Stamps, StoredRow, Tuple};
use super::{fill_missing, generate, generated_from, primary_key};
use crate::error::{conflict, is_conflict, is_transient};

/// Which columns a write sets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Changed {
    /// It inserts, replaces or deletes the row.
    Row,
    Columns(Vec<Oid>),
}

/// On whose behalf a row is written.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Writer<'a> {
    /// A client, or a job that must not disturb another. It is not failed by what the row already
    /// held: a write-only element that cannot be computed is then left to fail its own job.
    Client,
    /// The job that is filling the table's columns. It leaves new index entries to its next pass.
    Filler,
    /// A migration at its switch, whose own rows have entries only in the indexes of `base`.
    Migration { base: &'a Table },
}

pub(crate) struct Translator<'a> {
    /// With every element in its state.
    pub(crate) table: &'a Table,
    pub(crate) writer: Writer<'a>,
    pub(crate) env: &'a FillEnv<'a>,
    pub(crate) propagates: bool,
}

/// A row before and after a write.
pub(crate) struct Translated<'t> {
    pub(crate) key: Bytes,
    pub(crate) old: Option<Tuple<'t>>,
    pub(crate) new: Option<Tuple<'t>>,
    /// Whether `new` is `old` with some columns set. A row that replaces a deleted one is not: passes
    /// take it for new, so it answers for all of its values.
    pub(crate) is_update: bool,
}

impl<'a> Translator<'a> {
    /// Translates a client's write. `image` is the row as the client left it, or `None` if deleted.
    pub(crate) fn write(
        &self,
        key: Bytes,
        stored: Option<&Entry>,
        image: Option<&[u8]>,
        changed: &Changed,
        out: &mut Vec<Write>,
    ) -> Result<Translated<'a>> {
        let stored = stored.map(StoredRow::of).transpose()?;
        let old = stored.map(|stored| Tuple::decode(self.table, stored.fields)).transpose()?;
        let mut new =
            image.map(|image| Tuple::decode(self.table, Fields::new(image))).transpose()?;
        let (mut stamps, mut kept) = (Stamps::new(), None);
        if let (Changed::Columns(columns), Some(stored), Some(old), Some(new)) =
            (changed, stored, &old, &mut new)
        {
            merge(new, old, columns);
            (stamps, kept) = (stored.stamps()?, Some(stored.fields));
            stamps.touch(self.table, columns);
            // The transaction may be older than a column that is generated from these.
            stamps.touch(self.table, &generated_from(self.table, columns));
        }
        let updated = old.as_ref().filter(|_| kept.is_some());
        let value = (new.as_mut())
            .map(|new| {
                self.complete(new, updated)?;
                self.encode(new, stamps, kept)
            })
            .transpose()?;
        let mut row = Translated { key, old, new, is_update: kept.is_some() };
        self.emit(&mut row, value, out)?;
        Ok(row)
    }

    /// As [`Translator::write`], without decoding anything, for a table with no index but its
    /// primary and only public elements, and an image made under that table from `stored`.
    pub(crate) fn write_plain(
        &self,
        key: Bytes,
        stored: Option<&Entry>,
        image: Option<&[u8]>,
        changed: &Changed,
    ) -> Result<Write> {
        let Some(image) = image else { return Ok(Write::Delete { key }) };
        let mut stamps = Stamps::new();
        if let (Changed::Columns(columns), Some(stored)) = (changed, stored) {
            stamps = StoredRow::of(stored)?.stamps()?;
            stamps.touch(self.table, columns);
        }
        let mut value = stamps.encode(image.len());
        value.extend_from_slice(image);
        Ok(Write::Put { key, value: value.into() })
    }

    /// Brings a stored row up to date with its table's elements, if it is not. No lock moves.
    pub(crate) fn rewrite(
        &self,
        key: &[u8],
        stored: StoredRow<'_>,
        out: &mut Vec<Write>,
    ) -> Result<()> {
        let old = Tuple::decode(self.table, stored.fields)?;
        let mut new = old.clone();
        self.complete(&mut new, Some(&old))?;
        let stamps = stored.stamps()?;
        let unchanged = stored.with_stamps(&stamps);
        let value = self.encode(&new, stamps, Some(stored.fields))?;
        if value == unchanged {
            return Ok(());
        }
        let key = Bytes::copy_from_slice(key);
        self.emit(
            &mut Translated { key, old: Some(old), new: Some(new), is_update: true },
            Some(value),
            out,
        )
    }

    /// The pair that a stored row should have in `index`: an entry, or a copy of the row.
    pub(crate) fn backfill(
        &self,
        index: &Index,
        key: &[u8],
        row: &Tuple<'_>,
        stored: StoredRow<'_>,
    ) -> Result<Option<IndexEntry>> {
        let copy = || self.encode(row, stored.stamps()?, Some(stored.fields));
        self.pair(index, key, row, copy)
    }

    fn complete(&self, row: &mut Tuple<'_>, old: Option<&Tuple<'_>>) -> Result<()> {
        generate(row)?;
        for column in &self.table.columns {
            // A writer for which it was still delete-only may have changed what it comes from.
            if column.state == State::WriteOnly(Heading::Adding)
                && row.has([column.id])
                && !sources(column).is_empty()
            {
                row.unfilled.push(column.id);
            }
        }
        if row.unfilled.is_empty() {
            return Ok(());
        }
        let before = row.clone();
        fill_missing(row, None, |column, row| match column.state {
            State::DeleteOnly(_) | State::WriteOnly(Heading::Dropping) => Ok(None),
            State::Public if sources(column).iter().any(|id| self.table.column(*id).is_none()) => {
                Err(conflict("schema change"))
            }
            State::Public => self.env.fill(column, row).map(Some),
            State::WriteOnly(Heading::Adding) => match self.env.fill(column, row) {
                Err(error) if is_conflict(&error) && !is_transient(&error) => {
                    Err(Error::unsupported(
                        "filling a column from a sequence that the same transaction creates and drops",
                    ))
                }
                Err(error) if self.excuses(&error, &before, old, sources(column)) => Ok(None),
                result => result.map(Some),
            },
        })
    }

    /// Whether a failure to compute something from `columns` is no fault of this write.
    fn excuses(
        &self,
        error: &Error,
        new: &Tuple<'_>,
        old: Option<&Tuple<'_>>,
        columns: Vec<Oid>,
    ) -> bool {
        matches!(self.writer, Writer::Client)
            && !(is_transient(error) || is_conflict(error) || columns.is_empty())
            && old.is_some_and(|old| !new.differs(old, columns))
    }

    fn encode(
        &self,
        row: &Tuple<'_>,
        mut stamps: Stamps,
        kept: Option<Fields<'_>>,
    ) -> Result<Bytes> {
        if self.propagates {
            stamps.propagate(self.table);
        }
        stamps.forget_retired_locks(self.table);
        let mut value = stamps.encode(row.expected_bytes());
        row.encode(kept, &mut value)?;
        Ok(value.into())
    }

    fn emit(
        &self,
        row: &mut Translated<'_>,
        value: Option<Bytes>,
        out: &mut Vec<Write>,
    ) -> Result<()> {
        let was_here = row.old.is_some() && self.had_pairs_in(self.table.primary);
        if let (Some(new), Writer::Migration { .. }) = (&row.new, self.writer) {
            row.key = primary_key(self.table.primary_index(), new, &row.key)?;
        }
        match &value {
            Some(value) => out.push(Write::Put { key: row.key.clone(), value: value.clone() }),
            None if was_here => out.push(Write::Delete { key: row.key.clone() }),
            None => {}
        }
        for index in self.table.indexes.iter().filter(|index| index.id != self.table.primary) {
            self.maintain(index, row, value.as_ref(), out)?;
        }
        Ok(())
    }

    fn had_pairs_in(&self, index: Oid) -> bool {
        match self.writer {
            // An index that is not public is one that an earlier job has yet to reclaim.
            Writer::Migration { base } => {
                base.index(index).is_some()
                    || self.table.index(index).is_some_and(|it| !it.state.is_public())
            }
            Writer::Client | Writer::Filler => true,
        }
    }

    /// What a write does to one index.
    fn maintain(
        &self,
        index: &Index,
        row: &Translated<'_>,
        value: Option<&Bytes>,
        out: &mut Vec<Write>,
    ) -> Result<()> {
        // A row whose entry cannot be computed never had one.
        let old = (row.old.as_ref().filter(|_| self.had_pairs_in(index.id)))
            .and_then(|old| self.pair(index, &row.key, old, || Ok(Bytes::new())).ok().flatten());
        let updated = row.old.as_ref().filter(|_| row.is_update);
        let new = match &row.new {
            None => None,
            Some(new) => {
                match self.pair(index, &row.key, new, || Ok(value.cloned().unwrap_or_default())) {
                    Err(error) if self.may_omit(index, &error, new, updated) => None,
                    result => result?,
                }
            }
        };
        let creates = match (index.state, self.writer) {
            (State::DeleteOnly(_), _) | (State::WriteOnly(Heading::Adding), Writer::Filler) => {
                false
            }
            (State::WriteOnly(Heading::Adding), _) => true,
            (State::WriteOnly(Heading::Dropping) | State::Public, _) => old != new,
        };
        let new_key = new.as_ref().map(|new| &new.key);
        // The filler's next pass overwrites any pair whose key is right.
        let keeps_key = creates || matches!(self.writer, Writer::Filler) || old == new;
        if let Some(old) = old.filter(|old| !(keeps_key && Some(&old.key) == new_key)) {
            out.push(Write::Delete { key: old.key });
        }
        if let Some(new) = new.filter(|_| creates) {
            out.push(Write::Put { key: new.key, value: new.value });
        }
        Ok(())
    }

    fn may_omit(
        &self,
        index: &Index,
        error: &Error,
        new: &Tuple<'_>,
        old: Option<&Tuple<'_>>,
    ) -> bool {
        match (index.state, self.writer) {
            (State::Public, _) => false,
            (State::DeleteOnly(_), _) | (_, Writer::Filler | Writer::Migration { .. }) => true,
            (State::WriteOnly(_), Writer::Client) => {
                let columns = index
                    .columns()
                    .flat_map(|id| self.table.column(id).into_iter().flat_map(sources).chain([id]));
                self.excuses(error, new, old, columns.collect())
            }
        }
    }

    /// A row's pair in an index other than the table's primary. While the table changes its key,
    /// that may be the next primary index, which holds a `copy` of the row, or an index over it.
    fn pair(
        &self,
        index: &Index,
        key: &[u8],
        row: &Tuple<'_>,
        copy: impl FnOnce() -> Result<Bytes>,
    ) -> Result<Option<IndexEntry>> {
        if index.primary == self.table.primary {
            return IndexEntry::of(index, row, key);
        }
        let next_primary = self.table.index(index.primary).filter(|it| row.has(it.columns()));
        let Some(next_primary) = next_primary else { return Ok(None) };
        let next_key = primary_key(next_primary, row, key)?;
        if index.holds_rows() {
            return Ok(Some(IndexEntry { key: next_key, value: copy()? }));
        }
        IndexEntry::of(index, row, &next_key)
    }
}

/// Takes from `old` every column that the write did not set.
fn merge(new: &mut Tuple<'_>, old: &Tuple<'_>, set: &[Oid]) {
    new.unfilled = old.unfilled.iter().copied().filter(|id| !set.contains(id)).collect();
    for (column, (value, stored)) in
        old.table.columns.iter().zip(new.values.iter_mut().zip(&old.values))
    {
        if !set.contains(&column.id) {
            Value::clone_from(value, stored);
        }
    }
}
