//! Some rows of a table, column by column.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::{concat, interleave, take};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::arrow::ipc::MetadataVersion;
use datafusion::arrow::ipc::writer::{DictionaryTracker, EncodedData, IpcDataGenerator, IpcWriteOptions};

use super::RowId;
use crate::error::Result;
use crate::schema::{ColumnId, StoredColumn};
use crate::{floats, ipc};

/// Rows whose arrays are known by column id, so that they stay readable when the table's columns change.
#[derive(Debug, Clone)]
pub struct Chunk {
    /// Ascending, and so starting with ROWID.
    ids: Arc<[ColumnId]>,
    arrays: Vec<ArrayRef>,
}

impl Chunk {
    pub(crate) fn new(ids: Arc<[ColumnId]>, arrays: Vec<ArrayRef>) -> Self {
        Self { ids, arrays }
    }

    pub(crate) fn of_columns(columns: &[StoredColumn], arrays: Vec<ArrayRef>) -> Self {
        Self::new(columns.iter().map(|column| column.id).collect(), arrays)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.arrays[0].len()
    }

    pub(crate) fn ids(&self) -> &Arc<[ColumnId]> {
        &self.ids
    }

    pub(crate) fn arrays(&self) -> &[ArrayRef] {
        &self.arrays
    }

    /// Each row's ROWID.
    pub fn row_ids(&self) -> impl ExactSizeIterator<Item = RowId> {
        self.arrays[0].as_primitive::<Int64Type>().values().iter().copied().map(RowId)
    }

    /// One column, which may be newer than these rows.
    pub fn column(&self, column: &StoredColumn) -> Result<ArrayRef> {
        match self.ids.binary_search(&column.id) {
            Ok(position) => Ok(Arc::clone(&self.arrays[position])),
            Err(_) => column.filler(self.rows()),
        }
    }

    pub(crate) fn columns(&self, columns: &[StoredColumn]) -> Result<Vec<ArrayRef>> {
        columns.iter().map(|column| self.column(column)).collect()
    }

    pub(crate) fn slice(&self, offset: usize, rows: usize) -> Self {
        Self::new(Arc::clone(&self.ids), self.arrays.iter().map(|array| array.slice(offset, rows)).collect())
    }

    /// The rows at `picks`, each a chunk and a row of it. The chunks have the same columns.
    pub(crate) fn interleave(chunks: &[Self], picks: &[(usize, usize)]) -> Result<Self> {
        let ids = Arc::clone(&chunks[0].ids);
        let arrays = (0..ids.len()).map(|column| {
            let sources: Vec<&dyn Array> = chunks.iter().map(|chunk| chunk.arrays[column].as_ref()).collect();
            interleave(&sources, picks)
        });
        let arrays = arrays.collect::<Result<_, _>>()?;
        Ok(Self::new(ids, arrays))
    }

    /// One chunk's rows after another's. The chunks have the same columns.
    pub(crate) fn concat(chunks: &[Self]) -> Result<Self> {
        let ids = Arc::clone(&chunks[0].ids);
        let join =
            |column: usize| concat(&chunks.iter().map(|chunk| chunk.arrays[column].as_ref()).collect::<Vec<_>>());
        let arrays = (0..ids.len()).map(join).collect::<Result<_, _>>()?;
        Ok(Self::new(ids, arrays))
    }

    /// Its arrays for Arrow's writer, which cuts fixed-width values to size but writes all that a view points into.
    pub(crate) fn for_writing(&self) -> Result<Vec<ArrayRef>> {
        let trimmed = |array: &ArrayRef| match array.data_type() {
            DataType::Utf8View => Ok(Arc::new(array.as_string_view().gc()) as ArrayRef),
            DataType::BinaryView | DataType::List(_) => compact(array),
            _ => Ok(Arc::clone(array)),
        };
        self.arrays.iter().map(trimmed).collect()
    }

    /// A copy that shares no memory, so that keeping or writing it costs only what it holds.
    pub(crate) fn compact(&self) -> Result<Self> {
        let arrays = self.arrays.iter().map(|array| compact(array)).collect::<Result<_>>()?;
        Ok(Self::new(Arc::clone(&self.ids), arrays))
    }

