//! The first reading: what each column's values could be.

use std::ops::RangeInclusive;

use chrono::Datelike;
use fmgate_storage::Name;

use super::Result;
use super::options::Options;
use super::read::{Cell, Description, Field, Layout, Location, NEXT_REPETITION, Pass, Source};
use super::values::{DateOrder, Dated, DecimalMark, Kind, Number, Time, Votes, in_western_form, is_placeholder};

/// A value, with where it stands.
pub(super) type Example = Option<(String, String)>;

/// Few records have a date outside these years.
const USUAL_YEARS: RangeInclusive<i32> = 1500..=2200;
/// Those of the dates that stand for "always" and "never".
const OUTERMOST_YEARS: [i32; 4] = [1, 2999, 4000, 9999];

/// The most digits that some numbers have.
#[derive(Default, Clone, Copy)]
pub(super) struct Digits {
    pub whole: usize,
    pub scale: usize,
    /// Without zeros at the end.
    pub needed_scale: usize,
    /// A bit for each scale that occurs.
    pub scales: u64,
    /// Whether a fraction ends in a zero.
    pub is_padded: bool,
}

impl Digits {
    fn or(self, other: Self) -> Self {
        Self {
            whole: self.whole.max(other.whole),
            scale: self.scale.max(other.scale),
            needed_scale: self.needed_scale.max(other.needed_scale),
            scales: self.scales | other.scales,
            is_padded: self.is_padded || other.is_padded,
        }
    }
}

#[derive(Default)]
pub(super) struct Numbers {
    pub count: u64,
    /// The values that only one mark can read.
    pub marks: Votes,
    /// The first of each.
    pub marked: [Example; 2],
    /// The most digits that those have before the mark, and behind it.
    pub marked_digits: Digits,
    /// One that the two marks read differently.
    pub ambiguous: Example,
    /// Of the values without a mark, of those read with a point, and of those read with a comma.
    pub digits: [Digits; 3],
    pub code: Example,
    /// One such as 1.23457E+15, which is what a spreadsheet leaves of a long id.
    pub rounded: Example,
    /// Each sign, and the first value that has it.
    pub currencies: Vec<(char, Example)>,
    pub lists: Lists,
    /// Whether one has a form that no code has: `-2`, `.5`, `1,200.50`.
    pub has_quantities: bool,
    /// Two such as 1987.1 and 1987.10, and where the second stands. [`super::spellings`] looks for them.
    pub twins: Example,
}

/// Whether values such as `101,102,103` are numbers with thousands separators, or lists.
#[derive(Default)]
pub(super) struct Lists {
    /// One of three items or more.
    pub long: Example,
    /// A bit for each number of items that occurs.
    pub lengths: u64,
    /// Whether some value is no list of items of three digits: `1,200`, `250,000`, `7.5`.
    pub are_refuted: bool,
}

#[derive(Default)]
pub(super) struct Dates {
    pub count: u64,
    pub has_times: bool,
    /// Whether one of those is not midnight.
    pub needs_times: bool,
    /// The values that can be read in only one order.
    pub orders: Votes,
    /// The same of those with dots, if the order matters to any. Few put the month first there.
    pub dotted_orders: Option<Votes>,
    pub ambiguous: Example,
    pub short_year: Example,
    /// How many are such as 24/12/31, which may also start with the year.
    pub may_start_with_year: u64,
    /// Whether one of those is such as 24/1/5.
    pub has_unpadded: bool,
    /// The numbers that those start with, and end with, as bits.
    pub ends: [u128; 2],
    /// How many are such as 14.05.30, which may also be a time.
    pub may_be_times: u64,
    /// One outside [`USUAL_YEARS`].
    pub far: Example,
    /// How many of those have the form of a part number, such as 1001-1-2, and the first.
    pub codes: (u64, Example),
}

#[derive(Default)]
pub(super) struct Times {
    pub count: u64,
    /// How many more are written as 14.05.30, and the first.
    pub dotted: (u64, Example),
    pub has_durations: bool,
    /// Whether one has a form that no scale or score has: `1:05`, `1:20:00`, `1:20 PM`.
    pub has_clocks: bool,
    /// One without such a form.
    pub bare: Example,
    /// Whether one does not start with `1:`, as scales do.
    pub has_other_hours: bool,
    /// Whether some value is such as `1:100`, which is no time.
    pub has_ratios: bool,
}

