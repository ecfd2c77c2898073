//! Exact decimals of up to 76 digits.

use std::cmp::Ordering;
use std::fmt;
use std::sync::LazyLock;

use datafusion::arrow::datatypes::i256;
use num_bigint::{BigInt, Sign};

use crate::error::{Result, SqlState};
use crate::types::{DecimalType, MAX_PRECISION, Shown};

static POWERS_OF_TEN: LazyLock<Vec<i256>> = LazyLock::new(|| {
    (0..=u32::from(MAX_PRECISION)).map(|exponent| i256::from_i128(10).wrapping_pow(exponent)).collect()
});

/// `units` divided by ten to the power of `scale`.
#[derive(Debug, Clone, Copy)]
pub struct Decimal {
    /// The digits, as a whole number.
    pub units: i256,
    /// How many of them follow the point.
    pub scale: u8,
}

/// Number text, taken apart.
pub(crate) struct Digits {
    pub negative: bool,
    /// Without leading zeros.
    pub digits: String,
    /// The power of ten of the last digit.
    pub exponent: i64,
}

impl Digits {
    /// Reads `-12.50`, `.5` or `3.4E+7`.
    pub fn parse(text: &str) -> Option<Self> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (unsigned, 0),
        };
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = || whole.chars().chain(fraction.chars());
        (all().next().is_some() && all().all(|digit| digit.is_ascii_digit())).then(|| Self {
            negative: text.starts_with('-'),
            digits: all().skip_while(|digit| *digit == '0').collect(),
            exponent: i64::from(exponent) - fraction.len() as i64,
        })
    }

    /// The shortest digits that read back as this finite double.
    pub fn of_float(value: f64) -> Option<Self> {
        Self::parse(ryu::Buffer::new().format(value)).map(Self::trimmed)
    }

    /// Without trailing zeros.
    pub fn trimmed(mut self) -> Self {
        let length = self.digits.trim_end_matches('0').len();
        self.exponent = if length == 0 { 0 } else { self.exponent + (self.digits.len() - length) as i64 };
        self.digits.truncate(length);
        self
    }

    /// How many digits stand before the point; negative when zeros follow it.
    pub fn magnitude(&self) -> i64 {
        self.digits.len() as i64 + self.exponent
    }

    /// Rounded to `scale` places, halves away from zero.
    pub fn at_scale(&self, scale: u8) -> Option<Decimal> {
        let length = if self.digits.is_empty() { 0 } else { self.magnitude() + i64::from(scale) };
        if length > i64::from(MAX_PRECISION) {
            return None;
        }
        let digit = |place: i64| {
            usize::try_from(place).ok().and_then(|at| self.digits.as_bytes().get(at)).map_or(0, |d| d - b'0')
        };
        let units = if length <= 37 {
            i256::from_i128((0..length).fold(0, |units, place| units * 10 + i128::from(digit(place))))
        } else {
            let push = |units: i256, place| {
                units.wrapping_mul(POWERS_OF_TEN[1]).wrapping_add(i256::from_i128(digit(place).into()))
            };
            (0..length).fold(i256::ZERO, push)
        };
        let units = units.wrapping_add(i256::from_i128((digit(length) >= 5).into()));
        Decimal::checked(if self.negative { units.wrapping_neg() } else { units }, scale)
    }

    /// With every digit as written, if they fit.
    pub fn exact(&self) -> Option<Decimal> {
        self.at_scale(u8::try_from((-self.exponent).max(0)).ok().filter(|scale| *scale <= MAX_PRECISION)?)
    }
}

/// A type that loses no digit of these numbers. Text that is no number is left for its reader to refuse.
pub(crate) fn type_holding<'a>(texts: impl IntoIterator<Item = &'a str>) -> Result<DecimalType> {
    let mut holding = None::<DecimalType>;
    for (text, digits) in texts.into_iter().filter_map(|text| Some((text, Digits::parse(text.trim())?))) {
        let too_long = || {
            let message = format!("the number {} needs more than {MAX_PRECISION} digits", super::excerpt(text));
            SqlState::NumericOutOfRange.error(message).hint("Round it, or send it as a double.").fm(14)
        };
        let own = digits.exact().or_else(|| digits.trimmed().exact()).ok_or_else(too_long)?.ty();
        let others = holding.unwrap_or(own);
        let union = own.union(others);
        if union.scale < own.scale.max(others.scale)
            || union.whole_digits() < own.whole_digits().max(others.whole_digits())
        {
            return Err(too_long());
        }
        holding = Some(union);
    }
    Ok(holding.unwrap_or(DecimalType::WIDE))
}

impl Decimal {
    fn checked(units: i256, scale: u8) -> Option<Self> {
        Some(Self { units, scale }).filter(|decimal| decimal.fits(MAX_PRECISION))
    }

    /// Reads plain or exponent notation, keeping every digit.
    pub fn parse(text: &str) -> Option<Self> {
        Digits::parse(text)?.exact()
    }

