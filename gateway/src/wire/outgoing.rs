//! Writing to the client. Messages gather in a buffer, which goes out at Sync, Flush, an error, or when it is full.

use std::io;
use std::time::Duration;

use bytes::{Buf, BufMut, BytesMut};
use fmgate_planner::values::Encoding;
use fmgate_planner::{OutputColumn, Result, SqlError, relation_oid};
use pgwire::messages::Message;
use pgwire::messages::data::NoData;
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncWriteExt, WriteHalf};

use super::rows::format_of;
use super::{Failure, Handled, LARGE_BUFFER_BYTES};
use crate::session::Format;

const FULL_BYTES: usize = 64 << 10;
const PROBE_PERIOD: Duration = Duration::from_millis(400);

pub(super) struct Outgoing {
    socket: WriteHalf<MaybeTls>,
    buffer: BytesMut,
}

impl Outgoing {
    pub fn new(socket: WriteHalf<MaybeTls>) -> Self {
        Self { socket, buffer: BytesMut::new() }
    }

    pub fn buffer(&mut self) -> &mut BytesMut {
        &mut self.buffer
    }

    pub fn is_full(&self) -> bool {
        self.buffer.len() >= FULL_BYTES
    }

    /// If it is dropped half way, the unsent bytes stay in the buffer, and the stream stays whole.
    pub async fn flush(&mut self) -> io::Result<()> {
        let is_large = self.buffer.len() > LARGE_BUFFER_BYTES;
        self.socket.write_all_buf(&mut self.buffer).await?;
        if is_large {
            self.buffer = BytesMut::new();
        }
        self.socket.flush().await
    }

    /// Ends if a client that sends no more does not read either.
    ///
    /// Only a write tells a closed socket from a half-closed one. So what waits to be sent goes out a byte at a time, and
    /// if nothing does, a message that the protocol allows at any time.
    pub async fn refused(&mut self) {
        loop {
            tokio::time::sleep(PROBE_PERIOD).await;
            if self.buffer.is_empty() {
                self.parameter_status("server_encoding", "UTF8", Encoding::default());
            }
            let Ok(written @ 1..) = self.socket.write(&self.buffer[..1]).await else { return };
            self.buffer.advance(written);
            if self.socket.flush().await.is_err() {
                return;
            }
        }
    }

    pub async fn close(&mut self) -> io::Result<()> {
        self.flush().await?;
        self.socket.shutdown().await
    }

    pub fn send(&mut self, message: &impl Message) -> Handled {
        let start = self.buffer.len();
        message.encode(&mut self.buffer).map_err(|error| {
            self.buffer.truncate(start);
            Failure::Statement(SqlError::internal(error))
        })
    }

    /// A message that pgwire cannot write: one with text, which may not be UTF-8.
    fn framed(&mut self, kind: u8, body: &[u8]) {
        self.buffer.put_u8(kind);
        self.buffer.put_u32(4 + body.len() as u32);
        self.buffer.put_slice(body);
    }

    pub fn parameter_status(&mut self, name: &str, value: &str, encoding: Encoding) {
        self.framed(b'S', &[name.as_bytes(), b"\0", &encoding.encode_escaping(value), b"\0"].concat());
    }

    /// An error or a notice. Its position is a byte of `text`, and the protocol counts characters from 1.
    pub fn error(&mut self, severity: &str, error: &SqlError, text: &str, encoding: Encoding) {
        let position =
            error.position.and_then(|at| text.get(..at)).map(|before| (before.chars().count() + 1).to_string());
        let fields = [
            (b'S', Some(severity.to_owned())),
            (b'V', Some(severity.to_owned())),
            (b'C', Some(error.state.code().to_owned())),
            (b'M', Some(error.message.clone())),
            (b'D', error.detail()),
            (b'H', error.hint.clone()),
            (b'P', position.filter(|_| !text.is_empty())),
            (b'W', error.context.clone()),
            (b's', error.table.as_ref().map(|_| "public".to_owned())),
            (b't', error.table.clone()),
            (b'c', error.column.clone()),
            (b'n', error.constraint.clone()),
        ];
        let mut body = Vec::new();
        for (code, value) in fields.into_iter().filter_map(|(code, value)| Some((code, value?))) {
            body.put_u8(code);
            // A zero would end the field.
            body.put_slice(
                &encoding.encode_escaping(&value.chars().take(2000).collect::<String>().replace('\0', "\\0")),
            );
            body.put_u8(0);
        }
        body.put_u8(0);
        self.framed(if matches!(severity, "ERROR" | "FATAL") { b'E' } else { b'N' }, &body);
    }

    /// Written here because pgwire's message cannot hold the 65,535 parameters that the protocol allows.
    pub fn parameter_description(&mut self, oids: &[u32]) {
        self.buffer.put_u8(b't');
        self.buffer.put_u32(6 + 4 * oids.len() as u32);
        self.buffer.put_u16(oids.len() as u16);
        oids.iter().for_each(|oid| self.buffer.put_u32(*oid));
    }

    pub fn row_description(
        &mut self,
        columns: Option<&[OutputColumn]>,
        formats: &[Format],
        encoding: Encoding,
    ) -> Handled {
        let Some(columns) = columns else { return self.send(&NoData::new()) };
        let mut body = Vec::with_capacity(2 + 32 * columns.len());
        body.put_u16(u16::try_from(columns.len()).map_err(SqlError::internal)?);
        for (place, column) in columns.iter().enumerate() {
            let (table, number) = column.origin.map_or((0, 0), |(table, number)| (relation_oid(table), number));
            body.put_slice(&encoding.encode(&column.name)?);
            body.put_u8(0);
            body.put_u32(table);
            body.put_u16(number as u16);
            body.put_u32(column.ty.oid());
            body.put_i16(column.ty.wire_length());
            body.put_i32(column.ty.modifier());
            body.put_u16((format_of(formats, place) == Format::Binary).into());
        }
        self.framed(b'T', &body);
        Ok(())
    }
}

/// As in PostgreSQL, an error or a notice that the client's encoding cannot hold becomes an error that says so.
pub(super) fn check_translatable(report: &SqlError, encoding: Encoding) -> Result<()> {
    let mut parts = [Some(report.message.clone()), report.detail(), report.context.clone()].into_iter().flatten();
    parts.try_for_each(|part| encoding.encode(&part).map(drop)).map_err(|error| {
        error.with_detail(format!("It is in the report of this condition, {}: {}", report.state.code(), report.message))
    })
}
