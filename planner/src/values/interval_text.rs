//! Reading intervals from text.

use super::calendar::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use super::interval::Interval;
use super::temporal_fields::{self as fields, Flaw, Kind, whole, whole_and_fraction};
use super::{IntervalStyle, excerpt, invalid_text, is_blank};
use crate::error::{Result, SqlState};
use crate::types::Type;

const YEAR: Interval = Interval { months: 12, days: 0, micros: 0 };
const MONTH: Interval = Interval { months: 1, days: 0, micros: 0 };
const WEEK: Interval = Interval { months: 0, days: 7, micros: 0 };
const DAY: Interval = Interval { months: 0, days: 1, micros: 0 };
const HOUR: Interval = Interval::of_micros(MICROS_PER_HOUR);
const MINUTE: Interval = Interval::of_micros(MICROS_PER_MINUTE);
const SECOND: Interval = Interval::of_micros(MICROS_PER_SECOND);
/// What a clock, or seconds with a fraction, leave no room for.
const BELOW_A_SECOND: [Interval; 2] = [Interval::of_micros(1000), Interval::of_micros(1)];

/// Reads `1 year 2 mons -3 days 04:05:06`, `90 minutes ago`, `1-2 3 4:05` or `P1Y2M3DT4H`.
pub(crate) fn parse(text: &str, style: IntervalStyle) -> Result<Interval> {
    let lower = fields::normalized(text.trim_matches(is_blank));
    let read = lower.strip_prefix('p').map_or_else(|| with_units(&lower, style), iso_8601);
    read.map_err(|flaw| match flaw {
        Flaw::Syntax => invalid_text(Type::Interval, text),
        _ => SqlState::IntervalFieldOverflow.error(format!("interval field value out of range: \"{}\"", excerpt(text))),
    })
}

/// Adds so many of a unit. A fraction of a year rounds to months, and any other goes to the smaller units.
fn add(total: &mut Interval, (count, fraction): (i64, f64), unit: Interval) -> Result<(), Flaw> {
    let days = fraction * if unit == MONTH { 30.0 } else { unit.days as f64 };
    let micros = if unit.micros > 0 { fraction * unit.micros as f64 } else { days.fract() * MICROS_PER_DAY as f64 };
    let months = if unit.months > 1 { (fraction * (unit.months / 12) as f64 * 12.0).round_ties_even() } else { 0.0 };
    let micros = if micros.fract().abs() > 0.5 { micros.round() } else { micros };
    let sum = |own: i64, size: i64, extra: f64| own.checked_add(count.checked_mul(size)?)?.checked_add(extra as i64);
    let fitting =
        |part: Option<i64>, most: i64| part.filter(|part| (-most - 1..=most).contains(part)).ok_or(Flaw::OutOfRange);
    *total = Interval {
        months: fitting(
            sum(total.months, unit.months, months),
            i64::from(i32::MAX) * if unit == MONTH { 1 } else { 12 },
        )?,
        days: fitting(sum(total.days, unit.days, days), i32::MAX.into())?,
        micros: sum(total.micros, unit.micros, micros).filter(|micros| *micros > i64::MIN).ok_or(Flaw::OutOfRange)?,
    };
    Ok(())
}

