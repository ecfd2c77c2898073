//! Exact arithmetic in 64 bits, which is all that nearly every batch of money and counts needs.
//!
//! Each function gives `None` for a batch that needs more, or that overflows, and the general code then takes it.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, Decimal256Type, Int32Type, Int64Type, i256,
};

use super::{Args, Kernel};

/// An exact number as a decimal with the same scale and more digits.
pub(crate) const WIDEN: Kernel = Kernel::total("widen", |args| {
    let same = operand(&args.arrays[0]).filter(|only| only.units.len() == args.rows && Some(only.scale) == scale(args));
    let widened = same.and_then(|only| combine(args, &only, &only, |units, _| units.into()));
    widened.map_or_else(|| args.map1(Ok::<crate::values::Decimal, _>), Ok)
});

struct Operand {
    units: ScalarBuffer<i64>,
    scale: u8,
    nulls: Option<NullBuffer>,
}

fn operand(array: &ArrayRef) -> Option<Operand> {
    let mut lost = 0;
    let mut narrow = |wide: i128| {
        lost |= (wide >> 64) as i64 ^ (wide as i64) >> 63;
        wide as i64
    };
    let (units, scale) = match array.data_type() {
        DataType::Int64 => (array.as_primitive::<Int64Type>().values().clone(), 0),
        DataType::Int32 => {
            (array.as_primitive::<Int32Type>().values().iter().map(|small| i64::from(*small)).collect(), 0)
        }
        DataType::Decimal128(_, scale) => {
            let wide = array.as_primitive::<Decimal128Type>().values();
            (wide.iter().map(|wide| narrow(*wide)).collect::<Vec<_>>().into(), *scale as u8)
        }
        _ => return None,
    };
    (lost == 0).then(|| Operand { units, scale, nulls: array.nulls().cloned() })
}

fn scale(args: &Args) -> Option<u8> {
    args.returns.as_decimal().map(|decimal| decimal.scale)
}

/// `a + b`, or with a `sign` of -1, `a - b`.
pub(super) fn sum(args: &Args, sign: i8) -> Option<ArrayRef> {
    let (a, b, scale) = (operand(&args.arrays[0])?, operand(&args.arrays[1])?, scale(args)?);
    let factor = |side: &Operand| 10i64.checked_pow(scale.checked_sub(side.scale)?.into());
    let (to_a, to_b) = (factor(&a)?, factor(&b)? * i64::from(sign));
    combine(args, &a, &b, |a, b| i128::from(a) * i128::from(to_a) + i128::from(b) * i128::from(to_b))
}

pub(super) fn product(args: &Args) -> Option<ArrayRef> {
    let (a, b) = (operand(&args.arrays[0])?, operand(&args.arrays[1])?);
    (a.scale + b.scale == scale(args)?).then(|| combine(args, &a, &b, |a, b| i128::from(a) * i128::from(b)))?
}

/// A decimal result type has room for any result of its operands' types, so only integers can overflow.
fn combine(args: &Args, a: &Operand, b: &Operand, apply: impl Fn(i64, i64) -> i128) -> Option<ArrayRef> {
    let mut overflows = false;
    let result = match args.returns.arrow() {
        DataType::Decimal128(..) => each::<Decimal128Type>(args, a, b, apply),
        DataType::Decimal256(..) => each::<Decimal256Type>(args, a, b, |a, b| i256::from_i128(apply(a, b))),
        DataType::Int64 => each::<Int64Type>(args, a, b, |a, b| {
            let wide = apply(a, b);
            overflows |= i64::try_from(wide).is_err();
            wide as i64
        }),
        _ => None,
    };
    result.filter(|_| !overflows)
}

fn each<T: ArrowPrimitiveType>(
    args: &Args,
    a: &Operand,
    b: &Operand,
    mut apply: impl FnMut(i64, i64) -> T::Native,
) -> Option<ArrayRef> {
    let is_present = |constant: &Operand| constant.nulls.as_ref().is_none_or(|nulls| nulls.null_count() == 0);
    let (values, nulls): (Vec<_>, _) = match (&*a.units, &*b.units) {
        (left, right) if left.len() == args.rows && right.len() == args.rows => (
            left.iter().zip(right).map(|(a, b)| apply(*a, *b)).collect(),
            NullBuffer::union(a.nulls.as_ref(), b.nulls.as_ref()),
        ),
        ([constant], right) if right.len() == args.rows && is_present(a) => {
            (right.iter().map(|b| apply(*constant, *b)).collect(), b.nulls.clone())
        }
        (left, [constant]) if left.len() == args.rows && is_present(b) => {
            (left.iter().map(|a| apply(*a, *constant)).collect(), a.nulls.clone())
        }
        _ => return None,
    };
    Some(Arc::new(PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(args.returns.arrow())))
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::Decimal128Array;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::types::{DecimalType, Type};
    use crate::values::{Decimal, Digits};

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn agrees_with_the_general_arithmetic(a: (i64, u8), b: (i64, u8), shift in 0..64u32) {
            let [a, b] = [a, b].map(|(units, scale): (i64, u8)| Decimal { scale: scale % 19, ..(units >> shift).into() });
            let array = |value: Decimal| {
                let units = Decimal128Array::from(vec![value.units.as_i128()]);
                Arc::new(units.with_data_type(DataType::Decimal128(38, value.scale as i8))) as ArrayRef
            };
            let args = |scale| {
                let returns = Type::Decimal(DecimalType::declared(76, scale));
                Args { arrays: vec![array(a), array(b)], ..Args::for_constant(returns) }
            };
            let units = |result: Option<ArrayRef>| result.unwrap().as_primitive::<Decimal256Type>().value(0);
            let (larger, both) = (a.scale.max(b.scale), a.scale + b.scale);
            prop_assert_eq!(units(sum(&args(larger), -1)), a.plus(b.negated(), larger).unwrap().units);
            prop_assert_eq!(units(product(&args(both))), a.times(b, both).unwrap().units);
        }

        #[test]
        fn short_text_reads_as_any_text_does(text in "-?[0-9.]{0,20}", scale in 0..20u8) {
            if let Some(units) = Decimal::parse_short(&text, scale) {
                prop_assert_eq!(i256::from(units), Digits::parse(&text).unwrap().at_scale(scale).unwrap().units);
            }
        }
    }
}
