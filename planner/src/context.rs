//! What a statement's meaning depends on, beside its text and the schema.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::scalar::ScalarValue;
use fmgate_storage::{AccountId, ColumnId, DatabaseId, Name, StoredSql, TableId};

use crate::values::{Encoding, IntervalStyle, Styles, Zone};

/// Which meaning a statement gets where FileMaker and PostgreSQL disagree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum Dialect {
    /// FileMaker's.
    #[default]
    FileMaker,
    /// PostgreSQL's.
    Postgres,
    /// That of SQL which a tool has written, in a connection whose dialect is FileMaker's. No setting has this value.
    ///
    /// Expressions and the order of NULLs are PostgreSQL's. What only FileMaker has still works, and labels and the
    /// order of unsorted rows are FileMaker's.
    Generated,
}

impl Dialect {
    /// The value of the `fmgate.dialect` setting.
    pub fn name(self) -> &'static str {
        match self {
            Self::FileMaker => "filemaker",
            Self::Postgres | Self::Generated => "postgres",
        }
    }

    /// The dialect with this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        [Self::FileMaker, Self::Postgres].into_iter().find(|dialect| dialect.name().eq_ignore_ascii_case(name))
    }
}

/// How `03/04/2020` is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum DateOrder {
    /// Month, day, year.
    #[default]
    Mdy,
    /// Day, month, year.
    Dmy,
    /// Year, month, day.
    Ymd,
}

impl DateOrder {
    /// The value of the `fmgate.date_order` setting.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mdy => "MDY",
            Self::Dmy => "DMY",
            Self::Ymd => "YMD",
        }
    }

    /// The order with this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Mdy, Self::Dmy, Self::Ymd].into_iter().find(|order| order.name().eq_ignore_ascii_case(name))
    }
}

/// The settings that functions depend on. They are bound into the plan, so a function holds no connection state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct Locale {
    /// The dialect.
    pub dialect: Dialect,
    /// The order of day and month in text.
    pub date_order: DateOrder,
    /// The zone in which instants are read and shown.
    pub zone: Zone,
    /// The year around which a two-digit year is placed.
    pub this_year: i32,
    /// How values are written as text.
    pub styles: Styles,
    /// What the client's text is in.
    pub encoding: Encoding,
}

impl Locale {
    pub(crate) fn is_filemaker(&self) -> bool {
        self.dialect == Dialect::FileMaker
    }

    pub(crate) fn in_dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    /// SQL to be stored, with the settings that keep its meaning from changing.
    pub(crate) fn store(&self, text: &str) -> StoredSql {
        let settings = [("dialect", self.dialect.name()), ("date_order", self.date_order.name())];
        let mut settings = Vec::from(settings.map(|(name, value)| (name.to_owned(), value.to_owned())));
        settings.push(("year".to_owned(), self.this_year.to_string()));
        if self.styles.interval == IntervalStyle::SqlStandard {
            settings.push(("interval_style".to_owned(), self.styles.interval.name().to_owned()));
        }
        StoredSql { text: text.to_owned(), settings }
    }

    /// This locale, with the settings of stored SQL.
    pub(crate) fn of_stored(self, sql: &StoredSql) -> Self {
        let setting =
            |wanted: &str| sql.settings.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str());
        // Only the standard's style changes how an interval is read.
        let neutral = Some(self.styles.interval).filter(|style| *style != IntervalStyle::SqlStandard);
        let interval = setting("interval_style").and_then(IntervalStyle::named).or(neutral).unwrap_or_default();
        Self {
            styles: Styles { interval, ..self.styles },
            dialect: setting("dialect").and_then(Dialect::named).unwrap_or(self.dialect),
            date_order: setting("date_order").and_then(DateOrder::named).unwrap_or(self.date_order),
            this_year: setting("year").and_then(|year| year.parse().ok()).unwrap_or(self.this_year),
            ..self
        }
    }
}

/// The values that a connection has given to GLOBAL fields, by stored column.
pub type Globals = Arc<HashMap<(TableId, ColumnId), ScalarValue>>;

