//! Whether a file starts with a header, and which titles stand above it.

use fmgate_storage::Name;

use super::row::{Sampled, is_empty, usual_width};
use super::{Cell, NEXT_REPETITION};
use crate::import::options::Options;
use crate::import::values::{Dated, DecimalMark, Number, Time, is_placeholder};

const MOST_TITLE_ROWS: usize = 10;
/// Words that the names of fields often end in, and values seldom do.
const FIELD_WORDS: &str = "address amount author category code comment count country customer date department \
    description email id name no note notes nr number phone product qty quantity status text time timestamp type value \
    zip adresse anzahl betrag datum firma kunde menge nachname nummer ort plz preis telefon vorname montant nom prix \
    prénom quantité société téléphone apellido cantidad ciudad dirección fecha nombre precio 会社名 住所 名前 日付 氏名 \
    電話番号 名称 姓名 日期 数量 이름 날짜 수량 имя дата город";
/// The same, but people, firms and streets have these in their names too.
const WEAK_FIELD_WORDS: &str = "age balance city company cost day first item key label last month part price region \
    state street title total weight year straße ville";

/// What wrote a file, as far as that says whether it has a header.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// It has one.
    Merge,
    /// It has none, unless someone added it.
    FileMaker,
    /// A tab file with other line ends, which FileMaker or anything else may have written.
    Tab,
    Unknown,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Verdict {
    Data,
    /// It is taken for data, and the user is told that it does not look like the rest.
    OddData,
    /// The user must say.
    Unclear,
    Header,
}

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Word,
    Year,
    Number,
    Date,
    Time,
}

fn class(cell: &Cell) -> Class {
    let text = cell.text.split(NEXT_REPETITION).next().unwrap_or("").trim();
    let is_number = |mark| Number::read(text, mark).is_some();
    match text {
        _ if text.len() == 4 && text.parse().is_ok_and(|year: u16| (1900..=2100).contains(&year)) => Class::Year,
        _ if text == "?" || is_number(DecimalMark::Point) || is_number(DecimalMark::Comma) => Class::Number,
        _ if Time::read(text).is_some() => Class::Time,
        _ if Dated::read(text).is_some() => Class::Date,
        _ => Class::Word,
    }
}

fn is_typed(cell: &Cell) -> bool {
    class(cell) != Class::Word
}

fn ends_in(words: &str, cell: &Cell) -> bool {
    let last_word =
        cell.text.rsplit(|letter: char| !letter.is_alphabetic()).find(|word| !word.is_empty()).unwrap_or("");
    let last_hump = &last_word[last_word.rfind(char::is_uppercase).unwrap_or(0)..];
    [last_word, last_hump].map(str::to_lowercase).iter().any(|word| words.split(' ').any(|known| known == word))
}

fn is_field_name(cell: &Cell) -> bool {
    cell.text.contains("::") || ends_in(FIELD_WORDS, cell) || ends_in(WEAK_FIELD_WORDS, cell)
}

fn is_surely_field_name(cell: &Cell) -> bool {
    let is_one_word = !cell.text.trim().contains(' ');
    cell.text.contains("::") || ends_in(FIELD_WORDS, cell) || is_one_word && ends_in(WEAK_FIELD_WORDS, cell)
}

/// Whether most of a row's values are among these names.
pub(super) fn names(row: &Sampled, columns: &[impl AsRef<str>]) -> bool {
    let is_known = |cell: &Cell| columns.iter().any(|column| Name::from(column.as_ref().trim()).is(cell.text.trim()));
    2 * row.cells.iter().filter(|cell| is_known(cell)).count() > row.filled()
}

/// What speaks for and against a row as the header of those below it.
struct Signs {
    filled: usize,
    field_names: usize,
    has_sure_name: bool,
    /// One that is a single word, unlike the value `no date`.
    has_bare_name: bool,
    /// The columns that hold numbers, dates or times.
    typed_columns: usize,
    /// Whether it has words or periods above most of those.
    stands_out: bool,
    has_name_above_typed: bool,
    /// Whether it has years or dates above columns of other numbers.
    has_periods: bool,
    /// Whether its words all start with a capital, or none does.
    is_even: bool,
    is_like_data: bool,
    /// Whether it has a number, date or time above more of its class.
    fits_below: bool,
    /// A Merge file quotes every value, and no name.
    is_merge: bool,
}

