//! Bytes as text, in PostgreSQL's hex and escape forms.

use super::{excerpt, invalid_text};
use crate::error::{Result, SqlState};
use crate::types::Type;

pub(crate) fn parse(text: &str) -> Result<Vec<u8>> {
    text.strip_prefix("\\x").map_or_else(|| parse_escaped(text), parse_hex)
}

pub(crate) fn parse_hex(digits: &str) -> Result<Vec<u8>> {
    let invalid =
        |_| SqlState::InvalidParameterValue.error(format!("invalid hexadecimal data: \"{}\"", excerpt(digits)));
    hex::decode(digits.split_ascii_whitespace().collect::<String>()).map_err(invalid)
}

pub(crate) fn parse_escaped(text: &str) -> Result<Vec<u8>> {
    let invalid = || invalid_text(Type::Bytea, text);
    let (mut bytes, mut rest) = (Vec::with_capacity(text.len()), text.as_bytes());
    loop {
        let (byte, used) = match *rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
                ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), 4)
            }
            [b'\\', ..] => return Err(invalid()),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[used..];
    }
}

pub(crate) fn write(bytes: &[u8], out: &mut Vec<u8>) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    out.extend_from_slice(b"\\x");
    out.extend(bytes.iter().flat_map(|byte| [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]]));
}

pub(crate) fn write_escaped(bytes: &[u8], out: &mut Vec<u8>) {
    for byte in bytes {
        match byte {
            b'\\' => out.extend_from_slice(br"\\"),
            b' '..=b'~' => out.push(*byte),
            _ => out.extend_from_slice(&[b'\\', b'0' + (byte >> 6), b'0' + (byte >> 3 & 7), b'0' + (byte & 7)]),
        }
    }
}
