//! Keeps a value such as `random()` where the statement has it, so that it is computed once for each of those rows.

use std::fmt;
use std::sync::Arc;

use datafusion::error::Result;
use futures::StreamExt;

use super::{Batches, Operator, Run, Threads};

/// Hands on its input's rows. No rule can put what computes these columns into the expressions that read them.
#[derive(Debug)]
pub(crate) struct Fence(pub Vec<String>);

impl fmt::Display for Fence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Once For Each Row: {}", self.0.join(", "))
    }
}

impl Operator for Fence {
    fn name(&self) -> &'static str {
        "FenceExec"
    }

    fn reads(&self) -> Option<Vec<&str>> {
        Some(Vec::new())
    }

    fn lets_filter_through(&self, column: &str) -> bool {
        !self.0.iter().any(|own| own == column)
    }

    fn shows_order(&self, is_shown: bool) -> bool {
        is_shown
    }

    fn threads(&self) -> Threads<'_> {
        Threads::Each
    }

    fn run(self: Arc<Self>, run: Run) -> Result<Batches> {
        Ok(run.inputs[0].execute(run.partition, run.context)?.boxed())
    }
}
