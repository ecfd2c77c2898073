//! The importer's formats. An input is the ending of the file's name, some flags, the size of a buffer, and the file.

use std::fs;
use std::io::{Cursor, Read, Write};

use fmgate_conformance::exports::{self, FORMATS, Table};
use fmgate_conformance::{Result, files_in};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::server::Server;
use crate::target::{Target, pick, require_same, seed, work_folder};

const ENDINGS: [&str; 7] = ["tab", "csv", "mer", "xml", "xlsx", "htm", "dbf"];
const FLAGS: [&[&str]; 9] = [
    &[],
    // Guessing the encoding of changed bytes takes longer than all the rest, so most seeds have this.
    &["--encoding", "windows-1252"],
    &["--strict"],
    &["--encoding", "utf-8"],
    &["--encoding", "shift_jis", "--line-break", "cr"],
    &["--header", "--skip", "1", "--skip-last", "1"],
    &["--no-header", "--date-order", "dmy", "--decimal-mark", "comma"],
    &["--delimiter", ",", "--quotes", "true"],
    &["--fill-down", "Id"],
];
const WORDS: &[u8] = b"\r\n \x0b \x1d \x1a \"\" \xef\xbb\xbf \xff\xfe 1.234,5 1,234.5 (1) 1- $ % 31.12.2020 2020-02-30 25:61:00 PM Total \
    &#13; &#x0; &#x110000; &nbsp; &amp; <![CDATA[ ]]> <!-- --> <!DOCTYPE <?x?> <COL/> <DATA/> <DATA>1</DATA> MAXREPEAT='32000' :: \
    <td> </td> <tr> <th> <table> </table> <br> <pre> <script> <tfoot> <caption> colspan=999 rowspan=999 charset= \
    r='XFD1048576' t='s' t='b' t='e' t='d' t='str' s='1' <f>A1</f> [h]:mm _x000D_ date1904='1'";
const CELLS: &str = "<row r='1'><c r='A1' t='inlineStr'><is><t>Id</t></is></c><c r='B1' t='s'><v>0</v></c></row>
    <row r='2'><c r='A2' s='1'><v>7</v></c><c r='B2' s='2'><v>43831.5</v></c><c r='C2' s='3'><f>A2</f><v>1.25</v></c></row>
    <row><c s='4'><v>9007199254740993</v></c><c t='b'><v>1</v></c><c t='e'><v>#N/A</v></c></row>";
/// What FileMaker's own exports do not have.
const OTHERS: [(&str, &str); 4] = [
    ("csv", "Id, Name, When\r\n1, \"a, b\", 2020-01-31T10:00:00.5\r\n2, \"c\"\"\nd\" , 31.1.2020 9:05\r\n"),
    ("tab", "Report\n\nId\tSum\tTook\n1\t$1,234.50\t25:00:00\n2\t(3.5e2)\ta\u{1d}b\nTotal\t12%\t\n"),
    (
        "htm",
        "<meta charset=utf-8><table><tr><th colspan=2>Id<th>b<tr><td rowspan=2>1<td>&eacute;<td><p>x<tr><td>2<td>3</table>",
    ),
    (
        "xml",
        "<fmresultset><metadata><field-definition name='Id' max-repeat='2' result='number'/><relatedset-definition table='L'>\
        <field-definition name='L::a' result='timestamp'/></relatedset-definition></metadata><resultset count='1'>\
        <record record-id='1'><field name='Id'><data>1</data><data><![CDATA[2]]></data></field><relatedset table='L' count='1'>\
        <record record-id='2'><field name='L::a'><data>1/2/2020 3:04:05&#13;&#10;</data></field></record></relatedset>\
        </record></resultset></fmresultset>",
    ),
];
const SHARED_STRINGS: &[u8] = b"xl/sharedStrings.xml\n<sst count='1' uniqueCount='1'><si><t>Day</t></si></sst>";

/// A workbook as its parts, each a line with its name and then its text, so that a change breaks no checksum.
fn unpacked(workbook: &[u8]) -> Result<Vec<u8>> {
    let (mut archive, mut parts) = (zip::ZipArchive::new(Cursor::new(workbook))?, Vec::new());
    for number in 0..archive.len() {
        let mut file = archive.by_index(number)?;
        let mut part = format!("{}\n", file.name()?).into_bytes();
        file.read_to_end(&mut part)?;
        parts.push(part);
    }
    Ok(parts.join(&0))
}

