//! A position in a result. Rows are computed only as far as the position has gone.

use std::collections::VecDeque;

use datafusion::arrow::array::{AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::arrow::datatypes::Int64Type;
use fmgate_planner::syntax::ast::Motion;
use fmgate_planner::{Allotment, OutputColumn, Result, Rows, SqlState};
use fmgate_storage::{Reads, RowId, TableId};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

/// Without SCROLL or NO SCROLL, a cursor can go back this many rows, so that reading through a large result stays cheap.
const DEFAULT_REACH: u64 = 100_000;

pub struct Cursor {
    pub columns: Vec<OutputColumn>,
    stored_in: Vec<TableId>,
    pub locks: bool,
    /// `None` once it has ended. The mutex is never locked; it makes the cursor shareable while a statement is planned.
    source: Option<Mutex<BoxStream<'static, Result<RecordBatch>>>>,
    /// The batches within reach, each with the number of rows before it.
    kept: VecDeque<(u64, RecordBatch)>,
    computed: u64,
    /// Rows count from 1. 0 is before the first, and `computed + 1` after the last.
    position: u64,
    reach: u64,
    /// Counts the kept batches of a declared cursor.
    allotment: Option<Allotment>,
    /// The rows may point into the files that they were read from.
    pub reads: Option<Reads>,
}

impl Cursor {
    pub fn new(Rows { columns, stored_in, locks, batches }: Rows) -> Self {
        Self {
            columns,
            stored_in,
            locks,
            source: Some(Mutex::new(batches)),
            kept: VecDeque::new(),
            computed: 0,
            position: 0,
            reach: 0,
            allotment: None,
            reads: None,
        }
    }

    pub fn of_batches(columns: Vec<OutputColumn>, batches: Vec<RecordBatch>) -> Self {
        Self::new(Rows { columns, stored_in: Vec::new(), locks: false, batches: stream::iter(batches).map(Ok).boxed() })
    }

    pub fn set_scroll(&mut self, scroll: Option<bool>, allotment: Allotment) {
        self.allotment = Some(allotment);
        self.reach = scroll.map_or(DEFAULT_REACH, |scroll| if scroll { u64::MAX } else { 0 });
    }

    /// Fails if a file has changed under its rows. It is due after a pause, and before rows are said to be complete.
    pub fn verify(&self) -> Result<()> {
        Ok(self.reads.iter().try_for_each(Reads::verify)?)
    }

    pub fn reading(self, reads: Option<Reads>) -> Self {
        Self { reads, ..self }
    }

    pub fn has_moved(&self) -> bool {
        self.position > 0
    }

    /// Computes rows until there are `wanted`, or no more. Rows out of reach of `wanted` are dropped on the way.
    async fn compute(&mut self, wanted: u64) -> Result<()> {
        while self.computed < wanted
            && let Some(source) = &mut self.source
        {
            let Some(batch) = source.get_mut().try_next().await? else {
                self.source = None;
                break;
            };
            let horizon = self.computed.saturating_sub(self.reach);
            while let Some((_, old)) =
                self.kept.pop_front_if(|(before, old)| *before + old.num_rows() as u64 <= horizon)
            {
                self.allotment.iter().for_each(|allotment| allotment.remove(&old));
            }
            while let Some(allotment) = &self.allotment
                && let Err(error) = allotment.add(&batch)
            {
                // Only SCROLL promises the way back.
                let (_, old) = self.kept.pop_front_if(|_| self.reach == DEFAULT_REACH).ok_or(error)?;
                allotment.remove(&old);
            }
            self.kept.push_back((self.computed, batch.clone()));
            self.computed += batch.num_rows() as u64;
        }
        Ok(())
    }

    /// The batch that holds a row which has been computed, and the row's place in it.
    fn locate(&self, row: u64) -> Result<(&RecordBatch, usize)> {
        let place = self.kept.partition_point(|(before, _)| *before < row).checked_sub(1).ok_or_else(only_forward)?;
        let (before, batch) = &self.kept[place];
        Ok((batch, (row - before - 1) as usize))
    }

    /// Up to `most` of the next rows, or `None` at the end.
    pub async fn next(&mut self, most: u64) -> Result<Option<RecordBatch>> {
        self.compute(self.position + 1).await?;
        if self.position >= self.computed {
            self.position = self.computed + 1;
            return Ok(None);
        }
        let (batch, first) = self.locate(self.position + 1)?;
        let rows = batch.slice(first, (batch.num_rows() - first).min(most.try_into().unwrap_or(usize::MAX)));
        self.position += rows.num_rows() as u64;
        Ok(Some(rows))
    }

    /// Up to `most` of the rows before, the nearest first, or `None` at the start.
    fn previous(&mut self, most: u64) -> Result<Option<RecordBatch>> {
        if self.reach == 0 {
            return Err(only_forward());
        } else if self.position <= 1 {
            self.position = 0;
            return Ok(None);
        }
        let (batch, last) = self.locate(self.position - 1)?;
        let places = (0..=last as u32).rev().take(most.try_into().unwrap_or(usize::MAX));
        let rows = take_record_batch(batch, &UInt32Array::from_iter_values(places))?;
        self.position -= rows.num_rows() as u64;
        Ok(Some(rows))
    }

    /// Moves as FETCH does, giving `found` the rows that it returns.
    pub async fn travel(&mut self, motion: Motion, mut found: impl FnMut(RecordBatch) -> Result<()>) -> Result<()> {
        self.verify()?;
        let target = match motion {
            Motion::Rows(count @ (..=-1 | 1..)) => {
                let mut remaining = count.unsigned_abs();
                while remaining > 0
                    && let Some(rows) = if count > 0 { self.next(remaining).await? } else { self.previous(remaining)? }
                {
                    remaining -= rows.num_rows() as u64;
                    found(rows)?;
                }
                return Ok(());
            }
            Motion::Rows(offset) | Motion::Relative(offset) => self.position.saturating_add_signed(offset),
            Motion::Absolute(row @ 0..) => row.unsigned_abs(),
            Motion::Absolute(from_end) => {
                self.compute(u64::MAX).await?;
                (self.computed + 1).saturating_add_signed(from_end)
            }
        };
        if self.reach == 0 && target < self.position {
            return Err(only_forward());
        }
        self.compute(target).await?;
        self.position = target.min(self.computed + 1);
        if (1..=self.computed).contains(&self.position) {
            self.locate(self.position).and_then(|(batch, row)| found(batch.slice(row, 1)))?;
        }
        Ok(())
    }

    /// The stored row of `table` that the current row comes from.
    pub fn current_row(&self, name: &str, table: TableId) -> Result<RowId> {
        let invalid = |what: &str| SqlState::InvalidCursorState.error(format!("cursor \"{name}\" {what}"));
        let places: Vec<_> = (0..self.stored_in.len()).filter(|place| self.stored_in[*place] == table).collect();
        match places.as_slice() {
            [] if !self.stored_in.is_empty() => Err(invalid("does not read this table").fql(41)),
            [] => Err(invalid("is not a simply updatable scan of this table")
                .hint("Each of its rows must be a stored row.")
                .fql(40)),
            [_, _, ..] => Err(invalid("reads this table more than once").fql(40)),
            [_] if !(1..=self.computed).contains(&self.position) => Err(invalid("is not positioned on a row")),
            [place] => {
                let (batch, row) = self.locate(self.position)?;
                Ok(RowId(batch.column(self.columns.len() + place).as_primitive::<Int64Type>().value(row)))
            }
        }
    }
}

fn only_forward() -> fmgate_planner::SqlError {
    SqlState::ObjectNotInPrerequisiteState
        .error("cursor can only scan forward")
        .hint("Declare it with SCROLL option to enable backward scan.")
}
