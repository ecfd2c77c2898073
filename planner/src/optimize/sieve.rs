//! A filter that tries its tests one by one, each on the rows that are left, and copies only the survivors' columns.
//!
//! It times each test as it goes, and runs first those that drop the most rows for their cost. Its input is usually a
//! scan, where a value that no test or survivor needs is never decoded.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, RecordBatch, RecordBatchOptions, UInt32Array,
};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{BatchCoalescer, FilterBuilder};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use fmgate_storage::{TableScanExec, Unread};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::key_filter::KeyFilter;
use crate::buffers::bytes_of;
use crate::governor::{self, Slicer, batch_bytes};

/// Smaller results are joined, since each batch has a price in every later operator.
const SMALL_BATCH_ROWS: usize = 2048;
/// What it costs to pick one value out of an array, and to look through one row of a mask.
const PICK_NANOS: f64 = 1.5;
const MASK_NANOS: f64 = 0.1;
/// A key filter that has passed more than this share of so many rows is given up. The join drops the rest anyway.
const USELESS_SHARE: f64 = 0.9;
const TRIAL_ROWS: f64 = 50_000.0;

#[derive(Debug, Clone)]
pub(super) struct SieveExec {
    input: Arc<dyn ExecutionPlan>,
    tests: Vec<Test>,
    output: Arc<[usize]>,
    description: String,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

#[derive(Debug, Clone)]
struct Test {
    kind: Kind,
    /// The input's columns that it reads.
    columns: Vec<usize>,
    schema: SchemaRef,
    tried: f64,
    passed: f64,
    /// The least that it has taken for a row. The mean would also count the time of other threads.
    nanos_per_row: f64,
    slicer: Slicer,
}

#[derive(Debug, Clone)]
enum Kind {
    Condition(Arc<dyn PhysicalExpr>),
    Keys(KeyFilter),
}

impl SieveExec {
    /// A sieve in the place of `replaced`. Each key filter names its column.
    pub fn over(
        replaced: &Arc<dyn ExecutionPlan>,
        input: Arc<dyn ExecutionPlan>,
        conditions: &[&Arc<dyn PhysicalExpr>],
        key_filters: Vec<(String, KeyFilter)>,
        output: Option<Arc<[usize]>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (schema, mut tests) = (input.schema(), Vec::new());
        let mut described: Vec<_> = conditions.iter().map(ToString::to_string).collect();
        let untried = |kind, columns: Vec<usize>| {
            let schema = Arc::new(schema.project(&columns)?);
            Result::<_>::Ok(Test {
                kind,
                columns,
                schema,
                tried: 0.0,
                passed: 0.0,
                nanos_per_row: 0.0,
                slicer: Slicer::default(),
            })
        };
        for (name, filter) in key_filters {
            tests.push(untried(Kind::Keys(filter), vec![schema.index_of(&name)?])?);
            described.push(format!("{name} may join"));
        }
        for condition in conditions {
            let columns: Vec<_> = collect_columns(condition).iter().map(|column| column.index()).collect();
            let condition = reassign_expr_columns(Arc::clone(condition), &schema.project(&columns)?)?;
            tests.push(untried(Kind::Condition(condition), columns)?);
        }
        Ok(Arc::new(Self {
            output: output.unwrap_or_else(|| (0..schema.fields().len()).collect()),
            input,
            tests,
            description: described.join(" AND "),
            properties: Arc::clone(replaced.properties()),
            metrics: ExecutionPlanMetricsSet::new(),
        }))
    }
}

impl Test {
    fn run(&mut self, batch: &mut Unread, survivors: &Survivors) -> Result<BooleanBuffer> {
        let start = Instant::now();
        let rows = &survivors.picked_from(batch, &self.columns, &self.schema)?;
        let passes = match &self.kind {
            Kind::Condition(condition) => truths_of(condition, rows, &mut self.slicer)?,
            Kind::Keys(filter) => match filter.get().and_then(Option::as_ref) {
                Some(bitmap) => bitmap.test(rows.column(0))?,
                None => BooleanBuffer::new_set(rows.num_rows()),
            },
        };
        let nanos = start.elapsed().as_nanos() as f64 / rows.num_rows() as f64;
        self.nanos_per_row = if self.tried == 0.0 { nanos } else { nanos.min(self.nanos_per_row) };
        self.tried += rows.num_rows() as f64;
        self.passed += passes.count_set_bits() as f64;
        Ok(passes)
    }

