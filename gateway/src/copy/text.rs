//! Reading the text and CSV formats into a column of text for each field.

use std::borrow::Cow;

use datafusion::arrow::array::ArrayRef;
use fmgate_planner::syntax::ast::{CopyFormat, CopyKind};
use fmgate_planner::values::Encoding;
use fmgate_planner::{Load, Result, checked_size};

use super::column::Column;
use super::stops::Stops;
use super::{Piece, malformed, named_in};

/// The columns, and the line that each row starts on.
pub(super) fn read(piece: &Piece, format: &CopyFormat, load: &Load) -> Result<(Vec<ArrayRef>, Vec<u64>)> {
    let encoding = format.encoding.unwrap_or(load.locale().encoding);
    let decoded = encoding.decode(&piece.bytes).map_err(|error| {
        let mut lines = piece.bytes.split(|byte| *byte == piece.line_end).zip(piece.first_line..);
        let first = lines.find_map(|(bytes, line)| Some(encoding.decode(bytes).err()?.context(load.context(line))));
        first.unwrap_or(error)
    })?;
    match decoded {
        Cow::Borrowed(text) => split(text, piece, format, load),
        Cow::Owned(text) => {
            let converted = Piece { bytes: text.into(), ..*piece };
            split(&Encoding::default().decode(&converted.bytes)?, &converted, format, load)
        }
    }
}

/// `text` is the piece's bytes.
fn split(text: &str, piece: &Piece, format: &CopyFormat, load: &Load) -> Result<(Vec<ArrayRef>, Vec<u64>)> {
    u32::try_from(text.len()).map_err(|_| malformed("a row is longer than 4 GB"))?;
    let names: Vec<_> = load.columns().map(|(name, _)| name.as_str()).collect();
    let never_null = named_in(&format.force_not_null, names.iter().copied())?;
    let null_if_quoted = named_in(&format.force_null, names.iter().copied())?;
    let mut fields = Fields { text, at: 0, line: piece.first_line, line_end: piece.line_end, format };
    if format.header && piece.first_line == 1 && !text.is_empty() {
        fields.header(&names).map_err(|error| error.context(load.context(1)))?;
    }
    let rows = memchr::memchr_iter(piece.line_end, text.as_bytes()).count() + 1;
    let mut builders: Vec<_> = names.iter().map(|_| Column::new(rows.min(text.len() / names.len() + 1))).collect();
    let special = if format.kind == CopyKind::Csv { format.quote } else { b'\\' };
    let (bytes, last) = (text.as_bytes(), names.len() - 1);
    let mut stops = Stops::new(bytes, [format.delimiter, special, b'\n', b'\r'], fields.at);
    let has_plain_quotes = format.kind == CopyKind::Csv && format.escape == format.quote;
    // No field that is cut out here can then be too large.
    let is_small = checked_size(bytes.len() / 2).is_ok();
    let mut lines = Vec::with_capacity(rows);
    while fields.at < text.len() {
        lines.push(fields.line);
        let mut row = || {
            for (place, builder) in builders.iter_mut().enumerate() {
                // Most fields end where they should, at the first byte that means anything.
                let (mut stop, expected) =
                    (stops.next(), if place == last { piece.line_end } else { format.delimiter });
                if is_small && bytes.get(stop) == Some(&expected) {
                    let value = &text[fields.at..stop];
                    builder.push((value != format.null || never_null[place]).then_some(value), text);
                    (fields.at, fields.line) = (stop + 1, fields.line + u64::from(place == last));
                    continue;
                }
                // Most of the others are one pair of quotes around plain text and delimiters.
                if is_small && has_plain_quotes && stop == fields.at && bytes.get(stop) == Some(&special) {
                    stop = std::iter::repeat_with(|| stops.next())
                        .find(|at| bytes.get(*at) != Some(&format.delimiter))
                        .unwrap_or(stop);
                    if bytes.get(stop..stop + 2) == Some(&[special, expected]) {
                        let value = &text[fields.at + 1..stop];
                        builder.push((!null_if_quoted[place] || value != format.null).then_some(value), text);
                        (fields.at, fields.line) = (stops.next() + 1, fields.line + u64::from(place == last));
                        continue;
                    }
                }
                let Field { value, is_plain, is_last } = fields.next()?;
                stops.skip_to(fields.at);
                match value {
                    Some(value)
                        if value != format.null
                            || if is_plain { never_null[place] } else { !null_if_quoted[place] } =>
                    {
                        checked_size(value.len() / 2).map(|_| builder.push(Some(&value), text))?;
                    }
                    _ => builder.push(None, text),
                }
                match (is_last, names.get(place + 1)) {
                    (true, Some(name)) => return Err(malformed(format!("missing data for column \"{name}\""))),
                    (false, None) => return Err(malformed("extra data after last expected column")),
                    _ => {}
                }
            }
            Ok(())
        };
        row().map_err(|error| error.context(load.context(lines[lines.len() - 1])))?;
    }
    Ok((builders.into_iter().map(|builder| builder.finish(&piece.bytes, text)).collect(), lines))
}

struct Fields<'a> {
    text: &'a str,
    at: usize,
    line: u64,
    line_end: u8,
    format: &'a CopyFormat,
}

struct Field<'a> {
    /// `None` if it is the NULL text and has a backslash in it.
    value: Option<Cow<'a, str>>,
    /// Whether it has no quotes and no escapes.
    is_plain: bool,
    is_last: bool,
}

