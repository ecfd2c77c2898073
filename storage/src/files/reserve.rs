//! Room that is kept back, because freeing a full disk takes writes: a commit, a manifest, and a segment's rewrite.
//!
//! The room is a file. A write that adds data first brings that file to its size, or fails. A write that frees room
//! and finds the disk full cuts the file by what it needs.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use crate::error::{Error, Result, is_out_of_room};

const FILE_NAME: &str = "fmgate-reserve";
const TITLE: &[u8] = b"fmgate keeps this room, so that SQL can free a full disk.\n";
/// What a write may take beyond its own bytes, in whole blocks and the file system's records.
const OVERHEAD_BYTES: u64 = 16 << 10;

/// Why something is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It never draws on the reserve.
    Growth,
    /// A segment without its deleted rows. It leaves the room for a manifest, since a reader may keep the old file.
    Rewrite,
    /// A commit that removes data, or a manifest.
    Freeing,
}

/// How much to keep back, in bytes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Needs {
    pub freeing: u64,
    pub rewrite: u64,
}

#[derive(Debug)]
pub(crate) struct Reserve(Mutex<Room>);

#[derive(Debug)]
struct Room {
    /// `None` where there is no reserve.
    path: Option<PathBuf>,
    needs: Needs,
    held: u64,
    /// Lowered if the file cannot grow for another reason than a full disk.
    most: u64,
}

impl Reserve {
    /// It touches no file until it is told its needs.
    pub(super) fn new(folder: Option<&Path>) -> Self {
        let path = folder.map(|folder| folder.join(FILE_NAME));
        Self(Mutex::new(Room { path, needs: Needs::default(), held: 0, most: u64::MAX }))
    }

    /// Takes or gives back room, as far as the disk allows.
    pub fn keep(&self, needs: Needs) {
        let mut room = self.0.lock();
        room.needs = needs;
        // The next write that adds data reports a shortage.
        let _ = room.fill();
    }

    /// Whether the disk is too full for it.
    pub fn is_short(&self) -> bool {
        let room = self.0.lock();
        room.path.is_some() && room.held < room.wanted()
    }

    /// Runs `write`, which takes about `bytes` and leaves nothing behind if it fails.
    pub fn make_room<T>(&self, purpose: Purpose, bytes: usize, mut write: impl FnMut() -> Result<T>) -> Result<T> {
        if purpose == Purpose::Growth {
            self.0.lock().fill()?;
            return write();
        }
        let mut outcome = write();
        if !outcome.as_ref().is_err_and(Error::is_disk_full) {
            return outcome;
        }
        // The lock keeps other writes from taking what is lent. Other programs still can, so it may take several tries.
        let mut room = self.0.lock();
        let (least, mut step) = (if purpose == Purpose::Rewrite { room.needs.freeing } else { 0 }, bytes as u64);
        while outcome.as_ref().is_err_and(Error::is_disk_full) && room.lend(step + OVERHEAD_BYTES, least) {
            (outcome, step) = (write(), step + OVERHEAD_BYTES);
        }
        let _ = room.fill();
        outcome
    }
}

impl Room {
    fn wanted(&self) -> u64 {
        (self.needs.freeing + self.needs.rewrite).min(self.most)
    }

    fn fill(&mut self) -> Result<()> {
        let wanted = self.wanted();
        let Some(path) = self.path.as_ref().filter(|_| self.held != wanted) else { return Ok(()) };
        match open(path).and_then(|file| resize(&file, wanted, &mut self.held)) {
            Err(error) if is_out_of_room(&error) => Err(Error::io("keep room for freeing the disk in", path, error)),
            // It passes, and is no reason to refuse the write.
            Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::EINTR)) => Ok(()),
            Err(error) => {
                tracing::warn!(file = %path.display(), %error, "could not keep room for freeing a full disk");
                (self.held, self.most) = (self.held.min(wanted), self.held.min(wanted));
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }

    /// False if there is nothing to give.
    fn lend(&mut self, bytes: u64, least: u64) -> bool {
        let rest = self.held.saturating_sub(bytes).max(least).max(TITLE.len() as u64);
        let Some(path) = self.path.as_ref().filter(|_| rest < self.held) else { return false };
        open(path).and_then(|file| resize(&file, rest, &mut self.held)).is_ok()
    }
}

/// Opens or creates the file, unless something else has its name.
fn open(path: &Path) -> io::Result<File> {
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let file = OpenOptions::new()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .custom_flags(flags)
        .open(path)?;
    let (found, mut title) = (file.metadata()?, [0; TITLE.len()]);
    if found.is_file() && found.len() == 0 {
        file.write_all_at(TITLE, 0)?;
        file.sync_data()?;
    } else if !found.is_file() || file.read_exact_at(&mut title, 0).is_err() || title != TITLE {
        return Err(io::Error::other("it is not fmgate's"));
    }
    Ok(file)
}

/// On a disk that is too full, it takes what there is. `held` is what it then holds.
fn resize(file: &File, wanted: u64, held: &mut u64) -> io::Result<()> {
    let found = file.metadata()?;
    // A copy of the folder may have a hole in place of the room.
    let is_hollow = *held == 0 && found.blocks() * 512 < found.len();
    *held = if is_hollow { 0 } else { found.len().min(wanted) }.max(TITLE.len() as u64);
    file.set_len(*held)?;
    let mut step = wanted;
    while *held < wanted {
        step = step.min(wanted - *held);
        match allocate(file, *held, step) {
            Ok(()) => *held += step,
            Err(error) => {
                file.set_len(*held)?;
                if step <= OVERHEAD_BYTES / 4 {
                    return Err(error);
                }
                step /= 2;
            }
        }
    }
    Ok(())
}

fn allocate(file: &File, offset: u64, bytes: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), offset, bytes) {
        Err(rustix::io::Errno::OPNOTSUPP) => {}
        outcome => return Ok(outcome?),
    }
    let (zeros, end) = (vec![0; 1 << 20], offset + bytes);
    (offset..end)
        .step_by(zeros.len())
        .try_for_each(|at| file.write_all_at(&zeros[..zeros.len().min((end - at) as usize)], at))
}
