//! The physical scan.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};

use super::Unread;
use crate::rows::{Morsel, Selection};
use crate::schema::StoredColumn;

/// Fewer rows than this are not worth a thread.
const ROWS_PER_PARTITION: u64 = 32_768;

/// The rows of a table that its scan has found, in parts for threads.
#[derive(Debug)]
pub struct TableScanExec {
    description: String,
    rows: u64,
    partitions: Vec<Vec<Morsel>>,
    columns: Arc<[StoredColumn]>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl TableScanExec {
    /// How it finds its rows, without their number.
    pub fn description(&self) -> &str {
        &self.description
    }

    pub(super) fn new(
        description: String,
        selection: Selection,
        columns: Arc<[StoredColumn]>,
        schema: SchemaRef,
        most_partitions: usize,
    ) -> Result<Self> {
        let rows = selection.len();
        // Threads mix their rows anyway, so a plan that may use several expects no order.
        let morsels = if most_partitions > 1 { selection.unordered_morsels()? } else { selection.morsels()? };
        let count = ((rows / ROWS_PER_PARTITION) as usize).clamp(1, most_partitions.max(1));
        let share =
            |number: usize| morsels[number * morsels.len() / count..(number + 1) * morsels.len() / count].to_vec();
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(count),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self {
            description,
            rows,
            partitions: (0..count).map(share).collect(),
            columns,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// One partition's batches, for a reader that may not need all of them.
    pub fn unread(&self, partition: usize) -> impl Iterator<Item = crate::Result<Unread>> + Send + use<> {
        let (columns, metrics) = (Arc::clone(&self.columns), BaselineMetrics::new(&self.metrics, partition));
        let unread = move |morsel| Unread::of(&morsel, &columns).inspect(|batch| metrics.record_output(batch.rows()));
        self.partitions[partition].clone().into_iter().map(unread)
    }
}

impl DisplayAs for TableScanExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: rows={}", self.description, self.rows)
    }
}

impl ExecutionPlan for TableScanExec {
    fn name(&self) -> &'static str {
        "TableScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(&self, partition: usize, _context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (schema, columns) = (self.schema(), Arc::clone(&self.columns));
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let read = move |morsel: Morsel| {
            let _timer = metrics.elapsed_compute().timer();
            let (rows, arrays) = morsel.read(&columns)?;
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options)?.record_output(&metrics))
        };
        let batches = self.partitions[partition].clone().into_iter().map(read);
        let batches =
            batches.filter(|batch: &Result<RecordBatch>| !matches!(batch, Ok(batch) if batch.num_rows() == 0));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::iter(batches))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(&self, _inputs: &[Arc<Statistics>], args: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let rows = match args.partition() {
            None => Precision::Exact(self.rows as usize),
            Some(_) => Precision::Inexact(self.rows as usize / self.partitions.len()),
        };
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}
