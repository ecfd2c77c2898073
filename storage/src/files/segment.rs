//! Reading a segment: an immutable Arrow IPC file of rows in ROWID order.
//!
//! The file is memory-mapped, and nothing of it is read until it is needed. The manifest holds the footer's checksum,
//! the footer holds a checksum for each column of each chunk, and no byte is used before its checksum is verified.
//! `watch` sees to it that they stay as they were then.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use bytes::Bytes;
use datafusion::arrow::array::{Array, ArrayData, ArrayRef, AsArray, StringViewArray, make_array};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer, ScalarBuffer};
use datafusion::arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::arrow::ipc::root_as_footer;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::checks::{self, Role};
use super::watch::Health;
use super::{FileName, Folder, encoding, mapping, views};
use crate::error::{Error, Result};
use crate::key::KeyRange;
use crate::rows::RowId;
use crate::schema::{ColumnId, StoredColumn};
use crate::{floats, ipc};

pub(super) const SUMMARY_KEY: &str = "fmgate.summary";
pub(super) const CHANGED_IN_USE: &str = "it was written to while it was being read";
/// An IPC file ends with its footer's length and a magic word.
pub(super) const TRAILER_BYTES: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct SegmentId(pub u64);

/// What the manifest and the log say of a segment.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SegmentInfo {
    pub id: SegmentId,
    pub rows: u32,
    pub first_row: RowId,
    pub last_row: RowId,
    pub bytes: usize,
    pub footer: Extent,
    /// The keys whose order is stored, each as one more field behind the columns.
    pub orders: Vec<Vec<ColumnId>>,
}

/// Some bytes of the file, and their checksum.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Extent(pub usize, pub usize, pub u32);

impl Extent {
    pub fn of(file: &[u8], range: Range<usize>) -> Self {
        Self(range.start, range.end, crc32fast::hash(&file[range]))
    }

    fn verified<'a>(&self, file: &'a [u8]) -> Option<&'a [u8]> {
        file.get(self.0..self.1).filter(|bytes| crc32fast::hash(bytes) == self.2)
    }
}

/// What the footer says of the file.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    pub columns: Vec<ColumnId>,
    pub chunks: Vec<ChunkSummary>,
    /// For each field that holds codes, the texts that they stand for.
    pub lists: BTreeMap<usize, Vec<String>>,
}

/// One record batch of the file.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ChunkSummary {
    pub start: u32,
    pub rows: u32,
    pub first_row: RowId,
    pub last_row: RowId,
    pub header: Extent,
    pub end: usize,
    pub fields: Vec<Extent>,
    /// For each column, a range that holds all its values but NULL.
    pub bounds: Vec<KeyRange>,
}

impl ChunkSummary {
    pub fn positions(&self) -> Range<u32> {
        self.start..self.start + self.rows
    }
}

struct Contents {
    schema: SchemaRef,
    summary: Summary,
    /// For each column, over all chunks.
    bounds: Vec<KeyRange>,
    lists: BTreeMap<usize, StringViewArray>,
    /// By chunk, then field. They point into the mapping.
    arrays: Vec<Vec<OnceLock<ArrayRef>>>,
}

fn parse_footer(footer: &[u8]) -> Option<(SchemaRef, Summary)> {
    let footer = root_as_footer(footer.get(..footer.len().checked_sub(TRAILER_BYTES)?)?).ok()?;
    let entry = footer.custom_metadata()?.iter().find(|entry| entry.key() == Some(SUMMARY_KEY))?;
    Some((ipc::schema(footer.schema()?)?, serde_json::from_str(entry.value()?).ok()?))
}

pub(crate) struct Segment {
    pub info: SegmentInfo,
    pub(super) folder: Arc<Folder>,
    pub(super) name: String,
    pub(super) bytes: Bytes,
    pub(super) health: Health,
    contents: OnceLock<Contents>,
    /// Orders for indexes that are newer than the file.
    pub(super) built_orders: Mutex<HashMap<Vec<ColumnId>, ScalarBuffer<u32>>>,
    /// Whether the manifest or the log may name this file. If not, it goes with its last reader.
    needed_after_restart: AtomicBool,
}

impl Segment {
    pub fn open(folder: &Arc<Folder>, info: SegmentInfo, needed_after_restart: bool) -> Result<Arc<Self>> {
        let (file, name) = (FileName::Segment(info.id), FileName::Segment(info.id).to_string());
        folder.note_segment(info.id);
        let (stamp, bytes) = (folder.stamp(&name), folder.map(file)?);
        let segment = Arc::new_cyclic(|segment| Self {
            info,
            folder: Arc::clone(folder),
            name,
            bytes,
            health: Health::new(Weak::clone(segment), stamp),
            contents: OnceLock::new(),
            built_orders: Mutex::default(),
            needed_after_restart: AtomicBool::new(needed_after_restart),
        });
        segment.has_size(segment.bytes.len()).map(|()| segment)
    }

