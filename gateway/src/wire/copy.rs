//! The COPY sub-protocol, in both directions.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::BufMut;
use fmgate_planner::syntax::ast::{CopyFormat, CopyKind, DataStatement, Statement};
use fmgate_planner::{Load, SqlState};

use super::rows::Encoded;
use super::{Connection, Failure, Handled};
use crate::copy::{self, Pieces, Writer};
use crate::session::{Cursor, Format, Prepared, Reply};

/// How many pieces are being read while an earlier one is stored.
const PIECES_AHEAD: usize = 4;
/// A larger piece is stored before more is taken from the client.
const LARGE_PIECE_BYTES: usize = 16 << 20;

impl Connection {
    /// If the statement is a COPY, moves its data, and returns its reply without rows.
    pub(super) async fn copy(&mut self, prepared: &Prepared, reply: Reply) -> Handled<Reply> {
        let Some(Statement::Data(statement)) = prepared.statement.as_deref() else { return Ok(reply) };
        let count = match (&**statement, reply) {
            (DataStatement::CopyIn { format, .. }, Reply { load: Some(load), .. }) => {
                Box::pin(self.copy_in(load, format)).await?
            }
            (DataStatement::CopyOut { format, .. }, Reply { rows: Some(rows), .. }) => {
                Box::pin(self.copy_out(rows, format)).await?
            }
            (_, reply) => return Ok(reply),
        };
        Ok(Reply { verb: "COPY", count: Some(count), ..Reply::default() })
    }

    /// CopyInResponse or CopyOutResponse.
    fn announce(&mut self, kind: u8, format: &CopyFormat, columns: usize) {
        let (out, is_binary) = (self.outgoing.buffer(), format.kind == CopyKind::Binary);
        out.put_u8(kind);
        out.put_u32(7 + 2 * columns as u32);
        out.put_u8(is_binary.into());
        out.put_u16(columns as u16);
        (0..columns).for_each(|_| out.put_u16(is_binary.into()));
    }

    async fn copy_out(&mut self, mut cursor: Cursor, format: &CopyFormat) -> Handled<u64> {
        let mut writer = Writer::new(format, &cursor.columns, self.encoding())?;
        let encoding = writer.encoding;
        self.announce(b'H', format, cursor.columns.len());
        writer.header(&cursor.columns, self.outgoing.buffer())?;
        let formats = [if format.kind == CopyKind::Binary { Format::Binary } else { Format::Text }];
        let write = |rows: &Encoded, out: &mut _| {
            writer.rows(rows, out);
            Ok(())
        };
        let sent = self.stream_rows(&mut cursor, &formats, encoding, u64::MAX, write).await?;
        writer.trailer(self.outgoing.buffer());
        self.outgoing.buffer().put_slice(b"c\0\0\0\x04");
        Ok(sent)
    }

    async fn copy_in(&mut self, load: Load, format: &CopyFormat) -> Handled<u64> {
        self.announce(b'G', format, load.columns().len());
        self.flush().await?;
        let (instance, storage, shared_format) =
            (Arc::clone(&self.interrupts.instance), self.session.storage(), Arc::new(format.clone()));
        let mut transaction = storage.lock().await;
        let (mut input, mut reading, mut count) =
            (Some(Pieces::new(format, instance.limits.copy_row_bytes())), VecDeque::new(), 0);
        while let Some(pieces) = &mut input {
            let mut message = self.interrupts.message_within_statement().await?;
            let piece = match message.kind {
                b'd' => pieces.push(&message.body.0)?,
                b'c' => input.take().map(Pieces::finish).transpose()?,
                b'f' => {
                    return Err(SqlState::QueryCanceled
                        .error(format!("COPY from stdin failed: {}", message.body.text(self.encoding())?))
                        .into());
                }
                // A driver may send these before it knows that the statement is a COPY.
                b'H' | b'S' => None,
                b'X' => return Err(Failure::Closed),
                other => {
                    return Err(Failure::Fatal(
                        SqlState::ProtocolViolation.error(format!("unexpected message type {other} during COPY")),
                    ));
                }
            };
            let is_large = piece.as_ref().is_some_and(|piece| piece.bytes.len() > LARGE_PIECE_BYTES);
            if let Some(piece) = piece {
                let (format, load) = (Arc::clone(&shared_format), load.clone());
                reading.push_back(instance.engine.on_workers(async move { copy::read(&piece, &format, &load) }));
            }
            while (input.is_none() || is_large || reading.len() > PIECES_AHEAD)
                && let Some(rows) = reading.pop_front()
            {
                let rows = self.interrupts.guard(&mut self.outgoing, rows).await?;
                count += rows.num_rows() as u64;
                self.interrupts.guard(&mut self.outgoing, load.insert(&rows, &mut transaction)).await?;
            }
        }
        self.interrupts.guard(&mut self.outgoing, load.finish(&mut transaction)).await.map(|()| count)
    }
}
