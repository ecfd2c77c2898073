//! `COUNT(DISTINCT x)` for each of many groups.
//!
//! For all but integers, DataFusion gives each group a set of its own, with tens of kilobytes that it does not count.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::functions_aggregate::count::count;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan};

use super::gather;

const VALUE: &str = "distinct value";

/// Runs after the optimizer, which would not know the new aggregates.
pub(crate) fn replace_distinct_counts(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Aggregate(node) = &plan else { return Ok(Transformed::no(plan)) };
    let counted = |call: &Expr| match call.clone().unalias_nested().data {
        Expr::AggregateFunction(mut call) if call.params.distinct && call.func.name() == "count" => {
            let is_integer =
                |value: &Expr| value.get_type(node.input.schema()).as_ref().is_ok_and(DataType::is_integer);
            call.params.args.pop().filter(|value| !is_integer(value))
        }
        _ => None,
    };
    let values: Vec<_> = node.aggr_expr.iter().map(counted).collect();
    if node.group_expr.is_empty() || values.iter().all(Option::is_none) {
        return Ok(Transformed::no(plan));
    }
    let (mut input, name) = (Arc::clone(&node.input), |call: &Expr| call.schema_name().to_string());
    let calls = match (node.aggr_expr.as_slice(), values.as_slice()) {
        // As groups of their own, the values can go to the disk.
        ([call], [Some(value)]) if node.group_expr.iter().all(|key| matches!(key, Expr::Column(_))) => {
            let keys = node.group_expr.iter().cloned().chain([value.clone().alias(VALUE)]).collect();
            input = Arc::new(LogicalPlan::Aggregate(Aggregate::try_new(input, keys, Vec::new())?));
            vec![count(Expr::Column(Column::new_unqualified(VALUE))).alias(name(call))]
        }
        (calls, _) => {
            let gathered = |(call, value): (&Expr, &Option<Expr>)| match value {
                Some(value) => gather::count_distinct(value.clone()).alias(name(call)),
                None => call.clone(),
            };
            calls.iter().zip(&values).map(gathered).collect()
        }
    };
    Ok(Transformed::yes(LogicalPlan::Aggregate(Aggregate::try_new(input, node.group_expr.clone(), calls)?)))
}
