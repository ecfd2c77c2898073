//! The files that sorts and aggregates go on in, and errors that say what is wrong with them.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::{Stream, stream};

use crate::error::{SqlError, SqlState};

/// For all statements together.
const MOST_GIGABYTES: u64 = 100;
const BYTES_PER_READ: u64 = 128 << 10;

#[derive(Clone)]
pub(super) struct SpillFolder {
    path: Arc<PathBuf>,
    bytes: Arc<AtomicU64>,
}

impl SpillFolder {
    pub fn new(path: PathBuf) -> Self {
        Self { path: Arc::new(path), bytes: Arc::default() }
    }

    fn failed(&self, error: &io::Error) -> SqlError {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let message = format!("could not put rows aside in the spill folder \"{}\": {error}", self.path.display());
        tracing::warn!("{message}");
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => SqlState::DiskFull
                .error(message)
                .hint("Free some space, make that folder a link to a larger disk, or raise limits.memory_megabytes."),
            _ => SqlState::IoError.error(message),
        }
    }
}

impl TempFileFactory for SpillFolder {
    fn create_temp_file(&self, _description: &str) -> Result<Arc<dyn SpillFile>> {
        let file = fmgate_storage::spill_file(&self.path).map_err(|error| self.failed(&error))?;
        Ok(Arc::new(Handle(Arc::new(Spilled { folder: self.clone(), file, bytes: AtomicU64::new(0) }))))
    }
}

struct Spilled {
    folder: SpillFolder,
    file: File,
    bytes: AtomicU64,
}

impl Spilled {
    fn append(&self, bytes: &[u8]) -> io::Result<()> {
        let length = bytes.len() as u64;
        let offset = self.bytes.fetch_add(length, Ordering::Relaxed);
        if self.folder.bytes.fetch_add(length, Ordering::Relaxed) + length > MOST_GIGABYTES << 30 {
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, format!("it holds at most {MOST_GIGABYTES} GB")));
        }
        self.file.write_all_at(bytes, offset)
    }
}

impl Drop for Spilled {
    fn drop(&mut self) {
        self.folder.bytes.fetch_sub(*self.bytes.get_mut(), Ordering::Relaxed);
    }
}

struct Handle(Arc<Spilled>);

impl SpillFile for Handle {
    fn size(&self) -> Option<u64> {
        Some(self.0.bytes.load(Ordering::Relaxed))
    }

    fn read_stream(&self) -> Result<Pin<Box<dyn Stream<Item = Result<Bytes>> + Send>>> {
        let next = |(spilled, offset): (Arc<Spilled>, u64)| async move {
            tokio::task::coop::consume_budget().await;
            let length = (spilled.bytes.load(Ordering::Relaxed) - offset).min(BYTES_PER_READ);
            let mut bytes = vec![0; length as usize];
            spilled.file.read_exact_at(&mut bytes, offset).map_err(|error| spilled.folder.failed(&error))?;
            Ok((length > 0).then(|| (bytes.into(), (spilled, offset + length))))
        };
        Ok(Box::pin(stream::try_unfold((Arc::clone(&self.0), 0), next)))
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(Self(Arc::clone(&self.0))))
    }
}

impl io::Write for Handle {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // An `io::Error` skips what it holds when asked for its cause, so the client's error is put one level deeper.
        let carry = |error| io::Error::other(DataFusionError::from(self.0.folder.failed(&error)));
        self.0.append(bytes).map(|()| bytes.len()).map_err(carry)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for Handle {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
