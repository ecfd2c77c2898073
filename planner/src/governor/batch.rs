//! Batches are measured in rows, and rows can be wide. There are two ways to smaller batches.
//!
//! Our own operators compute a slice of a batch at a time, and take fewer rows when a slice outgrows its bytes.
//! DataFusion's take their number of rows from a setting. So a query that runs out of memory on wide rows, before it has
//! given any, starts again with a lower one.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::{TURN, heap};
use crate::error::{Result, SqlError};

/// The most rows in a batch.
pub(crate) const BATCH_ROWS: usize = 8192;
/// What may be computed while binding, or on a connection's thread.
const SMALL_BYTES: usize = 4 << 20;
/// What a short constant takes while it is an argument.
const VALUE_BYTES: usize = 1 << 10;
/// A query starts again rather than make a batch that is this many times too large.
const TOLERANCE: usize = 4;

static BATCH_BYTES: AtomicUsize = AtomicUsize::new(64 << 20);

thread_local! {
    /// The thread's count of bytes that the running slice must stay below.
    static SLICE_END: Cell<isize> = const { Cell::new(isize::MAX) };
    static HAS_OVERFLOWED: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn set_budget(bytes: usize) {
    BATCH_BYTES.store((bytes / 32).clamp(1 << 20, 64 << 20), Relaxed);
}

/// The most bytes in a batch of several rows.
pub(crate) fn batch_bytes() -> usize {
    BATCH_BYTES.load(Relaxed)
}

/// Fails if the running slice, if there is one, has no room for this much.
#[inline]
pub(crate) fn check_slice(more: usize) -> Result<()> {
    if heap::of_thread().saturating_add_unsigned(more) > SLICE_END.get() {
        HAS_OVERFLOWED.set(true);
        return Err(SqlError::out_of_memory());
    }
    Ok(())
}

/// What `work` gives, unless it asks for room beyond `bytes`. It must not wait for anything.
fn within<T>(bytes: usize, work: impl FnOnce() -> T) -> Option<T> {
    bounded(bytes, || Some(work()).filter(|_| !HAS_OVERFLOWED.get()))
}

fn bounded<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    /// Restores the outer slice, also after a panic.
    struct Exit(isize, bool);

    impl Drop for Exit {
        fn drop(&mut self) {
            SLICE_END.set(self.0);
            HAS_OVERFLOWED.set(self.1);
        }
    }

    let _exit =
        Exit(SLICE_END.replace(heap::of_thread().saturating_add_unsigned(bytes)), HAS_OVERFLOWED.replace(false));
    work()
}

/// Runs work in which functions fail on large values.
pub(crate) fn keeping_small<T>(work: impl FnOnce() -> T) -> T {
    bounded(SMALL_BYTES, work)
}

/// What `work` gives, if it handles only small values. Work on large ones belongs on the workers.
pub(crate) fn if_small<T>(work: impl FnOnce() -> T) -> Option<T> {
    within(SMALL_BYTES, work)
}

/// The same, for work on so many values, each of which has a cost of its own.
pub(crate) fn if_each_small<T>(values: usize, work: impl FnOnce() -> T) -> Option<T> {
    within(SMALL_BYTES + values * VALUE_BYTES, work)
}

/// Finds how many rows can be computed at a time.
#[derive(Debug, Clone)]
pub(crate) struct Slicer(usize);

impl Default for Slicer {
    fn default() -> Self {
        Self(usize::MAX)
    }
}

impl Slicer {
    /// Computes as many of the next `rows` as fit, and at least one. `compute` is given their number.
    pub fn next<T>(&mut self, rows: usize, mut compute: impl FnMut(usize) -> Result<T>) -> Result<(usize, T)> {
        loop {
            let count = self.0.min(rows);
            let Some(outcome) = within(batch_bytes(), || compute(count)) else {
                self.0 = (count / 4).max(1);
                note_row_bytes(batch_bytes() / self.0);
                if count > 1 { continue } else { return Ok((count, compute(count)?)) }
            };
            // Slowly, since work on a slice that overflows is lost.
            self.0 = self.0.saturating_add(self.0 / 8 + 1);
            return Ok((count, outcome?));
        }
    }
}

/// The size of one query's batches, and what speaks for smaller ones.
#[derive(Debug)]
pub(crate) struct BatchSize {
    pub rows: usize,
    widest_row: AtomicUsize,
    may_restart: AtomicBool,
}

impl BatchSize {
    pub fn new(may_restart: bool) -> Self {
        Self { rows: BATCH_ROWS, widest_row: AtomicUsize::new(0), may_restart: may_restart.into() }
    }

    /// Once a row has been given, the query cannot start again.
    pub fn settle(&self) {
        self.may_restart.store(false, Relaxed);
    }

    /// The size to start again with, if that may help.
    pub fn smaller(&self) -> Option<Self> {
        let fitting = (batch_bytes() / self.widest_row.load(Relaxed).max(1)).max(1);
        let rows = fitting.min(self.rows.div_ceil(TOLERANCE));
        (self.may_restart.load(Relaxed) && fitting < self.rows).then(|| Self { rows, ..Self::new(true) })
    }
}

fn with_size<T>(read: impl FnOnce(&BatchSize) -> T) -> Option<T> {
    TURN.with_borrow(|turn| turn.as_ref()?.task.batch_size.as_deref().map(read))
}

/// Says that the running query has rows of this size.
pub(crate) fn note_row_bytes(bytes: usize) {
    with_size(|size| size.widest_row.fetch_max(bytes, Relaxed));
}

/// Says that whole batches of such rows are about to be made. The error makes the query start again, if it still can.
pub(crate) fn require_row_bytes(bytes: usize) -> Result<()> {
    note_row_bytes(bytes);
    let is_too_wide =
        |size: &BatchSize| bytes.saturating_mul(size.rows) > TOLERANCE * batch_bytes() && size.smaller().is_some();
    if with_size(is_too_wide) == Some(true) { Err(SqlError::out_of_memory()) } else { Ok(()) }
}
