//! WITH RECURSIVE: the first query's rows, and then rounds of the step over the rows that the round before added.
//!
//! A round's rows travel in its task context, so the step may read them as often as its subqueries need.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::execution_plan::reset_plan_states;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::{Batches, Operator, Plan, Run, Threads, context_with, in_turn};
use crate::buffers::{bytes_of, detached};
use crate::functions::keys::keys_of;
use crate::types::Type;

/// What a set spends on a row, beside its bytes.
const BYTES_PER_SEEN_ROW: usize = 48;

#[derive(Debug)]
pub(crate) struct Recursion {
    /// The name by which the step reads the last round's rows.
    pub work_table: Arc<str>,
    /// For UNION without ALL, the types of the columns.
    pub distinct: Option<Vec<Type>>,
}

/// Rows, and their share of the memory budget.
pub(crate) type Held = (Vec<RecordBatch>, MemoryReservation);

/// One run of a recursion's step.
pub(crate) struct Round {
    work_table: Arc<str>,
    rows: Held,
    /// What the step's spools hold during this round, by their numbers.
    spools: Mutex<HashMap<usize, Arc<OnceCell<Held>>>>,
    /// The round of the recursion that this one is within.
    outer: Option<Arc<Round>>,
}

impl Round {
    /// The innermost running round of any of these work tables.
    pub fn of(context: &TaskContext, work_tables: &[Arc<str>]) -> Option<Arc<Self>> {
        std::iter::successors(context.session_config().get_extension::<Self>(), |round| round.outer.clone())
            .find(|round| work_tables.contains(&round.work_table))
    }

    pub fn is_running(context: &TaskContext) -> bool {
        context.session_config().get_extension::<Self>().is_some()
    }

    pub fn rows(&self) -> Vec<RecordBatch> {
        self.rows.0.clone()
    }

    pub fn spool(&self, number: usize) -> Arc<OnceCell<Held>> {
        Arc::clone(self.spools.lock().entry(number).or_default())
    }
}

struct Recurring {
    recursion: Arc<Recursion>,
    step: Plan,
    context: Arc<TaskContext>,
    running: Batches,
    added: Held,
    seen: (HashSet<Box<[u8]>>, MemoryReservation),
}

impl Recurring {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            tokio::task::coop::consume_budget().await;
            match self.running.try_next().await? {
                Some(batch) => {
                    let batch = self.unseen(batch)?;
                    if batch.num_rows() > 0 {
                        return self.keep(batch).map(Some);
                    }
                }
                None if self.added.0.is_empty() => return Ok(None),
                None => self.start_round()?,
            }
        }
    }

    /// Text would otherwise hold on to the buffers of all earlier rounds.
    fn keep(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        self.added.1.try_grow(batch.columns().iter().map(|column| bytes_of(column)).sum())?;
        let columns = batch.columns().iter().map(|column| detached(column)).collect::<Result<_, _>>()?;
        let batch = super::batch_of(batch.schema_ref(), columns, batch.num_rows())?;
        self.added.0.push(batch.clone());
        Ok(batch)
    }

    fn start_round(&mut self) -> Result<()> {
        let config = self.context.session_config();
        let round = Round {
            work_table: Arc::clone(&self.recursion.work_table),
            rows: (std::mem::take(&mut self.added.0), self.added.1.take()),
            spools: Mutex::default(),
            outer: config.get_extension(),
        };
        let context = context_with(config.clone().with_extension(Arc::new(round)), self.context.runtime_env());
        self.running = in_turn(&reset_plan_states(Arc::clone(&self.step))?, &context);
        Ok(())
    }

    fn unseen(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let Some(types) = &self.recursion.distinct else { return Ok(batch) };
        let keys = batch.columns().iter().zip(types).map(|(column, ty)| keys_of(column, *ty));
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        let converter = RowConverter::new(keys.iter().map(|key| SortField::new(key.data_type().clone())).collect())?;
        let ((seen, memory), mut is_new) = (&mut self.seen, Vec::with_capacity(batch.num_rows()));
        for row in &converter.convert_columns(&keys)? {
            is_new.push(!seen.contains(row.data()));
            if is_new.last() == Some(&true) {
                memory.try_grow(row.data().len() + BYTES_PER_SEEN_ROW)?;
                seen.insert(row.data().into());
            }
        }
        Ok(filter_record_batch(&batch, &BooleanArray::from(is_new))?)
    }
}

impl fmt::Display for Recursion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recursive Union{}", if self.distinct.is_some() { "" } else { " All" })
    }
}

impl Recursion {
    pub const NAME: &str = "RecursionExec";
}

impl Operator for Recursion {
    fn name(&self) -> &'static str {
        Self::NAME
    }

    fn reads(&self) -> Option<Vec<&str>> {
        None
    }

    fn shows_order(&self, is_shown: bool) -> bool {
        is_shown
    }

    fn threads(&self) -> Threads<'_> {
        Threads::One
    }

    fn run(self: Arc<Self>, Run { inputs, context, .. }: Run) -> Result<Batches> {
        let memory = MemoryConsumer::new("recursion").register(context.memory_pool());
        let recurring = Recurring {
            recursion: self,
            step: Arc::clone(&inputs[1]),
            running: in_turn(&inputs[0], &context),
            context,
            seen: (HashSet::new(), memory.new_empty()),
            added: (Vec::new(), memory),
        };
        let next = |mut recurring: Recurring| async { Ok(recurring.next().await?.map(|batch| (batch, recurring))) };
        Ok(stream::try_unfold(recurring, next).boxed())
    }
}
