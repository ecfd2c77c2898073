//! Which of COPY's options go together, and their defaults.

use super::ast::{CopyFormat, CopyKind, Ident};
use crate::error::Result;
use crate::error::SqlState::{FeatureNotSupported, InvalidParameterValue, SyntaxError};
use crate::values::Encoding;

/// The options as they were given.
#[derive(Default)]
pub(super) struct CopyOptions {
    pub kind: Option<CopyKind>,
    pub delimiter: Option<u8>,
    pub null: Option<String>,
    pub header: Option<bool>,
    pub header_must_match: bool,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    /// Rows here never need freezing later, which is the work that it asks to save.
    pub freeze: Option<bool>,
    pub encoding: Option<Encoding>,
    pub force_quote: Option<Vec<Ident>>,
    pub force_not_null: Option<Vec<Ident>>,
    pub force_null: Option<Vec<Ident>>,
}

impl CopyOptions {
    pub fn checked(self, is_in: bool) -> Result<CopyFormat> {
        let (kind, header) = (self.kind.unwrap_or(CopyKind::Text), self.header == Some(true));
        let (is_csv, is_binary) = (kind == CopyKind::Csv, kind == CopyKind::Binary);
        let forces_input = self.force_null.is_some() || self.force_not_null.is_some();
        let (delimiter, quote) =
            (self.delimiter.unwrap_or(if is_csv { b',' } else { b'\t' }), self.quote.unwrap_or(b'"'));
        let null = self.null.clone().unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned());
        // These would be read as an escape after a backslash.
        let is_escape = matches!(delimiter, b'a'..=b'z' | b'0'..=b'9' | b'\\' | b'.');
        let mistakes = [
            (
                is_binary && (self.delimiter.is_some() || self.null.is_some()),
                SyntaxError,
                "DELIMITER and NULL are not for the binary format",
            ),
            (null.contains(['\r', '\n']), InvalidParameterValue, "COPY's NULL text cannot hold a line end"),
            (
                if is_csv { delimiter == quote } else { is_escape },
                InvalidParameterValue,
                "COPY cannot have this delimiter",
            ),
            (is_binary && header, FeatureNotSupported, "HEADER is not for the binary format"),
            (
                !is_csv && (self.quote.or(self.escape).is_some() || self.force_quote.is_some() || forces_input),
                FeatureNotSupported,
                "QUOTE, ESCAPE and the FORCE options are only for CSV",
            ),
            (
                if is_in { self.force_quote.is_some() } else { forces_input || self.header_must_match },
                FeatureNotSupported,
                "an option is for the other direction of COPY",
            ),
            (
                null.bytes().any(|byte| byte == delimiter || is_csv && byte == quote),
                FeatureNotSupported,
                "COPY's NULL text cannot hold the delimiter or the quote",
            ),
        ];
        if let Some((_, state, message)) = mistakes.into_iter().find(|(is_made, ..)| *is_made) {
            return Err(state.error(message));
        }
        Ok(CopyFormat {
            kind,
            delimiter,
            null,
            header,
            header_must_match: self.header_must_match,
            quote,
            escape: self.escape.unwrap_or(quote),
            force_quote: self.force_quote,
            force_not_null: self.force_not_null.unwrap_or_default(),
            force_null: self.force_null.unwrap_or_default(),
            encoding: self.encoding,
        })
    }
}
