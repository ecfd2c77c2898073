//! Scripts of raw messages. A line that starts with `>` is sent, and one that starts with `<` is what PostgreSQL answered.

use std::path::Path;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};

use crate::Result;
use crate::client::{Client, Refusal, bind_body, take_columns, take_text, take_values};
use crate::script::Scratch;

/// While recording, a server that is silent for this long has said all that it will.
const QUIET: Duration = Duration::from_millis(200);

/// Checks a script against a server.
pub fn check(url: &str, path: &Path) -> Result {
    let script = std::fs::read_to_string(path)?;
    let (_scratch, mut client) = (Scratch::claim(url, &script)?, connect(url)?);
    for (number, line) in script.lines().enumerate() {
        if let Some(message) = line.strip_prefix("> ") {
            send(&mut client, message)?;
        } else if let Some(expected) = line.strip_prefix("< ") {
            let found = describe(client.receive()?);
            if found != expected {
                return Err(format!("{}:{}: expected `{expected}`, found `{found}`", path.display(), number + 1).into());
            }
        }
    }
    if client.is_silent_for(QUIET)? {
        Ok(())
    } else {
        Err(format!("{}: one more message, `{}`", path.display(), describe(client.receive()?)).into())
    }
}

/// Rewrites a script's `<` lines with what this server answers after each group of `>` lines.
pub fn record(url: &str, path: &Path) -> Result {
    let script = std::fs::read_to_string(path)?;
    let (_scratch, mut client) = (Scratch::claim(url, &script)?, connect(url)?);
    let mut recorded = String::new();
    let mut lines = script.lines().filter(|line| !line.starts_with("< ")).peekable();
    while let Some(line) = lines.next() {
        recorded += &format!("{line}\n");
        let Some(message) = line.strip_prefix("> ") else { continue };
        send(&mut client, message)?;
        while !lines.peek().is_some_and(|next| next.starts_with("> ")) && !client.is_silent_for(QUIET)? {
            recorded += &format!("< {}\n", describe(client.receive()?));
        }
    }
    Ok(std::fs::write(path, recorded)?)
}

fn connect(url: &str) -> Result<Client> {
    let mut client = Client::connect(url)?;
    client.run("SET fmgate.dialect = 'postgres'")?;
    Ok(client)
}

fn send(client: &mut Client, message: &str) -> Result {
    let (kind, body) = encode(message)?;
    client.send(kind, &body)
}

/// A message's type and body, from its name and its fields, separated by ` | `. The items of a list are separated by commas.
pub fn encode(message: &str) -> Result<(u8, Vec<u8>)> {
    let fields: Vec<_> = message.split(" |").map(str::trim).collect();
    let field = |place: usize| fields.get(place).copied().unwrap_or("");
    let list = |place| field(place).split(',').filter(|item| !item.is_empty());
    let codes = |place| list(place).map(str::parse).collect::<std::result::Result<Vec<u16>, _>>();
    let text = |place| format!("{}\0", field(place)).into_bytes();
    Ok(match field(0) {
        "Query" => (b'Q', with_bytes(&text(1))?),
        "Parse" => {
            let mut body = [text(1), with_bytes(&text(2))?].concat();
            body.put_u16(list(3).count() as u16);
            codes(3)?.into_iter().for_each(|oid| body.put_u32(oid.into()));
            (b'P', body)
        }
        "Bind" => {
            let value = |item: &str| {
                (item != "NULL").then(|| item.strip_prefix("0x").map_or(Ok(item.into()), hex::decode)).transpose()
            };
            (
                b'B',
                bind_body(
                    field(1),
                    field(2),
                    &codes(4)?,
                    &list(3).map(value).collect::<std::result::Result<Vec<_>, _>>()?,
                    &codes(5)?,
                ),
            )
        }
        "Describe" | "Close" => (message.as_bytes()[0], [field(1).as_bytes(), &text(2)].concat()),
        "Execute" => (b'E', [text(1), field(2).parse::<i32>().unwrap_or(0).to_be_bytes().into()].concat()),
        "Sync" => (b'S', Vec::new()),
        "Flush" => (b'H', Vec::new()),
        "CopyData" => (b'd', with_bytes(field(1).replace('⏎', "\n").replace('⇥', "\t").as_bytes())?),
        "CopyDone" => (b'c', Vec::new()),
        "CopyFail" => (b'f', text(1)),
        "Raw" => (*field(1).as_bytes().first().ok_or("Raw needs a type")?, hex::decode(field(2))?),
        other => return Err(format!("unknown message {other}").into()),
    })
}

/// Hexadecimal digits between `‹` and `›` stand for bytes, which need not be UTF-8.
fn with_bytes(text: &[u8]) -> Result<Vec<u8>> {
    let part = |(place, part): (usize, &str)| if place % 2 == 1 { hex::decode(part) } else { Ok(part.into()) };
    Ok(str::from_utf8(text)?
        .split(['‹', '›'])
        .enumerate()
        .map(part)
        .collect::<std::result::Result<Vec<_>, _>>()?
        .concat())
}

fn describe((kind, mut body): (u8, Bytes)) -> String {
    let value = |value: Option<Bytes>| match value.as_deref().map(|bytes| (bytes, str::from_utf8(bytes))) {
        None => "NULL".to_owned(),
        Some((_, Ok(text))) if !text.contains(char::is_control) => format!("'{text}'"),
        Some((bytes, _)) => format!("0x{}", hex::encode(bytes)),
    };
    let (name, fields): (&str, Vec<String>) = match kind {
        b'1' => ("ParseComplete", Vec::new()),
        b'2' => ("BindComplete", Vec::new()),
        b'3' => ("CloseComplete", Vec::new()),
        b'n' => ("NoData", Vec::new()),
        b's' => ("PortalSuspended", Vec::new()),
        b'I' => ("EmptyQueryResponse", Vec::new()),
        b'C' => ("CommandComplete", vec![take_text(&mut body)]),
        b'S' => ("ParameterStatus", vec![take_text(&mut body), take_text(&mut body)]),
        b'Z' => ("ReadyForQuery", vec![char::from(body[0]).into()]),
        b'E' => ("Error", vec![Refusal::parse(body).state]),
        b'N' => ("Notice", vec![Refusal::parse(body).state]),
        b't' => ("ParameterDescription", (0..body.get_u16()).map(|_| body.get_u32().to_string()).collect()),
        b'T' => (
            "RowDescription",
            take_columns(body).iter().map(|(name, oid, format)| format!("{name}:{oid}:{format}")).collect(),
        ),
        b'G' => ("CopyInResponse", vec![hex::encode(body)]),
        b'H' => ("CopyOutResponse", vec![hex::encode(body)]),
        b'd' => ("CopyData", vec![body.escape_ascii().to_string()]),
        b'c' => ("CopyDone", Vec::new()),
        b'D' => ("DataRow", take_values(body).into_iter().map(value).collect()),
        _ => ("Unknown", vec![char::from(kind).into()]),
    };
    [name.to_owned()].into_iter().chain(fields).collect::<Vec<_>>().join(" ")
}
