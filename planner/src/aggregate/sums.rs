//! Counts and sums, as folds. An exact sum fails only if its total is too large, whatever the order of its values.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::i256;
use num_bigint::BigInt;

use super::fold::{Fold, Words};
use crate::error::Result;
use crate::functions::sum::Total;
use crate::functions::{Args, Input, Kernel, Output};
use crate::types::Type;
use crate::values::interval::Interval;
use crate::values::{Decimal, out_of_range};

/// The sum of each array's elements, for SUM with DISTINCT.
pub(crate) const SUM_OF_ELEMENTS: Kernel = Kernel::total("sum of elements", |args| {
    fn each<F: Fold>(fold: F, lists: &dyn Array) -> Result<ArrayRef> {
        let lists = lists.as_list::<i32>();
        let state_of = fold.reader(std::slice::from_ref(lists.values()))?;
        let elements = lists.value_offsets().windows(2).map(|ends| ends[0] as usize..ends[1] as usize);
        fold.finish(elements.map(|elements| elements.map(&state_of).fold(F::State::default(), F::merge)))
    }
    match (args.types[0], args.returns) {
        (_, Type::Interval) => each(IntervalSum, &args.expanded(0)?),
        (Type::Array(element), returns) if let Some(exact) = element.ty().as_decimal() => {
            each(ExactSum { scale: exact.scale, returns }, &args.expanded(0)?)
        }
        (_, returns) => each(FloatSum(returns), &args.expanded(0)?),
    }
});

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Count;

impl Fold for Count {
    type State = i64;

    fn returns(self) -> Type {
        Type::Int8
    }

    fn reader(self, arguments: &[ArrayRef]) -> Result<impl Fn(usize) -> i64> {
        let nulls = arguments[0].nulls();
        Ok(move |row| nulls.is_none_or(|nulls| nulls.is_valid(row)).into())
    }

    fn merge(a: i64, b: i64) -> i64 {
        a + b
    }

    fn finish(self, states: impl Iterator<Item = i64>) -> Result<ArrayRef> {
        i64::collect(states.map(|count| Ok(Some(count))), &Args::for_constant(Type::Int8))
    }
}

/// Of doubles of this type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FloatSum(pub Type);

impl Fold for FloatSum {
    type State = Total;

    fn returns(self) -> Type {
        self.0
    }

    fn reader(self, arguments: &[ArrayRef]) -> Result<impl Fn(usize) -> Total> {
        let values = f64::reader(&arguments[0])?;
        Ok(move |row| {
            let mut total = Total::default();
            f64::read(&values, row).into_iter().for_each(|value| total.add(value, self.0 == Type::Number));
            total
        })
    }

    fn merge(a: Total, b: Total) -> Total {
        a.merged(b)
    }

    fn finish(self, states: impl Iterator<Item = Total>) -> Result<ArrayRef> {
        f64::collect(states.map(|total| total.result(self.0 == Type::Number)), &Args::for_constant(self.0))
    }
}

/// Of integers, or of decimals with this scale. The total is rounded once, if `returns` has fewer places.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ExactSum {
    pub scale: u8,
    pub returns: Type,
}

/// `low + laps * 2^256`.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct WideTotal {
    low: i256,
    laps: i64,
    seen: bool,
}

impl ExactSum {
    fn total(self, WideTotal { low, laps, .. }: WideTotal) -> Result<Decimal> {
        let scale = self.returns.as_decimal().map_or(0, |decimal| decimal.scale);
        if laps == 0 && scale == self.scale {
            return Ok(Decimal { units: low, scale });
        }
        let whole = BigInt::from_signed_bytes_le(&low.to_le_bytes()) + (BigInt::from(laps) << 256u32);
        let unit = BigInt::from(10).pow(self.scale.saturating_sub(scale).into());
        let half = if whole < BigInt::ZERO { -&unit / 2 } else { &unit / 2 };
        let rounded: BigInt = (whole + half) / unit;
        let units = i256::from_string(&rounded.to_string()).ok_or_else(|| out_of_range(self.returns))?;
        Ok(Decimal { units, scale })
    }
}

impl Fold for ExactSum {
    type State = WideTotal;

    fn returns(self) -> Type {
        self.returns
    }

    fn reader(self, arguments: &[ArrayRef]) -> Result<impl Fn(usize) -> WideTotal> {
        let values = Decimal::reader(&arguments[0])?;
        let alone = |value: Decimal| WideTotal { low: value.units, laps: 0, seen: true };
        Ok(move |row| Decimal::read(&values, row).map(alone).unwrap_or_default())
    }

    fn merge(a: WideTotal, b: WideTotal) -> WideTotal {
        let low = a.low.wrapping_add(b.low);
        let lap = match [a.low, b.low, low].map(i256::is_negative) {
            [false, false, true] => 1,
            [true, true, false] => -1,
            _ => 0,
        };
        WideTotal { low, laps: a.laps + b.laps + lap, seen: a.seen || b.seen }
    }

    fn finish(self, states: impl Iterator<Item = WideTotal>) -> Result<ArrayRef> {
        let totals = states.map(|state| state.seen.then(|| self.total(state)).transpose());
        Decimal::collect(totals, &Args::for_constant(self.returns))
    }
}

impl From<WideTotal> for Words {
    fn from(WideTotal { low, laps, seen }: WideTotal) -> Self {
        let (bottom, top) = low.to_parts();
        [bottom as u64, (bottom >> 64) as u64, top as u64, (top >> 64) as u64, laps as u64, seen.into(), 0]
    }
}

impl From<Words> for WideTotal {
    fn from([a, b, c, d, laps, seen, _]: Words) -> Self {
        Self { low: i256::from_parts(joined(a, b) as u128, joined(c, d)), laps: laps as i64, seen: seen != 0 }
    }
}

fn joined(bottom: u64, top: u64) -> i128 {
    i128::from(top as i64) << 64 | i128::from(bottom)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct IntervalSum;

/// Months, days and microseconds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Spans(Option<[i128; 3]>);

impl Fold for IntervalSum {
    type State = Spans;

    fn returns(self) -> Type {
        Type::Interval
    }

    fn reader(self, arguments: &[ArrayRef]) -> Result<impl Fn(usize) -> Spans> {
        let values = Interval::reader(&arguments[0])?;
        let parts = |span: Interval| [span.months, span.days, span.micros].map(i128::from);
        Ok(move |row| Spans(Interval::read(&values, row).map(parts)))
    }

    fn merge(Spans(a): Spans, Spans(b): Spans) -> Spans {
        Spans(a.zip(b).map(|(a, b)| [0, 1, 2].map(|part| a[part] + b[part])).or(a).or(b))
    }

    fn finish(self, states: impl Iterator<Item = Spans>) -> Result<ArrayRef> {
        let total = |parts: [i128; 3]| match parts.map(i64::try_from) {
            [Ok(months), Ok(days), Ok(micros)] => Ok(Interval { months, days, micros }),
            _ => Err(out_of_range(Type::Interval)),
        };
        Interval::collect(states.map(|spans| spans.0.map(total).transpose()), &Args::for_constant(Type::Interval))
    }
}

impl From<Spans> for Words {
    fn from(Spans(parts): Spans) -> Self {
        let [[a, b], [c, d], [e, f]] = parts.unwrap_or_default().map(|part| [part as u64, (part >> 64) as u64]);
        [a, b, c, d, e, f, parts.is_some().into()]
    }
}

impl From<Words> for Spans {
    fn from([a, b, c, d, e, f, seen]: Words) -> Self {
        Self((seen != 0).then(|| [joined(a, b), joined(c, d), joined(e, f)]))
    }
}
