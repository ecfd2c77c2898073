//! The first reading: what each column's values could be.

use fmgate_storage::Name;

use super::Result;
use super::options::Options;
use super::read::{Cell, Description, NEXT_REPETITION, Place, Source};
use super::report::Progress;
use super::values::{DateOrder, Dated, DecimalMark, Either, Kind, Number, Time};

/// A value, with where it stands.
pub(super) type Example = Option<(Place, String)>;

/// The most digits that some numbers have.
#[derive(Default, Clone, Copy)]
pub(super) struct Digits {
    pub whole: usize,
    pub scale: usize,
    /// Without zeros at the end.
    pub needed_scale: usize,
}

impl Digits {
    fn or(self, other: Self) -> Self {
        Self {
            whole: self.whole.max(other.whole),
            scale: self.scale.max(other.scale),
            needed_scale: self.needed_scale.max(other.needed_scale),
        }
    }
}

#[derive(Default)]
pub(super) struct Numbers {
    pub count: u64,
    /// The marks that some value can only be read with.
    pub marks: Either,
    /// One that the two marks read differently.
    pub ambiguous: Example,
    /// Of the clear values, and of the others with each mark.
    pub digits: [Digits; 3],
    pub code: Example,
    /// One such as 1.23457E+15, which is what a spreadsheet leaves of a long id.
    pub rounded: Example,
    pub currencies: Vec<char>,
}

#[derive(Default)]
pub(super) struct Dates {
    pub count: u64,
    pub has_times: bool,
    /// Whether one of those is not midnight.
    pub needs_times: bool,
    /// The orders that some value with dots can be read in, and not in the other. Few put the month first there.
    pub dotted_orders: Option<Either>,
    /// The orders that some value can only be read in.
    pub orders: Either,
    pub ambiguous: Example,
    pub short_year: Example,
    /// How many are such as 24/12/31, which may also start with the year.
    pub may_start_with_year: u64,
}

pub(super) struct Column {
    pub name: Name,
    pub declared: Option<Kind>,
    pub repetitions: usize,
    /// The values, not counting `?`.
    pub count: u64,
    pub longest: usize,
    pub numbers: Numbers,
    pub dates: Dates,
    pub times: u64,
    pub has_durations: bool,
    /// Whether a value that is no number has a digit in it.
    pub has_other_digits: bool,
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
    /// The related tables of which a record of FMPXMLRESULT has more than one row.
    pub portals: Vec<String>,
}

/// A cell's repetitions.
pub(super) fn values(cell: &Cell) -> impl Iterator<Item = &str> {
    cell.text.split(NEXT_REPETITION)
}

impl Survey {
    pub fn of(sources: &[Source], options: &Options) -> Result<Self> {
        let mut survey = Self::default();
        for source in sources {
            // For each layout, its table and the column of each field.
            let mut places: Vec<(usize, Vec<usize>)> = Vec::new();
            let description = source.read(&Progress::new("Reading", source), &mut |description, record| {
                if places.get(record.layout).is_none_or(|(_, columns)| columns.len() < record.cells.len()) {
                    places = survey.adopt(description, options);
                }
                let (table, columns) = &places[record.layout];
                survey.tables[*table].rows += 1;
                for ((cell, column), field) in
                    record.cells.iter().zip(columns).zip(&description.layouts[record.layout].fields)
                {
                    let count = survey.tables[*table].columns[*column].see(cell, record.place, options);
                    if count > field.repetitions
                        && field.declared.is_some()
                        && let Some((related, _)) = field.name.as_str().split_once("::")
                        && !survey.portals.iter().any(|known| known == related)
                    {
                        survey.portals.push(related.to_owned());
                    }
                }
                Ok(())
            })?;
            survey.adopt(&description, options);
            survey.descriptions.push(description);
        }
        Ok(survey)
    }

    /// Adds the tables and columns that are new.
    fn adopt(&mut self, description: &Description, options: &Options) -> Vec<(usize, Vec<usize>)> {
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
            let place = |field: &super::read::Field| {
                let known = columns.iter().position(|column| column.name == field.name);
                let place = known.unwrap_or(columns.len());
                let given = options.types.iter().rfind(|(name, _)| field.name.is(name)).map(|(_, kind)| *kind);
                columns.extend(known.is_none().then(|| Column::new(field.name.clone(), given.or(field.declared))));
                columns[place].repetitions = columns[place].repetitions.max(field.repetitions);
                place
            };
            places.push((number, layout.fields.iter().map(place).collect()));
        }
        places
    }
}

