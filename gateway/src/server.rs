//! `fmgate serve`: the first start, the accept loop and the shutdown.

use std::error::Error;
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use fmgate_planner::Engine;
use fmgate_storage::{Account, Database, DatabaseId, Isolation, Object, ObjectKey, Store};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Config;
use crate::instance::Instance;
use crate::wire::{self, CancelKeys, Tls};
use crate::{demo, password};

const DATABASE: &str = "fmgate";
const ADMIN: &str = "admin";
const PASSWORD_VARIABLE: &str = "FMGATE_ADMIN_PASSWORD";
/// How long the shutdown waits for connections to end.
const SHUTDOWN_TIME: Duration = Duration::from_secs(10);

pub async fn serve(config: &Config, is_demo: bool) -> Result<(), Box<dyn Error>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let instance = Arc::new(Instance {
        tls: config.tls.as_ref().map(|tls| Tls::load(&tls.certificate, &tls.key)).transpose()?,
        settings: config.settings()?,
        store: Store::open(&config.data, config.storage.options())?,
        engine: Engine::new(std::thread::available_parallelism().map_or(1, usize::from)),
        cancel_keys: CancelKeys::default(),
        decoy_key: rand::random(),
        stopping: CancellationToken::new(),
    });
    // Before the first start's password is made, so that a port in use cannot cost the one time it is shown.
    let listener = TcpListener::bind(config.listen)
        .await
        .map_err(|error| format!("could not listen on {}: {error}; --listen picks another address", config.listen))?;
    let address = listener.local_addr()?;
    let first_start = first_start(&instance.store).await?;
    if let (true, Some(start)) = (is_demo, &first_start) {
        demo::load(&instance, start.database.clone(), &start.account).await?;
    }
    // A closed standard output is no reason not to serve.
    let _ = std::io::stdout().write_all(greeting(config, address, first_start.as_ref(), is_demo).as_bytes());

    let connections = TaskTracker::new();
    loop {
        tokio::select! {
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            accepted = listener.accept() => match accepted {
                Ok((socket, _)) => drop(connections.spawn(wire::serve(socket, Arc::clone(&instance)))),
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

struct FirstStart {
    database: Database,
    account: Account,
    password: String,
    is_generated: bool,
}

/// Creates the database and the account in a new data folder.
async fn first_start(store: &Store) -> Result<Option<FirstStart>, Box<dyn Error>> {
    if !store.snapshot().is_empty() {
        return Ok(None);
    }
    let (password, is_generated) = match std::env::var(PASSWORD_VARIABLE) {
        Ok(password) if !password.is_empty() => (password, false),
        Err(std::env::VarError::NotPresent) => (password::generate(), true),
        _ => {
            return Err(
                format!("{PASSWORD_VARIABLE} must be non-empty text; unset it to have a password generated").into()
            );
        }
    };
    let database = Database { id: DatabaseId(1), name: DATABASE.into(), settings: Vec::new() };
    let account = Account { name: ADMIN.into(), verifier: password::verifier(&password), settings: Vec::new() };
    let mut transaction = store.begin(Isolation::ReadCommitted);
    transaction
        .put_object(ObjectKey::Database(database.name.clone()), Some(Object::Database(database.clone())))
        .await?;
    transaction.put_object(ObjectKey::Account(account.name.clone()), Some(Object::Account(account.clone()))).await?;
    transaction.commit().await?;
    Ok(Some(FirstStart { database, account, password, is_generated }))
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
