//! Reading the client's messages. Every length is checked, and text must be UTF-8.

use bytes::{Buf, Bytes, BytesMut};
use fmgate_planner::{Result, SqlError, SqlState};
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncReadExt, ReadHalf};

use super::{Failure, Handled};
use crate::limits::Limits;

const READ_BYTES: usize = 16 << 10;

pub(super) struct Message {
    pub kind: u8,
    pub body: Body,
}

pub(super) struct Incoming {
    socket: ReadHalf<MaybeTls>,
    buffer: BytesMut,
    limits: Limits,
    is_logged_in: bool,
}

impl Incoming {
    pub fn new(socket: ReadHalf<MaybeTls>, buffer: BytesMut, limits: Limits) -> Self {
        Self { socket, buffer, limits, is_logged_in: false }
    }

    pub fn logged_in(&mut self) {
        self.is_logged_in = true;
    }

    /// Memory is taken as the bytes arrive, never because a length says so.
    async fn fill(&mut self, length: usize) -> Handled {
        while self.buffer.len() < length {
            self.buffer.reserve(READ_BYTES.max(length - self.buffer.len()).min(16 * READ_BYTES));
            if self.socket.read_buf(&mut self.buffer).await? == 0 {
                return Err(Failure::Closed);
            }
        }
        Ok(())
    }

    /// A frame whose length stands `skip` bytes in.
    async fn frame(&mut self, skip: usize) -> Handled<Bytes> {
        self.fill(skip + 4).await?;
        let length = (&self.buffer[skip..]).get_u32() as usize;
        if length < 4 {
            return Err(Failure::Fatal(SqlState::ProtocolViolation.error("invalid message length")));
        }
        self.limits.check_message(length, self.is_logged_in).map_err(Failure::Fatal)?;
        self.fill(skip + length).await?;
        Ok(self.buffer.split_to(skip + length).freeze())
    }

    pub async fn startup_packet(&mut self) -> Handled<Body> {
        Ok(Body(self.frame(0).await?.slice(4..)))
    }

    pub async fn message(&mut self) -> Handled<Message> {
        let frame = self.frame(1).await?;
        Ok(Message { kind: frame[0], body: Body(frame.slice(5..)) })
    }

    /// Ends if the client goes away with nothing more to say. One that sent more, if only Terminate, is served first.
    pub async fn abandoned(&mut self) {
        if self.fill(1).await.is_ok() {
            std::future::pending::<()>().await;
        }
    }
}

/// The unread part of a message.
pub(super) struct Body(pub Bytes);

fn malformed() -> SqlError {
    SqlState::ProtocolViolation.error("invalid message format")
}

pub fn utf8(bytes: &[u8]) -> Result<&str> {
    let invalid = |byte: u8| {
        SqlState::CharacterNotInRepertoire.error(format!("invalid byte sequence for encoding \"UTF8\": 0x{byte:02x}"))
    };
    match str::from_utf8(bytes) {
        Ok(text) if memchr::memchr(0, text.as_bytes()).is_some() => Err(invalid(0)),
        Ok(text) => Ok(text),
        Err(error) => Err(invalid(bytes[error.valid_up_to()])),
    }
}

impl Body {
    pub fn byte(&mut self) -> Result<u8> {
        self.0.try_get_u8().map_err(|_| malformed())
    }

    pub fn short(&mut self) -> Result<u16> {
        self.0.try_get_u16().map_err(|_| malformed())
    }

    pub fn int(&mut self) -> Result<i32> {
        self.0.try_get_i32().map_err(|_| malformed())
    }

    pub fn text(&mut self) -> Result<String> {
        let end = self.0.iter().position(|byte| *byte == 0).ok_or_else(malformed)?;
        utf8(&self.0.split_to(end + 1)[..end]).map(str::to_owned)
    }

    /// Bytes behind their length, which is -1 for NULL.
    pub fn value(&mut self) -> Result<Option<Bytes>> {
        match self.int()? {
            -1 => Ok(None),
            length => usize::try_from(length)
                .ok()
                .filter(|length| *length <= self.0.len())
                .map(|length| Some(self.0.split_to(length)))
                .ok_or_else(malformed),
        }
    }

    /// Items behind their count.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.short()?).map(|_| item(self)).collect()
    }

    pub fn end(&self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(malformed()) }
    }
}
