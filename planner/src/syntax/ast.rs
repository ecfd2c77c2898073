//! The syntax tree. Each `at` is the place in the text that an error about the node points to.

#![expect(missing_docs, reason = "the nodes are named after the SQL that they stand for")]

use fmgate_storage::{ColumnType, Isolation, LockWait, Name};

pub use super::ast_of_definitions::*;
use crate::error::Position;
use crate::types::{DecimalType, System, Type};
use crate::values::Encoding;

#[derive(Debug, Clone)]
pub struct Ident {
    /// In the `postgres` dialect, an unquoted name is in lower case.
    pub name: Name,
    pub quoted: bool,
    pub at: Position,
}

/// A name with the names that qualify it, such as `public.sales`.
#[derive(Debug, Clone)]
pub struct Path {
    pub qualifiers: Vec<Ident>,
    pub last: Ident,
}

impl Path {
    pub fn at(&self) -> Position {
        self.qualifiers.first().unwrap_or(&self.last).at
    }
}

impl std::fmt::Display for Path {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.qualifiers.iter().try_for_each(|qualifier| write!(f, "{}.", qualifier.name))?;
        self.last.name.fmt(f)
    }
}

#[derive(Debug, Clone)]
pub enum Statement {
    /// A statement that the planner turns into a plan.
    Data(Box<DataStatement>),
    /// A statement about the connection itself.
    Session(SessionStatement),
}

