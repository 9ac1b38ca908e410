//! Finds a cheap order in which to join a graph's relations.
//!
//! Orders grow by one relation at a time, and only the most promising of each length go on. For a
//! few relations that is all of them, so the search is exhaustive.

use foldhash::HashMap;
use lockstep_values::{Comparison, Expr, Result};

use super::equivalence::first_of_class;
use super::estimate::{clamp_rows, cost};
use super::graph::{Graph, Set, only};
use super::pushdown::Goal;
use super::{JoinKind, Node, Planner};

/// The number of orders kept, times the square of the number of relations.
const BREADTH: usize = 4096;
const MIN_ORDERS_KEPT: usize = 3;
/// Past this much planning, only plain tables are considered for lookups.
pub(super) const MAX_EFFORT: usize = 2000;

/// One relation added to an order.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub relation: usize,
    /// Whether it is looked up for each row so far, rather than read once.
    pub looked_up: bool,
    /// These three describe the result.
    pub joined: Set,
    pub rows: f64,
    pub cost: f64,
    /// The position of the step before, among the orders of its length.
    previous: usize,
}

/// A condition between relations, as the search sees it.
#[derive(Clone, Copy)]
struct Link {
    set: Set,
    class: Option<usize>,
    share: f64,
    /// For an equality, the relations that each operand reads.
    sides: Option<(Set, Set)>,
}

pub(super) struct Search<'g, 'p> {
    pub graph: &'g Graph<'p>,
    /// Each relation's plan by itself.
    pub alone: Vec<Node>,
    /// For each relation, the conditions that decide its matches.
    links: Vec<Vec<Link>>,
    /// For each relation, all that its links read.
    neighbours: Vec<Set>,
    /// For each relation, the size of its table before any filter.
    sizes: Vec<f64>,
    /// A relation's plan given a row of some of its neighbours, if that is worth having.
    lookups: HashMap<(usize, Set), Option<Node>>,
}

impl<'g, 'p> Search<'g, 'p> {
    pub(super) fn new(planner: &mut Planner<'_>, graph: &'g Graph<'p>) -> Result<Self> {
        let alone = graph.relations.iter().map(|r| planner.relation(r, Vec::new(), Goal::ANY));
        let alone: Vec<Node> = alone.collect::<Result<_>>()?;
        let mut search = Search {
            graph,
            sizes: alone.iter().map(|node| node.rows).collect(),
            alone,
            links: Vec::new(),
            neighbours: Vec::new(),
            lookups: HashMap::default(),
        };
        let mut shared: Vec<Link> = Vec::new();
        for condition in &graph.conditions {
            let mut link = Link { class: condition.class, ..search.link(planner, &condition.term) };
            if condition.is_implied {
                // Neither of its columns need be a key, so the stated ones know better.
                let stated = shared.iter().filter(|other| other.class == link.class);
                link.share = stated.fold(link.share, |share, other| share.max(other.share));
            }
            shared.push(link);
        }
        for (at, relation) in graph.relations.iter().enumerate() {
            let links: Vec<Link> = match relation.kind {
                JoinKind::Inner => {
                    shared.iter().filter(|it| it.set & only(at) != 0).copied().collect()
                }
                _ => relation.on.iter().map(|term| search.link(planner, term)).collect(),
            };
            let needs = relation.needs;
            search
                .neighbours
                .push(links.iter().fold(needs, |set, link| set | link.set) & !only(at));
            search.links.push(links);
        }
        Ok(search)
    }

