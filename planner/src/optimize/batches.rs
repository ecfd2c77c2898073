//! Bounds the bytes of each batch in a finished plan. `governor::batch` has the idea.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use datafusion::scalar::ScalarValue;

use super::buffers::is_join;
use crate::functions::is_kernel;
use crate::functions::operands::opaque;
use crate::governor::BATCH_ROWS;
use crate::operators::bounded::{Cut, MeasureArrays, Project, Unnest};
use crate::operators::{StageExec, holds_rows};

type Plan = Arc<dyn ExecutionPlan>;

/// A key is encoded, kept, and decoded again.
const COPIES_OF_KEYS: usize = 3;

pub(super) fn bound(plan: Plan, batch_rows: usize) -> Result<Plan> {
    let visit = |node: Plan| {
        let input = |input: &Plan| {
            let input = Arc::clone(input);
            if let Some(groups) = node.downcast_ref::<AggregateExec>() {
                let keeping = groups.aggr_expr().iter().filter(|call| !call.field().data_type().is_primitive());
                return StageExec::over(input, Cut { copies: COPIES_OF_KEYS + keeping.count() });
            } else if holds_rows(&node) {
                return StageExec::over(input, Cut { copies: COPIES_OF_KEYS });
            } else if is_join(&node) && MeasureArrays::is_needed(&input) {
                return StageExec::over(StageExec::over(input, Cut { copies: 0 }), MeasureArrays);
            }
            // Scans know of no smaller batches.
            if batch_rows < BATCH_ROWS {
                StageExec::over(input, Cut { copies: usize::from(!is_join(&node)) })
            } else {
                input
            }
        };
        let inputs = node.children().into_iter().map(input).collect();
        Ok(Transformed::yes(own_version(replace_children_if_necessary(node, inputs)?)))
    };
    Ok(plan.transform_up(visit)?.data)
}

/// DataFusion may repeat a constant array for each row, unasked. As a function's result, it is counted first.
pub(super) fn count_constant_arrays(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_large =
        |expr: &Expr| matches!(expr, Expr::Literal(value @ ScalarValue::List(_), _) if value.size() > 1 << 10);
    let hide = |expr: Expr| match &expr {
        Expr::Literal(value, _) if is_large(&expr) => {
            let returns = value.data_type();
            opaque(expr, returns, Vec::new()).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(expr)),
    };
    let within = |parent: Expr| match is_kernel(&parent) {
        true => Ok(Transformed::no(parent)),
        false => parent.map_children(hide),
    };
    let names = NamePreserver::new(&plan);
    plan.map_expressions(|expr| {
        if !expr.exists(|part| Ok(is_large(part)))? {
            return Ok(Transformed::no(expr));
        }
        let name = names.save(&expr);
        Ok(expr.transform_up(within)?.update_data(|expr| name.restore(expr)))
    })
}

fn own_version(node: Plan) -> Plan {
    if let Some(projection) = node.downcast_ref::<ProjectionExec>()
        && projection.expr().iter().any(|column| column.expr.downcast_ref::<Column>().is_none())
    {
        let columns = projection.expr().iter().map(|column| Arc::clone(&column.expr)).collect();
        return StageExec::instead_of(&node, Project { columns, schema: node.schema() });
    } else if let Some(unnest) = node.downcast_ref::<UnnestExec>() {
        let arrays = unnest.list_column_indices().iter().map(|list| list.index_in_input_schema).collect();
        return StageExec::instead_of(&node, Unnest { arrays, schema: node.schema() });
    }
    node
}
