//! Finding a few rows at once, without a plan.

use std::cell::Cell;

use datafusion::arrow::array::ArrayRef;
use datafusion::logical_expr::Expr;
use roaring::RoaringBitmap;

use super::access::Access;
use super::restrictions::Restrictions;
use crate::error::Result;
use crate::key::{self, KeyRange};
use crate::rows::{LiveSegment, RowId, Selection};
use crate::schema::{ColumnId, StoredColumn};
use crate::snapshot::TableView;

/// Rows that have been found and not yet read.
#[derive(Debug)]
pub struct Found(Selection);

impl Found {
    /// Their number, and these columns of them, in ROWID order.
    pub fn read(self, columns: &[StoredColumn]) -> Result<(usize, Vec<ArrayRef>)> {
        Ok((self.0.len() as usize, self.0.arrays(columns)?))
    }
}

impl TableView {
    /// At least the rows that meet the filters, as a scan would find them, if that is quick and at most `most` rows.
    pub fn look_up<'a, 'c>(
        &self,
        filters: impl IntoIterator<Item = &'a Expr>,
        column_named: impl Fn(&str) -> Option<&'c StoredColumn>,
        most: u64,
    ) -> Result<Option<Found>> {
        let restrictions = Restrictions::of(filters, column_named);
        let access = Access::choose(self.schema(), &restrictions)?;
        for (columns, range) in access.lookups() {
            if self.is_slow_to_find(columns, range)? {
                return Ok(None);
            }
        }
        Ok(match access {
            Access::Everything if self.row_count() > most => None,
            access => Some(access.select(self, &restrictions)?).filter(|rows| rows.len() <= most).map(Found),
        })
    }

    /// Exactly the rows that have this key of an index, or this ROWID, if that is quick and they are at most `most`.
    pub fn look_up_key(&self, columns: &[StoredColumn], key: &[ArrayRef], most: u64) -> Result<Option<Found>> {
        let Some(key) = key::complete(key, 0)? else { return Ok(Some(Found(Selection::default()))) };
        if columns[0].id == ColumnId::ROW_ID {
            return self.look_up_ids(key::as_integer(&key).map(RowId).as_slice()).map(Some);
        }
        let (range, has_more) = (KeyRange::starting_with(&key), Cell::new(false));
        if self.is_slow_to_find(columns, &range)? {
            return Ok(None);
        }
        let in_segment = |segment: &LiveSegment| {
            let mut positions = RoaringBitmap::new();
            let Some(matches) = segment.file.find(columns, &range)? else { return Ok(positions) };
            has_more.set(has_more.get() || matches.len() as u64 > most);
            for position in matches.positions().take(most as usize) {
                positions.extend(Some(position?).filter(|position| !segment.deleted.contains(*position)));
            }
            Ok(positions)
        };
        let rows = self.select(in_segment, |rows| rows.tail.find(columns, &range))?;
        Ok((!has_more.get() && rows.len() <= most).then_some(Found(rows)))
    }

    /// Those of these rows that exist.
    pub fn look_up_ids(&self, ids: &[RowId]) -> Result<Found> {
        self.select_ids(ids).map(Found)
    }
}