    /// The units at `scale` of text such as `-12.5`, if it is that plain, needs no rounding and has at most 18 digits.
    #[inline]
    pub(crate) fn parse_short(text: &str, scale: u8) -> Option<i64> {
        let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let (mut units, mut places) = (0, None);
        for (at, byte) in digits.iter().enumerate().take(18) {
            match byte {
                b'0'..=b'9' => units = units * 10 + i64::from(byte - b'0'),
                b'.' if places.is_none() && at > 0 => places = Some(digits.len() - at - 1),
                _ => return None,
            }
        }
        let missing =
            usize::from(scale).checked_sub(places.unwrap_or(0)).filter(|_| (1..=18).contains(&digits.len()))?;
        let units = if digits.len() < text.len() { -units } else { units };
        if missing == 0 { Some(units) } else { 10i64.checked_pow(missing as u32)?.checked_mul(units) }
    }

    pub(crate) fn fits(self, precision: u8) -> bool {
        self.units.checked_abs().is_some_and(|size| size < POWERS_OF_TEN[usize::from(precision)])
    }

    pub(crate) fn is_zero(self) -> bool {
        self.units == i256::ZERO
    }

    pub(crate) fn is_negative(self) -> bool {
        self.units.is_negative()
    }

    pub(crate) fn digit_count(self) -> u8 {
        let size = self.units.wrapping_abs();
        POWERS_OF_TEN.partition_point(|power| *power <= size) as u8
    }

    /// The smallest type that holds it at its scale.
    pub(crate) fn ty(self) -> DecimalType {
        DecimalType::declared(self.digit_count().max(self.scale).max(1), self.scale)
    }

    /// Without trailing zeros after the point.
    pub(crate) fn trimmed(mut self) -> Self {
        while self.scale > 0 && self.units.wrapping_rem(POWERS_OF_TEN[1]) == i256::ZERO {
            self = Self { units: self.units.wrapping_div(POWERS_OF_TEN[1]), scale: self.scale - 1 };
        }
        self
    }

    pub(crate) fn negated(self) -> Self {
        Self { units: self.units.wrapping_neg(), ..self }
    }

    /// `self` times `factor`, over `divisor`, at `scale`: rounded once, halves away from zero. `None` on overflow.
    fn ratio(self, factor: Self, divisor: Self, scale: u8) -> Option<Self> {
        let shift = i32::from(scale) + i32::from(divisor.scale) - i32::from(self.scale) - i32::from(factor.scale);
        let (up, down) = (shift.max(0).unsigned_abs(), shift.min(0).unsigned_abs());
        let small = || {
            let top =
                self.units.to_i128()?.checked_mul(factor.units.to_i128()?)?.checked_mul(10i128.checked_pow(up)?)?;
            let bottom = divisor.units.to_i128()?.checked_mul(10i128.checked_pow(down)?)?;
            if bottom == 1 {
                return Some(i256::from_i128(top));
            }
            let rest = top.checked_rem(bottom)?.unsigned_abs();
            let away = if rest >= bottom.unsigned_abs() - rest { top.signum() * bottom.signum() } else { 0 };
            Some(i256::from_i128(top / bottom + away))
        };
        let large = || {
            let big = |units: i256| BigInt::from_signed_bytes_le(&units.to_le_bytes());
            let top = big(self.units) * big(factor.units) * BigInt::from(10).pow(up);
            let bottom = big(divisor.units) * BigInt::from(10).pow(down);
            if bottom.sign() == Sign::NoSign {
                return None;
            }
            let size = (top.magnitude() * 2u32 + bottom.magnitude()) / (bottom.magnitude() * 2u32);
            let mut bytes = size.to_bytes_le();
            (size.bits() < 255).then(|| bytes.resize(32, 0))?;
            let size = i256::from_le_bytes(bytes.try_into().ok()?);
            Some(if top.sign() == bottom.sign() { size } else { size.wrapping_neg() })
        };
        Self::checked(small().or_else(large)?, scale)
    }

    pub(crate) fn rescale(self, scale: u8) -> Option<Self> {
        if scale == self.scale { Some(self) } else { self.ratio(1.into(), 1.into(), scale) }
    }

    pub(crate) fn plus(self, other: Self, scale: u8) -> Option<Self> {
        Self::checked(self.rescale(scale)?.units.checked_add(other.rescale(scale)?.units)?, scale)
    }

    pub(crate) fn times(self, other: Self, scale: u8) -> Option<Self> {
        self.ratio(other, 1.into(), scale)
    }

    pub(crate) fn over(self, other: Self, scale: u8) -> Option<Self> {
        self.ratio(1.into(), other, scale)
    }

