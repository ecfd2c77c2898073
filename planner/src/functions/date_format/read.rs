//! Reading a date and a time by a template.

use super::template::{Field, Piece, ROMAN_MONTHS, is_separator};
use crate::error::{Result, SqlError, SqlState};
use crate::values::calendar::{DAY_NAMES, Date, JULIAN_EPOCH, MICROS_PER_SECOND, MONTH_NAMES};
use crate::values::{Zone, excerpt, is_blank};

pub(super) struct Read {
    pub date: Date,
    pub micros: i64,
    /// The microseconds that the template rounds to.
    pub unit: i64,
    pub zone: Option<Zone>,
}

/// What the fields have given. As in PostgreSQL, 0 is the same as nothing.
#[derive(Default)]
struct Parts {
    century: i64,
    year: i64,
    month: i64,
    day: i64,
    day_of_year: i64,
    week: i64,
    week_of_month: i64,
    /// 1 for Sunday.
    weekday: i64,
    julian_day: i64,
    hour: i64,
    minute: i64,
    second: i64,
    second_of_day: i64,
    millis: i64,
    micros: i64,
    afternoon: i64,
    before_christ: i64,
    zone_sign: i64,
    zone_hours: i64,
    zone_minutes: i64,
    has_short_year: bool,
    has_twelve_hours: bool,
    has_iso_weeks: Option<bool>,
    /// The digits of `FF1` to `FF6`.
    precision: Option<u32>,
}

struct Reader<'a> {
    text: &'a str,
    rest: &'a str,
    parts: Parts,
}

fn malformed(message: impl Into<String>) -> SqlError {
    SqlState::InvalidDatetimeFormat.error(message)
}

fn out_of_range(text: &str) -> SqlError {
    SqlState::DatetimeOverflow.error(format!("date/time field value out of range: \"{}\"", excerpt(text)))
}

/// Unless the template has `FX`, blanks around a field are passed over, and a separator may be missing.
pub(super) fn read(text: &str, pieces: &[Piece]) -> Result<Read> {
    let mut reader = Reader { text, rest: text, parts: Parts::default() };
    // How many characters have been passed over that no piece has stood for.
    let (mut is_exact, mut surplus) = (false, 0);
    for (place, piece) in pieces.iter().enumerate() {
        if reader.rest.is_empty() {
            break;
        }
        is_exact |= matches!(piece, Piece::Field(Field { pattern: "FX", .. }));
        if !is_exact && (place == 0 || matches!(piece, Piece::Field(_))) {
            surplus += reader.skip_blanks();
        }
        match piece {
            Piece::Field(field) => {
                reader.field(field, pieces.get(place + 1), surplus > 0)?;
                if !is_exact {
                    surplus = reader.skip_blanks();
                }
            }
            Piece::Separator(_) if !is_exact && !reader.rest.starts_with(is_separator) => surplus -= 1,
            Piece::Literal(_) if !is_exact && surplus > 0 => surplus -= 1,
            _ => reader.skip(1),
        }
    }
    reader.parts.finish(text)
}

fn is_name(pattern: &str) -> bool {
    ["MONTH", "MON", "DAY", "DY", "RM", "AM", "PM", "AD", "BC", "FX", "TZ", "TZH", "OF"].contains(&pattern)
        || pattern.ends_with('.')
}

