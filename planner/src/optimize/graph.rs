//! Flattens a tree of joins and filters into relations and the conditions between them.
//!
//! The right side of a left, semi or anti join is a relation like the others, except that it brings
//! its own condition and can be joined only after the relations which that condition reads.

use foldhash::HashMap;
use lockstep_values::Expr;

use super::dependence::free_columns;
use super::predicate::{conjunction, conjuncts, rejects_nulls};
use super::pushdown::ids;
use super::{JoinKind, Planner};
use crate::plan::{self, ColumnId, Join, Lateral, Plan};

/// Some of a graph's relations, one bit for each.
pub(super) type Set = u128;

/// Any further relations are joined among themselves first.
const MAX_RELATIONS: usize = Set::BITS as usize;

pub(super) struct Relation<'p> {
    pub source: Source<'p>,
    /// `Inner`, `Left`, `Semi` or `Anti`.
    pub kind: JoinKind,
    /// Conditions on it alone, which apply before it is joined.
    pub filters: Vec<Expr>,
    /// Unless it is `Inner`, what makes one of its rows a match.
    pub on: Vec<Expr>,
    /// The relations that must be joined before it.
    pub needs: Set,
    /// Whether its plan reads the columns of other relations.
    pub lateral: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Source<'p> {
    Plan(&'p Plan),
    /// Its sides cannot be reordered with anything outside it.
    FullJoin(&'p Plan, &'p Join),
}

impl<'p> Source<'p> {
    pub(super) fn plan(self) -> &'p Plan {
        let (Source::Plan(plan) | Source::FullJoin(plan, _)) = self;
        plan
    }
}

/// It applies as soon as the relations that it reads have been joined.
pub(super) struct Condition {
    pub term: Expr,
    pub set: Set,
    /// Shared by the equalities among columns that are all equal.
    pub class: Option<usize>,
    /// Whether it follows from others of its class, which come before it.
    pub is_implied: bool,
}

#[derive(Default)]
pub(super) struct Graph<'p> {
    pub relations: Vec<Relation<'p>>,
    pub conditions: Vec<Condition>,
    /// Conditions that read no relation.
    pub gates: Vec<Expr>,
    /// Conditions that must be tested once for each finished row.
    pub volatile: Vec<Expr>,
    owners: HashMap<ColumnId, usize>,
}

pub(super) fn only(relation: usize) -> Set {
    1 << relation
}

