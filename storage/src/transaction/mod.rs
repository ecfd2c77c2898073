//! Transactions.
//!
//! A statement runs as [`Transaction::start_statement`], its reads and writes, then
//! [`Transaction::finish_statement`], which enforces keys. After any failure the caller rolls back to a savepoint or
//! drops the transaction.

mod accounts;
mod constraints;
mod definitions;
mod locks;
mod row_locker;
mod unchecked;
mod uniqueness;
mod write;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;

pub(crate) use accounts::settle;
pub use locks::LockWait;
pub(crate) use locks::{LockOwner, LockTable};
pub use row_locker::{RowLocker, RowStatus};
pub use unchecked::Unchecked;

use crate::error::{Error, Result};
use crate::files::{Reads, Segment, SegmentWriter, encode_changes};
use crate::schema::TableId;
use crate::snapshot::Snapshot;
use crate::state::{Changes, State};
use crate::store::{Commit, Shared};

/// How much of other transactions' work a transaction sees.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    /// Each statement sees what was committed before it began.
    ReadCommitted,
    /// Every statement sees what was committed before the first.
    RepeatableRead,
    /// Repeatable read, and a writer commits only if no table that it read has changed since.
    Serializable,
}

/// A point that a transaction can return to.
#[derive(Debug, Clone)]
pub struct Savepoint {
    changes: Changes,
    held: locks::Held,
}

type Writing = JoinHandle<Result<Vec<Arc<Segment>>>>;

/// A transaction. Dropping it rolls it back.
#[derive(Debug)]
pub struct Transaction {
    store: Arc<Shared>,
    locks: LockOwner,
    isolation: Isolation,
    /// What the current statement reads; `None` before the first.
    committed: Option<Arc<State>>,
    changes: Changes,
    tables_read: BTreeSet<TableId>,
    /// The current statement's new rows, on their way to a segment or the tail.
    staged: Option<SegmentWriter>,
    /// Its rows before those, which another thread is writing meanwhile.
    writing: Option<(TableId, Writing)>,
    /// The keys that the current statement must still check.
    unchecked: Unchecked,
    reads: Reads,
}

impl Transaction {
    pub(crate) fn new(store: Arc<Shared>, isolation: Isolation) -> Self {
        Self {
            locks: store.locks.register(),
            unchecked: Unchecked::new(&store.folder, Vec::new()),
            reads: Reads::from_now(&store.folder),
            store,
            isolation,
            committed: None,
            changes: Changes::default(),
            tables_read: BTreeSet::new(),
            staged: None,
            writing: None,
        }
    }

    /// Its isolation level.
    pub fn isolation(&self) -> Isolation {
        self.isolation
    }

    /// Whether a statement has taken a snapshot, after which the isolation level is settled.
    pub fn has_started(&self) -> bool {
        self.committed.is_some()
    }

    /// Changes the isolation level of a transaction that has not started.
    pub fn set_isolation(&mut self, isolation: Isolation) {
        if !self.has_started() {
            self.isolation = isolation;
        }
    }

    /// Begins a statement, none of whose lock waits may outlast `lock_timeout`.
    pub fn start_statement(&mut self, lock_timeout: Option<Duration>) -> Snapshot {
        self.locks.0.timeout = lock_timeout;
        if !self.changes.amendments.is_empty() {
            self.changes.rebase(&self.store.latest());
        }
        self.reads = Reads::from_now(&self.store.folder);
        if self.isolation == Isolation::ReadCommitted || !self.has_started() {
            self.committed = Some(self.store.latest());
        }
        self.snapshot()
    }

    /// For a statement that returns rows, to [`Reads::verify`] when they have been used. A write does that itself.
    pub fn reads(&self) -> Reads {
        self.reads.clone()
    }

    /// What the current statement sees, with the changes that it has finished.
    pub fn snapshot(&self) -> Snapshot {
        let committed = self.committed.clone().unwrap_or_else(|| self.store.latest());
        Snapshot { committed, own: self.changes.clone(), published: Arc::clone(&self.store.state) }
    }

