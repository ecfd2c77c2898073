//! Doubles: as FileMaker's decimal number, and as text.

use super::{Decimal, Digits, Rounding, excerpt, invalid_text, out_of_range};
use crate::error::{Result, SqlState};
use crate::types::Type;

/// Below this, a double holds every whole number.
pub(crate) const WHOLE_NUMBERS_EXACT_BELOW: f64 = (1u64 << 53) as f64;

/// Those that a double holds exactly.
pub(crate) const POWERS_OF_TEN: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21, 1e22,
];

/// One zero and one NaN, so that values which are equal in SQL are equal bit for bit, as Arrow compares them.
pub(crate) fn canonical(value: f64) -> f64 {
    if value.is_nan() { f64::NAN } else { value + 0.0 }
}

/// `fract` and `round` are library calls on the oldest processors, which the binary must run on.
pub(crate) fn is_whole(value: f64) -> bool {
    value as i64 as f64 == value || value.is_finite() && value.abs() >= WHOLE_NUMBERS_EXACT_BELOW
}

/// The nearest whole number, for a value that is well within 64 bits.
pub(crate) fn nearest(value: f64) -> i64 {
    (value + 0.5f64.copysign(value)) as i64
}

/// The decimal that a computed double stands for: `0.1 + 0.2` is 0.3, and `100.1 - 100` is 0.1.
///
/// `magnitude` is the size of the largest inexact operand. The result moves only within the error that such an
/// operand can carry, and only to a number with no digits beyond that operand's fifteenth.
pub(crate) fn snap(value: f64, magnitude: f64) -> f64 {
    let magnitude = magnitude.max(value.abs());
    if is_whole(value) || !(1e-290..1e15).contains(&magnitude) {
        return value;
    }
    let places = places_of_15_digits(magnitude);
    let snapped = if places <= 22 {
        let unit = POWERS_OF_TEN[places as usize];
        nearest(value * unit) as f64 / unit
    } else {
        format!("{value:.*}", places as usize).parse().unwrap_or(value)
    };
    if (snapped - value).abs() <= 2.0 * f64::EPSILON * magnitude { snapped } else { value }
}

fn places_of_15_digits(magnitude: f64) -> i32 {
    match magnitude {
        1.0.. => 15 - POWERS_OF_TEN[..15].iter().filter(|power| **power <= magnitude).count() as i32,
        _ => 14 - magnitude.log10().floor() as i32,
    }
}

/// The digits and the number of places of the decimal that a double stands for, if it has 15 digits and 22 places at most.
pub(crate) fn short_decimal(value: f64) -> Option<(i64, u32)> {
    let places =
        (1e-22..WHOLE_NUMBERS_EXACT_BELOW).contains(&value.abs()).then(|| places_of_15_digits(value.abs()).min(22))?;
    let (unit, places) = (POWERS_OF_TEN[places as usize], places as u32);
    Some((nearest(value * unit), places)).filter(|(digits, _)| *digits as f64 / unit == value)
}

/// The double nearest to the quotient of two short decimals at `places` places, so that it equals the exact one.
///
/// There is none if the dividend has more places than that, or the quotient is too large for them to show.
pub(crate) fn quotient(dividend: f64, divisor: f64, places: u32) -> Option<f64> {
    let ((a, places_of_a), (b, places_of_b)) = (short_decimal(dividend)?, short_decimal(divisor)?);
    (a % 10i64.pow(places_of_a.saturating_sub(places)) == 0).then_some(())?;
    let scaled = u128::from(a.unsigned_abs())
        .checked_mul(10u128.checked_pow((places + places_of_b).checked_sub(places_of_a)?)?)?;
    let units = scaled.checked_add((b.unsigned_abs() / 2).into())?.checked_div(b.unsigned_abs().into())?;
    // With all 128 bits in use, and the last one set for any remainder, the conversion rounds correctly.
    let (shift, unit) = (units.leading_zeros().min(127), 10u128.pow(places));
    let whole = (units << shift) / unit;
    let size = (whole | u128::from(whole * unit != units << shift)) as f64 / (1u128 << shift) as f64;
    Some(canonical(if (a < 0) == (b < 0) { size } else { -size }))
}

/// Rounds the decimal that a double stands for, so `ROUND(1.005, 2)` is 1.01.
pub(crate) fn round(value: f64, places: i64, rounding: Rounding) -> f64 {
    match Digits::of_float(value) {
        Some(digits) if digits.exponent.saturating_add(places) < 0 => {
            // Shifted so that the digits to keep are a whole number, which always fits.
            let places = places.max(-400);
            let shifted = Digits { exponent: (digits.exponent + places).max(-60), ..digits };
            let whole = shifted.exact().and_then(|exact| exact.rounded(0, rounding)?.rescale(0));
            whole.and_then(|whole| format!("{whole}e{}", -places).parse().ok()).unwrap_or(value)
        }
        _ => value,
    }
}

