//! The named things in a data folder.

use serde::{Deserialize, Serialize};

use super::{Name, TableId};

/// Identifies a database for as long as it exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DatabaseId(pub u32);

/// A name, in the space where it is unique.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum ObjectKey {
    /// A database.
    Database(Name),
    /// An account.
    Account(Name),
    /// A table, view or index of a database.
    Relation(DatabaseId, Name),
}

impl ObjectKey {
    /// The name itself.
    pub fn name(&self) -> &Name {
        let (Self::Database(name) | Self::Account(name) | Self::Relation(_, name)) = self;
        name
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
}

/// Someone who may log in.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Account {
    /// The login name.
    pub name: Name,
    /// The SCRAM-SHA-256 verifier, in PostgreSQL's text form. The password itself is never stored.
    pub verifier: String,
    /// Settings that its connections start with.
    pub settings: Vec<(String, String)>,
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
    /// The query.
    pub query: StoredSql,
    /// The tables and views that the query names, with the columns that it saw in each.
    pub uses: Vec<(Name, Vec<Name>)>,
    /// The table columns that the query reads.
    pub reads: Vec<(Name, Name)>,
}
