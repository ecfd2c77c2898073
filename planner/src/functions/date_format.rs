//! `to_char`, `to_date` and `to_timestamp`, with PostgreSQL's templates for dates and times.

use chrono::Datelike;

use super::Param::Of;
use super::{Function, TEXT};
use crate::error::{Result, SqlError, SqlState};
use crate::types::Type;
use crate::values::calendar::{
    self, DAY_NAMES, Date, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, Timestamp,
};
use crate::values::excerpt;
use crate::values::interval::Interval;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["to_char"], &[Of(Type::Timestamp), TEXT], Type::Text, |args| {
        args.map2(|clock: Timestamp, template| write(&Moment::at(clock, 0), template))
    }),
    Function::new(&["to_char"], &[Of(Type::TimestampTz), TEXT], Type::Text, |args| {
        let zone = args.locale.zone;
        args.map2(|instant, template| write(&Moment::at(zone.wall_clock(instant), zone.offset_at(instant)), template))
    }),
    Function::new(&["to_char"], &[Of(Type::Interval), TEXT], Type::Text, |args| {
        args.map2(|span: Interval, template| {
            write(
                &Moment {
                    date: None,
                    parts: [span.months / 12, span.months % 12, span.days],
                    micros: span.micros,
                    offset: 0,
                },
                template,
            )
        })
    }),
    Function::new(&["to_date"], &[TEXT, TEXT], Type::Date, |args| {
        args.map2(|text, template| Ok(read(text, template)?.date()))
    })
    .partial(),
    Function::new(&["to_timestamp"], &[TEXT, TEXT], Type::TimestampTz, |args| {
        args.map2(|text, template| args.locale.zone.instant(read(text, template)?))
    })
    .partial(),
];

/// Longer ones come before their prefixes.
const PATTERNS: &[&str] = &[
    "A.M.", "P.M.", "AM", "PM", "AD", "BC", "CC", "DAY", "DDD", "DD", "DY", "D", "FF1", "FF2", "FF3", "FF4", "FF5",
    "FF6", "HH24", "HH12", "HH", "IDDD", "ID", "IW", "IYYY", "IYY", "IY", "I", "J", "MI", "MM", "MONTH", "MON", "MS",
    "OF", "Q", "RM", "SSSSS", "SSSS", "SS", "TZH", "TZM", "TZ", "US", "WW", "W", "Y,YYY", "YYYY", "YYY", "YY", "Y",
];

enum Piece<'a> {
    Literal(char),
    /// A pattern, how it was spelled, whether it is padded, and the spelling of its TH.
    Field(&'static str, &'a str, bool, Option<&'a str>),
}

/// Takes the first of these words off the front, in any case.
fn take<'a>(rest: &mut &'a str, words: &[&'static str]) -> Option<(&'static str, &'a str)> {
    let word =
        words.iter().find(|word| rest.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word)))?;
    let spelled;
    (spelled, *rest) = rest.split_at(word.len());
    Some((word, spelled))
}

fn pieces(template: &str) -> Vec<Piece<'_>> {
    let (mut pieces, mut rest, mut is_quoted) = (Vec::new(), template, false);
    while let Some(first) = rest.chars().next() {
        let mut ahead = rest;
        let is_padded = take(&mut ahead, &["FM", "TM"]).is_none();
        if let Some((pattern, spelled)) = take(&mut ahead, PATTERNS).filter(|_| !is_quoted) {
            pieces.push(Piece::Field(
                pattern,
                spelled,
                is_padded,
                take(&mut ahead, &["TH"]).map(|(_, spelled)| spelled),
            ));
            rest = ahead;
            continue;
        }
        let escaped =
            rest.strip_prefix('\\').and_then(|after| after.chars().next()).filter(|next| is_quoted || *next == '"');
        rest = &rest[first.len_utf8() + escaped.map_or(0, char::len_utf8)..];
        if first == '"' { is_quoted = !is_quoted } else { pieces.push(Piece::Literal(escaped.unwrap_or(first))) }
    }
    pieces
}

/// A timestamp or an interval.
struct Moment {
    date: Option<Date>,
    /// The years, months and days.
    parts: [i64; 3],
    micros: i64,
    offset: i32,
}

impl Moment {
    fn at(clock: Timestamp, offset: i32) -> Self {
        let civil = clock.date().civil();
        Self {
            date: Some(clock.date()),
            parts: [civil.year().into(), civil.month().into(), civil.day().into()],
            micros: clock.time().0,
            offset,
        }
    }

