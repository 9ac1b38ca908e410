//! Decides which nested loops, and which of DataFusion's plans, run on several threads.
//!
//! The rows of such a plan arrive in no fixed order, so this is done only below a sort, or an aggregation that
//! order cannot affect. Any other result is the same on every run, which replay relies on.

use super::{Engine, Node, Op, Order, Scan, descend};

/// A smaller scan is not worth splitting.
const PARALLEL_ROWS: f64 = 10_000.0;

/// Aggregates whose result does not depend on the order of their rows.
const UNORDERED_AGGREGATES: &[&str] = &["count", "sum", "avg", "min", "max", "bool_and", "bool_or"];

/// Whether `node` is a large nested loop that nothing could tell from one that runs a row at a time.
pub(super) fn is_worth_spreading(node: &mut Node) -> bool {
    fn is_pure(node: &mut Node) -> bool {
        !node.op.writes()
            && !node.op.is_volatile()
            && descend(|| node.inputs.iter_mut().all(is_pure))
    }
    matches!(node.op, Op::Loop { .. }) && node.cost >= PARALLEL_ROWS && is_pure(node)
}

/// Marks the plans at and below `node`. With `any_order`, the order of its rows does not matter.
pub(super) fn mark(node: &mut Node, any_order: bool) {
    if node.engine != Engine::Direct && tolerates_threads(node, any_order) && has_large_source(node)
    {
        set_parallel(node);
    }
    mark_inputs(node, any_order);
}

fn mark_inputs(node: &mut Node, any_order: bool) {
    let (any_order, is_fused) =
        (inputs_in_any_order(node, any_order), node.engine != Engine::Direct);
    for input in &mut node.inputs {
        descend(|| match is_fused && input.engine != Engine::Direct {
            true => mark_inputs(input, any_order),
            false => mark(input, any_order),
        });
    }
}

fn inputs_in_any_order(node: &Node, any_order: bool) -> bool {
    match &node.op {
        Op::Sort { .. } => true,
        Op::Aggregate(aggregate) => aggregate
            .calls
            .iter()
            .all(|(_, call)| call.distinct || UNORDERED_AGGREGATES.contains(&call.callee.name())),
        Op::Filter(_) | Op::Gate(_) | Op::Project(_) | Op::Join { .. } | Op::Loop { .. } => {
            any_order
        }
        Op::Distinct(_) | Op::Append(_) => any_order && node.order == Order::Any,
        _ => false,
    }
}

/// Whether the fused plan at `node` gives a right result with its sources split. DataFusion keeps
/// the order of a sort at the top of a parallel plan, but not of one further down.
fn tolerates_threads(node: &Node, any_order: bool) -> bool {
    let mut top = node;
    while let Op::Filter(_) | Op::Gate(_) | Op::Project(_) | Op::Limit { .. } = top.op {
        top = &top.inputs[0];
    }
    let is_unordered = |input: &Node| {
        !input.any(&mut |below| {
            below.engine != Engine::Direct
                && (below.order != Order::Any
                    || !inputs_in_any_order(below, true) && !below.inputs.is_empty())
        })
    };
    top.engine != Engine::Direct
        && inputs_in_any_order(top, any_order)
        && top.inputs.iter().all(is_unordered)
}

fn has_large_source(node: &mut Node) -> bool {
    splittable_scan(node).is_some()
        || node.engine != Engine::Direct && node.inputs.iter_mut().any(has_large_source)
}

fn set_parallel(node: &mut Node) {
    if let Engine::Fusion { parallel } = &mut node.engine {
        *parallel = true;
        node.inputs.iter_mut().for_each(set_parallel);
    } else if splittable_scan(node).is_some() {
        // Each thread has its own copy of these already.
        node.is_spread = false;
        node.inputs.iter_mut().take(1).for_each(set_parallel);
    }
}

/// The large scan of a whole table that drives `node`, if what `node` makes of each of its rows
/// depends on that row alone.
pub(crate) fn splittable_scan(node: &mut Node) -> Option<&mut Scan> {
    if node.op.is_volatile() {
        return None;
    }
    match &mut node.op {
        Op::Filter(_) | Op::Project(_) | Op::Loop { .. } => splittable_scan(&mut node.inputs[0]),
        Op::Scan(scan) => {
            let is_large = scan.examined >= PARALLEL_ROWS && scan.part.is_none();
            (is_large && scan.is_sequential()).then_some(scan)
        }
        _ => None,
    }
}
