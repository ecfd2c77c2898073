//! The two sets of threads: one serves connections, and one plans and computes at a lower priority.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};

use crate::machine;

/// Planning recurses over a statement, whose depth the parser bounds. Stack that is not touched costs no memory.
const STACK_BYTES: usize = 256 << 20;
/// With more workers than cores, the system shares the cores out, and a short query need not wait for a long one.
const WORKERS_PER_CORE: usize = 8;
/// Under a limit on the address space, each set has at most this many threads, and as many again for long work.
const FEW_THREADS: usize = 6;
/// Their stacks then take a fifth of it.
const STACKS_IN_ADDRESS_SPACE: usize = 128;
const START_TIME: Duration = Duration::from_secs(20);

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn for_connections() -> io::Result<Runtime> {
    start(Builder::new_multi_thread().enable_all().thread_name("connections"), cores(), || {})
}

pub fn for_work() -> io::Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    builder.enable_time().on_thread_park(crate::allocator::before_waiting).thread_name("worker");
    start(&mut builder, WORKERS_PER_CORE * cores(), || {
        // Only on Linux does a thread have a priority of its own. Without one, the workers merely compete as equals.
        #[cfg(target_os = "linux")]
        rustix::process::setpriority_process(None, 5).unwrap_or_default();
    })
}

/// Tokio panics if the system refuses its first thread, and waits for ever if it refuses a later one.
fn start(builder: &mut Builder, mut threads: usize, on_start: fn()) -> io::Result<Runtime> {
    let mut stack_bytes = STACK_BYTES;
    if let Some(bytes) = machine::address_space() {
        (threads, stack_bytes) =
            (threads.min(FEW_THREADS), (bytes / STACKS_IN_ADDRESS_SPACE).clamp(4 << 20, STACK_BYTES));
        builder.max_blocking_threads(FEW_THREADS);
        crate::allocator::spare_address_space();
    }
    fmgate_planner::set_stack_bytes(stack_bytes);
    let refused = |cause: &dyn std::fmt::Display| {
        io::Error::other(format!(
            "could not start {threads} threads: {cause}; see the limits of `ulimit -v` and `ulimit -u`"
        ))
    };
    let trial = std::thread::Builder::new().stack_size(stack_bytes).spawn(|| {}).map_err(|error| refused(&error))?;
    trial.join().map_err(|_| refused(&"one failed"))?;

    let started = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&started);
    builder.on_thread_start(move || {
        on_start();
        counter.fetch_add(1, Ordering::Relaxed);
    });
    builder.worker_threads(threads).thread_stack_size(stack_bytes).on_thread_stop(fmgate_planner::settle_count);
    let (runtime, begun) = (builder.build()?, Instant::now());
    while started.load(Ordering::Relaxed) < threads {
        if begun.elapsed() > START_TIME {
            runtime.shutdown_background();
            return Err(refused(&"the system refused some"));
        }
        std::thread::sleep(Duration::from_micros(200));
    }
    Ok(runtime)
}
