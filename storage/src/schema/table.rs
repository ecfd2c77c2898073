//! The definition of a table.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt32Array, new_null_array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::arrow::record_batch::RecordBatch;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{ColumnType, DatabaseId, Name, StoredSql};
use crate::error::{Error, Result};
use crate::ipc;
use crate::rows::Chunk;

/// Identifies a table, view, index or foreign key through renames. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TableId(pub u32);

/// Identifies a stored column within its table, through renames. Never reused, so a dropped column cannot come back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ColumnId(pub u32);

impl ColumnId {
    /// The row's identity.
    pub const ROW_ID: Self = Self(0);
    /// How many committed transactions have changed the row.
    pub const ROW_MOD_ID: Self = Self(1);
    /// A declared column reserves one id each for its value, its container name and its further repetitions.
    const PER_COLUMN: u32 = 3;
}

/// A table's columns, indexes and constraints.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TableSchema {
    /// Its identity.
    pub id: TableId,
    /// The database that holds it.
    pub database: DatabaseId,
    /// Its name.
    pub name: Name,
    /// In creation order.
    pub columns: Vec<Column>,
    /// Unique constraints and the primary key are indexes too.
    pub indexes: Vec<Index>,
    /// Its references to other tables, or to itself.
    pub foreign_keys: Vec<ForeignKey>,
    /// The tables with a foreign key to this one. Storage keeps it in step.
    pub referenced_by: Vec<TableId>,
    /// How many committed transactions have changed this definition.
    pub mod_count: u64,
    /// How many columns it has ever had.
    columns_added: u32,
}

/// A declared column.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Column {
    /// The id under which its first repetition is stored.
    pub id: ColumnId,
    /// Its name.
    pub name: Name,
    /// The type of each repetition.
    pub data_type: ColumnType,
    /// 1 for an ordinary column.
    pub repetitions: u16,
    /// Whether NULL is refused.
    pub not_null: bool,
    /// The expression that fills it when an INSERT does not.
    pub default: Option<StoredSql>,
    /// Its value in the rows that are older than the column.
    pub fill: Option<Fill>,
    /// Whether it is a GLOBAL field, whose one value belongs to each connection. Its rows hold NULL.
    pub global: bool,
    /// How a container was declared to be stored.
    pub external: Option<External>,
}

/// FileMaker's EXTERNAL clause. It is kept with the definition; no path in it is ever opened.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct External {
    /// The base directory.
    pub base: String,
    /// The folder of OPEN storage, or `None` for SECURE.
    pub open_folder: Option<String>,
    /// Whether FEWER_FOLDERS was given.
    pub fewer_folders: bool,
}

/// One value, as an array of length 1.
#[derive(Debug, Clone)]
pub struct Fill(pub ArrayRef);

/// An index, which may also be a constraint.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Index {
    /// Its identity.
    pub id: TableId,
    /// Its name, unique among the relations of the database.
    pub name: Name,
    /// The key.
    pub columns: Vec<ColumnId>,
    /// What it enforces.
    pub kind: IndexKind,
}

/// What an index enforces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum IndexKind {
    /// Nothing.
    Plain,
    /// No two rows have the same key, unless it holds a NULL.
    Unique,
    /// The same, declared as an index and not as a constraint.
    UniqueIndex,
    /// Unique, on columns that are NOT NULL.
    PrimaryKey,
}

/// A rule that each key in a child table is the key of a row in a parent table.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ForeignKey {
    /// Its identity.
    pub id: TableId,
    /// The constraint's name.
    pub name: Name,
    /// The child's columns, in the order of the parent's index.
    pub columns: Vec<ColumnId>,
    /// The parent table.
    pub parent: TableId,
    /// The columns of a unique index of the parent.
    pub parent_columns: Vec<ColumnId>,
    /// What deleting a parent does.
    pub on_delete: ReferentialAction,
    /// What changing a parent's key does: `NoAction` or `Restrict`.
    pub on_update: ReferentialAction,
}

/// What happens to children whose parent goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReferentialAction {
    /// An error, unless another row has the key by the end of the statement.
    NoAction,
    /// An error.
    Restrict,
    /// They are deleted.
    Cascade,
    /// Their key becomes NULL.
    SetNull,
}

/// One Arrow array's worth of a table: a system column, or a part of a declared column.
#[derive(Debug, Clone, PartialEq)]
pub struct StoredColumn {
    /// Its identity.
    pub id: ColumnId,
    /// How it is held.
    pub data_type: DataType,
    fill: Option<Fill>,
}

impl StoredColumn {
    /// The ROWID column.
    pub const ROW_ID: Self = Self { id: ColumnId::ROW_ID, data_type: DataType::Int64, fill: None };
    /// The ROWMODID column.
    pub const ROW_MOD_ID: Self = Self { id: ColumnId::ROW_MOD_ID, data_type: DataType::Int64, fill: None };

    /// What the column holds in `rows` rows that were written without it.
    pub(crate) fn filler(&self, rows: usize) -> Result<ArrayRef> {
        match &self.fill {
            Some(Fill(value)) if *value.data_type() != self.data_type => {
                Err(Error::internal(format!("{} fills a column of {}", value.data_type(), self.data_type)))
            }
            Some(Fill(value)) => Ok(take(value, &UInt32Array::from(vec![0; rows]), None)?),
            None => Ok(new_null_array(&self.data_type, rows)),
        }
    }
}

