//! Files that make no sense behind their right checksums. They are refused or read, and never cause a panic.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringViewArray};
use fmgate_storage::{ColumnType, DatabaseId, Error, Fill, Index, IndexKind, Isolation, Object, Result, TableSchema};

use crate::disk::MemoryDisk;
use crate::model::open;

type Files = BTreeMap<String, Vec<u8>>;

const DATABASE: DatabaseId = DatabaseId(1);
/// The title, the first log's number and the last object id.
const HEADER_BYTES: usize = 33;

/// One segment of two chunks, with an index, coded text and a column that has a fill.
async fn sample() -> Result<Files> {
    let disk = MemoryDisk::default();
    let store = open(&disk)?;
    let mut transaction = store.begin(Isolation::ReadCommitted);
    let mut schema = TableSchema::new(transaction.new_object_id(), DATABASE, "t".into());
    let key = schema.add_column("key".into(), ColumnType::BigInt).id;
    let text = schema.add_column("text".into(), ColumnType::Text).id;
    schema.add_column("late".into(), ColumnType::BigInt).fill = Some(Fill(Arc::new(Int64Array::from(vec![7]))));
    let id = transaction.new_object_id();
    schema.indexes.push(Index { id, name: "by_key".into(), columns: vec![key], kind: IndexKind::Plain });
    let table = schema.id;
    transaction.start_statement(None);
    transaction.define_table(schema).await?;
    let keys: ArrayRef = Arc::new(Int64Array::from_iter_values((0..12).rev()));
    let texts: ArrayRef = Arc::new(StringViewArray::from_iter_values(["a", "b"].repeat(6)));
    transaction.insert(table, 12, &[(key, keys), (text, texts)]).await?;
    transaction.finish_statement().await?;
    transaction.commit().await?;
    store.checkpoint()?;
    Ok(disk.files())
}

/// Reads every row, also through the index.
fn read(files: Files) -> Result<()> {
    let store = open(&MemoryDisk::holding(files))?;
    let snapshot = store.snapshot();
    for object in snapshot.relations(DATABASE) {
        let Object::Table(id) = object else { continue };
        let table = snapshot.table(*id)?;
        let columns = table.schema().stored_columns();
        table.look_up([], |_| None, u64::MAX)?.unwrap().read(&columns)?;
        for index in &table.schema().indexes {
            let key: [ArrayRef; 1] = [Arc::new(Int64Array::from(vec![3]))];
            let found = table.look_up_key(&table.schema().key_columns(&index.columns)?, &key, 100)?;
            found.map(|found| found.read(&columns)).transpose()?;
        }
    }
    store.vacuum()
}

/// The manifest's description, and the files with another in its place.
fn description(files: &Files) -> (String, impl Fn(&str) -> Files) {
    let (header, record) = files["manifest"].split_at(HEADER_BYTES);
    let (length, rest) = record.split_first_chunk().unwrap();
    let (json, blobs) = rest[..rest.len() - 4].split_at(usize::from_le_bytes(*length));
    let with = move |json: &str| {
        let mut manifest = [header, &json.len().to_le_bytes(), json.as_bytes(), blobs].concat();
        manifest.extend(crc32fast::hash(&manifest).to_le_bytes());
        files.clone().into_iter().chain([("manifest".to_owned(), manifest)]).collect()
    };
    (str::from_utf8(json).unwrap().to_owned(), with)
}

fn assert_reported(outcomes: &[Result<()>], reasons: &[&str]) {
    for wanted in reasons {
        let is_it =
            |outcome: &Result<()>| matches!(outcome, Err(Error::Damaged { reason, .. }) if reason.contains(wanted));
        assert!(outcomes.iter().any(is_it), "{wanted}");
    }
}

#[tokio::test]
async fn any_number_may_stand_anywhere_in_a_record() {
    let (files, mut outcomes) = (sample().await.unwrap(), Vec::new());
    let (json, with) = description(&files);
    read(with(&json)).unwrap();
    let fill = json.find("\"fill\":\"").unwrap();
    let fill = fill + 8..fill + 8 + json[fill + 8..].find('"').unwrap();
    for digits in json.split(|letter: char| !letter.is_ascii_digit()).filter(|digits| !digits.is_empty()) {
        let start = digits.as_ptr().addr() - json.as_ptr().addr();
        for number in [0, 1, 11, u32::MAX.into(), i64::MAX].into_iter().filter(|_| !fill.contains(&start)) {
            outcomes.push(read(with(&format!("{}{number}{}", &json[..start], &json[start + digits.len()..]))));
        }
    }
    for start in fill.step_by(2) {
        outcomes
            .extend(["00", "7f"].map(|byte| read(with(&format!("{}{byte}{}", &json[..start], &json[start + 2..])))));
    }
    let reasons = ["ROWID is out of range", "that many rows", "definition of another", "out of order", "one value"];
    assert_reported(&outcomes, &reasons);
}

/// Mends the checksum of each extent `[start,end,checksum]` in `text` that holds `place`, if it keeps its length.
fn reseal(text: &mut [u8], before: &[u8], after: &[u8], place: usize) {
    let listed = String::from_utf8_lossy(text).into_owned();
    for extent in listed.split(['[', ']']) {
        let Ok(numbers) = extent.split(',').map(str::parse).collect::<Result<Vec<usize>, _>>() else { continue };
        let [start, end, checksum] = numbers[..] else { continue };
        if (start..end).contains(&place) && before.get(start..end).map(crc32fast::hash) == Some(checksum as u32) {
            let mended =
                format!("{start},{end},{:1$}", crc32fast::hash(&after[start..end]), checksum.to_string().len());
            let at = text.windows(extent.len()).position(|part| part == extent.as_bytes()).unwrap();
            text[at..at + extent.len()].copy_from_slice(&mended.as_bytes()[..extent.len()]);
        }
    }
}

#[tokio::test]
async fn the_bytes_of_a_segment_may_be_any() {
    let (files, mut outcomes) = (sample().await.unwrap(), Vec::new());
    let (json, with) = description(&files);
    let (name, before) = files.iter().find(|(name, _)| name.starts_with("segment")).unwrap();
    let (start, rest) = json.split_once("\"footer\":[").unwrap();
    let (extent, rest) = rest.split_once(']').unwrap();
    let footer: usize = extent.split(',').next().unwrap().parse().unwrap();
    // Most zeros are padding.
    let places = (0..before.len()).filter(|place| before[*place] != 0 || place % 16 == 7);
    for (place, change) in places.map(|place| (place, if before[place].is_ascii_digit() { 1 } else { 0x40 })) {
        let mut changed = before.clone();
        changed[place] ^= change;
        let mut sealed = changed.clone();
        reseal(&mut sealed[footer..], before, &changed, place);
        let checksum = crc32fast::hash(&sealed[footer..]);
        let mut forged = with(&format!("{start}\"footer\":[{footer},{},{checksum}]{rest}", sealed.len()));
        forged.insert(name.clone(), sealed);
        outcomes.push(read(forged));
    }
    let reasons =
        ["footer is unreadable", "its fields", "do not follow", "ROWIDs", "no text", "beyond its rows", "malformed"];
    assert_reported(&outcomes, &reasons);
}
