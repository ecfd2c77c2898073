//! Converting a value to another type.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, PrimitiveArray, StringViewArray};
use datafusion::arrow::datatypes::{ArrowPrimitiveType, Date32Type, Decimal128Type, Field, Int32Type, Int64Type};

use super::{Args, Kernel, container};
use crate::context::{Dialect, Locale};
use crate::error::{Result, SqlError};
use crate::governor::check_room;
use crate::types::{DecimalType, Element, System, Type};
use crate::values::calendar::{Date, EPOCH_DAY_NUMBER, MICROS_PER_DAY, Time, Timestamp};
use crate::values::interval::Interval;
use crate::values::temporal_text::{self, Forms};
use crate::values::{
    Decimal, Digits, Rounding, TextWriter, array_text, bytea, interval_text, invalid_text, number, out_of_range,
    parse_bool,
};

/// A conversion that ordinary values survive.
pub(crate) const CONVERT: Kernel = Kernel::total("convert", |args| convert(args, Forms::Any));
/// One that they may not: from text, or to a narrower type.
pub(crate) const TRY_CONVERT: Kernel = Kernel::partial("cast", |args| convert(args, Forms::Any));
/// FileMaker's CAST to a date or timestamp, which reads only text that has the year first.
pub(crate) const ISO_CAST: Kernel = Kernel::partial("iso cast", |args| convert(args, Forms::Iso));
/// Its other casts, DATEVAL and TIMESTAMPVAL.
pub(crate) const FILEMAKER_CAST: Kernel = Kernel::partial("filemaker cast", |args| convert(args, Forms::YearFirst));
/// An exact number as the nearest double, for comparing only.
pub(crate) const NEAREST_DOUBLE: Kernel =
    Kernel::total("nearest double", |args| args.map1(|exact: Decimal| Ok(exact.to_f64())));

/// The microseconds from FileMaker's first timestamp, 0001-01-01 00:00:00, to 1970.
const EPOCH_MICROS: i64 = (EPOCH_DAY_NUMBER - 1) * MICROS_PER_DAY;

/// What a parser may make of each byte of its text.
const BYTES_TO_PARSE: usize = 24;

/// Whether an explicit cast exists.
pub(crate) fn exists(from: Type, to: Type, dialect: Dialect) -> bool {
    let is_bytes = |ty| matches!(ty, Type::Bytea | Type::Container);
    match (from, to) {
        _ if from == to || from == Type::Unknown || from.is_text() || to.is_text() => true,
        (Type::Array(from), Type::Array(to)) => exists(from.ty(), to.ty(), dialect),
        (Type::Timestamp | Type::TimestampTz, Type::Time)
        | (Type::Time, Type::Interval)
        | (Type::Interval, Type::Time) => true,
        (Type::Bool, other) | (other, Type::Bool) => {
            other.is_integer() || other.is_numeric() && dialect == Dialect::FileMaker
        }
        _ if from.is_numeric() && to.is_numeric()
            || from.is_dated() && to.is_dated()
            || is_bytes(from) && is_bytes(to) =>
        {
            true
        }
        _ => {
            dialect == Dialect::FileMaker
                && (from.is_numeric() && to.is_temporal() || from.is_temporal() && to.is_numeric())
        }
    }
}

/// Converts a whole array outside a plan.
pub(crate) fn convert_array(array: ArrayRef, from: Type, to: Type, locale: &Locale) -> Result<ArrayRef> {
    convert(
        &Args { rows: array.len(), arrays: vec![array], types: &[from], returns: to, locale: *locale, catalog: None },
        Forms::Any,
    )
}

