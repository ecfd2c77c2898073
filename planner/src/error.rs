//! Errors as a client sees them. Every failure of a lower layer gets its SQLSTATE here.

use std::fmt;

use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use fmgate_storage::{Error as StorageError, KeyValue};

use crate::types::Type;
use crate::values::TextWriter;

/// The result of parsing, planning or running SQL.
pub type Result<T, E = SqlError> = std::result::Result<T, E>;

/// A byte offset into the text that the client sent.
pub type Position = usize;

macro_rules! sql_states {
    ($($name:ident = $code:literal,)*) => {
        /// PostgreSQL's error conditions, under its names for them.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum SqlState { $(#[doc = $code] $name,)* }

        impl SqlState {
            /// The five-character code.
            pub fn code(self) -> &'static str {
                match self { $(Self::$name => $code,)* }
            }
        }
    };
}

sql_states! {
    Success = "00000",
    ProtocolViolation = "08P01",
    TransactionResolutionUnknown = "08007",
    FeatureNotSupported = "0A000",
    CardinalityViolation = "21000",
    StringTooLong = "22001",
    NumericOutOfRange = "22003",
    NullValueNotAllowed = "22004",
    InvalidDatetimeFormat = "22007",
    DatetimeOverflow = "22008",
    InvalidTimeZoneDisplacement = "22009",
    InvalidUseOfEscapeCharacter = "2200C",
    SubstringError = "22011",
    DivisionByZero = "22012",
    InvalidWindowFrameOffset = "22013",
    InvalidNtileArgument = "22014",
    IntervalFieldOverflow = "22015",
    InvalidNthValueArgument = "22016",
    InvalidRegularExpression = "2201B",
    InvalidLogarithmArgument = "2201E",
    InvalidPowerArgument = "2201F",
    InvalidWidthBucketArgument = "2201G",
    InvalidLimit = "2201W",
    InvalidOffset = "2201X",
    CharacterNotInRepertoire = "22021",
    InvalidParameterValue = "22023",
    InvalidEscapeSequence = "22025",
    ArraySubscriptError = "2202E",
    InvalidTextRepresentation = "22P02",
    InvalidBinaryRepresentation = "22P03",
    BadCopyFormat = "22P04",
    UntranslatableCharacter = "22P05",
    NotNullViolation = "23502",
    ForeignKeyViolation = "23503",
    UniqueViolation = "23505",
    InvalidGrantOperation = "0LP01",
    InvalidCursorState = "24000",
    ActiveTransaction = "25001",
    ReadOnlyTransaction = "25006",
    NoActiveTransaction = "25P01",
    InFailedTransaction = "25P02",
    IdleInTransactionTimeout = "25P03",
    InvalidStatementName = "26000",
    InvalidAuthorization = "28000",
    InvalidPassword = "28P01",
    DependentObjectsStillExist = "2BP01",
    InvalidCursorName = "34000",
    InvalidSavepoint = "3B001",
    InvalidCatalogName = "3D000",
    InvalidSchemaName = "3F000",
    SerializationFailure = "40001",
    DeadlockDetected = "40P01",
    InsufficientPrivilege = "42501",
    SyntaxError = "42601",
    InvalidName = "42602",
    NameTooLong = "42622",
    DuplicateColumn = "42701",
    AmbiguousColumn = "42702",
    UndefinedColumn = "42703",
    UndefinedObject = "42704",
    DuplicateObject = "42710",
    DuplicateAlias = "42712",
    GroupingError = "42803",
    DatatypeMismatch = "42804",
    WrongObjectType = "42809",
    InvalidForeignKey = "42830",
    CannotCoerce = "42846",
    UndefinedFunction = "42883",
    GeneratedAlways = "428C9",
    UndefinedTable = "42P01",
    UndefinedParameter = "42P02",
    DuplicateCursor = "42P03",
    DuplicateDatabase = "42P04",
    DuplicatePreparedStatement = "42P05",
    DuplicateTable = "42P07",
    InvalidColumnReference = "42P10",
    InvalidTableDefinition = "42P16",
    InvalidObjectDefinition = "42P17",
    InvalidRecursion = "42P19",
    WindowingError = "42P20",
    DiskFull = "53100",
    OutOfMemory = "53200",
    TooManyConnections = "53300",
    ProgramLimitExceeded = "54000",
    StatementTooComplex = "54001",
    TooManyColumns = "54011",
    ObjectNotInPrerequisiteState = "55000",
    ObjectInUse = "55006",
    CannotChangeParameter = "55P02",
    LockNotAvailable = "55P03",
    QueryCanceled = "57014",
    AdminShutdown = "57P01",
    IdleSessionTimeout = "57P05",
    IoError = "58030",
    InternalError = "XX000",
    DataCorrupted = "XX001",
}

