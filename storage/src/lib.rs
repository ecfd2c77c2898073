//! Durable, transactional Arrow tables.
//!
//! A [`Store`] owns a data folder. Its committed state is one immutable value, so a reader takes a [`Snapshot`] by
//! copying a pointer and never waits. A [`Transaction`] keeps its changes beside that state and locks the rows it
//! touches; a commit appends them to the log, syncs, and swaps the pointer.
//!
//! | Module | Job |
//! |---|---|
//! | `schema` | Names, types, tables and the other catalog objects |
//! | `rows` | A table's rows: segments, deletion bitmaps, the tail, and reading them in ROWID order |
//! | `transaction` | Isolation, locks, writes, constraints and schema changes |
//! | `store` | Commit, checkpoint, compaction, recovery and backup |
//! | `files` | What is on the disk, byte by byte |
//! | `provider` | A table as DataFusion sees it |
//!
//! `docs/storage.md` states the format and the commit protocol.

mod amendments;
mod container;
mod error;
mod files;
mod floats;
mod ipc;
mod key;
mod pace;
mod provider;
mod rows;
mod schema;
mod snapshot;
mod state;
mod store;
mod transaction;

pub use container::{Container, StreamCode};
pub use error::{Error, KeyValue, Result};
pub use files::{Disk, DiskFile, FORMAT_VERSION, LocalDisk, Reads, SPILL_FOLDER, spill_file};
pub use provider::{Found, TableScan, TableScanExec, Unread};
pub use rows::{Chunk, RowId, RowIdSet};
pub use schema::{
    Account, AccountId, Column, ColumnId, ColumnType, Database, DatabaseId, Details, External, Fill, ForeignKey,
    Grants, Index, IndexKind, Name, Object, ObjectKey, Premise, Privilege, ReferentialAction, StoredColumn, StoredSql,
    TableId, TableSchema, View,
};
pub use snapshot::{Snapshot, TableView};
pub use store::{Options, Store, backup};
pub use transaction::{Isolation, LockWait, RowLocker, RowStatus, Savepoint, Transaction, Unchecked};