/// A row of `pg_settings`.
#[expect(missing_docs, reason = "each field is a column of that table")]
pub struct Setting {
    pub name: &'static str,
    pub value: String,
    pub unit: Option<&'static str>,
    pub initial: String,
    pub is_fixed: bool,
}

/// A row of `pg_stat_activity`. Times are in microseconds since 1970.
#[derive(Debug, Clone)]
#[expect(missing_docs, reason = "each field is a column of that table")]
pub struct Activity {
    pub process_id: i32,
    pub database: DatabaseId,
    pub account: AccountId,
    pub application: String,
    pub client: std::net::SocketAddr,
    pub connected_at: i64,
    pub transaction_start: Option<i64>,
    pub query_start: Option<i64>,
    pub state_change: i64,
    pub state: &'static str,
    pub query: Arc<str>,
}

impl Activity {
    /// The query as logs and catalogs may show it. One that may set a password is hidden, whether it parses or not.
    pub fn query_without_secrets(&self) -> &str {
        let shown = &self.query[..self.query.floor_char_boundary(2000)];
        let has =
            |word: &str| shown.as_bytes().windows(word.len()).any(|part| part.eq_ignore_ascii_case(word.as_bytes()));
        if has("password") && (has("user") || has("role")) {
            return "<hidden: it may hold a password>";
        }
        shown
    }
}

/// What the planner may ask of the server.
pub trait Server: Send + Sync {
    /// Its connections.
    fn activity(&self) -> Vec<Activity>;
    /// Cancels a connection's statement, or ends the connection. Whether there was one.
    fn interrupt(&self, process_id: i32, terminate: bool) -> bool;
    /// What is stored for a password, or for a verifier that the client has made of one.
    fn verifier(&self, password: &str) -> crate::Result<String>;
}

/// What the planner may ask of the connection.
pub trait Connection: Sync {
    /// Its server.
    fn server(&self) -> Arc<dyn Server>;
    /// The value of a setting, as SHOW gives it.
    fn setting(&self, name: &str) -> Option<String>;
    /// What SHOW would give after SET, which is not run.
    fn setting_after(&self, name: &str, value: &str) -> crate::Result<String>;
    /// What RESET would set.
    fn initial_setting(&self, name: &str) -> String {
        let setting = self.settings().into_iter().find(|setting| setting.name.eq_ignore_ascii_case(name));
        setting.map(|setting| setting.initial).unwrap_or_default()
    }
    /// All settings.
    fn settings(&self) -> Vec<Setting>;
    /// The name and text of each cursor, and whether it is WITH HOLD.
    fn cursors(&self) -> Vec<(&str, &str, bool)>;
    /// The name, text and parameter type OIDs of each prepared statement.
    fn statements(&self) -> Vec<(&str, &str, Vec<u32>)>;
    /// The row of `table` that a cursor is on, for `WHERE CURRENT OF`.
    fn current_row(&self, cursor: &Name, table: TableId) -> crate::Result<fmgate_storage::RowId>;
}

/// The circumstances of one statement.
#[derive(Clone)]
pub struct Context<'a> {
    /// The settings.
    pub locale: Locale,
    /// The connection's database.
    pub database: DatabaseId,
    /// Its name.
    pub database_name: Name,
    /// What holds its temporary tables.
    pub temporary: DatabaseId,
    /// Whether `search_path` has `public` in it.
    pub searches_public: bool,
    /// Whether the optimizer and the short paths are on.
    pub optimizes: bool,
    /// Who is logged in.
    pub account: AccountId,
    /// That account's name.
    pub user: Name,
    /// The connection's process id, as cancel requests name it.
    pub process_id: i32,
    /// When the transaction began, in microseconds since 1970, UTC.
    pub transaction_start: i64,
    /// When the statement began.
    pub statement_start: i64,
    /// The connection's GLOBAL fields.
    pub globals: Globals,
    /// The rest of the connection.
    pub connection: &'a dyn Connection,
}
