//! Intervals: months, days and microseconds, as in PostgreSQL.

use std::io::Write;

use datafusion::arrow::datatypes::IntervalMonthDayNano;

use super::calendar::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, Timestamp, write_clock};
use super::{Zone, out_of_range};
use crate::error::Result;
use crate::types::Type;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Interval {
    pub months: i64,
    pub days: i64,
    pub micros: i64,
}

impl From<IntervalMonthDayNano> for Interval {
    fn from(held: IntervalMonthDayNano) -> Self {
        Self { months: held.months.into(), days: held.days.into(), micros: held.nanoseconds / 1000 }
    }
}

impl Interval {
    pub const fn of_micros(micros: i64) -> Self {
        Self { months: 0, days: 0, micros }
    }

    /// One of a unit, by any of PostgreSQL's names for it.
    pub fn unit(name: &str) -> Option<Self> {
        let (months, days) = (|months| Self { months, ..Self::default() }, |days| Self { days, ..Self::default() });
        Some(match name.to_ascii_lowercase().as_str() {
            "microsecond" | "microseconds" | "us" | "usec" | "usecs" | "usecond" | "useconds" => Self::of_micros(1),
            "millisecond" | "milliseconds" | "ms" | "msec" | "msecs" | "msecond" | "mseconds" => Self::of_micros(1000),
            "second" | "seconds" | "s" | "sec" | "secs" => Self::of_micros(MICROS_PER_SECOND),
            "minute" | "minutes" | "m" | "min" | "mins" => Self::of_micros(MICROS_PER_MINUTE),
            "hour" | "hours" | "h" | "hr" | "hrs" => Self::of_micros(MICROS_PER_HOUR),
            "day" | "days" | "d" => days(1),
            "week" | "weeks" | "w" => days(7),
            "month" | "months" | "mon" | "mons" => months(1),
            "year" | "years" | "y" | "yr" | "yrs" => months(12),
            "decade" | "decades" | "dec" | "decs" => months(120),
            "century" | "centuries" | "c" | "cent" => months(1200),
            "millennium" | "millennia" | "millenniums" | "mil" | "mils" => months(12_000),
            _ => return None,
        })
    }

    /// Arrow counts nanoseconds, which end at 292 years. A longer duration keeps its whole days as days.
    pub fn to_arrow(self) -> Result<IntervalMonthDayNano> {
        let (days, nanos) = match self.micros.checked_mul(1000) {
            Some(nanos) => (self.days, nanos),
            None => (self.days.saturating_add(self.micros / MICROS_PER_DAY), self.micros % MICROS_PER_DAY * 1000),
        };
        match (self.months.try_into(), days.try_into()) {
            (Ok(months), Ok(days)) => Ok(IntervalMonthDayNano::new(months, days, nanos)),
            _ => Err(out_of_range(Type::Interval)),
        }
    }

    /// Its length, with months of 30 days: what intervals are compared by.
    pub fn total_micros(self) -> i128 {
        (i128::from(self.months) * 30 + i128::from(self.days)) * i128::from(MICROS_PER_DAY) + i128::from(self.micros)
    }

    /// With each 24 hours as a day, and days and time of one sign.
    pub fn with_whole_days(self) -> Self {
        let (micros, day) = (Self { months: 0, ..self }.total_micros(), i128::from(MICROS_PER_DAY));
        Self { days: (micros / day) as i64, micros: (micros % day) as i64, ..self }
    }

    /// With each 30 days as a month, and months and days of one sign.
    pub fn with_whole_months(self) -> Self {
        let days = self.months * 30 + self.days;
        Self { months: days / 30, days: days % 30, ..self }
    }

    /// With both, and all parts of one sign.
    pub fn justified(self) -> Self {
        Self { months: 0, days: self.months * 30 + self.days, ..self }.with_whole_days().with_whole_months()
    }

    pub fn negated(self) -> Self {
        Self { months: -self.months, days: -self.days, micros: -self.micros }
    }

    pub fn plus(self, other: Self) -> Result<Self> {
        let add = |a: i64, b| a.checked_add(b).ok_or_else(|| out_of_range(Type::Interval));
        Ok(Self {
            months: add(self.months, other.months)?,
            days: add(self.days, other.days)?,
            micros: add(self.micros, other.micros)?,
        })
    }

    /// Each part through `scale`. A fraction of a month becomes days, and a fraction of a day becomes time.
    pub fn scaled(self, scale: impl Fn(f64) -> f64) -> Result<Self> {
        let to_micro = |value: f64| (value * 1e6).round_ties_even() / 1e6;
        let (months, days) = (scale(self.months as f64), scale(self.days as f64));
        let month_days = to_micro(months.fract() * 30.0);
        let seconds = to_micro((days.fract() + month_days - month_days.trunc()) * 86_400.0);
        let days = days.trunc() + month_days.trunc() + (seconds / 86_400.0).trunc();
        let micros = (scale(self.micros as f64) + seconds % 86_400.0 * 1e6).round_ties_even();
        if [months, days].iter().all(|part| i32::try_from(*part as i64).is_ok()) && micros.abs() < i64::MAX as f64 {
            Ok(Self { months: months as i64, days: days as i64, micros: micros as i64 })
        } else {
            Err(out_of_range(Type::Interval))
        }
    }

    /// Adds the months and days, which count on the calendar, but not the time.
    pub fn move_date(self, from: Timestamp, rolls_over: bool) -> Result<Timestamp> {
        let moved = || from.date().plus_months(self.months, rolls_over)?.plus_days(self.days);
        moved().map_err(|_| out_of_range(Type::Timestamp))?.midnight().plus_micros(from.time().0)
    }

    /// Adds the months, then the days, on the zone's wall clock, and then the time as it passes.
    pub fn move_instant(self, mut from: Timestamp, zone: &Zone, rolls_over: bool) -> Result<Timestamp> {
        for step in [Self { months: self.months, ..Self::default() }, Self { days: self.days, ..Self::default() }] {
            if step != Self::default() {
                from = zone.instant(step.move_date(zone.wall_clock(from), rolls_over)?)?;
            }
        }
        from.plus_micros(self.micros)
    }

    pub fn write(self, out: &mut Vec<u8>) {
        let start = out.len();
        let mut after_negative = false;
        let separate = |out: &mut Vec<u8>, value: i64, after_negative: bool| {
            out.extend((out.len() > start).then_some(b' '));
            out.extend((after_negative && value > 0).then_some(b'+'));
        };
        for (value, unit) in [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")] {
            if value != 0 {
                separate(out, value, after_negative);
                // Writing to a vector cannot fail.
                let _ = write!(out, "{value} {unit}{}", if value == 1 { "" } else { "s" });
                after_negative = value < 0;
            }
        }
        if self.micros != 0 || out.len() == start {
            separate(out, self.micros, after_negative);
            out.extend((self.micros < 0).then_some(b'-'));
            write_clock(self.micros.unsigned_abs(), out);
        }
    }
}
