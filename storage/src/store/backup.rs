//! A consistent copy of a data folder, taken while a server may be writing to it.
//!
//! The copy is what recovery would find after a crash at one moment. Segments are mapped as they are found, so they
//! stay readable when compaction removes them; if a file goes before that, the manifest has changed, and the
//! backup starts over.

use std::path::Path;
use std::sync::Arc;

use super::recovery::Recovered;
use crate::error::{Error, Result};
use crate::files::{FileName, Folder, LocalDisk, Manifest, Purpose, Reads, is_vacant};

const ATTEMPTS: usize = 100;

/// Copies the data folder `source` to the new or empty folder `target`, verifying every checksum. Returns the bytes copied.
pub fn backup(source: &Path, target: &Path) -> Result<u64> {
    if !source.join(FileName::Manifest.to_string()).is_file() {
        return Err(Error::NotADataFolder(source.into()));
    }
    let source = Arc::new(Folder::new(Arc::new(LocalDisk::visit(source)?)));
    if !is_vacant(target)? {
        return Err(Error::FolderNotEmpty(target.into()));
    }
    let found = read_steady(&source)?;
    let target = Folder::new(Arc::new(LocalDisk::own(target)?));
    let mut copied = 0;
    let mut copy = |file, bytes: &[u8]| {
        copied += bytes.len() as u64;
        target.write(file, bytes, Purpose::Growth)
    };
    let reads = Reads::from_now(&source);
    for (id, segment) in &found.segments {
        copy(FileName::Segment(*id), segment.verified_bytes()?)?;
    }
    for log in &found.logs {
        copy(FileName::Log(log.number), &log.intact)?;
    }
    reads.verify()?;
    // Last, so that an interrupted backup is refused and never served as if it were whole.
    found.manifest.write(&target)?;
    Ok(copied + found.manifest.image.len() as u64)
}

fn read_steady(source: &Arc<Folder>) -> Result<Recovered> {
    let mut last_failure = None;
    for _ in 1..ATTEMPTS {
        let manifest = Manifest::read(source)?;
        match Recovered::read(source) {
            Err(_) if Manifest::read(source)? != manifest => {}
            // A log that is read while it is written can seem to have a hole, but not twice in one place.
            Err(error) if last_failure.replace(error.to_string()) != Some(error.to_string()) => {}
            outcome => return outcome,
        }
    }
    Recovered::read(source)
}
