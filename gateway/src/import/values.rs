//! Numbers, dates and times as people type them.

use std::borrow::Cow;
use std::fmt;
use std::iter::Sum;
use std::ops::Add;

use chrono::{Datelike, NaiveDate};
use clap::ValueEnum;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    Number,
    Date,
    Time,
    Timestamp,
}

impl Kind {
    /// An export has only a container's name or address, which is text.
    pub fn named(name: &str) -> Option<Self> {
        let kinds = [Self::Text, Self::Number, Self::Date, Self::Time, Self::Timestamp];
        kinds
            .into_iter()
            .find(|kind| kind.to_string().eq_ignore_ascii_case(name))
            .or(name.eq_ignore_ascii_case("container").then_some(Self::Text))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum DecimalMark {
    #[value(alias = ".", alias = "dot")]
    Point,
    #[value(alias = ",")]
    Comma,
}

impl DecimalMark {
    pub fn other(self) -> Self {
        if self == Self::Point { Self::Comma } else { Self::Point }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum LineBreak {
    Lf,
    Cr,
}

/// The Japanese, Chinese and Korean words for AM and PM, which stand before the time.
const HALVES_OF_DAY: [(&str, &str); 6] =
    [("午前", "AM"), ("午後", "PM"), ("上午", "AM"), ("下午", "PM"), ("오전", "AM"), ("오후", "PM")];

/// A number, date or time of East Asia, in the form that the readers below know.
pub(super) fn in_western_form(text: &str) -> Cow<'_, str> {
    let text = in_half_width(text);
    if text.is_ascii() || !text.contains(':') {
        return text;
    }
    let moved = HALVES_OF_DAY.iter().find_map(|(word, half)| {
        let (before, after) = text.split_once(word)?;
        let clock = format!("{} {}", before.trim_end(), after.trim_start());
        Some(format!("{} {half}", clock.trim()))
    });
    moved.map_or(text, Cow::Owned)
}

/// East Asian keyboards type digits and signs in full width, as `１２．５`.
fn in_half_width(text: &str) -> Cow<'_, str> {
    let narrow = |letter: char| match letter {
        '＋'..='：' => char::from_u32(u32::from(letter) + u32::from('0') - u32::from('０')).unwrap_or(letter),
        _ => letter,
    };
    if text.is_ascii() || !text.contains(|letter| ('０'..='９').contains(&letter)) {
        text.into()
    } else {
        text.chars().map(narrow).collect()
    }
}

/// Whether it is what people type for a value that they do not have.
pub(super) fn is_placeholder(text: &str) -> bool {
    ["n/a", "#n/a", "n.a.", "na", "-", "–", "none", "null", "tbd", "unknown"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(text))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum DateOrder {
    Mdy,
    Dmy,
    Ymd,
}

impl DateOrder {
    /// That of a pattern such as `M/d/yyyy` or `D.m.yyyy`.
    pub fn of_pattern(pattern: &str) -> Option<Self> {
        match pattern.trim().chars().next()?.to_ascii_lowercase() {
            'm' => Some(Self::Mdy),
            'd' => Some(Self::Dmy),
            'y' => Some(Self::Ymd),
            _ => None,
        }
    }
}

/// How many values only the first, and only the second, of two conventions can read: the point and the comma, or the
/// month first and the day first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) struct Votes(pub u64, pub u64);

impl Votes {
    pub fn total(self) -> u64 {
        self.0 + self.1
    }

    pub fn minority(self) -> u64 {
        self.0.min(self.1)
    }

    /// Whether the first has more, unless they are even.
    pub fn majority(self) -> Option<bool> {
        (self.0 != self.1).then_some(self.0 > self.1)
    }

    pub fn unanimous(self) -> Option<bool> {
        self.majority().filter(|_| self.minority() == 0)
    }
}

impl Add for Votes {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl Sum for Votes {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), Add::add)
    }
}

/// An exact number. `digits` has no zeros in front.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Number {
    is_negative: bool,
    digits: String,
    pub scale: usize,
    pub currency: Option<char>,
    /// Whether its form is as likely that of a code or a telephone number: `00123`, `+47`, `12E3`, `555 123`, an IP address.
    pub looks_like_a_code: bool,
}

const CURRENCIES: [char; 5] = ['$', '€', '£', '¥', '￥'];
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];
/// FileMaker's own numbers go no further.
const LARGEST_EXPONENT: i32 = 400;

