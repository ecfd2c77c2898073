//! Statements that are as deep, long and wide as they can be made, against a server with little memory and time.
//!
//! Any answer or refusal will do. A finding is a server that ends, outgrows its cap, or reports an internal error. A long
//! run also times each statement, and another connection's `SELECT 1` beside it.

mod functions;
mod shapes;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::Result;
use crate::client::{Client, Refusal};
use crate::server::Server;

const CONFIG: &str = "[limits]\nmemory_megabytes = 256";
const CAP_MEGABYTES: u64 = 1024;
const TIMEOUT: &str = "SET statement_timeout = '2s'";
const MOST_TIME: Duration = Duration::from_secs(4);
const MOST_WAIT: Duration = Duration::from_secs(1);
const SETUP: &str = "CREATE TABLE one (n INT, s VARCHAR, d DATE); INSERT INTO one VALUES (1, 'a', DATE '2020-01-02');
    CREATE TABLE many AS SELECT n, 'a' || n AS s, DATE '2020-01-02' AS d FROM generate_series(1, 20000) n;
    CREATE TABLE sink (n INT, s VARCHAR, r INT[32000])";

/// The kinds of statements.
pub const FAMILIES: [&str; 5] = ["expressions", "queries", "lists", "functions", "rows"];

/// What to run.
pub struct Options {
    /// The numbers of the cases, which are their seeds.
    pub cases: Range<u64>,
    /// One of [`FAMILIES`], or all.
    pub only: Option<String>,
    /// Whether slowness is a finding.
    pub is_timed: bool,
}

/// What a run saw.
#[derive(Default)]
pub struct Report {
    /// How many statements were answered, and refused with each SQLSTATE.
    pub outcomes: BTreeMap<String, u64>,
    /// The server's most memory.
    pub megabytes: u64,
    /// The longest statement.
    pub time: Duration,
    /// The other connection's longest wait.
    pub wait: Duration,
    /// What went wrong.
    pub findings: Vec<String>,
}

fn pick<T: Copy>(random: &mut StdRng, items: &[T]) -> T {
    *items.choose(random).unwrap_or(&items[0])
}

/// The text's error, if any, and the time of its longest statement. Rows may be gigabytes, and are dropped as they come.
fn outcome_of(client: &mut Client, sql: &str) -> Result<(Option<Refusal>, Duration)> {
    let (mut refusal, mut started, mut longest) = (None, Instant::now(), Duration::ZERO);
    client.start(sql)?;
    loop {
        let message = client.receive()?;
        longest = longest.max(started.elapsed());
        match message {
            (b'C', _) => started = Instant::now(),
            (b'E', body) => refusal = Some(Refusal::parse(body)),
            (b'Z', _) => return Ok((refusal, longest)),
            _ => {}
        }
    }
}

fn prepared_server() -> Result<Server> {
    let server = Server::configured(CONFIG)?;
    server.connect()?.run(SETUP).map(|_| server)
}

impl Options {
    /// Runs the cases, and tells `found` of each finding as it is made. The server is replaced after one.
    pub fn run(&self, mut found: impl FnMut(&str)) -> Result<Report> {
        let (mut report, mut server, names) = (Report::default(), prepared_server()?, functions::names()?);
        for number in self.cases.clone() {
            let (random, mut client) = (&mut StdRng::seed_from_u64(number), server.connect()?);
            let dialect = pick(random, &["postgres", "filemaker"]);
            client.run(&format!("SET fmgate.dialect = {dialect}"))?;
            let sql = match self.only.as_deref().unwrap_or(FAMILIES[number as usize % FAMILIES.len()]) {
                "expressions" => shapes::nested_expression(random),
                "queries" => shapes::nested_query(random),
                "lists" => shapes::long_list(random),
                "functions" => functions::largest_call(random, &names, &mut client)?,
                _ => shapes::wide_rows(random),
            };
            client.run(&format!("{TIMEOUT}; BEGIN"))?;
            if let Err(finding) = self.try_one(&server, client, &sql, &mut report) {
                let (log, end) = (server.log()?, sql.floor_char_boundary(sql.len().saturating_sub(100).max(300)));
                let cause = log.lines().rfind(|line| line.contains("ERROR") || line.contains("panicked")).unwrap_or("");
                let (bytes, end) = (sql.len(), &sql[end..]);
                report.findings.push(format!(
                    "case {number}, {dialect}: {finding} {cause:.300}\n{sql:.300} ... {end} ({bytes} bytes)"
                ));
                report.findings.last().inspect(|finding| found(finding));
                server = prepared_server()?;
            }
        }
        Ok(report)
    }

    fn try_one(&self, server: &Server, mut client: Client, sql: &str, report: &mut Report) -> Result {
        let (mut other, is_over) = (server.connect()?, AtomicBool::new(false));
        let (mut refusal, mut time, mut wait) = (None, Duration::ZERO, Duration::ZERO);
        let ask_again_and_again = || {
            while !is_over.load(Ordering::Relaxed) {
                let asked = Instant::now();
                other.run("SELECT 1")?;
                wait = wait.max(asked.elapsed());
                std::thread::sleep(Duration::from_millis(10));
            }
            Ok(())
        };
        let megabytes = server.peak_under_cap(CAP_MEGABYTES, || {
            std::thread::scope(|scope| {
                let asking = scope.spawn(ask_again_and_again);
                let outcome = outcome_of(&mut client, sql);
                // Work that its client has left still takes memory, which counts against this case.
                drop(client);
                server.wait_until_idle(MOST_TIME);
                is_over.store(true, Ordering::Relaxed);
                (refusal, time) = outcome?;
                asking.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;
        *report
            .outcomes
            .entry(refusal.as_ref().map_or("answered", |refusal| &refusal.state).to_owned())
            .or_default() += 1;
        (report.megabytes, report.time, report.wait) =
            (report.megabytes.max(megabytes), report.time.max(time), report.wait.max(wait));
        match refusal {
            Some(refusal) if refusal.state == "XX000" => Err(refusal.into()),
            _ if self.is_timed && time > MOST_TIME => Err(format!("it took {time:.1?}").into()),
            _ if self.is_timed && wait > MOST_WAIT => Err(format!("another connection waited {wait:.1?}").into()),
            _ if self.is_timed && !server.wait_until_idle(MOST_TIME) => Err("the server went on working".into()),
            _ => Ok(()),
        }
    }
}
