//! Time zones.

use chrono::{DateTime, Datelike, NaiveDateTime, Offset, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};

use super::calendar::{MICROS_PER_DAY, MICROS_PER_SECOND, Timestamp};
use crate::error::{Result, SqlState};

/// A rule for the offset from UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Zone {
    /// This many seconds east.
    Fixed(i32),
    /// A zone of the IANA database.
    Named(Tz),
}

impl Default for Zone {
    fn default() -> Self {
        Self::Fixed(0)
    }
}

/// The common ones of PostgreSQL's abbreviations, with their minutes east.
#[rustfmt::skip]
const ABBREVIATIONS: &[(&str, i32)] = &[
    ("HST", -600), ("AKST", -540), ("AKDT", -480), ("PST", -480), ("PDT", -420), ("MST", -420), ("MDT", -360),
    ("CST", -360), ("CDT", -300), ("EST", -300), ("EDT", -240), ("AST", -240), ("ADT", -180), ("WET", 0), ("BST", 60),
    ("CET", 60), ("MET", 60), ("CEST", 120), ("MEST", 120), ("EET", 120), ("IST", 120), ("SAST", 120), ("EEST", 180),
    ("HKT", 480), ("AWST", 480), ("JST", 540), ("KST", 540), ("ACST", 570), ("AEST", 600), ("ACDT", 630),
    ("AEDT", 660), ("NZST", 720), ("NZDT", 780),
];
/// chrono-tz lists the changes of the clocks up to this year.
const LAST_LISTED_YEAR: i32 = 2099;

/// The same day of a listed year that has the same calendar.
fn within_listed_years(utc: NaiveDateTime) -> NaiveDateTime {
    let calendar = |day: NaiveDateTime| (day.date().leap_year(), day.weekday());
    let mut others = (LAST_LISTED_YEAR - 27..=LAST_LISTED_YEAR).filter_map(|year| utc.with_year(year));
    let is_later = utc.year() > LAST_LISTED_YEAR;
    is_later.then(|| others.find(|other| calendar(*other) == calendar(utc))).flatten().unwrap_or(utc)
}

impl Zone {
    /// A zone in a value or after AT TIME ZONE, where an abbreviation goes first: `CET` has no summer time there.
    pub(crate) fn in_value(name: &str) -> Result<Self> {
        let abbreviation = ABBREVIATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        abbreviation.map_or_else(|| Self::parse(name), |(_, minutes)| Ok(Self::Fixed(minutes * 60)))
    }

    /// Reads an IANA name in any case, or a POSIX offset such as `UTC-2`, whose sign counts westwards.
    pub fn parse(name: &str) -> Result<Self> {
        if ["utc", "z", "gmt", "etc/utc"].iter().any(|utc| utc.eq_ignore_ascii_case(name)) {
            return Ok(Self::Fixed(0));
        }
        let named =
            name.parse().ok().or_else(|| TZ_VARIANTS.iter().copied().find(|tz| tz.name().eq_ignore_ascii_case(name)));
        let posix = || parse_offset(name.trim_start_matches(|letter: char| letter.is_ascii_alphabetic()));
        let zone = named.map(Self::Named).or_else(|| posix().map(|west| Self::Fixed(-west)));
        zone.ok_or_else(|| SqlState::InvalidParameterValue.error(format!("time zone \"{name}\" not recognized")))
    }

    /// Seconds east of UTC at an instant.
    pub(crate) fn offset_at(self, instant: Timestamp) -> i32 {
        match self {
            Self::Fixed(offset) => offset,
            Self::Named(zone) => DateTime::from_timestamp_micros(instant.0).map_or(0, |utc| {
                zone.offset_from_utc_datetime(&within_listed_years(utc.naive_utc())).fix().local_minus_utc()
            }),
        }
    }

    pub(crate) fn wall_clock(self, instant: Timestamp) -> Timestamp {
        Timestamp(instant.0 + i64::from(self.offset_at(instant)) * MICROS_PER_SECOND)
    }

    /// As in PostgreSQL, a repeated time takes the offset after the change, and a skipped time the one before it.
    pub(crate) fn instant(self, wall_clock: Timestamp) -> Result<Timestamp> {
        let with_offset_of = |probe: i64| {
            Timestamp(wall_clock.0 - i64::from(self.offset_at(Timestamp(wall_clock.0 + probe))) * MICROS_PER_SECOND)
        };
        let later = with_offset_of(MICROS_PER_DAY);
        Timestamp::new(if self.wall_clock(later) == wall_clock { later } else { with_offset_of(-MICROS_PER_DAY) }.0)
    }
}

/// Reads `+02`, `-0330` or `5:30` as seconds.
pub(crate) fn parse_offset(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let parts: Vec<&str> = match digits.len() {
        4 if !digits.contains(':') => vec![digits.get(..2)?, digits.get(2..)?],
        _ => digits.split(':').collect(),
    };
    let mut seconds = 0;
    for (part, (unit, limit)) in parts.iter().zip([(3600, 16), (60, 60), (1, 60)]) {
        seconds += unit * i32::from(part.parse::<u8>().ok().filter(|value| *value < limit)?);
    }
    (parts.len() <= 3).then_some(if text.starts_with('-') { -seconds } else { seconds })
}
