//! Aggregates that are computed from a group's values, once they have been gathered into an array.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use datafusion::arrow::compute::{partition, take};
use datafusion::arrow::datatypes::Float64Type;

use super::Kernel;
use super::keys::keys_of;
use crate::error::{Result, SqlState};

fn checked(fraction: f64) -> Result<f64> {
    let invalid = || SqlState::NumericOutOfRange.error(format!("percentile value {fraction} is not between 0 and 1"));
    if (0.0..=1.0).contains(&fraction) { Ok(fraction) } else { Err(invalid()) }
}

/// `percentile_cont`, of sorted values without NULLs.
pub(crate) const CONTINUOUS: Kernel = Kernel::partial("percentile_cont", |args| {
    args.map2(|sorted: ArrayRef, fraction| {
        let (values, place) =
            (sorted.as_primitive::<Float64Type>(), checked(fraction)? * (sorted.len().max(1) - 1) as f64);
        let between = |low: f64, high: f64| if low == high { low } else { low + (high - low) * place.fract() };
        Ok((!sorted.is_empty())
            .then(|| between(values.value(place.floor() as usize), values.value(place.ceil() as usize))))
    })
});

/// `percentile_disc`, of sorted values without NULLs.
pub(crate) const DISCRETE: Kernel = Kernel::partial("percentile_disc", |args| {
    let (lists, fractions) = (args.expanded(0)?, args.values::<f64>(1)?);
    let lists = lists.as_list::<i32>();
    let place = |row| {
        let count = f64::from(lists.value_length(row));
        let fraction = fractions.get(row).filter(|_| lists.is_valid(row) && count > 0.0).map(checked).transpose()?;
        Ok(fraction
            .map(|fraction| i64::from(lists.value_offsets()[row]) + (fraction * count).ceil().max(1.0) as i64 - 1))
    };
    Ok(take(lists.values(), &(0..args.rows).map(place).collect::<Result<Int64Array>>()?, None)?)
});

/// The first of the most frequent values, of sorted values without NULLs.
pub(crate) const MODE: Kernel = Kernel::total("mode", |args| {
    let lists = args.expanded(0)?;
    let lists = lists.as_list::<i32>();
    let place = |row| {
        let runs = partition(&[keys_of(&lists.value(row), args.returns)?])?.ranges();
        let longest = runs.into_iter().rev().max_by_key(|run| run.len()).filter(|_| lists.is_valid(row));
        Ok(longest.map(|run| i64::from(lists.value_offsets()[row]) + run.start as i64))
    };
    Ok(take(lists.values(), &(0..args.rows).map(place).collect::<Result<Int64Array>>()?, None)?)
});
