//! Keeps the buffers behind a text column from multiplying from join to join.
//!
//! Each batch that a join gives refers to all buffers of its left side, and the next join's left side then has those of
//! all such batches. After three joins there can be 100,000 of them, and listing them for each batch is most of the work.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, GenericByteViewArray, RecordBatch};
use datafusion::arrow::datatypes::{ByteViewType, DataType};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use futures::StreamExt;

use crate::operators::{Batches, Stage, StageExec};

const MOST_BUFFERS: usize = 4;
/// Longer values stay shared, since a join may repeat each very often.
const MOST_BYTES_PER_ROW: usize = 256;

pub(super) fn is_join(node: &Arc<dyn ExecutionPlan>) -> bool {
    node.children().len() > 1 && node.name().contains("Join")
}

pub(super) fn pack_between_joins(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let visit = |join: Arc<dyn ExecutionPlan>| {
        let mut children: Vec<_> = join.children().into_iter().cloned().collect();
        let has_views = |input: &Arc<dyn ExecutionPlan>| {
            input
                .schema()
                .fields()
                .iter()
                .any(|field| matches!(field.data_type(), DataType::Utf8View | DataType::BinaryView))
        };
        if !is_join(&join) || !has_views(&children[0]) || !children[0].exists(|below| Ok(is_join(below)))? {
            return Ok(Transformed::no(join));
        }
        children[0] = StageExec::over(Arc::clone(&children[0]), Pack);
        replace_children_if_necessary(join, children).map(Transformed::yes)
    };
    Ok(plan.transform_up(visit)?.data)
}

fn packed(column: &ArrayRef) -> ArrayRef {
    fn copied<T: ByteViewType>(values: &GenericByteViewArray<T>) -> Option<ArrayRef> {
        let is_worth_it = values.data_buffers().len() > MOST_BUFFERS
            && values.total_buffer_bytes_used() <= MOST_BYTES_PER_ROW * values.len();
        is_worth_it.then(|| Arc::new(values.gc()) as ArrayRef)
    }
    let copy = column.as_string_view_opt().and_then(copied).or_else(|| column.as_binary_view_opt().and_then(copied));
    copy.unwrap_or_else(|| Arc::clone(column))
}

#[derive(Debug)]
struct Pack;

impl Stage for Pack {
    fn run(&self, input: &Arc<dyn ExecutionPlan>, partition: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let batches = input.execute(partition, context)?.map(|batch| {
            let batch = batch?;
            Ok(RecordBatch::try_new(batch.schema(), batch.columns().iter().map(packed).collect())?)
        });
        Ok(batches.boxed())
    }
}
