//! Rows of cells as records: their names, and the rows that are none.

use std::collections::VecDeque;
use std::fmt;

use fmgate_storage::Name;

use super::header::{self, Origin, Verdict};
use super::row::{MOST_COLUMNS, Row, Rows, SAMPLE_ROWS, Sampled, is_empty, usual_width};
use super::totals::Totals;
use super::{Cell, Description, Layout, Pass, Place, Record, Sink};
use crate::import::Result;
use crate::import::options::Options;

pub(super) struct Grid {
    /// Rows above the header or the data. Blank ones do not count.
    titles: Vec<String>,
    skipped: usize,
    skipped_at_end: usize,
    /// What the row after those is.
    verdict: Verdict,
    first: Sampled,
    /// Empty columns to the left of a sheet's table.
    margin: usize,
    /// Empty for the columns that have none.
    names: Vec<String>,
    /// How many cells a row may fill. Those beyond the names become columns when they are first used.
    room: usize,
    /// The names that an existing table has for those.
    later_names: Vec<String>,
    /// Whether there may be rows that the guess did not see.
    is_long: bool,
    fill_down: Vec<String>,
}

impl Grid {
    pub fn guess(sample: &[Sampled], origin: Origin, options: &Options) -> Result<Self> {
        let (skipped, verdict) = header::find(sample, origin, options);
        let (has_header, rows) = (verdict == Verdict::Header, sample.get(skipped..).unwrap_or_default());
        let first = rows.first().ok_or("it has no rows")?.clone();
        let rows = if sample.len() < SAMPLE_ROWS {
            &rows[..rows.len().saturating_sub(options.skip_last.into()).max(1)]
        } else {
            rows
        };
        let is_header_replaced = rows.len() > 1 && rows[1..].iter().all(|row| row.cells.len() == options.columns.len());
        let width = if first.may_be_short {
            rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)
        } else if has_header && !is_header_replaced {
            first.cells.len()
        } else if has_header {
            options.columns.len()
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
        let mut room = if first.may_be_short { MOST_COLUMNS } else { width.min(MOST_COLUMNS) };
        if names.len() > MOST_COLUMNS {
            return Err(format!("it has {} columns, and a table can have {MOST_COLUMNS}", names.len()).into());
        } else if !options.columns.is_empty() {
            if options.columns.len() != names.len() && !(first.may_be_short && options.columns.len() > names.len()) {
                let (given, own) = (options.columns.len(), names.len());
                return Err(format!("--columns names {given} columns, and the file has {own}").into());
            }
            names.clone_from(&options.columns);
            room = 0;
        }
        Ok(Self {
            titles: sample[..skipped].iter().take(3).map(Sampled::excerpt).collect(),
            skipped,
            skipped_at_end: options.skip_last.into(),
            verdict,
            first,
            margin,
            names,
            room,
            later_names: Vec::new(),
            is_long: sample.len() == SAMPLE_ROWS,
            fill_down: options.fill_down.clone(),
        })
    }

    /// `columns` is empty if the table does not exist. One that does settles what the first row is.
    pub fn meet_table(&mut self, columns: &[Name], options: &Options) -> Result {
        let mut columns: Vec<_> = columns.iter().map(Name::to_string).collect();
        let (width, is_unnamed) = (self.names.len(), options.columns.is_empty());
        if self.verdict == Verdict::Header {
            return Ok(());
        } else if is_unnamed && header::names(&self.first, &columns) && !options.no_header {
            self.verdict = Verdict::Header;
            self.names = self.first.cells.iter().map(|cell| cell.text.clone()).collect();
            return Ok(());
        } else if self.verdict == Verdict::Unclear && (columns.is_empty() || !is_unnamed) {
            let row = self.first.excerpt();
            return Err(
                format!("its first row, {row}, may be a header or a record. Use --header or --no-header").into()
            );
        } else if !is_unnamed || columns.is_empty() {
            return Ok(());
        } else if columns.len() != width && !(columns.len() > width && self.first.may_be_short && self.is_long) {
            let names = columns.join(", ");
            return Err(format!(
                "it has {width} unnamed columns, and the table has these: {names}. --columns names them"
            )
            .into());
        }
        self.later_names = columns.split_off(width);
        self.names = columns;
        Ok(())
    }

    pub fn unnamed_width(&self) -> Option<usize> {
        self.names.iter().all(String::is_empty).then_some(self.names.len())
    }

