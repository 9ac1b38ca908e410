//! Decides which engine runs each operator.
//!
//! DataFusion takes the joins, aggregations and sorts of many rows, together with the filters,
//! projections and scans around them. The direct executor takes what is small, what runs once for
//! each outer row, what must not read ahead, and what DataFusion cannot express.

use super::parallel;
use super::{Engine, JoinKind, Node, Op, Order, Program, Query, Reuse, SubqueryKind, descend};

/// Below this many rows read, DataFusion's planning takes longer than it could save.
const MANY_ROWS: f64 = 20_000.0;

/// How a node's consumer uses it.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// It reads every row.
    Whole,
    /// It is a DataFusion operator.
    Fused,
    /// It may stop early, and then nothing further should have been read or computed.
    Partly,
    /// It runs the node again and again, with free columns that change.
    Repeatedly,
}

struct Placer {
    direct: bool,
    may_split: bool,
    node_count: usize,
}

/// Places and numbers every node. `may_split` is false if parts of the statement share state that
/// changes as it runs.
pub(super) fn program(program: &mut Program, direct: bool, may_split: bool) {
    let mut placer = Placer { direct, may_split, node_count: 0 };
    placer.query(&mut program.main, Use::Whole);
    for cte in program.ctes.values_mut() {
        placer.query(&mut cte.query, if cte.varies { Use::Repeatedly } else { Use::Whole });
    }
    for subquery in program.subqueries.values_mut() {
        let usage = match (subquery.reuse, &subquery.kind) {
            (Reuse::Always, SubqueryKind::Exists | SubqueryKind::Scalar) => Use::Partly,
            (Reuse::Always, _) => Use::Whole,
            _ => Use::Repeatedly,
        };
        placer.query(&mut subquery.query, usage);
    }
    program.node_count = placer.node_count;
}

impl Placer {
    fn query(&mut self, query: &mut Query, usage: Use) {
        self.node(&mut query.root, usage);
        if self.may_split {
            parallel::mark(&mut query.root, false);
        }
    }

    fn node(&mut self, node: &mut Node, usage: Use) {
        node.id = self.node_count;
        self.node_count += 1;
        node.engine = self.engine(node, usage);
        node.is_spread = self.may_split
            && matches!(usage, Use::Whole | Use::Fused)
            && parallel::is_worth_spreading(node);
        for (at, input) in node.inputs.iter_mut().enumerate() {
            let inner = match (node.engine, &node.op, at) {
                (Engine::Fusion { .. }, ..) => Use::Fused,
                (_, Op::Lookup { .. }, _) => Use::Whole,
                _ if usage == Use::Repeatedly => usage,
                (_, Op::Loop { .. } | Op::Recursive { .. }, 1) => Use::Repeatedly,
                (_, Op::Limit { .. }, _) => Use::Partly,
                (_, Op::Join { .. }, 1) => Use::Whole,
                (_, op, _) if usage == Use::Partly && !reads_all_first(op) => usage,
                _ => Use::Whole,
            };
            descend(|| self.node(input, inner));
        }
    }

    fn engine(&self, node: &mut Node, usage: Use) -> Engine {
        let wanted = match usage {
            Use::Repeatedly => false,
            Use::Partly if !reads_all_first(&node.op) => false,
            Use::Fused => true,
            Use::Whole | Use::Partly if self.direct => is_heavy(node) && volume(node) >= MANY_ROWS,
            Use::Whole | Use::Partly => !reads_only_system_tables(node),
        };
        if wanted && is_expressible(node) {
            Engine::Fusion { parallel: false }
        } else {
            Engine::Direct
        }
    }
}

fn reads_only_system_tables(node: &Node) -> bool {
    node.any(&mut |below| matches!(below.op, Op::System { .. }))
        && !node.any(&mut |below| matches!(below.op, Op::Scan(_)))
}

fn reads_all_first(op: &Op) -> bool {
    matches!(op, Op::Sort { .. } | Op::Aggregate(_))
}

/// Whether DataFusion has an operator that means the same. It computes a column at a time and ahead
/// of demand, which volatile functions could notice.
fn is_expressible(node: &mut Node) -> bool {
    let fits = match &node.op {
        Op::Scan(_) | Op::Filter(_) | Op::Gate(_) | Op::Project(_) | Op::Sort { .. } => true,
        Op::Limit { ties, .. } => ties.is_empty() && is_sort(&node.inputs[0]),
        Op::Join { kind, keys, .. } => {
            node.order == Order::Any && (!keys.is_empty() || *kind == JoinKind::Inner)
        }
        Op::Distinct(on) => {
            node.order == Order::Any
                && !on.is_empty()
                && node.columns.iter().all(|column| on.contains(&column.expr()))
        }
        Op::Aggregate(aggregate) => {
            aggregate.sets.is_none()
                && aggregate.keys.len() + aggregate.calls.len() > 0
                && aggregate.calls.iter().all(|(_, c)| !c.distinct && c.order_by.is_empty())
        }
        _ => false,
    };
    // A write needs the transaction, which stays with the statement's own thread.
    fits && !node.any(&mut |below| below.op.writes()) && !node.op.is_volatile()
}

fn is_sort(node: &Node) -> bool {
    match node.op {
        Op::Sort { .. } => true,
        Op::Project(_) => is_sort(&node.inputs[0]),
        _ => false,
    }
}

/// Whether the node does more than pass rows along.
fn is_heavy(node: &Node) -> bool {
    match node.op {
        Op::Join { .. } | Op::Aggregate(_) | Op::Sort { .. } | Op::Distinct(_) => true,
        Op::Filter(_) | Op::Gate(_) | Op::Project(_) | Op::Limit { .. } => {
            is_heavy(&node.inputs[0])
        }
        _ => false,
    }
}

/// How many rows come out of tables and functions below the node.
fn volume(node: &Node) -> f64 {
    match &node.op {
        Op::Scan(scan) => scan.examined,
        Op::System { .. } => 0.0,
        Op::CteScan { .. } | Op::Values { .. } => node.rows,
        Op::Expand { .. } if node.inputs[0].rows <= 1.0 => node.rows,
        _ => descend(|| node.inputs.iter().map(volume).sum()),
    }
}
