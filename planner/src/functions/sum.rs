//! SUM of doubles.
//!
//! Adding a million prices as doubles drifts in the cents, and by a different amount in each order. Here a FileMaker
//! number of up to 15 digits is added as a decimal, which is exact: as a count of ten-thousandths, and a rest. Any other
//! value goes into a compensated sum (Neumaier's), whose error does not grow with the number of rows.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, Float64Type};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use datafusion::scalar::ScalarValue;

use crate::types::Type;
use crate::values::{Decimal, number, out_of_range};

const UNITS_PER_ONE: f64 = 10_000.0;
/// Below this, a count of ten-thousandths has at most 15 digits.
const EXACT_BELOW: f64 = 1e11;
const UNIT_PLACES: u32 = 4;
const REST_PLACES: u32 = 22;

/// The aggregate that sums doubles of type `ty`.
pub(crate) fn of_doubles(ty: Type) -> Arc<AggregateUDF> {
    let signature = Signature::exact(vec![DataType::Float64], Volatility::Immutable);
    Arc::new(AggregateUDF::new_from_impl(Sum { is_number: ty == Type::Number, signature }))
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Total {
    units: i128,
    /// What is finer than the units, to [`REST_PLACES`].
    rest: i128,
    rounded: f64,
    lost: f64,
    /// The sum of the infinities and NaNs, kept apart so that an overflow can be told from them.
    special: f64,
    seen: bool,
}

impl Total {
    pub fn add(&mut self, value: f64, is_number: bool) {
        self.seen = true;
        let units = number::nearest(value * UNITS_PER_ONE);
        if is_number && value.abs() < EXACT_BELOW && units as f64 / UNITS_PER_ONE == value {
            self.units += i128::from(units);
        } else if is_number && let Some((digits, places)) = number::short_decimal(value) {
            let (finer, coarser) = (places.saturating_sub(UNIT_PLACES), UNIT_PLACES.saturating_sub(places));
            self.units += i128::from(digits / 10i64.pow(finer)) * 10i128.pow(coarser);
            self.rest += i128::from(digits % 10i64.pow(finer)) * 10i128.pow(REST_PLACES - places);
        } else if value.is_finite() {
            self.add_compensated(value);
        } else {
            self.special += value;
        }
    }

    fn add_compensated(&mut self, value: f64) {
        let next = self.rounded + value;
        self.lost +=
            if self.rounded.abs() >= value.abs() { self.rounded - next + value } else { value - next + self.rounded };
        self.rounded = next;
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.add_compensated(other.rounded);
        Self {
            units: self.units + other.units,
            rest: self.rest + other.rest,
            lost: self.lost + other.lost,
            special: self.special + other.special,
            seen: self.seen || other.seen,
            ..self
        }
    }

    pub fn result(mut self, is_number: bool) -> crate::Result<Option<f64>> {
        let units = Decimal { units: self.units.into(), scale: UNIT_PLACES as u8 };
        let rest = Some(Decimal { units: self.rest.into(), scale: REST_PLACES as u8 }).filter(|rest| !rest.is_zero());
        self.add_compensated(rest.and_then(|rest| units.plus(rest, rest.scale)).unwrap_or(units).to_f64());
        let total = self.rounded + self.lost;
        if self.special != 0.0 {
            return Ok(Some(number::canonical(self.special)));
        } else if !total.is_finite() {
            return Err(out_of_range(Type::Float8));
        }
        Ok(self.seen.then(|| number::canonical(if is_number { number::snap(total, 0.0) } else { total })))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Sum {
    is_number: bool,
    signature: Signature,
}

impl AggregateUDFImpl for Sum {
    fn name(&self) -> &str {
        "compensated_sum"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _types: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |(number, array): (usize, &ArrayRef)| {
            Field::new(format!("{}[{number}]", args.name), array.data_type().clone(), true)
        };
        Ok(states(&[]).iter().enumerate().map(field).map(Arc::new).collect())
    }

    fn accumulator(&self, _args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Totals { is_number: self.is_number, groups: vec![Total::default()] }))
    }

    fn groups_accumulator_supported(&self, _args: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _args: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Totals { is_number: self.is_number, groups: Vec::new() }))
    }
}

/// Partial totals as columns. A total that has seen no value has NULL units.
fn states(totals: &[Total]) -> Vec<ArrayRef> {
    let floats =
        |part: fn(&Total) -> f64| Arc::new(Float64Array::from_iter_values(totals.iter().map(part))) as ArrayRef;
    let units = totals.iter().map(|total| total.seen.then_some(total.units)).collect::<Decimal128Array>();
    let rests = Arc::new(Decimal128Array::from_iter_values(totals.iter().map(|total| total.rest)));
    vec![
        Arc::new(units),
        floats(|total| total.rounded),
        floats(|total| total.lost),
        floats(|total| total.special),
        rests,
    ]
}

#[derive(Debug)]
struct Totals {
    is_number: bool,
    groups: Vec<Total>,
}

impl Totals {
    fn merge(&mut self, states: &[ArrayRef], group_of: impl Fn(usize) -> usize) {
        let float = |column: usize, row| states[column].as_primitive::<Float64Type>().value(row);
        for (row, units) in states[0].as_primitive::<Decimal128Type>().iter().enumerate() {
            let (rounded, lost, special) = (float(1, row), float(2, row), float(3, row));
            let (seen, rest) = (units.is_some(), states[4].as_primitive::<Decimal128Type>().value(row));
            let total = &mut self.groups[group_of(row)];
            *total = total.merged(Total { units: units.unwrap_or(0), rest, rounded, lost, special, seen });
        }
    }
}

impl Accumulator for Totals {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        values[0]
            .as_primitive::<Float64Type>()
            .iter()
            .flatten()
            .for_each(|value| self.groups[0].add(value, self.is_number));
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.merge(states, |_| 0);
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        states(&self.groups).iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.groups[0].result(self.is_number)?.into())
    }

    fn size(&self) -> usize {
        GroupsAccumulator::size(self)
    }
}

impl GroupsAccumulator for Totals {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.groups.resize(count, Total::default());
        for (row, (value, group)) in values[0].as_primitive::<Float64Type>().iter().zip(groups).enumerate() {
            if let Some(value) = value.filter(|_| filter.is_none_or(|filter| filter.is_valid(row) && filter.value(row)))
            {
                self.groups[*group].add(value, self.is_number);
            }
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.groups.resize(count, Total::default());
        self.merge(states, |row| groups[row]);
        Ok(())
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(states(&emit.take_needed(&mut self.groups)))
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        let (mut each, rows) = (Self { is_number: self.is_number, groups: Vec::new() }, values[0].len());
        GroupsAccumulator::update_batch(&mut each, values, &Vec::from_iter(0..rows), filter, rows)?;
        Ok(states(&each.groups))
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let results = emit.take_needed(&mut self.groups).into_iter().map(|total| total.result(self.is_number));
        Ok(Arc::new(results.collect::<crate::Result<Float64Array>>()?))
    }

    fn size(&self) -> usize {
        self.groups.capacity() * size_of::<Total>()
    }
}
