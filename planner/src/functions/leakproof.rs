//! The expressions that fail on no value, and so give away nothing about a row but their result.

use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::Kernel;
use super::arithmetic::COMPARE_EXACTLY;
use super::cast::NEAREST_DOUBLE;
use super::keys::KEY;
use super::patterns::{HAS_PARTS_IN_ORDER, MATCHES};

/// What comparisons are made of.
const KERNELS: [Kernel; 5] = [KEY, NEAREST_DOUBLE, COMPARE_EXACTLY, HAS_PARTS_IN_ORDER, MATCHES];

/// Whatever is not known to be leakproof is not.
pub(crate) fn is_leakproof(expr: &Expr) -> bool {
    expr.exists(|node| Ok(!is_leakproof_by_itself(node))).is_ok_and(|may_leak| !may_leak)
}

fn is_leakproof_by_itself(node: &Expr) -> bool {
    use Operator::{And, Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq, Or};
    match node {
        Expr::BinaryExpr(BinaryExpr { op, .. }) => {
            matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom | And | Or)
        }
        Expr::ScalarFunction(call) => KERNELS.iter().any(|kernel| kernel.name == call.name()),
        // The binder uses these only to widen a number, and for a short, constant pattern.
        Expr::Cast(_) | Expr::Like(_) => true,
        Expr::Column(_) | Expr::Literal(..) | Expr::Alias(_) | Expr::Not(_) | Expr::InList(_) | Expr::Case(_) => true,
        Expr::IsNull(_) | Expr::IsTrue(_) | Expr::IsFalse(_) | Expr::IsUnknown(_) => true,
        Expr::IsNotNull(_) | Expr::IsNotTrue(_) | Expr::IsNotFalse(_) | Expr::IsNotUnknown(_) => true,
        _ => false,
    }
}
