//! One sheet of a workbook as rows of cells.

mod format;
mod stored;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

use calamine::{DataRef, Reader, SheetVisible, Style, Xlsx};
use zip::ZipArchive;

use self::format::Format;
use super::row::{Row, Rows, Sampled};
use super::{Cell, Tally};
use crate::import::Result;
use crate::import::values::Time;

/// Excel's own limit.
const MOST_COLUMNS: u32 = 16_384;
/// The digits that a spreadsheet shows, and the most that are needed to tell one double from another.
const SHOWN_DIGITS: usize = 15;
const DOUBLE_DIGITS: usize = 17;
/// A cell that shows only the time of so few days holds a sum of hours, and no date of the years from 1900 on.
const DAYS_OF_DURATIONS: std::ops::Range<f64> = 1.0..3650.0;

fn open<R: Read + Seek>(file: R) -> Result<Xlsx<BufReader<R>>> {
    Xlsx::new(BufReader::new(file)).map_err(|error| format!("it is not a whole xlsx workbook: {error}").into())
}

/// The sheet, and its first rows.
pub(super) fn choose_sheet(
    path: &Path,
    wanted: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<(String, Vec<Sampled>)> {
    let mut workbook = open(File::open(path)?)?;
    let (names, mut filled) = (workbook.sheet_names(), Vec::new());
    for name in names.iter().filter(|name| wanted.is_none_or(|wanted| name.eq_ignore_ascii_case(wanted))) {
        let (sample, read) = Sampled::first(|rows| read_sheet(&mut workbook, path, name, rows));
        if filled.is_empty() {
            read?;
        }
        filled.extend((!sample.is_empty()).then(|| (name.clone(), sample)));
    }
    let is_shown = |name: &str| {
        workbook.sheets_metadata().iter().any(|sheet| sheet.name == name && sheet.visible == SheetVisible::Visible)
    };
    // A cover sheet is a column of remarks.
    filled.sort_by_key(|(name, sample)| (!is_shown(name), sample.iter().all(|row| row.filled() == 1)));
    let mut filled = filled.into_iter();
    let first =
        filled.next().ok_or_else(|| format!("no such sheet has values; the sheets are {}", names.join(", ")))?;
    notes.extend(filled.map(|(name, _)| format!("The sheet \"{name}\" was not read. --sheet picks it.")));
    Ok(first)
}

/// Returns what the user should know.
pub(super) fn read(file: impl Read + Seek, path: &Path, sheet: &str, rows: Rows) -> Result<Vec<String>> {
    read_sheet(&mut open(file)?, path, sheet, rows)
}

fn read_sheet(workbook: &mut Xlsx<impl Read + Seek>, path: &Path, sheet: &str, rows: Rows) -> Result<Vec<String>> {
    let (mut reader, mut cells, mut current) = (workbook.worksheet_cells_reader(sheet)?, Vec::new(), 0);
    let format = |style: &Style| style.number_format.as_ref().map_or(Format::Plain, |own| Format::of(&own.format_code));
    let formats: Vec<_> = reader.styles().iter().map(format).collect();
    let has_formats = formats.iter().any(|format| !matches!(format, Format::Plain | Format::Clock));
    let mut archive = ZipArchive::new(BufReader::new(File::open(path)?))?;
    let mut stored = stored::Sheet::open(&mut archive, sheet);
    let (mut uncalculated, mut units) = (Tally::default(), BTreeMap::new());
    for number in 1.. {
        let next = reader.next_cell_with_formula_metadata();
        let next = next.map_err(|error| format!("after row {}: {error}", u64::from(current) + 1))?;
        if !cells.is_empty() && next.as_ref().is_none_or(|next| next.pos.0 != current) {
            let number = u64::from(current) + 1;
            rows(Row { number, cells: &cells, quoted: 0, may_be_short: true, is_heading: false })?;
            cells.clear();
        }
        let Some(next) = next else { break };
        let ((row, column), mut cell) = (next.pos, cell(&next.value));
        current = row;
        if column >= MOST_COLUMNS {
            return Err(format!("row {} has a cell beyond the last column", u64::from(row) + 1).into());
        }
        match next.value {
            DataRef::Empty if next.formula.is_some() => uncalculated.add(|| address(next.pos)),
            DataRef::DateTime(days) if DAYS_OF_DURATIONS.contains(&days.as_f64()) => {
                let stored = stored.as_mut().map_err(|error| error.to_string())?.cell(number)?;
                if formats.get(stored.style) == Some(&Format::Clock) {
                    cell.text = duration(days.as_f64());
                }
            }
            DataRef::Float(value) if has_formats || digits(&cell.text) > SHOWN_DIGITS => {
                let stored = stored.as_mut().map_err(|error| error.to_string())?.cell(number)?;
                cell.text = exact(value, stored.value, next.formula.is_some());
                match formats.get(stored.style) {
                    Some(Format::Unit { unit, code }) => {
                        let note = || {
                            let (address, number) = (address(next.pos), &cell.text);
                            format!("Cell {address} has the format {code}. The column gets the bare number, {number}.")
                        };
                        let notes: &mut BTreeMap<_, _> = units.entry(column).or_default();
                        if notes.len() < Tally::MOST_PLACES {
                            notes.entry(unit).or_insert_with(note);
                        }
                    }
                    Some(format) if let Some(text) = format.code(&cell.text) => cell = Cell { text, is_native: false },
                    _ => {}
                }
            }
            _ => {}
        }
        if !cell.text.is_empty() {
            cells.resize(cells.len().max(column as usize + 1), Cell::default());
            cells[column as usize] = cell;
        }
    }
    let uncalculated = uncalculated.note("Formulas that were saved without their result, and are NULL");
    Ok(uncalculated.into_iter().chain(units.into_values().flat_map(BTreeMap::into_values)).collect())
}

/// Such as `AB12`.
fn address((row, column): (u32, u32)) -> String {
    let places = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
    let letters: Vec<_> = places.map(|place| char::from(b'A' + (place % 26) as u8)).collect();
    format!("{}{}", letters.into_iter().rev().collect::<String>(), u64::from(row) + 1)
}

fn digits(number: &str) -> usize {
    number
        .trim_start_matches(['-', '0', '.'])
        .bytes()
        .take_while(|byte| !b"eE".contains(byte))
        .filter(u8::is_ascii_digit)
        .count()
}

/// A number with every digit that was written, and without the noise that arithmetic leaves in a double.
fn exact(value: f64, written: String, is_calculated: bool) -> String {
    let shortest = value.to_string();
    let shown = format!("{value:.*e}", SHOWN_DIGITS - 1).parse().unwrap_or(value).to_string();
    let is_plain = written.bytes().all(|byte| b"-.0123456789".contains(&byte));
    match value.fract() == 0.0 {
        _ if digits(&shortest) <= SHOWN_DIGITS => shortest,
        true if is_plain => written.strip_suffix(".0").unwrap_or(&written).to_owned(),
        true => shortest,
        false if is_calculated || digits(&shown) < SHOWN_DIGITS - 1 && value.abs() < 1e11 => shown,
        false if is_plain && digits(&written) > DOUBLE_DIGITS => written,
        false => shortest,
    }
}

fn duration(days: f64) -> String {
    Time((days.clamp(-1e7, 1e7) * 86_400_000.0).round() as i64 * 1000).to_string()
}

fn cell(value: &DataRef) -> Cell {
    let typed = |text: &str| Cell { text: text.replace("\r\n", "\n").replace(['\r', '\u{b}'], "\n"), is_native: false };
    let text = match value {
        DataRef::Empty => String::new(),
        DataRef::String(text) => return typed(text),
        DataRef::SharedString(text) => return typed(text),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::Int(whole) => whole.to_string(),
        DataRef::Bool(truth) => u8::from(*truth).to_string(),
        DataRef::Error(error) => return typed(&error.to_string()),
        DataRef::Float(number) => number.to_string(),
        DataRef::DateTime(days) if days.is_duration() || !(1.0..3e6).contains(&days.as_f64()) => {
            duration(days.as_f64())
        }
        DataRef::DateTime(days) => match days.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, milli) => {
                format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
            }
        },
    };
    Cell { text, is_native: true }
}