impl Number {
    pub fn read(text: &str, mark: DecimalMark) -> Option<Self> {
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            let (digits, looks_like_a_code) =
                (text.trim_start_matches('0').to_owned(), text.len() > 1 && text.starts_with('0'));
            return (!text.is_empty()).then_some(Self {
                is_negative: false,
                digits,
                scale: 0,
                currency: None,
                looks_like_a_code,
            });
        }
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let (mut rest, mut signs, mut currency) =
            (bracketed.unwrap_or(text), Vec::from_iter(bracketed.map(|_| '(')), None);
        while let Some(first) = rest
            .chars()
            .next()
            .filter(|first| "+-−".contains(*first) || currency.is_none() && CURRENCIES.contains(first))
        {
            if CURRENCIES.contains(&first) {
                currency = Some(first)
            } else {
                signs.push(first)
            }
            rest = rest[first.len_utf8()..].trim_start();
        }
        // One of FileMaker's formats for money. A whole number with a dash behind it is more often a code.
        if let Some(before) = rest.strip_suffix('-').filter(|before| before.contains(['.', ','])) {
            signs.push('-');
            rest = before;
        }
        if let Some(before) = rest.strip_suffix(CURRENCIES).filter(|_| currency.is_none()) {
            (currency, rest) = (rest.chars().last(), before.trim_end());
        }
        let (mantissa, exponent) =
            rest.split_once(['e', 'E']).map_or((rest, None), |(mantissa, exponent)| (mantissa, Some(exponent)));
        let (point, group) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = mantissa.split_once(point).unwrap_or((mantissa, ""));
        let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        let mut groups = whole.split(|letter| letter == group || GROUP_MARKS.contains(&letter));
        let mut digits = groups.next().filter(|first| is_digits(first))?.to_owned();
        let may_be_grouped = (1..=3).contains(&digits.len()) && !digits.starts_with('0');
        for group in groups {
            digits += Some(group).filter(|group| may_be_grouped && group.len() == 3 && is_digits(group))?;
        }
        if signs.len() > 1 || !is_digits(fraction) || digits.len() + fraction.len() == 0 {
            return None;
        }
        let is_bare = fraction.is_empty() && currency.is_none();
        let is_address = whole.split('.').count() == 4 && whole.split('.').all(|part| part.parse::<u8>().is_ok());
        let looks_like_a_code = digits.len() > 1 && digits.starts_with('0')
            || is_bare && is_address
            || is_bare
                && (signs == ['+'] || signs == ['('] || mantissa.ends_with(point) || whole.contains([' ', '\'', '’']))
            || is_bare && exponent.is_some_and(is_digits);
        let shift = exponent.map_or(Some(0), |exponent| {
            exponent.parse::<i32>().ok().filter(|power| power.unsigned_abs() <= LARGEST_EXPONENT as u32)
        })?;
        let scale = fraction.len() as i64 - i64::from(shift);
        digits =
            format!("{digits}{fraction}{}", "0".repeat((-scale).max(0) as usize)).trim_start_matches('0').to_owned();
        let is_negative = signs.first().is_some_and(|sign| *sign != '+');
        Some(Self { is_negative, digits, scale: scale.max(0) as usize, currency, looks_like_a_code })
    }

    pub fn is_negative(&self) -> bool {
        self.is_negative && !self.digits.is_empty()
    }

    pub fn whole_digits(&self) -> usize {
        self.digits.len().saturating_sub(self.scale)
    }

    /// The same number, without zeros at the end of its fraction.
    pub fn trimmed(mut self) -> Self {
        while self.scale > 0 && (self.digits.is_empty() || self.digits.ends_with('0')) {
            self.digits.pop();
            self.scale -= 1;
        }
        self
    }

    /// The places that it has without zeros at the end of its fraction.
    pub fn needed_scale(&self) -> usize {
        let zeros = if self.digits.is_empty() { self.scale } else { self.digits.len() - self.significant_digits() };
        self.scale.saturating_sub(zeros)
    }

    pub fn significant_digits(&self) -> usize {
        self.digits.trim_end_matches('0').len()
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (whole, fraction) = self.digits.split_at(self.whole_digits());
        write!(f, "{}{}", if self.is_negative { "-" } else { "" }, if whole.is_empty() { "0" } else { whole })?;
        if self.scale == 0 { Ok(()) } else { write!(f, ".{fraction:0>width$}", width = self.scale) }
    }
}

