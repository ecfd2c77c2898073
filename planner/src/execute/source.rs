//! The leaves of a plan that are not stored tables.
//!
//! A spool and a row lock each hold a whole plan of their own. To DataFusion they are leaves, so no optimizer rule can
//! move a filter, a limit or a thread across them.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, reset_plan_states};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};
use fmgate_storage::RowLocker;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::OnceCell;

use super::row_locks::Locking;
use super::{Batches, Engine, with_rows};
use crate::error::SqlError;
use crate::governor::BATCH_ROWS;
use crate::operators::{Held, Round, in_turn};
use crate::relation::LockedTable;

#[derive(Debug, Clone)]
pub(crate) struct Source {
    schema: SchemaRef,
    kind: Kind,
}

#[derive(Debug, Clone)]
enum Kind {
    Batches(Vec<RecordBatch>),
    Series {
        start: i64,
        rows: u64,
        step: i64,
    },
    Sleep(Duration),
    /// One that reads work tables is filled anew in each of their rounds.
    Spool {
        plan: Arc<LogicalPlan>,
        work_tables: Vec<Arc<str>>,
        engine: Engine,
        rows: Arc<OnceCell<Held>>,
        /// All of its readers share the plan, which has been started or not, and the estimate.
        physical: Arc<(OnceCell<Arc<dyn ExecutionPlan>>, AtomicBool)>,
        row_count: Option<u64>,
    },
    WorkTable(Arc<str>),
    Lock(Arc<Locking>),
}

fn nullable_schema(plan: &LogicalPlan) -> SchemaRef {
    Arc::new(Schema::new(
        plan.schema().fields().iter().map(|field| field.as_ref().clone().with_nullable(true)).collect::<Vec<_>>(),
    ))
}

impl Source {
    pub fn batches(schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self { schema, kind: Kind::Batches(batches) }
    }

    pub fn series(schema: SchemaRef, start: i64, stop: i64, step: i64) -> Self {
        let span = (i128::from(stop) - i128::from(start)) * i128::from(step.signum());
        let rows = if span < 0 { 0 } else { (span / i128::from(step).abs() + 1).try_into().unwrap_or(u64::MAX) };
        Self { schema, kind: Kind::Series { start, rows, step } }
    }

    pub fn sleep(schema: SchemaRef, duration: Duration) -> Self {
        Self { schema, kind: Kind::Sleep(duration) }
    }

    pub fn spool(plan: LogicalPlan, work_tables: &[Arc<str>], engine: &Engine) -> Self {
        let (schema, mut engine) = (nullable_schema(&plan), engine.clone());
        engine.planning.reruns = !work_tables.is_empty();
        let (row_count, work_tables, (rows, physical)) =
            (crate::optimize::rows_of(&plan), work_tables.to_vec(), Default::default());
        Self { schema, kind: Kind::Spool { plan: Arc::new(plan), work_tables, engine, rows, physical, row_count } }
    }

    pub fn work_table(schema: SchemaRef, name: &Arc<str>) -> Self {
        Self { schema, kind: Kind::WorkTable(Arc::clone(name)) }
    }

    pub fn locking(plan: LogicalPlan, tables: &[LockedTable], engine: &Engine, locker: &RowLocker) -> Self {
        let schema = nullable_schema(&plan);
        let locking = Locking { plan, tables: tables.to_vec(), engine: engine.clone(), locker: locker.clone() };
        Self { schema, kind: Kind::Lock(Arc::new(locking)) }
    }

    pub fn row_count(&self) -> Option<u64> {
        match &self.kind {
            Kind::Batches(batches) => Some(batches.iter().map(|batch| batch.num_rows() as u64).sum()),
            Kind::Series { rows, .. } => Some(*rows),
            Kind::Sleep(_) => Some(1),
            Kind::Spool { row_count, .. } => *row_count,
            Kind::Lock(_) | Kind::WorkTable(_) => None,
        }
    }

    pub(super) fn spooled_plan(&self) -> Option<(&LogicalPlan, &[Arc<str>])> {
        if let Kind::Spool { plan, work_tables, .. } = &self.kind { Some((plan, work_tables)) } else { None }
    }
}

