//! Reading dates, times and timestamps from text. FileMaker's forms are here, and come first in its dialect.

use std::sync::LazyLock;

use regex::Regex;

use super::calendar::{
    Date, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, Time, Timestamp,
};
use super::temporal_fields::Flaw;
use super::temporal_postgres::Reader;
use super::zone::parse_offset;
use super::{Zone, excerpt, invalid_text};
use crate::context::{DateOrder, Locale};
use crate::error::{Result, SqlError, SqlState};
use crate::types::Type;

/// Which forms are accepted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Forms {
    /// The year first, and a blank before the time: what FileMaker's DATE '...' and DATEVAL take.
    YearFirst,
    /// Also `T` and a zone.
    Iso,
    /// Also the locale's order, month names, two-digit years, and all that PostgreSQL reads.
    Any,
}

const CLOCK: &str =
    r"(?<hour>\d{1,9}):(?<minute>\d\d?)(?::(?<second>\d\d?)(?:\.(?<fraction>\d*))?)?\s*(?<half>[ap]m\b)?";
const ZONE: &str = r"(?<zone>[+-][\d:]+|[a-z][\w/+-]*)?";

fn pattern(source: &str) -> Regex {
    Regex::new(&format!(r"(?i-u)^\s*{source}\s*$")).expect("a valid pattern")
}

static TIME: LazyLock<Regex> = LazyLock::new(|| pattern(&format!(r"(?<sign>-)?{CLOCK}\s*{ZONE}")));
static TIMESTAMP: LazyLock<Regex> = LazyLock::new(|| {
    let (part, gap) = (r"\d{1,5}|[a-z]{3,9}", r"(?:[-/.]|,?\s+)");
    let date = format!(r"(?:(?<a>{part}){gap}(?<b>{part}){gap}(?<c>\d{{1,5}})|(?<packed>\d{{8}}))");
    pattern(&format!(r"{date}(?:(?<gap>T|\s+){CLOCK})?\s*{ZONE}"))
});

struct Parsed {
    date: Date,
    clock: Option<i64>,
    zone: Option<Zone>,
}

fn field_out_of_range(ty: Type, text: &str) -> SqlError {
    let error = SqlState::DatetimeOverflow.error(format!("date/time field value out of range: \"{}\"", excerpt(text)));
    error.fm(if ty == Type::Date { 500 } else { 501 })
}

fn clock_micros(found: &regex::Captures) -> Option<i64> {
    let number = |name| found.name(name).map_or(Some(0), |part| part.as_str().parse::<i64>().ok());
    let (mut hour, minute, second) = (number("hour")?, number("minute")?, number("second")?);
    if let Some(half) = found.name("half") {
        hour = (hour <= 12).then_some(hour % 12)? + if half.as_str().eq_ignore_ascii_case("pm") { 12 } else { 0 };
    }
    let fraction = found.name("fraction").map_or("", |digits| digits.as_str());
    // FileMaker cuts at six digits.
    let micros: i64 = format!("{fraction:0<6.6}").parse().ok()?;
    (minute < 60 && second <= 60)
        .then_some(hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + second * MICROS_PER_SECOND + micros)
}

fn full_year(digits: &str, locale: &Locale) -> Option<i64> {
    let year: i64 = digits.parse().ok()?;
    // FileMaker takes the century from 69 years back to 30 ahead.
    let earliest = i64::from(locale.this_year) - 69;
    Some(if digits.len() <= 2 { earliest + (year - earliest).rem_euclid(100) } else { year })
}

fn month_number(part: &str) -> Option<i64> {
    let is_named = |name: &&str| name.get(..part.len()).is_some_and(|start| start.eq_ignore_ascii_case(part));
    part.parse().ok().or_else(|| MONTH_NAMES.iter().position(is_named).map(|month| month as i64 + 1))
}

/// The ISO forms that nearly all stored and sent values have, without the cost of a pattern.
fn parse_iso(text: &str) -> Option<Parsed> {
    let bytes = text.as_bytes();
    let number = |range: std::ops::Range<usize>| {
        bytes
            .get(range)?
            .iter()
            .try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| sum * 10 + i64::from(digit - b'0')))
    };
    let clock = match bytes {
        [_, _, _, _, b'-', _, _, b'-', _, _] => None,
        [_, _, _, _, b'-', _, _, b'-', _, _, b' ', _, _, b':', _, _, b':', _, _] => {
            let (hour, minute, second) = (number(11..13)?, number(14..16)?, number(17..19)?);
            Some((hour < 24 && minute < 60 && second < 60).then_some((hour * 60 + minute) * 60 + second)?)
        }
        _ => return None,
    };
    let date = Date::of_iso(bytes.first_chunk()?)?;
    Some(Parsed { date, clock: clock.map(|seconds| seconds * MICROS_PER_SECOND), zone: None })
}

fn explain(flaw: Flaw, ty: Type, text: &str) -> SqlError {
    let quoted = format!("\"{}\"", excerpt(text));
    match flaw {
        Flaw::Syntax => invalid_text(ty, text),
        Flaw::OutOfRange => field_out_of_range(ty, text),
        Flaw::DayOrMonth => {
            field_out_of_range(ty, text).hint("Perhaps DateStyle needs another order of day and month.")
        }
        Flaw::Offset => {
            SqlState::InvalidTimeZoneDisplacement.error(format!("time zone displacement out of range: {quoted}"))
        }
        Flaw::UnknownZone => SqlState::InvalidParameterValue.error(format!("time zone not recognized in {quoted}")),
        Flaw::Special => SqlError::unsupported(format!("the special value {quoted}"))
            .hint("Use CURRENT_DATE or CURRENT_TIMESTAMP, or a date from year 1 to 9999."),
    }
}

