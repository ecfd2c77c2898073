//! Seeded mutations of good input, for everything that fmgate parses itself.
//!
//! Any answer or refusal is fine. A finding is a panic, an internal error, or a lost connection.

use std::collections::BTreeMap;
use std::fs;
use std::process::Stdio;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::client::{Client, Reply, bind_body, take_values};
use crate::exports::{FORMATS, Table, import};
use crate::server::{Server, command};
use crate::{Result, files_in};

/// What can be fuzzed.
pub const TARGETS: [&str; 5] = ["sql", "parameters", "copy", "log", "import"];

const CONFIG: &str =
    "log_level = 'error'\n[limits]\nstatement_seconds = 2\nmemory_megabytes = 256\nvalue_megabytes = 8";
/// Makes the table `every`, with one row.
pub const EVERY_TYPE: &str = "CREATE TABLE every (a boolean, b smallint, c int, d real, e numeric, f decimal(20, 3),
    g varchar(9), h date, i time, j timestamp, k timestamptz, l interval, m bytea, n blob, o char(2));
    INSERT INTO every VALUES (true, 1, 2, 1.5, 0.1, -12.345, 'a\"é,\\', '2004-02-29', '14:35:10.5', '2004-02-29 01:02:03',
    '2004-02-29 01:02:03+02', '1 mon 2 days 03:00', X'00FF', X'01', 'x')";
const EXTREMES: [&str; 22] = [
    "0",
    "-1",
    "2147483647",
    "-2147483648",
    "9223372036854775807",
    "-9223372036854775808",
    "1e308",
    "1e-320",
    "NULL",
    "''",
    "'é🙂'",
    "0.000000000000000000000000000000000000001",
    "99999999999999999999999999999999999999",
    "'NaN'",
    "*",
    "{12/31/4000}",
    "{01/01/0001}",
    "{99999:00:00}",
    "'infinity'",
    "ARRAY[NULL]",
    "(SELECT 1)",
    "$1",
];

/// When to stop.
#[derive(Clone, Copy)]
pub enum Until {
    /// After a number of inputs that suits a quick test.
    Few,
    /// After this long.
    Time(Duration),
}

struct Fuzzer {
    random: StdRng,
    inputs: u64,
    most: u64,
    end: Instant,
    /// The shortest input for each symptom.
    findings: BTreeMap<String, String>,
}

/// Returns the number of inputs, and the findings.
pub fn run(target: &str, seed: u64, until: Until) -> Result<(u64, Vec<String>)> {
    let (most, time) = match until {
        Until::Few => (if ["log", "import"].contains(&target) { 30 } else { 1500 }, Duration::from_secs(600)),
        Until::Time(time) => (u64::MAX, time),
    };
    let (random, end) = (StdRng::seed_from_u64(seed), Instant::now() + time);
    let mut fuzzer = Fuzzer { random, inputs: 0, most, end, findings: BTreeMap::new() };
    match target {
        "sql" => fuzzer.sql()?,
        "parameters" => fuzzer.parameters()?,
        "copy" => fuzzer.copy()?,
        "log" => fuzzer.log()?,
        _ => fuzzer.import()?,
    }
    Ok((fuzzer.inputs, fuzzer.findings.into_iter().map(|(symptom, input)| format!("{symptom}\n{input}")).collect()))
}

