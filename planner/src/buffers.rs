//! Arrays that are kept for longer than their batch: what they cost, and copies that hold nothing more.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, GenericByteViewArray, ListArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{ByteViewType, DataType};
use datafusion::scalar::ScalarValue;

use crate::error::Result;
use crate::governor::check_room;

const VIEW_BYTES: usize = 16;
const LONG_TEXT_BYTES: usize = 2 << 20;

/// The bytes of an array's own values. Arrow would count each buffer that it shares with other arrays in full.
pub(crate) fn bytes_of(array: &dyn Array) -> usize {
    match array.data_type() {
        DataType::Utf8View => bytes_of_views(array.as_string_view()),
        DataType::BinaryView => bytes_of_views(array.as_binary_view()),
        DataType::List(_) => {
            let (lists, offsets) = (array.as_list::<i32>(), array.as_list::<i32>().value_offsets());
            let (first, last) = (offsets[0] as usize, offsets[array.len()] as usize);
            size_of_val(offsets) + bytes_of(&lists.values().slice(first, last - first))
        }
        other => array.len() * other.primitive_width().unwrap_or(1),
    }
}

fn bytes_of_views<T: ByteViewType>(values: &GenericByteViewArray<T>) -> usize {
    values.len() * VIEW_BYTES + if values.data_buffers().is_empty() { 0 } else { values.total_buffer_bytes_used() }
}

/// The same, for one row.
pub(crate) fn bytes_in_row(array: &dyn Array, row: usize) -> usize {
    // A view starts with its value's length.
    match array.data_type() {
        DataType::Utf8View => VIEW_BYTES + array.as_string_view().views()[row] as u32 as usize,
        DataType::BinaryView => VIEW_BYTES + array.as_binary_view().views()[row] as u32 as usize,
        DataType::List(_) => size_of::<i32>() + bytes_of(&array.as_list::<i32>().value(row)),
        other => other.primitive_width().unwrap_or(1),
    }
}

/// The length of an array's longest text or bytes, if that may be long. Otherwise 0.
pub(crate) fn longest_text(array: &dyn Array) -> usize {
    fn longest<T: ByteViewType>(values: &GenericByteViewArray<T>) -> usize {
        let may_be_long = values.data_buffers().iter().any(|buffer| buffer.len() > LONG_TEXT_BYTES);
        if may_be_long { values.lengths().max().unwrap_or(0) as usize } else { 0 }
    }
    array.as_string_view_opt().map(longest).or_else(|| array.as_binary_view_opt().map(longest)).unwrap_or(0)
}

/// A column of one value, if there is room. Its rows share text, but each has its own copy of an array.
pub(crate) fn repeated(value: &ScalarValue, rows: usize) -> Result<ArrayRef> {
    let each = if let ScalarValue::List(list) = value { bytes_of(&**list) } else { VIEW_BYTES };
    check_room(value.size().saturating_add(each.saturating_mul(rows)))?;
    Ok(value.to_array_of_size(rows)?)
}

/// A copy that keeps no other array's buffers alive.
pub(crate) fn detached(array: &dyn Array) -> Result<ArrayRef> {
    let copy = || take(array, &UInt32Array::from_iter_values(0..array.len() as u32), None);
    Ok(match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()),
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        DataType::List(_) => {
            let (field, offsets, values, nulls) = copy()?.as_list::<i32>().clone().into_parts();
            Arc::new(ListArray::try_new(field, offsets, detached(&values)?, nulls)?)
        }
        _ => copy()?,
    })
}
