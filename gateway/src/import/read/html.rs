//! The first table of a web page as rows of cells. FileMaker exports one as "HTML Table".

use std::cell::Cell as Shared;
use std::io::{self, Read};

use html5gum::{DefaultEmitter, IoReader, StartTag, Token, Tokenizer};

use super::row::{LONGEST_ROW_BYTES, MOST_COLUMNS, Row, Rows};
use super::{Cell, NEXT_REPETITION, Tally};
use crate::import::Result;

/// Whether text that starts so is a page, or a table alone.
pub(super) fn is_page(start: &[u8]) -> bool {
    let start = String::from_utf8_lossy(start).to_lowercase();
    let mut tags = start.split('<').skip(1).filter(|tag| !tag.starts_with('?') && !tag.starts_with("!--"));
    let is_html = |tag: &str| {
        let name = tag.trim_start_matches("!doctype").trim_start().split(|c: char| !c.is_alphanumeric()).next();
        ["html", "head", "meta", "body", "table"].contains(&name.unwrap_or(""))
    };
    start.starts_with('<') && tags.next().is_some_and(is_html)
}

/// The elements that are usual in and around a table's cells.
const ELEMENTS: &str = "a abbr b big blockquote br caption center code col colgroup div em font h1 h2 h3 h4 h5 h6 hr i \
    img input label li nobr o:p ol p pre s script small span strike strong style sub sup table tbody td tfoot th thead tr \
    tt u ul wbr";

/// Whether it is more likely a value's text, such as `<ann@example.com>` or that of `a<b and c>d`.
fn may_be_text(tag: &StartTag<()>) -> bool {
    !ELEMENTS.split(' ').any(|known| known.as_bytes() == tag.name.as_slice())
        || tag.name.len() == 1 && tag.attributes.values().any(|value| value.is_empty())
}

/// Whether it has run on into the next tag, which may have ended the cell.
fn is_unclosed(tag: &StartTag<()>) -> bool {
    tag.name.contains(&b'<') || tag.attributes.keys().any(|name| name.contains(&b'<'))
}

/// The tokenizer holds a whole token, so a row's bytes are counted on their way to it.
struct Limited<'a, R>(R, &'a Shared<usize>);

impl<R: Read> Read for Limited<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(out)?;
        self.1.set(self.1.get() + count);
        if self.1.get() > LONGEST_ROW_BYTES {
            return Err(io::Error::other(format!("a row is longer than {} MB", LONGEST_ROW_BYTES >> 20)));
        }
        Ok(count)
    }
}

#[derive(Default)]
struct Table {
    rows: u64,
    cells: Vec<Cell>,
    has_data_cell: bool,
    /// The text of the open cell, and how many columns it spans.
    open: Option<(String, usize)>,
    /// The cells that have begun in a table within that cell.
    inner_cells: usize,
    /// For each column, the last row that a cell from above reaches.
    spanned: Vec<u64>,
}

impl Table {
    fn begin_cell(&mut self, tag: &StartTag<()>) -> Result {
        self.end_cell();
        while self.spanned.get(self.cells.len()).is_some_and(|last| *last > self.rows) {
            self.cells.push(Cell::default());
        }
        let span = |name: &[u8]| str::from_utf8(tag.attributes.get(name)?).ok()?.trim().parse::<u16>().ok();
        let [columns, rows] = [b"colspan", b"rowspan"].map(|name| span(name).unwrap_or(1).max(1));
        let end = self.cells.len() + usize::from(columns);
        if end > MOST_COLUMNS {
            return Err(format!("row {} has more than {MOST_COLUMNS} columns", self.rows + 1).into());
        }
        self.spanned.resize(self.spanned.len().max(end), 0);
        self.spanned[self.cells.len()..end].fill(self.rows + u64::from(rows));
        self.has_data_cell |= tag.name.as_slice() == b"td";
        (self.open, self.inner_cells) = (Some((String::new(), columns.into())), 0);
        Ok(())
    }

    fn push(&mut self, text: &str) {
        if let Some((own, _)) = &mut self.open {
            own.push_str(text);
        }
    }

    fn end_cell(&mut self) {
        let Some((text, columns)) = self.open.take() else { return };
        let repetitions: Vec<_> = text.split(NEXT_REPETITION).map(shown).collect();
        self.cells.push(Cell { text: repetitions.join(NEXT_REPETITION.encode_utf8(&mut [0; 4])), is_native: false });
        self.cells.resize(self.cells.len() + columns - 1, Cell::default());
    }