    /// With the sign of `self`.
    pub(crate) fn remainder(self, other: Self) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        Some(Self { units: self.rescale(scale)?.units.checked_rem(other.rescale(scale)?.units)?, scale })
    }

    /// Rounded to `places`, which may be negative, at the same scale.
    pub(crate) fn rounded(self, places: i64, rounding: Rounding) -> Option<Self> {
        let dropped = i64::from(self.scale).saturating_sub(places);
        let Some(unit) = POWERS_OF_TEN.get(dropped.max(0) as usize) else { return Some(0.into()) };
        let rest = self.units.wrapping_rem(*unit);
        let away = match rounding {
            Rounding::HalfAway => rest.wrapping_abs() >= unit.wrapping_sub(rest.wrapping_abs()),
            Rounding::TowardZero => false,
            Rounding::Down => rest.is_negative(),
            Rounding::Up => rest.is_positive(),
        };
        let step = if away { unit.wrapping_mul(rest.signum()) } else { i256::ZERO };
        Self::checked(self.units.wrapping_sub(rest).checked_add(step)?, self.scale)
    }

    pub(crate) fn is_whole(self) -> bool {
        self.units.wrapping_rem(POWERS_OF_TEN[usize::from(self.scale)]) == i256::ZERO
    }

    pub(crate) fn to_i64(self) -> Option<i64> {
        self.rescale(0)?.units.to_i128()?.try_into().ok()
    }

    /// The nearest double.
    pub(crate) fn to_f64(self) -> f64 {
        match self.units.to_i128() {
            // Both operands are exact, so the one division rounds correctly.
            Some(units) if units.unsigned_abs() < 1 << 53 && self.scale <= 22 => {
                units as i64 as f64 / super::number::POWERS_OF_TEN[usize::from(self.scale)]
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    /// The power of 10,000 of its first digit group, and that group: how PostgreSQL sizes a quotient.
    pub(crate) fn leading_group(self) -> (i32, i128) {
        if self.is_zero() {
            return (0, 0);
        }
        let weight = (i32::from(self.digit_count()) - i32::from(self.scale) - 1).div_euclid(4);
        let shift = i32::from(self.scale) + 4 * weight;
        let (size, power) = (self.units.wrapping_abs(), POWERS_OF_TEN[shift.unsigned_abs() as usize]);
        (weight, if shift >= 0 { size.wrapping_div(power) } else { size.wrapping_mul(power) }.as_i128())
    }

    /// Appends the plain notation, without the trailing zeros that `shown` does not ask for.
    pub fn write(self, shown: Shown, out: &mut Vec<u8>) {
        // Money: a few digits, all of which are shown. They are put together from the right.
        if let (Some(Ok(units)), 1..=18) = (self.units.to_i128().map(i64::try_from), self.scale)
            && shown == Shown::Digits(self.scale)
        {
            let (mut text, mut start, mut rest) = ([b'.'; 21], 21, units.unsigned_abs());
            let point = text.len() - 1 - usize::from(self.scale);
            while rest > 0 || start >= point {
                start -= 1 + usize::from(start - 1 == point);
                (text[start], rest) = (b'0' + (rest % 10) as u8, rest / 10);
            }
            out.extend((units < 0).then_some(b'-'));
            return out.extend_from_slice(&text[start..]);
        }
        let (mut small, large);
        let digits = match self.units.to_i128() {
            Some(units) if let Ok(size) = u64::try_from(units.unsigned_abs()) => {
                small = itoa::Buffer::new();
                small.format(size).as_bytes()
            }
            Some(units) => {
                small = itoa::Buffer::new();
                small.format(units.unsigned_abs()).as_bytes()
            }
            None => {
                large = self.units.wrapping_abs().to_string();
                large.as_bytes()
            }
        };
        let scale = usize::from(self.scale);
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
        out.extend(self.is_negative().then_some(b'-'));
        out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
        let point = out.len();
        out.push(b'.');
        out.resize(out.len() + scale - fraction.len(), b'0');
        out.extend_from_slice(fraction);
        let kept = match shown {
            Shown::Digits(digits) => usize::from(digits),
            Shown::Quotient if self.is_zero() => 20,
            Shown::Quotient => (16 - 4 * self.leading_group().0).max(0) as usize,
        };
        while out.len() > point + 1 + kept && out.last() == Some(&b'0') {
            out.pop();
        }
        if out.len() == point + 1 {
            out.pop();
        }
    }
}

/// Which way dropped digits go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rounding {
    HalfAway,
    TowardZero,
    Down,
    Up,
}

impl From<i64> for Decimal {
    fn from(whole: i64) -> Self {
        Self { units: i256::from_i128(whole.into()), scale: 0 }
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let scale = self.scale.max(other.scale);
        match (self.rescale(scale), other.rescale(scale)) {
            (Some(a), Some(b)) => a.units.cmp(&b.units),
            // The one that does not fit at the other's scale is the larger in size.
            (None, _) => self.units.cmp(&i256::ZERO),
            (_, None) => i256::ZERO.cmp(&other.units),
        }
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        self.write(Shown::Digits(self.scale), &mut text);
        f.write_str(&String::from_utf8_lossy(&text))
    }
}