#[derive(Debug, Clone)]
#[expect(clippy::large_enum_variant, reason = "a statement is boxed as a whole")]
pub enum DataStatement {
    Query(Query),
    Insert(Insert),
    Update(Update),
    Delete(Delete),
    Define(Definition),
    Explain {
        analyze: bool,
        statement: Box<DataStatement>,
    },
    /// `COPY ... TO STDOUT`.
    CopyOut {
        statement: Box<DataStatement>,
        format: CopyFormat,
    },
    /// `COPY ... FROM STDIN`.
    CopyIn {
        table: Path,
        targets: Vec<Target>,
        format: CopyFormat,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CopyKind {
    Text,
    Csv,
    Binary,
}

#[derive(Debug, Clone)]
pub struct CopyFormat {
    pub kind: CopyKind,
    pub delimiter: u8,
    pub null: String,
    pub header: bool,
    /// Whether the header must name the columns.
    pub header_must_match: bool,
    pub quote: u8,
    pub escape: u8,
    /// `Some` and empty for all columns.
    pub force_quote: Option<Vec<Ident>>,
    pub force_not_null: Vec<Ident>,
    pub force_null: Vec<Ident>,
    /// That of the text and CSV formats, if it is not the client's.
    pub encoding: Option<Encoding>,
}

#[derive(Debug, Clone)]
pub enum SessionStatement {
    Begin {
        modes: TransactionModes,
        tag: &'static str,
    },
    Commit {
        chain: bool,
    },
    Rollback {
        chain: bool,
    },
    Savepoint(Ident),
    Release(Ident),
    RollbackTo(Ident),
    SetTransaction {
        modes: TransactionModes,
        as_default: bool,
    },
    /// A `value` of `None` is DEFAULT.
    Set {
        name: String,
        value: Option<String>,
        local: bool,
    },
    /// `None` is ALL, here and below.
    Reset(Option<String>),
    Show(Option<String>),
    /// ALTER USER or ALTER DATABASE, with SET or RESET.
    SetDefault {
        owner: SettingsOwner,
        name: Option<String>,
        value: Option<String>,
    },
    Declare {
        cursor: Ident,
        scroll: Option<bool>,
        hold: bool,
        binary: bool,
        query: Box<DataStatement>,
    },
    Open(Ident),
    Fetch {
        cursor: Ident,
        motion: Motion,
        returns_rows: bool,
    },
    Close(Option<Ident>),
    Prepare {
        name: Ident,
        types: Vec<TypeName>,
        statement: super::Parsed,
    },
    Execute {
        name: Ident,
        arguments: Vec<Expr>,
    },
    Deallocate(Option<Ident>),
    DiscardAll,
    DiscardTemporary,
    /// A statement that finds nothing to do here, such as UNLISTEN. This is its tag.
    AlreadySo(&'static str),
    /// CHECKPOINT, VACUUM or ANALYZE. Each moves recent rows to segments, which have statistics, and compacts them.
    Upkeep {
        verb: &'static str,
        tables: Vec<Path>,
    },
}

#[derive(Debug, Clone)]
pub enum SettingsOwner {
    /// `None` is CURRENT_USER.
    Account(Option<Ident>),
    Database(Ident),
}

#[derive(Debug, Clone, Copy, Default)]
pub struct TransactionModes {
    /// With the level's name as it was asked for: READ UNCOMMITTED runs as READ COMMITTED.
    pub isolation: Option<(Isolation, &'static str)>,
    pub read_only: Option<bool>,
}

/// Where a cursor goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Motion {
    /// Over this many rows, backwards if negative.
    Rows(i64),
    Absolute(i64),
    Relative(i64),
}

#[derive(Debug, Clone)]
pub struct Query {
    pub with: Vec<CommonTable>,
    pub body: QueryBody,
    pub order_by: Vec<SortKey>,
    pub offset: Option<Expr>,
    pub limit: Option<Limit>,
    pub locking: Vec<Locking>,
    /// A number that it shares with the subqueries that are written exactly like it.
    pub spelling: Option<usize>,
}

impl Query {
    pub(super) fn of(with: Vec<CommonTable>, body: QueryBody) -> Self {
        Self { with, body, order_by: Vec::new(), offset: None, limit: None, locking: Vec::new(), spelling: None }
    }
}

#[derive(Debug, Clone)]
pub struct CommonTable {
    pub alias: Alias,
    pub recursive: bool,
    pub query: Box<Query>,
}

#[derive(Debug, Clone)]
pub enum QueryBody {
    Select(Box<Select>),
    Values(Vec<ValuesRows>),
    Nested(Box<Query>),
    SetOperation { operator: SetOperator, all: bool, left: Box<QueryBody>, right: Box<QueryBody>, at: Position },
}

#[derive(Debug, Clone)]
pub enum ValuesRows {
    One(Vec<Expr>),
    /// Never the first.
    Unparsed(UnparsedRows),
}

/// Rows without parameters or subqueries, whose syntax is right.
#[derive(Debug, Clone)]
pub struct UnparsedRows {
    pub(super) text: String,
    pub(super) at: Position,
    pub(super) dialect: crate::context::Dialect,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

#[derive(Debug, Clone)]
pub struct Limit {
    pub count: Expr,
    pub percent: bool,
    pub with_ties: bool,
}

#[derive(Debug, Clone)]
pub struct Locking {
    /// Columns in FileMaker, tables in PostgreSQL.
    pub of: Vec<Path>,
    pub wait: LockWait,
    pub at: Position,
}

#[derive(Debug, Clone)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: Option<bool>,
}

#[derive(Debug, Clone, Default)]
pub struct Select {
    /// `Some` and empty for a plain DISTINCT.
    pub distinct_on: Option<Vec<Expr>>,
    pub items: Vec<SelectItem>,
    pub from: Vec<TableRef>,
    pub filter: Option<Expr>,
    pub group_by: Vec<Expr>,
    pub having: Option<Expr>,
    pub windows: Vec<(Ident, Window)>,
}

#[derive(Debug, Clone)]
pub enum SelectItem {
    Everything { of: Option<Ident>, at: Position },
    Expr { expr: Expr, alias: Option<Ident> },
}

#[derive(Debug, Clone)]
pub struct Alias {
    pub name: Ident,
    pub columns: Vec<Ident>,
}

#[derive(Debug, Clone)]
pub enum TableRef {
    Named { path: Path, alias: Option<Alias> },
    Derived { query: Box<Query>, lateral: bool, alias: Option<Alias> },
    Function { call: Expr, ordinality: bool, alias: Option<Alias> },
    Join { kind: JoinKind, left: Box<TableRef>, right: Box<TableRef>, condition: JoinCondition, at: Position },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

#[derive(Debug, Clone)]
pub enum JoinCondition {
    Cross,
    On(Expr),
    Using(Vec<Ident>),
    Natural,
}

#[derive(Debug, Clone)]
pub struct Expr {
    pub kind: ExprKind,
    pub at: Position,
}

impl Expr {
    /// Whether both are one subquery, written twice. Once they are bound, each has columns of its own.
    pub(crate) fn is_same_subquery(&self, other: &Self) -> bool {
        let spelling = |expr: &Self| if let ExprKind::Subquery(_, query) = &expr.kind { query.spelling } else { None };
        spelling(self).is_some() && spelling(self) == spelling(other)
    }
}

#[derive(Debug, Clone)]
pub enum ExprKind {
    Null,
    Bool(bool),
    Number(String),
    Text(String),
    Bytes(Vec<u8>),
    /// `DATE '2007-03-09'` or `{D '2007-03-09'}`.
    Typed(TypeName, String),
    /// `{03/09/2007}`.
    Braced(String),
    /// `INTERVAL 3 MONTH`.
    Interval {
        amount: Box<Expr>,
        unit: &'static str,
    },
    /// Counted from 1.
    Parameter(usize),
    Default,
    Column(Path),
    Subscript(Box<Expr>, Box<Expr>),
    /// `(value).name`.
    Part(Box<Expr>, Ident),
    Negate(Box<Expr>),
    Plus(Box<Expr>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    Compare(Comparison, Box<Expr>, Box<Expr>),
    /// `IS NULL` is `None`.
    Is(Box<Expr>, Option<bool>),
    IsDistinctFrom(Box<Expr>, Box<Expr>),
    Between {
        value: Box<Expr>,
        low: Box<Expr>,
        high: Box<Expr>,
    },
    Like {
        value: Box<Expr>,
        pattern: Box<Expr>,
        escape: Option<Box<Expr>>,
        ignore_case: bool,
    },
    /// IN, ANY and ALL.
    Quantified {
        value: Box<Expr>,
        comparison: Comparison,
        all: bool,
        set: Set,
    },
    Subquery(SubqueryUse, Box<Query>),
    Array(Vec<Expr>),
    Row(Vec<Expr>),
    /// `postgres_syntax` is true for `::`.
    Cast {
        value: Box<Expr>,
        to: TypeName,
        postgres_syntax: bool,
    },
    Case {
        operand: Option<Box<Expr>>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Option<Box<Expr>>,
    },
    Call(Box<Call>),
    /// `? AS 'plan.pdf'`.
    File(Box<Expr>, String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Concatenate,
    /// An operator that is just a function, under its symbol.
    Other(&'static str),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug, Clone)]
pub enum Set {
    List(Vec<Expr>),
    /// One expression after ANY or ALL: an array, or FileMaker's list of one value.
    ArrayOrValue(Box<Expr>),
    Query(Box<Query>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubqueryUse {
    Scalar,
    Exists,
    Unique,
    Array,
}

#[derive(Debug, Clone, Default)]
pub struct Call {
    /// In lower case.
    pub name: String,
    pub arguments: Vec<Expr>,
    /// Written in a form that FileMaker rejects, such as `SUBSTRING(s FROM 2)`, and so with PostgreSQL's meaning.
    pub postgres_syntax: bool,
    pub star: bool,
    pub distinct: bool,
    pub order_by: Vec<SortKey>,
    /// Whether `order_by` is that of WITHIN GROUP.
    pub within_group: bool,
    pub filter: Option<Expr>,
    pub over: Option<Window>,
}

#[derive(Debug, Clone, Default)]
pub struct Window {
    pub base: Option<Ident>,
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortKey>,
    pub frame: Option<Frame>,
}

#[derive(Debug, Clone)]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: FrameBound,
    pub end: FrameBound,
    pub at: Position,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameUnit {
    Rows,
    Range,
    Groups,
}

/// `None` is UNBOUNDED.
#[derive(Debug, Clone)]
pub enum FrameBound {
    Preceding(Option<Box<Expr>>),
    CurrentRow,
    Following(Option<Box<Expr>>),
}

#[derive(Debug, Clone, Copy)]
pub struct TypeName {
    pub base: ColumnType,
    /// A type of the catalogs, which no column can have. It goes before `base`.
    pub system: Option<System>,
    /// Whether FileMaker has a type of this name. A CAST to any other has PostgreSQL's meaning.
    pub is_filemakers: bool,
    /// `Some(None)` for `[]`, and `Some(Some(n))` for `[n]`.
    pub brackets: Option<Option<u32>>,
    pub at: Position,
}

impl TypeName {
    /// The type without its brackets.
    pub(crate) fn element(&self) -> Type {
        self.system.map_or(self.base.into(), Type::System)
    }

    /// The type of its values in PostgreSQL, where a bare NUMERIC is exact.
    pub fn ty(&self) -> Type {
        let element = if self.element() == Type::Number { Type::Decimal(DecimalType::WIDE) } else { self.element() };
        element.array().filter(|_| self.brackets.is_some()).unwrap_or(element)
    }
}

/// A column that is written to, or one repetition of it.
#[derive(Debug, Clone)]
pub struct Target {
    pub column: Path,
    pub repetition: Option<Expr>,
}

#[derive(Debug, Clone)]
pub struct Insert {
    pub with: Vec<CommonTable>,
    pub table: Path,
    pub alias: Option<Ident>,
    pub targets: Vec<Target>,
    /// `None` is DEFAULT VALUES.
    pub source: Option<Query>,
    pub on_conflict: Option<OnConflict>,
    pub returning: Vec<SelectItem>,
}

#[derive(Debug, Clone)]
pub struct OnConflict {
    pub columns: Vec<Ident>,
    pub constraint: Option<Ident>,
    /// Empty for DO NOTHING.
    pub assignments: Vec<(Target, Expr)>,
    pub filter: Option<Expr>,
    pub at: Position,
}

/// The rows that an UPDATE or DELETE works on.
#[derive(Debug, Clone)]
pub struct ChosenRows {
    pub with: Vec<CommonTable>,
    pub table: Path,
    pub alias: Option<Ident>,
    pub joined: Vec<TableRef>,
    pub filter: Option<Expr>,
    pub cursor: Option<Ident>,
    pub returning: Vec<SelectItem>,
}

#[derive(Debug, Clone)]
pub struct Update {
    pub rows: ChosenRows,
    pub assignments: Vec<(Target, Expr)>,
}

#[derive(Debug, Clone)]
pub struct Delete {
    pub rows: ChosenRows,
}