const MICROS_PER_SECOND: i64 = 1_000_000;
const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;

/// FileMaker's time: a duration, in microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Time(pub i64);

fn whole_number(digits: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<i64> {
    (lengths.contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| digits.parse().ok())?
}

impl Time {
    pub fn read(text: &str) -> Option<Self> {
        let (clock, half) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let (sign, clock) = clock.trim_end().strip_prefix('-').map_or((1, clock.trim_end()), |rest| (-1, rest));
        let (hour, rest) = clock.split_once(':').or((!half.is_empty()).then_some((clock, "00")))?;
        let (minute, rest) = rest.split_once(':').unwrap_or((rest, "00"));
        let (second, fraction) = rest.split_once(['.', ',']).unwrap_or((rest, ""));
        let (hour, minute, second) =
            (whole_number(hour, 1..=6)?, whole_number(minute, 2..=2)?, whole_number(second, 2..=2)?);
        let micros = whole_number(&format!("{:0<6}", fraction.trim_end_matches('0')), 6..=6)?;
        let hour = match half.replace('.', "").to_ascii_lowercase().as_str() {
            "" => hour,
            "am" if hour <= 12 && sign > 0 => hour % 12,
            "pm" if hour <= 12 && sign > 0 => hour % 12 + 12,
            _ => return None,
        };
        (minute < 60 && second < 60)
            .then_some(Self(sign * (((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + micros)))
    }

    /// `14.05.30`, as Finnish and older Italian systems write it. Without `may_lack_seconds`, `14.05` is no time.
    pub fn read_dotted(text: &str, may_lack_seconds: bool) -> Option<Self> {
        let (clock, half) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let has_enough = clock.matches('.').count() >= if may_lack_seconds || !half.is_empty() { 1 } else { 2 };
        has_enough.then(|| Self::read(&(clock.replacen('.', ":", 2) + half)))?
    }

    pub fn is_of_day(self) -> bool {
        (0..MICROS_PER_DAY).contains(&self.0)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seconds, micros) = (self.0.abs() / MICROS_PER_SECOND, self.0.abs() % MICROS_PER_SECOND);
        write!(
            f,
            "{}{:02}:{:02}:{:02}",
            if self.0 < 0 { "-" } else { "" },
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        )?;
        if micros == 0 { Ok(()) } else { write!(f, ".{micros:06}") }
    }
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Most are abbreviated as the English ones are, so a column of them would otherwise be read in part.
const GERMAN_MONTHS: [&str; 12] = [
    "januar",
    "februar",
    "märz",
    "april",
    "mai",
    "juni",
    "juli",
    "august",
    "september",
    "oktober",
    "november",
    "dezember",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

fn place_among(names: &[&str], word: &str) -> Option<usize> {
    names.iter().position(|name| {
        word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    })
}

/// The three parts of a date, not yet put in order, and the time behind them.
pub(super) struct Dated<'a> {
    parts: [&'a str; 3],
    pub time: Option<Time>,
}

impl<'a> Dated<'a> {
    pub fn read(text: &'a str) -> Option<Self> {
        let (date, time) = match text.find(':') {
            Some(colon) => {
                let (date, time) = text.split_at(text[..colon].rfind([' ', 'T'])?);
                (date, Some(Time::read(&time[1..]).filter(|time| time.is_of_day())?))
            }
            None => {
                // The time may have dots too, and AM or PM behind it.
                let dotted = |(blank, _): (usize, _)| {
                    let time = Time::read_dotted(&text[blank + 1..], true).filter(|time| time.is_of_day())?;
                    Some((&text[..blank], Some(time))).filter(|(date, _)| date.contains(char::is_numeric))
                };
                text.rmatch_indices(' ').take(2).filter_map(dotted).last().unwrap_or((text, None))
            }
        };
        let mut words = date
            .split(['/', '-', '.', ',', ' ', '年', '月', '日', '년', '월', '일'])
            .filter(|word| !word.is_empty())
            .skip_while(|word| place_among(&WEEKDAYS, word).is_some());
        let (parts, None) = ([words.next()?, words.next()?, words.next()?], words.next()) else { return None };
        // Without a month's name, one kind of separator stands between the parts. `1.2.10` is more often a version.
        let has_name = parts.iter().any(|part| part.starts_with(char::is_alphabetic));
        let has_year = parts.iter().any(|part| part.len() == 4);
        // Korea and Hungary write `2020. 3. 4.`
        let date = date.strip_suffix('.').filter(|_| parts[0].len() == 4).unwrap_or(date);
        let is_separated = |separator: &char| {
            date.matches(*separator).count() == 2
                && (has_year || *separator == '/' || parts.iter().all(|part| part.len() == 2))
        };
        let is_asian = parts[0].len() == 4 && date.contains(['年', '년']);
        (has_name || is_asian || ['/', '-', '.'].iter().any(is_separated)).then_some(Self { parts, time })
    }

    pub fn has_short_year(&self) -> bool {
        self.parts.iter().all(|part| part.len() != 4 || part.starts_with(char::is_alphabetic))
    }

    pub fn may_start_with_short_year(&self) -> bool {
        self.parts[0].len() == 2 && self.parts.iter().all(|part| part.len() <= 2) && self.date(DateOrder::Ymd).is_some()
    }

    /// The first and the last part, if they are numbers.
    pub fn ends(&self) -> Option<[i64; 2]> {
        Some([whole_number(self.parts[0], 1..=4)?, whole_number(self.parts[2], 1..=4)?])
    }

    pub fn is_padded(&self) -> bool {
        self.parts.iter().all(|part| part.len() > 1)
    }

    /// The order is needed only where the text does not show it.
    pub fn date(&self, order: DateOrder) -> Option<NaiveDate> {
        let [a, b, c] = self.parts;
        let is_name = |part: &str| part.starts_with(char::is_alphabetic);
        let (year, month, day) = match order {
            _ if is_name(a) => (c, a, b),
            _ if a.len() == 4 => (a, b, c),
            DateOrder::Ymd if c.len() <= 2 => (a, b, c),
            _ if is_name(b) => (c, b, a),
            DateOrder::Mdy => (c, a, b),
            DateOrder::Dmy => (c, b, a),
            DateOrder::Ymd => return None,
        };
        let month = place_among(&MONTHS, month)
            .or_else(|| place_among(&GERMAN_MONTHS, month))
            .map(|place| place as i64 + 1)
            .or_else(|| whole_number(month, 1..=2))?;
        // As in FileMaker, a short year is one from 69 back to 30 ahead.
        let earliest = || i64::from(chrono::Utc::now().year()) - 69;
        let year = whole_number(year, 4..=4)
            .or_else(|| whole_number(year, 2..=2).map(|short| earliest() + (short - earliest()).rem_euclid(100)))?;
        NaiveDate::from_ymd_opt(year as i32, month as u32, whole_number(day, 1..=2)? as u32).filter(|_| year > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_every_digit() {
        let read = |text, mark| Number::read(text, mark).map(|number| number.to_string());
        let with_point = [
            (".5", "0.5"),
            ("-.002", "-0.002"),
            ("$1,234.50", "1234.50"),
            ("($7)", "-7"),
            ("1.5E+10", "15000000000"),
            ("1e-3", "0.001"),
            ("007", "7"),
            ("7.25-", "-7.25"),
        ];
        for (text, plain) in with_point {
            assert_eq!(read(text, DecimalMark::Point).as_deref(), Some(plain));
        }
        assert_eq!(read("1.234,50 €", DecimalMark::Comma).as_deref(), Some("1234.50"));
        for text in ["", "-", ".", "2.75", "0.123", "1,2,3", "--1", "1e", "12abc", "1e999", "$1€"] {
            assert_eq!(read(text, DecimalMark::Comma), None, "{text}");
        }
    }

    #[test]
    fn times_and_dates() {
        let time = |text| Time::read(text).map(|time| time.to_string());
        assert_eq!(
            ["12:05 AM", "12:05pm", "-1:00:00", "26:01:00.25"].map(|text| time(text).unwrap()),
            ["00:05:00", "12:05:00", "-01:00:00", "26:01:00.250000"]
        );
        assert_eq!(["1:2", "13:00 PM", "1:60", "1:02:03.1234567"].map(time), [None, None, None, None]);
        let date = |text| Some(Dated::read(text)?.date(DateOrder::Dmy)?.to_string());
        for text in ["4.3.2020", "2020-03-04T01:02", "Wednesday, March 4, 2020", "4-Mar-2020 1:02 PM"] {
            assert_eq!(date(text).as_deref(), Some("2020-03-04"), "{text}");
        }
        assert_eq!(["30/2/2020", "1.2.10", "1 2 2020", "2020-03-04T01:02Z"].map(date), [None, None, None, None]);
    }
}
