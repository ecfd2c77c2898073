//! A table's rows.
//!
//! Rows live in immutable segments, each sorted by ROWID, or in the in-memory tail. Deleting a row sets its bit in the
//! segment's bitmap; updating it also adds the new version, under the same ROWID, to the tail. So a ROWID may stand in
//! several places, and is live in at most one:
//!
//! ```text
//! segment 7:  1  2̶  3  4̶
//! segment 9:     2        5̶
//! tail:                   5  6      the table is 1, 2, 3, 5, 6
//! ```

mod chunk;
mod selection;
mod tail;

use std::sync::Arc;

use roaring::{RoaringBitmap, RoaringTreemap};

pub use chunk::Chunk;
pub(crate) use selection::{Morsel, Run, Selection};
pub(crate) use tail::{Tail, TailRow};

use crate::error::Result;
use crate::files::Segment;
use crate::key::KeyRange;
use crate::schema::{StoredColumn, TableSchema};

/// A check of a key needs only some of the rows that have it. A cascade takes them in rounds of this many.
pub(crate) const MOST_FOUND: usize = 1 << 20;

/// A row's identity: stable through updates and compaction, and never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct RowId(pub i64);

/// A set of ROWIDs, in about a bit for each row of the table.
#[derive(Debug, Clone, Default)]
pub struct RowIdSet(pub(crate) RoaringTreemap);

impl RowIdSet {
    /// Whether it has this one.
    pub fn contains(&self, id: RowId) -> bool {
        self.0.contains(id.0 as u64)
    }

    /// Adds one. False if it was there already.
    pub fn insert(&mut self, id: RowId) -> bool {
        self.0.insert(id.0 as u64)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = RowId> {
        self.0.iter().map(|id| RowId(id as i64))
    }

    /// The first and the last of each run of members from `first` to `last`.
    fn runs_between(&self, first: RowId, last: RowId) -> impl Iterator<Item = (RowId, RowId)> {
        self.0.bitmaps().flat_map(move |(high, members)| {
            let base = i64::from(high) << 32;
            let (start, end) = ((first.0 - base).max(0), (last.0 - base).min(u32::MAX.into()));
            let mut members = (start <= end).then(|| members.range(start as u32..=end as u32));
            let id = move |low: &u32| RowId(base + i64::from(*low));
            std::iter::from_fn(move || members.as_mut()?.next_range().map(|run| (id(run.start()), id(run.end()))))
        })
    }
}

impl Extend<RowId> for RowIdSet {
    fn extend<I: IntoIterator<Item = RowId>>(&mut self, ids: I) {
        self.0.extend(ids.into_iter().map(|id| id.0 as u64));
    }
}

/// A segment, less the rows that have been deleted from it.
#[derive(Debug, Clone)]
pub(crate) struct LiveSegment {
    pub file: Arc<Segment>,
    /// Positions in the file.
    pub deleted: Arc<RoaringBitmap>,
}

impl LiveSegment {
    pub fn whole(file: Arc<Segment>) -> Self {
        Self { file, deleted: Arc::default() }
    }

    pub fn len(&self) -> u64 {
        u64::from(self.file.info.rows) - self.deleted.len()
    }

    pub fn positions(&self) -> RoaringBitmap {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..self.file.info.rows);
        all - &*self.deleted
    }

    pub fn position_of(&self, id: RowId) -> Result<Option<u32>> {
        Ok(self.file.position_of(id)?.filter(|position| !self.deleted.contains(*position)))
    }

    /// Where the live ones among `ids` are.
    pub fn positions_of(&self, ids: &RowIdSet) -> Result<RoaringBitmap> {
        let mut positions = RoaringBitmap::new();
        for (first, last) in ids.runs_between(self.file.info.first_row, self.file.info.last_row) {
            if first == last {
                positions.extend(self.file.position_of(first)?);
            } else {
                positions.insert_range(self.file.rank(first)?..self.file.rank(RowId(last.0 + 1))?);
            }
        }
        Ok(positions - &*self.deleted)
    }
}

/// Segments and a tail: a committed table, or the rows that one transaction adds to it. A copy is cheap.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rows {
    pub segments: Arc<Vec<LiveSegment>>,
    pub tail: Tail,
}

impl Rows {
    pub fn len(&self) -> u64 {
        self.segments.iter().map(LiveSegment::len).sum::<u64>() + self.tail.len() as u64
    }

    pub fn tail_ids(&self) -> Result<Vec<RowId>> {
        Ok(self.tail.iter().map(|(id, _)| id).collect())
    }

    pub fn contains(&self, id: RowId) -> Result<bool> {
        if self.tail.get(id).is_some() {
            return Ok(true);
        }
        for segment in self.segments.iter() {
            if segment.position_of(id)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a live row stands in the same place in both, which shows without reading it that it is unchanged.
    pub fn shares_row(&self, other: &Self, id: RowId) -> Result<bool> {
        if let Some(own) = self.tail.get(id) {
            return Ok(other.tail.get(id).is_some_and(|theirs| theirs.is(own)));
        }
        for (own, theirs) in self.segments.iter().zip(other.segments.iter()) {
            if let Some(position) = own.position_of(id)? {
                return Ok(Arc::ptr_eq(&own.file, &theirs.file) && !theirs.deleted.contains(position));
            }
        }
        Ok(false)
    }

    /// Deletes those of `ids` that are here.
    pub fn remove(&mut self, ids: &RowIdSet) -> Result<()> {
        let loose: Vec<_> = match ids.0.len() <= self.tail.len() as u64 {
            true => ids.iter().collect(),
            false => self.tail.iter().map(|(id, _)| id).filter(|id| ids.contains(*id)).collect(),
        };
        for id in loose {
            self.tail.remove(id)?;
        }
        for number in 0..self.segments.len() {
            let positions = self.segments[number].positions_of(ids)?;
            if !positions.is_empty() {
                *Arc::make_mut(&mut Arc::make_mut(&mut self.segments)[number].deleted) |= positions;
            }
        }
        Ok(())
    }

    /// Takes in rows that are not live here.
    pub fn absorb(&mut self, other: &Self, schema: &TableSchema) -> Result<()> {
        if !other.segments.is_empty() {
            Arc::make_mut(&mut self.segments).extend(other.segments.iter().cloned());
        }
        self.tail.reindex(schema)?;
        other.tail.iter().try_for_each(|(id, row)| self.tail.insert(id, row.clone()))
    }

    /// The live rows whose key on `columns` is in `range`, but for the `hidden` ones. It stops at [`MOST_FOUND`].
    pub fn find(&self, columns: &[StoredColumn], range: &KeyRange, hidden: &RowIdSet) -> Result<Vec<RowId>> {
        let mut found = self.tail.find(columns, range)?;
        found.retain(|id| !hidden.contains(*id));
        for segment in self.segments.iter() {
            let Some(matches) = segment.file.find(columns, range)? else { continue };
            for position in matches.positions() {
                let position = position?;
                if found.len() >= MOST_FOUND {
                    return Ok(found);
                } else if !segment.deleted.contains(position) {
                    found.extend(Some(segment.file.row_id(position)?).filter(|id| !hidden.contains(*id)));
                }
            }
        }
        Ok(found)
    }
}
