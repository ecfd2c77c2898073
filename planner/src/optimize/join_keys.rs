//! Finding the keys in a join's condition, which make it a hash join.
//!
//! A join has one flag that says whether NULL keys match. DataFusion's rules set it early, and then add plain equalities
//! to such a join or merge it with others. So until they have run, `IS NOT DISTINCT FROM` stays a mere condition.

use datafusion::common::NullEquality;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::utils::{can_hash, conjunction, find_valid_equijoin_key_pair, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Join, JoinType, LogicalPlan, Operator};

pub(super) fn find_equalities(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Join(mut join) = plan else { return Ok(Transformed::no(plan)) };
    let keys = take_pairs(&mut join, Operator::Eq)?;
    let is_changed = !keys.is_empty();
    join.on.extend(keys);
    Ok(Transformed::new_transformed(LogicalPlan::Join(join), is_changed))
}

pub(super) fn find_keys_with_nulls(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut join = match plan {
        // An inner join that has plain keys is worth more as one of those whose order is free.
        LogicalPlan::Join(join) if join.join_type != JoinType::Inner || join.on.is_empty() => join,
        _ => return Ok(Transformed::no(plan)),
    };
    let keys = take_pairs(&mut join, Operator::IsNotDistinctFrom)?;
    if !keys.is_empty() {
        let present = join.on.iter().map(|(left, _)| left.clone().is_not_null());
        join.filter = conjunction(present.chain(join.filter));
        join.null_equality = NullEquality::NullEqualsNull;
        join.on.extend(keys);
    }
    Ok(Transformed::yes(LogicalPlan::Join(join)))
}

/// Takes the terms out of the condition that compare one side with the other by this operator.
fn take_pairs(join: &mut Join, operator: Operator) -> Result<Vec<(Expr, Expr)>> {
    let (mut pairs, mut rest) = (Vec::new(), Vec::new());
    for term in join.filter.iter().cloned().flat_map(split_conjunction_owned) {
        let pair = match &term {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if *op == operator && !term.is_volatile() => {
                find_valid_equijoin_key_pair(left, right, join.left.schema(), join.right.schema())?
            }
            _ => None,
        };
        match pair {
            Some(pair) if can_hash(&pair.0.get_type(join.left.schema())?) => pairs.push(pair),
            _ => rest.push(term),
        }
    }
    if !pairs.is_empty() {
        join.filter = conjunction(rest);
    }
    Ok(pairs)
}
