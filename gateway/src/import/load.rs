//! Creating or refreshing a plan's tables, within the open transaction.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io::{BufWriter, Seek, Write};

use fmgate_storage::Name;

use super::Result;
use super::connect::{Database, literal, quoted};
use super::options::Options;
use super::plan::{Column, Plan, Table};
use super::read::{PARENT_ID, RECORD_ID, Source};
use super::rows::{self, PROBLEM_COLUMNS, Problems, Stream};

/// With `--key`, the file's rows wait here.
const STAGE: &str = "pg_temp.fmgate_import";

pub(super) struct Outcome {
    pub problems: Problems,
    /// With `--key`, how many of the rows were there already.
    pub updated: Option<u64>,
}

pub(super) fn problems_table(table: &Table) -> String {
    format!("{}_problems", table.name.chars().take(91).collect::<String>())
}

fn definition(column: &Column) -> String {
    format!("{} {}", quoted(column.name.as_str()), column.declared())
}

fn definitions(table: &Table) -> String {
    table.columns.iter().map(definition).collect::<Vec<_>>().join(", ")
}

/// Each column, or each of its repetitions.
fn places(table: &Table) -> Vec<String> {
    let place = |column: &Column, number| {
        quoted(column.name.as_str()) + &if number > 1 { format!("[{number}]") } else { String::new() }
    };
    table.columns.iter().flat_map(|column| (1..=column.repetitions).map(move |number| place(column, number))).collect()
}

fn copy(name: &str, table: &Table) -> String {
    format!("COPY {name} ({}) FROM STDIN", places(table).join(", "))
}

/// Without a database, it only reads.
pub(super) fn load(plan: &Plan, database: Option<&Database>, options: &Options) -> Result<Outcome> {
    let Some(database) = database else {
        return Ok(Outcome { problems: rows::convert(plan, options, |_, _| Ok(()))?, updated: None });
    };
    plan.tables.iter().try_for_each(|table| prepare(table, database, options))?;
    let main = &plan.tables[0];
    if options.key.is_some() {
        database.run(&format!("CREATE TABLE {STAGE} ({})", definitions(main)))?;
    }
    // A connection runs one COPY at a time, so the other tables' lines wait in temporary files.
    let mut waiting: BTreeMap<Stream, BufWriter<File>> = BTreeMap::new();
    let mut sending =
        database.copy(&copy(&if options.key.is_some() { STAGE.to_owned() } else { quoted(&main.name) }, main))?;
    let problems = rows::convert(plan, options, |stream, line| {
        let out: &mut dyn Write = match waiting.entry(stream) {
            _ if (stream.table, stream.is_problems) == (0, false) => &mut sending,
            Entry::Occupied(file) => file.into_mut(),
            Entry::Vacant(new) => new.insert(BufWriter::new(tempfile::tempfile()?)),
        };
        Ok(out.write_all(line.as_bytes())?)
    })?;
    sending.finish()?;
    let updated = options.key.as_deref().map(|key| merge(plan, key, database)).transpose()?;
    for (stream, file) in waiting {
        let (table, mut file) = (&plan.tables[stream.table], file.into_inner()?);
        let mut sending = if stream.is_problems {
            let name = quoted(&problems_table(table));
            if !has_problems_table(table, database)? {
                database.run(&format!("CREATE TABLE {name} ({PROBLEM_COLUMNS})"))?;
            }
            database.copy(&format!("COPY {name} FROM STDIN"))?
        } else {
            database.copy(&copy(&quoted(&table.name), table))?
        };
        file.rewind()?;
        std::io::copy(&mut file, &mut sending)?;
        sending.finish()?;
    }
    if plan.tables.len() > 1 {
        let (id, name) = (record_id(main), quoted(&main.name));
        let twins =
            format!("SELECT {id} FROM {name} WHERE {id} > 0 GROUP BY {id} HAVING COUNT(*) > 1 FETCH FIRST 1 ROW ONLY");
        if let Some(id) = database.rows(&twins)?.into_iter().flatten().flatten().next() {
            return Err(format!(
                "two rows of {name} would have the record id {id}, and share their portal rows. Use --replace"
            )
            .into());
        }
    }
    Ok(Outcome { problems, updated })
}

fn record_id(table: &Table) -> String {
    quoted(table.record_id.as_ref().map_or(RECORD_ID, Name::as_str))
}

/// A table that merely has the name is somebody else's, and is never touched.
fn has_problems_table(table: &Table, database: &Database) -> Result<bool> {
    let columns = database.columns(&problems_table(table))?;
    let own: Vec<_> =
        columns.iter().map(|column| format!("{} {}", quoted(column.name.as_str()), column.target)).collect();
    Ok(own.join(", ") == PROBLEM_COLUMNS)
}

