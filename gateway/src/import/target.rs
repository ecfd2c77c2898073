//! A column's type on the server, and a value as it is sent to one.

use std::fmt::{self, Write};

use super::read::Description;
use super::values::{DateOrder, Dated, DecimalMark, Kind, LineBreak, Number, Time, in_western_form};

/// What the server allows in a text column that declares no length, and the most that one can declare.
pub(super) const DEFAULT_TEXT_LENGTH: usize = 1_000_000;
pub(super) const LONGEST_TEXT: usize = 10_485_760;
/// The digits that a double keeps.
const DOUBLE_DIGITS: usize = 15;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Target {
    Text(Option<usize>),
    Integer,
    Decimal {
        precision: usize,
        scale: usize,
    },
    Double,
    Date,
    Time,
    Interval,
    Timestamp,
    /// Any other type of an existing column. The server reads the text.
    Other(String),
}

/// How a column's ambiguous values are read.
#[derive(Debug, Clone, Copy)]
pub(super) struct Conventions {
    pub mark: DecimalMark,
    /// Whether a number that only the other mark can read is taken too, as when the files differ.
    pub allows_other_mark: bool,
    pub order: DateOrder,
    /// Whether a file that declares an order is read in that one, as when the files differ.
    pub allows_other_order: bool,
    /// Whether `14.05` is a time.
    pub has_dotted_times: bool,
    pub line_break: LineBreak,
}

impl Conventions {
    /// Those for one of the files.
    pub fn in_file(self, file: &Description) -> Self {
        let order = file.date_order.filter(|_| self.allows_other_order).unwrap_or(self.order);
        Self { order, has_dotted_times: file.has_dotted_times, ..self }
    }
}

/// Why a value is not stored as it is.
pub(super) enum Misfit {
    /// It is no value of the column's kind.
    Dirty,
    /// It is one, and the existing column would change it.
    TooFine,
}

impl Target {
    /// From a row of `information_schema.columns`, and `format_type`.
    pub fn of_existing(name: &str, precision: Option<usize>, scale: Option<usize>) -> Self {
        match (name, precision.zip(scale)) {
            ("text" | "varchar" | "bpchar", _) => Self::Text(None),
            ("int2" | "int4" | "int8", _) => Self::Integer,
            ("numeric", Some((precision, scale))) => Self::Decimal { precision, scale },
            ("float8", _) => Self::Double,
            ("date", _) => Self::Date,
            ("time", _) => Self::Time,
            ("interval", _) => Self::Interval,
            ("timestamp" | "timestamptz", _) => Self::Timestamp,
            _ => Self::Other(name.to_owned()),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Text(_) | Self::Other(_) => Kind::Text,
            Self::Integer | Self::Decimal { .. } | Self::Double => Kind::Number,
            Self::Date => Kind::Date,
            Self::Time | Self::Interval => Kind::Time,
            Self::Timestamp => Kind::Timestamp,
        }
    }

    /// Appends a value in COPY's text format. Nothing is appended for a misfit.
    pub fn write(&self, text: &str, is_native: bool, how: Conventions, out: &mut String) -> Result<(), Misfit> {
        let trimmed = &*if self.kind() == Kind::Text { text.trim().into() } else { in_western_form(text.trim()) };
        let written = match self.kind() {
            Kind::Text if trimmed == "?" && matches!(self, Self::Other(_)) => {
                return Err(Misfit::Dirty);
            }
            Kind::Text => {
                write_text(text, how.line_break, out);
                Ok(())
            }
            _ if trimmed.is_empty() => out.write_str("\\N"),
            Kind::Number => {
                let number = Number::read(trimmed, if is_native { DecimalMark::Point } else { how.mark });
                let number = number
                    .or_else(|| Number::read(trimmed, how.mark.other()).filter(|_| how.allows_other_mark))
                    .ok_or(Misfit::Dirty)?
                    .trimmed();
                let fits = match *self {
                    Self::Decimal { precision, scale } => {
                        number.scale <= scale && number.whole_digits() <= precision - scale
                    }
                    Self::Integer => {
                        number.scale == 0 && (number.whole_digits() <= 18 || number.to_string().parse::<i64>().is_ok())
                    }
                    _ => number.significant_digits() <= DOUBLE_DIGITS,
                };
                if fits { write!(out, "{number}") } else { return Err(Misfit::TooFine) }
            }
            Kind::Time => match Time::read(trimmed)
                .or_else(|| Time::read_dotted(trimmed, how.has_dotted_times))
                .ok_or(Misfit::Dirty)?
            {
                time if time.is_of_day() || *self == Self::Interval => write!(out, "{time}"),
                _ => return Err(Misfit::TooFine),
            },
            kind => {
                let dated = Dated::read(trimmed).ok_or(Misfit::Dirty)?;
                match (dated.date(how.order).ok_or(Misfit::Dirty)?, dated.time.filter(|time| time.0 != 0)) {
                    (date, None) => write!(out, "{date}"),
                    (date, Some(time)) if kind == Kind::Timestamp => write!(out, "{date} {time}"),
                    _ => return Err(Misfit::Dirty),
                }
            }
        };
        written.map_err(|_| Misfit::Dirty)
    }
}

/// Appends text in COPY's text format, or NULL if it is empty.
pub(super) fn write_text(text: &str, line_break: LineBreak, out: &mut String) {
    if text.is_empty() {
        return out.push_str("\\N");
    }
    let mut rest = text;
    while let Some(place) = rest.bytes().position(|byte| matches!(byte, b'\\' | b'\t' | b'\n' | b'\r' | 0)) {
        out.push_str(&rest[..place]);
        out.push_str(match rest.as_bytes()[place] {
            b'\t' => "\\t",
            b'\n' if line_break == LineBreak::Lf => "\\n",
            b'\n' | b'\r' => "\\r",
            0 => "\\\\0",
            _ => "\\\\",
        });
        rest = &rest[place + 1..];
    }
    out.push_str(rest);
}

/// As it is declared.
impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Text(Some(length)) => return write!(f, "VARCHAR({length})"),
            Self::Decimal { precision, scale } => return write!(f, "DECIMAL({precision},{scale})"),
            Self::Text(None) => "VARCHAR",
            Self::Integer => "INT",
            Self::Double => "NUMERIC",
            Self::Date => "DATE",
            Self::Time => "TIME",
            Self::Interval => "INTERVAL",
            Self::Timestamp => "TIMESTAMP",
            Self::Other(name) => name,
        })
    }
}