impl<'p> Graph<'p> {
    pub(super) fn new(planner: &mut Planner<'_>, plan: &'p Plan, filters: Vec<Expr>) -> Graph<'p> {
        let mut graph = Graph::default();
        let mut terms = filters;
        graph.flatten(plan, &mut terms, MAX_RELATIONS);
        for (at, relation) in graph.relations.iter().enumerate() {
            graph.owners.extend(ids(relation.source.plan()).into_iter().map(|id| (id, at)));
        }
        for at in 0..graph.relations.len() {
            graph.settle_needs(planner, at);
        }
        // Inner conditions were found last, and may guard the outer ones against errors.
        for term in terms {
            if planner.is_volatile(&term) {
                graph.volatile.push(term);
            } else {
                graph.distribute(term);
            }
        }
        graph.complete_equalities();
        graph
    }

    pub(super) fn owner(&self, column: ColumnId) -> Option<usize> {
        self.owners.get(&column).copied()
    }

    /// The relations that `expr` reads.
    pub(super) fn read_by(&self, expr: &Expr) -> Set {
        let mut set = 0;
        expr.walk(&mut |part| {
            if let Expr::Column { index, .. } = part {
                set |= self.owner(*index).map_or(0, only);
            }
        });
        set
    }

    /// Adds at most `room` relations. `terms` has the conditions that all rows above must pass.
    fn flatten(&mut self, plan: &'p Plan, terms: &mut Vec<Expr>, room: usize) {
        let (join, lateral) = match plan {
            Plan::Filter { input, predicate } => {
                terms.splice(..0, conjuncts(predicate.clone()));
                return self.flatten(input, terms, room);
            }
            Plan::Join(join) if room > 1 => (join, false),
            Plan::Lateral(Lateral { join, .. }) if room > 1 => (join, true),
            _ => return self.add(Source::Plan(plan), JoinKind::Inner, Vec::new(), false),
        };
        let (mut left, mut right) = (&*join.left, &*join.right);
        let kind = match join.kind {
            plan::JoinKind::Inner => JoinKind::Inner,
            plan::JoinKind::Semi => JoinKind::Semi,
            plan::JoinKind::Anti => JoinKind::Anti,
            plan::JoinKind::Left if needs_rows_of(right, terms) => JoinKind::Inner,
            plan::JoinKind::Left => JoinKind::Left,
            plan::JoinKind::Full => match (needs_rows_of(left, terms), needs_rows_of(right, terms))
            {
                (true, true) => JoinKind::Inner,
                (true, false) => JoinKind::Left,
                (false, true) => {
                    (left, right) = (right, left);
                    JoinKind::Left
                }
                (false, false) => {
                    let source = Source::FullJoin(plan, join);
                    return self.add(source, JoinKind::Inner, Vec::new(), false);
                }
            },
        };
        let mut on = join.on.clone().map_or_else(Vec::new, conjuncts);
        if kind == JoinKind::Inner {
            terms.splice(..0, on.drain(..));
        }
        let before = self.relations.len();
        self.flatten(left, terms, room - 1);
        if kind == JoinKind::Inner && !lateral {
            self.flatten(right, terms, room - (self.relations.len() - before));
        } else {
            self.add(Source::Plan(right), kind, on, lateral);
        }
    }

    fn add(&mut self, source: Source<'p>, kind: JoinKind, on: Vec<Expr>, lateral: bool) {
        self.relations.push(Relation { source, kind, filters: Vec::new(), on, needs: 0, lateral });
    }

    /// Finds what a relation must wait for, and moves the terms of its condition that read no other
    /// relation into its filters.
    fn settle_needs(&mut self, planner: &mut Planner<'_>, at: usize) {
        let relation = &self.relations[at];
        let mut needs = 0;
        if relation.lateral {
            let free = free_columns(relation.source.plan());
            needs = free.iter().filter_map(|c| self.owner(c.id)).fold(0, |set, r| set | only(r));
        }
        self.relations[at].lateral = needs != 0;
        for term in std::mem::take(&mut self.relations[at].on) {
            let others = self.read_by(&term) & !only(at);
            needs |= others;
            match others == 0 && !planner.is_volatile(&term) {
                true => self.relations[at].filters.push(term),
                false => self.relations[at].on.push(term),
            }
        }
        self.relations[at].needs = needs;
    }

    fn distribute(&mut self, term: Expr) {
        let set = self.read_by(&term);
        if set == 0 {
            return self.gates.push(term);
        }
        let first = &mut self.relations[set.trailing_zeros() as usize];
        if set.is_power_of_two() && first.kind == JoinKind::Inner {
            return first.filters.push(term);
        }
        if let Expr::Or(branches) = &term {
            for at in (0..self.relations.len()).filter(|at| set & only(*at) != 0) {
                if self.relations[at].kind == JoinKind::Inner {
                    let implied = self.implied_by_all(branches, at);
                    self.relations[at].filters.extend(implied);
                }
            }
        }
        self.conditions.push(Condition { term, set, class: None, is_implied: false });
    }

    /// What a relation's rows must pass for any of `branches` to hold, if each says something of it.
    fn implied_by_all(&self, branches: &[Expr], at: usize) -> Option<Expr> {
        let own_part = |branch: &Expr| {
            let own = branch.conjuncts().into_iter().filter(|term| self.read_by(term) == only(at));
            conjunction(own.cloned().collect())
        };
        branches.iter().map(own_part).collect::<Option<_>>().map(Expr::Or)
    }
}

/// Whether `terms` refuse the NULLs that an outer join would put in place of a row of `side`.
fn needs_rows_of(side: &Plan, terms: &[Expr]) -> bool {
    if terms.is_empty() {
        return false;
    }
    let columns = ids(side);
    let null = |expr: &Expr| matches!(expr, Expr::Column { index, .. } if columns.contains(index));
    terms.iter().any(|term| rejects_nulls(term, &null))
}