impl Fuzzer {
    fn goes_on(&mut self) -> bool {
        self.inputs += 1;
        self.inputs < self.most && Instant::now() < self.end
    }

    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.random.random_range(0..items.len())]
    }

    fn mutated<T: Clone>(&mut self, good: &[T], mut other: impl FnMut(&mut StdRng) -> T) -> Vec<T> {
        let mut items = good.to_vec();
        for _ in 0..self.random.random_range(1..=3) {
            let at = self.random.random_range(0..=items.len());
            let end = items.len().min(at + self.random.random_range(1..=4));
            match self.random.random_range(0..8) {
                0 => drop(items.drain(at..end)),
                1 => items.insert(at, other(&mut self.random)),
                2 => drop(items.splice(at..at, items[at..end].to_vec())),
                3 if self.random.random_bool(0.3) => items.truncate(at),
                _ => items[at..end].iter_mut().take(1).for_each(|item| *item = other(&mut self.random)),
            }
        }
        items
    }

    fn mutated_bytes(&mut self, good: &[u8]) -> Vec<u8> {
        self.mutated(good, |random| {
            if random.random() {
                *b"\0\x7f\x80\xff\"\\\n\r\t,;-.09<>&".choose(random).unwrap_or(&0)
            } else {
                random.random()
            }
        })
    }

    fn found(&mut self, symptom: &str, input: String) {
        let symptom = symptom.chars().filter(|letter| !letter.is_ascii_digit()).take(120).collect();
        let known = self.findings.entry(symptom).or_insert_with(|| input.clone());
        if input.len() < known.len() {
            *known = input;
        }
    }

    fn judge(&mut self, server: &Server, client: &mut Client, reply: Result<Reply>, input: String) -> Result {
        match reply {
            Ok(Err(refusal)) if refusal.state.starts_with("XX") => self.found(&refusal.to_string(), input),
            Ok(_) => {}
            Err(_) => {
                let log = server.log()?;
                self.found(log.rsplit("panicked at").next().unwrap_or("the connection ended"), input);
                *client = server.connect()?;
            }
        }
        Ok(())
    }

    /// Each script runs as written, and beside each statement, mutants of it that are rolled back.
    fn sql(&mut self) -> Result {
        let scripts = statements_of_scripts()?;
        while self.goes_on() {
            let (server, script) = (Server::configured(CONFIG)?, self.pick(&scripts));
            let (mut author, mut client) = (server.connect()?, server.connect()?);
            let known: Vec<_> = script.iter().chain(self.pick(&scripts)).flat_map(|sql| words(sql)).collect();
            for sql in script.iter().filter(|sql| !sql.contains("PASSWORD")) {
                for _ in 0..20 {
                    let mutant = self.mutated_sql(sql, &known);
                    let dialect = self.pick(&["filemaker", "postgres"]);
                    let start = format!("ROLLBACK; BEGIN; SET lock_timeout = 20; SET fmgate.dialect = '{dialect}'");
                    client.run(&start)?;
                    let reply = client.copy(&mutant, &[]).and_then(|reply| client.simple("ROLLBACK").map(|_| reply));
                    self.judge(&server, &mut client, reply, format!("{dialect}: {mutant}"))?;
                    if !self.goes_on() {
                        return Ok(());
                    }
                }
                let _ = author.copy(sql, &[])?;
            }
        }
        Ok(())
    }

    /// Half of the mutants keep their grammar, and only get extreme constants.
    fn mutated_sql(&mut self, sql: &str, known: &[&str]) -> String {
        let mut parts = words(sql);
        let constants: Vec<_> = (0..parts.len())
            .filter(|at| parts[*at].starts_with(|first: char| "0123456789'{".contains(first)))
            .collect();
        if constants.is_empty() || self.random.random() {
            return self.mutated(&parts, |random| known.choose(random).unwrap_or(&"")).join(" ");
        }
        for _ in 0..self.random.random_range(1..=2) {
            let extreme = *self.pick(&EXTREMES);
            parts[*self.pick(&constants)] = extreme;
        }
        parts.join(" ")
    }

    fn parameters(&mut self) -> Result {
        let server = Server::configured(CONFIG)?;
        let mut client = server.connect()?;
        client.run(EVERY_TYPE)?;
        let query = "SELECT *, ARRAY[c, NULL], ARRAY[g], ARRAY[f], ARRAY[h], 1::oid FROM every";
        let types: Vec<_> = client.run(query)?.columns.into_iter().map(|(_, oid)| oid).collect();
        let mut samples = Vec::new();
        for format in [0, 1] {
            send_statement(&mut client, query, &[], &bind_body("", "", &[], &[], &[format]))?;
            let row = std::iter::from_fn(|| client.receive().ok()).find(|(kind, _)| b"DZ".contains(kind));
            let values = take_values(row.ok_or("no row")?.1).into_iter().flatten();
            samples.extend(types.iter().zip(values).map(|(oid, value)| (*oid, format, value)));
            client.reply()??;
        }
        while self.goes_on() {
            let (oid, format, good) = self.pick(&samples);
            let sql = self.pick(&["SELECT $1", "SELECT CAST($1 AS VARCHAR)", "SELECT $1 + $1", "SELECT $1 = $1"]);
            let value = self.mutated_bytes(good);
            let mut bind = bind_body("", "", &[*format], &[Some(value.clone())], &[*self.pick(&[0, 1])]);
            if self.random.random_bool(0.1) {
                bind = self.mutated_bytes(&bind);
            }
            let reply = send_statement(&mut client, sql, &[*oid], &bind).and_then(|()| client.reply());
            self.judge(&server, &mut client, reply, format!("{sql}, type {oid}, format {format}: {value:02x?}"))?;
        }
        Ok(())
    }

    fn copy(&mut self) -> Result {
        let server = Server::configured(CONFIG)?;
        let mut client = server.connect()?;
        client.run(&format!("{EVERY_TYPE}; INSERT INTO every (a) VALUES (NULL)"))?;
        let mut samples = Vec::new();
        for options in ["", "CSV HEADER", "BINARY", "(FORMAT csv, ESCAPE '\\', DELIMITER ';', NULL 'x')"] {
            client.start(&format!("COPY every TO STDOUT {options}"))?;
            let messages = std::iter::from_fn(|| client.receive().ok()).take_while(|(kind, _)| *kind != b'Z');
            let data: Vec<_> = messages.filter(|(kind, _)| *kind == b'd').flat_map(|(_, bytes)| bytes).collect();
            samples.push((format!("BEGIN; COPY every FROM STDIN {options}"), data));
        }
        while self.goes_on() {
            let (sql, good) = self.pick(&samples);
            let data = self.mutated_bytes(good);
            let reply = client.copy(sql, &data).and_then(|loaded| {
                let read = client.simple("SELECT * FROM every")?;
                client.run("ROLLBACK").map(|_| loaded.and(read))
            });
            self.judge(&server, &mut client, reply, format!("{sql}: {}", data.escape_ascii()))?;
        }
        Ok(())
    }

    /// Half of the damaged commits get right checksums, so that the damage reaches the code behind them.
    fn log(&mut self) -> Result {
        const HEADER: usize = 20;
        let original = tempfile::tempdir()?;
        let server = Server::on(original.path())?;
        let mut client = server.connect()?;
        for sql in [EVERY_TYPE, "CREATE INDEX ON every.g", "UPDATE every SET c = 3", "INSERT INTO every (c) VALUES (4)"]
        {
            client.run(sql)?;
        }
        drop(server);
        let name = fs::read_dir(&original)?.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned());
        let name = name.filter(|name| name.contains("log")).max().ok_or("no log")?;
        let (number, log) =
            (name.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>()?, fs::read(original.path().join(&name))?);
        let mut bodies = Vec::new();
        let mut rest = log.as_slice();
        while let Some(length) = rest.strip_prefix(b"FMGL").and_then(|header| header.first_chunk()) {
            let (frame, after) = rest.split_at(HEADER + u64::from_le_bytes(*length) as usize);
            bodies.push(frame[HEADER..].to_vec());
            rest = after;
        }
        while self.goes_on() {
            let (victim, mut damaged) = (self.random.random_range(0..bodies.len()), Vec::new());
            for (place, body) in bodies.iter().enumerate() {
                let mut body = body.clone();
                if place == victim {
                    let at = self.random.random_range(0..body.len());
                    body[at] = self.mutated_bytes(&body[at..=at]).first().copied().unwrap_or(0);
                }
                let header =
                    [b"FMGL".as_slice(), &(body.len() as u64).to_le_bytes(), &crc32fast::hash(&body).to_le_bytes()]
                        .concat();
                let place = [number.to_le_bytes(), (damaged.len() as u64).to_le_bytes()].concat();
                let checksum = crc32fast::hash(&[header.as_slice(), &place].concat()).to_le_bytes();
                damaged.extend([header.as_slice(), &checksum, &body].concat());
            }
            let damaged = if self.random.random() { damaged } else { self.mutated_bytes(&log) };
            let folder = tempfile::tempdir()?;
            let (data, errors) = (folder.path().join("data"), folder.path().join("errors"));
            fs::create_dir(&data)?;
            fs::copy(original.path().join("manifest"), data.join("manifest"))?;
            fs::write(data.join(&name), &damaged)?;
            let errors_to = Stdio::from(fs::File::create(&errors)?);
            if let Ok(server) = Server::start(command()?.arg("serve").arg("--data").arg(&data).stderr(errors_to)) {
                let _ = server.connect().map(|mut client| client.simple("SELECT * FROM every"));
            }
            // A panic of Arrow's reader is caught, and reported as damage.
            let errors = fs::read_to_string(errors)?;
            if let Some((_, panic)) = errors.split_once("panicked at").filter(|_| !errors.contains("is unreadable")) {
                self.found(panic, format!("input {}", self.inputs));
            }
        }
        Ok(())
    }

    fn import(&mut self) -> Result {
        let server = Server::configured(CONFIG)?;
        let (mut client, file) = (server.connect()?, server.path("export")?);
        while self.goes_on() {
            let format = self.pick(&FORMATS);
            let (good, flags) = Table::generate(&mut self.random).export(format, &mut self.random)?;
            let bytes = self.mutated_bytes(&good);
            fs::write(&file, &bytes)?;
            let output = import(&server.url(), &file, flags)?;
            let errors = String::from_utf8_lossy(&output.stderr);
            // The server has no reason to refuse what the importer has passed.
            if !matches!(output.status.code(), Some(0 | 1)) || errors.contains("COPY ") {
                self.found(&errors, bytes.escape_ascii().to_string());
            }
            let tables =
                client.run("SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = 'public'")?.lines();
            if !tables.is_empty() {
                client.run(&format!("DROP TABLE {}", tables.join(", ")))?;
            }
        }
        Ok(())
    }
}

