//! Cutting the text of a date, a time or an interval into the fields that PostgreSQL sees in it.

use super::calendar::{DAY_NAMES, MICROS_PER_SECOND, MONTH_NAMES};
use super::is_blank;

const MAX_FIELDS: usize = 25;

/// Why text is no value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Flaw {
    Syntax,
    OutOfRange,
    /// Out of range, perhaps because day and month are the other way round.
    DayOrMonth,
    Offset,
    UnknownZone,
    /// `now` or `infinity`.
    Special,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// `12` or `1.5`.
    Number,
    /// `12:30:05.5`.
    Clock,
    /// Parts with marks between them: `2020-01-05`, `5.jan.2020` or `europe/rome`.
    Joined,
    /// `+02:00` or `-1.5`.
    Signed,
    Word,
}

pub(super) fn month_named(word: &str) -> Option<i64> {
    let is_named = |name: &&str| name.eq_ignore_ascii_case(word) || name[..3].eq_ignore_ascii_case(word);
    MONTH_NAMES.iter().position(is_named).map(|month| month as i64 + 1).or((word == "sept").then_some(9))
}

pub(super) fn is_weekday(word: &str) -> bool {
    DAY_NAMES.iter().any(|name| name.eq_ignore_ascii_case(word) || name[..3].eq_ignore_ascii_case(word))
        || ["tues", "weds", "thur", "thurs"].contains(&word)
}

/// Whether digits right after the word are a field of their own, as in `t0405` and `1h30m`, and not as in `est5`.
fn stands_alone(word: &str) -> bool {
    ["t", "j", "jd", "julian", "y", "m", "d", "h", "mm", "s", "am", "pm", "ad", "bc", "at", "on", "dst"].contains(&word)
        || month_named(word).is_some()
        || is_weekday(word)
}

/// The text in lower case, less the blanks after a sign.
pub(super) fn normalized(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        if !is_blank(character) || !out.ends_with(['+', '-']) {
            out.push(character.to_ascii_lowercase());
        }
    }
    out
}

/// The fields of [`normalized`] text.
pub(super) fn split(text: &str) -> Result<Vec<(Kind, &str)>, Flaw> {
    let bytes = text.as_bytes();
    let at = |place: usize| bytes.get(place).copied().unwrap_or(0);
    let past = |from: usize, class: fn(&u8) -> bool, marks: &[u8]| {
        from + bytes[from..].iter().take_while(|byte| class(byte) || marks.contains(byte)).count()
    };
    let (digit, letter, either) = (u8::is_ascii_digit, u8::is_ascii_alphabetic, u8::is_ascii_alphanumeric);
    let (mut fields, mut start) = (Vec::new(), 0);
    while start < bytes.len() {
        let (kind, end) = match bytes[start] {
            b'0'..=b'9' => match past(start, digit, b"") {
                end if at(end) == b':' => (Kind::Clock, past(end, digit, b":.")),
                end if !b"-/.".contains(&at(end)) => (Kind::Number, end),
                mark if !digit(&at(mark + 1)) => (Kind::Joined, past(mark, either, &[at(mark)])),
                mark => match past(mark + 1, digit, b"") {
                    end if at(end) == at(mark) => (Kind::Joined, past(end, digit, &[at(mark)])),
                    end => (if at(mark) == b'.' { Kind::Number } else { Kind::Joined }, end),
                },
            },
            b'.' => (Kind::Number, past(start + 1, digit, b"")),
            b'a'..=b'z' => {
                let end = past(start, letter, b"");
                let is_joined = b"-/.".contains(&at(end))
                    || matches!(at(end), b'+' | b'0'..=b'9') && !stands_alone(&text[start..end]);
                if is_joined { (Kind::Joined, past(end, either, b"+-/_.:")) } else { (Kind::Word, end) }
            }
            b'+' | b'-' if digit(&at(start + 1)) => (Kind::Signed, past(start + 1, digit, b":.-")),
            b'+' | b'-' if letter(&at(start + 1)) => (Kind::Word, past(start + 1, letter, b"")),
            b'+' | b'-' => return Err(Flaw::Syntax),
            other if other.is_ascii_punctuation() || is_blank(other.into()) => {
                start += 1;
                continue;
            }
            _ => return Err(Flaw::Syntax),
        };
        if fields.len() == MAX_FIELDS {
            return Err(Flaw::Syntax);
        }
        fields.push((kind, &text[start..end]));
        start = end;
    }
    Ok(fields)
}

/// Digits, of which none at all mean 0.
pub(super) fn whole(digits: &str) -> Result<i64, Flaw> {
    digits.bytes().try_fold(0i64, |sum, digit| match digit {
        b'0'..=b'9' => {
            sum.checked_mul(10).and_then(|sum| sum.checked_add((digit - b'0').into())).ok_or(Flaw::OutOfRange)
        }
        _ => Err(Flaw::Syntax),
    })
}

/// A number without a sign, as its whole part and its fraction.
pub(super) fn whole_and_fraction(text: &str) -> Result<(i64, f64), Flaw> {
    let (digits, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    Ok((whole(digits)?, if fraction.len() > 1 { fraction.parse().map_err(|_| Flaw::Syntax)? } else { 0.0 }))
}

pub(super) fn fraction_in_micros(fraction: f64) -> i64 {
    (fraction * 1e6).round_ties_even() as i64
}

/// The hours of a clock, and the rest in microseconds. `1:30` has hours and minutes, but `1:30.5` minutes and seconds.
pub(super) fn clock(text: &str) -> Result<(i64, i64), Flaw> {
    let (first, rest) = text.split_once(':').ok_or(Flaw::Syntax)?;
    let (hours, minutes, seconds) = match rest.split_once(':') {
        Some((minutes, seconds)) => (first, minutes, seconds),
        None if rest.contains('.') => ("", first, rest),
        None => (first, rest, ""),
    };
    let (hours, minutes, (seconds, fraction)) = (whole(hours)?, whole(minutes)?, whole_and_fraction(seconds)?);
    if minutes > 59 || seconds > 60 {
        return Err(Flaw::OutOfRange);
    }
    Ok((hours, (minutes * 60 + seconds) * MICROS_PER_SECOND + fraction_in_micros(fraction)))
}
