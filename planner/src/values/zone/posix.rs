//! Zones in POSIX's notation: a name and the hours west, then perhaps a summer time and the days on which it changes.

use super::{Reading, parse_offset};
use crate::values::calendar::{Date, MICROS_PER_SECOND, Timestamp};

/// A zone such as `UTC+3` or `EST5EDT,M3.2.0,M11.1.0`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Posix {
    standard: Clock,
    summer: Option<(Clock, Change, Change)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Clock {
    /// The start of its name, padded with zeros.
    name: [u8; 12],
    east: i32,
}

/// A day of each year, and the seconds after its midnight.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Change(Day, i32);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Day {
    /// `J60` is always 1 March.
    Julian(u16),
    FromZero(u16),
    /// Week 5 is the last.
    Weekday {
        month: u8,
        week: u8,
        weekday: u8,
    },
}

impl Posix {
    pub(super) fn parse(text: &str) -> Option<Self> {
        // Without rules, those of the United States apply.
        let (mut rest, rules) = text.split_once(',').unwrap_or((text, "M3.2.0,M11.1.0"));
        let standard = Clock { name: take_name(&mut rest)?, east: -take_seconds(&mut rest)? };
        if rest.is_empty() {
            return (!text.contains(',')).then_some(Self { standard, summer: None });
        }
        let name = take_name(&mut rest).filter(|name| name[0] != 0)?;
        let east = if rest.is_empty() { standard.east + 3600 } else { -take_seconds(&mut rest)? };
        let (start, end) = rules.split_once(',').filter(|_| rest.is_empty())?;
        Some(Self { standard, summer: Some((Clock { name, east }, Change::parse(start)?, Change::parse(end)?)) })
    }

    fn summer_at(&self, instant: Timestamp) -> Option<Clock> {
        let ((summer, start, end), second) = (self.summer?, instant.0.div_euclid(MICROS_PER_SECOND));
        let year = i64::from(instant.date().parts().0);
        let changes = (year - 1..=year + 1)
            .flat_map(|year| [(start.second(year, self.standard.east), true), (end.second(year, summer.east), false)]);
        let latest = changes.filter_map(|(at, starts)| Some((at.filter(|at| *at <= second)?, starts))).max();
        latest.is_some_and(|(_, starts)| starts).then_some(summer)
    }

    pub(super) fn offset_at(&self, instant: Timestamp) -> i32 {
        self.summer_at(instant).unwrap_or(self.standard).east
    }

    pub(super) fn reading_at(&self, instant: Timestamp) -> Reading {
        let summer = self.summer_at(instant);
        let Clock { name, east } = summer.unwrap_or(self.standard);
        let abbreviation = String::from_utf8_lossy(&name).trim_end_matches('\0').to_ascii_uppercase();
        Reading { offset: east, abbreviation, is_summer_time: summer.is_some() }
    }
}

impl Change {
    fn parse(text: &str) -> Option<Self> {
        let (day, mut time) = text.split_once('/').unwrap_or((text, "2"));
        let day = if let Some(parts) = day.strip_prefix(['M', 'm']) {
            match parts.split('.').map(|part| part.parse().ok()).collect::<Option<Vec<u8>>>()?[..] {
                [month @ 1..=12, week @ 1..=5, weekday @ 0..=6] => Day::Weekday { month, week, weekday },
                _ => return None,
            }
        } else if let Some(number) = day.strip_prefix(['J', 'j']) {
            Day::Julian(number.parse().ok().filter(|number| (1..=365).contains(number))?)
        } else {
            Day::FromZero(day.parse().ok().filter(|number| *number <= 365)?)
        };
        take_seconds(&mut time).filter(|_| time.is_empty()).map(|seconds| Self(day, seconds))
    }

    /// When it happens in a year, in seconds since 1970, on a clock that is `east` until then.
    fn second(self, year: i64, east: i32) -> Option<i64> {
        let first_of = |month: u8| Date::from_parts(year, month.into(), 1);
        let (first, later) = match self.0 {
            Day::Julian(number @ ..60) => (first_of(1)?, i64::from(number) - 1),
            Day::Julian(number) => (first_of(3)?, i64::from(number) - 60),
            Day::FromZero(number) => (first_of(1)?, number.into()),
            Day::Weekday { month, week, weekday } => {
                let first = first_of(month)?;
                let later = (i64::from(weekday) - first.weekday() as i64).rem_euclid(7) + 7 * (i64::from(week) - 1);
                (first, if Date::from_parts(year, month.into(), later + 1).is_some() { later } else { later - 7 })
            }
        };
        Some((i64::from(first.0) + later) * 86_400 + i64::from(self.1 - east))
    }
}

fn take_name(rest: &mut &str) -> Option<[u8; 12]> {
    let name;
    (name, *rest) = match rest.strip_prefix('<') {
        Some(quoted) => quoted.split_once('>')?,
        None => {
            rest.split_at(rest.find(|next: char| next.is_ascii_digit() || "+-".contains(next)).unwrap_or(rest.len()))
        }
    };
    Some(std::array::from_fn(|at| name.as_bytes().get(at).copied().unwrap_or(0)))
}

/// `-3`, `5:30` or `0530`, up to a week.
fn take_seconds(rest: &mut &str) -> Option<i32> {
    let (sign, unsigned) = (if rest.starts_with('-') { -1 } else { 1 }, rest.strip_prefix(['+', '-']).unwrap_or(rest));
    let clock;
    (clock, *rest) =
        unsigned.split_at(unsigned.find(|next: char| !next.is_ascii_digit() && next != ':').unwrap_or(unsigned.len()));
    if clock.len() == 4 && !clock.contains(':') {
        return Some(sign * parse_offset(clock)?);
    }
    let (mut units, mut seconds) = ([(3600, 168), (60, 60), (1, 61)].into_iter(), 0);
    for part in clock.split(':') {
        let (unit, limit) = units.next()?;
        seconds += unit * part.parse::<i32>().ok().filter(|value| *value < limit)?;
    }
    Some(sign * seconds)
}
