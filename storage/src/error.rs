//! Everything that can go wrong in storage.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;

use crate::schema::{ColumnType, Name};

/// The result of a storage operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The key that broke a constraint: each column with its one value.
#[derive(Debug, Clone)]
pub struct KeyValue(pub Vec<(Name, ColumnType, ArrayRef)>);

/// A storage failure. It is `Clone` because one failed sync fails every commit that shared it.
#[derive(Debug, Clone, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's message says what it and its fields mean")]
pub enum Error {
    #[error("could not {action} \"{path}\": {source}")]
    Io { action: &'static str, path: PathBuf, source: Arc<io::Error> },
    #[error("the file \"{path}\" is damaged: {reason}")]
    Damaged { path: PathBuf, reason: String },
    #[error("the data folder \"{0}\" is in use by another fmgate process")]
    FolderInUse(PathBuf),
    #[error("\"{0}\" is not an fmgate data folder")]
    NotADataFolder(PathBuf),
    #[error(
        "\"{path}\" is not an fmgate data folder, and holds \"{first}\"{}: name a new or empty folder for the data",
        if *more > 0 { format!(" and {more} more") } else { String::new() }
    )]
    ForeignFolder { path: PathBuf, first: String, more: usize },
    #[error("the folder \"{0}\" is not empty")]
    FolderNotEmpty(PathBuf),
    #[error(
        "the data folder \"{path}\" has format {found}, and this fmgate reads formats up to {}: upgrade fmgate",
        crate::FORMAT_VERSION
    )]
    NewerFormat { path: PathBuf, found: u32 },
    #[error("the commit failed and could not be withdrawn from the log, so it may appear after a restart: {0}")]
    CommitInDoubt(Box<Error>),
    #[error("the database is shutting down")]
    Closed,

    #[error("\"{0}\" already exists")]
    NameTaken(Name),
    #[error("the definition of \"{0}\" was changed by another transaction")]
    SchemaChanged(Name),
    #[error("could not serialize access due to concurrent update")]
    ConcurrentUpdate,
    #[error("could not serialize access due to read/write dependencies among transactions")]
    NotSerializable,
    #[error("deadlock detected")]
    Deadlock,
    #[error("could not obtain lock on row in relation \"{0}\"")]
    LockNotAvailable(Name),
    #[error("canceling statement due to lock timeout")]
    LockTimeout,
    #[error("\"{0}\" was dropped, emptied or rewritten while a cursor was locking its rows")]
    ChangedUnderCursor(Name),
    #[error("the transaction has ended")]
    TransactionEnded,
    #[error("another transaction has taken away the right to make this one's changes")]
    RightWithdrawn,
    #[error("role \"{0}\" was dropped by another transaction")]
    AccountDropped(Name),
    #[error("role \"{account}\" owns tables or views in database \"{database}\"")]
    StillOwner { account: Name, database: Name },

    #[error("null value in column \"{column}\" of relation \"{table}\" violates not-null constraint")]
    NotNull { table: Name, column: Name },
    #[error("duplicate key value violates unique constraint \"{constraint}\"")]
    NotUnique { table: Name, constraint: Name, key: KeyValue },
    #[error("insert or update on table \"{table}\" violates foreign key constraint \"{constraint}\"")]
    NoParent { table: Name, constraint: Name, parent: Name, key: KeyValue },
    #[error(
        "update or delete on table \"{parent}\" violates foreign key constraint \"{constraint}\" on table \"{table}\""
    )]
    StillReferenced { table: Name, constraint: Name, parent: Name, key: KeyValue },

    /// A broken invariant: a fault in fmgate, never in the user's input.
    #[error("internal storage error: {0}")]
    Internal(String),
}

pub(crate) fn is_out_of_room(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path, source: io::Error) -> Self {
        Self::Io { action, path: path.into(), source: Arc::new(source) }
    }

    pub(crate) fn is_disk_full(&self) -> bool {
        matches!(self, Self::Io { source, .. } if is_out_of_room(source))
    }

    pub(crate) fn is_io(&self, kind: io::ErrorKind) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == kind)
    }

    pub(crate) fn is_damage(&self) -> bool {
        matches!(self, Self::Damaged { .. })
    }

    pub(crate) fn damaged(path: impl Into<PathBuf>, reason: impl ToString) -> Self {
        Self::Damaged { path: path.into(), reason: reason.to_string() }
    }

    pub(crate) fn internal(what: impl ToString) -> Self {
        Self::Internal(what.to_string())
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::internal(error)
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}
