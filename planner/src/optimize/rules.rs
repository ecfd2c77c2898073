//! DataFusion 55's rules, less the false conclusions that they would draw.
//!
//! - It takes `k` for unique in `(SELECT DISTINCT k FROM a) JOIN b GROUP BY k, b.v`, and above an unnest of groups. It
//!   would then drop sort keys, group keys and whole joins. So no rule sees what determines what.
//! - It folds `k IN (1, 2) AND k IN (3, 4)` to false, and `k NOT IN (1, 2) OR k NOT IN (3, 4)` to true, although both
//!   are NULL where `k` is. So one of two such lists is hidden from it.
//! - It mixes join keys whose NULLs match with others. `join_keys` and `joins` take the place of those rules.
//! - It compares a column's bounds wrongly when it pushes filters down. See `filters`.
//!
//! Of its physical rules, only those that are named here run. One of the others answers aggregates from statistics, by
//! which a column of NULLs has one distinct value, and one moves `random()`. The rest are about sorts and windows.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, FunctionalDependencies};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};
use datafusion::optimizer::{ApplyOrder, Optimizer, OptimizerConfig, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;

use super::cancel::Interruptible;
use super::filters::{PushDownFilters, join_on_filter};
use super::join_keys::find_equalities;
use crate::context::Locale;
use crate::functions::Kernel;
use crate::scalar::{Scalar, binary};
use crate::types::Type;

const HIDDEN: Kernel = Kernel::total("as is", |args| args.expanded(0));

/// Without `optimizes`, only what keeps a join from trying every pair of rows.
pub(crate) fn logical_rules(optimizes: bool) -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    if !optimizes {
        let rules = [EachNode("join_on_filter", join_on_filter), EachNode("find_equalities", find_equalities)];
        return rules.into_iter().map(|rule| Arc::new(rule) as _).collect();
    }
    let with_help = |rule: Arc<dyn OptimizerRule + Send + Sync>| match rule.name() {
        "eliminate_join" | "eliminate_duplicated_expr" | "eliminate_cross_join" => Vec::new(),
        "extract_equijoin_predicate" => vec![Arc::new(EachNode("find_equalities", find_equalities)) as _],
        "push_down_filter" => {
            vec![Arc::new(PushDownFilters) as _, Arc::new(EachNode("find_equalities", find_equalities)) as _]
        }
        "optimize_projections" => vec![Arc::new(EachNode("forget_dependencies", forget_dependencies)), rule],
        "simplify_expressions" => vec![Arc::new(EachNode("keep_lists_apart", keep_lists_apart)), rule],
        _ => vec![rule],
    };
    Optimizer::new().rules.into_iter().flat_map(with_help).map(|rule| Arc::new(Interruptible(rule)) as _).collect()
}

pub(crate) fn physical_rules(optimizes: bool) -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    const NEEDED: [&str; 4] = ["join_selection", "EnsureRequirements", "EnsureCooperative", "SanityCheckPlan"];
    const FASTER: [&str; 4] =
        ["LimitedDistinctAggregation", "CombinePartialFinalAggregate", "ProjectionPushdown", "LimitPushdown"];
    let is_wanted = |name: &str| NEEDED.contains(&name) || optimizes && FASTER.contains(&name);
    PhysicalOptimizer::new()
        .rules
        .into_iter()
        .filter(|rule| is_wanted(rule.name()))
        .map(|rule| Arc::new(Interruptible(rule)) as _)
        .collect()
}

