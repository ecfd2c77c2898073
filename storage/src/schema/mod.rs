//! What the catalog holds. These types are stored as JSON, so their field names are part of the file format.

mod name;
mod object;
mod table;
mod types;

pub use name::Name;
pub use object::{
    Account, AccountId, Database, DatabaseId, Details, Grants, Object, ObjectKey, Premise, Privilege, StoredSql, View,
};
pub use table::{
    Column, ColumnId, External, Fill, ForeignKey, Index, IndexKind, ReferentialAction, StoredColumn, TableId,
    TableSchema,
};
pub use types::ColumnType;
