//! From a bound statement to a [`Program`]: which indexes to read, in what order to join, and which
//! engine runs each operator.
//!
//! For `SELECT name FROM shop WHERE id IN (SELECT shop FROM item WHERE sku = $1)`:
//!
//! 1. `normalize` folds constants, and `unnest` turns the `IN` into a join.
//! 2. `pushdown` walks down the plan, carrying predicates and the wanted order to the scans. `graph`
//!    gathers the joined relations, `search` orders them, and `scan` picks an index for each.
//! 3. `prune` drops the columns that nothing reads.
//! 4. `place` gives DataFusion the parts that handle many rows.
//!
//! No step looks at a parameter's value, so a program serves every run of its statement.

mod access;
mod aggregate;
mod dependence;
mod equivalence;
mod estimate;
mod graph;
mod join;
mod matching;
mod normalize;
mod order;
mod parallel;
mod physical;
mod place;
mod predicate;
mod prune;
mod pushdown;
mod sample;
mod scan;
mod search;
mod sets;
mod subquery;
mod unnest;

use std::collections::{BTreeMap, BTreeSet};

use lockstep_tables::Transaction;
use lockstep_values::{Env, Expr, Result};

pub(crate) use access::{Path, Point, Restriction, Span};
pub(crate) use estimate::Sizes;
pub(crate) use parallel::splittable_scan;
pub(crate) use physical::*;

use self::dependence::Dependence;
use self::pushdown::Goal;
use crate::plan::{self, ColumnId, CteId, Label, Plan, Statement};

/// What the optimizer may know of the world.
pub(crate) struct Surroundings<'a> {
    /// For its schema and the sizes of its tables.
    pub transaction: &'a Transaction,
    /// For folding constants.
    pub env: &'a dyn Env,
    /// If false, DataFusion runs small queries too.
    pub direct: bool,
}

/// Plans `statement`, and says which table sizes the plan rests on.
pub(crate) fn optimize(
    mut statement: Statement,
    surroundings: &Surroundings<'_>,
) -> Result<(Program, Sizes)> {
    let inputs = normalize::statement(&mut statement, surroundings.env)?;
    let Statement { plan, subqueries, labels, .. } = statement;
    let mut planner = Planner::new(surroundings, &subqueries, labels);
    let main = planner.query(&plan, Vec::new(), Goal::ANY, &[])?;
    let planned = planner.subqueries(&inputs)?;
    let mut program = Program {
        main,
        subqueries: planned,
        ctes: planner.ctes,
        labels: planner.labels,
        node_count: 0,
    };
    place::program(&mut program, surroundings.direct, planner.varying_ctes.is_empty());
    Ok((program, planner.sizes))
}

/// The state of planning one statement.
struct Planner<'a> {
    world: &'a Surroundings<'a>,
    subqueries: &'a [plan::Subquery],
    /// What each subquery depends on, once asked.
    dependences: Vec<Option<Dependence>>,
    /// The subqueries that finished plans call and that have no plan yet, with their arguments.
    called: BTreeMap<usize, Vec<Expr>>,
    ctes: BTreeMap<CteId, Cte>,
    /// Working tables, and common table expressions that depend on an outer row.
    varying_ctes: BTreeSet<CteId>,
    labels: Vec<Label>,
    sizes: Sizes,
    /// What samples have said of columns.
    distinct_counts: BTreeMap<ColumnId, Option<f64>>,
    /// Whether the part being planned will run many times in one statement.
    repeated: bool,
    /// How many logical nodes have been planned, those of rejected alternatives included.
    effort: usize,
}

impl<'a> Planner<'a> {
    fn new(
        world: &'a Surroundings<'a>,
        subqueries: &'a [plan::Subquery],
        labels: Vec<Label>,
    ) -> Planner<'a> {
        Planner {
            world,
            subqueries,
            dependences: vec![None; subqueries.len()],
            called: BTreeMap::new(),
            ctes: BTreeMap::new(),
            varying_ctes: BTreeSet::new(),
            labels,
            sizes: Sizes::default(),
            distinct_counts: BTreeMap::new(),
            repeated: false,
            effort: 0,
        }
    }

    /// Plans a tree that runs by itself. Its caller reads `plan`'s columns, but for those `unused`.
    fn query(
        &mut self,
        plan: &Plan,
        inputs: Vec<ColumnId>,
        goal: Goal<'_>,
        unused: &[ColumnId],
    ) -> Result<Query> {
        let mut root = self.plan(plan, Vec::new(), goal)?;
        let mut output = plan.columns();
        output.retain(|column| !unused.contains(&column.id));
        self.prune(&mut root, &output)?;
        Ok(Query { root, inputs, output })
    }

    /// Calls `plan` knowing whether what it plans will run many times.
    fn with_repeats<T>(&mut self, repeated: bool, plan: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.repeated, repeated);
        let result = plan(self);
        self.repeated = before;
        result
    }
}

/// Runs a step of a recursion over a plan, on a new stack if this one is nearly full.
fn descend<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, step)
}