    pub(super) fn has_size(&self, found: usize) -> Result<()> {
        match found == self.info.bytes {
            true => Ok(()),
            false => Err(self.damaged(format!("it has {found} bytes instead of {}", self.info.bytes))),
        }
    }

    pub fn set_needed_after_restart(&self, needed: bool) {
        self.needed_after_restart.store(needed, Ordering::Release);
    }

    pub(super) fn damaged(&self, reason: impl ToString) -> Error {
        let error = self.folder.damaged(FileName::Segment(self.info.id), reason);
        tracing::error!("{error}");
        error
    }

    fn fails_checksum(&self, part: &str) -> Error {
        self.damaged(match mapping::has_failed(&self.bytes) {
            true => {
                "it was cut short, or the disk could not read it; if it is whole again, restart the server".to_owned()
            }
            false => format!("{part} fails its checksum"),
        })
    }

    fn contents(&self) -> Result<&Contents> {
        if let Some(contents) = self.contents.get() {
            return Ok(contents);
        }
        let contents = self.read_footer()?;
        Ok(self.contents.get_or_init(|| contents))
    }

    fn read_footer(&self) -> Result<Contents> {
        let footer = self.info.footer.verified(&self.bytes).ok_or_else(|| self.fails_checksum("its footer"))?;
        let (schema, mut summary) = parse_footer(footer).ok_or_else(|| self.damaged("its footer is unreadable"))?;
        checks::footer(&self.info, &schema, &summary).map_err(|reason| self.damaged(reason))?;
        let lists = std::mem::take(&mut summary.lists).into_iter().map(|(field, list)| (field, list.into())).collect();
        // A negative NaN was once taken for a chunk's least value, and its bounds then hid the others.
        for (bounds, field) in summary.chunks.iter_mut().flat_map(|chunk| chunk.bounds.iter_mut().zip(schema.fields()))
        {
            if field.data_type().is_floating() && bounds.starts_at_nan() {
                *bounds = KeyRange::not_null();
            }
        }
        let hull =
            |column| summary.chunks.iter().fold(KeyRange::nothing(), |hull, chunk| hull.hull(&chunk.bounds[column]));
        let bounds = (0..summary.columns.len()).map(hull).collect();
        let arrays = summary.chunks.iter().map(|chunk| vec![OnceLock::new(); chunk.fields.len()]).collect();
        Ok(Contents { schema, summary, bounds, lists, arrays })
    }

    /// The whole file, once every checksum in it is verified.
    pub fn verified_bytes(&self) -> Result<&[u8]> {
        self.before_reading()?;
        self.verify_checksums().map(|()| &*self.bytes)
    }

    pub(super) fn verify_checksums(&self) -> Result<()> {
        self.info.footer.verified(&self.bytes).ok_or_else(|| self.fails_checksum("its footer"))?;
        for (number, chunk) in self.chunks()?.iter().enumerate() {
            if [&chunk.header].into_iter().chain(&chunk.fields).any(|extent| extent.verified(&self.bytes).is_none()) {
                return Err(self.fails_checksum(&format!("chunk {number}")));
            }
        }
        Ok(())
    }

    pub fn chunks(&self) -> Result<&[ChunkSummary]> {
        Ok(&self.contents()?.summary.chunks)
    }

    /// Which field holds a column, unless the column is newer than the file.
    pub fn field_of(&self, column: ColumnId) -> Result<Option<usize>> {
        Ok(self.contents()?.summary.columns.binary_search(&column).ok())
    }

    /// Which field holds the order of a key, unless its index is newer than the file.
    pub(super) fn order_field(&self, key: &[StoredColumn]) -> Result<Option<usize>> {
        let order = self.info.orders.iter().position(|ids| key.iter().map(|column| &column.id).eq(ids));
        let columns = self.contents()?.summary.columns.len();
        Ok(order.map(|order| columns + order))
    }

    /// Whether a key that starts with a value of `column` could be in `range`. NULL is in no range.
    pub fn may_hold(&self, column: ColumnId, range: &KeyRange) -> Result<bool> {
        Ok(self.bounds(column)?.is_none_or(|bounds| bounds.overlaps(range)))
    }

    /// A range that holds all of a column's values, unless the column is newer than the file.
    pub fn bounds(&self, column: ColumnId) -> Result<Option<&KeyRange>> {
        let bounds = &self.contents()?.bounds;
        Ok(self.field_of(column)?.map(|field| &bounds[field]))
    }

