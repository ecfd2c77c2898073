//! The encodings that can be read, and reading them as UTF-8.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};
use oem_cp::code_table::DECODING_TABLE_CP_MAP;
use oem_cp::code_table_type::TableType;

pub(super) const BUFFER_BYTES: usize = 64 << 10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Charset {
    /// One of the Encoding Standard.
    Standard(&'static Encoding),
    /// A code page of DOS, most of which that standard leaves out.
    Dos(u16),
}

impl Charset {
    /// FileMaker's "ASCII (DOS)".
    pub const DOS: Self = Self::Dos(850);

    pub fn named(label: &str) -> Option<Self> {
        let plain = label.to_lowercase().replace(['-', '_', ' '], "");
        let label = match plain.trim_start_matches("cp").trim_start_matches("ibm") {
            "dos" => return Some(Self::DOS),
            "macroman" => "macintosh",
            "shiftjis" | "932" => "shift_jis",
            "936" => "gbk",
            "949" => "euc-kr",
            "950" => "big5",
            "utf16" => "utf-16le",
            "ansi" => "windows-1252",
            _ => label,
        };
        let page = || plain.trim_start_matches(char::is_alphabetic).parse().ok();
        let dos = || page().filter(|page| DECODING_TABLE_CP_MAP.contains_key(page)).map(Self::Dos);
        Encoding::for_label_no_replacement(label.as_bytes()).map(Self::Standard).or_else(dos)
    }

    /// None, if the bytes are not of this encoding.
    pub fn decode(self, bytes: &[u8]) -> Option<String> {
        match self {
            Self::Standard(encoding) => {
                encoding.decode_without_bom_handling_and_without_replacement(bytes).map(Into::into)
            }
            Self::Dos(page) => {
                let table = DECODING_TABLE_CP_MAP.get(&page)?;
                bytes.iter().map(|byte| dos_letter(table, *byte)).collect()
            }
        }
    }
}

fn dos_letter(table: &TableType, byte: u8) -> Option<char> {
    match (byte.checked_sub(0x80), table) {
        (None, _) => Some(byte.into()),
        (Some(high), TableType::Complete(letters)) => Some(letters[usize::from(high)]),
        (Some(high), TableType::Incomplete(letters)) => letters[usize::from(high)],
    }
}

/// As `--encoding` takes it.
impl fmt::Display for Charset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Standard(encoding) => f.write_str(encoding.name()),
            Self::Dos(page) => write!(f, "cp{page}"),
        }
    }
}

/// Bytes that are not of the encoding are an error, and are never replaced.
pub(super) struct Decoded<R> {
    input: BufReader<R>,
    charset: Charset,
    /// For an encoding of the standard, whose characters may span two buffers.
    decoder: Option<Decoder>,
    text: String,
    consumed: usize,
    bytes_read: u64,
    has_ended: bool,
    /// The error comes once the text before it has been read, so that the reader can say where it is.
    is_malformed: bool,
}

impl<R: Read> Decoded<R> {
    pub fn new(input: R, charset: Charset) -> Self {
        Self::in_pieces(input, charset, BUFFER_BYTES)
    }

    pub fn in_pieces(input: R, charset: Charset, piece_bytes: usize) -> Self {
        let (input, text) = (BufReader::with_capacity(piece_bytes, input), String::with_capacity(4 * BUFFER_BYTES));
        let decoder = if let Charset::Standard(encoding) = charset { Some(encoding.new_decoder()) } else { None };
        Self { input, charset, decoder, text, consumed: 0, bytes_read: 0, has_ended: false, is_malformed: false }
    }
}

impl<R: Read> BufRead for Decoded<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() && (self.is_malformed || !self.has_ended) {
            if self.is_malformed {
                return Err(io::Error::other(format!(
                    "byte {} is not {}: the file is damaged or cut off, or needs another --encoding",
                    self.bytes_read, self.charset
                )));
            }
            self.text.clear();
            let bytes = self.input.fill_buf()?;
            (self.consumed, self.has_ended) = (0, bytes.is_empty());
            let (is_malformed, read) = if let Some(decoder) = &mut self.decoder {
                let (outcome, read) =
                    decoder.decode_to_string_without_replacement(bytes, &mut self.text, self.has_ended);
                (matches!(outcome, DecoderResult::Malformed(..)), read)
            } else if let Some(text) = self.charset.decode(bytes) {
                self.text = text;
                (false, bytes.len())
            } else {
                (true, 1 + bytes.iter().take_while(|byte| self.charset.decode(&[**byte]).is_some()).count())
            };
            self.input.consume(read);
            self.bytes_read += read as u64;
            self.is_malformed = is_malformed;
        }
        Ok(&self.text.as_bytes()[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}
