//! Parsing, binding and planning recurse, so what a statement may nest depends on the size of a thread's stack.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{Result, SqlState};

/// What one level of a statement may take, with DataFusion's part. Frames are far larger without optimization.
const BYTES_PER_LEVEL: usize = if cfg!(debug_assertions) { 128 << 10 } else { 32 << 10 };
/// No stack lets a statement nest deeper.
pub const DEEPEST_NESTING: usize = 2000;

static STACK_BYTES: AtomicUsize = AtomicUsize::new(256 << 20);

/// Says how large the stacks of the threads are that run statements.
pub fn set_stack_bytes(bytes: usize) {
    STACK_BYTES.store(bytes, Relaxed);
}

/// How many levels they hold.
pub fn deepest_nesting() -> usize {
    DEEPEST_NESTING.min(STACK_BYTES.load(Relaxed) / BYTES_PER_LEVEL)
}

#[inline]
pub(super) fn position() -> usize {
    std::ptr::from_ref(std::hint::black_box(&0u8)).addr()
}

/// Views within views can nest deeper than any one text does.
pub(super) fn check_since(start: usize) -> Result<()> {
    if start.abs_diff(position()) > STACK_BYTES.load(Relaxed) / 2 {
        return Err(
            SqlState::StatementTooComplex.error("the statement is nested too deeply, with the views that it reads")
        );
    }
    Ok(())
}
