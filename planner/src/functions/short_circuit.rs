//! Keeps `b <> 0 AND a / b > 1` from dividing by zero.
//!
//! DataFusion evaluates both sides of AND and OR on a whole batch. Where a term can fail, it is moved into a CASE, which
//! evaluates it only for the rows that the other terms leave undecided.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::can_overflow;
use super::operands::{Operands, close, may_be_copied};
use crate::scalar::{Scalar, all_of, any_of, case};

/// `only_truth_counts` is whether false and NULL mean the same, as in a filter.
pub(crate) fn guard(expr: Expr, only_truth_counts: bool) -> Result<Expr> {
    guard_closed(close(expr)?, only_truth_counts)
}

fn guard_closed(expr: Expr, only_truth_counts: bool) -> Result<Expr> {
    let operator = match &expr {
        Expr::BinaryExpr(BinaryExpr { op: operator @ (Operator::And | Operator::Or), .. }) if can_overflow(&expr) => {
            *operator
        }
        _ => return Ok(expr.map_children(|child| guard_closed(child, false).map(Transformed::yes))?.data),
    };
    let is_and = operator == Operator::And;
    let join = |terms: Vec<Expr>| if is_and { all_of(terms) } else { any_of(terms) };
    let (risky, safe): (Vec<_>, Vec<_>) = split_binary_owned(expr, operator).into_iter().partition(can_overflow);
    let risky = risky.into_iter().map(|term| guard_closed(term, only_truth_counts)).collect::<Result<Vec<_>>>()?;
    let mut terms: Vec<_> = (!safe.is_empty()).then(|| join(safe)).into_iter().chain(risky).collect();
    let decides = |term: &Expr| {
        let test = match (is_and, only_truth_counts) {
            (true, true) => term.clone().is_not_true(),
            (true, false) => term.clone().is_false(),
            (false, _) => term.clone(),
        };
        (test, Scalar::bool(!is_and).expr)
    };
    let last = terms.pop().unwrap_or_else(|| Scalar::bool(is_and).expr);
    if only_truth_counts {
        return Ok(case(terms.iter().map(decides), Some(last)));
    }
    // A row that gets past the earlier terms reads them again, since one of them may be NULL.
    let before = |earlier: &[Expr], later: Expr| {
        case(earlier.iter().map(decides), Some(join(earlier.iter().cloned().chain([later]).collect())))
    };
    terms.chunk_by(|a, b| may_be_copied(a) && may_be_copied(b)).rev().try_fold(last, |later, earlier| match earlier {
        [only] => {
            let mut only = Scalar::predicate(only.clone());
            close(Operands::of([&mut only]).around_test(before(&[only.expr], later)))
        }
        _ => Ok(before(earlier, later)),
    })
}
