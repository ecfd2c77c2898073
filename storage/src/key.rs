//! Values as byte strings that sort as the values do.
//!
//! Indexes, constraints and min/max pruning all compare these bytes. Each column is `0` for NULL, or `1` and then the
//! value, so a key followed by `0xFF` sorts after every key that starts with it. Segment summaries store such keys:
//! the encoding is part of the file format.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Decimal256Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

const NULL: u8 = 0;
const PRESENT: u8 = 1;
const AFTER: u8 = 0xFF;
const NANOS_PER_DAY: i128 = 86_400_000_000_000;
/// Summaries cut longer keys, so that one long text does not swell a segment's footer.
const SUMMARY_KEY_BYTES: usize = 48;

/// Appends the key of one value.
pub(crate) fn append(out: &mut Vec<u8>, array: &dyn Array, row: usize) -> Result<()> {
    if array.is_null(row) {
        out.push(NULL);
        return Ok(());
    }
    out.push(PRESENT);
    macro_rules! value {
        ($arrow:ty) => {
            array.as_primitive::<$arrow>().value(row)
        };
    }
    match array.data_type() {
        DataType::Boolean => out.push(array.as_boolean().value(row).into()),
        // All integers share one width, so that a foreign key may join two of them.
        DataType::Int8 => append_signed(out, &i64::from(value!(Int8Type)).to_be_bytes()),
        DataType::Int16 => append_signed(out, &i64::from(value!(Int16Type)).to_be_bytes()),
        DataType::Int32 => append_signed(out, &i64::from(value!(Int32Type)).to_be_bytes()),
        DataType::Int64 => append_signed(out, &value!(Int64Type).to_be_bytes()),
        DataType::Float32 => append_float(out, value!(Float32Type).into()),
        DataType::Float64 => append_float(out, value!(Float64Type)),
        DataType::Decimal128(..) => append_signed(out, &value!(Decimal128Type).to_be_bytes()),
        DataType::Decimal256(..) => append_signed(out, &value!(Decimal256Type).to_be_bytes()),
        DataType::Date32 => append_signed(out, &value!(Date32Type).to_be_bytes()),
        DataType::Time64(_) => append_signed(out, &value!(Time64MicrosecondType).to_be_bytes()),
        DataType::Timestamp(..) => append_signed(out, &value!(TimestampMicrosecondType).to_be_bytes()),
        DataType::Interval(_) => {
            let interval = value!(IntervalMonthDayNanoType);
            let days = i128::from(interval.months) * 30 + i128::from(interval.days);
            append_signed(out, &(days * NANOS_PER_DAY + i128::from(interval.nanoseconds)).to_be_bytes());
        }
        DataType::Utf8View => append_bytes(out, array.as_string_view().value(row).as_bytes()),
        DataType::BinaryView => append_bytes(out, array.as_binary_view().value(row)),
        other => return Err(Error::internal(format!("{other} cannot be a key"))),
    }
    Ok(())
}

fn append_signed(out: &mut Vec<u8>, big_endian: &[u8]) {
    out.push(big_endian[0] ^ 0x80);
    out.extend_from_slice(&big_endian[1..]);
}

fn append_float(out: &mut Vec<u8>, value: f64) {
    // Adding zero turns -0 into 0, and every NaN is one value above infinity.
    let bits = if value.is_nan() { f64::NAN } else { value + 0.0 }.to_bits();
    out.extend_from_slice(&(if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }).to_be_bytes());
}

fn append_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    for &byte in bytes {
        out.push(byte);
        if byte == 0 {
            out.push(1);
        }
    }
    out.extend_from_slice(&[0, 0]);
}

/// The key of one row of several columns.
pub(crate) fn of_row(columns: &[ArrayRef], row: usize) -> Result<Vec<u8>> {
    let mut key = Vec::with_capacity(16);
    columns.iter().try_for_each(|column| append(&mut key, column, row))?;
    Ok(key)
}

/// Like [`of_row`], but `None` if any column is NULL: such a key equals no other.
pub(crate) fn complete(columns: &[ArrayRef], row: usize) -> Result<Option<Vec<u8>>> {
    if columns.iter().any(|column| column.is_null(row)) { Ok(None) } else { of_row(columns, row).map(Some) }
}

