//! Writing COPY's formats. As in PostgreSQL, each row is a message of its own.

use bytes::{BufMut, BytesMut};
use fmgate_planner::syntax::ast::{CopyFormat, CopyKind};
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

fn binary_header(out: &mut BytesMut) {
    out.put_slice(SIGNATURE);
    out.put_u64(0);
}

/// What comes before the rows. Returns, for each column, whether it is always quoted.
pub fn header(format: &CopyFormat, columns: &[OutputColumn], out: &mut BytesMut) -> Result<Vec<bool>> {
    let names = || columns.iter().map(|column| column.name.as_str());
    if format.header {
        line(format, names().map(|name| (Some(name.as_bytes()), false)), out);
    }
    match format.force_quote.as_deref() {
        Some([]) => Ok(vec![true; columns.len()]),
        named => named_in(named.unwrap_or_default(), names()),
    }
}

/// Clients expect the binary header in the first row's message, or in the trailer's if there is no row.
pub fn trailer(format: &CopyFormat, rows_sent: u64, out: &mut BytesMut) {
    if format.kind == CopyKind::Binary {
        message(out, |out| {
            if rows_sent == 0 {
                binary_header(out);
            }
            out.put_i16(-1);
        });
    }
}

pub fn write_rows(rows: &Encoded, format: &CopyFormat, quoted: &[bool], is_first: bool, out: &mut BytesMut) {
    for row in 0..rows.len() {
        if format.kind != CopyKind::Binary {
            // A field is its length, which is -1 for NULL, and then its bytes.
            line(
                format,
                rows.fields(row).map(|field| (field[0] != 0xff).then(|| &field[4..])).zip(quoted.iter().copied()),
                out,
            );
            continue;
        }
        message(out, |out| {
            if is_first && row == 0 {
                binary_header(out);
            }
            out.put_u16(quoted.len() as u16);
            rows.fields(row).for_each(|field| out.put_slice(field));
        });
    }
}

fn line<'a>(format: &CopyFormat, values: impl Iterator<Item = (Option<&'a [u8]>, bool)>, out: &mut BytesMut) {
    message(out, |out| {
        for (place, (value, is_quoted)) in values.enumerate() {
            out.extend((place > 0).then_some(format.delimiter));
            match value {
                None => out.put_slice(format.null.as_bytes()),
                Some(value) if format.kind == CopyKind::Csv => csv_value(value, is_quoted, format, out),
                Some(value) => text_value(value, format.delimiter, out),
            }
        }
        out.put_u8(b'\n');
    });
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
    if !is_quoted && value != format.null.as_bytes() && value != b"\\." && !value.iter().any(is_special) {
        return out.put_slice(value);
    }
    out.put_u8(format.quote);
    for byte in value {
        out.extend([format.quote, format.escape].contains(byte).then_some(format.escape));
        out.put_u8(*byte);
    }
    out.put_u8(format.quote);
}
