//! A batch of a scan whose columns are decoded only when asked for, and only for the rows asked for.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;

use crate::error::Result;
use crate::rows::{Morsel, Run};
use crate::schema::StoredColumn;

/// Some rows that a filter can test column by column.
#[derive(Debug)]
pub struct Unread {
    rows: usize,
    /// The columns that have been decoded whole.
    read: Vec<Option<ArrayRef>>,
    stored: Option<(Run, Arc<[StoredColumn]>)>,
}

impl From<RecordBatch> for Unread {
    fn from(batch: RecordBatch) -> Self {
        Self { rows: batch.num_rows(), read: batch.columns().iter().cloned().map(Some).collect(), stored: None }
    }
}

impl Unread {
    /// Rows with gaps between them are read at once.
    pub(super) fn of(morsel: &Morsel, columns: &Arc<[StoredColumn]>) -> Result<Self> {
        let Some(run) = morsel.as_one_run()? else {
            let (rows, arrays) = morsel.read(columns)?;
            return Ok(Self { rows, read: arrays.into_iter().map(Some).collect(), stored: None });
        };
        Ok(Self { rows: run.rows.len(), read: vec![None; columns.len()], stored: Some((run, Arc::clone(columns))) })
    }

    /// How many rows there are.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// One column, of all rows.
    pub fn column(&mut self, place: usize) -> Result<ArrayRef> {
        let array = self.column_through(place, |all| Ok(Arc::clone(all)))?;
        Ok(Arc::clone(self.read[place].insert(array)))
    }

    /// One column, of these rows.
    pub fn picked(&self, place: usize, rows: &UInt32Array) -> Result<ArrayRef> {
        self.column_through(place, |all| Ok(take(all, rows, None)?))
    }

    /// One column, of the rows that `pick` takes from an array of any type.
    pub fn column_through(&self, place: usize, pick: impl Fn(&ArrayRef) -> Result<ArrayRef>) -> Result<ArrayRef> {
        match (&self.read[place], &self.stored) {
            (Some(array), _) => pick(array),
            (None, Some((Run { segment, chunk, rows }, columns))) => {
                segment.column(*chunk, &columns[place], |all| pick(&all.slice(rows.start, rows.len())))
            }
            (None, None) => Err(crate::Error::internal("a column that is neither read nor stored")),
        }
    }
}
