//! The command line of `fmgate import`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::charset::Charset;
use super::values::{DateOrder, DecimalMark, Kind, LineBreak};

#[derive(Args)]
pub struct Options {
    /// Exports, or folders of them
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// The server, as postgresql://user:password@host:port/database [default: from PGHOST, PGUSER and the like]
    #[arg(long)]
    pub(super) url: Option<String>,
    /// The table for all the files [default: one for each, named after it]
    #[arg(long, value_name = "NAME")]
    pub(super) table: Option<String>,
    /// Replace the rows of a table that exists
    #[arg(long, group = "refresh")]
    pub(super) replace: bool,
    /// Add to the rows of a table that exists
    #[arg(long, group = "refresh")]
    pub(super) append: bool,
    /// Update the rows whose COLUMN matches, and insert the others
    #[arg(long, group = "refresh", value_name = "COLUMN")]
    pub(super) key: Option<String>,
    /// Show the columns, types and problems, and change nothing
    #[arg(long)]
    pub(super) dry_run: bool,
    /// Refuse a file that has a value which does not fit its column
    #[arg(long)]
    pub(super) strict: bool,
    /// How a line break within a value is stored. FileMaker's own is cr, which SQL writes as CHR(13)
    #[arg(long, ignore_case = true, default_value = "lf")]
    pub(super) line_break: LineBreak,

    /// The file's format
    #[arg(long, help_heading = "Overriding a guess")]
    pub(super) format: Option<Format>,
    /// utf-8, utf-16le, windows-1252, macintosh, cp850, shift_jis, gb18030, big5, euc-kr, another code page of DOS,
    /// or another label of the Encoding Standard
    #[arg(long, value_parser = encoding, help_heading = "Overriding a guess")]
    pub(super) encoding: Option<Charset>,
    /// The character between values, or "tab"
    #[arg(long, value_parser = delimiter, help_heading = "Overriding a guess")]
    pub(super) delimiter: Option<u8>,
    /// Whether values may stand in double quotes
    #[arg(long, value_name = "true|false", help_heading = "Overriding a guess")]
    pub(super) quotes: Option<bool>,
    /// The first row names the columns
    #[arg(long, group = "first_row", help_heading = "Overriding a guess")]
    pub(super) header: bool,
    /// The first row is data
    #[arg(long, group = "first_row", help_heading = "Overriding a guess")]
    pub(super) no_header: bool,
    /// How many rows stand above the header or the data, not counting blank ones
    #[arg(long, value_name = "ROWS", help_heading = "Overriding a guess")]
    pub(super) skip: Option<usize>,
    /// How many rows at the end are no records, such as totals, not counting blank ones [at most 255]
    #[arg(long, value_name = "ROWS", default_value_t = 0, help_heading = "Overriding a guess")]
    pub(super) skip_last: u8,
    /// The columns' names
    #[arg(long, value_delimiter = ',', value_name = "NAME,...", help_heading = "Overriding a guess")]
    pub(super) columns: Vec<String>,
    /// A new or empty column's type: text, number, date, time or timestamp. May be repeated
    #[arg(long = "type", value_parser = column_type, value_name = "COLUMN=TYPE", help_heading = "Overriding a guess")]
    pub(super) types: Vec<(String, Kind)>,
    /// How 03/04/2020 is read
    #[arg(long, ignore_case = true, help_heading = "Overriding a guess")]
    pub(super) date_order: Option<DateOrder>,
    /// Which of them starts a number's fraction
    #[arg(long, help_heading = "Overriding a guess")]
    pub(super) decimal_mark: Option<DecimalMark>,
    /// The sheet of a workbook [default: the first that has a table]
    #[arg(long, value_name = "NAME", help_heading = "Overriding a guess")]
    pub(super) sheet: Option<String>,
    /// Where all these columns are empty, as in the rows of further related records, repeat the row above's values
    #[arg(long, value_delimiter = ',', value_name = "COLUMN,...")]
    pub(super) fill_down: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Format {
    Tab,
    Csv,
    Merge,
    Xml,
    Xlsx,
    Html,
    Dbf,
}

fn encoding(label: &str) -> Result<Charset, String> {
    Charset::named(label).ok_or_else(|| "not a known encoding".to_owned())
}

fn delimiter(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\r\n\"".contains(byte) => Ok(*byte),
        _ => Err("expected one ASCII character, or \"tab\"".to_owned()),
    }
}

fn column_type(text: &str) -> Result<(String, Kind), String> {
    let (column, kind) = text.rsplit_once('=').ok_or("expected COLUMN=TYPE")?;
    Ok((column.to_owned(), Kind::named(kind).ok_or("the type must be text, number, date, time or timestamp")?))
}

impl Options {
    pub(super) fn refreshes(&self) -> bool {
        self.replace || self.append || self.key.is_some()
    }
}