    /// The conditions that say which rows of a relation match a row of `joined`.
    pub(super) fn matching(&self, at: usize, joined: Set) -> Vec<&'g Expr> {
        match self.graph.relations[at].kind {
            JoinKind::Inner => self.completed(at, joined).collect(),
            _ => self.graph.relations[at].on.iter().collect(),
        }
    }

    /// The graph's conditions that can first be tested when a relation is added to `joined`.
    pub(super) fn completed(&self, at: usize, joined: Set) -> impl Iterator<Item = &'g Expr> {
        let ready = move |set: Set| set & only(at) != 0 && set & !(joined | only(at)) == 0;
        let mut is_first = first_of_class();
        let conditions = self.graph.conditions.iter();
        conditions.filter(move |it| ready(it.set) && is_first(it.class)).map(|it| &it.term)
    }

    fn link(&mut self, planner: &mut Planner<'_>, term: &Expr) -> Link {
        let set = self.graph.read_by(term);
        let Expr::Compare { op: Comparison::Eq, left, right } = term else {
            let first = self.graph.relations.get(set.trailing_zeros() as usize);
            let share = first.map_or(1.0, |first| planner.share(first.source.plan(), term));
            // Filters may have done part of its work, and no more than a key is expected of the rest.
            let read = self.alone.iter().enumerate().filter(|(at, _)| set & only(*at) != 0);
            let largest = read.fold(1.0, |largest, (_, node)| node.rows.max(largest));
            return Link { set, class: None, share: share.max(1.0 / largest), sides: None };
        };
        // Unless a constraint says otherwise, the operand from the smaller table is taken for a key.
        let (mut known, mut smallest) = (None::<f64>, f64::MAX);
        for operand in [left, right] {
            let at = self.graph.read_by(operand).trailing_zeros() as usize;
            let Some(relation) = self.graph.relations.get(at) else { continue };
            if let Some(spread) = planner.spread(relation.source.plan(), operand) {
                self.sizes[at] = self.sizes[at].max(spread.table_rows);
                known = spread
                    .known
                    .then_some(spread.distinct)
                    .into_iter()
                    .chain(known)
                    .reduce(f64::max);
            }
            smallest = smallest.min(self.sizes[at]);
        }
        let sides = Some((self.graph.read_by(left), self.graph.read_by(right)));
        Link { set, class: None, share: 1.0 / known.unwrap_or(smallest), sides }
    }

    /// The best order that begins with one of `starts`, each a relation with its rows and cost.
    pub(super) fn best(
        &mut self,
        planner: &mut Planner<'_>,
        starts: impl Iterator<Item = (usize, f64, f64)>,
    ) -> Result<Vec<Step>> {
        let count = self.graph.relations.len();
        let width = (BREADTH / (count * count)).max(MIN_ORDERS_KEPT);
        let start = |(relation, rows, cost)| Step {
            relation,
            looked_up: false,
            joined: only(relation),
            rows,
            cost,
            previous: 0,
        };
        let mut levels = vec![most_promising(starts.map(start).collect(), width)];
        for length in 1..count {
            planner.world.env.check_interrupt()?;
            let mut next = Vec::new();
            for (previous, step) in levels[length - 1].iter().enumerate() {
                for relation in self.successors(step.joined) {
                    next.push(Step { previous, ..self.extend(planner, step, relation)? });
                }
            }
            levels.push(most_promising(next, width));
        }
        let mut position = 0;
        let chosen = levels.iter().rev().map(|level| {
            let step = level[position];
            position = step.previous;
            step
        });
        let mut steps: Vec<Step> = chosen.collect();
        steps.reverse();
        Ok(steps)
    }

    /// The relations worth adding to `joined`: a cross product only when nothing else is left.
    fn successors(&self, joined: Set) -> Vec<usize> {
        let relations = self.graph.relations.iter().enumerate();
        let ready = relations.filter(|(at, r)| joined & only(*at) == 0 && r.needs & !joined == 0);
        let (linked, unlinked): (Vec<_>, Vec<_>) = ready
            .map(|(at, _)| at)
            .partition(|at| self.neighbours[*at] & joined != 0 || self.alone[*at].rows <= 1.0);
        if linked.is_empty() { unlinked } else { linked }
    }

    fn extend(&mut self, planner: &mut Planner<'_>, step: &Step, at: usize) -> Result<Step> {
        let relation = &self.graph.relations[at];
        let joined = step.joined | only(at);
        let (mut equal, mut other, mut keyed) = (1.0, 1.0, false);
        let mut is_first = first_of_class();
        for link in self.links[at].iter().filter(|it| it.set & !joined == 0 && is_first(it.class)) {
            let is_key = |(own, theirs): (Set, Set)| own == only(at) && theirs & only(at) == 0;
            match link.sides {
                Some((left, right)) if is_key((left, right)) || is_key((right, left)) => {
                    (equal, keyed) = (equal * link.share, true);
                }
                _ => other *= link.share,
            }
        }
        // Several equalities often make up one key, and together single out no more than a row.
        let own = &self.alone[at];
        let partners = self.sizes.iter().enumerate();
        let partners = partners.filter(|(r, _)| self.neighbours[at] & step.joined & only(*r) != 0);
        let largest = partners.fold(self.sizes[at], |largest, (_, size)| largest.max(*size));
        let pairs = step.rows * own.rows * f64::max(equal, 1.0 / largest);
        let matches = pairs * other;
        let rows = clamp_rows(match relation.kind {
            JoinKind::Semi => matches.min(step.rows),
            JoinKind::Anti => (step.rows - matches).max(step.rows / 2.0),
            JoinKind::Inner => matches,
            _ => matches.max(step.rows),
        });
        let hashed =
            if relation.kind == JoinKind::Inner { own.rows.min(step.rows) } else { own.rows };
        let tested = if keyed { pairs + own.rows.max(step.rows) } else { step.rows * own.rows };
        let once = own.cost + hashed * cost::HASHED_ROW + tested * cost::ROW;
        let lookup = self.lookup(planner, at, step.joined)?.map(|node| step.rows * node.cost);
        let lookup = lookup.filter(|cost| relation.lateral || *cost < once);
        let cost = step.cost + lookup.unwrap_or(once);
        Ok(Step { relation: at, looked_up: lookup.is_some(), joined, rows, cost, previous: 0 })
    }

    /// A plan for the rows of a relation that match one row of `joined`.
    pub(super) fn lookup(
        &mut self,
        planner: &mut Planner<'_>,
        at: usize,
        joined: Set,
    ) -> Result<Option<&Node>> {
        let key = (at, joined & self.neighbours[at]);
        if !self.lookups.contains_key(&key) {
            let node = self.plan_lookup(planner, at, joined)?;
            self.lookups.insert(key, node);
        }
        Ok(self.lookups[&key].as_ref())
    }

    fn plan_lookup(
        &self,
        planner: &mut Planner<'_>,
        at: usize,
        joined: Set,
    ) -> Result<Option<Node>> {
        let relation = &self.graph.relations[at];
        let plan = relation.source.plan();
        let mut terms: Vec<Expr> = self.matching(at, joined).into_iter().cloned().collect();
        terms.retain(|term| !planner.is_volatile(term));
        if relation.lateral && (terms.is_empty() || planner.effort > MAX_EFFORT) {
            return Ok(Some(planner.filter(plan, self.alone[at].clone(), terms)));
        }
        if relation.lateral {
            return planner.relation(relation, terms, Goal::ANY).map(Some);
        }
        let plain = matches!(plan, crate::plan::Plan::Scan(_));
        if terms.is_empty()
            || !plain && (planner.effort > MAX_EFFORT || planner.dependence(plan).volatile)
        {
            return Ok(None);
        }
        let node = planner.relation(relation, terms, Goal::ANY)?;
        // Were the outer rows underestimated, repeating most of the work would be ruinous.
        let narrows = !node.reads_whole_table() && node.cost < self.alone[at].cost / 2.0;
        Ok(narrows.then_some(node))
    }
}

/// The best step for each set of relations, and of those the best `width`, best first.
fn most_promising(mut steps: Vec<Step>, width: usize) -> Vec<Step> {
    steps.sort_by(|a, b| (a.cost + a.rows).total_cmp(&(b.cost + b.rows)));
    let mut kept: Vec<Step> = Vec::new();
    for step in steps {
        if kept.len() < width && kept.iter().all(|better| better.joined != step.joined) {
            kept.push(step);
        }
    }
    kept
}
