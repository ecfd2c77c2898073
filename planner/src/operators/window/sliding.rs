//! Aggregates over a moving frame, in constant time for each row and without taking a value out of a total.
//!
//! The frame is split in two. Its later part has one state, which grows. For its earlier part there is a state for each
//! row, of the rows from that one to the split. When the frame's start passes the split, the split moves to its end.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, UInt64Array, make_comparator};
use datafusion::arrow::compute::{SortOptions, concat};

use crate::aggregate::{Aggregate, Count, ExactSum, FloatSum, Fold, IntervalSum};
use crate::buffers::{detached, picked};
use crate::error::Result;
use crate::types::Type;

/// An aggregate, with what it knows of the rows that have left the buffer.
pub(super) trait Sliding: Send {
    /// A result for each frame. Those that start with the buffer's first row also have what was absorbed.
    fn evaluate(&self, arguments: &[ArrayRef], frames: &[Range<usize>]) -> Result<ArrayRef>;

    /// Takes in the rows of the last partition that are about to leave. What was absorbed of an earlier one is forgotten.
    fn absorb(&mut self, arguments: &[ArrayRef], rows: Range<usize>) -> Result<()>;
}

pub(super) fn of(aggregate: Aggregate) -> Box<dyn Sliding> {
    fn folded<F: Fold>(fold: F) -> Box<dyn Sliding> {
        Box::new(Folded { fold, absorbed: F::State::default() })
    }
    match aggregate {
        Aggregate::Count => folded(Count),
        Aggregate::Statistic(statistic) => folded(statistic),
        Aggregate::Sum { of: Type::Interval, .. } => folded(IntervalSum),
        Aggregate::Sum { of, returns } => match of.as_decimal() {
            Some(exact) => folded(ExactSum { scale: exact.scale, returns }),
            None => folded(FloatSum(returns)),
        },
        Aggregate::Least | Aggregate::All => Box::new(Extreme { descending: false, absorbed: None }),
        Aggregate::Greatest | Aggregate::Any => Box::new(Extreme { descending: true, absorbed: None }),
    }
}

/// The state of each frame. Their ends must never move back.
fn slide<S: Copy + Default>(
    frames: &[Range<usize>],
    absorbed: S,
    state_of: impl Fn(usize) -> S,
    merge: impl Fn(S, S) -> S,
) -> impl Iterator<Item = S> {
    // `earlier[n]` is the state of the last `n + 1` rows before the split.
    let (mut earlier, mut split, mut later, mut end) = (Vec::<S>::new(), 0, S::default(), 0);
    frames.iter().map(move |frame| {
        let before = if frame.start == 0 { absorbed } else { S::default() };
        if frame.is_empty() {
            return before;
        } else if frame.start >= end {
            (split, later, end) = (frame.start, S::default(), frame.start);
        } else if frame.start > split {
            earlier.clear();
            for row in (frame.start..end).rev() {
                earlier.push(merge(state_of(row), earlier.last().copied().unwrap_or_default()));
            }
            (split, later) = (end, S::default());
        }
        later = (end..frame.end).map(&state_of).fold(later, &merge);
        end = frame.end;
        let own = if frame.start < split { merge(earlier[split - frame.start - 1], later) } else { later };
        if frame.start == 0 { merge(before, own) } else { own }
    })
}

struct Folded<F: Fold> {
    fold: F,
    absorbed: F::State,
}

impl<F: Fold> Sliding for Folded<F> {
    fn evaluate(&self, arguments: &[ArrayRef], frames: &[Range<usize>]) -> Result<ArrayRef> {
        self.fold.finish(slide(frames, self.absorbed, self.fold.reader(arguments)?, F::merge))
    }

    fn absorb(&mut self, arguments: &[ArrayRef], rows: Range<usize>) -> Result<()> {
        let state = slide(&[rows], self.absorbed, self.fold.reader(arguments)?, F::merge).next();
        self.absorbed = state.unwrap_or_default();
        Ok(())
    }
}

/// MIN or MAX. Its state is the best row, and the best of the absorbed ones counts as a row after the buffer's last.
struct Extreme {
    descending: bool,
    absorbed: Option<Vec<ArrayRef>>,
}

impl Extreme {
    /// Each frame's best row, of each argument.
    fn best(&self, arguments: &[ArrayRef], frames: &[Range<usize>], wanted: usize) -> Result<Vec<ArrayRef>> {
        let absorbed = self.absorbed.as_ref().map(|_| arguments[0].len());
        let arguments = match &self.absorbed {
            Some(best) => {
                arguments.iter().zip(best).map(|(all, best)| concat(&[all, best])).collect::<Result<_, _>>()?
            }
            None => arguments.to_vec(),
        };
        let keys = &arguments[arguments.len() - 1];
        let compare = make_comparator(keys, keys, SortOptions { descending: self.descending, nulls_first: false })?;
        // As in PostgreSQL, the later of two equal values wins.
        let better = |a: Option<usize>, b: Option<usize>| match (a, b) {
            (Some(a), Some(b)) if compare(a, b).is_lt() => Some(a),
            _ => b.or(a),
        };
        let rows = slide(frames, absorbed, |row| keys.is_valid(row).then_some(row), better);
        let rows: UInt64Array = rows.map(|row| row.map(|row| row as u64)).collect();
        arguments[..wanted].iter().map(|values| picked(values, &rows)).collect()
    }
}

impl Sliding for Extreme {
    fn evaluate(&self, arguments: &[ArrayRef], frames: &[Range<usize>]) -> Result<ArrayRef> {
        Ok(self.best(arguments, frames, 1)?.swap_remove(0))
    }

    fn absorb(&mut self, arguments: &[ArrayRef], rows: Range<usize>) -> Result<()> {
        let best = self.best(arguments, &[rows], arguments.len())?;
        self.absorbed = Some(best.iter().map(|value| detached(value)).collect::<Result<_>>()?);
        Ok(())
    }
}
