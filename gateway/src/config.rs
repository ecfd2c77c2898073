//! The config file. `config.toml` in the repository lists every key with its default.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer};

use crate::limits::Limits;
use crate::session::Settings;

pub fn resolve(address: &str) -> Result<SocketAddr, String> {
    let found = address.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "expected an address and a port, such as 127.0.0.1:5399".to_owned())
}

fn address<'de, D: Deserializer<'de>>(text: D) -> Result<SocketAddr, D::Error> {
    resolve(&String::deserialize(text)?).map_err(serde::de::Error::custom)
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    pub data: PathBuf,
    #[serde(deserialize_with = "dialect")]
    dialect: String,
    #[serde(deserialize_with = "date_order")]
    date_order: String,
    #[serde(deserialize_with = "time_zone")]
    time_zone: String,
    pub log_level: LogLevel,
    pub slow_query_milliseconds: u64,
    pub allow_plain_text: bool,
    pub limits: Limits,
    pub storage: Storage,
    pub tls: Option<Tls>,
    /// Where all this was read from.
    #[serde(skip)]
    file: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Storage {
    checkpoint_kilobytes: NonZeroU32,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

const SYSTEM_ZONE: &str = "system";

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: SocketAddr::from(([127, 0, 0, 1], 5399)),
            data: "fmgate-data".into(),
            dialect: "filemaker".to_owned(),
            date_order: "MDY".to_owned(),
            time_zone: SYSTEM_ZONE.to_owned(),
            log_level: LogLevel::Info,
            slow_query_milliseconds: 1000,
            allow_plain_text: false,
            limits: Limits::default(),
            storage: Storage::default(),
            tls: None,
            file: None,
        }
    }
}

impl Default for Storage {
    fn default() -> Self {
        let kilobytes = (fmgate_storage::Options::default().checkpoint_bytes >> 10) as u32;
        Self { checkpoint_kilobytes: NonZeroU32::new(kilobytes).unwrap_or(NonZeroU32::MIN) }
    }
}

impl Storage {
    /// A write holds a few segments in memory, so they are smaller where memory is scarce.
    pub fn options(&self, memory_bytes: usize) -> fmgate_storage::Options {
        let usual = fmgate_storage::Options::default();
        fmgate_storage::Options {
            checkpoint_bytes: u64::from(self.checkpoint_kilobytes.get()) << 10,
            segment_bytes: (memory_bytes / 4).clamp(8 << 20, usual.segment_bytes),
            ..usual
        }
    }
}

/// A value is checked while it is read, which is what gives its error a line.
fn setting<'de, D: Deserializer<'de>>(name: &str, deserializer: D) -> Result<String, D::Error> {
    let value = String::deserialize(deserializer)?;
    match Settings::default().set(name, &value) {
        Err(error) if (name, value.as_str()) != ("TimeZone", SYSTEM_ZONE) => {
            let hint = error.hint.as_deref().unwrap_or("Use a name such as \"Europe/Oslo\", or \"system\".");
            Err(serde::de::Error::custom(format!("\"{value}\" is not valid. {hint}")))
        }
        _ => Ok(value),
    }
}

fn dialect<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    setting("fmgate.dialect", deserializer)
}

fn date_order<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    setting("fmgate.date_order", deserializer)
}

fn time_zone<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    setting("TimeZone", deserializer)
}

impl Config {
    /// Paths in the file are relative to the file's own folder.
    pub fn load(path: &Path) -> Result<Self, String> {
        let text = std::fs::read_to_string(path)
            .map_err(|error| format!("could not read the config file \"{}\": {error}", path.display()))?;
        let mut config = Self::parse(&text).map_err(|mistake| format!("{}, {mistake}", path.display()))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let files = config.tls.iter_mut().flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
        files.chain([&mut config.data]).for_each(|path| *path = folder.join(&*path));
        Ok(Self { file: Some(path.into()), ..config })
    }

    /// The files that the server uses beside its data. A new data folder may hold them already.
    pub fn files(&self) -> Vec<PathBuf> {
        let tls = self.tls.iter().flat_map(|tls| [&tls.certificate, &tls.key]);
        tls.chain(&self.file).cloned().chain(["/dev/stdout", "/dev/stderr"].map(PathBuf::from)).collect()
    }

    fn parse(text: &str) -> Result<Self, String> {
        toml::from_str(text).map_err(|error: toml::de::Error| {
            let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or("");
            let number = before.matches('\n').count();
            let key = text.lines().nth(number).and_then(|line| line.split('=').next()).unwrap_or("").trim();
            format!("line {}, key {key}: {}", number + 1, error.message().trim())
        })
    }

    pub fn settings(&self) -> fmgate_planner::Result<Settings> {
        let mut settings = Settings::default();
        settings.set("fmgate.dialect", &self.dialect)?;
        settings.set("fmgate.date_order", &self.date_order)?;
        if self.time_zone != SYSTEM_ZONE {
            settings.set("TimeZone", &self.time_zone)?;
        } else if !std::env::var("TZ")
            .into_iter()
            .chain(iana_time_zone::get_timezone())
            .any(|zone| settings.set("TimeZone", &zone).is_ok())
        {
            tracing::warn!("the system's time zone is unknown, so UTC is used; set time_zone in the config file");
        }
        Ok(settings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_file_holds_the_defaults() {
        let text = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../config.toml")).unwrap();
        assert_eq!(Config::parse(&text), Ok(Config::default()));
    }
}
