//! dBASE tables: a header that describes the fields, and then records of one length.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use encoding_rs::UTF_8;

use super::{Cell, Description, Layout, Place, Record, Sink, Tally};
use crate::import::Result;
use crate::import::charset::Charset;
use crate::import::values::Kind;

const BLOCK_BYTES: usize = 32;
const END_OF_FIELDS: u8 = 0x0d;
const END_OF_FILE: u8 = 0x1a;
/// FileMaker cuts text here.
const LONGEST_TEXT: usize = 254;
const LOSSES: &str = "FileMaker's DBF export cuts names to 10 characters and text to 254, may round numbers, and has only \
    the first repetition. XML loses nothing.";

pub(super) fn is_table(start: &[u8]) -> bool {
    // The version, a date, and the type of the first field.
    matches!(start, [0x03..=0x05 | 0x30..=0x32 | 0x83 | 0x8b | 0xf5, _, 0..=12, 0..=31, ..])
        && start.get(BLOCK_BYTES + 11).is_some_and(u8::is_ascii_uppercase)
        && start[12..BLOCK_BYTES].contains(&0)
}

struct Field {
    name: Vec<u8>,
    code: u8,
    width: usize,
}

pub(super) struct Table {
    fields: Vec<Field>,
    records: u64,
    first_record: u64,
    /// The bytes that the file has beyond those of its records.
    excess: u64,
    language: u8,
}

impl Table {
    pub fn open(path: &Path) -> Result<Self> {
        let (mut file, mut head) = (File::open(path)?, [0; BLOCK_BYTES]);
        let damaged = "its DBF header is damaged or cut off";
        file.read_exact(&mut head).map_err(|_| damaged)?;
        let records = u64::from(u32::from_le_bytes([head[4], head[5], head[6], head[7]]));
        let [first_record, length] = [8, 10].map(|at| usize::from(u16::from_le_bytes([head[at], head[at + 1]])));
        let mut blocks = vec![0; first_record.saturating_sub(BLOCK_BYTES)];
        file.read_exact(&mut blocks).map_err(|_| damaged)?;
        let field = |block: &[u8]| Field {
            name: block[..11].iter().copied().take_while(|byte| *byte != 0).collect(),
            code: block[11],
            width: block[16].into(),
        };
        let fields: Vec<_> =
            blocks.chunks_exact(BLOCK_BYTES).take_while(|block| block[0] != END_OF_FIELDS).map(field).collect();
        if fields.is_empty() || 1 + fields.iter().map(|field| field.width).sum::<usize>() != length {
            return Err(damaged.into());
        } else if let Some(Field { name, code, .. }) = fields.iter().find(|field| !b"CNFDL".contains(&field.code)) {
            let (name, code) = (name.escape_ascii(), code.escape_ascii());
            return Err(format!("its field {name} has the DBF type {code}, and only C, N, F, D and L are read").into());
        }
        let (before_last, mut last) = (file.seek(SeekFrom::End(-1))?, [0]);
        file.read_exact(&mut last)?;
        let bytes = (before_last + u64::from(last != [END_OF_FILE])).saturating_sub(first_record as u64);
        let excess = bytes
            .checked_sub(records * length as u64)
            .ok_or_else(|| format!("it is cut off: it holds {} of its {records} DBF records", bytes / length as u64))?;
        Ok(Self { fields, records, first_record: first_record as u64, excess, language: head[29] })
    }

    /// The encoding that its header names. Many programs leave that empty.
    pub fn declared(&self) -> Option<Charset> {
        Charset::named(match self.language {
            0x01 => "cp437",
            0x02 => "cp850",
            0x03 => "cp1252",
            0x04 => "macintosh",
            0x13 | 0x7b => "cp932",
            0x26 | 0x65 => "cp866",
            0x4d | 0x7a => "cp936",
            0x4e | 0x79 => "cp949",
            0x4f | 0x78 => "cp950",
            0x64 => "cp852",
            0x66 => "cp865",
            0xc8 => "cp1250",
            0xc9 => "cp1251",
            0xca => "cp1254",
            0xcb => "cp1253",
            _ => return None,
        })
    }

