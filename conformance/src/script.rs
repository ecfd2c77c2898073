//! sqllogictest scripts. `docs/testing.md` describes what they add to the format.

use std::path::Path;

use sqllogictest::{DB, DBOutput, DefaultColumnType, Record, Runner};

use crate::Result;
use crate::client::{Answer, Client, Refusal};

/// Where a rule's expected values come from.
pub const EVIDENCE: [&str; 5] = ["documented", "recorded", "inferred", "departure", "postgres"];

/// How statements are sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    /// As Query messages.
    Simple,
    /// As Parse, Bind and Execute.
    Extended,
}

/// One statement or query that a script checks.
#[derive(Debug)]
pub struct Case {
    /// The rule that it shows.
    pub rule: String,
    /// One of [`EVIDENCE`].
    pub evidence: String,
    /// What went wrong.
    pub failure: Option<String>,
}

struct Connection {
    client: Client,
    protocol: Protocol,
}

impl DB for Connection {
    type Error = Refusal;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> std::result::Result<DBOutput<DefaultColumnType>, Refusal> {
        let (labels_only, sql) = sql.strip_prefix("\\columns ").map_or((false, sql), |sql| (true, sql));
        let reply = match sql.strip_prefix("\\bind ").and_then(|rest| rest.split_once('\n')) {
            Some((values, sql)) => {
                let values: Vec<_> =
                    values.split('|').map(|value| (0, Some(value).filter(|value| *value != "NULL"))).collect();
                self.client.extended(sql, &values)
            }
            None if self.protocol == Protocol::Extended => self.client.extended(sql, &[]),
            None => self.client.simple(sql),
        };
        let answer: Answer = reply
            .map_err(|error| Refusal { message: format!("the connection broke: {error}"), ..Refusal::default() })??;
        let lines = match labels_only {
            true => vec![
                answer
                    .columns
                    .iter()
                    .map(|(name, oid)| format!("{name}:{}", type_name(*oid)))
                    .collect::<Vec<_>>()
                    .join("|"),
            ],
            false if answer.columns.is_empty() => {
                return Ok(DBOutput::StatementComplete(
                    answer.tag.rsplit(' ').next().and_then(|count| count.parse().ok()).unwrap_or(0),
                ));
            }
            false => answer.lines(),
        };
        Ok(DBOutput::Rows {
            types: vec![DefaultColumnType::Any],
            rows: lines.into_iter().map(|line| vec![line]).collect(),
        })
    }
}

fn type_name(oid: u32) -> String {
    tokio_postgres::types::Type::from_oid(oid).map_or_else(|| oid.to_string(), |ty| ty.name().to_owned())
}

/// The tables and views that a script creates or renames to. They are dropped after it, and must not exist before.
pub(crate) struct Scratch {
    url: String,
    names: Vec<String>,
}

impl Scratch {
    pub fn claim(url: &str, script: &str) -> Result<Self> {
        let mut names = Vec::new();
        for marker in ["CREATE TABLE ", "CREATE VIEW ", "RENAME TO "] {
            for rest in script.split(marker).skip(1).map(|rest| rest.trim_start_matches("IF NOT EXISTS ")) {
                let end = if let Some(quoted) = rest.strip_prefix('"') {
                    quoted.find('"').map(|end| end + 2)
                } else {
                    rest.find([' ', '(', '\n'])
                };
                names.extend(
                    Some(rest[..end.unwrap_or(rest.len())].to_owned()).filter(|name| !name.starts_with("FileMaker_")),
                );
            }
        }
        Self::claim_names(url, names)
    }

    pub fn claim_names(url: &str, names: Vec<String>) -> Result<Self> {
        let mut client = Client::connect(url)?;
        for name in &names {
            if client.simple(&format!("SELECT 1 FROM {name} WHERE 1 = 0"))?.is_ok() {
                return Err(format!(
                    "the database has a table {name}, which the tests would change: use an empty database"
                )
                .into());
            }
        }
        Ok(Self { url: url.to_owned(), names })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let Ok(mut client) = Client::connect(&self.url) else { return };
        for (kind, name) in self.names.iter().flat_map(|name| [("VIEW", name), ("TABLE", name)]) {
            // Each name is only one of the two kinds, so one of these is always refused.
            let _ = client.simple(&format!("DROP {kind} IF EXISTS {name} CASCADE"));
        }
    }
}

/// Runs a script to its end, whatever fails on the way.
pub fn run(url: &str, path: &Path, protocol: Protocol) -> Result<Vec<Case>> {
    let text = std::fs::read_to_string(path)?;
    let _scratch = Scratch::claim(url, &text)?;
    let connect = || Client::connect(url).map_err(|error| Refusal { message: error.to_string(), ..Refusal::default() });
    let mut runner = Runner::new(|| std::future::ready(connect().map(|client| Connection { client, protocol })));
    // Blanks inside a value count.
    runner.with_normalizer(|line| line.trim_end().to_owned());
    let (mut cases, mut rule) = (Vec::new(), None);
    for record in sqllogictest::parse_with_name(&text, path.to_string_lossy())? {
        if let Record::Comment(lines) = &record {
            rule = lines.iter().find_map(|line| line.strip_prefix(" rule ")).map(parse_rule).transpose()?.or(rule);
        }
        let is_case = matches!(record, Record::Statement { .. } | Record::Query { .. });
        let failure = runner.run(record).err().map(|error| error.display(false).to_string());
        match &rule {
            Some((rule, evidence)) if is_case => {
                cases.push(Case { rule: rule.clone(), evidence: evidence.clone(), failure })
            }
            // What comes before the first rule only sets up, and is no case unless it fails.
            _ => cases.extend(failure.map(|failure| Case {
                rule: "setup".to_owned(),
                evidence: String::new(),
                failure: Some(failure),
            })),
        }
    }
    Ok(cases)
}

/// `name (evidence): what the rule says`.
fn parse_rule(line: &str) -> Result<(String, String)> {
    let parts = line.split_once(" (").and_then(|(name, rest)| Some((name, rest.split_once("): ")?.0)));
    let (name, evidence) =
        parts.filter(|(_, evidence)| EVIDENCE.contains(evidence)).ok_or_else(|| format!("a malformed rule: {line}"))?;
    Ok((name.to_owned(), evidence.to_owned()))
}
