//! The IANA database: the system's copy, which its updates keep current, or else the one in the binary.

use std::cmp::Ordering;
use std::fmt;
use std::sync::{LazyLock, OnceLock};

use jiff::tz::{TimeZone, TimeZoneDatabase};

use super::Reading;
use crate::values::calendar::{MICROS_PER_SECOND, Timestamp};

/// Every name, in order without regard to case. A zone's rules are read when it is first used.
static ZONES: LazyLock<Vec<(String, OnceLock<Option<TimeZone>>)>> = LazyLock::new(|| {
    let embedded = TimeZoneDatabase::bundled();
    let names = jiff::tz::db().available().chain(embedded.available());
    let mut names: Vec<_> = names.map(|name| name.as_str().to_owned()).collect();
    names.sort_by(|a, b| compare(a, b));
    names.dedup_by(|a, b| a.eq_ignore_ascii_case(b));
    names.into_iter().map(|name| (name, OnceLock::new())).collect()
});

fn compare(a: &str, b: &str) -> Ordering {
    a.bytes().map(|byte| byte.to_ascii_lowercase()).cmp(b.bytes().map(|byte| byte.to_ascii_lowercase()))
}

/// A zone of the database.
#[derive(Clone, Copy)]
pub struct Region {
    name: &'static str,
    rules: &'static TimeZone,
}

impl Region {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..ZONES.len()).filter_map(Self::at)
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::at(ZONES.binary_search_by(|(known, _)| compare(known, name)).ok()?)
    }

    fn at(place: usize) -> Option<Self> {
        let (name, rules) = &ZONES[place];
        let read = || jiff::tz::db().get(name).or_else(|_| TimeZoneDatabase::bundled().get(name)).ok();
        Some(Self { name, rules: rules.get_or_init(read).as_ref()? })
    }

    /// Its name, as the database spells it.
    pub fn name(self) -> &'static str {
        self.name
    }

    pub(super) fn offset_at(self, instant: Timestamp) -> i32 {
        self.rules.to_offset(second_of(instant)).seconds()
    }

    pub(crate) fn reading_at(self, instant: Timestamp) -> Reading {
        let found = self.rules.to_offset_info(second_of(instant));
        let (offset, abbreviation) = (found.offset().seconds(), found.abbreviation().to_owned());
        Reading { offset, abbreviation, is_summer_time: found.dst().is_dst() }
    }

    /// The offset of today's standard time when that name was last in force, or when it first was.
    pub(super) fn standard_offset_at(self, instant: Timestamp) -> i32 {
        let (at, latest) = (second_of(instant), self.rules.to_offset_info(jiff::Timestamp::MAX));
        let in_force = self.rules.to_offset_info(at);
        if in_force.abbreviation() == latest.abbreviation() {
            return in_force.offset().seconds();
        }
        let mut changes = self.rules.preceding(at).chain(self.rules.following(at));
        let change = changes.find(|change| change.abbreviation() == latest.abbreviation());
        change.map_or(in_force.offset(), |change| change.offset()).seconds()
    }
}

/// jiff's instants end a day before ours.
fn second_of(instant: Timestamp) -> jiff::Timestamp {
    jiff::Timestamp::from_second(instant.0.div_euclid(MICROS_PER_SECOND)).unwrap_or(jiff::Timestamp::MAX)
}

impl PartialEq for Region {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Region {}

impl std::hash::Hash for Region {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl fmt::Debug for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
