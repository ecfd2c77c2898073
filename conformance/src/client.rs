//! A small blocking client that shows exactly what the server sends.

use std::fmt;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256};
use postgres_protocol::message::frontend;
use tokio_postgres::config::{Config, Host};

use crate::Result;

/// A server that has said nothing for this long is taken to hang.
const PATIENCE: Duration = Duration::from_secs(120);

/// A row's values as text.
pub type Row = Vec<Option<String>>;

/// The result of one statement.
#[derive(Debug, Clone, Default)]
pub struct Answer {
    /// Each column's label and type OID.
    pub columns: Vec<(String, u32)>,
    /// The rows.
    pub rows: Vec<Row>,
    /// The command tag.
    pub tag: String,
}

impl Answer {
    /// Each row, with `|` between its values.
    pub fn lines(&self) -> Vec<String> {
        let line = |row: &Row| row.iter().map(|value| value.as_deref().unwrap_or("NULL")).collect::<Vec<_>>().join("|");
        self.rows.iter().map(line).collect()
    }
}

/// An ErrorResponse.
#[derive(Debug, Clone, Default)]
pub struct Refusal {
    /// The SQLSTATE.
    pub state: String,
    /// The message.
    pub message: String,
    /// The detail, or nothing.
    pub detail: String,
    /// The hint, or nothing.
    pub hint: Box<str>,
    /// The position, or nothing.
    pub position: Box<str>,
    /// Where in the input it arose, or nothing.
    pub context: Box<str>,
}

impl Refusal {
    /// Reads the message's body.
    pub fn parse(mut body: Bytes) -> Self {
        let mut refusal = Self::default();
        while let Ok(code @ 1..) = body.try_get_u8() {
            let value = take_text(&mut body);
            match code {
                b'C' => refusal.state = value,
                b'M' => refusal.message = value,
                b'D' => refusal.detail = value,
                b'H' => refusal.hint = value.into(),
                b'W' => refusal.context = value.into(),
                b'P' => refusal.position = value.into(),
                _ => {}
            }
        }
        refusal
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let position = if self.position.is_empty() { String::new() } else { format!(" (at {})", self.position) };
        write!(f, "{} {}{position} {} {}", self.state, self.message, self.detail, self.hint)
    }
}

impl std::error::Error for Refusal {}

/// What a server made of a statement.
pub type Reply = std::result::Result<Answer, Refusal>;

pub(crate) fn take_text(body: &mut Bytes) -> String {
    let end = body.iter().position(|byte| *byte == 0).unwrap_or(body.len());
    let text = String::from_utf8_lossy(&body[..end]).into_owned();
    body.advance(body.len().min(end + 1));
    text
}

/// The values of a DataRow.
pub fn take_values(mut body: Bytes) -> Vec<Option<Bytes>> {
    (0..body.get_u16()).map(|_| usize::try_from(body.get_i32()).ok().map(|length| body.split_to(length))).collect()
}

/// Each column's label, type OID and format.
pub(crate) fn take_columns(mut body: Bytes) -> Vec<(String, u32, u16)> {
    let mut columns = Vec::new();
    for _ in 0..body.get_u16() {
        let (name, _origin, oid, _size) = (take_text(&mut body), body.split_to(6), body.get_u32(), body.split_to(6));
        columns.push((name, oid, body.get_u16()));
    }
    columns
}

/// The body of a Bind message.
pub fn bind_body(
    portal: &str,
    statement: &str,
    formats: &[u16],
    values: &[Option<Vec<u8>>],
    results: &[u16],
) -> Vec<u8> {
    let mut body = format!("{portal}\0{statement}\0").into_bytes();
    let put_formats = |body: &mut Vec<u8>, formats: &[u16]| {
        [formats.len() as u16].iter().chain(formats).for_each(|code| body.put_u16(*code))
    };
    put_formats(&mut body, formats);
    body.put_u16(values.len() as u16);
    for value in values {
        body.put_i32(value.as_ref().map_or(-1, |bytes| bytes.len() as i32));
        body.extend(value.iter().flatten());
    }
    put_formats(&mut body, results);
    body
}

/// A connection without TLS.
pub struct Client {
    socket: BufReader<TcpStream>,
    /// The body of BackendKeyData.
    key: Bytes,
}

impl Client {
    /// Logs in to a `postgresql://` URL.
    pub fn connect(url: &str) -> Result<Self> {
        Self::connect_slowly(url, || Ok(()))
    }

    /// The same, but does something else once the server has asked for the password.
    pub fn connect_slowly(url: &str, meanwhile: impl FnOnce() -> Result) -> Result<Self> {
        let config: Config = url.parse()?;
        let Some(Host::Tcp(host)) = config.get_hosts().first() else { return Err("the URL needs a host".into()) };
        let socket = TcpStream::connect((host.as_str(), config.get_ports().first().copied().unwrap_or(5432)))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let mut client = Self { socket: BufReader::new(socket), key: Bytes::new() };
        let given = [("user", config.get_user()), ("database", config.get_dbname()), ("options", config.get_options())];
        let parameters = given.into_iter().filter_map(|(name, value)| Some((name, value?)));
        let mut startup = BytesMut::new();
        frontend::startup_message(parameters.chain([("client_encoding", "UTF8"), ("TimeZone", "UTC")]), &mut startup)?;
        client.send_raw(&startup)?;
        client.socket.fill_buf()?;
        meanwhile()?;
        client.log_in(config.get_password().unwrap_or_default())?;
        Ok(client)
    }

