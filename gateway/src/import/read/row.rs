//! A row of cells, as each format without field definitions gives it.

use super::Cell;
use crate::import::Result;

pub(super) const SAMPLE_ROWS: usize = 200;
pub(super) const MOST_COLUMNS: usize = 10_000;
/// A quote or a tag that is never closed must not draw the whole file into memory.
pub(super) const LONGEST_ROW_BYTES: usize = 64 << 20;

pub(super) struct Row<'a> {
    pub number: u64,
    pub cells: &'a [Cell],
    /// How many of them stood in quotes.
    pub quoted: usize,
    /// Whether the format leaves out empty cells at the end.
    pub may_be_short: bool,
    /// Whether the format marks it as one.
    pub is_heading: bool,
}

pub(super) type Rows<'a> = &'a mut dyn FnMut(Row) -> Result;

/// One of a file's first rows, from which its shape is guessed.
#[derive(Clone)]
pub(super) struct Sampled {
    pub number: u64,
    pub cells: Vec<Cell>,
    pub quoted: usize,
    pub may_be_short: bool,
    pub is_heading: bool,
}

pub(super) fn is_empty(cell: &Cell) -> bool {
    cell.text.chars().all(|letter| letter.is_whitespace() || letter == '\0')
}

impl Sampled {
    /// The first rows that are not blank, and the error that ended them early.
    pub fn first(read: impl FnOnce(Rows) -> Result<Vec<String>>) -> (Vec<Self>, Result) {
        let mut sample = Vec::new();
        let outcome = read(&mut |Row { number, cells, quoted, may_be_short, is_heading }| {
            if !cells.iter().all(is_empty) {
                sample.push(Self { number, cells: cells.to_vec(), quoted, may_be_short, is_heading });
            }
            if sample.len() < SAMPLE_ROWS { Ok(()) } else { Err("enough".into()) }
        });
        let outcome = if sample.len() < SAMPLE_ROWS { outcome.map(drop) } else { Ok(()) };
        (sample, outcome)
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !is_empty(cell)).count()
    }

    /// Its start, for a message.
    pub fn excerpt(&self) -> String {
        let texts: Vec<_> = self.cells.iter().filter(|cell| !is_empty(cell)).map(|cell| cell.text.trim()).collect();
        format!("{:?}", texts.join(", ").chars().take(60).collect::<String>())
    }
}

pub(super) fn usual_width(rows: &[Sampled]) -> usize {
    let widths = || rows.iter().map(|row| row.cells.len());
    widths().max_by_key(|width| (widths().filter(|other| other == width).count(), *width)).unwrap_or(0)
}
