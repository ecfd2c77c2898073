//! Functions of numbers.

use datafusion::arrow::array::ArrayRef;

use super::Param::{Count, Exact, Float, Integer, Of};
use super::arithmetic::{exact, float, no_underflow};
use super::{Args, Function, Returns};
use crate::context::{Dialect, Locale};
use crate::error::{Result, SqlError, SqlState};
use crate::scalar::Scalar;
use crate::types::{DecimalType, Type};
use crate::values::{Decimal, Digits, Rounding, number};

/// The forms of a rounding function: on exact numbers, then on doubles.
macro_rules! rounding {
    ($names:expr, $rounding:expr, exact $(, $places:ident)?) => {
        Function::returning($names, &[Exact $(, $places)?], Returns::Computed(rounded_type), |args| round_exact(args, $rounding))
    };
    ($names:expr, $rounding:expr, float $(, $places:ident)?) => {
        Function::returning($names, &[Float $(, $places)?], Returns::First, |args| round_float(args, $rounding))
    };
}

macro_rules! real {
    ($names:expr, $function:expr) => {
        Function::returning($names, &[Float], Returns::First, |args| real(args, $function))
    };
}

pub(super) const FUNCTIONS: &[Function] = &[
    Function::returning(&["abs"], &[Exact], Returns::Computed(same_or_wide), |args| {
        args.map1(|value: Decimal| Ok(if value.is_negative() { value.negated() } else { value }))
    }),
    Function::new(&["abs"], &[Of(Type::Float4)], Type::Float4, |args| args.map1(|value: f64| Ok(value.abs()))),
    Function::returning(&["abs"], &[Float], Returns::First, |args| args.map1(|value: f64| Ok(value.abs()))),
    Function::returning(&["sign"], &[Exact], Returns::Computed(rounded_type), |args| {
        let sign = |value: Decimal| value.cmp(&0.into()) as i64;
        match args.returns.is_float() {
            true => args.map1(|value| Ok(sign(value) as f64)),
            false => args.map1(|value| Ok(Decimal::from(sign(value)))),
        }
    }),
    Function::returning(&["sign"], &[Float], Returns::First, |args| {
        args.map1(|value: f64| {
            Ok(if value == 0.0 || value.is_nan() && args.returns != Type::Number { 0.0 } else { value.signum() })
        })
    }),
    rounding!(&["ceil", "ceiling"], Rounding::Up, exact),
    rounding!(&["ceil", "ceiling"], Rounding::Up, float),
    rounding!(&["floor"], Rounding::Down, exact),
    rounding!(&["floor"], Rounding::Down, float),
    rounding!(&["trunc", "int", "truncate"], Rounding::TowardZero, exact),
    rounding!(&["trunc", "int", "truncate"], Rounding::TowardZero, float),
    rounding!(&["trunc", "truncate"], Rounding::TowardZero, exact, Count),
    rounding!(&["trunc", "truncate"], Rounding::TowardZero, float, Count),
    rounding!(&["round"], Rounding::HalfAway, exact),
    rounding!(&["round"], Rounding::HalfAway, float),
    rounding!(&["round"], Rounding::HalfAway, exact, Count),
    rounding!(&["round"], Rounding::HalfAway, float, Count),
    real!(&["sqrt"], |value| match value < 0.0 {
        true => Err(SqlState::InvalidPowerArgument.error("cannot take square root of a negative number").fm(14)),
        false => Ok(value.sqrt()),
    })
    .partial(),
    real!(&["cbrt"], |value| Ok(value.cbrt())),
    real!(&["exp"], |value| no_underflow(value.exp(), value.is_finite(), Type::Float8)).partial(),
    real!(&["ln"], |value| Ok(positive(value)?.ln())).partial(),
    real!(&["log", "log10"], |value| Ok(positive(value)?.log10())).partial(),
    real!(&["lg"], |value| Ok(positive(value)?.log2())).partial(),
    Function::returning(&["log"], &[Float, Float], Returns::First, |args| {
        args.map2(|base: f64, value: f64| match positive(base)? {
            1.0 => Err(crate::values::division_by_zero()),
            base => float(logarithm(positive(value)?, base), &[base, value], args.returns),
        })
    })
    .partial(),
    real!(&["sin"], |angle| Ok(within(angle, f64::MAX)?.sin())),
    real!(&["cos"], |angle| Ok(within(angle, f64::MAX)?.cos())),
    real!(&["tan"], |angle| Ok(within(angle, f64::MAX)?.tan())),
    Function::returning(&["cot"], &[Float], Returns::First, |args| {
        args.map1(|angle: f64| Ok(within(angle, f64::MAX)?.tan().recip()))
    })
    .only_in(Dialect::Postgres)
    .partial(),
    real!(&["cot"], |angle| Ok(within(angle, f64::MAX)?.tan().recip())).partial(),
    real!(&["asin"], |ratio| Ok(within(ratio, 1.0)?.asin())).partial(),
    real!(&["acos"], |ratio| Ok(within(ratio, 1.0)?.acos())).partial(),
    real!(&["atan"], |ratio| Ok(ratio.atan())),
    Function::returning(&["atan2"], &[Float, Float], Returns::First, |args| args.map2(|y: f64, x| Ok(y.atan2(x)))),
    real!(&["degrees", "deg"], |angle| Ok(angle / 1f64.to_radians())),
    real!(&["radians"], |angle| Ok(angle.to_radians())),
    Function::new(&["width_bucket"], &[Exact, Exact, Exact, Count], Type::Int4, |args| args.map4(exact_bucket))
        .partial(),
    Function::new(&["width_bucket"], &[Float, Float, Float, Count], Type::Int4, |args| {
        args.map4(|value: f64, low: f64, high: f64, count: i64| match [value, low, high].map(number::to_decimal) {
            // FileMaker's numbers stand for decimals.
            [Some(value), Some(low), Some(high)] if !args.types.contains(&Type::Float8) => {
                exact_bucket(value, low, high, count)
            }
            _ if value.is_nan() || !low.is_finite() || !high.is_finite() => Err(no_buckets()),
            _ => bucket(value, low, high, count, || Ok((count as f64 * (value - low) / (high - low)) as i64)),
        })
    })
    .partial(),
    Function::new(&["pi"], &[], Type::Number, |args| args.each_row(|_| Ok(std::f64::consts::PI)))
        .only_in(Dialect::FileMaker),
    Function::new(&["pi"], &[], Type::Float8, |args| args.each_row(|_| Ok(std::f64::consts::PI))),
    Function::new(&["random", "rand"], &[], Type::Float8, |args| args.each_row(|_| Ok(rand::random::<f64>())))
        .volatile(),
    Function::returning(&["&"], &[Integer, Integer], Returns::Computed(widest), |args| {
        args.map2(|a: i64, b: i64| Ok(a & b))
    }),
    Function::returning(&["|"], &[Integer, Integer], Returns::Computed(widest), |args| {
        args.map2(|a: i64, b: i64| Ok(a | b))
    }),
    Function::returning(&["#"], &[Integer, Integer], Returns::Computed(widest), |args| {
        args.map2(|a: i64, b: i64| Ok(a ^ b))
    }),
    Function::returning(&["<<"], &[Integer, Integer], Returns::First, |args| shift(args, i64::wrapping_shl)),
    Function::returning(&[">>"], &[Integer, Integer], Returns::First, |args| shift(args, i64::wrapping_shr)),
];

