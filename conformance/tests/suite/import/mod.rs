//! `fmgate import`.

pub mod encodings;
pub mod formats;
pub mod headers;
pub mod refresh;
pub mod related;
pub mod several_files;
pub mod types;
pub mod workbooks;

use std::path::Path;

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::exports::import;
use fmgate_conformance::server::Server;

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/imports").join(name)).unwrap()
}

/// FMPXMLRESULT with these attributes of DATABASE and these `name TYPE` fields. `~` parts the values of one field.
fn xml(formats: &str, fields: &[&str], rows: &[&[&str]]) -> String {
    let field =
        |field: &&str| field.split_once(' ').map(|(name, kind)| format!("<FIELD NAME='{name}' TYPE='{kind}'/>"));
    let column = |values: &&str| format!("<COL><DATA>{}</DATA></COL>", values.replace('~', "</DATA><DATA>"));
    let row = |(id, row): (u32, &&[&str])| {
        format!("<ROW RECORDID='{id}' MODID='0'>{}</ROW>", row.iter().map(column).collect::<String>())
    };
    let (fields, rows): (String, String) =
        (fields.iter().filter_map(field).collect(), (1..).zip(rows).map(row).collect());
    format!(
        "<FMPXMLRESULT><DATABASE {formats}/><METADATA>{fields}</METADATA><RESULTSET>{rows}</RESULTSET></FMPXMLRESULT>"
    )
}

struct Bench {
    server: Server,
    client: Client,
}

impl Bench {
    fn new() -> Result<Self> {
        let server = Server::configured("")?;
        Ok(Self { client: server.connect()?, server })
    }

    /// What the command printed, as a success or a failure.
    fn import(&self, name: &str, bytes: impl AsRef<[u8]>, flags: &[&str]) -> std::result::Result<String, String> {
        let file = self.server.path(name).unwrap();
        std::fs::write(&file, bytes).unwrap();
        let output = import(&self.server.url(), &file, flags).unwrap();
        assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    /// Imports a file of `fixtures/imports` into the table `t`.
    fn import_fixture(&self, name: &str, flags: &[&str]) -> std::result::Result<String, String> {
        self.import(name, fixture(name), &[flags, &["--table", "t"]].concat())
    }

    /// Imports a file into a new table `t`, checks its rows and that the summary has `note`, and drops it again.
    #[track_caller]
    fn check(&mut self, name: &str, bytes: impl AsRef<[u8]>, flags: &[&str], expected: &[&str], note: &str) {
        let file = bytes.as_ref().escape_ascii().to_string().chars().take(300).collect::<String>();
        let summary = self.import(name, bytes, &[flags, &["--table", "t"]].concat());
        assert!(summary.as_ref().is_ok_and(|summary| summary.contains(note)), "{file}: {summary:?}");
        assert_eq!(self.rows("SELECT * FROM t"), expected, "{file}");
        self.clear();
    }

    #[track_caller]
    fn refuses(&self, name: &str, bytes: impl AsRef<[u8]>, flags: &[&str], cause: &str) {
        let outcome = self.import(name, bytes, &[flags, &["--table", "t"]].concat());
        assert!(outcome.as_ref().is_err_and(|error| error.contains(cause)), "{name}: {outcome:?}");
    }

    fn clear(&mut self) {
        let tables = self.tables().join(", ");
        self.rows(&format!("DROP TABLE {tables} CASCADE"));
    }

    fn rows(&mut self, sql: &str) -> Vec<String> {
        self.client.run(sql).unwrap().lines()
    }

    fn tables(&mut self) -> Vec<String> {
        self.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1")
    }
}
