//! Carrying out INSERT, UPDATE and DELETE, a batch at a time.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, interleave};
use datafusion::logical_expr::LogicalPlan;
use datafusion::scalar::ScalarValue;
use fmgate_storage::{Chunk, ColumnId, RowId, RowIdSet, RowStatus, Transaction};
use futures::{StreamExt, TryStreamExt, stream};

use super::direct::Direct;
use super::row_locks::{Locking, row_ids};
use super::runner::{PlanInUse, Running};
use super::{Allotment, Batches, Runner, stream_of};
use crate::bind::write::{Action, Destination, Feed, Write};
use crate::buffers::{bytes_of, repeated};
use crate::error::Result;
use crate::relation::{LockedTable, Rel, schema_of};
use crate::statement::{Outcome, Rows};
use crate::template::Filled;

impl Write {
    pub fn verb(&self) -> &'static str {
        match self.action {
            Action::Insert(_) => "INSERT",
            Action::Update(_) => "UPDATE",
            Action::Delete(_) => "DELETE",
        }
    }
}

impl Feed {
    pub(super) fn arrays(&self, rows: &Chunk) -> Result<Vec<ArrayRef>> {
        Ok(self.stored.iter().map(|column| rows.column(column)).collect::<Result<_, _>>()?)
    }

    pub(super) fn push(&self, arrays: Vec<ArrayRef>) -> Result<()> {
        self.slot.lock().push(RecordBatch::try_new(schema_of(&self.columns), arrays)?);
        Ok(())
    }
}

/// How a row's new values are computed again, when another transaction has changed it before it could be locked.
pub(super) enum Recheck<'a> {
    Plan(Box<LogicalPlan>),
    Direct(&'a Rel),
    Template(&'a Filled<'a>),
}

/// A write in progress.
pub(super) struct Writer<'a> {
    pub runner: &'a Runner,
    pub write: &'a Write,
    pub transaction: &'a mut Transaction,
    pub outcome: Outcome,
    /// For the rows that RETURNING will read.
    returned: Option<Allotment>,
}

pub(super) fn keep_rows(batch: &RecordBatch, keep: impl Iterator<Item = bool>) -> Result<RecordBatch> {
    let keep: Vec<_> = keep.collect();
    Ok(if keep.contains(&false) { filter_record_batch(batch, &BooleanArray::from(keep))? } else { batch.clone() })
}

impl Runner {
    pub async fn write(&self, write: &Write, transaction: &mut Transaction) -> Result<Outcome> {
        let direct = self.direct(&write.rows.rel)?;
        let is_long = self.is_large && direct.is_none();
        let rows = direct.map(|rows| (rows, Recheck::Direct(&write.rows.rel)));
        Ok(super::at_length_if(is_long, self.write_rows(write, rows, transaction)).await?.0)
    }

    /// A template's write, whose rows are computed already.
    pub async fn write_filled(
        &self,
        write: &Write,
        rows: RecordBatch,
        filled: &Filled<'_>,
        transaction: &mut Transaction,
    ) -> Result<Outcome> {
        Ok(self.write_rows(write, Some((Ok(rows), Recheck::Template(filled))), transaction).await?.0)
    }

    /// Unless the rows are at hand, they come from a physical plan, which is returned for its metrics.
    pub(super) async fn write_rows(
        &self,
        write: &Write,
        at_hand: Option<(Result<RecordBatch>, Recheck<'_>)>,
        transaction: &mut Transaction,
    ) -> Result<(Outcome, Option<PlanInUse>)> {
        let outcome = Outcome { verb: write.verb(), count: Some(0), ..Outcome::default() };
        let returned = write.returning.as_ref().map(|_| self.engine.allotment());
        let mut writer = Writer { runner: self, write, transaction, outcome, returned };
        let (mut batches, recheck, plan) = match at_hand {
            Some((rows, recheck)) => (stream_of(rows), recheck, None),
            None => {
                let Running { logical, physical, batches } = Box::pin(self.start(&write.rows.rel)).await?;
                (batches, Recheck::Plan(Box::new(logical)), Some(physical))
            }
        };
        match &write.action {
            Action::Insert(upsert) => {
                let (mut affected, mut foreign_keys) = (RowIdSet::default(), writer.transaction.put_off_foreign_keys());
                while let Some(batch) = batches.try_next().await? {
                    match upsert {
                        Some(upsert) => {
                            let keys = Box::pin(writer.upsert(upsert, &batch, &mut affected)).await?;
                            keys.into_iter().try_for_each(|keys| foreign_keys.append(keys))?;
                        }
                        None => writer.insert(&batch).await.and_then(|rows| writer.record(&rows))?,
                    }
                }
                writer.transaction.take_up(foreign_keys);
            }
            Action::Update(target) | Action::Delete(target) => writer.change_all(target, batches, &recheck).await?,
        }
        writer.transaction.finish_statement().await?;
        let mut outcome = writer.outcome;
        if let Some(returning) = &write.returning {
            // Computed now, so that an error in it fails the statement before it can be committed.
            let (batches, allotment) = self.engine.hold(Box::pin(self.batches(&returning.output.rel)).await?).await?;
            let batches = stream::iter(batches).inspect(move |batch| allotment.remove(batch)).map(Ok).boxed();
            outcome.rows =
                Some(Rows { columns: returning.output.columns(), stored_in: Vec::new(), locks: false, batches });
        }
        Ok((outcome, plan))
    }
}

impl Writer<'_> {
    /// The batch's columns that go into the rows. A GLOBAL field takes the last row's value instead.
    pub fn row_values(
        &mut self,
        destinations: &[Destination],
        batch: &RecordBatch,
    ) -> Result<Vec<(ColumnId, ArrayRef)>> {
        let mut values = Vec::new();
        for (destination, array) in destinations.iter().zip(batch.columns()) {
            if !destination.global {
                values.push((destination.column, Arc::clone(array)));
            } else if let Some(last) = batch.num_rows().checked_sub(1) {
                self.outcome.globals.push((
                    (self.write.table.id, destination.column),
                    ScalarValue::try_from_array(array, last)?.compacted(),
                ));
            }
        }
        Ok(values)
    }

