//! How large a computed value may get. The limit is the server's, and is set once, when it starts.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Result, SqlState};
use crate::governor::{self, batch_bytes, check_room};

static VALUE_BYTES: AtomicUsize = AtomicUsize::new(usize::MAX);

pub(crate) fn set_limit(value_bytes: usize) {
    VALUE_BYTES.store(value_bytes, Ordering::Relaxed);
}

/// The size of a value that is about to be made, if the server allows it and has room for it.
#[inline]
pub fn checked_size(bytes: usize) -> Result<usize> {
    match VALUE_BYTES.load(Ordering::Relaxed) {
        limit if bytes <= limit => check_room(bytes).map(|()| bytes),
        limit => Err(SqlState::ProgramLimitExceeded
            .error(format!("a value is larger than limits.value_megabytes, which is {}", limit >> 20))
            .fm(511)),
    }
}

/// Adds to a value that is being made.
#[inline]
pub(super) fn append(text: &mut String, part: &str) -> Result<()> {
    let length = text.len() + part.len();
    if length > text.capacity() {
        // It doubles, but not past the limit.
        let capacity = (2 * text.capacity()).min(VALUE_BYTES.load(Ordering::Relaxed)).max(length);
        text.reserve_exact(checked_size(capacity)? - text.len());
    }
    text.push_str(part);
    governor::spend(1 + part.len())
}

/// What one function has made of one batch. Thousands of values that are each allowed could still exhaust the memory.
pub(super) struct Tally {
    rows: usize,
    bytes: usize,
    largest: usize,
}

impl Tally {
    pub fn new(rows: usize) -> Self {
        Self { rows, bytes: 0, largest: 0 }
    }

    #[inline]
    pub fn add(&mut self, bytes: usize) -> Result<()> {
        (self.bytes, self.largest) = (self.bytes + checked_size(bytes)?, self.largest.max(bytes));
        // One large value is no reason for smaller batches.
        match self.bytes - self.largest {
            rest if rest > batch_bytes() => governor::require_row_bytes(rest / self.rows.max(1)),
            _ => Ok(()),
        }
    }
}
