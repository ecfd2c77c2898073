//! Checkpoints: writing a new manifest, after which older logs and replaced segments can go.
//!
//! 1. Start a new log, and take the state as of its start.
//! 2. Rewrite that state's tails and worn segments as new segments, while commits go on.
//! 3. Put the new segments in the live state, less the rows that have changed since step 1.
//! 4. Write a manifest of the state from step 1, in its new layout.
//! 5. Remove what only the old manifest needed.
//!
//! A crash before step 4 completes leaves the old manifest with all its logs and segments.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::Shared;
use super::compaction::{self, Rewrite, Zeal};
use super::room::Sizes;
use crate::error::{Error, Result};
use crate::files::{FileName, Manifest, encode_changes};
use crate::state::{State, Table};

const IDLE_AFTER: Duration = Duration::from_secs(5);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);

/// Whether a checkpoint could compact all that it chose.
pub(super) enum Compaction {
    Done,
    Hindered,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
enum Wanted {
    #[default]
    Nothing,
    Checkpoint,
    Stop,
}

/// Wakes the checkpoint thread.
#[derive(Debug, Default)]
pub(super) struct Requests {
    wanted: Mutex<Wanted>,
    changed: Condvar,
}

impl Requests {
    pub fn request(&self) {
        let mut wanted = self.wanted.lock();
        if *wanted == Wanted::Nothing {
            *wanted = Wanted::Checkpoint;
            self.changed.notify_one();
        }
    }

    pub fn stop(&self) {
        *self.wanted.lock() = Wanted::Stop;
        self.changed.notify_one();
    }

    /// Waits for a request, but no longer than it takes to count as idle.
    fn next(&self) -> Wanted {
        let mut wanted = self.wanted.lock();
        self.changed.wait_while_for(&mut wanted, |wanted| *wanted == Wanted::Nothing, IDLE_AFTER);
        *wanted
    }

    /// Forgets the requests so far: the commits that made them may be in the checkpoint that just ended.
    fn clear(&self) {
        let mut wanted = self.wanted.lock();
        if *wanted == Wanted::Checkpoint {
            *wanted = Wanted::Nothing;
        }
    }

    fn is_stopping(&self) -> bool {
        *self.wanted.lock() == Wanted::Stop
    }

    fn pause(&self) {
        self.changed.wait_while_for(&mut self.wanted.lock(), |wanted| *wanted != Wanted::Stop, PAUSE_AFTER_FAILURE);
    }
}

impl Shared {
    pub(super) fn run_checkpoints(&self) {
        loop {
            self.checkpoints.clear();
            if self.is_checkpoint_due() {
                self.checkpoints.request();
            }
            let version = self.latest().version;
            let work: fn(&Self) -> Result<Compaction> = match self.checkpoints.next() {
                Wanted::Stop => return,
                Wanted::Checkpoint => |shared| shared.checkpoint(Zeal::Busy),
                Wanted::Nothing if self.latest().version == version && self.is_worth_tidying() => {
                    |shared| shared.tidy(Zeal::Idle)
                }
                Wanted::Nothing => continue,
            };
            // A file that changes while it is read can cause a panic, which must not be the end of all checkpoints.
            let outcome =
                catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|_| Err(Error::internal("a panic")));
            if let Err(error) = &outcome {
                tracing::error!(%error, "a checkpoint failed; no commit is lost, and it will be tried again");
            }
            if !matches!(outcome, Ok(Compaction::Done)) {
                self.checkpoints.pause();
            }
        }
    }

    fn is_checkpoint_due(&self) -> bool {
        self.has_unused_files()
            || self.durable.lock().log.length >= self.options.checkpoint_bytes
            || self.latest().tables.values().any(|table| compaction::is_due(table, &self.options))
    }

    /// Whether a new manifest would let a log or a segment go.
    pub(super) fn has_unused_files(&self) -> bool {
        let durable = self.durable.lock();
        let segments_in_use: usize = self.latest().tables.values().map(|table| table.rows.segments.len()).sum();
        durable.log.number > durable.first_log || durable.segments.len() > segments_in_use
    }

    fn is_worth_tidying(&self) -> bool {
        self.latest().tables.values().any(|table| Zeal::Idle.waste(table) >= self.options.bulk_rows as u64 / 4)
    }

