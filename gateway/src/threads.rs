//! The two sets of threads: one serves connections, and one plans and computes at a lower priority.

use std::io;

use tokio::runtime::{Builder, Runtime};

/// Planning recurses over a statement, whose depth the parser bounds. Stack that is not touched costs no memory.
const STACK_BYTES: usize = 256 << 20;
/// With more workers than cores, the system shares the cores out, and a short query need not wait for a long one.
const WORKERS_PER_CORE: usize = 8;

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn for_connections() -> io::Result<Runtime> {
    Builder::new_multi_thread().enable_all().thread_name("connections").thread_stack_size(STACK_BYTES).build()
}

pub fn for_work() -> io::Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    builder
        .enable_time()
        .on_thread_park(crate::allocator::before_waiting)
        .thread_name("worker")
        .worker_threads(WORKERS_PER_CORE * cores())
        .thread_stack_size(STACK_BYTES);
    // Only on Linux does a thread have a priority of its own. Without one, the workers merely compete as equals.
    #[cfg(target_os = "linux")]
    builder.on_thread_start(|| rustix::process::setpriority_process(None, 5).unwrap_or_default());
    builder.build()
}
