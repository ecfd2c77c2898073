//! Arrays that are kept for longer than their batch: what they cost, and copies that hold nothing more.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType;

use crate::error::Result;

const VIEW_BYTES: usize = 16;

/// The bytes of an array's own values. Arrow would count each buffer that it shares with other arrays in full.
pub(crate) fn bytes_of(array: &dyn Array) -> usize {
    match array.data_type() {
        DataType::Utf8View => array.len() * VIEW_BYTES + array.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => array.len() * VIEW_BYTES + array.as_binary_view().total_buffer_bytes_used(),
        DataType::List(_) => {
            let (lists, offsets) = (array.as_list::<i32>(), array.as_list::<i32>().value_offsets());
            let (first, last) = (offsets[0] as usize, offsets[array.len()] as usize);
            size_of_val(offsets) + bytes_of(&lists.values().slice(first, last - first))
        }
        other => array.len() * other.primitive_width().unwrap_or(1),
    }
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
