//! The allocator, and giving its free memory back to the system.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fmgate_planner::Server;

use crate::connections::Connections;
use crate::session::now_in_micros;

#[cfg_attr(not(fuzzing), global_allocator)]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
