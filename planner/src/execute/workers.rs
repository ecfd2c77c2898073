//! Keeping long work off the threads that serve connections, and stopping it when its client no longer waits.

use std::any::Any;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use tokio::task::block_in_place;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::{Batches, Engine};
use crate::error::{Result, SqlError};
use crate::governor::{BatchSize, Task};

pub(crate) async fn at_length<T>(work: impl Future<Output = T>) -> T {
    at_length_if(true, work).await
}

/// Runs work. If it may go a long time between its waits, another thread takes over the other connections meanwhile.
pub async fn at_length_if<T>(is_long: bool, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    poll_fn(
        |context| if is_long { block_in_place(|| work.as_mut().poll(context)) } else { work.as_mut().poll(context) },
    )
    .await
}

/// Makes what DataFusion spawns belong to the task that it is spawned from.
pub(super) fn let_tasks_be_inherited() {
    type Output = Box<dyn Any + Send>;

    struct Inheriting;

    impl JoinSetTracer for Inheriting {
        fn trace_future(&self, work: BoxFuture<'static, Output>) -> BoxFuture<'static, Output> {
            let Some(task) = Task::current() else { return work };
            async move { task.run(work).await }.boxed()
        }

        fn trace_block(&self, work: Box<dyn FnOnce() -> Output + Send>) -> Box<dyn FnOnce() -> Output + Send> {
            let Some(task) = Task::current() else { return work };
            Box::new(move || task.enter(work))
        }
    }

    // A second engine finds it set.
    let _ = set_join_set_tracer(&Inheriting);
}

impl Engine {
    /// Starts at once, and stops when the result is dropped. A panic in it fails only its statement.
    pub fn on_workers<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let abandoned = CancellationToken::new();
        let running = self.as_task(Task::part(abandoned.clone(), Arc::new(BatchSize::new(false))), work);
        let abandon = abandoned.drop_guard();
        running.inspect(|_| drop(abandon))
    }

    pub(super) fn as_task<T, F>(&self, task: Arc<Task>, work: F) -> impl Future<Output = Result<T>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let running = AbortOnDropHandle::new(self.workers.spawn(async move { task.run(work).await }));
        async { running.await.map_err(SqlError::internal)? }
    }

    /// With `works_ahead`, the next batch is computed while the reader deals with the last.
    pub(super) fn stream_from_workers(self, task: Arc<Task>, batches: Batches, works_ahead: bool) -> Batches {
        let step = move |mut batches: Batches| {
            self.as_task(Arc::clone(&task), async { Ok((batches.try_next().await?, batches)) })
        };
        // `Ok` is a step that is running, and `Err` the stream of one that has not been asked for.
        stream::try_unfold((Err(batches), step), move |(state, step)| async move {
            let (batch, rest) = state.unwrap_or_else(&step).await?;
            Ok(batch.map(|batch| (batch, (if works_ahead { Ok(step(rest)) } else { Err(rest) }, step))))
        })
        .boxed()
    }
}