    pub async fn insert(&mut self, batch: &RecordBatch) -> Result<Chunk> {
        let values = self.row_values(&self.write.rows.destinations, batch)?;
        Ok(self.transaction.insert(self.write.table.id, batch.num_rows(), &values).await?)
    }

    fn record(&mut self, rows: &Chunk) -> Result<()> {
        self.record_with(rows.rows(), |feed| feed.arrays(rows))
    }

    /// `order` has a chunk and a row for each written row.
    pub fn record_in_order(&mut self, chunks: &[Chunk], order: &[(usize, usize)]) -> Result<()> {
        self.record_with(order.len(), |feed| {
            let chunks = chunks.iter().map(|rows| feed.arrays(rows)).collect::<Result<Vec<_>>>()?;
            let column = |place: usize| interleave(&Vec::from_iter(chunks.iter().map(|arrays| &*arrays[place])), order);
            Ok((0..feed.stored.len()).map(column).collect::<Result<_, _>>()?)
        })
    }

    /// Counts written rows, and keeps them for RETURNING.
    fn record_with(&mut self, rows: usize, arrays: impl FnOnce(&Feed) -> Result<Vec<ArrayRef>>) -> Result<()> {
        self.outcome.count = self.outcome.count.map(|count| count + rows as u64);
        let Some((returning, allotment)) = self.write.returning.as_ref().zip(self.returned.as_ref()) else {
            return Ok(());
        };
        let mut arrays = arrays(&returning.feed)?;
        for (column, before) in &returning.globals {
            let set = self.outcome.globals.iter().rfind(|((_, written), _)| written == column);
            arrays.push(repeated(set.map_or(before, |(_, value)| value), rows)?);
        }
        allotment.0.try_grow(arrays.iter().map(|array| bytes_of(array)).sum())?;
        returning.feed.push(arrays)
    }

    async fn newest(
        &mut self,
        target: &LockedTable,
        changed: Vec<RowId>,
        how: &Recheck<'_>,
    ) -> Result<Vec<RecordBatch>> {
        let (engine, locker) = (self.runner.engine.clone(), self.runner.locker.clone());
        let found = || locker.latest().table(target.table)?.look_up_ids(&changed);
        match how {
            Recheck::Direct(rel) => Ok(vec![Direct::over(rel, found()?).rows()?]),
            Recheck::Template(filled) => Ok(vec![filled.recheck(found()?)?]),
            Recheck::Plan(plan) => {
                let locking = Locking { plan: LogicalPlan::clone(plan), tables: vec![target.clone()], engine, locker };
                Box::pin(locking.recheck(&[changed])).await
            }
        }
    }

    async fn change_all(&mut self, target: &LockedTable, mut batches: Batches, recheck: &Recheck<'_>) -> Result<()> {
        let locker = &self.runner.locker;
        // A join can yield a row more than once; it is written once.
        let (mut locked, mut rechecked) = (RowIdSet::default(), RowIdSet::default());
        while let Some(batch) = batches.try_next().await? {
            let batch = keep_rows(&batch, row_ids(&batch, target)?.into_iter().map(|id| locked.insert(id)))?;
            let ids = row_ids(&batch, target)?;
            let statuses = locker.lock(target.table, &ids, target.wait).await?;
            self.change(target, &keep_rows(&batch, statuses.iter().map(|status| *status == RowStatus::Unchanged))?)
                .await?;
            let changed = ids.into_iter().zip(statuses).filter(|(_, status)| *status == RowStatus::Changed);
            let changed: Vec<_> = changed.map(|(id, _)| id).collect();
            if !changed.is_empty() {
                for batch in self.newest(target, changed, recheck).await? {
                    let first_time = row_ids(&batch, target)?.into_iter().map(|id| rechecked.insert(id));
                    self.change(target, &keep_rows(&batch, first_time)?).await?;
                }
            }
        }
        Ok(())
    }

    async fn change(&mut self, target: &LockedTable, batch: &RecordBatch) -> Result<()> {
        let (ids, write) = (row_ids(batch, target)?, self.write);
        let values = self.row_values(&write.rows.destinations, batch)?;
        let rows = match write.action {
            _ if ids.is_empty() => return Ok(()),
            Action::Delete(_) => self.transaction.delete(target.table, &ids, write.returning.is_some())?,
            // Setting only GLOBAL fields leaves the rows as they are.
            _ if values.is_empty() => {
                self.transaction.preview().table(target.table)?.fetch(&ids, &write.table.stored_columns())?
            }
            _ => self.transaction.update(target.table, &ids, &values).await?,
        };
        self.record(&rows)
    }
}
