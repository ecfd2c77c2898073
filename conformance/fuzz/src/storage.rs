//! The files of a data folder, in the format of `docs/storage.md`.
//!
//! Three targets give changed bytes the right checksums, so that they reach the decoders. Such a folder may be refused
//! or may show any rows. The fourth leaves the checksums alone, and the rows must then never change.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use datafusion::arrow::array::ArrayRef;
use fmgate_conformance::Result;
use fmgate_conformance::fuzz::EVERY_TYPE;
use fmgate_storage::{Object, Options, Store};
use serde_json::{Value, json};

use crate::server::Server;
use crate::target::{Target, pick, require_same, seed, work_folder};

const IN_SEGMENTS: &str = "CREATE INDEX ON every (g); INSERT INTO every (c) VALUES (NULL), (3);
    CREATE TABLE parts (id INT PRIMARY KEY, parent INT REFERENCES parts, kind VARCHAR DEFAULT 'a', phone VARCHAR[3]);
    INSERT INTO parts (id, parent, phone[2]) SELECT n, 1, 'a text of some length' FROM generate_series(1, 10) n;
    DELETE FROM parts WHERE id = 4; CREATE VIEW kinds AS SELECT kind FROM parts";
/// The last commit changes no row, since damage to it cannot be told from a crash.
const IN_LOG: [&str; 7] = [
    "UPDATE every SET c = 4 WHERE a",
    "DELETE FROM parts WHERE id = 7",
    "ALTER TABLE parts ADD added DATE DEFAULT {01/01/2020}; CREATE INDEX ON parts (added, kind)",
    "UPDATE parts SET phone[3] = '5' WHERE id > 8",
    "CREATE TABLE brief (n INT UNIQUE); INSERT INTO brief VALUES (1), (2)",
    "DROP TABLE brief",
    "COMMENT ON TABLE parts IS 'last'",
];
const WORDS: &[u8] = b"null true [] {} [0,0] ,0 ,3 \"emptied\":true, \"dropped\":[1], \"Text\" \"BigInt\" \xff\xff\xff\x7f \xff\xff\xff\xff";
const FRAME_HEADER_BYTES: usize = 20;
/// The title, the first log's number and the last object id.
const MANIFEST_HEADER_BYTES: usize = "fmgate data format 1\n".len() + 12;
const SUMMARY_START: &[u8] = b"{\"columns\"";

type Files = BTreeMap<String, Vec<u8>>;

fn options() -> Options {
    Options { chunk_rows: 4, background_checkpoints: false, ..Options::default() }
}

fn files_of(folder: &Path) -> Result<Files> {
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    let file = |path: &Path| Ok((path.strip_prefix(folder)?.to_string_lossy().into_owned(), fs::read(path)?));
    let has_data = |path: &&PathBuf| path.is_file() && !path.ends_with("lock") && !path.ends_with("fmgate-reserve");
    paths.iter().filter(has_data).map(|path| file(path)).collect()
}

fn write_folder(folder: &Path, files: &Files) -> Result {
    if folder.exists() {
        fs::remove_dir_all(folder)?;
    }
    fs::create_dir(folder)?;
    Ok(files.iter().try_for_each(|(name, bytes)| fs::write(folder.join(name), bytes))?)
}

/// A small folder with something of everything, and the name of its log.
fn sample() -> Result<(Files, String)> {
    let (server, copy) = (Server::start()?, work_folder().join("copy"));
    let mut client = server.connect("admin", "fmgate")?;
    client.run(&format!("{EVERY_TYPE}; {IN_SEGMENTS}"))?;
    // The copy's segments get several chunks. The server's next log replays on them as it does on its own.
    write_folder(&copy, &files_of(&server.data)?)?;
    Store::open(&copy, options())?.checkpoint()?;
    ["CHECKPOINT"].iter().chain(&IN_LOG).try_for_each(|sql| client.run(sql).map(drop))?;
    let mut files = files_of(&copy)?;
    let log = files.keys().rfind(|name| name.starts_with("log-")).ok_or("no log")?.clone();
    files.insert(log.clone(), fs::read(server.data.join(&log))?);
    open(&files)?.map_err(|error| format!("the sample does not open: {error}"))?;
    Ok((files, log))
}

/// Each table's columns, and what its indexes find.
type Contents = Vec<Vec<ArrayRef>>;

fn contents(store: &Store) -> fmgate_storage::Result<Contents> {
    let (snapshot, mut contents) = (store.snapshot(), Vec::new());
    for object in snapshot.databases().flat_map(|database| snapshot.relations(database.id)) {
        let Object::Table(id) = object else { continue };
        let table = snapshot.table(*id)?;
        let columns = table.schema().stored_columns();
        let Some(found) = table.look_up([], |_| None, u64::MAX)? else { continue };
        let (rows, arrays) = found.read(&columns)?;
        let keys = table.schema().indexes.iter().map(|index| table.schema().key_columns(&index.columns));
        for key in keys.chain([Ok(columns[..1].to_vec())]) {
            let key = key?;
            for row in (0..rows).step_by(3) {
                let of_key = key.iter().filter_map(|part| columns.iter().position(|column| column == part));
                let values: Vec<_> = of_key.map(|column| arrays[column].slice(row, 1)).collect();
                if let Some(found) = table.look_up_key(&key, &values, 100)? {
                    contents.push(found.read(&columns[..3.min(columns.len())])?.1);
                }
            }
        }
        contents.push(arrays);
    }
    Ok(contents)
}

