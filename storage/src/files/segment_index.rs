//! An index of one segment: its positions, in the order of a key.
//!
//! The order is one more field of the file, so it is checksummed, mapped and compacted with the rows. An index that
//! is newer than the file is sorted on first use, until compaction rewrites the file.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::buffer::{Buffer, ScalarBuffer};
use datafusion::arrow::datatypes::UInt32Type;

use super::{Reads, Segment};
use crate::error::Result;
use crate::key::{self, KeyRange};
use crate::schema::{ColumnId, StoredColumn};

/// The order of this many rows takes a noticeable time to build, and is kept in the spill folder.
const MANY_ROWS: u32 = 1 << 16;

/// The positions of rows, given chunk by chunk as key columns, in key order.
pub(super) fn sort_positions(chunks: impl Iterator<Item = Result<Vec<ArrayRef>>>) -> Result<Vec<u32>> {
    let mut keys = Vec::new();
    let mut ends = vec![0];
    for columns in chunks {
        let columns = columns?;
        for row in 0..columns[0].len() {
            columns.iter().try_for_each(|column| key::append(&mut keys, column, row))?;
            ends.push(keys.len());
        }
    }
    let mut positions: Vec<u32> = (0..ends.len() as u32 - 1).collect();
    positions.sort_by_key(|position| &keys[ends[*position as usize]..ends[*position as usize + 1]]);
    Ok(positions)
}

enum Order {
    Stored { field: usize },
    Built(ScalarBuffer<u32>),
}

/// A stretch of an index.
pub(crate) struct Matches<'a> {
    segment: &'a Segment,
    order: Order,
    ranks: Range<u32>,
}

impl Matches<'_> {
    pub fn len(&self) -> usize {
        self.ranks.len()
    }

    pub fn positions(&self) -> impl Iterator<Item = Result<u32>> {
        self.ranks.clone().map(|rank| self.position(rank))
    }

    fn position(&self, rank: u32) -> Result<u32> {
        match &self.order {
            Order::Built(positions) => Ok(positions[rank as usize]),
            Order::Stored { field } => {
                let (chunk, row) = self.segment.locate(rank)?;
                Ok(self.segment.field(chunk, *field)?.as_primitive::<UInt32Type>().value(row))
            }
        }
    }

    /// Whether the key at `rank` comes before `bound`.
    fn is_before(&self, rank: u32, columns: &[StoredColumn], bound: &[u8], key: &mut Vec<u8>) -> Result<bool> {
        let (chunk, row) = self.segment.locate(self.position(rank)?)?;
        key.clear();
        for column in columns {
            match self.segment.field_of(column.id)?.map(|field| self.segment.field(chunk, field)).transpose()? {
                // Integers of any width have the same keys.
                Some(stored) if *stored.data_type() == column.data_type || column.data_type.is_integer() => {
                    key::append(key, stored, row)?;
                }
                _ => key::append(key, &self.segment.column(chunk, column, |all| Ok(all.slice(row, 1)))?, 0)?,
            }
        }
        Ok(key.as_slice() < bound)
    }

    /// The first of `ranks` whose key is not before `bound`.
    fn search(&self, mut ranks: Range<u32>, columns: &[StoredColumn], bound: &[u8], key: &mut Vec<u8>) -> Result<u32> {
        while !ranks.is_empty() {
            let middle = ranks.start.midpoint(ranks.end);
            if self.is_before(middle, columns, bound, key)? { ranks.start = middle + 1 } else { ranks.end = middle }
        }
        Ok(ranks.start)
    }
}

impl Segment {
    /// The rows, deleted or not, whose key on `columns` is in `range`.
    pub fn find(&self, columns: &[StoredColumn], range: &KeyRange) -> Result<Option<Matches<'_>>> {
        if !self.may_hold(columns[0].id, range)? {
            return Ok(None);
        }
        let mut matches = Matches { segment: self, order: self.order(columns)?, ranks: 0..0 };
        let (rows, mut key) = (self.info.rows, Vec::with_capacity(32));
        let mut ranks = 0..rows;
        if let Some(guess) = self.rank_if_even(columns[0].id, &range.start)? {
            for rank in [guess.saturating_sub(1), guess] {
                match matches.is_before(rank, columns, &range.start, &mut key)? {
                    true => ranks.start = ranks.start.max(rank + 1),
                    false => ranks.end = ranks.end.min(rank),
                }
            }
        }
        let start = matches.search(ranks, columns, &range.start, &mut key)?;
        // Most lookups match a row or two, so the end is looked for near the start first.
        let near = rows.min(start + 2);
        let mut end = matches.search(start..near, columns, &range.end, &mut key)?;
        if end == near {
            end = matches.search(near..rows, columns, &range.end, &mut key)?;
        }
        matches.ranks = start..end;
        Ok(Some(matches))
    }

    /// Where an integer would be if the column's values were evenly spread, as serial numbers are.
    fn rank_if_even(&self, column: ColumnId, key: &[u8]) -> Result<Option<u32>> {
        let ends = self.bounds(column)?.and_then(KeyRange::integer_ends).filter(|(least, greatest)| least < greatest);
        let last = f64::from(self.info.rows - 1);
        Ok(ends.zip(key::as_integer(key)).map(|((least, greatest), wanted)| {
            ((wanted as f64 - least as f64) / greatest.abs_diff(least) as f64 * last + 0.5).min(last) as u32
        }))
    }

    /// Whether [`Segment::find`] must first sort many rows or bytes.
    pub fn is_slow_to_find(&self, columns: &[StoredColumn], range: &KeyRange) -> Result<bool> {
        let is_key = |ids: &Vec<ColumnId>| columns.iter().map(|column| &column.id).eq(ids);
        Ok((self.info.rows >= MANY_ROWS || self.info.bytes >= 4 << 20)
            && !self.info.orders.iter().any(is_key)
            && !self.built_orders.lock().keys().any(is_key)
            && self.may_hold(columns[0].id, range)?)
    }

    fn order(&self, columns: &[StoredColumn]) -> Result<Order> {
        if let Some(field) = self.order_field(columns)? {
            return Ok(Order::Stored { field });
        }
        let ids: Vec<_> = columns.iter().map(|column| column.id).collect();
        let mut built = self.built_orders.lock();
        if let Some(positions) = built.get(&ids) {
            return Ok(Order::Built(positions.clone()));
        }
        // A column that is newer than the file has one value, which may be long.
        let mut stored = Vec::new();
        for column in columns {
            stored.extend(self.field_of(column.id)?.map(|_| column));
        }
        let key_columns =
            |chunk| stored.iter().map(|column| self.column(chunk, column, |all| Ok(Arc::clone(all)))).collect();
        let reads = Reads::from_now(&self.folder);
        let mut positions = Buffer::from_vec(match stored.is_empty() {
            true => (0..self.info.rows).collect(),
            false => sort_positions((0..self.chunks()?.len()).map(key_columns))?,
        });
        reads.verify()?;
        // A full disk must not stop a query.
        if self.info.rows >= MANY_ROWS
            && let Ok(mut mapped) = self.folder.put_aside(std::slice::from_ref(&positions))
        {
            positions = mapped.swap_remove(0);
        }
        Ok(Order::Built(built.entry(ids).or_insert(positions.into()).clone()))
    }
}
