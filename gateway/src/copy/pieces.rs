//! Cuts the input, however its messages fall, into pieces of whole rows that can be read side by side.

use bytes::{Buf, Bytes, BytesMut};
use fmgate_planner::syntax::ast::{CopyFormat, CopyKind};
use fmgate_planner::{Result, SqlState};

use super::{SIGNATURE, malformed};

/// A fuzzer's inputs are short, and must be cut too.
const PIECE_BYTES: usize = if cfg!(fuzzing) { 32 } else { 1 << 20 };
/// The end marker, `\.` and a line end, is recognised only at the very end. So that much always stays behind.
const MARKER_BYTES: usize = 5;

pub struct Piece {
    pub bytes: Bytes,
    /// Counted from 1. In the binary format, a line is a row.
    pub first_line: u64,
    /// A line feed, unless the lines end in a lone return.
    pub line_end: u8,
}

pub struct Pieces {
    format: CopyFormat,
    buffer: BytesMut,
    next_line: u64,
    line_end: Option<u8>,
    has_binary_header: bool,
    /// After a look that found no whole row, the next waits for twice as much.
    wanted: usize,
    longest_row: usize,
}

impl Pieces {
    pub fn new(format: &CopyFormat, longest_row: usize) -> Self {
        Self {
            format: format.clone(),
            buffer: BytesMut::new(),
            next_line: 1,
            line_end: None,
            has_binary_header: false,
            wanted: PIECE_BYTES,
            longest_row,
        }
    }

    pub fn push(&mut self, data: &[u8]) -> Result<Option<Piece>> {
        self.buffer.extend_from_slice(data);
        if self.buffer.len() < self.wanted {
            return Ok(None);
        }
        let (end, lines) =
            if self.format.kind == CopyKind::Binary { self.whole_binary_rows()? } else { self.whole_lines() };
        if end == 0 {
            if self.buffer.len() > self.longest_row + MARKER_BYTES {
                let limit = "four times limits.value_megabytes, or half of limits.memory_megabytes";
                let message = format!("line {} of COPY is longer than {limit}", self.next_line);
                return Err(SqlState::ProgramLimitExceeded.error(message).hint("Is a quote left open?"));
            }
            self.wanted = (2 * self.buffer.len()).min(self.longest_row + MARKER_BYTES + 1);
            return Ok(None);
        }
        self.wanted = PIECE_BYTES;
        Ok(Some(self.take(end, lines)))
    }

    /// What remains when the client has sent everything.
    pub fn finish(mut self) -> Result<Piece> {
        if self.format.kind == CopyKind::Binary {
            let (end, rows) = self.whole_binary_rows()?;
            return match &self.buffer[end..] {
                [] | [0xff, 0xff] => Ok(self.take(end, rows)),
                [0xff, 0xff, ..] => Err(malformed("received copy data after EOF marker")),
                _ => Err(malformed("unexpected EOF in COPY data")),
            };
        }
        let line_end = self.line_end();
        let unended = [b"\r\n".as_slice(), b"\n", b"\r"]
            .iter()
            .find_map(|end| self.buffer.strip_suffix(*end))
            .unwrap_or(&self.buffer);
        let before_marker =
            unended.strip_suffix(b"\\.").filter(|before| before.last().is_none_or(|last| *last == line_end));
        Ok(self.take(before_marker.map_or(self.buffer.len(), <[u8]>::len), 0))
    }

    fn take(&mut self, end: usize, lines: u64) -> Piece {
        self.next_line += lines;
        Piece {
            bytes: self.buffer.split_to(end).freeze(),
            first_line: self.next_line - lines,
            line_end: self.line_end.unwrap_or(b'\n'),
        }
    }

    /// The places of the bytes that `a` or `b` are, outside quotes and escapes.
    fn unprotected(&self, a: u8, b: u8) -> impl Iterator<Item = usize> {
        let (CopyFormat { quote, escape, .. }, is_csv, bytes) =
            (self.format.clone(), self.format.kind == CopyKind::Csv, &self.buffer[..]);
        let (mut at, mut in_quotes) = (0, false);
        std::iter::from_fn(move || {
            loop {
                let rest = bytes.get(at..)?;
                at += 1 + if in_quotes {
                    memchr::memchr2(quote, escape, rest)?
                } else {
                    memchr::memchr3(a, b, if is_csv { quote } else { b'\\' }, rest)?
                };
                match bytes[at - 1] {
                    found if !in_quotes && (found == a || found == b) => return Some(at - 1),
                    found if is_csv && found == quote => in_quotes = !in_quotes,
                    _ => at += usize::from(!is_csv || bytes.get(at).is_some_and(|next| [quote, escape].contains(next))),
                }
            }
        })
    }

    /// As in PostgreSQL, the first line decides.
    fn line_end(&mut self) -> u8 {
        if self.line_end.is_none() {
            let first = self.unprotected(b'\r', b'\n').next();
            self.line_end = first.and_then(|at| {
                let is_line_feed = self.buffer[at] == b'\n' || *self.buffer.get(at + 1)? == b'\n';
                Some(if is_line_feed { b'\n' } else { b'\r' })
            });
        }
        self.line_end.unwrap_or(b'\n')
    }

    fn whole_lines(&mut self) -> (usize, u64) {
        let line_end = self.line_end();
        let (CopyFormat { quote, escape, .. }, bytes) =
            (&self.format, &self.buffer[..self.buffer.len() - MARKER_BYTES]);
        let last = if self.format.kind == CopyKind::Csv && quote == escape {
            // A place is outside quotes if an even number of them stands before it.
            let (mut quotes, mut counted) = (memchr::memchr_iter(*quote, bytes).count(), bytes.len());
            memchr::memrchr_iter(line_end, bytes).find(|at| {
                quotes -= memchr::memchr_iter(*quote, &bytes[*at..std::mem::replace(&mut counted, *at)]).count();
                quotes % 2 == 0
            })
        } else {
            self.unprotected(line_end, line_end).take_while(|at| *at < bytes.len()).last()
        };
        let end = last.map_or(0, |at| at + 1);
        (end, memchr::memchr_iter(line_end, &self.buffer[..end]).count() as u64)
    }

    fn whole_binary_rows(&mut self) -> Result<(usize, u64)> {
        if !std::mem::replace(&mut self.has_binary_header, true) {
            let mut header =
                self.buffer.strip_prefix(SIGNATURE).ok_or_else(|| malformed("COPY file signature not recognized"))?;
            let (Ok(..0x1_0000), Ok(extension)) = (header.try_get_u32(), header.try_get_u32()) else {
                return Err(malformed("invalid COPY file header"));
            };
            let rows =
                header.len().checked_sub(extension as usize).ok_or_else(|| malformed("invalid COPY file header"))?;
            self.buffer.advance(self.buffer.len() - rows);
        }
        fn after_row(mut bytes: &[u8]) -> Option<&[u8]> {
            for _ in 0..u16::try_from(bytes.try_get_i16().ok()?).ok()? {
                let length = bytes.try_get_i32().ok()?;
                bytes = bytes.get(length.max(0) as usize..)?;
            }
            Some(bytes)
        }
        let rests = std::iter::successors(Some(&self.buffer[..]), |rest| after_row(rest));
        Ok(rests.zip(0..).last().map_or((0, 0), |(rest, rows)| (self.buffer.len() - rest.len(), rows)))
    }
}
