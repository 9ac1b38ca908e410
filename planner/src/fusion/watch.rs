//! Checks for cancellation after each batch of a join, which can multiply its input for a long time
//! without reading more of it.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use futures::StreamExt;
use lockstep_values::Env;

use super::runtime::{FusionResult, to_fusion};
use crate::direct::Execution;

type Plan = Arc<dyn ExecutionPlan>;

/// Puts a watch above every join of `plan`.
pub(super) fn joins(plan: Plan, execution: &Arc<Execution>) -> FusionResult<Plan> {
    let watched = plan.transform_up(|input| {
        Ok(match input.children().len() {
            2 => Transformed::yes(Arc::new(Watch { input, execution: execution.clone() }) as Plan),
            _ => Transformed::no(input),
        })
    });
    Ok(watched?.data)
}

struct Watch {
    input: Plan,
    execution: Arc<Execution>,
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Watch").field(&self.input).finish()
    }
}

impl DisplayAs for Watch {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for Watch {
    fn name(&self) -> &str {
        "Watch"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> FusionResult<TreeNodeRecursion>,
    ) -> FusionResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> FusionResult<Plan> {
        Ok(Arc::new(Watch { input: children.swap_remove(0), execution: self.execution.clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        task: Arc<TaskContext>,
    ) -> FusionResult<SendableRecordBatchStream> {
        let execution = self.execution.clone();
        let batches = self.input.execute(partition, task)?;
        let checked =
            batches.map(move |batch| execution.check_interrupt().map_err(to_fusion).and(batch));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.input.schema(), checked)))
    }
}
