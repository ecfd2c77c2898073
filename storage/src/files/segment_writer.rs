//! Writing rows as segments.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, PrimitiveArray, RecordBatch, StringViewArray, UInt32Array,
    downcast_primitive_array,
};
use datafusion::arrow::compute::{max, min};
use datafusion::arrow::datatypes::{ArrowPrimitiveType, DataType, Field, Schema, UInt8Type};
use datafusion::arrow::ipc::root_as_message;
use datafusion::arrow::ipc::writer::FileWriter;

use super::segment::{ChunkSummary, Extent, SUMMARY_KEY, SegmentInfo, Summary, TRAILER_BYTES};
use super::segment_index::sort_positions;
use super::{FileName, Folder, Purpose, Segment, encoding};
use crate::error::{Error, Result};
use crate::key::{self, KeyRange};
use crate::rows::{Chunk, RowId};
use crate::schema::{ColumnId, TableSchema};
use crate::store::Options;

/// About what an array takes beside its values.
const BYTES_PER_ARRAY: usize = 200;
/// Wide rows get chunks of fewer rows, since a chunk is read, verified and copied as a whole.
const CHUNK_BYTES: usize = 8 << 20;

/// Gathers a table's rows, in any order, and writes them as segments of a bounded size.
#[derive(Debug)]
pub(crate) struct SegmentWriter {
    folder: Arc<Folder>,
    options: Options,
    pub schema: Arc<TableSchema>,
    /// Each has all of the schema's stored columns.
    pub chunks: Vec<Chunk>,
    pub rows: usize,
    pub bytes: usize,
    /// What the chunks keep alive of the arrays that they were cut from.
    slack: usize,
    pub purpose: Purpose,
}

impl SegmentWriter {
    pub fn new(folder: &Arc<Folder>, options: &Options, schema: &Arc<TableSchema>) -> Self {
        let (folder, options, schema) = (Arc::clone(folder), options.clone(), Arc::clone(schema));
        Self { folder, options, schema, chunks: Vec::new(), rows: 0, bytes: 0, slack: 0, purpose: Purpose::Growth }
    }

    /// Cuts rows into pieces for [`Self::add`].
    pub fn pieces(&self, chunk: Chunk) -> Vec<(Chunk, usize)> {
        chunk.pieces(self.options.segment_bytes / 4)
    }

    pub fn add(&mut self, (mut chunk, bytes): (Chunk, usize)) -> Result<()> {
        // Most statements have one chunk, which is not kept for long.
        let slack = if self.chunks.is_empty() { 0 } else { chunk.held_bytes().saturating_sub(bytes) };
        if slack > bytes && self.slack + slack > self.options.segment_bytes {
            chunk = chunk.compact()?;
        } else {
            self.slack += slack;
        }
        self.rows += chunk.rows();
        self.bytes += bytes;
        self.chunks.push(chunk);
        Ok(())
    }

    /// What its arrays take beside their values, which counts where chunks have few rows.
    pub fn overhead(&self) -> usize {
        self.chunks.first().map_or(0, |chunk| chunk.arrays().len()) * self.chunks.len() * BYTES_PER_ARRAY
    }

    pub fn is_full(&self) -> bool {
        self.rows >= self.options.segment_rows
            || self.bytes >= self.options.segment_bytes
            || self.overhead() >= self.options.segment_bytes.max(CHUNK_BYTES)
    }

    /// Writes and syncs everything gathered. The files are removed again unless a commit or manifest adopts them.
    pub fn flush(&mut self) -> Result<Vec<Arc<Segment>>> {
        let (mut segments, mut group, mut bytes) = (Vec::new(), Vec::new(), 0);
        (self.rows, self.bytes, self.slack) = (0, 0, 0);
        for chunk in std::mem::take(&mut self.chunks) {
            if bytes >= self.options.segment_bytes {
                segments.push(self.write(&std::mem::take(&mut group), bytes)?);
                bytes = 0;
            }
            bytes += chunk.bytes();
            group.push(chunk);
        }
        if !group.is_empty() {
            segments.push(self.write(&group, bytes)?);
        }
        Ok(segments)
    }

