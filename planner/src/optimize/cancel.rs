//! Stopping a join soon after its client has stopped waiting for it.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    ColumnarValue, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use tokio_util::sync::CancellationToken;

use crate::error::SqlState;

/// A task can be stopped only where it yields. DataFusion yields after scans, and a join can make much of one batch.
pub(super) fn yield_after_joins(plan: Arc<dyn ExecutionPlan>) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
    let visit = |node: Arc<dyn ExecutionPlan>| {
        Ok(match super::buffers::is_join(&node) {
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
