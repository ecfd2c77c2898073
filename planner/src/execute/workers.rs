//! Keeping long work off the threads that serve connections, and stopping it when its client no longer waits.

use std::future::poll_fn;
use std::hash::{Hash, Hasher};
use std::pin::pin;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    ColumnarValue, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::block_in_place;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::{Batches, Engine};
use crate::error::{Result, SqlError, SqlState};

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
        let (engine, abandon) = (self.clone(), self.abandoned.clone().drop_guard());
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

/// A task can be stopped only where it yields. DataFusion yields after scans, and a join can make much of one batch.
pub(super) fn yield_after_joins(plan: Arc<dyn ExecutionPlan>) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
    let visit = |node: Arc<dyn ExecutionPlan>| {
        Ok(match node.children().len() > 1 && node.name().contains("Join") || node.name() == "RecursiveQueryExec" {
            true => Transformed::yes(Arc::new(CooperativeExec::new(node)) as _),
            false => Transformed::no(node),
        })
    };
    Ok(plan.transform_up(visit)?.data)
}

/// A join whose condition rejects everything neither yields nor gives a batch, so the condition itself looks up.
pub(super) fn watch_joins(plan: LogicalPlan, abandoned: &CancellationToken) -> datafusion::error::Result<LogicalPlan> {
    let visit = |node| match node {
        LogicalPlan::Join(mut join) if join.filter.is_some() => {
            let wanted =
                StillWanted { abandoned: abandoned.clone(), signature: Signature::nullary(Volatility::Volatile) };
            join.filter = join.filter.map(|filter| ScalarUDF::new_from_impl(wanted).call(Vec::new()).and(filter));
            Ok(Transformed::yes(LogicalPlan::Join(join)))
        }
        other => Ok(Transformed::no(other)),
    };
    Ok(plan.transform_up(visit)?.data)
}

/// True, or an error.
#[derive(Debug)]
struct StillWanted {
    abandoned: CancellationToken,
    signature: Signature,
}

impl PartialEq for StillWanted {
    fn eq(&self, _other: &Self) -> bool {
        true
    }
}

impl Eq for StillWanted {}

impl Hash for StillWanted {
    fn hash<H: Hasher>(&self, _state: &mut H) {}
}

impl ScalarUDFImpl for StillWanted {
    fn name(&self) -> &str {
        "not_canceled"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _types: &[DataType]) -> datafusion::error::Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, _call: ScalarFunctionArgs) -> datafusion::error::Result<ColumnarValue> {
        match self.abandoned.is_cancelled() {
            true => Err(SqlState::QueryCanceled.error("the statement was canceled").into()),
            false => Ok(ColumnarValue::Scalar(true.into())),
        }
    }
}
