//! Single values: their arithmetic, and their forms as text.

pub(crate) mod array_text;
pub(crate) mod bytea;
pub(crate) mod calendar;
mod decimal;
mod encoding;
pub(crate) mod interval;
mod interval_style;
pub(crate) mod interval_text;
pub(crate) mod letter_case;
pub(crate) mod number;
pub(crate) mod regexp;
mod temporal_fields;
mod temporal_postgres;
pub(crate) mod temporal_text;
mod text_writer;
mod zone;

pub use decimal::Decimal;
pub(crate) use decimal::{Digits, Rounding, type_holding};
pub use encoding::Encoding;
pub use interval_style::IntervalStyle;
pub use text_writer::{Styles, TextWriter};
pub use zone::{Posix, Region, Zone};

use crate::error::{SqlError, SqlState};
use crate::types::Type;

pub(crate) fn invalid_text(ty: Type, text: &str) -> SqlError {
    let state = if ty.is_temporal() { SqlState::InvalidDatetimeFormat } else { SqlState::InvalidTextRepresentation };
    let error = state.error(format!("invalid input syntax for type {ty}: \"{}\"", excerpt(text)));
    match ty {
        Type::Date => error.fm(500),
        _ if ty.is_temporal() => error.fm(501),
        _ if ty.is_numeric() => error.fm(502),
        _ => error,
    }
}

pub(crate) fn out_of_range(ty: Type) -> SqlError {
    let state = if ty.is_temporal() { SqlState::DatetimeOverflow } else { SqlState::NumericOutOfRange };
    state.error(format!("{ty} out of range")).fm(14)
}

pub(crate) fn division_by_zero() -> SqlError {
    SqlState::DivisionByZero.error("division by zero").fm(15)
}

/// The white space that PostgreSQL's readers pass over, which is ASCII's alone.
pub(crate) fn is_blank(character: char) -> bool {
    matches!(character, ' ' | '\t'..='\r')
}

/// The start of a value, for a message.
pub(crate) fn excerpt(text: &str) -> std::borrow::Cow<'_, str> {
    text.char_indices().nth(200).map_or(text.into(), |(end, _)| format!("{}...", &text[..end]).into())
}

/// A truth value in one of PostgreSQL's spellings or any unambiguous start of one.
pub fn parse_bool(text: &str) -> Option<bool> {
    let text = text.trim().to_ascii_lowercase();
    let spellings = [
        ("true", true),
        ("yes", true),
        ("on", true),
        ("1", true),
        ("false", false),
        ("no", false),
        ("off", false),
        ("0", false),
    ];
    spellings
        .into_iter()
        .find(|(word, _)| !text.is_empty() && text != "o" && word.starts_with(&text))
        .map(|(_, value)| value)
}
