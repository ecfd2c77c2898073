//! How a scan finds its rows: by ROWID, by an index, or by reading what min/max pruning leaves.

use roaring::RoaringBitmap;

use super::restrictions::Restrictions;
use crate::error::Result;
use crate::key::{self, KeyRange};
use crate::rows::{LiveSegment, RowId, Rows, Selection};
use crate::schema::{ColumnId, Index, StoredColumn, TableSchema};
use crate::snapshot::TableView;

/// Combining the value lists of several key columns stops at this many ranges.
const MOST_RANGES: usize = 4096;
/// Where an index matches more than one row in this many, reading the segment through is faster.
const SELECTIVE_ONE_IN: usize = 8;

pub(super) enum Access {
    Everything,
    RowIds(Vec<RowId>),
    Index { index: Index, columns: Vec<StoredColumn>, ranges: Vec<KeyRange> },
}

impl Access {
    pub fn choose(schema: &TableSchema, restrictions: &Restrictions) -> Result<Self> {
        if let Some(ranges) = restrictions.0.get(&ColumnId::ROW_ID)
            && ranges.iter().all(KeyRange::is_single_value)
        {
            return Ok(Self::RowIds(
                ranges.iter().filter_map(|range| key::as_integer(&range.start)).map(RowId).collect(),
            ));
        }
        let candidates = schema.indexes.iter().filter_map(|index| {
            let (fixed, ranges) = ranges_of(index, restrictions)?;
            Some(((index.is_unique() && fixed == index.columns.len(), fixed), index, ranges))
        });
        Ok(match candidates.max_by_key(|(merit, ..)| *merit) {
            Some((_, index, ranges)) => {
                Self::Index { index: index.clone(), columns: schema.key_columns(&index.columns)?, ranges }
            }
            None => Self::Everything,
        })
    }

    /// Its line in EXPLAIN.
    pub fn describe(&self, schema: &TableSchema) -> String {
        match self {
            Self::Everything => format!("Table Scan on {}", schema.name),
            Self::RowIds(_) => format!("ROWID Scan on {}", schema.name),
            Self::Index { index, .. } => format!("Index Scan using {} on {}", index.name, schema.name),
        }
    }

    /// The key columns, with each range of them that is looked up.
    pub fn lookups(&self) -> Vec<(&[StoredColumn], &KeyRange)> {
        let Self::Index { columns, ranges, .. } = self else { return Vec::new() };
        ranges.iter().map(|range| (columns.as_slice(), range)).collect()
    }

    /// At least the rows that meet the restrictions.
    pub fn select(&self, view: &TableView, restrictions: &Restrictions) -> Result<Selection> {
        match self {
            Self::RowIds(ids) => view.select_ids(ids),
            Self::Everything => view.select(|segment| prune(segment, restrictions), Rows::tail_ids),
            Self::Index { columns, ranges, .. } => view.select(
                |segment| look_up(segment, columns, ranges)?.map_or_else(|| prune(segment, restrictions), Ok),
                |rows| {
                    let found = ranges.iter().map(|range| rows.tail.find(columns, range));
                    let mut ids = found.collect::<Result<Vec<_>>>()?.concat();
                    // The ranges may overlap.
                    ids.sort_unstable();
                    ids.dedup();
                    Ok(ids)
                },
            ),
        }
    }
}

/// How many leading columns of the index are fixed to single values, and the ranges to look up.
fn ranges_of(index: &Index, restrictions: &Restrictions) -> Option<(usize, Vec<KeyRange>)> {
    let mut ranges = restrictions.0.get(&index.columns[0])?.clone();
    let mut fixed = 0;
    while ranges.iter().all(KeyRange::is_single_value) {
        fixed += 1;
        let next = index.columns.get(fixed).and_then(|column| restrictions.0.get(column));
        let Some(next) = next.filter(|next| next.len() * ranges.len() <= MOST_RANGES) else { break };
        ranges = ranges.iter().flat_map(|prefix| next.iter().map(|range| range.behind(&prefix.start))).collect();
    }
    Some((fixed, ranges))
}

/// The live positions in `ranges`, unless they are too many for the index to pay.
fn look_up(segment: &LiveSegment, columns: &[StoredColumn], ranges: &[KeyRange]) -> Result<Option<RoaringBitmap>> {
    let most = (segment.file.info.rows as usize / SELECTIVE_ONE_IN).max(64);
    let mut positions = Vec::new();
    for range in ranges {
        let Some(matches) = segment.file.find(columns, range)? else { continue };
        if positions.len() + matches.len() > most {
            return Ok(None);
        }
        matches.positions().try_for_each(|position| position.map(|position| positions.push(position)))?;
    }
    positions.sort_unstable();
    Ok(Some(positions.into_iter().filter(|position| !segment.deleted.contains(*position)).collect()))
}

/// The live positions of the chunks whose min and max do not rule them out.
fn prune(segment: &LiveSegment, restrictions: &Restrictions) -> Result<RoaringBitmap> {
    let mut positions = segment.positions();
    for (column, ranges) in &restrictions.0 {
        let Some(field) = segment.file.field_of(*column)? else { continue };
        for chunk in segment.file.chunks()? {
            if !ranges.iter().any(|range| range.overlaps(&chunk.bounds[field])) {
                positions.remove_range(chunk.positions());
            }
        }
    }
    Ok(positions)
}
