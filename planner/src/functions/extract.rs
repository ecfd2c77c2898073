//! Taking one unit out of a date, a time or an interval, or dropping the units below it.

use std::sync::Arc;

use chrono::Datelike;
use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Date32Type, Decimal128Type};

use super::Param::Of;
use super::{Args, Function, Param, Returns, TEXT};
use crate::context::Locale;
use crate::error::{Result, SqlError, SqlState};
use crate::scalar::Scalar;
use crate::types::{DecimalType, Type};
use crate::values::calendar::{
    Date, JULIAN_EPOCH, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, Time, Timestamp,
};
use crate::values::interval::Interval;
use crate::values::{Decimal, Zone, out_of_range};

const DATE: Param = Of(Type::Date);
const TIME: Param = Of(Type::Time);
const TIMESTAMP: Param = Of(Type::Timestamp);
const INSTANT: Param = Of(Type::TimestampTz);
const INTERVAL: Param = Of(Type::Interval);

pub(super) const FUNCTIONS: &[Function] = &[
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
    Function::new(&["date_trunc"], &[TEXT, TIMESTAMP], Type::Timestamp, |args| args.map2(truncate)),
    Function::new(&["date_trunc"], &[TEXT, INTERVAL], Type::Interval, |args| args.map2(truncate_span)),
    Function::new(&["date_trunc"], &[TEXT, TIME], Type::Interval, |args| {
        args.map2(|unit, time: Time| truncate_span(unit, Interval::of_micros(time.0)))
    }),
];

pub(super) fn hours(micros: i64) -> i64 {
    micros / MICROS_PER_HOUR
}

pub(super) fn minutes(micros: i64) -> i64 {
    micros / MICROS_PER_MINUTE % 60
}

pub(super) fn seconds(micros: i64) -> Decimal {
    Decimal { scale: 6, ..Decimal::from(micros % MICROS_PER_MINUTE) }
}

fn unknown_unit(unit: &str, ty: Type) -> SqlError {
    let name = singular(unit);
    let others =
        ["quarter", "dow", "isodow", "doy", "isoyear", "julian", "timezone", "timezone_hour", "timezone_minute"];
    let (state, fault) = match Interval::unit(&name).is_some() || others.contains(&name.as_str()) {
        true => (SqlState::FeatureNotSupported, "supported"),
        false => (SqlState::InvalidParameterValue, "recognized"),
    };
    state.error(format!("unit \"{unit}\" not {fault} for type {ty}")).fql(21)
}

pub(super) fn odbc_unit(unit: &str) -> Result<Interval> {
    let quarter = || (singular(unit) == "quarter").then_some(Interval { months: 3, ..Interval::default() });
    Interval::unit(unit).or_else(quarter).ok_or_else(|| unknown_unit(unit, Type::Timestamp))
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
    if ["qtr", "quarter"].iter().any(|name| name.eq_ignore_ascii_case(unit)) {
        return "quarter".to_owned();
    }
    let wanted = Interval::unit(unit);
    units
        .into_iter()
        .find(|name| Interval::unit(name) == wanted)
        .map_or_else(|| unit.to_ascii_lowercase(), str::to_owned)
}

fn extracted_type(arguments: &[Scalar], locale: &Locale) -> Type {
    let fraction = match arguments[0].as_text().map(singular).as_deref() {
        Some("epoch" | "julian") if arguments[1].ty == Type::Date => 0,
        Some("julian") => 20,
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
            "julian" => {
                let micros = self.date?.midnight().0 + self.clock.unwrap_or(0) + JULIAN_EPOCH * MICROS_PER_DAY;
                Decimal::from(micros).over(MICROS_PER_DAY.into(), 20)?
            }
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

fn truncate(unit: &str, clock: Timestamp) -> Result<Timestamp> {
    let (date, length) = (clock.date(), odbc_unit(unit)?);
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

fn truncate_span(unit: &str, span: Interval) -> Result<Interval> {
    match odbc_unit(unit)? {
        Interval { micros: size @ 1.., .. } => Ok(Interval { micros: span.micros - span.micros % size, ..span }),
        Interval { months: size @ 1.., .. } => {
            Ok(Interval { months: span.months - span.months % size, ..Interval::default() })
        }
        Interval { days: 1, .. } => Ok(Interval { micros: 0, ..span }),
        _ => Err(unknown_unit(unit, Type::Interval)),
    }
}