fn convert(args: &Args, forms: Forms) -> Result<ArrayRef> {
    let (from, to, zone) = (args.types[0], args.returns, args.locale.zone);
    let micros = |micros: i64| Decimal { scale: 6, ..Decimal::from(micros) };
    match (from, to) {
        _ if from == Type::Unknown || from.is_text() => parse(args, forms),
        _ if to.is_text() => print(args),
        _ if from.is_numeric() && to.is_numeric() => convert_number(args),
        _ if from == to => args.expanded(0),
        (Type::Array(from), Type::Array(to)) => convert_elements(&args.expanded(0)?, from, to, &args.locale),
        (Type::Bool, _) => numbers(args, |value: bool| Ok(i64::from(value).into())),
        (_, Type::Bool) if from.is_float() => args.map1(|value: f64| Ok(value != 0.0)),
        (_, Type::Bool) => args.map1(|value: Decimal| Ok(!value.is_zero())),
        (Type::Container, _) => args.map1(container::main_stream),
        (_, Type::Container) => args.map1(|bytes| Ok(container::of_bytes(bytes))),
        (Type::Date, Type::Timestamp) => args.map1(|date: Date| Ok(date.midnight())),
        (Type::Date, Type::TimestampTz) => args.map1(|date: Date| zone.instant(date.midnight())),
        (Type::Timestamp, Type::TimestampTz) => args.map1(|clock| zone.instant(clock)),
        (Type::Timestamp | Type::TimestampTz, _) => {
            let clock =
                |held| if from == Type::TimestampTz { Timestamp::new(zone.wall_clock(held).0) } else { Ok(held) };
            match to {
                Type::Date => args.map1(|held| Ok(clock(held)?.date())),
                Type::Time => args.map1(|held| Ok(clock(held)?.time())),
                Type::Timestamp => args.map1(clock),
                _ => numbers(args, |held| Ok(micros(clock(held)?.0 + EPOCH_MICROS))),
            }
        }
        (Type::Time, Type::Interval) => args.map1(|time: Time| Ok(Interval::of_micros(time.0))),
        (Type::Interval, Type::Time) => args.map1(|span: Interval| match args.locale.dialect {
            Dialect::FileMaker => Time::new(span.total_micros().try_into().unwrap_or(-1)),
            _ => Ok(Time(span.micros.rem_euclid(MICROS_PER_DAY))),
        }),
        // FileMaker's dates are day numbers, and its times and timestamps are seconds.
        (Type::Date, _) => numbers(args, |date: Date| Ok((i64::from(date.0) + EPOCH_DAY_NUMBER).into())),
        (Type::Time, _) => numbers(args, |time: Time| Ok(micros(time.0))),
        (Type::Interval, _) => {
            numbers(args, |span: Interval| Ok(Decimal { units: span.total_micros().into(), scale: 6 }))
        }
        (_, Type::Date) => counts(args, 0, |day| Date::new(day.saturating_sub(EPOCH_DAY_NUMBER))),
        (_, Type::Time) => counts(args, 6, Time::new),
        (_, Type::Interval) => counts(args, 6, |micros| Ok(Interval::of_micros(micros))),
        (_, Type::Timestamp) => counts(args, 6, |micros| Timestamp::new(micros.saturating_sub(EPOCH_MICROS))),
        _ => Err(SqlError::unsupported(format!("a cast from {from} to {to}"))),
    }
}

/// Exact numbers, in whichever number type the call returns.
fn numbers<'a, T: super::Input<'a>>(args: &'a Args, exact: impl Fn(T) -> Result<Decimal>) -> Result<ArrayRef> {
    match args.returns {
        Type::Number => args.map1(|value| number::from_decimal(exact(value)?)),
        ty if ty.is_float() => args.map1(|value| Ok(exact(value)?.to_f64())),
        _ => args.map1(exact),
    }
}

/// A number as a whole count of units of `places` decimal places, the rest dropped.
fn counts<R: super::Output>(args: &Args, places: u8, build: impl Fn(i64) -> Result<R>) -> Result<ArrayRef> {
    let count = |exact: Option<Decimal>| {
        let units = exact.and_then(|exact| exact.rounded(places.into(), Rounding::TowardZero)?.rescale(places));
        build(units.and_then(|units| Decimal { scale: 0, ..units }.to_i64()).ok_or_else(|| out_of_range(args.returns))?)
    };
    match args.types[0].is_float() {
        true => args.map1(|value: f64| count(Digits::of_float(value).and_then(|digits| digits.at_scale(20)))),
        false => args.map1(|exact| count(Some(exact))),
    }
}

