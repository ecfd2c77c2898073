//! Keeps a nested-loop join in memory if it must tell which rows found no partner.
//!
//! When such a join of DataFusion 55 goes on on the disk, it loses those rows or repeats them. Without a disk it fails
//! instead, with 53200. Its inputs get the disk back, for their sorts and aggregates.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use futures::StreamExt;

use crate::operators::{Batches, Stage, StageExec, context_with};

type Plan = Arc<dyn ExecutionPlan>;

pub(super) fn keep_in_memory(plan: Plan, runtime: &Arc<RuntimeEnv>) -> Result<Plan> {
    let under = |runtime: Arc<RuntimeEnv>, input| StageExec::over(input, WithRuntime(runtime));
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
struct WithRuntime(Arc<RuntimeEnv>);

impl Stage for WithRuntime {
    fn run(&self, input: &Plan, partition: usize, context: Arc<TaskContext>) -> Result<Batches> {
        Ok(input.execute(partition, context_with(context.session_config().clone(), Arc::clone(&self.0)))?.boxed())
    }
}
