//! A transaction's changes as bytes: a JSON description, then the bitmaps and Arrow rows that it points to.
//!
//! Rows are named by ROWID and never by place, so a record replays on any layout that compaction has produced.

use std::ops::Range;
use std::sync::Arc;

use roaring::{RoaringBitmap, RoaringTreemap};
use serde::{Deserialize, Serialize};

use super::segment::SegmentInfo;
use super::{FileName, Folder, Segment, checks};
use crate::error::{Error, Result};
use crate::rows::{Chunk, LiveSegment, RowId, RowIdSet, Rows, Selection};
use crate::schema::{Object, ObjectKey, TableId, TableSchema};
use crate::state::{Changes, State, TableChanges, TableControl};

#[derive(Serialize, Deserialize)]
struct Record {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    objects: Vec<(ObjectKey, Option<Object>)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    dropped: Vec<TableId>,
    tables: Vec<TableRecord>,
}

#[derive(Serialize, Deserialize)]
struct TableRecord {
    id: TableId,
    last_row: RowId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    schema: Option<Arc<TableSchema>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    emptied: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    removed: Option<Blob>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    segments: Vec<(SegmentInfo, Blob)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rows: Option<[Blob; 2]>,
}

/// A place in the bytes behind the JSON.
type Blob = Range<usize>;

fn add_blob(blobs: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> Result<Blob> {
    let start = blobs.len();
    write(blobs).map_err(Error::internal)?;
    Ok(start..blobs.len())
}

pub(crate) fn encode_changes(changes: &Changes) -> Result<Vec<u8>> {
    let mut blobs = Vec::new();
    let objects = changes.objects.iter().map(|(key, object)| (key.clone(), object.clone())).collect();
    let mut record = Record { objects, dropped: Vec::new(), tables: Vec::new() };
    for (id, table) in &changes.tables {
        match table {
            Some(table) => record.tables.push(encode_table(table, &mut blobs)?),
            None => record.dropped.push(*id),
        }
    }
    let json = serde_json::to_vec(&record).map_err(Error::internal)?;
    Ok([&(json.len() as u64).to_le_bytes(), json.as_slice(), &blobs].concat())
}

fn encode_table(table: &TableChanges, blobs: &mut Vec<u8>) -> Result<TableRecord> {
    let removed = &table.removed.0;
    let mut record = TableRecord {
        id: table.schema.id,
        last_row: table.control.last_row(),
        schema: table.redefined.then(|| Arc::clone(&table.schema)),
        emptied: table.emptied,
        removed: (!removed.is_empty()).then(|| add_blob(blobs, |out| removed.serialize_into(out))).transpose()?,
        segments: Vec::new(),
        rows: None,
    };
    for segment in table.added.segments.iter() {
        let deleted = add_blob(blobs, |out| segment.deleted.serialize_into(out))?;
        record.segments.push((segment.file.info.clone(), deleted));
    }
    if table.added.tail.len() > 0 {
        let columns = table.schema.stored_columns();
        let rows = Selection::of_tail(&table.added.tail).read(&columns)?.to_ipc()?;
        record.rows = Some([rows.ipc_message, rows.arrow_data].map(|bytes| {
            blobs.extend_from_slice(&bytes);
            blobs.len() - bytes.len()..blobs.len()
        }));
    }
    Ok(record)
}

/// Reads a record of `file` that follows `state`.
pub(crate) fn decode_changes(bytes: &[u8], state: &State, folder: &Arc<Folder>, file: FileName) -> Result<Changes> {
    let unreadable = |reason: &dyn std::fmt::Display| folder.damaged(file, format!("a record is unreadable: {reason}"));
    let (json, blobs) = bytes
        .split_first_chunk()
        .and_then(|(length, rest)| rest.split_at_checked(usize::try_from(u64::from_le_bytes(*length)).ok()?))
        .ok_or_else(|| unreadable(&"it is cut short"))?;
    let record: Record = serde_json::from_slice(json).map_err(|error| unreadable(&error))?;
    let check = |checked: checks::Checked| checked.map_err(|reason| unreadable(&reason));
    let blob = |place: Blob| blobs.get(place).ok_or_else(|| unreadable(&"it is cut short"));

    let mut changes = Changes { objects: record.objects.into_iter().collect(), ..Changes::default() };
    changes.tables.extend(record.dropped.into_iter().map(|id| (id, None)));
    for table in record.tables {
        let redefined = table.schema.is_some();
        let schema = table.schema.or_else(|| state.tables.get(&table.id).map(|known| Arc::clone(&known.schema)));
        let schema = schema.ok_or_else(|| unreadable(&"it changes a table that does not exist"))?;
        check(if redefined { checks::table(table.id, &schema) } else { Ok(()) })?;
        let removed = match table.removed {
            Some(place) => RoaringTreemap::deserialize_from(blob(place)?).map_err(|error| unreadable(&error))?,
            None => RoaringTreemap::new(),
        };
        let mut added = Rows::default();
        for (info, deleted) in table.segments {
            let deleted = RoaringBitmap::deserialize_from(blob(deleted)?).map_err(|error| unreadable(&error))?;
            check(checks::segment(&info, &deleted))?;
            let file = Segment::open(folder, info, true)?;
            Arc::make_mut(&mut added.segments).push(LiveSegment { file, deleted: Arc::new(deleted) });
        }
        if let Some([header, body]) = table.rows {
            let rows = Chunk::from_ipc(blob(header)?, blob(body)?, &schema.stored_columns());
            added.tail.append(rows.map_err(|error| unreadable(&error))?)?;
        }
        check(checks::row_ids(added.tail.iter().map(|(id, _)| id).chain([table.last_row])))?;
        let control = Arc::new(TableControl::new(table.last_row));
        let removed = Arc::new(RowIdSet(removed));
        let change =
            TableChanges { redefined, emptied: table.emptied, removed, added, ..TableChanges::none(&schema, &control) };
        changes.tables.insert(table.id, Some(change));
    }
    Ok(changes)
}
