//! The manifest: the folder's format, and its whole state as of the start of one log.

use bytes::Bytes;

use super::{FileName, Folder, Purpose};
use crate::error::{Error, Result};

/// The newest data format that this build reads, and the one that it writes.
pub const FORMAT_VERSION: u32 = 1;
pub(super) const TITLE: &str = "fmgate data format ";

#[derive(Debug, PartialEq)]
pub(crate) struct Manifest {
    /// The first log whose commits are not in the image.
    pub first_log: u64,
    /// The highest table id ever given out.
    pub last_object_id: u32,
    /// One record that creates everything.
    pub image: Bytes,
}

impl Manifest {
    pub fn read(folder: &Folder) -> Result<Self> {
        let bytes = folder.read(FileName::Manifest)?;
        let damaged = |reason| folder.damaged(FileName::Manifest, reason);
        let (version, rest) = split_title(&bytes).ok_or_else(|| damaged("it does not state a format"))?;
        if version > FORMAT_VERSION {
            return Err(Error::NewerFormat { path: folder.path(), found: version });
        }
        let parse = || {
            let (covered, checksum) = bytes.split_last_chunk()?;
            let (first_log, rest) = rest.split_first_chunk()?;
            let (last_object_id, rest) = rest.split_first_chunk()?;
            let (image, _checksum) = rest.split_last_chunk::<4>()?;
            (crc32fast::hash(covered) == u32::from_le_bytes(*checksum)).then(|| Self {
                first_log: u64::from_le_bytes(*first_log),
                last_object_id: u32::from_le_bytes(*last_object_id),
                image: bytes.slice_ref(image),
            })
        };
        parse().ok_or_else(|| damaged("it fails its checksum"))
    }

    /// Replaces the manifest atomically.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let mut bytes = format!("{TITLE}{FORMAT_VERSION}\n").into_bytes();
        bytes.extend_from_slice(&self.first_log.to_le_bytes());
        bytes.extend_from_slice(&self.last_object_id.to_le_bytes());
        bytes.extend_from_slice(&self.image);
        bytes.extend_from_slice(&crc32fast::hash(&bytes).to_le_bytes());
        let mut numbers = 0..;
        let next =
            folder.write_unused(|| numbers.next().unwrap_or(0), FileName::NextManifest, &bytes, Purpose::Freeing)?;
        folder.rename(FileName::NextManifest(next), FileName::Manifest)
    }
}

fn split_title(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let rest = bytes.strip_prefix(TITLE.as_bytes())?;
    let end = rest.iter().position(|byte| *byte == b'\n')?;
    Some((str::from_utf8(&rest[..end]).ok()?.parse().ok()?, &rest[end + 1..]))
}
