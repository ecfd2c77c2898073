//! Opening a folder: the manifest, then the logs.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Durable;
use super::room::Sizes;
use crate::error::{Error, Result};
use crate::files::{FileName, Folder, Log, LogContents, Manifest, Segment, SegmentId, decode_changes, encode_changes};
use crate::state::{Changes, State};

/// A folder's contents, read without changing it.
pub(super) struct Recovered {
    pub state: State,
    pub last_object_id: u32,
    pub manifest: Manifest,
    /// From the manifest's first log on; never empty.
    pub logs: Vec<LogContents>,
    pub segments: BTreeMap<SegmentId, Arc<Segment>>,
}

impl Recovered {
    pub fn read(folder: &Arc<Folder>) -> Result<Self> {
        let manifest = Manifest::read(folder)?;
        let last_log = last_log(folder, manifest.first_log)?;
        let logs = (manifest.first_log..=last_log).map(|number| LogContents::read(folder, number));
        let logs = logs.collect::<Result<Vec<_>>>()?;
        if let Some(torn) = logs.iter().position(|log| !log.is_closed)
            && logs[torn + 1..].iter().any(|later| later.torn || !later.intact.is_empty())
        {
            return Err(folder.damaged(FileName::Log(logs[torn].number), "its last commit fails its checksum"));
        }

        let (mut state, mut segments, mut last_object_id) =
            (State::default(), BTreeMap::new(), manifest.last_object_id);
        let commits = logs.iter().flat_map(|log| log.records.iter().map(|record| (FileName::Log(log.number), record)));
        for (file, record) in [(FileName::Manifest, &manifest.image)].into_iter().chain(commits) {
            let changes = decode_changes(record, &state, folder, file)?;
            segments.extend(changes.segments().map(|segment| (segment.info.id, Arc::clone(segment))));
            last_object_id = changes.object_ids().fold(last_object_id, u32::max);
            state = state.with(&changes)?;
        }
        Ok(Self { state, last_object_id, manifest, logs, segments })
    }
}

fn last_log(folder: &Folder, first: u64) -> Result<u64> {
    let files = folder.list()?;
    let last = files.iter().fold(first, |last, file| match *file {
        FileName::Log(number) if number > last && folder.may_be_own_log(number) => number,
        _ => last,
    });
    // Logs are numbered without a gap, so this one cannot be stepped round.
    match last.checked_add(1).map(FileName::Log).filter(|next| files.contains(next)) {
        Some(next) => Err(folder.damaged(next, "it has the name of the next log, and is not a log; move it away")),
        None => Ok(last),
    }
}

/// Recovers a folder that this process owns, or starts a new one, and clears away what a crash left.
pub(super) fn open(folder: &Arc<Folder>) -> Result<(Recovered, Durable)> {
    let files = folder.list()?;
    if !files.contains(&FileName::Manifest) {
        create(folder, &files)?;
    }
    // The last process may have died between replacing the manifest and syncing its name.
    folder.sync_names()?;
    let mut recovered = Recovered::read(folder)?;
    let mut log = None;
    for contents in &recovered.logs {
        if contents.torn {
            let file = folder.path_of(FileName::Log(contents.number));
            tracing::warn!(file = %file.display(), "cut off an incomplete commit at the end of the log");
        }
        log = Some(Log::open(folder, contents.number, contents.intact.len() as u64)?);
    }
    let first_log = recovered.manifest.first_log;
    let mut log = log.ok_or_else(|| Error::internal("no log"))?;
    for file in folder.list()? {
        let is_in_use = match file {
            FileName::Manifest => true,
            FileName::NextManifest(_) => false,
            FileName::Log(number) => (first_log..=log.number).contains(&number),
            FileName::Segment(id) => recovered.segments.contains_key(&id),
        };
        if !is_in_use && folder.is_own(file) {
            folder.discard(file);
        } else if !is_in_use {
            tracing::warn!(file = %folder.path_of(file).display(), "left alone a file that is named like fmgate's, and is not");
        }
    }
    log.earlier_bytes = recovered.logs.iter().map(|log| log.intact.len() as u64).sum::<u64>() - log.length;
    let (segments, manifest_bytes) = (std::mem::take(&mut recovered.segments), recovered.manifest.image.len() as u64);
    let sizes = Sizes::default().with(segments.values());
    Ok((recovered, Durable { log, first_log, segments, sizes, manifest_bytes }))
}

fn create(folder: &Arc<Folder>, files: &[FileName]) -> Result<()> {
    // An interrupted first start leaves at most these. Anything else is data that has lost its manifest.
    for file in files {
        match file {
            FileName::NextManifest(_) => {}
            FileName::Log(1) if folder.read(*file)?.is_empty() => {}
            _ => return Err(folder.damaged(FileName::Manifest, "it is missing")),
        }
    }
    Log::open(folder, 1, 0)?;
    Manifest { first_log: 1, last_object_id: 0, image: encode_changes(&Changes::default())?.into() }.write(folder)
}
