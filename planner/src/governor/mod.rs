//! Stopping a statement that is canceled, late or too large, in whatever phase it is.
//!
//! All work for a statement runs within its [`Task`], which a thread knows while it polls that work. So any loop can call
//! [`spend`], and anything that is about to allocate much can call [`check_room`], without being handed a context.
//!
//! | Module | Job |
//! |---|---|
//! | `heap` | What the allocator has handed out, and which statement is to blame when that is too much |
//! | `batch` | How large one batch may get, and how to get smaller ones |
//! | `stack` | How deep a statement may nest |
//! | `unwind` | Stopping code that cannot return an error |

mod batch;
mod heap;
mod stack;
mod unwind;

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

pub(crate) use self::batch::{
    BATCH_ROWS, BatchSize, Slicer, batch_bytes, check_slice, if_each_small, if_small, keeping_small, note_row_bytes,
    require_row_bytes,
};
pub use self::heap::{count_allocation, settle_count};
pub use self::stack::{DEEPEST_NESTING, deepest_nesting, set_stack_bytes};
pub(crate) use self::unwind::{interruptible, tick};
use crate::error::{Result, SqlError, SqlState};

/// How much is spent between two looks at the clock. A unit is about a nanosecond, or a byte.
const FUEL: usize = 1 << 18;
/// What it costs to parse, bind or plan one node of a statement.
pub(crate) const NODE: usize = 1 << 10;
/// How long work may keep a thread from its other duties: that of a connection, and a worker.
const PATIENCE: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(200)];

pub(crate) fn set_memory_budget(bytes: usize) {
    heap::set_budget(bytes);
    batch::set_budget(bytes);
}

/// The work of a connection, or the part of it that runs on the workers.
#[derive(Debug)]
pub struct Task {
    ended: CancellationToken,
    is_canceled: AtomicBool,
    was_stopped: AtomicBool,
    /// It stays set, so that code which takes an error for "try something else" cannot carry on.
    is_out_of_memory: AtomicBool,
    deadline: Mutex<Option<Instant>>,
    /// What the statement has allocated and not freed. Its parts share this.
    bytes: Arc<AtomicIsize>,
    /// Only a part has one.
    batch_size: Option<Arc<BatchSize>>,
}

/// One poll of a task.
struct Turn {
    task: Arc<Task>,
    /// The thread's count of bytes when it began.
    allocated: isize,
    /// Where the stack was then.
    stack: usize,
    /// When it first looked at the clock, and how long after that it lets go of the thread's other duties.
    patience: Option<(Instant, Duration)>,
}

thread_local! {
    static TURN: RefCell<Option<Turn>> = const { RefCell::new(None) };
    static FUEL_LEFT: Cell<usize> = const { Cell::new(FUEL) };
}

impl Task {
    /// A connection's. It stops for good when `ended` is cancelled.
    pub fn new(ended: CancellationToken) -> Arc<Self> {
        Self::with(ended, Arc::default(), None)
    }

    /// A part of the running statement, which goes on until `abandoned` is cancelled.
    pub(crate) fn part(abandoned: CancellationToken, batch_size: Arc<BatchSize>) -> Arc<Self> {
        let bytes = Self::current().map(|whole| Arc::clone(&whole.bytes));
        Self::with(abandoned, bytes.unwrap_or_default(), Some(batch_size))
    }

    fn with(ended: CancellationToken, bytes: Arc<AtomicIsize>, batch_size: Option<Arc<BatchSize>>) -> Arc<Self> {
        let (is_canceled, was_stopped, is_out_of_memory, deadline) = Default::default();
        Arc::new(Self { ended, is_canceled, was_stopped, is_out_of_memory, deadline, bytes, batch_size })
    }

    pub(crate) fn current() -> Option<Arc<Self>> {
        TURN.with_borrow(|turn| turn.as_ref().map(|turn| Arc::clone(&turn.task)))
    }

    /// Forgets the last statement.
    pub fn reset(&self) {
        self.is_canceled.store(false, Relaxed);
        self.was_stopped.store(false, Relaxed);
        self.is_out_of_memory.store(false, Relaxed);
        self.bytes.store(0, Relaxed);
        *self.deadline.lock() = None;
    }