    /// About how many bytes its values take.
    pub(crate) fn bytes(&self) -> usize {
        self.arrays.iter().map(|array| bytes(array)).sum()
    }

    /// How many bytes it keeps alive, with all that its arrays were cut from.
    pub(crate) fn held_bytes(&self) -> usize {
        // The texts of several columns may lie in one buffer.
        let (mut shared, mut own) = (HashMap::new(), 0);
        for array in &self.arrays {
            let texts: &[Buffer] = match array.data_type() {
                DataType::Utf8View => array.as_string_view().data_buffers(),
                DataType::BinaryView => array.as_binary_view().data_buffers(),
                _ => &[],
            };
            shared.extend(texts.iter().map(|buffer| (buffer.data_ptr(), buffer.capacity())));
            own += array.get_buffer_memory_size() - texts.iter().map(Buffer::capacity).sum::<usize>();
        }
        own + shared.values().sum::<usize>()
    }

    /// Its rows in order, as slices of one row or at most `most_bytes`, each with its bytes.
    pub(crate) fn pieces(self, most_bytes: usize) -> Vec<(Self, usize)> {
        let (rows, bytes) = (self.rows(), self.bytes());
        if rows > 1 && bytes > most_bytes {
            let halves = [self.slice(0, rows / 2), self.slice(rows / 2, rows - rows / 2)];
            halves.into_iter().flat_map(|half| half.pieces(most_bytes)).collect()
        } else {
            Vec::from_iter((rows > 0).then_some((self, bytes)))
        }
    }

    pub(crate) fn fields(&self) -> Vec<Field> {
        let field = |(id, array): (&ColumnId, &ArrayRef)| Field::new(id.0.to_string(), array.data_type().clone(), true);
        self.ids.iter().zip(&self.arrays).map(field).collect()
    }

    /// The two parts of an Arrow IPC record batch. Its schema is left out, since it is the table's.
    pub(crate) fn to_ipc(&self) -> Result<EncodedData> {
        let field = |array: &ArrayRef| Field::new("", array.data_type().clone(), true);
        let schema = Arc::new(Schema::new(self.arrays.iter().map(field).collect::<Vec<_>>()));
        let (batch, options) = (
            RecordBatch::try_new(schema, self.for_writing()?)?,
            IpcWriteOptions::try_new(8, false, MetadataVersion::V5)?,
        );
        Ok(IpcDataGenerator::default()
            .encode(&batch, &mut DictionaryTracker::new(false), &options, &mut Default::default())?
            .1)
    }

    pub(crate) fn from_ipc(header: &[u8], body: &[u8], columns: &[StoredColumn]) -> Result<Self> {
        let field = |column: &StoredColumn| Field::new("", column.data_type.clone(), column.id != ColumnId::ROW_ID);
        let schema = Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()));
        let arrays = ipc::arrays(header, &Buffer::from(body), schema, None)?;
        Ok(Self::of_columns(columns, arrays.into_iter().map(floats::canonical).collect()))
    }
}

fn compact(array: &dyn Array) -> Result<ArrayRef> {
    let copy = || take(array, &UInt32Array::from_iter_values(0..array.len() as u32), None);
    Ok(match array.data_type() {
        DataType::Utf8View => Arc::new(copy()?.as_string_view().gc()),
        DataType::BinaryView => Arc::new(copy()?.as_binary_view().gc()),
        DataType::List(_) => {
            let (field, offsets, values, nulls) = copy()?.as_list::<i32>().clone().into_parts();
            Arc::new(ListArray::try_new(field, offsets, compact(&values)?, nulls)?)
        }
        _ => copy()?,
    })
}

fn bytes(array: &dyn Array) -> usize {
    const VIEW: usize = size_of::<u128>();
    match array.data_type() {
        DataType::Utf8View => array.len() * VIEW + array.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => array.len() * VIEW + array.as_binary_view().total_buffer_bytes_used(),
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            let (first, last) = (list.value_offsets()[0] as usize, list.value_offsets()[list.len()] as usize);
            list.len() * size_of::<i32>() + bytes(&list.values().slice(first, last - first))
        }
        other => array.len() * other.primitive_width().unwrap_or(1),
    }
}
