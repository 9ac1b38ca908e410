//! Builds the physical plan of a graph of joins.

use lockstep_values::{Expr, Result};

use super::estimate::{UNKNOWN_ROWS, clamp_rows, cost};
use super::graph::{Graph, Relation, Source, only};
use super::predicate::{conjunction, conjuncts, equated, has_subquery, reads};
use super::pushdown::{Goal, filtered, ids};
use super::search::{MAX_EFFORT, Search, Step};
use super::{JoinKind, Node, Op, Order, Planner};
use crate::plan::{ColumnId, Join, Plan};

impl Planner<'_> {
    /// Plans a tree of joins and filters.
    pub(super) fn joins(&mut self, plan: &Plan, filters: Vec<Expr>, goal: Goal) -> Result<Node> {
        let graph = Graph::new(self, plan, filters);
        let node = match graph.relations.as_slice() {
            [relation] => self.relation(relation, Vec::new(), goal)?,
            _ => self.ordered_joins(&graph, goal)?,
        };
        let node = self.filter(plan, node, graph.volatile);
        Ok(match conjunction(graph.gates) {
            Some(gate) => node.under(Op::Gate(gate)),
            None => node,
        })
    }

    fn ordered_joins(&mut self, graph: &Graph<'_>, goal: Goal<'_>) -> Result<Node> {
        let mut search = Search::new(self, graph)?;
        let may_start = |at: &usize| {
            graph.relations[*at].kind == JoinKind::Inner && graph.relations[*at].needs == 0
        };
        let starts = (0..graph.relations.len()).filter(may_start);
        let starts: Vec<_> =
            starts.map(|at| (at, search.alone[at].rows, search.alone[at].cost)).collect();
        let steps = search.best(self, starts.into_iter())?;
        let first = search.alone[steps[0].relation].clone();
        let cheapest = self.build(&mut search, first, &steps)?;

        // Starting from a relation that has the wanted order saves the sort, and may stop early.
        let sorted_by = goal.order.iter().fold(0, |set, key| set | graph.read_by(&key.expr));
        let lead = match sorted_by {
            0 if goal.order.is_empty() && goal.rows.is_some() => steps[0].relation,
            set if set.is_power_of_two() => set.trailing_zeros() as usize,
            _ => return Ok(cheapest),
        };
        if !may_start(&lead) || self.effort > MAX_EFFORT {
            return Ok(cheapest);
        }
        let rows = goal.rows.map(|rows| clamp_rows(rows * search.alone[lead].rows / cheapest.rows));
        let first = self.relation(&graph.relations[lead], Vec::new(), Goal { rows, ..goal })?;
        if !goal.is_met_by(&first) {
            return Ok(cheapest);
        }
        let steps = search.best(self, [(lead, first.rows, first.cost)].into_iter())?;
        let streaming = self.build(&mut search, first, &steps)?;
        Ok(if streaming.cost < goal.cost_of(&cheapest) { streaming } else { cheapest })
    }

    /// Joins the relations of `steps` to the first, whose plan is `node`.
    fn build(&mut self, search: &mut Search, mut node: Node, steps: &[Step]) -> Result<Node> {
        let graph = search.graph;
        for step in &steps[1..] {
            let (at, before) = (step.relation, step.joined & !only(step.relation));
            let kind = graph.relations[at].kind;
            let mut terms: Vec<Expr> = search.matching(at, before).into_iter().cloned().collect();
            node = match search.lookup(self, at, before)?.filter(|_| step.looked_up) {
                Some(lookup) => {
                    terms.retain(|term| self.is_volatile(term));
                    let order = node.order;
                    let op = Op::Loop { kind, condition: conjunction(terms) };
                    Node { order, ..Node::new(op, vec![node, lookup.clone()], 0.0, 0.0) }
                }
                None => {
                    let own = |id| graph.owner(id) == Some(at);
                    self.hash_join(kind, node, search.alone[at].clone(), terms, own)
                }
            };
            (node.rows, node.cost) = (step.rows, step.cost);
            if kind != JoinKind::Inner {
                node = filtered(node, search.completed(at, before).cloned().collect(), 1.0);
            }
        }
        Ok(node)
    }

    /// Hashes the smaller side, unless the order of `left` is needed. Estimates are the caller's.
    fn hash_join(
        &mut self,
        kind: JoinKind,
        left: Node,
        right: Node,
        terms: Vec<Expr>,
        in_right: impl Fn(ColumnId) -> bool,
    ) -> Node {
        let (mut keys, mut residual) = (Vec::new(), Vec::new());
        for term in terms {
            match equated(&term, &in_right).filter(|_| !self.is_volatile(&term)) {
                Some(key) => keys.push(key),
                None => residual.push(term),
            }
        }
        let residual = conjunction(residual);
        let exchanged = match kind {
            _ if left.rows >= right.rows || left.order != Order::Any => None,
            JoinKind::Inner | JoinKind::Full => Some(kind),
            JoinKind::Left => Some(JoinKind::Right),
            JoinKind::Right | JoinKind::Semi | JoinKind::Anti => None,
        };
        if let Some(kind) = exchanged {
            let keys = keys.into_iter().map(|(first, second)| (second, first)).collect();
            return Node::new(Op::Join { kind, keys, residual }, vec![right, left], 0.0, 0.0);
        }
        let order = if kind == JoinKind::Full { Order::Any } else { left.order };
        Node { order, ..Node::new(Op::Join { kind, keys, residual }, vec![left, right], 0.0, 0.0) }
    }

    fn full_join(&mut self, join: &Join) -> Result<Node> {
        let left = self.plan(&join.left, Vec::new(), Goal::ANY)?;
        let right = self.plan(&join.right, Vec::new(), Goal::ANY)?;
        let rows = clamp_rows(left.rows + right.rows);
        let cost = left.cost + right.cost + rows * cost::HASHED_ROW;
        let terms = join.on.clone().map_or_else(Vec::new, conjuncts);
        let own = ids(&join.right);
        let node = self.hash_join(JoinKind::Full, left, right, terms, |id| own.contains(&id));
        Ok(Node { rows, cost, ..node })
    }

    /// Plans the rows of one relation that pass its filters and `more`.
    pub(super) fn relation(
        &mut self,
        relation: &Relation<'_>,
        more: Vec<Expr>,
        goal: Goal<'_>,
    ) -> Result<Node> {
        let mut filters = relation.filters.clone();
        filters.extend(more);
        let plan = match relation.source {
            Source::FullJoin(plan, join) => {
                let node = self.full_join(join)?;
                return Ok(self.filter(plan, node, filters));
            }
            Source::Plan(plan) if relation.lateral => {
                return self.with_repeats(true, |this| this.plan(plan, filters, goal));
            }
            Source::Plan(plan) if !self.repeated => return self.plan(plan, filters, goal),
            Source::Plan(plan) => plan,
        };
        let afresh = self.plan(plan, filters.clone(), goal)?;
        let is_indexed =
            afresh.any(&mut |node| matches!(node.op, Op::Scan(_))) && !afresh.reads_whole_table();
        if is_indexed || afresh.cost <= cost::SEEK || self.effort > MAX_EFFORT {
            return Ok(afresh);
        }
        Ok(self.kept(plan, filters, goal)?.unwrap_or(afresh))
    }

    /// For a part that runs many times: a plan that reads `plan` once, and then looks its rows up by
    /// the `filters` that change. This is what keeps a correlated subquery with no index from
    /// taking quadratic time.
    fn kept(&mut self, plan: &Plan, filters: Vec<Expr>, goal: Goal) -> Result<Option<Node>> {
        let dependence = self.dependence(plan);
        if dependence.volatile || self.varies(&dependence) {
            return Ok(None);
        }
        let columns = ids(plan);
        let own = |id| columns.contains(&id);
        let (mut fixed, mut keyed, mut keys, mut rest) = (vec![], vec![], vec![], vec![]);
        for filter in filters {
            if has_subquery(&filter) {
                rest.push(filter);
            } else if !reads(&filter, |id| !own(id)) {
                fixed.push(filter);
            } else if let Some(key) = equated(&filter, own) {
                keys.push(key);
                keyed.push(filter);
            } else {
                rest.push(filter);
            }
        }
        if keys.is_empty() && goal.rows.is_some() {
            return Ok(None);
        }
        let input = self.with_repeats(false, |this| this.plan(plan, fixed, Goal::ANY))?;
        let rows = clamp_rows(input.rows * self.selectivity(plan, &keyed));
        // How often it will run is not known, so the first reading is spread over a guess.
        let cost = (input.cost + input.rows * cost::HASHED_ROW) / UNKNOWN_ROWS + rows * cost::ROW;
        let node = Node { rows, cost, ..input.under(Op::Lookup { keys }) };
        Ok(Some(self.filter(plan, node, rest)))
    }
}
