//! The values of a connection's settings.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use chrono::Datelike;
use fmgate_planner::values::{Encoding, IntervalStyle, Styles, Zone};
use fmgate_planner::{DateOrder, Dialect, Locale, Result, Setting, SqlError, SqlState};
use fmgate_storage::Account;

use super::setting_definitions::{Accepts, DEFINITIONS, Definition, MESSAGE_LEVELS, milliseconds, on_or_off};

/// How many settings of its own, such as `my.tenant`, a connection may have.
const MOST_CUSTOM: usize = 1000;
/// For the values of all its settings, and the names of its own.
const MOST_BYTES: usize = 1 << 20;

/// A value for each setting. A copy is cheap.
#[derive(Debug, Clone)]
pub struct Settings(Arc<Values>);

#[derive(Debug, Clone, Default)]
struct Values {
    defined: Vec<String>,
    /// By their names in lower case.
    custom: BTreeMap<String, String>,
    /// These two follow from the others, and are needed for each message.
    encoding: Encoding,
    styles: Styles,
}

impl Default for Settings {
    fn default() -> Self {
        let defined = DEFINITIONS.iter().map(|definition| definition.default.to_owned()).collect();
        Self(Arc::new(Values { defined, ..Values::default() }))
    }
}

pub(super) fn unrecognized(name: &str) -> SqlError {
    SqlState::UndefinedObject.error(format!("unrecognized configuration parameter \"{name}\""))
}

/// A name with a dot is the client's own. Those of `fmgate` are not, so that a misspelt one is an error.
pub(super) fn is_custom(name: &str) -> bool {
    name.split_once('.').is_some_and(|(prefix, _)| !prefix.eq_ignore_ascii_case("fmgate"))
}

fn custom_spelling(name: &str) -> Result<String> {
    let is_letter = |character: char| character.is_ascii_alphabetic() || character == '_' || !character.is_ascii();
    let is_word = |part: &str| {
        part.starts_with(is_letter) && part.chars().all(|next| is_letter(next) || next.is_ascii_digit() || next == '$')
    };
    if !name.split('.').all(is_word) {
        let error = SqlState::InvalidName.error(format!("invalid configuration parameter name \"{name}\""));
        return Err(error.hint("A setting of your own is named by words with dots between them, such as my.tenant."));
    }
    Ok(name.to_ascii_lowercase())
}

fn place_of(name: &str) -> Result<usize> {
    DEFINITIONS
        .iter()
        .position(|definition| definition.name.eq_ignore_ascii_case(name))
        .ok_or_else(|| unrecognized(name))
}

impl Settings {
    pub fn names() -> impl Iterator<Item = &'static str> {
        DEFINITIONS.iter().map(|definition| definition.name)
    }

    /// A setting's name as it is shown.
    pub fn spelling(name: &str) -> Result<Cow<'static, str>> {
        Ok(if is_custom(name) { custom_spelling(name)?.into() } else { DEFINITIONS[place_of(name)?].name.into() })
    }

    pub(super) fn custom(&self, name: &str) -> Option<&str> {
        self.0.custom.get(&name.to_ascii_lowercase()).map(String::as_str)
    }

    pub(super) fn bytes(&self) -> usize {
        let custom = self.0.custom.iter().flat_map(|(name, value)| [name, value]);
        self.0.defined.iter().chain(custom).map(|text| size_of::<String>() + text.len()).sum()
    }

    pub(super) fn is_copy_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn get(&self, name: &str) -> &str {
        place_of(name).map_or_else(|_| self.custom(name).unwrap_or(""), |place| &self.0.defined[place])
    }

    fn put(&mut self, name: &str, value: String) {
        if let Ok(place) = place_of(name) {
            Arc::make_mut(&mut self.0).defined[place] = value;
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
        let name = Self::spelling(name)?;
        let replaced = self.custom(&name).map_or_else(|| self.get(&name).len(), |old| name.len() + old.len());
        let too_much =
            |what: String| Err(SqlState::ProgramLimitExceeded.error(format!("a connection can have {what}")));
        if self.bytes() - replaced + name.len() + value.len() > MOST_BYTES {
            return too_much(format!("at most {} MB of settings", MOST_BYTES >> 20));
        } else if is_custom(&name) {
            if self.0.custom.len() >= MOST_CUSTOM && self.custom(&name).is_none() {
                return too_much(format!("at most {MOST_CUSTOM} settings of its own"));
            }
            Arc::make_mut(&mut self.0).custom.insert(name.into(), value.to_owned());
            return Ok(());
        }
        self.set_one(&name, value)?;
        match &*name {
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
            Accepts::Encoding => Encoding::named(given)?.name().to_owned(),
            Accepts::Parsed(parse) => parse(&value).ok_or_else(|| invalid_value(name, given))?,
        };
        self.put(name, accepted);
        let styles = Styles {
            fewer_float_digits: self
                .get("extra_float_digits")
                .parse::<i8>()
                .ok()
                .and_then(|extra| (-extra).try_into().ok()),
            interval: IntervalStyle::named(self.get("IntervalStyle")).unwrap_or_default(),
            escapes_bytes: self.get("bytea_output") == "escape",
        };
        let (encoding, values) = (Encoding::named(self.get("client_encoding"))?, Arc::make_mut(&mut self.0));
        (values.encoding, values.styles) = (encoding, styles);
        Ok(())
    }

    fn usual_spelling(&self, name: &str, value: &str) -> String {
        let plain = || value.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_uppercase();
        match name {
            "client_min_messages" if value.eq_ignore_ascii_case("debug") => "debug2".to_owned(),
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

    pub fn encoding(&self) -> Encoding {
        self.0.encoding
    }

    pub fn styles(&self) -> Styles {
        self.0.styles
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
        Locale {
            dialect,
            date_order,
            zone: self.zone(),
            this_year: chrono::Utc::now().year(),
            styles: self.styles(),
            encoding: self.encoding(),
        }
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
        let is_news = move |place: usize| {
            DEFINITIONS[place].reported && told.is_none_or(|told| told.0.defined[place] != self.0.defined[place])
        };
        (0..DEFINITIONS.len())
            .filter(move |place| is_news(*place))
            .map(|place| (DEFINITIONS[place].name, self.0.defined[place].as_str()))
    }
}

pub(super) fn invalid_value(name: &str, value: &str) -> SqlError {
    let error = SqlState::InvalidParameterValue.error(format!("invalid value for parameter \"{name}\": \"{value}\""));
    match name {
        "fmgate.dialect" => error.hint("Available values: filemaker, postgres."),
        "fmgate.date_order" => error.hint("Available values: MDY, DMY, YMD."),
        "IntervalStyle" => error.hint("Available values: postgres, postgres_verbose, sql_standard, iso_8601."),
        "extra_float_digits" => error.hint("It may be from -15 to 3."),
        _ => error,
    }
}
