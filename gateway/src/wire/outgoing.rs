//! Writing to the client. Messages gather in a buffer, which goes out at Sync, Flush, an error, or when it is full.

use std::io;

use bytes::{BufMut, BytesMut};
use fmgate_planner::{OutputColumn, SqlError, relation_oid};
use pgwire::messages::Message;
use pgwire::messages::data::{FieldDescription, NoData, RowDescription};
use pgwire::messages::response::{ErrorResponse, NoticeResponse};
use pgwire::tokio::server::MaybeTls;
use tokio::io::{AsyncWriteExt, WriteHalf};

use super::rows::format_of;
use super::{Failure, Handled};
use crate::session::Format;

const FULL_BYTES: usize = 64 << 10;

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
        self.socket.write_all_buf(&mut self.buffer).await?;
        self.socket.flush().await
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

    /// An error or a notice. Its position is a byte of `text`, and the protocol counts characters from 1.
    pub fn error(&mut self, severity: &str, error: &SqlError, text: &str) -> Handled {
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
        let fields =
            fields.into_iter().filter_map(|(code, value)| Some((code, value?.chars().take(2000).collect()))).collect();
        if matches!(severity, "ERROR" | "FATAL") {
            self.send(&ErrorResponse::new(fields))
        } else {
            self.send(&NoticeResponse::new(fields))
        }
    }

    /// Written here because pgwire's message cannot hold the 65,535 parameters that the protocol allows.
    pub fn parameter_description(&mut self, oids: &[u32]) {
        self.buffer.put_u8(b't');
        self.buffer.put_u32(6 + 4 * oids.len() as u32);
        self.buffer.put_u16(oids.len() as u16);
        oids.iter().for_each(|oid| self.buffer.put_u32(*oid));
    }

    pub fn row_description(&mut self, columns: Option<&[OutputColumn]>, formats: &[Format]) -> Handled {
        let Some(columns) = columns else { return self.send(&NoData::new()) };
        let field = |(place, column): (usize, &OutputColumn)| {
            let (table, number) = column.origin.map_or((0, 0), |(table, number)| (relation_oid(table), number));
            let format = i16::from(format_of(formats, place) == Format::Binary);
            FieldDescription::new(
                column.name.clone(),
                table as i32,
                number as i16,
                column.ty.oid(),
                column.ty.wire_length(),
                column.ty.modifier(),
                format,
            )
        };
        self.send(&RowDescription::new(columns.iter().enumerate().map(field).collect()))
    }
}
