//! A data folder's file names, and errors that name the file.

use std::fmt;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use datafusion::arrow::buffer::Buffer;

use super::disk::{Space, Stamp};
use super::reserve::Reserve;
use super::watch::Watch;
use super::{Disk, DiskFile, Purpose, SPILL_FOLDER, SegmentId, spill};
use crate::error::{Error, Result};

/// The name of a file that storage may own. Any other file in the folder is left alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FileName {
    Manifest,
    /// Numbered from 0, for when something else has the name.
    NextManifest(u64),
    Log(u64),
    Segment(SegmentId),
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Manifest => f.write_str("manifest"),
            Self::NextManifest(0) => f.write_str("manifest.next"),
            Self::NextManifest(number) => write!(f, "manifest.next-{number}"),
            Self::Log(number) => write!(f, "log-{number:010}"),
            Self::Segment(SegmentId(number)) => write!(f, "segment-{number:010}.arrow"),
        }
    }
}

impl FileName {
    pub(super) fn parse(name: &str) -> Option<Self> {
        let number = name.chars().filter(char::is_ascii_digit).collect::<String>().parse().unwrap_or(0);
        let candidates =
            [Self::Manifest, Self::NextManifest(number), Self::Log(number), Self::Segment(SegmentId(number))];
        candidates.into_iter().find(|candidate| candidate.to_string() == name)
    }
}

#[derive(Debug)]
pub(crate) struct Folder {
    disk: Arc<dyn Disk>,
    last_segment: AtomicU64,
    pub reserve: Reserve,
    pub(super) watch: Watch,
}

impl Folder {
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        let reserve = Reserve::new(disk.as_local().map(Disk::path));
        Self { disk, last_segment: AtomicU64::new(0), reserve, watch: Watch::default() }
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

    /// The files with names like storage's, in order.
    pub fn list(&self) -> Result<Vec<FileName>> {
        let failed = |error| Error::Io { action: "list the folder", path: self.path(), source: Arc::new(error) };
        let names = self.disk.list().map_err(failed)?;
        let mut files: Vec<_> = names.iter().filter_map(|name| FileName::parse(name)).collect();
        files.sort_unstable();
        Ok(files)
    }

    /// Whether `test` holds of a file's bytes. A link or a folder has none.
    fn holds(&self, file: FileName, test: impl Fn(&[u8]) -> bool) -> Result<bool> {
        let size = self.disk.as_local().map(|disk| disk.plain_size(&file.to_string()));
        Ok(size.transpose().map_err(self.failed("read", file))? != Some(None) && test(&self.map(file)?))
    }

    /// Whether storage wrote this file, or had begun to.
    pub fn is_own(&self, file: FileName) -> bool {
        self.holds(file, |bytes| file.could_hold(bytes)).unwrap_or(false)
    }

    /// Whether a log may have been in use. After a power cut, one can start with zeros.
    pub fn may_be_own_log(&self, number: u64) -> bool {
        let file = FileName::Log(number);
        self.holds(file, |bytes| file.could_hold(bytes) || bytes.starts_with(&[0; 4])).unwrap_or(true)
    }

    pub(super) fn note_segment(&self, SegmentId(number): SegmentId) {
        self.last_segment.fetch_max(number, Ordering::Relaxed);
    }

    /// An id above that of every segment that has been opened.
    pub fn new_segment_id(&self) -> SegmentId {
        SegmentId(self.last_segment.fetch_add(1, Ordering::Relaxed) + 1)
    }

    pub(super) fn stamp(&self, name: &str) -> Option<Stamp> {
        self.disk.as_local()?.stamp(name)
    }

    pub fn space(&self) -> Option<Space> {
        self.disk.as_local()?.space()
    }

    /// The same bytes, in the spill folder and not in memory.
    pub fn put_aside(&self, buffers: &[Buffer]) -> Result<Vec<Buffer>> {
        let Some(folder) = self.disk.as_local().map(|disk| disk.path().join(SPILL_FOLDER)) else {
            return Ok(buffers.to_vec());
        };
        spill::put_aside(&folder, buffers)
            .map_err(|error| Error::io("put keys aside in the spill folder", &folder, error))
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

    pub fn create(&self, file: FileName) -> Result<Box<dyn DiskFile>> {
        self.disk.create(&file.to_string()).map_err(self.failed("create", file))
    }

    /// Writes and syncs a new file and its name. A failure leaves no half of it behind to fill the disk.
    pub fn write(&self, file: FileName, bytes: &[u8], purpose: Purpose) -> Result<()> {
        self.reserve.make_room(purpose, bytes.len(), || {
            let mut handle = self.create(file)?;
            let written = handle.write_at(0, bytes).map_err(self.failed("write", file));
            let synced = written.and_then(|()| handle.sync().map_err(self.failed("sync", file)));
            synced.and_then(|()| self.sync_names()).inspect_err(|_| self.discard(file))
        })
    }

    /// The same, under the first of some names that nothing else has.
    pub fn write_unused<N: Copy>(
        &self,
        mut next: impl FnMut() -> N,
        name: impl Fn(N) -> FileName,
        bytes: &[u8],
        purpose: Purpose,
    ) -> Result<N> {
        loop {
            let number = next();
            match self.write(name(number), bytes, purpose) {
                Err(error) if error.is_io(io::ErrorKind::AlreadyExists) => {}
                outcome => return outcome.map(|()| number),
            }
        }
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
