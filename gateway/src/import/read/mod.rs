//! Each format, as one stream of records.

mod delimited;
mod encoding;
mod grid;
mod xlsx;
mod xml;

use std::fs::File;
use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use fmgate_storage::Name;

use self::grid::{Grid, Origin};
use super::Result;
use super::options::{Format, Options};
use super::report::Progress;
use super::values::{DateOrder, DecimalMark, Kind};

/// What stands between a field's repetitions, in FileMaker's text exports and in a [`Cell`].
pub(super) const NEXT_REPETITION: char = '\u{1d}';
pub(super) const RECORD_ID: &str = "RECORDID";
pub(super) const MOD_ID: &str = "MODID";
pub(super) const PARENT_ID: &str = "PARENT_RECORDID";
/// FileMaker's limit, which is also the server's.
const LONGEST_NAME: usize = 100;

#[derive(Debug, Clone, Default)]
pub(super) struct Cell {
    pub text: String,
    /// Whether it is a workbook's own number or date, which is spelled one way whatever the locale.
    pub is_native: bool,
}

pub(super) struct Field {
    pub name: Name,
    pub declared: Option<Kind>,
    pub repetitions: usize,
}

/// A file's main table, or one of its portals.
#[derive(Default)]
pub(super) struct Layout {
    pub portal: Option<String>,
    pub fields: Vec<Field>,
    /// The field with FileMaker's record id. It is [`RECORD_ID`], unless one of the user's has that name.
    pub record_id: Option<Name>,
}

impl Layout {
    /// Adds a field, under a name that a column can have and that no other has.
    fn add(&mut self, name: &str, declared: Option<Kind>, repetitions: usize) {
        let name = name.split(|letter: char| letter.is_control()).collect::<Vec<_>>().join(" ");
        let stem: String = match name.trim() {
            "" => format!("Column{}", self.fields.len() + 1),
            name => name.chars().take(LONGEST_NAME).collect(),
        };
        let numbered =
            (2..).map(|number| format!("{}_{number}", stem.chars().take(LONGEST_NAME - 6).collect::<String>()));
        let is_free = |name: &Name| {
            !name.is("rowid") && !name.is("rowmodid") && self.fields.iter().all(|field| field.name != *name)
        };
        let name = [stem.clone()].into_iter().chain(numbered).map(Name::from).find(is_free);
        self.fields.extend(name.map(|name| Field { name, declared, repetitions }));
    }
}

/// What a file says of itself.
#[derive(Default)]
pub(super) struct Description {
    /// The main table first.
    pub layouts: Vec<Layout>,
    pub date_order: Option<DateOrder>,
    /// Whether its dates are declared with dots, as they are where numbers have a decimal comma.
    pub has_dotted_dates: bool,
    /// What the user should know of how it was read.
    pub notes: Vec<String>,
}

/// Where a record stands in its file.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place(pub &'static str, pub u64);

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}", self.0, self.1)
    }
}

pub(super) struct Record<'a> {
    /// Which of the layouts it has.
    pub layout: usize,
    pub place: Place,
    /// One for each field. Those at the end may be left out.
    pub cells: &'a [Cell],
}

pub(super) type Sink<'a> = &'a mut dyn FnMut(&Description, Record) -> Result;

enum Shape {
    Delimited(delimited::Dialect, Grid),
    Workbook(String, Grid),
    Xml,
}

/// A file, and every guess about how to read it.
pub(super) struct Source {
    pub path: PathBuf,
    pub bytes: u64,
    /// The related tables whose fields in FMPXMLRESULT are rows of their own.
    pub portals: Vec<String>,
    encoding: &'static Encoding,
    shape: Shape,
    notes: Vec<String>,
}