    /// The rows of one chunk's column that `pick` takes. Only those are decoded.
    pub fn column(
        &self,
        chunk: usize,
        column: &StoredColumn,
        pick: impl Fn(&ArrayRef) -> Result<ArrayRef>,
    ) -> Result<ArrayRef> {
        let Some(field) = self.field_of(column.id)? else {
            return pick(&column.filler(self.chunks()?[chunk].rows as usize)?);
        };
        let picked = views::detached(pick(self.field(chunk, field)?)?);
        let picked = picked.ok_or_else(|| self.damaged(CHANGED_IN_USE))?;
        encoding::decode(picked, &column.data_type, self.contents()?.lists.get(&field))
    }

    /// A field as it is stored.
    pub(super) fn field(&self, chunk: usize, field: usize) -> Result<&ArrayRef> {
        self.before_reading()?;
        let contents = self.contents()?;
        let cell = &contents.arrays[chunk][field];
        if let Some(array) = cell.get() {
            return Ok(array);
        }
        let summary = &contents.summary.chunks[chunk];
        let (Some(header), Some(_)) =
            (summary.header.verified(&self.bytes), summary.fields[field].verified(&self.bytes))
        else {
            return Err(self.fails_checksum(&format!("field {field} of chunk {chunk}")));
        };
        let (header, _) = ipc::split_header(header).ok_or_else(|| self.damaged("a chunk has no header"))?;
        let body = Buffer::from(self.bytes.slice(summary.header.1..summary.end));
        let arrays = ipc::arrays(header, &body, Arc::clone(&contents.schema), Some(&[field]));
        let array = arrays.map_err(|error| self.damaged(error))?.swap_remove(0);
        let role = match contents.lists.get(&field) {
            _ if field == 0 => Role::RowIds,
            _ if field >= contents.summary.columns.len() => Role::Order(self.info.rows),
            list => list.map_or(Role::Values, |list| Role::Codes(list.len())),
        };
        checks::field(&array, role, summary).map_err(|reason| self.damaged(reason))?;
        Ok(cell.get_or_init(|| floats::canonical(make_array(self.with_own_buffers(array.to_data())))))
    }

    /// DataFusion counts a buffer's memory as that of what it was cut from, which would be the whole chunk.
    fn with_own_buffers(&self, data: ArrayData) -> ArrayData {
        let own = |buffer: &Buffer| match self.bytes.as_ptr_range().contains(&buffer.as_ptr()) && !buffer.is_empty() {
            true => Buffer::from(self.bytes.slice_ref(buffer)),
            false => buffer.clone(),
        };
        let nulls =
            data.nulls().map(|nulls| BooleanBuffer::new(own(nulls.buffer()), nulls.offset(), nulls.len()).into());
        let buffers = data.buffers().iter().map(own).collect();
        let children = data.child_data().iter().map(|child| self.with_own_buffers(child.clone())).collect();
        // SAFETY: the decoder has validated this array, and each new buffer is the same bytes at the same address.
        unsafe { data.into_builder().nulls(nulls).buffers(buffers).child_data(children).build_unchecked() }
    }

    /// The chunk that holds a position, and the row within it.
    pub fn locate(&self, position: u32) -> Result<(usize, usize)> {
        let chunks = self.chunks()?;
        // All chunks but the last have one size.
        Ok(((position / chunks[0].rows) as usize, (position % chunks[0].rows) as usize))
    }

    pub fn row_ids(&self, chunk: usize) -> Result<&[i64]> {
        Ok(self.field(chunk, 0)?.as_primitive::<Int64Type>().values())
    }

    pub fn row_id(&self, position: u32) -> Result<RowId> {
        let (chunk, row) = self.locate(position)?;
        Ok(RowId(self.row_ids(chunk)?[row]))
    }

    fn has_no_gap(&self) -> bool {
        self.info.last_row.0 - self.info.first_row.0 + 1 == i64::from(self.info.rows)
    }

    /// How many rows come before `id`.
    pub fn rank(&self, id: RowId) -> Result<u32> {
        if id <= self.info.first_row {
            return Ok(0);
        } else if id > self.info.last_row {
            return Ok(self.info.rows);
        } else if self.has_no_gap() {
            return Ok((id.0 - self.info.first_row.0) as u32);
        }
        let chunks = self.chunks()?;
        let chunk = chunks.partition_point(|chunk| chunk.last_row < id);
        Ok(chunks[chunk].start + self.row_ids(chunk)?.partition_point(|held| *held < id.0) as u32)
    }

    pub fn position_of(&self, id: RowId) -> Result<Option<u32>> {
        let SegmentInfo { first_row, last_row, .. } = self.info;
        if id < first_row || id > last_row {
            return Ok(None);
        } else if self.has_no_gap() {
            return Ok(Some((id.0 - first_row.0) as u32));
        }
        let position = self.rank(id)?;
        Ok((self.row_id(position)? == id).then_some(position))
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        self.end_watch();
        if !self.needed_after_restart.load(Ordering::Acquire) && self.has_its_name() {
            self.folder.discard(FileName::Segment(self.info.id));
        }
    }
}

impl fmt::Debug for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
