//! Letting a cancel or a timeout through, which can only happen where a statement waits.

use std::time::{Duration, Instant};

const LONGEST_TURN: Duration = Duration::from_millis(20);

/// For a loop whose steps may take nanoseconds or milliseconds.
pub(crate) struct Pace(Instant);

impl Pace {
    pub fn new() -> Self {
        Self(Instant::now())
    }

    pub async fn step(&mut self) {
        if self.0.elapsed() >= LONGEST_TURN {
            tokio::task::yield_now().await;
            self.0 = Instant::now();
        }
    }
}