impl Signs {
    fn of(first: &Sampled, rest: &[Sampled]) -> Self {
        let below =
            |place: usize| rest.iter().filter_map(move |row| row.cells.get(place)).filter(|cell| !is_empty(cell));
        let is_mostly = |place: usize, test: fn(&Cell) -> bool| {
            2 * below(place).filter(|cell| test(cell)).count() > below(place).count()
        };
        let named = || first.cells.iter().enumerate().filter(|(_, cell)| !is_empty(cell));
        let is_period = |(place, cell): &(usize, &Cell)| {
            matches!(class(cell), Class::Year | Class::Date) && is_mostly(*place, |cell| class(cell) == Class::Number)
        };
        let periods: Vec<_> = named().filter(is_period).collect();
        let years: Vec<i32> = periods.iter().filter_map(|(_, cell)| cell.text.trim().parse().ok()).collect();
        let field_names = named().filter(|(_, cell)| is_field_name(cell)).count();
        // Amounts may look like years by chance, but not like years in steps.
        let is_series = years.array_windows().all(|[a, b]| (1..=10).contains(&(b - a).abs()));
        let has_periods = is_series && periods.len() + usize::from(field_names > 0) > 1 && !periods.is_empty();
        let is_name = |place: usize| match class(&first.cells[place]) {
            Class::Word => !is_empty(&first.cells[place]) && !is_placeholder(first.cells[place].text.trim()),
            _ => has_periods && periods.iter().any(|(own, _)| *own == place),
        };
        let typed: Vec<_> = (0..first.cells.len()).filter(|place| is_mostly(*place, is_typed)).collect();
        let is_like_data = |(place, cell): (usize, &Cell)| {
            cell.text.contains(NEXT_REPETITION)
                || if is_typed(cell) { !is_name(place) } else { below(place).any(|other| other.text == cell.text) }
        };
        let starts = |test: fn(char) -> bool| named().any(|(_, cell)| cell.text.trim().starts_with(test));
        Self {
            filled: first.filled(),
            field_names,
            has_sure_name: named().any(|(_, cell)| is_surely_field_name(cell)),
            has_bare_name: named().any(|(_, cell)| is_field_name(cell) && !cell.text.trim().contains(' ')),
            typed_columns: typed.len(),
            stands_out: 2 * typed.iter().filter(|place| is_name(**place)).count() > typed.len(),
            has_name_above_typed: typed.iter().any(|place| is_field_name(&first.cells[*place])),
            has_periods,
            is_even: !(starts(char::is_uppercase) && starts(char::is_lowercase)),
            is_like_data: named().any(is_like_data) || 2 * first.filled() < first.cells.len(),
            fits_below: named().any(|(place, own)| is_typed(own) && below(place).any(|cell| class(cell) == class(own))),
            is_merge: first.quoted == 0 && !rest.is_empty() && rest.iter().all(|row| row.quoted >= row.filled()),
        }
    }

    /// Taking a record for a header would lose it, so there must be a sign that it is one.
    fn verdict(&self, origin: Origin, is_quoted: bool) -> Verdict {
        let is_named = self.has_bare_name || self.is_even && (self.has_name_above_typed || self.has_sure_name);
        match origin {
            _ if self.is_merge => Verdict::Header,
            _ if self.is_like_data => Verdict::Data,
            // A name such as Ann Price is no sign where a header is not expected.
            Origin::FileMaker if self.typed_columns == 0 && 2 * self.field_names > self.filled => Verdict::Header,
            Origin::FileMaker if self.typed_columns == 0 => Verdict::Data,
            _ if self.typed_columns == 0 && 3 * self.field_names + usize::from(self.has_sure_name) > self.filled => {
                Verdict::Header
            }
            _ if !self.stands_out && self.typed_columns > 0 && 2 * self.field_names > self.filled && is_named => {
                Verdict::Header
            }
            _ if !self.stands_out => Verdict::Data,
            Origin::FileMaker | Origin::Tab if is_named => Verdict::Header,
            Origin::FileMaker if self.has_periods || self.typed_columns <= 1 + usize::from(is_quoted) => {
                Verdict::OddData
            }
            Origin::FileMaker => Verdict::Unclear,
            Origin::Tab if !self.is_even => Verdict::Unclear,
            _ => Verdict::Header,
        }
    }

