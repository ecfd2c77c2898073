//! What arrays cost, and copies of them that are counted first or that hold nothing more.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, GenericByteViewArray, ListArray, UInt32Array, UInt64Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{ByteViewType, DataType};
use datafusion::logical_expr::ColumnarValue;
use datafusion::scalar::ScalarValue;

use crate::error::Result;
use crate::governor::{check_room, require_row_bytes};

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
    match value {
        ScalarValue::List(list) => check_arrays(bytes_of(&**list), rows)?,
        _ => check_room(value.size() + rows * VIEW_BYTES)?,
    }
    Ok(value.to_array_of_size(rows)?)
}

/// An expression's result as a column.
pub(crate) fn for_each_row(result: ColumnarValue, rows: usize) -> Result<ArrayRef> {
    match result {
        ColumnarValue::Array(array) => check_room(0).map(|()| array),
        ColumnarValue::Scalar(value) => repeated(&value, rows),
    }
}

/// Fails unless each of so many rows can have an array of this size.
pub(crate) fn check_arrays(bytes: usize, rows: usize) -> Result<()> {
    if rows > 1 {
        require_row_bytes(bytes)?;
    }
    check_room(bytes.saturating_mul(rows))
}

/// The values in these rows, if there is room. A row that is picked often has its array copied as often.
pub(crate) fn picked(values: &dyn Array, rows: &UInt64Array) -> Result<ArrayRef> {
    if let Some(lists) = values.as_list_opt::<i32>() {
        let elements: usize = rows.iter().flatten().map(|row| lists.value_length(row as usize) as usize).sum();
        check_room(elements.saturating_mul(element_bytes(lists)))?;
    }
    Ok(take(values, rows, None)?)
}

/// What one element takes in a copy of an array. Text is shared.
pub(crate) fn element_bytes(lists: &ListArray) -> usize {
    lists.value_type().primitive_width().unwrap_or(VIEW_BYTES)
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
