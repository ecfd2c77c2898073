//! `fmgate import`: FileMaker's exports into typed tables. It is a client of a running server.
//!
//! A file is read twice, and never held in memory. `survey` looks at every value and `plan` picks the tables and types
//! from that; `load` then reads it again and sends it by COPY. All files of one command are one transaction.

mod certificates;
mod charset;
mod connect;
mod conventions;
mod kinds;
mod load;
mod options;
mod pieces;
mod plan;
mod progress;
mod read;
mod refresh;
mod report;
mod rows;
mod spellings;
mod survey;
mod target;
mod tls;
mod values;

use std::path::{Path, PathBuf};

use self::connect::Database;
pub use self::options::Options;
pub use self::pieces::read_in_pieces;
use self::plan::Plan;
use self::read::Source;

/// An error is a message for the user.
type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// What a folder's files may be called. A file that is named outright may be called anything.
const EXTENSIONS: &[&str] = &["tab", "tsv", "txt", "csv", "mer", "xml", "xlsx"];
/// These may as well be a folder's index page or a copy for another program, so they are left out if they are in the way.
const LESSER_EXTENSIONS: &[&str] = &["htm", "html", "dbf"];

pub fn run(options: &Options) -> Result {
    let mut groups: Vec<(String, Vec<Source>)> = Vec::new();
    for path in files(options)? {
        let name = options.table.clone().unwrap_or_else(|| table_name(&path));
        let source = Source::open(&path, options).map_err(|error| format!("{}: {error}", path.display()))?;
        match groups.iter_mut().find(|(known, _)| fmgate_storage::Name::from(known.as_str()).is(&name)) {
            Some((_, sources)) if options.table.is_some() => sources.push(source),
            Some((_, sources)) => {
                let (first, second) = (sources[0].path.display(), path.display());
                return Err(format!("{first} and {second} would both become the table {name}: import them one by one, or together with --table").into());
            }
            None => groups.push((name, vec![source])),
        }
    }
    let database =
        (!options.dry_run || connect::is_configured(options)).then(|| Database::connect(options)).transpose()?;
    let taken: Vec<_> = groups.iter().map(|(name, _)| name.as_str().into()).collect();
    let plans =
        groups.into_iter().map(|(name, sources)| Plan::make(&name, sources, &taken, database.as_ref(), options));
    let mut plans = plans.collect::<Result<Vec<_>>>()?;
    let columns = || plans.iter().flat_map(|plan| &plan.tables).flat_map(|table| &table.columns);
    if let Some((name, _)) = options.types.iter().find(|(name, _)| !columns().any(|column| column.name.is(name))) {
        return Err(format!("--type names the column \"{name}\", which no file has").into());
    }
    let mut names = std::collections::HashSet::new();
    if let Some(table) =
        plans.iter().flat_map(|plan| &plan.tables).find(|table| !names.insert(table.name.to_lowercase()))
    {
        return Err(format!(
            "two files or portals would become the table {}: import them one by one, with --table",
            table.name
        )
        .into());
    }

    let target = database.as_ref().filter(|_| !options.dry_run);
    target.map(|database| database.run("BEGIN")).transpose()?;
    let outcomes = plans.iter_mut().map(|plan| load::load(plan, target, options)).collect::<Result<Vec<_>>>()?;
    target.map(|database| database.run("COMMIT")).transpose()?;
    let summary: String =
        plans.iter().zip(&outcomes).map(|(plan, outcome)| report::summary(plan, outcome, options)).collect();
    // The import stands, whether or not anybody reads this.
    let _ = std::io::Write::write_all(&mut std::io::stdout(), summary.as_bytes());
    Ok(())
}

fn files(options: &Options) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in &options.files {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let entries = std::fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut entries: Vec<PathBuf> = entries.map_err(|error| format!("{}: {error}", path.display()))?;
        // Hidden files, and the lock files of an open spreadsheet.
        entries.retain(|file| !file.file_name().unwrap_or_default().to_string_lossy().starts_with(['.', '~']));
        entries.sort();
        let (mut exports, mut others): (Vec<_>, Vec<_>) =
            entries.into_iter().partition(|file| ends_in(EXTENSIONS, file));
        for file in others.extract_if(.., |file| ends_in(LESSER_EXTENSIONS, file)) {
            let twin =
                exports.iter().find(|export| table_name(export).to_lowercase() == table_name(&file).to_lowercase());
            match (twin, Source::open(&file, options)) {
                (Some(twin), _) => eprintln!("{}: left out in favour of {}", file.display(), twin.display()),
                (_, Err(error)) => eprintln!("{}: left out, as {error}", file.display()),
                _ => exports.push(file),
            }
        }
        if exports.is_empty() {
            let endings = [EXTENSIONS, LESSER_EXTENSIONS].concat().join(", ");
            return Err(format!("{} has no export that ends in {endings}", path.display()).into());
        }
        others
            .iter()
            .for_each(|other| eprintln!("{}: left out, as its name is not that of an export", other.display()));
        files.extend(exports);
    }
    Ok(files)
}

fn ends_in(extensions: &[&str], file: &Path) -> bool {
    file.is_file() && extensions.iter().any(|known| file.extension().is_some_and(|own| own.eq_ignore_ascii_case(known)))
}

/// The file's name, in a form that needs no quotes.
fn table_name(path: &Path) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let words: Vec<_> =
        stem.split(|letter: char| !letter.is_alphanumeric() && letter != '_').filter(|word| !word.is_empty()).collect();
    let prefix = if words.first().is_none_or(|word| word.starts_with(char::is_numeric)) { "t_" } else { "" };
    format!("{prefix}{}", words.join("_")).chars().take(80).collect()
}