impl SqlState {
    /// An error of this condition.
    pub fn error(self, message: impl Into<String>) -> SqlError {
        SqlError(Box::new(Report {
            state: self,
            message: message.into(),
            detail: None,
            filemaker_code: None,
            hint: None,
            position: None,
            context: None,
            table: None,
            column: None,
            constraint: None,
            schema_changed: false,
        }))
    }
}

/// FileMaker's own code for an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileMakerCode {
    /// An error of its SQL layer, such as FQL0007.
    Fql(u16),
    /// An error of its engine, such as 301.
    Engine(u16),
}

/// An error or a notice.
#[derive(Debug, Clone)]
pub struct SqlError(Box<Report>);

/// The fields of a [`SqlError`].
#[derive(Debug, Clone)]
pub struct Report {
    /// The condition.
    pub state: SqlState,
    /// The cause, in the user's own names.
    pub message: String,
    detail: Option<String>,
    /// What FileMaker would have said.
    pub filemaker_code: Option<FileMakerCode>,
    /// What to do about it.
    pub hint: Option<String>,
    /// Where in the statement.
    pub position: Option<Position>,
    /// Where else, such as a line of COPY data.
    pub context: Option<String>,
    /// The table whose constraint was broken.
    pub table: Option<String>,
    /// The column whose constraint was broken.
    pub column: Option<String>,
    /// The constraint that was broken.
    pub constraint: Option<String>,
    /// Whether the statement was planned on a definition that has changed since, and would work if planned again.
    pub schema_changed: bool,
}

impl std::ops::Deref for SqlError {
    type Target = Report;

    fn deref(&self) -> &Report {
        &self.0
    }
}

impl SqlError {
    /// A fault in fmgate. The cause goes to the log, and not to the client.
    pub fn internal(cause: impl fmt::Display) -> Self {
        tracing::error!(%cause, "internal error");
        SqlState::InternalError
            .error("internal error")
            .hint("This is a fault in fmgate. The server's log has the cause.")
    }

    /// Something that fmgate understands and does not do.
    pub fn unsupported(what: impl fmt::Display) -> Self {
        SqlState::FeatureNotSupported.error(format!("{what} is not supported"))
    }

    pub(crate) fn out_of_memory() -> Self {
        SqlState::OutOfMemory.error("the query needs more memory than limits.memory_megabytes allows")
    }

    /// Sets the position, unless a closer one is known.
    pub fn at(mut self, position: Position) -> Self {
        self.0.position.get_or_insert(position);
        self
    }

    /// Drops a position that refers to stored SQL, which the client did not send.
    pub fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    /// Adds more about the cause.
    pub fn with_detail(mut self, detail: impl Into<String>) -> Self {
        self.0.detail = Some(detail.into());
        self
    }

    /// Adds advice.
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Says what was being done.
    pub fn context(mut self, context: impl Into<String>) -> Self {
        self.0.context = Some(context.into());
        self
    }

    /// Sets FileMaker's FQL code.
    pub fn fql(mut self, code: u16) -> Self {
        self.0.filemaker_code = Some(FileMakerCode::Fql(code));
        self
    }

    /// Sets the code of FileMaker's engine.
    pub fn fm(mut self, code: u16) -> Self {
        self.0.filemaker_code = Some(FileMakerCode::Engine(code));
        self
    }

    /// The DETAIL field: more about the cause, then FileMaker's code.
    pub fn detail(&self) -> Option<String> {
        let code = self.filemaker_code.map(|code| match code {
            FileMakerCode::Fql(number) => format!("FileMaker error FQL{number:04}."),
            FileMakerCode::Engine(number) => format!("FileMaker error {number}."),
        });
        self.0.detail.clone().into_iter().chain(code).reduce(|detail, code| format!("{detail} {code}"))
    }

    fn breaking(mut self, table: impl ToString, column: Option<String>, constraint: Option<String>) -> Self {
        (self.0.table, self.0.column, self.0.constraint) = (Some(table.to_string()), column, constraint);
        self
    }
}

impl fmt::Display for SqlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for SqlError {}

