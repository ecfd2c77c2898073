//! Stages that keep batches within their bytes: a projection, an unnest, and what cuts and measures batches for DataFusion.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use futures::{StreamExt, TryStreamExt, stream};

use super::{Batches, Plan, Stage, batch_of};
use crate::buffers::{bytes_in_row, bytes_of, check_arrays, detached, element_bytes, for_each_row};
use crate::governor::{self, Slicer, batch_bytes, check_room};

/// Calls `next` with what is left of each batch, until it has used all rows. It says how many it has used.
fn piecewise(
    input: impl futures::Stream<Item = Result<RecordBatch>> + Send + 'static,
    next: impl FnMut(&RecordBatch) -> Result<(usize, RecordBatch)> + Send + 'static,
) -> Batches {
    let step = |(mut input, mut rest, mut next): (Batches, Option<RecordBatch>, Box<Next>)| async move {
        tokio::task::coop::consume_budget().await;
        while rest.as_ref().is_none_or(|rest| rest.num_rows() == 0) {
            let Some(batch) = input.try_next().await? else { return Ok(None) };
            rest = Some(batch);
        }
        let Some(rest) = rest else { return Ok(None) };
        governor::check()?;
        let (used, piece) = next(&rest)?;
        let rest = (used < rest.num_rows()).then(|| rest.slice(used, rest.num_rows() - used));
        Ok(Some((piece, (input, rest, next))))
    };
    type Next = dyn FnMut(&RecordBatch) -> Result<(usize, RecordBatch)> + Send;
    stream::try_unfold((input.boxed(), None, Box::new(next) as Box<Next>), step).boxed()
}

fn first_rows(batch: &RecordBatch, rows: usize) -> RecordBatch {
    if rows == batch.num_rows() { batch.clone() } else { batch.slice(0, rows) }
}

/// Computes columns for as many rows at a time as fit.
#[derive(Debug, Clone)]
pub(crate) struct Project {
    pub columns: Arc<[Arc<dyn PhysicalExpr>]>,
    pub schema: SchemaRef,
}

impl Stage for Project {
    fn run(&self, input: &Plan, partition: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let (Self { columns, schema }, mut slicer) = (self.clone(), Slicer::default());
        Ok(piecewise(input.execute(partition, context)?, move |batch| {
            let (rows, arrays) = slicer.next(batch.num_rows(), |rows| {
                let slice = first_rows(batch, rows);
                let column = |expr: &Arc<dyn PhysicalExpr>| for_each_row(expr.evaluate(&slice)?, rows);
                columns.iter().map(column).collect::<crate::Result<Vec<_>>>()
            })?;
            Ok((rows, batch_of(&schema, arrays, rows)?))
        }))
    }
}

/// Cuts batches down to size, for an operator that keeps or copies their values.
#[derive(Debug)]
pub(crate) struct Cut {
    /// How many copies of one column the operator may make. With none, only rows are counted.
    pub copies: usize,
}

impl Stage for Cut {
    fn run(&self, input: &Plan, partition: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let (most_rows, copies, weighs) = (context.session_config().batch_size(), self.copies, self.copies > 0);
        let mut is_heavy = false;
        Ok(piecewise(input.execute(partition, context)?, move |batch| {
            let rows = if batch.num_rows() > 2 * most_rows { most_rows } else { batch.num_rows() };
            let mut piece = first_rows(batch, rows);
            let bytes = if weighs { piece.columns().iter().map(|column| bytes_of(column)).sum() } else { 0 };
            governor::note_row_bytes(bytes / rows);
            if bytes > batch_bytes() {
                let mut bytes = 0;
                let is_over = |row: &usize| {
                    bytes += piece.columns().iter().map(|column| bytes_in_row(column, *row)).sum::<usize>();
                    bytes > batch_bytes()
                };
                (piece, is_heavy) = (first_rows(&piece, (0..rows).find(is_over).unwrap_or(rows).max(1)), true);
            }
            // A slice would be charged for all buffers of its batch.
            if weighs && (is_heavy || rows < batch.num_rows()) {
                let copy = |column: &ArrayRef| check_room(bytes_of(column)).and_then(|()| detached(column));
                let columns = piece.columns().iter().map(copy).collect::<crate::Result<_>>()?;
                piece = batch_of(batch.schema_ref(), columns, piece.num_rows())?;
            }
            if bytes.saturating_mul(copies) > batch_bytes() {
                let largest = piece.columns().iter().map(|column| bytes_of(column)).max().unwrap_or(0);
                governor::note_row_bytes(largest * copies / piece.num_rows());
                check_room(largest * copies)?;
            }
            is_heavy = piece.num_rows() < batch.num_rows();
            Ok((piece.num_rows(), piece))
        }))
    }
}