    /// A pattern's number, and how many digits it is padded to.
    fn number(&self, pattern: &str) -> Option<(i64, usize)> {
        let ([year, month, day], hour, civil) = (self.parts, self.micros / MICROS_PER_HOUR, self.date.map(Date::civil));
        let last_digits = |year: i64| (year % 10i64.pow(pattern.len() as u32), pattern.len());
        let fraction = |digits: u32| (self.micros % MICROS_PER_SECOND / 10i64.pow(6 - digits), digits as usize);
        Some(match pattern {
            "YYYY" | "YYY" | "YY" | "Y" => last_digits(year),
            "IYYY" | "IYY" | "IY" | "I" => last_digits(civil?.iso_week().year().into()),
            "CC" => ((year + 99) / 100, 2),
            "Q" => ((month + 2) / 3, 1),
            "MM" => (month, 2),
            "DD" => (day, 2),
            "DDD" => (civil?.ordinal().into(), 3),
            "IDDD" => ((civil?.iso_week().week0() * 7 + civil?.weekday().number_from_monday()).into(), 3),
            "D" => (civil?.weekday().number_from_sunday().into(), 1),
            "ID" => (civil?.weekday().number_from_monday().into(), 1),
            "W" => ((day + 6) / 7, 1),
            "WW" => (civil?.ordinal().div_ceil(7).into(), 2),
            "IW" => (civil?.iso_week().week().into(), 2),
            "J" => (i64::from(self.date?.0) + 2_440_588, 1),
            "HH24" => (hour, 2),
            "HH12" | "HH" => ((hour + 11) % 12 + 1, 2),
            "MI" => (self.micros / MICROS_PER_MINUTE % 60, 2),
            "SS" => (self.micros / MICROS_PER_SECOND % 60, 2),
            "SSSS" | "SSSSS" => (self.micros / MICROS_PER_SECOND, 1),
            "MS" => fraction(3),
            "US" => fraction(6),
            "TZM" => ((self.offset / 60 % 60).abs().into(), 2),
            _ => fraction(pattern.strip_prefix("FF")?.parse().ok()?),
        })
    }

    /// A pattern's text, and how many characters it is padded to.
    fn word(&self, pattern: &str) -> Option<(String, usize)> {
        let is_morning = self.micros / MICROS_PER_HOUR % 24 < 12;
        let (month, weekday) =
            (|| Some(MONTH_NAMES[self.date?.civil().month0() as usize]), || Some(DAY_NAMES[self.date?.weekday()]));
        Some(match pattern {
            "MONTH" => (month()?.into(), 9),
            "MON" => (month()?[..3].into(), 0),
            "DAY" => (weekday()?.into(), 9),
            "DY" => (weekday()?[..3].into(), 0),
            "AM" | "PM" => (if is_morning { "AM" } else { "PM" }.into(), 0),
            "A.M." | "P.M." => (if is_morning { "A.M." } else { "P.M." }.into(), 0),
            "AD" | "BC" => ("AD".into(), 0),
            "TZH" => (format!("{:+03}", self.offset / 3600), 0),
            "OF" => {
                let mut text = Vec::new();
                calendar::write_offset(self.offset, &mut text);
                (String::from_utf8(text).ok()?, 0)
            }
            _ => return None,
        })
    }
}

fn write(moment: &Moment, template: &str) -> Result<String> {
    let mut text = String::new();
    for piece in pieces(template) {
        match piece {
            Piece::Literal(character) => text.push(character),
            Piece::Field(pattern, _, is_padded, suffix) if let Some((number, digits)) = moment.number(pattern) => {
                text +=
                    &format!("{number:0width$}", width = if is_padded { digits + usize::from(number < 0) } else { 0 });
                let ending = if number / 10 % 10 == 1 {
                    None
                } else {
                    ["th", "st", "nd", "rd"].get(number.unsigned_abs() as usize % 10)
                };
                text.extend(suffix.map(|spelled| in_case_of(spelled, ending.unwrap_or(&"th"))));
            }
            Piece::Field(pattern, spelled, is_padded, suffix) => {
                let (word, width) = moment
                    .word(pattern)
                    .ok_or_else(|| SqlError::unsupported(format!("the pattern {spelled} for this value")))?;
                text += &format!(
                    "{:width$}{}",
                    in_case_of(spelled, &word),
                    suffix.unwrap_or(""),
                    width = if is_padded { width } else { 0 }
                );
            }
        }
    }
    Ok(text)
}

/// `MONTH`, `Month` and `month` each ask for their own case.
fn in_case_of(spelled: &str, word: &str) -> String {
    match (spelled.starts_with(char::is_uppercase), spelled.contains(char::is_lowercase)) {
        (true, true) => word.to_owned(),
        (true, false) => word.to_uppercase(),
        (false, _) => word.to_lowercase(),
    }
}