impl Reader<'_> {
    fn skip_blanks(&mut self) -> isize {
        let before = self.rest.len();
        self.rest = self.rest.trim_start_matches(is_blank);
        (before - self.rest.len()) as isize
    }

    fn skip(&mut self, count: i64) {
        self.rest = &self.rest[crate::functions::text::offset(self.rest, count)..];
    }

    fn invalid(&self, pattern: &str) -> SqlError {
        malformed(format!("invalid value \"{}\" for \"{pattern}\"", excerpt(self.rest)))
    }

    /// The place of the longest of these words that the text goes on with.
    fn word(&mut self, words: &[&str], pattern: &str) -> Result<i64> {
        let fits = |word: &str| self.rest.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        let found = (0..).zip(words).filter(|(_, word)| fits(word)).max_by_key(|(_, word)| word.len());
        let (place, word) = found.ok_or_else(|| self.invalid(pattern))?;
        self.rest = &self.rest[word.len()..];
        Ok(place)
    }

    /// A number of exactly `width` characters, or of as many as there are, and how many characters it took.
    fn number(&mut self, width: Option<usize>, pattern: &str) -> Result<(i64, usize)> {
        let blanks = self.skip_blanks() as usize;
        let sign = usize::from(self.rest.starts_with(['+', '-']));
        let length = sign + self.rest[sign..].bytes().take_while(u8::is_ascii_digit).count();
        let length = width.map_or(length, |width| if length < width { 0 } else { width });
        if length <= sign {
            return Err(self.invalid(pattern));
        }
        let digits;
        (digits, self.rest) = self.rest.split_at(length);
        Ok((digits.parse::<i32>().map_err(|_| out_of_range(self.text))?.into(), blanks + length))
    }

    fn field(&mut self, field: &Field, next: Option<&Piece>, has_surplus: bool) -> Result<()> {
        let pattern = field.pattern;
        self.note_kind(pattern)?;
        let value = match pattern {
            "FX" => return Ok(()),
            "TZ" | "OF" => return Err(SqlError::unsupported(format!("reading the pattern {pattern}"))),
            "MONTH" => self.word(&MONTH_NAMES, pattern)? + 1,
            "MON" => self.word(&MONTH_NAMES.map(|name| &name[..3]), pattern)? + 1,
            "RM" => self.word(&ROMAN_MONTHS, pattern)? + 1,
            "DAY" => self.word(&DAY_NAMES, pattern)? + 1,
            "DY" => self.word(&DAY_NAMES.map(|name| &name[..3]), pattern)? + 1,
            "AM" | "PM" => self.word(&["AM", "PM"], pattern)?,
            "A.M." | "P.M." => self.word(&["A.M.", "P.M."], pattern)?,
            "AD" | "BC" => self.word(&["AD", "BC"], pattern)?,
            "A.D." | "B.C." => self.word(&["A.D.", "B.C."], pattern)?,
            "Y,YYY" => {
                let thousands = self.number(None, pattern)?.0;
                self.word(&[","], pattern)?;
                let digits = self.rest.bytes().take(3).take_while(u8::is_ascii_digit).count();
                thousands * 1000 + self.number(Some(digits), pattern)?.0
            }
            _ => self.numeric_field(field, next, has_surplus)?,
        };
        if field.ordinal.is_some() && !is_name(pattern) {
            self.skip(2);
        }
        let parts = &mut self.parts;
        let part = match pattern {
            "Q" => return Ok(()),
            "CC" => &mut parts.century,
            "MONTH" | "MON" | "RM" | "MM" => &mut parts.month,
            "DD" => &mut parts.day,
            "DDD" | "IDDD" => &mut parts.day_of_year,
            "WW" | "IW" => &mut parts.week,
            "W" => &mut parts.week_of_month,
            "DAY" | "DY" | "D" | "ID" => &mut parts.weekday,
            "J" => &mut parts.julian_day,
            "HH" | "HH12" | "HH24" => &mut parts.hour,
            "MI" => &mut parts.minute,
            "SS" => &mut parts.second,
            "SSSS" | "SSSSS" => &mut parts.second_of_day,
            "MS" => &mut parts.millis,
            "AM" | "PM" | "A.M." | "P.M." => &mut parts.afternoon,
            "AD" | "BC" | "A.D." | "B.C." => &mut parts.before_christ,
            "TZH" => &mut parts.zone_hours,
            "TZM" => &mut parts.zone_minutes,
            _ if pattern.starts_with(['Y', 'I']) => &mut parts.year,
            _ => &mut parts.micros,
        };
        match std::mem::replace(part, value) {
            earlier if earlier != 0 && earlier != value => {
                Err(malformed(format!("conflicting values for \"{pattern}\"")))
            }
            _ => Ok(()),
        }
    }

    /// What a pattern says of the others.
    fn note_kind(&mut self, pattern: &str) -> Result<()> {
        let is_iso = pattern.starts_with('I');
        let is_gregorian =
            pattern.starts_with(['Y', 'W']) || ["D", "DD", "DDD", "MM", "MON", "MONTH", "RM"].contains(&pattern);
        if (is_iso || is_gregorian) && self.parts.has_iso_weeks.replace(is_iso) == Some(!is_iso) {
            return Err(malformed("a template cannot mix Gregorian dates and ISO weeks"));
        }
        match pattern {
            "HH" | "HH12" | "AM" | "PM" | "A.M." | "P.M." => self.parts.has_twelve_hours = true,
            "Y" | "YY" | "I" | "IY" => self.parts.has_short_year = true,
            "TZM" if self.parts.zone_sign == 0 => self.parts.zone_sign = 1,
            _ if let Some(digits) = pattern.strip_prefix("FF") => self.parts.precision = digits.parse().ok(),
            _ => {}
        }
        Ok(())
    }

    /// A field has its usual width only if digits follow it.
    fn numeric_field(&mut self, field: &Field, next: Option<&Piece>, has_surplus: bool) -> Result<i64> {
        let pattern = field.pattern;
        if pattern == "TZH" {
            // A separator may have taken the minus.
            let was_taken = has_surplus && self.text[..self.text.len() - self.rest.len()].ends_with('-');
            let own = self.rest.chars().next().filter(|sign| "+- ".contains(*sign));
            self.parts.zone_sign = if own.map_or(was_taken, |sign| sign == '-') { -1 } else { 1 };
            self.skip(own.is_some().into());
        }
        let width = match pattern {
            "HH12" | "HH24" | "TZH" | "TZM" => 2,
            "MS" | "IDDD" => 3,
            "US" => 6,
            "ID" => 1,
            _ if pattern.starts_with("FF") => self.parts.precision.unwrap_or(6) as usize,
            _ => pattern.len(),
        };
        let digits_follow = match next {
            Some(Piece::Field(next)) => !is_name(next.pattern),
            Some(Piece::Literal(next)) => next.is_ascii_digit(),
            _ => false,
        };
        let is_fixed = digits_follow && !field.is_bare && field.ordinal.is_none();
        let (number, length) = self.number(is_fixed.then_some(width), pattern)?;
        let as_fraction = |digits: usize| number * 10i64.pow(digits.saturating_sub(length) as u32);
        Ok(match pattern {
            "MS" => as_fraction(3),
            _ if pattern == "US" || pattern.starts_with("FF") => as_fraction(6),
            "ID" if number >= 7 => 1,
            "ID" => number + 1,
            // The nearest year to 2020 that ends so.
            "Y" | "YY" | "YYY" | "I" | "IY" | "IYY" if length < 4 => match number {
                70..100 => number + 1900,
                520.. => number + 1000,
                _ => number + 2000,
            },
            _ => number,
        })
    }
}

