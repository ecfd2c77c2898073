//! The real `fmgate` binary, on a loopback port of its own.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::Result;
use crate::client::Client;

/// The admin's password on every server that is started here.
pub const PASSWORD: &str = "conformance";

/// A command that runs `FMGATE_BIN`, or the `fmgate` that was built beside this program.
pub fn command() -> Result<Command> {
    let beside = || Some(std::env::current_exe().ok()?.parent()?.parent()?.join("fmgate"));
    let binary = std::env::var_os("FMGATE_BIN").map(PathBuf::from).or_else(beside).filter(|path| path.is_file());
    let mut command =
        Command::new(binary.ok_or("fmgate is not built: use `cargo test --workspace`, or set FMGATE_BIN")?);
    command.env("FMGATE_ADMIN_PASSWORD", PASSWORD).stdin(Stdio::null());
    Ok(command)
}

/// A running server. Dropping it kills it, as `kill -9` does.
pub struct Server {
    process: Child,
    /// Where it listens.
    pub address: String,
    /// What it printed when it started.
    pub greeting: String,
    scratch: Option<tempfile::TempDir>,
}

impl Server {
    /// A server on a new data folder, which goes with it.
    pub fn fresh() -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        let mut server = Self::on(scratch.path())?;
        server.scratch = Some(scratch);
        Ok(server)
    }

    /// The same, with this in its config file. [`Server::log`] has what it logs.
    pub fn configured(config: &str) -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        let (file, log) = (scratch.path().join("config.toml"), File::create(scratch.path().join("log"))?);
        std::fs::write(&file, config)?;
        let mut server = Self::start(command()?.arg("serve").arg("--config").arg(file).stderr(log))?;
        server.scratch = Some(scratch);
        Ok(server)
    }

    /// A file or folder beside the config file.
    pub fn path(&self, name: &str) -> Result<PathBuf> {
        Ok(self.scratch.as_ref().ok_or("the server has no folder of its own")?.path().join(name))
    }

    /// What a configured server has logged.
    pub fn log(&self) -> Result<String> {
        Ok(std::fs::read_to_string(self.path("log")?)?)
    }

    /// Its memory, without the mapped files that the system can drop at any time. Only Linux tells.
    pub fn megabytes(&self) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).ok()?;
        Some(status.split_once("RssAnon:")?.1.split_whitespace().next()?.parse::<u64>().ok()? >> 10)
    }

    /// Runs `test`, and kills the server if it takes more memory than this meanwhile.
    pub fn under_cap(&self, megabytes: u64, test: impl FnOnce() -> Result + Send) -> Result {
        self.peak_under_cap(megabytes, test).map(drop)
    }

    /// The same. Returns the most that it took.
    pub fn peak_under_cap(&self, megabytes: u64, test: impl FnOnce() -> Result + Send) -> Result<u64> {
        std::thread::scope(|scope| {
            let (running, mut used) = (scope.spawn(test), 0);
            while !running.is_finished() {
                used = used.max(self.megabytes().unwrap_or(0));
                if used > megabytes {
                    kill_process(Pid::from_child(&self.process), Signal::KILL)?;
                    return Err(format!("the server took {used} MB, and its cap is {megabytes}").into());
                }
                std::thread::sleep(Duration::from_millis(5));
            }
            running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map(|()| used)
        })
    }

    /// Whether, within this time, none of its threads was seen running several times in a row.
    pub fn wait_until_idle(&self, time: Duration) -> bool {
        let is_running = |thread: std::fs::DirEntry| {
            std::fs::read_to_string(thread.path().join("stat")).is_ok_and(|status| status.contains(") R "))
        };
        let (started, mut quiet_looks) = (Instant::now(), 0);
        while quiet_looks < 3 && started.elapsed() < time {
            let threads = std::fs::read_dir(format!("/proc/{}/task", self.process.id()));
            quiet_looks = if threads.into_iter().flatten().flatten().any(is_running) { 0 } else { quiet_looks + 1 };
            std::thread::sleep(Duration::from_millis(2));
        }
        quiet_looks == 3
    }

    /// A server on this data folder.
    pub fn on(data: impl AsRef<OsStr>) -> Result<Self> {
        Self::start(command()?.arg("serve").arg("--data").arg(data))
    }

    /// Starts `fmgate serve ...` and waits until it listens.
    pub fn start(serve: &mut Command) -> Result<Self> {
        let mut process = serve.args(["--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).spawn()?;
        let output = BufReader::new(process.stdout.take().ok_or("no output")?);
        let mut server = Self { process, address: String::new(), greeting: String::new(), scratch: None };
        for line in output.lines() {
            let line = line?;
            server.greeting += &format!("{line}\n");
            if let Some((_, rest)) = line.split_once("listening on ") {
                server.address = rest.split(". ").next().unwrap_or(rest).to_owned();
                return Ok(server);
            }
        }
        Err("the server ended before it listened".into())
    }

    /// The admin's URL.
    pub fn url(&self) -> String {
        format!("postgresql://admin:{PASSWORD}@{}/fmgate", self.address)
    }

    /// A new connection as the admin.
    pub fn connect(&self) -> Result<Client> {
        Client::connect(&self.url())
    }

    /// A new connection as an account whose password is the admin's.
    pub fn connect_as(&self, account: &str) -> Result<Client> {
        Client::connect(&self.url().replacen("admin", account, 1))
    }

    /// Sends a signal.
    pub fn signal(&self, signal: Signal) -> Result {
        Ok(kill_process(Pid::from_child(&self.process), signal)?)
    }

    /// Sends a signal and waits for the end.
    pub fn stop(mut self, signal: Signal) -> Result<ExitStatus> {
        self.signal(signal)?;
        Ok(self.process.wait()?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
