//! A step that is added to a finished physical plan, or that takes the place of one of its nodes.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt};

use super::{Batches, Plan};

/// What is done to each stream of one input.
pub(crate) trait Stage: fmt::Debug + Send + Sync + 'static {
    fn run(&self, input: &Plan, partition: usize, context: Arc<TaskContext>) -> Result<Batches>;
}

#[derive(Debug, Clone)]
pub(crate) struct StageExec {
    stage: Arc<dyn Stage>,
    input: Plan,
    /// The node that it looks like, with its own metrics.
    replaced: Option<(Plan, ExecutionPlanMetricsSet)>,
}

impl StageExec {
    /// The name of one that gives its input's rows. EXPLAIN leaves those out.
    pub const NAME: &str = "StageExec";

    pub fn over(input: Plan, stage: impl Stage) -> Plan {
        Arc::new(Self { stage: Arc::new(stage), input, replaced: None })
    }

    /// For a node with one input.
    pub fn instead_of(node: &Plan, stage: impl Stage) -> Plan {
        let (input, replaced) = (Arc::clone(node.children()[0]), (Arc::clone(node), ExecutionPlanMetricsSet::new()));
        Arc::new(Self { stage: Arc::new(stage), input, replaced: Some(replaced) })
    }
}

impl DisplayAs for StageExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.replaced {
            Some((node, _)) => node.fmt_as(format, f),
            None => f.write_str(Self::NAME),
        }
    }
}

impl ExecutionPlan for StageExec {
    fn name(&self) -> &str {
        self.replaced.as_ref().map_or(Self::NAME, |(node, _)| node.name())
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.replaced.as_ref().map_or(&self.input, |(node, _)| node).properties()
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
        let replaced = self.replaced.as_ref().map(|(node, _)| (Arc::clone(node), ExecutionPlanMetricsSet::new()));
        Ok(Arc::new(Self { stage: Arc::clone(&self.stage), input: children.swap_remove(0), replaced }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut batches = self.stage.run(&self.input, partition, context)?;
        if let Some((_, metrics)) = &self.replaced {
            let metrics = BaselineMetrics::new(metrics, partition);
            batches = batches.map_ok(move |batch| batch.record_output(&metrics)).boxed();
        }
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.replaced.as_ref().map(|(_, metrics)| metrics.clone_inner())
    }
}
