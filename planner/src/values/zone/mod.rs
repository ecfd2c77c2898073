//! Time zones.

mod abbreviations;
mod database;
mod posix;

pub use self::database::Region;
pub use self::posix::Posix;
use super::calendar::{MICROS_PER_DAY, MICROS_PER_SECOND, Timestamp};
use super::excerpt;
use crate::error::{Result, SqlState};

/// A rule for the offset from UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Zone {
    /// This many seconds east.
    Fixed(i32),
    /// A zone of the IANA database.
    Named(Region),
    /// A zone's standard time all year: what `MSK` has meant over the years.
    Standard(Region),
    /// One that is spelled out, such as `UTC-2` or `CET-1CEST,M3.5.0,M10.5.0/3`.
    Posix(Posix),
}

impl Default for Zone {
    fn default() -> Self {
        Self::Fixed(0)
    }
}

/// What a zone's clocks show at some instant.
#[derive(Default)]
pub(crate) struct Reading {
    pub offset: i32,
    pub abbreviation: String,
    pub is_summer_time: bool,
}

impl Zone {
    /// A zone in a value or after AT TIME ZONE, where an abbreviation goes first: `CET` has no summer time there.
    pub(crate) fn in_value(name: &str) -> Result<Self> {
        Self::abbreviated(name).map_or_else(|| Self::parse(name), Ok)
    }

    pub(crate) fn abbreviated(name: &str) -> Option<Self> {
        abbreviations::find(name)
    }

    /// Reads an IANA name in any case, or a POSIX zone such as `UTC-2`, whose sign counts westwards.
    pub fn parse(name: &str) -> Result<Self> {
        if ["utc", "z", "etc/utc"].iter().any(|utc| utc.eq_ignore_ascii_case(name)) {
            return Ok(Self::Fixed(0));
        }
        let unknown =
            || SqlState::InvalidParameterValue.error(format!("time zone \"{}\" not recognized", excerpt(name)));
        Region::named(name).map(Self::Named).or_else(|| Posix::parse(name).map(Self::Posix)).ok_or_else(unknown)
    }

    /// Seconds east of UTC at an instant.
    #[inline]
    pub(crate) fn offset_at(&self, instant: Timestamp) -> i32 {
        match self {
            Self::Fixed(offset) => *offset,
            Self::Named(region) => region.offset_at(instant),
            Self::Standard(region) => region.standard_offset_at(instant),
            Self::Posix(posix) => posix.offset_at(instant),
        }
    }

    pub(crate) fn reading_at(&self, instant: Timestamp) -> Reading {
        match self {
            Self::Fixed(0) => Reading { abbreviation: "UTC".to_owned(), ..Reading::default() },
            Self::Fixed(_) | Self::Standard(_) => Reading { offset: self.offset_at(instant), ..Reading::default() },
            Self::Named(region) => region.reading_at(instant),
            Self::Posix(posix) => posix.reading_at(instant),
        }
    }

    #[inline]
    pub(crate) fn wall_clock(&self, instant: Timestamp) -> Timestamp {
        Timestamp(instant.0 + i64::from(self.offset_at(instant)) * MICROS_PER_SECOND)
    }

    /// As in PostgreSQL, a repeated time takes the offset after the change, and a skipped time the one before it.
    pub(crate) fn instant(&self, wall_clock: Timestamp) -> Result<Timestamp> {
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
        length @ (3 | 4) if !digits.contains(':') => vec![digits.get(..length - 2)?, digits.get(length - 2..)?],
        _ => digits.split(':').collect(),
    };
    let mut seconds = 0;
    for (part, (unit, limit)) in parts.iter().zip([(3600, 16), (60, 60), (1, 60)]) {
        seconds += unit * i32::from(part.parse::<u8>().ok().filter(|value| *value < limit)?);
    }
    (parts.len() <= 3).then_some(if text.starts_with('-') { -seconds } else { seconds })
}