fn convert_number(args: &Args) -> Result<ArrayRef> {
    let (from, to) = (args.types[0], args.returns);
    // As in PostgreSQL, a float becomes the decimal of its first 6 or 15 digits.
    let digits = |value: f64| match from {
        Type::Float4 => Digits::parse(&format!("{value:.5e}")),
        Type::Float8 if value.fract() != 0.0 => Digits::parse(&format!("{value:.14e}")),
        _ => Digits::of_float(value),
    };
    let at_scale =
        |value, scale| digits(value).and_then(|digits| digits.at_scale(scale)).ok_or_else(|| out_of_range(to));
    match to {
        // An OID has no sign, so a negative `integer` wraps.
        Type::System(System::Oid) if from.is_integer() => args.map1(|whole: i64| match from {
            Type::Int2 | Type::Int4 => Ok(i64::from(whole as u32)),
            _ => u32::try_from(whole).map(i64::from).map_err(|_| out_of_range(to)),
        }),
        Type::Number | Type::Float8 if from.is_integer() => args.map1(|whole: i64| match whole as f64 {
            near if to == Type::Float8 || near.abs() < number::WHOLE_NUMBERS_EXACT_BELOW => Ok(near),
            _ => number::from_decimal(whole.into()),
        }),
        _ if !from.is_float() => numbers(args, Ok),
        Type::Number if from == Type::Float4 => {
            args.map1(|value: f64| Ok(format!("{value:.5e}").parse().unwrap_or(value)))
        }
        Type::Number if from == Type::Float8 => args.map1(|value: f64| match number::is_whole(value) {
            true => Ok(value),
            false => Ok(format!("{value:.14e}").parse().unwrap_or(value)),
        }),
        Type::Decimal(decimal) => args.map1(|value| at_scale(value, decimal.scale)),
        _ if to.is_float() => args.map1(|value: f64| Ok(value)),
        _ if from == Type::Number => args.map1(|value| at_scale(value, 0)),
        _ => args.map1(|value: f64| match value.round_ties_even() {
            whole if (i64::MIN as f64..i64::MAX as f64).contains(&whole) => Ok(whole as i64),
            _ => Err(out_of_range(to)),
        }),
    }
}

fn convert_elements(lists: &dyn Array, from: Element, to: Element, locale: &Locale) -> Result<ArrayRef> {
    let (_, offsets, values, nulls) = lists.as_list::<i32>().clone().into_parts();
    let values = convert_array(values, from.ty(), to.ty(), locale)?;
    Ok(Arc::new(ListArray::try_new(Arc::new(Field::new_list_field(to.ty().arrow(), true)), offsets, values, nulls)?))
}

fn print(args: &Args) -> Result<ArrayRef> {
    let (from, is_filemaker) = (args.types[0], args.locale.is_filemaker());
    match from {
        Type::Container => args.map1(container::name),
        Type::Bool if is_filemaker => args.map1(|value: bool| Ok(if value { "True" } else { "False" })),
        Type::Bool => args.map1(|value: bool| Ok(if value { "true" } else { "false" })),
        _ => {
            let values = args.expanded(0)?;
            let writer = TextWriter::styled(&values, from, args.locale.zone, args.locale.styles)?;
            let sizes = TextWriter::sizes(&values, from);
            let (restyles, mut bytes) = (is_filemaker && from.is_numeric(), Vec::new());
            args.write_text(|row, out| {
                if values.is_null(row) {
                    return Ok(false);
                }
                sizes.as_ref().map_or(Ok(()), |size| check_room(2 * size(row)))?;
                bytes.clear();
                writer.write(row, &mut bytes);
                let text = str::from_utf8(&bytes).unwrap_or_default();
                match (restyles && !number::is_filemaker_text(&bytes)).then(|| Digits::parse(text)).flatten() {
                    Some(digits) => out.push_str(&number::filemaker_text(digits)),
                    None => out.push_str(text),
                }
                Ok(true)
            })
        }
    }
}

