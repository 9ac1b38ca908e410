//! The threads and settings that DataFusion runs with, and the way between its errors and ours.
//!
//! A plan of one partition runs on the thread that asks for its rows. Only the partitions of a
//! parallel plan run on the runtime's threads.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use datafusion::common::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::eliminate_limit::EliminateLimit;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::propagate_empty_relation::PropagateEmptyRelation;
use datafusion::optimizer::push_down_limit::PushDownLimit;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::combine_partial_final_agg::CombinePartialFinalAggregate;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::output_requirements::OutputRequirements;
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::SessionConfig;
use lockstep_values::{Error, SqlState};
use tokio::runtime::Runtime;

use super::watch;
use crate::direct::{self, Execution};

pub(super) type FusionResult<T> = Result<T, DataFusionError>;

/// Expressions and subqueries are evaluated by recursion, here as on a connection's thread.
pub(crate) const STACK_BYTES: usize = 64 << 20;
/// One query is split no further, however many cores there are.
const MAX_PARTITIONS: usize = 8;
/// What a sort sets aside for merging its spilled runs. It counts against small limits too.
const MERGE_RESERVE_BYTES: usize = 256 << 10;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.thread_name("fusion").thread_stack_size(STACK_BYTES);
    builder.build().expect("the system can start threads")
});

pub(crate) static PARTITIONS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, |n| n.get().min(MAX_PARTITIONS)));

static SERIAL: LazyLock<SessionState> = LazyLock::new(|| session(1));
static PARALLEL: LazyLock<SessionState> = LazyLock::new(|| session(*PARTITIONS));

/// Only the rules that leave every expression where it is: moved below a filter, or folded, it could
/// raise an error that SQL says it must not.
fn session(partitions: usize) -> SessionState {
    let mut config = SessionConfig::new()
        .with_target_partitions(partitions)
        .with_round_robin_repartition(false)
        .with_repartition_joins(false)
        .with_sort_spill_reservation_bytes(MERGE_RESERVE_BYTES);
    config.options_mut().optimizer.max_passes = 1;
    let combine = Arc::new(CombinePartialFinalAggregate::new());
    let physical: Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> = match partitions {
        1 => vec![combine],
        _ => vec![
            Arc::new(OutputRequirements::new_add_mode()),
            Arc::new(EnsureRequirements::new()),
            combine,
            Arc::new(OutputRequirements::new_remove_mode()),
        ],
    };
    SessionStateBuilder::new()
        .with_config(config)
        .with_analyzer_rules(Vec::new())
        .with_optimizer_rules(vec![
            Arc::new(EliminateLimit::new()),
            Arc::new(PropagateEmptyRelation::new()),
            Arc::new(PushDownLimit::new()),
            Arc::new(OptimizeProjections::new()),
        ])
        .with_physical_optimizer_rules(physical)
        .build()
}

/// Has DataFusion optimize, plan and start `plan`, within the statement's memory.
pub(super) fn start(
    plan: &LogicalPlan,
    parallel: bool,
    execution: &Arc<Execution>,
) -> FusionResult<SendableRecordBatchStream> {
    let session: &SessionState = if parallel { &PARALLEL } else { &SERIAL };
    let physical = watch::joins(wait(session.create_physical_plan(plan))?, execution)?;
    let shared = RuntimeEnv::clone(session.runtime_env());
    let own = RuntimeEnv { memory_pool: Arc::clone(execution.pool()), ..shared };
    let task = datafusion::execution::TaskContext::from(session).with_runtime(Arc::new(own));
    let _context = RUNTIME.enter();
    execute_stream(physical, Arc::new(task))
}

/// Runs `action`, which may block, without holding up the runtime if this is one of its threads.
pub(crate) fn blocking<T>(action: impl FnOnce() -> T) -> T {
    tokio::task::block_in_place(action)
}

/// Drives `future` on this thread. Unlike the usual executors it may be nested, as it is when
/// DataFusion polls a bridge whose operator reads another DataFusion plan.
pub(super) fn wait<F: Future>(future: F) -> F::Output {
    let signal = Arc::new(Signal { thread: thread::current(), woken: AtomicBool::new(false) });
    let waker = Waker::from(Arc::clone(&signal));
    let mut future = pin!(future);
    blocking(|| {
        let _context = RUNTIME.enter();
        loop {
            if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
                return output;
            }
            while !signal.woken.swap(false, Ordering::Acquire) {
                thread::park();
            }
        }
    })
}

struct Signal {
    thread: Thread,
    woken: AtomicBool,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.woken.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

pub(super) fn to_fusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// Recovers our own error, with its SQLSTATE, from whatever DataFusion wrapped it in.
pub(super) fn from_fusion(error: DataFusionError) -> Error {
    match error.find_root() {
        DataFusionError::External(inner) if let Some(ours) = inner.downcast_ref::<Error>() => {
            ours.clone()
        }
        DataFusionError::ResourcesExhausted(_) => direct::exhausted(),
        DataFusionError::IoError(cause) => {
            Error::new(SqlState::IO_ERROR, format!("could not use a temporary file: {cause}"))
        }
        other => Error::internal(other.strip_backtrace()),
    }
}
