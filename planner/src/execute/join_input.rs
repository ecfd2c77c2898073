//! Keeps DataFusion from carrying facts about a join's input over to its output, where they no longer hold.
//!
//! - In `a LEFT JOIN b ON ... AND b.x = 5`, `b.x` is constant before the join and is 5 or NULL after it.
//! - A join of two sorted inputs is not sorted by the first order and then the second, if the first has ties.
//!
//! DataFusion 55 assumes both, and then skips sorts that ORDER BY, GROUP BY and windows need. So an input that has such
//! facts goes through a node that hands on its rows and says nothing about them.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchemaRef, JoinType, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};

/// Runs after the logical optimizer, which is right about joins and would stop at the new nodes.
pub(super) fn hide_facts_from_joins(plan: LogicalPlan) -> Result<LogicalPlan> {
    let hide = |input: &mut Arc<LogicalPlan>, gains_nulls: bool| {
        let is_sorted = input.exists(|node| Ok(matches!(node, LogicalPlan::Sort(_) | LogicalPlan::Window(_))))?;
        if gains_nulls || is_sorted {
            let node = Arc::new(JoinInput { input: Arc::clone(input), is_sorted });
            *input = Arc::new(LogicalPlan::Extension(Extension { node }));
        }
        Result::<()>::Ok(())
    };
    let visit = |node| {
        let LogicalPlan::Join(mut join) = node else { return Ok(Transformed::no(node)) };
        hide(&mut join.left, matches!(join.join_type, JoinType::Right | JoinType::Full))?;
        hide(&mut join.right, matches!(join.join_type, JoinType::Left | JoinType::Full))?;
        Ok(Transformed::yes(LogicalPlan::Join(join)))
    };
    Ok(plan.transform_up(visit)?.data)
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Hash)]
struct JoinInput {
    input: Arc<LogicalPlan>,
    /// A window's order appears only later, when the physical optimizer adds its sort.
    is_sorted: bool,
}

impl UserDefinedLogicalNodeCore for JoinInput {
    fn name(&self) -> &str {
        "JoinInput"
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
        f.write_str("JoinInput")
    }

    fn with_exprs_and_inputs(&self, _expressions: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self { input: Arc::new(inputs.swap_remove(0)), is_sorted: self.is_sorted })
    }
}

/// Plans the nodes that [`hide_facts_from_joins`] adds. One with nothing to hide is left out.
pub(super) struct JoinInputPlanner;

#[async_trait]
impl ExtensionPlanner for JoinInputPlanner {
    async fn plan_extension(
        &self,
        _planner: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _logical_inputs: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        _session: &dyn Session,
        _context: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let (Some(node), [input]) = (node.as_any().downcast_ref::<JoinInput>(), inputs) else { return Ok(None) };
        let has_facts = node.is_sorted || !input.equivalence_properties().eq_group().is_empty();
        Ok(Some(if has_facts { JoinInputExec::over(Arc::clone(input)) } else { Arc::clone(input) }))
    }
}

#[derive(Debug)]
struct JoinInputExec {
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl JoinInputExec {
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

impl DisplayAs for JoinInputExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for JoinInputExec {
    fn name(&self) -> &'static str {
        "JoinInputExec"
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
