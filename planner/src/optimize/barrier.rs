//! Keeps DataFusion 55's physical optimizer from drawing false conclusions about constants and orders.
//!
//! - In `a LEFT JOIN b ON ... AND b.x = 5`, `b.x` is constant before the join and is 5 or NULL after it.
//! - A join of two sorted inputs is not sorted by the first order and then the second, if the first has ties.
//! - A sort above OFFSET must not replace the sort below it.
//! - Arms of a union that each have other constants are not sorted alike.
//! - A window's partition keys still count where they are constant.
//! - A running MAX is not sorted with NULLs last: it starts with them.
//!
//! Each would skip a sort that the answer needs. A barrier hands on its input's rows and says nothing about them.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchemaRef, JoinType, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, Sort, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};

/// Runs after the logical optimizer, which would stop at the new nodes.
pub(super) fn add_barriers(plan: LogicalPlan) -> Result<LogicalPlan> {
    add_within(plan, true)
}

/// `is_top` is whether only projections stand between it and the result or a limit, which needs its order.
fn add_within(plan: LogicalPlan, is_top: bool) -> Result<LogicalPlan> {
    let stays_top = is_top && matches!(plan, LogicalPlan::Projection(_)) || matches!(plan, LogicalPlan::Limit(_));
    let barrier = |input| LogicalPlan::Extension(Extension { node: Arc::new(Barrier { input }) });
    let hide = |input: &mut Arc<LogicalPlan>, hides_constants: bool| {
        if hides_constants || input.exists(|node| Ok(matches!(node, LogicalPlan::Sort(_) | LogicalPlan::Window(_))))? {
            *input = Arc::new(barrier(Arc::clone(input)));
        }
        Result::<()>::Ok(())
    };
    let mut plan = plan.map_children(|child| add_within(child, stays_top).map(Transformed::yes))?.data;
    match &mut plan {
        LogicalPlan::Join(join) => {
            hide(&mut join.left, matches!(join.join_type, JoinType::Right | JoinType::Full))?;
            hide(&mut join.right, matches!(join.join_type, JoinType::Left | JoinType::Full))?;
        }
        LogicalPlan::Union(union) => union.inputs.iter_mut().try_for_each(|arm| hide(arm, true))?,
        LogicalPlan::Window(window) => {
            hide(&mut window.input, true)?;
            return Ok(barrier(Arc::new(plan)));
        }
        LogicalPlan::Limit(_) | LogicalPlan::Sort(Sort { fetch: Some(_), .. }) if !is_top => {
            return Ok(barrier(Arc::new(plan)));
        }
        _ => {}
    }
    Ok(plan)
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Hash)]
struct Barrier {
    input: Arc<LogicalPlan>,
}

impl UserDefinedLogicalNodeCore for Barrier {
    fn name(&self) -> &str {
        "Barrier"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.input.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Barrier")
    }

    fn with_exprs_and_inputs(&self, _expressions: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self { input: Arc::new(inputs.swap_remove(0)) })
    }
}

/// Plans the nodes that [`add_barriers`] adds. None is left out: what it hides may appear only in later passes.
pub(super) struct BarrierPlanner;

#[async_trait]
impl ExtensionPlanner for BarrierPlanner {
    async fn plan_extension(
        &self,
        _planner: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _logical_inputs: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        _session: &dyn Session,
        _context: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        Ok(inputs.first().filter(|_| node.as_any().is::<Barrier>()).map(|input| BarrierExec::over(Arc::clone(input))))
    }
}

#[derive(Debug)]
struct BarrierExec {
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl BarrierExec {
    fn over(input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(input.schema()),
            input.output_partitioning().clone(),
            input.pipeline_behavior(),
            input.boundedness(),
        );
        Arc::new(Self { input, properties: Arc::new(properties) })
    }
}

impl DisplayAs for BarrierExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for BarrierExec {
    fn name(&self) -> &'static str {
        "BarrierExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Self::over(children.swap_remove(0)))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context)
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    /// Equal bounds would make a column constant again, so only the size goes up.
    fn statistics_from_inputs(&self, inputs: &[Arc<Statistics>], _args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let size = Statistics::new_unknown(&self.schema()).with_num_rows(inputs[0].num_rows);
        Ok(Arc::new(size.with_total_byte_size(inputs[0].total_byte_size)))
    }
}
