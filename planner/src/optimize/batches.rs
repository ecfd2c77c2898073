//! Bounds the bytes of each batch in a finished plan. `governor::batch` has the idea.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

use super::buffers::is_join;
use crate::governor::BATCH_ROWS;
use crate::operators::bounded::{Cut, MeasureArrays, Project, Unnest};
use crate::operators::{StageExec, holds_rows};

type Plan = Arc<dyn ExecutionPlan>;

pub(super) fn bound(plan: Plan, batch_rows: usize) -> Result<Plan> {
    let visit = |node: Plan| {
        let input = |input: &Plan| {
            let input = Arc::clone(input);
            if holds_rows(&node) || node.downcast_ref::<AggregateExec>().is_some() {
                return StageExec::over(input, Cut { weighs: true });
            } else if is_join(&node) && MeasureArrays::is_needed(&input) {
                return StageExec::over(StageExec::over(input, Cut { weighs: false }), MeasureArrays);
            }
            // Scans know of no smaller batches.
            if batch_rows < BATCH_ROWS { StageExec::over(input, Cut { weighs: !is_join(&node) }) } else { input }
        };
        let inputs = node.children().into_iter().map(input).collect();
        Ok(Transformed::yes(own_version(replace_children_if_necessary(node, inputs)?)))
    };
    Ok(plan.transform_up(visit)?.data)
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
