//! Keeps DataFusion 55's physical optimizer from drawing false conclusions about constants.
//!
//! - In `a LEFT JOIN b ON ... AND b.x = 5`, `b.x` is constant before the join and is 5 or NULL after it.
//! - Arms of a union that each have other constants are not sorted alike.
//!
//! A grouping by such a column would take its rows for sorted. A limit within a plan is also kept apart from those above it.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::LogicalPlan;

use crate::operators::barrier;

/// Runs after the logical optimizer, which would stop at the new nodes.
pub(super) fn add_barriers(plan: LogicalPlan) -> Result<LogicalPlan> {
    add_within(plan, true)
}

/// `is_top` is whether only projections stand between it and the result or a limit.
fn add_within(plan: LogicalPlan, is_top: bool) -> Result<LogicalPlan> {
    let stays_top = is_top && matches!(plan, LogicalPlan::Projection(_)) || matches!(plan, LogicalPlan::Limit(_));
    let hide = |input: &mut Arc<LogicalPlan>| *input = Arc::new(barrier(Arc::clone(input)));
    let mut plan = plan.map_children(|child| add_within(child, stays_top).map(Transformed::yes))?.data;
    match &mut plan {
        LogicalPlan::Join(join) => match join.join_type {
            JoinType::Left => hide(&mut join.right),
            JoinType::Right => hide(&mut join.left),
            JoinType::Full => [&mut join.left, &mut join.right].into_iter().for_each(hide),
            _ => {}
        },
        LogicalPlan::Union(union) => union.inputs.iter_mut().for_each(hide),
        LogicalPlan::Limit(_) if !is_top => return Ok(barrier(Arc::new(plan))),
        _ => {}
    }
    Ok(plan)
}
