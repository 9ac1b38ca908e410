//! Guesses of row counts and costs, from table sizes, constraints and samples.

use std::sync::Arc;

use lockstep_catalog::Table;
use lockstep_tables::Transaction;
use lockstep_values::{Comparison, Expr, Type};

use super::sample::is_testable;
use super::{Planner, descend};
use crate::plan::{Column, ColumnId, Plan, Scan, SetCall};

/// Smaller tables are taken to have this many rows, since they may be about to grow.
const MIN_TABLE_ROWS: f64 = 10.0;
/// A plan is made again once a table has grown or shrunk by this factor.
const STALE_FACTOR: f64 = 4.0;
/// The size of a set or array of which nothing is known.
pub(super) const UNKNOWN_ROWS: f64 = 100.0;
pub(super) const UNKNOWN_ELEMENTS: f64 = 10.0;
const UNKNOWN_DISTINCT: f64 = 200.0;
/// Small enough that an index is used for a range whose ends are not known.
pub(super) const RANGE_SELECTIVITY: f64 = 0.1;
const PATTERN_SELECTIVITY: f64 = 0.1;
const NULL_SELECTIVITY: f64 = 0.02;
const UNKNOWN_SELECTIVITY: f64 = 0.5;
/// Keeps products of estimates finite.
const MAX_ROWS: f64 = 1e30;

/// Costs, in units of one row read by a sequential scan.
pub(super) mod cost {
    /// Finding the start of a range.
    pub(crate) const SEEK: f64 = 7.0;
    /// Reading a row through a secondary index.
    pub(crate) const INDEXED_ROW: f64 = 6.0;
    /// Reading a whole table conflicts with every writer, however few its rows.
    pub(crate) const WHOLE_TABLE: f64 = 100.0;
    /// Putting a row into a hash table.
    pub(crate) const HASHED_ROW: f64 = 1.0;
    /// Testing, probing or passing on a row.
    pub(crate) const ROW: f64 = 0.2;

    pub(crate) fn sort(rows: f64) -> f64 {
        rows * rows.max(2.0).log2() * 0.08
    }
}

/// The table sizes that a plan assumed.
#[derive(Debug, Default)]
pub(crate) struct Sizes(Vec<(Arc<Table>, f64)>);

impl Sizes {
    /// Whether another plan might be better now.
    pub(crate) fn have_changed(&self, transaction: &Transaction) -> bool {
        self.0.iter().any(|(table, then)| {
            let now = rows_of(table, transaction);
            now.max(*then) > STALE_FACTOR * now.min(*then)
        })
    }
}

fn rows_of(table: &Table, transaction: &Transaction) -> f64 {
    (transaction.estimate_rows(table) as f64).max(MIN_TABLE_ROWS)
}

/// How the values of a table's column are spread.
#[derive(Clone, Copy)]
pub(super) struct Spread {
    pub table_rows: f64,
    pub distinct: f64,
    /// Whether a constraint or a sample, rather than a guess, gave `distinct`.
    pub known: bool,
}

pub(super) fn clamp_rows(rows: f64) -> f64 {
    rows.clamp(1.0, MAX_ROWS)
}