fn parse_as_postgres(text: &str, ty: Type, locale: &Locale) -> Result<Parsed> {
    let read = || {
        let reader = Reader::read(text, locale.date_order, ty == Type::Time)?;
        let (clock, date) = (reader.clock()?, reader.date()?);
        let date = if ty == Type::Time { clock.map(|_| Date(0)) } else { date };
        Ok(Parsed { date: date.ok_or(Flaw::Syntax)?, clock, zone: reader.zone })
    };
    read().map_err(|flaw| explain(flaw, ty, text))
}

fn parse(text: &str, ty: Type, forms: Forms, locale: &Locale) -> Result<Parsed> {
    if let Some(parsed) = parse_iso(text) {
        return Ok(parsed);
    }
    let invalid = || invalid_text(ty, text);
    let Some(found) = locale.is_filemaker().then(|| TIMESTAMP.captures(text)).flatten() else {
        return if forms == Forms::Any || !locale.is_filemaker() {
            parse_as_postgres(text, ty, locale)
        } else {
            Err(invalid())
        };
    };
    let part = |name| found.name(name).map_or("", |part| part.as_str());
    let is_word = |part: &str| part.starts_with(|letter: char| letter.is_ascii_alphabetic());
    let (a, b, c, packed) = (part("a"), part("b"), part("c"), part("packed"));
    let year_first = a.len() > 2 && !is_word(a);
    let is_plain = !part("gap").eq_ignore_ascii_case("t") && part("zone").is_empty();
    if forms != Forms::Any && !year_first || forms == Forms::YearFirst && !is_plain {
        return Err(invalid().hint("Write the year first, as in '2007-03-09 08:15:30', or use braces: {03/09/2007}."));
    }
    let (year, month, day) = match locale.date_order {
        _ if !packed.is_empty() => (&packed[..4], &packed[4..6], &packed[6..]),
        _ if year_first => (a, b, c),
        _ if is_word(a) => (c, a, b),
        DateOrder::Ymd if c.len() <= 2 => (a, b, c),
        _ if is_word(b) => (c, b, a),
        DateOrder::Dmy => (c, b, a),
        DateOrder::Mdy => (c, a, b),
        DateOrder::Ymd => return Err(invalid().hint("The setting fmgate.date_order is YMD.")),
    };
    let numbers = || Some((full_year(year, locale)?, month_number(month)?, day.parse().ok()?));
    let (year, month, day) = numbers().ok_or_else(invalid)?;
    let date = Date::from_parts(year, month, day).ok_or_else(|| match Date::from_parts(year, day, month) {
        Some(_) if !year_first => field_out_of_range(ty, text).hint("Perhaps fmgate.date_order needs another value."),
        _ => field_out_of_range(ty, text),
    })?;
    let clock = found.name("hour").map(|_| clock_micros(&found).filter(|micros| *micros <= MICROS_PER_DAY));
    let clock = clock.map(|clock| clock.ok_or_else(|| field_out_of_range(ty, text))).transpose()?;
    let zone = found.name("zone").map(|zone| parse_zone(zone.as_str()).ok_or_else(invalid)).transpose()?;
    Ok(Parsed { date, clock, zone })
}

fn parse_zone(text: &str) -> Option<Zone> {
    if text.starts_with(['+', '-']) { parse_offset(text).map(Zone::Fixed) } else { Zone::in_value(text).ok() }
}

pub(crate) fn parse_date(text: &str, forms: Forms, locale: &Locale) -> Result<Date> {
    Ok(parse(text, Type::Date, forms, locale)?.date)
}

/// A zone in the text is ignored, as in PostgreSQL, because drivers add one to every timestamp.
pub(crate) fn parse_timestamp(text: &str, forms: Forms, locale: &Locale) -> Result<Timestamp> {
    let parsed = parse(text, Type::Timestamp, forms, locale)?;
    parsed.date.midnight().plus_micros(parsed.clock.unwrap_or(0))
}

pub(crate) fn parse_instant(text: &str, locale: &Locale) -> Result<Timestamp> {
    let parsed = parse(text, Type::TimestampTz, Forms::Any, locale)?;
    parsed.zone.unwrap_or(locale.zone).instant(parsed.date.midnight().plus_micros(parsed.clock.unwrap_or(0))?)
}

/// FileMaker's time, in microseconds: it may be negative or pass 24 hours.
pub(crate) fn parse_duration(text: &str, locale: &Locale) -> Result<i64> {
    let Some(found) = locale.is_filemaker().then(|| TIME.captures(text)).flatten() else {
        return parse(text, Type::Time, Forms::Any, locale)?.clock.ok_or_else(|| invalid_text(Type::Time, text));
    };
    if found.name("zone").is_some_and(|zone| parse_zone(zone.as_str()).is_none()) {
        return Err(invalid_text(Type::Time, text));
    }
    let micros = clock_micros(&found).ok_or_else(|| field_out_of_range(Type::Time, text))?;
    Ok(if found.name("sign").is_some() { -micros } else { micros })
}

pub(crate) fn parse_time(text: &str, locale: &Locale) -> Result<Time> {
    Time::new(parse_duration(text, locale)?)
        .map_err(|error| error.with_detail(format!("The value is {}.", excerpt(text))))
}

/// Whether it is a time alone, in FileMaker's form.
pub(crate) fn is_clock(text: &str) -> bool {
    TIME.is_match(text)
}

/// The type of a constant in bare braces.
pub(crate) fn type_of_braced(text: &str) -> Type {
    if is_clock(text) {
        Type::Time
    } else if text.contains(':') {
        Type::Timestamp
    } else {
        Type::Date
    }
}
