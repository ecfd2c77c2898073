//! `fmgate serve`: the first start, the accept loop and the shutdown.

use std::error::Error;
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use fmgate_planner::{Engine, Resources};
use fmgate_storage::{AccountId, LocalDisk, SPILL_FOLDER, Store};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::accounts::{ADMIN, DATABASE, FirstStart, PASSWORD_VARIABLE, first_start};
use crate::config::Config;
use crate::instance::Instance;
use crate::session::drop_temporary_tables;
use crate::tls::Tls;
use crate::{demo, machine, threads, wire};

/// Sockets that have not logged in yet. More wait in the system's queue.
const MOST_LOGGING_IN: usize = 1000;
/// How long the shutdown waits for connections to end.
const SHUTDOWN_TIME: Duration = Duration::from_secs(10);

pub async fn serve(config: &Config, is_demo: bool, workers: Handle) -> Result<(), Box<dyn Error>> {
    if !config.listen.ip().is_loopback() && config.tls.is_none() && !config.allow_plain_text {
        let remedy = "add a [tls] section to the config file, or waive it there with allow_plain_text = true";
        return Err(format!("listening on {}, beyond loopback, needs TLS: {remedy}", config.listen).into());
    }
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut hangup = signal(SignalKind::hangup())?;
    allow_many_files();
    let tls = config.tls.as_ref().map(|tls| Tls::load(&tls.certificate, &tls.key)).transpose()?;
    let disk = Arc::new(LocalDisk::own_beside(&config.data, &config.files())?);
    let store = Store::open_on(disk, config.storage.options(config.limits.memory_bytes()))?;
    // Before the first start's password is made, so that a port in use cannot cost the one time it is shown.
    let listener = TcpListener::bind(config.listen)
        .await
        .map_err(|error| format!("could not listen on {}: {error}; --listen picks another address", config.listen))?;
    let address = listener.local_addr()?;
    let first_start = first_start(&store).await?;
    let instance = Arc::new(instance(config, store, tls, workers).await?);
    if let (true, Some(start)) = (is_demo, &first_start) {
        demo::load(&instance, start.database.clone(), &start.account).await?;
    }
    // A closed standard output is no reason not to serve.
    let _ = std::io::stdout().write_all(greeting(config, address, first_start.as_ref(), is_demo).as_bytes());

    tokio::spawn(crate::allocator::give_back_when_idle(Arc::clone(&instance.connections)));
    tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "started");

    let (connections, logins) = (TaskTracker::new(), Arc::new(Semaphore::new(MOST_LOGGING_IN)));
    loop {
        let accept = async { (Arc::clone(&logins).acquire_owned().await, listener.accept().await) };
        tokio::select! {
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            _ = hangup.recv() => match &instance.tls {
                Some(tls) => tls.reload(),
                None => tracing::info!("SIGHUP reloads the TLS certificate, and there is none"),
            },
            (turn, accepted) = accept => match accepted {
                Ok((socket, client)) => drop(connections.spawn(wire::serve(socket, client, turn?, Arc::clone(&instance)))),
                Err(error) => {
                    tracing::warn!(%error, "could not accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
    tracing::info!("shutting down");
    drop(listener);
    instance.stopping.cancel();
    connections.close();
    if tokio::time::timeout(SHUTDOWN_TIME, connections.wait()).await.is_err() {
        tracing::warn!("some statements did not stop in time; their transactions are rolled back");
    }
    // The log already holds every commit. This only makes the next start quick.
    if !is_demo && let Err(error) = instance.store.checkpoint() {
        tracing::warn!(%error, "the last checkpoint failed; the next start will replay the log");
    }
    Ok(())
}

/// Each connection is an open file, and the usual soft limit of 1024 is meant for programs that use `select`.
fn allow_many_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::debug!(%error, "could not raise the limit of open files");
    }
}

/// Clears away what the last run's connections left, and starts the engine.
async fn instance(
    config: &Config,
    store: Store,
    tls: Option<Tls>,
    workers: Handle,
) -> Result<Instance, Box<dyn Error>> {
    for holder in store.snapshot().ids_without_database() {
        drop_temporary_tables(&store, holder).await?;
    }
    let (spill_folder, limits) = (config.data.join(SPILL_FOLDER), config.limits.clone());
    let (memory_bytes, value_bytes) = (machine::memory_budget(limits.memory_bytes()), limits.value_bytes());
    if fmgate_planner::deepest_nesting() < limits.nesting_depth {
        tracing::warn!(
            depth = fmgate_planner::deepest_nesting(),
            "limits.nesting_depth is lowered to fit what the system allows"
        );
    }
    // A secret that outlasts a restart, as the salts of real accounts do.
    let admin =
        store.snapshot().accounts().find(|account| account.id == AccountId::ADMIN).map(|admin| admin.verifier.clone());
    Ok(Instance {
        engine: Engine::new(Resources { workers, threads: threads::cores(), memory_bytes, value_bytes, spill_folder })?,
        store,
        settings: config.settings()?,
        limits,
        slow_query: Some(Duration::from_millis(config.slow_query_milliseconds)).filter(|time| !time.is_zero()),
        tls,
        allows_plain_text: config.allow_plain_text,
        connections: Arc::default(),
        throttle: Default::default(),
        decoy_key: admin
            .filter(|verifier| !verifier.is_empty())
            .map_or_else(|| rand::random::<[u8; 32]>().into(), Vec::from),
        stopping: CancellationToken::new(),
    })
}

fn greeting(config: &Config, address: SocketAddr, first_start: Option<&FirstStart>, is_demo: bool) -> String {
    let mut reachable = address;
    if address.ip().is_unspecified() {
        reachable.set_ip(if address.is_ipv4() {
            std::net::Ipv4Addr::LOCALHOST.into()
        } else {
            std::net::Ipv6Addr::LOCALHOST.into()
        });
    }
    let encode =
        |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).to_string() } else { format!("%{byte:02X}") };
    // A password that the user chose is not printed, except for the throw-away demo.
    let shown = first_start.filter(|start| start.is_generated || is_demo);
    let secret =
        shown.map_or_else(String::new, |start| format!(":{}", start.password.bytes().map(encode).collect::<String>()));
    let about = match first_start {
        _ if is_demo => "This is a demo database of made-up data. It is deleted when the server stops.".to_owned(),
        Some(start) if start.is_generated => format!(
            "Created the database \"{DATABASE}\" and the account \"{ADMIN}\" in {}.\nIts password is {} and is shown only this once.",
            config.data.display(),
            start.password
        ),
        Some(_) => format!(
            "Created the database \"{DATABASE}\" and the account \"{ADMIN}\" in {}.\nIts password is that of {PASSWORD_VARIABLE}.",
            config.data.display()
        ),
        None => format!("The data is in {}.", config.data.display()),
    };
    let examples = if is_demo { demo::EXAMPLES } else { "" };
    let psql = format!("psql \"postgresql://{ADMIN}{secret}@{reachable}/{DATABASE}\"");
    format!(
        "{about}\n\nConnect with:\n\n  {psql}\n\n{examples}fmgate {} is listening on {address}. Ctrl-C stops it.\n",
        env!("CARGO_PKG_VERSION")
    )
}
