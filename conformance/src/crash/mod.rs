//! `kill -9` with transfers, bulk loads, schema changes, checkpoints and compaction in flight.
//!
//! Each client keeps its own account of what was acknowledged. After a kill, the server must have exactly that, with or
//! without the one step that was under way.

mod loads;
mod shapes;
mod transfers;

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use self::loads::Loads;
use self::shapes::Shape;
pub use self::transfers::{audit, set_up, transfer};
use crate::Result;
use crate::client::Client;
use crate::server::{Server, command};

const WRITERS: u64 = 2;
/// Bounds a client, should the kill never come.
const MOST_STEPS: u64 = 100_000;
/// The ledger only grows, and is read after each kill.
const KILLS_PER_FOLDER: u64 = 50;
/// The usual password, hashed once. Logging in would otherwise take most of the time.
const CHEAP_VERIFIER: &str = "SCRAM-SHA-256$1:c2l4dGVlbi1ieXRlLXNsdA==$gUiM7ZAJGxFCOZhXGJz48OWzYjFxv2mudK3Z+CaOUpk=:Ui3WoJbsOm7+lDWhm2BSzBOfe81ljpMuRxc4zZmLQLc=";

/// How often each thing happened.
pub type Tally = BTreeMap<&'static str, u64>;

/// One transaction, and the data of its COPY if it has one.
struct Step {
    /// What is counted if a kill meets it.
    kind: &'static str,
    sql: String,
    data: Option<String>,
}

/// What some tables should hold, worked out without the server.
trait Model: Clone + Debug + Send {
    /// Takes a random step.
    fn advance(&mut self, random: &mut StdRng) -> Step;
    fn expected(&self) -> Vec<String>;
    /// The same lines, from the server.
    fn observe(client: &mut Client) -> Result<Vec<String>>;
}

#[derive(Default)]
struct Work<M> {
    acknowledged: M,
    steps: u64,
    /// A step that was sent and not answered, and what it leads to.
    unanswered: Option<(&'static str, M)>,
}

impl<M: Model> Work<M> {
    fn go_on(&mut self, mut client: Client, seed: u64, is_killed: &AtomicBool) -> Result {
        let mut random = StdRng::seed_from_u64(seed);
        for _ in 0..MOST_STEPS {
            let mut next = self.acknowledged.clone();
            let Step { kind, sql, data } = next.advance(&mut random);
            if is_killed.load(Ordering::SeqCst) {
                break;
            }
            match if let Some(data) = data { client.copy(&sql, data.as_bytes()) } else { client.simple(&sql) } {
                Ok(Ok(_)) => (self.acknowledged, self.steps) = (next, self.steps + 1),
                Ok(Err(refusal)) => return Err(format!("{sql}: {refusal}").into()),
                Err(error) if !is_killed.load(Ordering::SeqCst) => return Err(format!("{sql}: {error}").into()),
                Err(_) => {
                    self.unanswered = Some((kind, next));
                    break;
                }
            }
        }
        Ok(())
    }

