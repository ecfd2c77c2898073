//! Running plans on DataFusion.

pub(crate) mod explain;
mod guard;
mod join_input;
mod row_locks;
mod source;
mod upsert;
mod write;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use fmgate_storage::{RowLocker, Transaction};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

pub(crate) use row_locks::scan_name;
pub(crate) use source::Source;

use crate::bind::Footprint;
use crate::error::{Result, SqlError};
use crate::relation::{Lowering, Node, Rel};

/// A statement that reads fewer rows than this is faster on one thread.
const PARALLEL_FROM_ROWS: u64 = 65_536;

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// DataFusion, set up once for the whole server. It holds no tables, functions or connection state: a plan carries its own.
#[derive(Debug, Clone)]
pub struct Engine {
    serial: Arc<SessionState>,
    parallel: Arc<SessionState>,
}

impl Engine {
    /// An engine that gives one query at most this many threads.
    pub fn new(threads: usize) -> Self {
        let state = |partitions| {
            let mut config =
                SessionConfig::new().with_target_partitions(partitions).with_create_default_catalog_and_schema(false);
            // `guard` rewrites expressions after the optimizer, which changes what may be NULL and nothing else.
            config.options_mut().execution.skip_physical_aggregate_schema_check = true;
            Arc::new(SessionStateBuilder::new().with_config(config).build())
        };
        Self { serial: state(1), parallel: state(threads.max(1)) }
    }

    fn state(&self, parallel: bool) -> &SessionState {
        if parallel { &self.parallel } else { &self.serial }
    }

    async fn physical(&self, plan: &LogicalPlan, parallel: bool) -> Result<Arc<dyn ExecutionPlan>> {
        let state = self.state(parallel);
        let optimized = guard::keep_conditions_in_order(state.optimize(plan)?)?;
        let optimized = join_input::hide_facts_from_joins(optimized)?;
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(join_input::JoinInputPlanner)]);
        Ok(planner.create_physical_plan(&optimized, state).await?)
    }

    /// On one thread, the arms of a UNION ALL come one after the other.
    fn stream(&self, plan: &Arc<dyn ExecutionPlan>, parallel: bool) -> Result<Batches> {
        let (plan, context) = (Arc::clone(plan), self.state(parallel).task_ctx());
        let batches = if parallel {
            execute_stream(plan, context)?.boxed()
        } else {
            let partitions = stream::iter(0..plan.output_partitioning().partition_count());
            partitions.map(move |partition| plan.execute(partition, Arc::clone(&context))).try_flatten().boxed()
        };
        Ok(batches.map_err(SqlError::from).try_filter(|batch| std::future::ready(batch.num_rows() > 0)).boxed())
    }
}

/// Runs the relations of one statement.
pub(crate) struct Runner {
    engine: Engine,
    locker: RowLocker,
    is_large: bool,
}

/// A relation that has been planned and started.
pub(crate) struct Running {
    pub logical: LogicalPlan,
    pub physical: Arc<dyn ExecutionPlan>,
    pub batches: Batches,
}

impl Runner {
    pub fn new(engine: &Engine, transaction: &Transaction, footprint: &Footprint) -> Self {
        Self {
            engine: engine.clone(),
            locker: transaction.row_locker(),
            is_large: footprint.rows >= PARALLEL_FROM_ROWS,
        }
    }

    /// The logical and physical plans, and whether they run on several threads.
    async fn plan(&self, rel: &Rel) -> Result<(LogicalPlan, Arc<dyn ExecutionPlan>, bool)> {
        // A plain scan stays on one thread, so its rows come in ROWID order. Locks must not be taken ahead of the reader.
        let combines_rows = rel.contains(|node| {
            matches!(node, Node::Join { .. } | Node::Aggregate { .. } | Node::Sort(..) | Node::Window(..))
        });
        let parallel = self.is_large
            && combines_rows
            && !rel.contains(|node| matches!(node, Node::Lock(..) | Node::Recursive { .. }));
        let logical = Lowering::lower(rel, &self.engine, &self.locker)?;
        let physical = self.engine.physical(&logical, parallel).await?;
        Ok((logical, physical, parallel))
    }

    pub async fn start(&self, rel: &Rel) -> Result<Running> {
        let (logical, physical, parallel) = self.plan(rel).await?;
        Ok(Running { batches: self.engine.stream(&physical, parallel)?, logical, physical })
    }

    /// Rows that need no planning, such as those of INSERT ... VALUES, skip it.
    async fn batches(&self, rel: &Rel) -> Result<Batches> {
        match rel.evaluate_directly()? {
            Some(batches) => Ok(stream::iter(batches).map(Ok).boxed()),
            None => Ok(self.start(rel).await?.batches),
        }
    }
}