    /// Checkpoints, each of which does a bounded amount of work, for as long as they lessen the waste.
    pub(super) fn tidy(&self, zeal: Zeal) -> Result<Compaction> {
        let waste = || self.latest().tables.values().map(|table| zeal.waste(table)).sum::<u64>();
        let (mut before, mut setbacks) = (waste(), 0);
        loop {
            let (outcome, now) = (self.checkpoint(zeal)?, waste());
            // Drawing rows back in wears the segment that they leave, so one round may gain nothing.
            setbacks += u32::from(now >= before);
            if now == 0 || setbacks > 2 || self.checkpoints.is_stopping() {
                return Ok(outcome);
            }
            before = now;
        }
    }

    pub(super) fn checkpoint(&self, zeal: Zeal) -> Result<Compaction> {
        let _one_at_a_time = self.checkpointing.lock();
        let mut compaction = Compaction::Done;
        let replaced =
            self.replace_manifest(|table| match Rewrite::compact(table, zeal, &self.folder, &self.options) {
                // One damaged file must not keep the log from being trimmed for every table.
                Err(error) if error.is_damage() => {
                    tracing::error!(%error, table = %table.schema.name, "a table cannot be compacted");
                    compaction = Compaction::Hindered;
                    Rewrite::flush_tail(table, &self.folder, &self.options)
                }
                outcome => outcome,
            });
        match replaced {
            Err(error) if error.is_disk_full() || error.is_io(ErrorKind::FileTooLarge) => {
                tracing::warn!(%error, "a checkpoint has no room, and only frees what it can");
                self.free_room(zeal)
            }
            replaced => replaced.map(|()| compaction),
        }
    }

    /// For a commit that has dropped or emptied a table. If it fails, the room comes back with a later checkpoint.
    pub fn give_room_back(&self) {
        if let Err(error) = self.checkpoint(Zeal::Busy) {
            tracing::error!(%error, "a checkpoint failed; no commit is lost, and it will be tried again");
        }
    }

    /// The five steps, for a caller that holds `checkpointing`. `rewrite` is step 2 for one table.
    pub(super) fn replace_manifest(
        &self,
        mut rewrite: impl FnMut(&Arc<Table>) -> Result<Option<Rewrite>>,
    ) -> Result<()> {
        tracing::debug!("a checkpoint begins");
        let (base, first_log, old_log_bytes, old_segments) = {
            let mut durable = self.durable.lock();
            // An empty log can start the new manifest as it is, so failed attempts do not pile up files.
            if durable.log.length > 0 {
                durable.log.rotate()?;
            }
            durable.log.repair()?;
            (
                self.latest(),
                durable.log.number,
                durable.log.earlier_bytes,
                durable.segments.keys().copied().collect::<Vec<_>>(),
            )
        };

        let rewrites =
            base.tables.values().filter_map(|table| rewrite(table).transpose()).collect::<Result<Vec<_>>>()?;
        let relayout = |state: &State| {
            let mut state = state.clone();
            for rewrite in &rewrites {
                if let Some(table) = state.tables.get_mut(&rewrite.table()) {
                    rewrite.install(Arc::make_mut(table))?;
                }
            }
            Result::<State>::Ok(state)
        };
        let image = relayout(&base)?.image();
        {
            let mut durable = self.durable.lock();
            self.publish(relayout(&self.latest())?);
            durable.keep(image.segments());
        }

        let last_object_id = self.last_object_id.load(Ordering::Relaxed);
        let manifest = Manifest { first_log, last_object_id, image: encode_changes(&image)?.into() };
        manifest.write(&self.folder)?;

        let needed: BTreeSet<_> = image.segments().map(|segment| segment.info.id).collect();
        let (old_logs, unused) = {
            let mut durable = self.durable.lock();
            let unused = old_segments.iter().filter(|id| !needed.contains(id));
            let unused: Vec<_> = unused.filter_map(|id| durable.segments.remove(id)).collect();
            durable.sizes = Sizes::default().with(durable.segments.values());
            durable.manifest_bytes = manifest.image.len() as u64;
            durable.log.earlier_bytes -= old_log_bytes;
            (std::mem::replace(&mut durable.first_log, first_log)..first_log, unused)
        };
        unused.iter().for_each(|segment| segment.set_needed_after_restart(false));
        old_logs.for_each(|number| self.folder.discard(FileName::Log(number)));
        // A file goes with its last reader, and the reserve is to have its room.
        drop((unused, rewrites, base));
        self.keep_reserve(&self.durable.lock());
        tracing::debug!("a checkpoint ends");
        Ok(())
    }
}
