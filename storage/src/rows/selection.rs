//! Reading chosen rows in ROWID order. Scans, lookups, updates and compaction all read through here.
//!
//! The chosen rows of one chunk of a segment are a *piece*. Cutting the ROWID line at the start of every piece gives
//! *morsels*: ranges that touch at most one chunk of each segment. Most morsels touch one piece and are read without
//! a copy; where updated rows stand in newer segments, the pieces are merged.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, BooleanBufferBuilder, UInt32Array, new_empty_array};
use datafusion::arrow::compute::{FilterBuilder, concat, interleave, take};
use roaring::RoaringBitmap;

use super::{Chunk, RowId, Tail, TailRow};
use crate::error::Result;
use crate::files::Segment;
use crate::schema::StoredColumn;

const LOOSE_ROWS_PER_PIECE: usize = 8192;

/// Live rows, known by where they are.
#[derive(Debug, Clone, Default)]
pub(crate) struct Selection {
    pub stored: Vec<(Arc<Segment>, Arc<RoaringBitmap>)>,
    pub loose: Vec<(RowId, TailRow)>,
}

#[derive(Debug)]
struct Piece {
    first: RowId,
    last: RowId,
    source: Source,
}

#[derive(Debug)]
enum Source {
    Stored { segment: Arc<Segment>, chunk: usize, positions: Arc<RoaringBitmap> },
    Loose(Vec<(RowId, TailRow)>),
}

/// Rows that stand side by side in a chunk.
#[derive(Debug)]
pub(crate) struct Run {
    pub segment: Arc<Segment>,
    pub chunk: usize,
    pub rows: Range<usize>,
}

/// The chosen rows from `first` to `last`.
#[derive(Debug, Clone)]
pub(crate) struct Morsel {
    first: RowId,
    last: RowId,
    pieces: Vec<Arc<Piece>>,
}

impl Selection {
    pub fn of_tail(tail: &Tail) -> Self {
        Self { stored: Vec::new(), loose: tail.iter().map(|(id, row)| (id, row.clone())).collect() }
    }

    pub fn add(&mut self, segment: &Arc<Segment>, positions: RoaringBitmap) {
        if !positions.is_empty() {
            self.stored.push((Arc::clone(segment), Arc::new(positions)));
        }
    }

    pub fn len(&self) -> u64 {
        self.stored.iter().map(|(_, positions)| positions.len()).sum::<u64>() + self.loose.len() as u64
    }

    fn pieces(mut self) -> Result<Vec<Arc<Piece>>> {
        let mut pieces = Vec::new();
        for (segment, positions) in &self.stored {
            for (chunk, summary) in segment.chunks()?.iter().enumerate() {
                if positions.range_cardinality(summary.positions()) > 0 {
                    let source =
                        Source::Stored { segment: Arc::clone(segment), chunk, positions: Arc::clone(positions) };
                    pieces.push(Arc::new(Piece { first: summary.first_row, last: summary.last_row, source }));
                }
            }
        }
        self.loose.sort_by_key(|(id, _)| *id);
        for rows in self.loose.chunks(LOOSE_ROWS_PER_PIECE) {
            let (first, last) = (rows[0].0, rows[rows.len() - 1].0);
            pieces.push(Arc::new(Piece { first, last, source: Source::Loose(rows.to_vec()) }));
        }
        pieces.sort_by_key(|piece| piece.first);
        Ok(pieces)
    }

    /// A morsel for each piece, for a reader that needs no order and so no merging.
    pub fn unordered_morsels(self) -> Result<Vec<Morsel>> {
        Ok(self
            .pieces()?
            .into_iter()
            .map(|piece| Morsel { first: piece.first, last: piece.last, pieces: vec![piece] })
            .collect())
    }

    pub fn morsels(self) -> Result<Vec<Morsel>> {
        let pieces = self.pieces()?;

        let mut morsels = Vec::new();
        let mut open: Vec<Arc<Piece>> = Vec::new();
        for (number, piece) in pieces.iter().enumerate() {
            open.retain(|earlier| earlier.last >= piece.first);
            open.push(Arc::clone(piece));
            let last = pieces.get(number + 1).map_or(RowId(i64::MAX), |next| RowId(next.first.0 - 1));
            if piece.first <= last {
                morsels.push(Morsel { first: piece.first, last, pieces: open.clone() });
            }
        }
        Ok(morsels)
    }

    /// All the rows at once. `columns` ascend by id and start with ROWID.
    pub fn read(self, columns: &[StoredColumn]) -> Result<Chunk> {
        Ok(Chunk::of_columns(columns, self.arrays(columns)?))
    }

    pub fn arrays(self, columns: &[StoredColumn]) -> Result<Vec<ArrayRef>> {
        match (self.stored.as_slice(), self.loose.as_slice()) {
            ([], [(_, TailRow { chunk, row })]) => {
                return columns.iter().map(|column| Ok(chunk.column(column)?.slice(*row, 1))).collect();
            }
            ([(segment, positions)], []) if let (Some(position), 1) = (positions.min(), positions.len()) => {
                let (chunk, row) = segment.locate(position)?;
                return columns
                    .iter()
                    .map(|column| segment.column(chunk, column, |all| Ok(all.slice(row, 1))))
                    .collect();
            }
            _ => {}
        }
        let parts = self.morsels()?.iter().map(|morsel| Ok(morsel.read(columns)?.1)).collect::<Result<Vec<_>>>()?;
        let join = |(number, column): (usize, &StoredColumn)| match parts.as_slice() {
            [] => Ok(new_empty_array(&column.data_type)),
            [only] => Ok(Arc::clone(&only[number])),
            _ => concat(&parts.iter().map(|part| part[number].as_ref()).collect::<Vec<_>>()),
        };
        Ok(columns.iter().enumerate().map(join).collect::<Result<_, _>>()?)
    }
}

