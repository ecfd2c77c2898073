//! COPY FROM. The rows do not depend on how the data is cut into messages, and come back through COPY TO.
//!
//! An input is a table, a format, the size of a message, and the data.

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::fuzz::EVERY_TYPE;

use crate::server::{Connection, Row, Server, rows};
use crate::target::{Target, pick, require_same, seed};

const TABLES: [&str; 3] = ["texts", "one", "every"];
const FORMATS: [&str; 7] = [
    "",
    "(DELIMITER ',', NULL '', HEADER)",
    "CSV",
    "CSV HEADER",
    "(FORMAT csv, ESCAPE '\\', DELIMITER ';', NULL 'x')",
    "(FORMAT csv, QUOTE '''', ESCAPE '\"', HEADER match)",
    "BINARY",
];
const SETUP: &str = "SET fmgate.dialect = 'postgres'";
const ROWS: &str = r#"INSERT INTO every (a) VALUES (NULL);
    CREATE TABLE texts (g text, h text);
    INSERT INTO texts VALUES ('plain', NULL), ('', 'x'), (E'two\nlines\r\tand more', 'é,";\'), ('\.', 'it''s'), ('a', 'b');
    CREATE TABLE one AS SELECT g FROM texts"#;

fn copy_out(client: &mut Client, table: &str, format: &str) -> Result<Vec<u8>> {
    client.start(&format!("COPY {table} TO STDOUT {}", format.replace(" match", "")))?;
    Ok(rows(client)?.ok_or("COPY TO is refused")?.into_iter().flatten().flatten().flatten().collect())
}

/// The rows, and what COPY TO makes of them, unless the data is refused. The table is left empty.
fn copy_in(
    client: &mut Client,
    table: &str,
    format: &str,
    data: &[u8],
    size: usize,
) -> Result<Option<(Vec<Row>, Vec<u8>)>> {
    client.start(&format!("BEGIN; COPY {table} FROM STDIN {format}; SELECT * FROM {table}"))?;
    data.chunks(size).try_for_each(|part| client.send(b'd', part))?;
    client.send(b'c', &[])?;
    let loaded = rows(client)?.map(|rows| copy_out(client, table, format).map(|data| (rows, data))).transpose()?;
    client.run("ROLLBACK")?;
    Ok(loaded)
}

pub fn target() -> Result<Target> {
    let (mut connection, mut seeds) = (Connection::new(Server::start()?.url("admin", "fmgate"), SETUP), Vec::new());
    connection.with(|client| {
        client.run(&format!("{EVERY_TYPE}; {ROWS}"))?;
        for (table, name) in TABLES.iter().enumerate() {
            for (format, options) in FORMATS.iter().enumerate() {
                seeds.push(seed([table, format, 0], copy_out(client, name, options)?));
            }
            client.run(&format!("TRUNCATE {name}"))?;
        }
        Ok(())
    })?;
    let words = b"\r\n \r \n \\.\n \n\\.\r\n \\N \\x4 \\101 \\\n \"\" \\\" \xff\xff \xff\xff\xff\xff \x7f\xff\xff\xff";
    Ok(Target::new(seeds, words, move |input| {
        let [table, format, size, data @ ..] = input else { return Ok(()) };
        let (table, format) = (pick(&TABLES, *table), pick(&FORMATS, *format));
        connection.with(|client| {
            let whole = copy_in(client, table, format, data, usize::MAX)?;
            let cut = copy_in(client, table, format, data, usize::from(*size) + 5)?;
            require_same(&format!("the size of the messages matters: {format}"), &whole, &cut)?;
            let Some((rows, written)) = whole else { return Ok(()) };
            let again = copy_in(client, table, format, &written, usize::MAX)?.map(|(rows, _)| rows);
            require_same(&format!("the rows do not come back: {format}"), Some(rows), again)
        })
    }))
}