/// The SQL of each script's records.
pub fn statements_of_scripts() -> Result<Vec<Vec<String>>> {
    let sql_of = |record: &str| {
        let lines = record.lines().skip_while(|line| line.starts_with('#')).skip(1);
        lines.take_while(|line| *line != "----").collect::<Vec<_>>().join("\n").replace("\\columns", "")
    };
    let paths = [files_in("scripts/filemaker")?, files_in("scripts/postgres")?].concat();
    paths.iter().map(|path| Ok(fs::read_to_string(path)?.split("\n\n").map(sql_of).collect())).collect()
}

/// Sends Parse, this Bind, Execute and Sync.
pub fn send_statement(client: &mut Client, sql: &str, types: &[u32], bind: &[u8]) -> Result {
    let mut parse = bytes::BytesMut::new();
    postgres_protocol::message::frontend::parse("", sql, types.iter().copied(), &mut parse)?;
    client.send_raw(&parse)?;
    [(b'B', bind), (b'E', &[0; 5]), (b'S', &[])].into_iter().try_for_each(|(kind, body)| client.send(kind, body))
}

/// Roughly SQL's tokens.
pub fn words(mut sql: &str) -> Vec<&str> {
    let mut words = Vec::new();
    while let Some(first) = sql.chars().next() {
        let is_same = |next: char| match first {
            '\'' | '"' | '{' => next != if first == '{' { '}' } else { first },
            '(' | ')' | ',' => false,
            _ if first.is_alphanumeric() => next.is_alphanumeric() || "_.".contains(next),
            _ => "<>=|:*~!".contains(next) && !first.is_whitespace(),
        };
        let rest = sql[first.len_utf8()..].trim_start_matches(is_same);
        let rest = if "'\"{".contains(first) { rest.get(1..).unwrap_or("") } else { rest };
        words.extend(Some(&sql[..sql.len() - rest.len()]).filter(|word| !word.trim().is_empty()));
        sql = rest;
    }
    words
}
