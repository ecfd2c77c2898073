//! What the readers rely on in a record or a segment.
//!
//! A checksum shows only that the bytes are those that were written. Whatever wrote them, a file that breaks one of
//! these rules is reported as damaged. Each check gives the reason.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::max;
use datafusion::arrow::datatypes::{DataType, Int64Type, Schema, UInt8Type, UInt32Type};
use roaring::RoaringBitmap;

use super::segment::{ChunkSummary, SegmentInfo, Summary};
use crate::rows::RowId;
use crate::schema::{ColumnId, TableId, TableSchema};

pub(super) type Checked = Result<(), &'static str>;

/// Counting on from a number that was read must not overflow.
const LAST_ROW: RowId = RowId(1 << 62);

fn require(holds: bool, otherwise: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(otherwise) }
}

pub(super) fn row_ids(mut ids: impl Iterator<Item = RowId>) -> Checked {
    require(ids.all(|id| (RowId(0)..LAST_ROW).contains(&id)), "a ROWID is out of range")
}

pub(super) fn table(id: TableId, schema: &TableSchema) -> Checked {
    require(schema.id == id, "a table has the definition of another")?;
    require(schema.has_ordered_column_ids(), "the ids of a table's columns are out of order")?;
    require(schema.indexed_keys().iter().all(|key| !key.is_empty()), "a key has no column")
}

/// Whether so many different ROWIDs fit from `first` to `last`.
fn have_room(rows: u32, first: RowId, last: RowId) -> bool {
    rows > 0 && first <= last && last.0.abs_diff(first.0) >= u64::from(rows - 1)
}

pub(super) fn segment(info: &SegmentInfo, deleted: &RoaringBitmap) -> Checked {
    row_ids([info.first_row, info.last_row].into_iter())?;
    let has_room = have_room(info.rows, info.first_row, info.last_row) && info.rows as usize <= info.bytes / 8;
    require(has_room, "a segment cannot have that many rows")?;
    require(deleted.max().is_none_or(|last| last < info.rows), "a deleted row is outside its segment")
}

fn is_stored(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(element) => !element.data_type().is_nested() && is_stored(element.data_type()),
        DataType::Boolean | DataType::Utf8View | DataType::BinaryView => true,
        other => other.is_primitive(),
    }
}

pub(super) fn footer(info: &SegmentInfo, schema: &Schema, summary: &Summary) -> Checked {
    let (Summary { columns, chunks, .. }, fields) = (summary, schema.fields());
    let types = || fields.iter().map(|field| field.data_type());
    let has_its_fields = columns.first() == Some(&ColumnId::ROW_ID)
        && columns.is_sorted_by(|a, b| a < b)
        && fields.len() == columns.len() + info.orders.len()
        && types().next() == Some(&DataType::Int64)
        && types().all(is_stored)
        && types().skip(columns.len()).all(|order| *order == DataType::UInt32);
    require(has_its_fields, "its fields are not those of its columns and indexes")?;

    let (mut rows, mut last_row) = (0, None);
    for (number, chunk) in chunks.iter().enumerate() {
        let follows = u64::from(chunk.start) == rows
            && (chunk.rows == chunks[0].rows || chunk.rows < chunks[0].rows && number + 1 == chunks.len())
            && last_row.map_or(chunk.first_row == info.first_row, |last| last < chunk.first_row)
            && have_room(chunk.rows, chunk.first_row, chunk.last_row);
        require(follows, "its chunks do not follow each other")?;
        let is_whole = (chunk.fields.len(), chunk.bounds.len()) == (fields.len(), columns.len())
            && [chunk.header.0, chunk.header.1, chunk.end, info.bytes].is_sorted();
        require(is_whole, "a chunk lacks a field, or is outside the file")?;
        (rows, last_row) = (rows + u64::from(chunk.rows), Some(chunk.last_row));
    }
    require((rows, last_row) == (info.rows.into(), Some(info.last_row)), "its chunks do not hold its rows")
}

/// What a field's values stand for, if that is not themselves.
pub(super) enum Role {
    RowIds,
    /// Places in a list of so many texts.
    Codes(usize),
    /// Places among so many rows.
    Order(u32),
    Values,
}

pub(super) fn field(array: &ArrayRef, role: Role, chunk: &ChunkSummary) -> Checked {
    require(array.len() == chunk.rows as usize, "a field has another number of rows than its chunk")?;
    match role {
        Role::RowIds => {
            let ids = array.as_primitive::<Int64Type>().values();
            let ends = (RowId(ids[0]), RowId(ids[ids.len() - 1]));
            require(
                ends == (chunk.first_row, chunk.last_row) && ids.is_sorted_by(|a, b| a < b),
                "its ROWIDs are out of order",
            )
        }
        Role::Codes(texts) => {
            let greatest = array.as_primitive_opt::<UInt8Type>().and_then(max);
            require(greatest.is_none_or(|code| usize::from(code) < texts), "a code stands for no text")
        }
        Role::Order(rows) => {
            let greatest = array.as_primitive::<UInt32Type>().values().iter().copied().max();
            require(greatest < Some(rows), "an index points beyond its rows")
        }
        Role::Values => Ok(()),
    }
}
