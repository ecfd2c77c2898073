//! Each format, as one stream of records.

mod dbf;
mod delimited;
mod encoding;
mod grid;
mod header;
mod html;
mod legibility;
mod row;
mod totals;
mod xlsx;
mod xml;

use std::fs::File;
use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use fmgate_storage::Name;

use self::grid::Grid;
use self::header::Origin;
use self::row::Sampled;
use super::Result;
use super::charset::{BUFFER_BYTES, Charset, Decoded};
use super::options::{Format, Options};
use super::progress::Progress;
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
    /// An earlier field that has the same name in the file, so that only their order tells them apart.
    pub namesake: Option<Name>,
}

/// A file's main table, or one of its portals.
#[derive(Default)]
pub(super) struct Layout {
    pub portal: Option<String>,
    pub fields: Vec<Field>,
    /// The field with FileMaker's record id. It is [`RECORD_ID`], unless one of the user's has that name.
    pub record_id: Option<Name>,
    /// Whether these are related fields of FMPXMLRESULT, whose first related record is in the main table too.
    pub is_also_in_main: bool,
    /// Whether some record then has a second one.
    pub has_several: bool,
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
        let namesake = self.fields.iter().map(|field| &field.name).find(|name| name.is(&stem)).cloned();
        self.fields.extend(name.map(|name| Field { name, declared, repetitions, namesake }));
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
    /// Whether its times are declared as `14.05.30`.
    pub has_dotted_times: bool,
    /// Whether its fields without a type are text, times or timestamps, as in DBF.
    pub has_times_as_text: bool,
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

/// A place, with its file where several fill one table.
#[derive(Clone, Copy)]
pub(super) struct Location<'a>(Place, Option<&'a Path>);

impl<'a> Location<'a> {
    pub fn new(place: Place, source: &'a Source, all: &[Source]) -> Self {
        Self(place, (all.len() > 1).then_some(&source.path))
    }
}

impl std::fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.0)?;
        self.1.map_or(Ok(()), |file| write!(f, " of {}", file.display()))
    }
}

/// How often something was met, and the first places.
#[derive(Default)]
struct Tally(u64, Vec<String>);

impl Tally {
    const MOST_PLACES: usize = 5;

    fn add(&mut self, place: impl FnOnce() -> String) {
        self.0 += 1;
        self.1.extend((self.1.len() < Self::MOST_PLACES).then(place));
    }

    fn note(&self, what: &str) -> Option<String> {
        let more = if self.0 > self.1.len() as u64 { " and more" } else { "" };
        (self.0 > 0).then(|| format!("{what}: {}, at {}{more}.", self.0, self.1.join(", ")))
    }
}

pub(super) struct Record<'a> {
    /// Which of the layouts it has.
    pub layout: usize,
    pub place: Place,
    /// One for each field. Those at the end may be left out.
    pub cells: &'a [Cell],
}

/// Why a file is being read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pass {
    /// The only one whose notes are whole.
    Survey,
    Compare,
    Load,
}

pub(super) type Sink<'a> = &'a mut dyn FnMut(&Description, Record) -> Result;

enum Shape {
    Delimited(delimited::Dialect, Grid),
    Workbook(String, Grid),
    Html(Grid),
    /// With whether its widths count characters.
    Dbf(dbf::Table, bool),
    Xml,
}

