//! Turns filters into sieves, and sends each join's key filters down to the scans that its other side comes from.
//!
//! A key filter goes through a node only if leaving out the rows that fail it changes no row that passes it. It also
//! crosses a lower join's equality, so a filter on `a.id` reaches the scan of `b` in `a JOIN b ON a.id = b.a_id`.

use std::sync::Arc;

use datafusion::common::{JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::key_filter::{GatherKeysExec, KeyFilter};
use super::sieve::SieveExec;
use crate::operators::{Recursion, Screen};

type Plan = Arc<dyn ExecutionPlan>;
/// Filters, each with the name of the column that it is for.
type Wanted = Vec<(String, KeyFilter)>;

/// These hand on their input's rows as they are.
const TRANSPARENT: [&str; 5] =
    ["CooperativeExec", "CoalescePartitionsExec", "RepartitionExec", "BarrierExec", Screen::NAME];

/// A key filter is filled once, so a plan that runs again and again must have none.
pub(super) fn place(plan: Plan, filters_keys: bool) -> Result<Plan> {
    place_in(plan, Vec::new(), filters_keys)
}

fn place_in(node: Plan, wanted: Wanted, filters_keys: bool) -> Result<Plan> {
    let filters_keys = filters_keys && node.name() != Recursion::NAME;
    // Rows that are left out below a limit would let others in.
    let wanted = if node.fetch().is_some() { Vec::new() } else { wanted };
    if is_leaf(&node) {
        return if wanted.is_empty() { Ok(node) } else { SieveExec::over(&node, Arc::clone(&node), &[], wanted, None) };
    } else if let Some(filter) = node.downcast_ref::<FilterExec>().filter(|_| node.fetch().is_none()) {
        let (own, below) = if is_leaf(filter.input()) { (wanted, Vec::new()) } else { (Vec::new(), wanted) };
        let (input, conditions) =
            (place_in(Arc::clone(filter.input()), below, filters_keys)?, split_conjunction(filter.predicate()));
        return SieveExec::over(&node, input, &conditions, own, filter.projection().clone());
    } else if let Some(join) = node.downcast_ref::<HashJoinExec>().filter(|_| filters_keys) {
        let children = join_inputs(join, &wanted)?;
        return with_children(node, children);
    }
    let through = |sources: Vec<(&str, &Arc<dyn PhysicalExpr>)>| {
        let source = |name: &str| sources.iter().find(|(own, _)| *own == name).and_then(|(_, expr)| column_name(expr));
        wanted.iter().filter_map(|(name, filter)| Some((source(name)?.to_owned(), Arc::clone(filter)))).collect()
    };
    let below: Wanted = if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        through(projection.expr().iter().map(|column| (column.alias.as_str(), &column.expr)).collect())
    } else if let Some(aggregate) = node.downcast_ref::<AggregateExec>().filter(|plain| plain.limit_options().is_none())
    {
        through(aggregate.group_expr().expr().iter().map(|(expr, name)| (name.as_str(), expr)).collect())
    } else if TRANSPARENT.contains(&node.name()) {
        wanted
    } else {
        Vec::new()
    };
    let children = node.children().into_iter().map(|child| place_in(Arc::clone(child), below.clone(), filters_keys));
    let children = children.collect::<Result<_>>()?;
    with_children(node, children)
}

fn with_children(node: Plan, children: Vec<Plan>) -> Result<Plan> {
    datafusion::physical_plan::replace_children_if_necessary(node, children)
}

fn is_leaf(node: &Plan) -> bool {
    node.children().into_iter().all(|child| node.name() == "CooperativeExec" && is_leaf(child))
}

fn column_name(expr: &Arc<dyn PhysicalExpr>) -> Option<&str> {
    expr.downcast_ref::<Column>().map(Column::name)
}

fn join_inputs(join: &HashJoinExec, wanted: &Wanted) -> Result<Vec<Plan>> {
    use JoinType::{Inner, Left, LeftAnti, LeftSemi, Right, RightAnti, RightSemi};
    let (kind, sides) = (*join.join_type(), [join.left(), join.right()]);
    let is_never_padded =
        [matches!(kind, Inner | Left | LeftSemi | LeftAnti), matches!(kind, Inner | Right | RightSemi | RightAnti)];
    let mut below = [Vec::new(), Vec::new()];
    for (name, filter) in wanted {
        let has = |side: usize| sides[side].schema().column_with_name(name).is_some();
        let Some(side) = (0..2).find(|side| is_never_padded[*side] && has(*side) && !has(1 - side)) else { continue };
        below[side].push((name.clone(), Arc::clone(filter)));
        for pair in join.on().iter().map(|(left, right)| [column_name(left), column_name(right)]) {
            let equal = pair[1 - side].filter(|_| pair[side] == Some(name));
            below[1 - side].extend(equal.map(|equal| (equal.to_owned(), Arc::clone(filter))));
        }
    }
    let gathers = matches!(kind, Inner | Left | LeftSemi | LeftAnti | RightSemi)
        && (join.null_equality(), join.null_aware) == (NullEquality::NullEqualsNothing, false)
        && (*join.partition_mode(), sides[0].output_partitioning().partition_count())
            == (PartitionMode::CollectLeft, 1);
    let mut keys = Vec::new();
    for (key, probed) in join
        .on()
        .iter()
        .filter(|(key, _)| gathers && !is_volatile(key))
        .filter_map(|(key, other)| Some((key, column_name(other)?)))
    {
        let filter = KeyFilter::default();
        below[1].push((probed.to_owned(), Arc::clone(&filter)));
        keys.push((Arc::clone(key), filter));
    }
    let [for_build, for_probe] = below;
    let (build, probe) =
        (place_in(Arc::clone(sides[0]), for_build, true)?, place_in(Arc::clone(sides[1]), for_probe, true)?);
    // A filter that no sieve holds is not gathered.
    keys.retain(|(_, filter)| Arc::strong_count(filter) > 1);
    Ok(vec![if keys.is_empty() { build } else { Arc::new(GatherKeysExec { input: build, keys }) }, probe])
}
