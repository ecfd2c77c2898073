//! A column of text whose values stay where they are in the input, unless they had escapes to take out.

use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{ArrayRef, NullBufferBuilder, StringViewArray, make_view};
use datafusion::arrow::buffer::Buffer;

/// A view holds a value of up to this many bytes itself.
const INLINE_BYTES: usize = 12;

pub(super) struct Column {
    views: Vec<u128>,
    nulls: NullBufferBuilder,
    /// The values that are not parts of the input.
    unescaped: String,
}

impl Column {
    pub fn new(rows: usize) -> Self {
        Self { views: Vec::with_capacity(rows), nulls: NullBufferBuilder::new(rows), unescaped: String::new() }
    }

    /// `input` is the same at each call, and is shorter than 4 GB.
    #[inline(always)]
    pub fn push(&mut self, value: Option<&str>, input: &str) {
        self.nulls.append(value.is_some());
        let value = value.unwrap_or(&input[..0]);
        let start = value.as_ptr().addr().wrapping_sub(input.as_ptr().addr());
        let rest = input.as_bytes().get(start..).filter(|rest| rest.len() >= value.len());
        self.views.push(match rest.map(<[u8]>::first_chunk) {
            // Reading past a short value and masking needs no branch on its length.
            Some(Some(bytes)) if value.len() <= INLINE_BYTES => {
                (u128::from_le_bytes(*bytes) & ((1 << (8 * value.len())) - 1)) << 32 | value.len() as u128
            }
            Some(_) => make_view(value.as_bytes(), 0, start as u32),
            None => {
                self.unescaped.push_str(value);
                make_view(value.as_bytes(), 1, (self.unescaped.len() - value.len()) as u32)
            }
        });
    }

    /// `input` is the text of `bytes`.
    pub fn finish(mut self, bytes: &Bytes, input: &str) -> ArrayRef {
        let buffers = vec![Buffer::from(bytes.slice_ref(input.as_bytes())), Buffer::from(self.unescaped.into_bytes())];
        // SAFETY: each view was made of a `&str`, and holds its bytes or their place in one of these two buffers.
        Arc::new(unsafe { StringViewArray::new_unchecked(self.views.into(), buffers, self.nulls.finish()) })
    }
}
