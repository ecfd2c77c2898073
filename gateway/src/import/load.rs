//! Creating or refreshing a plan's tables, within the open transaction.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io::{BufWriter, Seek, Write};

use fmgate_storage::Name;

use super::Result;
use super::connect::{AWAITS_TYPE, Database, literal, namesake_comment, place, quoted};
use super::options::Options;
use super::plan::{Change, Column, Plan, Table};
use super::read::{PARENT_ID, RECORD_ID, Source};
use super::rows::{self, PROBLEM_COLUMNS, Problems, Stream};
use super::values::Kind;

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
    table.columns.iter().flat_map(|column| (1..=column.repetitions).map(|number| place(&column.name, number))).collect()
}

fn copy(name: &str, table: &Table) -> String {
    format!("COPY {name} ({}) FROM STDIN", places(table).join(", "))
}

/// Without a database, it only reads.
pub(super) fn load(plan: &mut Plan, database: Option<&Database>, options: &Options) -> Result<Outcome> {
    let Some(database) = database else {
        return Ok(Outcome { problems: rows::convert(plan, options, |_, _| Ok(()))?, updated: None });
    };
    for table in &mut plan.tables {
        prepare(table, database, options)?;
        plan.notes.extend(give_types(table, database)?);
    }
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
    if let Some(key) = &options.key {
        check_keys_of_file(key, database)?;
        plan.notes.extend(check_keys_of_table(plan, key, database)?);
    }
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
            if plan.needs_record_ids {
                return Err(format!(
                    "two rows of {name} would have the record id {id}, and share their portal rows. Use --replace"
                )
                .into());
            }
            plan.notes.push(format!(
                "Rows of {name} share the record id {id}, so a join on {PARENT_ID} mixes their related rows."
            ));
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
    for column in table.columns.iter().filter(|column| table.exists && column.change == Change::Added) {
        database.run(&format!("ALTER TABLE {name} ADD COLUMN {}", definition(column)))?;
    }
    for column in table.columns.iter().filter(|column| column.change == Change::Added) {
        if column.awaits_type || column.namesake.is_some() {
            database.run(&comment(table, column))?;
        }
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
    for column in table.columns.iter().filter(|column| column.change == Change::Widened) {
        let (table, own) = (quoted(&table.name), quoted(column.name.as_str()));
        database.run(&format!("ALTER TABLE {table} ALTER COLUMN {own} TYPE {}", column.declared()))?;
    }
    Ok(())
}

/// Leaves with a column what a later import must know of it.
fn comment(table: &Table, column: &Column) -> String {
    let awaits_type = column.awaits_type.then(|| AWAITS_TYPE.to_owned());
    let remarks: Vec<_> = column.namesake.iter().map(namesake_comment).chain(awaits_type).collect();
    let text = if remarks.is_empty() { "NULL".to_owned() } else { literal(&remarks.join(" ")) };
    format!("COMMENT ON COLUMN {}.{} IS {text}", quoted(&table.name), quoted(column.name.as_str()))
}

/// Gives empty columns the type of their first values. Where a view or a missing privilege is in the way, a column
/// keeps its type if that holds them too. Returns the notes.
fn give_types(table: &mut Table, database: &Database) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    for number in 0..table.columns.len() {
        let column = &table.columns[number];
        let Change::Typed(old, old_repetitions) = &column.change else { continue };
        let alter = format!("ALTER TABLE {} ALTER COLUMN {} TYPE", quoted(&table.name), quoted(column.name.as_str()));
        let kept = Column { target: old.clone(), change: Change::None, ..column.clone() };
        let outcome = database.attempt(|| {
            // This changes no value. It locks the table, so that none arrives between the check and the change.
            database.run(&format!("{alter} {}", kept.declared()))?;
            if database.has_values(&table.name, &column.name, column.repetitions)? {
                return Err("it has been given a value meanwhile".into());
            }
            database.run(&format!("{alter} {} USING NULL", column.declared()))?;
            database.run(&comment(table, column)).map(drop)
        })?;
        let Err(cause) = outcome else { continue };
        let (name, new) = (&column.name, column.declared());
        if ![Kind::Text, column.target.kind()].contains(&old.kind()) || column.repetitions > *old_repetitions {
            return Err(format!("{name} cannot become {new}: {cause}").into());
        }
        notes.push(format!("{name} could not become {new}, and stays {old}: {cause}"));
        table.columns[number] = kept;
    }
    Ok(notes)
}

