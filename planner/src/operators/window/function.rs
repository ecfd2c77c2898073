//! What each window function gives.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int32Array, Int64Array, ListArray, UInt64Array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::Field;
use datafusion::execution::memory_pool::MemoryReservation;

use super::frame::{Bound, Frame};
use super::layout::{Layout, Place};
use crate::aggregate::Aggregate;
use crate::error::{Result, SqlError, SqlState};
use crate::functions::Input;

/// What an element of a gathered array costs: its place, and a value or a view of one.
pub(super) const BYTES_PER_ELEMENT: usize = 24;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Function {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// Of the number of buckets.
    Ntile,
    /// `lead`, of a value and an offset. `lag` has the offset negated.
    Lead,
    /// Of an offset: whether `lead` finds no row.
    LeadsOutside,
    FirstValue,
    LastValue,
    /// Of a value and its number in the frame.
    NthValue,
    /// An array of the frame's values, for the rows where the second argument is true.
    Gather,
    /// The extremes compare their last argument, and give their first.
    Aggregate(Aggregate),
}

impl Function {
    /// For EXPLAIN.
    pub fn name(self) -> &'static str {
        match self {
            Self::RowNumber => "row_number",
            Self::Rank | Self::DenseRank | Self::PercentRank | Self::CumeDist | Self::Ntile => "rank",
            Self::Lead | Self::LeadsOutside | Self::FirstValue | Self::LastValue | Self::NthValue => "other_row",
            Self::Gather | Self::Aggregate(_) => "aggregate",
        }
    }

    /// The rows that its result depends on, if that is not the window's frame. `offset` is that of `lead`, if it is constant.
    pub fn own_frame(self, offset: Option<i64>) -> Option<Frame> {
        Some(match (self, offset) {
            (Self::RowNumber, _) => Frame::CURRENT_ROW,
            (Self::Rank | Self::DenseRank, _) => Frame { end: Bound::Rows(0), ..Frame::PEERS },
            (Self::Lead | Self::LeadsOutside, Some(rows)) => {
                Frame { start: Bound::Rows(rows.min(0)), end: Bound::Rows(rows.max(0)) }
            }
            (Self::PercentRank | Self::CumeDist | Self::Ntile | Self::Lead | Self::LeadsOutside, _) => Frame::PARTITION,
            _ => return None,
        })
    }

    /// The results for these rows, whose frames are `frames`. Not for aggregates.
    pub(super) fn evaluate(
        self,
        arguments: &[ArrayRef],
        layout: &Layout,
        rows: Range<usize>,
        frames: &[Range<usize>],
    ) -> Result<ArrayRef> {
        let before = |row: usize, at: Place| at.partition.gone.rows + row - at.partition.rows.start;
        let number = |count: &dyn Fn(Place) -> usize| {
            Arc::new(Int64Array::from(layout.each(rows.clone(), |at| count(at) as i64 + 1))) as ArrayRef
        };
        let share = |part: &dyn Fn(Place) -> (usize, usize)| {
            let shares = layout.each(rows.clone(), |at| part(at).0 as f64 / part(at).1.max(1) as f64);
            Arc::new(Float64Array::from(shares)) as ArrayRef
        };
        let picked = |picks: &mut dyn Iterator<Item = Option<usize>>| {
            crate::buffers::picked(&arguments[0], &picks.map(|row| row.map(|row| row as u64)).collect())
        };
        Ok(match self {
            Self::RowNumber => number(&|at| before(at.row, at)),
            Self::Rank => number(&|at| before(layout.peers(at.group).start, at)),
            Self::DenseRank => number(&|at| at.partition.gone.groups + at.group - at.partition.groups.start),
            Self::PercentRank => share(&|at| (before(layout.peers(at.group).start, at), at.partition.rows.len() - 1)),
            Self::CumeDist => share(&|at| (before(layout.peers(at.group).end, at), at.partition.rows.len())),
            Self::Ntile => ntile(&arguments[0], layout, rows)?,
            Self::Lead => picked(&mut led_to(&arguments[1], layout, rows)?.into_iter().map(Option::flatten))?,
            Self::LeadsOutside => {
                let targets = led_to(&arguments[0], layout, rows)?.into_iter();
                Arc::new(targets.map(|target| target == Some(None)).collect::<BooleanArray>())
            }
            Self::FirstValue => picked(&mut frames.iter().map(|frame| frame.clone().next()))?,
            Self::LastValue => picked(&mut frames.iter().map(|frame| frame.clone().next_back()))?,
            Self::NthValue => {
                let numbers = i64::reader(&arguments[1])?;
                let numbers = rows.map(|row| i64::read(&numbers, row));
                if numbers.clone().flatten().any(|number| number < 1) {
                    let message = "argument of nth_value must be greater than zero";
                    return Err(SqlState::InvalidNthValueArgument.error(message));
                }
                picked(&mut frames.iter().zip(numbers).map(|(frame, number)| frame.clone().nth(number? as usize - 1)))?
            }
            Self::Gather | Self::Aggregate(_) => return Err(SqlError::internal("an aggregate is computed apart")),
        })
    }
}

