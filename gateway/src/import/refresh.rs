//! Whether a file's values fit a column that exists. It is widened if need be, and never emptied for want of room.

use super::Result;
use super::kinds::{self, DIRTY_ONE_IN, MOST_DIGITS, kind_of};
use super::options::Options;
use super::survey::Column;
use super::target::{Conventions, Target};
use super::values::{DateOrder, DecimalMark, Kind};

/// So many added values, of which none fits, are no longer taken for dirty ones.
const FEWEST_OF_ANOTHER_KIND: u64 = 3;

/// An existing column's type, or one that holds both its values and the file's.
pub(super) fn widened(known: &Target, column: &Column, how: Conventions) -> Target {
    let (room, places) = match *known {
        Target::Integer => (18, 0),
        Target::Decimal { precision, scale } => (precision - scale, scale),
        Target::Time if column.times.has_durations => return Target::Interval,
        Target::Date if column.dates.needs_times && column.declared != Some(Kind::Date) => return Target::Timestamp,
        _ => return known.clone(),
    };
    let digits = kinds::digits_of(column, how);
    let (whole, scale) = (digits.whole.max(room), if digits.needed_scale > places { digits.scale } else { places });
    if (whole, scale) == (room, places) || whole + scale > MOST_DIGITS {
        known.clone()
    } else {
        kinds::decimal(whole, scale)
    }
}

/// An existing column keeps its kind, so a file that would have got another must not lose by it. Returns a note.
pub(super) fn check(column: &Column, target: &Target, how: Conventions, options: &Options) -> Result<Option<String>> {
    let (name, kind, numbers) = (&column.name, target.kind(), &column.numbers);
    let remedy = format!("Change the type with ALTER TABLE, or use --type \"{name}={kind}\"");
    match (column.declared, &numbers.code, &numbers.twins) {
        (Some(given), ..) if column.is_given && given != kind => {
            Err(format!("--type makes {name} {given}, and the table has it as {target}. ALTER TABLE changes a type")
                .into())
        }
        (declared, ..) if declared == Some(kind) || kind == Kind::Text => Ok(None),
        (_, Some((place, text)), _) | (Some(_), _, Some((place, text))) if kind == Kind::Number => {
            Err(format!("{place}, column {name}: {text} looks like a code, and the table has numbers there. {remedy}")
                .into())
        }
        _ if is_foreign_to(column, kind, how, options) => {
            let example = if kind == Kind::Number { &column.non_number } else { &column.word };
            let example =
                example.as_ref().map(|(place, text)| format!(", such as {text:?} at {place}")).unwrap_or_default();
            Err(format!(
                "the table has {name} as {target}, and too many of the file's values would not fit{example}. \
                 Check the order of the fields. {remedy} to make them NULL"
            )
            .into())
        }
        (.., Some((place, text))) if kind == Kind::Number => Ok(Some(format!(
            "{text} in {name} ({place}) becomes equal to another value. If they are codes, make it text with ALTER TABLE."
        ))),
        (None, ..) if loses_zeros(column, target, how) => Ok(Some(format!(
            "{name} drops zeros at the end of fractions, as the table has it as {target}. If they are codes, make it text with ALTER TABLE."
        ))),
        _ => Ok(None),
    }
}

/// Whether a code such as 1987.10 would become the 1987.1 of an earlier file.
fn loses_zeros(column: &Column, target: &Target, how: Conventions) -> bool {
    let digits = kinds::digits_of(column, how);
    matches!(target, Target::Decimal { scale, .. } if digits.is_padded && digits.scale > *scale && digits.needed_scale <= *scale)
        && !kinds::is_quantity(column)
}

/// Whether the column as a whole is of another kind, and does not merely have dirty values.
fn is_foreign_to(column: &Column, kind: Kind, how: Conventions, options: &Options) -> bool {
    let (numbers, dates) = (&column.numbers, &column.dates);
    let fitting = match kind {
        Kind::Text => return false,
        Kind::Number if numbers.currencies.len() > 1 => return true,
        Kind::Number if how.allows_other_mark => numbers.count,
        Kind::Number => numbers.count - if how.mark == DecimalMark::Point { numbers.marks.1 } else { numbers.marks.0 },
        Kind::Time => column.times.count + column.times.dotted.0,
        _ if how.order == DateOrder::Ymd => dates.count,
        _ => dates.count - if how.order == DateOrder::Mdy { dates.orders.1 } else { dates.orders.0 },
    };
    let misfits = column.count - column.placeholders - fitting;
    match (kind_of(column), kind) {
        (Kind::Date | Kind::Timestamp, Kind::Date | Kind::Timestamp) if column.declared.is_some() => false,
        _ if misfits == 0 => false,
        _ if column.declared.is_some() => true,
        (Kind::Text, _) if options.append => fitting == 0 && misfits >= FEWEST_OF_ANOTHER_KIND,
        _ => 2 * misfits >= column.count || misfits > 1 && misfits * DIRTY_ONE_IN > column.count,
    }
}
