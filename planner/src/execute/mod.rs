//! Running plans on DataFusion.

mod direct;
pub(crate) mod explain;
mod load;
mod memory;
mod row_locks;
mod runner;
mod source;
mod spill;
mod upsert;
mod workers;
mod write;

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::runtime::Handle;

pub(crate) use self::direct::MOST_DIRECT_ROWS;
pub use self::load::Load;
pub use self::memory::Allotment;
pub(crate) use self::row_locks::scan_name;
pub(crate) use self::runner::Runner;
pub(crate) use self::source::Source;
pub(crate) use self::workers::at_length;
pub use self::workers::at_length_if;
use crate::error::{Result, SqlError};
use crate::governor::{self, BATCH_ROWS};
use crate::operators::{context_with, in_turn};
use crate::optimize::{Planning, logical_rules, physical_rules};

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// What all statements together may use.
pub struct Resources {
    /// The threads that plan and compute. They are not those that serve connections.
    pub workers: Handle,
    /// How many of them one query may keep busy.
    pub threads: usize,
    /// The memory of sorts, joins, aggregates and held results.
    pub memory_bytes: usize,
    /// The size of one value.
    pub value_bytes: usize,
    /// Where sorts and aggregates go on when that memory is used up.
    pub spill_folder: PathBuf,
}

/// DataFusion, set up once for the whole server. It holds no tables, functions or connection state: a plan carries its own.
#[derive(Debug, Clone)]
pub struct Engine {
    serial: Arc<SessionState>,
    parallel: Arc<SessionState>,
    /// For one thread, and without the optimizer.
    plain: Arc<SessionState>,
    workers: Handle,
    /// That of the relation which this copy runs.
    planning: Planning,
}

impl Engine {
    /// The server's one engine.
    pub fn new(resources: Resources) -> Result<Self> {
        crate::functions::size::set_limit(resources.value_bytes);
        governor::set_memory_budget(resources.memory_bytes);
        workers::let_tasks_be_inherited();
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(memory::Budget::new(resources.memory_bytes)))
            .with_disk_manager_builder(
                DiskManagerBuilder::default()
                    .with_temp_file_factory(Arc::new(spill::SpillFolder::new(resources.spill_folder))),
            )
            .build_arc()?;
        let state = |partitions, optimizes| {
            let config =
                crate::optimize::config(partitions).with_sort_spill_reservation_bytes(memory::SORT_RESERVE_BYTES);
            let builder = SessionStateBuilder::new().with_config(config).with_runtime_env(Arc::clone(&runtime));
            Arc::new(
                builder
                    .with_optimizer_rules(logical_rules(optimizes))
                    .with_physical_optimizer_rules(physical_rules(optimizes))
                    .build(),
            )
        };
        let (serial, parallel, plain) = (state(1, true), state(resources.threads.max(1), true), state(1, false));
        let planning = Planning { optimizes: true, reruns: false, batch_rows: BATCH_ROWS };
        Ok(Self { serial, parallel, plain, workers: resources.workers, planning })
    }

    fn state(&self, parallel: bool) -> &SessionState {
        match (self.planning.optimizes, parallel) {
            (false, _) => &self.plain,
            (true, false) => &self.serial,
            (true, true) => &self.parallel,
        }
    }

    async fn physical(&self, plan: &LogicalPlan, parallel: bool) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(crate::optimize::physical(plan, self.state(parallel), &self.planning).await?)
    }

    /// On one thread, the arms of a UNION ALL come one after the other.
    fn stream(&self, plan: &Arc<dyn ExecutionPlan>, parallel: bool) -> Result<Batches> {
        let state = self.state(parallel);
        let config = state.config().clone().with_batch_size(self.planning.batch_rows);
        let context = context_with(config, Arc::clone(state.runtime_env()));
        Ok(with_rows(if parallel {
            execute_stream(Arc::clone(plan), context)?.boxed()
        } else {
            in_turn(plan, &context)
        }))
    }
}

/// The batches that are not empty.
fn with_rows(batches: BoxStream<'static, datafusion::error::Result<RecordBatch>>) -> Batches {
    batches.map_err(SqlError::from).try_filter(|batch| std::future::ready(batch.num_rows() > 0)).boxed()
}

pub(crate) fn stream_of(rows: Result<RecordBatch>) -> Batches {
    stream::iter(Some(rows).filter(|rows| !rows.as_ref().is_ok_and(|rows| rows.num_rows() == 0))).boxed()
}