/// Opens the files, reads everything, and has compaction rewrite it.
fn open(files: &Files) -> Result<fmgate_storage::Result<Contents>> {
    let folder = work_folder().join("opened");
    write_folder(&folder, files)?;
    Ok(Store::open(&folder, options()).and_then(|store| {
        let contents = contents(&store)?;
        store.vacuum().map(|()| contents)
    }))
}

fn behind_length(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u64).to_le_bytes(), bytes].concat()
}

fn split_behind_length(bytes: &[u8]) -> (&[u8], &[u8]) {
    let (length, rest) = bytes.split_first_chunk().expect("the sample is whole");
    rest.split_at(u64::from_le_bytes(*length) as usize)
}

/// In an input, a record is its JSON, a NUL and its other bytes, so that the JSON can change its length.
fn input_of(record: &[u8]) -> Vec<u8> {
    <[_; 2]>::from(split_behind_length(record)).join(&0)
}

fn record_of(input: &[u8]) -> Vec<u8> {
    match input.iter().position(|byte| *byte == 0) {
        Some(end) if input.starts_with(b"{") => [&behind_length(&input[..end]), &input[end + 1..]].concat(),
        _ => input.to_vec(),
    }
}

/// Where the bodies of a log's frames are.
fn frames(log: &[u8]) -> Vec<Range<usize>> {
    let body_after = |end: usize| {
        let length = u64::from_le_bytes(*log[end..].strip_prefix(b"FMGL")?.first_chunk()?) as usize;
        Some(end + FRAME_HEADER_BYTES..end + FRAME_HEADER_BYTES + length)
    };
    std::iter::successors(body_after(0), |body| body_after(body.end)).collect()
}

/// An input is the number of a commit, and the record that takes its place.
pub fn log() -> Result<Target> {
    let (mut files, name) = sample()?;
    let number: u64 = name.trim_start_matches("log-").parse()?;
    let bodies: Vec<_> = frames(&files[&name]).into_iter().map(|body| files[&name][body].to_vec()).collect();
    let seeds = bodies.iter().enumerate().map(|(place, body)| seed([place], input_of(split_behind_length(body).0)));
    Ok(Target::new(seeds.collect(), WORDS, move |input| {
        let [place, record @ ..] = input else { return Ok(()) };
        let (mut bodies, mut log) = (bodies.clone(), Vec::new());
        let place = usize::from(*place) % bodies.len();
        bodies[place] = behind_length(&record_of(record));
        for body in bodies {
            let header =
                [&b"FMGL"[..], &(body.len() as u64).to_le_bytes(), &crc32fast::hash(&body).to_le_bytes()].concat();
            let covered = [&header[..], &number.to_le_bytes(), &(log.len() as u64).to_le_bytes()].concat();
            log.extend([&header[..], &crc32fast::hash(&covered).to_le_bytes(), &body].concat());
        }
        files.insert(name.clone(), log);
        open(&files).map(drop)
    }))
}

fn split_manifest(files: &Files) -> (&[u8], &[u8]) {
    let manifest = &files["manifest"];
    manifest[..manifest.len() - 4].split_at(MANIFEST_HEADER_BYTES)
}

fn put_manifest(files: &mut Files, header: &[u8], record: &[u8]) {
    let covered = [header, record].concat();
    files.insert("manifest".to_owned(), [&covered[..], &crc32fast::hash(&covered).to_le_bytes()].concat());
}

/// An input is the manifest's header and its record.
pub fn manifest() -> Result<Target> {
    let (mut files, _) = sample()?;
    let (header, record) = split_manifest(&files);
    Ok(Target::new(vec![[header, &input_of(record)].concat()], WORDS, move |input| {
        let Some((header, record)) = input.split_at_checked(MANIFEST_HEADER_BYTES) else { return Ok(()) };
        put_manifest(&mut files, header, &record_of(record));
        open(&files).map(drop)
    }))
}

fn last_place(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len()).rposition(|part| part == wanted)
}

