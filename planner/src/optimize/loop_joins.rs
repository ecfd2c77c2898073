//! Keeps a nested-loop join in memory if it must tell which rows found no partner.
//!
//! When such a join of DataFusion 55 goes on on the disk, it loses those rows or repeats them. Without a disk it fails
//! instead, with 53200. Its inputs get the disk back, for their sorts and aggregates.

use std::fmt;
use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, replace_children_if_necessary,
};

use crate::operators::context_with;

type Plan = Arc<dyn ExecutionPlan>;

pub(super) fn keep_in_memory(plan: Plan, runtime: &Arc<RuntimeEnv>) -> Result<Plan> {
    let under = |runtime: Arc<RuntimeEnv>, input| Arc::new(RuntimeExec { input, runtime }) as Plan;
    let visit = |join: Plan| {
        if join.downcast_ref::<NestedLoopJoinExec>().is_none_or(|join| *join.join_type() == JoinType::Inner) {
            return Ok(Transformed::no(join));
        }
        let disk_manager = Arc::new(DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled).build()?);
        let inputs = join.children().into_iter().map(|input| under(Arc::clone(runtime), Arc::clone(input))).collect();
        let without_disk = Arc::new(RuntimeEnv { disk_manager, ..RuntimeEnv::clone(runtime) });
        Ok(Transformed::yes(under(without_disk, replace_children_if_necessary(join, inputs)?)))
    };
    Ok(plan.transform_up(visit)?.data)
}

/// Runs its input with other resources.
#[derive(Debug)]
struct RuntimeExec {
    input: Plan,
    runtime: Arc<RuntimeEnv>,
}

impl DisplayAs for RuntimeExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for RuntimeExec {
    fn name(&self) -> &'static str {
        "RuntimeExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { input: children.swap_remove(0), runtime: Arc::clone(&self.runtime) }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context_with(context.session_config().clone(), Arc::clone(&self.runtime)))
    }
}
