//! `+ - * / % ^` on numbers. Overflow and division by zero are errors, never a wrong value.
//!
//! The result type picks the arithmetic: checked integers, exact decimals, IEEE floats, or FileMaker's number.

use datafusion::arrow::array::ArrayRef;

use super::{Args, Kernel, narrow};
use crate::error::{Result, SqlState};
use crate::types::Type;
use crate::values::{Decimal, division_by_zero, number, out_of_range};

/// FileMaker's quotients keep this many places.
pub(crate) const QUOTIENT_PLACES: u8 = 16;

pub(crate) const ADD: Kernel = Kernel::total("add", |args| sum(args, 1));
pub(crate) const SUBTRACT: Kernel = Kernel::total("subtract", |args| sum(args, -1));

pub(crate) const MULTIPLY: Kernel = Kernel::total("multiply", |args| match args.returns {
    ty if !ty.is_float()
        && let Some(product) = narrow::product(args) =>
    {
        Ok(product)
    }
    Type::Decimal(decimal) => args.map2(|a: Decimal, b| exact(a.times(b, decimal.scale))),
    ty if ty.is_integer() => args.map2(|a: i64, b| a.checked_mul(b).ok_or_else(|| out_of_range(ty))),
    ty => args.map2(|a: f64, b: f64| no_underflow(float(a * b, &[a, b], ty)?, a != 0.0 && b != 0.0, ty)),
});

pub(crate) const DIVIDE: Kernel = Kernel::partial("divide", |args| match args.returns {
    Type::Decimal(decimal) => {
        let shown = args.types.iter().filter_map(|ty| ty.as_decimal()).map(|ty| ty.shown_digits()).max().unwrap_or(0);
        args.map2(|a: Decimal, b: Decimal| {
            let places = if args.locale.is_filemaker() {
                decimal.scale
            } else {
                postgres_places(a, b, shown).min(decimal.scale)
            };
            exact(a.over(nonzero(b, b.is_zero())?, places))
        })
    }
    ty if ty.is_integer() => {
        args.map2(|a: i64, b: i64| a.checked_div(nonzero(b, b == 0)?).ok_or_else(|| out_of_range(ty)))
    }
    ty => args.map2(|a: f64, b: f64| {
        let is_decimal = ty == Type::Number && args.locale.is_filemaker();
        match is_decimal.then(|| number::quotient(a, b, QUOTIENT_PLACES.into())).flatten() {
            Some(quotient) => Ok(quotient),
            None => no_underflow(
                float(a / nonzero(b, b == 0.0 && !a.is_nan())?, &[a, b], ty)?,
                a != 0.0 && b.is_finite(),
                ty,
            ),
        }
    }),
});

/// PostgreSQL's `%`: the result has the sign of the dividend.
pub(crate) const REMAINDER: Kernel = Kernel::partial("remainder", |args| remainder(args, false));

/// FileMaker's MOD: the result has the sign of the divisor, and MOD(a, 0) is a.
pub(crate) const MODULO: Kernel = Kernel::total("modulo", |args| remainder(args, true));

pub(crate) const POWER: Kernel = Kernel::partial("power", |args| {
    args.map2(|base: f64, exponent: f64| {
        if base == 0.0 && exponent < 0.0 {
            Err(SqlState::InvalidPowerArgument.error("zero raised to a negative power is undefined").fm(15))
        } else if base < 0.0 && exponent.is_finite() && exponent.fract() != 0.0 {
            let message = "a negative number raised to a non-integer power yields a complex result";
            Err(SqlState::InvalidPowerArgument.error(message).fm(14))
        } else {
            let power = match args.returns {
                Type::Number => exact_power(base, exponent).unwrap_or_else(|| base.powf(exponent)),
                _ => base.powf(exponent),
            };
            let is_nonzero = base != 0.0 && base.is_finite() && exponent.is_finite();
            no_underflow(float(power, &[base, exponent], args.returns)?, is_nonzero, args.returns)
        }
    })
});

pub(crate) const NEGATE: Kernel = Kernel::total("negate", |args| match args.returns {
    ty if ty.is_float() => args.map1(|value: f64| Ok(-value)),
    _ => args.map1(|value: Decimal| Ok(value.negated())),
});

/// -1, 0 or 1, for an exact number and a FileMaker number, where the double alone cannot tell large ids apart.
pub(crate) const COMPARE_EXACTLY: Kernel = Kernel::total("compare exactly", |args| {
    args.map2(|exact: Decimal, double: f64| {
        let order = exact.to_f64().total_cmp(&double);
        let is_coarse = order.is_eq() && double.abs() >= number::WHOLE_NUMBERS_EXACT_BELOW;
        Ok(is_coarse.then(|| number::to_decimal(double)).flatten().map_or(order, |held| exact.cmp(&held)) as i64)
    })
});

/// An integer that sorts as the float does, with NaN last.
pub(crate) const RANK_OF_FLOAT: Kernel =
    Kernel::total("rank of float", |args| args.map1(|value: f64| Ok(rank_of_float(value))));

