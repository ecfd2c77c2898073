//! The syntax tree of CREATE, ALTER, DROP, COMMENT and GRANT.
#![expect(missing_docs, reason = "the nodes are named after the SQL that they stand for")]

use fmgate_storage::{Privilege, ReferentialAction};

use super::ast::{Expr, Ident, Path, Query, TypeName};
use crate::error::Position;

/// An expression or query that is stored, with its text.
#[derive(Debug, Clone)]
pub struct WithText<T> {
    pub node: T,
    pub text: String,
}

#[derive(Debug, Clone)]
pub enum Definition {
    CreateTable {
        table: Path,
        lifetime: Lifetime,
        if_not_exists: bool,
        columns: Vec<ColumnDefinition>,
        constraints: Vec<Constraint>,
    },
    CreateTableAs {
        table: Path,
        lifetime: Lifetime,
        if_not_exists: bool,
        columns: Vec<Ident>,
        query: Box<Query>,
        with_data: bool,
    },
    AlterTable {
        table: Path,
        if_exists: bool,
        actions: Vec<AlterAction>,
    },
    CreateIndex {
        name: Option<Ident>,
        if_not_exists: bool,
        unique: bool,
        table: Path,
        columns: Vec<Ident>,
    },
    /// FileMaker's `DROP INDEX ON t.c`.
    DropIndexOn {
        table: Path,
        column: Ident,
    },
    CreateView {
        view: Path,
        or_replace: bool,
        columns: Vec<Ident>,
        is_security_barrier: bool,
        query: Box<WithText<Query>>,
    },
    Drop {
        kind: RelationKind,
        names: Vec<Path>,
        if_exists: bool,
        cascade: bool,
    },
    Truncate {
        tables: Vec<Path>,
        cascade: bool,
    },
    Comment(Commented, Option<String>),
    CreateDatabase(Ident),
    DropDatabase {
        name: Ident,
        if_exists: bool,
    },
    CreateAccount(Ident, AccountOptions),
    /// `None` is CURRENT_USER.
    AlterAccount(Option<Ident>, AccountOptions),
    DropAccounts {
        names: Vec<Ident>,
        if_exists: bool,
    },
    Grant(Grant),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    Permanent,
    Connection,
    Transaction,
}

#[derive(Debug, Clone)]
pub enum Commented {
    Relation(RelationKind, Path),
    Column(Path, Ident),
    Database(Ident),
}

#[derive(Clone, Default)]
pub struct AccountOptions {
    /// `Some(None)` is PASSWORD NULL, with which nobody can log in.
    pub password: Option<Option<String>>,
    pub is_superuser: Option<bool>,
    pub may_log_in: Option<bool>,
}

impl std::fmt::Debug for AccountOptions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AccountOptions").finish_non_exhaustive()
    }
}

/// GRANT or REVOKE.
#[derive(Debug, Clone)]
pub struct Grant {
    pub revoke: bool,
    pub privileges: Vec<Privilege>,
    pub on: Granted,
    /// `None` is PUBLIC.
    pub accounts: Vec<Option<Ident>>,
}

#[derive(Debug, Clone)]
pub enum Granted {
    Relations(Vec<Path>),
    AllRelations,
    /// Those that an account will create. `None` is CURRENT_USER.
    FutureRelations(Option<Ident>),
    /// None is the connection's own.
    Databases(Vec<Ident>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RelationKind {
    Table,
    View,
    Index,
}

#[derive(Debug, Clone)]
pub struct ColumnDefinition {
    pub name: Ident,
    pub ty: TypeName,
    pub not_null: bool,
    pub global: bool,
    pub default: Option<WithText<Expr>>,
    pub external: Option<(fmgate_storage::External, Position)>,
    pub constraints: Vec<Constraint>,
}

#[derive(Debug, Clone)]
pub struct Constraint {
    pub name: Option<Ident>,
    pub columns: Vec<Ident>,
    pub kind: ConstraintKind,
    pub at: Position,
}

#[derive(Debug, Clone)]
pub enum ConstraintKind {
    Unique,
    PrimaryKey,
    ForeignKey { parent: Path, columns: Vec<Ident>, on_delete: ReferentialAction, on_update: ReferentialAction },
}

#[derive(Debug, Clone)]
pub enum AlterAction {
    AddColumn { column: Box<ColumnDefinition>, if_not_exists: bool },
    DropColumn { column: Ident, if_exists: bool, cascade: bool },
    SetDefault(Ident, Option<WithText<Expr>>),
    SetNotNull(Ident, bool),
    SetType { column: Ident, ty: TypeName, empties: bool },
    AddConstraint(Constraint),
    DropConstraint { name: Ident, if_exists: bool, cascade: bool },
    RenameColumn(Ident, Ident),
    Rename(Ident),
    SetOwner(Ident),
}
