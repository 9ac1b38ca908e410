//! What one index can do for a scan: which conditions it serves, and which orders it gives.

use lockstep_catalog::{Index, KeyPart};
use lockstep_values::{BareEnv, Comparison, Expr};

use super::access::{Candidate, Test};
use super::predicate::{self, reads, rejects_nulls};
use super::{Path, Point, Restriction, Span};
use crate::plan::{self, Plan, SortKey};

/// Lists on two keys are combined only if they give at most this many ranges.
const MAX_COMBINATIONS: f64 = 1000.0;

/// A table and the conditions on it.
pub(super) struct Request<'a> {
    pub plan: &'a Plan,
    pub scan: &'a plan::Scan,
    pub filters: &'a [Expr],
    /// One for each filter.
    pub candidates: Vec<Option<Candidate<'a>>>,
}

impl<'a> Request<'a> {
    pub(super) fn new(plan: &'a Plan, scan: &'a plan::Scan, filters: &'a [Expr]) -> Request<'a> {
        let columns = scan.columns.iter().map(|(_, column)| column).chain(&scan.key);
        let own = |id| columns.clone().any(|column| column.id == id);
        let candidate = |filter| Candidate::of(filter, &mut |operand| !reads(operand, own));
        Request { plan, scan, filters, candidates: filters.iter().map(candidate).collect() }
    }

    /// A stored expression in terms of the scan's columns.
    pub(super) fn in_plan(&self, stored: &Expr) -> Expr {
        let plan::Scan { table, columns, .. } = self.scan;
        stored.map_columns(|id| {
            let column = columns.iter().find(|(at, _)| table.columns[*at].id as usize == id);
            column.map_or(usize::MAX, |(_, column)| column.id)
        })
    }

    /// Whether each range of `path` holds at most one row.
    pub(super) fn is_unique(&self, index: &Index, path: &Path) -> bool {
        let constraint = self.scan.table.unique_on(index.id);
        constraint.is_some_and(|(constraint, _)| !constraint.deferral.is_deferrable())
            && path.prefix.len() == index.keys.len()
            && !path.prefix.iter().any(|point| matches!(point.test, Point::Null))
    }

    /// Whether the index holds every row that passes the conditions.
    pub(super) fn may_use(&self, index: &Index) -> bool {
        index.predicate.as_ref().is_none_or(|stored| {
            let folded = self.in_plan(stored).fold(&BareEnv);
            folded.is_ok_and(|goal| predicate::implies(self.filters, &predicate::simplify(goal)))
        })
    }

    /// What a key holds, in the form that conditions have after folding.
    fn key(&self, part: &KeyPart) -> Expr {
        let expr = self.in_plan(part.expr.without_relabel());
        match part.column() {
            Some(_) => expr,
            None => expr.clone().fold(&BareEnv).unwrap_or(expr),
        }
    }

    /// The narrowest path through `index`, and the conditions that it uses.
    pub(super) fn restrict(&self, index: &Index) -> (Path, Vec<(usize, bool)>) {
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
    pub(super) fn direction(&self, index: &Index, path: &Path, order: &[SortKey]) -> Option<bool> {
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