    fn audit(&mut self, client: &mut Client, tally: &mut Tally) -> Result {
        let (found, unanswered) = (M::observe(client)?, self.unanswered.take());
        unanswered.iter().for_each(|(kind, _)| *tally.entry(kind).or_default() += 1);
        match unanswered {
            _ if found == self.acknowledged.expected() => {}
            Some((_, next)) if found == next.expected() => {
                *tally.entry("loads and changes that were committed, and not yet acknowledged").or_default() += 1;
                self.acknowledged = next;
            }
            _ => {
                let acknowledged = &self.acknowledged;
                return Err(format!("found {found:?}\nacknowledged {acknowledged:?}\nunanswered {unanswered:?}").into());
            }
        }
        Ok(())
    }
}

fn serve(folder: &Path) -> Result<Command> {
    let (config, mut serve) = (folder.join("config.toml"), command()?);
    fs::write(&config, "log_level = \"debug\"\n[storage]\ncheckpoint_kilobytes = 24\n")?;
    serve.arg("serve").arg("--config").arg(config).stderr(File::create(folder.join("log"))?);
    Ok(serve)
}

/// A server whose checkpoints come every few commits, so that a kill or a backup often meets one.
pub fn busy_server(folder: &Path) -> Result<Server> {
    Server::start(&mut serve(folder)?)
}

/// Counts what the server was doing by its last words.
fn read_log(folder: &Path, tally: &mut Tally) -> Result {
    let log = fs::read_to_string(folder.join("log"))?;
    if let Some(line) =
        log.lines().find(|line| ["ERROR", "panicked", "fmgate: "].iter().any(|word| line.contains(word)))
    {
        return Err(format!("the server logged: {line}").into());
    }
    if let Some((_, since)) =
        log.rsplit_once("a checkpoint begins").filter(|(_, since)| !since.contains("a checkpoint ends"))
    {
        *tally.entry("kills in a checkpoint").or_default() += 1;
        *tally.entry("kills in a checkpoint that compacts").or_default() +=
            u64::from(since.contains("a compaction begins"));
    }
    Ok(())
}

/// Kills a server that is starting, which may be its first start.
fn kill_a_start(folder: &Path, random: &mut StdRng, tally: &mut Tally) -> Result {
    let mut process = serve(folder)?.args(["--listen", "127.0.0.1:0"]).stdout(Stdio::null()).spawn()?;
    thread::sleep(Duration::from_micros(random.random_range(1000..15_000)));
    process.kill()?;
    process.wait()?;
    let has_started = fs::read_to_string(folder.join("log"))?.contains("started");
    *tally.entry("further kills, of a server that had not yet started").or_default() += u64::from(!has_started);
    read_log(folder, tally)
}

fn run_on_one_folder(kills: u64, longest: Duration, random: &mut StdRng, tally: &mut Tally) -> Result {
    let (folder, mut transfers) = (tempfile::tempdir()?, Vec::new());
    let (folder, mut loads, mut shapes) = (folder.path(), Work::<Loads>::default(), Work::<Shape>::default());
    kill_a_start(folder, random, tally)?;
    {
        let server = busy_server(folder)?;
        let mut client = server.connect()?;
        set_up(&mut client)?;
        client.run(&format!("ALTER USER admin PASSWORD '{CHEAP_VERIFIER}'; {}; {}", loads::SET_UP, shapes::SET_UP))?;
    }
    for kill in 0..=kills {
        if random.random_ratio(1, 5) {
            kill_a_start(folder, random, tally)?;
        }
        let server = busy_server(folder)?;
        let mut reader = server.connect()?;
        audit(&mut reader, &transfers)?;
        loads.audit(&mut reader, tally)?;
        shapes.audit(&mut reader, tally)?;
        if kill == kills {
            break;
        }
        let (loader, definer, is_killed) = (server.connect()?, server.connect()?, AtomicBool::new(false));
        let (seed, writers) = (random.random(), (0..WRITERS).map(|_| server.connect()).collect::<Result<Vec<_>>>()?);
        thread::scope(|scope| -> Result {
            let work = [
                scope.spawn(|| loads.go_on(loader, seed, &is_killed)),
                scope.spawn(|| shapes.go_on(definer, seed, &is_killed)),
            ];
            let ids = (kill * WRITERS..).map(|writer| writer * MOST_STEPS..(writer + 1) * MOST_STEPS);
            let writers: Vec<_> =
                writers.into_iter().zip(ids).map(|(client, ids)| scope.spawn(|| transfer(client, ids))).collect();
            // A reader must not see half a transaction either.
            let seen = if random.random_ratio(1, 5) { audit(&mut reader, &transfers) } else { Ok(()) };
            thread::sleep(longest.mul_f64(random.random()));
            is_killed.store(true, Ordering::SeqCst);
            drop(server);
            for writer in writers {
                transfers.extend(writer.join().map_err(|_| "a writer panicked")??);
            }
            work.into_iter().try_for_each(|work| work.join().map_err(|_| "a client panicked")?).and(seen)
        })?;
        *tally.entry("kills").or_default() += 1;
        read_log(folder, tally)?;
    }
    *tally.entry("acknowledged transfers").or_default() += transfers.len() as u64;
    *tally.entry("acknowledged loads and bulk changes").or_default() += loads.steps;
    *tally.entry("acknowledged changes of schemas and their rows").or_default() += shapes.steps;
    Ok(())
}

/// Kills the server this many times, each after up to `longest` of work.
pub fn run(kills: u64, longest: Duration, seed: u64) -> Result<Tally> {
    let (mut random, mut tally) = (StdRng::seed_from_u64(seed), Tally::new());
    for done in (0..kills).step_by(KILLS_PER_FOLDER as usize) {
        run_on_one_folder(KILLS_PER_FOLDER.min(kills - done), longest, &mut random, &mut tally)
            .map_err(|error| format!("after {} kills: {error}", tally.get("kills").unwrap_or(&0)))?;
    }
    Ok(tally)
}
