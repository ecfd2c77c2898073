//! An aggregate as a state that can be merged, which is all that groups, threads and moving windows need of it.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, FixedSizeBinaryArray};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use datafusion::scalar::ScalarValue;

use crate::types::Type;

/// Nothing is ever taken out of a state again, since that would not undo a rounding error or a NaN.
pub(crate) trait Fold: Copy + Debug + Eq + Hash + Send + Sync + 'static {
    /// The default is the state of no rows.
    type State: Copy + Debug + Default + Send + Sync;

    fn returns(self) -> Type;

    /// Gives the state of one row of the arguments.
    fn reader(self, arguments: &[ArrayRef]) -> crate::Result<impl Fn(usize) -> Self::State>;

    fn merge(earlier: Self::State, later: Self::State) -> Self::State;

    /// The result for each state.
    fn finish(self, states: impl Iterator<Item = Self::State>) -> crate::Result<ArrayRef>;
}

const STATE_WORDS: usize = 7;
const STATE_BYTES: usize = 8 * STATE_WORDS;

/// A state as it travels between threads, and to the disk.
pub(super) type Words = [u64; STATE_WORDS];

pub(super) fn for_groups<F: Fold<State: From<Words> + Into<Words>>>(name: &'static str, fold: F) -> Arc<AggregateUDF> {
    let signature = Signature::variadic_any(Volatility::Immutable);
    Arc::new(AggregateUDF::new_from_impl(Folding { fold, name, signature }))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Folding<F> {
    fold: F,
    name: &'static str,
    signature: Signature,
}

impl<F: Fold<State: From<Words> + Into<Words>>> AggregateUDFImpl for Folding<F> {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _types: &[DataType]) -> Result<DataType> {
        Ok(self.fold.returns().arrow())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let held = DataType::FixedSizeBinary(STATE_BYTES as i32);
        Ok(vec![Arc::new(Field::new(format!("{}[state]", args.name), held, true))])
    }

    fn accumulator(&self, _args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(OneGroup(States { fold: self.fold, groups: vec![F::State::default()] })))
    }

    fn groups_accumulator_supported(&self, _args: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(States { fold: self.fold, groups: Vec::new() }))
    }
}

#[derive(Debug)]
struct States<F: Fold> {
    fold: F,
    groups: Vec<F::State>,
}

impl<F: Fold<State: From<Words> + Into<Words>>> GroupsAccumulator for States<F> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.groups.resize(count, F::State::default());
        let state_of = self.fold.reader(values)?;
        for (row, group) in groups.iter().enumerate() {
            if filter.is_none_or(|filter| filter.is_valid(row) && filter.value(row)) {
                self.groups[*group] = F::merge(self.groups[*group], state_of(row));
            }
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.groups.resize(count, F::State::default());
        for (bytes, group) in states[0].as_fixed_size_binary().iter().zip(groups) {
            let Some((words, _)) = bytes.map(<[u8]>::as_chunks) else { continue };
            let state = F::State::from(std::array::from_fn(|place| u64::from_le_bytes(words[place])));
            self.groups[*group] = F::merge(self.groups[*group], state);
        }
        Ok(())
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        let words = emit.take_needed(&mut self.groups).into_iter().flat_map(Into::<Words>::into);
        let bytes = Buffer::from_vec(words.map(u64::to_le).collect());
        Ok(vec![Arc::new(FixedSizeBinaryArray::try_new(STATE_BYTES as i32, bytes, None)?)])
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        each_row_alone(Self { fold: self.fold, groups: Vec::new() }, values, filter)
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        Ok(self.fold.finish(emit.take_needed(&mut self.groups).into_iter())?)
    }

    fn size(&self) -> usize {
        self.groups.capacity() * size_of::<F::State>()
    }
}

/// The states that an empty accumulator makes when each row is a group.
pub(super) fn each_row_alone(
    mut empty: impl GroupsAccumulator,
    values: &[ArrayRef],
    filter: Option<&BooleanArray>,
) -> Result<Vec<ArrayRef>> {
    let rows = values[0].len();
    empty.update_batch(values, &Vec::from_iter(0..rows), filter, rows)?;
    empty.state(EmitTo::All)
}

/// An aggregate without GROUP BY. What it wraps starts with one empty group.
#[derive(Debug)]
pub(super) struct OneGroup<G>(pub G);

impl<G: GroupsAccumulator + Debug + Sync> Accumulator for OneGroup<G> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.state(EmitTo::All)?.iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.0.evaluate(EmitTo::All)?, 0)
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}
