//! Which rows a checkpoint rewrites, and how the result replaces them.
//!
//! - The tail always goes to a segment.
//! - A *worn* segment, with many deleted rows or without the order of some index, is rewritten. The newer versions of
//!   its rows are drawn back in from other segments, so that scans stop merging.
//! - Small segments are merged with others of their size, so a row is rewritten a logarithmic number of times.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::Options;
use crate::error::Result;
use crate::files::{Folder, Purpose, Reads, Segment, SegmentId, SegmentWriter};
use crate::rows::{Chunk, LiveSegment, RowId, RowIdSet, Selection, Tail};
use crate::schema::{StoredColumn, TableId};
use crate::state::Table;

/// How much deleted rows must weigh before their segment is rewritten.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Zeal {
    /// While commits go on, and compete for the disk.
    Busy,
    /// After a while without commits.
    Idle,
    /// When asked to.
    Vacuum,
}

impl Zeal {
    fn is_worn(self, segment: &Segment, deleted: u64) -> bool {
        let one_in = match self {
            Self::Busy => 16,
            Self::Idle => 256,
            Self::Vacuum => u64::from(u32::MAX),
        };
        deleted * one_in > u64::from(segment.info.rows)
    }

    /// The worn segments that still have rows, each behind the bytes of those.
    pub fn worn_segments(self, table: &Table) -> Vec<(u64, SegmentId)> {
        let worn =
            table.rows.segments.iter().filter(|live| live.len() > 0 && self.is_worn(&live.file, live.deleted.len()));
        let bytes = |live: &LiveSegment| live.file.info.bytes as u64 * live.len() / u64::from(live.file.info.rows);
        worn.map(|live| (bytes(live), live.file.info.id)).collect()
    }

    /// The rows of the table that are deleted in worn segments.
    pub fn waste(self, table: &Table) -> u64 {
        let deleted = table.rows.segments.iter().map(|segment| (&segment.file, segment.deleted.len()));
        deleted.filter(|(file, deleted)| self.is_worn(file, *deleted)).map(|(_, deleted)| deleted).sum()
    }
}

/// Bounds one checkpoint's work on a table, so that the log is trimmed on time.
const WORN_PER_CHECKPOINT: usize = 4;
const MOST_SMALL_SEGMENTS: usize = 24;

fn lacks_an_index(segment: &Segment, table: &Table) -> bool {
    table.schema.indexed_keys().iter().any(|key| !segment.info.orders.iter().any(|order| order == key))
}

/// A writer closes a segment by its bytes in memory, and the file may have far fewer. If such a segment counted as small,
/// it would be merged again and again, to no effect.
fn small_segments(table: &Table, options: &Options) -> Vec<usize> {
    // Coded text has up to 80 bytes in memory, which is within the factor of two below.
    let width = |column: &StoredColumn| column.data_type.primitive_width().unwrap_or(40);
    let row_bytes: usize = table.schema.stored_columns().iter().map(width).sum();
    let is_small = |number: &usize| {
        let info = &table.rows.segments[*number].file.info;
        (info.rows as usize) < options.segment_rows / 2
            && info.bytes + info.rows as usize * row_bytes < options.segment_bytes / 2
    };
    (0..table.rows.segments.len()).filter(is_small).collect()
}

/// Whether a table is reason enough for a checkpoint. Lesser wear waits for the next one.
pub(super) fn is_due(table: &Table, options: &Options) -> bool {
    let segments = &table.rows.segments;
    let wastes_much = |LiveSegment { file, deleted }: &LiveSegment| {
        let wasted_bytes = deleted.len() * (file.info.bytes as u64 / u64::from(file.info.rows));
        Zeal::Busy.is_worn(file, deleted.len())
            && (deleted.len() >= options.bulk_rows as u64 || wasted_bytes >= options.checkpoint_bytes)
    };
    let needs_index = |file: &Segment| file.info.rows as usize >= options.bulk_rows && lacks_an_index(file, table);
    table.rows.tail.len() >= options.tail_rows
        || segments.iter().any(|segment| wastes_much(segment) || needs_index(&segment.file))
        || segments.len() > MOST_SMALL_SEGMENTS && small_segments(table, options).len() > MOST_SMALL_SEGMENTS
}

/// For each segment of the table, the positions to rewrite.
fn choose(table: &Table, zeal: Zeal, options: &Options) -> Result<Vec<RoaringBitmap>> {
    let segments = &table.rows.segments;
    let mut chosen = vec![RoaringBitmap::new(); segments.len()];
    let needs_rewrite = |segment: &&LiveSegment| {
        segment.len() > 0
            && (zeal.is_worn(&segment.file, segment.deleted.len()) || lacks_an_index(&segment.file, table))
    };
    let mut worn: Vec<_> = segments.iter().filter(needs_rewrite).collect();
    worn.sort_by_key(|segment| std::cmp::Reverse(segment.file.info.bytes));
    for segment in worn.into_iter().take(WORN_PER_CHECKPOINT) {
        let info = &segment.file.info;
        let mut overlaps = Vec::new();
        for other in segments.iter() {
            let mut positions = RoaringBitmap::new();
            positions.insert_range(other.file.rank(info.first_row)?..other.file.rank(RowId(info.last_row.0 + 1))?);
            overlaps.push(positions - &*other.deleted);
        }
        // A segment of scattered updates spans the whole table, and must not draw all of that in.
        let draw_in = overlaps.iter().map(RoaringBitmap::len).sum::<u64>() <= 2 * u64::from(info.rows);
        for ((other, overlap), chosen) in segments.iter().zip(overlaps).zip(&mut chosen) {
            if draw_in || other.file.info.id == info.id {
                *chosen |= overlap;
            }
        }
    }
    for (segment, chosen) in segments.iter().zip(&mut chosen) {
        if !chosen.is_empty() && Zeal::Busy.is_worn(&segment.file, segment.deleted.len() + chosen.len()) {
            *chosen = segment.positions();
        }
    }

    let mut small = small_segments(table, options);
    small.sort_by_key(|number| segments[*number].file.info.bytes);
    let writes_anyway = table.rows.tail.len() > 0 || chosen.iter().any(|positions| !positions.is_empty());
    let mut merged_bytes = 0;
    let merges = small.iter().enumerate().take_while(|(rank, number)| {
        let bytes = segments[**number].file.info.bytes;
        let joins = *rank == 0
            || bytes <= (2 * merged_bytes).max(options.bulk_bytes / 4)
            || small.len() - rank >= MOST_SMALL_SEGMENTS / 2;
        merged_bytes += bytes;
        joins
    });
    let merges: Vec<_> = merges.map(|(_, number)| *number).collect();
    let is_tiny = |number: &usize| segments[*number].file.info.bytes <= options.bulk_bytes / 4;
    if merges.len() > 1 || writes_anyway && merges.iter().all(is_tiny) {
        merges.into_iter().for_each(|number| chosen[number] = segments[number].positions());
    }
    Ok(chosen)
}

