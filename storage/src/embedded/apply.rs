//! Applies one commit's writes to the table of pairs.

use std::ops::Bound;

use redb::Table;

use super::snapshot::{Raw, stamp};
use crate::Timestamp;
use crate::judge::Effect;

/// Fewer ascending puts than this are not worth a cursor.
const RUN_MIN_PUTS: usize = 8;

/// The most effects applied one by one before looking for a run again.
const BACKOFF_MAX_EFFECTS: usize = 64;

pub(super) struct Applier<'a, 'txn> {
    table: &'a mut Table<'txn, Raw, Raw>,
    timestamp: Timestamp,
    buffer: Vec<u8>,
}

impl<'a, 'txn> Applier<'a, 'txn> {
    pub(super) fn new(table: &'a mut Table<'txn, Raw, Raw>, timestamp: Timestamp) -> Self {
        Applier { table, timestamp, buffer: Vec::new() }
    }

    /// Looking for a run costs a seek, so the search backs off where keys fall among stored ones.
    pub(super) fn apply(&mut self, mut effects: &[Effect<'_>]) -> Result<(), redb::Error> {
        let mut backoff = 1;
        while !effects.is_empty() {
            let mut applied = self.insert_run(effects)?;
            if applied < RUN_MIN_PUTS {
                for effect in effects[applied..].iter().take(backoff) {
                    self.apply_one(*effect)?;
                    applied += 1;
                }
                backoff = (backoff * 2).min(BACKOFF_MAX_EFFECTS);
            } else {
                backoff = 1;
            }
            effects = &effects[applied..];
        }
        Ok(())
    }

    fn apply_one(&mut self, effect: Effect<'_>) -> redb::Result<()> {
        match effect {
            Effect::Put(key, value) => {
                let stored = stamp(value, self.timestamp, &mut self.buffer);
                self.table.insert(key.as_ref(), stored).map(drop)
            }
            Effect::Delete(key) => self.table.remove(key.as_ref()).map(drop),
            Effect::Clear(range) => {
                self.table.retain_in(range.start.as_ref()..range.end.as_ref(), |_, _| false)
            }
        }
    }

    /// Inserts the leading puts that ascend within one gap between stored keys, and counts them.
    fn insert_run(&mut self, effects: &[Effect<'_>]) -> Result<usize, redb::Error> {
        let mut run = ascending_puts(effects).peekable();
        let is_long = ascending_puts(effects).nth(RUN_MIN_PUTS - 1).is_some();
        let Some(&(first, _)) = run.peek().filter(|_| is_long) else { return Ok(0) };

        let mut cursor = self.table.lower_bound_mut(Bound::Included(first))?;
        let gap_end = cursor.peek_next()?.map(|(key, _)| key.value().to_vec());
        let mut inserted = 0;
        for (key, value) in run.take_while(|(key, _)| gap_end.as_deref().is_none_or(|e| *key < e)) {
            cursor.insert_before(key, stamp(value, self.timestamp, &mut self.buffer))?;
            inserted += 1;
        }
        cursor.close()?;
        Ok(inserted)
    }
}

fn ascending_puts<'a>(effects: &[Effect<'a>]) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
    let mut previous = None;
    effects.iter().map_while(move |effect| match *effect {
        Effect::Put(key, value) if previous.replace(key) < Some(key) => {
            Some((&key[..], &value[..]))
        }
        _ => None,
    })
}