impl<'a> Fields<'a> {
    fn header(&mut self, names: &[&str]) -> Result<()> {
        let (mut expected, mut matches) = (names.iter(), true);
        loop {
            let Field { value, is_last, .. } = self.next()?;
            matches &= expected
                .next()
                .is_some_and(|name| fmgate_storage::Name::from(*name).is(value.as_deref().unwrap_or("")));
            if is_last {
                break;
            }
        }
        if self.format.header_must_match && (!matches || expected.next().is_some()) {
            return Err(malformed(format!("the header line does not name the columns {}", names.join(", "))));
        }
        Ok(())
    }

    #[inline]
    fn next(&mut self) -> Result<Field<'a>> {
        let (bytes, start, delimiter) = (self.text.as_bytes(), self.at, self.format.delimiter);
        let special = if self.format.kind == CopyKind::Csv { self.format.quote } else { b'\\' };
        let is_stop = |byte: &u8| *byte == delimiter || *byte == special || *byte == b'\n' || *byte == b'\r';
        self.at += bytes[self.at..].iter().position(is_stop).unwrap_or(bytes.len() - self.at);
        let is_plain = bytes.get(self.at) != Some(&special);
        let value = match self.format.kind {
            _ if is_plain => Some(self.text[start..self.at].into()),
            CopyKind::Csv => Some(self.quoted(start)?),
            _ => self.escaped(start)?,
        };
        let (length, is_last) = match (&bytes[self.at..], self.line_end) {
            ([], _) => (0, true),
            ([next, ..], _) if *next == delimiter => (1, false),
            ([b'\r', b'\n', ..], b'\n') => (2, true),
            ([next, ..], line_end) if *next == line_end || self.at + 1 == bytes.len() => (1, true),
            _ => {
                return Err(malformed(
                    "a line ends differently from the first, or a value holds a bare return or line feed",
                ));
            }
        };
        self.at += length;
        self.line += u64::from(is_last);
        Ok(Field { value, is_plain, is_last })
    }

    /// The rest of a CSV field, from its first quote on.
    fn quoted(&mut self, start: usize) -> Result<Cow<'a, str>> {
        let (text, bytes, &CopyFormat { quote, escape, delimiter, .. }) =
            (self.text, self.text.as_bytes(), self.format);
        let mut value = Cow::from(&text[start..self.at]);
        let mut append = |part: &'a str| {
            if value.is_empty() {
                value = part.into()
            } else if !part.is_empty() {
                value.to_mut().push_str(part)
            }
        };
        let mut in_quotes = false;
        loop {
            let rest = &bytes[self.at..];
            let stop = match in_quotes {
                true => memchr::memchr3(quote, escape, self.line_end, rest)
                    .ok_or_else(|| malformed("unterminated CSV quoted field"))?,
                false => {
                    rest.iter().position(|byte| [quote, delimiter, b'\n', b'\r'].contains(byte)).unwrap_or(rest.len())
                }
            };
            self.line += u64::from(in_quotes && rest[stop] == self.line_end);
            append(&text[self.at..self.at + stop]);
            self.at += stop;
            match rest[stop..] {
                [first, second, ..] if in_quotes && first == escape && [quote, escape].contains(&second) => {
                    append(&text[self.at + 1..self.at + 2]);
                    self.at += 1;
                }
                [first, ..] if first == quote => in_quotes = !in_quotes,
                _ if in_quotes => append(&text[self.at..=self.at]),
                _ => return Ok(value),
            }
            self.at += 1;
        }
    }

    /// The rest of a text field, from its first backslash on.
    fn escaped(&mut self, start: usize) -> Result<Option<Cow<'a, str>>> {
        let bytes = self.text.as_bytes();
        let mut value = bytes[start..self.at].to_vec();
        while let Some(byte) = bytes.get(self.at).filter(|byte| ![self.format.delimiter, b'\n', b'\r'].contains(byte)) {
            let after = &bytes[self.at + 1..];
            let number = |digits: &[u8], radix: u32, most| {
                let digits = digits.iter().take(most).map_while(|digit| char::from(*digit).to_digit(radix));
                digits.fold((0u8, 0), |(value, count), digit| {
                    (value.wrapping_mul(radix as u8).wrapping_add(digit as u8), count + 1)
                })
            };
            let (meant, length) = match after {
                _ if *byte != b'\\' => (*byte, 0),
                [] => (*byte, 0),
                [b'.', ..] => return Err(malformed("an end-of-copy marker is in the middle of the data")),
                [b'0'..=b'7', ..] => number(after, 8, 3),
                [b'x', digits @ ..] if let (value, count @ 1..) = number(digits, 16, 2) => (value, count + 1),
                [letter, ..] => (
                    b"bfnrtv"
                        .iter()
                        .position(|known| known == letter)
                        .map_or(*letter, |place| b"\x08\x0c\n\r\t\x0b"[place]),
                    1,
                ),
            };
            self.line += u64::from(length == 1 && after[0] == self.line_end);
            value.push(meant);
            self.at += 1 + length;
        }
        (bytes[start..self.at] != *self.format.null.as_bytes())
            .then(|| Ok(Encoding::default().decode(&value)?.into_owned().into()))
            .transpose()
    }
}
