//! The backstop behind the memory budget.
//!
//! The budget counts what operators hold. The allocator counts everything, so it also sees syntax trees, plans and values
//! in the making. Rust cannot fail an allocation and go on. So past a ceiling, the allocator brings the thread's next check
//! forward, and that fails the statement if it is a large one.

use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

/// The ceiling is above the budget by a quarter, or by this much.
const LEAST_HEADROOM: usize = 256 << 20;
/// A thread reports to the total in steps of this size.
const STEP_BYTES: usize = 128 << 10;
/// A statement that holds less is never blamed.
const INNOCENT_BYTES: usize = 1 << 20;

static CEILING: AtomicUsize = AtomicUsize::new(usize::MAX);
static TOTAL: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    /// What the thread has allocated, less what it has freed, and how much of that is in the total.
    static OWN: Cell<isize> = const { Cell::new(0) };
    static REPORTED: Cell<isize> = const { Cell::new(0) };
}

pub(super) fn set_budget(bytes: usize) {
    CEILING.store(bytes.saturating_add(LEAST_HEADROOM.max(bytes / 4)), Relaxed);
}

/// For the allocator: counts bytes that it has handed out, or with a minus, taken back. It allocates nothing.
#[inline]
pub fn count_allocation(bytes: isize) {
    let own = OWN.get().wrapping_add(bytes);
    OWN.set(own);
    if own.wrapping_sub(REPORTED.get()).unsigned_abs() >= STEP_BYTES {
        settle_count();
    }
}

/// Adds what is left of the thread's count to the total. A thread does so before it ends.
#[cold]
pub fn settle_count() {
    let step = OWN.get().wrapping_sub(REPORTED.replace(OWN.get()));
    if TOTAL.fetch_add(step, Relaxed).saturating_add(step).max(0).unsigned_abs() > CEILING.load(Relaxed) {
        super::FUEL_LEFT.set(0);
    }
}

#[inline]
pub(super) fn of_thread() -> isize {
    OWN.get()
}

/// Whether a statement that holds `own` bytes must not have `more`.
pub(super) fn is_to_blame(own: usize, more: usize) -> bool {
    let total = TOTAL.load(Relaxed).max(0).unsigned_abs();
    is_blamed(CEILING.load(Relaxed), total.saturating_add(more), own.saturating_add(more))
}

/// At the ceiling, only a statement with a quarter of it fails. The further past it, the smaller are those that do.
fn is_blamed(ceiling: usize, total: usize, own: usize) -> bool {
    total > ceiling && own > (ceiling / 4).saturating_sub((total - ceiling).saturating_mul(2)).max(INNOCENT_BYTES)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_statements_fail_first() {
        let fails = |total: usize, own: usize| is_blamed(800 << 20, total << 20, own << 20);
        assert!(!fails(800, 790));
        assert!(fails(801, 200) && !fails(801, 150));
        assert!(fails(850, 150) && !fails(850, 50));
        assert!(fails(900, 2) && !fails(5000, 1));
    }
}