/// Where a morsel's arrays come from.
enum Origin<'a> {
    /// These rows of a chunk.
    Stored(&'a Segment, usize, UInt32Array),
    Loose(&'a Chunk),
}

impl Origin<'_> {
    fn column(&self, column: &StoredColumn) -> Result<ArrayRef> {
        match self {
            Self::Stored(segment, chunk, rows) => segment.column(*chunk, column, |all| Ok(take(all, rows, None)?)),
            Self::Loose(chunk) => chunk.column(column),
        }
    }
}

impl Morsel {
    /// The number of rows, which may be 0, and each of `columns`.
    pub fn read(&self, columns: &[StoredColumn]) -> Result<(usize, Vec<ArrayRef>)> {
        if let [piece] = self.pieces.as_slice()
            && let Source::Stored { segment, chunk, positions } = &piece.source
        {
            return self.read_one_chunk(segment, *chunk, positions, columns);
        }
        let mut origins = Vec::new();
        let mut picks: Vec<(RowId, (usize, usize))> = Vec::new();
        for piece in &self.pieces {
            match &piece.source {
                Source::Stored { segment, chunk, positions } => {
                    let (start, range) = self.range_in(segment, *chunk)?;
                    let rows: Vec<_> = positions.range(range).map(|position| position - start).collect();
                    let ids = segment.row_ids(*chunk)?;
                    picks.extend(
                        rows.iter().enumerate().map(|(place, row)| (RowId(ids[*row as usize]), (origins.len(), place))),
                    );
                    origins.push(Origin::Stored(segment, *chunk, rows.into()));
                }
                Source::Loose(rows) => {
                    let mut numbers = HashMap::new();
                    let start = rows.partition_point(|(id, _)| *id < self.first);
                    for (id, TailRow { chunk, row }) in rows[start..].iter().take_while(|(id, _)| *id <= self.last) {
                        let origin = *numbers.entry(Arc::as_ptr(chunk)).or_insert_with(|| {
                            origins.push(Origin::Loose(chunk));
                            origins.len() - 1
                        });
                        picks.push((*id, (origin, *row)));
                    }
                }
            }
        }
        // The picks are a few sorted runs, which a stable sort merges in linear time.
        picks.sort_by_key(|(id, _)| *id);
        let picks: Vec<_> = picks.into_iter().map(|(_, pick)| pick).collect();
        let merge = |column: &StoredColumn| {
            if picks.is_empty() {
                return Ok(new_empty_array(&column.data_type));
            }
            let arrays = origins.iter().map(|origin| origin.column(column)).collect::<Result<Vec<_>>>()?;
            Ok(interleave(&arrays.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>(), &picks)?)
        };
        Ok((picks.len(), columns.iter().map(merge).collect::<Result<_>>()?))
    }

    /// Its rows, if they all stand side by side.
    pub fn as_one_run(&self) -> Result<Option<Run>> {
        let [piece] = self.pieces.as_slice() else { return Ok(None) };
        let Source::Stored { segment, chunk, positions } = &piece.source else { return Ok(None) };
        let (start, range) = self.range_in(segment, *chunk)?;
        let rows = (range.start - start) as usize..(range.end - start) as usize;
        Ok(positions.contains_range(range).then(|| Run { segment: Arc::clone(segment), chunk: *chunk, rows }))
    }

    fn read_one_chunk(
        &self,
        segment: &Segment,
        chunk: usize,
        positions: &RoaringBitmap,
        columns: &[StoredColumn],
    ) -> Result<(usize, Vec<ArrayRef>)> {
        let (start, range) = self.range_in(segment, chunk)?;
        let read = |pick: &dyn Fn(&ArrayRef) -> Result<ArrayRef>| {
            columns.iter().map(|column| segment.column(chunk, column, pick)).collect::<Result<_>>()
        };
        if positions.contains_range(range.clone()) {
            return Ok((range.len(), read(&|all| Ok(all.slice((range.start - start) as usize, range.len())))?));
        }
        let mut wanted = BooleanBufferBuilder::new((range.end - start) as usize);
        let mut runs = positions.range(range);
        while let Some(run) = runs.next_range() {
            wanted.append_n((run.start() - start) as usize - wanted.len(), false);
            wanted.append_n((run.end() - run.start() + 1) as usize, true);
        }
        let wanted = FilterBuilder::new(&BooleanArray::new(wanted.finish(), None)).optimize().build();
        Ok((wanted.count(), read(&|all| Ok(wanted.filter(all)?))?))
    }

    /// The chunk's first position, and its positions that fall in this morsel.
    fn range_in(&self, segment: &Segment, chunk: usize) -> Result<(u32, Range<u32>)> {
        // A long scan must not go on into bytes that have changed since it began.
        segment.check()?;
        let summary = &segment.chunks()?[chunk];
        let whole = summary.positions();
        let start = if self.first <= summary.first_row { whole.start } else { segment.rank(self.first)? };
        let end = if self.last >= summary.last_row { whole.end } else { segment.rank(RowId(self.last.0 + 1))? };
        Ok((whole.start, start..end))
    }
}