/// FileMaker reads `1,234.5` as a number. A comma anywhere else may be a decimal comma, and stays an error.
pub(crate) fn without_group_separators<'a>(text: &'a str, locale: &Locale) -> std::borrow::Cow<'a, str> {
    let text = text.trim();
    if !text.bytes().any(|byte| byte == b',') {
        return text.into();
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let is_grouped =
        whole.contains(',') && !fraction.contains(',') && whole.split(',').skip(1).all(|group| group.len() == 3);
    if locale.is_filemaker() && is_grouped && !whole.starts_with(',') {
        text.replace(',', "").into()
    } else {
        text.into()
    }
}

/// The usual batch of a load, in which every value has the plainest form of its type.
fn parse_plain(args: &Args) -> Option<ArrayRef> {
    fn all<A: ArrowPrimitiveType>(args: &Args, read: impl Fn(&str) -> Option<A::Native>) -> Option<ArrayRef> {
        let texts = args.arrays[0].as_string_view_opt().filter(|texts| texts.len() == args.rows)?;
        let mut values = vec![A::Native::default(); args.rows];
        for (row, value) in values.iter_mut().enumerate().filter(|(row, _)| texts.is_valid(*row)) {
            *value = read(texts.value(row))?;
        }
        Some(Arc::new(
            PrimitiveArray::<A>::new(values.into(), texts.nulls().cloned()).with_data_type(args.returns.arrow()),
        ))
    }
    match args.returns {
        Type::Int4 => all::<Int32Type>(args, |text| text.parse().ok()),
        Type::Int8 => all::<Int64Type>(args, |text| text.parse().ok()),
        Type::Date => all::<Date32Type>(args, |text| Some(Date::of_iso(text.as_bytes().try_into().ok()?)?.0)),
        Type::Decimal(decimal) => {
            let limit = 10i128.checked_pow(decimal.precision.into())?;
            all::<Decimal128Type>(args, |text| {
                Decimal::parse_short(text, decimal.scale).map(i128::from).filter(|units| units.abs() < limit)
            })
        }
        _ => None,
    }
}

