//! Keeps the sorts whose order shows, as operators that DataFusion cannot drop, and leaves out the others.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::internal_err;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr};

use crate::aggregate::gather;
use crate::operators::{self, Sort, SortKey};

pub(super) fn settle(plan: LogicalPlan) -> Result<LogicalPlan> {
    settle_within(plan, true)
}

fn settle_within(plan: LogicalPlan, order_shows: bool) -> Result<LogicalPlan> {
    let shows_below = match &plan {
        LogicalPlan::Sort(_) | LogicalPlan::Join(_) => false,
        LogicalPlan::Limit(_) => true,
        LogicalPlan::Aggregate(node) => {
            node.aggr_expr.iter().any(|call| call.exists(|part| Ok(gather::shows_order(part))).unwrap_or(true))
        }
        node => operators::operator_of(node).map_or(order_shows, |operator| operator.shows_order(order_shows)),
    };
    match plan.map_children(|child| settle_within(child, shows_below).map(Transformed::yes))?.data {
        LogicalPlan::Sort(sort) if order_shows || sort.fetch.is_some() => {
            let keys = sort.expr.iter().map(key_of).collect::<Result<_>>()?;
            operators::over(Sort { keys, fetch: sort.fetch }, vec![Arc::unwrap_or_clone(sort.input)])
        }
        LogicalPlan::Sort(sort) => Ok(Arc::unwrap_or_clone(sort.input)),
        other => Ok(other),
    }
}

fn key_of(key: &SortExpr) -> Result<SortKey> {
    let Expr::Column(column) = &key.expr else { return internal_err!("a sort key is not a column") };
    let options = SortOptions { descending: !key.asc, nulls_first: key.nulls_first };
    Ok(SortKey { column: column.name.clone(), options })
}
