//! Counts what is allocated, touched or not, so that a length which is believed unchecked shows.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

struct Counting {
    held: AtomicUsize,
    peak: AtomicUsize,
}

#[cfg_attr(fuzzing, global_allocator)]
static ALLOCATOR: Counting = Counting { held: AtomicUsize::new(0), peak: AtomicUsize::new(0) };

impl Counting {
    fn count(&self, freed: usize, taken: usize) {
        let change = taken.wrapping_sub(freed);
        // The server's own budget works by this count.
        fmgate_planner::count_allocation(change.cast_signed());
        self.peak.fetch_max(self.held.fetch_add(change, Relaxed).wrapping_add(change), Relaxed);
    }
}

// SAFETY: each call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.count(0, layout.size());
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        self.count(0, layout.size());
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        self.count(layout.size(), size);
        // SAFETY: as above.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.count(layout.size(), 0);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

/// The outcome of `work`, and the most bytes that all threads held meanwhile beyond what they had before.
pub fn peak_of<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let before = ALLOCATOR.held.load(Relaxed);
    ALLOCATOR.peak.store(before, Relaxed);
    let outcome = work();
    (outcome, ALLOCATOR.peak.load(Relaxed).saturating_sub(before))
}
