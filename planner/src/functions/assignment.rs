//! Fitting a value to a declared type: a column's, or a cast's.

use datafusion::arrow::array::{Array, AsArray};

use super::Kernel;
use super::size::checked_size;
use super::text::offset;
use crate::error::SqlState;
use crate::types::Type;
use crate::values::calendar::{Time, Timestamp};
use crate::values::{Decimal, excerpt};

/// The most characters in a text column that declares no length, in FileMaker's dialect.
pub(crate) const DEFAULT_TEXT_LENGTH: u32 = 1_000_000;

/// Text for the named column of this length. Empty text is stored as NULL; only blanks may be cut.
pub(crate) const STORE_TEXT: Kernel = Kernel::partial("store text", |args| {
    let fits = |bytes: u32, length: i64| (1..=length).contains(&bytes.into()) && checked_size(bytes as usize).is_ok();
    // A view starts with its length in bytes, which is at least that in characters.
    if let (Some(texts), Some(length)) = (args.arrays[0].as_string_view_opt(), args.values::<i64>(1)?.get(0))
        && !matches!(args.returns, Type::Char(_))
        && texts.views().iter().enumerate().all(|(row, view)| fits(*view as u32, length) || texts.is_null(row))
    {
        return args.expanded(0);
    }
    args.map3(|text: &str, length: i64, column: &str| {
        let text = if matches!(args.returns, Type::Char(_)) { text.trim_end_matches(' ') } else { text };
        let (kept, excess) = text.split_at(if text.len() as i64 <= length { text.len() } else { offset(text, length) });
        if excess.bytes().any(|byte| byte != b' ') {
            let message = format!("value too long for column \"{column}\" of type {}({length})", args.returns);
            return Err(SqlState::StringTooLong
                .error(message)
                .with_detail(format!("The value is \"{}\".", excerpt(text)))
                .fm(511));
        }
        checked_size(kept.len())?;
        Ok((!kept.is_empty()).then(|| kept.to_owned()))
    })
});

/// PostgreSQL's cast to VARCHAR(n) or CHAR(n), which cuts.
pub(crate) const CUT_TEXT: Kernel = Kernel::total("cut text", |args| {
    args.map2(|text: &str, length| {
        let kept = &text[..offset(text, length)];
        Ok(if matches!(args.returns, Type::Char(_)) { kept.trim_end_matches(' ') } else { kept }.to_owned())
    })
});

/// A `char(n)` with its blanks.
pub(crate) const PAD_TEXT: Kernel = Kernel::total("pad text", |args| {
    args.map2(|text: &str, length: i64| {
        let missing = (length as usize).saturating_sub(text.chars().count());
        super::size::checked_size(text.len() + missing).map(|_| text.to_owned() + &" ".repeat(missing))
    })
});

/// A number for the named integer column. In `filemaker` a fraction is refused, because FileMaker would have kept it.
pub(crate) const REQUIRE_WHOLE: Kernel = Kernel::partial("require whole", |args| {
    let refuse = |value: &dyn std::fmt::Display, column: &str| {
        let error = SqlState::NumericOutOfRange
            .error(format!("column \"{column}\" holds whole numbers, and {value} is not one"));
        error.hint("Round the value, or declare the column as DECIMAL.").fm(502)
    };
    match args.returns.is_float() {
        true => {
            args.map2(|value: f64, column| if value.fract() == 0.0 { Ok(value) } else { Err(refuse(&value, column)) })
        }
        false => args.map2(
            |value: Decimal, column| if value.is_whole() { Ok(value) } else { Err(refuse(&value.trimmed(), column)) },
        ),
    }
});

/// Rounds a time or timestamp to this many fraction digits.
pub(crate) const ROUND_FRACTION: Kernel = Kernel::total("round fraction", |args| {
    let unit = |digits: i64| 10i64.pow(6 - digits as u32);
    let round = |micros: i64, digits| (micros + unit(digits) / 2) / unit(digits) * unit(digits);
    match args.returns {
        Type::Time => args.map2(|time: Time, digits| Time::new(round(time.0, digits))),
        _ => args.map2(|timestamp: Timestamp, digits| timestamp.rounded(unit(digits))),
    }
});

/// The value of a scalar subquery, given how many rows it had.
pub(crate) const ONLY_ROW: Kernel = Kernel::partial("only row", |args| {
    let counts = args.values::<i64>(1)?;
    if (0..args.rows).any(|row| counts.get(row).is_some_and(|count| count > 1)) {
        let message = "more than one row returned by a subquery used as an expression";
        return Err(SqlState::CardinalityViolation.error(message).fm(8303));
    }
    args.expanded(0)
});

/// The first argument that is not NULL.
pub(crate) const COALESCE: Kernel = Kernel::total("coalesce", |args| {
    use datafusion::arrow::compute::{is_not_null, kernels::zip::zip};
    (1..args.arrays.len()).try_fold(args.expanded(0)?, |found, next| match found.null_count() {
        0 => Ok(found),
        _ => Ok(zip(&is_not_null(&found)?, &found, &args.expanded(next)?)?),
    })
});
