//! How large computed values may get. The limits are the server's, and are set once, when it starts.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Result, SqlState};

static VALUE_BYTES: AtomicUsize = AtomicUsize::new(usize::MAX);
static BATCH_BYTES: AtomicUsize = AtomicUsize::new(usize::MAX);

pub(crate) fn set_limits(value_bytes: usize, memory_bytes: usize) {
    VALUE_BYTES.store(value_bytes, Ordering::Relaxed);
    BATCH_BYTES.store(value_bytes.max(memory_bytes / 4), Ordering::Relaxed);
}

/// The size of a value, if the server allows it.
#[inline]
pub fn checked_size(bytes: usize) -> Result<usize> {
    match VALUE_BYTES.load(Ordering::Relaxed) {
        limit if bytes <= limit => Ok(bytes),
        limit => Err(SqlState::ProgramLimitExceeded
            .error(format!("a value is larger than limits.value_megabytes, which is {}", limit >> 20))
            .fm(511)),
    }
}

/// What one function has made of one batch. Thousands of values that are each allowed could still exhaust the memory.
#[derive(Default)]
pub(super) struct Allowance(usize);

impl Allowance {
    pub fn take(&mut self, bytes: usize) -> Result<()> {
        self.0 += checked_size(bytes)?;
        if self.0 > BATCH_BYTES.load(Ordering::Relaxed) {
            return Err(SqlState::OutOfMemory.error("the query needs more memory than limits.memory_megabytes allows"));
        }
        Ok(())
    }
}
