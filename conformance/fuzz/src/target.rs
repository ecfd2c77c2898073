//! What a target is, and what all of them use.

use std::path::PathBuf;

use fmgate_conformance::Result;

/// Numbers at the edges of the integer types, for the dictionary.
pub const EXTREMES: &[u8] = b"0 1 -1 13 60 99 255 9999 256 32767 65535 65536 999999999 2147483647 -2147483648 2147483648 4294967295 4294967296 \
    9223372036854775807 -9223372036854775808 18446744073709551615 1e308 1e-320 e999999999 NaN Infinity";
/// Characters that are long in UTF-8, or whose length changes with their case.
pub const LETTERS: &[u8] = "é ß İ ı ŉ ǅ K \u{a0} \u{301} \u{2003} \u{feff} ٣ 日 🙂".as_bytes();

/// An error is a finding, and its first line is the symptom.
type Check = Box<dyn FnMut(&[u8]) -> Result>;

pub struct Target {
    pub seeds: Vec<Vec<u8>>,
    /// Words for the dictionary, with blanks between them. The seeds' own words are added.
    pub words: &'static [u8],
    pub check: Check,
}

impl Target {
    pub fn new(seeds: Vec<Vec<u8>>, words: &'static [u8], check: impl FnMut(&[u8]) -> Result + 'static) -> Self {
        Self { seeds, words, check: Box::new(check) }
    }
}

/// A folder that is removed after the run.
pub fn work_folder() -> PathBuf {
    std::env::var_os("FUZZ_WORK").expect("conformance/fuzz/run sets FUZZ_WORK").into()
}

/// An input starts with a few bytes that each choose among the items of a list.
pub fn pick<T>(items: &[T], byte: u8) -> &T {
    &items[usize::from(byte) % items.len()]
}

/// Such bytes, and the rest.
pub fn seed<const N: usize>(choices: [usize; N], rest: impl AsRef<[u8]>) -> Vec<u8> {
    [&choices.map(|choice| choice as u8), rest.as_ref()].concat()
}

/// The protocol lets no other text through to the parsers.
pub fn as_text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.contains('\0'))
}

pub fn require_same<T: PartialEq + std::fmt::Debug>(symptom: &str, first: T, second: T) -> Result {
    if first == second { Ok(()) } else { Err(format!("{symptom}\n{first:?}\n{second:?}").into()) }
}
