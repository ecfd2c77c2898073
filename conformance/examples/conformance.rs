//! Runs the conformance tests against any server. `docs/testing.md` has the commands.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Parser};
use fmgate_conformance::differential::Oracle;
use fmgate_conformance::script::{EVIDENCE, Protocol};
use fmgate_conformance::server::Server;
use fmgate_conformance::{
    Result, crash, differential, extremes, files_in, forms, full_disk, fuzz, isolation, protocol, recorded, script,
    short_name, soak,
};

/// Without a URL, a command starts an fmgate of its own: FMGATE_BIN, or the one that was built beside this program.
#[derive(Parser)]
enum Command {
    /// Run the SQL scripts, and print what passed and failed by feature. The database should be empty.
    Suite {
        /// A postgresql:// URL
        url: Option<String>,
        /// Run only the scripts whose name has this in it
        #[arg(long, default_value = "")]
        only: String,
        /// Print each failure
        #[arg(long)]
        verbose: bool,
    },
    /// Run the scripts of several connections.
    Isolation { url: Option<String> },
    /// Run the scripts of raw messages.
    Protocol {
        url: Option<String>,
        /// Rewrite their expected answers with this server's, which must be PostgreSQL
        #[arg(long, requires = "url")]
        record: bool,
    },
    /// Check a file of recorded FileMaker answers.
    Recorded { file: PathBuf, url: Option<String> },
    /// Compare the answers to generated statements with PostgreSQL's.
    Differential {
        postgres: String,
        #[command(flatten)]
        cases: Cases,
    },
    /// Compare them with the answers after SET fmgate.optimizer = off.
    Unoptimized {
        #[command(flatten)]
        cases: Cases,
        #[arg(long, value_parser = DIALECTS, default_value = "postgres")]
        dialect: String,
    },
    /// Compare generated statements with others that must have the same answer.
    Metamorphic {
        #[command(flatten)]
        cases: Cases,
        #[arg(long, value_parser = DIALECTS, default_value = "filemaker")]
        dialect: String,
    },
    /// Check that an expression has one value over constants, columns and parameters.
    Forms {
        url: Option<String>,
        #[arg(long, default_value_t = 500)]
        expressions: usize,
        #[arg(long, default_value_t = 0)]
        seed: u64,
    },
    /// Send damaged input, and report each panic, internal error and lost connection.
    Fuzz {
        #[arg(value_parser = fuzz::TARGETS)]
        target: String,
        #[arg(long, default_value_t = 600)]
        seconds: u64,
        #[arg(long, default_value_t = 0)]
        seed: u64,
    },
    /// Send the deepest, longest and widest statements, and report each that takes too much memory or time.
    Extremes {
        #[arg(long, default_value_t = 1000)]
        cases: u64,
        /// The number of the first
        #[arg(long, default_value_t = 0)]
        first: u64,
        #[arg(long, value_parser = extremes::FAMILIES)]
        only: Option<String>,
    },
    /// Mix reads, writes, cancels and disconnects, and print the server's memory and disk as it goes on.
    Soak {
        #[arg(long, default_value_t = 200)]
        connections: u64,
        #[arg(long, default_value_t = 600)]
        seconds: u64,
    },
    /// Kill the server again and again under transfers, bulk loads and schema changes.
    Crash {
        #[arg(long, default_value_t = 200)]
        rounds: u64,
        /// The most work between two kills
        #[arg(long, default_value_t = 100)]
        milliseconds: u64,
        #[arg(long, default_value_t = 0)]
        seed: u64,
    },
    /// Fill a small disk again and again, and free it by SQL. `conformance/with-small-disk` makes one.
    FullDisk {
        /// An empty folder that is a file system of its own
        disk: std::path::PathBuf,
        #[arg(long, default_value_t = 120)]
        rounds: usize,
        #[arg(long, default_value_t = 0)]
        seed: u64,
    },
}

const DIALECTS: [&str; 2] = ["filemaker", "postgres"];

#[derive(Args)]
struct Cases {
    url: Option<String>,
    /// How many cases to run
    #[arg(long, default_value_t = 500)]
    queries: u64,
    /// The number of the first
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// Stop after this long
    #[arg(long)]
    seconds: Option<u64>,
    /// Run only the cases of this family, such as windows
    #[arg(long, default_value = "")]
    only: String,
    /// Use tables of 100,000 rows. A server of the command's own is restarted once they are filled
    #[arg(long)]
    large: bool,
    /// Give the server this budget, and allow a statement to fail for want of memory
    #[arg(long, conflicts_with = "url")]
    memory_megabytes: Option<u64>,
    /// How many findings of each family to shrink
    #[arg(long, default_value_t = 2)]
    shrink: usize,
}

fn generated(oracle: Oracle, cases: Cases, dialect: &str) -> Result<Vec<String>> {
    let Cases { url, queries, first, seconds, only, large, memory_megabytes, shrink } = cases;
    let options = differential::Options {
        oracle,
        url,
        cases: first..first.saturating_add(queries),
        only,
        time_limit: seconds.map(Duration::from_secs),
        is_large: large,
        is_filemaker: dialect == "filemaker",
        memory_megabytes,
        shrink,
    };
    let tally = options.run()?;
    for (outcome, numbers) in &tally.outcomes {
        println!("{:>7}  {outcome}, such as {:?}", numbers.len(), &numbers[..numbers.len().min(5)]);
    }
    Ok(tally.unexplained)
}

