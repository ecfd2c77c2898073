//! How large a relation's plan will be. A shared relation is planned for each of its readers, so it can be far larger.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;

use crate::error::{Result, SqlState};
use crate::governor::{self, deepest_nesting};

/// What planning spends on an operator and on a node of an expression, and how many copies of a constant it holds.
const OPERATOR_BYTES: usize = 4 << 10;
const EXPRESSION_BYTES: usize = 512;
const COPIES: usize = 4;
/// A level of a statement's text becomes several of its plan.
const DEPTH_PER_LEVEL: usize = 4;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Size {
    pub operators: usize,
    pub bytes: usize,
    /// With the expressions on the way, which the optimizer may put into each other.
    depth: usize,
}

impl Size {
    /// A spool is planned apart, and once.
    pub(super) fn of(inputs: impl Iterator<Item = Self>, expressions: &[&Expr], is_spool: bool) -> Self {
        let (mut bytes, mut size) = (OPERATOR_BYTES, Self::default());
        let depth = expressions.iter().map(|expr| measure(expr, &mut bytes)).max().unwrap_or(0);
        for input in inputs {
            size.depth = size.depth.max(input.depth);
            if !is_spool {
                size.operators = size.operators.saturating_add(input.operators);
                bytes = bytes.saturating_add(input.bytes);
            }
        }
        Self { operators: size.operators.saturating_add(1), bytes, depth: size.depth + depth + 1 }
    }

    pub(super) fn check_depth(self) -> Result<()> {
        let most = DEPTH_PER_LEVEL * deepest_nesting();
        if self.depth > most {
            let error =
                SqlState::StatementTooComplex.error(format!("the statement's plan is more than {most} steps deep"));
            return Err(error.hint("Put a part of its result in a temporary table."));
        }
        Ok(())
    }

    /// Fails if the relation cannot be planned.
    pub(super) fn check(self) -> Result<()> {
        self.check_depth().and_then(|()| governor::check_room(self.bytes))
    }
}

/// Its depth. A plain column costs nothing, since most of those are never planned.
fn measure(expr: &Expr, bytes: &mut usize) -> usize {
    let mut depth = 0;
    match expr {
        Expr::Column(_) => return 0,
        Expr::Literal(value, _) => *bytes += COPIES * value.size(),
        _ => drop(expr.apply_children(|child| {
            depth = depth.max(measure(child, bytes));
            Ok(TreeNodeRecursion::Continue)
        })),
    }
    *bytes += EXPRESSION_BYTES;
    depth + 1
}