/// The fields are read from the right, since a unit follows its number. Each unit may be given once.
fn with_units(text: &str, style: IntervalStyle) -> Result<Interval, Flaw> {
    let (mut total, mut given, mut unit, mut is_ago) = (Interval::default(), Vec::new(), Some(SECOND), false);
    let all = fields::split(text)?;
    let is_all_negative = style == IntervalStyle::SqlStandard
        && all.split_first().is_some_and(|((_, first), others)| {
            first.starts_with('-') && !others.iter().any(|(_, field)| field.starts_with(['+', '-']))
        });
    for (kind, field) in all.into_iter().rev() {
        let sign = if is_all_negative || field.starts_with('-') { -1 } else { 1 };
        let unsigned = field.trim_start_matches(['+', '-']);
        let before = given.len();
        match kind {
            Kind::Word if field == "ago" => (is_ago, unit) = (true, None),
            Kind::Word => unit = Some(Interval::unit(field).ok_or(Flaw::Syntax)?),
            _ if field.contains(':') => {
                let (hours, micros) = fields::clock(unsigned)?;
                add(&mut total, (sign * hours, 0.0), HOUR)?;
                add(&mut total, (sign * micros, 0.0), Interval::of_micros(1))?;
                given.extend([HOUR, MINUTE, SECOND].into_iter().chain(BELOW_A_SECOND));
                unit = Some(DAY);
            }
            _ if let Some((years, months)) = unsigned.split_once('-') => {
                let (years, months) = (whole(years)?, whole(months)?);
                add(&mut total, (sign * years, 0.0), YEAR)?;
                add(&mut total, (sign * (months < 12).then_some(months).ok_or(Flaw::OutOfRange)?, 0.0), MONTH)?;
                given.push(*unit.insert(MONTH));
            }
            _ => {
                let ((count, fraction), own) = (whole_and_fraction(unsigned)?, unit.ok_or(Flaw::Syntax)?);
                add(&mut total, (sign * count, sign as f64 * fraction), own)?;
                given.push(own);
                given.extend(BELOW_A_SECOND.into_iter().filter(|_| own == SECOND && fraction != 0.0));
                unit = Some(if own == HOUR { DAY } else { own });
            }
        }
        if given[before..].iter().any(|unit| given[..before].contains(unit)) {
            return Err(Flaw::Syntax);
        }
    }
    if given.is_empty() { Err(Flaw::Syntax) } else { Ok(if is_ago { total.negated() } else { total }) }
}

/// What follows the `P`. Its date and its time may each have letters (`1y2m`), marks (`1-2-3`) or neither (`00010203`).
fn iso_8601(text: &str) -> Result<Interval, Flaw> {
    let mut total = Interval::default();
    for (place, mut rest) in text.split('t').enumerate() {
        let (units, letters, mark, packed_digits) = match place {
            _ if text.is_empty() => return Err(Flaw::Syntax),
            0 => ([YEAR, MONTH, DAY], "ymd", '-', 8),
            _ => ([HOUR, MINUTE, SECOND], "hms", ':', 6),
        };
        let all = rest;
        while !rest.is_empty() {
            let (is_first, (count, fraction)) = (rest.len() == all.len(), take_number(&mut rest)?);
            let digits = all.trim_start_matches('-').bytes().take_while(u8::is_ascii_digit).count();
            if let Some(unit) = rest.chars().next().and_then(|letter| match letter {
                'w' if place == 0 => Some(WEEK),
                _ => letters.find(letter).map(|at| units[at]),
            }) {
                add(&mut total, (count, fraction), unit)?;
                rest = &rest[1..];
            } else if !is_first {
                return Err(Flaw::Syntax);
            } else if rest.is_empty() && digits == packed_digits {
                let parts = [(count / 10_000, 0.0), (count / 100 % 100, 0.0), (count % 100, fraction)];
                parts.into_iter().zip(units).try_for_each(|(amount, unit)| add(&mut total, amount, unit))?;
            } else {
                add(&mut total, (count, fraction), units[0])?;
                let mut smaller = units[1..].iter();
                while !rest.is_empty() {
                    rest = rest.strip_prefix(mark).ok_or(Flaw::Syntax)?;
                    add(&mut total, take_number(&mut rest)?, *smaller.next().ok_or(Flaw::Syntax)?)?;
                }
            }
        }
    }
    Ok(total)
}

/// A number that may have a minus and an exponent, as its whole part and its fraction.
fn take_number(rest: &mut &str) -> Result<(i64, f64), Flaw> {
    let belongs = |&(at, next): &(usize, char)| match next {
        '-' | '+' => at == 0 && next == '-' || rest[..at].ends_with('e'),
        _ => next.is_ascii_digit() || ".e".contains(next),
    };
    let number;
    (number, *rest) = rest.split_at(rest.char_indices().take_while(belongs).count());
    let number: f64 = number.parse().map_err(|_| Flaw::Syntax)?;
    if number.abs() > 1e15 { Err(Flaw::OutOfRange) } else { Ok((number as i64, number.fract())) }
}
