//! A sheet's cells as the file has them. calamine gives every number as a double, which changes one of many digits.

use std::fs::File;
use std::io::{BufRead, BufReader};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use zip::ZipArchive;

use crate::import::Result;

type Archive = ZipArchive<BufReader<File>>;

fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let attribute = tag.attributes().flatten().find(|attribute| attribute.key.local_name().as_ref() == name)?;
    Some(attribute.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

fn part<'a>(archive: &'a mut Archive, path: &str) -> Result<Reader<Box<dyn BufRead + 'a>>> {
    let is_it = |name: &str| name.replace('\\', "/").eq_ignore_ascii_case(path.trim_start_matches('/'));
    let number = archive.file_names().position(|name| name.is_ok_and(|name| is_it(&name)));
    let file = archive.by_index(number.ok_or_else(|| format!("the workbook has no part {path}"))?)?;
    let mut reader = Reader::from_reader(Box::new(BufReader::new(file)) as Box<dyn BufRead>);
    (reader.config_mut().expand_empty_elements, reader.config_mut().check_end_names) = (true, false);
    Ok(reader)
}

/// The attribute `wanted` of the first element whose attribute `key` passes the test.
fn look_up(archive: &mut Archive, path: &str, key: &str, test: impl Fn(&str) -> bool, wanted: &str) -> Result<String> {
    let (mut reader, mut buffer) = (part(archive, path)?, Vec::new());
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer)? {
            Event::Start(tag)
                if attribute(&tag, key).is_some_and(|value| test(&value))
                    && let Some(value) = attribute(&tag, wanted) =>
            {
                return Ok(value);
            }
            Event::Eof => return Err(format!("the workbook's part {path} does not lead to the sheet").into()),
            _ => {}
        }
    }
}

#[derive(Default)]
pub(super) struct Stored {
    pub style: usize,
    pub value: String,
}

/// It reads only as far as it is asked to, and most sheets never ask.
pub(super) struct Sheet<'a> {
    reader: Reader<Box<dyn BufRead + 'a>>,
    buffer: Vec<u8>,
    cells_read: u64,
}

impl<'a> Sheet<'a> {
    pub fn open(archive: &'a mut Archive, name: &str) -> Result<Self> {
        let workbook = look_up(archive, "_rels/.rels", "Type", |kind| kind.ends_with("/officeDocument"), "Target")?;
        let (folder, file) = workbook.split_at(workbook.rfind('/').map_or(0, |slash| slash + 1));
        let id = look_up(archive, &workbook, "name", |own| own == name, "id")?;
        let target = look_up(archive, &format!("{folder}_rels/{file}.rels"), "Id", |own| own == id, "Target")?;
        let is_whole = target.starts_with('/') || target.starts_with(folder.trim_start_matches('/'));
        let path = if is_whole { target } else { format!("{folder}{target}") };
        Ok(Self { reader: part(archive, &path)?, buffer: Vec::new(), cells_read: 0 })
    }

    /// The sheet's `number`th cell, counting from 1. The numbers must rise from call to call.
    pub fn cell(&mut self, number: u64) -> Result<Stored> {
        let (mut stored, mut is_in_value) = (Stored::default(), false);
        loop {
            self.buffer.clear();
            match self.reader.read_event_into(&mut self.buffer)? {
                Event::Eof => return Err("the sheet ends too early".into()),
                Event::Start(tag) if tag.local_name().as_ref() == "c" => {
                    self.cells_read += 1;
                    if self.cells_read == number {
                        stored.style = attribute(&tag, "s").and_then(|style| style.parse().ok()).unwrap_or(0);
                    }
                }
                _ if self.cells_read < number => {}
                Event::Start(tag) => is_in_value = tag.local_name().as_ref() == "v",
                Event::Text(text) if is_in_value => stored.value.push_str(text.trim()),
                Event::End(tag) if tag.local_name().as_ref() == "c" => return Ok(stored),
                _ => {}
            }
        }
    }
}