/// For each row that has an offset, the row of its partition that is so far on, if there is one.
fn led_to(offsets: &ArrayRef, layout: &Layout, rows: Range<usize>) -> Result<Vec<Option<Option<usize>>>> {
    let offsets = i64::reader(offsets)?;
    Ok(layout.each(rows, |Place { row, partition, .. }| {
        let target = row.checked_add_signed(i64::read(&offsets, row)? as isize);
        Some(target.filter(|target| partition.rows.contains(target)))
    }))
}

/// The first buckets get the rows that are left over. As in PostgreSQL, the first row with a number of buckets settles it.
fn ntile(buckets: &ArrayRef, layout: &Layout, rows: Range<usize>) -> Result<ArrayRef> {
    let buckets = i64::reader(buckets)?;
    let mut first = 0;
    let tiles = layout.each(rows, |Place { row, partition, .. }| {
        first = (first.max(partition.rows.start)..=row).find(|row| buckets.is_valid(*row)).unwrap_or(row + 1);
        let Some(count) = (first <= row).then(|| buckets.value(first)) else { return Ok(None) };
        if count < 1 {
            return Err(SqlState::InvalidNtileArgument.error("argument of ntile must be greater than zero"));
        }
        let (place, total, count) = (row - first, partition.rows.len(), count as usize);
        let (size, larger) = (total / count, total % count);
        let tile = if place < larger * (size + 1) { place / (size + 1) } else { (place - larger) / size };
        Ok(Some(tile as i32 + 1))
    });
    Ok(Arc::new(tiles.into_iter().collect::<Result<Int32Array>>()?))
}

/// [`Function::Gather`], for these frames.
pub(super) fn gather(arguments: &[ArrayRef], frames: &[Range<usize>], memory: &MemoryReservation) -> Result<ArrayRef> {
    let (values, wanted) = (&arguments[0], arguments[1].as_boolean());
    let covered = frames.first().zip(frames.last()).map_or(0..0, |(first, last)| first.start..last.end);
    let kept: Vec<_> = covered.filter(|row| wanted.is_valid(*row) && wanted.value(*row)).collect();
    let of_frame = |frame: &Range<usize>| {
        let [start, end] = [frame.start, frame.end].map(|edge| kept.partition_point(|row| *row < edge));
        &kept[start.min(end)..end]
    };
    let total: usize = frames.iter().map(|frame| of_frame(frame).len()).sum();
    memory.try_grow(total.saturating_mul(BYTES_PER_ELEMENT))?;
    if i32::try_from(total).is_err() {
        return Err(SqlState::ProgramLimitExceeded.error("a window function has gathered too many values"));
    }
    let picks = UInt64Array::from_iter_values(frames.iter().flat_map(of_frame).map(|row| *row as u64));
    let lengths = || frames.iter().map(|frame| of_frame(frame).len());
    Ok(Arc::new(ListArray::try_new(
        Arc::new(Field::new_list_field(values.data_type().clone(), true)),
        OffsetBuffer::from_lengths(lengths()),
        take(values, &picks, None)?,
        Some(lengths().map(|length| length > 0).collect()),
    )?))
}
