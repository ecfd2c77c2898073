//! Gathering each group's values into an array: `array_agg`, and the first step of percentiles and `string_agg`.
//!
//! The sort keys are plain arguments, and each call sorts for itself. DataFusion is told of no order, since it would
//! share one between calls that ask for different ones.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, BooleanArray, Int64Array, ListArray, UInt32Array, new_empty_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{SortOptions, interleave, take};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::error::Result;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, Expr, GroupsAccumulator, Signature, SortExpr, Volatility,
};

use super::fold::{OneGroup, each_row_alone};
use crate::buffers::{bytes_of, detached};
use crate::error::SqlState;
use crate::governor::check_room;

/// Values that will be dropped are let pile up to this many more than twice those that stay.
const SLACK: usize = 8192;

/// An entry in its sorted place, where it is picked from, its value and its key.
const BYTES_WHILE_EMITTING: usize = 48;

/// Which of a group's values stay, once they are sorted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Keep {
    /// All, and their order among equal keys shows in the result.
    Sequence,
    All,
    /// One for each key.
    Distinct,
    /// The same, but NULLs are left out, and the result is their number.
    Count,
    First,
}

/// The array of the rows' values, or NULL if there is no row.
pub(crate) fn call(value: Expr, order: &[SortExpr], keep: Keep, filter: Option<Expr>) -> Expr {
    let signature = Signature::variadic_any(Volatility::Immutable);
    let function = Arc::new(AggregateUDF::new_from_impl(Gather { order: options(order).collect(), keep, signature }));
    let arguments = [value].into_iter().chain(order.iter().map(|key| key.expr.clone())).collect();
    Expr::AggregateFunction(AggregateFunction::new_udf(function, arguments, false, filter.map(Box::new), vec![], None))
}

/// `COUNT(DISTINCT value)`. Only the keys are needed.
pub(super) fn count_distinct(value: Expr) -> Expr {
    call(value.clone().is_not_null(), &[value.sort(true, false)], Keep::Count, None)
}

fn options(order: &[SortExpr]) -> impl Iterator<Item = SortOptions> {
    order.iter().map(|key| SortOptions { descending: !key.asc, nulls_first: key.nulls_first })
}

/// Whether the order of an aggregate's rows shows in its result.
pub(crate) fn shows_order(aggregate: &Expr) -> bool {
    let Expr::AggregateFunction(call) = aggregate else { return false };
    call.func.inner().downcast_ref::<Gather>().is_some_and(|gather| gather.keep == Keep::Sequence)
}

