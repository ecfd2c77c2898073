//! `+` and `-` on dates, times and intervals.

use datafusion::arrow::array::ArrayRef;

use super::{Args, Kernel};
use crate::error::Result;
use crate::types::Type;
use crate::values::calendar::{Date, MICROS_PER_DAY, Time, Timestamp};
use crate::values::division_by_zero;
use crate::values::interval::Interval;

pub(crate) const ADD_DAYS: Kernel = Kernel::total("add days", |args| args.map2(Date::plus_days));

pub(crate) const DAYS_BETWEEN: Kernel =
    Kernel::total("days between", |args| args.map2(|a: Date, b: Date| Ok(i64::from(a.0 - b.0))));

/// FileMaker's difference is a time, such as `48:00:00`.
pub(crate) const TIME_BETWEEN: Kernel =
    Kernel::total("time between", |args| args.map2(|a: Timestamp, b: Timestamp| Ok(Interval::of_micros(a.0 - b.0))));

/// PostgreSQL's is whole days and the rest.
pub(crate) const DAYS_AND_TIME_BETWEEN: Kernel = Kernel::total("days and time between", |args| {
    args.map2(|a: Timestamp, b: Timestamp| Ok(Interval::of_micros(a.0 - b.0).with_whole_days()))
});

/// PostgreSQL's sum: a month after January 31 is the end of February.
pub(crate) const ADD_INTERVAL: Kernel = Kernel::total("add interval", |args| add_interval(args, false));

/// FileMaker's sum: a month after January 31 is in March.
pub(crate) const ADD_INTERVAL_ROLLING_OVER: Kernel =
    Kernel::total("add interval rolling over", |args| add_interval(args, true));

pub(crate) const NEGATE_INTERVAL: Kernel =
    Kernel::total("negate interval", |args| args.map1(|interval: Interval| Ok(interval.negated())));

pub(crate) const MULTIPLY_INTERVAL: Kernel = Kernel::total("multiply interval", |args| {
    args.map2(|interval: Interval, factor: f64| interval.scaled(|part| part * factor))
});

pub(crate) const DIVIDE_INTERVAL: Kernel = Kernel::partial("divide interval", |args| {
    args.map2(|interval: Interval, divisor: f64| match divisor == 0.0 {
        true => Err(division_by_zero()),
        false => interval.scaled(|part| part / divisor),
    })
});

fn add_interval(args: &Args, rolls_over: bool) -> Result<ArrayRef> {
    let zone = args.locale.zone;
    match args.returns {
        Type::Interval => args.map2(Interval::plus),
        Type::Date => args.map2(|date: Date, by: Interval| Ok(by.move_date(date.midnight(), rolls_over)?.date())),
        Type::Time => args.map2(|time: Time, by: Interval| {
            Ok(Time((time.0 + by.micros % MICROS_PER_DAY).rem_euclid(MICROS_PER_DAY)))
        }),
        Type::TimestampTz => args.map2(|from, by: Interval| by.move_instant(from, &zone, rolls_over)),
        _ => args.map2(|from: Timestamp, by: Interval| by.move_date(from, rolls_over)?.plus_micros(by.micros)),
    }
}
