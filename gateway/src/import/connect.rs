//! The connection to the server, from a URL and libpq's variables.

use std::io;
use std::pin::Pin;

use bytes::{Bytes, BytesMut};
use fmgate_storage::Name;
use futures::SinkExt;
use percent_encoding::percent_decode_str;
use tokio::runtime::Runtime;
use tokio_postgres::config::{Config, Host};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, CopyInSink, SimpleQueryMessage};

use super::Result;
use super::options::Options;
use super::read::PARENT_ID;
use super::target::Target;
use super::tls::Tls;

const SEND_BYTES: usize = 256 << 10;

pub(super) struct ExistingColumn {
    pub name: Name,
    pub target: Target,
    pub repetitions: usize,
    comment: String,
}

impl ExistingColumn {
    pub fn awaits_type(&self) -> bool {
        self.comment.contains(AWAITS_TYPE)
    }

    pub fn is_namesake_of(&self, other: &Name) -> bool {
        self.comment.contains(&namesake_comment(other))
    }
}

/// The comment on a column such as `Title_2`, which tells it from a field that is really called so.
pub(super) fn namesake_comment(first: &Name) -> String {
    format!("In the export, this field too is called {}.", quoted(first.as_str()))
}

/// The comment on a column that an import made without a value to take the type from. It tells such a column from an
/// empty one whose type somebody chose.
pub(super) const AWAITS_TYPE: &str = "Empty so far. The first import that brings values sets its type.";

/// A column, or one of its further repetitions.
pub(super) fn place(name: &Name, repetition: usize) -> String {
    quoted(name.as_str()) + &if repetition > 1 { format!("[{repetition}]") } else { String::new() }
}

pub(super) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(super) fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub(super) fn is_configured(options: &Options) -> bool {
    options.url.is_some()
        || ["PGHOST", "PGPORT", "PGUSER", "PGDATABASE", "PGPASSWORD"].iter().any(|name| variable(name).is_some())
}

fn explained(error: tokio_postgres::Error) -> io::Error {
    io::Error::other(described(&error))
}