/// A result moves to a nearby decimal only if that is short, as LOG(1000) is. An irrational one needs all its digits.
fn real(args: &Args, function: fn(f64) -> Result<f64>) -> Result<ArrayRef> {
    args.map1(|value: f64| {
        let result = function(value)?;
        let snapped = float(result, &[value], args.returns)?;
        let is_short = || Digits::of_float(snapped).is_some_and(|number| number.trimmed().digits.len() <= 12);
        Ok(if snapped == result || is_short() { snapped } else { result })
    })
}

fn no_buckets() -> SqlError {
    SqlState::InvalidWidthBucketArgument
        .error("width_bucket needs a number, two different finite bounds and a positive count")
}

/// `inner` counts the buckets before a value that is between the bounds.
fn bucket<T: PartialOrd>(value: T, low: T, high: T, count: i64, inner: impl Fn() -> Result<i64>) -> Result<i64> {
    let (is_before, is_after) = if low < high { (value < low, value >= high) } else { (value > low, value <= high) };
    match count {
        _ if count <= 0 || low == high => Err(no_buckets()),
        _ if is_before => Ok(0),
        _ if is_after => Ok(count.saturating_add(1)),
        _ => Ok(inner()?.min(count - 1) + 1),
    }
}

fn exact_bucket(value: Decimal, low: Decimal, high: Decimal, count: i64) -> Result<i64> {
    let scale = value.scale.max(low.scale).max(high.scale);
    let inner = || {
        let (part, whole) = (value.plus(low.negated(), scale)?, high.plus(low.negated(), scale)?);
        part.times(count.into(), scale)?.units.checked_div(whole.units)?.to_i128()?.try_into().ok()
    };
    bucket(value, low, high, count, || inner().ok_or_else(|| crate::values::out_of_range(Type::Number)))
}

