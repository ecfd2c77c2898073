//! Judging one input. A run goes on after a finding, and keeps the shortest input for each symptom.
//!
//! libFuzzer itself ends the run, and keeps the input, after a hang, an abort or an overflow of the stack.

use std::collections::HashMap;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Mutex;

use fmgate_conformance::Result;

use crate::memory;

/// What one input, of some kilobytes at most, may allocate.
const MOST_MEGABYTES: usize = 256;

/// The last panic of any thread. The server catches those of its own, so they would only show as a lost connection.
static PANIC: Mutex<Option<String>> = Mutex::new(None);

pub struct Findings {
    folder: PathBuf,
    /// The length of the shortest input.
    known: HashMap<String, usize>,
}

impl Findings {
    pub fn new(folder: PathBuf) -> Result<Self> {
        fs::create_dir_all(&folder)?;
        std::panic::set_hook(Box::new(|panic| {
            let place = panic.location().map(ToString::to_string).unwrap_or_default();
            let trace = std::backtrace::Backtrace::capture();
            let report = format!("a panic at {place}\n{}\n{trace}", panic.payload_as_str().unwrap_or_default());
            *PANIC.lock().unwrap() = Some(report);
        }));
        Ok(Self { folder, known: HashMap::new() })
    }

    /// Whether the input passes.
    pub fn judge(&mut self, input: &[u8], check: impl FnOnce() -> Result) -> bool {
        let (outcome, bytes) = memory::peak_of(|| catch_unwind(AssertUnwindSafe(check)));
        let panic = PANIC.lock().unwrap().take();
        let report = match outcome {
            Ok(Ok(())) if bytes >> 20 > MOST_MEGABYTES => format!("too much memory\n{} MB", bytes >> 20),
            // fmgate may catch the panic of a library, and give an error for it.
            Ok(Ok(())) => return true,
            Ok(Err(error)) => panic.unwrap_or_else(|| error.to_string()),
            Err(_) => panic.unwrap_or_default(),
        };
        self.keep(input, &report).expect("the folder of findings can be written");
        false
    }

    fn keep(&mut self, input: &[u8], report: &str) -> Result {
        let symptom = report.lines().next().unwrap_or_default();
        let shortest = self.known.entry(symptom.to_owned()).or_insert(usize::MAX);
        if input.len() < *shortest {
            *shortest = input.len();
            let file = self.folder.join(format!("{:08x}", crc32fast::hash(symptom.as_bytes())));
            fs::write(file.with_extension("txt"), format!("{report}\ninput: {}\n", input.escape_ascii()))?;
            fs::write(file, input)?;
        }
        Ok(())
    }
}