impl Source {
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        let metadata = path.metadata()?;
        if !metadata.is_file() {
            return Err("it is not a regular file, and the import reads each file twice".into());
        }
        let mut start = Vec::new();
        File::open(path)?.take(1024).read_to_end(&mut start)?;
        let mut source = Self {
            path: path.into(),
            bytes: metadata.len(),
            portals: Vec::new(),
            encoding: encoding_rs::UTF_8,
            shape: Shape::Xml,
            notes: Vec::new(),
        };
        if options.format.map_or(start.starts_with(b"PK\x03\x04"), |format| format == Format::Xlsx) {
            let (sheet, sample) = xlsx::choose_sheet(path, options.sheet.as_deref(), &mut source.notes)?;
            source.shape = Shape::Workbook(sheet, Grid::guess(&sample, Origin::Unknown, options)?);
            return Ok(source);
        } else if let Some(what) = foreign_format(&start).filter(|_| options.format.is_none()) {
            return Err(format!("it is {what}. Export as XML (FMPXMLRESULT), tab, CSV, Merge or xlsx").into());
        }
        source.encoding = options.encoding.map_or_else(|| encoding::detect(path, &start, &mut source.notes), Ok)?;
        let first = source.text(&Progress::hidden())?.fill_buf()?.trim_ascii_start().to_vec();
        let is_named = |kind: &str| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(kind));
        let is_xml = first.starts_with(b"<") && is_named("xml")
            || ["<?xml", "<!", "<FMP", "<fmresultset", "<html"].iter().any(|start| first.starts_with(start.as_bytes()));
        if !options.format.map_or(is_xml, |format| format == Format::Xml) {
            let (dialect, sample) = delimited::guess(source.text(&Progress::hidden())?, path, options)?;
            let origin = match options.format == Some(Format::Merge) || is_named("mer") {
                true => Origin::Merge,
                false if delimited::has_filemakers_line_ends(&first) => Origin::FileMaker,
                false => Origin::Unknown,
            };
            source.shape = Shape::Delimited(dialect, Grid::guess(&sample, origin, options)?);
        } else if !options.columns.is_empty() {
            return Err("XML names its own columns, so --columns does not apply".into());
        }
        Ok(source)
    }

    fn text(&self, progress: &Progress) -> Result<impl BufRead + use<>> {
        Ok(encoding::Decoded::new(progress.watch(File::open(&self.path)?), self.encoding))
    }

    /// Tells a file without names those of the table that it is to refresh.
    pub fn meet_table(&mut self, columns: &[Name], options: &Options) -> Result {
        let (Shape::Delimited(_, grid) | Shape::Workbook(_, grid)) = &mut self.shape else { return Ok(()) };
        Ok(grid.meet_table(columns, options).map_err(|error| format!("{}: {error}", self.path.display()))?)
    }

    pub fn is_workbook(&self) -> bool {
        matches!(self.shape, Shape::Workbook(..))
    }

    /// The decimal mark of the countries that use its delimiter.
    pub fn usual_mark(&self) -> Option<DecimalMark> {
        if let Shape::Delimited(dialect, _) = &self.shape { dialect.usual_mark() } else { None }
    }

    /// How it is read, in a few words.
    pub fn guesses(&self) -> String {
        match &self.shape {
            Shape::Delimited(dialect, grid) => format!("{dialect}, {}, {grid}", self.encoding.name()),
            Shape::Workbook(sheet, grid) => format!("xlsx, sheet \"{sheet}\", {grid}"),
            Shape::Xml => format!("XML, {}", self.encoding.name()),
        }
    }

    /// Gives every record to `sink`.
    pub fn read(&self, progress: &Progress, sink: Sink) -> Result<Description> {
        let read = match &self.shape {
            Shape::Delimited(dialect, grid) => {
                grid.read("line", sink, |rows| delimited::read(self.text(progress)?, *dialect, rows))
            }
            Shape::Workbook(sheet, grid) => {
                grid.read("row", sink, |rows| xlsx::read(progress.watch(File::open(&self.path)?), sheet, rows))
            }
            Shape::Xml => xml::read(self.text(progress)?, &self.portals, sink),
        };
        let mut description = read.map_err(|error| format!("{}: {error}", self.path.display()))?;
        description.notes.extend(self.notes.iter().cloned());
        Ok(description)
    }
}

fn foreign_format(start: &[u8]) -> Option<&'static str> {
    match start {
        [] => Some("empty"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some("an old .xls or an encrypted workbook"),
        [0, 1, 0, 0, 0, 2, 0, 1, ..] => Some("a FileMaker database, not an export"),
        [0x1f, 0x8b, ..] => Some("compressed with gzip"),
        [3, _, 1..=12, 1..=31, ..] => Some("a DBF file, a format that loses data"),
        [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => Some("a picture"),
        _ if start.starts_with(b"%PDF") => Some("a PDF"),
        _ if start
            .trim_ascii_start()
            .strip_prefix(b"{")
            .is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\"")) =>
        {
            Some("JSON")
        }
        _ => None,
    }
}
