//! Writing COPY's formats. As in PostgreSQL, each row is a message of its own.

use std::borrow::Cow;

use bytes::{BufMut, BytesMut};
use fmgate_planner::syntax::ast::{CopyFormat, CopyKind};
use fmgate_planner::values::Encoding;
use fmgate_planner::{OutputColumn, Result};

use super::{SIGNATURE, named_in};
use crate::wire::Encoded;

fn message(out: &mut BytesMut, body: impl FnOnce(&mut BytesMut)) {
    let start = out.len();
    out.put_slice(b"d\0\0\0\0");
    body(out);
    let length = (out.len() - start - 1) as u32;
    out[start + 1..start + 5].copy_from_slice(&length.to_be_bytes());
}

pub struct Writer<'a> {
    format: &'a CopyFormat,
    /// What the rows' text must be in.
    pub encoding: Encoding,
    null: Cow<'a, [u8]>,
    /// For each column, whether it is always quoted.
    quoted: Vec<bool>,
    /// Clients expect the binary header in the first row's message, or in the trailer's if there is no row.
    has_started: bool,
}

impl<'a> Writer<'a> {
    pub fn new(format: &'a CopyFormat, columns: &[OutputColumn], of_client: Encoding) -> Result<Self> {
        let encoding = format.encoding.filter(|_| format.kind != CopyKind::Binary).unwrap_or(of_client);
        let quoted = match format.force_quote.as_deref() {
            Some([]) => vec![true; columns.len()],
            named => named_in(named.unwrap_or_default(), columns.iter().map(|column| column.name.as_str()))?,
        };
        Ok(Self { format, encoding, null: encoding.encode(&format.null)?, quoted, has_started: false })
    }

    pub fn header(&self, columns: &[OutputColumn], out: &mut BytesMut) -> Result<()> {
        if self.format.header {
            let names = columns.iter().map(|column| self.encoding.encode(&column.name)).collect::<Result<Vec<_>>>()?;
            self.line(names.iter().map(|name| (Some(&**name), false)), out);
        }
        Ok(())
    }

    pub fn rows(&mut self, rows: &Encoded, out: &mut BytesMut) {
        for row in 0..rows.len() {
            if self.format.kind == CopyKind::Binary {
                self.binary_row(self.quoted.len() as i16, rows.fields(row), out);
            } else {
                // A field is its length, which is -1 for NULL, and then its bytes.
                let values = rows.fields(row).map(|field| (field[0] != 0xff).then(|| &field[4..]));
                self.line(values.zip(self.quoted.iter().copied()), out);
            }
        }
    }

    pub fn trailer(mut self, out: &mut BytesMut) {
        if self.format.kind == CopyKind::Binary {
            self.binary_row(-1, std::iter::empty(), out);
        }
    }

    fn binary_row<'f>(&mut self, count: i16, fields: impl Iterator<Item = &'f [u8]>, out: &mut BytesMut) {
        message(out, |out| {
            if !std::mem::replace(&mut self.has_started, true) {
                out.put_slice(SIGNATURE);
                out.put_u64(0);
            }
            out.put_i16(count);
            fields.for_each(|field| out.put_slice(field));
        });
    }

    fn line<'v>(&self, values: impl Iterator<Item = (Option<&'v [u8]>, bool)>, out: &mut BytesMut) {
        let Self { format, null, .. } = self;
        message(out, |out| {
            for (place, (value, is_quoted)) in values.enumerate() {
                out.extend((place > 0).then_some(format.delimiter));
                match value {
                    None => out.put_slice(null),
                    Some(value) if format.kind == CopyKind::Csv => {
                        csv_value(value, is_quoted || value == &**null, format, out);
                    }
                    Some(value) => text_value(value, format.delimiter, out),
                }
            }
            out.put_u8(b'\n');
        });
    }
}

fn text_value(value: &[u8], delimiter: u8, out: &mut BytesMut) {
    let is_special = |byte: &u8| (8..=13).contains(byte) || *byte == b'\\' || *byte == delimiter;
    for run in value.split_inclusive(is_special) {
        match run.split_last() {
            Some((last, before)) if is_special(last) => {
                out.put_slice(before);
                out.put_slice(&[b'\\', if (8..=13).contains(last) { b"btnvfr"[usize::from(last - 8)] } else { *last }]);
            }
            _ => out.put_slice(run),
        }
    }
}

fn csv_value(value: &[u8], is_quoted: bool, format: &CopyFormat, out: &mut BytesMut) {
    let is_special = |byte: &u8| [format.delimiter, format.quote, b'\n', b'\r'].contains(byte);
    if !is_quoted && value != b"\\." && !value.iter().any(is_special) {
        return out.put_slice(value);
    }
    out.put_u8(format.quote);
    for byte in value {
        out.extend([format.quote, format.escape].contains(byte).then_some(format.escape));
        out.put_u8(*byte);
    }
    out.put_u8(format.quote);
}
