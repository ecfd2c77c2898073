//! The `[limits]` section of the config file. `config.toml` says what each is for.

use std::num::NonZeroU32;
use std::time::Duration;

use fmgate_planner::syntax::DEEPEST_NESTING;
use fmgate_planner::{Result, SqlState};
use serde::{Deserialize, Deserializer};

#[derive(Debug, Clone, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    connections: NonZeroU32,
    login_seconds: NonZeroU32,
    login_message_bytes: NonZeroU32,
    message_megabytes: NonZeroU32,
    statement_kilobytes: NonZeroU32,
    #[serde(deserialize_with = "nesting_depth")]
    pub nesting_depth: usize,
    value_megabytes: NonZeroU32,
    statement_seconds: NonZeroU32,
    idle_transaction_seconds: NonZeroU32,
    keepalive_seconds: NonZeroU32,
    prepared_statements: NonZeroU32,
    cursors: NonZeroU32,
    savepoints: NonZeroU32,
    connection_megabytes: NonZeroU32,
    memory_megabytes: NonZeroU32,
}

fn nesting_depth<'de, D: Deserializer<'de>>(deserializer: D) -> std::result::Result<usize, D::Error> {
    match usize::deserialize(deserializer)? {
        depth @ 20..=DEEPEST_NESTING => Ok(depth),
        _ => Err(serde::de::Error::custom(format!("it must be from 20 to {DEEPEST_NESTING}"))),
    }
}

impl Default for Limits {
    fn default() -> Self {
        let positive = |number| NonZeroU32::new(number).unwrap_or(NonZeroU32::MIN);
        Self {
            connections: positive(500),
            login_seconds: positive(60),
            login_message_bytes: positive(10_000),
            message_megabytes: positive(256),
            statement_kilobytes: positive(32_768),
            nesting_depth: 1000,
            value_megabytes: positive(256),
            statement_seconds: positive(21_600),
            idle_transaction_seconds: positive(3600),
            keepalive_seconds: positive(60),
            prepared_statements: positive(10_000),
            cursors: positive(1000),
            savepoints: positive(100_000),
            connection_megabytes: positive(256),
            memory_megabytes: positive(4096),
        }
    }
}

fn check(used: usize, limit: NonZeroU32, what: &str, key: &str) -> Result<()> {
    match used <= limit.get() as usize {
        true => Ok(()),
        false => Err(SqlState::ProgramLimitExceeded.error(format!("{what} than limits.{key}, which is {limit}"))),
    }
}

impl Limits {
    pub fn connections(&self) -> usize {
        self.connections.get() as usize
    }

    pub fn login_time(&self) -> Duration {
        Duration::from_secs(self.login_seconds.get().into())
    }

    pub fn statement_time(&self) -> Duration {
        Duration::from_secs(self.statement_seconds.get().into())
    }

    pub fn idle_transaction_time(&self) -> Duration {
        Duration::from_secs(self.idle_transaction_seconds.get().into())
    }

    /// Linux takes no more than this.
    pub fn keepalive_time(&self) -> Duration {
        Duration::from_secs(self.keepalive_seconds.get().min(32_767).into())
    }

    pub fn value_bytes(&self) -> usize {
        (self.value_megabytes.get() as usize) << 20
    }

    pub fn memory_bytes(&self) -> usize {
        (self.memory_megabytes.get() as usize) << 20
    }

    pub fn check_message(&self, bytes: usize, is_logged_in: bool) -> Result<()> {
        match is_logged_in {
            true => check(bytes.div_ceil(1 << 20), self.message_megabytes, "a message is larger", "message_megabytes"),
            false => check(bytes, self.login_message_bytes, "a message before login is larger", "login_message_bytes"),
        }
    }

    pub fn check_statement(&self, text: &str) -> Result<()> {
        check(text.len().div_ceil(1 << 10), self.statement_kilobytes, "the statement is longer", "statement_kilobytes")
    }

    pub fn check_statements(&self, count: usize) -> Result<()> {
        check(
            count,
            self.prepared_statements,
            "the connection would have more prepared statements",
            "prepared_statements",
        )
    }

    pub fn check_savepoints(&self, count: usize) -> Result<()> {
        check(count, self.savepoints, "the transaction would have more savepoints", "savepoints")
    }

    pub fn check_holdings(&self, bytes: usize) -> Result<()> {
        let what = "the connection's prepared statements, cursors and savepoints would be larger";
        check(bytes.div_ceil(1 << 20), self.connection_megabytes, what, "connection_megabytes")
    }

    /// Text takes two characters for a byte, and a row may hold more than one large value. Reading it takes a copy.
    pub fn copy_row_bytes(&self) -> usize {
        (4 * self.value_bytes()).min(self.memory_bytes() / 2)
    }

    pub fn check_cursors(&self, count: usize) -> Result<()> {
        check(count, self.cursors, "the connection would have more cursors", "cursors")
    }
}
