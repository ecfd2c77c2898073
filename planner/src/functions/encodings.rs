//! Bytes as text, and text as bytes.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use super::Param::{Integer, Of};
use super::{Function, TEXT};
use crate::error::{Result, SqlError, SqlState};
use crate::types::Type;
use crate::values::{Encoding, bytea, excerpt};

const BYTES: super::Param = Of(Type::Bytea);
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::RequireCanonical),
);
/// The bytes that fill one line of base64.
const LINE_BYTES: usize = 57;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["convert_from"], &[BYTES, TEXT], Type::Text, |args| {
        args.map2(|bytes, encoding: &str| Ok(Encoding::named(encoding)?.decode(bytes)?.into_owned()))
    })
    .partial(),
    Function::new(&["convert_to"], &[TEXT, TEXT], Type::Bytea, |args| {
        args.map2(|text: &str, encoding: &str| Ok(Encoding::named(encoding)?.encode(text)?.into_owned()))
    })
    .partial(),
    Function::new(&["encode"], &[BYTES, TEXT], Type::Text, |args| args.map2(encode)),
    Function::new(&["decode"], &[TEXT, TEXT], Type::Bytea, |args| args.map2(decode)).partial(),
    Function::new(&["to_hex"], &[Integer], Type::Text, |args| {
        let is_wide = args.types[0] == Type::Int8;
        args.map1(|value: i64| Ok(if is_wide { format!("{value:x}") } else { format!("{:x}", value as i32) }))
    }),
];

fn unknown(format: &str) -> SqlError {
    SqlState::InvalidParameterValue.error(format!("unrecognized encoding: \"{}\"", excerpt(format)))
}

fn encode(bytes: &[u8], format: &str) -> Result<String> {
    let line = |bytes: &[u8]| BASE64.encode(bytes) + if bytes.len() == LINE_BYTES { "\n" } else { "" };
    let escaped = |byte: &u8| match byte {
        0 | 128.. => format!("\\{byte:03o}"),
        b'\\' => r"\\".to_owned(),
        _ => char::from(*byte).into(),
    };
    match format.to_ascii_lowercase().as_str() {
        "hex" => Ok(hex::encode(bytes)),
        "base64" => Ok(bytes.chunks(LINE_BYTES).map(line).collect()),
        "escape" => Ok(bytes.iter().map(escaped).collect()),
        _ => Err(unknown(format)),
    }
}

fn decode(text: &str, format: &str) -> Result<Vec<u8>> {
    match format.to_ascii_lowercase().as_str() {
        "hex" => bytea::parse_hex(text),
        "base64" => BASE64
            .decode(text.split_ascii_whitespace().collect::<String>())
            .map_err(|_| SqlState::InvalidParameterValue.error(format!("invalid base64: \"{}\"", excerpt(text)))),
        "escape" => bytea::parse_escaped(text),
        _ => Err(unknown(format)),
    }
}
