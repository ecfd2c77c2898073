//! Texts and containers that are safe to follow, whatever happens to the file that they are in.
//!
//! A view is a length and a place, which Arrow follows unchecked. If another program overwrote it, a query would read
//! wild memory before `watch` could fail it. So views leave the mapping as a checked copy. Their bytes stay where they are.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, GenericByteViewArray};
use datafusion::arrow::buffer::{BooleanBuffer, Buffer};
use datafusion::arrow::datatypes::{ByteViewType, DataType};

const LONGEST_INLINE: u32 = 12;

/// `None` if a view points outside its array.
pub(super) fn detached(array: ArrayRef) -> Option<ArrayRef> {
    match array.data_type() {
        DataType::Utf8View => with_own_views(array.as_string_view()),
        DataType::BinaryView => with_own_views(array.as_binary_view()),
        _ => Some(array),
    }
}

fn with_own_views<T: ByteViewType>(array: &GenericByteViewArray<T>) -> Option<ArrayRef> {
    let (views, buffers, nulls) = array.clone().into_parts();
    let views = match &*buffers {
        [] => checked_copy(&views, |_| 0),
        [only] => checked_copy(&views, |buffer| if buffer == 0 { only.len() } else { 0 }),
        several => checked_copy(&views, |buffer| several.get(buffer as usize).map_or(0, Buffer::len)),
    }?;
    let own =
        |bits: &BooleanBuffer| BooleanBuffer::new(Buffer::from_slice_ref(bits.sliced().as_slice()), 0, bits.len());
    let nulls = nulls.map(|nulls| own(nulls.inner()).into());
    // SAFETY: each view is within its buffer. The bytes were valid when their checksum was verified.
    Some(Arc::new(unsafe { GenericByteViewArray::<T>::new_unchecked(views.into(), buffers, nulls) }))
}

/// One pass without a branch, which takes little longer than reading the views at all.
fn checked_copy(views: &[u128], size_of_buffer: impl Fn(u32) -> usize) -> Option<Vec<u128>> {
    let mut all_fit = true;
    let copy = |&view: &u128| {
        let (length, buffer, offset) = (view as u32, (view >> 64) as u32, (view >> 96) as u32);
        all_fit &= (length <= LONGEST_INLINE) | (offset as usize + length as usize <= size_of_buffer(buffer));
        view
    };
    let views = views.iter().map(copy).collect();
    all_fit.then_some(views)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_must_lie_in_its_buffer() {
        let fits = |length: u128, buffer: u128, offset: u128| {
            checked_copy(&[5, length | buffer << 64 | offset << 96], |buffer| if buffer == 0 { 100 } else { 0 })
                .is_some()
        };
        assert!(fits(12, 7, 9999) && fits(13, 0, 87));
        assert!(!fits(13, 0, 88) && !fits(13, 1, 0) && !fits(u32::MAX.into(), 0, u32::MAX.into()));
    }
}
