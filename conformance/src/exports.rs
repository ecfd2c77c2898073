//! A generated table, written as FileMaker and spreadsheets write it, and what a query must then give.

use std::io::{Cursor, Write};
use std::path::Path;
use std::process::Output;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::Result;
use crate::server::command;

/// The formats that [`Table::export`] writes.
pub const FORMATS: [&str; 9] =
    ["tab", "csv", "mer", "FMPXMLRESULT", "fmresultset", "FMPDSORESULT", "xlsx", "htm", "dbf"];

const FIELDS: [(&str, &str); 5] =
    [("Id", "number"), ("Name", "text"), ("Amount", "number"), ("Due Date", "date"), ("Start", "time")];
const WORDS: [&str; 12] =
    ["Zoë", "a,b", "say \"hi\"", "x;y", "two\nlines", "<&>", "it's", "\\N", "back\\", "Müller", "café", "NULL"];

/// Runs `fmgate import` of a file.
pub fn import(url: &str, file: &Path, flags: &[&str]) -> Result<Output> {
    Ok(command()?.arg("import").arg(file).args(["--url", url]).args(flags).output()?)
}

/// Each cell as FileMaker writes it, and as SQL gives it back.
pub struct Table(Vec<[(String, String); 5]>);

impl Table {
    /// Some rows, of which the first settles the order of day and month.
    pub fn generate(random: &mut StdRng) -> Self {
        let is_day_first = random.random();
        let row = |id: usize| {
            let same = |text: String| (text.clone(), text);
            let name = format!("n {} {}", WORDS.choose(random).unwrap_or(&""), WORDS.choose(random).unwrap_or(&""));
            let amount = format!("{}.{:02}", random.random_range(-99_999..99_999), random.random_range(1..100));
            let (year, month) = (random.random_range(1900..2100), random.random_range(1..=12));
            let day = random.random_range(if id == 1 { 13..=28 } else { 1..=28 });
            let (first, second) = if is_day_first { (day, month) } else { (month, day) };
            let (hour, minute) = (random.random_range(0..24), random.random_range(0..60));
            let clock = format!("{}:{minute:02}:00 {}", (hour + 11) % 12 + 1, if hour < 12 { "AM" } else { "PM" });
            let mut cells = [
                same(id.to_string()),
                same(name),
                same(amount),
                (format!("{first}/{second}/{year}"), format!("{year}-{month:02}-{day:02}")),
                (clock, format!("{hour:02}:{minute:02}:00")),
            ];
            if id > 2 && id.is_multiple_of(3) {
                cells[random.random_range(1..5)] = (String::new(), "NULL".to_owned());
            }
            cells
        };
        Self((1..=3 + usize::from(is_day_first) * 20).map(row).collect())
    }

    /// The query that reads an imported table back.
    pub fn query(table: &str) -> String {
        format!("SELECT Id, Name, Amount, \"Due Date\", Start FROM {table}")
    }

    /// Its answer.
    pub fn expected(&self) -> Vec<String> {
        self.0.iter().map(|row| row.each_ref().map(|(_, read)| read.as_str()).join("|")).collect()
    }

    fn rows(&self, mut row: impl FnMut(usize, [&str; 5]) -> String) -> String {
        (1..).zip(&self.0).map(|(id, cells)| row(id, cells.each_ref().map(|(written, _)| written.as_str()))).collect()
    }

