//! A server in this process, on a loopback port and a data folder of its own.

use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use bytes::Bytes;
use fmgate_conformance::Result;
use fmgate_conformance::client::{Client, Refusal, bind_body, take_values};
use fmgate_conformance::fuzz::send_statement;
use fmgate_conformance::server::PASSWORD;

use crate::target::work_folder;

const CONFIG: &str = "log_level = 'error'\ntime_zone = 'UTC'
    [limits]\nstatement_seconds = 5\nmemory_megabytes = 128\nvalue_megabytes = 8\nnesting_depth = 100";
/// [`PASSWORD`] after one round of hashing in the place of 4,096, which would take longer than most inputs.
pub const QUICK_VERIFIER: &str = "SCRAM-SHA-256$1:c2FsdA==$M2Gl3to4UejEE27r+m0QdJCmAhmjfeq2R1FiInZ0QWM=:AKAN4Se1DvmdOTOnTb9lRHGjsMyRghr9YceEq+8xSYs=";

pub struct Server {
    pub address: SocketAddr,
    pub data: PathBuf,
}

impl Server {
    /// It runs until the process ends, and a process can have only one.
    pub fn start() -> Result<Self> {
        let data = work_folder().join("data");
        let (address, config) = (TcpListener::bind("127.0.0.1:0")?.local_addr()?, work_folder().join("config.toml"));
        fs::write(&config, CONFIG)?;
        let words = ["fmgate", "serve", "--listen", &address.to_string(), "--config"].map(Into::into);
        let words = words.into_iter().chain([config.into(), "--data".into(), data.clone().into()]).collect::<Vec<_>>();
        std::thread::spawn(move || {
            eprintln!("the server has ended: {:?}", fmgate::run_command(words));
            std::process::exit(2);
        });
        let (server, end) = (Self { address, data }, Instant::now() + Duration::from_secs(20));
        let mut admin = loop {
            match server.connect("admin", "fmgate") {
                Err(_) if Instant::now() < end => std::thread::sleep(Duration::from_millis(20)),
                connected => break connected?,
            }
        };
        admin.run(&format!("ALTER USER admin PASSWORD '{QUICK_VERIFIER}'"))?;
        Ok(server)
    }

    pub fn url(&self, account: &str, database: &str) -> String {
        format!("postgresql://{account}:{PASSWORD}@{}/{database}", self.address)
    }

    pub fn connect(&self, account: &str, database: &str) -> Result<Client> {
        Client::connect(&self.url(account, database))
    }
}

/// A connection that is made again after a finding, which may have ended it.
pub struct Connection {
    url: String,
    setup: String,
    client: Option<Client>,
}

impl Connection {
    pub fn new(url: String, setup: &str) -> Self {
        Self { url, setup: setup.to_owned(), client: None }
    }

    pub fn with<T>(&mut self, work: impl FnOnce(&mut Client) -> Result<T>) -> Result<T> {
        let mut client = match self.client.take() {
            Some(client) => client,
            None => {
                let mut client = Client::connect(&self.url)?;
                client.run(&self.setup).map(|_| client)?
            }
        };
        let outcome = work(&mut client)?;
        self.client = Some(client);
        Ok(outcome)
    }
}

/// Any refusal is fine, but for an internal error.
pub fn judged(refusal: Refusal) -> Result<Refusal> {
    match refusal.state.starts_with("XX") {
        true => Err(format!("{:.60}\n{refusal}", refusal.to_string().replace(char::is_numeric, "")).into()),
        false => Ok(refusal),
    }
}

/// A row's values as they were sent.
pub type Row = Vec<Option<Bytes>>;

/// Reads up to ReadyForQuery. There are no rows after a refusal. The data of a COPY is given as rows of one value.
pub fn rows(client: &mut Client) -> Result<Option<Vec<Row>>> {
    let (mut rows, mut is_refused) = (Vec::new(), false);
    loop {
        match client.receive()? {
            (b'D', body) => rows.push(take_values(body)),
            (b'd', body) => rows.push(vec![Some(body)]),
            (b'E', body) => is_refused = judged(Refusal::parse(body)).map(|_| true)?,
            (b'Z', _) => return Ok((!is_refused).then_some(rows)),
            _ => {}
        }
    }
}

pub const TEXT: u16 = 0;
pub const BINARY: u16 = 1;

/// The first row of a query. `formats` are that of the parameters, which come with their types' OIDs, and of the result.
pub fn ask(client: &mut Client, sql: &str, parameters: &[(u32, &[u8])], formats: [u16; 2]) -> Result<Option<Row>> {
    let (types, values): (Vec<_>, Vec<_>) = parameters.iter().map(|(oid, value)| (*oid, Some(value.to_vec()))).unzip();
    send_statement(client, sql, &types, &bind_body("", "", &formats[..1], &values, &formats[1..]))?;
    Ok(rows(client)?.and_then(|rows| rows.into_iter().next()))
}