fn read(text: &str, template: &str) -> Result<Timestamp> {
    let invalid = |pattern: &str| {
        SqlState::InvalidDatetimeFormat.error(format!("invalid value \"{}\" for \"{pattern}\"", excerpt(text)))
    };
    let ([mut year, mut month, mut day], [mut hour, mut minute, mut second, mut micros]) = ([1; 3], [0; 4]);
    let (mut week, mut weekday, mut day_of_year) = (None, 1, None);
    let (mut rest, mut is_afternoon, pieces) = (text, None, pieces(template));
    for (place, piece) in pieces.iter().enumerate() {
        let Piece::Field(pattern, ..) = *piece else {
            let is_letter = matches!(piece, Piece::Literal(literal) if literal.is_alphanumeric());
            rest = rest.strip_prefix(|next: char| is_letter || !next.is_alphanumeric()).unwrap_or(rest);
            continue;
        };
        rest = rest.trim_start();
        if rest.is_empty() {
            break;
        }
        let mut word = |words: &[&'static str]| {
            let (found, _) = take(&mut rest, words).ok_or_else(|| invalid(pattern))?;
            Result::<_>::Ok(words.iter().take_while(|word| **word != found).count() as i64)
        };
        match pattern {
            "MONTH" => month = word(&MONTH_NAMES)? + 1,
            "MON" => month = word(&MONTH_NAMES.map(|name| &name[..3]))? + 1,
            "DAY" => _ = word(&DAY_NAMES)?,
            "DY" => _ = word(&DAY_NAMES.map(|name| &name[..3]))?,
            "AM" | "PM" => is_afternoon = Some(word(&["AM", "PM"])? == 1),
            "IYYY" | "IW" | "ID" | "DDD" | "YYYY" | "YY" | "MM" | "DD" | "HH24" | "HH12" | "HH" | "MI" | "SS"
            | "MS" | "US" => {
                // Without a separator after it, a field has its usual width.
                let usual = Moment::at(Timestamp(0), 0).number(pattern).map_or(2, |(_, digits)| digits);
                let most = if matches!(pieces.get(place + 1), Some(Piece::Field(..))) || pattern.ends_with('S') {
                    usual
                } else {
                    9
                };
                let digits;
                (digits, rest) = rest.split_at(rest.bytes().take(most).take_while(u8::is_ascii_digit).count());
                let number: i64 = digits.parse().map_err(|_| invalid(pattern))?;
                match pattern {
                    "YY" if digits.len() < 4 => year = 1970 + (number - 1970).rem_euclid(100),
                    "YYYY" | "YY" => year = number,
                    "IYYY" => (year, _) = (number, week.get_or_insert(1)),
                    "IW" => week = Some(number),
                    "ID" => weekday = number,
                    "DDD" => day_of_year = Some(number),
                    "MM" => month = number,
                    "DD" => day = number,
                    "MI" => minute = number,
                    "SS" => second = number,
                    "MS" | "US" => micros = number * 10i64.pow(6 - digits.len() as u32),
                    _ => (hour, is_afternoon) = (number, is_afternoon.or((pattern != "HH24").then_some(false))),
                }
            }
            _ => return Err(SqlError::unsupported(format!("reading the pattern {pattern}"))),
        }
    }
    let hour = is_afternoon
        .map_or(Some(hour), |is_afternoon| (hour <= 12).then_some(hour % 12 + 12 * i64::from(is_afternoon)));
    let date = match (week, day_of_year) {
        // The first week is the one that has 4 January.
        (Some(week), _) => Date::from_parts(year, 1, 4)
            .filter(|_| (1..=53).contains(&week) && (1..=7).contains(&weekday))
            .and_then(|fourth| fourth.plus_days(7 * (week - 1) + weekday - 1 - (fourth.weekday() as i64 + 6) % 7).ok()),
        (_, Some(day)) => Date::from_parts(year, 1, 1)
            .and_then(|first| first.plus_days(day - 1).ok())
            .filter(|date| i64::from(date.parts().0) == year),
        _ => Date::from_parts(year, month, day),
    };
    match date.zip(hour).filter(|(_, hour)| *hour < 24 && minute < 60 && second < 60) {
        Some((date, hour)) => {
            date.midnight().plus_micros(((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + micros)
        }
        None => {
            Err(SqlState::DatetimeOverflow.error(format!("date/time field value out of range: \"{}\"", excerpt(text))))
        }
    }
}
