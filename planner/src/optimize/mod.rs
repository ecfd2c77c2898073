//! From a logical plan to a physical one: DataFusion's optimizers, and ours around them.
//!
//! | Step | Job |
//! |---|---|
//! | DataFusion's logical rules, by `rules` and `filters` | Simplify, push filters down, drop unused columns |
//! | `join_keys` | Find what a hash join can match |
//! | `joins`, with `estimate` | Order the joins, and build each hash table from the smaller side |
//! | `guard` | Evaluate a condition that can fail only behind the conditions that guard it |
//! | `sorts` | Keep the sorts whose order shows, and drop the others |
//! | `barrier` | Hide facts from which DataFusion would draw false conclusions |
//! | `cancel` | Make rules and joins notice that nobody waits for them |
//! | DataFusion's physical planner | Operators and threads |
//! | `sieve`, with `key_filter` | Drop rows as early as possible, also those that a later join would drop |
//! | `buffers` | Keep the buffers of text from multiplying from join to join |
//! | `batches` | Bound the bytes of each batch |
//! | `loop_joins` | Keep off the disk the joins that would lose rows there |

mod barrier;
mod batches;
mod buffers;
mod cancel;
mod estimate;
mod filters;
mod guard;
mod join_keys;
mod joins;
mod key_filter;
mod loop_joins;
mod rules;
mod sieve;
mod sieve_placement;
mod sorts;

use std::sync::Arc;

use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;

pub(crate) use self::estimate::rows_of;
pub(crate) use self::rules::{logical_rules, physical_rules};
use crate::operators::{BarrierPlanner, OperatorPlanner};

/// DataFusion's settings, with what the steps here replace turned off.
pub(crate) fn config(threads: usize) -> SessionConfig {
    let mut config = SessionConfig::new().with_target_partitions(threads).with_create_default_catalog_and_schema(false);
    let options = config.options_mut();
    // `guard` rewrites expressions after the optimizer, which changes what may be NULL and nothing else.
    options.execution.skip_physical_aggregate_schema_check = true;
    // Keys as sparse as this still go in a plain array, which is smaller than the hash table that they would need.
    options.execution.perfect_hash_join_min_key_density = 0.05;
    options.optimizer.join_reordering = false;
    // All threads probe one table, and scans come in parts already, so rows need not move between threads.
    options.optimizer.repartition_joins = false;
    options.optimizer.enable_round_robin_repartition = false;
    options.optimizer.enable_join_dynamic_filter_pushdown = false;
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    config
}

/// How a plan will be run.
#[derive(Debug, Clone)]
pub(crate) struct Planning {
    /// Whether to take the steps that only make it faster.
    pub optimizes: bool,
    /// Whether it runs again and again, within a recursion's step.
    pub reruns: bool,
    /// The most rows in a batch.
    pub batch_rows: usize,
}

pub(crate) async fn physical(
    plan: &LogicalPlan,
    state: &SessionState,
    planning: &Planning,
) -> Result<Arc<dyn ExecutionPlan>> {
    let plan = state.optimize(plan)?.transform_up(join_keys::find_keys_with_nulls)?.data;
    let plan = plan.transform_up(crate::aggregate::replace_distinct_counts)?.data;
    let plan = plan.transform_up(batches::count_constant_arrays)?.data;
    let plan = if planning.optimizes { joins::arrange(plan)? } else { plan };
    let plan = barrier::add_barriers(sorts::settle(guard::keep_conditions_in_order(plan)?)?)?;
    let plan = cancel::watch_joins(plan)?;
    let planner =
        DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(BarrierPlanner), Arc::new(OperatorPlanner)]);
    let plan = planner.create_physical_plan(&plan, state).await?;
    let plan = sieve_placement::place(plan, planning.optimizes && !planning.reruns)?;
    let plan = batches::bound(cancel::yield_after_joins(buffers::pack_between_joins(plan)?)?, planning.batch_rows)?;
    loop_joins::keep_in_memory(plan, state.runtime_env())
}