    fn nanos_per_dropped_row(&self) -> f64 {
        self.nanos_per_row * self.tried / (self.tried - self.passed + 1.0)
    }

    fn is_useless(&self) -> bool {
        matches!(self.kind, Kind::Keys(_)) && self.tried > TRIAL_ROWS && self.passed > self.tried * USELESS_SHARE
    }

    /// Whether to pick out this share of the rows for it, or to run it on all of them.
    fn gains_from_picking(&self, share: f64) -> bool {
        self.nanos_per_row * (1.0 - share) > MASK_NANOS + share * PICK_NANOS * (1 + self.columns.len()) as f64
    }
}

fn truths_of(condition: &Arc<dyn PhysicalExpr>, rows: &RecordBatch, slicer: &mut Slicer) -> Result<BooleanBuffer> {
    let mut all = BooleanBufferBuilder::new(rows.num_rows());
    while all.len() < rows.num_rows() {
        let test = |count| Ok(condition.evaluate(&rows.slice(all.len(), count))?.into_array(count)?);
        let (_, values) = slicer.next(rows.num_rows() - all.len(), test)?;
        all.append_buffer(&truths(&values));
    }
    Ok(all.finish())
}

fn truths(values: &ArrayRef) -> BooleanBuffer {
    let truths = values.as_boolean().values();
    values.nulls().map_or_else(|| truths.clone(), |present| truths & present.inner())
}

/// Some rows of a batch: those of `picked`, or all, that `mask` has.
#[derive(Default)]
struct Survivors {
    picked: Option<UInt32Array>,
    mask: Option<BooleanBuffer>,
}

impl Survivors {
    fn pick(&mut self) {
        let Some(mask) = self.mask.take() else { return };
        let mut rows = Vec::with_capacity(mask.count_set_bits());
        match &self.picked {
            Some(picked) => rows.extend(mask.set_indices().map(|place| picked.value(place))),
            None => rows.extend(mask.set_indices_u32()),
        }
        self.picked = Some(rows.into());
    }

    fn picked_from(&self, batch: &mut Unread, columns: &[usize], schema: &SchemaRef) -> Result<RecordBatch> {
        let rows = self.picked.as_ref().map_or(batch.rows(), UInt32Array::len);
        let column = |place: &usize| match &self.picked {
            Some(picked) => batch.picked(*place, picked),
            None => batch.column(*place),
        };
        batch_of(schema, columns.iter().map(column), rows)
    }
}

fn batch_of(
    schema: &SchemaRef,
    arrays: impl Iterator<Item = fmgate_storage::Result<ArrayRef>>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), arrays.collect::<Result<_, _>>()?, &options)?)
}

struct Sifting {
    input: BoxStream<'static, Result<Unread>>,
    tests: Vec<Test>,
    output: Arc<[usize]>,
    schema: SchemaRef,
    results: BatchCoalescer,
    /// The size of what has been joined so far.
    waiting_bytes: usize,
    metrics: BaselineMetrics,
    has_ended: bool,
}

