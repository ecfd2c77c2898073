//! Files for what does not fit in memory. They have no names, so they go with the process, and no start clears a folder.

use std::fs::{DirBuilder, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use bytes::Bytes;
use datafusion::arrow::buffer::Buffer;
use memmap2::Mmap;

/// The folder for these files, in the data folder. It may be a link to another disk.
pub const SPILL_FOLDER: &str = "fmgate-spill";
const ALIGNMENT: usize = 64;

/// A new file without a name in `folder`, which is created if need be.
pub fn spill_file(folder: &Path) -> io::Result<File> {
    match DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => tempfile::tempfile_in(folder),
    }
}

/// The same bytes in a mapped file, which the system keeps in memory only while it has room.
pub(super) fn put_aside(folder: &Path, buffers: &[Buffer]) -> io::Result<Vec<Buffer>> {
    let (mut file, mut places, mut length) = (BufWriter::new(spill_file(folder)?), Vec::new(), 0);
    for buffer in buffers {
        let padded = buffer.len().next_multiple_of(ALIGNMENT);
        file.write_all(buffer)?;
        file.write_all(&[0; ALIGNMENT][..padded - buffer.len()])?;
        places.push(length..length + buffer.len());
        length += padded;
    }
    // SAFETY: the file is complete, and no other program can open it.
    let bytes = Bytes::from_owner(unsafe { Mmap::map(&file.into_inner()?) }?);
    let buffer = |place: std::ops::Range<usize>| match place.is_empty() {
        true => Buffer::default(),
        false => bytes.slice(place).into(),
    };
    Ok(places.into_iter().map(buffer).collect())
}
