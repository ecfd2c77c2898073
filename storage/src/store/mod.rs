//! The open data folder, and the two threads that write to it.

mod backup;
mod checkpoint;
mod commit;
mod compaction;
mod recovery;
mod room;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use parking_lot::{Mutex, RwLock};

pub use backup::backup;
pub(crate) use commit::Commit;

use crate::error::{Error, Result};
use crate::files::{Disk, Folder, LocalDisk, Log, Segment, SegmentId};
use crate::schema::TableId;
use crate::snapshot::Snapshot;
use crate::state::{Changes, Published, State};
use crate::transaction::{Isolation, LockTable, Transaction};

/// Sizes that trade write work against read work. None of them affects what is stored or answered.
#[derive(Debug, Clone)]
pub struct Options {
    /// A checkpoint starts when the log has grown by this much.
    pub checkpoint_bytes: u64,
    /// Or when a table has this many rows in memory.
    pub tail_rows: usize,
    /// A statement that writes this many rows writes segments, and logs only their names.
    pub bulk_rows: usize,
    /// So does one that writes this many bytes.
    pub bulk_bytes: usize,
    /// A segment is closed at this many rows.
    pub segment_rows: usize,
    /// Or at this many bytes.
    pub segment_bytes: usize,
    /// Rows in each record batch of a segment.
    pub chunk_rows: usize,
    /// Whether checkpoints start by themselves.
    pub background_checkpoints: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            checkpoint_bytes: 16 << 20,
            tail_rows: 16_384,
            bulk_rows: 4096,
            bulk_bytes: 1 << 20,
            segment_rows: 1 << 18,
            segment_bytes: 64 << 20,
            chunk_rows: 8192,
            background_checkpoints: true,
        }
    }
}

/// What transactions and the background threads share.
#[derive(Debug)]
pub(crate) struct Shared {
    pub folder: Arc<Folder>,
    pub options: Options,
    pub locks: Arc<LockTable>,
    /// Replaced only while `durable` is locked.
    pub state: Published,
    durable: Mutex<Durable>,
    /// Held through a checkpoint.
    checkpointing: Mutex<()>,
    last_object_id: AtomicU32,
    commits: mpsc::Sender<commit::Message>,
    checkpoints: checkpoint::Requests,
}

/// What a restart would read.
#[derive(Debug)]
struct Durable {
    log: Log,
    /// The first log that the manifest on the disk may need.
    first_log: u64,
    /// Every segment that the manifest or the logs may name.
    segments: BTreeMap<SegmentId, Arc<Segment>>,
    sizes: room::Sizes,
    manifest_bytes: u64,
}

impl Durable {
    fn keep<'a>(&mut self, segments: impl Iterator<Item = &'a Arc<Segment>>) {
        for segment in segments {
            segment.set_needed_after_restart(true);
            if self.segments.insert(segment.info.id, Arc::clone(segment)).is_none() {
                self.sizes = self.sizes.with([segment].into_iter());
            }
        }
    }
}

impl Shared {
    pub fn latest(&self) -> Arc<State> {
        Arc::clone(&self.state.read())
    }

    fn publish(&self, state: State) {
        // The old state is freed after the lock, so that no reader waits for that.
        let _old = std::mem::replace(&mut *self.state.write(), Arc::new(state));
    }

    pub fn new_object_id(&self) -> TableId {
        TableId(self.last_object_id.fetch_add(1, Ordering::Relaxed) + 1)
    }
}

/// A data folder, open for reading and writing.
#[derive(Debug)]
pub struct Store {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Store {
    /// Opens a folder, or creates it, and recovers every acknowledged commit. Only one process may have it open.
    ///
    /// A folder that holds something else is refused, and left as it is.
    pub fn open(path: &Path, options: Options) -> Result<Self> {
        Self::open_on(Arc::new(LocalDisk::own(path)?), options)
    }

    /// Like [`Store::open`], for a folder that must be there already.
    pub fn open_existing(path: &Path, options: Options) -> Result<Self> {
        if path.join("manifest").is_file() {
            Self::open(path, options)
        } else {
            Err(Error::NotADataFolder(path.into()))
        }
    }

    /// Like [`Store::open`], on any [`Disk`].
    pub fn open_on(disk: Arc<dyn Disk>, options: Options) -> Result<Self> {
        let folder = Arc::new(Folder::new(disk));
        let (recovered, durable) = recovery::open(&folder)?;
        let options = options.for_disk_of(folder.space().map_or(u64::MAX, |space| space.total));
        let (commits, queue) = mpsc::channel();
        let shared = Arc::new(Shared {
            folder,
            options,
            locks: Arc::default(),
            state: Arc::new(RwLock::new(Arc::new(recovered.state))),
            durable: Mutex::new(durable),
            checkpointing: Mutex::new(()),
            last_object_id: AtomicU32::new(recovered.last_object_id),
            commits,
            checkpoints: checkpoint::Requests::default(),
        });
        shared.keep_reserve(&shared.durable.lock());
        let mut store = Self { shared, threads: Vec::new() };
        store.spawn("commit", move |shared| shared.run_commits(&queue))?;
        if store.shared.options.background_checkpoints {
            store.spawn("checkpoint", Shared::run_checkpoints)?;
        }
        Ok(store)
    }

    fn spawn(&mut self, name: &str, work: impl FnOnce(&Shared) + Send + 'static) -> Result<()> {
        let shared = Arc::clone(&self.shared);
        self.threads
            .push(thread::Builder::new().name(name.into()).spawn(move || work(&shared)).map_err(Error::internal)?);
        Ok(())
    }

    /// What is committed now.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::rebased(self.shared.latest(), Changes::default(), &self.shared.state)
    }

    /// Begins a transaction.
    pub fn begin(&self, isolation: Isolation) -> Transaction {
        Transaction::new(Arc::clone(&self.shared), isolation)
    }

    /// Moves everything in the log to segments, and compacts what is due. Commits go on meanwhile.
    pub fn checkpoint(&self) -> Result<()> {
        self.shared.checkpoint(compaction::Zeal::Busy).map(drop)
    }

    /// The same, and rewrites every segment that has a deleted row.
    pub fn vacuum(&self) -> Result<()> {
        self.shared.tidy(compaction::Zeal::Vacuum).map(drop)
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.shared.checkpoints.stop();
        // Fails only if the thread has ended already.
        let _ = self.shared.commits.send(commit::Message::Stop);
        for thread in self.threads.drain(..) {
            if thread.join().is_err() {
                tracing::error!("a storage thread panicked");
            }
        }
    }
}