fn packed(parts: &[u8]) -> Result<Vec<u8>> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for part in parts.split(|byte| *byte == 0) {
        let (name, text) = part.split_at(part.iter().position(|byte| *byte == b'\n').map_or(0, |at| at + 1));
        archive.start_file(String::from_utf8_lossy(name).trim_end(), options)?;
        archive.write_all(text)?;
    }
    Ok(archive.finish()?.into_inner())
}

/// Generated tables in each format, and the small files of the tests.
fn seeds(endings: &[&str]) -> Result<Vec<Vec<u8>>> {
    let workbook = exports::workbook(CELLS, &["000-00", "yyyy-mm-dd", "h:mm", "0.0 &quot;kg&quot;;[Red]0%"])?;
    let mut files = vec![("xlsx".to_owned(), [&unpacked(&workbook)?[..], SHARED_STRINGS].join(&0))];
    files.push(("xlsx".to_owned(), workbook));
    files.extend(OTHERS.map(|(ending, text)| (ending.to_owned(), text.into())));
    let mut random = StdRng::seed_from_u64(1);
    for format in FORMATS.iter().cycle().take(6 * FORMATS.len()) {
        let (file, _) = Table::generate(&mut random).export(format, &mut random)?;
        let ending = if ENDINGS.contains(format) { format } else { "xml" };
        files.push((ending.to_owned(), if ending == "xlsx" { unpacked(&file)? } else { file }));
    }
    for path in files_in("fixtures/imports")? {
        files.push((path.extension().unwrap_or_default().to_string_lossy().into(), fs::read(path)?));
    }
    let seed = |(ending, file): (String, Vec<u8>)| {
        let number = endings.iter().position(|known| *known == ending).filter(|_| file.len() < 4096)?;
        Some(seed([number, usize::from(!file.contains(&0)), 0], file))
    };
    Ok(files.into_iter().filter_map(seed).collect())
}

/// `check` gets the arguments of `fmgate import`, and the size.
fn target(endings: &'static [&str], mut check: impl FnMut(&[&str], usize) -> Result + 'static) -> Result<Target> {
    Ok(Target::new(seeds(endings)?, WORDS, move |input| {
        let [ending, flags, size, file @ ..] = input else { return Ok(()) };
        let ending = *pick(endings, *ending);
        let file = if ending == "xlsx" && !file.starts_with(b"PK") { packed(file) } else { Ok(file.to_vec()) };
        let (Ok(file), path) = (file, work_folder().join("export").with_extension(ending)) else { return Ok(()) };
        fs::write(&path, file)?;
        check(&[&[&*path.to_string_lossy()], *pick(&FLAGS, *flags)].concat(), usize::from(*size) + 1)
    }))
}

fn import(arguments: &[&str], more: &[&str]) -> std::result::Result<(), String> {
    let words = ["fmgate", "import"].iter().chain(arguments).chain(more);
    fmgate::run_command(words.map(Into::into)).map_err(|error| error.to_string())
}

/// Reading a file and choosing its types. The records do not depend on the size of the buffer.
pub fn reader(endings: &'static [&str]) -> Result<Target> {
    target(endings, |arguments, size| {
        let Ok([whole, cut]) = fmgate::read_in_pieces(arguments, [1 << 16, size]) else { return Ok(()) };
        if whole.is_ok() {
            // Any refusal is fine.
            let _ = import(arguments, &["--dry-run"]);
        }
        require_same("the size of the buffer matters", whole.ok(), cut.ok())
    })
}

/// All formats, into a server. It has no reason to refuse what a dry run has passed.
pub fn loader() -> Result<Target> {
    let server = Server::start()?;
    let (url, mut admin) = (server.url("admin", "fmgate"), server.connect("admin", "fmgate")?);
    target(&ENDINGS, move |arguments, _| {
        if import(arguments, &["--dry-run"]).is_err() {
            return Ok(());
        }
        import(arguments, &["--url", &url])
            .map_err(|error| format!("{:.40}\n{error}", error.replace(char::is_numeric, "")))?;
        let tables = admin.run("SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = 'public'")?.lines();
        admin.run(&format!("DROP TABLE {}", tables.join(", "))).map(drop)
    })
}
