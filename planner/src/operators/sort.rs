//! A sort that always happens.
//!
//! DataFusion's optimizer drops a sort that it takes for needless, and is often wrong: under OFFSET, above a join, or
//! where it holds a key to be constant. So its sort is put together only when the plan runs.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::expressions::col;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::StreamExt;

use super::barrier::BarrierExec;
use super::{Batches, Operator, Plan, Run, Threads, in_turn};

/// Up to this many batches of first rows are kept in a heap. More are sorted in full, which can go on on the disk.
const MOST_HEAP_BATCHES: usize = 6;

#[derive(Debug, Clone)]
pub(crate) struct SortKey {
    pub column: String,
    pub options: SortOptions,
}

impl fmt::Display for SortKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.column, self.options)
    }
}

pub(super) fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

#[derive(Debug)]
pub(crate) struct Sort {
    pub keys: Vec<SortKey>,
    /// How many of the first rows are wanted.
    pub fetch: Option<usize>,
}

impl Sort {
    fn ordering(&self, input: &Plan) -> Result<Option<LexOrdering>> {
        let key = |key: &SortKey| Ok(PhysicalSortExpr::new(col(&key.column, &input.schema())?, key.options));
        Ok(LexOrdering::new(self.keys.iter().map(key).collect::<Result<Vec<_>>>()?))
    }

    /// Each of the input's streams, sorted for itself.
    pub(super) fn each_stream(&self, input: &Plan, context: &TaskContext) -> Result<Plan> {
        let Some(ordering) = self.ordering(input)? else { return Ok(Arc::clone(input)) };
        let sort = SortExec::new(ordering, BarrierExec::over(Arc::clone(input))).with_preserve_partitioning(true);
        let most_rows = MOST_HEAP_BATCHES * context.session_config().batch_size();
        Ok(Arc::new(sort.with_fetch(self.fetch.filter(|rows| *rows <= most_rows))))
    }

    /// All of the input's rows. Without keys, a plan for one thread keeps their order.
    pub(super) fn whole(&self, input: &Plan, context: Arc<TaskContext>) -> Result<Batches> {
        let mut sorted = self.each_stream(input, &context)?;
        if sorted.output_partitioning().partition_count() > 1 {
            sorted = match self.ordering(input)? {
                Some(ordering) => Arc::new(SortPreservingMergeExec::new(ordering, sorted).with_fetch(self.fetch)),
                None if context.session_config().target_partitions() == 1 => return Ok(in_turn(input, &context)),
                None => Arc::new(CoalescePartitionsExec::new(sorted)),
            };
        }
        Ok(GlobalLimitExec::new(sorted, 0, self.fetch).execute(0, context)?.boxed())
    }
}

impl fmt::Display for Sort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sort: {}", listed(&self.keys))?;
        self.fetch.map_or(Ok(()), |rows| write!(f, "; first {rows} rows"))
    }
}

impl Operator for Sort {
    fn name(&self) -> &'static str {
        "SortExec"
    }

    fn reads(&self) -> Option<Vec<&str>> {
        Some(self.keys.iter().map(|key| key.column.as_str()).collect())
    }

    fn shows_order(&self, _is_shown: bool) -> bool {
        false
    }

    fn threads(&self) -> Threads<'_> {
        Threads::One
    }

    fn run(self: Arc<Self>, run: Run) -> Result<Batches> {
        self.whole(&run.inputs[0], run.context)
    }
}
