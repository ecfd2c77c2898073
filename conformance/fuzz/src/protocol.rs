//! The client's messages, before and after the login.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use bytes::{Buf, Bytes};
use fmgate_conformance::client::{Client, Refusal};
use fmgate_conformance::protocol::encode;
use fmgate_conformance::{Result, files_in};

use crate::server::{QUICK_VERIFIER, Server, judged};
use crate::target::Target;

/// Stands between the messages of an input, so that a change to one need not come with a change to its length.
const BREAK: u8 = 0xfe;

/// Bytes behind their length.
fn framed(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

/// Each message of an input is its type and its body. After the type 0, the bytes are sent as they are.
fn messages_of(input: &[u8]) -> Vec<u8> {
    let message = |message: &[u8]| match message {
        [] => Vec::new(),
        [0, raw @ ..] => raw.to_vec(),
        [kind, body @ ..] => [&[*kind], &framed(body)[..]].concat(),
    };
    input.split(|byte| *byte == BREAK).flat_map(message).collect()
}

/// An input is a startup packet, and then messages. The answer must be whole messages, and then the end.
pub fn login() -> Result<Target> {
    let server = Server::start()?;
    let startup = "\0\x03\0\0user\0admin\0database\0fmgate\0options\0-c TimeZone=UTC --a-b=c\\ d\0_pq_.x\0y\0\0";
    let first = "pSCRAM-SHA-256\0\0\0\0\x0bn,,n=,r=abc";
    let seeds = vec![
        [startup, first, "pc=biws,r=abc,p=AAAA"].map(str::as_bytes).join(&BREAK),
        [&startup.replace("admin", "nobody"), first].map(str::as_bytes).join(&BREAK),
        b"\x04\xd2\x16\x2e\0\0\0\x01\0\0\0\x02".to_vec(),
        [b"\x04\xd2\x16\x2f".as_slice(), &[BREAK, 0], &framed(startup.as_bytes())].concat(),
    ];
    let (words, mut inputs) =
        (b"-PLUS p=tls-server-end-point y,, a= m= =2C \x04\xd2\x16\x30 replication client_encoding", 0);
    Ok(Target::new(seeds, words, move |input| {
        let (packet, rest) = input.split_at(input.iter().position(|byte| *byte == BREAK).unwrap_or(input.len()));
        // The server makes an account wait after failed logins, so each input that could fail one has its own.
        inputs += 1;
        let packet = match packet.windows(5).position(|word| word == b"user\0") {
            Some(at) if rest.windows(2).any(|word| word == b"c=") => {
                [&packet[..at + 5], inputs.to_string().as_bytes(), &packet[at + 5..]].concat()
            }
            _ => packet.to_vec(),
        };
        let (mut socket, mut answer) = (TcpStream::connect(server.address)?, Vec::new());
        // The server may hang up at any point.
        let sent = socket.write_all(&[framed(&packet), messages_of(rest)].concat());
        if sent.and_then(|()| socket.shutdown(Shutdown::Write)).and_then(|()| socket.read_to_end(&mut answer)).is_err()
        {
            return Ok(());
        }
        // A request for encryption is refused with one letter.
        let mut answer: Bytes = answer.into_iter().skip_while(|byte| *byte == b'N').collect();
        while let Ok(kind) = answer.try_get_u8() {
            let length = (answer.try_get_u32()? as usize).checked_sub(4).filter(|length| *length <= answer.len());
            match (kind, answer.split_to(length.ok_or("a message is cut short")?)) {
                (b'E', body) => drop(judged(Refusal::parse(body))?),
                (b'K' | b'Z', _) => return Err("a login without the password".into()),
                _ => {}
            }
        }
        Ok(())
    }))
}

/// The groups of messages in the protocol scripts, each behind those that have made its tables.
fn seeds_of_scripts() -> Result<Vec<Vec<u8>>> {
    let mut seeds = Vec::new();
    for path in files_in("protocol")? {
        let script = fs::read_to_string(path)?.replace("CREATE TABLE", "CREATE TEMP TABLE");
        let mut setup = Vec::new();
        for group in script.split("\n\n") {
            let lines: Vec<_> = group.lines().filter_map(|line| line.strip_prefix("> ")).collect();
            let messages =
                setup.iter().chain(&lines).map(|line| encode(line).map(|(kind, body)| [vec![kind], body].concat()));
            seeds.push(messages.collect::<Result<Vec<_>>>()?.join(&BREAK));
            setup.extend(lines.into_iter().filter(|line| line.starts_with("Query | CREATE")));
        }
    }
    Ok(seeds)
}

/// An input is the messages of one connection, whose account can make only temporary tables.
///
/// The server must answer a last query after them, or have said why it hung up.
pub fn messages() -> Result<Target> {
    const LAST: &[u8] = b"c\xfeS\xfeQROLLBACK\0\xfeQSELECT 'the end'\0\xfeX";
    let server = Server::start()?;
    let mut admin = server.connect("admin", "fmgate")?;
    admin.run(&format!("CREATE USER guest PASSWORD '{QUICK_VERIFIER}'; GRANT CONNECT ON DATABASE fmgate TO guest"))?;
    let url = server.url("guest", "fmgate") + "?options=-c%20fmgate.dialect%3Dpostgres";
    let words = b"\xfeS\xfe \xfeH\xfe \xfeE\0\0\0\0\x01\xfe \xfeDP\0\xfe \xfeDS\0\xfe \xfeCP\0\xfe \xfeCS\0\xfe \xfec\xfe \xfef\0\xfe \
        \xfeQBEGIN\0\xfe \xfeQCOMMIT\0\xfe \xfeQROLLBACK\0\xfe \xfeB\0\0\0\0\0\0\0\0\xfe \xff\xff\xff\xff \x7f\xff\xff\xff";
    Ok(Target::new(seeds_of_scripts()?, words, move |input| {
        // That would outlast the connection.
        if input.windows(5).any(|word| word.eq_ignore_ascii_case(b"alter")) {
            return Ok(());
        }
        let mut client = Client::connect(&url)?;
        let mut may_end = input.split(|byte| *byte == BREAK).any(|message| matches!(message, [0 | b'X', ..]));
        may_end |= client.send_raw(&[messages_of(input), messages_of(LAST)].concat()).is_err();
        // After a false length, the server would wait for more.
        if may_end {
            let _ = client.half_close();
        }
        loop {
            match client.receive() {
                Ok((b'E', body)) => {
                    may_end |= judged(Refusal::parse(body.clone())).map(|_| body.starts_with(b"SFATAL"))?
                }
                Ok((b'D', body)) => may_end |= body.ends_with(b"the end"),
                Ok(_) => {}
                Err(_) if may_end => return Ok(()),
                // A close with unread input resets the connection, which can cost the last messages.
                Err(error)
                    if error.downcast_ref().map(std::io::Error::kind) == Some(std::io::ErrorKind::ConnectionReset) =>
                {
                    return Ok(());
                }
                Err(error) => return Err(format!("the connection ended without a word\n{error}").into()),
            }
        }
    }))
}
