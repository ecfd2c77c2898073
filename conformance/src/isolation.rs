//! Scripts of several connections that take turns. `docs/testing.md` describes the format.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;
use std::time::Duration;

use crate::Result;
use crate::client::{Client, Reply};
use crate::script::Scratch;
use crate::server::PASSWORD;

/// A statement that has not answered by now is waiting. If it is merely slow, the steps after it still hold.
const WAITING: Duration = Duration::from_millis(400);

/// Runs each scenario of a file at each of its isolation levels. Returns how many runs that made.
pub fn run(url: &str, path: &Path) -> Result<usize> {
    let text = std::fs::read_to_string(path)?;
    let mut sections = text.split("\n== ");
    let setup = sections.next().unwrap_or_default();
    let mut runs = 0;
    for (title, steps) in sections.filter_map(|section| section.split_once('\n')) {
        let (name, levels) = title.split_once(" @ ").unwrap_or((title, "read committed"));
        for level in levels.split(", ") {
            let script = format!("{setup}\n{steps}");
            let accounts = Accounts::create(url, &script)?;
            let _scratch = Scratch::claim(url, &script)?;
            scenario(&accounts, &script.replace("$database", &accounts.database), level)
                .map_err(|error| format!("{name}, at {level}: {error}"))?;
            runs += 1;
        }
    }
    Ok(runs)
}

/// The connections that a script introduces with `is an account`. They have only CONNECT, and go with the scenario.
struct Accounts<'a> {
    url: &'a str,
    database: String,
    names: Vec<&'a str>,
}

impl<'a> Accounts<'a> {
    fn create(url: &'a str, script: &'a str) -> Result<Self> {
        let mut admin = Client::connect(url)?;
        let database = admin.run("SELECT quote_ident(current_database())")?.lines().concat();
        let mut accounts = Self { url, database, names: Vec::new() };
        for name in script.lines().filter_map(|line| line.strip_suffix(": is an account")) {
            let database = &accounts.database;
            admin.run(&format!(
                "CREATE USER {name} PASSWORD '{PASSWORD}'; GRANT CONNECT ON DATABASE {database} TO {name}"
            ))?;
            accounts.names.push(name);
        }
        Ok(accounts)
    }

    fn connect(&self, who: &str) -> Result<Client> {
        match self.url.rsplit_once('@').filter(|_| self.names.contains(&who)) {
            Some((_, server)) => Client::connect(&format!("postgresql://{who}:{PASSWORD}@{server}")),
            None => Client::connect(self.url),
        }
    }
}

impl Drop for Accounts<'_> {
    fn drop(&mut self) {
        let Ok(mut admin) = Client::connect(self.url) else { return };
        for name in &self.names {
            // Only PostgreSQL needs the first, and the scenario may have done the second.
            let _ = admin.simple(&format!("DROP OWNED BY {name}"));
            let _ = admin.simple(&format!("DROP USER {name}"));
        }
    }
}

fn scenario(accounts: &Accounts, script: &str, level: &str) -> Result {
    let mut clients: HashMap<&str, Client> = HashMap::new();
    for line in script.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (who, step) = line.split_once(": ").ok_or_else(|| format!("a step without a connection: {line}"))?;
        let (sql, expected) = step.split_once(" => ").map_or((step, None), |(sql, expected)| (sql, Some(expected)));
        if sql == "disconnects" {
            clients.remove(who);
            continue;
        }
        let client = match clients.entry(who) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let client = new.insert(accounts.connect(who)?);
                client
                    .run(&format!("SET fmgate.dialect = 'postgres'; SET default_transaction_isolation = '{level}'"))?;
                client
            }
        };
        match sql {
            "is an account" => continue,
            "resumes" => {}
            "cancels" => client.cancel()?,
            _ => client.start(sql)?,
        }
        let found = if expected == Some("waits") && client.is_silent_for(WAITING)? {
            "waits".to_owned()
        } else {
            describe(client.reply()?)
        };
        let is_found = |expected: &str| found == expected || found.starts_with(&format!("{expected}:"));
        if expected.map_or(found.starts_with("error"), |expected| !expected.split(" or ").any(is_found)) {
            return Err(format!("`{line}` gave {found}").into());
        }
    }
    Ok(())
}

fn describe(reply: Reply) -> String {
    match reply {
        Err(refusal) => format!("error {}: {}", refusal.state, refusal.message),
        Ok(answer) if answer.columns.is_empty() => answer.tag,
        Ok(answer) if answer.rows.is_empty() => "no rows".to_owned(),
        Ok(answer) => answer.lines().join(", "),
    }
}