    /// The rows by ROWID, in chunks of one size.
    fn in_order(&self, unsorted: &[Chunk], bytes: usize) -> Result<Vec<Chunk>> {
        let rows: usize = unsorted.iter().map(Chunk::rows).sum();
        let size = (CHUNK_BYTES / bytes.div_ceil(rows).max(1)).clamp(1, self.options.chunk_rows);
        if unsorted.iter().flat_map(Chunk::row_ids).is_sorted() {
            let (mut chunks, mut parts, mut room) = (Vec::new(), Vec::new(), size);
            for chunk in unsorted {
                let mut start = 0;
                while start < chunk.rows() {
                    let rows = room.min(chunk.rows() - start);
                    parts.push(chunk.slice(start, rows));
                    (start, room) = (start + rows, room - rows);
                    if room == 0 {
                        chunks.push(Chunk::concat(&std::mem::take(&mut parts))?);
                        room = size;
                    }
                }
            }
            chunks.extend((!parts.is_empty()).then(|| Chunk::concat(&parts)).transpose()?);
            return Ok(chunks);
        }
        let mut rows: Vec<(RowId, (usize, usize))> = Vec::new();
        for (number, chunk) in unsorted.iter().enumerate() {
            rows.extend(chunk.row_ids().enumerate().map(|(row, id)| (id, (number, row))));
        }
        rows.sort_by_key(|(id, _)| *id);
        let picks: Vec<_> = rows.into_iter().map(|(_, pick)| pick).collect();
        picks.chunks(size).map(|part| Chunk::interleave(unsorted, part)).collect()
    }

    fn write(&self, unsorted: &[Chunk], bytes: usize) -> Result<Arc<Segment>> {
        let chunks = self.in_order(unsorted, bytes)?;
        let keys = self.schema.indexed_keys();
        let mut orders = Vec::new();
        for key in &keys {
            let columns = self.schema.key_columns(key)?;
            orders.push(UInt32Array::from(sort_positions(chunks.iter().map(|chunk| chunk.columns(&columns)))?));
        }
        let (bytes, summary) = encode(&chunks, &keys.concat(), &orders)?;
        let trailer = bytes.len() - TRAILER_BYTES;
        let footer_bytes = bytes[trailer..].first_chunk().map_or(0, |length| u32::from_le_bytes(*length) as usize);
        let info = SegmentInfo {
            id: self.folder.write_unused(|| self.folder.new_segment_id(), FileName::Segment, &bytes, self.purpose)?,
            rows: summary.chunks.iter().map(|chunk| chunk.rows).sum(),
            first_row: summary.chunks[0].first_row,
            last_row: summary.chunks[chunks.len() - 1].last_row,
            bytes: bytes.len(),
            footer: Extent::of(&bytes, trailer - footer_bytes..bytes.len()),
            orders: keys.iter().map(|key| key.to_vec()).collect(),
        };
        Segment::open(&self.folder, info, false)
    }
}

/// Each chunk's arrays as they are stored. A search reads keys one by one, so only integer keys are encoded.
fn stored_arrays(chunks: &[Chunk], keys: &[ColumnId], summary: &mut Summary) -> Vec<Chunk> {
    let mut stored: Vec<_> = chunks.iter().map(|chunk| chunk.arrays().to_vec()).collect();
    for (field, id) in summary.columns.iter().enumerate().skip(1) {
        let arrays: Vec<_> = chunks.iter().map(|chunk| &chunk.arrays()[field]).collect();
        if (arrays[0].data_type().is_integer() || !keys.contains(id))
            && let Some((encoded, list)) = encoding::encode(&arrays)
        {
            stored.iter_mut().zip(encoded).for_each(|(arrays, encoded)| arrays[field] = encoded);
            summary.lists.extend(list.map(|list| (field, list)));
        }
    }
    stored.into_iter().map(|arrays| Chunk::new(Arc::clone(chunks[0].ids()), arrays)).collect()
}

fn encode(chunks: &[Chunk], keys: &[ColumnId], orders: &[UInt32Array]) -> Result<(Vec<u8>, Summary)> {
    let mut summary = Summary { columns: chunks[0].ids().to_vec(), ..Summary::default() };
    let stored = stored_arrays(chunks, keys, &mut summary);
    let order_fields = (0..orders.len()).map(|number| Field::new(format!("order {number}"), DataType::UInt32, false));
    let schema = Arc::new(Schema::new(stored[0].fields().into_iter().chain(order_fields).collect::<Vec<_>>()));
    let expected_bytes = stored.iter().map(|chunk| chunk.bytes() + chunk.rows() * 4 * orders.len()).sum::<usize>();
    let mut writer = FileWriter::try_new(Vec::with_capacity(expected_bytes + expected_bytes / 8), &schema)?;
    let mut start = 0;
    for (chunk, stored) in chunks.iter().zip(stored) {
        let mut arrays = stored.for_writing()?;
        arrays.extend(orders.iter().map(|order| Arc::new(order.slice(start, chunk.rows())) as ArrayRef));
        let offset = writer.get_ref().len();
        writer.write(&RecordBatch::try_new(Arc::clone(&schema), arrays.clone())?)?;
        let file = writer.get_ref();
        let (header, fields) =
            extents(file, offset, &arrays).ok_or_else(|| Error::internal("unexpected IPC layout"))?;
        let ids: Vec<_> = chunk.row_ids().collect();
        let bounds_of = |(field, values)| match summary.lists.get(&field) {
            Some(list) => bounds(&texts_in_use(&arrays[field], list)),
            None => bounds(values),
        };
        let described = ChunkSummary {
            start: start as u32,
            rows: chunk.rows() as u32,
            first_row: ids[0],
            last_row: ids[ids.len() - 1],
            header,
            end: file.len(),
            fields,
            bounds: chunk.arrays().iter().enumerate().map(bounds_of).collect::<Result<_>>()?,
        };
        summary.chunks.push(described);
        start += chunk.rows();
    }
    writer.write_metadata(SUMMARY_KEY, serde_json::to_string(&summary).map_err(Error::internal)?);
    Ok((writer.into_inner()?, summary))
}