/// Adds sort keys to an aggregate that [`shows_order`].
pub(crate) fn break_ties(aggregate: &mut Expr, keys: &[SortExpr]) {
    if shows_order(aggregate)
        && let Expr::AggregateFunction(call) = aggregate
        && let Some(mut gather) = call.func.inner().downcast_ref::<Gather>().cloned()
    {
        gather.order.extend(options(keys));
        call.func = Arc::new(AggregateUDF::new_from_impl(gather));
        call.params.args.extend(keys.iter().map(|key| key.expr.clone()));
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Gather {
    order: Vec<SortOptions>,
    keep: Keep,
    signature: Signature,
}

fn list_of(element: &DataType) -> DataType {
    DataType::new_list(element.clone(), true)
}

impl Gather {
    fn empty(&self, args: &AccumulatorArgs, groups: usize) -> Gathered {
        let element = args.expr_fields[0].data_type().clone();
        Gathered { gather: self.clone(), element, groups, parts: Vec::new(), entries: Vec::new(), bytes: 0, settled: 0 }
    }
}

impl AggregateUDFImpl for Gather {
    fn name(&self) -> &str {
        "gather"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(if self.keep == Keep::Count { DataType::Int64 } else { list_of(&types[0]) })
    }

    fn is_nullable(&self) -> bool {
        self.keep != Keep::Count
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |part, element| Arc::new(Field::new(format!("{}[{part}]", args.name), list_of(element), true));
        Ok(vec![field("values", args.input_fields[0].data_type()), field("keys", &DataType::BinaryView)])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(OneGroup(self.empty(&args, 1))))
    }

    fn groups_accumulator_supported(&self, _args: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.empty(&args, 0)))
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Entry {
    group: u32,
    part: u32,
    row: u32,
}

#[derive(Debug)]
struct Gathered {
    gather: Gather,
    element: DataType,
    groups: usize,
    /// Values, and their sort keys as bytes.
    parts: Vec<(ArrayRef, BinaryViewArray)>,
    entries: Vec<Entry>,
    bytes: usize,
    /// How many entries there were when those that do not stay were last dropped.
    settled: usize,
}

impl Gathered {
    /// Takes these rows of the values and of their keys, each for its group.
    fn add(&mut self, columns: [&dyn Array; 2], rows: impl Iterator<Item = (usize, usize)>) -> Result<()> {
        let (part, mut picks) = (self.parts.len() as u32, Vec::new());
        for (row, group) in rows {
            self.entries.push(Entry { group: group as u32, part, row: picks.len() as u32 });
            picks.push(row as u32);
        }
        if !picks.is_empty() {
            let picks = UInt32Array::from(picks);
            let copy = |column: ArrayRef| check_room(bytes_of(&column)).and_then(|()| detached(&column));
            let [values, keys] = columns.map(|column| copy(take(column, &picks, None)?));
            let (values, keys) = (values?, keys?);
            self.bytes += bytes_of(&values) + bytes_of(&keys);
            self.parts.push((values, keys.as_binary_view().clone()));
        }
        Ok(())
    }

    fn drop_excess(&mut self) -> Result<()> {
        if matches!(self.gather.keep, Keep::Distinct | Keep::Count | Keep::First)
            && self.entries.len() > 2 * self.settled + SLACK
        {
            self.emit(0, true)?;
        }
        Ok(())
    }

    /// The entries that stay, by group. Equal keys keep the order that they came in.
    fn sorted(&mut self, by_keys: bool) -> Vec<Entry> {
        let mut next = vec![0; self.groups + 1];
        self.entries.iter().for_each(|entry| next[entry.group as usize + 1] += 1);
        (0..self.groups).for_each(|group| next[group + 1] += next[group]);
        let mut sorted = vec![Entry::default(); self.entries.len()];
        for entry in std::mem::take(&mut self.entries) {
            sorted[next[entry.group as usize]] = entry;
            next[entry.group as usize] += 1;
        }
        let key = |entry: &Entry| self.parts[entry.part as usize].1.value(entry.row as usize);
        if by_keys && !self.gather.order.is_empty() {
            sorted.chunk_by_mut(|a, b| a.group == b.group).for_each(|group| group.sort_by_cached_key(key));
        }
        match self.gather.keep {
            Keep::Distinct | Keep::Count => sorted.dedup_by(|a, b| a.group == b.group && key(a) == key(b)),
            Keep::First => sorted.dedup_by_key(|entry| entry.group),
            Keep::Sequence | Keep::All => {}
        }
        sorted
    }

    fn columns(&self, entries: &[Entry]) -> Result<[ArrayRef; 2]> {
        if entries.is_empty() {
            return Ok([new_empty_array(&self.element), new_empty_array(&DataType::BinaryView)]);
        }
        let picks: Vec<_> = entries.iter().map(|entry| (entry.part as usize, entry.row as usize)).collect();
        let (values, keys): (Vec<&dyn Array>, Vec<&dyn Array>) =
            self.parts.iter().map(|(values, keys)| (&**values, keys as &dyn Array)).unzip();
        Ok([interleave(&values, &picks)?, interleave(&keys, &picks)?])
    }

    /// Gives up the first groups, as lists of values and of keys.
    fn emit(&mut self, count: usize, by_keys: bool) -> Result<Vec<ArrayRef>> {
        check_room(self.entries.len() * BYTES_WHILE_EMITTING)?;
        let sorted = self.sorted(by_keys);
        let (given, left) = sorted.split_at(sorted.partition_point(|entry| (entry.group as usize) < count));
        if i32::try_from(given.len()).is_err() {
            return Err(SqlState::ProgramLimitExceeded.error("an aggregate has gathered too many values").into());
        }
        let mut lengths = vec![0; count];
        given.iter().for_each(|entry| lengths[entry.group as usize] += 1);
        let lists = self.columns(given)?.map(|elements| {
            let field = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
            let present = lengths.iter().map(|length| *length > 0).collect();
            let offsets = OffsetBuffer::from_lengths(lengths.iter().copied());
            Ok(Arc::new(ListArray::try_new(field, offsets, elements, Some(present))?) as ArrayRef)
        });
        let [values, keys] = self.columns(left)?;
        (self.parts, self.bytes, self.groups, self.settled) = (Vec::new(), 0, self.groups - count, left.len());
        self.add([&values, &keys], left.iter().map(|entry| entry.group as usize - count).enumerate())?;
        lists.into_iter().collect()
    }

    fn count(&self, emit: EmitTo) -> usize {
        if let EmitTo::First(count) = emit { count } else { self.groups }
    }

    fn keys(&self, columns: &[ArrayRef], rows: usize) -> Result<BinaryViewArray> {
        if columns.is_empty() {
            return Ok(BinaryViewArray::from_iter_values(std::iter::repeat_n([], rows)));
        }
        let field =
            |(column, options): (&ArrayRef, &_)| SortField::new_with_options(column.data_type().clone(), *options);
        let converter = RowConverter::new(columns.iter().zip(&self.gather.order).map(field).collect())?;
        Ok(BinaryViewArray::from_iter_values(converter.convert_columns(columns)?.iter()))
    }
}

impl GroupsAccumulator for Gathered {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.groups = count;
        let filter = if self.gather.keep == Keep::Count { Some(values[0].as_boolean()) } else { filter };
        let passes =
            |(row, _): &(usize, usize)| filter.is_none_or(|filter| filter.is_valid(*row) && filter.value(*row));
        let keys = self.keys(&values[1..], groups.len())?;
        self.add([&values[0], &keys], groups.iter().copied().enumerate().filter(passes))?;
        self.drop_excess()
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.groups = count;
        let [values, keys] = [0, 1].map(|place| states[place].as_list::<i32>());
        // Lists of equal lengths may start at different places.
        let [elements, keys] = [values, keys].map(|lists| {
            let (first, last) = (lists.value_offsets()[0], lists.value_offsets()[lists.len()]);
            lists.values().slice(first as usize, (last - first) as usize)
        });
        let each =
            values.offsets().lengths().zip(groups).flat_map(|(length, group)| std::iter::repeat_n(*group, length));
        self.add([&elements, &keys], each.enumerate())?;
        self.drop_excess()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        self.emit(self.count(emit), matches!(self.gather.keep, Keep::Distinct | Keep::Count | Keep::First))
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let (gather, element) = (self.gather.clone(), self.element.clone());
        let empty = Self { gather, element, groups: 0, parts: Vec::new(), entries: Vec::new(), bytes: 0, settled: 0 };
        each_row_alone(empty, values, filter)
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let lists = self.emit(self.count(emit), true)?.swap_remove(0);
        let lengths = || lists.as_list::<i32>().offsets().lengths().map(|length| length as i64);
        Ok(if self.gather.keep == Keep::Count { Arc::new(Int64Array::from_iter_values(lengths())) } else { lists })
    }

    fn size(&self) -> usize {
        self.bytes + self.entries.capacity() * size_of::<Entry>()
    }
}