/// Takes out the problems of the rows that the staged ones replace.
///
/// An earlier import knew its rows by its own key, the record id or the first column, and their values may repeat. So a
/// problem goes if a replaced row fits it, and no other row does.
fn forget_problems(main: &Table, key: &str, database: &Database) -> Result {
    let (name, problems) = (quoted(&main.name), quoted(&problems_table(main)));
    let existing = database.columns(&main.name)?;
    let mut keys = vec![key.to_owned(), quoted(main.columns[0].name.as_str())];
    keys.extend(
        existing.iter().take(1).map(|column| &column.name).chain(&main.record_id).map(|name| quoted(name.as_str())),
    );
    keys.sort();
    keys.dedup();
    for row in database.rows(&format!("SELECT DISTINCT \"Column\", \"Repetition\" FROM {problems}"))? {
        let [Some(own), Some(repetition)] = &row[..] else { continue };
        let repetition: usize = repetition.parse()?;
        let is_it = |column: &&Column| column.name.is(own) && repetition <= column.repetitions;
        let Some(column) = main.columns.iter().find(is_it) else { continue };
        let fitting = |test: &str| {
            let select = |by: &String| {
                format!(
                    "SELECT old.{by}::text FROM {name} old WHERE old.{by} IS NOT NULL AND old.{} IS NULL
                     AND {test} (SELECT 1 FROM {STAGE} new WHERE new.{key} = old.{key})",
                    place(&column.name, repetition)
                )
            };
            keys.iter().map(select).collect::<Vec<_>>().join(" UNION ALL ")
        };
        database.run(&format!(
            "DELETE FROM {problems} WHERE \"Column\" = {} AND \"Repetition\" = {repetition} AND \"Key\" IN ({}) AND \"Key\" NOT IN ({})",
            literal(own),
            fitting("EXISTS"),
            fitting("NOT EXISTS")
        ))?;
    }
    Ok(())
}

fn check_keys_of_file(key_name: &str, database: &Database) -> Result {
    let key = quoted(key_name);
    let unusable =
        format!("SELECT {key} FROM {STAGE} GROUP BY {key} HAVING COUNT(*) > 1 OR {key} IS NULL FETCH FIRST 1 ROW ONLY");
    match database.rows(&unusable)?.first().map(|row| &row[0]) {
        Some(Some(value)) => Err(format!("the key {key_name} is {value} in more than one row of the file").into()),
        Some(None) => {
            let first = format!("SELECT MIN(ROWID) FROM {STAGE} WHERE {key} IS NULL");
            let record = database.rows(&first)?.into_iter().flatten().flatten().next().unwrap_or_default();
            Err(format!("the key {key_name} is empty or unreadable in record {record} of the file").into())
        }
        None => Ok(()),
    }
}

/// One row of the file may update several of the table, unless that wipes out what tells them apart. Returns a note.
fn check_keys_of_table(plan: &Plan, key_name: &str, database: &Database) -> Result<Option<String>> {
    let (table, key) = (&plan.tables[0].name, quoted(key_name));
    let repeated = |selected: &str| -> Result<Option<String>> {
        let sql = format!(
            "SELECT k FROM (SELECT {selected} FROM {} WHERE {key} IN (SELECT {key} FROM {STAGE})) matched
             GROUP BY k HAVING COUNT(*) > 1 ORDER BY k FETCH FIRST 1 ROW ONLY",
            quoted(table)
        );
        Ok(database.rows(&sql)?.into_iter().flatten().flatten().next())
    };
    let Some(shared) = repeated(&format!("{key} AS k"))? else { return Ok(None) };
    let values: String = updated_places(plan)
        .iter()
        .enumerate()
        .map(|(number, place)| format!(", {place}::text AS v{number}"))
        .collect();
    match repeated(&format!("DISTINCT {key} AS k{values}"))? {
        Some(value) => Err(format!(
            "the key {key_name} is {value} in several rows of {table}, whose different values one row of the file would \
             overwrite. Use a column that is unique, or --replace"
        )
        .into()),
        None => Ok(Some(format!("Several rows of {table} share a key, such as {key_name} {shared}. Each is updated."))),
    }
}

/// A workbook or a DBF file has only the first repetition, and says nothing of the others.
fn updated_places(plan: &Plan) -> Vec<String> {
    let has_all = !plan.sources.iter().all(Source::has_only_first_repetition);
    places(&plan.tables[0]).into_iter().filter(|place| has_all || place.ends_with('"')).collect()
}

/// Moves the staged rows into the main table, and takes out the related rows and problems that they replace.
fn merge(plan: &Plan, key_name: &str, database: &Database) -> Result<u64> {
    let (main, key) = (&plan.tables[0], quoted(key_name));
    let (name, places) = (quoted(&main.name), places(main));
    for child in &plan.tables[1..] {
        let (id, replaced) = (record_id(main), format!("FROM {name} WHERE {key} IN (SELECT {key} FROM {STAGE})"));
        database.run(&format!("DELETE FROM {} WHERE {PARENT_ID} IN (SELECT {id} {replaced})", quoted(&child.name)))?;
        if has_problems_table(child, database)? {
            let problems = quoted(&problems_table(child));
            database.run(&format!("DELETE FROM {problems} WHERE \"Key\" IN (SELECT {id}::text {replaced})"))?;
        }
    }
    if has_problems_table(main, database)? {
        forget_problems(main, &key, database)?;
    }
    let assignments =
        updated_places(plan).iter().map(|place| format!("{place} = new.{place}")).collect::<Vec<_>>().join(", ");
    database.run(&format!("UPDATE {name} AS old SET {assignments} FROM {STAGE} new WHERE old.{key} = new.{key}"))?;
    let is_new = format!("NOT EXISTS (SELECT 1 FROM {name} old WHERE old.{key} = new.{key})");
    let places = places.join(", ");
    let inserted = database.run(&format!(
        "INSERT INTO {name} ({places}) SELECT {places} FROM {STAGE} new WHERE {is_new} ORDER BY new.ROWID"
    ))?;
    database.run(&format!("DROP TABLE {STAGE}"))?;
    Ok(main.rows - inserted)
}
