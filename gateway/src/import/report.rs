//! What the user sees: progress while it works, and a summary at the end.

use std::fmt::Write;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::load::{Outcome, problems_table};
use super::options::Options;
use super::plan::Plan;
use super::read::Source;

/// A smaller file is done before anybody wonders.
const LONG_FROM_BYTES: u64 = 8 << 20;
/// Without a terminal, progress is a line now and then.
const LINE_EVERY: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub fn hidden() -> Self {
        Self(ProgressBar::hidden())
    }

    pub fn new(verb: &str, source: &Source) -> Self {
        if source.bytes < LONG_FROM_BYTES {
            return Self::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let message = format!("{verb} {}", source.path.display());
        Self(
            ProgressBar::new(source.bytes)
                .with_style(style)
                .with_message(message)
                .with_finish(ProgressFinish::AndClear),
        )
    }

    pub fn watch(&self, file: File) -> Watched {
        Watched { file, bar: self.0.clone(), last_line: (!io::stderr().is_terminal()).then(Instant::now) }
    }
}

pub(super) struct Watched {
    file: File,
    bar: ProgressBar,
    last_line: Option<Instant>,
}

impl Read for Watched {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(out)?;
        self.bar.inc(count as u64);
        if let Some((last, total)) =
            self.last_line.as_mut().zip(self.bar.length()).filter(|(last, _)| last.elapsed() >= LINE_EVERY)
        {
            *last = Instant::now();
            eprintln!("{}: {}%", self.bar.message(), (100 * self.bar.position() / total).min(100));
        }
        Ok(count)
    }
}

impl Seek for Watched {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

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
