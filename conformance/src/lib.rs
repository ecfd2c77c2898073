//! Tests of a running server, through a socket only. Each kind runs against fmgate or against real PostgreSQL.
//!
//! | Module | Runs |
//! |---|---|
//! | [`script`] | `scripts/`: SQL and its expected answers, each case tied to a rule and its evidence |
//! | [`isolation`] | `isolation/`: several connections, step by step |
//! | [`protocol`] | `protocol/`: raw messages, with the answers that PostgreSQL gave |
//! | [`differential`] | Generated statements, against PostgreSQL, the optimizer turned off, or a rewritten form |
//! | [`forms`] | One expression over constants, columns and parameters |
//! | [`recorded`] | A file of expressions and what FileMaker answered |
//! | [`crash`] | `kill -9` under transfers, bulk loads and schema changes |
//! | [`full_disk`] | A small disk that is filled, and freed by SQL |
//! | [`soak`] | Many connections that read, write, cancel and vanish |
//! | [`fuzz`] | Damaged SQL, parameters, COPY data, logs and exports |
//! | [`extremes`] | The deepest, longest and widest statements, under a cap on memory |
//! | [`exports`] | Generated tables through each of the importer's formats |

pub mod client;
pub mod crash;
pub mod differential;
pub mod exports;
pub mod extremes;
pub mod forms;
pub mod full_disk;
pub mod fuzz;
pub mod isolation;
pub mod protocol;
pub mod recorded;
pub mod script;
pub mod server;
pub mod soak;

use std::path::{Path, PathBuf};

/// The result of a test step. An error is for people to read.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The files in one of this crate's folders, by name.
pub fn files_in(folder: &str) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.sort();
    Ok(files)
}

/// A file's folder and stem, such as `filemaker/union`.
pub fn short_name(path: &Path) -> String {
    let part = |name: Option<&std::ffi::OsStr>| name.unwrap_or_default().to_string_lossy().into_owned();
    format!("{}/{}", part(path.parent().and_then(Path::file_name)), part(path.file_stem()))
}

/// Whether two texts are the same number to this many significant digits.
pub fn same_number(a: &str, b: &str, digits: i32) -> bool {
    let (Ok(a), Ok(b)) = (a.parse::<f64>(), b.parse::<f64>()) else { return false };
    a == b || (a - b).abs() <= a.abs().max(b.abs()) * 10f64.powi(-digits)
}
