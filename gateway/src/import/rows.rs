//! The second reading: each record as a line of COPY, and each dirty value as a line for the side table.

use std::collections::BTreeMap;
use std::fmt::Write;

use fmgate_storage::Name;

use super::Result;
use super::options::Options;
use super::plan::{Column, Plan};
use super::read::{Cell, Description, Location, Pass, Place};
use super::survey::values;
use super::target::{Misfit, write_text};
use super::values::Kind;

/// The columns of a side table.
pub(super) const PROBLEM_COLUMNS: &str =
    "\"File\" VARCHAR, \"Row\" INT, \"Key\" VARCHAR, \"Column\" VARCHAR, \"Repetition\" INT, \"Text\" VARCHAR";

/// Where a line goes: one of the plan's tables, or that table's side table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stream {
    pub table: usize,
    pub is_problems: bool,
}

/// For a table and a column: how many values were dirty, and the first.
pub(super) type Problems = BTreeMap<(usize, usize), (u64, String)>;

type Fields = (usize, Vec<Option<usize>>);

pub(super) fn convert(
    plan: &Plan,
    options: &Options,
    mut emit: impl FnMut(Stream, &str) -> Result,
) -> Result<Problems> {
    let (mut problems, mut rows, mut line, empty) =
        (Problems::new(), vec![0; plan.tables.len()], String::new(), Cell::default());
    let changed = || "the file changed while it was being imported";
    for source in &plan.sources {
        let file = source.path.file_name().unwrap_or_default().to_string_lossy();
        // For each layout: how many fields it had, and if it has a table, that and the field of each column.
        let mut places: BTreeMap<usize, (usize, Option<Fields>)> = BTreeMap::new();
        let mut row_in_file = vec![0; plan.tables.len()];
        source.read(Pass::Load, &mut |description, record| {
            let layout = &description.layouts[record.layout];
            if places.get(&record.layout).is_none_or(|(known, _)| *known != layout.fields.len()) {
                let table = plan.tables.iter().position(|table| table.portal == layout.portal);
                let field_of = |column: &Column| layout.fields.iter().position(|field| field.name == column.name);
                let fields = table.map(|table| (table, plan.tables[table].columns.iter().map(field_of).collect()));
                places.insert(record.layout, (layout.fields.len(), fields));
            }
            let (_, Some((table, fields))) = &places[&record.layout] else {
                return if layout.is_also_in_main && !layout.has_several { Ok(()) } else { Err(changed().into()) };
            };
            let (columns, cell_of) = (&plan.tables[*table].columns, |place: usize| {
                fields[place].and_then(|field| record.cells.get(field)).unwrap_or(&empty)
            });
            rows[*table] += 1;
            row_in_file[*table] += 1;
            line.clear();
            for (place, column) in columns.iter().enumerate() {
                let cell = cell_of(place);
                let mut texts = values(cell);
                for repetition in 1..=column.repetitions {
                    let text = texts.next().unwrap_or("");
                    let described = |what: &str| at(record.place, column.name.as_str(), text, what);
                    match column.target.write(text, cell.is_native, column.how.in_file(description), &mut line) {
                        Ok(()) => {}
                        Err(Misfit::TooFine) => {
                            let remedy = "ALTER TABLE changes a type";
                            return Err(described(&format!(
                                "would be changed by the column's type, {}. {remedy}",
                                column.target
                            ))
                            .into());
                        }
                        Err(Misfit::Dirty) if options.strict => {
                            return Err(described(&format!("is not a valid {}", column.target.kind())).into());
                        }
                        Err(Misfit::Dirty) => {
                            line.push_str("\\N");
                            let location = Location::new(record.place, source, &plan.sources);
                            problems
                                .entry((*table, place))
                                .or_insert_with(|| (0, format!("{} at {location}", excerpt(text))))
                                .0 += 1;
                            // A portal's first column is its parent's id.
                            let key = options.key.as_deref().or(plan.tables[0].record_id.as_ref().map(Name::as_str));
                            let key = columns
                                .iter()
                                .position(|column| *table == 0 && key.is_some_and(|key| column.name.is(key)));
                            let key = as_stored(&columns[key.unwrap_or(0)], cell_of(key.unwrap_or(0)), description);
                            let mut problem = String::new();
                            for part in [
                                &file,
                                &*row_in_file[*table].to_string(),
                                &key,
                                column.name.as_str(),
                                &repetition.to_string(),
                                text,
                            ] {
                                write_text(part, options.line_break, &mut problem);
                                problem.push('\t');
                            }
                            emit(Stream { table: *table, is_problems: true }, ended(&mut problem))?;
                        }
                    }
                    line.write_char('\t')?;
                }
                if texts.next().is_some() {
                    return Err(changed().into());
                }
            }
            emit(Stream { table: *table, is_problems: false }, ended(&mut line))
        })?;
    }
    if plan.tables.iter().map(|table| table.rows).eq(rows) { Ok(problems) } else { Err(changed().into()) }
}

/// A key as the server prints it, by which a later refresh finds the row's problems.
fn as_stored(column: &Column, cell: &Cell, file: &Description) -> String {
    let mut stored = String::new();
    let is_converted = column.target.kind() != Kind::Text
        && !cell.text.trim().is_empty()
        && column.target.write(&cell.text, cell.is_native, column.how.in_file(file), &mut stored).is_ok();
    if is_converted { stored } else { cell.text.clone() }
}

/// The last tab becomes the line's end.
fn ended(line: &mut String) -> &str {
    line.pop();
    line.push('\n');
    line
}

fn excerpt(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

fn at(place: Place, column: &str, text: &str, what: &str) -> String {
    format!("{place}, column {column}: {} {what}", excerpt(text))
}
