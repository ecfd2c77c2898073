//! Gives a statement that is to stop the chance to notice, while DataFusion plans it and while its joins run.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, Join, JoinType, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;

use crate::governor::{self, NODE};

/// A rule that looks up before each node, or each plan.
#[derive(Debug)]
pub(super) struct Interruptible<R: ?Sized>(pub Arc<R>);

impl OptimizerRule for Interruptible<dyn OptimizerRule + Send + Sync> {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        governor::spend(NODE * (1 + plan.schema().fields().len()))?;
        // A large constant is not folded into the plan, where it would be copied again and again.
        governor::keeping_small(|| self.0.rewrite(plan, config))
    }
}

impl PhysicalOptimizerRule for Interruptible<dyn PhysicalOptimizerRule + Send + Sync> {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        governor::check()?;
        self.0.optimize(plan, config)
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

/// A task can be dropped only where it yields. DataFusion yields after scans, and a join can make much of one batch.
pub(super) fn yield_after_joins(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let visit = |node: Arc<dyn ExecutionPlan>| {
        Ok(match super::buffers::is_join(&node) {
            true => Transformed::yes(Arc::new(CooperativeExec::new(node)) as _),
            false => Transformed::no(node),
        })
    };
    Ok(plan.transform_up(visit)?.data)
}

/// A join whose condition rejects everything neither yields nor gives a batch, so the condition itself looks up.
pub(super) fn watch_joins(plan: LogicalPlan) -> Result<LogicalPlan> {
    let visit = |node| match node {
        LogicalPlan::Join(mut join) if join.filter.is_some() || only_marks_rows(&join) => {
            let wanted = StillWanted(Signature::nullary(Volatility::Volatile));
            join.filter =
                Some(join.filter.into_iter().fold(ScalarUDF::new_from_impl(wanted).call(Vec::new()), Expr::and));
            Ok(Transformed::yes(LogicalPlan::Join(join)))
        }
        other => Ok(Transformed::no(other)),
    };
    Ok(plan.transform_up(visit)?.data)
}

/// Such a join gives nothing while it goes through all pairs of rows with one key.
fn only_marks_rows(join: &Join) -> bool {
    let gives_pairs = matches!(join.join_type, JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full);
    !gives_pairs && !join.on.is_empty() && !join.null_aware
}

/// True, or an error.
#[derive(Debug, PartialEq, Eq, Hash)]
struct StillWanted(Signature);

impl ScalarUDFImpl for StillWanted {
    fn name(&self) -> &str {
        "not_canceled"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _types: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, _call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        governor::check()?;
        Ok(ColumnarValue::Scalar(true.into()))
    }
}
