//! The one memory budget, shared so that a query which wants too much fails alone.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::error::DataFusionError;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};
use futures::TryStreamExt;

use super::{Batches, Engine};
use crate::error::Result;

/// What each sort sets aside for merging, should it have to spill.
pub(super) const SORT_RESERVE_BYTES: usize = 1 << 20;

/// What an operator needs to go on at all, also after it has spilled.
const FEW_BATCHES_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Budget {
    limit: usize,
    used: AtomicUsize,
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self { limit, used: AtomicUsize::new(0) }
    }

    /// An operator that can spill does so at half. One that cannot stops short of the end, which is kept for small ones.
    fn ceiling(&self, reservation: &MemoryReservation, additional: usize) -> usize {
        match reservation.consumer().can_spill() {
            _ if reservation.size() + additional <= (self.limit / 32).max(FEW_BATCHES_BYTES.min(self.limit / 4)) => {
                self.limit
            }
            true => self.limit / 2,
            false => self.limit - self.limit / 8,
        }
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} bytes", self.reserved(), self.limit)
    }
}

impl MemoryPool for Budget {
    fn name(&self) -> &str {
        "budget"
    }

    fn grow(&self, _reservation: &MemoryReservation, additional: usize) {
        self.used.fetch_add(additional, Ordering::Relaxed);
    }

    fn shrink(&self, _reservation: &MemoryReservation, less: usize) {
        self.used.fetch_sub(less, Ordering::Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> datafusion::error::Result<()> {
        let ceiling = self.ceiling(reservation, additional);
        let grown = |used: usize| used.checked_add(additional).filter(|used| *used <= ceiling || additional == 0);
        let refuse = |_| {
            DataFusionError::ResourcesExhausted(format!(
                "{} wants {additional} more, at {self}",
                reservation.consumer().name()
            ))
        };
        self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, grown).map(drop).map_err(refuse)
    }

    fn reserved(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}

/// Counts rows that are held outside a plan against the budget, until it is dropped.
#[derive(Debug)]
pub struct Allotment(pub(super) MemoryReservation);

impl Allotment {
    /// Counts a batch, or fails with 53200.
    pub fn add(&self, batch: &RecordBatch) -> Result<()> {
        Ok(self.0.try_grow(get_record_batch_memory_size(batch))?)
    }

    /// Stops counting one.
    pub fn remove(&self, batch: &RecordBatch) {
        self.0.shrink(get_record_batch_memory_size(batch).min(self.0.size()));
    }
}

impl Engine {
    /// An empty share of the budget.
    pub fn allotment(&self) -> Allotment {
        Allotment(MemoryConsumer::new("held rows").register(&self.serial.runtime_env().memory_pool))
    }

    /// All rows of a stream.
    pub(super) async fn hold(&self, batches: Batches) -> Result<(Vec<RecordBatch>, Allotment)> {
        let allotment = self.allotment();
        let held =
            batches.and_then(|batch| std::future::ready(allotment.add(&batch).map(|()| batch))).try_collect().await?;
        Ok((held, allotment))
    }
}