fn describe_key(KeyValue(columns): &KeyValue) -> String {
    let names: Vec<_> = columns.iter().map(|(name, ..)| name.as_str()).collect();
    let values =
        columns.iter().map(|(_, ty, value)| TextWriter::text_of(value, Type::from(*ty), 0).unwrap_or_default());
    format!("Key ({})=({})", names.join(", "), values.collect::<Vec<_>>().join(", "))
}

impl From<StorageError> for SqlError {
    fn from(error: StorageError) -> Self {
        use SqlState as S;
        use StorageError as E;
        use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let with = |state: SqlState| state.error(error.to_string());
        match &error {
            E::Io { source, .. } if matches!(source.kind(), StorageFull | QuotaExceeded | FileTooLarge) => with(
                S::DiskFull,
            )
            .hint(
                "Nothing of this transaction was stored. DROP TABLE, TRUNCATE, and DELETE with VACUUM can free space.",
            ),
            E::Io { .. }
            | E::FolderInUse(_)
            | E::NotADataFolder(_)
            | E::FolderNotEmpty(_)
            | E::ForeignFolder { .. }
            | E::NewerFormat { .. } => with(S::IoError),
            E::Damaged { .. } => with(S::DataCorrupted).hint("Restore the data folder from a backup."),
            E::CommitInDoubt(_) => with(S::TransactionResolutionUnknown),
            E::Closed => with(S::AdminShutdown),
            E::NameTaken(name) => S::DuplicateTable.error(format!("relation \"{name}\" already exists")).fm(12),
            E::SchemaChanged(_) => {
                let mut changed = with(S::SerializationFailure).fql(47);
                changed.0.schema_changed = true;
                changed
            }
            E::ConcurrentUpdate | E::NotSerializable => {
                with(S::SerializationFailure).hint("The transaction might succeed if retried.")
            }
            E::Deadlock => with(S::DeadlockDetected)
                .with_detail("This transaction would wait for another that is waiting for it.")
                .hint("The transaction might succeed if retried."),
            E::LockNotAvailable(_) | E::LockTimeout => with(S::LockNotAvailable).fm(301),
            E::ChangedUnderCursor(_) => with(S::ObjectInUse),
            E::RightWithdrawn => with(S::InsufficientPrivilege).fm(9),
            E::AccountDropped(_) => with(S::UndefinedObject),
            E::StillOwner { .. } => {
                with(S::DependentObjectsStillExist).hint("Drop them, or use ALTER TABLE ... OWNER TO.")
            }
            E::TransactionEnded => with(S::InvalidCursorState),
            E::NotNull { table, column } => {
                with(S::NotNullViolation).fm(509).breaking(table, Some(column.to_string()), None)
            }
            E::NotUnique { table, constraint, key } => with(S::UniqueViolation)
                .with_detail(format!("{} already exists.", describe_key(key)))
                .fm(504)
                .breaking(table, None, Some(constraint.to_string())),
            E::NoParent { table, constraint, parent, key } => with(S::ForeignKeyViolation)
                .with_detail(format!("{} is not present in table \"{parent}\".", describe_key(key)))
                .breaking(table, None, Some(constraint.to_string())),
            E::StillReferenced { table, constraint, key, .. } => with(S::ForeignKeyViolation)
                .with_detail(format!("{} is still referenced from table \"{table}\".", describe_key(key)))
                .breaking(table, None, Some(constraint.to_string())),
            E::Internal(_) => Self::internal(&error),
        }
    }
}

impl From<DataFusionError> for SqlError {
    fn from(error: DataFusionError) -> Self {
        let causes = std::iter::successors(Some(&error as &(dyn std::error::Error + 'static)), |cause| cause.source());
        for cause in causes {
            if let Some(ours) = cause.downcast_ref::<Self>() {
                return ours.clone();
            } else if let Some(storage) = cause.downcast_ref::<StorageError>() {
                return storage.clone().into();
            }
        }
        match error.find_root() {
            DataFusionError::ResourcesExhausted(cause) => {
                tracing::warn!(%cause, "a query ran out of memory");
                Self::out_of_memory()
            }
            DataFusionError::NotImplemented(cause) => {
                tracing::warn!(%cause, "the engine refused a plan");
                Self::unsupported("this combination of query features")
            }
            _ => Self::internal(&error),
        }
    }
}

impl From<ArrowError> for SqlError {
    fn from(error: ArrowError) -> Self {
        Self::internal(error)
    }
}

impl From<SqlError> for DataFusionError {
    fn from(error: SqlError) -> Self {
        Self::External(Box::new(error))
    }
}
