//! The allocator, which counts what it hands out, and giving its free memory back to the system.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fmgate_planner::{Server, count_allocation};
use mimalloc::MiMalloc;

use crate::connections::Connections;
use crate::session::now_in_micros;

#[cfg_attr(not(fuzzing), global_allocator)]
#[cfg_attr(fuzzing, expect(dead_code, reason = "the fuzzers have their own"))]
static ALLOCATOR: Counting = Counting;

struct Counting;

/// Counts a block of this many more bytes, unless it was refused.
#[inline]
fn counted(block: *mut u8, bytes: isize) -> *mut u8 {
    count_allocation(if block.is_null() { 0 } else { bytes });
    block
}

// SAFETY: each call goes to mimalloc unchanged, and counting neither allocates nor panics.
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        counted(unsafe { MiMalloc.alloc(layout) }, layout.size().cast_signed())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        counted(unsafe { MiMalloc.alloc_zeroed(layout) }, layout.size().cast_signed())
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        counted(unsafe { MiMalloc.realloc(block, layout, size) }, size.cast_signed() - layout.size().cast_signed())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count_allocation(-layout.size().cast_signed());
        // SAFETY: the caller's promises are passed on.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

/// glibc's allocator serves only glibc itself here, and would still reserve 64 MB for each thread.
pub fn spare_address_space() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointers, and locks what it changes.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

const PERIOD: Duration = Duration::from_secs(2);

fn collect(all: bool) {
    // SAFETY: it takes no pointers, and may be called by any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(all) }
}

/// mimalloc gives memory back only while it is in use, so an idle server would keep that of its last query.
pub async fn give_back_when_idle(connections: Arc<Connections>) {
    loop {
        let since = now_in_micros();
        tokio::time::sleep(PERIOD).await;
        if connections
            .activity()
            .iter()
            .all(|connection| connection.state != "active" && connection.state_change < since)
        {
            collect(true);
        }
    }
}

/// For a thread that is about to wait: what other threads have freed of its memory stays its own until it looks.
pub fn before_waiting() {
    thread_local!(static LAST: Cell<Instant> = Cell::new(Instant::now()));
    if LAST.get().elapsed() > Duration::from_millis(20) {
        LAST.set(Instant::now());
        collect(false);
    }
}
