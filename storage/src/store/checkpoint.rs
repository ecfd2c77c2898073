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
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::Shared;
use super::compaction::{self, Rewrite, Zeal};
use crate::error::{Error, Result};
use crate::files::{FileName, Manifest, encode_changes};
use crate::state::State;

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
            let outcome = match self.checkpoints.next() {
                Wanted::Stop => return,
                Wanted::Checkpoint => self.checkpoint(Zeal::Busy),
                Wanted::Nothing if self.latest().version == version && self.is_worth_tidying() => self.tidy(Zeal::Idle),
                Wanted::Nothing => continue,
            };
            if let Err(error) = &outcome {
                tracing::error!(%error, "a checkpoint failed; no commit is lost, and it will be tried again");
            }
            if !matches!(outcome, Ok(Compaction::Done)) {
                self.checkpoints.pause();
            }
        }
    }

    fn is_checkpoint_due(&self) -> bool {
        let durable = self.durable.lock();
        let state = self.latest();
        let segments_in_use: usize = state.tables.values().map(|table| table.rows.segments.len()).sum();
        durable.log.length >= self.options.checkpoint_bytes
            || durable.log.number > durable.first_log
            || durable.segments.len() > segments_in_use
            || state.tables.values().any(|table| compaction::is_due(table, &self.options))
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
        let (base, first_log, old_segments) = {
            let mut durable = self.durable.lock();
            // An empty log can start the new manifest as it is, so failed attempts do not pile up files.
            if durable.log.length > 0 {
                durable.log.rotate()?;
            }
            durable.log.repair()?;
            (self.latest(), durable.log.number, durable.segments.keys().copied().collect::<Vec<_>>())
        };

        let mut rewrites = Vec::new();
        let mut compaction = Compaction::Done;
        for table in base.tables.values() {
            rewrites.extend(match Rewrite::compact(table, zeal, &self.folder, &self.options) {
                // One damaged file must not keep the log from being trimmed for every table.
                Err(error @ Error::Damaged { .. }) => {
                    tracing::error!(%error, table = %table.schema.name, "a table cannot be compacted");
                    compaction = Compaction::Hindered;
                    Rewrite::flush_tail(table, &self.folder, &self.options)?
                }
                outcome => outcome?,
            });
        }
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
        Manifest { first_log, last_object_id, image: encode_changes(&image)?.into() }.write(&self.folder)?;

        let needed: BTreeSet<_> = image.segments().map(|segment| segment.info.id).collect();
        let (old_logs, unused) = {
            let mut durable = self.durable.lock();
            let unused = old_segments.iter().filter(|id| !needed.contains(id));
            let unused: Vec<_> = unused.filter_map(|id| durable.segments.remove(id)).collect();
            (std::mem::replace(&mut durable.first_log, first_log)..first_log, unused)
        };
        unused.iter().for_each(|segment| segment.set_needed_after_restart(false));
        old_logs.for_each(|number| self.folder.discard(FileName::Log(number)));
        Ok(compaction)
    }
}
