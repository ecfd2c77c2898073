//! Telling storage's own files and folders from other people's. A name alone proves nothing.

use std::fs::{self, DirEntry, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::segment::SUMMARY_KEY;
use super::{FileName, SPILL_FOLDER, log, manifest};
use crate::error::{Error, Result};

/// What systems and version control put in a folder that is otherwise empty.
const LITTER: [&str; 16] = [
    "lost+found",
    ".DS_Store",
    ".localized",
    ".fseventsd",
    ".Spotlight-V100",
    ".TemporaryItems",
    ".Trashes",
    ".metadata_never_index",
    ".snapshot",
    ".zfs",
    "Thumbs.db",
    "desktop.ini",
    "CACHEDIR.TAG",
    ".gitignore",
    ".gitkeep",
    ".keep",
];
const SETTINGS_AND_CERTIFICATES: [&str; 6] = ["toml", "crt", "cer", "csr", "key", "pem"];
const ARROW_MAGIC: &[u8] = b"ARROW1";

/// Whether `bytes` start with `magic`, or were cut short within it.
fn begins_as(bytes: &[u8], magic: &[u8]) -> bool {
    bytes.iter().zip(magic).all(|(found, expected)| found == expected)
}

impl FileName {
    /// Whether storage wrote these bytes under this name, or had begun to.
    pub(super) fn could_hold(self, bytes: &[u8]) -> bool {
        match self {
            Self::Manifest | Self::NextManifest(_) => begins_as(bytes, manifest::TITLE.as_bytes()),
            Self::Log(_) => begins_as(bytes, log::MAGIC),
            Self::Segment(_) => begins_as(bytes, ARROW_MAGIC) && footer(bytes).is_none_or(has_summary),
        }
    }
}

/// The footer of an Arrow file that is complete.
fn footer(bytes: &[u8]) -> Option<&[u8]> {
    let (rest, length) = bytes.strip_suffix(ARROW_MAGIC)?.split_last_chunk()?;
    rest.get(rest.len().checked_sub(u32::from_le_bytes(*length) as usize)?..)
}

fn has_summary(footer: &[u8]) -> bool {
    footer.windows(SUMMARY_KEY.len()).any(|window| window == SUMMARY_KEY.as_bytes())
}

fn first_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if !fs::metadata(path)?.is_file() {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    File::open(path)?.take(64).read_to_end(&mut bytes).map(|_| bytes)
}

fn entries(folder: &Path) -> Result<Vec<(String, DirEntry)>> {
    let named =
        |entry: io::Result<DirEntry>| entry.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry));
    let mut entries: Vec<_> = match fs::read_dir(folder).and_then(|entries| entries.map(named).collect()) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        listed => listed.map_err(|error| Error::io("list the folder", folder, error))?,
    };
    entries.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(entries)
}

fn is_litter(name: &str) -> bool {
    LITTER.contains(&name) || name.starts_with("._")
}

/// Whether a folder is missing, or holds nothing that anyone put there on purpose.
pub(crate) fn is_vacant(folder: &Path) -> Result<bool> {
    Ok(entries(folder)?.iter().all(|(name, _)| is_litter(name)))
}

/// Fails unless `folder` is a data folder, or one can be started in it beside the files `expected`. It changes nothing.
pub(super) fn check_usable(folder: &Path, expected: &[PathBuf]) -> Result<()> {
    let (entries, manifest) = (entries(folder)?, folder.join(FileName::Manifest.to_string()));
    match first_bytes(&manifest) {
        Ok(bytes) if bytes.starts_with(manifest::TITLE.as_bytes()) => return Ok(()),
        Err(error) if !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::InvalidInput) => {
            return Err(Error::io("read", &manifest, error));
        }
        _ => {}
    }
    let expected: Vec<_> =
        expected.iter().flat_map(|file| [resolved_but_for_name(file), file.canonicalize()]).flatten().collect();
    let mut others = Vec::new();
    for (name, entry) in &entries {
        let is_plain = entry.file_type().is_ok_and(|kind| kind.is_file());
        let own = |file: FileName| first_bytes(&entry.path()).ok().filter(|bytes| is_plain && file.could_hold(bytes));
        let is_harmless = match FileName::parse(name).and_then(|file| Some((file, own(file)?.is_empty()))) {
            // A first start that was interrupted leaves these.
            Some((FileName::NextManifest(_), _) | (FileName::Log(1), true)) => true,
            Some((FileName::Log(_) | FileName::Segment(_), _)) => {
                let reason = if manifest.exists() { "it does not state a format" } else { "it is missing" };
                return Err(Error::damaged(manifest, reason));
            }
            _ if name == "lock" => is_plain && entry.metadata().is_ok_and(|lock| lock.len() == 0),
            _ if name == SPILL_FOLDER => entry.path().is_dir(),
            _ if FileName::parse(name).is_some() => false,
            _ => {
                let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
                is_litter(name)
                    || SETTINGS_AND_CERTIFICATES.contains(&extension) && entry.path().is_file()
                    || resolved_but_for_name(&entry.path())
                        .is_ok_and(|own| expected.iter().any(|file| file.starts_with(&own)))
            }
        };
        others.extend((!is_harmless).then_some(name));
    }
    match others.as_slice() {
        [] => Ok(()),
        [first, rest @ ..] => {
            Err(Error::ForeignFolder { path: folder.into(), first: (*first).clone(), more: rest.len() })
        }
    }
}

/// The absolute path of a folder's entry, which may be a link.
fn resolved_but_for_name(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let (folder, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidInput)?;
    Ok(folder.canonicalize()?.join(name))
}
