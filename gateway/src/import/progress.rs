//! How far the reading of a long file has come.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom};
use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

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

    pub fn new(verb: &str, path: &Path, bytes: u64) -> Self {
        if bytes < LONG_FROM_BYTES {
            return Self::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let message = format!("{verb} {}", path.display());
        Self(ProgressBar::new(bytes).with_style(style).with_message(message).with_finish(ProgressFinish::AndClear))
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
