//! Computes the columns that no client gives: required columns being added, and generated ones.

use std::sync::{Arc, OnceLock};

use lockstep_catalog::{Column, Fill, Oid, Schema, Table};
use lockstep_values::datetime::Settings;
use lockstep_values::{BareEnv, Env, Error, Expr, Result, Row, Value};

use super::Tuple;
use crate::error::conflict;
use crate::node::Sequences;

/// What stored expressions may ask for where there is no session: on any node, at any time.
pub(crate) struct FillEnv<'a> {
    schema: &'a Schema,
    sequences: &'a Sequences,
    started_at: OnceLock<i64>,
}

impl<'a> FillEnv<'a> {
    pub(crate) fn new(schema: &'a Schema, sequences: &'a Sequences) -> FillEnv<'a> {
        FillEnv { schema, sequences, started_at: OnceLock::new() }
    }

    /// Evaluates the column's fill, in the time zone of the session that added it.
    pub(crate) fn fill(&self, column: &Column, row: &impl Row) -> Result<Value> {
        match &column.fill {
            Fill::Constant(value) => Ok(value.clone()),
            Fill::Computed { expr, time_zone } => {
                let settings = self.sequences.node().zone_settings(time_zone)?;
                expr.eval(row, &InZone { parent: self, settings })
            }
        }
    }
}

impl Env for FillEnv<'_> {
    fn transaction_time(&self) -> i64 {
        *self.started_at.get_or_init(|| self.clock_time())
    }

    fn statement_time(&self) -> i64 {
        self.transaction_time()
    }

    fn clock_time(&self) -> i64 {
        self.sequences.node().environment.wall_time()
    }

    fn random(&self) -> u64 {
        self.sequences.node().environment.random()
    }

    fn next_value(&self, sequence: u32) -> Result<i64> {
        self.sequences
            .next(self.schema.sequence(sequence).ok_or_else(|| conflict("schema change"))?)
    }

    fn enum_label(&self, type_oid: u32, rank: i64) -> Option<String> {
        let labels = &self.schema.enum_type(type_oid)?.labels;
        labels.iter().find(|label| label.rank == rank).map(|label| label.name.clone())
    }

    fn enum_rank(&self, type_oid: u32, name: &str) -> Option<i64> {
        let labels = &self.schema.enum_type(type_oid)?.labels;
        labels.iter().find(|label| label.name == name).map(|label| label.rank)
    }

    fn enum_ranks(&self, type_oid: u32) -> Vec<i64> {
        let labels = self.schema.enum_type(type_oid).into_iter().flat_map(|ty| &ty.labels);
        labels.map(|label| label.rank).collect()
    }
}

struct InZone<'a> {
    parent: &'a dyn Env,
    settings: Arc<Settings>,
}

impl Env for InZone<'_> {
    fn parent(&self) -> Option<&dyn Env> {
        Some(self.parent)
    }

    fn date_settings(&self) -> &Settings {
        &self.settings
    }
}

/// The ids of the columns that a column's fill reads.
pub(crate) fn sources(column: &Column) -> Vec<Oid> {
    match &column.fill {
        Fill::Constant(_) => Vec::new(),
        Fill::Computed { expr, .. } => expr.columns().into_iter().map(|id| id as Oid).collect(),
    }
}

/// A row, and an earlier form of it for the columns that its table no longer has.
pub(crate) struct Sources<'a> {
    row: &'a Tuple<'a>,
    earlier: Option<&'a Tuple<'a>>,
}

impl Row for Sources<'_> {
    fn value(&self, id: usize) -> &Value {
        match self.earlier {
            Some(earlier) if self.row.table.column(id as Oid).is_none() => earlier.value(id),
            _ => self.row.value(id),
        }
    }
}

/// Gives each unfilled column the value from `compute`, after the columns that its fill reads. A
/// column stays unfilled if `compute` gives none, and so do those that read it.
pub(crate) fn fill_missing(
    row: &mut Tuple<'_>,
    earlier: Option<&Tuple<'_>>,
    mut compute: impl FnMut(&Column, &Sources<'_>) -> Result<Option<Value>>,
) -> Result<()> {
    let table = row.table;
    let mut waiting: Vec<usize> =
        row.unfilled.iter().filter_map(|id| table.position(*id)).collect();
    let is_ready = |row: &Tuple<'_>, at: usize| {
        row.unfilled.len() == 1 || row.has(sources(&table.columns[at]))
    };
    while let Some(next) = waiting.iter().position(|at| is_ready(row, *at)) {
        let at = waiting.swap_remove(next);
        if let Some(value) = compute(&table.columns[at], &Sources { row, earlier })? {
            row.set(at, value);
        }
    }
    Ok(())
}

/// Computes the public generated columns.
pub(crate) fn generate(row: &mut Tuple<'_>) -> Result<()> {
    if row.values.len() != row.table.columns.len() {
        return Err(Error::internal("a row does not match its table"));
    }
    for (at, column) in row.table.columns.iter().enumerate() {
        if let (Some(expr), true) = (&column.generated, column.state.is_public()) {
            let value = expr.eval(row, &BareEnv)?;
            row.set(at, value);
        }
    }
    Ok(())
}

/// The generated columns that writers keep up, and that depend on any of `set`.
pub(crate) fn generated_from(table: &Table, set: &[Oid]) -> Vec<Oid> {
    let depends = |expr: &Expr| expr.columns().iter().any(|id| set.contains(&(*id as Oid)));
    let written = table.columns.iter().filter(|it| it.state.is_written());
    written.filter(|it| it.generated.as_ref().is_some_and(depends)).map(|it| it.id).collect()
}
