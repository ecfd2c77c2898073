//! Writing a timestamp or an interval by a template.

use chrono::Datelike;

use super::template::{Case, Field, Piece, ROMAN_MONTHS};
use crate::error::{Result, SqlError, SqlState};
use crate::values::Zone;
use crate::values::calendar::{
    DAY_NAMES, Date, JULIAN_EPOCH, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, Timestamp,
};
use crate::values::interval::Interval;

/// A timestamp or an interval.
pub(super) struct Moment {
    date: Option<Date>,
    /// The years, months and days.
    parts: [i64; 3],
    micros: i64,
    /// Of an instant: the zone that it is seen from, and the instant.
    zone: Option<(Zone, Timestamp)>,
}

impl Moment {
    pub fn at(clock: Timestamp, zone: Option<(Zone, Timestamp)>) -> Self {
        let (year, month, day) = clock.date().parts();
        Self { date: Some(clock.date()), parts: [year, month, day].map(i64::from), micros: clock.time().0, zone }
    }

    pub fn of_span(span: Interval) -> Self {
        Self { date: None, parts: [span.months / 12, span.months % 12, span.days], micros: span.micros, zone: None }
    }

    /// A pattern's number, and the width that it is padded to. Some have their minus outside that width.
    fn number(&self, field: &Field) -> Option<(i64, usize)> {
        let ([year, month, day], hour, pattern) = (self.parts, self.micros / MICROS_PER_HOUR, field.pattern);
        let civil = || self.date.map(Date::civil);
        let signed = |number: i64, digits: usize| (number, digits + usize::from(number < 0));
        let last_digits = |year: i64| match pattern.len() {
            1 => (year % 10, 1),
            4 => signed(year, 4),
            digits => (year % 10i64.pow(digits as u32), signed(year, digits).1),
        };
        let day_of_year = || civil().map_or((year * 12 + month) * 30 + day, |civil| civil.ordinal().into());
        let fraction = |digits: u32| Some((self.micros % MICROS_PER_SECOND / 10i64.pow(6 - digits), digits as usize));
        let (number, width) = match pattern {
            "MS" => return fraction(3),
            "US" => return fraction(6),
            _ if let Some(digits) = pattern.strip_prefix("FF") => return fraction(digits.parse().ok()?),
            "YYYY" | "YYY" | "YY" | "Y" => last_digits(year),
            "IYYY" | "IYY" | "IY" | "I" => last_digits(civil()?.iso_week().year().into()),
            "CC" => signed(if self.date.is_some() { (year + 99) / 100 } else { year / 100 }, 2),
            "Q" if month != 0 => ((month - 1) / 3 + 1, 1),
            "MM" => signed(month, 2),
            "DD" => (day, 2),
            "DDD" => (day_of_year(), 3),
            "IDDD" => ((civil()?.iso_week().week0() * 7 + civil()?.weekday().number_from_monday()).into(), 3),
            "D" => (civil()?.weekday().number_from_sunday().into(), 1),
            "ID" => (civil()?.weekday().number_from_monday().into(), 1),
            "W" => ((day - 1) / 7 + 1, 1),
            "WW" => ((day_of_year() - 1) / 7 + 1, 2),
            "IW" => (civil()?.iso_week().week().into(), 2),
            "J" => (i64::from(self.date?.0) + JULIAN_EPOCH, 1),
            "HH24" => signed(hour, 2),
            "HH12" | "HH" => (if hour % 12 == 0 { 12 } else { hour % 12 }, signed(hour, 2).1),
            "MI" => signed(self.micros / MICROS_PER_MINUTE % 60, 2),
            "SS" => signed(self.micros / MICROS_PER_SECOND % 60, 2),
            "SSSS" | "SSSSS" => (self.micros / MICROS_PER_SECOND, 1),
            _ => return None,
        };
        Some((number, if field.is_bare { 0 } else { width }))
    }