    /// Whether it is a header even with other rows above it.
    fn is_strong(&self) -> bool {
        self.is_merge || !self.is_like_data && (self.stands_out || 2 * self.field_names > self.filled)
    }
}

/// How many rows of the sample are titles, and what the next one is.
pub(super) fn find(sample: &[Sampled], origin: Origin, options: &Options) -> (usize, Verdict) {
    let origin = if origin != Origin::Merge && !options.columns.is_empty() { Origin::FileMaker } else { origin };
    let verdict_at = |place: usize| match sample.get(place) {
        None => Verdict::Data,
        Some(_) if options.no_header => Verdict::Data,
        Some(row) if options.header || origin == Origin::Merge || row.is_heading || names(row, &options.columns) => {
            Verdict::Header
        }
        Some(row) => Signs::of(row, &sample[place + 1..]).verdict(origin, row.quoted > 0),
    };
    if let Some(skipped) = options.skip {
        return (skipped, verdict_at(skipped));
    }
    let (titles, has_title) = titles(sample, options);
    match verdict_at(titles) {
        Verdict::Header => (titles, Verdict::Header),
        _ if has_title => (0, Verdict::Data),
        _ => (0, verdict_at(0)),
    }
}

/// How many rows may stand above a header, and whether the first is too bare to be one itself.
fn titles(sample: &[Sampled], options: &Options) -> (usize, bool) {
    let (widest, width) = (sample.iter().map(Sampled::filled).max().unwrap_or(0), usual_width(sample));
    let is_bare = |row: &Sampled| {
        let groups_columns = 2 * row.filled() < widest && !row.cells.iter().any(is_typed);
        row.filled() == 1 && widest > 1 || groups_columns || !row.may_be_short && 2 * row.cells.len() <= width
    };
    // FileMaker quotes a record's empty values too.
    let is_record = |row: &Sampled| row.quoted == width && row.quoted > row.filled();
    let bare = sample.iter().take(MOST_TITLE_ROWS).take_while(|row| is_bare(row) && !is_record(row)).count();
    // Above a row of data, a row with few names is the header that --header promises.
    let is_data = |row: &Sampled| options.header && row.cells.iter().any(is_typed);
    let bare =
        bare - usize::from(bare > 0 && sample.get(bare).is_some_and(is_data) && sample[bare - 1].cells.len() == width);
    // A title of several cells is known by the better header below it.
    let signs = |place: usize| Signs::of(&sample[place], &sample[place + 1..]);
    let is_better = |place: &usize| {
        let (row, above) = (&sample[*place], &sample[bare..*place]);
        let is_fuller = above.iter().all(|title| title.filled() < row.filled());
        let may_be_twin =
            matches!(above, [title] if title.filled() == row.filled() && !title.is_heading && !options.header);
        if !is_fuller && !may_be_twin {
            return false;
        }
        let (own, first) = (signs(*place), signs(bare));
        let is_set_off = row.number > sample[place - 1].number + 1;
        let is_named =
            own.has_sure_name || own.has_periods || own.is_merge && sample[bare].quoted == 0 || row.is_heading;
        let is_outdone = match is_fuller {
            true if first.is_strong() => own.field_names >= first.field_names && (is_named || first.field_names == 0),
            true => is_named || !first.fits_below,
            false if is_set_off => is_named && own.field_names >= first.field_names,
            false => is_named && own.field_names > first.field_names && 2 * own.field_names > own.filled,
        };
        (row.is_heading || own.is_strong()) && !first.is_merge && is_outdone
    };
    let last = sample.len().saturating_sub(1).min(MOST_TITLE_ROWS + 1);
    ((bare + 1..last).find(is_better).unwrap_or(bare), bare > 0)
}