pub(super) struct Column {
    pub name: Name,
    /// See [`Field::namesake`].
    pub namesake: Option<Name>,
    /// By the file, or by `--type`.
    pub declared: Option<Kind>,
    pub is_given: bool,
    /// Whether the file says that it is text, unless it holds times or timestamps.
    pub is_text_or_time: bool,
    /// Whether its values are of no interest, since it can only be text.
    is_surely_text: bool,
    pub repetitions: usize,
    /// The values, not counting `?`.
    pub count: u64,
    /// How many of them are such as `n/a`.
    pub placeholders: u64,
    pub longest: usize,
    pub numbers: Numbers,
    pub dates: Dates,
    pub times: Times,
    /// How many values are no number and have a digit in them.
    pub with_other_digits: u64,
    /// The first value that is no number, date or time.
    pub word: Example,
    /// The first that is no number.
    pub non_number: Example,
}

pub(super) struct Table {
    pub portal: Option<String>,
    pub columns: Vec<Column>,
    pub rows: u64,
}

/// One or more files that go into the same tables.
#[derive(Default)]
pub(super) struct Survey {
    pub tables: Vec<Table>,
    /// For each file.
    pub descriptions: Vec<Description>,
    /// For each file, what its values say of the decimal mark and of the order of dates.
    pub votes: Vec<[Votes; 2]>,
}

/// A cell's repetitions.
pub(super) fn values(cell: &Cell) -> impl Iterator<Item = &str> {
    cell.text.split(NEXT_REPETITION)
}

impl Survey {
    /// `typed` names the existing columns that are not text, which even a declared text field must fit.
    pub fn of(sources: &[Source], typed: &[Name], options: &Options) -> Result<Self> {
        let mut survey = Self::default();
        for source in sources {
            let before = survey.all_votes();
            // For each layout, its table and the column of each field.
            let mut places: Vec<(usize, Vec<usize>)> = Vec::new();
            let description = source.read(Pass::Survey, &mut |description, record| {
                if places.get(record.layout).is_none_or(|(_, columns)| columns.len() < record.cells.len()) {
                    places = survey.adopt(description, typed, options);
                }
                let (table, columns) = &places[record.layout];
                let table = &mut survey.tables[*table];
                table.rows += 1;
                for (cell, column) in record.cells.iter().zip(columns) {
                    table.columns[*column].see(
                        cell,
                        Location::new(record.place, source, sources),
                        description,
                        options,
                    );
                }
                Ok(())
            })?;
            survey.adopt(&description, typed, options);
            survey.descriptions.push(description);
            let after = survey.all_votes();
            survey.votes.push([0, 1].map(|it| Votes(after[it].0 - before[it].0, after[it].1 - before[it].1)));
        }
        Ok(survey)
    }

    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.tables.iter().flat_map(|table| &table.columns)
    }

    /// What each file says of a table.
    pub fn layouts(&self, table: &Table) -> impl Iterator<Item = &Layout> {
        self.descriptions.iter().flat_map(|file| &file.layouts).filter(|layout| layout.portal == table.portal)
    }

    fn all_votes(&self) -> [Votes; 2] {
        [
            self.columns().map(|column| column.numbers.marks).sum(),
            self.columns().map(|column| column.dates.orders).sum(),
        ]
    }

    /// Adds the tables and columns that are new.
    fn adopt(&mut self, description: &Description, typed: &[Name], options: &Options) -> Vec<(usize, Vec<usize>)> {
        let mut places = Vec::new();
        for layout in &description.layouts {
            let known = self.tables.iter().position(|table| table.portal == layout.portal);
            let number = known.unwrap_or(self.tables.len());
            self.tables.extend(known.is_none().then(|| Table {
                portal: layout.portal.clone(),
                columns: Vec::new(),
                rows: 0,
            }));
            let columns = &mut self.tables[number].columns;
            let place = |field: &Field| {
                let known = columns.iter().position(|column| column.name == field.name);
                let place = known.unwrap_or(columns.len());
                let is_meant = |name: &str| match layout.portal.as_ref().filter(|_| layout.is_also_in_main) {
                    Some(portal) if Name::from(format!("{portal}::{}", field.name)).is(name) => true,
                    Some(_) if description.layouts[0].fields.iter().any(|own| own.name.is(name)) => false,
                    _ => field.name.is(name),
                };
                let given = options.types.iter().rfind(|(name, _)| is_meant(name)).map(|(_, kind)| *kind);
                columns.extend(known.is_none().then(|| Column::new(field, given, description, typed)));
                // What one file declares says nothing of another's values, so they decide.
                if given.is_none() && ![field.declared, Some(Kind::Text)].contains(&columns[place].declared) {
                    columns[place].declared = None;
                }
                columns[place].repetitions = columns[place].repetitions.max(field.repetitions);
                place
            };
            places.push((number, layout.fields.iter().map(place).collect()));
        }
        places
    }
}

