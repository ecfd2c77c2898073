//! PostgreSQL's reading of dates and times, in which the fields may come in nearly any order.

use super::Zone;
use super::calendar::{Date, JULIAN_EPOCH, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use super::temporal_fields::{self as fields, Flaw, Kind, fraction_in_micros, month_named, whole, whole_and_fraction};
use super::zone::parse_offset;
use crate::context::DateOrder;

/// What the text gives, each part at most once.
#[derive(Default)]
pub(super) struct Reader {
    order: DateOrder,
    /// Whether a bare number is a time of day.
    wants_time: bool,
    year: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    has_short_year: bool,
    has_month_name: bool,
    /// The hour, and the microseconds after it.
    clock: Option<(i64, i64)>,
    is_afternoon: Option<bool>,
    is_before_christ: Option<bool>,
    weekday: Option<()>,
    pub zone: Option<Zone>,
}

fn once<T>(part: &mut Option<T>, value: T) -> Result<(), Flaw> {
    part.replace(value).map_or(Ok(()), |_| Err(Flaw::Syntax))
}

impl Reader {
    pub fn read(text: &str, order: DateOrder, wants_time: bool) -> Result<Self, Flaw> {
        let text = fields::normalized(text);
        let (fields, mut reader) = (fields::split(&text)?, Self { order, wants_time, ..Self::default() });
        let starts_with_date = matches!(fields[..], [_, (Kind::Clock, _), ..] | [_, .., (Kind::Joined, _)]);
        let mut fields = fields.into_iter().enumerate();
        while let Some((place, (kind, field))) = fields.next() {
            match (kind, field) {
                (Kind::Word, "t") if wants_time || reader.has_date() => match fields.next() {
                    Some((_, (Kind::Clock, clock))) => once(&mut reader.clock, fields::clock(clock)?)?,
                    Some((_, (Kind::Number | Kind::Joined, packed))) => reader.packed_clock(packed)?,
                    _ => return Err(Flaw::Syntax),
                },
                (Kind::Word, "j" | "jd" | "julian") => reader.julian_day(fields.next().ok_or(Flaw::Syntax)?.1.1)?,
                (Kind::Word, _) => reader.word(field)?,
                (Kind::Clock, _) => once(&mut reader.clock, fields::clock(field)?)?,
                (Kind::Signed, _) => reader.offset(field)?,
                (Kind::Joined, _) if wants_time && place == 0 && starts_with_date => reader.joined_date(field)?,
                (Kind::Joined, _) if !wants_time && !reader.has_month_and_day() => reader.joined_date(field)?,
                (Kind::Joined, _) if field.starts_with(char::is_alphabetic) => {
                    once(&mut reader.zone, Zone::parse(field).map_err(|_| Flaw::UnknownZone)?)?
                }
                (Kind::Joined, _) if !field.contains('-') => return Err(Flaw::Syntax),
                (Kind::Joined, _) => reader.packed_clock(field)?,
                (Kind::Number, _) => reader.number(field)?,
            }
        }
        Ok(reader)
    }

    fn has_month_and_day(&self) -> bool {
        self.day_of_year.is_some() || self.month.is_some() && self.day.is_some()
    }

    fn has_date(&self) -> bool {
        self.year.is_some() && self.has_month_and_day()
    }

    fn set_date(&mut self, [year, month, day]: [i64; 3]) -> Result<(), Flaw> {
        once(&mut self.year, year).and(once(&mut self.month, month)).and(once(&mut self.day, day))
    }

    fn offset(&mut self, field: &str) -> Result<(), Flaw> {
        let flaw = if field[1..].contains(['.', '-']) { Flaw::Syntax } else { Flaw::Offset };
        once(&mut self.zone, Zone::Fixed(parse_offset(field).ok_or(flaw)?))
    }

    fn word(&mut self, word: &str) -> Result<(), Flaw> {
        match word {
            "at" | "on" => Ok(()),
            "am" | "pm" => once(&mut self.is_afternoon, word == "pm"),
            "ad" | "bc" => once(&mut self.is_before_christ, word == "bc"),
            "now" | "today" | "tomorrow" | "yesterday" | "infinity" | "-infinity" => Err(Flaw::Special),
            "allballs" => once(&mut self.clock, (0, 0)).and(once(&mut self.zone, Zone::default())),
            "epoch" if !self.wants_time => self.set_date([1970, 1, 1]).and(self.word("allballs")),
            _ if let Some(zone) = Zone::abbreviated(word) => once(&mut self.zone, zone),
            _ if let Some(month) = month_named(word).filter(|_| !self.wants_time) => {
                // A number that was taken for the month is the day after all.
                if !self.has_month_name && self.day.is_none() {
                    self.day = self.month.take_if(|number| (1..=31).contains(number));
                }
                self.has_month_name = true;
                once(&mut self.month, month)
            }
            _ if fields::is_weekday(word) && !self.wants_time => once(&mut self.weekday, ()),
            _ => once(&mut self.zone, Zone::parse(word).map_err(|_| Flaw::Syntax)?),
        }
    }

    fn julian_day(&mut self, field: &str) -> Result<(), Flaw> {
        let (day, fraction) = whole_and_fraction(field)?;
        let (year, month, day) = Date::new(day - JULIAN_EPOCH).map_err(|_| Flaw::OutOfRange)?.parts();
        if field.contains('.') {
            let micros = (fraction * MICROS_PER_DAY as f64) as i64;
            once(&mut self.clock, (micros / MICROS_PER_HOUR, micros % MICROS_PER_HOUR))?;
        }
        self.set_date([year, month, day].map(i64::from))
    }

    fn number(&mut self, field: &str) -> Result<(), Flaw> {
        if self.wants_time || self.has_date() {
            self.packed_clock(field)
        } else if field.contains('.') {
            let has_none = self.year.or(self.month).or(self.day).is_none();
            if has_none { self.joined_date(field) } else { self.packed_clock(field) }
        } else if let Some(year @ 2..) = field.len().checked_sub(4) {
            self.has_short_year = year == 2;
            self.set_date([whole(&field[..year])?, whole(&field[year..year + 2])?, whole(&field[year + 2..])?])
        } else {
            self.date_part(field, self.has_month_name)
        }
    }

    /// `0405` or `040506.7`, perhaps with an offset to the west.
    fn packed_clock(&mut self, field: &str) -> Result<(), Flaw> {
        let (field, offset) = field.split_at(field.find('-').unwrap_or(field.len()));
        if !offset.is_empty() {
            self.offset(offset)?;
        }
        let (digits, fraction) = whole_and_fraction(field)?;
        let (hour, minute, second) = match field.find('.').unwrap_or(field.len()) {
            4 => (digits / 100, digits % 100, 0),
            6 => (digits / 10_000, digits / 100 % 100, digits % 100),
            _ => return Err(Flaw::Syntax),
        };
        if minute > 59 || second > 60 {
            return Err(Flaw::OutOfRange);
        }
        let micros = minute * MICROS_PER_MINUTE + second * MICROS_PER_SECOND + fraction_in_micros(fraction);
        once(&mut self.clock, (hour, micros))
    }

    fn joined_date(&mut self, field: &str) -> Result<(), Flaw> {
        let parts = || field.split(|mark: char| !mark.is_ascii_alphanumeric()).filter(|part| !part.is_empty());
        let (is_word, mut has_name) = (|part: &&str| part.starts_with(char::is_alphabetic), false);
        for name in parts().filter(is_word) {
            has_name = true;
            once(&mut self.month, month_named(name).ok_or(Flaw::Syntax)?)?;
        }
        parts().filter(|part| !is_word(part)).try_for_each(|digits| self.date_part(digits, has_name))?;
        if self.has_date() { Ok(()) } else { Err(Flaw::Syntax) }
    }

    /// A number is the part that its length, the parts before it and the order of dates make it.
    fn date_part(&mut self, digits: &str, has_month_name: bool) -> Result<(), Flaw> {
        let (number, is_long) = (whole(digits)?, digits.len() > 2);
        let is_year = is_long || self.order == DateOrder::Ymd;
        let part = match (self.year, self.month, self.day) {
            _ if self.day_of_year.is_some() => return Err(Flaw::Syntax),
            (Some(_), None, None) if digits.len() == 3 && (1..=366).contains(&number) => &mut self.day_of_year,
            (None, None, None) if !is_year && self.order == DateOrder::Dmy => &mut self.day,
            (None, None, None) if !is_year => &mut self.month,
            (Some(_), None, None) | (None, None, Some(_)) => &mut self.month,
            (None, Some(_), None) if !has_month_name || !is_year => &mut self.day,
            (Some(first), Some(_), None) if has_month_name && is_long && self.has_short_year => {
                (self.day, self.has_short_year) = (Some(first), false);
                &mut self.year
            }
            (Some(_), Some(_), None) => &mut self.day,
            (None, ..) => {
                self.has_short_year = !is_long;
                &mut self.year
            }
            _ => return Err(Flaw::Syntax),
        };
        *part = Some(number);
        Ok(())
    }

    pub fn date(&self) -> Result<Option<Date>, Flaw> {
        let outside = |part: Option<i64>, most| part.is_some_and(|part| !(1..=most).contains(&part));
        if outside(self.month, 12) || outside(self.day, 31) {
            return Err(Flaw::DayOrMonth);
        }
        let Some(year) = self.year.filter(|_| self.has_date()) else { return Ok(None) };
        let year = if self.has_short_year { 1970 + (year - 1970).rem_euclid(100) } else { year };
        let date = Date::from_parts(year, self.month.unwrap_or(1), self.day.unwrap_or(1))
            .and_then(|date| date.plus_days(self.day_of_year.unwrap_or(1) - 1).ok());
        date.filter(|_| self.is_before_christ != Some(true)).map(Some).ok_or(Flaw::OutOfRange)
    }

    pub fn clock(&self) -> Result<Option<i64>, Flaw> {
        let (hour, micros) = self.clock.unwrap_or_default();
        let hour = match self.is_afternoon {
            None if hour <= 24 => hour,
            Some(is_afternoon) if hour <= 12 => hour % 12 + 12 * i64::from(is_afternoon),
            _ => return Err(Flaw::OutOfRange),
        };
        match hour * MICROS_PER_HOUR + micros {
            micros if micros > MICROS_PER_DAY => Err(Flaw::OutOfRange),
            micros => Ok((self.clock.is_some() || !self.wants_time).then_some(micros)),
        }
    }
}
