//! The commit log: one checksummed frame for each sync.
//!
//! A frame is written only after the one before it is synced. So a crash can tear the last frame and no other, and a
//! bad frame with a good one behind it is damage.

use std::io::ErrorKind;
use std::sync::Arc;

use bytes::Bytes;

use super::{DiskFile, FileName, Folder, Purpose};
use crate::error::{Error, Result};

pub(super) const MAGIC: &[u8; 4] = b"FMGL";
/// The magic, the body's length (8) and checksum (4), and the header's own checksum (4).
const HEADER_BYTES: usize = 20;

/// The file grows by up to this much at a time. A sync is quicker when it does not have to record a new length.
const MOST_RESERVED_BYTES: u64 = 1 << 20;

/// The log file that commits are appended to.
#[derive(Debug)]
pub(crate) struct Log {
    folder: Arc<Folder>,
    pub number: u64,
    file: Box<dyn DiskFile>,
    /// The length of the acknowledged frames.
    pub length: u64,
    /// The length of the logs before it that a restart would read.
    pub earlier_bytes: u64,
    /// The file's length. Zeros follow the frames.
    reserved: u64,
    /// Whether unacknowledged bytes may follow them.
    torn: bool,
}

impl Log {
    /// Opens or creates a log, and durably cuts it to `length`.
    pub fn open(folder: &Arc<Folder>, number: u64, length: u64) -> Result<Self> {
        Self::on(folder, number, folder.open(FileName::Log(number))?, length)
    }

    fn on(folder: &Arc<Folder>, number: u64, file: Box<dyn DiskFile>, length: u64) -> Result<Self> {
        let mut log =
            Self { folder: Arc::clone(folder), number, file, length, earlier_bytes: 0, reserved: length, torn: true };
        log.repair()?;
        folder.sync_names()?;
        Ok(log)
    }

    /// Closes this log and starts the next.
    pub fn rotate(&mut self) -> Result<()> {
        // The zeros go too, so that in any log but the last, zeros in place of a commit are known to be damage.
        self.torn = true;
        self.repair()?;
        let (folder, number) = (&self.folder, self.number + 1);
        let start = || Self::on(folder, number, folder.create(FileName::Log(number))?, 0);
        let next = folder.reserve.make_room(Purpose::Freeing, 0, start)?;
        *self = Self { earlier_bytes: self.earlier_bytes + self.length, ..next };
        Ok(())
    }

    /// Makes the records durable, all or none.
    pub fn append(&mut self, records: &[&[u8]], purpose: Purpose) -> Result<()> {
        let (folder, bytes) = (Arc::clone(&self.folder), records.iter().map(|record| record.len()).sum());
        let append = |log: &mut Self| folder.reserve.make_room(purpose, bytes, || log.append_frame(records, purpose));
        match append(self) {
            // Under a limit on the size of files, the next log has room.
            Err(error) if error.is_io(ErrorKind::FileTooLarge) && self.length > 0 => {
                self.rotate().and_then(|()| append(self))
            }
            outcome => outcome,
        }
    }

    fn append_frame(&mut self, records: &[&[u8]], purpose: Purpose) -> Result<()> {
        self.repair()?;
        let mut frame = vec![0; HEADER_BYTES];
        for record in records {
            frame.extend_from_slice(&(record.len() as u64).to_le_bytes());
            frame.extend_from_slice(record);
        }
        let (head, body) = frame.split_at_mut(HEADER_BYTES);
        head.copy_from_slice(&header(self.number, self.length, body.len() as u64, crc32fast::hash(body)));

        let (name, end) = (FileName::Log(self.number), self.length + frame.len() as u64);
        let written = self.file.write_at(self.length, &frame).map_err(self.folder.failed("write", name));
        let complete = written.is_ok();
        if complete && end > self.reserved && purpose == Purpose::Growth {
            let spare = end.min(MOST_RESERVED_BYTES);
            // After the frame, which may fit on a disk that is too full for the zeros.
            let is_reserved = self.file.write_at(end, &vec![0; spare as usize]).is_ok();
            self.reserved = end + if is_reserved { spare } else { 0 };
        }
        match written.and_then(|()| self.file.sync().map_err(self.folder.failed("sync", name))) {
            Ok(()) => {
                self.length = end;
                Ok(())
            }
            Err(error) => {
                self.torn = true;
                Err(if self.repair().is_err() && complete { Error::CommitInDoubt(Box::new(error)) } else { error })
            }
        }
    }

    /// Cuts off what a failed append left behind.
    pub fn repair(&mut self) -> Result<()> {
        if self.torn {
            let cut = self.file.truncate(self.length).and_then(|()| self.file.sync());
            cut.map_err(self.folder.failed("repair", FileName::Log(self.number)))?;
            (self.torn, self.reserved) = (false, self.length);
        }
        Ok(())
    }
}

/// The header's checksum also covers the frame's place, so that a copy of a frame inside a stored value is no frame.
fn header(log: u64, offset: u64, body_length: u64, body_checksum: u32) -> Vec<u8> {
    let mut header = [MAGIC.as_slice(), &body_length.to_le_bytes(), &body_checksum.to_le_bytes()].concat();
    let checksum = crc32fast::hash(&[header.as_slice(), &log.to_le_bytes(), &offset.to_le_bytes()].concat());
    header.extend_from_slice(&checksum.to_le_bytes());
    header
}

/// What a log file holds.
#[derive(Debug)]
pub(crate) struct LogContents {
    pub number: u64,
    pub records: Vec<Bytes>,
    /// The whole frames.
    pub intact: Bytes,
    /// Whether anything but zeros follows them.
    pub torn: bool,
    /// Whether nothing does.
    pub is_closed: bool,
}

impl LogContents {
    pub fn read(folder: &Folder, number: u64) -> Result<Self> {
        let name = FileName::Log(number);
        let bytes = folder.read(name)?;
        let mut records = Vec::new();
        let mut offset = 0;
        while let Some(mut body) = frame_at(&bytes, number, offset) {
            offset += HEADER_BYTES + body.len();
            while !body.is_empty() {
                let record = body.split_first_chunk().and_then(|(length, rest)| {
                    rest.split_at_checked(usize::try_from(u64::from_le_bytes(*length)).ok()?)
                });
                let (record, rest) = record.ok_or_else(|| folder.damaged(name, "a record overruns its frame"))?;
                records.push(bytes.slice_ref(record));
                body = rest;
            }
        }
        let torn = bytes[offset..].iter().any(|byte| *byte != 0);
        if torn && (offset + 1..bytes.len()).any(|later| frame_at(&bytes, number, later).is_some()) {
            return Err(folder.damaged(name, format!("the commit at byte {offset} fails its checksum")));
        }
        Ok(Self { number, records, intact: bytes.slice(..offset), torn, is_closed: offset == bytes.len() })
    }
}

/// The body of the frame at `offset`, if a whole one is there.
fn frame_at(bytes: &[u8], log: u64, offset: usize) -> Option<&[u8]> {
    let (found, rest) = bytes[offset..].split_at_checked(HEADER_BYTES)?;
    let (length, checksums) = found.strip_prefix(MAGIC)?.split_first_chunk()?;
    let (length, checksum) = (u64::from_le_bytes(*length), u32::from_le_bytes(*checksums.first_chunk()?));
    let body = rest.get(..usize::try_from(length).ok()?)?;
    (found == header(log, offset as u64, length, checksum) && crc32fast::hash(body) == checksum).then_some(body)
}