    /// A pattern's text, and how many characters it is padded to.
    fn word(&self, field: &Field) -> Option<(String, usize)> {
        let ([year, month, _], is_morning) = (self.parts, self.micros / MICROS_PER_HOUR % 24 < 12);
        let month_name = || self.date.map(|_| MONTH_NAMES[month as usize - 1]);
        let day_name = || self.date.map(|date| DAY_NAMES[date.weekday()]);
        let reading =
            || self.date.map(|_| self.zone.map(|(zone, instant)| zone.reading_at(instant)).unwrap_or_default());
        let offset = || reading().map(|now| (if now.offset < 0 { '-' } else { '+' }, now.offset.abs()));
        let name_width = if field.is_translated { 0 } else { 9 };
        Some(match field.pattern {
            "MONTH" => (month_name()?.into(), name_width),
            "MON" => (month_name()?[..3].into(), 0),
            "DAY" => (day_name()?.into(), name_width),
            "DY" => (day_name()?[..3].into(), 0),
            "AM" | "PM" => (if is_morning { "AM" } else { "PM" }.into(), 0),
            "A.M." | "P.M." => (if is_morning { "A.M." } else { "P.M." }.into(), 0),
            "AD" | "BC" => (self.date.map(|_| "AD")?.into(), 0),
            "A.D." | "B.C." => (self.date.map(|_| "A.D.")?.into(), 0),
            "RM" if month != 0 || year != 0 => {
                let is_negative = month < 0 || year < 0;
                (ROMAN_MONTHS[(month - i64::from(!is_negative)).rem_euclid(12) as usize].into(), 4)
            }
            "FX" | "Q" | "RM" => (String::new(), 0),
            "TZ" => (reading()?.abbreviation, 0),
            "TZH" => offset().map(|(sign, seconds)| (format!("{sign}{:02}", seconds / 3600), 0))?,
            "TZM" => (format!("{:02}", offset()?.1 / 60 % 60), 0),
            "OF" => {
                let ((sign, seconds), width) = (offset()?, if field.is_bare { 0 } else { 2 });
                let minutes = if seconds % 3600 == 0 { String::new() } else { format!(":{:02}", seconds / 60 % 60) };
                (format!("{sign}{:0width$}{minutes}", seconds / 3600), 0)
            }
            _ => return None,
        })
    }
}

/// An empty template gives NULL.
pub(super) fn write(moment: &Moment, pieces: &[Piece]) -> Result<Option<String>> {
    let mut text = String::new();
    for piece in pieces {
        let field = match piece {
            Piece::Field(field) => field,
            Piece::Literal(character) | Piece::Separator(character) => {
                text.push(*character);
                continue;
            }
        };
        let digits = match field.pattern {
            "Y,YYY" => Some(format!("{},{:03}", moment.parts[0] / 1000, moment.parts[0] % 1000)),
            _ => moment.number(field).map(|(number, width)| format!("{number:0width$}")),
        };
        if let Some(digits) = digits {
            text += &digits;
            text.extend(field.ordinal.map(|case| in_case(case, ordinal_ending(&digits))));
        } else {
            let (word, width) = moment.word(field).ok_or_else(|| not_for_intervals(field.pattern))?;
            text += &format!("{:width$}", in_case(field.case, &word), width = if field.is_bare { 0 } else { width });
        }
    }
    Ok((!pieces.is_empty()).then_some(text))
}

fn not_for_intervals(pattern: &str) -> SqlError {
    match pattern {
        "IYYY" | "IYY" | "IY" | "I" | "IW" | "IDDD" | "J" => {
            SqlError::unsupported(format!("the pattern {pattern} for an interval"))
        }
        _ => SqlState::InvalidDatetimeFormat
            .error(format!("the pattern {pattern} needs a date, and an interval has none")),
    }
}

pub(in crate::functions) fn ordinal_ending(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}

fn in_case(case: Case, word: &str) -> String {
    match case {
        Case::Title => word.to_owned(),
        Case::Upper => word.to_ascii_uppercase(),
        Case::Lower => word.to_ascii_lowercase(),
    }
}
