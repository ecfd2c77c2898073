//! Planning and running the relations of one statement.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use fmgate_storage::{RowLocker, Transaction};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::direct::Direct;
use super::{Batches, Engine, at_length_if, stream_of};
use crate::bind::Footprint;
use crate::error::{Result, SqlState};
use crate::governor::{self, BatchSize, Task};
use crate::relation::{Lowering, Node, Rel};

/// A statement that reads fewer rows than this is faster on one thread.
const PARALLEL_FROM_ROWS: u64 = 65_536;
/// Some of DataFusion's rules cannot be interrupted, and may take long over a relation of this many bytes.
const LONG_PLANNING_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Runner {
    pub(super) engine: Engine,
    pub(super) locker: RowLocker,
    pub is_large: bool,
}

/// The physical plan that a relation runs by. It is replaced if the relation starts again.
pub(crate) type PlanInUse = Arc<Mutex<Arc<dyn ExecutionPlan>>>;

/// A relation that has been planned. It runs as its batches are read.
pub(crate) struct Running {
    pub logical: LogicalPlan,
    pub physical: PlanInUse,
    pub batches: Batches,
}

/// One try at a relation. Dropping it stops its work.
struct Attempt {
    batches: Batches,
    batch_size: Arc<BatchSize>,
    task: Arc<Task>,
    _abandon: DropGuard,
}

impl Attempt {
    /// Stops it, and waits until its threads have let go of their memory.
    async fn give_up(self) {
        let task = Arc::downgrade(&self.task);
        drop(self);
        while task.strong_count() > 0 {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }
}

impl Runner {
    pub fn new(engine: &Engine, transaction: &Transaction, footprint: &Footprint, optimizes: bool) -> Self {
        let mut engine = engine.clone();
        engine.planning.optimizes = optimizes;
        Self { engine, locker: transaction.row_locker(), is_large: footprint.rows >= PARALLEL_FROM_ROWS }
    }

    pub async fn start(&self, rel: &Rel) -> Result<Running> {
        let (logical, physical, attempt) = self.attempt(rel, BatchSize::new(!locks_rows(rel))).await?;
        let physical = Arc::new(Mutex::new(physical));
        let again = Some((self.clone(), rel.clone(), Arc::clone(&physical)));
        let next = |(mut attempt, again): (Attempt, Option<(Self, Rel, PlanInUse)>)| async move {
            let batch = match again {
                Some((runner, rel, plan)) => {
                    let first;
                    (first, attempt) = Box::pin(runner.first_batch(&rel, attempt, &plan)).await?;
                    first
                }
                None => attempt.batches.try_next().await?,
            };
            Ok(batch.map(|batch| (batch, (attempt, None))))
        };
        Ok(Running { logical, physical, batches: stream::try_unfold((attempt, again), next).boxed() })
    }

    /// Starts again with smaller batches for as long as that may help.
    async fn first_batch(
        &self,
        rel: &Rel,
        mut attempt: Attempt,
        plan: &PlanInUse,
    ) -> Result<(Option<RecordBatch>, Attempt)> {
        loop {
            let error = match attempt.batches.try_next().await {
                Ok(batch) => return Ok((batch, attempt)),
                Err(error) => error,
            };
            let smaller = attempt.batch_size.smaller().filter(|_| error.state == SqlState::OutOfMemory).ok_or(error)?;
            attempt.give_up().await;
            let physical;
            (_, physical, attempt) = self.attempt(rel, smaller).await?;
            *plan.lock() = physical;
        }
    }

    async fn attempt(
        &self,
        rel: &Rel,
        batch_size: BatchSize,
    ) -> Result<(LogicalPlan, Arc<dyn ExecutionPlan>, Attempt)> {
        // A plain scan stays on one thread, so its rows come in ROWID order. Locks must not be taken ahead of the reader.
        let combines_rows = rel.contains(|node| {
            matches!(node, Node::Join { .. } | Node::Aggregate { .. } | Node::Sort(..) | Node::Window(..))
        });
        let locks = locks_rows(rel);
        let parallel =
            self.is_large && combines_rows && !locks && !rel.contains(|node| matches!(node, Node::Recursive { .. }));
        let (mut engine, abandoned) = (self.engine.clone(), CancellationToken::new());
        engine.planning.batch_rows = batch_size.rows;
        let batch_size = Arc::new(batch_size);
        let (task, abandon) = (Task::part(abandoned.clone(), Arc::clone(&batch_size)), abandoned.drop_guard());

        let (planner, rel, locker) = (engine.clone(), rel.clone(), self.locker.clone());
        let is_long = rel.size.bytes > LONG_PLANNING_BYTES;
        let mut planning = Box::pin(async move {
            let logical = Lowering::lower(&rel, &planner, &locker)?;
            let physical = planner.physical(&logical, parallel).await?;
            Ok((logical, physical))
        });
        let planning = poll_fn(move |context| {
            governor::interruptible(|| planning.as_mut().poll(context)).unwrap_or_else(|error| Poll::Ready(Err(error)))
        });
        let (logical, physical) = engine.as_task(Arc::clone(&task), at_length_if(is_long, planning)).await?;

        let (starter, plan, size) = (engine.clone(), Arc::clone(&physical), Arc::clone(&batch_size));
        let batches = stream::once(async move { starter.stream(&plan, parallel) }).try_flatten();
        let batches = batches.inspect_ok(move |_| size.settle()).boxed();
        let batches = engine.stream_from_workers(Arc::clone(&task), batches, !locks);
        Ok((logical, physical, Attempt { batches, batch_size, task, _abandon: abandon }))
    }

    /// The relation's rows, if it takes the direct path.
    pub(super) fn direct(&self, rel: &Rel) -> Result<Option<Result<RecordBatch>>> {
        let is_quick = self.engine.planning.optimizes && rel.size.bytes <= LONG_PLANNING_BYTES;
        let direct = if is_quick { Direct::of(rel)? } else { None };
        governor::interruptible(|| direct.and_then(|direct| governor::if_small(|| direct.rows())))
    }

    pub async fn batches(&self, rel: &Rel) -> Result<Batches> {
        match self.direct(rel)? {
            Some(rows) => Ok(stream_of(rows)),
            None => Ok(self.start(rel).await?.batches),
        }
    }
}

fn locks_rows(rel: &Rel) -> bool {
    rel.contains(|node| matches!(node, Node::Lock(..)))
}
