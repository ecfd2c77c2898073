//! Dates, times of day and timestamps as numbers.

use chrono::{Datelike, NaiveDate};

use super::out_of_range;
use crate::error::Result;
use crate::types::Type;

pub(crate) const MICROS_PER_SECOND: i64 = 1_000_000;
pub(crate) const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
pub(crate) const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
pub(crate) const MICROS_PER_DAY: i64 = 24 * MICROS_PER_HOUR;
/// FileMaker's number for 1970-01-01. Its day 1 is 0001-01-01.
pub(crate) const EPOCH_DAY_NUMBER: i64 = 719_163;
/// PostgreSQL counts from 2000-01-01, which shows in how it rounds.
pub(crate) const SECONDS_TO_2000: i64 = 946_684_800;
/// The Julian day of 1970-01-01.
pub(crate) const JULIAN_EPOCH: i64 = 2_440_588;
/// 0001-01-01 to 9999-12-31.
const DAYS: std::ops::RangeInclusive<i64> = 1 - EPOCH_DAY_NUMBER..=2_932_896;

pub(crate) const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub(crate) const DAY_NAMES: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// Days since 1970-01-01.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Date(pub i32);

/// Microseconds since midnight, up to 24:00:00.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Time(pub i64);

/// Microseconds since 1970-01-01 00:00:00: on the wall clock, or in UTC for an instant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timestamp(pub i64);

impl Date {
    pub fn new(days: i64) -> Result<Self> {
        if DAYS.contains(&days) { Ok(Self(days as i32)) } else { Err(out_of_range(Type::Date)) }
    }

    #[inline]
    pub fn from_parts(year: i64, month: i64, day: i64) -> Option<Self> {
        let [year, month, day] = [year, month, day].map(|part| u32::try_from(part).unwrap_or(0));
        let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let length = [31, 28 + u32::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        if !(1..=9999).contains(&year) || !(1..=*length.get(month.checked_sub(1)? as usize)?).contains(&day) {
            return None;
        }
        // Counted from March, so that a leap day ends its year.
        let (years, months) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
        let days = years * 365 + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 + day - 1;
        Some(Self(days.cast_signed() - 719_468))
    }

    /// Reads exactly the form `2007-03-09`.
    #[inline]
    pub fn of_iso(text: &[u8; 10]) -> Option<Self> {
        let number = |digits: &[u8]| {
            digits
                .iter()
                .try_fold(0, |number, digit| digit.is_ascii_digit().then(|| number * 10 + i64::from(digit - b'0')))
        };
        (text[4] == b'-' && text[7] == b'-').then_some(())?;
        Self::from_parts(number(&text[..4])?, number(&text[5..7])?, number(&text[8..])?)
    }

    pub fn civil(self) -> NaiveDate {
        NaiveDate::from_num_days_from_ce_opt(self.0.saturating_add(EPOCH_DAY_NUMBER as i32)).unwrap_or(NaiveDate::MAX)
    }

    /// Its year, month and day, by arithmetic alone (Neri and Schneider, "Euclidean affine functions").
    #[inline]
    pub fn parts(self) -> (u32, u32, u32) {
        // Days from 0000-03-01, so that a leap day ends its year.
        let quarter_days = self.0.wrapping_add(719_468).cast_unsigned().wrapping_mul(4) | 3;
        let (century, of_century) = (quarter_days / 146_097, (quarter_days % 146_097) | 3);
        let (year, day_of_year) = (100 * century + of_century / 1461, of_century % 1461 / 4);
        let (month, day) = ((2141 * day_of_year + 197_913) >> 16, ((2141 * day_of_year + 197_913) & 0xffff) / 2141 + 1);
        if month > 12 { (year + 1, month - 12, day) } else { (year, month, day) }
    }

    /// 0 for Sunday.
    pub fn weekday(self) -> usize {
        (self.0 + 4).rem_euclid(7) as usize
    }

    pub fn plus_days(self, days: i64) -> Result<Self> {
        Self::new(i64::from(self.0).saturating_add(days))
    }

    /// The same day of a later month. If that month is too short, `rolls_over` goes on into the next.
    pub fn plus_months(self, months: i64, rolls_over: bool) -> Result<Self> {
        let civil = self.civil();
        let target = i64::from(civil.year()) * 12 + i64::from(civil.month0()) + months;
        let first = Self::from_parts(target.div_euclid(12), target.rem_euclid(12) + 1, 1);
        let first = first.ok_or_else(|| out_of_range(Type::Date))?;
        let last_day = if rolls_over { 31 } else { first.civil().num_days_in_month().into() };
        first.plus_days(i64::from(civil.day().min(last_day)) - 1)
    }

    pub fn midnight(self) -> Timestamp {
        Timestamp(i64::from(self.0) * MICROS_PER_DAY)
    }
}

impl Time {
    pub fn new(micros: i64) -> Result<Self> {
        let hint = "A TIME holds a time of day. Use INTERVAL for a duration.";
        if (0..=MICROS_PER_DAY).contains(&micros) { Ok(Self(micros)) } else { Err(out_of_range(Type::Time).hint(hint)) }
    }
}

impl Timestamp {
    pub fn new(micros: i64) -> Result<Self> {
        let days = micros.div_euclid(MICROS_PER_DAY);
        if DAYS.contains(&days) { Ok(Self(micros)) } else { Err(out_of_range(Type::Timestamp)) }
    }

