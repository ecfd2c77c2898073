//! Keeping long work off the threads that serve connections, and stopping it when its client no longer waits.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::block_in_place;
use tokio_util::task::AbortOnDropHandle;

use super::{Batches, Engine};
use crate::error::{Result, SqlError};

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

impl Engine {
    /// Starts at once, and stops when the result is dropped. A panic in it fails only its statement.
    pub fn on_workers<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let task = AbortOnDropHandle::new(self.workers.spawn(work));
        async { task.await.map_err(SqlError::internal)? }
    }

    /// With `works_ahead`, the next batch is computed while the reader deals with the last.
    pub(super) fn stream_from_workers(
        self,
        plan: Arc<dyn ExecutionPlan>,
        parallel: bool,
        works_ahead: bool,
    ) -> Batches {
        let (engine, abandon) = (self.clone(), self.planning.abandoned.clone().drop_guard());
        let batches = stream::once(async move { engine.stream(&plan, parallel) }).try_flatten().boxed();
        let step = move |mut batches: Batches| self.on_workers(async { Ok((batches.try_next().await?, batches)) });
        // `Ok` is a step that is running, and `Err` the stream of one that has not been asked for.
        stream::try_unfold((Err(batches), step, abandon), move |(state, step, abandon)| async move {
            let (batch, rest) = state.unwrap_or_else(&step).await?;
            Ok(batch.map(|batch| (batch, (if works_ahead { Ok(step(rest)) } else { Err(rest) }, step, abandon))))
        })
        .boxed()
    }
}
