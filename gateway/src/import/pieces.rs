//! For the fuzzers: a file's records must not depend on where the buffers end.

use clap::{Args, FromArgMatches};

use super::read::{Pass, Source};
use super::{Options, Result};

/// Reads the file of these arguments of `fmgate import` once for each size of buffer. A record is given as text.
pub fn read_in_pieces(arguments: &[&str], sizes: [usize; 2]) -> Result<[Result<Vec<String>>; 2]> {
    let command = Options::augment_args(clap::Command::new("import").no_binary_name(true));
    let options = Options::from_arg_matches(&command.try_get_matches_from(arguments)?)?;
    let mut source = Source::open(&options.files[0], &options)?;
    Ok(sizes.map(|size| {
        source.piece_bytes = size;
        let mut records = Vec::new();
        source.read(Pass::Load, &mut |_, record| {
            let texts: Vec<_> = record.cells.iter().map(|cell| &cell.text).collect();
            records.push(format!("{}, layout {}: {texts:?}", record.place, record.layout));
            Ok(())
        })?;
        Ok(records)
    }))
}
