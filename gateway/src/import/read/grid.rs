//! Rows of cells as records: finding the header, and what stands above it.

use std::fmt;

use fmgate_storage::Name;

use super::{Cell, Description, Layout, NEXT_REPETITION, Place, Record, Sink};
use crate::import::Result;
use crate::import::options::Options;
use crate::import::values::{Dated, DecimalMark, Number, Time};

pub(super) const SAMPLE_ROWS: usize = 200;
const MOST_TITLE_ROWS: usize = 10;
const MOST_COLUMNS: usize = 10_000;
/// Words that the names of fields often end in, and values seldom do.
const FIELD_WORDS: &str = "address amount author category city code comment company country customer date department \
    description email first id key label last name no note notes number phone price product region state status street \
    text title type value zip adresse betrag datum firma kunde nachname nummer ort plz preis straße telefon vorname \
    montant nom prix prénom société téléphone ville apellido ciudad dirección fecha nombre 会社名 住所 名前 日付 氏名 電話番号";
/// What people type for a value that they do not have.
const PLACEHOLDERS: [&str; 7] = ["n/a", "n.a.", "-", "none", "null", "tbd", "unknown"];

pub(super) struct Row<'a> {
    pub number: u64,
    pub cells: &'a [Cell],
    /// How many of them stood in quotes.
    pub quoted: usize,
    /// Whether the format leaves out empty cells at the end.
    pub may_be_short: bool,
}

pub(super) type Rows<'a> = &'a mut dyn FnMut(Row) -> Result;

pub(super) struct Sampled {
    pub cells: Vec<Cell>,
    pub quoted: usize,
    may_be_short: bool,
}

fn is_empty(cell: &Cell) -> bool {
    cell.text.trim().is_empty()
}

impl Sampled {
    pub fn of(row: &Row) -> Option<Self> {
        (!row.cells.iter().all(is_empty)).then(|| Self {
            cells: row.cells.to_vec(),
            quoted: row.quoted,
            may_be_short: row.may_be_short,
        })
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !is_empty(cell)).count()
    }

    fn names(&self, columns: &[impl AsRef<str>]) -> bool {
        let is_known =
            |cell: &Cell| columns.iter().any(|column| Name::from(column.as_ref().trim()).is(cell.text.trim()));
        2 * self.cells.iter().filter(|cell| is_known(cell)).count() > self.filled()
    }
}

pub(super) fn usual_width(rows: &[Sampled]) -> usize {
    let widths = || rows.iter().map(|row| row.cells.len());
    widths().max_by_key(|width| (widths().filter(|other| other == width).count(), *width)).unwrap_or(0)
}

fn is_typed(cell: &Cell) -> bool {
    let text = cell.text.split(NEXT_REPETITION).next().unwrap_or("").trim();
    let is_number = [DecimalMark::Point, DecimalMark::Comma].into_iter().any(|mark| Number::read(text, mark).is_some());
    is_number || Time::read(text).is_some() || Dated::read(text).is_some() || text == "?"
}

fn is_field_word(word: &str) -> bool {
    let word = word.to_lowercase();
    FIELD_WORDS.split(' ').any(|known| known == word)
}

