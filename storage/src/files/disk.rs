//! The few things that storage asks of a file system, behind a trait so that tests can make each of them fail.

use std::fmt::Debug;
use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use rustix::fs::AtFlags;

use super::{mapping, ownership};
use crate::error::{Error, Result};

/// One flat folder.
pub trait Disk: Debug + Send + Sync {
    /// Where the folder is, for messages.
    fn path(&self) -> &Path;
    /// The names of its files.
    fn list(&self) -> io::Result<Vec<String>>;
    /// A copy of a file.
    fn read(&self, name: &str) -> io::Result<Bytes>;
    /// A file that will never change again, read only as its bytes are used.
    fn map(&self, name: &str) -> io::Result<Bytes>;
    /// Opens a file for writing, creating it if need be.
    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>>;
    /// Opens an empty file for writing. Where other programs can have files, it fails if something has the name.
    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let mut file = self.open(name)?;
        file.truncate(0).map(|()| file)
    }
    /// Atomically gives a file a new name, replacing any file of that name.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes created, renamed and removed names durable.
    fn sync_names(&self) -> io::Result<()>;
    /// Itself, if it is a real folder: one that can fill up, and that other programs can write to.
    fn as_local(&self) -> Option<&LocalDisk> {
        None
    }
}

/// A file that is open for writing.
pub trait DiskFile: Debug + Send {
    /// Writes all of `bytes`.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Cuts the file.
    fn truncate(&mut self, length: u64) -> io::Result<()>;
    /// Makes its bytes and length durable.
    fn sync(&mut self) -> io::Result<()>;
}

/// What the system says of a file. No write leaves it as it was.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    pub inode: u64,
    /// Its size, and the time of its last write in nanoseconds.
    pub contents: (u64, i128),
    /// The time of its last change of any kind, which no program can set back.
    changed: i128,
}

impl Stamp {
    pub fn is_recent(self) -> bool {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        self.changed.abs_diff(now.as_nanos().cast_signed()) < NANOS_PER_SECOND.cast_unsigned()
    }
}

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// A file system's bytes.
pub(crate) struct Space {
    pub total: u64,
    pub available: u64,
}

/// A folder of the local file system.
#[derive(Debug)]
pub struct LocalDisk {
    path: PathBuf,
    folder: File,
    /// The system drops the lock when the process ends, however it ends.
    _lock: Option<File>,
}

impl LocalDisk {
    /// Takes a data folder for this process, or an empty one. A missing one is created, private to its owner.
    pub fn own(path: &Path) -> Result<Self> {
        Self::own_beside(path, &[])
    }

    /// The same. A folder counts as empty also with the files `expected` in it.
    pub fn own_beside(path: &Path, expected: &[PathBuf]) -> Result<Self> {
        mapping::handle_faults();
        ownership::check_usable(path, expected)?;
        create_folder(path).map_err(|error| Error::io("create the folder", path, error))?;
        let lock = open_private(&path.join("lock")).map_err(|error| Error::io("open the folder", path, error))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { _lock: Some(lock), ..Self::visit(path)? }),
            Err(TryLockError::WouldBlock) => Err(Error::FolderInUse(path.into())),
            Err(TryLockError::Error(error)) => Err(Error::io("lock the folder", path, error)),
        }
    }

    /// A folder that another process may own, for reading only.
    pub(crate) fn visit(path: &Path) -> Result<Self> {
        let folder = File::open(path).map_err(|error| Error::io("open the folder", path, error))?;
        Ok(Self { path: path.into(), folder, _lock: None })
    }

    pub(super) fn stamp(&self, name: &str) -> Option<Stamp> {
        let found = rustix::fs::statat(&self.folder, name, AtFlags::empty()).ok()?;
        Some(Stamp {
            inode: found.st_ino,
            contents: (
                found.st_size.cast_unsigned(),
                found.st_mtime as i128 * NANOS_PER_SECOND + found.st_mtime_nsec as i128,
            ),
            changed: found.st_ctime as i128 * NANOS_PER_SECOND + found.st_ctime_nsec as i128,
        })
    }

    pub(super) fn space(&self) -> Option<Space> {
        let found = rustix::fs::fstatvfs(&self.folder).ok().filter(|found| found.f_blocks > 0)?;
        let bytes = |blocks: u64| blocks.saturating_mul(found.f_frsize);
        Some(Space { total: bytes(found.f_blocks), available: bytes(found.f_bavail) })
    }

    /// The size of a file, unless the name is that of a link, a folder or the like.
    pub(super) fn plain_size(&self, name: &str) -> io::Result<Option<u64>> {
        fs::symlink_metadata(self.path.join(name)).map(|found| found.is_file().then_some(found.len()))
    }
}

/// Creates each missing level, and makes its name durable: a commit is no safer than the path to it.
fn create_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    create_folder(parent)?;
    DirBuilder::new().mode(0o700).create(path)?;
    sync_folder(&File::open(parent)?)
}

/// Some file systems cannot sync a folder, and say so in one of these ways. PostgreSQL goes on too.
fn sync_folder(folder: &File) -> io::Result<()> {
    match folder.sync_all() {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EBADF)) => Ok(()),
        outcome => outcome,
    }
}

fn open_private(path: &Path) -> io::Result<File> {
    OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)
}

impl Disk for LocalDisk {
    fn path(&self) -> &Path {
        &self.path
    }

    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn read(&self, name: &str) -> io::Result<Bytes> {
        fs::read(self.path.join(name)).map(Bytes::from)
    }

    fn map(&self, name: &str) -> io::Result<Bytes> {
        mapping::map(&File::open(self.path.join(name))?)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(open_private(&self.path.join(name))?))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        match OpenOptions::new().write(true).create_new(true).mode(0o600).open(self.path.join(name)) {
            // An attempt that failed may have left it.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists && self.plain_size(name)? == Some(0) => {
                self.open(name)
            }
            created => Ok(Box::new(created?)),
        }
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync_names(&self) -> io::Result<()> {
        sync_folder(&self.folder)
    }

    fn as_local(&self) -> Option<&LocalDisk> {
        Some(self)
    }
}

impl DiskFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_is_no_error() {
        let disk = LocalDisk::visit(Path::new("/proc")).unwrap();
        assert_eq!(disk.folder.sync_all().unwrap_err().raw_os_error(), Some(libc::EINVAL));
        disk.sync_names().unwrap();
    }
}
