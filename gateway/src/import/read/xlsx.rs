//! One sheet of a workbook as rows of cells.

use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

use calamine::{DataRef, Reader, SheetVisible, Xlsx};

use super::Cell;
use super::grid::{Row, Rows, SAMPLE_ROWS, Sampled};
use crate::import::Result;
use crate::import::values::Time;

/// Excel's own limit.
const MOST_COLUMNS: u32 = 16_384;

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
        let mut sample = Vec::new();
        let read = read_sheet(&mut workbook, name, &mut |row| {
            sample.extend(Sampled::of(&row));
            if sample.len() < SAMPLE_ROWS { Ok(()) } else { Err("enough".into()) }
        });
        if sample.len() < SAMPLE_ROWS && filled.is_empty() {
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

pub(super) fn read(file: impl Read + Seek, sheet: &str, rows: Rows) -> Result<Vec<String>> {
    read_sheet(&mut open(file)?, sheet, rows).map(|()| Vec::new())
}

fn read_sheet(workbook: &mut Xlsx<impl Read + Seek>, sheet: &str, rows: Rows) -> Result {
    let (mut reader, mut cells, mut current) = (workbook.worksheet_cells_reader(sheet)?, Vec::new(), 0);
    loop {
        let next = reader.next_cell().map_err(|error| format!("after row {}: {error}", u64::from(current) + 1))?;
        if !cells.is_empty() && next.as_ref().is_none_or(|next| next.get_position().0 != current) {
            rows(Row { number: u64::from(current) + 1, cells: &cells, quoted: 0, may_be_short: true })?;
            cells.clear();
        }
        let Some(next) = next else { return Ok(()) };
        let ((row, column), cell) = (next.get_position(), cell(next.get_value()));
        current = row;
        if column >= MOST_COLUMNS {
            return Err(format!("row {} has a cell beyond the last column", u64::from(row) + 1).into());
        } else if !cell.text.is_empty() {
            cells.resize(cells.len().max(column as usize + 1), Cell::default());
            cells[column as usize] = cell;
        }
    }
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
        // A spreadsheet keeps 15 digits. What a fraction has beyond them is the noise of its arithmetic.
        DataRef::Float(number) if number.fract() != 0.0 => {
            format!("{number:.14e}").parse().unwrap_or(*number).to_string()
        }
        DataRef::Float(whole) => whole.to_string(),
        DataRef::DateTime(days) if days.is_duration() || !(1.0..3e6).contains(&days.as_f64()) => {
            Time((days.as_f64().clamp(-1e7, 1e7) * 86_400_000.0).round() as i64 * 1000).to_string()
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
