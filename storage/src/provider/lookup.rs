//! Finding a few rows at once, without a plan.

use datafusion::arrow::array::ArrayRef;
use datafusion::logical_expr::Expr;

use super::access::Access;
use super::restrictions::Restrictions;
use crate::error::Result;
use crate::rows::{RowId, Selection};
use crate::schema::StoredColumn;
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
    /// At least the rows that meet the filters, as a scan would find them, if that is at most `most` rows.
    pub fn look_up<'a, 'c>(
        &self,
        filters: impl IntoIterator<Item = &'a Expr>,
        column_named: impl Fn(&str) -> Option<&'c StoredColumn>,
        most: u64,
    ) -> Result<Option<Found>> {
        let restrictions = Restrictions::of(filters, column_named);
        Ok(match Access::choose(self.schema(), &restrictions)? {
            Access::Everything if self.row_count() > most => None,
            access => Some(access.select(self, &restrictions)?).filter(|rows| rows.len() <= most).map(Found),
        })
    }

    /// Those of these rows that exist.
    pub fn look_up_ids(&self, ids: &[RowId]) -> Result<Found> {
        self.select_ids(ids).map(Found)
    }
}