/// Taking a record for a header would lose it, so there must be a sign that it is one.
fn is_header(first: &Sampled, rest: &[Sampled], origin: Origin, options: &Options) -> bool {
    let below = |place: usize| rest.iter().filter_map(move |row| row.cells.get(place)).filter(|cell| !is_empty(cell));
    let is_typed_below =
        |place: &usize| 2 * below(*place).filter(|cell| is_typed(cell)).count() > below(*place).count();
    let named = || first.cells.iter().enumerate().filter(|(_, cell)| !is_empty(cell));
    let is_field_name = |(_, cell): &(usize, &Cell)| {
        let last_word =
            cell.text.rsplit(|letter: char| !letter.is_alphabetic()).find(|word| !word.is_empty()).unwrap_or("");
        let last_hump = &last_word[last_word.rfind(char::is_uppercase).unwrap_or(0)..];
        cell.text.contains("::") || is_field_word(last_word) || is_field_word(last_hump)
    };
    let typed_places: Vec<_> = (0..first.cells.len()).filter(is_typed_below).collect();
    let is_word = |place: &&usize| !is_empty(&first.cells[**place]) && !is_typed(&first.cells[**place]);
    // A Merge file quotes every value, and no name.
    let is_merge = first.quoted == 0 && !rest.is_empty() && rest.iter().all(|row| row.quoted >= row.filled());
    let is_like_data = |(place, cell): (usize, &Cell)| {
        PLACEHOLDERS.iter().any(|word| word.eq_ignore_ascii_case(cell.text.trim()) && is_typed_below(&place))
            || is_typed(cell)
            || cell.text.contains(NEXT_REPETITION)
            || below(place).any(|other| other.text == cell.text)
    };
    let field_names = named().filter(is_field_name).count();
    let has_bare_word = named().any(|(_, cell)| is_field_word(cell.text.trim()));
    let stands_out = !typed_places.is_empty() && 2 * typed_places.iter().filter(is_word).count() > typed_places.len();
    // One dirty value in the first record, or a name such as Ann Price, is no sign where a header is not expected.
    let is_signed = match origin == Origin::FileMaker || !options.columns.is_empty() {
        true if stands_out && typed_places.len() > if first.quoted > 0 { 2 } else { 1 } => true,
        true => (stands_out || typed_places.is_empty()) && 2 * field_names > first.filled(),
        false => stands_out || typed_places.is_empty() && 3 * field_names + usize::from(has_bare_word) > first.filled(),
    };
    is_merge || !named().any(is_like_data) && 2 * first.filled() >= first.cells.len() && is_signed
}

/// What wrote a file, as far as that says whether it has a header.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// It has one.
    Merge,
    /// It has none, unless someone added it.
    FileMaker,
    Unknown,
}

pub(super) struct Grid {
    /// Rows above the header or the data. Blank ones do not count.
    skipped: usize,
    has_header: bool,
    /// Empty columns to the left of a sheet's table.
    margin: usize,
    /// Empty for the columns that have none.
    names: Vec<String>,
    /// The first row that is not skipped.
    first: Option<Sampled>,
    fill_down: Vec<String>,
}