fn example(place: Location, text: &str) -> Example {
    Some((place.to_string(), text.chars().take(60).collect()))
}

fn note(first: &mut Example, applies: bool, place: Location, text: &str) {
    if applies && first.is_none() {
        *first = example(place, text);
    }
}

impl Column {
    fn new(field: &Field, given: Option<Kind>, description: &Description, typed: &[Name]) -> Self {
        let ((numbers, dates, times), declared) = (Default::default(), given.or(field.declared));
        Self {
            name: field.name.clone(),
            namesake: field.namesake.clone(),
            declared,
            is_given: given.is_some(),
            is_text_or_time: description.has_times_as_text,
            is_surely_text: declared == Some(Kind::Text) && !typed.contains(&field.name),
            repetitions: 1,
            count: 0,
            placeholders: 0,
            longest: 0,
            numbers,
            dates,
            times,
            with_other_digits: 0,
            word: None,
            non_number: None,
        }
    }

    fn see(&mut self, cell: &Cell, place: Location, description: &Description, options: &Options) {
        for (number, text) in values(cell).enumerate() {
            self.repetitions = self.repetitions.max(number + 1);
            self.longest = self.longest.max(text.len());
            let text = text.trim();
            if text.is_empty() || text == "?" {
                continue;
            }
            self.count += 1;
            if self.is_surely_text {
                continue;
            }
            let text = &*in_western_form(text);
            // No date or time is this long, and no number that a column could hold.
            let has_digits = text.len() <= 500 && text.bytes().any(|byte| byte.is_ascii_digit());
            if has_digits
                && self.declared != Some(Kind::Time)
                && self.numbers.see(text, cell.is_native, place, options.decimal_mark)
            {
                continue;
            }
            note(&mut self.non_number, true, place, text);
            self.with_other_digits += u64::from(has_digits);
            self.placeholders += u64::from(!has_digits && is_placeholder(text));
            let is_typed = has_digits && {
                let dotted = self.times.dotted.0;
                self.times.see(text, place, description.has_dotted_times)
                    || self.dates.see(text, place, self.times.dotted.0 > dotted, description, options.date_order)
            };
            note(&mut self.word, !is_typed, place, text);
        }
    }
}

impl Numbers {
    pub fn digits_with(&self, mark: DecimalMark) -> Digits {
        self.digits[0].or(self.digits[if mark == DecimalMark::Point { 1 } else { 2 }])
    }

    /// Of the values of both marks.
    pub fn all_digits(&self) -> Digits {
        self.digits_with(DecimalMark::Point).or(self.digits[2])
    }

    /// The mark that its own values suggest.
    pub fn likely_mark(&self, given: Option<DecimalMark>) -> DecimalMark {
        given.unwrap_or(if self.marks.majority() == Some(false) { DecimalMark::Comma } else { DecimalMark::Point })
    }

    /// Whether it is a number.
    fn see(&mut self, text: &str, is_native: bool, place: Location, given: Option<DecimalMark>) -> bool {
        let read = |mark| Number::read(text, mark);
        let has_one_reading = is_native || given.is_some() || !text.contains(['.', ',']);
        let readings = match has_one_reading {
            true => [read(given.filter(|_| !is_native).unwrap_or(DecimalMark::Point)), None],
            false => [read(DecimalMark::Point), read(DecimalMark::Comma)],
        };
        let Some(number) = readings.iter().flatten().next() else { return false };
        let is_ambiguous = readings.iter().all(Option::is_some);
        note(&mut self.ambiguous, is_ambiguous, place, text);
        note(&mut self.code, number.looks_like_a_code && !is_native, place, text);
        let is_rounded = number.whole_digits() > 11 && (5..=6).contains(&number.significant_digits());
        note(&mut self.rounded, is_rounded && text.contains("E+"), place, text);
        if let Some(sign) = number.currency.filter(|sign| self.currencies.iter().all(|(known, _)| known != sign)) {
            self.currencies.push((sign, example(place, text)));
        }
        self.lists.see(text, place);
        self.has_quantities |= number.is_negative()
            || number.scale > 0 && (text.starts_with(['.', ',']) || text.contains('.') && text.contains(','));
        for (mark, reading) in readings.iter().enumerate() {
            let Some(reading) = reading else { continue };
            let (scale, needed_scale) = (reading.scale, reading.needed_scale());
            let (whole, scales) = (reading.whole_digits(), 1 << scale.min(63));
            let own = Digits { whole, scale, needed_scale, scales, is_padded: scale > needed_scale };
            let digits = &mut self.digits[if has_one_reading { 0 } else { mark + 1 }];
            *digits = digits.or(own);
            if !has_one_reading && !is_ambiguous {
                self.marks = self.marks + Votes(u64::from(mark == 0), u64::from(mark == 1));
                self.marked_digits = self.marked_digits.or(own);
                note(&mut self.marked[mark], true, place, text);
            }
        }
        self.count += 1;
        true
    }
}

