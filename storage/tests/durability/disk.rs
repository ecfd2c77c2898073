//! A folder in memory that knows which of its bytes and names have been synced.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use fmgate_storage::{Disk, DiskFile};
use parking_lot::{Mutex, MutexGuard};
use rand::Rng;

#[derive(Debug, Default, Clone)]
struct File {
    bytes: Vec<u8>,
    synced: Vec<u8>,
}

#[derive(Debug, Default)]
struct Contents {
    files: Vec<File>,
    names: BTreeMap<String, usize>,
    synced_names: BTreeMap<String, usize>,
    steps: usize,
    failing: Range<usize>,
}

#[derive(Debug, Default, Clone)]
pub struct MemoryDisk(Arc<Mutex<Contents>>);

#[derive(Debug)]
struct Handle(MemoryDisk, usize);

impl MemoryDisk {
    /// Makes these steps fail. Each create, write, cut, sync, rename and remove is a step.
    pub fn fail(&self, steps: Range<usize>) {
        self.0.lock().failing = steps;
    }

    pub fn steps(&self) -> usize {
        self.0.lock().steps
    }

    fn step(&self) -> io::Result<MutexGuard<'_, Contents>> {
        let mut contents = self.0.lock();
        contents.steps += 1;
        if contents.failing.contains(&(contents.steps - 1)) {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            Ok(contents)
        }
    }

    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        let contents = self.0.lock();
        contents.names.iter().map(|(name, file)| (name.clone(), contents.files[*file].bytes.clone())).collect()
    }

    pub fn holding(files: BTreeMap<String, Vec<u8>>) -> Self {
        let names: BTreeMap<_, _> = files.keys().cloned().zip(0..).collect();
        let files = files.into_values().map(|bytes| File { synced: bytes.clone(), bytes }).collect();
        Self(Arc::new(Mutex::new(Contents { files, synced_names: names.clone(), names, ..Contents::default() })))
    }

    /// Only what was synced.
    pub fn after_power_cut(&self) -> Self {
        let contents = self.0.lock();
        let synced =
            contents.synced_names.iter().map(|(name, file)| (name.clone(), contents.files[*file].synced.clone()));
        Self::holding(synced.collect())
    }

    /// What was synced, and a random part of the rest: some names, and some blocks, with zeros between them.
    pub fn after_untidy_power_cut(&self, random: &mut impl Rng) -> Self {
        let contents = self.0.lock();
        let mut files = BTreeMap::new();
        let names: std::collections::BTreeSet<_> = contents.names.keys().chain(contents.synced_names.keys()).collect();
        for name in names {
            let listing = if random.random() { &contents.names } else { &contents.synced_names };
            let Some(File { bytes, synced }) = listing.get(name).map(|file| &contents.files[*file]) else { continue };
            let mut kept = synced.clone();
            kept.resize(random.random_range(bytes.len().min(synced.len())..=bytes.len().max(synced.len())), 0);
            for (kept, written) in kept.chunks_mut(512).zip(bytes.chunks(512)).filter(|_| random.random_ratio(3, 4)) {
                kept.iter_mut().zip(written).for_each(|(kept, written)| *kept = *written);
            }
            files.insert(name.clone(), kept);
        }
        Self::holding(files)
    }
}

impl Disk for MemoryDisk {
    fn path(&self) -> &Path {
        Path::new("memory")
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.0.lock().names.keys().cloned().collect())
    }

    fn read(&self, name: &str) -> io::Result<Bytes> {
        let contents = self.0.lock();
        Ok(contents.files[*contents.names.get(name).ok_or(io::ErrorKind::NotFound)?].bytes.clone().into())
    }

    fn map(&self, name: &str) -> io::Result<Bytes> {
        self.read(name)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let contents = &mut *self.step()?;
        let file = *contents.names.entry(name.to_owned()).or_insert_with(|| {
            contents.files.push(File::default());
            contents.files.len() - 1
        });
        Ok(Box::new(Handle(self.clone(), file)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut contents = self.step()?;
        let file = contents.names.remove(from).ok_or(io::ErrorKind::NotFound)?;
        contents.names.insert(to.to_owned(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.step()?.names.remove(name).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }

    fn sync_names(&self) -> io::Result<()> {
        let mut contents = self.step()?;
        contents.synced_names = contents.names.clone();
        Ok(())
    }
}

impl DiskFile for Handle {
    /// A write that fails has written its first half.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let outcome = self.0.step().map(drop);
        let written = if outcome.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
        let (file, place) =
            (&mut self.0.0.lock().files[self.1].bytes, offset as usize..offset as usize + written.len());
        file.resize(file.len().max(place.end), 0);
        file[place].copy_from_slice(written);
        outcome
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.0.step()?.files[self.1].bytes.resize(length as usize, 0);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        let file = &mut self.0.step()?.files[self.1];
        file.synced = file.bytes.clone();
        Ok(())
    }
}