    /// What a statement that began now would see. It settles nothing, so it serves to describe statements.
    pub fn preview(&self) -> Snapshot {
        if self.isolation == Isolation::ReadCommitted { self.latest() } else { self.snapshot() }
    }

    /// This transaction's changes on the newest committed state, where constraints and privileges hold at any isolation level.
    pub fn latest(&self) -> Snapshot {
        Snapshot::rebased(self.store.latest(), self.changes.clone(), &self.store.state)
    }

    /// The [`Snapshot::catalog_version`] of the newest committed state.
    pub fn latest_catalog_version(&self) -> u64 {
        self.store.latest().catalog_version
    }

    /// Notes that the statement depends on a table's rows.
    pub fn record_read(&mut self, table: TableId) {
        if self.isolation == Isolation::Serializable {
            self.tables_read.insert(table);
        }
    }

    /// Takes the lock that writing or locking a table's rows needs, which only a schema change conflicts with.
    ///
    /// Fails with [`Error::SchemaChanged`] if the definition is no longer the one that the statement saw.
    pub async fn lock_table(&mut self, table: TableId, wait: LockWait) -> Result<()> {
        self.lock_unchanged_table(table, false, wait).await
    }

    async fn lock_unchanged_table(&mut self, id: TableId, exclusive: bool, wait: LockWait) -> Result<()> {
        let snapshot = self.snapshot();
        let view = snapshot.table_if_present(id).or_else(|| self.latest().table_if_present(id));
        let name = view.ok_or(Error::ConcurrentUpdate)?.schema().name.clone();
        self.locks.0.lock_table(id, &name, exclusive, wait).await?;
        let latest = self.store.latest();
        match (snapshot.committed.tables.get(&id), latest.tables.get(&id)) {
            (Some(seen), Some(now)) if Arc::ptr_eq(&seen.schema, &now.schema) && seen.emptied_at == now.emptied_at => {
                Ok(())
            }
            (None, None) => Ok(()),
            _ => Err(Error::SchemaChanged(name)),
        }
    }

    /// A handle that locks the rows which the current statement reads, also after the statement has returned a cursor.
    pub fn row_locker(&self) -> RowLocker {
        RowLocker::new(self.locks.0.clone(), self.isolation, self.snapshot())
    }

    /// Marks the present, between two statements.
    pub fn savepoint(&mut self) -> Result<Savepoint> {
        Ok(Savepoint { changes: self.changes.clone(), held: self.locks.0.save()? })
    }

    /// Undoes everything since `savepoint`, locks included. The savepoint stays; later ones are void.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) {
        self.changes = savepoint.changes.clone();
        (self.staged, self.writing) = (None, None);
        self.unchecked.clear();
        self.locks.0.restore(&savepoint.held);
    }

    /// Gives up `savepoint` and the later ones, keeping their work.
    pub fn release(&mut self, savepoint: &Savepoint) -> Result<()> {
        self.locks.0.forget(&savepoint.held)
    }

    /// Makes the changes durable and visible. Once it is polled, the commit goes ahead even if the future is dropped.
    pub async fn commit(self) -> Result<()> {
        if self.staged.is_some() || self.writing.is_some() || !self.unchecked.checks.is_empty() {
            return Err(Error::internal("a commit in the middle of a statement"));
        }
        // A transaction that only read is serialized at its snapshot.
        if self.changes.is_empty() {
            return Ok(());
        }
        let record = if self.changes.involves_accounts() { Vec::new() } else { encode_changes(&self.changes)? };
        let read_at = self.committed.map_or(0, |state| state.version);
        // Where room is short, it is back before the client hears that the table is gone. That is judged before the
        // commit, since afterwards a checkpoint may have freed just a part.
        let gives_room_back = self.changes.discards_a_table() && self.store.is_short_of_room();
        let commit =
            Commit { changes: self.changes, record, tables_read: self.tables_read, read_at, locks: self.locks };
        self.store.commit(commit).await?;
        if gives_room_back {
            let _ = tokio::task::spawn_blocking(move || self.store.give_room_back()).await;
        }
        Ok(())
    }
}
