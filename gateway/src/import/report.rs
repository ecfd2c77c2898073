//! The summary that the user sees at the end.

use std::fmt::Write;

use super::load::{Outcome, problems_table};
use super::options::Options;
use super::plan::Plan;

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn summary(plan: &Plan, outcome: &Outcome, options: &Options) -> String {
    let mut lines: Vec<_> =
        plan.sources.iter().map(|source| format!("{}: {}", source.path.display(), source.guesses())).collect();
    lines.extend(plan.notes.iter().map(|note| format!("  {note}")));
    for (number, table) in plan.tables.iter().enumerate() {
        let (done, to_do) = match table.exists {
            false => ("Created", "Would create"),
            true if options.replace => ("Replaced the rows of", "Would replace the rows of"),
            true if options.append => ("Appended to", "Would append to"),
            true if options.key.is_some() => ("Refreshed", "Would refresh"),
            true => ("", "Without --replace, --append or --key, would refuse to touch"),
        };
        let size = format!("{}, {}", counted(table.rows, "row"), counted(table.columns.len() as u64, "column"));
        let mut line = format!("{} {}: {size}", if options.dry_run { to_do } else { done }, table.name);
        if let Some(updated) = outcome.updated.filter(|_| number == 0 && table.exists) {
            // Writing to a string cannot fail.
            let _ = write!(line, " ({updated} updated, {} inserted)", table.rows - updated);
        }
        lines.push(line + ".");
        let width = table.columns.iter().map(|column| column.name.as_str().chars().count()).max().unwrap_or(0);
        for column in table.columns.iter().filter(|_| options.dry_run) {
            lines.push(format!("  {:width$}  {}", column.name.as_str(), column.declared()));
        }
        let problems: Vec<_> = outcome.problems.iter().filter(|((own, _), _)| *own == number).collect();
        if !problems.is_empty() {
            lines.push(format!(
                "  These values do not fit their column. They are NULL, and their text is in {}:",
                problems_table(table)
            ));
        }
        for ((_, column), (count, first)) in problems {
            lines.push(format!("    {}: {}, such as {first}", table.columns[*column].name, counted(*count, "value")));
        }
    }
    lines.join("\n") + "\n"
}