pub(crate) const FLOAT_OF_RANK: Kernel = Kernel::total("float of rank", |args| {
    args.map1(|rank: i64| Ok(f64::from_bits(flip_negative(rank).cast_unsigned())))
});

pub(crate) fn rank_of_float(value: f64) -> i64 {
    flip_negative(number::canonical(value).to_bits().cast_signed())
}

fn flip_negative(bits: i64) -> i64 {
    bits ^ (bits >> 63 & i64::MAX)
}

fn sum(args: &Args, sign: i8) -> Result<ArrayRef> {
    match args.returns {
        ty if !ty.is_float()
            && let Some(sum) = narrow::sum(args, sign) =>
        {
            Ok(sum)
        }
        Type::Decimal(decimal) => {
            args.map2(|a: Decimal, b: Decimal| exact(a.plus(if sign < 0 { b.negated() } else { b }, decimal.scale)))
        }
        ty if ty.is_integer() => args.map2(|a: i64, b| {
            if sign < 0 { a.checked_sub(b) } else { a.checked_add(b) }.ok_or_else(|| out_of_range(ty))
        }),
        ty => args.map2(|a: f64, b: f64| {
            let added = f64::from(sign) * b;
            no_overflow(if ty == Type::Number { number_sum(a, added) } else { a + added }, &[a, b], ty)
        }),
    }
}

/// The sum of two of FileMaker's numbers.
pub(crate) fn number_sum(a: f64, b: f64) -> f64 {
    number::snap(a + b, inexact_size(a).max(inexact_size(b)))
}

/// A whole number carries no rounding error.
fn inexact_size(value: f64) -> f64 {
    if number::is_whole(value) { 0.0 } else { value.abs() }
}

fn remainder(args: &Args, floored: bool) -> Result<ArrayRef> {
    let of_exact = |a: Decimal, b: Decimal| {
        if b.is_zero() {
            return if floored { Ok(a) } else { Err(division_by_zero()) };
        }
        let rest = exact(a.remainder(b))?;
        let crosses_zero = floored && !rest.is_zero() && rest.is_negative() != b.is_negative();
        if crosses_zero { exact(rest.plus(b, rest.scale)) } else { Ok(rest) }
    };
    if !args.returns.is_float() {
        return args.map2(of_exact);
    }
    // On the decimals that the doubles stand for, or MOD(0.3, 0.1) would be nearly 0.1.
    args.map2(|a: f64, b: f64| match (number::to_decimal(a), number::to_decimal(b)) {
        (Some(a), Some(b)) => of_exact(a, b).map(Decimal::to_f64),
        _ if b == 0.0 => {
            if floored {
                Ok(a)
            } else {
                Err(division_by_zero())
            }
        }
        _ => Ok(if floored && a % b != 0.0 && (a < 0.0) != (b < 0.0) { a % b + b } else { a % b }),
    })
}

/// A small whole power of a decimal, without the error that each multiplication of doubles adds.
fn exact_power(base: f64, exponent: f64) -> Option<f64> {
    let base = (exponent.fract() == 0.0 && (2.0..=64.0).contains(&exponent)).then(|| number::to_decimal(base))??;
    let step = |power: Decimal, _| power.times(base, power.scale.checked_add(base.scale).filter(|scale| *scale <= 76)?);
    Some((1..exponent as u8).try_fold(base, step)?.to_f64())
}

/// PostgreSQL gives a quotient at least 16 significant digits, counted in groups of four.
fn postgres_places(a: Decimal, b: Decimal, shown: u32) -> u8 {
    let ((weight_a, first_a), (weight_b, first_b)) = (a.leading_group(), b.leading_group());
    let weight = weight_a - weight_b - i32::from(first_a <= first_b);
    let places = 16 - 4 * weight;
    let inherited =
        if places >= i32::from(a.scale.max(b.scale)) { 0 } else { a.trimmed().scale.max(b.trimmed().scale).into() };
    places.max(shown as i32).max(inherited).clamp(0, 76) as u8
}

fn nonzero<T>(divisor: T, is_zero: bool) -> Result<T> {
    if is_zero { Err(division_by_zero()) } else { Ok(divisor) }
}

pub(super) fn exact(result: Option<Decimal>) -> Result<Decimal> {
    result.ok_or_else(|| {
        SqlState::NumericOutOfRange.error("value overflows numeric format: it has more than 76 digits").fm(14)
    })
}

/// A computed double, as a value of `ty`.
pub(super) fn float(result: f64, operands: &[f64], ty: Type) -> Result<f64> {
    no_overflow(if ty == Type::Number { number::snap(result, 0.0) } else { result }, operands, ty)
}

fn no_overflow(result: f64, operands: &[f64], ty: Type) -> Result<f64> {
    if result.is_infinite() && operands.iter().all(|operand| operand.is_finite()) {
        Err(out_of_range(ty))
    } else {
        Ok(result)
    }
}

pub(super) fn no_underflow(result: f64, is_nonzero: bool, ty: Type) -> Result<f64> {
    if result == 0.0 && is_nonzero { Err(out_of_range(ty)) } else { Ok(result) }
}
