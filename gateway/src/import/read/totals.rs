//! Noticing a row of totals at the end of a table.

use super::row::is_empty;
use super::{Cell, Place};

const LABELS: &str = "total totals subtotal sum summe gesamt gesamtsumme gesamtergebnis totale totaal totalt totaux suma \
    somme итого всего 合計 合计 総計 总计 總計 합계";
/// A remark or two may follow the totals.
const MOST_ROWS_AFTER: u64 = 2;

#[derive(Default)]
pub(super) struct Totals {
    rows: u64,
    /// For each column, of its plain numbers.
    sums: Vec<f64>,
    filled_above: usize,
    /// The last row that looked like totals, and how many rows there were with it.
    last: Option<(Place, u64)>,
}

fn is_label(text: &str) -> bool {
    let text = text.trim_matches([' ', ':']);
    let is_known = |word: &str| {
        word.starts_with(|first: char| !first.is_ascii() || "tsgTSG".contains(first))
            && LABELS.split(' ').any(|label| label.len() == word.len() && word.to_lowercase() == label)
    };
    text.len() <= 24 && text.split(' ').take(2).any(is_known)
}

impl Totals {
    pub fn see(&mut self, place: Place, cells: &[Cell]) {
        let mut is_totals = cells.iter().find(|cell| !is_empty(cell)).is_some_and(|cell| is_label(&cell.text));
        let filled = cells.iter().filter(|cell| !cell.text.is_empty()).count();
        self.sums.resize(self.sums.len().max(cells.len()), 0.0);
        for (cell, sum) in cells.iter().zip(&mut self.sums) {
            let is_digit = cell.text.as_bytes().last().is_some_and(u8::is_ascii_digit);
            let number = if is_digit { cell.text.parse().unwrap_or(0.0) } else { 0.0 };
            let is_sum = number != 0.0 && (number - *sum).abs() <= 1e-9 * sum.abs();
            is_totals |= is_sum && self.rows > 1 && filled < self.filled_above;
            *sum += number;
        }
        self.filled_above = filled;
        self.rows += 1;
        if is_totals && self.rows > 1 {
            self.last = Some((place, self.rows));
        }
    }

    pub fn note(&self) -> Option<String> {
        let (place, rows) = self.last.filter(|(_, rows)| self.rows - rows <= MOST_ROWS_AFTER)?;
        let count = self.rows - rows + 1;
        Some(format!(
            "What looks like a row of totals, at {place}, is read as a record (--skip-last {count} leaves it out)."
        ))
    }
}