#[derive(Debug)]
struct EachNode(&'static str, fn(LogicalPlan) -> Result<Transformed<LogicalPlan>>);

impl OptimizerRule for EachNode {
    fn name(&self) -> &str {
        self.0
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(&self, plan: LogicalPlan, _config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        self.1(plan)
    }
}

fn forget_dependencies(mut plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = match &mut plan {
        node if node.schema().functional_dependencies().is_empty() => return Ok(Transformed::no(plan)),
        LogicalPlan::Projection(node) => &mut node.schema,
        LogicalPlan::Aggregate(node) => &mut node.schema,
        LogicalPlan::Join(node) => &mut node.schema,
        LogicalPlan::Union(node) => &mut node.schema,
        LogicalPlan::Unnest(node) => &mut node.schema,
        _ => return Ok(Transformed::no(plan)),
    };
    *schema = Arc::new(DFSchema::clone(schema).with_functional_dependencies(FunctionalDependencies::empty())?);
    Ok(Transformed::yes(plan))
}

fn keep_lists_apart(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let (names, is_filter) = (NamePreserver::new(&plan), matches!(plan, LogicalPlan::Filter(_) | LogicalPlan::Join(_)));
    plan.map_expressions(|expr| {
        if !expr.exists(|node| Ok(as_connective(node).is_some()))? {
            return Ok(Transformed::no(expr));
        }
        let name = names.save(&expr);
        Ok(apart(expr, is_filter, &mut Listed::new())?.update_data(|expr| name.restore(expr)))
    })
}

fn as_connective(expr: &Expr) -> Option<Operator> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op: operator @ (Operator::And | Operator::Or), .. }) => Some(*operator),
        _ => None,
    }
}

/// How many values a column is said to have (`true`) or not to have. Two can be simplified into a list.
type Listed = HashMap<(Column, bool), usize>;

/// `only_truth_counts` is whether false and NULL mean the same. What `expr` says of columns is added to `listed`.
fn apart(expr: Expr, only_truth_counts: bool, listed: &mut Listed) -> Result<Transformed<Expr>> {
    let mut note = |subject: &Expr, has: bool, values: usize| {
        subject.column_refs().into_iter().for_each(|read| *listed.entry((read.clone(), has)).or_default() += values);
    };
    match &expr {
        Expr::InList(test) => note(&test.expr, !test.negated, 2),
        Expr::BinaryExpr(BinaryExpr { op: operator @ (Operator::Eq | Operator::NotEq), .. }) => {
            note(&expr, *operator == Operator::Eq, 1);
        }
        _ => {}
    }
    let operator = as_connective(&expr);
    let (operator, left, right) = match (operator, expr) {
        (Some(operator), Expr::BinaryExpr(BinaryExpr { left, right, .. })) => (operator, left, right),
        (_, other) => {
            let (mut within, is_call) = (Listed::new(), matches!(other, Expr::ScalarFunction(_)));
            let other = other.map_children(|child| apart(child, false, &mut within))?;
            // NOT, CASE and `= FALSE` may be simplified away, and turn the meaning round. A function never is.
            for ((column, _), values) in within.into_iter().filter(|_| !is_call) {
                [true, false].into_iter().for_each(|has| *listed.entry((column.clone(), has)).or_default() += values);
            }
            return Ok(other);
        }
    };
    let [mut of_left, mut of_right] = [Listed::new(), Listed::new()];
    let left = apart(*left, only_truth_counts, &mut of_left)?;
    let mut right = apart(*right, only_truth_counts, &mut of_right)?;
    let is_folded_wrongly = |a: bool, b: bool| match operator {
        Operator::And => !only_truth_counts && (a || b),
        _ if only_truth_counts => !a && !b,
        _ => !a || !b,
    };
    let meets_list = |((column, a), values): (&(Column, bool), &usize)| {
        let is_list = |b: bool| of_right.get(&(column.clone(), b)).is_some_and(|values| *values > 1);
        *values > 1 && [true, false].into_iter().any(|b| is_list(b) && is_folded_wrongly(*a, b))
    };
    if of_left.iter().any(meets_list) {
        right = Transformed::yes(HIDDEN.call([Scalar::predicate(right.data)], Type::Bool, &Locale::default()).expr);
        of_right.clear();
    }
    of_left.into_iter().chain(of_right).for_each(|(key, values)| *listed.entry(key).or_default() += values);
    let is_changed = left.transformed || right.transformed;
    Ok(Transformed::new(binary(left.data, operator, right.data), is_changed, TreeNodeRecursion::Continue))
}
