//! The rows that a window holds: those whose results are not settled yet, and those that such results depend on.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::{StreamExt, TryStreamExt, stream};

use super::function::{BYTES_PER_ELEMENT, gather};
use super::layout::{Gone, Layout, column};
use super::sliding::{self, Sliding};
use super::{Bound, Call, Function, Window};
use crate::buffers::{bytes_of, detached, picked};
use crate::error::Result;
use crate::governor::{self, batch_bytes};
use crate::operators::{Batches, batch_of};

/// What a row costs in the layout, and for each call in its frame and its result.
const LAYOUT_BYTES: usize = 24;
const CALL_BYTES: usize = 48;

/// Sorted rows, with the results of the window's calls as more columns.
pub(super) fn computed(window: Arc<Window>, sorted: Batches, schema: SchemaRef, context: &TaskContext) -> Batches {
    let aggregate = |call: &Call| match call.function {
        Function::Aggregate(aggregate) => Some(sliding::of(aggregate)),
        _ => None,
    };
    let buffer = Buffer {
        aggregates: window.calls.iter().map(aggregate).collect(),
        batch_rows: context.session_config().batch_size(),
        memory: MemoryConsumer::new("window").register(context.memory_pool()),
        window,
        schema,
        held: Vec::new(),
        given: 0,
        gone: Gone::default(),
    };
    let next = |(mut buffer, input): (Buffer, Option<Batches>)| async {
        let Some(mut input) = input else { return Ok(None) };
        let has_ended = buffer.fill(&mut input).await?;
        let results = buffer.settle(has_ended)?;
        datafusion::error::Result::<_>::Ok(Some((results, (buffer, (!has_ended).then_some(input)))))
    };
    stream::try_unfold((buffer, Some(sorted)), next).try_flatten().boxed()
}

struct Buffer {
    window: Arc<Window>,
    /// For each call that is an aggregate.
    aggregates: Vec<Option<Box<dyn Sliding>>>,
    schema: SchemaRef,
    batch_rows: usize,
    memory: MemoryReservation,
    held: Vec<RecordBatch>,
    /// How many of the held rows have been given out.
    given: usize,
    gone: Gone,
}

impl Buffer {
    /// Joining the held batches copies them.
    fn cost(&self, batch: &RecordBatch) -> usize {
        let values: usize = batch.columns().iter().map(|column| bytes_of(column)).sum();
        2 * values + batch.num_rows() * (LAYOUT_BYTES + CALL_BYTES * self.window.calls.len())
    }

    /// Reads more rows than it holds, so that a row which must wait is not looked at often. Whether the input has ended.
    async fn fill(&mut self, input: &mut Batches) -> datafusion::error::Result<bool> {
        let (waiting, mut read) = (self.held.iter().map(RecordBatch::num_rows).sum(), 0);
        self.memory.try_resize(self.held.iter().map(|batch| self.cost(batch)).sum())?;
        while read < usize::max(waiting, 1) {
            let Some(batch) = input.try_next().await? else { return Ok(true) };
            self.memory.try_grow(self.cost(&batch))?;
            read += batch.num_rows();
            self.held.push(batch);
        }
        Ok(false)
    }

    /// Gives the rows whose results no later row can change, and drops those that no other result depends on.
    fn settle(&mut self, has_ended: bool) -> Result<Batches> {
        let (window, held) = (Arc::clone(&self.window), std::mem::take(&mut self.held));
        let Some(first) = held.iter().find(|batch| batch.num_rows() > 0) else { return Ok(stream::empty().boxed()) };
        let batch = concat_batches(first.schema_ref(), &held)?;
        drop(held);
        let (layout, count) = (Layout::of(&batch, &window, self.gone)?, batch.num_rows());
        let frames = window.calls.iter().map(|call| call.frame.ranges(&layout, &window.order_by));
        let frames = frames.collect::<Result<Vec<_>>>()?;
        let arguments = |call: &Call| call.arguments.iter().map(|name| column(&batch, name).cloned()).collect();
        let arguments = window.calls.iter().map(arguments).collect::<Result<Vec<Vec<_>>>>()?;

        // A frame that reaches the last row may go on. That row itself stays, to tell whether the next is its peer.
        let closed = frames.iter().map(|frames| frames.partition_point(|frame| frame.end < count));
        let settled = if has_ended { count } else { closed.fold(count - 1, usize::min).max(self.given) };
        let rows = self.given..settled;
        let mut results = Vec::new();
        for (number, call) in window.calls.iter().enumerate() {
            governor::check()?;
            let (arguments, frames) = (&arguments[number], &frames[number][rows.clone()]);
            results.push(match &self.aggregates[number] {
                Some(aggregate) => Results::Ready(once_for_each_frame(&**aggregate, arguments, frames)?),
                None if call.function == Function::Gather => Results::Gathered(arguments.clone(), frames.to_vec()),
                None => Results::Ready(call.function.evaluate(arguments, &layout, rows.clone(), frames)?),
            });
        }
        if !has_ended {
            self.drop_unneeded(&layout, settled, &frames, &arguments)?;
        }
        Ok(self.in_batches(batch.slice(rows.start, rows.len()), results))
    }

