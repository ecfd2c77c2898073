//! Noticing that a segment has changed under its mapping.
//!
//! A checksum is verified once, and a scan then reads the file's own pages. So a statement looks at the file's size and
//! times before it reads, and again before its work counts. If they have changed, every checksum is verified anew.
//!
//! Each statement starts an *epoch*, and a segment knows the last one in which it was read. The segments that a statement
//! may have read are thus known without a word from the code that read them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::disk::Stamp;
use super::segment::CHANGED_IN_USE;
use super::{FileName, Folder, Segment, SegmentId, mapping};
use crate::error::Result;

/// A folder's segments, by the epoch in which each was last read.
#[derive(Debug, Default)]
pub(super) struct Watch {
    epoch: AtomicU64,
    by_last_read: Mutex<BTreeMap<(u64, SegmentId), Weak<Segment>>>,
}

/// What has been read from segments since a statement began.
#[derive(Debug, Clone)]
pub struct Reads {
    folder: Arc<Folder>,
    since: u64,
}

impl Reads {
    pub(crate) fn from_now(folder: &Arc<Folder>) -> Self {
        Self { folder: Arc::clone(folder), since: folder.watch.epoch.fetch_add(1, Ordering::SeqCst) + 1 }
    }

    /// Fails if any of it may be wrong. Call it after the last use of the rows, and before they are said to be complete.
    pub fn verify(&self) -> Result<()> {
        let read: Vec<_> = {
            let segments = self.folder.watch.by_last_read.lock();
            segments.range((self.since, SegmentId(0))..).filter_map(|(_, segment)| segment.upgrade()).collect()
        };
        read.iter().try_for_each(|segment| match segment.check()? >= self.since {
            true => Err(segment.damaged(CHANGED_IN_USE)),
            false => Ok(()),
        })
    }
}

/// What is known of a segment's file.
pub(super) struct Health {
    segment: Weak<Segment>,
    /// The file as it was when it was mapped.
    original: Option<Stamp>,
    /// 0 before the first read.
    last_read: AtomicU64,
    finding: Mutex<Finding>,
}

struct Finding {
    stamp: Option<Stamp>,
    has_failed: bool,
    /// False while a write that has already set the file's times may still be under way.
    is_final: bool,
    outcome: Result<()>,
    /// The last epoch whose reads may have met a change.
    spoiled: u64,
}

impl Health {
    pub fn new(segment: Weak<Segment>, stamp: Option<Stamp>) -> Self {
        let finding = Finding { stamp, has_failed: false, is_final: true, outcome: Ok(()), spoiled: 0 };
        Self { segment, original: stamp, last_read: AtomicU64::new(0), finding: Mutex::new(finding) }
    }

    fn is_mapped_file(&self, stamp: Option<Stamp>) -> bool {
        stamp.map(|stamp| stamp.inode) == self.original.map(|stamp| stamp.inode)
    }
}

impl Segment {
    /// Must come before each use of the mapped bytes.
    #[inline]
    pub(super) fn before_reading(&self) -> Result<()> {
        let epoch = self.folder.watch.epoch.load(Ordering::Acquire);
        if self.health.last_read.load(Ordering::Acquire) >= epoch { Ok(()) } else { self.first_read_in(epoch) }
    }

    fn first_read_in(&self, epoch: u64) -> Result<()> {
        self.check()?;
        let mut segments = self.folder.watch.by_last_read.lock();
        let before = self.health.last_read.fetch_max(epoch, Ordering::AcqRel);
        segments.remove(&(before, self.info.id));
        segments.insert((before.max(epoch), self.info.id), Weak::clone(&self.health.segment));
        Ok(())
    }

    /// Fails if the file has been damaged since it was mapped. Returns the last epoch whose reads cannot be trusted.
    pub fn check(&self) -> Result<u64> {
        let mut finding = self.health.finding.lock();
        let (stamp, has_failed) = (self.folder.stamp(&self.name), mapping::has_failed(&self.bytes));
        if (stamp, has_failed) != (finding.stamp, finding.has_failed) || !finding.is_final {
            let (is_mapped_file, contents) = (self.health.is_mapped_file(stamp), |stamp: Stamp| stamp.contents);
            if has_failed || is_mapped_file && stamp.map(contents) != finding.stamp.map(contents) {
                finding.spoiled = self.health.last_read.load(Ordering::Acquire);
            }
            if !is_mapped_file && self.health.is_mapped_file(finding.stamp) {
                let file = self.folder.path_of(FileName::Segment(self.info.id));
                tracing::error!(file = %file.display(), "a file was removed or replaced; its rows last only until the server stops");
            }
            (finding.stamp, finding.has_failed) = (stamp, has_failed);
            finding.is_final = !stamp.is_some_and(Stamp::is_recent);
            finding.outcome = match stamp.filter(|_| is_mapped_file) {
                Some(Stamp { contents: (bytes, _), .. }) => self.has_size(bytes as usize),
                None => Ok(()),
            }
            .and_then(|()| self.verify_checksums());
        }
        finding.outcome.clone().map(|()| finding.spoiled)
    }

    /// Whether its name still stands for the file that was mapped.
    pub(super) fn has_its_name(&self) -> bool {
        self.health.is_mapped_file(self.folder.stamp(&self.name))
    }

    pub(super) fn end_watch(&self) {
        self.folder.watch.by_last_read.lock().remove(&(self.health.last_read.load(Ordering::Acquire), self.info.id));
    }
}
