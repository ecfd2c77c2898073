//! What a startup packet asks for: the account, the database and settings.

use bytes::Bytes;
use fmgate_planner::values::{Encoding, parse_bool};
use fmgate_planner::{Result, SqlError, SqlState};

use super::incoming::Body;

pub(super) struct Startup {
    pub user: String,
    pub database: String,
    pub settings: Vec<(String, String)>,
    /// The protocol's extensions that it asks for. The server has none.
    pub extensions: Vec<String>,
}

impl Startup {
    /// `body` is what follows the version.
    pub fn parse(mut body: Body) -> Result<Self> {
        let mut parameters = Vec::new();
        while let Some(name) = Some(body.text(Encoding::default())?).filter(|name| !name.is_empty()) {
            parameters.push((name, body.until_zero()?));
        }
        let mut parameters = decoded(parameters)?;
        let extensions =
            parameters.extract_if(.., |(name, _)| name.starts_with("_pq_.")).map(|(name, _)| name).collect();
        let mut take = |wanted: &str| {
            let last = parameters.extract_if(.., |(name, _)| name == wanted).last();
            last.map(|(_, value)| value).filter(|value| !value.is_empty())
        };
        let user = take("user")
            .ok_or_else(|| SqlState::InvalidAuthorization.error("no user name specified in startup packet"))?;
        let database = take("database").unwrap_or_else(|| user.clone());
        if let Some(mode) = take("replication").filter(|mode| parse_bool(mode) != Some(false)) {
            return Err(match mode == "database" || parse_bool(&mode).is_some() {
                true => SqlError::unsupported("a replication connection"),
                false => SqlState::InvalidParameterValue
                    .error(format!("invalid value for parameter \"replication\": \"{mode}\"")),
            });
        }
        let mut settings = take("options").map_or(Ok(Vec::new()), |options| parse_options(&options))?;
        settings.extend(parameters);
        Ok(Self { user, database, settings, extensions })
    }
}

/// The protocol gives these values no encoding. One that is not UTF-8 is taken to be in the one that the packet names.
fn decoded(parameters: Vec<(String, Bytes)>) -> Result<Vec<(String, String)>> {
    let named = parameters.iter().rfind(|(name, _)| name.eq_ignore_ascii_case("client_encoding"));
    let encoding = named.and_then(|(_, value)| Encoding::named(str::from_utf8(value).ok()?).ok()).unwrap_or_default();
    let text = |value: &[u8]| Encoding::default().decode(value).or_else(|_| encoding.decode(value)).map(String::from);
    parameters.into_iter().map(|(name, value)| Ok((name, text(&value)?))).collect()
}

/// The settings in libpq's `options`: `-c name=value` or `--name=value`, where a backslash escapes a blank.
fn parse_options(options: &str) -> Result<Vec<(String, String)>> {
    let (mut words, mut characters) = (vec![String::new()], options.chars());
    while let Some(character) = characters.next() {
        match (character, words.last_mut()) {
            ('\\', Some(word)) => word.extend(characters.next()),
            (_, Some(word)) if !character.is_whitespace() => word.push(character),
            _ => words.push(String::new()),
        }
    }
    let setting = |word: &String| {
        let assignment = word.strip_prefix("--").or_else(|| word.strip_prefix("-c")).unwrap_or(word).split_once('=');
        let invalid =
            || SqlState::SyntaxError.error(format!("invalid startup option: {word}")).hint("Write -c name=value.");
        assignment.map(|(name, value)| (name.replace('-', "_"), value.to_owned())).ok_or_else(invalid)
    };
    words.iter().filter(|word| !word.is_empty() && *word != "-c").map(setting).collect()
}