impl Parts {
    fn finish(&self, text: &str) -> Result<Read> {
        let or = |own: i64, other: i64| if own == 0 { other } else { own };
        let mut hour = or(self.hour, self.second_of_day / 3600);
        let (minute, second) =
            (or(self.minute, self.second_of_day / 60 % 60), or(self.second, self.second_of_day % 60));
        if self.has_twelve_hours {
            if !(1..=12).contains(&hour) {
                return Err(malformed(format!("hour \"{hour}\" is invalid for the 12-hour clock")));
            }
            hour = hour % 12 + 12 * self.afternoon;
        }
        if self.year == 0
            && self.century == 0
            && (self.day_of_year != 0 || self.week != 0 && self.has_iso_weeks != Some(true))
        {
            return Err(malformed("cannot calculate day of year without year information"));
        }
        let fraction = self.millis * 1000 + self.micros;
        let within = |parts: &[(i64, i64)]| parts.iter().all(|(part, limit)| (0..*limit).contains(part));
        let is_time = within(&[(hour, 24), (minute, 60), (second, 60), (fraction, MICROS_PER_SECOND)]);
        let date = self.date().filter(|_| is_time).ok_or_else(|| out_of_range(text))?;
        if !within(&[(self.zone_hours, 16), (self.zone_minutes, 60)]) {
            let message = format!("time zone displacement out of range: \"{}\"", excerpt(text));
            return Err(SqlState::InvalidTimeZoneDisplacement.error(message));
        }
        let east = self.zone_sign * (self.zone_hours * 60 + self.zone_minutes) * 60;
        Ok(Read {
            date,
            micros: ((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + fraction,
            unit: 10i64.pow(6 - self.precision.unwrap_or(6)),
            zone: (self.zone_sign != 0).then_some(Zone::Fixed(east as i32)),
        })
    }

    fn date(&self) -> Option<Date> {
        let or = |own: i64, other: u32| if own == 0 { other.into() } else { own };
        let year = match (self.year, self.century) {
            _ if self.before_christ != 0 => return None,
            // PostgreSQL's year is 1 BC then, which no date here can have.
            (0, 0) => 1,
            (0, century) => century * 100 - 99,
            (year, century) if century != 0 && self.has_short_year => century * 100 - 99 + (year - 1) % 100,
            (year, _) => year,
        };
        let is_iso = self.has_iso_weeks == Some(true);
        let mut date = if self.julian_day == 0 {
            Date::from_parts(year, 1, 1)?
        } else {
            Date::new(self.julian_day - JULIAN_EPOCH).ok()?
        };
        let year = i64::from(date.parts().0);
        // The first ISO week is the one that has 4 January.
        let first_monday = || {
            Date::from_parts(year, 1, 4).and_then(|fourth| fourth.plus_days(-(fourth.weekday() as i64 + 6) % 7).ok())
        };
        if is_iso && self.week != 0 {
            let after_monday = if self.weekday > 1 { self.weekday - 2 } else { 6 * i64::from(self.weekday != 0) };
            date = first_monday()?.plus_days(7 * (self.week - 1) + after_monday).ok()?;
        }
        let day_of_year = if !is_iso && self.week != 0 { 7 * self.week - 6 } else { self.day_of_year };
        let (year, month, day) = date.parts();
        let (year, month) = (i64::from(year), or(self.month, month));
        let day = if self.week_of_month != 0 { 7 * self.week_of_month - 6 } else { or(self.day, day) };
        if day_of_year == 0 || month > 1 && day > 1 {
            return Date::from_parts(year, month, day);
        } else if is_iso {
            return first_monday()?.plus_days(day_of_year - 1).ok();
        }
        let (own_year, own_month, own_day) = Date::from_parts(year, 1, 1)?.plus_days(day_of_year - 1).ok()?.parts();
        let (month, day) =
            (if month > 1 { month } else { own_month.into() }, if day > 1 { day } else { own_day.into() });
        Date::from_parts(year, month, day).filter(|_| i64::from(own_year) == year)
    }
}
