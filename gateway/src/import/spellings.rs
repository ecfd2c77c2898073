//! Finding two texts that a column of numbers would make equal, as the codes 1987.1 and 1987.10.
//!
//! It takes another reading of the files, which only a column with fractions of several lengths needs.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, RandomState};

use super::Result;
use super::kinds;
use super::options::Options;
use super::read::{Location, Pass, Source};
use super::survey::{Survey, values};
use super::values::{DecimalMark, Number, in_western_form};

/// Over all columns. So many different numbers without a twin are no codes.
const MOST_NUMBERS: usize = 800_000;

pub(super) fn find_twins(survey: &mut Survey, sources: &[Source], options: &Options) -> Result {
    let mut suspects = Vec::new();
    for table in &mut survey.tables {
        let columns = table.columns.iter_mut().filter(|column| kinds::may_have_twins(column, options));
        suspects.extend(columns.map(|column| (&table.portal, column)));
    }
    // The scale with which each number of each column was first written.
    let (mut scales, hasher, mut is_done) = (HashMap::new(), RandomState::new(), suspects.is_empty());
    for source in sources {
        if is_done {
            break;
        }
        let outcome = source.read(Pass::Compare, &mut |description, record| {
            let layout = &description.layouts[record.layout];
            for (suspect, (portal, column)) in suspects.iter_mut().enumerate() {
                let is_open = **portal == layout.portal && column.numbers.twins.is_none();
                let field = layout.fields.iter().position(|field| is_open && field.name == column.name);
                let Some(cell) = field.and_then(|field| record.cells.get(field)) else { continue };
                let mark =
                    if cell.is_native { DecimalMark::Point } else { column.numbers.likely_mark(options.decimal_mark) };
                for text in values(cell).map(str::trim) {
                    let Some(number) = Number::read(&in_western_form(text), mark) else { continue };
                    let scale = number.scale;
                    match scales.entry(hasher.hash_one((suspect, number.trimmed().to_string()))) {
                        Entry::Occupied(first) if *first.get() != scale => {
                            let place = Location::new(record.place, source, sources);
                            column.numbers.twins.get_or_insert_with(|| (place.to_string(), text.to_owned()));
                        }
                        entry => drop(entry.or_insert(scale)),
                    }
                }
            }
            is_done = scales.len() > MOST_NUMBERS || suspects.iter().all(|(_, column)| column.numbers.twins.is_some());
            if is_done { Err("enough".into()) } else { Ok(()) }
        });
        if !is_done {
            outcome?;
        }
    }
    Ok(())
}
