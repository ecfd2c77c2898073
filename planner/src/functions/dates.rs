//! Functions of dates and times.

use chrono::Datelike;
use datafusion::arrow::array::ArrayRef;

use super::Param::{Count, Float, Of};
use super::extract::{hours, minutes, odbc_unit, seconds};
use super::{Args, Function, Param, TEXT};
use crate::error::{Result, SqlError, SqlState};
use crate::types::{DecimalType, Type};
use crate::values::calendar::{
    DAY_NAMES, Date, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, SECONDS_TO_2000, Time,
    Timestamp,
};
use crate::values::interval::Interval;
use crate::values::{Zone, out_of_range};

const TIMESTAMP: Param = Of(Type::Timestamp);
const INSTANT: Param = Of(Type::TimestampTz);
const INTERVAL: Param = Of(Type::Interval);

/// A function of the day of a date, timestamp or instant.
macro_rules! of_day {
    ($names:expr, $returns:expr, |$date:ident| $part:expr) => {
        Function::new($names, &[Param::Day], $returns, |args| args.map1(|$date: Date| Ok($part)))
    };
}

/// A function of the time of a timestamp, or of a time that may pass 24 hours.
macro_rules! of_clock {
    ($names:expr, $returns:expr, |$micros:ident| $part:expr) => {
        Function::new($names, &[Param::Clock], $returns, |args| {
            args.map1(|clock: Interval| {
                let $micros = clock.total_micros().try_into().map_err(|_| out_of_range(Type::Interval))?;
                Ok($part)
            })
        })
    };
}

pub(super) const FUNCTIONS: &[Function] = &[
    of_day!(&["year"], Type::Int4, |date| i64::from(date.parts().0)),
    of_day!(&["quarter"], Type::Int4, |date| i64::from(date.civil().quarter())),
    of_day!(&["month"], Type::Int4, |date| i64::from(date.parts().1)),
    of_day!(&["week"], Type::Int4, |date| i64::from(date.civil().iso_week().week())),
    of_day!(&["day", "dayofmonth"], Type::Int4, |date| i64::from(date.parts().2)),
    of_day!(&["dayofyear"], Type::Int4, |date| i64::from(date.civil().ordinal())),
    of_day!(&["dayofweek"], Type::Int4, |date| date.weekday() as i64 + 1),
    of_day!(&["dayname"], Type::Text, |date| DAY_NAMES[date.weekday()]),
    of_day!(&["monthname"], Type::Text, |date| MONTH_NAMES[date.civil().month0() as usize]),
    of_clock!(&["hour"], Type::Int8, |micros| hours(micros)),
    of_clock!(&["minute"], Type::Int4, |micros| minutes(micros)),
    of_clock!(&["second"], Type::Decimal(DecimalType::trimmed(8, 6)), |micros| seconds(micros)),
    Function::new(&["date_bin"], &[INTERVAL, TIMESTAMP, TIMESTAMP], Type::Timestamp, |args| args.map3(bin)).partial(),
    Function::new(&["date_bin"], &[INTERVAL, INSTANT, INSTANT], Type::TimestampTz, |args| args.map3(bin)).partial(),
    Function::new(&["clock_timestamp"], &[], Type::TimestampTz, |args| {
        args.each_row(|_| Timestamp::new(chrono::Utc::now().timestamp_micros()))
    })
    .volatile(),
    Function::new(&["timezone"], &[TEXT, INSTANT], Type::Timestamp, in_zone),
    Function::new(&["timezone"], &[TEXT, TIMESTAMP], Type::TimestampTz, in_zone),
    Function::new(&["timezone"], &[INTERVAL, INSTANT], Type::Timestamp, in_zone),
    Function::new(&["timezone"], &[INTERVAL, TIMESTAMP], Type::TimestampTz, in_zone),
    Function::new(&["to_timestamp"], &[Float], Type::TimestampTz, |args| {
        args.map1(|seconds: f64| {
            let micros = ((seconds - SECONDS_TO_2000 as f64) * 1e6).round_ties_even();
            Timestamp(SECONDS_TO_2000 * MICROS_PER_SECOND).plus_micros(if micros.is_nan() {
                i64::MAX
            } else {
                micros as i64
            })
        })
    }),
    Function::new(&["make_date"], &[Count, Count, Count], Type::Date, |args| {
        args.map3(|year, month, day| {
            let invalid = || {
                SqlState::DatetimeOverflow.error(format!("date field value out of range: {year}-{month:02}-{day:02}"))
            };
            Date::from_parts(year, month, day).ok_or_else(invalid)
        })
    })
    .partial(),
    Function::new(&["make_time"], &[Count, Count, Float], Type::Time, |args| {
        args.map3(|hour: i64, minute: i64, second: f64| {
            let is_valid = (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second);
            let micros =
                || hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + (second * 1e6).round_ties_even() as i64;
            let invalid = || {
                SqlState::DatetimeOverflow
                    .error(format!("time field value out of range: {hour}:{minute:02}:{second:02}"))
            };
            is_valid.then(micros).and_then(|micros| Time::new(micros).ok()).ok_or_else(invalid)
        })
    })
    .partial(),
    Function::new(&["age"], &[TIMESTAMP, TIMESTAMP], Type::Interval, |args| {
        args.map2(|later, earlier| Ok(age(later, earlier)))
    }),
    Function::new(&["age"], &[INSTANT, INSTANT], Type::Interval, |args| {
        let zone = args.locale.zone;
        args.map2(|later, earlier| Ok(age(zone.wall_clock(later), zone.wall_clock(earlier))))
    }),
    Function::new(&["justify_hours"], &[INTERVAL], Type::Interval, |args| {
        args.map1(|span: Interval| Ok(span.with_whole_days()))
    }),
    Function::new(&["justify_days"], &[INTERVAL], Type::Interval, |args| {
        args.map1(|span: Interval| Ok(span.with_whole_months()))
    }),
    Function::new(&["justify_interval"], &[INTERVAL], Type::Interval, |args| {
        args.map1(|span: Interval| Ok(span.justified()))
    }),
    Function::new(&["timestampadd"], &[TEXT, Count, TIMESTAMP], Type::Timestamp, |args| {
        args.map3(|unit, count: i64, from| {
            let by = odbc_unit(unit)?.scaled(|part| part * count as f64)?;
            by.move_date(from, false)?.plus_micros(by.micros)
        })
    }),
    Function::new(&["timestampdiff"], &[TEXT, TIMESTAMP, TIMESTAMP], Type::Int8, |args| {
        args.map3(|unit, from: Timestamp, to: Timestamp| {
            let unit = odbc_unit(unit)?;
            Ok(if unit.months > 0 {
                age(to, from).months / unit.months
            } else {
                (to.0 - from.0) / unit.total_micros() as i64
            })
        })
    }),
];