    /// The file, and the flags that it needs.
    pub fn export(&self, format: &str, random: &mut StdRng) -> Result<(Vec<u8>, &'static [&'static str])> {
        let names = FIELDS.map(|(name, _)| name);
        let end = *["\r", "\n", "\r\n"].choose(random).unwrap_or(&"");
        let separator = if random.random() { "," } else { ";" };
        let quoted = |_, row: [&str; 5]| {
            row.map(|cell| format!("\"{}\"", cell.replace('"', "\"\"").replace('\n', "\u{b}"))).join(separator) + end
        };
        let named: &[&str] = &["--columns", "Id,Name,Amount,Due Date,Start"];
        let (text, flags) = match format {
            "tab" => (self.rows(|_, row| row.join("\t").replace('\n', "\u{b}") + end), named),
            "csv" => (self.rows(quoted), named),
            "mer" => (names.join(separator) + end + &self.rows(quoted), &[][..]),
            "htm" => {
                let row = |tag: &str, row: [&str; 5]| {
                    let cells = row.map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell).replace('\n', "<BR>")));
                    format!("<TR>{}</TR>{end}", cells.concat())
                };
                (
                    format!(
                        "<HTML><TABLE>{}{}</TABLE></HTML>",
                        row("TH", names),
                        self.rows(|_, cells| row("TD", cells))
                    ),
                    &[][..],
                )
            }
            "dbf" => return Ok((self.dbf(), &[])),
            "xlsx" => return Ok((self.workbook()?, &[])),
            _ => return Ok((self.xml(format).into(), &[])),
        };
        let bytes = match random.random_range(0..6) {
            0 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            1 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            2 => encoding_rs::WINDOWS_1252.encode(&text).0.into(),
            3 => encoding_rs::MACINTOSH.encode(&text).0.into(),
            _ => text.into(),
        };
        Ok((bytes, flags))
    }

    fn xml(&self, root: &str) -> String {
        let fields = |each: &dyn Fn(&str, &str) -> String| FIELDS.map(|(name, kind)| each(name, kind)).concat();
        let cells = |row: [&str; 5], each: &dyn Fn(&str, &str) -> String| {
            FIELDS.iter().zip(row).map(|((name, _), cell)| each(name, &escaped(cell))).collect::<String>()
        };
        let body = match root {
            "FMPXMLRESULT" => format!(
                "<ERRORCODE>0</ERRORCODE><METADATA>{}</METADATA><RESULTSET>{}</RESULTSET>",
                fields(&|name, kind| format!("<FIELD MAXREPEAT='1' NAME='{name}' TYPE='{}'/>", kind.to_uppercase())),
                self.rows(|id, row| {
                    let cells = cells(row, &|_, cell| format!("<COL><DATA>{cell}</DATA></COL>"));
                    format!("<ROW MODID='0' RECORDID='{id}'>{cells}</ROW>\n")
                })
            ),
            "fmresultset" => format!(
                "<error code='0'/><metadata>{}</metadata><resultset>{}</resultset>",
                fields(&|name, kind| format!("<field-definition max-repeat='1' name='{name}' result='{kind}'/>")),
                self.rows(|id, row| {
                    let cells = cells(row, &|name, cell| format!("<field name='{name}'><data>{cell}</data></field>"));
                    format!("<record mod-id='0' record-id='{id}'>{cells}</record>\n")
                })
            ),
            _ => self.rows(|id, row| {
                let cells = cells(row, &|name, cell| format!("<{0}>{cell}</{0}>", name.replace(' ', "_")));
                format!("<ROW MODID='0' RECORDID='{id}'>{cells}</ROW>\n")
            }),
        };
        format!("<?xml version='1.0' encoding='UTF-8'?>\n<{root}>{body}</{root}>\n")
    }

    fn dbf(&self) -> Vec<u8> {
        let record = |[id, name, amount, date, time]: &[(String, String); 5]| {
            let date = date.1.replace("NULL", "").replace('-', "");
            let text = format!(" {:>4}{:30}{:>10}{date:8}{:11}", id.0, name.0, amount.0, time.0);
            encoding_rs::WINDOWS_1252.encode(&text).0.into_owned()
        };
        let records: Vec<_> = self.0.iter().map(record).collect();
        let fields =
            [("ID", b'N', 4), ("NAME", b'C', 30), ("AMOUNT", b'N', 10), ("DUE DATE", b'D', 8), ("START", b'C', 11)];
        dbf(&fields, &records.iter().map(Vec::as_slice).collect::<Vec<_>>())
    }

    fn workbook(&self) -> Result<Vec<u8>> {
        let row = |number: usize, cells: [&str; 5]| {
            let cell = |(column, text): (char, &str)| match text.parse::<f64>() {
                Ok(_) if column == 'A' => format!("<c r='{column}{number}'><v>{text}</v></c>"),
                _ => format!("<c r='{column}{number}' t='inlineStr'><is><t>{}</t></is></c>", escaped(text)),
            };
            format!("<row r='{number}'>{}</row>", ('A'..).zip(cells).map(cell).collect::<String>())
        };
        let rows = row(1, FIELDS.map(|(name, _)| name)) + &self.rows(|id, cells| row(id + 1, cells));
        workbook(&rows, &[])
    }
}

/// An xlsx file of one sheet with these `row` elements. Style 0 is plain, and the next have these number formats.
pub fn workbook(rows: &str, formats: &[&str]) -> Result<Vec<u8>> {
    let numbered = || (164..).zip(formats);
    let codes: String = numbered().map(|(id, code)| format!("<numFmt numFmtId='{id}' formatCode='{code}'/>")).collect();
    let styles: String = numbered().map(|(id, _)| format!("<xf numFmtId='{id}'/>")).collect();
    let relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let related = |kind: &str, target: &str| {
        format!("<Relationships><Relationship Id='r' Type='{relations}/{kind}' Target='{target}'/></Relationships>")
    };
    let sheets = "<sheets><sheet name='Data' sheetId='1' r:id='r'/></sheets>";
    let parts = [
        ("_rels/.rels", related("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", format!("<workbook xmlns:r='{relations}'>{sheets}</workbook>")),
        ("xl/_rels/workbook.xml.rels", related("worksheet", "worksheets/data.xml")),
        (
            "xl/styles.xml",
            format!("<styleSheet><numFmts>{codes}</numFmts><cellXfs><xf numFmtId='0'/>{styles}</cellXfs></styleSheet>"),
        ),
        ("xl/worksheets/data.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ];
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        archive.start_file(name, zip::write::SimpleFileOptions::default())?;
        archive.write_all(text.as_bytes())?;
    }
    Ok(archive.finish()?.into_inner())
}

/// A dBASE III file. A field is its name, type and width, and a record starts with its mark of deletion.
pub fn dbf(fields: &[(&str, u8, u8)], records: &[&[u8]]) -> Vec<u8> {
    let length = 1 + fields.iter().map(|(.., width)| u16::from(*width)).sum::<u16>();
    let mut bytes = vec![3, 124, 1, 1];
    bytes.extend((records.len() as u32).to_le_bytes());
    bytes.extend([33 + 32 * fields.len() as u16, length].map(u16::to_le_bytes).concat());
    bytes.resize(32, 0);
    for (name, kind, width) in fields {
        let mut block = [0; 32];
        block[..name.len()].copy_from_slice(name.as_bytes());
        (block[11], block[16]) = (*kind, *width);
        bytes.extend(block);
    }
    [&bytes[..], b"\r", &records.concat(), b"\x1a"].concat()
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