fn prepare(table: &Table, database: &Database, options: &Options) -> Result {
    let name = quoted(&table.name);
    if !table.exists {
        database.run(&format!("CREATE TABLE {name} ({})", definitions(table)))?;
    }
    for column in table.columns.iter().filter(|column| table.exists && column.is_new) {
        database.run(&format!("ALTER TABLE {name} ADD COLUMN {}", definition(column)))?;
    }
    if let Some(key) = options.key.as_ref().filter(|_| !table.exists && table.portal.is_none()) {
        database.run(&format!("CREATE UNIQUE INDEX ON {name} ({})", quoted(key)))?;
    }
    let emptied = (options.replace && table.exists).then_some(name);
    let old_problems = ((options.replace || !table.exists) && has_problems_table(table, database)?)
        .then(|| quoted(&problems_table(table)));
    // In this dialect TRUNCATE waits for other writers. Readers keep the old rows until the commit.
    for name in emptied.into_iter().chain(old_problems) {
        database
            .run(&format!("SET fmgate.dialect = 'postgres'; TRUNCATE {name}; SET fmgate.dialect = 'filemaker'"))
            .map_err(|error| format!("--replace cannot empty {name}; --key refreshes it in place: {error}"))?;
    }
    // After the old rows have gone, so that they are not rewritten for nothing.
    for column in table.columns.iter().filter(|column| column.is_widened) {
        let (table, own) = (quoted(&table.name), quoted(column.name.as_str()));
        database.run(&format!("ALTER TABLE {table} ALTER COLUMN {own} TYPE {}", column.declared()))?;
    }
    Ok(())
}

/// Moves the staged rows into the main table, and takes out the related rows and problems that they replace.
fn merge(plan: &Plan, key_name: &str, database: &Database) -> Result<u64> {
    let (main, key) = (&plan.tables[0], quoted(key_name));
    let (name, places) = (quoted(&main.name), places(main));
    let unusable =
        format!("SELECT {key} FROM {STAGE} GROUP BY {key} HAVING COUNT(*) > 1 OR {key} IS NULL FETCH FIRST 1 ROW ONLY");
    match database.rows(&unusable)?.first().map(|row| &row[0]) {
        Some(Some(value)) => {
            return Err(format!("the key {key_name} is {value} in more than one row of the file").into());
        }
        Some(None) => {
            let first = format!("SELECT MIN(ROWID) FROM {STAGE} WHERE {key} IS NULL");
            let record = database.rows(&first)?.into_iter().flatten().flatten().next().unwrap_or_default();
            return Err(format!("the key {key_name} is empty or unreadable in record {record} of the file").into());
        }
        None => {}
    }
    for child in &plan.tables[1..] {
        let (id, replaced) = (record_id(main), format!("FROM {name} WHERE {key} IN (SELECT {key} FROM {STAGE})"));
        database.run(&format!("DELETE FROM {} WHERE {PARENT_ID} IN (SELECT {id} {replaced})", quoted(&child.name)))?;
        if has_problems_table(child, database)? {
            let problems = quoted(&problems_table(child));
            database.run(&format!("DELETE FROM {problems} WHERE \"Key\" IN (SELECT {id}::text {replaced})"))?;
        }
    }
    if has_problems_table(main, database)? {
        let loaded = main.columns.iter().map(|column| literal(column.name.as_str())).collect::<Vec<_>>().join(", ");
        let problems = quoted(&problems_table(main));
        let used = database.rows(&format!("SELECT DISTINCT \"Key column\" FROM {problems}"))?;
        let columns = database.columns(&main.name)?;
        // An earlier import may have known its rows by another column, and one whose values repeat.
        for by in used.iter().flatten().flatten().filter(|by| columns.iter().any(|column| column.name.is(by))) {
            let replaced = format!(
                "SELECT old.{}::text FROM {name} old LEFT JOIN {STAGE} new ON old.{key} = new.{key} GROUP BY 1 HAVING COUNT(new.{key}) = COUNT(*)",
                quoted(by)
            );
            database.run(&format!(
                "DELETE FROM {problems} WHERE \"Key column\" = {} AND \"Key\" IN ({replaced}) AND \"Column\" IN ({loaded})",
                literal(by)
            ))?;
        }
    }
    // A workbook has only the first repetition, and says nothing of the others.
    let is_given = |place: &&String| place.ends_with('"') || !plan.sources.iter().all(Source::is_workbook);
    let assignments =
        places.iter().filter(is_given).map(|place| format!("{place} = new.{place}")).collect::<Vec<_>>().join(", ");
    database.run(&format!("UPDATE {name} AS old SET {assignments} FROM {STAGE} new WHERE old.{key} = new.{key}"))?;
    let is_new = format!("NOT EXISTS (SELECT 1 FROM {name} old WHERE old.{key} = new.{key})");
    let places = places.join(", ");
    let inserted = database.run(&format!(
        "INSERT INTO {name} ({places}) SELECT {places} FROM {STAGE} new WHERE {is_new} ORDER BY new.ROWID"
    ))?;
    database.run(&format!("DROP TABLE {STAGE}"))?;
    Ok(main.rows - inserted)
}