/// AT TIME ZONE, with a zone's name or its offset to the east.
fn in_zone(args: &Args) -> Result<ArrayRef> {
    let convert = |zone: &Zone, value| match args.returns {
        Type::Timestamp => Timestamp::new(zone.wall_clock(value).0),
        _ => zone.instant(value),
    };
    if args.types[0] == Type::Interval {
        let invalid = || SqlState::InvalidParameterValue.error("an interval time zone must not include months or days");
        return args.map2(|east: Interval, value| {
            let seconds =
                i32::try_from(east.micros / MICROS_PER_SECOND).ok().filter(|_| (east.months, east.days) == (0, 0));
            convert(&Zone::Fixed(seconds.ok_or_else(invalid)?), value)
        });
    }
    let mut known = ("UTC", Zone::default());
    args.map2(|name: &str, value| {
        if known.0 != name {
            known = (name, Zone::in_value(name)?);
        }
        convert(&known.1, value)
    })
}

fn bin(stride: Interval, value: Timestamp, origin: Timestamp) -> Result<Timestamp> {
    match i64::try_from(stride.total_micros()) {
        _ if stride.months != 0 => Err(SqlError::unsupported("a stride of months or years")),
        Ok(stride @ 1..) => value.plus_micros(-(value.0 - origin.0).rem_euclid(stride)),
        _ => Err(SqlState::DatetimeOverflow.error("stride must be greater than zero")),
    }
}

/// The difference in years, months and days, borrowing days from the month of the earlier date.
fn age(a: Timestamp, b: Timestamp) -> Interval {
    if a < b {
        return age(b, a).negated();
    }
    let (later, earlier) = (a.date().civil(), b.date().civil());
    let mut micros = a.time().0 - b.time().0;
    let mut days = i64::from(later.day()) - i64::from(earlier.day());
    let mut months =
        i64::from(later.year() - earlier.year()) * 12 + i64::from(later.month()) - i64::from(earlier.month());
    if micros < 0 {
        (micros, days) = (micros + 86_400 * MICROS_PER_SECOND, days - 1);
    }
    if days < 0 {
        (days, months) = (days + i64::from(earlier.num_days_in_month()), months - 1);
    }
    Interval { months, days, micros }
}
