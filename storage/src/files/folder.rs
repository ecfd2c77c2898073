//! A data folder's file names, and errors that name the file.

use std::fmt;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

use super::{Disk, DiskFile, SegmentId};
use crate::error::{Error, Result};

/// A file that storage owns. Any other file in the folder is left alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FileName {
    Manifest,
    NextManifest,
    Log(u64),
    Segment(SegmentId),
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Manifest => f.write_str("manifest"),
            Self::NextManifest => f.write_str("manifest.next"),
            Self::Log(number) => write!(f, "log-{number:010}"),
            Self::Segment(SegmentId(number)) => write!(f, "segment-{number:010}.arrow"),
        }
    }
}

impl FileName {
    fn parse(name: &str) -> Option<Self> {
        let number = name.chars().filter(char::is_ascii_digit).collect::<String>().parse().unwrap_or(0);
        let candidates = [Self::Manifest, Self::NextManifest, Self::Log(number), Self::Segment(SegmentId(number))];
        candidates.into_iter().find(|candidate| candidate.to_string() == name)
    }
}

#[derive(Debug)]
pub(crate) struct Folder {
    disk: Arc<dyn Disk>,
    last_segment: AtomicU64,
}

impl Folder {
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        Self { disk, last_segment: AtomicU64::new(0) }
    }

    pub fn path(&self) -> PathBuf {
        self.disk.path().into()
    }

    pub fn path_of(&self, file: FileName) -> PathBuf {
        self.disk.path().join(file.to_string())
    }

    pub fn failed(&self, action: &'static str, file: FileName) -> impl FnOnce(io::Error) -> Error {
        move |error| match error.kind() {
            io::ErrorKind::NotFound if action == "read" => self.damaged(file, "it is missing"),
            _ => Error::Io { action, path: self.path_of(file), source: Arc::new(error) },
        }
    }

    pub fn damaged(&self, file: FileName, reason: impl ToString) -> Error {
        Error::damaged(self.path_of(file), reason)
    }

    /// Storage's files, in order.
    pub fn list(&self) -> Result<Vec<FileName>> {
        let failed = |error| Error::Io { action: "list the folder", path: self.path(), source: Arc::new(error) };
        let names = self.disk.list().map_err(failed)?;
        let mut files: Vec<_> = names.iter().filter_map(|name| FileName::parse(name)).collect();
        files.sort_unstable();
        for file in &files {
            if let FileName::Segment(SegmentId(number)) = file {
                self.last_segment.fetch_max(*number, Ordering::Relaxed);
            }
        }
        Ok(files)
    }

    /// An id above that of every segment that [`Folder::list`] has seen.
    pub fn new_segment_id(&self) -> SegmentId {
        SegmentId(self.last_segment.fetch_add(1, Ordering::Relaxed) + 1)
    }

    pub fn read(&self, file: FileName) -> Result<Bytes> {
        self.disk.read(&file.to_string()).map_err(self.failed("read", file))
    }

    pub fn map(&self, file: FileName) -> Result<Bytes> {
        self.disk.map(&file.to_string()).map_err(self.failed("read", file))
    }

    pub fn open(&self, file: FileName) -> Result<Box<dyn DiskFile>> {
        self.disk.open(&file.to_string()).map_err(self.failed("create", file))
    }

    /// Writes and syncs a whole file and its name. A failure leaves no half of it behind to fill the disk.
    pub fn write(&self, file: FileName, bytes: &[u8]) -> Result<()> {
        let mut handle = self.open(file)?;
        let written = handle.truncate(0).and_then(|()| handle.write_at(0, bytes)).map_err(self.failed("write", file));
        let synced = written.and_then(|()| handle.sync().map_err(self.failed("sync", file)));
        synced.and_then(|()| self.sync_names()).inspect_err(|_| self.discard(file))
    }

    pub fn rename(&self, from: FileName, to: FileName) -> Result<()> {
        self.disk.rename(&from.to_string(), &to.to_string()).map_err(self.failed("replace", to))?;
        self.sync_names()
    }

    pub fn sync_names(&self) -> Result<()> {
        let failed = |error| Error::Io { action: "sync the folder", path: self.path(), source: Arc::new(error) };
        self.disk.sync_names().map_err(failed)
    }

    /// Removes a file that nothing refers to. If that fails, the next start removes it.
    pub fn discard(&self, file: FileName) {
        if let Err(error) = self.disk.remove(&file.to_string()) {
            tracing::warn!(file = %self.path_of(file).display(), %error, "could not remove an unused file");
        }
    }
}
