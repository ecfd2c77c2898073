//! Each row's frame. From row to row, neither of a frame's ends ever moves back.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::{DataType, i256};

use super::layout::{Layout, Place, column};
use crate::error::{Result, SqlError};
use crate::functions::Input;
use crate::functions::arithmetic::{number_sum, rank_of_float};
use crate::operators::SortKey;
use crate::values::calendar::{Date, Time, Timestamp};
use crate::values::interval::Interval;
use crate::values::{Decimal, Rounding, Zone};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Frame {
    pub start: Bound,
    pub end: Bound,
}

impl Frame {
    pub const PARTITION: Self = Self { start: Bound::Unbounded, end: Bound::Unbounded };
    pub const CURRENT_ROW: Self = Self { start: Bound::Rows(0), end: Bound::Rows(0) };
    pub const PEERS: Self = Self { start: Bound::Groups(0), end: Bound::Groups(0) };
    /// That of a window which names none.
    pub const UP_TO_PEERS: Self = Self { start: Bound::Unbounded, end: Bound::Groups(0) };

    /// For each row. A frame that ends before it starts has no rows.
    pub(super) fn ranges(self, layout: &Layout, order_by: &[SortKey]) -> Result<Vec<Range<usize>>> {
        let (starts, ends) = (self.start.edges(false, layout, order_by)?, self.end.edges(true, layout, order_by)?);
        Ok(starts.into_iter().zip(ends).map(|(start, end)| start..end).collect())
    }
}

/// Counts are negative for PRECEDING.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Bound {
    Unbounded,
    Rows(i64),
    Groups(i64),
    Range { distance: Distance, precedes: bool },
}

/// The offset of RANGE, in the arithmetic of the key's type.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Distance {
    /// Microseconds, for times and intervals.
    Exact(Decimal),
    Float(f64),
    /// Between FileMaker's numbers, where 0.4 less 0.1 is 0.3.
    Number(f64),
    /// Months and days are those of the zone's calendar.
    Calendar(Interval, Zone),
}

impl Bound {
    /// For each row, the first row of its frame, or the first after it.
    fn edges(self, is_end: bool, layout: &Layout, order_by: &[SortKey]) -> Result<Vec<usize>> {
        let rows = 0..layout.batch.num_rows();
        let moved = |from: usize, by: i64, within: &Range<usize>| {
            (from + usize::from(is_end)).saturating_add_signed(by as isize).clamp(within.start, within.end)
        };
        Ok(match self {
            Self::Unbounded => {
                layout.each(rows, |at| if is_end { at.partition.rows.end } else { at.partition.rows.start })
            }
            Self::Rows(count) => layout.each(rows, |at| moved(at.row, count, &at.partition.rows)),
            Self::Groups(count) => {
                layout.each(rows, |at| layout.group_starts[moved(at.group, count, &at.partition.groups)])
            }
            Self::Range { distance, precedes } => {
                let key = order_by.first().ok_or_else(|| SqlError::internal("RANGE without an order"))?;
                let (descending, values) = (key.options.descending, column(layout.batch, &key.column)?);
                let points = distance.points(values, precedes == descending, precedes != is_end)?;
                // From here on, larger means later. The frame of a NULL reaches only as far as its peers.
                let null = if key.options.nulls_first { i256::MIN } else { i256::MAX };
                let point = |row: usize, part: usize| match values.is_valid(row) {
                    true if descending => points[row][part].wrapping_neg(),
                    true => points[row][part],
                    false => null,
                };
                let mut edge = 0;
                layout.each(rows, |Place { row, partition, .. }| {
                    let limit = point(row, 1);
                    edge = edge.max(partition.rows.start);
                    while edge < partition.rows.end && (point(edge, 0) < limit || is_end && point(edge, 0) == limit) {
                        edge += 1;
                    }
                    edge
                })
            }
        })
    }
}

impl Distance {
    /// Each value, and the value at this distance from it, as integers that sort as they do. Nothing overflows.
    ///
    /// `widens` is whether a greater distance would make the frame larger.
    fn points(self, values: &ArrayRef, upwards: bool, widens: bool) -> Result<Vec<[i256; 2]>> {
        let beyond = i256::from_i128(10).wrapping_pow(76).wrapping_mul(i256::from_i128(2));
        let signed = |amount: i256| if upwards { amount } else { amount.wrapping_neg() };
        let apart = |value: i256, distance: i256| [value, value.wrapping_add(signed(distance))];
        match (self, values.data_type()) {
            (Self::Exact(micros), DataType::Time64(_)) => each(values, |time: Time| apart(time.0.into(), micros.units)),
            (Self::Exact(distance), held) => {
                let scale = match held {
                    DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale) => *scale as u8,
                    _ => 0,
                };
                // A distance with more places than the values have lies between two that they can tell apart.
                let cut = distance.rounded(scale.into(), Rounding::TowardZero).and_then(|cut| cut.rescale(scale));
                let units = cut.map_or(beyond, |cut| cut.units + i256::from(i64::from(!widens && cut < distance)));
                each(values, |value: Decimal| apart(value.units, units))
            }
            (Self::Float(distance) | Self::Number(distance), _) => each(values, |value: f64| {
                let distance = if upwards { distance } else { -distance };
                let limit = match value + distance {
                    // Infinity is within an infinite distance of everything.
                    limit if limit.is_nan() && !value.is_nan() => {
                        f64::INFINITY * if upwards == widens { 1.0 } else { -1.0 }
                    }
                    limit if limit.is_finite() && matches!(self, Self::Number(_)) => number_sum(value, distance),
                    limit => limit,
                };
                [value, limit].map(|point| rank_of_float(point).into())
            }),
            (Self::Calendar(distance, zone), held) => {
                let by = if upwards { distance } else { distance.negated() };
                let moved = |from: Timestamp| match (by.months, by.days) {
                    (0, 0) => Ok(from),
                    _ => zone.instant(by.move_date(zone.wall_clock(from), false)?),
                };
                let points = |from: Timestamp| {
                    let limit = moved(from).map_or(signed(beyond), |day| i256::from(day.0) + i256::from(by.micros));
                    [from.0.into(), limit]
                };
                if *held == DataType::Date32 {
                    each(values, |day: Date| points(day.midnight()))
                } else {
                    each(values, points)
                }
            }
        }
    }
}

fn each<'a, T: Input<'a>>(values: &'a ArrayRef, points: impl Fn(T) -> [i256; 2]) -> Result<Vec<[i256; 2]>> {
    let reader = T::reader(values)?;
    Ok((0..values.len()).map(|row| T::read(&reader, row).map(&points).unwrap_or_default()).collect())
}