impl Sifting {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        for test in &self.tests {
            if let Kind::Keys(filter) = &test.kind {
                filter.wait().await;
            }
        }
        while !self.results.has_completed_batch() && !self.has_ended {
            tokio::task::coop::consume_budget().await;
            governor::check()?;
            match self.input.try_next().await? {
                Some(mut batch) if batch.rows() > 0 => self.sift(&mut batch)?,
                Some(_) => {}
                None => {
                    self.has_ended = true;
                    self.results.finish_buffered_batch()?;
                }
            }
        }
        Ok(self.results.next_completed_batch().map(|batch| batch.record_output(&self.metrics)))
    }

    fn sift(&mut self, batch: &mut Unread) -> Result<()> {
        let _timer = self.metrics.elapsed_compute().timer();
        self.tests.retain(|test| !test.is_useless());
        self.tests.sort_by(|a, b| a.nanos_per_dropped_row().total_cmp(&b.nanos_per_dropped_row()));
        let (mut survivors, mut share) = (Survivors::default(), 1.0);
        let (mut waiting, mut failures) = (VecDeque::from_iter(&mut self.tests), 0);
        while let Some(test) = waiting.pop_front() {
            if test.gains_from_picking(share) {
                survivors.pick();
            }
            let passes = match test.run(batch, &survivors) {
                Ok(passes) => passes,
                // The row that it failed on may be one that another test drops.
                Err(error) => {
                    failures = if survivors.mask.is_some() { 0 } else { failures + 1 };
                    survivors.pick();
                    waiting.push_back(test);
                    if failures < waiting.len() { continue } else { return Err(error) }
                }
            };
            failures = 0;
            let mask = survivors.mask.take().map_or_else(|| passes.clone(), |mask| &mask & &passes);
            share = mask.count_set_bits() as f64 / mask.len() as f64;
            if share == 0.0 {
                return Ok(());
            }
            survivors.mask = (share < 1.0).then_some(mask);
        }
        // Where most rows stay, copying runs of them is faster than picking each.
        let output = match survivors.mask.take_if(|_| survivors.picked.is_none() && share > 0.8) {
            Some(mask) => {
                let kept = FilterBuilder::new(&BooleanArray::new(mask, None)).optimize().build();
                let column = |place: &usize| batch.column_through(*place, |all| Ok(kept.filter(all)?));
                batch_of(&self.schema, self.output.iter().map(column), kept.count())?
            }
            None => {
                survivors.pick();
                survivors.picked_from(batch, &self.output, &self.schema)?
            }
        };
        // Joining small results copies their values, so wide rows go on at once.
        let is_small = output.num_rows() <= SMALL_BATCH_ROWS;
        let bytes = if is_small { output.columns().iter().map(|column| bytes_of(column)).sum() } else { 0 };
        self.waiting_bytes = bytes + if self.results.is_empty() { 0 } else { self.waiting_bytes };
        let is_full = self.waiting_bytes > batch_bytes();
        self.results.set_biggest_coalesce_batch_size(Some(if is_full { 0 } else { SMALL_BATCH_ROWS }));
        if is_full {
            self.results.finish_buffered_batch()?;
        }
        Ok(self.results.push_batch(output)?)
    }
}

impl DisplayAs for SieveExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Filter: {}", self.description)
    }
}

impl ExecutionPlan for SieveExec {
    fn name(&self) -> &'static str {
        "SieveExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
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
        let results = BatchCoalescer::new(self.schema(), context.session_config().batch_size());
        let below = self.input.downcast_ref::<CooperativeExec>().map_or(&self.input, CooperativeExec::input);
        let input = match below.downcast_ref::<TableScanExec>() {
            Some(scan) => stream::iter(scan.unread(partition)).err_into().boxed(),
            None => self.input.execute(partition, context)?.map_ok(Unread::from).boxed(),
        };
        let sifting = Sifting {
            input,
            tests: self.tests.clone(),
            output: Arc::clone(&self.output),
            schema: self.schema(),
            results,
            waiting_bytes: 0,
            metrics: BaselineMetrics::new(&self.metrics, partition),
            has_ended: false,
        };
        let batches = stream::try_unfold(sifting, |mut sifting| async {
            Ok(sifting.next().await?.map(|batch| (batch, sifting)))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