/// Where the header and each field of the IPC message at `offset` are.
fn extents(file: &[u8], offset: usize, arrays: &[ArrayRef]) -> Option<(Extent, Vec<Extent>)> {
    fn buffer_count(data: &ArrayData) -> usize {
        1 + data.buffers().len() + data.child_data().iter().map(buffer_count).sum::<usize>()
    }
    // A message is a continuation marker, the metadata's length, the metadata and the body.
    let body = offset + 8 + u32::from_le_bytes(*file.get(offset + 4..)?.first_chunk()?) as usize;
    let message = root_as_message(file.get(offset + 8..body)?).ok()?;
    let buffers: Vec<_> = message.header_as_record_batch()?.buffers()?.iter().collect();
    let mut rest = buffers.as_slice();
    let mut fields = Vec::new();
    for array in arrays {
        let (own, others) = rest.split_at_checked(buffer_count(&array.to_data()))?;
        let (first, last) = (own.first()?, own.last()?);
        fields.push(Extent::of(file, body + first.offset() as usize..body + (last.offset() + last.length()) as usize));
        rest = others;
    }
    rest.is_empty().then(|| (Extent::of(file, offset..body), fields))
}

fn texts_in_use(codes: &ArrayRef, list: &[String]) -> ArrayRef {
    let mut is_used = [false; 256];
    codes.as_primitive::<UInt8Type>().iter().flatten().for_each(|code| is_used[usize::from(code)] = true);
    Arc::new(StringViewArray::from_iter_values(
        list.iter().zip(is_used).filter(|(_, used)| *used).map(|(text, _)| text),
    ))
}

fn bounds(array: &ArrayRef) -> Result<KeyRange> {
    fn extremes<T: ArrowPrimitiveType>(values: &PrimitiveArray<T>) -> ArrayRef {
        Arc::new(PrimitiveArray::<T>::from_iter([min(values), max(values)]).with_data_type(values.data_type().clone()))
    }
    let values = array.as_ref();
    let ends: ArrayRef = match values.data_type() {
        // Arrow orders intervals field by field, which is not their order as keys.
        DataType::Interval(_) => return Ok(KeyRange::not_null()),
        DataType::Utf8View => text_extremes(values.as_string_view()),
        _ => downcast_primitive_array!(values => extremes(values), _ => return Ok(KeyRange::not_null())),
    };
    let [least, greatest] = [0, 1].map(|row| key::complete(std::slice::from_ref(&ends), row));
    Ok(least?.zip(greatest?).map_or_else(KeyRange::nothing, |(least, greatest)| KeyRange::spanning(least, greatest)))
}

/// A view has its text's first four bytes, which settle nearly every comparison, and equal views have equal text.
fn text_extremes(texts: &StringViewArray) -> ArrayRef {
    let views = texts.views();
    let compare = |a: usize, b: usize| match views[a] == views[b] {
        true => Ordering::Equal,
        false => {
            let start = |row: usize| ((views[row] >> 32) as u32).swap_bytes();
            start(a).cmp(&start(b)).then_with(|| texts.value(a).cmp(texts.value(b)))
        }
    };
    let widen = |[least, greatest]: [usize; 2], [row, _]: [usize; 2]| {
        [
            if compare(row, least).is_lt() { row } else { least },
            if compare(row, greatest).is_gt() { row } else { greatest },
        ]
    };
    let ends = (0..texts.len()).filter(|row| texts.is_valid(*row)).map(|row| [row; 2]).reduce(widen);
    Arc::new(StringViewArray::from_iter([0, 1].map(|end| ends.map(|ends| texts.value(ends[end])))))
}
