//! The files of a data folder. `docs/storage.md` describes their bytes.

mod checks;
mod disk;
mod encoding;
mod folder;
mod log;
mod manifest;
mod mapping;
mod ownership;
mod record;
mod reserve;
mod segment;
mod segment_index;
mod segment_writer;
mod spill;
mod views;
mod watch;

pub use disk::{Disk, DiskFile, LocalDisk};
pub(crate) use folder::{FileName, Folder};
pub(crate) use log::{Log, LogContents};
pub use manifest::FORMAT_VERSION;
pub(crate) use manifest::Manifest;
pub(crate) use ownership::is_vacant;
pub(crate) use record::{decode_changes, encode_changes};
pub(crate) use reserve::{Needs, Purpose};
pub(crate) use segment::{Segment, SegmentId};
pub(crate) use segment_writer::SegmentWriter;
pub use spill::{SPILL_FOLDER, spill_file};
pub use watch::Reads;
