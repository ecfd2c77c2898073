//! SQL, starting from the statements of the conformance scripts.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use fmgate_conformance::Result;
use fmgate_conformance::fuzz::statements_of_scripts;
use fmgate_planner::{Dialect, SqlState, syntax};

use crate::server::{Connection, Server, rows};
use crate::target::{Target, as_text, require_same, seed};

const WORDS: &[u8] =
    b"( ) (( )) [ ] { } , ; . :: || <> <= >= != ** ^ ~* ? $1 $0 $$ $a$ /* */ -- ' '' \" E' X' U&' \\u \\x \
    NULL (*) ,NULL ARRAY[] {d {ts {fn {oj \"public\". [1] [2:]";
const DEEPEST_NESTING: usize = 100;

/// An input is the number of a script, a dialect, and SQL.
fn seeds(scripts: &[Vec<String>]) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (number, script) in scripts.iter().enumerate() {
        let is_postgres = script.iter().take(3).any(|sql| sql.contains("dialect = 'postgres'"));
        let statements = script.iter().filter(|sql| !sql.is_empty());
        seeds.extend(statements.map(|sql| seed([number, is_postgres.into()], sql)));
    }
    seeds
}

fn dialect(choice: u8) -> Dialect {
    if choice & 1 == 0 { Dialect::FileMaker } else { Dialect::Postgres }
}

/// The lexer and the parser. An error points into the text, and a comment in front changes nothing.
pub fn syntax() -> Result<Target> {
    Ok(Target::new(seeds(&statements_of_scripts()?), WORDS, |input| {
        let [_, choice, rest @ ..] = input else { return Ok(()) };
        let Some(sql) = as_text(rest) else { return Ok(()) };
        let parse = |sql: &str| syntax::parse_detecting(sql, dialect(*choice), DEEPEST_NESTING, choice & 2 == 0);
        let outcome = parse(sql);
        if let Err(error) = &outcome
            && (error.state == SqlState::InternalError || !sql.is_char_boundary(error.position.unwrap_or(0)))
        {
            return Err(format!("an internal error, or one at no place of the text\n{error:?}").into());
        }
        let summary = |outcome: fmgate_planner::Result<Vec<syntax::Parsed>>| match outcome {
            Ok(all) => Ok(all.iter().map(|parsed| (parsed.dialect, parsed.parameter_count)).collect::<Vec<_>>()),
            Err(error) => Err(error.state),
        };
        require_same("a comment changes the outcome", summary(outcome), summary(parse(&format!("/* é */ {sql}"))))
    }))
}

/// Names and types: a statement is prepared and described, beside the tables and views of its script. It is not run.
pub fn binder() -> Result<Target> {
    let (server, scripts) = (Server::start()?, statements_of_scripts()?);
    let (mut admin, mut databases) = (server.connect("admin", "fmgate")?, HashMap::new());
    Ok(Target::new(seeds(&scripts), WORDS, move |input| {
        let [script, choice, sql @ ..] = input else { return Ok(()) };
        let number = usize::from(*script) % scripts.len();
        let connections = match databases.entry(number) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let database = format!("script_{number}");
                admin.run(&format!("CREATE DATABASE {database}"))?;
                let mut author = server.connect("admin", &database)?;
                let starts = ["SET fmgate.dialect", "CREATE TABLE", "CREATE VIEW"];
                for sql in scripts[number].iter().filter(|sql| starts.iter().any(|start| sql.starts_with(start))) {
                    // Some are meant to fail.
                    let _ = author.simple(sql)?;
                }
                new.insert([0, 1].map(|choice| {
                    let setup = format!("SET fmgate.dialect = '{}'", dialect(choice).name());
                    Connection::new(server.url("admin", &database), &setup)
                }))
            }
        };
        connections[usize::from(choice & 1)].with(|client| {
            client.send(b'P', &[b"\0", sql, b"\0\0\0"].concat())?;
            client.send(b'D', b"S\0")?;
            client.send(b'S', &[])?;
            rows(client).map(drop)
        })
    }))
}