/// A quotient of two logarithms can miss a whole number, and `floor` would then be one off.
fn logarithm(value: f64, base: f64) -> f64 {
    let quotient = value.log(base);
    let is_power = (base.powf(quotient.round()) / value - 1.0).abs() <= f64::EPSILON * 2.0;
    if is_power && (quotient - quotient.round()).abs() < 1e-12 { quotient.round() } else { quotient }
}

fn positive(value: f64) -> Result<f64> {
    let what = if value == 0.0 { "zero" } else { "a negative number" };
    let invalid = || SqlState::InvalidLogarithmArgument.error(format!("cannot take logarithm of {what}")).fm(14);
    if value <= 0.0 { Err(invalid()) } else { Ok(value) }
}

fn within(value: f64, limit: f64) -> Result<f64> {
    if value.abs() > limit { Err(SqlState::NumericOutOfRange.error("input is out of range").fm(14)) } else { Ok(value) }
}

/// As in PostgreSQL, a shift stays within the width of its type.
fn shift(args: &Args, shift: fn(i64, u32) -> i64) -> Result<ArrayRef> {
    args.map2(|value: i64, places: i64| {
        Ok(match args.returns {
            Type::Int2 => (shift(value, places as u32 % 32) as i16).into(),
            Type::Int4 => (shift(value, places as u32 % 32) as i32).into(),
            _ => shift(value, places as u32),
        })
    })
}

fn widest(arguments: &[Scalar], _locale: &Locale) -> Type {
    [Type::Int8, Type::Int4]
        .into_iter()
        .find(|ty| arguments.iter().any(|argument| argument.ty == *ty))
        .unwrap_or(Type::Int2)
}

fn same_or_wide(arguments: &[Scalar], locale: &Locale) -> Type {
    if arguments[0].ty.is_integer() && locale.is_filemaker() { Type::Int8 } else { arguments[0].ty }
}

fn rounded_type(arguments: &[Scalar], locale: &Locale) -> Type {
    let ty = arguments[0].ty;
    if ty.is_integer() && arguments.len() == 1 {
        // PostgreSQL rounds an integer as a double, which a later division shows.
        return if locale.is_filemaker() { Type::Int8 } else { Type::Float8 };
    }
    let decimal = ty.as_decimal().unwrap_or(DecimalType::WIDE);
    let places = arguments.get(1).map_or(Some(0), Scalar::as_int).map(|places| places.clamp(0, 76) as u32);
    let (scale, shown) = match places {
        Some(places) if !locale.is_filemaker() => (places, places),
        Some(places) => (places.min(decimal.scale.into()), places.min(decimal.shown_digits())),
        None => (decimal.scale.into(), 0),
    };
    Type::Decimal(DecimalType::fitting(decimal.whole_digits() + 1, scale, shown))
}

fn round_exact(args: &Args, rounding: Rounding) -> Result<ArrayRef> {
    match args.arrays.len() {
        1 if args.returns.is_float() => args.map1(|whole: f64| Ok(whole)),
        1 => args.map1(|value: Decimal| exact(value.rounded(0, rounding))),
        _ => args.map2(|value: Decimal, places| exact(value.rounded(places, rounding))),
    }
}

fn round_float(args: &Args, rounding: Rounding) -> Result<ArrayRef> {
    if args.arrays.len() == 2 {
        return args.map2(|value: f64, places| float(number::round(value, places, rounding), &[value], args.returns));
    }
    let to_whole = match rounding {
        Rounding::HalfAway if args.returns == Type::Number => f64::round,
        Rounding::HalfAway => f64::round_ties_even,
        Rounding::TowardZero => f64::trunc,
        Rounding::Down => f64::floor,
        Rounding::Up => f64::ceil,
    };
    args.map1(|value: f64| Ok(to_whole(value)))
}