/// A segment without its trailer, and with the footer's summary moved to the end, where it can change its length.
fn with_summary_last(file: &[u8], footer: usize) -> Option<Vec<u8>> {
    let text = last_place(file, SUMMARY_START)?;
    let number_at = |place: usize| file[place..].first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes) as usize);
    // In FlatBuffers, a reference is the distance to the length that stands before the text.
    let reference = (footer..text - 4).step_by(4).rfind(|place| place + number_at(*place) == text - 4)?;
    let (mut moved, summary) = (file[..file.len() - 10].to_vec(), text..text + number_at(text - 4));
    moved[summary.clone()].fill(b' ');
    moved.resize(moved.len().next_multiple_of(4), 0);
    let distance = (moved.len() - reference) as u32;
    moved[reference..reference + 4].copy_from_slice(&distance.to_le_bytes());
    Some([&moved, &file[summary]].concat())
}

/// The file of such an input, with the right checksums in its summary.
fn sealed(input: &[u8], footer: usize) -> Option<Vec<u8>> {
    let (body, summary) = input.split_at(last_place(input, SUMMARY_START)?);
    let mut summary: Value = serde_json::from_slice(summary).ok()?;
    let seal = |extent: &mut Value| {
        let bytes = body.get(extent.get(0)?.as_u64()? as usize..extent.get(1)?.as_u64()? as usize)?;
        extent.get_mut(2).map(|checksum| *checksum = crc32fast::hash(bytes).into())
    };
    for chunk in summary.get_mut("chunks")?.as_array_mut()? {
        seal(chunk.get_mut("header")?);
        for field in chunk.get_mut("fields")?.as_array_mut()? {
            seal(field);
        }
    }
    let text = summary.to_string();
    let file = [body, &(text.len() as u32).to_le_bytes(), text.as_bytes(), &[0]].concat();
    Some([&file[..], &(file.len().checked_sub(footer)? as u32).to_le_bytes(), b"ARROW1"].concat())
}

/// An input is the number of a segment, and its bytes.
pub fn segment() -> Result<Target> {
    let (files, _) = sample()?;
    let (description, _) = split_behind_length(split_manifest(&files).1);
    let description: Value = serde_json::from_slice(description)?;
    // For each table's segment: where the manifest describes it, its name, and the start of its footer.
    let (mut segments, mut seeds) = (Vec::new(), Vec::new());
    for table in 0..description["tables"].as_array().map_or(0, Vec::len) {
        let pointer = format!("/tables/{table}/segments/0/0");
        let info = description.pointer(&pointer).ok_or("no segment")?;
        let (id, footer) = info["id"].as_u64().zip(info["footer"][0].as_u64()).ok_or("no footer")?;
        let (name, footer) = (format!("segment-{id:010}.arrow"), footer as usize);
        seeds.push(seed([table], with_summary_last(&files[&name], footer).ok_or("no summary")?));
        segments.push((pointer, name, footer));
    }
    let forged = move |input: &[u8]| {
        let (pointer, name, footer) = pick(&segments, *input.first()?);
        let (file, mut description, mut forged) = (sealed(&input[1..], *footer)?, description.clone(), files.clone());
        let info = description.pointer_mut(pointer)?;
        info["bytes"] = file.len().into();
        info["footer"] = json!([footer, file.len(), crc32fast::hash(&file[*footer..])]);
        let (header, record) = split_manifest(&files);
        let record = [&behind_length(description.to_string().as_bytes()), split_behind_length(record).1].concat();
        put_manifest(&mut forged, header, &record);
        forged.insert(name.clone(), file);
        Some(forged)
    };
    for seed in &seeds {
        open(&forged(seed).ok_or("a seed has no summary")?)?
            .map_err(|error| format!("a seed does not open: {error}"))?;
    }
    Ok(Target::new(seeds, WORDS, move |input| forged(input).map_or(Ok(()), |files| open(&files).map(drop))))
}

/// An input is a list of changes: a file, a place in it, what happens there, and a byte.
pub fn damage() -> Result<Target> {
    let (files, log) = sample()?;
    let (expected, names) = (open(&files)??, files.keys().cloned().collect::<Vec<_>>());
    let last_commit = frames(&files[&log]).pop().ok_or("no commit")?.start - FRAME_HEADER_BYTES;
    let seeds = (0..names.len()).map(|file| seed([file, 200, 1, 0, 1], [])).collect();
    Ok(Target::new(seeds, b"", move |input| {
        let mut damaged = files.clone();
        for [file, low, high, change, byte] in input.as_chunks().0 {
            let name = pick(&names, *file);
            let Some(bytes) = damaged.get_mut(name).filter(|bytes| !bytes.is_empty()) else { continue };
            let length = if *name == log { last_commit } else { bytes.len() };
            let place = usize::from(u16::from_le_bytes([*low, *high])) % length;
            let block = place..length.min(place + usize::from(*byte));
            match change % 8 {
                1 => bytes[block].fill(0),
                2 => bytes.copy_within(0..block.len(), place),
                3 if *name != log => bytes.truncate(place),
                4 => drop(damaged.remove(name)),
                _ => bytes[place] ^= byte,
            }
        }
        // Without any file, it is a new folder.
        match open(&damaged)? {
            Ok(found) if !damaged.is_empty() => require_same("damage has changed the rows", &expected, &found),
            _ => Ok(()),
        }
    }))
}