fn parse(args: &Args, forms: Forms) -> Result<ArrayRef> {
    /// In `filemaker`, empty text is NULL of any type.
    fn each<'a, R: super::Output>(args: &'a Args, read: impl Fn(&'a str) -> Result<R>) -> Result<ArrayRef> {
        args.map1(|text: &str| {
            check_room(text.len() * BYTES_TO_PARSE)?;
            (!text.is_empty() || !args.locale.is_filemaker()).then(|| read(text)).transpose()
        })
    }
    let (to, locale) = (args.returns, &args.locale);
    match to {
        _ if let Some(values) = parse_plain(args) => Ok(values),
        Type::Text | Type::Varchar(_) | Type::Unknown => args.map1(Ok::<&str, _>),
        Type::Char(_) => args.map1(|text: &str| Ok(text.trim_end_matches(' ').to_owned())),
        Type::Bool => each(args, |text| parse_bool(text).ok_or_else(|| invalid_text(to, text))),
        Type::Int2 | Type::Int4 | Type::Int8 => each(args, |text| {
            text.trim().parse::<i64>().map_err(|error| match error.kind() {
                std::num::IntErrorKind::PosOverflow | std::num::IntErrorKind::NegOverflow => out_of_range(to),
                _ => invalid_text(to, text),
            })
        }),
        Type::Float4 | Type::Float8 | Type::Number => {
            each(args, |text| number::parse(&without_group_separators(text, locale), to))
        }
        Type::Decimal(decimal) => each(args, |text| {
            let digits =
                Digits::parse(&without_group_separators(text, locale)).ok_or_else(|| invalid_text(to, text))?;
            let vanishes = |held: &Decimal| decimal == DecimalType::WIDE && held.is_zero() && !digits.digits.is_empty();
            digits.at_scale(decimal.scale).filter(|held| !vanishes(held)).ok_or_else(|| out_of_range(to))
        }),
        Type::Date => each(args, |text| temporal_text::parse_date(text, forms, locale)),
        Type::Time => each(args, |text| temporal_text::parse_time(text, locale)),
        Type::Timestamp => each(args, |text| temporal_text::parse_timestamp(text, forms, locale)),
        Type::TimestampTz => each(args, |text| temporal_text::parse_instant(text, locale)),
        Type::Interval if !locale.is_filemaker() => {
            each(args, |text| interval_text::parse(text, locale.styles.interval))
        }
        Type::Interval if forms == Forms::YearFirst => {
            each(args, |text| temporal_text::parse_duration(text, locale).map(Interval::of_micros))
        }
        Type::Interval => each(args, |text| match temporal_text::is_clock(text) {
            true => temporal_text::parse_duration(text, locale)
                .map(Interval::of_micros)
                .or_else(|_| interval_text::parse(text, locale.styles.interval)),
            false => interval_text::parse(text, locale.styles.interval).or_else(|error| {
                temporal_text::parse_duration(text, locale).map(Interval::of_micros).map_err(|_| error)
            }),
        }),
        Type::System(System::Tid) => each(args, |text| {
            // As in PostgreSQL, whatever is around the parentheses is passed over.
            let parts = text.split_once('(').and_then(|(_, rest)| rest.split_once(')')?.0.split_once(','));
            let id = parts.and_then(|(page, place)| {
                Some(i64::from(page.parse::<u32>().ok()?) << 16 | i64::from(place.parse::<u16>().ok()?))
            });
            id.ok_or_else(|| invalid_text(to, text))
        }),
        Type::System(System::Json) => args.map1(|text: &str| {
            check_room(text.len() * BYTES_TO_PARSE)?;
            serde_json::from_str::<serde_json::Value>(text).map(|_| text).map_err(|_| invalid_text(to, text))
        }),
        // One byte, which is written in octal unless it is ASCII.
        Type::System(System::Byte) => args.map1(|text: &str| {
            Ok(match text.as_bytes() {
                [b'\\', b'0'..=b'3', b'0'..=b'7', b'0'..=b'7'] | [] => text.to_owned(),
                [first @ 128..=255, ..] => format!("\\{first:o}"),
                _ => text[..1].to_owned(),
            })
        }),
        Type::System(_) if to.is_text() => args.expanded(0),
        Type::System(_) if to.is_vector() => {
            let as_array = |text: &str| format!("{{{}}}", text.trim_matches(['{', '}']).trim().replace(' ', ","));
            let texts =
                args.expanded(0)?.as_string_view().iter().map(|text| text.map(as_array)).collect::<StringViewArray>();
            convert_array(Arc::new(texts), Type::Text, to.base(), locale)
        }
        Type::System(_) => {
            each(args, |text| text.trim().parse::<u32>().map(i64::from).map_err(|_| invalid_text(to, text)))
        }
        Type::Bytea => args.map1(bytea::parse),
        Type::Container => args.map1(|text: &str| match text {
            "" => Ok(None),
            _ if text.starts_with("\\x") => Ok(Some(container::of_bytes(&bytea::parse(text)?))),
            _ => Ok(Some(container::of_reference(text))),
        }),
        Type::Array(element) => each(args, |text| {
            convert_array(
                Arc::new(StringViewArray::from_iter(array_text::split(text)?)),
                Type::Text,
                element.ty(),
                locale,
            )
        }),
    }
}
