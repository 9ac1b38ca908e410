//! How many rows a table has, roughly, for the query planner.

use std::collections::HashMap;
use std::time::Duration;

use lockstep_catalog::{Oid, Table};
use parking_lot::Mutex;

use super::Node;
use crate::keyspace::index_range;

/// Counting stops here: beyond it, plans are the same.
const MOST_COUNTED: u64 = 1 << 20;
/// An estimate is kept this long for each row counted, so counting takes a fixed share of time.
pub(super) const KEPT_PER_ROW: Duration = Duration::from_micros(100);
const MOST_KEPT: usize = 1 << 16;

/// By primary index: the count, and when it goes stale.
#[derive(Default)]
pub(super) struct Estimates(Mutex<HashMap<Oid, (u64, Duration)>>);

impl Node {
    /// A recent count of the table's stored rows. It is no read of any transaction.
    pub fn estimate_rows(&self, table: &Table) -> u64 {
        let now = self.environment.now();
        let known = self.estimates.0.lock().get(&table.primary).copied();
        if let Some((count, _)) = known.filter(|(_, stale_at)| now < *stale_at) {
            return count;
        }
        let survey = (self.store.snapshot()).and_then(|snapshot| {
            snapshot.survey(&index_range(table.primary), u64::MAX, MOST_COUNTED)
        });
        let Ok(survey) = survey else { return known.map_or(0, |(count, _)| count) };
        let mut estimates = self.estimates.0.lock();
        if estimates.len() >= MOST_KEPT {
            estimates.clear();
        }
        estimates.insert(table.primary, (survey.count, now + KEPT_PER_ROW * survey.count as u32));
        survey.count
    }
}