/// Rows of a table that now also stand in new segments.
pub(super) struct Rewrite {
    base: Arc<Table>,
    /// For each segment of `base`.
    moved: Vec<RoaringBitmap>,
    /// The tail of `base`, or nothing.
    tail: Tail,
    written: Vec<Arc<Segment>>,
}

impl Rewrite {
    pub fn compact(table: &Arc<Table>, zeal: Zeal, folder: &Arc<Folder>, options: &Options) -> Result<Option<Self>> {
        let reads = Reads::from_now(folder);
        let (moved, tail) = (choose(table, zeal, options)?, table.rows.tail.clone());
        Self { moved, tail, ..Self::of_nothing(table) }
            .write(SegmentWriter::new(folder, options, &table.schema), Some(reads))
    }

    pub fn flush_tail(table: &Arc<Table>, folder: &Arc<Folder>, options: &Options) -> Result<Option<Self>> {
        let writer = SegmentWriter::new(folder, options, &table.schema);
        Self { tail: table.rows.tail.clone(), ..Self::of_nothing(table) }.write(writer, None)
    }

    /// Rewrites one segment, if the table has it, in the room of the reserve.
    pub fn of_segment(
        table: &Arc<Table>,
        id: SegmentId,
        folder: &Arc<Folder>,
        options: &Options,
    ) -> Result<Option<Self>> {
        let positions =
            |live: &LiveSegment| if live.file.info.id == id { live.positions() } else { RoaringBitmap::new() };
        let mut writer = SegmentWriter::new(folder, options, &table.schema);
        writer.purpose = Purpose::Rewrite;
        Self { moved: table.rows.segments.iter().map(positions).collect(), ..Self::of_nothing(table) }
            .write(writer, Some(Reads::from_now(folder)))
    }

    /// It only lets the segments go that have no row left.
    pub fn of_nothing(table: &Arc<Table>) -> Self {
        Self { base: Arc::clone(table), moved: Vec::new(), tail: Tail::default(), written: Vec::new() }
    }

    /// `reads` keeps damage from being copied under a new checksum.
    fn write(mut self, mut writer: SegmentWriter, reads: Option<Reads>) -> Result<Option<Self>> {
        let (table, mut selection) = (&self.base, Selection::of_tail(&self.tail));
        for (segment, positions) in table.rows.segments.iter().zip(&self.moved) {
            selection.add(&segment.file, positions.clone());
        }
        if selection.len() == 0 && table.rows.segments.iter().all(|segment| segment.len() > 0) {
            return Ok(None);
        } else if !selection.stored.is_empty() {
            tracing::debug!(table = %table.schema.name, segments = selection.stored.len(), "a compaction begins");
        }
        let columns = table.schema.stored_columns();
        for morsel in selection.morsels()? {
            for piece in writer.pieces(Chunk::of_columns(&columns, morsel.read(&columns)?.1)) {
                writer.add(piece)?;
                if writer.is_full() {
                    self.written.extend(writer.flush()?);
                }
            }
        }
        self.written.extend(writer.flush()?);
        reads.iter().try_for_each(Reads::verify)?;
        Ok(Some(self))
    }

    pub fn table(&self) -> TableId {
        self.base.schema.id
    }

    /// Moves the rows of `table`, which is the base or a later version of it, to the new segments.
    pub fn install(&self, table: &mut Table) -> Result<()> {
        if table.emptied_at != self.base.emptied_at {
            return Ok(());
        }
        // Rows that were updated or deleted since the base: their copies are born dead.
        let mut outdated = RowIdSet::default();
        for (id, copied) in self.tail.iter() {
            if table.rows.tail.get(id).is_some_and(|current| current.is(copied)) {
                table.rows.tail.remove(id)?;
            } else {
                outdated.insert(id);
            }
        }
        // Commits only append segments, so the base's come first, in the same order.
        let segments = Arc::make_mut(&mut table.rows.segments);
        for (segment, moved) in segments.iter_mut().zip(&self.moved).filter(|(_, moved)| !moved.is_empty()) {
            for position in moved & &*segment.deleted {
                outdated.insert(segment.file.row_id(position)?);
            }
            *Arc::make_mut(&mut segment.deleted) |= moved;
        }
        for file in &self.written {
            let deleted = LiveSegment::whole(Arc::clone(file)).positions_of(&outdated)?;
            segments.push(LiveSegment { file: Arc::clone(file), deleted: Arc::new(deleted) });
        }
        segments.retain(|segment| segment.len() > 0);
        Ok(())
    }
}
