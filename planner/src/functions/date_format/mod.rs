//! `to_char`, `to_date` and `to_timestamp`, with PostgreSQL's templates for dates and times.

mod read;
mod template;
mod write;

use datafusion::arrow::array::ArrayRef;

use self::template::Piece;
pub(super) use self::template::take_literal;
pub(super) use self::write::ordinal_ending;
use self::write::{Moment, write};
use super::Param::Of;
use super::{Args, Function, Input, Output, TEXT};
use crate::error::Result;
use crate::types::Type;
use crate::values::calendar::Time;
use crate::values::interval::Interval;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["to_char"], &[Of(Type::Timestamp), TEXT], Type::Text, |args| {
        each(args, |clock, pieces| write(&Moment::at(clock, None), pieces))
    }),
    Function::new(&["to_char"], &[Of(Type::TimestampTz), TEXT], Type::Text, |args| {
        let zone = args.locale.zone;
        each(args, |instant, pieces| write(&Moment::at(zone.wall_clock(instant), Some((zone, instant))), pieces))
    }),
    Function::new(&["to_char"], &[Of(Type::Interval), TEXT], Type::Text, |args| {
        each(args, |span, pieces| write(&Moment::of_span(span), pieces))
    }),
    Function::new(&["to_char"], &[Of(Type::Time), TEXT], Type::Text, |args| {
        each(args, |time: Time, pieces| write(&Moment::of_span(Interval::of_micros(time.0)), pieces))
    }),
    Function::new(&["to_date"], &[TEXT, TEXT], Type::Date, |args| {
        each(args, |text, pieces| Ok(read::read(text, pieces)?.date))
    })
    .partial(),
    Function::new(&["to_timestamp"], &[TEXT, TEXT], Type::TimestampTz, |args| {
        each(args, |text, pieces| {
            let read = read::read(text, pieces)?;
            read.zone
                .unwrap_or(args.locale.zone)
                .instant(read.date.midnight().plus_micros(read.micros)?)?
                .rounded(read.unit)
        })
    })
    .partial(),
];

/// A template is taken apart again only when it differs from the one before.
fn each<'a, T: Input<'a>, R: Output>(args: &'a Args, apply: impl Fn(T, &[Piece]) -> Result<R>) -> Result<ArrayRef> {
    let mut known = ("", Vec::new());
    args.map2(|value, template: &'a str| {
        if known.0 != template {
            super::size::checked_size(template.len().saturating_mul(size_of::<Piece>()))?;
            known = (template, template::pieces(template));
        }
        apply(value, &known.1)
    })
}