impl Planner<'_> {
    pub(super) fn table_rows(&mut self, table: &Arc<Table>) -> f64 {
        if let Some((_, rows)) = self.sizes.0.iter().find(|(known, _)| known.id == table.id) {
            return *rows;
        }
        let rows = rows_of(table, self.world.transaction);
        self.sizes.0.push((Arc::clone(table), rows));
        rows
    }

    /// For an expression that is a table's column, passed up through `plan`.
    pub(super) fn spread(&mut self, plan: &Plan, expr: &Expr) -> Option<Spread> {
        let (scan, (position, source)) = origin(plan, plain_column(expr)?)?;
        let (table, column) = (&scan.table, scan.table.columns[*position].id);
        let table_rows = self.table_rows(table);
        let parent = table.foreign_keys().find(|(_, key)| key.columns == [column]);
        let parent = parent.and_then(|(_, key)| self.world.transaction.schema().table(key.parent));
        let (distinct, known) = if table.referenceable_index(&[column]).is_some() {
            (table_rows, true)
        } else if let Some(parent) = parent {
            (self.table_rows(parent), true)
        } else if *expr.ty() == Type::Bool {
            (2.0, true)
        } else if let Some(distinct) = self.sampled_distinct(scan, source.id) {
            (distinct, true)
        } else if self.is_sampled(scan)
            || table.indexes.iter().any(|index| index.leads_with(&[column]))
        {
            (table_rows.powf(0.75).max(UNKNOWN_DISTINCT), false)
        } else {
            (UNKNOWN_DISTINCT, false)
        };
        Some(Spread { table_rows, distinct: distinct.min(table_rows), known })
    }

    fn distinct_values(&mut self, plan: &Plan, expr: &Expr) -> f64 {
        self.spread(plan, expr).map_or(UNKNOWN_DISTINCT, |spread| spread.distinct)
    }

    /// How many groups `rows` rows of `plan` form.
    pub(super) fn groups<'e>(
        &mut self,
        plan: &Plan,
        keys: impl Iterator<Item = &'e Expr>,
        rows: f64,
    ) -> f64 {
        clamp_rows(keys.map(|key| self.distinct_values(plan, key)).product::<f64>().min(rows))
    }

    /// The share of `plan`'s rows that pass all of `terms`.
    pub(super) fn selectivity(&mut self, plan: &Plan, terms: &[Expr]) -> f64 {
        let (sampled, guessed) = self.shares(plan, terms);
        sampled * guessed
    }

    /// The same, as the product of what a sample says of some terms and a guess at the others.
    pub(super) fn shares(&mut self, plan: &Plan, terms: &[Expr]) -> (f64, f64) {
        let mut guess = |terms: &[&Expr]| terms.iter().map(|term| self.share(plan, term)).product();
        let Plan::Scan(scan) = plan else { return (1.0, guess(&Vec::from_iter(terms))) };
        let (testable, others): (Vec<_>, Vec<_>) = terms.iter().partition(|t| is_testable(scan, t));
        let (untested, guessed): (f64, f64) = (guess(&testable), guess(&others));
        match self.sampled_share(scan, &testable, untested) {
            Some(sampled) => (sampled, guessed),
            None => (1.0, untested * guessed),
        }
    }

    pub(super) fn share(&mut self, plan: &Plan, condition: &Expr) -> f64 {
        let share = match condition {
            Expr::And(terms) => terms.iter().map(|term| self.share(plan, term)).product(),
            Expr::Or(terms) => {
                1.0 - terms.iter().map(|term| 1.0 - self.share(plan, term)).product::<f64>()
            }
            Expr::Not(inner) => 1.0 - self.share(plan, inner),
            Expr::Compare { op: op @ (Comparison::Eq | Comparison::Ne), left, right } => {
                let spread = self.spread(plan, left).or_else(|| self.spread(plan, right));
                let equal = 1.0 / spread.map_or(UNKNOWN_DISTINCT, |spread| spread.distinct);
                if *op == Comparison::Eq { equal } else { 1.0 - equal }
            }
            Expr::Compare { .. } | Expr::CompareRows { .. } => RANGE_SELECTIVITY,
            Expr::InList { arg, list } => list.len() as f64 / self.distinct_values(plan, arg),
            Expr::InSet { arg, set } => set.values().len() as f64 / self.distinct_values(plan, arg),
            Expr::Quantified { arg, all: false, .. } => {
                UNKNOWN_ELEMENTS / self.distinct_values(plan, arg)
            }
            Expr::IsNull { negated: false, .. } => NULL_SELECTIVITY,
            Expr::IsNull { negated: true, .. } => 1.0 - NULL_SELECTIVITY,
            Expr::Call { callee, .. } if callee.name().starts_with('!') => {
                1.0 - PATTERN_SELECTIVITY
            }
            Expr::Call { .. } => PATTERN_SELECTIVITY,
            _ => UNKNOWN_SELECTIVITY,
        };
        share.clamp(1e-12, 1.0)
    }
}

/// How many rows a set-returning function gives for each call.
pub(super) fn set_rows(call: &SetCall) -> f64 {
    let integers: Option<Vec<f64>> =
        call.args.iter().map(|arg| Some(arg.as_constant()?.as_int()? as f64)).collect();
    match (call.callee.name(), integers.as_deref()) {
        ("generate_series", Some([from, to])) => clamp_rows(to - from + 1.0),
        ("generate_series", Some([from, to, step])) if *step != 0.0 => {
            clamp_rows((to - from) / step + 1.0)
        }
        ("generate_series", _) => UNKNOWN_ROWS,
        _ => UNKNOWN_ELEMENTS,
    }
}

pub(super) fn plain_column(expr: &Expr) -> Option<ColumnId> {
    match expr.without_relabel() {
        Expr::Column { index, .. } => Some(*index),
        _ => None,
    }
}

/// The column of a scan whose values `id` carries.
fn origin(plan: &Plan, id: ColumnId) -> Option<(&Scan, &(usize, Column))> {
    let (input, computed) = match plan {
        Plan::Scan(scan) => {
            return Some((scan, scan.columns.iter().find(|(_, column)| column.id == id)?));
        }
        Plan::Project { input, columns } => (input, columns),
        Plan::Aggregate(aggregate) => (&aggregate.input, &aggregate.keys),
        _ => return descend(|| plan.inputs().into_iter().find_map(|input| origin(input, id))),
    };
    let (_, definition) = computed.iter().find(|(own, _)| *own == id)?;
    origin(input, plain_column(definition)?)
}