fn described(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => {
            let parts = [Some(refusal.message()), refusal.detail(), refusal.hint(), refusal.where_()];
            format!("the server says: {}", parts.into_iter().flatten().collect::<Vec<_>>().join("\n  "))
        }
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

/// The driver would give a host without a port PostgreSQL's, and send the password there.
fn with_port(address: &str, port: u16) -> String {
    let Some(start) = address.rfind('@').map(|at| at + 1).or_else(|| Some(address.find("://")? + 3)) else {
        return address.into();
    };
    let (before, after) = address.split_at(address[start..].find('/').map_or(address.len(), |length| start + length));
    let host = &before[start..];
    if host.is_empty() || host.contains(':') && !host.ends_with(']') {
        address.into()
    } else {
        format!("{before}:{port}{after}")
    }
}

/// Takes a parameter out of a URL's query. Of several, the last counts.
fn take_parameter(pairs: &mut Vec<&str>, key: &str) -> Option<String> {
    let last = pairs.extract_if(.., |pair| pair.split_once('=').is_some_and(|(own, _)| own == key)).last()?;
    Some(percent_decode_str(&last[key.len() + 1..]).decode_utf8_lossy().into_owned())
}

fn settings(url: &str) -> Result<(Config, Tls)> {
    // The driver knows neither the verifying modes nor the file. `ssl=true` is JDBC's spelling, which libpq takes too.
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    let mut others = query.split('&').map(|pair| if pair == "ssl=true" { "sslmode=require" } else { pair }).collect();
    let mut given = |key, fallback| take_parameter(&mut others, key).or_else(|| variable(fallback));
    let is_required = variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1'));
    let mode = given("sslmode", "PGSSLMODE").or_else(|| is_required.then(|| "require".to_owned()));
    let tls = Tls::new(mode.as_deref(), given("sslrootcert", "PGSSLROOTCERT").as_deref())?;
    let binding = given("channel_binding", "PGCHANNELBINDING").map(|value| format!("channel_binding={value}"));
    others.retain(|pair| !pair.is_empty());
    others.extend(binding.as_deref());
    let port: u16 = variable("PGPORT").map_or(Ok(5399), |port| port.parse()).map_err(|_| "PGPORT is not a port")?;
    let mut config: Config = format!("{}?{}", with_port(address, port), others.join("&"))
        .parse()
        .map_err(|error| format!("--url: {}", explained(error)))?;
    if config.get_hosts().is_empty() {
        config.host(variable("PGHOST").unwrap_or_else(|| "127.0.0.1".to_owned()));
    }
    if config.get_ports().is_empty() {
        config.port(port);
    }
    let user = config.get_user().map(str::to_owned).or_else(|| variable("PGUSER"));
    let database = config.get_dbname().map(str::to_owned).or_else(|| variable("PGDATABASE"));
    config
        .user(user.as_deref().unwrap_or("admin"))
        .dbname(database.as_deref().unwrap_or("fmgate"))
        .application_name("fmgate import");
    if config.get_password().is_none() {
        config.password(variable("PGPASSWORD").ok_or("a password is needed: give it in --url, or in PGPASSWORD")?);
    }
    Ok((config, tls))
}

/// A failed TLS handshake comes from a server that runs.
fn is_failed_handshake(error: &tokio_postgres::Error) -> bool {
    io_cause(error).is_some_and(|cause| cause.kind() == io::ErrorKind::InvalidData)
}

fn io_cause(error: &tokio_postgres::Error) -> Option<&io::Error> {
    std::error::Error::source(error)?.downcast_ref()
}

/// `allow` and `prefer` try the other way too, unless that could only end the same.
async fn log_in(mut config: Config, tls: &Tls) -> Result<Client> {
    let (first, second) = tls.attempts();
    let mut outcome = config.ssl_mode(first).connect(tls.connector()?).await;
    if let (Err(error), Some(second)) = (&outcome, second)
        && (is_failed_handshake(error) || error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION))
    {
        let first_cause = described(error);
        outcome = config.ssl_mode(second).connect(tls.connector()?).await;
        if let Err(error) = &outcome {
            return Err(
                format!("{}\n  The try before it failed too: {first_cause}", unreachable(&config, error)).into()
            );
        }
    }
    let (client, connection) = outcome.map_err(|error| unreachable(&config, &error))?;
    tokio::spawn(connection);
    Ok(client)
}

fn unreachable(config: &Config, error: &tokio_postgres::Error) -> String {
    let port = config.get_ports().first().copied().unwrap_or_default();
    let address = match config.get_hosts().first() {
        Some(Host::Tcp(host)) if host.contains(':') => format!("[{host}]:{port}"),
        Some(Host::Tcp(host)) => format!("{host}:{port}"),
        _ => format!("port {port}"),
    };
    let advice = match io_cause(error).is_some() && !is_failed_handshake(error) {
        true => ". Start a server with `fmgate serve`, or name the right one with --url or PGHOST and PGPORT",
        false => "",
    };
    format!("could not connect to {address}: {}{advice}", described(error))
}

/// Dropping it rolls back what has not been committed.
pub(super) struct Database {
    client: Client,
    runtime: Runtime,
}

impl Database {
    pub fn connect(options: &Options) -> Result<Self> {
        let (config, tls) = settings(options.url.as_deref().unwrap_or("postgresql://"))?;
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let database = Self { client: runtime.block_on(log_in(config, &tls))?, runtime };
        database.run("SET fmgate.dialect = 'filemaker'; SET search_path = public; SET default_transaction_isolation = 'read committed'")?;
        Ok(database)
    }

    fn send(&self, sql: &str) -> Result<Vec<SimpleQueryMessage>> {
        Ok(self.runtime.block_on(self.client.simple_query(sql)).map_err(explained)?)
    }

    /// Returns how many rows it wrote.
    pub fn run(&self, sql: &str) -> Result<u64> {
        Ok(if let Some(SimpleQueryMessage::CommandComplete(count)) = self.send(sql)?.pop() { count } else { 0 })
    }

