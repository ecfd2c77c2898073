//! Counts the rows that a window function holds against the memory budget, which DataFusion 55 does not do.
//!
//! A window gives one row for each that it takes, so it holds those that have gone in and not yet come out.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, replace_children_if_necessary,
};
use futures::StreamExt;

/// A value, or a view of one, and the copy that the window makes when it joins its batches.
const BYTES_PER_VALUE: usize = 2 * 16;

pub(super) fn meter_windows(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let visit = |window: Arc<dyn ExecutionPlan>| {
        if !window.name().ends_with("WindowAggExec") {
            return Ok(Transformed::no(window));
        }
        let rows_out = Arc::new(AtomicUsize::new(0));
        let meter = |input, side| {
            Arc::new(MeterExec { input, side, rows_out: Arc::clone(&rows_out) }) as Arc<dyn ExecutionPlan>
        };
        let input = meter(Arc::clone(window.children()[0]), Side::In);
        Ok(Transformed::yes(meter(replace_children_if_necessary(window, vec![input])?, Side::Out)))
    };
    Ok(plan.transform_up(visit)?.data)
}

#[derive(Debug, Clone, Copy)]
enum Side {
    In,
    Out,
}

#[derive(Debug, Clone)]
struct MeterExec {
    input: Arc<dyn ExecutionPlan>,
    side: Side,
    /// Rows that have come out, and that no partition of the other side has taken off its count yet.
    rows_out: Arc<AtomicUsize>,
}

impl DisplayAs for MeterExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for MeterExec {
    fn name(&self) -> &'static str {
        "MeterExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: children.swap_remove(0), ..Self::clone(&self) }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (side, rows_out) = (self.side, Arc::clone(&self.rows_out));
        let (held, row_bytes) = (
            MemoryConsumer::new("window").register(context.memory_pool()),
            self.schema().fields().len().max(1) * BYTES_PER_VALUE,
        );
        let batches = self.input.execute(partition, context)?.map(move |batch| {
            let batch = batch?;
            match side {
                Side::Out => drop(rows_out.fetch_add(batch.num_rows(), Ordering::Relaxed)),
                Side::In => {
                    let own = held.size() / row_bytes;
                    let (Ok(out) | Err(out)) = rows_out
                        .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |out| Some(out.saturating_sub(own)));
                    held.shrink(out.min(own) * row_bytes);
                    held.try_grow(batch.num_rows() * row_bytes)?;
                }
            }
            Ok(batch)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