/// The double for an exact number. A whole number that it would change is an error: it may be an id.
pub(crate) fn from_decimal(exact: Decimal) -> Result<f64> {
    let value = exact.to_f64();
    if value.abs() >= WHOLE_NUMBERS_EXACT_BELOW && exact.is_whole() && to_decimal(value) != Some(exact) {
        return Err(too_many_digits(&exact.rescale(0).unwrap_or(exact).to_string()));
    }
    Ok(value)
}

pub(crate) fn to_decimal(value: f64) -> Option<Decimal> {
    Digits::of_float(value)?.exact()
}

fn too_many_digits(text: &str) -> crate::SqlError {
    SqlState::NumericOutOfRange
        .error(format!("the whole number {} has more digits than type numeric keeps", excerpt(text)))
        .hint("A number without a declared precision keeps 15 digits. Use INT, DECIMAL(38,0) or VARCHAR.")
        .fm(14)
}

/// Reads text as a double of type `ty`.
pub(crate) fn parse(text: &str, ty: Type) -> Result<f64> {
    let text = text.trim();
    let read = if ty == Type::Float4 { text.parse::<f32>().map(f64::from) } else { text.parse() };
    let value: f64 = read.map_err(|_| invalid_text(ty, text))?;
    if value != 0.0 && value.abs() < WHOLE_NUMBERS_EXACT_BELOW {
        return Ok(value);
    }
    let Some(digits) = Digits::parse(text).map(Digits::trimmed) else { return Ok(canonical(value)) };
    if value.is_infinite() || value == 0.0 && !digits.digits.is_empty() {
        return Err(out_of_range(ty).with_detail(format!("The value is {}.", excerpt(text))));
    }
    let is_large_and_whole = value.abs() >= WHOLE_NUMBERS_EXACT_BELOW && digits.exponent >= 0;
    if ty == Type::Number
        && is_large_and_whole
        && Digits::of_float(value).is_none_or(|kept| kept.digits != digits.digits)
    {
        return Err(too_many_digits(text));
    }
    Ok(canonical(value))
}

/// Appends PostgreSQL's form: the shortest digits, with an exponent from 1e15 up (1e6 for real) and below 1e-4.
pub(crate) fn write_float(shortest: &str, plain_digits: i64, out: &mut Vec<u8>) {
    let unsigned = shortest.trim_start_matches('-');
    let whole_digits = unsigned.find('.').filter(|_| !unsigned.contains('e') && !unsigned.starts_with("0.0000"));
    if whole_digits.is_some_and(|count| count as i64 <= plain_digits) {
        return out.extend_from_slice(shortest.strip_suffix(".0").unwrap_or(shortest).as_bytes());
    }
    let Some(number) = Digits::parse(shortest).map(Digits::trimmed) else {
        return out.extend_from_slice(shortest.replace("inf", "Infinity").as_bytes());
    };
    let exponent = number.magnitude() - 1;
    let (first, rest) = number.digits.split_at(1);
    let (sign, point) = (if number.negative { "-" } else { "" }, if rest.is_empty() { "" } else { "." });
    out.extend_from_slice(format!("{sign}{first}{point}{rest}e{exponent:+03}").as_bytes());
}

/// Appends a float with this many digits at most, and one at least, as C's `%g` does.
pub(crate) fn write_rounded(value: f64, digits: u8, out: &mut Vec<u8>) {
    let places = usize::from(digits.max(1) - 1);
    let scientific = format!("{value:.places$e}");
    let parts = scientific.split_once('e').and_then(|(first, power)| Some((first, power.parse::<isize>().ok()?)));
    let without_zeros = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let text = match parts {
        None => scientific.replace("inf", "Infinity"),
        Some((_, power @ -4..)) if let Some(places) = places.checked_add_signed(-power) => {
            without_zeros(&format!("{value:.places$}"))
        }
        Some((first, power)) => format!("{}e{power:+03}", without_zeros(first)),
    };
    out.extend_from_slice(text.as_bytes());
}

/// Whether a number in PostgreSQL's form is certain to be the same in FileMaker's.
pub(crate) fn is_filemaker_text(text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let is_plain = digits.len() < 10 && digits.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'.'));
    is_plain && !digits.starts_with(b"0.") && !(digits.ends_with(b"0") && digits.contains(&b'.'))
}

/// FileMaker's form: no leading or trailing zero, and an exponent when the nine digits next to the point are zeros.
pub(crate) fn filemaker_text(number: Digits) -> String {
    let number = number.trimmed();
    let (digits, magnitude) = (&number.digits, number.magnitude());
    if digits.is_empty() {
        return "0".to_owned();
    }
    let sign = if number.negative { "-" } else { "" };
    let whole_digits = magnitude.clamp(0, digits.len() as i64) as usize;
    let (whole, fraction) = digits.split_at(whole_digits);
    let zeros_before_point = magnitude - whole.trim_end_matches('0').len() as i64;
    if magnitude <= -9 || zeros_before_point >= 9 {
        let (first, rest) = digits.split_at(1);
        return format!("{sign}{first}.{}E{:+}", if rest.is_empty() { "0" } else { rest }, magnitude - 1);
    }
    let zeros = |count: i64| "0".repeat(count.max(0) as usize);
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{sign}{whole}{}{point}{}{fraction}", zeros(number.exponent), zeros(-magnitude))
}
