//! The settings, and the values that each accepts. A value that would not take effect is refused.

use std::sync::Arc;
use std::time::Duration;

use chrono::Datelike;
use fmgate_planner::values::{Zone, parse_bool};
use fmgate_planner::{DateOrder, Dialect, Locale, POSTGRES_VERSION, Result, Setting, SqlError, SqlState};
use fmgate_storage::Account;

use super::transaction::isolation_named;

enum Accepts {
    Nothing,
    /// One of these, in any case. PostgreSQL's other values are not supported.
    Only(&'static [&'static str]),
    /// What the function can turn into its usual spelling.
    Parsed(fn(&str) -> Option<String>),
}

pub struct Definition {
    pub name: &'static str,
    default: &'static str,
    /// Whether the client is told of each change.
    reported: bool,
    accepts: Accepts,
}

const fn setting(name: &'static str, default: &'static str, reported: bool, accepts: Accepts) -> Definition {
    Definition { name, default, reported, accepts }
}

const MESSAGE_LEVELS: &[&str] =
    &["debug5", "debug4", "debug3", "debug2", "debug1", "log", "notice", "warning", "error"];

const DEFINITIONS: &[Definition] = &[
    setting("application_name", "", true, Accepts::Parsed(|name| Some(name.chars().take(63).collect()))),
    setting("bytea_output", "hex", false, Accepts::Only(&["hex"])),
    // SQL_ASCII asks for no conversion, which is what a client gets.
    setting("client_encoding", "UTF8", true, Accepts::Only(&["UTF8", "SQL_ASCII"])),
    setting("client_min_messages", "notice", false, Accepts::Only(MESSAGE_LEVELS)),
    setting("DateStyle", "ISO, MDY", true, Accepts::Only(&["ISO, MDY", "ISO, DMY", "ISO, YMD"])),
    setting("default_table_access_method", "arrow", false, Accepts::Only(&["arrow"])),
    setting(
        "default_transaction_isolation",
        "read committed",
        false,
        Accepts::Parsed(|level| Some(isolation_named(level)?.1.into())),
    ),
    setting("default_transaction_read_only", "off", true, Accepts::Parsed(on_or_off)),
    // Any positive value means the shortest exact digits.
    setting("extra_float_digits", "1", false, Accepts::Only(&["1", "2", "3"])),
    setting("fmgate.date_order", "MDY", false, Accepts::Parsed(|order| Some(DateOrder::named(order)?.name().into()))),
    setting("fmgate.detect_generated_sql", "on", false, Accepts::Parsed(on_or_off)),
    setting(
        "fmgate.dialect",
        "filemaker",
        false,
        Accepts::Parsed(|dialect| Some(Dialect::named(dialect)?.name().into())),
    ),
    setting("fmgate.optimizer", "on", false, Accepts::Parsed(on_or_off)),
    setting("idle_in_transaction_session_timeout", "0", false, Accepts::Parsed(duration)),
    setting("in_hot_standby", "off", true, Accepts::Nothing),
    setting("integer_datetimes", "on", true, Accepts::Nothing),
    setting("IntervalStyle", "postgres", true, Accepts::Only(&["postgres"])),
    setting("is_superuser", "on", true, Accepts::Nothing),
    setting("jit", "off", false, Accepts::Only(&["off"])),
    setting("lc_collate", "C", false, Accepts::Nothing),
    setting("lc_ctype", "C.UTF-8", false, Accepts::Nothing),
    setting("lock_timeout", "0", false, Accepts::Parsed(duration)),
    setting("max_identifier_length", "100", false, Accepts::Nothing),
    setting("max_index_keys", "32", false, Accepts::Nothing),
    setting("password_encryption", "scram-sha-256", false, Accepts::Only(&["scram-sha-256"])),
    setting("role", "none", false, Accepts::Only(&["none"])),
    setting("search_path", "\"$user\", public", false, Accepts::Parsed(|path| Some(path.to_owned()))),
    setting("server_encoding", "UTF8", true, Accepts::Nothing),
    setting("server_version", POSTGRES_VERSION, true, Accepts::Nothing),
    setting("server_version_num", "150000", false, Accepts::Nothing),
    setting("session_authorization", "", true, Accepts::Nothing),
    // TLS is never renegotiated. Npgsql, and so Power BI, asks for that when it logs in.
    setting("ssl_renegotiation_limit", "0", false, Accepts::Only(&["0"])),
    setting("standard_conforming_strings", "on", true, Accepts::Only(&["on"])),
    setting("statement_timeout", "0", false, Accepts::Parsed(duration)),
    setting("synchronous_commit", "on", false, Accepts::Only(&["on"])),
    setting("TimeZone", "UTC", true, Accepts::Parsed(time_zone)),
    // These two are read from the open transaction.
    setting("transaction_isolation", "", false, Accepts::Nothing),
    setting("transaction_read_only", "", false, Accepts::Nothing),
];

