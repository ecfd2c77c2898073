//! Evaluates a condition that can fail only behind the conditions that guard it.
//!
//! This runs after the optimizer, so that pushing filters down and finding join keys still see plain terms.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_conjunction_owned;

use crate::functions::{can_fail, can_overflow, guard};
use crate::scalar::all_of;

pub(super) fn keep_conditions_in_order(plan: LogicalPlan) -> Result<LogicalPlan> {
    let guard_node = |node: LogicalPlan| {
        let names = NamePreserver::new(&node);
        let is_filter = matches!(node, LogicalPlan::Filter(_));
        node.map_expressions(|expr| {
            if !can_overflow(&expr) {
                return Ok(Transformed::no(expr));
            } else if is_filter && !can_fail(&expr) {
                // The terms stay apart for the sieve, which tries one that overflows again behind the others.
                let terms = split_conjunction_owned(expr).into_iter().map(|term| guard(term, true));
                return Ok(Transformed::yes(all_of(terms.collect::<Result<Vec<_>>>()?)));
            }
            let name = names.save(&expr);
            Ok(Transformed::yes(name.restore(guard(expr, is_filter)?)))
        })
    };
    Ok(plan.transform_up(guard_node)?.data)
}
