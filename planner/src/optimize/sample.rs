//! Estimates from a sample of a table's rows.

use foldhash::HashMap;
use lockstep_values::{Expr, Value, Volatility};

use super::Planner;
use crate::plan::{ColumnId, Scan};

/// How a smaller table is read matters too little to sample it.
const MIN_SAMPLED_TABLE_ROWS: f64 = 5000.0;
const MIN_SAMPLE_ROWS: usize = 50;

/// Whether `term` can be tested on a row of `scan` while planning.
pub(super) fn is_testable(scan: &Scan, term: &Expr) -> bool {
    !term.any(&mut |part| match part {
        Expr::Column { index, .. } => position(scan, *index).is_none(),
        Expr::Param { .. } | Expr::Subquery { .. } => true,
        _ => part.own_volatility() == Volatility::Volatile,
    })
}

fn position(scan: &Scan, id: ColumnId) -> Option<usize> {
    scan.columns.iter().find(|(_, column)| column.id == id).map(|(position, _)| *position)
}

impl Planner<'_> {
    pub(super) fn is_sampled(&mut self, scan: &Scan) -> bool {
        self.table_rows(&scan.table) >= MIN_SAMPLED_TABLE_ROWS
    }

    /// A failure here costs no more than a worse plan.
    fn sample(&mut self, scan: &Scan, columns: &[ColumnId]) -> Option<Vec<Vec<Value>>> {
        if !self.is_sampled(scan) {
            return None;
        }
        let positions = columns.iter().map(|id| position(scan, *id)).collect::<Option<_>>()?;
        let rows = self.world.transaction.reader().sample(&scan.table, positions).ok()?;
        (rows.len() >= MIN_SAMPLE_ROWS).then_some(rows)
    }

    /// The share of the table's rows that pass all of `terms`, which must be testable. If hardly any
    /// of the sample does, it cannot tell how few, and `guess` may say fewer.
    pub(super) fn sampled_share(
        &mut self,
        scan: &Scan,
        terms: &[&Expr],
        guess: f64,
    ) -> Option<f64> {
        if terms.is_empty() || !self.is_sampled(scan) {
            return None;
        }
        let all = Expr::and(terms.iter().copied().cloned());
        let columns: Vec<ColumnId> = all.columns().into_iter().collect();
        let rows = self.sample(scan, &columns)?;
        let all = all.map_columns(|id| columns.partition_point(|other| *other < id));
        let passes = |row: &&Vec<Value>| matches!(all.test(*row, self.world.env), Ok(Some(true)));
        let size = rows.len() as f64;
        Some(match rows.iter().filter(passes).count() {
            0 => guess.min(0.5 / size),
            passed => passed as f64 / size,
        })
    }

    /// The number of distinct values in a column, if they are few enough for a sample to show.
    pub(super) fn sampled_distinct(&mut self, scan: &Scan, column: ColumnId) -> Option<f64> {
        if let Some(known) = self.distinct_counts.get(&column) {
            return *known;
        }
        let distinct = self.sample(scan, &[column]).and_then(distinct_values);
        self.distinct_counts.insert(column, distinct);
        distinct
    }
}

fn distinct_values(sample: Vec<Vec<Value>>) -> Option<f64> {
    let mut counts = HashMap::<Value, usize>::default();
    for value in sample.into_iter().flatten().filter(|v| !v.is_null()) {
        *counts.entry(value).or_default() += 1;
    }
    let seen = |times| counts.values().filter(|count| **count == times).count() as f64;
    let (distinct, once, twice) = (counts.len() as f64, seen(1), seen(2));
    // Values that were seen once or twice tell how many were not seen at all.
    let unseen = once * (once - 1.0) / (2.0 * (twice + 1.0));
    (distinct - once >= 2.0 || once == 0.0 && distinct > 0.0).then_some(distinct + unseen)
}
