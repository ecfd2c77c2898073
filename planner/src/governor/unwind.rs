//! Stopping code that cannot return an error, such as a comparison of two expressions deep within a rule of DataFusion's.
//!
//! Binding and planning change nothing outside themselves, so they can be left by unwinding.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::error::{Result, SqlError};

thread_local!(static MAY_UNWIND: Cell<bool> = const { Cell::new(false) });

/// Runs work that [`tick`] may end at any point. It must leave nothing half done that outlasts the statement.
pub(crate) fn interruptible<T>(work: impl FnOnce() -> T) -> Result<T> {
    let outer = MAY_UNWIND.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    MAY_UNWIND.set(outer);
    outcome.map_err(|cause| *cause.downcast::<SqlError>().unwrap_or_else(|panic| resume_unwind(panic)))
}

/// [`super::spend`], for code without a result. It does nothing outside [`interruptible`].
#[inline]
pub(crate) fn tick(units: usize) {
    if MAY_UNWIND.get()
        && let Err(error) = super::spend(units)
        && !std::thread::panicking()
    {
        resume_unwind(Box::new(error));
    }
}