    fn end_row(&mut self, rows: Rows) -> Result {
        self.end_cell();
        if !self.cells.is_empty() {
            self.rows += 1;
            let is_heading = !std::mem::take(&mut self.has_data_cell);
            rows(Row { number: self.rows, cells: &self.cells, quoted: 0, may_be_short: true, is_heading })?;
            self.cells.clear();
        }
        Ok(())
    }
}

/// Stands for `<BR>` until the line ends of the page's own text have gone.
const BREAK: &str = "\u{b}";

/// A line end that only lays out the page's text, at a value's edge or before an indent, is no line break. A lone
/// `<BR>` or `&nbsp;` only keeps a cell's border.
fn shown(text: &str) -> String {
    let line = |line: &str| {
        if !line.contains('\n') {
            return line.to_owned();
        }
        let mut joined = String::new();
        for part in line.trim_ascii().split('\n') {
            joined.extend((!joined.is_empty()).then_some(if part.starts_with([' ', '\t']) { ' ' } else { '\n' }));
            joined.push_str(part.trim_ascii_start());
        }
        joined
    };
    if text.trim().is_empty() {
        return String::new();
    }
    text.replace("\r\n", BREAK).split(['\u{b}', '\r']).map(line).collect::<Vec<_>>().join("\n")
}

/// Returns what the user should know.
pub(super) fn read(input: impl Read, rows: Rows) -> Result<Vec<String>> {
    let (row_bytes, mut emitter) = (Shared::new(0), DefaultEmitter::default());
    emitter.naively_switch_states(true);
    let (mut table, mut depth, mut others, mut is_done, mut is_code) = (Table::default(), 0usize, 0, false, false);
    let (mut doubtful_tags, mut unreadable) = (Tally::default(), Tally::default());
    for token in Tokenizer::new_with_emitter(IoReader::new(Limited(input, &row_bytes)), emitter) {
        let token = token.map_err(|error| format!("after row {}: {error}", table.rows))?;
        let place = || format!("row {}", table.rows + 1);
        match &token {
            _ if table.open.is_none() || is_code => {}
            Token::StartTag(tag) if may_be_text(tag) && is_unclosed(tag) => {
                return Err(
                    format!("{}: a value has a < that hides the markup behind it. Write it as &lt;", place()).into()
                );
            }
            Token::StartTag(tag) if may_be_text(tag) => doubtful_tags.add(place),
            Token::String(text) if str::from_utf8(text)?.contains(char::REPLACEMENT_CHARACTER) => unreadable.add(place),
            _ => {}
        }
        match token {
            Token::StartTag(tag) if is_done => {
                others += usize::from(tag.name.as_slice() == b"table");
                row_bytes.set(0);
            }
            _ if is_done => {}
            Token::StartTag(tag) => match (tag.name.as_slice(), depth) {
                (b"table", _) => depth += 1,
                (b"script" | b"style", _) => is_code = true,
                (b"tr", 1) => {
                    table.end_row(rows)?;
                    row_bytes.set(0);
                }
                (b"td" | b"th", 1) => table.begin_cell(&tag)?,
                // A table within a cell lists a field's repetitions.
                (b"td" | b"th", 2..) => {
                    table.inner_cells += 1;
                    if table.inner_cells > 1 {
                        table.push(NEXT_REPETITION.encode_utf8(&mut [0; 4]));
                    }
                }
                (b"br", _) => table.push(BREAK),
                (b"p" | b"div" | b"li", _) if table.open.as_ref().is_some_and(|(text, _)| !text.trim().is_empty()) => {
                    table.push(BREAK);
                }
                _ => {}
            },
            Token::EndTag(tag) => match (tag.name.as_slice(), depth) {
                (b"script" | b"style", _) => is_code = false,
                (b"td" | b"th", 1) => table.end_cell(),
                (b"tr", 1) => table.end_row(rows)?,
                (b"table", 1) => {
                    table.end_row(rows)?;
                    (depth, is_done) = (0, table.rows > 0);
                }
                (b"table", 2..) => depth -= 1,
                _ => {}
            },
            Token::String(text) if !is_code => table.push(str::from_utf8(&text)?),
            _ => {}
        }
    }
    let notes = [
        doubtful_tags.note("Texts between < and > that were left out as markup"),
        unreadable.note("Values with \u{fffd} in place of a character that the page does not spell validly"),
        (others > 0).then(|| format!("Further tables that were not read: {others}.")),
    ];
    match (is_done, depth) {
        (true, _) => Ok(notes.into_iter().flatten().collect()),
        (false, 0) => Err("it is an HTML page that has no table".into()),
        (false, _) => {
            Err(format!("after row {}: the file ends inside its HTML table, so it is cut off", table.rows).into())
        }
    }
}