impl Grid {
    pub fn guess(sample: &[Sampled], origin: Origin, options: &Options) -> Result<Self> {
        let is_header_at = |place: usize| {
            let Some(first) = sample.get(place) else { return false };
            !options.no_header
                && (options.header
                    || origin == Origin::Merge
                    || first.names(&options.columns)
                    || is_header(first, &sample[place + 1..], origin, options))
        };
        let widest = sample.iter().map(Sampled::filled).max().unwrap_or(0);
        let is_title = |row: &&Sampled| {
            let groups_columns = 2 * row.filled() < widest && !row.cells.iter().any(is_typed);
            row.filled() == 1 && widest > 1
                || groups_columns
                || !row.may_be_short && 2 * row.cells.len() <= usual_width(sample)
        };
        // FileMaker quotes a record's empty values too.
        let is_record = |row: &Sampled| row.quoted == usual_width(sample) && row.quoted > row.filled();
        let titles = sample.iter().take(MOST_TITLE_ROWS).take_while(|row| is_title(row) && !is_record(row)).count();
        // Above a row of data, a row with few names is the header that --header promises.
        let is_data = |row: &Sampled| options.header && row.cells.iter().any(is_typed);
        let is_whole = |row: &Sampled| row.cells.len() == usual_width(sample);
        let titles = titles
            - usize::from(titles > 0 && sample.get(titles).is_some_and(is_data) && is_whole(&sample[titles - 1]));
        let skipped = options.skip.unwrap_or(if is_header_at(titles) { titles } else { 0 });
        let (has_header, rows) = (
            is_header_at(skipped) && (skipped >= titles || options.skip.is_some()),
            sample.get(skipped..).unwrap_or_default(),
        );
        let first = rows.first().ok_or("it has no rows")?;
        let width = if first.may_be_short {
            rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)
        } else if has_header {
            first.cells.len()
        } else {
            usual_width(rows)
        };
        let mut names: Vec<_> =
            first.cells.iter().filter(|_| has_header).map(|cell| cell.text.trim().to_owned()).collect();
        names.resize(width, String::new());
        // A separator at the end of each line makes no column.
        let is_unused = |place: usize| rows.iter().all(|row| row.cells.get(place).is_none_or(is_empty));
        while names.len() > options.columns.len()
            && (has_header || !options.columns.is_empty())
            && is_unused(names.len() - 1)
        {
            names.pop();
        }
        let margin = (0..names.len()).take_while(|place| has_header && first.may_be_short && is_unused(*place)).count();
        names.drain(..margin);
        if names.len() > MOST_COLUMNS {
            return Err(format!("it has {} columns, and a table can have {MOST_COLUMNS}", names.len()).into());
        } else if !options.columns.is_empty() {
            if options.columns.len() != names.len() && !(first.may_be_short && options.columns.len() > names.len()) {
                return Err(format!(
                    "--columns names {} columns, and the file has {}",
                    options.columns.len(),
                    names.len()
                )
                .into());
            }
            names.clone_from(&options.columns);
        }
        let first = Some(Sampled { cells: first.cells.clone(), ..*first });
        Ok(Self { skipped, has_header, margin, names, first, fill_down: options.fill_down.clone() })
    }

    pub fn meet_table(&mut self, columns: &[Name], options: &Options) -> Result {
        let columns: Vec<_> = columns.iter().map(Name::to_string).collect();
        match self.first.take().filter(|_| !self.has_header && options.columns.is_empty()) {
            Some(first) if first.names(&columns) && !options.no_header => {
                (self.has_header, self.names) = (true, first.cells.into_iter().map(|cell| cell.text).collect());
            }
            Some(_) if columns.len() == self.names.len() => self.names = columns,
            Some(_) if !columns.is_empty() => {
                let (own, names) = (self.names.len(), columns.join(", "));
                return Err(format!(
                    "it has {own} unnamed columns, and the table has these: {names}. --columns names them"
                )
                .into());
            }
            _ => {}
        }
        Ok(())
    }

    /// `unit` is what the format calls a row. `read` goes through the rows, and returns its notes.
    pub fn read(
        &self,
        unit: &'static str,
        sink: Sink,
        read: impl FnOnce(Rows) -> Result<Vec<String>>,
    ) -> Result<Description> {
        let mut layout = Layout::default();
        self.names.iter().for_each(|name| layout.add(name, None, 1));
        let place_of = |name: &String| {
            layout
                .fields
                .iter()
                .position(|field| field.name.is(name))
                .ok_or_else(|| format!("--fill-down names \"{name}\", which is not a column"))
        };
        let filled = self.fill_down.iter().map(place_of).collect::<std::result::Result<Vec<_>, _>>()?;
        let mut description = Description { layouts: vec![layout], ..Description::default() };
        let (mut to_skip, mut blank, mut above) = (self.skipped + usize::from(self.has_header), 0, Vec::new());
        let notes = read(&mut |Row { number, cells, may_be_short, .. }| {
            let (place, width) = (Place(unit, number), self.names.len());
            if cells.iter().all(is_empty) {
                blank += 1;
                return Ok(());
            } else if to_skip > 0 {
                to_skip -= 1;
                return Ok(());
            }
            let (margin, cells) = cells.split_at(self.margin.min(cells.len()));
            if !margin.iter().all(is_empty) {
                return Err(format!("{place} has a value to the left of the header").into());
            } else if cells.len() < width && !may_be_short || !cells.iter().skip(width).all(is_empty) {
                let advice = match may_be_short {
                    true => "--columns can name them all",
                    false => "The file may be cut off or broken there, or need --delimiter, --quotes or --skip",
                };
                return Err(
                    format!("{place} has {} value(s), where {width} are expected. {advice}", cells.len()).into()
                );
            }
            let cells = &cells[..width.min(cells.len())];
            if filled.is_empty() {
                return sink(&description, Record { layout: 0, place, cells });
            }
            let mut own = cells.to_vec();
            own.resize(width, Cell::default());
            if above.len() == width && filled.iter().all(|place| is_empty(&own[*place])) {
                filled.iter().for_each(|place| own[*place] = std::mem::take(&mut above[*place]));
            }
            above = own;
            sink(&description, Record { layout: 0, place, cells: &above })
        })?;
        description.notes = notes;
        description.notes.extend((blank > 0).then(|| format!("Blank rows that were left out: {blank}.")));
        Ok(description)
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.skipped > 0 {
            write!(f, "{} title row(s) skipped (--skip 0 keeps them), ", self.skipped)?;
        }
        f.write_str(match self.has_header {
            true => "the first row is a header (--no-header if it is data)",
            false => "no header (--header if the first row is one)",
        })
    }
}
