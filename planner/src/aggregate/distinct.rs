//! `COUNT(DISTINCT x)` for each of many groups.
//!
//! For all but integers, DataFusion gives each group a set of its own, with tens of kilobytes that it does not count.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan};

use super::gather;

/// Runs after the optimizer, which may have turned the distinct values into groups.
pub(crate) fn count_by_gathering(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Aggregate(node) = &plan else { return Ok(Transformed::no(plan)) };
    let replace = |expr: Expr| match &expr {
        Expr::AggregateFunction(call)
            if call.params.distinct
                && call.func.name() == "count"
                && let [value] = call.params.args.as_slice()
                && !value.get_type(node.input.schema()).as_ref().is_ok_and(DataType::is_integer) =>
        {
            Ok(Transformed::yes(gather::count_distinct(value.clone())))
        }
        _ => Ok(Transformed::no(expr)),
    };
    let is_distinct = |expr: &Expr| Ok(matches!(expr, Expr::AggregateFunction(call) if call.params.distinct));
    if node.group_expr.is_empty() || !node.aggr_expr.iter().any(|call| call.exists(is_distinct).unwrap_or(false)) {
        return Ok(Transformed::no(plan));
    }
    let named = |call: &Expr| call.clone().transform_up(replace)?.data.alias_if_changed(call.schema_name().to_string());
    let calls = node.aggr_expr.iter().map(named).collect::<Result<_>>()?;
    Ok(Transformed::yes(LogicalPlan::Aggregate(Aggregate::try_new(
        std::sync::Arc::clone(&node.input),
        node.group_expr.clone(),
        calls,
    )?)))
}
