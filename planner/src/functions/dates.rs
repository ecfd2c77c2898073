//! Functions of dates and times.

use std::sync::Arc;

use chrono::Datelike;
use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Date32Type, Decimal128Type};

use super::Param::{Count, Float, Of};
use super::{Args, Function, Param, Returns, TEXT};
use crate::context::Locale;
use crate::error::{Result, SqlError, SqlState};
use crate::scalar::Scalar;
use crate::types::{DecimalType, Type};
use crate::values::calendar::{
    DAY_NAMES, Date, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, Time,
    Timestamp,
};
use crate::values::interval::Interval;
use crate::values::{Decimal, Zone, out_of_range};

const DATE: Param = Of(Type::Date);
const TIME: Param = Of(Type::Time);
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
    Function::returning(&["extract"], &[TEXT, DATE], Returns::Computed(extracted_type), extract),
    Function::returning(&["extract"], &[TEXT, TIMESTAMP], Returns::Computed(extracted_type), extract),
    Function::returning(&["extract"], &[TEXT, INSTANT], Returns::Computed(extracted_type), extract),
    Function::returning(&["extract"], &[TEXT, TIME], Returns::Computed(extracted_type), extract),
    Function::returning(&["extract"], &[TEXT, INTERVAL], Returns::Computed(extracted_type), extract),
    Function::new(&["date_part"], &[TEXT, TIMESTAMP], Type::Float8, extract),
    Function::new(&["date_part"], &[TEXT, INSTANT], Type::Float8, extract),
    Function::new(&["date_part"], &[TEXT, TIME], Type::Float8, extract),
    Function::new(&["date_part"], &[TEXT, INTERVAL], Type::Float8, extract),
    // PostgreSQL truncates a date as an instant, so that form comes first.
    Function::new(&["date_trunc"], &[TEXT, INSTANT], Type::TimestampTz, |args| {
        args.map2(|unit, instant| truncate_instant(unit, instant, args.locale.zone))
    }),
    Function::new(&["date_trunc"], &[TEXT, INSTANT, TEXT], Type::TimestampTz, |args| {
        args.map3(|unit, instant, zone: &str| truncate_instant(unit, instant, Zone::in_value(zone)?))
    }),
    Function::new(&["date_bin"], &[INTERVAL, TIMESTAMP, TIMESTAMP], Type::Timestamp, |args| args.map3(bin)).partial(),
    Function::new(&["date_bin"], &[INTERVAL, INSTANT, INSTANT], Type::TimestampTz, |args| args.map3(bin)).partial(),
    Function::new(&["clock_timestamp"], &[], Type::TimestampTz, |args| {
        args.each_row(|_| Timestamp::new(chrono::Utc::now().timestamp_micros()))
    })
    .volatile(),
    Function::new(&["date_trunc"], &[TEXT, TIMESTAMP], Type::Timestamp, |args| args.map2(truncate)),
    Function::new(&["timezone"], &[TEXT, INSTANT], Type::Timestamp, |args| {
        args.map2(|zone: &str, instant| Timestamp::new(Zone::in_value(zone)?.wall_clock(instant).0))
    }),
    Function::new(&["timezone"], &[TEXT, TIMESTAMP], Type::TimestampTz, |args| {
        args.map2(|zone: &str, clock| Zone::in_value(zone)?.instant(clock))
    }),
    Function::new(&["to_timestamp"], &[Float], Type::TimestampTz, |args| {
        args.map1(|seconds: f64| {
            Timestamp::new(if seconds.is_nan() { i64::MAX } else { (seconds * 1e6).round() as i64 })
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
            let micros = || hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + (second * 1e6).round() as i64;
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

fn hours(micros: i64) -> i64 {
    micros / MICROS_PER_HOUR
}

fn minutes(micros: i64) -> i64 {
    micros / MICROS_PER_MINUTE % 60
}

fn seconds(micros: i64) -> Decimal {
    Decimal { scale: 6, ..Decimal::from(micros % MICROS_PER_MINUTE) }
}

fn unknown_unit(unit: &str, ty: Type) -> SqlError {
    SqlState::InvalidParameterValue.error(format!("unit \"{unit}\" not recognized for type {ty}")).fql(21)
}

fn odbc_unit(unit: &str) -> Result<Interval> {
    let quarter = (unit == "quarter").then_some(Interval { months: 3, ..Interval::default() });
    quarter.or_else(|| Interval::unit(unit)).ok_or_else(|| unknown_unit(unit, Type::Timestamp))
}

/// A unit's singular name.
fn singular(unit: &str) -> String {
    let units = [
        "microsecond",
        "millisecond",
        "second",
        "minute",
        "hour",
        "day",
        "week",
        "month",
        "year",
        "decade",
        "century",
        "millennium",
    ];
    let wanted = Interval::unit(unit);
    units
        .into_iter()
        .find(|name| Interval::unit(name) == wanted)
        .map_or_else(|| unit.to_ascii_lowercase(), str::to_owned)
}

fn extracted_type(arguments: &[Scalar], locale: &Locale) -> Type {
    let fraction = match arguments[0].as_text().map(singular).as_deref() {
        Some("epoch") if arguments[1].ty == Type::Date => 0,
        Some("second" | "epoch") | None => 6,
        Some("millisecond") => 3,
        Some(_) => 0,
    };
    Type::Decimal(DecimalType::fitting(19, fraction, if locale.is_filemaker() { 0 } else { fraction }))
}

/// The parts of a value, each absent if its type has none.
struct Parts {
    date: Option<Date>,
    clock: Option<i64>,
    span: Option<Interval>,
    offset: Option<i32>,
    epoch_micros: i128,
}

impl Parts {
    fn get(&self, unit: &str) -> Option<Decimal> {
        let of_calendar = |date: Date| {
            let (civil, year) = (date.civil(), i64::from(date.civil().year()));
            Some(match unit {
                "year" => year,
                "month" => civil.month().into(),
                "day" => civil.day().into(),
                "quarter" => civil.quarter().into(),
                "week" => civil.iso_week().week().into(),
                "isoyear" => civil.iso_week().year().into(),
                "dow" => date.weekday() as i64,
                "isodow" => civil.weekday().number_from_monday().into(),
                "doy" => civil.ordinal().into(),
                "decade" => year / 10,
                "century" => (year + 99) / 100,
                "millennium" => (year + 999) / 1000,
                _ => return None,
            })
        };
        let of_span = |span: Interval| match unit {
            "day" => Some(span.days),
            "month" => Some(span.months % 12),
            "quarter" => Some(span.months % 12 / 3 + 1),
            _ => Interval::unit(unit).filter(|unit| unit.months > 1).map(|unit| span.months / unit.months),
        };
        Some(match unit {
            "epoch" => Decimal { units: self.epoch_micros.into(), scale: 6 },
            "hour" => hours(self.clock?).into(),
            "minute" => minutes(self.clock?).into(),
            "second" => seconds(self.clock?),
            "millisecond" => Decimal { scale: 3, ..seconds(self.clock?) },
            "microsecond" => Decimal { scale: 0, ..seconds(self.clock?) },
            "timezone" => i64::from(self.offset?).into(),
            "timezone_hour" => i64::from(self.offset? / 3600).into(),
            "timezone_minute" => i64::from(self.offset? / 60 % 60).into(),
            _ => self.date.and_then(of_calendar).or_else(|| self.span.and_then(of_span))?.into(),
        })
    }
}

fn extract(args: &Args) -> Result<ArrayRef> {
    fn each<'a, T: super::Input<'a>>(args: &'a Args, parts: impl Fn(T) -> Parts) -> Result<ArrayRef> {
        let mut known = ("", String::new());
        let mut part = |unit: &'a str, value: T| {
            if known.0 != unit {
                known = (unit, singular(unit));
            }
            parts(value).get(&known.1).ok_or_else(|| unknown_unit(unit, args.types[1]))
        };
        if args.returns.is_float() {
            args.map2(|unit, value| part(unit, value).map(Decimal::to_f64))
        } else {
            args.map2(part)
        }
    }
    let of = |date, clock, epoch_micros: i64| Parts {
        date,
        clock,
        span: None,
        offset: None,
        epoch_micros: epoch_micros.into(),
    };
    let zone = args.locale.zone;
    let unit = (args.arrays[0].len() == 1).then_some(args.values::<&str>(0)?).and_then(|units| units.get(0));
    let calendar_part: Option<fn(Date) -> u32> = match unit.map(singular).as_deref() {
        Some("year") => Some(|date| date.parts().0),
        Some("month") => Some(|date| date.parts().1),
        _ => None,
    };
    match args.types[1] {
        // These two are most of what reports group by.
        Type::Date if let (Some(part), DataType::Decimal128(_, 0)) = (calendar_part, args.returns.arrow()) => {
            let dates = args.expanded(1)?;
            let parts = dates.as_primitive::<Date32Type>().unary::<_, Decimal128Type>(|days| part(Date(days)).into());
            Ok(Arc::new(parts.with_data_type(args.returns.arrow())))
        }
        Type::Date => each(args, |date: Date| of(Some(date), None, date.midnight().0)),
        Type::Time => each(args, |time: Time| of(None, Some(time.0), time.0)),
        Type::Timestamp => each(args, |clock: Timestamp| of(Some(clock.date()), Some(clock.time().0), clock.0)),
        Type::TimestampTz => each(args, |instant: Timestamp| {
            let clock = zone.wall_clock(instant);
            Parts { offset: Some(zone.offset_at(instant)), ..of(Some(clock.date()), Some(clock.time().0), instant.0) }
        }),
        // An interval's year has 365.25 days.
        _ => each(args, |span: Interval| Parts {
            span: Some(span),
            epoch_micros: span.total_micros() + i128::from(span.months / 12) * i128::from(MICROS_PER_DAY) * 21 / 4,
            ..of(None, Some(span.micros), 0)
        }),
    }
}

fn truncate_instant(unit: &str, instant: Timestamp, zone: Zone) -> Result<Timestamp> {
    let clock = zone.wall_clock(instant);
    let truncated = truncate(unit, clock)?;
    let keeps_offset = Interval::unit(unit).is_some_and(|unit| unit.micros > 0);
    if keeps_offset { instant.plus_micros(truncated.0 - clock.0) } else { zone.instant(truncated) }
}

fn bin(stride: Interval, value: Timestamp, origin: Timestamp) -> Result<Timestamp> {
    match i64::try_from(stride.total_micros()) {
        _ if stride.months != 0 => Err(SqlError::unsupported("a stride of months or years")),
        Ok(stride @ 1..) => value.plus_micros(-(value.0 - origin.0).rem_euclid(stride)),
        _ => Err(SqlState::DatetimeOverflow.error("stride must be greater than zero")),
    }
}

fn truncate(unit: &str, clock: Timestamp) -> Result<Timestamp> {
    let (date, length) = (clock.date(), odbc_unit(&unit.to_ascii_lowercase())?);
    let (year, month) = (i64::from(date.civil().year()), i64::from(date.civil().month0()));
    let first = match (length.months, length.days) {
        (0, 0) => return Ok(Timestamp(clock.0 - clock.0.rem_euclid(length.micros))),
        (0, 1) => Some(date),
        (0, _) => date.plus_days(-i64::from(date.civil().weekday().num_days_from_monday())).ok(),
        (months @ ..=12, _) => Date::from_parts(year, month - month % months + 1, 1),
        (120, _) => Date::from_parts(year - year % 10, 1, 1),
        (months, _) => Date::from_parts(year - (year - 1) % (months / 12), 1, 1),
    };
    first.map(Date::midnight).ok_or_else(|| out_of_range(Type::Timestamp))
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