const TIME_UNITS: [(&str, u64); 5] = [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000), ("ms", 1)];

pub(super) fn on_or_off(text: &str) -> Option<String> {
    parse_bool(text).map(|on| if on { "on" } else { "off" }.to_owned())
}

fn milliseconds(text: &str) -> Option<u64> {
    let (amount, unit) = text.trim().split_at(text.trim().find(char::is_alphabetic).unwrap_or(text.trim().len()));
    let unit = if unit.is_empty() { 1 } else { TIME_UNITS.iter().find(|(name, _)| *name == unit)?.1 };
    let total = amount.trim().parse::<f64>().ok()? * unit as f64;
    (0.0..=f64::from(i32::MAX)).contains(&total).then_some(total.round() as u64)
}

fn duration(text: &str) -> Option<String> {
    let total = milliseconds(text)?;
    let (name, size) = TIME_UNITS.into_iter().find(|(_, size)| total % size == 0)?;
    Some(if total == 0 { "0".to_owned() } else { format!("{}{name}", total / size) })
}

fn time_zone(text: &str) -> Option<String> {
    // A plain number counts hours east, the other way round from a POSIX name.
    if let Ok(hours) = text.parse::<f64>() {
        let minutes = (hours.abs() * 60.0).round() as u32;
        let clock = format!("{:02}:{:02}", minutes / 60, minutes % 60);
        let (clock, (east, west)) = (clock.trim_end_matches(":00"), if hours < 0.0 { ('-', '+') } else { ('+', '-') });
        return time_zone(&format!("<{east}{clock}>{west}{clock}"));
    }
    Some(match Zone::parse(text).ok()? {
        Zone::Named(zone) => zone.name().to_owned(),
        Zone::Fixed(_) if text.contains('/') => text.to_owned(),
        _ => text.to_uppercase(),
    })
}

/// A value for each setting. A copy is cheap.
#[derive(Debug, Clone)]
pub struct Settings(Arc<Vec<String>>);

impl Default for Settings {
    fn default() -> Self {
        Self(Arc::new(DEFINITIONS.iter().map(|definition| definition.default.to_owned()).collect()))
    }
}

fn place_of(name: &str) -> Result<usize> {
    let unknown = || SqlState::UndefinedObject.error(format!("unrecognized configuration parameter \"{name}\""));
    DEFINITIONS.iter().position(|definition| definition.name.eq_ignore_ascii_case(name)).ok_or_else(unknown)
}

