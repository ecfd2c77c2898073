//! The settings that there are, and the values that each accepts. A value that would not take effect is refused.

use fmgate_planner::values::{IntervalStyle, Zone, parse_bool};
use fmgate_planner::{DateOrder, Dialect, POSTGRES_VERSION};

use super::transaction::isolation_named;

pub(super) enum Accepts {
    Nothing,
    /// One of these, in any case. PostgreSQL's other values are not supported.
    Only(&'static [&'static str]),
    /// The name of an encoding.
    Encoding,
    /// What the function can turn into its usual spelling.
    Parsed(fn(&str) -> Option<String>),
}

pub(super) struct Definition {
    pub name: &'static str,
    pub default: &'static str,
    /// Whether the client is told of each change.
    pub reported: bool,
    pub accepts: Accepts,
}

const fn setting(name: &'static str, default: &'static str, reported: bool, accepts: Accepts) -> Definition {
    Definition { name, default, reported, accepts }
}

pub(super) const MESSAGE_LEVELS: &[&str] =
    &["debug5", "debug4", "debug3", "debug2", "debug1", "log", "info", "notice", "warning", "error"];
const PLAIN_LOCALES: &[&str] = &["C", "POSIX", "C.UTF-8"];

pub(super) const DEFINITIONS: &[Definition] = &[
    setting("application_name", "", true, Accepts::Parsed(|name| Some(name.chars().take(63).collect()))),
    setting("bytea_output", "hex", false, Accepts::Only(&["hex", "escape"])),
    // There are no functions to check.
    setting("check_function_bodies", "on", false, Accepts::Parsed(on_or_off)),
    setting("client_encoding", "UTF8", true, Accepts::Encoding),
    setting("client_min_messages", "notice", false, Accepts::Only(MESSAGE_LEVELS)),
    setting("DateStyle", "ISO, MDY", true, Accepts::Only(&["ISO, MDY", "ISO, DMY", "ISO, YMD"])),
    setting("default_table_access_method", "arrow", false, Accepts::Only(&["arrow"])),
    setting("default_tablespace", "", false, Accepts::Only(&[""])),
    // A transaction that only reads never fails to serialize here, which is all that it asks.
    setting("default_transaction_deferrable", "off", false, Accepts::Parsed(on_or_off)),
    setting(
        "default_transaction_isolation",
        "read committed",
        false,
        Accepts::Parsed(|level| Some(isolation_named(level)?.1.into())),
    ),
    setting("default_transaction_read_only", "off", true, Accepts::Parsed(on_or_off)),
    // It warns only while standard_conforming_strings is off.
    setting("escape_string_warning", "on", false, Accepts::Parsed(on_or_off)),
    // Any positive value means the shortest exact digits.
    setting("extra_float_digits", "1", false, Accepts::Parsed(float_digits)),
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
    setting("idle_session_timeout", "0", false, Accepts::Parsed(duration)),
    setting("in_hot_standby", "off", true, Accepts::Nothing),
    setting("integer_datetimes", "on", true, Accepts::Nothing),
    setting(
        "IntervalStyle",
        "postgres",
        true,
        Accepts::Parsed(|style| Some(IntervalStyle::named(style)?.name().into())),
    ),
    setting("is_superuser", "on", true, Accepts::Nothing),
    setting("jit", "off", false, Accepts::Only(&["off"])),
    setting("lc_collate", "C", false, Accepts::Nothing),
    setting("lc_ctype", "C.UTF-8", false, Accepts::Nothing),
    setting("lc_messages", "C", false, Accepts::Only(PLAIN_LOCALES)),
    setting("lc_monetary", "C", false, Accepts::Only(PLAIN_LOCALES)),
    setting("lc_numeric", "C", false, Accepts::Only(PLAIN_LOCALES)),
    setting("lc_time", "C", false, Accepts::Only(PLAIN_LOCALES)),
    setting("lock_timeout", "0", false, Accepts::Parsed(duration)),
    setting("max_identifier_length", "100", false, Accepts::Nothing),
    setting("max_index_keys", "32", false, Accepts::Nothing),
    setting("password_encryption", "scram-sha-256", false, Accepts::Only(&["scram-sha-256"])),
    setting("role", "none", false, Accepts::Only(&["none"])),
    // No table has a policy, so both values show every row.
    setting("row_security", "on", false, Accepts::Parsed(on_or_off)),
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

pub(super) fn milliseconds(text: &str) -> Option<u64> {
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

fn float_digits(text: &str) -> Option<String> {
    let digits = text.trim().parse::<f64>().ok()?.round_ties_even();
    (-15.0..=3.0).contains(&digits).then(|| (digits as i8).to_string())
}

fn time_zone(text: &str) -> Option<String> {
    // A plain number counts hours east, the other way round from a POSIX name.
    if let Some(hours) = text.parse::<f64>().ok().filter(|hours| hours.is_finite()) {
        let seconds = (hours.abs() * 3600.0).round() as u32;
        let clock = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        let (clock, (east, west)) = (clock.trim_end_matches(":00"), if hours < 0.0 { ('-', '+') } else { ('+', '-') });
        return time_zone(&format!("<{east}{clock}>{west}{clock}"));
    }
    Some(match Zone::parse(text).ok()? {
        Zone::Named(zone) => zone.name().to_owned(),
        Zone::Fixed(_) if text.contains('/') => text.to_owned(),
        _ => text.to_uppercase(),
    })
}
