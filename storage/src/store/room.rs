//! How much room the store needs on its disk, and freeing a disk that is full.
//!
//! An ordinary checkpoint writes before it removes. On a full disk there are two smaller ones, which draw on the reserve:
//! one that writes only a manifest, with the tails in it, and one that also rewrites a single segment.

use std::sync::Arc;

use super::checkpoint::Compaction;
use super::compaction::{Rewrite, Zeal};
use super::{Durable, Options, Shared};
use crate::error::Result;
use crate::files::{Needs, Segment};

/// The reserve changes in steps of this size, and has one to spare.
const STEP_BYTES: u64 = 256 << 10;

impl Options {
    /// The reserve holds a segment and the log, so both are kept to a small share of the disk.
    pub(super) fn for_disk_of(self, bytes: u64) -> Self {
        let share = (bytes / 32).max(STEP_BYTES);
        let segment_bytes = self.segment_bytes.min(usize::try_from(share).unwrap_or(usize::MAX));
        Self { segment_bytes, checkpoint_bytes: self.checkpoint_bytes.min(2 * share), ..self }
    }
}

/// What the size of the reserve depends on, of some segments.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sizes {
    rows: u64,
    largest: u64,
}

impl Sizes {
    pub fn with<'a>(self, segments: impl Iterator<Item = &'a Arc<Segment>>) -> Self {
        // A segment of one row is never rewritten to lose a row.
        segments.filter(|segment| segment.info.rows > 1).fold(self, |sizes, segment| Self {
            rows: sizes.rows + u64::from(segment.info.rows),
            largest: sizes.largest.max(segment.info.bytes as u64),
        })
    }
}

impl Durable {
    /// The reserve for these segments, and for a log that is longer by `appended`.
    pub(super) fn needs(&self, sizes: Sizes, appended: u64) -> Needs {
        // A deleted row takes up to a bit in the commit, and another in the manifest.
        let freeing = self.manifest_bytes + self.log.earlier_bytes + self.log.length + appended + sizes.rows / 4;
        // A rewrite can be a little larger, by an index that is newer than the file.
        Needs { freeing: freeing.next_multiple_of(STEP_BYTES) + STEP_BYTES, rewrite: sizes.largest + sizes.largest / 8 }
    }
}

impl Shared {
    pub(super) fn keep_reserve(&self, durable: &Durable) {
        self.folder.reserve.keep(durable.needs(durable.sizes, 0));
    }

    /// Whether the next statement may well need the room that the last one has freed.
    pub fn is_short_of_room(&self) -> bool {
        self.folder.space().is_some_and(|space| space.available < 4 * self.options.segment_bytes as u64)
    }

    /// For a checkpoint that found the disk full.
    pub(super) fn free_room(&self, zeal: Zeal) -> Result<Compaction> {
        let has_dead_segment =
            self.latest().tables.values().any(|table| table.rows.segments.iter().any(|live| live.len() == 0));
        if has_dead_segment || self.has_unused_files() || self.durable.lock().log.length > 0 {
            self.replace_manifest(|table| Ok(Some(Rewrite::of_nothing(table))))?;
        }
        let mut worn: Vec<_> = self.latest().tables.values().flat_map(|table| zeal.worn_segments(table)).collect();
        // The smallest first, since each leaves more room for the next.
        worn.sort_unstable();
        for (_, id) in worn {
            match self.replace_manifest(|table| Rewrite::of_segment(table, id, &self.folder, &self.options)) {
                Err(error) if zeal == Zeal::Vacuum && !error.is_damage() => return Err(error),
                Err(error) if error.is_disk_full() => break,
                Err(error) => tracing::error!(%error, "a segment cannot be compacted"),
                Ok(()) => {}
            }
        }
        Ok(Compaction::Hindered)
    }
}
