//! The server under test, and the connection that gives the answers to compare with.

use std::process::Stdio;

use tempfile::TempDir;

use super::generate::Case;
use super::judge::Answers;
use super::tables::{Dataset, NAMES, Setup};
use super::{Options, Oracle};
use crate::Result;
use crate::client::Client;
use crate::script::Scratch;
use crate::server::{Server, command};

/// A statement that takes longer is counted, and not judged.
const TIMEOUT: &str = "SET statement_timeout = '20s'";
/// A server of our own is killed past this, before it takes the machine with it.
const MOST_MEGABYTES: u64 = 3000;

pub(super) struct Servers<'a> {
    options: &'a Options,
    fmgate: Client,
    reference: Client,
    _scratch: Vec<Scratch>,
    /// Unless the options name a server.
    own: Option<(Server, TempDir)>,
}

impl<'a> Servers<'a> {
    pub fn start(options: &'a Options) -> Result<Self> {
        let (url, own) = match &options.url {
            Some(url) => (url.clone(), None),
            None => {
                let folder = tempfile::tempdir()?;
                let server = serve(&folder, options)?;
                (server.url(), Some((server, folder)))
            }
        };
        let shared = options.url.as_deref().into_iter().chain(options.oracle.postgres());
        let claim = |url| Scratch::claim_names(url, NAMES.map(str::to_owned).into());
        let _scratch = shared.map(claim).collect::<Result<_>>()?;
        let (fmgate, reference) = connect(&url, &options.oracle)?;
        Ok(Self { options, fmgate, reference, _scratch, own })
    }

    /// Replaces the tables. Large ones are then read back from the disk, after a `kill -9`.
    pub fn load(&mut self, dataset: &Dataset, setup: &Setup) -> Result {
        let fill = |client: &mut Client, last: &[String]| -> Result {
            client.run(&format!("{}; SET statement_timeout = 0", dataset.settings()))?;
            // The scattered tables go first, and take their views with them.
            for names in [&NAMES[..2], &NAMES[2..]] {
                client.run(&format!("DROP TABLE IF EXISTS {} CASCADE", names.join(", ")))?;
            }
            setup.statements.iter().chain(last).try_for_each(|statement| client.run(statement).map(drop))
        };
        if self.options.oracle.postgres().is_some() {
            let analyze = dataset.is_large.then(|| "ANALYZE".to_owned());
            fill(&mut self.reference, analyze.as_slice())?;
        }
        fill(&mut self.fmgate, &setup.scattering)?;
        if let Some((server, folder)) = self.own.take_if(|_| dataset.is_large) {
            drop(server);
            let server = serve(&folder, self.options)?;
            (self.fmgate, self.reference) = connect(&server.url(), &self.options.oracle)?;
            self.own = Some((server, folder));
        }
        let settings = format!("{}; {TIMEOUT}", dataset.settings());
        [&mut self.fmgate, &mut self.reference].into_iter().try_for_each(|client| client.run(&settings).map(drop))
    }

    /// fmgate's answers, and the reference's.
    pub fn ask(&mut self, case: &Case) -> Result<(Answers, Answers)> {
        let mut both = None;
        let mut ask = || {
            let theirs = answers(&mut self.reference, case.rewritten.as_ref().unwrap_or(&case.statements))?;
            both = Some((answers(&mut self.fmgate, &case.statements)?, theirs));
            Ok(())
        };
        match &self.own {
            Some((server, _)) if self.options.is_large => server.under_cap(MOST_MEGABYTES, ask)?,
            _ => ask()?,
        }
        Ok(both.ok_or("no answer")?)
    }
}

fn serve(folder: &TempDir, options: &Options) -> Result<Server> {
    let limits = options.memory_megabytes.map(|megabytes| format!("[limits]\nmemory_megabytes = {megabytes}"));
    let config = folder.path().join("config.toml");
    std::fs::write(&config, limits.unwrap_or_default())?;
    // It would log an internal error again for each try at shrinking.
    Server::start(command()?.arg("serve").arg("--config").arg(config).stderr(Stdio::null()))
}

fn connect(url: &str, oracle: &Oracle) -> Result<(Client, Client)> {
    let mut reference = Client::connect(oracle.postgres().unwrap_or(url))?;
    match oracle {
        // Compiling a query takes PostgreSQL far longer than running it, and IN is quadratic unless its rows fit.
        Oracle::Postgres(_) => drop(reference.run("SET jit = off; SET work_mem = '64MB'")?),
        Oracle::Unoptimized => drop(reference.run("SET fmgate.optimizer = off")?),
        Oracle::Rewritten => {}
    }
    Ok((Client::connect(url)?, reference))
}

/// Several statements may write, so they are rolled back.
fn answers(client: &mut Client, statements: &[String]) -> Result<Answers> {
    if let [query] = statements {
        return Ok(client.simple(query)?.map(|answer| vec![answer]));
    }
    client.run("BEGIN")?;
    let replies = statements.iter().map(|statement| client.simple(statement)).collect::<Result<Vec<_>>>()?;
    client.run("ROLLBACK")?;
    Ok(replies.into_iter().collect())
}
