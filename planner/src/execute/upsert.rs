//! INSERT ... ON CONFLICT.
//!
//! Each batch looks its keys up, locks the rows that have them, and writes. Another transaction can take a key between
//! the lookup and the write; the batch is then rolled back and tried again, and finds that row.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use datafusion::arrow::datatypes::{Decimal128Type, IntervalMonthDayNanoType};
use datafusion::arrow::row::{RowConverter, SortField};
use fmgate_storage::{Chunk, Error as StorageError, Index, LockWait, RowId, RowIdSet, Unchecked};
use futures::TryStreamExt;

use super::write::{Writer, keep_rows};
use crate::bind::write::{Feed, NewValues, Upsert};
use crate::error::{Result, SqlError, SqlState};
use crate::values::interval::Interval;

fn affected_twice() -> SqlError {
    let error = SqlState::CardinalityViolation.error("ON CONFLICT DO UPDATE command cannot affect row a second time");
    error.hint("Two of the rows to insert have the same key.")
}

/// Intervals of the same length are the same key.
fn comparable(key: ArrayRef) -> ArrayRef {
    let Some(spans) = key.as_primitive_opt::<IntervalMonthDayNanoType>() else { return key };
    Arc::new(spans.unary::<_, Decimal128Type>(|span| Interval::from(span).total_micros()))
}

/// The chunk and the row that each proposed row became, if any. Clients match RETURNING to their rows by position.
///
/// The first chunk has the inserted rows, and the others the updated ones.
fn in_given_order(written: &[Chunk], holders: &[Option<RowId>], is_new: &[bool]) -> Vec<(usize, usize)> {
    let updated = written.iter().enumerate().skip(1);
    let updated = updated.flat_map(|(chunk, rows)| rows.row_ids().enumerate().map(move |(row, id)| (id, (chunk, row))));
    let (updated, mut inserted): (HashMap<_, _>, _) = (updated.collect(), (0..).map(|row| (0, row)));
    let place = |(holder, is_new): (&Option<RowId>, &bool)| {
        if *is_new { inserted.next() } else { updated.get(holder.as_ref()?).copied() }
    };
    holders.iter().zip(is_new).filter_map(place).collect()
}

impl Writer<'_> {
    /// `affected` holds the rows that the statement has written so far. Returns the foreign keys that are yet to be checked.
    pub async fn upsert(
        &mut self,
        upsert: &Upsert,
        batch: &RecordBatch,
        affected: &mut RowIdSet,
    ) -> Result<Vec<Unchecked>> {
        // A row that is not allowed is refused even if it would have been left out.
        self.whole_rows(batch)?;
        let (mut foreign_keys, mut done, mut step) = (Vec::new(), 0, batch.num_rows());
        while done < batch.num_rows() {
            let (count, keys) =
                self.first_rows(upsert, &batch.slice(done, step.min(batch.num_rows() - done)), affected).await?;
            foreign_keys.push(keys);
            (done, step) = (done + count, 2 * count);
        }
        Ok(foreign_keys)
    }

    /// Writes the rows up to the first that must see what one before it has done. Returns their number too.
    async fn first_rows(
        &mut self,
        upsert: &Upsert,
        batch: &RecordBatch,
        affected: &mut RowIdSet,
    ) -> Result<(usize, Unchecked)> {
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
            let is_new = self.new_rows(upsert, batch, &holders)?;
            let mut met = HashSet::new();
            let is_twin = |(holder, is_new): (&Option<RowId>, &bool)| holder.map_or(!is_new, |id| !met.insert(id));
            let first_twin = holders.iter().zip(&is_new).position(is_twin).filter(|_| upsert.update.is_some());
            let count = first_twin.unwrap_or(batch.num_rows());
            let written =
                self.attempt(upsert, &batch.slice(0, count), &holders[..count], &is_new[..count], affected).await?;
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
            self.record_in_order(&written, &in_given_order(&written, &holders[..count], &is_new))?;
            return Ok((count, foreign_keys));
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
            let keys = self.keys(batch, index)?.into_iter().map(comparable).collect::<Vec<_>>();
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
        is_new: &[bool],
        affected: &RowIdSet,
    ) -> Result<Vec<Chunk>> {
        let mut written = vec![self.insert(&keep_rows(batch, is_new.iter().copied())?).await?];
        let Some((feed, values)) = &upsert.update else { return Ok(written) };
        let mut conflicts: Vec<(RowId, u32)> =
            holders.iter().zip(0..).filter_map(|(holder, row)| Some(((*holder)?, row))).collect();
        conflicts.sort_unstable();
        if conflicts.iter().any(|(id, _)| affected.contains(*id)) {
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
