//! INSERT ... ON CONFLICT.
//!
//! Each batch looks its keys up, locks the rows that have them, and writes. Another transaction can take a key between
//! the lookup and the write; the batch is then rolled back and tried again, and finds that row.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::arrow::row::{RowConverter, SortField};
use fmgate_storage::{Chunk, Error as StorageError, Index, LockWait, RowId, Unchecked};
use futures::TryStreamExt;

use super::write::{Writer, keep_rows};
use crate::bind::write::{Feed, NewValues, Upsert};
use crate::error::{Result, SqlError, SqlState};

fn affected_twice() -> SqlError {
    let error = SqlState::CardinalityViolation.error("ON CONFLICT DO UPDATE command cannot affect row a second time");
    error.hint("Two of the rows to insert have the same key.")
}

impl Writer<'_> {
    /// `affected` holds the rows that the statement has written so far. Returns the foreign keys that are yet to be checked.
    pub async fn upsert(
        &mut self,
        upsert: &Upsert,
        batch: &RecordBatch,
        affected: &mut HashSet<RowId>,
    ) -> Result<Unchecked> {
        // A row that is not allowed is refused even if it would have been left out.
        self.whole_rows(batch)?;
        let mut holders = self.holders(upsert, batch).await?;
        loop {
            if upsert.update.is_some() {
                let ids: Vec<_> = holders.iter().flatten().copied().collect();
                self.runner.locker.lock(self.write.table.id, &ids, LockWait::Wait).await?;
                // While this waited, a row may have gone or taken another key.
                let now = self.holders(upsert, batch).await?;
                if std::mem::replace(&mut holders, now) != holders {
                    continue;
                }
            }
            let savepoint = self.transaction.savepoint()?;
            let written = self.attempt(upsert, batch, &holders, affected).await?;
            let foreign_keys = self.transaction.put_off_foreign_keys();
            let checked = self.transaction.finish_statement().await;
            if let Err(StorageError::NotUnique { .. }) = &checked {
                self.transaction.rollback_to(&savepoint);
                self.transaction.release(&savepoint)?;
                let now = self.holders(upsert, batch).await?;
                if std::mem::replace(&mut holders, now) != holders {
                    continue;
                }
            }
            checked?;
            self.transaction.release(&savepoint)?;
            affected.extend(written.iter().flat_map(Chunk::row_ids));
            return written.iter().try_for_each(|rows| self.record(rows)).map(|()| foreign_keys);
        }
    }

    fn whole_rows(&self, batch: &RecordBatch) -> Result<Chunk> {
        let given =
            self.write.rows.destinations.iter().zip(batch.columns()).filter(|(destination, _)| !destination.global);
        let values: Vec<_> = given.map(|(destination, array)| (destination.column, Arc::clone(array))).collect();
        Ok(Chunk::proposed(&self.write.table, batch.num_rows(), &values)?)
    }

    fn keys(&self, batch: &RecordBatch, index: &Index) -> Result<Vec<ArrayRef>> {
        let rows = self.whole_rows(batch)?;
        index.columns.iter().map(|id| Ok(rows.column(&self.write.table.column(*id)?.value())?)).collect()
    }

    /// For each proposed row, the stored row that has one of its keys.
    async fn holders(&mut self, upsert: &Upsert, batch: &RecordBatch) -> Result<Vec<Option<RowId>>> {
        let mut holders = vec![None; batch.num_rows()];
        for index in &upsert.arbiters {
            let found = self.transaction.find_by_key(self.write.table.id, index, &self.keys(batch, index)?).await?;
            holders.iter_mut().zip(found).for_each(|(holder, found)| *holder = holder.or(found));
        }
        Ok(holders)
    }

    /// For each proposed row, whether it is new: no stored row and no new row before it has one of its keys.
    fn new_rows(&self, upsert: &Upsert, batch: &RecordBatch, holders: &[Option<RowId>]) -> Result<Vec<bool>> {
        let mut indexes = Vec::new();
        for index in &upsert.arbiters {
            let keys = self.keys(batch, index)?;
            let fields = keys.iter().map(|key| SortField::new(key.data_type().clone())).collect();
            indexes.push((RowConverter::new(fields)?.convert_columns(&keys)?, keys));
        }
        let mut taken = HashSet::new();
        let is_new = |(row, holder): (usize, &Option<RowId>)| {
            let complete = indexes.iter().enumerate().filter(|(_, (_, keys))| keys.iter().all(|key| key.is_valid(row)));
            let keys: Vec<_> = complete.map(|(number, (encoded, _))| (number, encoded.row(row))).collect();
            let is_new = holder.is_none() && !keys.iter().any(|key| taken.contains(key));
            taken.extend(keys.into_iter().filter(|_| is_new));
            is_new
        };
        Ok(holders.iter().enumerate().map(is_new).collect())
    }

    async fn attempt(
        &mut self,
        upsert: &Upsert,
        batch: &RecordBatch,
        holders: &[Option<RowId>],
        affected: &HashSet<RowId>,
    ) -> Result<Vec<Chunk>> {
        let is_new = self.new_rows(upsert, batch, holders)?;
        let mut written = vec![self.insert(&keep_rows(batch, is_new.iter().copied())?).await?];
        let Some((feed, values)) = &upsert.update else { return Ok(written) };
        let mut conflicts: Vec<(RowId, u32)> =
            holders.iter().zip(0..).filter_map(|(holder, row)| Some(((*holder)?, row))).collect();
        conflicts.sort_unstable();
        let has_twins = written[0].rows() + conflicts.len() < batch.num_rows()
            || conflicts.windows(2).any(|pair| pair[0].0 == pair[1].0);
        if has_twins || conflicts.iter().any(|(id, _)| affected.contains(id)) {
            return Err(affected_twice());
        } else if !conflicts.is_empty() {
            let (ids, rows): (Vec<_>, Vec<_>) = conflicts.into_iter().unzip();
            written.extend(
                self.update_holders(feed, values, &ids, &take_record_batch(batch, &UInt32Array::from(rows))?).await?,
            );
        }
        Ok(written)
    }

    /// DO UPDATE, for stored rows in ROWID order and the proposed row that met each.
    async fn update_holders(
        &mut self,
        feed: &Feed,
        values: &NewValues,
        ids: &[RowId],
        proposed: &RecordBatch,
    ) -> Result<Vec<Chunk>> {
        let table = self.write.table.id;
        let existing = self.transaction.preview().table(table)?.fetch(ids, &self.write.table.stored_columns())?;
        let mut arrays = feed.arrays(&existing)?;
        arrays.extend(feed.arrays(&self.whole_rows(proposed)?)?);
        feed.slot.lock().clear();
        feed.push(arrays)?;
        let (mut batches, mut written) = (self.runner.batches(&values.rel).await?, Vec::new());
        while let Some(batch) = batches.try_next().await? {
            let ids = super::row_locks::as_row_ids(batch.column(values.destinations.len()));
            let values = self.row_values(&values.destinations, &batch)?;
            written.push(self.transaction.update(table, &ids, &values).await?);
        }
        Ok(written)
    }
}
