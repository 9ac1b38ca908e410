//! Chooses how to read a table: whole, by ranges of one index, or by an index for each branch of
//! an `OR`.

use lockstep_catalog::{Index, KeyPart};
use lockstep_values::{Comparison, Expr};

use super::access::{Candidate, Test};
use super::estimate::{clamp_rows, cost};
use super::predicate::{self, conjunction, conjuncts, reads, rejects_nulls};
use super::pushdown::Goal;
use super::{Node, Op, Order, Path, Planner, Point, Restriction, Scan, Span};
use crate::plan::{self, Plan, SortKey};

/// Lists on two keys are combined only if they give at most this many ranges.
const MAX_COMBINATIONS: f64 = 1000.0;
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
    at_most_one: bool,
}

/// A table and the conditions on it.
struct Request<'a> {
    plan: &'a Plan,
    scan: &'a plan::Scan,
    filters: &'a [Expr],
    candidates: Vec<Option<Candidate<'a>>>,
}

impl Planner<'_> {
    pub(super) fn scan(
        &mut self,
        plan: &Plan,
        scan: &plan::Scan,
        filters: Vec<Expr>,
        goal: Goal<'_>,
    ) -> Node {
        let request = self.request(plan, scan, &filters);
        let (choice, rows, cost) = self.choose(&request, goal);
        let settled = |position: &usize| choice.used.contains(&(*position, true));
        let rest = filters.into_iter().enumerate().filter(|(position, _)| !settled(position));
        let filter = conjunction(rest.map(|(_, filter)| filter).collect());
        let ordered = !goal.order.is_empty() && (choice.ordered || choice.at_most_one);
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
        }));
        let order = if ordered { Order::Requested } else { Order::Any };
        Node { order, ..Node::new(op, Vec::new(), rows, cost) }
    }

    fn request<'r>(
        &mut self,
        plan: &'r Plan,
        scan: &'r plan::Scan,
        filters: &'r [Expr],
    ) -> Request<'r> {
        let columns = scan.columns.iter().map(|(_, column)| column).chain(&scan.key);
        let own = |id| columns.clone().any(|column| column.id == id);
        let candidate = |filter| Candidate::of(filter, &mut |operand| !reads(operand, own));
        Request { plan, scan, filters, candidates: filters.iter().map(candidate).collect() }
    }

    /// The best choice, with the rows it gives and its cost.
    fn choose(&mut self, request: &Request<'_>, goal: Goal<'_>) -> (Choice, f64, f64) {
        let table = &request.scan.table;
        let primary = self.by_index(request, table.primary_index(), goal.order);
        if primary.at_most_one {
            return (primary, 1.0, cost::SEEK + 1.0);
        }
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
        let unique = table.unique_on(index.id).is_some_and(|(c, _)| !c.deferral.is_deferrable())
            && path.prefix.len() == index.keys.len()
            && !path.prefix.iter().any(|point| matches!(point.test, Point::Null));
        let examined = if unique {
            ranges
        } else {
            let share = self.selectivity(request.plan, &path.conditions);
            let predicate = index.predicate.iter().map(|predicate| request.in_plan(predicate));
            let part = self.selectivity(request.plan, &predicate.collect::<Vec<_>>());
            clamp_rows(self.table_rows(table) * share * part)
        };
        let at_most_one = unique && path.prefix.iter().all(|point| point.test.is_single());
        // Rows stay under their old keys until a new primary key is committed.
        let has_order = order.is_empty() || self.world.transaction.keeps_rows_in_key_order(table);
        let backward = request.direction(index, &path, order).filter(|_| has_order);
        path.backward = backward == Some(true);
        Choice {
            paths: vec![path],
            used,
            examined,
            start_cost: ranges * cost::SEEK,
            row_cost: if index.holds_rows() { 1.0 } else { cost::INDEXED_ROW },
            ordered: backward.is_some(),
            at_most_one,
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
            at_most_one: false,
        };
        for branch in branches {
            let filters = conjuncts(branch.clone());
            let request = self.request(request.plan, request.scan, &filters);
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

impl Request<'_> {
    /// A stored expression in terms of the scan's columns.
    fn in_plan(&self, stored: &Expr) -> Expr {
        let plan::Scan { table, columns, .. } = self.scan;
        stored.map_columns(|id| {
            let column = columns.iter().find(|(at, _)| table.columns[*at].id as usize == id);
            column.map_or(usize::MAX, |(_, column)| column.id)
        })
    }

    /// Whether the index holds every row that passes the conditions.
    fn may_use(&self, index: &Index) -> bool {
        index.predicate.as_ref().is_none_or(|stored| {
            let folded = self.in_plan(stored).fold(&lockstep_values::BareEnv);
            folded.is_ok_and(|goal| predicate::implies(self.filters, &predicate::simplify(goal)))
        })
    }

    /// What a key holds, in the form that conditions have after folding.
    fn key(&self, part: &KeyPart) -> Expr {
        let expr = self.in_plan(part.expr.without_relabel());
        match part.column() {
            Some(_) => expr,
            None => expr.clone().fold(&lockstep_values::BareEnv).unwrap_or(expr),
        }
    }

    /// The narrowest path through `index`, and the conditions that it uses.
    fn restrict(&self, index: &Index) -> (Path, Vec<(usize, bool)>) {
        let (mut path, mut used) = (Path::whole(index.id), Vec::new());
        let mut combinations = 1.0;
        for (at, part) in index.keys.iter().enumerate() {
            let key = self.key(part);
            let on_key = self.candidates.iter().enumerate().filter_map(|(position, candidate)| {
                candidate.as_ref().filter(|c| *c.subject == key).map(|c| (position, c))
            });
            let points = on_key.clone().filter_map(|(position, c)| match &c.test {
                Test::Point(point) => Some((position, c, point)),
                Test::Span(_) => None,
            });
            let best = points.min_by(|a, b| worst_count(a.2).total_cmp(&worst_count(b.2)));
            if let Some((position, candidate, point)) = best {
                let count = worst_count(point);
                if combinations > 1.0 && count > 1.0 && combinations * count > MAX_COMBINATIONS {
                    break;
                }
                combinations *= count;
                let narrow = candidate.narrow.clone();
                path.prefix.push(Restriction { test: point.clone(), narrow });
                used.push((position, candidate.is_exact()));
                continue;
            }
            for (position, candidate) in on_key {
                if let Test::Span(span) = &candidate.test {
                    let test = self.fit(span, candidate, &index.keys[at..]);
                    path.spans.push(Restriction { test, narrow: candidate.narrow.clone() });
                    used.push((position, candidate.is_exact()));
                }
            }
            break;
        }
        path.conditions = used.iter().map(|(at, _)| self.filters[*at].clone()).collect();
        (path, used)
    }

    /// Cuts a comparison of rows down to the columns that `keys` has in the same order.
    fn fit(&self, span: &Span, candidate: &Candidate<'_>, keys: &[KeyPart]) -> Span {
        let Span::Compare(op, operands) = span else { return span.clone() };
        let follows = |(subject, part): &(&&Expr, &KeyPart)| {
            candidate.narrow.is_none()
                && part.descending == keys[0].descending
                && ***subject == self.key(part)
        };
        let kept = 1 + candidate.further.iter().zip(&keys[1..]).take_while(follows).count();
        let op = match op {
            Comparison::Lt if kept < operands.len() => Comparison::Le,
            Comparison::Gt if kept < operands.len() => Comparison::Ge,
            _ => *op,
        };
        Span::Compare(op, operands[..kept].to_vec())
    }

    /// If `path` gives its rows in `order`, whether it must be read backward for that.
    fn direction(&self, index: &Index, path: &Path, order: &[SortKey]) -> Option<bool> {
        if order.is_empty() {
            return Some(false);
        }
        // Entries with equal keys are in the order of the primary key.
        let primary = self.scan.table.primary_index();
        let suffix = if index.holds_rows() { &[] } else { primary.keys.as_slice() };
        let mut settled: Vec<Expr> = Vec::new();
        let mut keys = Vec::new();
        for (at, part) in index.keys.iter().chain(suffix).enumerate() {
            match path.prefix.get(at) {
                Some(point) if point.test.is_single() => settled.push(self.key(part)),
                _ => keys.push((self.key(part), part)),
            }
        }
        let (mut keys, mut backward) = (keys.into_iter(), None);
        for wanted in order {
            let expr = wanted.expr.without_relabel();
            if settled.contains(expr) || expr.as_constant().is_some() {
                continue;
            }
            let Some((key, part)) = keys.find(|(key, _)| !settled.contains(key)) else {
                // No two rows are equal in all of a declared primary key.
                return (!primary.is_hidden()).then_some(backward == Some(true));
            };
            let reversed = part.descending != wanted.descending;
            let nulls_fit = (part.nulls_first != wanted.nulls_first) == reversed;
            if key != *expr
                || *backward.get_or_insert(reversed) != reversed
                || !(nulls_fit || self.is_never_null(part, &key))
            {
                return None;
            }
            settled.push(key);
        }
        Some(backward == Some(true))
    }

    fn is_never_null(&self, part: &KeyPart, key: &Expr) -> bool {
        part.column().is_some_and(|column| self.scan.table.is_not_null(column))
            || self.filters.iter().any(|filter| rejects_nulls(filter, &|expr| expr == key))
    }
}

/// How many values a point may stand for, as far as combining it with others goes.
fn worst_count(point: &Point) -> f64 {
    if matches!(point, Point::ElementOf(_)) { MAX_COMBINATIONS } else { point.count() }
}
