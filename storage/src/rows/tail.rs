//! The rows that are not in a segment yet.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::{Chunk, RowId};
use crate::error::Result;
use crate::key::{self, KeyRange};
use crate::schema::{StoredColumn, TableSchema};

/// One row of a chunk.
#[derive(Debug, Clone)]
pub(crate) struct TailRow {
    pub chunk: Arc<Chunk>,
    pub row: usize,
}

impl TailRow {
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.chunk, &other.chunk) && self.row == other.row
    }

    fn key(&self, columns: &[StoredColumn]) -> Result<Vec<u8>> {
        let mut key = Vec::with_capacity(16);
        for column in columns {
            match self.chunk.ids().binary_search(&column.id) {
                Ok(position) => key::append(&mut key, &self.chunk.arrays()[position], self.row)?,
                Err(_) => key::append(&mut key, &column.filler(1)?, 0)?,
            }
        }
        Ok(key)
    }
}

#[derive(Debug, Clone)]
struct TailIndex {
    columns: Arc<[StoredColumn]>,
    entries: OrdSet<(Vec<u8>, RowId)>,
}

/// In-memory rows, in persistent maps: a copy is cheap, and changing one leaves the others as they were.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tail {
    rows: OrdMap<RowId, TailRow>,
    indexes: Vec<TailIndex>,
}

impl Tail {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn get(&self, id: RowId) -> Option<&TailRow> {
        self.rows.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (RowId, &TailRow)> {
        self.rows.iter().map(|(id, row)| (*id, row))
    }

    /// Adds and drops indexes until they are the schema's.
    pub fn reindex(&mut self, schema: &TableSchema) -> Result<()> {
        let mut kept = std::mem::take(&mut self.indexes);
        for ids in schema.indexed_keys() {
            let known = kept.iter().position(|index| index.columns.iter().map(|column| &column.id).eq(ids));
            let index = match known {
                Some(position) => kept.swap_remove(position),
                None => {
                    let columns: Arc<[_]> = schema.key_columns(ids)?.into();
                    let entries = self.iter().map(|(id, row)| Ok((row.key(&columns)?, id))).collect::<Result<_>>()?;
                    TailIndex { columns, entries }
                }
            };
            self.indexes.push(index);
        }
        Ok(())
    }

    pub fn append(&mut self, chunk: Chunk) -> Result<()> {
        let chunk = Arc::new(chunk);
        chunk
            .row_ids()
            .enumerate()
            .try_for_each(|(row, id)| self.insert(id, TailRow { chunk: Arc::clone(&chunk), row }))
    }

    pub fn insert(&mut self, id: RowId, row: TailRow) -> Result<()> {
        for index in &mut self.indexes {
            index.entries.insert((row.key(&index.columns)?, id));
        }
        self.rows.insert(id, row);
        Ok(())
    }

    /// Whether the row was here.
    pub fn remove(&mut self, id: RowId) -> Result<bool> {
        if !self.rows.contains_key(&id) {
            return Ok(false);
        }
        if let Some(row) = self.rows.remove(&id) {
            for index in &mut self.indexes {
                index.entries.remove(&(row.key(&index.columns)?, id));
            }
        }
        Ok(true)
    }

    /// The rows whose key on `columns` is in `range`.
    pub fn find(&self, columns: &[StoredColumn], range: &KeyRange) -> Result<Vec<RowId>> {
        if self.rows.is_empty() || range.is_empty() {
            return Ok(Vec::new());
        }
        if let Some(index) = self.indexes.iter().find(|index| *index.columns == *columns) {
            let bounds = (range.start.clone(), RowId(i64::MIN))..(range.end.clone(), RowId(i64::MIN));
            return Ok(index.entries.range(bounds).map(|(_, id)| *id).collect());
        }
        // Only the transaction that is creating an index asks for one that is not here.
        let mut found = Vec::new();
        for (id, row) in self.iter() {
            if range.contains(&row.key(columns)?) {
                found.push(id);
            }
        }
        Ok(found)
    }
}