    /// The names and the records, from which the encoding is guessed.
    pub fn text(&self, path: &Path) -> io::Result<impl Read + use<>> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(self.first_record))?;
        let names: Vec<u8> = self.fields.iter().flat_map(|field| field.name.iter().chain(b" ")).copied().collect();
        Ok(io::Cursor::new(names).chain(file))
    }

    /// FileMaker pads UTF-8 by characters and not by bytes, so its records can be longer than the header says.
    pub fn counts_characters(&self, path: &Path, charset: Charset) -> Result<bool> {
        let file = || File::open(path);
        Ok(charset == Charset::Standard(UTF_8)
            && self.excess > 0
            && self.read(file()?, charset, true, &mut |_, _| Ok(())).is_ok())
    }

    pub fn read(
        &self,
        mut file: impl Read + Seek,
        charset: Charset,
        by_characters: bool,
        sink: Sink,
    ) -> Result<Description> {
        let mut layout = Layout::default();
        for field in &self.fields {
            let kind = match field.code {
                b'C' => None,
                b'D' => Some(Kind::Date),
                _ => Some(Kind::Number),
            };
            layout.add(&charset.decode(&field.name).unwrap_or_default(), kind, 1);
        }
        let mut description = Description { layouts: vec![layout], has_times_as_text: true, ..Description::default() };
        file.seek(SeekFrom::Start(self.first_record))?;
        let (mut input, mut cells) = (BufReader::new(file), vec![Cell::default(); self.fields.len()]);
        let (mut bytes, mut deleted, mut full) = (Vec::new(), Tally::default(), Tally::default());
        let shifted = "the DBF records do not have the length that the header gives. Export as XML";
        for number in 1..=self.records {
            let place = Place("record", number);
            take(&mut input, 1, false, &mut bytes).map_err(|_| format!("{place}: {shifted}"))?;
            let mark = bytes[0];
            if !b" *".contains(&mark) {
                return Err(format!("{place}: {shifted}").into());
            }
            for ((field, cell), own) in self.fields.iter().zip(&mut cells).zip(&description.layouts[0].fields) {
                take(&mut input, field.width, by_characters, &mut bytes).map_err(|_| format!("{place}: {shifted}"))?;
                let text = charset.decode(&bytes).ok_or_else(|| {
                    format!("{place}, column {}: the text is not {charset}, and may need another --encoding", own.name)
                })?;
                *cell = field.cell(text.trim_end_matches([' ', '\0']));
                if field.width >= LONGEST_TEXT && !text.ends_with([' ', '\0']) {
                    full.add(|| format!("{place} in {}", own.name));
                }
            }
            if mark == b'*' {
                deleted.add(|| place.to_string());
            } else {
                sink(&description, Record { layout: 0, place, cells: &cells })?;
            }
        }
        // What follows the mark of the end is of no account.
        if input.fill_buf()?.first().is_some_and(|byte| ![END_OF_FILE, 0].contains(byte)) {
            return Err(format!("after record {}: {shifted}", self.records).into());
        }
        description.notes.push(LOSSES.to_owned());
        description.notes.extend(full.note("Text that fills its field, and may have been cut"));
        description.notes.extend(deleted.note("Records that are marked as deleted, and were left out"));
        Ok(description)
    }
}

/// Reads so many bytes, or so many characters of UTF-8.
fn take(input: &mut impl Read, width: usize, by_characters: bool, bytes: &mut Vec<u8>) -> io::Result<()> {
    bytes.clear();
    let mut missing = width;
    while missing > 0 {
        let start = bytes.len();
        bytes.resize(start + missing, 0);
        input.read_exact(&mut bytes[start..])?;
        // The first byte of a character says how many follow it.
        let following = |byte: &u8| byte.leading_ones().saturating_sub(1) as usize;
        missing = if by_characters { bytes[start..].iter().map(following).sum() } else { 0 };
        if bytes.len() > 4 * width {
            return Err(io::ErrorKind::InvalidData.into());
        }
    }
    Ok(())
}

impl Field {
    fn cell(&self, text: &str) -> Cell {
        let value = text.trim_start();
        let text = match (self.code, value) {
            (b'C', _) => text.replace("\r\n", "\n").replace(['\r', '\u{b}'], "\n"),
            (b'D', "00000000") | (b'L', "?") => String::new(),
            (b'D', _) if value.len() == 8 && value.bytes().all(|byte| byte.is_ascii_digit()) => {
                format!("{}-{}-{}", &value[..4], &value[4..6], &value[6..])
            }
            (b'L', "T" | "t" | "Y" | "y") => "1".to_owned(),
            (b'L', "F" | "f" | "N" | "n") => "0".to_owned(),
            _ => value.to_owned(),
        };
        Cell { is_native: self.code != b'C' && !text.contains(','), text }
    }
}