    fn log_in(&mut self, password: &[u8]) -> Result {
        let mut scram = ScramSha256::new(password, ChannelBinding::unsupported());
        loop {
            match self.receive()? {
                (b'R', mut body) => match body.get_u32() {
                    0 => {}
                    10 => {
                        let length = (scram.message().len() as u32).to_be_bytes();
                        self.send(b'p', &[SCRAM_SHA_256.as_bytes(), &[0], &length, scram.message()].concat())?;
                    }
                    11 => {
                        scram.update(&body)?;
                        self.send(b'p', scram.message())?;
                    }
                    12 => scram.finish(&body)?,
                    method => return Err(format!("login method {method} is not SCRAM-SHA-256").into()),
                },
                (b'K', key) => self.key = key,
                (b'E', body) => return Err(Refusal::parse(body).into()),
                (b'Z', _) => return Ok(()),
                _ => {}
            }
        }
    }

    /// Sends bytes as they are.
    pub fn send_raw(&mut self, bytes: &[u8]) -> Result {
        Ok(self.socket.get_mut().write_all(bytes)?)
    }

    /// Says that nothing more will be sent, and goes on reading.
    pub fn half_close(&self) -> Result {
        Ok(self.socket.get_ref().shutdown(std::net::Shutdown::Write)?)
    }

    /// Sends one message.
    pub fn send(&mut self, kind: u8, body: &[u8]) -> Result {
        self.send_raw(&[&[kind], (body.len() as u32 + 4).to_be_bytes().as_slice(), body].concat())
    }

    /// The next message's type and body.
    pub fn receive(&mut self) -> Result<(u8, Bytes)> {
        let mut header = [0; 5];
        self.socket.read_exact(&mut header)?;
        let mut body = vec![0; (&header[1..]).get_u32() as usize - 4];
        self.socket.read_exact(&mut body)?;
        Ok((header[0], body.into()))
    }

    /// Whether the server sends nothing for this long.
    pub fn is_silent_for(&mut self, time: Duration) -> Result<bool> {
        self.socket.get_ref().set_read_timeout(Some(time))?;
        let outcome = self.socket.fill_buf().map(drop);
        self.socket.get_ref().set_read_timeout(Some(PATIENCE))?;
        Ok(outcome.is_err_and(|error| matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)))
    }

    /// Sends a simple query without waiting for its [`Client::reply`].
    pub fn start(&mut self, sql: &str) -> Result {
        self.send(b'Q', format!("{sql}\0").as_bytes())
    }

    /// Reads up to ReadyForQuery, and returns the error or the last answer.
    pub fn reply(&mut self) -> Result<Reply> {
        let (mut current, mut last) = (Answer::default(), Ok(Answer::default()));
        loop {
            match self.receive()? {
                (b'T', body) => {
                    current.columns = take_columns(body).into_iter().map(|(name, oid, _)| (name, oid)).collect()
                }
                (b'D', body) => {
                    let text = |value: Option<Bytes>| value.map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
                    current.rows.push(take_values(body).into_iter().map(text).collect());
                }
                (b'C', mut body) => last = Ok(Answer { tag: take_text(&mut body), ..std::mem::take(&mut current) }),
                (b'E', body) => last = Err(Refusal::parse(body)),
                (b'Z', _) => return Ok(last),
                _ => {}
            }
        }
    }

    /// Runs SQL in the simple protocol.
    pub fn simple(&mut self, sql: &str) -> Result<Reply> {
        self.start(sql)?;
        self.reply()
    }

    /// Runs COPY FROM with this data. Any other statement ignores the data.
    pub fn copy(&mut self, sql: &str, data: &[u8]) -> Result<Reply> {
        self.start(sql)?;
        data.chunks(1 << 16).try_for_each(|part| self.send(b'd', part))?;
        self.send(b'c', &[])?;
        self.reply()
    }

    /// Runs SQL that must succeed.
    pub fn run(&mut self, sql: &str) -> Result<Answer> {
        self.simple(sql)?.map_err(|refusal| format!("{refusal}\nin: {sql:.300}").into())
    }

    /// Runs SQL that must fail.
    pub fn refusal(&mut self, sql: &str) -> Result<Refusal> {
        self.simple(sql)?.err().ok_or_else(|| format!("it was accepted: {sql:.300}").into())
    }

    /// The first value of a query that must succeed, as a number.
    pub fn number(&mut self, sql: &str) -> Result<i64> {
        Ok(self.run(sql)?.lines().first().ok_or("no row")?.parse()?)
    }

    /// Runs one statement in the extended protocol, with text parameters of these type OIDs, where 0 is unknown.
    pub fn extended(&mut self, sql: &str, parameters: &[(u32, Option<&str>)]) -> Result<Reply> {
        let mut parse = BytesMut::new();
        frontend::parse("", sql, parameters.iter().map(|(oid, _)| *oid), &mut parse)?;
        self.send_raw(&parse)?;
        let values: Vec<_> = parameters.iter().map(|(_, text)| text.map(Vec::from)).collect();
        self.send(b'B', &bind_body("", "", &[], &values, &[]))?;
        self.send(b'D', b"P\0")?;
        self.send(b'E', &[0; 5])?;
        self.send(b'S', &[])?;
        self.reply()
    }

    /// Asks the server, on another connection, to cancel what this one is running.
    pub fn cancel(&self) -> Result {
        let mut other = TcpStream::connect(self.socket.get_ref().peer_addr()?)?;
        other.write_all(&[&16u32.to_be_bytes(), 80_877_102u32.to_be_bytes().as_slice(), &self.key].concat())?;
        Ok(other.read_to_end(&mut Vec::new()).map(drop)?)
    }
}
