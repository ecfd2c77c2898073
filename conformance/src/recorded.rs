//! Checks a server against a file of expressions and what FileMaker answered.
//!
//! The file is tab-separated, with a header: topic, kind (`value` or `where`), expression, the expected answer as JSON
//! (text, null or `{"error": code}`), and a flag. A row with a flag is tried, and is not required.

use std::path::Path;

use serde_json::Value;

use crate::client::{Client, Reply};
use crate::script::Scratch;
use crate::{Result, same_number};

/// How a file's rows fared.
#[derive(Debug, Default)]
pub struct Tally {
    /// Rows without a flag.
    pub required: usize,
    /// What went wrong with some of those.
    pub failures: Vec<String>,
    /// Rows with a flag.
    pub flagged: usize,
    /// How many of those give the recorded answer anyway.
    pub flagged_matches: usize,
}

/// Runs every row of the file.
pub fn run(url: &str, path: &Path) -> Result<Tally> {
    let setup = "CREATE TABLE recorded_row (n INT); INSERT INTO recorded_row VALUES (1)";
    let (_scratch, mut client, mut tally) = (Scratch::claim(url, setup)?, Client::connect(url)?, Tally::default());
    client.run(setup)?;
    for line in std::fs::read_to_string(path)?.lines().skip(1).filter(|line| !line.is_empty()) {
        let [_, kind, expression, expected, flags @ ..] = &line.split('\t').collect::<Vec<_>>()[..] else {
            return Err(format!("a row with too few fields: {line}").into());
        };
        let sql = match *kind {
            "where" => format!("SELECT COUNT(*) FROM recorded_row WHERE {expression}"),
            _ => format!("SELECT {expression} FROM recorded_row"),
        };
        let reply = client.simple(&sql)?;
        let is_match = matches(&serde_json::from_str(expected)?, &reply);
        if flags.iter().any(|flag| !flag.is_empty()) {
            tally.flagged += 1;
            tally.flagged_matches += usize::from(is_match);
        } else {
            tally.required += 1;
            let found = reply.map_or_else(|refusal| refusal.to_string(), |answer| answer.lines().join(", "));
            tally.failures.extend((!is_match).then(|| format!("{expression}: recorded {expected}, found {found}")));
        }
    }
    Ok(tally)
}

fn matches(expected: &Value, reply: &Reply) -> bool {
    const NUMBER_OIDS: [u32; 6] = [20, 21, 23, 700, 701, 1700];
    match (expected, reply) {
        (Value::Object(error), Err(refusal)) => {
            error.get("error").is_some_and(|code| refusal.detail.ends_with(&format!("error {code}.")))
        }
        (Value::Null, Ok(answer)) => answer.rows == [[None]],
        (Value::String(text), Ok(answer)) => match answer.rows.concat().as_slice() {
            [Some(found)] => {
                found == text || NUMBER_OIDS.contains(&answer.columns[0].1) && same_number(found, text, 15)
            }
            _ => false,
        },
        _ => false,
    }
}