/// A file, and every guess about how to read it.
pub(super) struct Source {
    pub path: PathBuf,
    bytes: u64,
    /// How much of a text file is decoded at a time.
    pub piece_bytes: usize,
    charset: Charset,
    shape: Shape,
    is_strict: bool,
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
            piece_bytes: BUFFER_BYTES,
            charset: Charset::Standard(encoding_rs::UTF_8),
            shape: Shape::Xml,
            is_strict: options.strict,
            notes: Vec::new(),
        };
        let is = |format: Format, seems_so: bool| options.format.map_or(seems_so, |given| given == format);
        source.shape = if let Some(what) = foreign_format(&start).filter(|_| options.format.is_none()) {
            return Err(format!("it is {what}. Export as XML (FMPXMLRESULT), tab, CSV, Merge or xlsx").into());
        } else if is(Format::Xlsx, start.starts_with(b"PK\x03\x04")) {
            let (sheet, sample) = xlsx::choose_sheet(path, options.sheet.as_deref(), &mut source.notes)?;
            Shape::Workbook(sheet, Grid::guess(&sample, Origin::Unknown, options)?)
        } else if is(Format::Dbf, dbf::is_table(&start)) {
            let table = dbf::Table::open(path)?;
            let detect = || encoding::detect(|| table.text(path), table.declared(), &mut source.notes);
            source.charset = options.encoding.map_or_else(detect, Ok)?;
            let by_characters = table.counts_characters(path, source.charset)?;
            Shape::Dbf(table, by_characters)
        } else {
            let detect = || encoding::detect(|| File::open(path), encoding::declared(&start), &mut source.notes);
            let known = if options.encoding.is_some() { options.encoding } else { encoding::marked(&start)? };
            source.charset = known.map_or_else(detect, Ok)?;
            source.shape_of_text(options)?
        };
        if matches!(source.shape, Shape::Xml | Shape::Dbf(..)) && (!options.columns.is_empty() || options.skip_last > 0)
        {
            return Err("it defines its own fields and records, so --columns and --skip-last do not apply".into());
        }
        Ok(source)
    }

    fn shape_of_text(&mut self, options: &Options) -> Result<Shape> {
        let first = self.text(&Progress::hidden())?.fill_buf()?.trim_ascii_start().to_vec();
        let is_named = |kinds: &[&str]| {
            self.path.extension().is_some_and(|own| kinds.iter().any(|kind| own.eq_ignore_ascii_case(kind)))
        };
        // The first value of a tab export may be markup.
        let is_markup =
            first.starts_with(b"<") && !(is_named(&["tab", "tsv"]) && delimited::has_tab_in_each_line(&first));
        let is_xml = is_named(&["xml"])
            || ["<?xml", "<!", "<FMP", "<fmresultset"].iter().any(|start| first.starts_with(start.as_bytes()));
        let is_html = html::is_page(&first) || is_named(&["htm", "html"]) && !is_xml;
        let is = |format: Format, seems_so: bool| options.format.map_or(is_markup && seems_so, |given| given == format);
        if is(Format::Html, is_html) {
            let (sample, read) = Sampled::first(|rows| html::read(self.text(&Progress::hidden())?, rows));
            read?;
            return Ok(Shape::Html(Grid::guess(&sample, Origin::Unknown, options)?));
        } else if is(Format::Xml, is_xml) {
            return Ok(Shape::Xml);
        }
        let origin = match options.format {
            format if format == Some(Format::Merge) || is_named(&["mer"]) => Origin::Merge,
            _ if delimited::has_filemakers_line_ends(&first) => Origin::FileMaker,
            format if format == Some(Format::Tab) || is_named(&["tab"]) => Origin::Tab,
            _ => Origin::Unknown,
        };
        let open = || Ok(Decoded::new(File::open(&self.path)?, self.charset));
        let (dialect, sample) = delimited::guess(open, &self.path, options, &mut self.notes)?;
        Ok(Shape::Delimited(dialect, Grid::guess(&sample, origin, options)?))
    }

    fn text(&self, progress: &Progress) -> Result<impl BufRead + use<>> {
        Ok(Decoded::in_pieces(progress.watch(File::open(&self.path)?), self.charset, self.piece_bytes))
    }

    /// Tells a file without names those of the table that it is to refresh.
    pub fn meet_table(&mut self, columns: &[Name], options: &Options) -> Result {
        let (Shape::Delimited(_, grid) | Shape::Workbook(_, grid) | Shape::Html(grid)) = &mut self.shape else {
            return Ok(());
        };
        Ok(grid.meet_table(columns, options).map_err(|error| format!("{}: {error}", self.path.display()))?)
    }

    /// How many columns it has, if it names none.
    pub fn unnamed_width(&self) -> Option<usize> {
        let (Shape::Delimited(_, grid) | Shape::Workbook(_, grid) | Shape::Html(grid)) = &self.shape else {
            return None;
        };
        grid.unnamed_width()
    }

    pub fn has_only_first_repetition(&self) -> bool {
        matches!(self.shape, Shape::Workbook(..) | Shape::Dbf(..))
    }

    /// The decimal mark of the countries that use its delimiter.
    pub fn usual_mark(&self) -> Option<DecimalMark> {
        if let Shape::Delimited(dialect, _) = &self.shape { dialect.usual_mark() } else { None }
    }

    /// How it is read, in a few words.
    pub fn guesses(&self) -> String {
        match &self.shape {
            Shape::Delimited(dialect, grid) => format!("{dialect}, {}, {grid}", self.charset),
            Shape::Workbook(sheet, grid) => format!("xlsx, sheet \"{sheet}\", {grid}"),
            Shape::Xml => format!("XML, {}", self.charset),
            Shape::Html(grid) => format!("HTML table, {}, {grid}", self.charset),
            Shape::Dbf(..) => format!("DBF, {}", self.charset),
        }
    }

    /// Gives every record to `sink`.
    pub fn read(&self, pass: Pass, sink: Sink) -> Result<Description> {
        let verb = match pass {
            Pass::Survey => "Reading",
            Pass::Compare => "Comparing",
            Pass::Load => "Loading",
        };
        let (progress, mut with_nul) = (&Progress::new(verb, &self.path, self.bytes), Tally::default());
        // SQL's text cannot hold a NUL.
        let sink: Sink = &mut |description, record| {
            let has_nul = |cell: &Cell| cell.text.contains('\0');
            if !record.cells.iter().any(has_nul) {
                return sink(description, record);
            }
            let mut cells = record.cells.to_vec();
            let fields = &description.layouts[record.layout].fields;
            for (cell, field) in cells.iter_mut().zip(fields).filter(|(cell, _)| has_nul(cell)) {
                if self.is_strict {
                    return Err(
                        format!("{}, column {}: the value has a NUL character", record.place, field.name).into()
                    );
                }
                with_nul.add(|| format!("{} in {}", record.place, field.name));
                cell.text.retain(|letter| letter != '\0');
            }
            sink(description, Record { cells: &cells, ..record })
        };
        let file = || File::open(&self.path).map(|file| progress.watch(file));
        let read = match &self.shape {
            Shape::Delimited(dialect, grid) => {
                grid.read("line", pass, sink, |rows| delimited::read(self.text(progress)?, *dialect, rows))
            }
            Shape::Workbook(sheet, grid) => {
                grid.read("row", pass, sink, |rows| xlsx::read(file()?, &self.path, sheet, rows))
            }
            Shape::Html(grid) => grid.read("row", pass, sink, |rows| html::read(self.text(progress)?, rows)),
            Shape::Dbf(table, by_characters) => table.read(file()?, self.charset, *by_characters, sink),
            Shape::Xml => xml::read(self.text(progress)?, sink),
        };
        let mut description = read.map_err(|error| format!("{}: {error}", self.path.display()))?;
        for field in description.layouts.iter().flat_map(|layout| &layout.fields) {
            let note = |first| format!("Several fields are called {first}, so a later one becomes {}.", field.name);
            description.notes.extend(field.namesake.as_ref().map(note));
        }
        description.notes.extend(with_nul.note("Values from which a NUL character was taken out"));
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
        [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => Some("a picture"),
        _ if start.starts_with(b"%PDF") => Some("a PDF"),
        _ if start.starts_with(b"ID;P")
            && start.windows(3).any(|it| it == b"\rC;" || it == b"\nC;" || it == b"\nP;") =>
        {
            Some("SYLK")
        }
        _ if start.starts_with(b"TABLE") && start[5..].trim_ascii_start().starts_with(b"0,1") => Some("DIF"),
        _ if start.starts_with(b"{\\rtf") => Some("RTF"),
        _ if start.starts_with(b"SQLite format 3") => Some("an SQLite database"),
        _ if start.starts_with(b"PK") && start.windows(12).any(|it| it == b"opendocument") => {
            Some("an OpenDocument file")
        }
        _ if is_json(start) => Some("JSON"),
        _ => None,
    }
}

fn is_json(start: &[u8]) -> bool {
    let signs: Vec<_> = start.iter().copied().filter(|byte| byte.is_ascii_graphic()).take(3).collect();
    matches!(signs[..], [b'{', b'"', _] | [b'[', b'{', b'"'])
}
