//! Applies the changes of a layer, in key order, to the table of pairs.

use std::ops::Bound;

use redb::Table;

use super::file::{Raw, stamp};
use super::layer::Change;
use crate::{Entry, KeyRange};

/// Fewer puts than this into one gap are not worth a cursor.
const RUN_MIN_PUTS: usize = 8;

/// The most changes applied one by one before looking for a run again.
const BACKOFF_MAX_CHANGES: usize = 64;

pub(super) struct Applier<'a, 'txn> {
    table: &'a mut Table<'txn, Raw, Raw>,
    buffer: Vec<u8>,
}

impl<'a, 'txn> Applier<'a, 'txn> {
    pub(super) fn new(table: &'a mut Table<'txn, Raw, Raw>) -> Self {
        Applier { table, buffer: Vec::new() }
    }

    pub(super) fn clear(&mut self, range: &KeyRange) -> redb::Result<()> {
        self.table.retain_in(range.start.as_ref()..range.end.as_ref(), |_, _| false)
    }

    /// Looking for a run costs a seek, so the search backs off where keys fall among stored ones.
    pub(super) fn apply(&mut self, mut changes: &[Change<'_>]) -> Result<(), redb::Error> {
        let mut backoff = 1;
        while !changes.is_empty() {
            let mut applied = self.insert_run(changes)?;
            if applied < RUN_MIN_PUTS {
                for change in changes[applied..].iter().take(backoff) {
                    self.apply_one(*change)?;
                    applied += 1;
                }
                backoff = (backoff * 2).min(BACKOFF_MAX_CHANGES);
            } else {
                backoff = 1;
            }
            changes = &changes[applied..];
        }
        Ok(())
    }

    fn apply_one(&mut self, (key, entry): Change<'_>) -> redb::Result<()> {
        match entry {
            Some(Entry { value, timestamp }) => {
                let stored = stamp(value, *timestamp, &mut self.buffer);
                self.table.insert(key.as_ref(), stored).map(drop)
            }
            None => self.table.remove(key.as_ref()).map(drop),
        }
    }

    /// Inserts the leading puts that fall within one gap between stored keys, and counts them.
    fn insert_run(&mut self, changes: &[Change<'_>]) -> Result<usize, redb::Error> {
        let puts = || changes.iter().map_while(|(key, entry)| Some((&key[..], entry.as_ref()?)));
        if puts().nth(RUN_MIN_PUTS - 1).is_none() {
            return Ok(0);
        }
        let mut cursor = self.table.lower_bound_mut(Bound::Included(&changes[0].0[..]))?;
        let gap_end = cursor.peek_next()?.map(|(key, _)| key.value().to_vec());
        let mut inserted = 0;
        for (key, entry) in
            puts().take_while(|(key, _)| gap_end.as_deref().is_none_or(|e| *key < e))
        {
            cursor.insert_before(key, stamp(&entry.value, entry.timestamp, &mut self.buffer))?;
            inserted += 1;
        }
        cursor.close()?;
        Ok(inserted)
    }
}