    /// Stops the running statement at that time.
    pub fn set_deadline(&self, deadline: Instant) {
        *self.deadline.lock() = Some(deadline);
    }

    /// Stops the running statement.
    pub fn cancel(&self) {
        self.is_canceled.store(true, Relaxed);
    }

    /// Whether the error may be this task's own, for a cancel or for its deadline.
    pub fn has_stopped(&self, error: &SqlError) -> bool {
        error.state == SqlState::QueryCanceled && self.was_stopped.load(Relaxed)
    }

    /// Runs work as this task's.
    pub async fn run<T>(self: &Arc<Self>, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| self.enter(|| work.as_mut().poll(context))).await
    }

    pub(crate) fn enter<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        /// Restores the outer turn, also after a panic.
        struct Exit(Option<Turn>);

        impl Drop for Exit {
            fn drop(&mut self) {
                let Some(turn) = TURN.replace(self.0.take()) else { return };
                turn.task.bytes.fetch_add(heap::of_thread().wrapping_sub(turn.allocated), Relaxed);
            }
        }

        let _exit = Exit(TURN.replace(Some(Turn {
            task: Arc::clone(self),
            allocated: heap::of_thread(),
            stack: stack::position(),
            patience: None,
        })));
        work()
    }
}

impl Turn {
    fn check_memory(&self, more: usize) -> Result<()> {
        let own = self.task.bytes.load(Relaxed).saturating_add(heap::of_thread().wrapping_sub(self.allocated));
        if self.task.is_out_of_memory.load(Relaxed) || heap::is_to_blame(own.max(0).unsigned_abs(), more) {
            self.task.is_out_of_memory.store(true, Relaxed);
            return Err(SqlError::out_of_memory());
        }
        Ok(())
    }

    /// Whether it is time to step aside.
    fn check(&mut self, more: usize) -> Result<bool> {
        let (task, now) = (&self.task, Instant::now());
        if task.is_canceled.load(Relaxed)
            || task.ended.is_cancelled()
            || task.deadline.lock().is_some_and(|end| end <= now)
        {
            task.was_stopped.store(true, Relaxed);
            return Err(SqlState::QueryCanceled.error("the statement was canceled"));
        }
        self.check_memory(more)?;
        stack::check_since(self.stack)?;
        let (since, patience) = self.patience.get_or_insert((now, PATIENCE[usize::from(task.batch_size.is_some())]));
        let is_due = now - *since > *patience;
        *patience *= 1 + u32::from(is_due);
        Ok(is_due)
    }
}

/// Fails if the running statement is to stop.
pub(crate) fn check() -> Result<()> {
    check_with(0)
}

#[cold]
fn check_with(more: usize) -> Result<()> {
    FUEL_LEFT.set(FUEL);
    let checked = TURN.with_borrow_mut(|turn| turn.as_mut().map_or(Ok(false), |turn| turn.check(more)));
    // A statement that is to stop fails at each further step.
    if checked.inspect_err(|_| FUEL_LEFT.set(0))? {
        // Tokio starts a thread for this one's other tasks, and does not take them back once that thread has them.
        tokio::task::block_in_place(|| std::thread::sleep(Duration::from_millis(1)));
    }
    Ok(())
}

/// Counts work, and now and then fails if the running statement is to stop. It is cheap enough for any loop.
#[inline]
pub(crate) fn spend(units: usize) -> Result<()> {
    spend_with(units, 0)
}

#[inline]
fn spend_with(units: usize, more: usize) -> Result<()> {
    match FUEL_LEFT.get().checked_sub(units) {
        Some(left) => {
            FUEL_LEFT.set(left);
            Ok(())
        }
        None => check_with(more),
    }
}

/// Fails with 53200 if the running statement may not allocate this much more. Nothing has to be given back later.
#[inline]
pub fn check_room(bytes: usize) -> Result<()> {
    check_slice(bytes)?;
    spend_with(bytes, bytes)
}

/// The same, for something that is no statement yet and holds `held` bytes, such as a message on its way in.
pub fn check_room_outside_task(held: usize, bytes: usize) -> Result<()> {
    if heap::is_to_blame(held, bytes) { Err(SqlError::out_of_memory()) } else { Ok(()) }
}