    pub fn rows(&self, sql: &str) -> Result<Vec<Vec<Option<String>>>> {
        let row = |message| match message {
            SimpleQueryMessage::Row(row) => {
                Some((0..row.len()).map(|place| row.get(place).map(str::to_owned)).collect())
            }
            _ => None,
        };
        Ok(self.send(sql)?.into_iter().filter_map(row).collect())
    }

    /// None, if there is no such table.
    pub fn columns(&self, table: &str) -> Result<Vec<ExistingColumn>> {
        let rows = self.rows(&format!(
            "SELECT column_name, udt_name, numeric_precision, numeric_scale, FieldReps
             FROM information_schema.columns LEFT JOIN FileMaker_Fields ON TableName = table_name AND FieldName = column_name
             WHERE table_schema = 'public' AND table_name = {} ORDER BY ordinal_position",
            literal(table)
        ))?;
        let comments = format!(
            "SELECT attname, description FROM pg_description JOIN pg_attribute ON attrelid = objoid AND attnum = objsubid
             WHERE objoid = {}::regclass",
            literal(&format!("public.{}", quoted(table)))
        );
        let comments = if rows.is_empty() { Vec::new() } else { self.rows(&comments)? };
        let column = |row: Vec<Option<String>>| {
            let (text, number) =
                (|place: usize| row[place].as_deref().unwrap_or(""), |place: usize| row[place].as_ref()?.parse().ok());
            ExistingColumn {
                name: text(0).into(),
                target: Target::of_existing(text(1), number(2), number(3)),
                repetitions: number(4).unwrap_or(1),
                comment: comments
                    .iter()
                    .find(|own| own[0] == row[0])
                    .and_then(|own| own[1].clone())
                    .unwrap_or_default(),
            }
        };
        Ok(rows.into_iter().map(column).collect())
    }

    pub fn has_values(&self, table: &str, column: &Name, repetitions: usize) -> Result<bool> {
        let tests: Vec<_> = (1..=repetitions).map(|number| format!("{} IS NOT NULL", place(column, number))).collect();
        let sql = format!("SELECT 1 FROM {} WHERE {} FETCH FIRST 1 ROW ONLY", quoted(table), tests.join(" OR "));
        Ok(!self.rows(&sql)?.is_empty())
    }

    /// Runs steps whose failure must not end the transaction. The inner result is theirs.
    pub fn attempt(&self, steps: impl FnOnce() -> Result) -> Result<Result> {
        self.run("SAVEPOINT attempt")?;
        let outcome = steps();
        self.run(if outcome.is_ok() { "RELEASE attempt" } else { "ROLLBACK TO attempt; RELEASE attempt" })?;
        Ok(outcome)
    }

    /// The tables that look like those of this one's portals.
    pub fn children(&self, table: &str) -> Result<Vec<String>> {
        let (prefix, length) = (literal(&format!("{table}_")), table.chars().count() + 1);
        let sql = format!(
            "SELECT TableName FROM FileMaker_Fields WHERE FieldName = '{PARENT_ID}' AND LOWER(LEFT(TableName, {length})) = LOWER({prefix})"
        );
        Ok(self.rows(&sql)?.into_iter().flatten().flatten().collect())
    }

    pub fn copy(&self, statement: &str) -> Result<Sending<'_>> {
        let sink = Box::pin(self.runtime.block_on(self.client.copy_in(statement)).map_err(explained)?);
        Ok(Sending { runtime: &self.runtime, sink, buffer: BytesMut::new() })
    }
}

/// A COPY in progress.
pub(super) struct Sending<'a> {
    runtime: &'a Runtime,
    sink: Pin<Box<CopyInSink<Bytes>>>,
    buffer: BytesMut,
}

impl Sending<'_> {
    pub fn finish(mut self) -> Result {
        io::Write::flush(&mut self)?;
        Ok(self.runtime.block_on(self.sink.as_mut().finish()).map(drop).map_err(explained)?)
    }
}

impl io::Write for Sending<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= SEND_BYTES {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.runtime.block_on(self.sink.send(self.buffer.split().freeze())).map_err(explained)
    }
}
