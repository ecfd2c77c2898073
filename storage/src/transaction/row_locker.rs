//! Locking the rows that a statement has read, and finding out what became of them meanwhile.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;

use super::Isolation;
use super::locks::{LockWait, Locker};
use crate::error::{Error, Result};
use crate::rows::RowId;
use crate::schema::{StoredColumn, TableId};
use crate::snapshot::Snapshot;
use crate::store::Shared;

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
    store: Arc<Shared>,
    locker: Locker,
    isolation: Isolation,
    seen: Snapshot,
}

impl RowLocker {
    pub(super) fn new(store: Arc<Shared>, locker: Locker, isolation: Isolation, seen: Snapshot) -> Self {
        Self { store, locker, isolation, seen }
    }

    /// The newest committed state, with the transaction's changes from before the statement.
    pub fn latest(&self) -> Snapshot {
        Snapshot { committed: self.store.latest(), own: self.seen.own.clone() }
    }

    /// Locks rows until the transaction ends. Above READ COMMITTED, a row that has changed is an error.
    pub async fn lock(&self, table: TableId, ids: &[RowId], wait: LockWait) -> Result<Vec<RowStatus>> {
        let seen = self.seen.table(table)?;
        let locked = self.locker.lock_rows(table, &seen.schema().name, ids, wait).await?;
        let latest = self.latest();
        let changed_at = |snapshot: &Snapshot| snapshot.committed.tables.get(&table).map(|table| table.changed_at);
        let (before, now) = if changed_at(&self.seen) == changed_at(&latest) {
            (HashMap::new(), HashMap::new())
        } else {
            (versions(&self.seen, table, ids)?, versions(&latest, table, ids)?)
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
}

/// The ROWMODID of each row that exists.
fn versions(snapshot: &Snapshot, table: TableId, ids: &[RowId]) -> Result<HashMap<RowId, i64>> {
    let rows = snapshot.table(table)?.fetch(ids, &[StoredColumn::ROW_ID, StoredColumn::ROW_MOD_ID])?;
    let versions = rows.column(&StoredColumn::ROW_MOD_ID)?;
    Ok(rows.row_ids().zip(versions.as_primitive::<Int64Type>().values().iter().copied()).collect())
}
