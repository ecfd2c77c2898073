//! The `fmgate` server: FileMaker's SQL dialect for any PostgreSQL client.
//!
//! `wire` speaks the protocol, and `session` holds each connection's state. `docs/architecture.md` follows a query.
//! It is a library only so that the fuzzers can run it in their own process, and it has no stable interface.

mod accounts;
mod allocator;
mod config;
mod connections;
mod copy;
mod demo;
mod import;
mod instance;
mod limits;
mod machine;
mod password;
mod server;
mod session;
mod threads;
mod throttle;
mod tls;
mod wire;

use std::error::Error;
use std::fs::Permissions;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::config::{Config, LogLevel};
#[doc(hidden)]
pub use crate::import::read_in_pieces;

/// FileMaker's SQL dialect for any PostgreSQL client.
#[derive(Parser)]
#[command(name = "fmgate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server.
    ///
    /// The first start on a data folder creates the database "fmgate" and the account "admin". Its password is that of
    /// FMGATE_ADMIN_PASSWORD, or is generated and shown once.
    Serve {
        #[command(flatten)]
        location: Location,
        /// The address to listen on [default: 127.0.0.1:5399]
        #[arg(long, value_name = "ADDR:PORT", value_parser = config::resolve)]
        listen: Option<SocketAddr>,
        /// Serve a throw-away database of made-up sales
        #[arg(long, conflicts_with = "data")]
        demo: bool,
    },
    /// Load FileMaker's exports into tables: XML, tab, CSV, Merge, xlsx, HTML or DBF.
    Import(Box<import::Options>),
    /// Copy a data folder, also while a server is using it. `serve --data TARGET` opens the copy.
    Backup {
        #[command(flatten)]
        location: Location,
        /// A new or empty folder for the copy
        target: PathBuf,
    },
    /// Give an account a new password, while no server is using the data folder.
    ///
    /// The password is that of FMGATE_ADMIN_PASSWORD, or is generated and shown.
    ResetPassword {
        #[command(flatten)]
        location: Location,
        #[arg(default_value = "admin")]
        account: String,
    },
}

#[derive(Args)]
struct Location {
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The data folder [default: fmgate-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
}

impl Location {
    fn config(self) -> Result<Config, String> {
        let mut config = self.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load)?;
        config.data = self.data.unwrap_or(config.data);
        Ok(config)
    }
}

fn start_logging(level: LogLevel) {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    tracing_subscriber::registry().with(lines).with(Targets::new().with_target("fmgate", level)).init();
}

fn run(command: Command) -> Result<(), Box<dyn Error>> {
    // A write beyond `ulimit -f` then fails as one to a full disk does.
    // SAFETY: it installs no handler.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    match command {
        Command::Serve { location, listen, demo } => {
            let mut config = location.config()?;
            config.listen = listen.unwrap_or(config.listen);
            let private = Permissions::from_mode(0o700);
            let scratch = demo
                .then(|| tempfile::Builder::new().prefix("fmgate-demo-").permissions(private).tempdir())
                .transpose()?;
            config.data = scratch.as_ref().map_or(config.data, |folder| folder.path().into());
            start_logging(config.log_level);
            let (connections, workers) = (threads::for_connections()?, threads::for_work()?);
            let served = connections.block_on(server::serve(&config, demo, workers.handle().clone()));
            connections.shutdown_background();
            workers.shutdown_background();
            served
        }
        Command::Import(options) => import::run(&options).map_err(|error| error as _),
        Command::ResetPassword { location, account } => {
            threads::for_connections()?.block_on(accounts::reset_password(&location.config()?.data, &account))
        }
        Command::Backup { location, target } => {
            let source = location.config()?.data;
            let bytes = fmgate_storage::backup(&source, &target)?;
            println!("Copied {} to {} ({bytes} bytes, every checksum verified).", source.display(), target.display());
            Ok(())
        }
    }
}

/// Runs a command line, whose first word is the program's name.
#[doc(hidden)]
pub fn run_command(words: impl IntoIterator<Item = std::ffi::OsString>) -> Result<(), Box<dyn Error>> {
    run(Cli::parse_from(words).command)
}