    /// `unit` is what the format calls a row. `read` goes through the rows, and returns its notes.
    pub fn read(
        &self,
        unit: &'static str,
        pass: Pass,
        sink: Sink,
        read: impl FnOnce(Rows) -> Result<Vec<String>>,
    ) -> Result<Description> {
        let mut records = Records::new(self, pass)?;
        let (mut to_skip, mut blank) = (self.skipped + usize::from(self.verdict == Verdict::Header), 0);
        let mut held = VecDeque::<(u64, Vec<Cell>)>::new();
        let mut notes = read(&mut |Row { number, cells, .. }| {
            if cells.iter().all(is_empty) {
                blank += 1;
            } else if to_skip > 0 {
                to_skip -= 1;
            } else if self.skipped_at_end == 0 {
                records.take(Place(unit, number), cells, sink)?;
            } else {
                held.push_back((number, cells.to_vec()));
                if held.len() > self.skipped_at_end
                    && let Some((number, cells)) = held.pop_front()
                {
                    records.take(Place(unit, number), &cells, sink)?;
                }
            }
            Ok(())
        })?;
        notes.extend(self.titles.iter().map(|title| format!("Left out as a title: {title}.")));
        notes.extend(matches!(self.verdict, Verdict::OddData | Verdict::Unclear).then(|| {
            format!(
                "The first row, {}, is unlike the others, and is read as a record (--header).",
                self.first.excerpt()
            )
        }));
        notes.extend((blank > 0).then(|| format!("Blank rows that were left out: {blank}.")));
        notes.extend(
            held.front().map(|(number, _)| format!("The rows from {} on were left out.", Place(unit, *number))),
        );
        notes.extend(records.totals.and_then(|totals| totals.note()));
        records.description.notes.extend(notes);
        Ok(records.description)
    }
}

/// The rows below the header, on their way to the sink.
struct Records<'a> {
    grid: &'a Grid,
    description: Description,
    /// The places in a row of the columns that were first used after the sample.
    late: Vec<usize>,
    filled_down: Vec<usize>,
    above: Vec<Cell>,
    has_records: bool,
    totals: Option<Totals>,
}

impl<'a> Records<'a> {
    fn new(grid: &'a Grid, pass: Pass) -> Result<Self> {
        let mut layout = Layout::default();
        grid.names.iter().for_each(|name| layout.add(name, None, 1));
        let place_of = |name: &String| {
            let place = layout.fields.iter().position(|field| field.name.is(name));
            Ok(place.ok_or_else(|| format!("--fill-down names \"{name}\", which is not a column"))?)
        };
        let filled_down = grid.fill_down.iter().map(place_of).collect::<Result<_>>()?;
        let description = Description { layouts: vec![layout], ..Description::default() };
        Ok(Self {
            grid,
            description,
            late: Vec::new(),
            filled_down,
            above: Vec::new(),
            has_records: false,
            totals: (pass == Pass::Survey).then(Totals::default),
        })
    }

    fn take(&mut self, place: Place, row: &[Cell], sink: Sink) -> Result {
        let (grid, width) = (self.grid, self.grid.names.len());
        let (start, end) = (grid.margin.min(row.len()), (grid.margin + width).min(row.len()));
        let used = || (0..start).chain(end..row.len()).filter(|other| !is_empty(&row[*other]));
        if row.len() < width && !grid.first.may_be_short || used().any(|other| other >= grid.room) {
            let advice = match grid.first.may_be_short {
                true => "--columns can name them all",
                false => {
                    "The file may be cut off or broken there, or need --delimiter, --quotes, --skip or --skip-last"
                }
            };
            let header = match grid.verdict == Verdict::Header && !grid.first.may_be_short && !self.has_records {
                true => {
                    format!(". Check the header too, at {}: --columns replaces it", Place(place.0, grid.first.number))
                }
                false => String::new(),
            };
            let found = row.len();
            return Err(format!("{place} has {found} value(s), where {width} are expected. {advice}{header}").into());
        }
        self.has_records = true;
        used().for_each(|other| self.add_late(other, place));
        if let Some(totals) = &mut self.totals {
            totals.see(place, row);
        }
        if self.late.is_empty() && self.filled_down.is_empty() {
            return sink(&self.description, Record { layout: 0, place, cells: &row[start..end] });
        }
        let mut own = row[start..end].to_vec();
        own.resize(width, Cell::default());
        own.extend(self.late.iter().map(|other| row.get(*other).cloned().unwrap_or_default()));
        if !self.above.is_empty() && self.filled_down.iter().all(|place| is_empty(&own[*place])) {
            self.filled_down.iter().for_each(|place| own[*place] = std::mem::take(&mut self.above[*place]));
        }
        self.above = own;
        sink(&self.description, Record { layout: 0, place, cells: &self.above })
    }

    /// Adds the column at `position`, and the unused ones before it, so that a later export finds them in their places.
    fn add_late(&mut self, position: usize, place: Place) {
        if self.late.contains(&position) {
            return;
        }
        let (end, layout) = (self.grid.margin + self.grid.names.len(), &mut self.description.layouts[0]);
        for position in end.min(position)..=position {
            if !self.late.contains(&position) {
                let name = position.checked_sub(end).and_then(|beyond| self.grid.later_names.get(beyond));
                layout.add(name.map_or("", String::as_str), None, 1);
                self.late.push(position);
            }
        }
        let name = layout.fields.last().map(|field| &field.name);
        self.description.notes.extend(name.map(|name| format!("{name} is first used at {place}.")));
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.skipped > 0 {
            write!(f, "{} title row(s) skipped (--skip 0 keeps them), ", self.skipped)?;
        }
        f.write_str(match self.verdict {
            Verdict::Header => "the first row is a header (--no-header if it is data)",
            _ => "no header (--header if the first row is one)",
        })
    }
}