/// Measures the arrays that go into a join, which copies one for each row that it is in. Text is shared instead.
#[derive(Debug)]
pub(crate) struct MeasureArrays;

impl MeasureArrays {
    pub fn is_needed(input: &Plan) -> bool {
        input.schema().fields().iter().any(|field| matches!(field.data_type(), DataType::List(_)))
    }
}

impl Stage for MeasureArrays {
    fn run(&self, input: &Plan, partition: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let most_rows = context.session_config().batch_size();
        let measure = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let longest = |lists: &ListArray| lists.offsets().lengths().max().unwrap_or(0) * element_bytes(lists);
            let bytes = batch.columns().iter().filter_map(|column| column.as_list_opt().map(longest)).sum();
            check_arrays(bytes, most_rows)?;
            Ok(batch)
        };
        Ok(input.execute(partition, context)?.map(measure).boxed())
    }
}

/// A row for each element of some array columns, which run side by side. DataFusion's would expand a row all at once.
#[derive(Debug, Clone)]
pub(crate) struct Unnest {
    pub arrays: Vec<usize>,
    pub schema: SchemaRef,
}

impl Unnest {
    /// The next rows, from the element `*done` of the batch's first row on. Also how many of its rows are finished.
    fn expand(&self, batch: &RecordBatch, done: &mut usize, most_rows: usize) -> Result<(usize, RecordBatch)> {
        let lists = |place: &usize| batch.column(*place).as_list::<i32>();
        let length = |lists: &ListArray, row| if lists.is_valid(row) { lists.value_length(row) as usize } else { 0 };
        let others = batch.columns().iter().enumerate().filter(|(place, _)| !self.arrays.contains(place));
        let copied: Vec<_> = others.filter_map(|(_, column)| column.as_list_opt::<i32>()).collect();
        let (mut picks, mut row, mut room) = (Vec::new(), 0, batch_bytes());
        while row < batch.num_rows() && picks.len() < most_rows && room > 0 {
            let elements = self.arrays.iter().map(|place| length(lists(place), row)).max().unwrap_or(0);
            let arrays: usize = copied.iter().map(|lists| length(lists, row) * element_bytes(lists)).sum();
            let bytes = arrays + batch.num_columns() * size_of::<u128>();
            let count = (elements - *done).min(most_rows - picks.len()).min(room.div_ceil(bytes));
            picks.extend((*done..*done + count).map(|element| (row, element)));
            room = room.saturating_sub(count * bytes);
            (row, *done) = if *done + count == elements { (row + 1, 0) } else { (row, *done + count) };
        }
        let rows = UInt32Array::from_iter_values(picks.iter().map(|(row, _)| *row as u32));
        let column = |(place, column): (usize, &ArrayRef)| {
            if !self.arrays.contains(&place) {
                return take(column, &rows, None);
            }
            let lists = lists(&place);
            let at = |(row, element): &(usize, usize)| {
                (*element < length(lists, *row)).then(|| lists.value_offsets()[*row] as u32 + *element as u32)
            };
            take(lists.values(), &picks.iter().map(at).collect::<UInt32Array>(), None)
        };
        let columns = batch.columns().iter().enumerate().map(column).collect::<Result<_, _>>()?;
        Ok((row, batch_of(&self.schema, columns, picks.len())?))
    }
}

impl Stage for Unnest {
    fn run(&self, input: &Plan, partition: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let (unnest, most_rows, mut done) = (self.clone(), context.session_config().batch_size(), 0);
        Ok(piecewise(input.execute(partition, context)?, move |batch| unnest.expand(batch, &mut done, most_rows)))
    }
}
