//! The few things that storage asks of a file system, behind a trait so that tests can make each of them fail.

use std::fmt::Debug;
use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use memmap2::Mmap;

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
    /// Atomically gives a file a new name, replacing any file of that name.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes created, renamed and removed names durable.
    fn sync_names(&self) -> io::Result<()>;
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

/// A folder of the local file system.
#[derive(Debug)]
pub struct LocalDisk {
    path: PathBuf,
    /// The system drops the lock when the process ends, however it ends.
    _lock: Option<File>,
}

impl LocalDisk {
    /// Creates the folder if need be, private to its owner, and takes it for this process.
    pub fn own(path: &Path) -> Result<Self> {
        let failed = |action, source| Error::Io { action, path: path.into(), source: Arc::new(source) };
        create_folder(path).map_err(|error| failed("create the folder", error))?;
        // A folder that holds other things too keeps its mode. Storage's own files are private anyway.
        if path.join("manifest").exists() || fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none()) {
            fs::set_permissions(path, Permissions::from_mode(0o700))
                .map_err(|error| failed("protect the folder", error))?;
        }
        let lock = open_private(&path.join("lock")).map_err(|error| failed("open the folder", error))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: Some(lock) }),
            Err(TryLockError::WouldBlock) => Err(Error::FolderInUse(path.into())),
            Err(TryLockError::Error(error)) => Err(failed("lock the folder", error)),
        }
    }

    /// A folder that another process may own, for reading only.
    pub(crate) fn visit(path: &Path) -> Self {
        Self { path: path.into(), _lock: None }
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
    File::open(parent)?.sync_all()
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
        let file = File::open(self.path.join(name))?;
        // SAFETY: only segments are mapped. They are complete before they are opened and are never written again, and
        // the folder's lock keeps other servers out. Removing a mapped file leaves the mapping valid.
        unsafe { Mmap::map(&file) }.map(Bytes::from_owner)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(open_private(&self.path.join(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync_names(&self) -> io::Result<()> {
        File::open(&self.path)?.sync_all()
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