fn note(example: &mut Example, applies: bool, place: Place, text: &str) {
    if applies && example.is_none() {
        *example = Some((place, text.to_owned()));
    }
}

impl Column {
    fn new(name: Name, declared: Option<Kind>) -> Self {
        let (numbers, dates) = Default::default();
        Self {
            name,
            declared,
            repetitions: 1,
            count: 0,
            longest: 0,
            numbers,
            dates,
            times: 0,
            has_durations: false,
            has_other_digits: false,
        }
    }

    /// Returns how many repetitions the cell has.
    fn see(&mut self, cell: &Cell, place: Place, options: &Options) -> usize {
        let mut count = 0;
        for text in values(cell) {
            count += 1;
            self.longest = self.longest.max(text.len());
            let text = text.trim();
            if text.is_empty() || text == "?" || self.declared == Some(Kind::Text) {
                continue;
            }
            self.count += 1;
            // No date or time is this long, and no number that a column could hold.
            if text.len() > 500
                || !text.bytes().any(|byte| byte.is_ascii_digit())
                || self.numbers.see(text, cell.is_native, place, options.decimal_mark)
            {
                continue;
            }
            self.has_other_digits = true;
            if let Some(time) = Time::read(text) {
                self.times += 1;
                self.has_durations |= !time.is_of_day();
            } else if let Some(dated) = Dated::read(text) {
                self.dates.see(&dated, text, place, options.date_order);
            }
        }
        self.repetitions = self.repetitions.max(count);
        count
    }
}

impl Numbers {
    pub fn digits_with(&self, mark: DecimalMark) -> Digits {
        self.digits[0].or(self.digits[if mark == DecimalMark::Point { 1 } else { 2 }])
    }

    /// Whether it is a number.
    fn see(&mut self, text: &str, is_native: bool, place: Place, given: Option<DecimalMark>) -> bool {
        let read = |mark| Number::read(text, mark);
        let has_one_reading = is_native || given.is_some() || !text.contains(['.', ',']);
        let readings = match has_one_reading {
            true => [read(given.filter(|_| !is_native).unwrap_or(DecimalMark::Point)), None],
            false => [read(DecimalMark::Point), read(DecimalMark::Comma)],
        };
        let Some(number) = readings.iter().flatten().next() else { return false };
        let is_ambiguous = readings.iter().all(Option::is_some);
        note(&mut self.ambiguous, is_ambiguous, place, text);
        note(&mut self.code, number.looks_like_a_code, place, text);
        note(
            &mut self.rounded,
            text.contains("E+") && number.whole_digits() > 11 && (5..=6).contains(&number.significant_digits()),
            place,
            text,
        );
        if !has_one_reading && !is_ambiguous {
            self.marks = self.marks | Either(readings[0].is_some(), readings[1].is_some());
        }
        self.currencies.extend(number.currency.filter(|currency| !self.currencies.contains(currency)));
        for (mark, reading) in readings.iter().enumerate() {
            let Some(reading) = reading else { continue };
            let digits = &mut self.digits[if is_ambiguous { mark + 1 } else { 0 }];
            *digits = digits.or(Digits {
                whole: reading.whole_digits(),
                scale: reading.scale,
                needed_scale: reading.needed_scale(),
            });
        }
        self.count += 1;
        true
    }
}

impl Dates {
    fn see(&mut self, dated: &Dated, text: &str, place: Place, given: Option<DateOrder>) {
        let (month_first, day_first) = (dated.date(DateOrder::Mdy), dated.date(DateOrder::Dmy));
        let year_first = || dated.date(DateOrder::Ymd).filter(|_| given == Some(DateOrder::Ymd));
        if month_first.or(day_first).or_else(year_first).is_none() {
            return;
        }
        self.count += 1;
        self.may_start_with_year += u64::from(dated.may_start_with_short_year());
        self.has_times |= dated.time.is_some();
        note(&mut self.short_year, dated.has_short_year(), place, text);
        note(&mut self.ambiguous, month_first.zip(day_first).is_some_and(|(a, b)| a != b), place, text);
        self.needs_times |= dated.time.is_some_and(|time| time.0 != 0);
        let orders = Either(day_first.is_none(), month_first.is_none());
        self.orders = self.orders | orders;
        if text.split(' ').next().is_some_and(|date| date.matches('.').count() == 2) && (month_first != day_first) {
            self.dotted_orders = Some(self.dotted_orders.unwrap_or_default() | orders);
        }
    }
}
