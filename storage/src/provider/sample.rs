//! What a planner wants to know of a table. It is read from the rows when asked for, so it is never out of date.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take};

use super::TableScan;
use crate::error::Result;
use crate::key;
use crate::schema::ColumnId;

/// A sample has up to this many rows from each of so many places.
const SAMPLED_PLACES: usize = 8;
const ROWS_PER_PLACE: usize = 128;

impl TableScan {
    /// How many rows it has before any filter.
    pub fn row_count(&self) -> u64 {
        self.only.as_ref().map_or_else(|| self.view.row_count(), |rows| rows.len() as u64)
    }

    /// These columns of some rows from all over the table.
    pub fn sample(&self, names: &[&str]) -> Result<RecordBatch> {
        let places = names.iter().map(|name| self.schema.index_of(name)).collect::<Result<Vec<_>, _>>()?;
        let schema = Arc::new(self.schema.project(&places)?);
        let columns: Vec<_> = places.iter().map(|place| self.columns[*place].clone()).collect();
        let morsels = self.view.select_all()?.unordered_morsels()?;
        let (step, mut parts) = (morsels.len().div_ceil(SAMPLED_PLACES).max(1), Vec::new());
        for morsel in morsels.iter().skip(step / 2).step_by(step) {
            let (rows, arrays) = morsel.read(&columns)?;
            // An odd step does not fall in with rows that alternate.
            let picks = UInt32Array::from_iter_values((0..rows as u32).step_by((rows / ROWS_PER_PLACE) | 1));
            let arrays = arrays.iter().map(|array| take(array, &picks, None)).collect::<Result<_, _>>()?;
            let options = RecordBatchOptions::new().with_row_count(Some(picks.len()));
            parts.push(RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options)?);
        }
        Ok(concat_batches(&schema, &parts)?)
    }

    /// About how many different values a column has, and whether it is unique.
    pub fn distinct_values(&self, name: &str) -> Result<(u64, bool)> {
        let (column, rows) = (&self.columns[self.schema.index_of(name)?], self.view.row_count());
        let indexes = &self.view.schema().indexes;
        if column.id == ColumnId::ROW_ID
            || indexes.iter().any(|index| index.is_unique() && index.columns == [column.id])
        {
            return Ok((rows, true));
        } else if column.data_type.is_integer()
            && let Some(span) = self.view.integer_span(column.id)?.filter(|span| *span < rows)
        {
            return Ok((span + 1, false));
        }
        Ok((estimate_distinct(self.sample(&[name])?.columns(), rows)?, false))
    }
}

/// Chao's estimate: the values that a sample has once and twice tell how many it has missed.
fn estimate_distinct(sample: &[ArrayRef], rows: u64) -> Result<u64> {
    let mut counts = HashMap::new();
    for row in 0..sample[0].len() {
        let Ok(key) = key::of_row(sample, row) else { return Ok(rows) };
        *counts.entry(key).or_insert(0) += 1;
    }
    let seen = |times| counts.values().filter(|count| **count == times).count() as u64;
    Ok(match (seen(1), seen(2)) {
        (once, _) if once == sample[0].len() as u64 => rows,
        (once, twice) => rows.min(counts.len() as u64 + once * once / (2 * twice.max(1))),
    })
}
