//! Tab, CSV and Merge files as rows of cells.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use super::Cell;
use super::row::{LONGEST_ROW_BYTES, Row, Rows, SAMPLE_ROWS, Sampled, is_empty, usual_width};
use crate::import::Result;
use crate::import::options::{Format, Options};
use crate::import::values::{DecimalMark, Number};

const SAMPLE_BYTES: u64 = 4 << 20;
/// Where several fit, the first wins: a comma may be a decimal mark.
const DELIMITERS: [(u8, &str); 4] = [(b'\t', "tabs"), (b';', "semicolons"), (b',', "commas"), (b'|', "bars")];

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    delimiter: u8,
    has_quotes: bool,
    /// Whether a blank follows every delimiter, and so is no part of the values.
    is_padded: bool,
    /// A return or a line feed that, on its own, ends no row and is a line break in a value.
    inner_break: Option<u8>,
}

impl Dialect {
    const TABS: Self = Self { delimiter: b'\t', has_quotes: false, is_padded: false, inner_break: None };

    pub fn usual_mark(self) -> Option<DecimalMark> {
        match self.delimiter {
            b';' => Some(DecimalMark::Comma),
            b',' => Some(DecimalMark::Point),
            _ => None,
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match DELIMITERS.iter().find(|(known, _)| *known == self.delimiter) {
            Some((b'\t', _)) if self.has_quotes => {
                f.write_str("separated by tabs, with quotes (--quotes false if they are text)")
            }
            Some((_, name)) if self.is_padded => write!(f, "separated by {name} and a blank"),
            Some((_, name)) => write!(f, "separated by {name}"),
            None => write!(f, "separated by {:?}", char::from(self.delimiter)),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    /// After a blank at the start, which is dropped if a quote follows.
    Blank,
    Plain,
    Quoted,
    /// After a quote inside quotes: the end, or the first of two.
    Closing,
}

/// The row that is being read. A line ends in a return, a line feed or both.
struct Splitter {
    dialect: Dialect,
    state: State,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    quoted: usize,
    after_return: bool,
    first_line: u64,
    line: u64,
    cells: Vec<Cell>,
}

impl Splitter {
    fn feed(&mut self, mut input: &[u8], rows: Rows) -> Result {
        let Dialect { delimiter, has_quotes, inner_break, .. } = self.dialect;
        while let Some((&byte, rest)) = input.split_first() {
            let is_second_of_pair = std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n';
            match (self.state, byte) {
                // The return before it was not on its own after all.
                (State::Plain, _) if is_second_of_pair => {
                    self.bytes.pop();
                    self.line -= 1;
                    self.end_row(rows)?;
                }
                _ if is_second_of_pair => {}
                (State::Start | State::Blank | State::Plain, _) if Some(byte) == inner_break => {
                    (self.state, self.line) = (State::Plain, self.line + 1);
                    self.bytes.push(b'\n');
                }
                (State::Quoted, b'"') => self.state = State::Closing,
                (State::Quoted, b'\r' | b'\n') => {
                    self.line += 1;
                    self.bytes.push(b'\n');
                }
                (_, b'\r' | b'\n') => self.end_row(rows)?,
                (State::Start, b'"') if has_quotes => (self.state, self.quoted) = (State::Quoted, self.quoted + 1),
                (State::Closing, b'"') => {
                    self.state = State::Quoted;
                    self.bytes.push(b'"');
                }
                (state, _) if state != State::Quoted && byte == delimiter => {
                    self.state = State::Start;
                    self.ends.push(self.bytes.len());
                }
                (State::Closing, b' ') => {}
                (State::Closing, 0) => self.bytes.push(0),
                // Some write a blank after each comma.
                (State::Start, b' ') if has_quotes => {
                    self.state = State::Blank;
                    self.bytes.push(b' ');
                }
                (State::Blank, b'"') => {
                    (self.state, self.quoted) = (State::Quoted, self.quoted + 1);
                    self.bytes.pop();
                }
                (State::Closing, _) => {
                    return Err(format!("line {}: text follows a closing quote; if quotes are ordinary characters here, use --quotes false", self.line).into());
                }
                (state, _) => {
                    let stop = if state == State::Quoted { b'"' } else { delimiter };
                    let run;
                    (run, input) = input.split_at(memchr::memchr3(stop, b'\r', b'\n', input).unwrap_or(input.len()));
                    self.bytes.extend_from_slice(run);
                    self.state = if state == State::Quoted { state } else { State::Plain };
                    continue;
                }
            }
            input = rest;
        }
        if self.bytes.len() + self.ends.len() * size_of::<Cell>() > LONGEST_ROW_BYTES {
            return Err(format!(
                "line {}: the row is longer than {} MB; a quote may be left open",
                self.first_line,
                LONGEST_ROW_BYTES >> 20
            )
            .into());
        }
        Ok(())
    }

    fn end_row(&mut self, rows: Rows) -> Result {
        self.ends.push(self.bytes.len());
        self.cells.resize_with(self.ends.len(), Cell::default);
        // A return inside a value is exported as a vertical tab.
        self.bytes.iter_mut().filter(|byte| **byte == 0x0b).for_each(|byte| *byte = b'\n');
        let (text, mut start) = (str::from_utf8(&self.bytes)?, 0);
        for (cell, end) in self.cells.iter_mut().zip(&self.ends) {
            text[start..*end].clone_into(&mut cell.text);
            start = *end;
            if self.dialect.is_padded && cell.text.starts_with(' ') {
                cell.text.remove(0);
            }
        }
        rows(Row {
            number: self.first_line,
            cells: &self.cells,
            quoted: self.quoted,
            may_be_short: false,
            is_heading: false,
        })?;
        self.bytes.clear();
        self.ends.clear();
        self.line += 1;
        (self.state, self.quoted, self.first_line) = (State::Start, 0, self.line);
        Ok(())
    }
}

/// Returns what the user should know.
pub(super) fn read(mut input: impl BufRead, dialect: Dialect, rows: Rows) -> Result<Vec<String>> {
    let (bytes, ends, cells) = Default::default();
    let mut splitter = Splitter {
        dialect,
        state: State::Start,
        bytes,
        ends,
        quoted: 0,
        after_return: false,
        first_line: 1,
        line: 1,
        cells,
    };
    loop {
        let buffer = input.fill_buf().map_err(|error| format!("after line {}: {error}", splitter.line - 1))?;
        let length = buffer.len();
        if length == 0 {
            break;
        }
        splitter.feed(buffer, rows)?;
        input.consume(length);
    }
    // Some DOS programs end a file with Ctrl-Z.
    splitter.bytes.pop_if(|last| *last == 0x1a);
    match splitter.state {
        State::Quoted => Err(format!(
            "line {}: the file ends inside quotes, so it is cut off or a quote is left open",
            splitter.first_line
        )
        .into()),
        _ if splitter.bytes.iter().all(|byte| *byte == 0) && splitter.ends.is_empty() => Ok(Vec::new()),
        _ => splitter.end_row(rows).map(|()| {
            vec![
                "The last line has no line end, which FileMaker always writes. Check that the file is whole."
                    .to_owned(),
            ]
        }),
    }
}

/// The first rows that are not blank, as far as they can be read.
fn sample(text: &[u8], dialect: Dialect) -> Vec<Sampled> {
    // An error ends the sample, and is met again by the real reading.
    Sampled::first(|rows| read(text, dialect, rows)).0
}

/// `open` gives the text from its start.
pub(super) fn guess<R: BufRead>(
    open: impl Fn() -> Result<R>,
    path: &Path,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<(Dialect, Vec<Sampled>)> {
    let mut text = Vec::new();
    if let Err(error) = open()?.take(SAMPLE_BYTES).read_to_end(&mut text) {
        let count = |end: u8| text.iter().filter(|byte| **byte == end).count();
        return Err(format!("line {}: {error}", 1 + count(b'\r').max(count(b'\n'))).into());
    }
    let is_named_tab = path
        .extension()
        .is_some_and(|extension| ["tab", "tsv"].iter().any(|known| extension.eq_ignore_ascii_case(known)));
    let dialect = |delimiter| Dialect {
        delimiter,
        has_quotes: options.quotes.unwrap_or_else(|| delimiter != b'\t' || has_quoted_tab_values(&text)),
        ..Dialect::TABS
    };
    let lines = sample(&text, Dialect::TABS).len();
    // How many rows have the usual width, if that is more than one value.
    let fit = |delimiter: &u8| {
        let rows = sample(&text, dialect(*delimiter));
        let width = usual_width(&rows);
        let fitting = rows.iter().filter(|row| width > 1 && row.cells.len() == width).count();
        if 2 * fitting >= rows.len() || *delimiter == b'\t' && fitting > 0 { fitting } else { 0 }
    };
    let quoted = |delimiter: &u8| sample(&text, dialect(*delimiter)).iter().map(|row| row.quoted).sum::<usize>();
    let best = DELIMITERS.iter().rev().map(|(delimiter, _)| *delimiter).max_by_key(|each| (fit(each), quoted(each)));
    let best = best.filter(|best| fit(best) > 0);
    // One column of a tab export may have a comma on every line, as names and decimals do.
    let is_one_column = |delimiter: u8| {
        let rows = sample(&text, dialect(delimiter));
        let is_prose = |row: &&Sampled| row.cells.iter().skip(1).any(|cell| cell.text.starts_with(' '));
        let is_number = |row: &Sampled| {
            let texts: Vec<_> = row.cells.iter().map(|cell| cell.text.trim()).collect();
            Number::read(&texts.join(","), DecimalMark::Comma)
                .or(Number::read(&texts.join(","), DecimalMark::Point))
                .is_some()
        };
        let width = usual_width(&rows);
        rows.iter().all(|row| row.quoted == 0)
            && (rows.iter().skip(rows.len() / 2).any(|row| row.cells.len() != width)
                || 2 * rows.iter().filter(is_prose).count() > rows.len()
                || delimiter == b',' && rows.iter().all(is_number))
    };
    let delimiter = match (options.delimiter, options.format) {
        (Some(given), _) => given,
        (_, Some(Format::Tab)) => b'\t',
        _ if is_named_tab && fit(&b'\t') > 0 => b'\t',
        _ if is_named_tab && let Some(other) = best.filter(|best| is_one_column(*best)) => {
            let other = char::from(other);
            notes.push(format!("It has no tabs, and is read as one column (--delimiter '{other}' splits it)."));
            b'\t'
        }
        _ => best.unwrap_or(
            if text.trim_ascii_start().starts_with(b"\"") || !is_named_tab && lines > 0 && text.contains(&b'"') {
                b','
            } else {
                b'\t'
            },
        ),
    };
    let mut dialect = dialect(delimiter);
    if options.skip_last == 0 && has_mixed_line_ends(path)? {
        dialect.inner_break = inner_break(open, dialect, options, notes)?;
    }
    let mut rows = sample(&text, dialect);
    if rows.is_empty() {
        read(text.as_slice(), dialect, &mut |_| Ok(()))?;
    } else if options.skip.is_none_or(|titles| titles == 0) {
        rejoin_names(&mut rows, delimiter);
    }
    let is_quoted = |cell: &Cell| cell.text.len() > 1 && cell.text.starts_with('"') && cell.text.ends_with('"');
    if let Some(row) = rows.iter().find(|row| row.cells.iter().any(is_quoted))
        && !dialect.has_quotes
        && options.quotes.is_none()
        && !has_filemakers_line_ends(&text)
    {
        notes.push(format!(
            "Quotes around a value, as at line {}, are kept (--quotes true takes them off).",
            row.number
        ));
    }
    let unpadded = |row: &Sampled| row.cells.iter().skip(1).filter(|cell| !cell.text.starts_with(' ')).count();
    let is_padded = delimiter != b'\t'
        && rows.iter().filter(|row| row.quoted == 0 && row.cells.len() > 1).count() > 1
        && rows.iter().all(|row| unpadded(row) <= row.quoted);
    Ok((Dialect { is_padded, ..dialect }, rows))
}

/// A quick look at the bytes, which spares most files the readings of [`inner_break`].
fn has_mixed_line_ends(path: &Path) -> Result<bool> {
    let (mut file, mut returns, mut feeds) = (BufReader::with_capacity(1 << 16, File::open(path)?), 0, 0);
    loop {
        let buffer = file.fill_buf()?;
        let length = buffer.len();
        if length == 0 {
            return Ok(returns > 0 && feeds > 0 && returns != feeds);
        }
        returns += memchr::memchr_iter(b'\r', buffer).count();
        feeds += memchr::memchr_iter(b'\n', buffer).count();
        file.consume(length);
    }
}

/// Every line end ends a row, unless the rows are whole only if one kind does not.
fn inner_break<R: BufRead>(
    open: impl Fn() -> Result<R>,
    dialect: Dialect,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Option<u8>> {
    let size_with = |inner_break| open().map(|input| size(input, Dialect { inner_break, ..dialect }, options));
    let plain = size_with(None)?;
    if plain.is_some_and(|(_, width)| width > 1) {
        return Ok(None);
    }
    let others = [(size_with(Some(b'\n'))?, b'\n', "line feed"), (size_with(Some(b'\r'))?, b'\r', "return")];
    let mut others: Vec<_> = others.into_iter().filter(|(own, ..)| own.is_some_and(|(rows, _)| rows > 1)).collect();
    if plain.is_some() {
        let note = "It has several kinds of line end, and each ends a row. Check that none stood within a value.";
        notes.extend(others.iter().any(|(own, ..)| *own != plain).then(|| note.to_owned()));
        return Ok(None);
    }
    others.sort();
    let Some((_, byte, name)) = others.pop() else { return Ok(None) };
    notes.push(format!(
        "A {name} on its own is read as a line break within a value, since only then are all rows whole."
    ));
    Ok(Some(byte))
}

/// The number of rows and their width, if all those below the titles have the same.
fn size(input: impl BufRead, dialect: Dialect, options: &Options) -> Option<(u64, usize)> {
    let (mut titles, mut rows, mut width) = (options.skip.unwrap_or(0), 0, 1);
    let outcome = read(input, dialect, &mut |Row { cells, .. }| {
        rows += u64::from(!cells.iter().all(is_empty));
        match cells.len() {
            _ if cells.iter().all(is_empty) => {}
            _ if titles > 0 => titles -= 1,
            own if width == 1 => width = own,
            own if own != width => return Err("uneven".into()),
            _ => {}
        }
        Ok(())
    });
    outcome.ok().map(|_| (rows, width))
}

/// A Merge file quotes no name, so the field `City, State` looks like two. The blank shows where it was split.
fn rejoin_names(rows: &mut [Sampled], delimiter: u8) {
    let [header, records @ ..] = rows else { return };
    let mut names: Vec<Cell> = Vec::new();
    for cell in &header.cells {
        match names.last_mut() {
            Some(name) if cell.text.starts_with(' ') => name.text += &format!("{}{}", char::from(delimiter), cell.text),
            _ => names.push(cell.clone()),
        }
    }
    let fits = |record: &Sampled| record.cells.len() == names.len() && record.quoted == names.len();
    if header.quoted == 0 && !records.is_empty() && records.iter().all(fits) {
        header.cells = names;
    }
}

pub(super) fn has_tab_in_each_line(text: &[u8]) -> bool {
    let mut lines = text.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty());
    lines.by_ref().take(2).all(|line| line.contains(&b'\t'))
}

pub(super) fn has_filemakers_line_ends(text: &[u8]) -> bool {
    text.contains(&b'\r') && !text.contains(&b'\n')
}

/// FileMaker's tab files have no quoting. A spreadsheet's have it where a value needs it, and some programs' everywhere.
fn has_quoted_tab_values(text: &[u8]) -> bool {
    // FileMaker's own separators are a sign of its format, and need no quotes.
    let is_filemakers = text.iter().any(|byte| matches!(byte, 0x0b | 0x1d));
    let text = &Vec::from_iter(text.iter().map(|byte| if *byte == 0x0b { b' ' } else { *byte }))[..];
    let dialect = Dialect { has_quotes: true, ..Dialect::TABS };
    let (rows, plain) = (sample(text, dialect), sample(text, Dialect { has_quotes: false, ..dialect }));
    let quoted = || rows.iter().filter(|row| row.quoted > 0);
    let is_needed =
        |row: &Sampled| row.cells.iter().filter(|cell| cell.text.contains(['"', '\n', '\t'])).count() >= row.quoted;
    let is_whole = rows.len() == SAMPLE_ROWS || read(text, dialect, &mut |_| Ok(())).is_ok();
    // An inch mark or a ditto mark must not draw whole rows into one value.
    let swallows_rows =
        rows.len() < plain.len() && plain.iter().all(|row| row.cells.len() == plain[0].cells.len().max(2));
    is_whole
        && !swallows_rows
        && !has_filemakers_line_ends(text)
        && quoted().count() > 0
        && (quoted().any(is_needed) || !is_filemakers && quoted().count() + 1 >= plain.len().max(3))
}