/// The integer that a one-column key holds.
pub(crate) fn as_integer(key: &[u8]) -> Option<i64> {
    Some(i64::from_be_bytes(key.get(1..)?.try_into().ok()?) ^ i64::MIN)
}

fn after(key: &[u8]) -> Vec<u8> {
    [key, &[AFTER]].concat()
}

/// The keys from `start` up to, but without, `end`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeyRange {
    #[serde(with = "hex")]
    pub start: Vec<u8>,
    #[serde(with = "hex")]
    pub end: Vec<u8>,
}

impl KeyRange {
    pub fn not_null() -> Self {
        Self { start: vec![PRESENT], end: vec![PRESENT + 1] }
    }

    pub fn nothing() -> Self {
        Self { start: vec![AFTER], end: Vec::new() }
    }

    /// The keys whose first columns are `key`.
    pub fn starting_with(key: &[u8]) -> Self {
        Self { start: key.to_vec(), end: after(key) }
    }

    pub fn above(key: &[u8], inclusive: bool) -> Self {
        Self { start: if inclusive { key.to_vec() } else { after(key) }, ..Self::not_null() }
    }

    pub fn below(key: &[u8], inclusive: bool) -> Self {
        Self { end: if inclusive { after(key) } else { key.to_vec() }, ..Self::not_null() }
    }

    /// A short range that holds `min`, `max` and everything between.
    pub fn spanning(mut min: Vec<u8>, mut max: Vec<u8>) -> Self {
        min.truncate(SUMMARY_KEY_BYTES);
        // Only text is this long, and its encoding has no 0xFF byte.
        max.truncate(SUMMARY_KEY_BYTES);
        Self { start: min, end: after(&max) }
    }

    /// The least and the greatest value of a range that [`KeyRange::spanning`] made of integers.
    pub fn integer_ends(&self) -> Option<(i64, i64)> {
        as_integer(&self.start).zip(as_integer(self.end.split_last()?.1))
    }

    /// Whether, as a range of floats, it starts at NaN.
    pub fn starts_at_nan(&self) -> bool {
        let mut nan = vec![PRESENT];
        append_float(&mut nan, f64::NAN);
        self.start == nan
    }

    pub fn is_single_value(&self) -> bool {
        self.end.split_last() == Some((&AFTER, &self.start))
    }

    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.start.as_slice() <= key && key < self.end.as_slice()
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.start < other.end && other.start < self.end
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self { start: (&self.start).max(&other.start).clone(), end: (&self.end).min(&other.end).clone() }
    }

    pub fn hull(&self, other: &Self) -> Self {
        Self { start: (&self.start).min(&other.start).clone(), end: (&self.end).max(&other.end).clone() }
    }

    /// This range, on the column that follows the columns in `prefix`.
    pub fn behind(&self, prefix: &[u8]) -> Self {
        Self { start: [prefix, &self.start].concat(), end: [prefix, &self.end].concat() }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{Float64Array, Int64Array, StringViewArray};

    use super::*;

    fn assert_ascending(array: ArrayRef) {
        let keys: Vec<_> = (0..array.len()).map(|row| of_row(std::slice::from_ref(&array), row).unwrap()).collect();
        for pair in keys.windows(2) {
            assert!(after(&pair[0]) < pair[1], "{pair:?}");
        }
    }

    #[test]
    fn keys_sort_as_their_values() {
        assert_ascending(Arc::new(Int64Array::from(vec![None, Some(i64::MIN), Some(-1), Some(0), Some(i64::MAX)])));
        assert_ascending(Arc::new(Float64Array::from(vec![f64::NEG_INFINITY, -1.5, 0.0, 1e-300, 2.0, f64::NAN])));
        assert_ascending(Arc::new(StringViewArray::from(vec!["", "a", "a\0", "a\0b", "a ", "ab", "é"])));
    }

    #[test]
    fn both_zeros_are_one_key() {
        let zeros: [ArrayRef; 1] = [Arc::new(Float64Array::from(vec![0.0, -0.0]))];
        assert_eq!(of_row(&zeros, 0).unwrap(), of_row(&zeros, 1).unwrap());
    }
}
