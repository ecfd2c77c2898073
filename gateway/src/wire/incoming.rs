//! Reading the client's messages. Every length is checked, and text must be in the client's encoding.

use bytes::{Buf, Bytes, BytesMut};
use fmgate_planner::values::Encoding;
use fmgate_planner::{Result, SqlError, SqlState, check_room_outside_task};
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncReadExt, ReadHalf};

use super::{Failure, Handled, LARGE_BUFFER_BYTES};
use crate::limits::Limits;

const READ_BYTES: usize = 16 << 10;
/// How much is read of the messages that wait behind a running statement. The rest stays with the client.
const AHEAD_BYTES: usize = 64 << 10;
const TERMINATE: &[u8] = b"X\0\0\0\x04";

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
            if self.buffer.len() < LARGE_BUFFER_BYTES || length < 2 * LARGE_BUFFER_BYTES {
                self.buffer.reserve(READ_BYTES.max(length - self.buffer.len()).min(16 * READ_BYTES));
            } else if self.buffer.len() == self.buffer.capacity() {
                let capacity = length.min(4 * self.buffer.len());
                check_room_outside_task(self.buffer.len(), capacity).map_err(Failure::Fatal)?;
                let held = std::mem::replace(&mut self.buffer, BytesMut::with_capacity(capacity));
                self.buffer.extend_from_slice(&held);
            }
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
        let frame = self.buffer.split_to(skip + length).freeze();
        if length > LARGE_BUFFER_BYTES {
            self.buffer = BytesMut::from(&self.buffer[..]);
        }
        Ok(frame)
    }

    pub async fn startup_packet(&mut self) -> Handled<Body> {
        Ok(Body(self.frame(0).await?.slice(4..)))
    }

    pub async fn message(&mut self) -> Handled<Message> {
        let frame = self.frame(1).await?;
        Ok(Message { kind: frame[0], body: Body(frame.slice(5..)) })
    }

    /// Ends when the client sends no more. One that has said Terminate is served to the end, although it may be gone.
    pub async fn ended(&mut self) {
        while self.buffer.len() < AHEAD_BYTES && !self.buffer.ends_with(TERMINATE) {
            if self.fill(self.buffer.len() + 1).await.is_err() {
                return;
            }
        }
        std::future::pending().await
    }
}

/// The unread part of a message.
pub(super) struct Body(pub Bytes);

fn malformed() -> SqlError {
    SqlState::ProtocolViolation.error("invalid message format")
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

    pub fn until_zero(&mut self) -> Result<Bytes> {
        let end = memchr::memchr(0, &self.0).ok_or_else(malformed)?;
        let bytes = self.0.split_to(end);
        self.0.advance(1);
        Ok(bytes)
    }

    pub fn text(&mut self, encoding: Encoding) -> Result<String> {
        encoding.decode(&self.until_zero()?).map(String::from)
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