impl Lists {
    fn see(&mut self, number: &str, place: Location) {
        if self.are_refuted {
            return;
        }
        let items = || number.split([',', '.']);
        let is_item = |item: &str| item.len() == 3 && item.parse().is_ok_and(|item: u16| item >= 100);
        let length = items().count();
        self.are_refuted = length > 1 && !items().all(is_item);
        self.lengths |= 1 << length.min(63);
        note(&mut self.long, length > 2, place, number);
    }
}

impl Times {
    /// Whether it is a time, and nothing else.
    fn see(&mut self, text: &str, place: Location, may_lack_seconds: bool) -> bool {
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        let pair = || text.split_once(':').filter(|(first, second)| is_digits(first) && is_digits(second));
        if let Some(time) = Time::read(text) {
            let bare = pair().filter(|(first, second)| !first.starts_with('0') && !second.starts_with('0'));
            self.count += 1;
            self.has_durations |= !time.is_of_day();
            self.has_clocks |= bare.is_none();
            self.has_other_hours |= !text.starts_with("1:");
            note(&mut self.bare, bare.is_some(), place, text);
            return true;
        } else if let Some(time) = Time::read_dotted(text, may_lack_seconds) {
            self.dotted.0 += 1;
            self.has_durations |= !time.is_of_day();
            note(&mut self.dotted.1, true, place, text);
        }
        self.has_ratios |= pair().is_some();
        false
    }
}

impl Dates {
    /// Whether it is a date.
    fn see(
        &mut self,
        text: &str,
        place: Location,
        may_be_time: bool,
        file: &Description,
        given: Option<DateOrder>,
    ) -> bool {
        let Some(dated) = Dated::read(text) else { return false };
        let (month_first, day_first) = (dated.date(DateOrder::Mdy), dated.date(DateOrder::Dmy));
        let year_first = || dated.date(DateOrder::Ymd).filter(|_| given == Some(DateOrder::Ymd));
        let Some(year) = month_first.or(day_first).or_else(year_first).map(|date| date.year()) else { return false };
        self.count += 1;
        if !USUAL_YEARS.contains(&year) && !OUTERMOST_YEARS.contains(&year) {
            let has_dashes_only = text.bytes().all(|byte| byte == b'-' || byte.is_ascii_digit());
            let is_code = has_dashes_only && (year > *USUAL_YEARS.end() || !dated.is_padded());
            self.codes.0 += u64::from(is_code);
            note(&mut self.codes.1, is_code, place, text);
            note(&mut self.far, true, place, text);
        }
        self.may_be_times += u64::from(may_be_time && dated.ends().is_some_and(|[first, _]| first < 24));
        if dated.may_start_with_short_year()
            && let Some(ends) = dated.ends()
        {
            self.may_start_with_year += 1;
            self.has_unpadded |= !dated.is_padded();
            self.ends = [0, 1].map(|end| self.ends[end] | 1 << ends[end]);
        }
        self.has_times |= dated.time.is_some();
        note(&mut self.short_year, dated.has_short_year(), place, text);
        let is_ambiguous = month_first.zip(day_first).is_some_and(|(a, b)| a != b);
        note(&mut self.ambiguous, is_ambiguous && file.date_order.is_none(), place, text);
        self.needs_times |= dated.time.is_some_and(|time| time.0 != 0);
        let orders = Votes(day_first.is_none().into(), month_first.is_none().into());
        self.orders = self.orders + orders;
        if month_first != day_first && text.split(' ').next().is_some_and(|date| date.matches('.').count() == 2) {
            self.dotted_orders = Some(self.dotted_orders.unwrap_or_default() + orders);
        }
        true
    }
}