    pub fn date(self) -> Date {
        Date(self.0.div_euclid(MICROS_PER_DAY) as i32)
    }

    pub fn time(self) -> Time {
        Time(self.0.rem_euclid(MICROS_PER_DAY))
    }

    /// Rounded to a multiple of `unit` microseconds. As in PostgreSQL, halves go away from the year 2000.
    pub fn rounded(self, unit: i64) -> Result<Self> {
        let half = if self.0 < SECONDS_TO_2000 * MICROS_PER_SECOND { (unit - 1) / 2 } else { unit / 2 };
        Self::new((self.0 + half).div_euclid(unit) * unit)
    }

    pub fn plus_micros(self, micros: i64) -> Result<Self> {
        Self::new(self.0.saturating_add(micros))
    }
}

fn write_two_digits(value: u64, out: &mut Vec<u8>) {
    if value < 100 {
        out.extend_from_slice(&[b'0' + (value / 10) as u8, b'0' + (value % 10) as u8]);
    } else {
        out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
    }
}

pub(crate) fn write_date(date: Date, out: &mut Vec<u8>) {
    let (year, month, day) = date.parts();
    let digit = |value: u32| b'0' + (value % 10) as u8;
    // A time zone can push the last instant into a fifth digit.
    out.extend((year > 9999).then(|| digit(year / 10_000)));
    let [y1, y2, y3, y4, m1, m2, d1, d2] =
        [year / 1000, year / 100, year / 10, year, month / 10, month, day / 10, day].map(digit);
    out.extend_from_slice(&[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2]);
}

/// Appends `25:00:00.5`.
pub(crate) fn write_clock(micros: u64, out: &mut Vec<u8>) {
    let (seconds, fraction) = (micros / 1_000_000, micros % 1_000_000);
    write_two_digits(seconds / 3600, out);
    for part in [seconds / 60 % 60, seconds % 60] {
        out.push(b':');
        write_two_digits(part, out);
    }
    if fraction > 0 {
        out.push(b'.');
        let mut digits = itoa::Buffer::new();
        out.extend_from_slice(digits.format(1_000_000 + fraction)[1..].trim_end_matches('0').as_bytes());
    }
}

pub(crate) fn write_timestamp(timestamp: Timestamp, out: &mut Vec<u8>) {
    write_date(timestamp.date(), out);
    out.push(b' ');
    write_clock(timestamp.time().0.unsigned_abs(), out);
}

pub(crate) fn write_instant(instant: Timestamp, seconds_east: i32, out: &mut Vec<u8>) {
    let (clock, start) = (Timestamp(instant.0 + i64::from(seconds_east) * MICROS_PER_SECOND), out.len());
    write_timestamp(clock, out);
    write_offset(seconds_east, out);
    // A time zone can pull the first instant into the year before year 1.
    if i64::from(clock.date().0) < *DAYS.start() {
        out[start + 3] = b'1';
        out.extend_from_slice(b" BC");
    }
}

/// Appends `+02` or `-03:30`.
fn write_offset(seconds_east: i32, out: &mut Vec<u8>) {
    let seconds = u64::from(seconds_east.unsigned_abs());
    out.push(if seconds_east < 0 { b'-' } else { b'+' });
    write_two_digits(seconds / 3600, out);
    for (part, needed) in [(seconds / 60 % 60, seconds % 3600 > 0), (seconds % 60, seconds % 60 > 0)] {
        if needed {
            out.push(b':');
            write_two_digits(part, out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_date_has_the_parts_that_chrono_gives() {
        for date in (DAYS.start() - 1..=DAYS.end() + 1).map(|days| Date(days as i32)) {
            let civil = date.civil();
            assert_eq!(date.parts(), (civil.year() as u32, civil.month(), civil.day()));
            let (year, month, day) = (civil.year().into(), civil.month().into(), i64::from(civil.day()));
            assert_eq!(Date::from_parts(year, month, day), Date::new(date.0.into()).ok());
            assert!(civil.with_day(civil.day() + 1).is_some() || Date::from_parts(year, month, day + 1).is_none());
        }
    }
}
