//! Rows from evenly spaced places in a table, for the query planner.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lockstep_catalog::{Oid, Table};
use lockstep_storage::Entry;
use lockstep_values::Result;
use parking_lot::Mutex;

use super::Node;
use super::estimates::KEPT_PER_ROW;
use crate::error::Sql;
use crate::keyspace::index_range;

const SAMPLE_ROWS: usize = 400;
/// Larger keys and rows are left out, which bounds a sample's memory.
const MOST_BYTES: usize = 2048;
const MOST_KEPT: usize = 128;

pub(crate) struct Sample {
    /// In order. They cut the table into even parts.
    pub(crate) keys: Vec<Bytes>,
    pub(crate) rows: Vec<(Bytes, Entry)>,
    stale_at: Duration,
}

/// By primary index.
#[derive(Default)]
pub(super) struct Samples(Mutex<HashMap<Oid, Arc<Sample>>>);

impl Node {
    /// A recent sample of the table's stored rows. It is no read of any transaction.
    pub(crate) fn sample(&self, table: &Table) -> Result<Arc<Sample>> {
        let now = self.environment.now();
        let known = self.samples.0.lock().get(&table.primary).cloned();
        if let Some(sample) = known.filter(|sample| now < sample.stale_at) {
            return Ok(sample);
        }
        let snapshot = self.store.snapshot().sql()?;
        let stride = stride(self.estimate_rows(table));
        let survey = snapshot.survey(&index_range(table.primary), stride, u64::MAX).sql()?;
        let surplus = (survey.splits.len() / SAMPLE_ROWS) | 1;
        let keys = survey.splits.into_iter().step_by(surplus);
        let keys: Vec<Bytes> = keys.filter(|key| key.len() <= MOST_BYTES).collect();
        let found = keys.iter().cloned().zip(snapshot.get_many(&keys).sql()?);
        let rows = found.filter_map(|(key, entry)| Some((key, entry?)));
        let rows = rows.filter(|(_, entry)| entry.value.len() <= MOST_BYTES).collect();
        let stale_at = now + KEPT_PER_ROW * u32::try_from(survey.count).unwrap_or(u32::MAX);
        let sample = Arc::new(Sample { keys, rows, stale_at });
        let mut samples = self.samples.0.lock();
        if samples.len() >= MOST_KEPT {
            samples.clear();
        }
        samples.insert(table.primary, Arc::clone(&sample));
        Ok(sample)
    }
}

/// A prime, so that it does not keep step with values that repeat along the key.
fn stride(rows: u64) -> u64 {
    let is_prime = |n: &u64| (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
    ((rows / SAMPLE_ROWS as u64).max(11)..).find(is_prime).unwrap_or(u64::MAX)
}
