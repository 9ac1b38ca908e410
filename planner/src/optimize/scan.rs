//! Chooses how to read a table: whole, by ranges of one index, or by an index for each branch of
//! an `OR`.

use lockstep_catalog::Index;
use lockstep_values::Expr;

use super::estimate::{RANGE_SELECTIVITY, clamp_rows, cost};
use super::matching::Request;
use super::predicate::{conjunction, conjuncts};
use super::pushdown::Goal;
use super::sample::is_testable;
use super::{Node, Op, Order, Path, Planner, Scan};
use crate::plan::{self, Plan, SortKey};

/// An `OR` of more branches is not looked up branch by branch.
const MAX_BRANCHES: usize = 32;

/// One way to read the table.
struct Choice {
    paths: Vec<Path>,
    /// The positions of the conditions that the paths use, and whether each is settled by them.
    used: Vec<(usize, bool)>,
    examined: f64,
    /// Of starting, and of each row examined.
    start_cost: f64,
    row_cost: f64,
    ordered: bool,
}

impl Planner<'_> {
    pub(super) fn scan(
        &mut self,
        plan: &Plan,
        scan: &plan::Scan,
        filters: Vec<Expr>,
        goal: Goal<'_>,
    ) -> Node {
        let request = Request::new(plan, scan, &filters);
        let (choice, rows, cost) = self.choose(&request, goal);
        let settled = |position: &usize| choice.used.contains(&(*position, true));
        let rest = filters.into_iter().enumerate().filter(|(position, _)| !settled(position));
        let filter = conjunction(rest.map(|(_, filter)| filter).collect());
        let ordered = !goal.order.is_empty() && choice.ordered;
        let op = Op::Scan(Box::new(Scan {
            table: scan.table.clone(),
            alias: scan.alias.clone(),
            columns: scan.columns.clone(),
            key: scan.key.clone(),
            locked: scan.locked,
            paths: choice.paths,
            filter,
            ordered,
            examined: choice.examined,
            part: None,
        }));
        let order = if ordered { Order::Requested } else { Order::Any };
        Node { order, ..Node::new(op, Vec::new(), rows, cost) }
    }

    /// The best choice, with the rows it gives and its cost.
    fn choose(&mut self, request: &Request<'_>, goal: Goal<'_>) -> (Choice, f64, f64) {
        let table = &request.scan.table;
        // The plan for one row by a unique key rests on no estimate, and so never goes stale.
        let uniques = table.uniques().filter_map(|(_, unique)| table.index(unique.index));
        let mut uniques = [table.primary_index()].into_iter().chain(uniques);
        if let Some(choice) = uniques.find_map(|index| one_row(request, index)) {
            let cost = choice.start_cost + choice.row_cost;
            return (choice, 1.0, cost);
        }
        let primary = self.by_index(request, table.primary_index(), goal.order);
        let secondary = table.indexes.iter().filter(|i| !i.holds_rows() && request.may_use(i));
        let mut others: Vec<_> = secondary.map(|i| self.by_index(request, i, goal.order)).collect();
        others.extend((0..request.filters.len()).filter_map(|at| self.by_branches(request, at)));
        let all = self.table_rows(table) * self.selectivity(request.plan, request.filters);
        let rows = others.iter().fold(all.min(primary.examined), |rows, c| rows.min(c.examined));
        let rows = clamp_rows(rows);
        let weigh = |mut choice: Choice| {
            let streams = goal.order.is_empty() || choice.ordered;
            let wanted = goal.rows.filter(|_| streams).map_or(rows, |wanted| wanted.min(rows));
            choice.examined *= wanted / rows;
            let whole = choice.paths.iter().any(Path::is_whole);
            let penalty = if whole { cost::WHOLE_TABLE * wanted / rows } else { 0.0 };
            let cost = choice.start_cost + choice.examined * choice.row_cost + penalty;
            let sort = if streams { 0.0 } else { cost::sort(rows) };
            (cost + sort, (choice, wanted, cost))
        };
        let better = |best: (f64, _), next: (f64, _)| if next.0 < best.0 { next } else { best };
        others.into_iter().map(weigh).fold(weigh(primary), better).1
    }

    fn by_index(&mut self, request: &Request<'_>, index: &Index, order: &[SortKey]) -> Choice {
        let table = &request.scan.table;
        let (mut path, used) = request.restrict(index);
        let ranges: f64 = path.prefix.iter().map(|point| point.test.count()).product();
        let examined = if request.is_unique(index, &path) {
            ranges
        } else {
            // An unknown operand may be a rare value, and then a sequential scan is far the worse.
            let (sampled, guessed) = self.shares(request.plan, &path.conditions);
            let narrows = path.conditions.iter().any(|term| !is_testable(request.scan, term));
            let share = sampled * if narrows { guessed.min(RANGE_SELECTIVITY) } else { guessed };
            let predicate = index.predicate.iter().map(|predicate| request.in_plan(predicate));
            let part = self.selectivity(request.plan, &predicate.collect::<Vec<_>>());
            clamp_rows(self.table_rows(table) * share * part)
        };
        // Rows stay under their old keys until a new primary key is committed.
        let has_order = order.is_empty()
            || table.primary_index().is_hidden()
            || self.world.transaction.keeps_rows_in_key_order(table);
        let backward = request.direction(index, &path, order).filter(|_| has_order);
        path.backward = backward == Some(true);
        Choice {
            paths: vec![path],
            used,
            examined,
            start_cost: ranges * cost::SEEK,
            row_cost: row_cost(index),
            ordered: backward.is_some(),
        }
    }

    /// Looks up each branch of the condition at `position`, if it is an `OR` and all have an index.
    fn by_branches(&mut self, request: &Request<'_>, position: usize) -> Option<Choice> {
        let Expr::Or(branches) = &request.filters[position] else { return None };
        if branches.len() > MAX_BRANCHES || request.candidates[position].is_some() {
            return None;
        }
        let mut union = Choice {
            paths: Vec::new(),
            used: Vec::new(),
            examined: 0.0,
            start_cost: 0.0,
            row_cost: cost::INDEXED_ROW + cost::HASHED_ROW,
            ordered: false,
        };
        for branch in branches {
            let filters = conjuncts(branch.clone());
            let request = Request::new(request.plan, request.scan, &filters);
            let (choice, ..) = self.choose(&request, Goal::ANY);
            if choice.paths.iter().any(Path::is_whole) {
                return None;
            }
            union.paths.extend(choice.paths);
            union.examined += choice.examined;
            union.start_cost += choice.start_cost;
        }
        Some(union)
    }
}

/// The way through `index`, if it leads to at most one row.
fn one_row(request: &Request<'_>, index: &Index) -> Option<Choice> {
    let (path, used) = request.restrict(index);
    let is_one = request.is_unique(index, &path)
        && path.prefix.iter().all(|point| point.test.is_single())
        && request.may_use(index);
    is_one.then(|| Choice {
        paths: vec![path],
        used,
        examined: 1.0,
        start_cost: cost::SEEK,
        row_cost: row_cost(index),
        ordered: true,
    })
}

fn row_cost(index: &Index) -> f64 {
    if index.holds_rows() { 1.0 } else { cost::INDEXED_ROW }
}