#[async_trait]
impl TableProvider for Source {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let inner = match &self.kind {
            Kind::Spool { plan, engine, physical, .. } => {
                Some(Arc::clone(physical.0.get_or_try_init(|| engine.physical(plan, false)).await?))
            }
            Kind::Lock(locking) => Some(locking.engine.physical(&locking.plan, false).await?),
            _ => None,
        };
        let schema = EquivalenceProperties::new(Arc::new(self.schema.project(&projection)?));
        let properties = PlanProperties::new(
            schema,
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Arc::new(SourceExec { source: self.clone(), projection, inner, properties: Arc::new(properties) }))
    }
}

#[derive(Debug)]
pub(super) struct SourceExec {
    source: Source,
    projection: Vec<usize>,
    pub inner: Option<Arc<dyn ExecutionPlan>>,
    properties: Arc<PlanProperties>,
}

impl SourceExec {
    fn rows(&self, context: &Arc<TaskContext>) -> crate::Result<Batches> {
        let schema = Arc::clone(&self.source.schema);
        let round = |names: &[Arc<str>]| Round::of(context, names).ok_or_else(|| SqlError::internal("no work table"));
        Ok(match self.source.kind.clone() {
            Kind::Batches(batches) => stream::iter(batches).map(Ok).boxed(),
            Kind::Series { start, rows, step } => {
                let batch = move |first: u64| {
                    let numbers = (first..rows.min(first.saturating_add(BATCH_ROWS as u64)))
                        .map(|row| start.wrapping_add(step.wrapping_mul(row as i64)));
                    Ok(RecordBatch::try_new(
                        Arc::clone(&schema),
                        vec![Arc::new(Int64Array::from_iter_values(numbers))],
                    )?)
                };
                stream::iter((0..rows).step_by(BATCH_ROWS)).map(batch).boxed()
            }
            Kind::Sleep(duration) => stream::once(async move {
                tokio::time::sleep(duration).await;
                let nothing: ArrayRef = new_null_array(schema.field(0).data_type(), 1);
                Ok(RecordBatch::try_new(schema, vec![nothing])?)
            })
            .boxed(),
            Kind::WorkTable(name) => stream::iter(round(&[name])?.rows()).map(Ok).boxed(),
            Kind::Spool { plan, engine, work_tables, rows, physical, .. } => {
                let rows =
                    if work_tables.is_empty() { rows } else { round(&work_tables)?.spool(Arc::as_ptr(&rows).addr()) };
                let (inner, context) = (self.inner.clone(), Arc::clone(context));
                let filled = stream::once(async move {
                    let hold = move || async move {
                        let mut inner = inner;
                        // A reader that stopped early has left the plan half run.
                        if physical.1.swap(true, Ordering::Relaxed) && work_tables.is_empty() {
                            inner = Some(engine.physical(&plan, false).await?);
                        }
                        let (batches, allotment) = engine.hold(run_inner(inner.as_ref(), &engine, &context)?).await?;
                        Ok::<_, SqlError>((batches, allotment.0))
                    };
                    rows.get_or_try_init(hold).await.map(|(batches, _)| batches.clone())
                });
                filled.map_ok(|batches| stream::iter(batches).map(Ok)).try_flatten().boxed()
            }
            Kind::Lock(locking) => {
                Arc::clone(&locking).row_by_row(run_inner(self.inner.as_ref(), &locking.engine, context)?)
            }
        })
    }
}

fn run_inner(
    plan: Option<&Arc<dyn ExecutionPlan>>,
    engine: &Engine,
    context: &Arc<TaskContext>,
) -> crate::Result<Batches> {
    match plan {
        Some(plan) if Round::is_running(context) => {
            Ok(with_rows(in_turn(&reset_plan_states(Arc::clone(plan))?, context)))
        }
        Some(plan) => engine.stream(plan, false),
        None => Err(SqlError::internal("no inner plan")),
    }
}

impl DisplayAs for SourceExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for SourceExec {
    fn name(&self) -> &'static str {
        match self.source.kind {
            Kind::Batches(_) => "Values",
            Kind::Series { .. } => "Series",
            Kind::Sleep(_) => "Sleep",
            Kind::Spool { .. } => "Spool",
            Kind::WorkTable(_) => "Work Table",
            Kind::Lock(_) => "Lock Rows",
        }
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (schema, projection) = (self.schema(), self.projection.clone());
        let project = move |batch: crate::Result<RecordBatch>| {
            let batch = batch?;
            let columns = projection.iter().map(|place| Arc::clone(batch.column(*place))).collect();
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), columns, &options)?)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), self.rows(&context)?.map(project))))
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], _: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let rows =
            self.source.row_count().map_or(Precision::Absent, |rows| Precision::Inexact(rows.min(1 << 32) as usize));
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}
