//! Keeps `b <> 0 AND a / b > 1` from dividing by zero.
//!
//! DataFusion evaluates both sides of AND and OR on a whole batch. Where a term can fail, it is moved into a CASE, which
//! evaluates it only for the rows that the other terms leave undecided. This runs after the optimizer, so that pushing
//! filters down and finding join keys still see plain terms.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{split_binary_owned, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};

use crate::functions::{can_fail, can_overflow};
use crate::scalar::{Scalar, all_of, any_of, case};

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

/// `only_truth_counts` is whether false and NULL mean the same, as in a filter.
pub(crate) fn guard(expr: Expr, only_truth_counts: bool) -> Result<Expr> {
    let (Expr::BinaryExpr(BinaryExpr { op: operator @ (Operator::And | Operator::Or), .. }), true) =
        (&expr, can_overflow(&expr))
    else {
        return Ok(expr.map_children(|child| guard(child, false).map(Transformed::yes))?.data);
    };
    let is_and = *operator == Operator::And;
    let join = |terms: Vec<Expr>| if is_and { all_of(terms) } else { any_of(terms) };
    let (risky, safe): (Vec<_>, Vec<_>) =
        split_binary_owned(expr.clone(), *operator).into_iter().partition(can_overflow);
    let risky = risky.into_iter().map(|term| guard(term, only_truth_counts)).collect::<Result<Vec<_>>>()?;
    let terms: Vec<_> = (!safe.is_empty()).then(|| join(safe)).into_iter().chain(risky).collect();
    let decides = |term: &Expr| match (is_and, only_truth_counts) {
        (true, true) => term.clone().is_not_true(),
        (true, false) => term.clone().is_false(),
        (false, _) => term.clone(),
    };
    let deciding = terms[..terms.len() - 1].iter().map(|term| (decides(term), Scalar::bool(!is_and).expr));
    // A row that gets this far has passed every earlier term, so evaluating them again cannot fail.
    let rest = if only_truth_counts { terms[terms.len() - 1].clone() } else { join(terms.clone()) };
    Ok(case(deciding, Some(rest)))
}
