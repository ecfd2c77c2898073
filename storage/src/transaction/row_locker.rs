//! Locking the rows that a statement has read, and finding out what became of them meanwhile.

use std::collections::HashMap;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;

use super::Isolation;
use super::constraints::rival_with_child;
use super::locks::{LockWait, Locker};
use crate::error::{Error, Result};
use crate::rows::RowId;
use crate::schema::{StoredColumn, TableId};
use crate::snapshot::{Snapshot, TableView};

/// A row, after the attempt to lock it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RowStatus {
    /// Locked, and as the statement saw it.
    Unchanged,
    /// Locked, but another transaction has updated it: the statement must look at it again.
    Changed,
    /// Deleted by another transaction, or skipped.
    Gone,
}

/// Locks rows for one statement of a transaction.
#[derive(Debug, Clone)]
pub struct RowLocker {
    locker: Locker,
    isolation: Isolation,
    seen: Snapshot,
}

impl RowLocker {
    pub(super) fn new(locker: Locker, isolation: Isolation, seen: Snapshot) -> Self {
        Self { locker, isolation, seen }
    }

    /// The newest committed state, with the transaction's changes from before the statement.
    pub fn latest(&self) -> Snapshot {
        self.seen.latest()
    }

    /// Locks rows until the transaction ends. Above READ COMMITTED, a row that has changed is an error.
    pub async fn lock(&self, table: TableId, ids: &[RowId], wait: LockWait) -> Result<Vec<RowStatus>> {
        let seen = self.seen.table(table)?;
        let locked = self.locker.lock_rows(table, &seen.schema().name, ids, wait).await?;
        let latest = self.latest();
        let is_unchanged = match (self.seen.committed.tables.get(&table), latest.committed.tables.get(&table), ids) {
            (Some(then), Some(now), [id]) if then.changed_at != now.changed_at => {
                then.rows.shares_row(&now.rows, *id)?
            }
            (then, now, _) => then.map(|table| table.changed_at) == now.map(|table| table.changed_at),
        };
        let (before, now) = if is_unchanged {
            (HashMap::new(), HashMap::new())
        } else {
            (versions(&seen, ids)?, versions(&latest.table(table)?, ids)?)
        };
        let status = |(id, locked): (&RowId, bool)| match now.get(id) {
            _ if !locked => Ok(RowStatus::Gone),
            version if version == before.get(id) => Ok(RowStatus::Unchanged),
            _ if self.isolation != Isolation::ReadCommitted => Err(Error::ConcurrentUpdate),
            Some(_) => Ok(RowStatus::Changed),
            None => Ok(RowStatus::Gone),
        };
        ids.iter().zip(locked).map(status).collect()
    }

    /// The lock of FOR UPDATE, which also keeps other transactions from giving the row children.
    pub async fn lock_for_update(&self, table: TableId, id: RowId, wait: LockWait) -> Result<RowStatus> {
        if self.is_changed_by_self(table, id)? {
            return Ok(RowStatus::Gone);
        }
        let is_parent = !self.seen.table(table)?.schema().referenced_by.is_empty();
        // Waiting before the lock is taken lets the other transaction go on to write the row.
        if is_parent && !self.outwait_children(table, id, wait).await? {
            return Ok(RowStatus::Gone);
        }
        let status = self.lock(table, &[id], wait).await?[0];
        if !is_parent || status == RowStatus::Gone {
            return Ok(status);
        }
        self.locker.claim(table, id)?;
        Ok(if self.outwait_children(table, id, wait).await? { status } else { RowStatus::Gone })
    }

    /// False if the row is to be skipped instead.
    async fn outwait_children(&self, table: TableId, id: RowId, wait: LockWait) -> Result<bool> {
        while let Some(rival) = rival_with_child(&self.locker, &self.latest(), table, id).await? {
            match wait {
                LockWait::Wait => self.locker.wait_for(rival).await?,
                LockWait::NoWait => return Err(Error::LockNotAvailable(self.seen.table(table)?.schema().name.clone())),
                LockWait::SkipLocked => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Whether a later statement of this transaction has written the row, while a cursor was open.
    fn is_changed_by_self(&self, table: TableId, id: RowId) -> Result<bool> {
        let Some(now) = self.locker.announced()?.tables.remove(&table) else { return Ok(false) };
        let then = self.seen.table(table)?.own;
        let now = now
            .filter(|now| now.emptied == then.emptied)
            .ok_or_else(|| Error::ChangedUnderCursor(then.schema.name.clone()))?;
        let is_other_version = match (then.added.tail.get(id), now.added.tail.get(id)) {
            (Some(then), Some(now)) => !then.is(now),
            (then, now) => then.is_none() && now.is_some(),
        };
        Ok(is_other_version
            || (then.removed.contains(id), then.added.contains(id)?)
                != (now.removed.contains(id), now.added.contains(id)?))
    }
}

/// The ROWMODID of each row that exists.
pub(super) fn versions(table: &TableView, ids: &[RowId]) -> Result<HashMap<RowId, i64>> {
    let rows = table.fetch(ids, &[StoredColumn::ROW_ID, StoredColumn::ROW_MOD_ID])?;
    let versions = rows.column(&StoredColumn::ROW_MOD_ID)?;
    Ok(rows.row_ids().zip(versions.as_primitive::<Int64Type>().values().iter().copied()).collect())
}
