//! The named things in a data folder.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Name, TableId};

/// Identifies a database for as long as it exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DatabaseId(pub u32);

impl DatabaseId {
    /// The one that a new data folder starts with.
    pub const FIRST: Self = Self(0);

    /// Holds one connection's temporary tables. No [`Database`] has such an id.
    pub fn temporary(connection: i32) -> Self {
        Self(1 << 31 | connection as u32)
    }
}

/// Identifies an account. Never reused, so a new account inherits nothing from a dropped one of the same name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default, Serialize, Deserialize)]
pub struct AccountId(pub u32);

impl AccountId {
    /// The one that a new data folder starts with.
    pub const ADMIN: Self = Self(0);
}

/// What GRANT gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is the SQL privilege of that name")]
pub enum Privilege {
    Insert,
    Select,
    Update,
    Delete,
    Truncate,
    References,
    Trigger,
    Create,
    Connect,
}

/// Who has which privilege. `None` is every account.
pub type Grants = BTreeSet<(Option<AccountId>, Privilege)>;

/// A relation's owner, grants and comments. They stand apart from its definition, so changing them waits for no writer.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct Details {
    /// It has every privilege, and may alter and drop the relation.
    pub owner: AccountId,
    /// The privileges of the others.
    pub grants: Grants,
    /// By column number, and under 0 the relation's own.
    pub comments: BTreeMap<u32, String>,
}

impl Details {
    /// Those of a system table.
    pub fn readable_by_all() -> Self {
        Self { grants: [(None, Privilege::Select)].into(), ..Self::default() }
    }
}

/// A name, in the space where it is unique.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum ObjectKey {
    /// A database.
    Database(Name),
    /// An account.
    Account(Name),
    /// A table, view or index of a database.
    Relation(DatabaseId, Name),
    /// The details of a table, view or index.
    Details(TableId),
}

impl ObjectKey {
    /// What messages call it.
    pub fn name(&self) -> Name {
        match self {
            Self::Database(name) | Self::Account(name) | Self::Relation(_, name) => name.clone(),
            Self::Details(_) => "a relation's privileges and comments".into(),
        }
    }
}

/// What a name stands for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Object {
    /// A database.
    Database(Database),
    /// An account.
    Account(Account),
    /// A table.
    Table(TableId),
    /// An index of this table.
    Index(TableId),
    /// A view.
    View(View),
    /// A relation's details.
    Details(Details),
}

/// A set of tables, standing for one FileMaker file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Database {
    /// Its identity.
    pub id: DatabaseId,
    /// Its name.
    pub name: Name,
    /// Settings that connections to it start with.
    pub settings: Vec<(String, String)>,
    /// Who may connect to it and create in it.
    pub grants: Grants,
    /// For each account, the grants that the tables and views which it creates start with.
    pub future_grants: BTreeMap<AccountId, Grants>,
    /// What COMMENT ON said of it.
    pub comment: Option<String>,
}

impl Database {
    /// An empty database that only superusers can use.
    pub fn new(id: DatabaseId, name: Name) -> Self {
        Self { id, name, settings: Vec::new(), grants: Grants::new(), future_grants: BTreeMap::new(), comment: None }
    }
}

/// Someone who may log in.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Account {
    /// Its identity.
    pub id: AccountId,
    /// Whether it may do everything.
    pub is_superuser: bool,
    /// False keeps it out, with its privileges intact.
    pub may_log_in: bool,
    /// The login name.
    pub name: Name,
    /// The SCRAM-SHA-256 verifier, in PostgreSQL's text form. The password itself is never stored.
    pub verifier: String,
    /// Settings that its connections start with.
    pub settings: Vec<(String, String)>,
}

/// Something about an account that a transaction's changes rest on. It is never stored.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Premise {
    /// The account of this name has not been dropped.
    Exists(AccountId, Name),
    /// It is a superuser.
    IsSuperuser(AccountId),
    /// It may act as the owner of this relation.
    Owns(AccountId, TableId),
    /// Its password is still the one with this verifier.
    HasVerifier(AccountId, String),
}

/// SQL that storage keeps for the planner without reading it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredSql {
    /// The text as it was written.
    pub text: String,
    /// The settings that give the text its meaning, such as the dialect.
    pub settings: Vec<(String, String)>,
}

/// A stored query.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct View {
    /// Its identity, from the same sequence as tables'.
    pub id: TableId,
    /// Its name.
    pub name: Name,
    /// The names of its columns.
    pub columns: Vec<Name>,
    /// Their PostgreSQL type OIDs and modifiers.
    pub types: Vec<(u32, i32)>,
    /// The query.
    pub query: StoredSql,
    /// The tables and views that the query names, with the columns that it saw in each.
    pub uses: Vec<(Name, Vec<Name>)>,
    /// The table columns that the query reads.
    pub reads: Vec<(Name, Name)>,
}