impl Settings {
    pub fn names() -> impl Iterator<Item = &'static str> {
        DEFINITIONS.iter().map(|definition| definition.name)
    }

    /// A setting's name as it is shown.
    pub fn spelling(name: &str) -> Result<&'static str> {
        Ok(DEFINITIONS[place_of(name)?].name)
    }

    pub fn get(&self, name: &str) -> &str {
        place_of(name).map_or("", |place| &self.0[place])
    }

    fn put(&mut self, name: &str, value: String) {
        if let Ok(place) = place_of(name) {
            Arc::make_mut(&mut self.0)[place] = value;
        }
    }

    pub(super) fn set_account(&mut self, account: &Account) {
        self.put("session_authorization", account.name.to_string());
        self.put("is_superuser", if account.is_superuser { "on" } else { "off" }.to_owned());
    }

    /// A row of `pg_settings`, for settings that started as these.
    pub(super) fn describe(&self, name: &'static str, value: String) -> Setting {
        let is_fixed = place_of(name).is_ok_and(|place| matches!(DEFINITIONS[place].accepts, Accepts::Nothing));
        let unit = name.ends_with("timeout").then_some("ms");
        let in_unit =
            |value: &str| unit.and(milliseconds(value)).map_or_else(|| value.to_owned(), |total| total.to_string());
        Setting { name, value: in_unit(&value), unit, initial: in_unit(self.get(name)), is_fixed }
    }

    pub(super) fn searches_public(&self) -> bool {
        self.get("search_path").split(',').any(|schema| schema.trim().trim_matches('"').eq_ignore_ascii_case("public"))
    }

    /// The order of day and month has two names, and setting either sets both.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        self.set_one(name, value)?;
        match Self::spelling(name)? {
            "fmgate.date_order" => self.set_one("DateStyle", value),
            "DateStyle" if !value.trim().eq_ignore_ascii_case("iso") => {
                self.set_one("fmgate.date_order", self.date_style_order().name())
            }
            _ => Ok(()),
        }
    }

    /// Drivers send their own DateStyle when they connect. That must not change how a FileMaker user's dates are read.
    pub(super) fn set_at_start(&mut self, name: &str, value: &str) -> Result<()> {
        if name.eq_ignore_ascii_case("datestyle") { self.set_one(name, value) } else { self.set(name, value) }
    }

    fn set_one(&mut self, name: &str, given: &str) -> Result<()> {
        let Definition { name, accepts, .. } = &DEFINITIONS[place_of(name)?];
        let value = self.usual_spelling(name, given);
        let accepted = match accepts {
            Accepts::Nothing => {
                return Err(SqlState::CannotChangeParameter.error(format!("parameter \"{name}\" cannot be changed")));
            }
            Accepts::Only(values) => match values.iter().find(|known| known.eq_ignore_ascii_case(&value)) {
                Some(known) => (*known).to_owned(),
                None => {
                    let error = SqlError::unsupported(format!("the value \"{given}\" of parameter \"{name}\""));
                    return Err(error.hint(format!("Available values: {}.", values.join("; "))));
                }
            },
            Accepts::Parsed(parse) => parse(&value).ok_or_else(|| invalid_value(name, given))?,
        };
        self.put(name, accepted);
        Ok(())
    }

    fn usual_spelling(&self, name: &str, value: &str) -> String {
        let plain = || value.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_uppercase();
        match name {
            "client_encoding" if ["UTF8", "UNICODE"].contains(&plain().as_str()) => "UTF8".to_owned(),
            "standard_conforming_strings" | "jit" | "synchronous_commit" => on_or_off(value).unwrap_or_default(),
            "DateStyle" => match plain().replacen("ISO", "", 1).as_str() {
                "" => self.get(name).to_owned(),
                "US" => "ISO, MDY".to_owned(),
                "EURO" | "EUROPEAN" => "ISO, DMY".to_owned(),
                order => format!("ISO, {order}"),
            },
            _ => value.to_owned(),
        }
    }

    fn date_style_order(&self) -> DateOrder {
        DateOrder::named(self.get("DateStyle").trim_start_matches("ISO, ")).unwrap_or_default()
    }

    pub fn dialect(&self) -> Dialect {
        Dialect::named(self.get("fmgate.dialect")).unwrap_or_default()
    }

    /// What decides how a text is parsed: the dialect, and whether generated SQL is told apart.
    pub fn parsing(&self) -> (Dialect, bool) {
        (self.dialect(), self.is_on("fmgate.detect_generated_sql"))
    }

    pub fn zone(&self) -> Zone {
        Zone::parse(self.get("TimeZone")).unwrap_or_default()
    }

    pub fn locale(&self, dialect: Dialect) -> Locale {
        let date_order = match dialect {
            Dialect::FileMaker | Dialect::Generated => {
                DateOrder::named(self.get("fmgate.date_order")).unwrap_or_default()
            }
            Dialect::Postgres => self.date_style_order(),
        };
        Locale { dialect, date_order, zone: self.zone(), this_year: chrono::Utc::now().year() }
    }

    pub(super) fn is_on(&self, name: &str) -> bool {
        self.get(name) == "on"
    }

    pub fn timeout(&self, name: &str) -> Option<Duration> {
        milliseconds(self.get(name)).filter(|total| *total > 0).map(Duration::from_millis)
    }

    pub(super) fn shows(&self, severity: &str) -> bool {
        let rank = |level: &str| MESSAGE_LEVELS.iter().position(|known| known.eq_ignore_ascii_case(level));
        rank(severity) >= rank(self.get("client_min_messages"))
    }

    /// The reported settings that differ from what the client was last told.
    pub fn changes_since<'a>(&'a self, told: Option<&'a Self>) -> impl Iterator<Item = (&'static str, &'a str)> {
        let is_news =
            move |place: usize| DEFINITIONS[place].reported && told.is_none_or(|told| told.0[place] != self.0[place]);
        (0..DEFINITIONS.len())
            .filter(move |place| is_news(*place))
            .map(|place| (DEFINITIONS[place].name, self.0[place].as_str()))
    }
}

pub(super) fn invalid_value(name: &str, value: &str) -> SqlError {
    let error = SqlState::InvalidParameterValue.error(format!("invalid value for parameter \"{name}\": \"{value}\""));
    match name {
        "fmgate.dialect" => error.hint("Available values: filemaker, postgres."),
        "fmgate.date_order" => error.hint("Available values: MDY, DMY, YMD."),
        _ => error,
    }
}
