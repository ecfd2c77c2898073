//! DataFusion's rule that pushes filters down, with each filter in the form that the rule takes for granted.
//!
//! The rule keeps only the narrowest of several comparisons of a column with constants. It compares them rightly only if
//! each constant stands on the right and is not NULL, and pushing a filter through a projection can undo both:
//! `z = k` above `1 AS z` becomes `1 = k`, which it takes to contradict `k = 1`.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::utils::{split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, JoinType, LogicalPlan, Operator};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use crate::operators::screen_of;
use crate::scalar::{Scalar, all_of, binary};

#[derive(Debug)]
pub(super) struct PushDownFilters;

impl OptimizerRule for PushDownFilters {
    fn name(&self) -> &str {
        "push_down_filter"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let plan = in_usual_form(plan)?;
        let (mut below, mut terms) = (&plan, Vec::new());
        while let LogicalPlan::Filter(filter) = below {
            terms.splice(..0, split_conjunction(&filter.predicate));
            below = &filter.input;
        }
        let Some(screen) = screen_of(below) else { return PushDownFilter::new().rewrite(plan, config) };
        // The rule would go by columns alone, and let `1 / 0 = 1` through.
        let (admitted, kept): (Vec<_>, Vec<_>) = terms.into_iter().cloned().partition(|term| screen.admits(term));
        if admitted.is_empty() {
            return Ok(Transformed::no(plan));
        }
        let within = filtered(below.inputs()[0].clone(), admitted)?;
        filtered(below.with_new_exprs(Vec::new(), vec![within])?, kept).map(Transformed::yes)
    }
}

fn filtered(plan: LogicalPlan, terms: Vec<Expr>) -> Result<LogicalPlan> {
    if terms.is_empty() { Ok(plan) } else { Filter::try_new(all_of(terms), Arc::new(plan)).map(LogicalPlan::Filter) }
}

/// The rule merges a filter with those right below it, so they get the form too.
fn in_usual_form(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Filter(Filter { predicate, mut input, .. }) = plan else { return Ok(plan) };
    if matches!(*input, LogicalPlan::Filter(_)) {
        input = Arc::new(in_usual_form(Arc::unwrap_or_clone(input))?);
    }
    let terms = split_conjunction_owned(predicate).into_iter().map(|term| match term {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_comparison(op) => {
            match ([&left, &right].map(|side| side.as_literal().map(|value| value.is_null())), op.swap()) {
                ([Some(true), _] | [_, Some(true)], _) => Scalar::bool(false).expr,
                ([Some(_), None], Some(swapped)) => binary(*right, swapped, *left),
                _ => binary(*left, op, *right),
            }
        }
        other => other,
    });
    Filter::try_new(all_of(terms), input).map(LogicalPlan::Filter)
}

fn is_comparison(operator: Operator) -> bool {
    matches!(operator, Operator::Eq | Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq)
}

/// Makes a filter the condition of the inner join below it. Without the optimizer, that is all that a filter is moved.
pub(super) fn join_on_filter(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match &plan {
        LogicalPlan::Filter(Filter { predicate, input, .. })
            if let LogicalPlan::Join(join) = &**input
                && (join.join_type, &join.filter) == (JoinType::Inner, &None) =>
        {
            let mut join = join.clone();
            join.filter = Some(predicate.clone());
            Ok(Transformed::yes(LogicalPlan::Join(join)))
        }
        _ => Ok(Transformed::no(plan)),
    }
}