impl Column {
    /// The first repetition.
    pub fn value(&self) -> StoredColumn {
        StoredColumn { id: self.id, data_type: self.data_type.arrow(), fill: self.fill.clone() }
    }

    /// A container's name, stored again on its own so that reading it leaves the streams on the disk.
    pub fn container_name(&self) -> Option<StoredColumn> {
        let id = ColumnId(self.id.0 + 1);
        (self.data_type == ColumnType::Container).then_some(StoredColumn {
            id,
            data_type: DataType::Utf8View,
            fill: None,
        })
    }

    /// The repetitions after the first, as a list that may stop early.
    pub fn further_repetitions(&self) -> Option<StoredColumn> {
        (self.repetitions > 1).then(|| StoredColumn {
            id: ColumnId(self.id.0 + 2),
            data_type: DataType::List(Arc::new(Field::new_list_field(self.data_type.arrow(), true))),
            fill: None,
        })
    }

    /// Its position among all the columns that the table has ever had, from 1.
    pub fn number(&self) -> u32 {
        self.id.0 / ColumnId::PER_COLUMN
    }
}

impl Index {
    /// Whether it refuses duplicates.
    pub fn is_unique(&self) -> bool {
        self.kind != IndexKind::Plain
    }
}

impl TableSchema {
    /// A table without columns.
    pub fn new(id: TableId, database: DatabaseId, name: Name) -> Self {
        Self {
            id,
            database,
            name,
            columns: Vec::new(),
            indexes: Vec::new(),
            foreign_keys: Vec::new(),
            referenced_by: Vec::new(),
            mod_count: 0,
            columns_added: 0,
        }
    }

    /// Appends an ordinary, nullable column.
    pub fn add_column(&mut self, name: Name, data_type: ColumnType) -> &mut Column {
        self.columns_added += 1;
        let id = ColumnId(self.columns_added * ColumnId::PER_COLUMN);
        let position = self.columns.len();
        self.columns.push(Column {
            id,
            name,
            data_type,
            repetitions: 1,
            not_null: false,
            default: None,
            fill: None,
            global: false,
            external: None,
        });
        &mut self.columns[position]
    }

    /// Whether [`Self::add_column`] could have given out its columns' ids, and can give out another.
    pub(crate) fn has_ordered_column_ids(&self) -> bool {
        let is_given = |column: &Column| {
            column.id.0.is_multiple_of(ColumnId::PER_COLUMN) && (1..=self.columns_added).contains(&column.number())
        };
        self.columns_added < u32::MAX / ColumnId::PER_COLUMN - 1
            && self.columns.iter().all(is_given)
            && self.columns.is_sorted_by(|a, b| a.id < b.id)
    }

    /// The column with this name.
    pub fn column_named(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name.is(name))
    }

    /// The column with this id.
    pub fn column(&self, id: ColumnId) -> Result<&Column> {
        let position = self.columns.binary_search_by_key(&id, |column| column.id);
        position.map(|found| &self.columns[found]).map_err(|_| Error::internal(format!("{} has no {id:?}", self.name)))
    }

    /// The primary key.
    pub fn primary_key(&self) -> Option<&Index> {
        self.indexes.iter().find(|index| index.kind == IndexKind::PrimaryKey)
    }

    /// Everything that a row stores, by ascending id.
    pub fn stored_columns(&self) -> Vec<StoredColumn> {
        let parts = |column: &Column| [Some(column.value()), column.container_name(), column.further_repetitions()];
        let declared = self.columns.iter().flat_map(parts).flatten();
        [StoredColumn::ROW_ID, StoredColumn::ROW_MOD_ID].into_iter().chain(declared).collect()
    }

    /// The stored columns of a key.
    pub fn key_columns(&self, ids: &[ColumnId]) -> Result<Vec<StoredColumn>> {
        ids.iter().map(|id| Ok(self.column(*id)?.value())).collect()
    }

    /// The keys that rows are kept findable by: every index, and every foreign key so that a parent finds its children.
    pub(crate) fn indexed_keys(&self) -> Vec<&[ColumnId]> {
        let indexes = self.indexes.iter().map(|index| index.columns.as_slice());
        let mut keys: Vec<_> = indexes.chain(self.foreign_keys.iter().map(|key| key.columns.as_slice())).collect();
        keys.sort_unstable();
        keys.dedup();
        keys
    }
}

impl PartialEq for Fill {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ref() == other.0.as_ref()
    }
}

/// An Arrow IPC stream of one batch, in hexadecimal.
impl Serialize for Fill {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let stream = || {
            let value = Chunk::new(Arc::new([ColumnId::ROW_ID]), vec![Arc::clone(&self.0)]).for_writing()?;
            let batch = RecordBatch::try_from_iter(["value"].into_iter().zip(value))?;
            let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema())?;
            writer.write(&batch)?;
            Result::<_>::Ok(writer.into_inner()?)
        };
        hex::serialize(stream().map_err(serde::ser::Error::custom)?, serializer)
    }
}

impl<'de> Deserialize<'de> for Fill {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes: Vec<u8> = hex::deserialize(deserializer)?;
        let value = ipc::first_array(&bytes).filter(|value| value.len() == 1);
        value.map(Self).ok_or_else(|| serde::de::Error::custom("a column's fill is not an Arrow array of one value"))
    }
}
