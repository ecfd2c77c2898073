//! Window functions.
//!
//! All calls over one window share one sort, so they agree on the order of rows that tie. The sorted rows pass through a
//! buffer (`buffer`), which knows where partitions and groups of peers begin (`layout`). Each call works out which rows
//! each row's result depends on (`frame`), and computes it (`function`, `sliding`). A row leaves as soon as its
//! results are settled, so a running total or a moving average holds little more than its frame.

mod buffer;
mod frame;
mod function;
mod layout;
mod sliding;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::Field;
use datafusion::error::Result;
use futures::StreamExt;

pub(crate) use self::frame::{Bound, Distance, Frame};
pub(crate) use self::function::Function;
use super::sort::listed;
use super::{Batches, Operator, Run, Sort, SortKey, Threads};
use crate::types::Type;

#[derive(Debug)]
pub(crate) struct Window {
    pub partition_by: Vec<String>,
    /// Rows that are equal in these are peers.
    pub order_by: Vec<SortKey>,
    /// The order of peers.
    pub ties: Vec<SortKey>,
    pub calls: Vec<Call>,
}

#[derive(Debug)]
pub(crate) struct Call {
    pub function: Function,
    pub arguments: Vec<String>,
    pub frame: Frame,
    /// The column that it gives.
    pub name: String,
    pub returns: Type,
}

impl Window {
    fn sort(&self) -> Sort {
        let options = SortOptions { descending: false, nulls_first: false };
        let partitions = self.partition_by.iter().map(|column| SortKey { column: column.clone(), options });
        Sort { keys: partitions.chain(self.order_by.iter().chain(&self.ties).cloned()).collect(), fetch: None }
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Window: {}", listed(self.calls.iter().map(|call| &call.name)))?;
        let clauses = [("partition", listed(&self.partition_by)), ("order", listed(&self.order_by))];
        clauses.iter().filter(|(_, keys)| !keys.is_empty()).try_for_each(|(verb, keys)| write!(f, "; {verb} by {keys}"))
    }
}

impl Operator for Window {
    fn name(&self) -> &'static str {
        "WindowExec"
    }

    fn reads(&self) -> Option<Vec<&str>> {
        let keys = self.order_by.iter().chain(&self.ties).map(|key| &key.column);
        let arguments = self.calls.iter().flat_map(|call| &call.arguments);
        Some(self.partition_by.iter().chain(keys).chain(arguments).map(String::as_str).collect())
    }

    fn adds(&self) -> Vec<Field> {
        self.calls.iter().map(|call| Field::new(&call.name, call.returns.arrow(), true)).collect()
    }

    fn lets_filter_through(&self, column: &str) -> bool {
        self.partition_by.iter().any(|key| key == column)
    }

    fn shows_order(&self, _is_shown: bool) -> bool {
        self.sort().keys.is_empty()
    }

    fn threads(&self) -> Threads<'_> {
        if self.partition_by.is_empty() { Threads::One } else { Threads::ByKeys(&self.partition_by) }
    }

    fn run(self: Arc<Self>, Run { inputs, schema, partition, context }: Run) -> Result<Batches> {
        let sorted = match self.threads() {
            Threads::One => self.sort().whole(&inputs[0], Arc::clone(&context))?,
            _ => self.sort().each_stream(&inputs[0], &context)?.execute(partition, Arc::clone(&context))?.boxed(),
        };
        Ok(buffer::computed(self, sorted, schema, &context))
    }
}