    fn drop_unneeded(
        &mut self,
        layout: &Layout,
        settled: usize,
        frames: &[Vec<Range<usize>>],
        arguments: &[Vec<ArrayRef>],
    ) -> Result<()> {
        let (batch, window) = (layout.batch, Arc::clone(&self.window));
        let absorbs = |number: usize| window.calls[number].frame.start == Bound::Unbounded;
        let needed_from = |(number, frames): (usize, &Vec<Range<usize>>)| match &frames[settled] {
            frame if absorbs(number) && self.aggregates[number].is_some() => frame.end,
            frame => frame.start.min(frame.end),
        };
        let kept = frames.iter().enumerate().map(needed_from).fold(settled, usize::min);
        for (number, aggregate) in self.aggregates.iter_mut().enumerate().filter(|(number, _)| absorbs(*number)) {
            let leaving = frames[number][settled].start..kept;
            aggregate.as_mut().map_or(Ok(()), |aggregate| aggregate.absorb(&arguments[number], leaving))?;
        }
        let rest = batch.slice(kept, batch.num_rows() - kept);
        let own = |values: &ArrayRef| if kept > 0 { detached(values) } else { Ok(Arc::clone(values)) };
        let columns = rest.columns().iter().map(own).collect::<Result<_>>()?;
        self.held.push(batch_of(batch.schema_ref(), columns, rest.num_rows())?);
        (self.given, self.gone) = (settled - kept, layout.gone_before(kept));
        Ok(())
    }

    fn in_batches(&self, rows: RecordBatch, results: Vec<Results>) -> Batches {
        // Gathered arrays can be as long as a partition, so they are made for few rows at a time.
        let longest = |results: &Results| match results {
            Results::Gathered(_, frames) => frames.iter().map(Range::len).max().unwrap_or(0),
            Results::Ready(_) => 0,
        };
        let row_bytes = BYTES_PER_ELEMENT * results.iter().map(longest).sum::<usize>();
        let (step, schema) = ((batch_bytes() / row_bytes.max(1)).clamp(1, self.batch_rows), Arc::clone(&self.schema));
        let (starts, memory) = ((0..rows.num_rows()).step_by(step), self.memory.new_empty());
        let batch = move |start: usize| {
            governor::check()?;
            let count = step.min(rows.num_rows() - start);
            let mut columns = rows.slice(start, count).columns().to_vec();
            memory.free();
            for results in &results {
                columns.push(match results {
                    Results::Ready(values) => values.slice(start, count),
                    Results::Gathered(arguments, frames) => gather(arguments, &frames[start..start + count], &memory)?,
                });
            }
            batch_of(&schema, columns, count)
        };
        stream::iter(starts.map(batch)).boxed()
    }
}

enum Results {
    Ready(ArrayRef),
    /// The arguments, and each row's frame.
    Gathered(Vec<ArrayRef>, Vec<Range<usize>>),
}

/// Peers, or all the rows of a partition, often have the same frame.
fn once_for_each_frame(aggregate: &dyn Sliding, arguments: &[ArrayRef], frames: &[Range<usize>]) -> Result<ArrayRef> {
    if frames.windows(2).all(|pair| pair[0] != pair[1]) {
        return aggregate.evaluate(arguments, frames);
    }
    let runs = || frames.chunk_by(|a, b| a == b);
    let results = aggregate.evaluate(arguments, &Vec::from_iter(runs().map(|run| run[0].clone())))?;
    let picks = runs().zip(0..).flat_map(|(run, number)| std::iter::repeat_n(number, run.len()));
    picked(&results, &UInt64Array::from_iter_values(picks))
}