/// Runs `test` on the URL, or on a server of its own. Returns the failures.
fn on(url: Option<String>, test: impl FnOnce(&str) -> Result<Vec<String>>) -> Result<Vec<String>> {
    match url {
        Some(url) => test(&url),
        None => test(&Server::fresh()?.url()),
    }
}

fn suite(url: &str, only: &str, verbose: bool) -> Result<Vec<String>> {
    println!("| Feature | Rules | Passed | Failed |\n|---|--:|--:|--:|");
    let (mut all, mut failures) = (Vec::new(), Vec::new());
    let row = |name: &str, cases: Vec<&script::Case>| {
        let cases: Vec<_> = cases.into_iter().filter(|case| !case.evidence.is_empty()).collect();
        let rules: BTreeSet<_> = cases.iter().map(|case| &case.rule).collect();
        let failed = cases.iter().filter(|case| case.failure.is_some()).count();
        println!("| {name} | {} | {} | {failed} |", rules.len(), cases.len() - failed);
    };
    for path in [files_in("scripts/filemaker")?, files_in("scripts/postgres")?]
        .concat()
        .iter()
        .filter(|path| short_name(path).contains(only))
    {
        let cases = script::run(url, path, Protocol::Simple)?;
        row(&short_name(path), cases.iter().collect());
        let failed = cases.iter().filter_map(|case| Some((&case.rule, case.failure.as_ref()?)));
        failures.extend(failed.map(|(rule, why)| if verbose { format!("{rule}: {why}") } else { String::new() }));
        all.extend(cases);
    }
    for evidence in EVIDENCE {
        row(&format!("evidence: {evidence}"), all.iter().filter(|case| case.evidence == evidence).collect());
    }
    row("all", all.iter().collect());
    Ok(failures)
}

fn each_file(folder: &str, test: impl Fn(&PathBuf) -> Result<String>) -> Result<Vec<String>> {
    let outcome = |path: &PathBuf| {
        test(path).map(|note| println!("{}: {note}", short_name(path))).err().map(|error| error.to_string())
    };
    Ok(files_in(folder)?.iter().filter_map(outcome).collect())
}

fn run(command: Command) -> Result<Vec<String>> {
    match command {
        Command::Suite { url, only, verbose } => on(url, |url| suite(url, &only, verbose)),
        Command::Isolation { url } => {
            on(url, |url| each_file("isolation", |path| Ok(format!("{} runs passed", isolation::run(url, path)?))))
        }
        Command::Protocol { url, record } => on(url, |url| {
            each_file("protocol", |path| {
                if record { protocol::record(url, path) } else { protocol::check(url, path) }.map(|()| "ok".to_owned())
            })
        }),
        Command::Recorded { file, url } => on(url, |url| {
            let recorded::Tally { required, failures, flagged, flagged_matches } = recorded::run(url, &file)?;
            println!(
                "{} of {required} required answers match, and {flagged_matches} of {flagged} flagged ones",
                required - failures.len()
            );
            Ok(failures)
        }),
        Command::Differential { postgres, cases } => generated(Oracle::Postgres(postgres), cases, "postgres"),
        Command::Unoptimized { cases, dialect } => generated(Oracle::Unoptimized, cases, &dialect),
        Command::Metamorphic { cases, dialect } => generated(Oracle::Rewritten, cases, &dialect),
        Command::Forms { url, expressions, seed } => on(url, |url| forms::run(url, expressions, seed)),
        Command::Fuzz { target, seconds, seed } => {
            let (inputs, findings) = fuzz::run(&target, seed, fuzz::Until::Time(Duration::from_secs(seconds)))?;
            println!("{inputs} inputs, {} findings", findings.len());
            Ok(findings)
        }
        Command::Extremes { cases, first, only } => {
            let options = extremes::Options { cases: first..first.saturating_add(cases), only, is_timed: true };
            let extremes::Report { outcomes, megabytes, time, wait, findings } =
                options.run(|finding| println!("{finding}\n"))?;
            println!(
                "{outcomes:?}\nAt most {megabytes} MB and {time:.1?}; another connection waited at most {wait:.1?}"
            );
            Ok(vec![String::new(); findings.len()])
        }
        Command::Soak { connections, seconds } => {
            println!("{}", soak::run(connections, Duration::from_secs(seconds))?);
            Ok(Vec::new())
        }
        Command::Crash { rounds, milliseconds, seed } => {
            for (what, count) in crash::run(rounds, std::time::Duration::from_millis(milliseconds), seed)? {
                println!("{count:>9} {what}");
            }
            println!("Nothing that was acknowledged is lost, and nothing is half done.");
            Ok(Vec::new())
        }
        Command::FullDisk { disk, rounds, seed } => {
            full_disk::run(&disk, rounds, seed)?;
            println!("The disk was filled and freed {rounds} times, and nothing that was acknowledged is lost.");
            Ok(Vec::new())
        }
    }
}

fn main() -> ExitCode {
    let failures = run(Command::parse()).unwrap_or_else(|error| vec![error.to_string()]);
    failures.iter().filter(|failure| !failure.is_empty()).for_each(|failure| eprintln!("{failure}\n"));
    if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
